"""Replicates drawn straight from a statistic's exact bootstrap law, with no resamples."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._base import Doubt, FloatArray
from ..._data import Dataset
from ..._designs import Design, SeededStream, Stream
from ..._replicates import Record, Run, kept_doubts
from ..._run import Problem


def has_shortcut(problem: Problem, stream: Stream) -> bool:
    return isinstance(stream, SeededStream) and bool(getattr(problem.statistic, "shortcut", None))


def by_shortcut(problem: Problem, stream: Stream, count: int) -> Record | None:
    """None if there is none, or if it meets a failure that only the resamples can explain."""
    statistic: Any = problem.statistic
    names = problem.evaluator.components.names
    if not has_shortcut(problem, stream) or not isinstance(stream, SeededStream):
        return None
    with np.errstate(all="ignore"):
        values = statistic.shortcut(stream, count).reshape(count, -1)
    is_kept = problem.options.on_error == "keep" and np.isnan(values).all(axis=1).mean() <= 0.5
    if not (is_kept or np.isfinite(values).all()):
        return None
    problem.notes.append(statistic.shortcut_note)
    problem.heard.repeat()
    doubts = kept_doubts(values, names)
    origin = (problem.dataset, problem.design, stream)
    return countless_record(values, problem.estimate, names, [*problem.doubts, *doubts], *origin)


def countless_record(
    values: FloatArray,
    estimate: FloatArray,
    names: Sequence[Hashable],
    doubts: Sequence[Doubt],
    dataset: Dataset,
    design: Design,
    stream: SeededStream,
) -> Record:
    """For values that no one resample of the whole data gave."""
    numbers = np.arange(len(values))
    return Record(
        values,
        estimate,
        tuple(names),
        design.recorded,
        runs=(Run(stream.seed, len(values), numbers, numbers[:0]),),
        data_digest=dataset.digest(),
        warnings=tuple(doubts),
        reading=dataset.reading,
    )

"""Replicates drawn straight from a statistic's exact bootstrap law, with no resamples."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._base import Diagnostic, FloatArray
from ..._data.dataset import Dataset
from ..._designs.design import Design
from ..._random.streams import Purpose, SeededStream, Stream
from ..._replicates.losses import kept_diagnostics
from ..._replicates.record import Record, RunLog
from ..._run.problem import Problem

_LONG_LOT, _MOST_IN_A_LOT = 2**17, 2000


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
    diagnostics = kept_diagnostics(values, names)
    origin = (problem.dataset, problem.design, stream)
    return countless_record(
        values, problem.estimate, names, [*problem.diagnostics, *diagnostics], *origin
    )


def in_long_lots(problem: Problem, stream: SeededStream, count: int) -> FloatArray | None:
    """A small group's replicates, without the cost of a run. None where only a run will do."""
    design, blocks = problem.design, []
    size = min(_LONG_LOT // max(problem.statistic.cells, design.n_rows), _MOST_IN_A_LOT)
    if size <= design.seed_block_size or not (
        design.is_multinomial and problem.evaluator.is_batched
    ):
        return None
    for block, start in enumerate(range(0, count, size)):
        drawn = design.draw(stream.generator(Purpose.RESAMPLES, block), size)[: count - start]
        try:
            with np.errstate(all="ignore"), problem.heard.listening():
                found = problem.evaluator.many(design.batch_of(drawn))
        except Exception:
            return None
        if found is None or not np.isfinite(found[0]).all():
            return None
        blocks.append(found[0])
    return np.concatenate(blocks)


def countless_record(
    values: FloatArray,
    estimate: FloatArray,
    names: Sequence[Hashable],
    diagnostics: Sequence[Diagnostic],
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
        runs=(RunLog(stream.seed, len(values), numbers, numbers[:0]),),
        data_digest=dataset.digest(),
        warnings=tuple(diagnostics),
        reading=dataset.reading,
    )

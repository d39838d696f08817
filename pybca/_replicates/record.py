"""Everything that a Replicates holds."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import Diagnostic, FloatArray, IntArray, ObjectArray
from .._data.dataset import Reading
from .._designs.choosing import restore_design
from .._designs.design import Design
from .._designs.rows import binomial_era
from .._designs.samplers import SeededSampler
from .._math.counts import CentredCounts
from .._math.outline import ColumnSummary, sorted_columns, summarise_columns
from .._math.scaling import Moments, deviations
from .._random.rseed import RSeed
from .._random.streams import RStream, SeededStream, Stream
from .._random.uniform import LONG_DATA
from .count_store import Counts, RedrawnCounts

_IMPORTED_SEED = 0


@dataclass(frozen=True, eq=False)
class RunLog:
    """Which replicates of one seed these are."""

    seed: int
    planned: int  # B of the whole run, over all its shards
    numbers: IntArray  # the finished ones, rising
    dropped: IntArray  # those on which func failed
    r_states: IntArray | None = None  # R's stream before the run, and after its resamples

    @property
    def missing(self) -> IntArray:
        return np.setdiff1d(np.arange(self.planned), np.concatenate([self.numbers, self.dropped]))


@dataclass(frozen=True, eq=False)
class Record:
    values: FloatArray  # B × k
    estimate: FloatArray | None
    names: tuple[Hashable, ...]
    design: Design
    counts: Counts | None = None
    sufficient: FloatArray | None = None
    models: ObjectArray | None = None
    model: Hashable = None  # the one chosen on the data
    runs: tuple[RunLog, ...] = ()  # in the order of the rows; none for imported replicates
    data_digest: str | None = None
    probe: FloatArray | None = None  # func on one fixed resample, which tells statistics apart
    warnings: tuple[Diagnostic, ...] = ()
    columns: tuple[str, ...] = ()  # the headers of Y or bb, if they were read from a table
    probes: FloatArray | None = None  # likewise, on more resamples
    identity: Mapping[str, str] = field(default_factory=dict)  # as from `identify`
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        for array in (self.values, self.estimate, self.sufficient, self.models):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def moments(self) -> Moments:
        return deviations(self.values)

    @cached_property
    def column_summary(self) -> ColumnSummary:
        return summarise_columns(self.values, vars(self).get("moments"))

    @cached_property
    def ordered(self) -> FloatArray:
        return sorted_columns(self.values)

    def state(self) -> dict[str, Any]:
        """What a pickle keeps: no class of ours, and counts only if they have been drawn."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        # NumPy has changed its multinomial draws, so those under frequency weights are written out.
        stream = None if self.counts is None or self.design.has_frequencies else self.counts.stream
        return state | {
            "design": self.design.saved(),
            "counts": None if self.counts is None or stream else self.counts.unkept_matrix(),
            "stream": stream and vars(stream),
            "binomial_era": binomial_era() if self.design.n_units > LONG_DATA else None,
            "runs": [vars(run) for run in self.runs],
            "warnings": [
                (Diagnostic.of(diagnostic).code, str(diagnostic)) for diagnostic in self.warnings
            ],
            "reading": vars(self.reading),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Record":
        design, runs = (
            restore_design(state["design"]),
            tuple(RunLog(**run) for run in state["runs"]),
        )
        counts = None if state["counts"] is None else Counts(state["counts"])
        if state["stream"]:
            stream = SeededStream(**state["stream"])
            if state.get("binomial_era") not in (None, binomial_era()):
                stream = replace(stream, numpy_draws=())  # which refuses to draw
            sampler = SeededSampler(design, stream, order_matters=False)
            counts = RedrawnCounts(sampler, runs[0].numbers, design.n_units)
        known = {each.name: state[each.name] for each in fields(cls) if each.name in state}
        known |= {"design": design, "counts": counts, "runs": runs}
        known["warnings"] = tuple(Diagnostic(*pair) for pair in state["warnings"])
        known["reading"] = Reading(**state["reading"])
        return cls(**known)

    def centred_counts(self) -> CentredCounts:
        assert self.counts is not None
        return CentredCounts(self.counts, self.design.expected)

    def take(self, components: list[int]) -> "Record":
        def pick(array: FloatArray | None) -> FloatArray | None:
            return None if array is None else array[..., components]

        return replace(
            self,
            values=self.values[:, components],
            estimate=pick(self.estimate),
            probe=pick(self.probe),
            probes=pick(self.probes),
            names=tuple(self.names[j] for j in components),
        )

    @property
    def seed(self) -> int | RSeed | None:
        """What to pass as rng to draw these again; None if imported or merged from several."""
        if len(self.runs) != 1:
            return None
        run = self.runs[0]
        return run.seed if run.r_states is None else RSeed._at(run.seed, run.r_states[0])

    def analysis_stream(self) -> Stream:
        """The stream for an analysis's own draws, the same each time."""
        if not self.runs:
            return SeededStream(_IMPORTED_SEED)
        run = self.runs[0]
        if run.r_states is None:
            return SeededStream(run.seed)
        return RStream(RSeed._at(run.seed, run.r_states[1]), run.r_states[1])

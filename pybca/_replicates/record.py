"""The record behind a `Replicates`: the values, their counts, and how they were drawn."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._base import BoolArray, Diagnostic, FloatArray, IntArray, ObjectArray, keyword, show
from .._data.dataset import Reading
from .._data.facts import Facts
from .._designs.batches import narrowed
from .._designs.choosing import restore_design
from .._designs.design import Design
from .._designs.groups import OwnDraws, SeparateSampler
from .._designs.pooled import PooledSampler, Pools
from .._designs.samplers import Sampler, SeededSampler
from .._math.counts import CentredCounts
from .._math.influence import Jackknife
from .._math.scaling import ColumnSummary, Moments, deviations, sorted_columns, summarise_columns
from .._random.rseed import RSeed
from .._random.streams import RStream, SeededStream, Stream, binomial_era, split_at_multiples
from .._random.uniform import LONG_DATA

_KEEP_UP_TO = 2**28
_STRIPE = 2**26


class Counts:
    """Counts that are held in memory."""

    def __init__(self, matrix: IntArray) -> None:
        self._matrix: IntArray | None = narrowed(matrix)
        self.shape: tuple[int, int] = (matrix.shape[0], matrix.shape[1])

    def matrix(self) -> IntArray:
        assert self._matrix is not None
        return self._matrix

    @property
    def stream(self) -> SeededStream | None:
        """The stream that they are still to be drawn from, if any."""
        return None

    @property
    def kinds(self) -> IntArray | None:
        """The rows' kinds, if a shortcut drew them from `Pools`."""
        return None

    def unkept_matrix(self) -> IntArray:
        """Return the matrix, for one use: if it had to be drawn, it is not held on to."""
        return self.matrix()

    def stripes(self) -> Iterator[tuple[slice, IntArray]]:
        yield slice(None), self.matrix()


class RedrawnCounts(Counts):
    """Most analyses of a fast statistic never read Y, and tallying it would double their cost."""

    def __init__(self, sampler: Sampler, numbers: IntArray, n_units: int) -> None:
        self._matrix, self._sampler, self._numbers = None, sampler, numbers
        self.shape = (len(numbers), n_units)

    def _drawn(self, numbers: IntArray) -> IntArray:
        stripe = np.empty((len(numbers), self.shape[1]), dtype=np.int8)
        filled = 0
        for part in split_at_multiples(numbers, self._sampler.seed_block_size):
            counts = narrowed(self._sampler.draw(part).unit_counts())
            stripe = stripe.astype(np.result_type(stripe, counts), copy=False)
            stripe[filled : filled + len(part)] = counts
            filled += len(part)
        return stripe

    def matrix(self) -> IntArray:
        self._matrix = self.unkept_matrix()
        return self._matrix

    @property
    def stream(self) -> SeededStream | None:
        sampler = self._sampler
        if self._matrix is None and isinstance(
            sampler, SeededSampler | PooledSampler | SeparateSampler
        ):
            return sampler.stream
        return None

    @property
    def kinds(self) -> IntArray | None:
        return self._sampler.pools.kinds if isinstance(self._sampler, PooledSampler) else None

    @property
    def groups(self) -> list[tuple[Any, ...]]:
        sampler = self._sampler
        return list(map(tuple, sampler.groups)) if isinstance(sampler, SeparateSampler) else []

    def unkept_matrix(self) -> IntArray:
        return self._drawn(self._numbers) if self._matrix is None else self._matrix

    def stripes(self) -> Iterator[tuple[slice, IntArray]]:
        if self._matrix is not None or self.shape[0] * self.shape[1] <= _KEEP_UP_TO:
            yield from super().stripes()
            return
        step = max(_STRIPE // self.shape[1], 1)
        for start in range(0, self.shape[0], step):
            rows = slice(start, start + step)
            yield rows, self._drawn(self._numbers[rows])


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
    dropped_on_import: int = 0  # replicates that had no value, and so were left out
    facts: tuple[Facts, ...] = ()  # for each component; by default, nothing is known
    jackknife: Jackknife | None = None  # one that was done elsewhere

    def __post_init__(self) -> None:
        vars(self)["facts"] = self.facts or (Facts(),) * len(self.names)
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

    @property
    def follows_r(self) -> bool:
        """Whether they were drawn under an `RSeed`, and so keep the defaults of R."""
        return any(run.r_states is not None for run in self.runs)

    @property
    def n_dropped(self) -> int:
        """The number of resamples that were left out whole, since func failed on them."""
        return self.dropped_on_import + sum(len(run.dropped) for run in self.runs)

    @cached_property
    def at_edges(self) -> BoolArray:
        """Whether no replicate is below the estimate, and whether none is above, by component."""
        estimate, summary = self.estimate, self.column_summary
        if estimate is None:
            return np.repeat(summary.is_constant[:, None], 2, axis=1)
        marks = np.array([estimate, summary.low, summary.high])
        size, bottom, top = np.where(np.isfinite(marks), marks, 0.0)
        slack = 1e-12 * (np.abs(size) + np.abs(top - bottom))
        edges = np.array([estimate <= summary.low + slack, estimate >= summary.high - slack])
        return np.asarray(edges & np.isfinite(estimate) | summary.is_constant).T

    def state(self) -> dict[str, Any]:
        """Return what a pickle keeps: no class of ours, and counts only if they have been drawn."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        # NumPy has changed its multinomial draws, so those under frequency weights are written out.
        stream = None if self.counts is None or self.design.has_frequencies else self.counts.stream
        kinds = None if self.counts is None or stream is None else self.counts.kinds
        groups = self.counts.groups if isinstance(self.counts, RedrawnCounts) and stream else []
        is_pooled = kinds is not None or any(each[-1] is not None for each in groups)
        has_binomials = self.design.n_units > LONG_DATA or is_pooled
        return state | {
            "groups": groups,
            "kinds": kinds,
            "design": self.design.saved(),
            "counts": None if self.counts is None or stream else self.counts.unkept_matrix(),
            "stream": stream and vars(stream),
            "binomial_era": binomial_era() if has_binomials else None,
            "runs": [vars(run) for run in self.runs],
            "warnings": [
                (Diagnostic.of(diagnostic).code, str(diagnostic)) for diagnostic in self.warnings
            ],
            "reading": vars(self.reading),
            "facts": [each.saved() for each in self.facts],
            "jackknife": self.jackknife and self.jackknife.state(),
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
            sampler: Sampler = SeededSampler(design, stream, order_matters=False)
            if state.get("kinds") is not None:
                sampler = PooledSampler(Pools(design, state["kinds"]), stream)
            elif groups := state.get("groups"):
                sampler = SeparateSampler(design, stream, [OwnDraws(*each) for each in groups])
            counts = RedrawnCounts(sampler, runs[0].numbers, design.n_units)
        known = {each.name: state[each.name] for each in fields(cls) if each.name in state}
        known |= {"design": design, "counts": counts, "runs": runs}
        known["warnings"] = tuple(Diagnostic(*pair) for pair in state["warnings"])
        known["reading"] = Reading(**state["reading"])
        known["facts"] = tuple(map(Facts.restored, state["facts"]))
        if known.get("jackknife"):
            known["jackknife"] = Jackknife.from_state(known["jackknife"])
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
            facts=tuple(self.facts[j] for j in components),
            jackknife=self.jackknife and self.jackknife.take(components),
        )

    @property
    def seed(self) -> int | RSeed | None:
        """What to pass as rng to draw these again; None if imported or merged from several."""
        if len(self.runs) != 1:
            return None
        run = self.runs[0]
        return run.seed if run.r_states is None else RSeed._at(run.seed, run.r_states[0])

    def analysis_stream(self) -> Stream:
        """Return the stream for an analysis's own draws, the same each time."""
        if not self.runs:
            return SeededStream(_IMPORTED_SEED)
        run = self.runs[0]
        if run.r_states is None:
            return SeededStream(run.seed)
        return RStream(RSeed._at(run.seed, run.r_states[1]))


# A value that was typed in is rounded: for `same_values`, its spread counts this many times.
ROUNDED = 2000


class Difference(NamedTuple):
    text: str
    is_certain: bool  # else func was changed, perhaps in a way that leaves its values alone


def difference(ours: Mapping[str, str], theirs: Mapping[str, str]) -> Difference | None:
    """Return the most telling of the facts that both know, and on which they disagree."""
    found = [
        Difference(
            f"{name} is {ours[name]} in one and {theirs[name]} in the other", name[:4] != "func"
        )
        for name in ours
        if theirs.get(name, ours[name]) != ours[name]
    ]
    return max(found, key=lambda each: each.is_certain, default=None)


def dropped_diagnostic(
    dropped: int, total: int, reason: str, *, infinite: bool = False
) -> Diagnostic:
    text = (
        f"{dropped} of {total} replicates ({dropped / total:.1%}) were dropped, {reason}. They "
        "could lie in either tail, which the limits of 'auto' allow for. The standard error and "
        "the other methods leave them out, and may be biased."
    )
    if infinite:
        text += (
            " Dropping infinite replicates makes the interval too short: "
            f"{keyword('on_error', 'keep')} counts them as values."
        )
    return Diagnostic("dropped", text)


def kept_diagnostics(
    values: FloatArray, names: Sequence[Hashable], estimate: FloatArray | None = None
) -> list[Diagnostic]:
    """Return the counts of the NaN and infinite values that on_error="keep" has let through."""
    if np.isfinite(values).all():
        return []

    def counted(marks: BoolArray) -> str:
        counts = marks.sum(axis=0)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
        if len(names) == 1:
            return f"{counts[0]} of {len(values)}"
        shown = ", ".join(f"{counts[j]} for {show(names[j])}" for j in worst[:4])
        more = f", and some for {len(worst) - 4} more" if worst[4:] else ""
        return f"{shown}{more}, of {len(values)}"

    missing, infinite = np.isnan(values), np.isinf(values)
    if estimate is not None:  # A group that has no result at all has its own warning.
        missing[:, np.isnan(estimate) & missing.all(axis=0)] = False
    diagnostics = []
    if missing.any():
        text = (
            f"Some replicates are NaN or missing: {counted(missing)}. They could lie in either "
            "tail, which the limits of 'auto' allow for. The standard error and the other methods "
            "leave them out, and may be biased."
        )
        diagnostics.append(Diagnostic("gaps_kept", text, compress(names, missing.sum(axis=0))))
    if infinite.any():
        text = (
            f"Some replicates are infinite: {counted(infinite)}. They count as values, so a limit "
            "may be infinite, and the standard error is."
        )
        diagnostics.append(Diagnostic("infinite", text, compress(names, infinite.sum(axis=0))))
    return diagnostics

"""A design: one way of drawing resamples, and what analyses may assume of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base import Diagnostic, FloatArray, InputError, IntArray, keyword, require, whole_number
from .._data.dataset import Dataset
from .._data.options import Options
from .._math.influence import Units
from .._random.streams import Stream
from .batches import Batch, IndexedRows
from .deletions import JackknifeSamples, partitions
from .lots import MappedSampler, Sampler, seed_block_size_for
from .samplers import Patterns


@dataclass(frozen=True, eq=False)
class Design:
    """A subclass writes `draw`, claims the traits that hold for it, and joins `DESIGNS`.

    Its fields, each an array or a JSON value, are what a file keeps of it.
    """

    units: Units  # the things that are drawn independently
    row_units: IntArray | None = None  # each row's cluster or group; −1 joins every resample

    scheme: ClassVar[str]  # its name in files, and in Replicates.scheme
    option: ClassVar[str]  # what the user writes to get it
    allows: ClassVar[tuple[str, ...]] = ()  # the options that may join that one
    exclusion: ClassVar[str] = "with {option}."  # why no other may
    hint: ClassVar[str] = "it is not known to be valid for them."  # ends a refusal
    expands_frequencies: ClassVar[bool] = (
        False  # whether it needs a row for each weighted observation
    )

    # The traits. An analysis refuses a design that doesn't claim the one that it needs.
    has_counts: ClassVar[bool] = False  # Y counts units that were drawn independently
    is_multinomial: ClassVar[bool] = False  # with equal chances, and each stratum at its own size
    is_plain: ClassVar[bool] = False  # and they are single rows, in one stratum
    is_parametric: ClassVar[bool] = False  # resamples come from a fitted model
    is_unknown: ClassVar[bool] = False  # the user may still say how they were drawn
    has_jackknife: ClassVar[bool] = False  # `jackknife_samples` gives a valid acceleration
    can_nest: ClassVar[bool] = False  # `within` gives a valid bootstrap of a resample
    draws_weights: ClassVar[bool] = False  # no data set is a resample, so func must take weights
    joins_blocks: ClassVar[bool] = False  # a resample makes neighbours of rows that were not
    is_unaccelerated: ClassVar[bool] = False  # BCa takes a as 0, and needs no jackknife
    needs_rescaling: ClassVar[bool] = False  # only `rescaled_result` can read the replicates

    default_method: ClassVar[Any] = None  # the name of `bootstrap`'s interval, if not its usual one

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> "Design":
        return cls(Units.plain(dataset.n_rows))

    @classmethod
    def of_part(cls, dataset: Dataset, options: Options, whole: Dataset) -> "Design":
        """As `of`, given also the rows that were omitted for gaps in the data."""
        return cls.of(dataset, options)

    def as_seen(self, dataset: Dataset) -> Dataset:
        """The data as `fit` and func get them."""
        return dataset

    def fit(self, dataset: Dataset, options: Options) -> "Design":
        """The design, ready to draw. Until this is called, none of the user's code has run."""
        return self

    @property
    def recorded(self) -> "Design":
        """Without what `fit` added."""
        return self

    @property
    def for_jackknife(self) -> "Design":
        """The design under which finished replicates meet the data again."""
        return self

    def require(self, trait: bool, user: str) -> None:
        if not trait:
            raise InputError(
                f"{user} can't use replicates of the scheme {self.option!r}: {self.hint}"
            )

    @classmethod
    def written(cls) -> str:
        """Its option, as a message names it."""
        return cls.option if cls.option[0].isupper() else keyword(cls.option)

    def diagnostics(self) -> list[Diagnostic]:
        """What makes intervals doubtful, whatever the statistic."""
        return []

    def diagnostics_about(self, dataset: Dataset) -> list[Diagnostic]:
        """Those of `diagnostics`, and what only the data can show."""
        return self.diagnostics()

    def notes(self, options: Options) -> list[str]:
        """What it decided on its own."""
        return []

    @property
    def fixed_count(self) -> int | None:
        """The number of replicates, if B has no say in it."""
        return None

    @property
    def observed_weights(self) -> FloatArray | None:
        """The rows' weights in the estimate, which average 1, if they are not just counts."""
        return None

    @property
    def total_factor(self) -> float:
        """What makes a total of a sum over a resample's counts or weights."""
        return 1.0

    @property
    def n_units(self) -> int:
        return len(self.units.strata)

    @property
    def n_rows(self) -> int:
        return self.n_units if self.row_units is None else len(self.row_units)

    @property
    def unit(self) -> str:
        return "row" if self.row_units is None else "cluster"

    @property
    def described(self) -> str | None:
        """What was resampled, to follow "resamples of", if that is more than its units."""
        return None

    @property
    def expected(self) -> FloatArray:
        """The expected value of each column of Y."""
        return self.units.copies

    @cached_property
    def is_stratified(self) -> bool:
        return bool(self.units.strata.any())

    @cached_property
    def has_frequencies(self) -> bool:
        return bool((self.units.copies != 1).any())

    @cached_property
    def row_frequencies(self) -> IntArray:
        """How many observations each row stands for."""
        return (self.units.copies if self.has_frequencies else np.ones(self.n_rows)).astype(np.intp)

    @cached_property
    def observed_rows(self) -> IntArray:
        """The rows that make up the data as func sees it."""
        rows = np.arange(self.n_rows)
        return rows.repeat(self.row_frequencies) if self.has_frequencies else rows

    @property
    def seed_block_size(self) -> int:
        return seed_block_size_for(self.n_rows)

    def draw(self, rng: np.random.Generator, size: int) -> Any:
        """What `batch_of` makes `size` resamples from: by default, their row numbers."""
        raise NotImplementedError

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> Any:
        """The same resamples, for a statistic that ignores the order of the rows."""
        return self.draw(rng, size)

    def batch_of(self, drawn: Any) -> Batch:
        return IndexedRows(drawn, self.n_rows)

    @property
    def nests_by_position(self) -> bool:
        """Whether an inner resample is a pattern of positions in the outer one."""
        return self.can_nest and not self.has_frequencies

    def check_nesting(self) -> None:
        """Refuse, before any long work, what `within` could not bootstrap."""

    def within(self, drawn: Any, number: int, patterns: Patterns) -> Sampler:
        """What resamples replicate `number`, the only row of `drawn`."""
        return MappedSampler(
            lambda numbers: self.batch_of(drawn[0].take(patterns.positions(numbers))),
            min(patterns.seed_block_size, self.seed_block_size),
        )

    @property
    def can_group(self) -> bool:
        """Whether its jackknife may leave out random groups of units."""
        return self.has_jackknife and not self.has_frequencies

    def checked_groups(self, m: object) -> int | None:
        """The number of groups, or None if each unit is its own."""
        if m is None:
            return None
        groups = whole_number("m", m, 2)
        if not self.can_group:
            raise InputError(f"m= can't be used with {self.written()}. Leave it out.", option="m")
        rule = f"at most the number of {self.unit}s, {self.n_units}"
        require(groups <= self.n_units, "m", rule, groups)
        return None if groups == self.n_units else groups

    def jackknife_samples(
        self, groups: int | None, rounds: int, stream: Stream
    ) -> list[JackknifeSamples]:
        """The jackknife: of each unit, or of `rounds` partitions into random groups."""
        if groups is None:
            return [JackknifeSamples(self.units, self.row_units)]
        drawn = partitions(self.units, groups, rounds, stream)
        return [JackknifeSamples(self.units, self.row_units, each) for each in drawn]

    def saved(self) -> dict[str, Any]:
        others = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return {"scheme": self.scheme, **self.units._asdict(), **others}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Design":
        others = {each.name: saved[each.name] for each in fields(cls)[1:] if each.name in saved}
        return cls(Units(saved["strata"], saved["copies"]), **others)

    def equals(self, other: "Design") -> bool:
        if self.recorded is other.recorded:
            return True
        ours, theirs = self.recorded.saved(), other.recorded.saved()
        return all(np.array_equal(ours[name], theirs.get(name, ())) for name in ours)

"""The base class of the designs, and those of replicates that pybca did not draw."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from .._base import FloatArray, InputError, IntArray, counted, keyword, require, whole_number
from .._data.dataset import Dataset
from .._data.options import Options
from .._math.influence import Units
from .._random.streams import Stream
from .jackknife_samples import JackknifeSamples, partitions
from .samplers import Resampler


@dataclass(frozen=True, eq=False)
class Design(Resampler):
    """One way of drawing resamples, and what analyses may assume of it.

    A subclass writes `draw`, claims the traits that hold for it, and joins `DESIGNS`. Its fields,
    each an array or a JSON value, are what a file keeps of it. Whatever else it needs in order to
    draw, such as a fitted model, is held by its `resampler`.
    """

    units: Units  # the things that are drawn independently
    row_units: IntArray | None = None  # each row's cluster or group; −1 joins every resample

    scheme: ClassVar[str]  # its name in files, and in Replicates.scheme
    option: ClassVar[str]  # what the user writes to get it
    allows: ClassVar[tuple[str, ...]] = ()  # the options that may join that one
    exclusion: ClassVar[str] = "with {option}."  # why no other may
    hint: ClassVar[str] = "it is not known to be valid for them."  # ends a refusal
    expands_frequencies: ClassVar[bool] = False  # whether it needs a row for each observation

    # Without a jackknife, the interval method that is valid, if that is not the bias-corrected one.
    only_method: ClassVar[Literal["percentile", "standard"] | None] = None

    # The traits. An analysis refuses a design that doesn't claim the one that it needs.
    has_counts: ClassVar[bool] = False  # Y counts units that were drawn independently
    is_multinomial: ClassVar[bool] = False  # with equal chances, and each stratum at its own size
    has_fixed_totals: ClassVar[bool] = True  # every resample of a stratum has the same size
    is_parametric: ClassVar[bool] = False  # resamples come from a fitted model
    has_jackknife: ClassVar[bool] = False  # `jackknife_samples` gives a valid acceleration
    can_nest: ClassVar[bool] = False  # `within` gives a valid bootstrap of a resample
    draws_weights: ClassVar[bool] = False  # no data set is a resample, so func must take weights

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> "Design":
        """Return the design of these rows. None of the user's code has run yet."""
        return cls(Units.plain(dataset.n_rows))

    def resampler(self, dataset: Dataset, options: Options) -> Resampler:
        """Return what draws the resamples. For a family, this fits it to the data."""
        return self

    def check(self) -> None:
        """Refuse data whose variance this design can't find. Under `RSeed` it is not asked."""

    def as_seen(self, dataset: Dataset) -> Dataset:
        """Return the data as func gets them."""
        return dataset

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
        """Return its option, as a message names it."""
        return cls.option if cls.option[0].isupper() else keyword(cls.option)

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
    def partition_cv(self) -> float:
        """The relative error of a standard error, from drawing the units at random."""
        return 0.0

    @property
    def n_units(self) -> int:
        return len(self.units.strata)

    @property
    def n_rows(self) -> int:
        return self.n_units if self.row_units is None else len(self.row_units)

    @property
    def counts_trials(self) -> bool:
        """Whether the counts of a proportion, in its `Facts`, are of independent trials."""
        return self.is_multinomial and self.row_units is None

    @property
    def unit(self) -> str:
        return "row" if self.row_units is None else "cluster"

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
        """Say what was resampled, as in "50 pairs" or "12 clusters in 3 strata"."""
        if dataset is not None and dataset.is_independent:
            *first, last = (f"{size:,}" for size in dataset.sizes)
            return f"{len(dataset.sizes)} samples, of {', '.join(first)} and {last} rows"
        noun = "observation" if self.has_frequencies else self.unit
        if noun == "row" and dataset is not None and len(dataset.parts) == 2:
            noun = "pair" if all(len(part.shape) == 1 for part in dataset.parts) else noun
        text = counted(self.units.frequencies.sum(), noun)
        if strata and self.is_stratified:
            text += f" in {counted(self.units.strata.max() + 1, 'stratum', 'strata')}"
        return text if self.is_multinomial else f"{text}, by the scheme {self.scheme!r}"

    @property
    def expected(self) -> FloatArray:
        """The expected value of each column of Y."""
        return self.units.frequencies

    @cached_property
    def is_stratified(self) -> bool:
        return bool(self.units.strata.any())

    @cached_property
    def has_frequencies(self) -> bool:
        return bool((self.units.frequencies != 1).any())

    @cached_property
    def row_frequencies(self) -> IntArray:
        """How many observations each row stands for."""
        return (self.units.frequencies if self.has_frequencies else np.ones(self.n_rows)).astype(
            np.intp
        )

    @cached_property
    def observed_rows(self) -> IntArray:
        """The rows that make up the data as func sees it."""
        rows = np.arange(self.n_rows)
        return rows.repeat(self.row_frequencies) if self.has_frequencies else rows

    @property
    def nests_by_position(self) -> bool:
        """Whether an inner resample is a pattern of positions in the outer one."""
        return self.can_nest and not self.has_frequencies

    @property
    def can_group(self) -> bool:
        """Whether its jackknife may leave out random groups of units."""
        return self.has_jackknife and not self.has_frequencies

    def checked_groups(self, m: object) -> int | None:
        """Return the number of groups, or None if each unit is its own."""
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
        """Return the jackknife: of each unit, or of `rounds` partitions into random groups."""
        if groups is None:
            return [JackknifeSamples(self.units, self.row_units)]
        drawn = partitions(self.units, groups, rounds, stream)
        return [JackknifeSamples(self.units, self.row_units, each) for each in drawn]

    def saved(self) -> dict[str, Any]:
        others = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return {
            "scheme": self.scheme,
            "strata": self.units.strata,
            "copies": self.units.frequencies,
        } | others

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Design":
        others = {each.name: saved[each.name] for each in fields(cls)[1:] if each.name in saved}
        return cls(Units(saved["strata"], saved["copies"]), **others)

    def equals(self, other: "Design") -> bool:
        if self is other:
            return True
        ours, theirs = self.saved(), other.saved()
        return all(np.array_equal(ours[name], theirs.get(name, ())) for name in ours)


class Unknown(Design):
    """Replicates with neither counts nor sufficient statistics."""

    scheme = option = "unknown"
    hint = "it needs each replicate's counts Y or sufficient statistics bb, and has neither."
    has_jackknife = can_nest = (
        True  # The user may still pass the data, and say how they were drawn.
    )

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
        return "an unknown design"


@dataclass(frozen=True, eq=False)
class Ensemble(Design):
    """The rows that the members of a forest were fitted to."""

    draw_rates: FloatArray | None = None  # the expected counts, unless all are 1

    scheme = option = "ensemble"
    hint = "an ensemble has no unsmoothed estimate. Use bagsd."
    has_counts = True

    @property
    def expected(self) -> FloatArray:
        return self.units.frequencies if self.draw_rates is None else self.draw_rates


@dataclass(frozen=True, eq=False)
class Screened(Design):
    """It claims no trait, as every other analysis takes its replicates to be equally likely."""

    replicate_weights: FloatArray | None = None

    scheme = option = "screened"
    hint = (
        "they were picked with unequal chances, and mislead without their weights. Use the result "
        "of screened itself, or draw plain replicates."
    )


class NullDraws(Design):
    """Draws under a null hypothesis. They are no bootstrap distribution of the estimate."""

    scheme = option = "null"
    hint = (
        "they were drawn under a null hypothesis, so they don't show the estimate's error. Use the "
        "test's own pvalue(), or pass the data to pybca.bootstrap for an interval."
    )
    is_parametric = True  # As under a family, func gets whole data sets, and no row numbers.

    def require(self, trait: bool, user: str) -> None:
        super().require(False, user)

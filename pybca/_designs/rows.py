"""Rows or clusters that are drawn independently: within strata, by frequency, or as weights."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from .._base import Diagnostic, FloatArray, InputError, IntArray, keyword, show
from .._data.dataset import Dataset, frequency_weights, label_codes
from .._data.facts import Facts, with_facts
from .._data.options import Options
from .._math.influence import Units, sums_within
from .._random.streams import Stream
from .._random.uniform import UniformDraws
from .batches import Batch, ClusteredRows, CountedRows, Membership, WeightedRows
from .design import Design
from .jackknife_samples import JackknifeSamples, ReplacedSamples, partitions
from .samplers import Patterns, Sampler

_FEW_CLUSTERS = 10


class Multinomial(Design):
    """Each stratum keeps its size, and its units have equal chances."""

    hint = "they have counts, not sufficient statistics. Use bcajack2."
    pools_strata: ClassVar[bool] = True  # whether func gets all the strata as one data set
    has_counts = is_multinomial = has_jackknife = can_nest = True

    @cached_property
    def _strata(self) -> Membership:
        return Membership(self.units.strata)

    @cached_property
    def uniform(self) -> UniformDraws | None:
        """None under frequency weights, which draw counts."""
        return None if self.has_frequencies else UniformDraws(self.units.strata)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        drawn = self.draw_in_any_order(rng, size)
        if self.uniform is not None and self.uniform.is_long(size):
            rng.shuffle(drawn[0])
        return drawn

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> IntArray:
        assert self.uniform is not None
        return self.uniform.draw(rng, size)

    def jackknife_samples(
        self, groups: int | None, rounds: int, stream: Stream
    ) -> list[JackknifeSamples]:
        plain = super().jackknife_samples(groups, rounds, stream)
        if not (self.is_stratified and self.pools_strata):
            return plain
        return [
            ReplacedSamples(self, self.units, self.row_units, each.unit_groups) for each in plain
        ]

    def check(self) -> None:
        if not (self.is_stratified and self.pools_strata):
            return
        sizes = self.units.totals()
        if (alone := (sizes == 1).sum()) > len(sizes) / 2:
            raise InputError(
                f"{alone} of the {len(sizes)} strata hold only one {self.unit}, so most of the "
                f"variance can't be found. Merge similar strata, or leave {keyword('strata')} out.",
                option="strata",
            )

    def facts(self, facts: tuple[Facts, ...], options: Options) -> tuple[Facts, ...]:
        totals = self.units.totals()
        size, df = float(totals.sum()), float(max(totals.sum() - len(totals), 1))
        in_strata = len(totals) > 1 and self.pools_strata and not options.follows_r
        return with_facts(facts, df=df, inflation=(size / df) ** 0.5, in_strata=in_strata)

    def diagnostics(self, dataset: Dataset) -> list[Diagnostic]:
        if not self.is_stratified or not (alone := int((self.units.totals() == 1).sum())):
            return []
        text = (
            f"A stratum or sample of one {self.unit} contributes no variance, so the interval "
            f"is too narrow; there {'is 1' if alone == 1 else f'are {alone}'}. Merge each with "
            "a similar stratum."
        )
        return [Diagnostic("lone_unit", text)]


def row_strata(dataset: Dataset) -> IntArray:
    """Return each row's stratum or sample, numbered from 0."""
    if dataset.is_independent:
        return np.arange(len(dataset.parts)).repeat(dataset.sizes)
    if "strata" in dataset.labels:
        return label_codes("strata", dataset.labels["strata"])
    return np.zeros(dataset.n_rows, dtype=np.intp)


class Rows(Multinomial):
    scheme = option = "rows"


class Strata(Multinomial):
    scheme = option = "strata"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        return cls(Units(row_strata(dataset), np.ones(dataset.n_rows)))


class Samples(Strata):
    scheme = option = "independent"
    allows = ("family",)
    pools_strata = False
    exclusion = "with pybca.independent. Stack the samples in one table, and name them by strata=."


class Frequencies(Multinomial):
    """It draws counts, unless every weight is 1."""

    scheme = option = "freq_weights"
    allows = ("strata",)

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        return cls(Units(row_strata(dataset), frequency_weights(dataset.labels["freq_weights"])))

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> IntArray:
        if not self.has_frequencies:
            return super().draw_in_any_order(rng, size)
        counts = np.empty((size, self.n_units), dtype=np.intp)
        for rows in np.split(self._strata.order, self._strata.starts[1:]):
            frequencies = self.units.frequencies[rows]
            counts[:, rows] = rng.multinomial(
                int(frequencies.sum()), frequencies / frequencies.sum(), size
            )
        return counts

    def batch_of(self, drawn: IntArray) -> Batch:
        return CountedRows(drawn, alike=True) if self.has_frequencies else super().batch_of(drawn)

    def within(self, drawn: IntArray, number: int, patterns: Patterns) -> Sampler:
        if not self.has_frequencies:
            return super().within(drawn, number, patterns)
        # The outer counts are the inner frequency weights.
        inner = Frequencies(self.units._replace(frequencies=drawn[0].astype(np.float64)))
        return inner.sampler(patterns.own_stream(number))


class Poisson(Design):
    """Each unit's count was drawn on its own, as SQL does it, so the resamples differ in size."""

    scheme = option = "poisson"
    hint = "their counts have no fixed total. Use bootstrap, bcajack2 or bagsd."
    has_counts = has_jackknife = True
    has_fixed_totals = False

    @property
    def for_jackknife(self) -> Design:
        return (Frequencies if self.has_frequencies else Rows)(self.units)


class Clusters(Multinomial):
    scheme = option = "cluster"
    allows = ("strata", "freq_weights")
    expands_frequencies = True

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        labels, of_rows = dataset.labels["cluster"], row_strata(dataset)
        row_units = label_codes("cluster", labels)
        strata = np.zeros(row_units.max() + 1, dtype=np.intp)
        if not of_rows.any():
            return cls(Units.plain(len(strata)), row_units)
        strata[row_units] = of_rows
        spanning = strata[row_units] != of_rows
        if spanning.any():
            raise InputError(
                f"Each cluster must lie within one stratum, but cluster {show(labels[spanning][0])}"
                " spans several. If labels restart in each stratum, give every cluster a label of "
                "its own.",
                option="cluster",
            )
        return cls(Units(strata, np.ones(len(strata))), row_units)

    @cached_property
    def _members(self) -> Membership:
        assert self.row_units is not None
        return Membership(self.row_units)

    def batch_of(self, drawn: IntArray) -> Batch:
        return ClusteredRows(drawn, self._members)


class RandomGroups(Clusters):
    scheme = option = "groups"

    @classmethod
    def over(cls, design: Design, m: object, stream: Stream) -> "RandomGroups | None":
        """Return the design of m random groups of the rows, if that is fewer than all."""
        groups = design.checked_groups(m)
        if groups is None:
            return None
        if not isinstance(design, Rows):
            raise InputError(
                f"m= resamples groups of plain rows, and can't be used with {design.scheme}. "
                "Leave it out, or use bcajack, where m groups only the jackknife.",
                option="m",
            )
        labels = partitions(design.units, groups, 1, stream)[0]
        if not stream.follows_r:  # R puts the rows that are left over in every resample.
            labels[labels < 0] = np.arange(len(labels) % groups)
        return cls(Units.plain(groups), labels)

    @property
    def is_uneven(self) -> bool:
        return bool(np.ptp(self._members.sizes))

    @property
    def partition_cv(self) -> float:
        # The variance gains the products of the influence values of rows that share a group.
        return float(np.sqrt((1 - self.n_units / self.n_rows) / (2 * (self.n_units - 1))))


class Buckets(Clusters):
    """The random groups of rows or clusters in which large data were added up."""

    scheme = option = "buckets"
    unit = "bucket"
    counts_trials = True  # The reduction gives no counts for a proportion of clustered rows.


class Dirichlet(Design):
    """A weight for each unit. Each stratum keeps its size, as it does under resampling."""

    scheme = option = "bayesian"
    hint = "they are draws from a posterior. Use the result of bayesboot."
    draws_weights = True

    @classmethod
    def over(cls, design: Design) -> Design:
        design.require(design.is_multinomial, "bayesboot")
        return cls(design.units, design.row_units)

    def check(self) -> None:
        Multinomial(self.units, self.row_units).check()

    def diagnostics(self, dataset: Dataset) -> list[Diagnostic]:
        return Multinomial(self.units, self.row_units).diagnostics(dataset)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        units, shape = self.units, (size, self.n_units)
        # The weights of a row's copies add up to one gamma variable.
        if self.has_frequencies:
            weights = rng.standard_gamma(units.frequencies, shape)
        else:
            weights = rng.standard_exponential(shape)
        factors = units.totals() / sums_within(weights, units.strata)
        weights *= factors[:, units.strata] if self.is_stratified else factors
        return weights if self.row_units is None else weights[:, self.row_units]

    def batch_of(self, drawn: FloatArray) -> Batch:
        return WeightedRows(drawn)


def few_cluster_diagnostics(design: Design) -> list[Diagnostic]:
    """Warn if there are so few clusters that an interval from their resamples is too short."""
    if design.row_units is None or design.n_units >= _FEW_CLUSTERS:
        return []
    text = (
        f"With only {design.n_units} clusters this interval is too short: a 95% one covers about "
        "75% with 3, and 84% with 5. The default interval of pybca.bootstrap allows for that."
    )
    return [Diagnostic("few_clusters", text)]

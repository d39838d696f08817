"""The data sets of a jackknife, each of which lacks one unit or one random group of units."""

from functools import partial
from typing import Any

import numpy as np

from .._base import MOST_JACKKNIFE_SAMPLES, BoolArray, IntArray
from .._math.influence import Units
from .._random.streams import Purpose, Stream, seed_block_size_for
from .batches import Batch, CountedRows, Membership, WeightedRows
from .samplers import Resampler


class JackknifeSamples:
    """A sampler whose j-th data set lacks unit j, or group j of the units.

    Under frequency weights it lacks one observation of row j.
    """

    replacements: IntArray | None = None  # for each, the unit or group that takes its place

    def __init__(
        self, units: Units, row_units: IntArray | None, unit_groups: IntArray | None = None
    ) -> None:
        self.unit_groups, self.units, self.row_groups = unit_groups, units, row_units
        if unit_groups is not None:
            strata = np.zeros(unit_groups.max() + 1, dtype=np.intp)
            strata[unit_groups[unit_groups >= 0]] = units.strata[unit_groups >= 0]
            self.units = Units(strata, np.ones(len(strata)))
            self.row_groups = (
                unit_groups if row_units is None else np.append(unit_groups, -1)[row_units]
            )
        self.row_frequencies = units.frequencies if row_units is None else np.ones(len(row_units))
        self.seed_block_size = seed_block_size_for(len(self.row_frequencies))

    def __len__(self) -> int:
        return len(self.units.strata)

    def _marks(self, numbers: IntArray) -> BoolArray:
        """Mark which rows each of these leaves out."""
        groups = np.arange(len(self)) if self.row_groups is None else self.row_groups
        return np.asarray(groups == numbers[:, None])

    def for_weights(self) -> "JackknifeSamples":
        """Return the jackknife of a func that is written for weights."""
        return self

    def draw(self, numbers: IntArray) -> Batch:
        counts = self.row_frequencies.astype(np.intp) - self._marks(numbers)
        return CountedRows(counts, alike=bool(np.ptp(counts.sum(axis=1)) == 0))


class ReplacedSamples(JackknifeSamples):
    """Within strata: a deletion would shrink its stratum's share of a pooled statistic.

    So the first of the stratum takes its place. For a linear statistic, the values then differ
    within a stratum by exactly the influence values, however func is written.
    """

    replacements: IntArray

    def __init__(self, design: Resampler, units: Units, *groupings: Any) -> None:
        super().__init__(units, *groupings)
        self._design, self._reweighted = design, partial(ReweightedSamples, units, *groupings)
        self.replacements = np.unique(self.units.strata, return_index=True)[1][self.units.strata]

    def for_weights(self) -> JackknifeSamples:
        return self._reweighted()

    def draw(self, numbers: IntArray) -> Batch:
        if (self.row_frequencies != 1).any():
            change = self._marks(self.replacements[numbers]).astype(np.intp) - self._marks(numbers)
            return CountedRows(self.row_frequencies.astype(np.intp) + change, alike=True)
        drawn = np.tile(np.arange(self._design.n_units), (len(numbers), 1))
        groups = np.arange(len(self)) if self.unit_groups is None else self.unit_groups
        drawn[groups == numbers[:, None]] = np.nonzero(groups == self.replacements[numbers, None])[
            1
        ]
        return self._design.batch_of(drawn)


class ReweightedSamples(JackknifeSamples):
    """The rest of the stratum share the weight of what is left out."""

    def draw(self, numbers: IntArray) -> Batch:
        groups = np.arange(len(self)) if self.row_groups is None else self.row_groups
        strata, sizes = self.units.strata, self.units.stratum_sizes()[numbers, None]
        alike = np.append(strata, -1)[groups] == strata[numbers, None]
        left = self.row_frequencies - self._marks(numbers)
        return WeightedRows(np.where(alike, left * sizes / (sizes - 1), left))


def _groups_by_stratum(sizes: IntArray, groups: int) -> IntArray:
    """Return each stratum's number of groups: by its size, but enough to show its skewness."""
    fewest = max(min(groups // 4, MOST_JACKKNIFE_SAMPLES // len(sizes)), 3)
    shares = sizes * groups // sizes.sum()
    # Groups of one size that leave few units over.
    enough = sizes // np.maximum(sizes // fewest, 1)
    return np.asarray(np.where(shares >= fewest, shares, enough))


def partitions(units: Units, groups: int, rounds: int, stream: Stream) -> list[IntArray]:
    """Random equal groups of units, as a label per unit; those left over get −1."""
    strata, n = units.strata, len(units.strata)
    if not strata.any():
        drawn = stream.distinct(Purpose.PARTITIONS, n, n - n % groups, rounds)
        return [_dealt(np.full(n, -1), each, groups, 0) for each in drawn]
    members = Membership(strata)
    shares = _groups_by_stratum(members.sizes, groups)
    labellings = []
    for shuffled in stream.distinct(Purpose.PARTITIONS, n, n, rounds):
        by_stratum = shuffled[np.argsort(strata[shuffled], kind="stable")]
        labels = np.full(n, -1)
        for held, share, first in zip(
            np.split(by_stratum, members.starts[1:]), shares, shares.cumsum() - shares, strict=True
        ):
            _dealt(labels, held[: len(held) - len(held) % share], share, first)
        labellings.append(labels)
    return labellings


def _dealt(labels: IntArray, units: IntArray, groups: int, first: int) -> IntArray:
    labels[units] = first + np.arange(len(units)) % groups
    return labels

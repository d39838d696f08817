"""The jackknife and influence values, and the acceleration and standard error that they give.

An influence value here is the change in the statistic per extra copy of a unit: U/n in the
notation of Efron and Narasimhan (2020). Arrays have a row per unit and a column per component.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .scaling import EPSILON, binary_scale, made_finite, safe_ratio


class Units(NamedTuple):
    """The things that are drawn independently."""

    strata: IntArray  # each unit's stratum, numbered from 0
    frequencies: FloatArray  # how many observations it stands for: its expected count

    @classmethod
    def plain(cls, count: int) -> "Units":
        return cls(np.zeros(count, dtype=np.intp), np.ones(count))

    def take(self, numbers: IntArray) -> "Units":
        """Return some of the units, with their strata numbered anew in order of appearance."""
        return Units(renumbered(self.strata[numbers]), self.frequencies[numbers])

    def stratum_sizes(self) -> FloatArray:
        """Return, for each unit, the number of observations in its stratum."""
        return self.totals()[self.strata]

    def totals(self) -> FloatArray:
        """Return each stratum's number of observations."""
        if self.strata.any():
            return np.bincount(self.strata, self.frequencies)
        return np.asarray(self.frequencies.sum(keepdims=True))

    def expanded(self, of_strata: FloatArray) -> FloatArray:
        """Return a row for each unit from one for each stratum, or one that broadcasts to all."""
        return of_strata if len(of_strata) == 1 else of_strata[self.strata]


def renumbered(codes: IntArray) -> IntArray:
    """Return integer labels numbered from 0 in order of appearance."""
    if (codes == codes[:1]).all():
        return np.zeros(len(codes), dtype=np.intp)
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.asarray(first.argsort().argsort()[inverse])


def group_sums(values: FloatArray, groups: IntArray, count: int) -> FloatArray:
    """Return the sum of the rows in each of `count` groups. Rows labelled −1 are in none."""
    if count == 1:
        members = values[groups == 0] if groups.any() else values
        return np.asarray(members.sum(axis=0, keepdims=True))
    bins = groups + 1
    return np.stack([np.bincount(bins, column, count + 1)[1:] for column in values.T], axis=1)


def centre_within_strata(values: FloatArray, units: Units) -> FloatArray:
    sizes = units.totals()
    totals = group_sums(values * units.frequencies[:, None], units.strata, len(sizes))
    return np.asarray(values - units.expanded(totals / sizes[:, None]))


def acceleration_of_moments(second: FloatArray, third: FloatArray) -> FloatArray:
    """Return a, a sixth of the skewness: (3.12) and (A.6), and Efron (2014), (3.23)."""
    return safe_ratio(third, 6 * second**1.5)


def acceleration(influence: FloatArray, units: Units) -> FloatArray:
    squares = influence * influence
    return acceleration_of_moments(
        units.frequencies @ squares, units.frequencies @ (squares * influence)
    )


def small_sample_weights(units: Units, power: int) -> FloatArray:
    """Return each unit's frequency times (n/(n − 1))^power, with n the size of its stratum."""
    sizes = units.totals()
    return np.asarray(units.frequencies * units.expanded(safe_ratio(sizes, sizes - 1) ** power))


def influence_sd(influence: FloatArray, units: Units, power: int) -> FloatArray:
    """Return sdjack. The power is 1 for the jackknife, (3.9), and 2 in bcaboot's regression."""
    return np.asarray(np.sqrt(small_sample_weights(units, power) @ (influence * influence)))


def sums_within(values: FloatArray, labels: IntArray) -> FloatArray:
    """Return the sum of the columns with each label. Every label from 0 up must occur."""
    sizes = np.bincount(labels)
    if len(sizes) == 1:
        return np.asarray(values.sum(axis=1, keepdims=True))
    ordered = values[:, np.argsort(labels, kind="stable")]
    return np.asarray(np.add.reduceat(ordered, sizes.cumsum() - sizes, axis=1))


def linear_variance(influence: FloatArray, counts: FloatArray, units: Units) -> FloatArray:
    """Return Σ n/(n − 1) Σ (z − z̄)² over the strata, of size n, and the units drawn in each.

    This is the usual variance of a stratified total of units drawn with replacement.
    """
    sizes = units.totals()
    means = sums_within(influence * counts, units.strata) / sizes
    centred = influence - (means if len(sizes) == 1 else means[:, units.strata])
    return np.asarray((centred * centred * counts) @ safe_ratio(sizes, sizes - 1)[units.strata])


class JackknifeBlock(NamedTuple):
    """Some components of the statistic, without each unit of some whole strata in turn."""

    units: IntArray  # their numbers among the jackknife's units
    columns: IntArray  # the components' positions
    values: FloatArray  # of shape (partitions, units, columns)
    replaced: bool  # whether another unit took each one's place, so that its stratum kept its size


class _Influence(NamedTuple):
    values: FloatArray  # shaped like the block's values, and in units of `scale`
    scale: FloatArray
    units: Units


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The statistic without each unit: each row or cluster, or each random group of those.

    Usually one block holds all the values. With by=, a group's rows move only its own components,
    so each group has a block, and all else stays at the estimate. No unit is in two blocks.
    """

    units: Units
    estimate: FloatArray
    blocks: tuple[JackknifeBlock, ...]
    groupings: tuple[IntArray, ...] = ()  # each row's or cluster's group, in each partition

    @classmethod
    def of(
        cls,
        values: FloatArray,
        estimate: FloatArray,
        units: Units,
        replaced: bool = False,
        groupings: tuple[IntArray, ...] = (),
    ) -> "Jackknife":
        """Return the jackknife with these values, of shape (partitions, units, components)."""
        block = JackknifeBlock(
            np.arange(values.shape[1]), np.arange(len(estimate)), values, replaced
        )
        return cls(units, estimate, (block,), groupings)

    @property
    def _shape(self) -> tuple[int, int, int]:
        return max(len(self.groupings), 1), len(self.units.strata), len(self.estimate)

    @cached_property
    def _influences(self) -> list[_Influence]:
        whole = self.units
        return [
            _influence(b, whole if len(b.units) == len(whole.strata) else whole.take(b.units))
            for b in self.blocks
        ]

    @cached_property
    def _scale(self) -> FloatArray:
        """For each component, a power of two in whose units no fourth power overflows."""
        scale = np.zeros(len(self.estimate))
        for block, own in zip(self.blocks, self._influences, strict=True):
            scale[block.columns] = np.maximum(scale[block.columns], own.scale)
        return np.where(scale > 0, scale, 1.0)

    def sums(
        self, terms: Callable[[FloatArray, Units], Sequence[FloatArray]], powers: Sequence[int]
    ) -> FloatArray:
        """Add up, over the blocks, terms that are each a sum over the strata.

        `terms` maps one partition's influence values to a row for each term, and `powers` gives
        each term's degree in them. The result has the shape (terms, partitions, components).
        """
        totals = np.zeros((len(powers), self._shape[0], len(self.estimate)))
        for block, own in zip(self.blocks, self._influences, strict=True):
            factors = (own.scale / self._scale[block.columns]) ** np.array(powers)[:, None]
            found = np.array([terms(each, own.units) for each in own.values]) * factors
            totals[..., block.columns] += found.swapaxes(0, 1)
        return totals

    def count(self, marks: Callable[[FloatArray], Any]) -> IntArray:
        """Return how many of each component's values `marks` is true of."""
        counts = np.zeros(len(self.estimate), dtype=np.intp)
        for block in self.blocks:
            counts[block.columns] += marks(block.values).sum(axis=(0, 1))
        return counts

    @cached_property
    def a_and_sd(self) -> tuple[FloatArray, FloatArray]:
        """The acceleration and sdjack, each averaged over the partitions.

        A NaN gives its unit no influence. An infinity makes the acceleration 0 and the sd infinite.
        """
        second, third, variance = self.sums(_moments, (2, 3, 2))
        a = acceleration_of_moments(second, third).mean(axis=0)
        sd = np.sqrt(variance).mean(axis=0) * self._scale
        if not all(np.isfinite(block.values).all() for block in self.blocks):
            endless, lost = self.count(np.isinf) > 0, self.count(np.isnan)
            a, sd = np.where(endless, 0.0, a), np.where(endless, np.inf, sd)
            unknown = (lost > 0) & (self.count(np.isfinite) == 0) & ~endless
            a[unknown] = sd[unknown] = np.nan
        a[np.isnan(self.estimate)] = sd[np.isnan(self.estimate)] = np.nan
        return a, sd

    def values(self) -> FloatArray:
        """Return all the values, in an array of shape (partitions, units, components)."""
        values = np.tile(self.estimate, (*self._shape[:2], 1))
        for block in self.blocks:
            values[:, block.units[:, None], block.columns] = block.values
        return values

    def influence(self, scale: FloatArray) -> FloatArray:
        """Return the influence values in units of `scale`, shaped as `values` are."""
        values = np.zeros(self._shape)
        for block, own in zip(self.blocks, self._influences, strict=True):
            factor = own.scale / scale[block.columns]
            values[:, block.units[:, None], block.columns] = own.values * factor
        return values

    def influence_blocks(self) -> list[tuple[FloatArray, Units, IntArray]]:
        """Return each block's influence values in the first partition, units and columns."""
        return [
            (own.values[0] * (own.scale / self._scale[block.columns]), own.units, block.columns)
            for block, own in zip(self.blocks, self._influences, strict=True)
        ]

    def unmoved_shares(self) -> FloatArray:
        """Return the share of each component's values that equal its estimate."""
        same = np.zeros(len(self.estimate))
        for block in self.blocks:
            same[block.columns] += (block.values == self.estimate[block.columns]).sum(axis=(0, 1))
        return same / np.maximum(self.count(np.isfinite), 1)

    def units_left_out(self) -> FloatArray:
        """Return how many rows or clusters are in the random groups that move each component."""
        labels, counts = self.groupings[0], np.zeros(len(self.estimate))
        sizes = np.bincount(labels[labels >= 0], minlength=len(self.units.strata))
        for block in self.blocks:
            counts[block.columns] += sizes[block.units].sum()
        return counts

    def take(self, components: Sequence[int]) -> "Jackknife":
        places = np.full(len(self.estimate), -1)
        places[components] = np.arange(len(components))
        blocks = tuple(
            block._replace(columns=places[block.columns[kept]], values=block.values[..., kept])
            for block in self.blocks
            if (kept := places[block.columns] >= 0).any()
        )
        return replace(self, estimate=self.estimate[components], blocks=blocks)

    def state(self) -> dict[str, Any]:
        """Return what a pickle keeps, which names no class of ours."""
        plain = {"units": tuple(self.units), "blocks": list(map(tuple, self.blocks))}
        return {"estimate": self.estimate, "groupings": self.groupings, **plain}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Jackknife":
        blocks = tuple(JackknifeBlock(*each) for each in state["blocks"])
        return cls(Units(*state["units"]), state["estimate"], blocks, state["groupings"])


def _moments(influence: FloatArray, units: Units) -> list[FloatArray]:
    squares = influence * influence
    cubes = units.frequencies @ (squares * influence)
    return [units.frequencies @ squares, cubes, small_sample_weights(units, 1) @ squares]


def _influence(block: JackknifeBlock, units: Units) -> _Influence:
    """Return the influence values of Efron and Narasimhan (2020), (3.11), with the right sign."""
    values = block.values
    ends = np.array([values.min(axis=(0, 1)), values.max(axis=(0, 1))])
    if not np.isfinite(ends).all():
        return _influence(
            block._replace(values=np.stack([_filled(v, units) for v in values])), units
        )
    rounding, scale = 4 * EPSILON * np.abs(ends).max(axis=0), binary_scale(ends - values[0, 0])
    influence = values - values[0, 0]
    influence /= scale
    # Deleting a unit also gives the rest of its stratum more weight, which replacing it doesn't.
    factors = -1.0 if block.replaced else units.expanded(1 / units.totals() - 1)[:, None]
    for each in influence:
        each[:] = centre_within_strata(each, units) * factors
    is_flat = np.abs(influence).max(axis=(0, 1)) * scale <= rounding
    influence[..., is_flat] = 0
    return _Influence(influence, np.where(is_flat, 0.0, scale), units)


def _filled(deleted: FloatArray, units: Units) -> FloatArray:
    """Return finite values, with each NaN at the mean of the others in its stratum."""
    finite, weights = made_finite(deleted), ~np.isnan(deleted) * units.frequencies[:, None]
    count, origin = units.strata.max() + 1, finite[0]
    totals = group_sums((finite - origin) * weights, units.strata, count)
    means = origin + safe_ratio(totals, group_sums(weights, units.strata, count))
    return np.where(np.isnan(deleted), means[units.strata], finite)

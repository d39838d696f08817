"""Influence values, and the acceleration and standard error that follow from them.

An influence value here is the change in the statistic per extra copy of a unit: U/n in the
notation of Efron and Narasimhan (2020). Arrays have a row per unit and a column per component.
"""

from typing import NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .scaling import EPSILON, binary_scale, made_finite, safe_ratio


class Units(NamedTuple):
    """The things that are drawn independently."""

    strata: IntArray  # each unit's stratum, numbered from 0
    copies: FloatArray  # how many observations it stands for: its expected count

    @classmethod
    def plain(cls, count: int) -> "Units":
        return cls(np.zeros(count, dtype=np.intp), np.ones(count))

    def stratum_sizes(self) -> FloatArray:
        """For each unit, the number of observations in its stratum."""
        return self.totals()[self.strata]

    def totals(self) -> FloatArray:
        """For each stratum, its number of observations."""
        if self.strata.any():
            return np.bincount(self.strata, self.copies)
        return np.asarray(self.copies.sum(keepdims=True))

    def expanded(self, of_strata: FloatArray) -> FloatArray:
        """From a row for each stratum, one for each unit, or one that broadcasts to all."""
        return of_strata if len(of_strata) == 1 else of_strata[self.strata]


def group_sums(values: FloatArray, groups: IntArray, count: int) -> FloatArray:
    """The sum of the rows in each of `count` groups. Rows labelled −1 are in none."""
    if count == 1:
        members = values[groups == 0] if groups.any() else values
        return np.asarray(members.sum(axis=0, keepdims=True))
    bins = groups + 1
    return np.stack([np.bincount(bins, column, count + 1)[1:] for column in values.T], axis=1)


def centre_within_strata(values: FloatArray, units: Units) -> FloatArray:
    sizes = units.totals()
    totals = group_sums(values * units.copies[:, None], units.strata, len(sizes))
    return np.asarray(values - units.expanded(totals / sizes[:, None]))


def jackknife_influence(deleted: FloatArray, units: Units) -> FloatArray:
    """From the statistic without each unit: (3.11), with its sign put right."""
    factors = units.expanded(1 / units.totals() - 1)
    return np.asarray(centre_within_strata(deleted, units) * factors[:, None])


def acceleration_of_moments(second: FloatArray, third: FloatArray) -> FloatArray:
    """a, a sixth of the skewness: (3.12) and (A.6), and Efron (2014), (3.23)."""
    return safe_ratio(third, 6 * second**1.5)


def acceleration(influence: FloatArray, units: Units) -> FloatArray:
    squares = influence * influence
    return acceleration_of_moments(units.copies @ squares, units.copies @ (squares * influence))


def small_sample_weights(units: Units, power: int) -> FloatArray:
    """Each unit's copies times (n/(n − 1))^power, with n the size of its stratum."""
    sizes = units.totals()
    return np.asarray(units.copies * units.expanded(safe_ratio(sizes, sizes - 1) ** power))


def influence_sd(influence: FloatArray, units: Units, power: int) -> FloatArray:
    """sdjack. The power is 1 for the jackknife, (3.9), and 2 in bcaboot's regression."""
    return np.asarray(np.sqrt(small_sample_weights(units, power) @ (influence * influence)))


class Jackknife(NamedTuple):
    values: FloatArray  # (partitions, units, k): the statistic without each unit
    units: Units
    influence: FloatArray  # likewise, in units of `scale`
    scale: FloatArray
    a: FloatArray
    sd: FloatArray
    replaced: bool


def jackknife_of(values: FloatArray, units: Units, replaced: bool = False) -> Jackknife:
    """With `replaced`, each unit was not deleted but replaced, so its stratum kept its size.

    A NaN gives its unit no influence on that component. An infinity makes a 0 and sd infinite.
    """
    ends = np.array([values.min(axis=(0, 1)), values.max(axis=(0, 1))])
    if not np.isfinite(ends).all():
        filled = jackknife_of(np.stack([_filled(each, units) for each in values]), units, replaced)
        unknown = np.where(np.isnan(values).all(axis=(0, 1)), np.nan, 0.0)
        endless = np.isinf(values).any(axis=(0, 1))
        a, sd = np.where(endless, 0.0, filled.a), np.where(endless, np.inf, filled.sd)
        return filled._replace(values=values, a=a + unknown, sd=sd + unknown)
    rounding, scale = 4 * EPSILON * np.abs(ends).max(axis=0), binary_scale(ends - values[0, 0])
    influence = values - values[0, 0]
    influence /= scale
    for each in influence:
        each[:] = (
            -centre_within_strata(each, units) if replaced else jackknife_influence(each, units)
        )
    influence[..., np.abs(influence).max(axis=(0, 1)) * scale <= rounding] = 0
    a = np.mean([acceleration(each, units) for each in influence], axis=0)
    sd = np.mean([influence_sd(each, units, 1) for each in influence], axis=0) * scale
    return Jackknife(values, units, influence, scale, a, sd, replaced)


def _filled(deleted: FloatArray, units: Units) -> FloatArray:
    """Finite values, with each NaN at the mean of the others in its stratum."""
    finite, weights = made_finite(deleted), ~np.isnan(deleted) * units.copies[:, None]
    count, origin = units.strata.max() + 1, finite[0]
    totals = group_sums((finite - origin) * weights, units.strata, count)
    means = origin + safe_ratio(totals, group_sums(weights, units.strata, count))
    return np.where(np.isnan(deleted), means[units.strata], finite)

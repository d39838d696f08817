"""Influence values, and the acceleration and standard error that follow from them.

An influence value here is the change in the statistic per extra copy of a unit: U/n in the
notation of Efron and Narasimhan (2020). Arrays have a row per unit and a column per component.
"""

from typing import NamedTuple

import numpy as np

from .._base import FloatArray, IntArray
from .scaling import EPSILON, binary_scale, made_finite, ratio


class Units(NamedTuple):
    """The things that are drawn independently."""

    strata: IntArray  # each unit's stratum, numbered from 0
    copies: FloatArray  # how many observations it stands for: its expected count

    @classmethod
    def plain(cls, count: int) -> "Units":
        return cls(np.zeros(count, dtype=np.intp), np.ones(count))

    def stratum_sizes(self) -> FloatArray:
        """For each unit, the number of observations in its stratum."""
        return np.bincount(self.strata, self.copies)[self.strata]


def group_sums(values: FloatArray, groups: IntArray, count: int) -> FloatArray:
    """The sum of the rows in each of `count` groups. Rows labelled −1 are in none."""
    if count == 1 and values.shape[1] > 1:
        return np.asarray(values[groups == 0].sum(axis=0, keepdims=True))
    return np.stack([np.bincount(groups + 1, column, count + 1)[1:] for column in values.T], axis=1)


def centre_within_strata(values: FloatArray, units: Units) -> FloatArray:
    totals = group_sums(values * units.copies[:, None], units.strata, units.strata.max() + 1)
    return np.asarray(values - totals[units.strata] / units.stratum_sizes()[:, None])


def jackknife_influence(deleted: FloatArray, units: Units) -> FloatArray:
    """From the statistic without each unit: (3.11), with its sign put right."""
    return np.asarray(
        centre_within_strata(deleted, units) * (1 / units.stratum_sizes() - 1)[:, None]
    )


def acceleration_of_moments(second: FloatArray, third: FloatArray) -> FloatArray:
    """a, a sixth of the skewness: (3.12) and (A.6), and Efron (2014), (3.23)."""
    return ratio(third, 6 * second**1.5)


def acceleration(influence: FloatArray, units: Units) -> FloatArray:
    squares = influence * influence
    return acceleration_of_moments(units.copies @ squares, units.copies @ (squares * influence))


def small_sample_weights(units: Units, power: int) -> FloatArray:
    """Each unit's copies times (n/(n − 1))^power, with n the size of its stratum."""
    sizes = units.stratum_sizes()
    return np.asarray(units.copies * ratio(sizes, sizes - 1) ** power)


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
    if not np.isfinite(values).all():
        filled = jackknife_of(np.stack([_filled(each, units) for each in values]), units, replaced)
        unknown = np.where(np.isnan(values).all(axis=(0, 1)), np.nan, 0.0)
        endless = np.isinf(values).any(axis=(0, 1))
        a, sd = np.where(endless, 0.0, filled.a), np.where(endless, np.inf, filled.sd)
        return filled._replace(values=values, a=a + unknown, sd=sd + unknown)
    rounding = 4 * EPSILON * np.abs(values).max(axis=(0, 1))
    shifted = values - values[0, 0]
    scale = binary_scale(shifted.reshape(-1, values.shape[-1]))
    if replaced:
        influence = -np.stack([centre_within_strata(each / scale, units) for each in shifted])
    else:
        influence = np.stack([jackknife_influence(each / scale, units) for each in shifted])
    influence[..., np.abs(influence).max(axis=(0, 1)) * scale <= rounding] = 0
    a = np.mean([acceleration(each, units) for each in influence], axis=0)
    sd = np.mean([influence_sd(each, units, 1) for each in influence], axis=0) * scale
    return Jackknife(values, units, influence, scale, a, sd, replaced)


def _filled(deleted: FloatArray, units: Units) -> FloatArray:
    """Finite values, with each NaN at the mean of the others in its stratum."""
    finite, weights = made_finite(deleted), ~np.isnan(deleted) * units.copies[:, None]
    count, origin = units.strata.max() + 1, finite[0]
    totals = group_sums((finite - origin) * weights, units.strata, count)
    means = origin + ratio(totals, group_sums(weights, units.strata, count))
    return np.where(np.isnan(deleted), means[units.strata], finite)

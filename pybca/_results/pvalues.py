"""p-values, found by inverting intervals, and their adjustment for testing several components."""

from collections.abc import Hashable, Sequence

import numpy as np
import scipy

from .._base import BoolArray, Diagnostic, FloatArray, IntArray, flagged
from .._designs.batches import tally
from .._math.influence import Units, group_sums
from .._math.limits import sorted_quantiles
from .._math.scaling import spread
from .auto import AutoInterval
from .interval_methods import SMALLEST_TAIL, IntervalMethod, last_false, level_of

_SHORT_TAIL = 0.01  # the share of replicates that should have passed the null
_FEWEST_EXPECTED = 10
_BIAS_SHARE = 0.2
_MOST_UNITS, _MERGED = 2000, 500  # More units than the first are merged into the second number.
_CELLS_AT_ONCE = 2**22
_ENOUGH_DISTINCT = (100, 1000)  # half of the replicates, within these


def inverted(
    chosen: IntervalMethod, null: FloatArray, sides: Sequence[bool]
) -> tuple[FloatArray, FloatArray]:
    """Return the p-values from the upper limit, the lower or both.

    They come twice: as the replicates resolve them, and as the limits give them, which is smaller
    where the null lies beyond the replicates.
    """
    tails = np.array([p_value(chosen, null, upper) for upper in sides])
    resolved, extended = np.minimum(len(sides) * tails.min(axis=0), 1.0)
    return resolved, extended


def at_bound(
    ordered: FloatArray, estimate: FloatArray, null: FloatArray, sides: Sequence[bool]
) -> BoolArray:
    """Mark the components where no replicate passes the null, and it seems that none could.

    They stop short although their middle is wide enough to pass it, or they pile up on it, or
    the bias accounts for much of the estimate's distance from it.
    """
    levels = np.tile([0, 0.16, 0.5, 0.84, 1], (len(null), 1))
    least, low, middle, high, most = sorted_quantiles(ordered, levels, interpolate=True).T
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    found = np.zeros(len(null), dtype=bool)
    for upper in sides:
        sign, end, inner = (-1, most, high) if upper else (1, least, low)
        with np.errstate(all="ignore"):
            gap, distance = sign * (end - null), sign * (estimate - null)
            share = scipy.special.ndtr(-np.abs((middle - null) / (middle - inner)))
            biased = sign * (middle - estimate) > _BIAS_SHARE * distance
        stops_short = (share > _SHORT_TAIL) & (share * counts > _FEWEST_EXPECTED)
        found |= (gap == 0) | ((gap > 0) & (stops_short | biased))
    for j in np.flatnonzero(found):
        # Replicates with few values, as of a count or of four clusters, end where the data do.
        row = ordered[j, : counts[j]]
        others = row[row != null[j]]
        found[j] = len(np.unique(others)) > np.clip(len(others) / 2, *_ENOUGH_DISTINCT)
    return found


def null_diagnostics(
    bounded: BoolArray, beyond: BoolArray, names: Sequence[Hashable]
) -> list[Diagnostic]:
    return flagged(
        "null_at_bound",
        bounded,
        names,
        "The null seems to be at or beyond a bound of the statistic{}, as 0 is for R² or a "
        "variance: the replicates can't pass it. No interval can test such a null, so 'auto' gives "
        "NaN. Use pybca.permutation_test or pybca.bootstrap_test.",
    ) + flagged(
        "pvalue_is_bound",
        beyond & ~bounded,
        names,
        "The null lies beyond the replicates{}, so the p-value is only the smallest that they "
        "resolve, and a larger B gives a smaller one. If the statistic could never pass the null, "
        "as R² can't pass 0, the p-value means nothing.",
    )


def step_down(observed: FloatArray, draws: FloatArray) -> FloatArray:
    """Romano and Wolf's max-T p-values. Large statistics reject; `draws` has a row for each."""
    rising = np.argsort(observed)[: np.count_nonzero(~np.isnan(observed))]
    largest = np.maximum.accumulate(draws[rising], axis=0)
    p = (1 + (largest >= observed[rising, None]).sum(axis=1)) / (1 + draws.shape[1])
    adjusted = np.full(len(observed), np.nan)
    adjusted[rising[::-1]] = np.maximum.accumulate(p[::-1])
    return adjusted


def in_sds(errors: FloatArray) -> FloatArray:
    """Return each row over its sd; all 0 where that is 0 or not finite.

    A row's own values fill in for its missing ones, which would otherwise thin its tails.
    """
    sd = spread(errors.T)
    varies = np.isfinite(sd) & (sd > 0)
    standardised = np.where(varies[:, None], errors, 0.0) / np.where(varies, sd, 1.0)[:, None]
    for index in np.flatnonzero(np.isnan(standardised).any(axis=1)):
        row = standardised[index]
        missing = np.isnan(row)
        row[missing] = np.resize(row[~missing], missing.sum())
    return np.asarray(standardised)


def p_value(chosen: IntervalMethod, null: FloatArray, upper: bool) -> FloatArray:
    """Return the largest tail area whose limit doesn't exclude `null`, in both of those forms."""

    def excludes(tails: FloatArray) -> BoolArray:
        limits = chosen.limits(level_of(tails, upper))
        return np.asarray(limits < null[:, None] if upper else limits > null[:, None])

    p = last_false(excludes, len(null))
    # Rounding can blur a jump that falls on a round tail area, so let that area itself decide.
    even = p.round(13)
    at_jump = (even > 0) & (np.abs(even - p) < 4 * SMALLEST_TAIL + 5e-14 * p)
    p = np.where(at_jump, np.where(excludes(even[:, None])[:, 0], np.nextafter(even, 0), even), p)
    # "auto" has limits beyond the replicates, and the other methods stop at the last of them.
    beyond = p < (_SHORT_TAIL if isinstance(chosen, AutoInterval) else 1.5 * SMALLEST_TAIL)
    floor = chosen.smallest_tail(upper, len(null)) if beyond.any() else None
    both = np.array([p if floor is None else np.where(beyond, np.maximum(p, floor), p), p])
    middle, outer = chosen.limits(np.tile([0.5, 0.75 if upper else 0.25], (len(null), 1))).T
    # One limit alone may be unknown, which matters only for a null on that side.
    unknown = np.isnan(middle) | (np.isnan(outer) & (null > middle if upper else null < middle))
    return np.where(unknown, np.nan, np.where(both >= 1 - SMALLEST_TAIL, 1.0, both))


def adjust_pvalues(p: FloatArray, how: str) -> FloatArray:
    """Adjust p-values by Holm's method, or by Benjamini and Hochberg's. A NaN is no test."""
    # statsmodels' multipletests runs the garbage collector, which can take seconds.
    count, adjusted = np.count_nonzero(~np.isnan(p)), np.full(len(p), np.nan)
    order, ranks = np.argsort(p)[:count], np.arange(1, count + 1)
    if how == "holm":
        adjusted[order] = np.maximum.accumulate(p[order] * ranks[::-1])
    else:
        adjusted[order[::-1]] = np.minimum.accumulate((p[order] * (count / ranks))[::-1])
    return np.asarray(np.minimum(adjusted, 1))


def linear_resamples(
    blocks: Sequence[tuple[FloatArray, Units, IntArray]],
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Resample influence values, and return each resample's sum and that sum's estimated variance.

    For a mean these are exactly the parts of a bootstrap t statistic. `blocks` are independent, and
    each has its influence values, its units and the components that they move. Both results have
    the `shape` (components, resamples).
    """
    sums, variances = np.zeros(shape), np.zeros(shape)
    for influence, units, columns in blocks:
        if len(influence) > _MOST_UNITS and (units.frequencies == 1).all():
            # So many units have a t statistic that is as near to normal as that of fewer sums.
            groups = rng.permutation(len(influence)) % _MERGED
            influence, units = group_sums(influence, groups, _MERGED), Units.plain(_MERGED)
        order = np.argsort(units.strata, kind="stable")
        for rows in np.split(order, np.bincount(units.strata).cumsum()[:-1]):
            n, values = int(units.frequencies[rows].sum()), influence[rows]
            step = max(_CELLS_AT_ONCE // len(rows), 1)
            for start in range(0, shape[1] if n > 1 else 0, step):
                some = slice(start, start + step)
                size = len(range(shape[1])[some])
                counts = _counts(units.frequencies[rows], size, rng).T
                total = values.T @ counts
                sums[columns, some] += total
                variances[columns, some] += (n * (np.square(values.T) @ counts) - total**2) / (
                    n - 1
                )
    return sums, np.maximum(variances, 0)


def _counts(frequencies: FloatArray, size: int, rng: np.random.Generator) -> FloatArray:
    """Return the counts of `size` resamples. Drawing the units themselves is the faster way."""
    n, total = len(frequencies), int(frequencies.sum())
    if total == n:
        return np.asarray(tally(rng.integers(0, n, (size, n)), n), dtype=float)
    return rng.multinomial(total, frequencies / total, size).astype(float)

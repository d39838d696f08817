"""Whether replicates from elsewhere vary with their counts, and agree with their jackknife."""

import numpy as np
import pandas as pd

from .._base import BoolArray, Diagnostic, FloatArray, InputError, IntArray, keyword, listed, show
from .._designs.design import Ensemble
from .._math.influence import centre_within_strata
from .._math.scaling import column_dot, safe_ratio, spread, whitened
from .record import Record


def out_of_step(record: Record, needs_slopes: bool = False) -> Diagnostic | None:
    """Return the diagnostic for replicates that don't belong to their rows of Y or bb.

    Each replicate's rank is predicted from its row, by a linear fit to the other replicates. Rows
    are out of step if that fails for one stretch but works for the rest, or fails for all. With
    `needs_slopes`, for an analysis that rests wholly on that fit, less evidence of failure will do.
    """
    count, name = len(record), "Y" if record.sufficient is None else "bb"
    varying = np.flatnonzero((record.values != record.values[0]).any(axis=0))
    if count < 100 or not len(varying) or (record.counts is None and record.sufficient is None):
        return None
    chosen = varying[:: -(-len(varying) // 8)]  # Eight components are enough.
    ranks = pd.DataFrame(record.values[:, chosen]).rank(na_option="bottom").to_numpy()
    if not np.ptp(ranks, axis=0).all():
        return None
    ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)
    if record.sufficient is None:
        centred, frequencies = record.centred_counts(), record.design.units.frequencies[:, None]
        covariances, lengths, _ = centred.moments(ranks, frequencies[:, 0])
        slopes, fitted = (
            covariances / np.sqrt(frequencies),
            centred.project(covariances / frequencies),
        )
    else:
        white = whitened(record.sufficient)
        slopes, lengths = white.T @ ranks / count, np.square(white).sum(axis=1)
        fitted = white @ slopes
    predicted = fitted - lengths[:, None] * ranks / count
    explained = (predicted * ranks).mean(axis=0)  # This is R², less what chance adds to it.
    noise = (np.sqrt(2 * len(slopes)) + 2) / count
    # Smooth statistics have an R² near 1, and quantiles or selected estimates one of about 0.6.
    can_tell = noise < 0.025 or (needs_slopes and explained.max() + 4 * noise < 0.4)
    if explained.max() > 3 * noise or np.abs(slopes).max(initial=0) > 5 / np.sqrt(count):
        best = explained.argmax()
        rows = _unexplained_stretch(ranks[:, best], predicted[:, best])
        if rows is None:
            return None
        sign = (
            f"those of about rows {rows[0]} to {rows[1]} show no relation to theirs, as others do"
        )
    elif can_tell and _should_have_slope(record, chosen):
        sign = "the replicates show no relation to theirs"
        sign += ", or too little for so small a B" * bool(noise >= 0.025)
    else:
        return None
    text = (
        f"Each row of {name} must hold the {'counts' if name == 'Y' else 'sufficient statistics'} "
        f"of its own replicate, but {sign}. Sort, filter and join tt and {name} together, or give "
        f"them one pandas index. The percentile, basic and BC limits need no {name}."
    )
    return Diagnostic("unrelated_replicates", text)


def _should_have_slope(record: Record, components: IntArray) -> bool:
    """Return whether the replicates are unlike those of a statistic that is flat at the data.

    Those of a squared mean near 0, say, have no linear relation to their counts even when they are
    in step. But they lie to one side of the estimate, or have long tails and come in no order.
    """
    table = pd.DataFrame(record.values[:, components]).replace([np.inf, -np.inf], np.nan)
    with np.errstate(all="ignore"):
        bias = 0 if record.estimate is None else table.mean() - record.estimate[components]
        is_sorted = table.rank().corrwith(table.index.to_series()).abs() > 0.9
        return bool(((np.abs(bias) < table.std() / 2) & (is_sorted | (table.kurt() < 3))).any())


def _unexplained_stretch(ranks: FloatArray, predicted: FloatArray) -> tuple[int, int] | None:
    """Return the ends of a stretch of rows in which two standardised series lose their relation."""
    count = len(ranks)
    with np.errstate(all="ignore"):
        predicted = (predicted - predicted.mean()) / predicted.std()
        terms = np.column_stack([ranks * predicted, ranks, ranks**2, predicted, predicted**2])
        sums = np.vstack([np.zeros(5), np.cumsum(terms - terms.mean(axis=0), axis=0)])
        edges = np.linspace(0, count, 41).astype(int)
        start, stop = (edges[each] for each in np.triu_indices(41, 1))
        start, stop = start[stop - start < count], stop[stop - start < count]
        size = (stop - start)[:, None]
        excess = (sums[stop] - sums[start]) / size
        z = np.nan_to_num(excess / terms.std(axis=0) / np.sqrt(1 / size - 1 / count))
    # Rows that are in step but sorted also differ by stretch, and then so do the series themselves.
    is_lost = (z[:, 0] < -6) & (excess[:, 0] < -0.4 * terms[:, 0].mean()) & (size[:, 0] >= 20)
    is_lost &= (np.abs(z[:, 1:]) < 4).all(axis=1)
    if not is_lost.any():
        return None
    worst = np.where(is_lost, z[:, 0], 0).argmin()
    return int(start[worst]), int(stop[worst]) - 1


def refuse_out_of_step(record: Record, *, needs_slopes: bool = False) -> None:
    """Refuse imported replicates that don't belong to their rows of Y or bb.

    Importing checks that too, but R's functions only warn, and parts may be too small to tell.
    """
    is_imported = not record.runs and not isinstance(record.design, Ensemble)
    if is_imported and (fault := out_of_step(record, needs_slopes)) is not None:
        raise InputError(fault)


def _correlations(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the correlation of each pair of centred columns, or 0 if one is constant."""
    lengths = np.sqrt(column_dot(first, first) * column_dot(second, second))
    return safe_ratio(column_dot(first, second), lengths)


def grows_with_size(record: Record) -> BoolArray:
    """Mark the components that vary with the size of a Poisson resample, as a total does."""
    if record.design.has_fixed_totals or record.counts is None:
        return np.zeros(len(record.names), dtype=bool)
    centred, sizes = record.moments.centred, record.counts.matrix().sum(axis=1, keepdims=True)
    found = _correlations(centred, np.broadcast_to(sizes - sizes.mean(), centred.shape))
    # Below 0.2, the size explains under 4% of the variance. The other term allows for chance.
    return np.asarray(np.abs(found) > 0.2 + 3 / np.sqrt(len(record)))


def refuse_jackknife_of_totals(record: Record, hint: str) -> None:
    """Refuse a jackknife, which holds the number of rows fixed, where the replicates don't."""
    if (grows := grows_with_size(record)).any():
        names = [record.names[j] for j in np.flatnonzero(grows)]
        raise InputError(
            f"The replicates of {listed(names)} vary with the size of the Poisson resample, as a "
            "total's do, and a jackknife has no such variation. "
            f"{hint}, and the counts give the acceleration.",
            option="jackknife",
        )


def check_jackknife(record: Record) -> None:
    """Refuse a jackknife that doesn't hold the statistic without each unit of these replicates."""
    jackknife, estimate, summary = record.jackknife, record.estimate, record.column_summary
    assert jackknife is not None and estimate is not None
    refuse_jackknife_of_totals(record, f"Leave {keyword('jackknife')} out")
    values, units = jackknife.values()[0], jackknife.units
    with np.errstate(all="ignore"):
        # Leaving out one of n units moves a statistic by about sd/√n, and a total by 1/n of itself.
        # Pseudo-values and influence values are n times as far apart.
        leeway = 2 * summary.sd + 3 * np.abs(estimate) / units.frequencies.sum()
        is_wrong = np.abs(np.median(values, axis=0) - estimate) > leeway
        is_wrong |= spread(centre_within_strata(values, units)) > 2 * summary.sd
    for j in np.flatnonzero(is_wrong & ~summary.is_constant):
        raise InputError(
            "jackknife must hold the statistic without each row or cluster, which stays near t0 = "
            f"{estimate[j]:.4g} for {show(record.names[j])}, but it runs from "
            f"{values[:, j].min():.4g} to {values[:, j].max():.4g}. Pass the values themselves, "
            "not pseudo-values or influence values, with the components in the order of tt's.",
            option="jackknife",
        )
    if record.counts is None or len(record) < 100:
        return
    # Where the jackknife finds the whole standard error, it must predict the replicates too.
    ratios = safe_ratio(jackknife.a_and_sd[1], summary.sd)
    is_linear = (ratios > 0.8) & (ratios < 1.25)
    linear = record.centred_counts().project(jackknife.influence(summary.scale)[0])
    if is_linear.any() and (_correlations(linear, record.moments.centred)[is_linear] < 0.3).all():
        raise InputError(
            "Row j of jackknife must leave out the unit that column j of Y counts, but together "
            "they don't predict the replicates. Give them one order or the same labels, or leave "
            "one of them out.",
            option="jackknife",
        )

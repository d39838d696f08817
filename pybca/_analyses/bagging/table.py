"""`bagsd`'s table by the delta method, and the warnings that it can give cause for."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base import BoolArray, Diagnostic, FloatArray, InputError, about, flagged
from ..._designs.design import Ensemble
from ..._math.monte_carlo import jackknife_error
from ..._math.scaling import column_dot
from ..._replicates.record import Record
from ..._results.diagnostics import few_clusters, replicate_diagnostics
from .delta_method import DeltaMethod, DeltaVariance, sd_and_cv

_HANDFUL = 0.01
_TOLERATED_BIAS_ERROR = 0.1  # in sds


@dataclass(frozen=True, eq=False, kw_only=True)
class BaggedColumns:
    """The columns of `bagsd`'s table, each with an entry for each component."""

    estimate: FloatArray
    sdboot: FloatArray
    smoothed: FloatArray
    sd: FloatArray
    cv: FloatArray
    sd_raw: FloatArray
    sd_corrected: FloatArray
    in_noise: BoolArray  # whether the variance can't be told from 0
    a: FloatArray
    bias: FloatArray
    sd_empirical: FloatArray | None = None
    ess: FloatArray | None = None
    df: FloatArray | None = None  # of Student's t, if the interval uses it

    def take(self, components: list[int]) -> "BaggedColumns":
        held = {name: each[components] for name, each in vars(self).items() if each is not None}
        return BaggedColumns(**held)


def check_exceeds_sufficient(option: str, count: int, width: int) -> None:
    if count < width + 2:
        raise InputError(
            f"bagsd needs more replicates than the {width} sufficient statistics, but {option} is "
            f"{count}. Use at least {option} = {about(10 * width)}.",
            option=option,
        )


def bagged_columns(record: Record, variance: DeltaVariance) -> BaggedColumns:
    """Return the table from a variance that was freed of Monte Carlo bias, and may be negative."""
    mean, scale, _ = record.moments
    sd, cv = sd_and_cv(variance.best, variance.shifts)
    sdboot = record.column_summary.sd

    def rescaled(each: FloatArray) -> FloatArray:
        # The centred values don't show that a replicate is infinite, or that all are NaN.
        return np.where(np.isfinite(sdboot), scale * each, sdboot)

    bootstrap = np.square(sdboot / scale)
    # A bias is known if its Monte Carlo error is small, either beside sd or beside itself.
    tolerated = np.maximum(_TOLERATED_BIAS_ERROR * sd, np.abs(variance.bias) / 4)
    has_bias = np.isfinite(sdboot) & (variance.bias_error <= tolerated)
    return BaggedColumns(
        estimate=np.full(len(mean), np.nan) if record.estimate is None else record.estimate,
        smoothed=mean,
        sd=rescaled(sd),
        cv=cv,
        sd_raw=rescaled(np.sqrt(variance.raw)),
        sd_corrected=rescaled(
            np.sqrt(np.where(variance.corrected < 0, np.nan, variance.corrected))
        ),
        sdboot=sdboot,
        # By Corollary 1, whatever exceeds the bootstrap variance is noise too.
        in_noise=np.minimum(variance.best, bootstrap) < 2 * jackknife_error(variance.shifts),
        a=variance.a,
        bias=np.where(has_bias, scale * variance.bias, np.nan),
    )


def delta_columns(record: Record) -> BaggedColumns:
    delta = DeltaMethod(record)
    if record.sufficient is not None:
        check_exceeds_sufficient("B", len(record), delta.white.shape[1])
    return bagged_columns(record, delta.variance(record.moments.centred))


def held_to_bound(record: Record, found: BaggedColumns) -> BaggedColumns:
    """Return the table with a noisy sd cut to sdboot, which bounds it (Efron's Corollary 1)."""
    design, bound = record.design, found.sdboot
    if record.counts is not None:
        # A forest that draws some rows more often than others can exceed it, by this much.
        bound = bound * np.sqrt(max((design.expected / design.units.frequencies).max(), 1))
    noisy = found.in_noise | np.isnan(found.sd_corrected)
    return replace(found, sd=np.where(noisy, np.minimum(found.sd, bound), found.sd))


def _carried_by_a_handful(centred: FloatArray) -> BoolArray:
    """Return whether the largest 1% of the replicates hold over half of the variance."""
    squares = np.square(centred)
    totals, few = squares.sum(axis=0), max(int(_HANDFUL * len(centred)), 1)
    # Only a high kurtosis allows it, which spares sorting the other columns.
    carried = np.asarray(column_dot(squares, squares) * few > (totals / 2) ** 2)
    largest = np.partition(squares[:, carried], -few, axis=0)[-few:]
    carried[carried] = largest.sum(axis=0) > totals[carried] / 2
    return carried


def bagging_diagnostics(record: Record, found: BaggedColumns) -> list[Diagnostic]:
    # A selected coefficient or indicator sits at the edge of its replicates as a matter of course.
    diagnostics = replicate_diagnostics(record)
    diagnostics += few_clusters(record)
    heavy = _carried_by_a_handful(record.moments.centred)
    # A forest's percentile interval is the spread of single trees.
    is_ensemble = isinstance(record.design, Ensemble)
    remedy = "Grow more members" if is_ensemble else "Prefer interval(method='percentile')"
    diagnostics += flagged(
        "heavy_tails",
        heavy,
        record.names,
        "A handful of replicates carry most of the variance{}, so sdboot, the smoothed estimate "
        f"and its sd are unstable. {remedy}, and look at the histogram.",
    )
    diagnostics += flagged(
        "infinite_sd",
        np.isinf(found.sdboot),
        record.names,
        "Some replicates are infinite{}, so their mean and its sd are too. Smooth a bounded "
        "function of the statistic, or use interval(method='percentile').",
    )
    noisy = ((found.in_noise & ~heavy) | np.isnan(found.sd_corrected)) & np.isfinite(found.sd)
    if noisy.any():
        width = record.design.n_units if record.sufficient is None else record.sufficient.shape[1]
        # For a cv of 0.1. In the noise cv understates itself, and B must also grow with n.
        needed = len(record) * (max(found.cv[noisy].max(), 0.25) / 0.1) ** 2
        needed = max(needed, min(width, 30 * np.sqrt(width)))
        diagnostics += flagged(
            "variance_in_noise",
            noisy,
            record.names,
            f"B = {len(record)} is too small to tell the smoothed variance from Monte Carlo "
            "noise{}. sd is rough, and is kept between 0 and its bound from sdboot; sd_corrected "
            f"is NaN where negative. It needs about B = {about(needed)}.",
        )
    return diagnostics

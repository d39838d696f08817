"""Nonparametric BCa limits, with the acceleration from the replicates and their counts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    NanPolicy,
    OnError,
    Ties,
    proportion,
    with_shared,
)
from ..._data.options import Options
from ..._designs.design import Design
from ..._math.counts import covariance_acceleration
from ..._math.influence import acceleration, influence_sd
from ..._math.local_regression import LocalRegression, nearest, resample_distances
from ..._random.streams import Seed
from ..._results.nonparametric import NonparametricResult
from ..doubts import unrelated_diagnostics
from ..reweighting import with_reweighting
from ..signs import few_cluster_diagnostics
from ..sources import Source, with_estimate
from .analysis import ALPHA, Analysis, Settings

_ROOM_FOR_REGRESSION = 1.25


@with_shared
def bcajack2(
    x: Any = None,
    B: Any = None,
    func: Any = None,
    *,
    m: int | None = None,
    mr: int | None = None,
    pct: float = 0.333,
    K: int = 2,
    J: int = 12,
    alpha: Any = ALPHA,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    ties: Ties | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | Literal["auto"] | None = None,
    freq_weights: Any = None,
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> NonparametricResult:
    """BCa confidence intervals with no jackknife, also from replicates computed elsewhere.

    It is `bcajack`, but the acceleration a comes from how the replicates vary with their counts:
    how often each resample holds each row.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, independent samples or Replicates, optional
        The data, as in `bcajack`, or finished replicates.
    B : int, Replicates or dict, optional
        The number of replicates, or finished ones. A dict holds the counts ``Y``, the replicates
        ``tt`` and the estimate ``t0``. Finished replicates need neither ``x`` nor ``func``.
    m : int, optional
        Resample m random groups of rows.
    mr : int, optional
        Accepted, as in R, and unused.
    pct : float
        The share of the resamples, those nearest the data, from which a is estimated.

    Returns
    -------
    NonparametricResult
        As from `bcajack`. Its ``accel`` says how a was found.

    Notes
    -----
    Each row's influence is the slope of the replicates on its count, among the nearest resamples
    (Efron and Narasimhan 2020, appendix A.2). Where those are too few, covariances serve.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> Y = np.random.default_rng(1).multinomial(50, np.full(50, 1 / 50), size=2000)
    >>> result = pybca.bcajack2(B={"Y": Y, "tt": Y @ x / 50, "t0": x.mean()})
    >>> np.round(result.interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    settings = Settings.of(alpha, K, J, ties)
    share = proportion("pct", pct, allow_one=True)
    source = Source(x, B, func, options, rng, _check_design, m=m)
    settings.check_count(source.count)
    record = with_estimate(source.record(dealt=True), "bcajack2")
    analysis = Analysis(record, settings, source.stream)
    if record.counts is None:
        return without_acceleration(analysis)
    result = from_counts(analysis, share, source.notes)
    return with_reweighting(result, source.problem) if source.given is None else result


def _check_design(design: Design) -> None:
    design.require(design.is_multinomial or design.is_unknown, "bcajack2")


def without_acceleration(analysis: Analysis) -> NonparametricResult:
    """For replicates that came with neither counts nor sufficient statistics."""
    if analysis.record.design.is_unaccelerated:
        parts = analysis.parts_without_jackknife(0.0)
        return analysis.result(NonparametricResult, parts, [], accel="none")
    parts = analysis.parts_without_jackknife()
    diagnostic = Diagnostic(
        "no_acceleration",
        "The replicates have neither counts nor sufficient statistics, so a is unknown and the BCa "
        "limits are NaN. interval(method='bc'), 'percentile' and 'basic' work. For BCa limits, "
        "pass the data too: bcajack(x, replicates, func).",
    )
    return analysis.result(NonparametricResult, parts, [diagnostic], accel="none")


def from_counts(analysis: Analysis, share: float, notes: list[str]) -> NonparametricResult:
    influences = _regression_influences(analysis, share)
    units = analysis.record.design.units
    if influences is None:
        a, sdjack = _by_covariances(analysis, analysis.centred)
        notes = [
            *notes,
            f"Too few resamples lie near the data to regress on {len(units.copies)} counts, so a "
            "and sdjack come from covariances.",
        ]
    else:
        a = np.array([acceleration(each, units) for each in influences])
        sdjack = np.array([influence_sd(each, units, 2) for each in influences])
        # The regression would take a gap for a value, which covariances don't.
        gaps = np.isnan(analysis.record.values).any(axis=0)
        if gaps.any():
            centred = analysis.centred[:, gaps]
            a[:, gaps], sdjack[:, gaps] = _by_covariances(analysis, centred)
            moments = analysis.record.centred_counts().moments(centred, units.copies)
            influences[0][:, gaps] = moments.covariances / units.copies[:, None]
    parts = replace(
        analysis.limit_parts(a),
        jsd_a=analysis.folds.error(a[1:]),
        sdjack=analysis.rescaled(sdjack[0]),
        jsd_sdjack=analysis.rescaled(analysis.folds.error(sdjack[1:])),
        influence=None if influences is None else influences[0].T[:, None],
    )
    accel = "covariance" if influences is None else "regression"
    diagnostics = [] if analysis.record.runs else unrelated_diagnostics(analysis.record)
    diagnostics += few_cluster_diagnostics(analysis.record)
    return analysis.result(
        NonparametricResult, parts, diagnostics, accel=accel, _share=share, notes=tuple(notes)
    )


def _regression_influences(analysis: Analysis, share: float) -> list[FloatArray] | None:
    """The influence values on each subset, or None if any would keep too few resamples."""
    record = analysis.record
    assert record.counts is not None
    # R's regression is valid, if unstable, as soon as it has as many resamples as counts.
    needed = record.design.n_units * (1 if analysis.as_r else _ROOM_FOR_REGRESSION)
    if len(record) < needed:
        return None
    counts, units = record.counts.matrix(), record.design.units
    distances = resample_distances(counts, units.copies)
    near = [nearest(distances, subset, share) for subset in analysis.subsets()]
    if min(marked.sum() for marked in near) < needed:
        return None
    regression = LocalRegression(counts, analysis.centred, units, near[0])
    return [regression.influence(marked) for marked in near]


def _by_covariances(analysis: Analysis, centred: FloatArray) -> tuple[FloatArray, FloatArray]:
    record = analysis.record
    if len(record) < 3:
        raise InputError(f"bcajack2 needs B of at least 3, but it is {len(record)}.")
    included = np.column_stack([np.ones(len(record)), analysis.included().T])
    counts, units = record.centred_counts(), record.design.units
    pairs = [covariance_acceleration(counts, each, included, units) for each in centred.T]
    a, sdjack = np.array(pairs).transpose(1, 2, 0)
    return a, sdjack

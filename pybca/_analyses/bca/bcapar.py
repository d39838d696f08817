"""Parametric BCa limits, from replicates and their sufficient statistics."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base import (
    FloatArray,
    InputError,
    OnError,
    proportion,
    real_array,
    refuse_options,
    show,
    with_shared_and,
)
from ..._math.parametric import ParametricFit, parametric_statistics
from ..._math.scaling import independent_columns
from ..._random.streams import Seed
from ..._results.bca import BcaResult
from ..._results.parametric import ParametricResult
from ..._results.parts import ParametricParts
from ..._results.rules import about, flagged
from ..._results.transforms import Change, reanalysed
from ..changed import changed
from ..doubts import unrelated_diagnostics
from ..sources import (
    analysis_stream,
    given_record,
    record_from,
    refuse_without_sufficient,
    with_estimate,
)
from .abcpar import abc_result, column_names
from .analysis import ALPHA, Analysis, Settings
from .bcajack2 import without_acceleration

_ABC_STEP = 0.001
_KEPT = ("_truncations", "_share", "_with_density", "_as_version_one")  # by a transformed result
PARAMETRIC_HELP = """\
t0 : float, array or Replicates
    The estimate. Or `Replicates` with sufficient statistics, which hold all three.
tt : array
    The replicates of the estimate, drawn from the fitted model.
bb : array
    The sufficient statistics of each replicate's data, a row each.
func : callable, optional
    The statistic as a function of one row of ``bb``, which adds `abcpar`'s limits.
B : Replicates or dict, optional
    Another place for finished replicates. A dict holds ``t0``, ``tt`` and ``bb``.
rng : int, numpy.random.Generator or RSeed, optional
    The seed of the splits that estimate the Monte Carlo errors.
"""


@with_shared_and(PARAMETRIC_HELP)
def bcapar(
    t0: Any = None,
    tt: Any = None,
    bb: Any = None,
    alpha: Any = ALPHA,
    J: int = 10,
    K: int = 6,
    trun: Any = 0.001,
    pct: float = 0.333,
    cd: int = 0,
    func: Callable[..., Any] | None = None,
    *,
    B: Any = None,
    rng: Seed = None,
    ties: str | None = None,
    on_error: OnError = "raise",
) -> BcaResult:
    """BCa confidence intervals from a parametric bootstrap in an exponential family.

    Parameters
    ----------
    trun : float or sequence of float
        The share clipped from each tail before the acceleration a is computed. Several values
        give ``amat``, a table of a at each.
    pct : float
        The share of the resamples, those nearest the data, from which a is estimated.
    cd : int
        If true, ``w`` holds each replicate's weight in the confidence density.

    Returns
    -------
    BcaResult
        A `ParametricResult`, with R's tables ``lims``, ``stats`` and ``ustats``. Replicates
        without ``bb`` give a `NonparametricResult` whose a is unknown.

    Notes
    -----
    The acceleration a is a sixth of the skewness of ``bb`` along the statistic's gradient, which
    a local regression estimates (Efron and Narasimhan 2020, A.1).

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=100_000) / 10
    >>> np.round(pybca.bcapar(1.0, tt, tt).interval(), 1).tolist()
    [0.6, 2.1]
    """
    settings = Settings.of(alpha, K, J, ties)
    share, truncations = proportion("pct", pct, allow_one=True), _truncations(trun)
    record = given_record(t0, B, on_error)
    if record is not None:
        refuse_options("beside Replicates, which hold their own.", tt=tt, bb=bb)
    elif bb is None:
        raise InputError(
            "bcapar needs t0, tt and the sufficient statistics bb, or Replicates. To draw them, "
            "call pybca.replicate(x, B, func, family=...)."
        )
    else:
        record = record_from(t0, tt, bb=bb, on_error=on_error)
    if record.sufficient is None and not record.design.is_unknown:
        refuse_without_sufficient("bcapar", record.design)
    stream = analysis_stream(with_estimate(record, "bcapar"), rng)
    if record.sufficient is None:
        return without_acceleration(Analysis(record, settings, stream))
    sufficient = independent_columns(record.sufficient)
    _check_room(len(record), sufficient.shape[1], share, settings)
    abc, diagnostics = None, []
    if func is not None:
        abc = abc_result(func, record.sufficient, _ABC_STEP, settings.levels, column_names(bb))
        if len(abc.names) != len(record.names):
            raise InputError(f"func has {len(abc.names)} components, but tt {len(record.names)}.")
        diagnostics = list(abc.warnings)
    analysis = Analysis(record, settings, stream)
    parts = _parts(analysis, sufficient, truncations, share)
    diagnostics += unrelated_diagnostics(record)
    if abc is not None:
        diagnostics += flagged(
            "func_differs",
            np.abs(abc._parts.estimate - parts.estimate) > parts.sdboot,
            record.names,
            "func at the mean of bb is far from t0{}, so the abc limits are of something else. "
            "Check that func gives the statistic from a row of bb.",
        )
    fields = {"_truncations": truncations, "_share": share, "_with_density": bool(cd)}
    return analysis.result(ParametricResult, parts, diagnostics, _abc=abc, **fields)


@reanalysed.register
def _again(result: ParametricResult, change: Change) -> ParametricResult:
    """The ABC limits are left out, as they come from func."""
    analysis = Analysis.like(result, changed(result._record, change)[0])
    assert result._share is not None and result._record.sufficient is not None
    sufficient = independent_columns(result._record.sufficient)
    parts = _parts(analysis, sufficient, result._truncations, result._share)
    kept = {name: getattr(result, name) for name in _KEPT}
    diagnostics = unrelated_diagnostics(analysis.record)
    return analysis.result(ParametricResult, parts, diagnostics, _abc=None, **kept)


def _truncations(trun: Any) -> FloatArray:
    values = real_array("trun", trun).ravel()
    if not len(values) or not ((values >= 0) & (values < 0.5)).all():
        raise InputError(
            f"trun must be at least 0 and below 0.5, but is {show(trun)}.", option="trun"
        )
    return values


def _check_room(count: int, width: int, share: float, settings: Settings) -> None:
    fraction = share * (1 - 1 / settings.folds if settings.rounds else 1)
    needed = (width + 2) / fraction + settings.folds
    if count < needed:
        raise InputError(
            f"bb has {width} sufficient statistics, too many for the {int(count * fraction)} rows "
            f"that pct = {share} keeps of {count} replicates. It needs at least B = "
            f"{about(needed)}, and several times that for a stable a."
        )


def _parts(
    analysis: Analysis, sufficient: FloatArray, truncations: FloatArray, share: float
) -> ParametricParts:
    fits = [
        parametric_statistics(analysis.centred[rows], sufficient[rows], truncations, share)
        for rows in analysis.subsets()
    ]
    stacked = ParametricFit(*map(np.array, zip(*fits, strict=True)))
    errors = ParametricFit(*(analysis.folds.error(each[1:]) for each in stacked))
    fit = fits[0]
    return ParametricParts(
        **vars(replace(analysis.limit_parts(stacked.a[:, 0]), jsd_a=errors.a[0])),
        amat_a=fit.a.T,
        amat_az=fit.az.T,
        amat_sdd=analysis.rescaled(fit.sdd).T,
        A=fit.A,
        sdu=analysis.rescaled(fit.sdu),
        jsd_az=errors.az[0],
        jsd_sdd=analysis.rescaled(errors.sdd[0]),
        jsd_A=errors.A,
        jsd_sdu=analysis.rescaled(errors.sdu),
        jsd_mean=analysis.rescaled(errors.mean),
    )

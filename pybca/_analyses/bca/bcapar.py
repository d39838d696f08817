"""`bcapar`: parametric BCa limits, from replicates and their sufficient statistics.

The acceleration is that of Efron and Narasimhan (2020), section A.1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base import (
    Diagnostic,
    FloatArray,
    InputError,
    OnError,
    Ties,
    about,
    flagged,
    proportion,
    real_array,
    refuse_options,
    reports_warnings,
    show,
    with_shared_and,
)
from ..._data.options import Options
from ..._designs.design import Unknown
from ..._math.limits import confidence_weights
from ..._math.monte_carlo import Folds
from ..._math.scaling import independent_columns
from ..._math.sufficient import NEAR_SHARE, TRUNCATION, ParametricFit, parametric_statistics
from ..._random.streams import Seed, Stream
from ..._replicates.imports import imported_record
from ..._replicates.record import Record
from ..._results.diagnostics import unrelated_diagnostics
from ..._results.interval_methods import IntervalMethod
from ..._results.intervals import MethodName
from ..._results.result import ALPHA
from ..._results.transforms import Transformation
from ..._run.resolving import (
    analysis_stream,
    finished_replicates,
    refuse_without_sufficient,
    with_estimate,
)
from .abcpar import AbcResult, abc_result, column_names
from .nonparametric import NonparametricResult
from .result import CONF_LEVEL, VERSION_ONE_HELP, BcaResult, BcaSettings, Fields, alpha_of

_ABC_STEP = 0.001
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


@reports_warnings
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
    settings = BcaSettings.of(alpha, K, J, ties)
    share, truncations = proportion("pct", pct, allow_one=True), _truncations(trun)
    record = finished_replicates(t0, B, Options(on_error=on_error), as_in_r=True)
    if record is not None:
        refuse_options("beside Replicates, which hold their own.", tt=tt, bb=bb)
    elif bb is None:
        raise InputError(
            "bcapar needs t0, tt and the sufficient statistics bb, or Replicates. To draw them, "
            "call pybca.replicate(x, B, func, family=...)."
        )
    else:
        record = imported_record(t0, tt, bb=bb, on_error=on_error, as_in_r=True)
    if record.sufficient is None and not isinstance(record.design, Unknown):
        refuse_without_sufficient("bcapar", record.design)
    stream = analysis_stream(with_estimate(record, "bcapar"), rng)
    if record.sufficient is None:
        fields = settings.fields(record, stream)
        return NonparametricResult._without_acceleration(record, **fields)._diagnosed()
    result = ParametricResult._from_sufficient(record, settings, stream, share, truncations)
    if func is not None:
        abc = abc_result(func, record.sufficient, _ABC_STEP, settings.levels, column_names(bb))
        if len(abc.names) != len(record.names):
            raise InputError(f"func has {len(abc.names)} components, but tt {len(record.names)}.")
        differs = flagged(
            "func_differs",
            np.abs(abc._estimate - result._estimate) > result._sdboot,
            record.names,
            "func at the mean of bb is far from t0{}, so the abc limits are of something else. "
            "Check that func gives the statistic from a row of bb.",
        )
        result = replace(result, _abc=abc, warnings=(*abc.warnings, *differs))
    return replace(result, _with_density=bool(cd))._diagnosed()


@with_shared_and(PARAMETRIC_HELP, VERSION_ONE_HELP)
def bca_par(
    t0: Any = None,
    tt: Any = None,
    bb: Any = None,
    conf_level: Any = CONF_LEVEL,
    n_jack: int = 6,
    jack_groups: int = 10,
    truncation: Any = 0.001,
    kl_fraction: float = 0.333,
    conf_density: bool = False,
    func: Callable[..., Any] | None = None,
    *,
    B: Any = None,
    rng: Seed = None,
    ties: Ties | None = None,
    on_error: OnError = "raise",
) -> BcaResult:
    """`bcapar` under bcaboot 1.0's names.

    Parameters
    ----------
    truncation : float or sequence of float
        trun: the share clipped from each tail before a is computed. Several give ``accel_matrix``.
    conf_density : bool
        cd: whether the result's ``conf_density`` holds the weights of the confidence density.

    Returns
    -------
    BcaResult
        With bcaboot 1.0's ``limits``, ``method`` and ``abc``. Its ``stats`` has the columns of
        `bcapar`'s, and then ``sdboot`` and ``sdjack``, which is NaN.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.bca_par(1.0, tt, tt, conf_level=0.9).tidy()["method"].tolist()
    ['bca', 'standard']
    """
    in_order = (alpha_of(conf_level), jack_groups, n_jack, truncation, kl_fraction, conf_density)
    result = bcapar(t0, tt, bb, *in_order, func, B=B, rng=rng, ties=ties, on_error=on_error)
    return replace(result, _as_version_one=True) if isinstance(result, ParametricResult) else result


def _truncations(trun: Any) -> FloatArray:
    values = real_array("trun", trun).ravel()
    if not len(values) or not ((values >= 0) & (values < 0.5)).all():
        raise InputError(
            f"trun must be at least 0 and below 0.5, but is {show(trun)}.", option="trun"
        )
    return values


def _check_room(count: int, width: int, share: float, settings: BcaSettings) -> None:
    fraction = share * (1 - 1 / settings.folds if settings.rounds else 1)
    needed = (width + 2) / fraction + settings.folds
    if count < needed:
        raise InputError(
            f"bb has {width} sufficient statistics, too many for the {int(count * fraction)} rows "
            f"that pct = {share} keeps of {count} replicates. It needs at least B = "
            f"{about(needed)}, and several times that for a stable a."
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParametricResult(BcaResult):
    """The `BcaResult` of `bcapar`.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> tt = np.random.default_rng(1).gamma(10, size=4000) / 10
    >>> pybca.bcapar(1.0, tt, tt).lims.columns.tolist()
    ['bca', 'jacksd', 'pct', 'std']
    """

    _truncations: FloatArray
    _with_density: bool = False
    _abc: AbcResult | None = None
    _as_version_one: bool = False  # whether `stats` also has bcaboot 1.0's columns
    # R's constants and their internal errors. Those of amat have a column for each truncation.
    _amat_a: FloatArray
    _amat_az: FloatArray
    _amat_sdd: FloatArray
    _A: FloatArray
    _sdu: FloatArray
    _jsd_az: FloatArray
    _jsd_sdd: FloatArray
    _jsd_A: FloatArray
    _jsd_sdu: FloatArray
    _jsd_mean: FloatArray

    _by_component = (
        *BcaResult._by_component,
        *("_amat_a", "_amat_az", "_amat_sdd", "_A", "_sdu"),
        *("_jsd_az", "_jsd_sdd", "_jsd_A", "_jsd_sdu", "_jsd_mean"),
    )
    _table_names = ("lims", "stats", "ustats", "amat", "abcstats", "w", "B_mean")
    _interpolates: ClassVar[bool] = True

    @classmethod
    def _from_sufficient(
        cls,
        record: Record,
        settings: BcaSettings,
        stream: Stream,
        share: float = NEAR_SHARE,
        truncations: Any = (TRUNCATION,),
    ) -> "ParametricResult":
        assert record.sufficient is not None
        _check_room(len(record), independent_columns(record.sufficient).shape[1], share, settings)
        own: dict[str, Any] = settings.fields(record, stream) | {
            "_share": share,
            "_truncations": np.array(truncations),
        }
        return cls._of(
            record, **own, **_constants(record, own["_folds"], share, own["_truncations"])
        )

    def _recompute(self, change: Transformation) -> "ParametricResult":
        """Return the transformed result. The ABC limits are left out, as they come from func."""
        folds, record = self._known_folds, change.of_record(self._record)
        assert self._share is not None
        constants = _constants(record, folds, self._share, self._truncations)
        return self._with_record(record, _abc=None, **constants)

    def _diagnose(self) -> list[Diagnostic]:
        return super()._diagnose() + unrelated_diagnostics(self._record)

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return super()._interval_methods() | {"abc": self._abc_of_func}

    def _abc_of_func(self) -> IntervalMethod:
        if self._abc is None:
            raise InputError(
                "method='abc' needs the statistic as a function of bb: pass func=.", option="method"
            )
        return self._abc._along_curves()

    def _limit_columns(self) -> dict[str, FloatArray]:
        bca, std = self._limits("bca", self._levels), self._limits("standard", self._levels)
        abc = {} if self._abc is None else {"abc": self._limits("abc", self._levels)}
        errors = self._internal_errors
        return {
            "bca": bca,
            "jacksd": errors,
            "pct": self._bca().positions(self._levels),
            "std": std,
            **abc,
        }

    @property
    def stats(self) -> pd.DataFrame:
        """theta, sd, a, az, z0, A, sdd and the mean, and their internal errors."""
        jsd_sdboot, jsd_z0 = self._jsd_sdboot_z0
        unknown = np.full(len(self.names), np.nan)
        more = {"sdboot": (self._sdboot, jsd_sdboot), "sdjack": (unknown, unknown)}
        return self._with_errors(
            theta=(self._estimate, None),
            sd=(self._sdboot, jsd_sdboot),
            a=(self._a, self._jsd_a),
            az=(self._amat_az[:, 0], self._jsd_az),
            z0=(self._z0, jsd_z0),
            A=(self._A, self._jsd_A),
            sdd=(self._amat_sdd[:, 0], self._jsd_sdd),
            mean=(self._record.column_summary.mean, self._jsd_mean),
            **(more if self._as_version_one else {}),
        )

    @property
    def ustats(self) -> pd.DataFrame:
        """The bias-corrected estimate ``ustat``, its standard error ``sdu``, and B."""
        count = np.full(len(self.names), float(len(self._record)))
        ustat, sdu = (self._ustat, self._jsd_mean), (self._sdu, self._jsd_sdu)
        return self._with_errors(ustat=ustat, sdu=sdu, B=(count, None))

    @property
    def amat(self) -> pd.DataFrame | None:
        """a, az and sdd at each value of ``trun``, if there were several."""
        if len(self._truncations) == 1:
            return None
        columns = {"a": self._amat_a, "az": self._amat_az, "sdd": self._amat_sdd}
        return self._frame(columns, self._truncations.tolist())

    @property
    def abcstats(self) -> Any:
        """ABC's a and z0, if ``func`` was given."""
        abc = self._abc
        return None if abc is None else self._vector({"a": abc._a, "z0": abc._z0})

    @property
    def w(self) -> FloatArray | None:
        """With ``cd``, each replicate's weight in the confidence density."""
        if not self._with_density:
            return None
        columns = zip(self._record.values.T, self._z0, self._a, strict=True)
        return self._by_replicate(np.stack([confidence_weights(*column) for column in columns]))

    @property
    def conf_density(self) -> FloatArray | None:
        """bcaboot 1.0's name for ``w``."""
        return self.w

    @property
    def accel_matrix(self) -> pd.DataFrame | None:
        """bcaboot 1.0's name for ``amat``."""
        return self.amat

    @property
    def abc(self) -> Fields | None:
        """The ABC ``limits`` and their ``stats``, if ``func`` was given."""
        return None if self._abc is None else Fields(limits=self.lims["abc"], stats=self.abcstats)

    def _take(self, components: list[int]) -> "ParametricResult":
        abc = None if self._abc is None else self._abc._take(components)
        return replace(super()._take(components), _abc=abc)

    def _title(self) -> str:
        return "Parametric BCa limits"

    def _glance(self) -> dict[str, Any]:
        return self._bca_glance("par", None, np.nan)

    def _tidy_methods(self) -> Sequence[str]:
        return (*super()._tidy_methods(), *(() if self._abc is None else ("abc",)))


def _constants(
    record: Record, folds: Folds, share: float, truncations: FloatArray
) -> dict[str, Any]:
    """Return the fields of a `ParametricResult` that come from the sufficient statistics."""
    assert record.sufficient is not None
    sufficient, summary = independent_columns(record.sufficient), record.column_summary
    fits = [
        parametric_statistics(record.moments.centred[rows], sufficient[rows], truncations, share)
        for rows in [np.arange(len(record)), *folds.subsets()]
    ]
    stacked, fit = ParametricFit(*map(np.array, zip(*fits, strict=True))), fits[0]
    errors = ParametricFit(*(folds.error(each[1:]) for each in stacked))
    return {
        "_a": fit.a[0],
        "_refolded_a": stacked.a[1:, 0].T if folds.rounds else None,
        "_amat_a": fit.a.T,
        "_amat_az": fit.az.T,
        "_amat_sdd": summary.unscaled(fit.sdd).T,
        "_A": fit.A,
        "_sdu": summary.unscaled(fit.sdu),
        "_jsd_a": errors.a[0],
        "_jsd_az": errors.az[0],
        "_jsd_sdd": summary.unscaled(errors.sdd[0]),
        "_jsd_A": errors.A,
        "_jsd_sdu": summary.unscaled(errors.sdu),
        "_jsd_mean": summary.unscaled(errors.mean),
    }

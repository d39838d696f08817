"""`calibrated`: the double bootstrap."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._base import (
    Diagnostic,
    FloatArray,
    NanPolicy,
    OnError,
    flagged,
    reports_warnings,
    table_levels,
    whole_number,
    with_shared,
)
from ..._data.options import Options
from ..._math.limits import sorted_quantiles
from ..._random.streams import Seed
from ..._results.interval_methods import IntervalMethod, PercentileInterval, errors_by_folds
from ..._results.intervals import MethodName
from ..._results.result import ALPHA
from ..._run.resolving import fresh_count
from .studentized import StudentizedResult
from .two_levels import TwoLevels


@reports_warnings
@with_shared
def calibrated(
    x: Any,
    B: int,
    func: Any = None,
    *,
    inner: int = 1000,
    alpha: Any = ALPHA,
    by: Any = None,
    verbose: bool | None = None,
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    family: Any = None,
    strata: Any = None,
    cluster: Any = None,
    block_length: int | Literal["auto"] | None = None,
    freq_weights: Any = None,
    design: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "raise",
    n_jobs: int | None = 1,
) -> "CalibratedResult":
    """Percentile intervals for ``func(x)``, read at the levels that make their coverage right.

    Each resample is bootstrapped in turn, to find how often a percentile limit at any nominal
    level would miss the estimate. It costs B × inner values of func.

    Parameters
    ----------
    x : array, Series, DataFrame, tuple, GroupBy or fitted model
        The data, in any form that `bootstrap` takes.
    func : callable, str, selector or dict
        The statistic, or a dict of several. Beside a fitted model it is optional.
    B : int
        The number of replicates.
    inner : int
        The number of resamples of each resample. No tail can be adjusted to less than about
        1/inner, and a warning says when that is not enough.
    alpha : float or sequence of float
        The lower tail areas of the rows of ``lims``, whose ``pct`` is the adjusted level.

    Returns
    -------
    CalibratedResult
        With ``interval`` and ``summary``. It gives studentized limits too.

    Notes
    -----
    The limit at level α is read at the nominal level that misses with frequency α: Efron and
    Tibshirani (1993), section 18.3.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> np.round(pybca.calibrated(x, 2000, np.mean, rng=1).interval(0.9), 1).tolist()
    [1.4, 2.1]
    """
    options = Options.among(locals())
    count, levels = fresh_count("calibrated", x, B), table_levels(alpha)
    inner = whole_number("inner", inner, 2)
    run = TwoLevels("calibrated", x, count, func, options)
    errors, below, usable = run.inner_bootstrap(inner)
    # Standard errors of 0 don't harm the calibration, so the pivots' warnings are left out.
    fields = run.fields(errors, run.inner_se(errors)) | {"warnings": tuple(run.diagnostics)}
    fields |= {"se_method": "inner bootstrap", "inner": inner, "_levels": levels}
    return CalibratedResult._of(run.record, _below=below, _usable=usable, **fields)._diagnosed()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibratedResult(StudentizedResult):
    """The `Result` of `calibrated`, whose inner resamples give studentized limits too.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.calibrated(x, 500, np.mean, inner=200, alpha=0.16, rng=1)
    >>> result.lims.columns.tolist()
    ['calibrated', 'jacksd', 'std', 'pct']
    """

    _below: FloatArray  # how many of each resample's inner replicates lie below the estimate
    _usable: FloatArray  # out of this many

    _by_component = (*StudentizedResult._by_component, "_below", "_usable")

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {"calibrated": self._calibrated, **super()._interval_methods()}

    def _calibrated(self, kept: Any = slice(None)) -> "CalibratedInterval":
        assert self.inner is not None
        return CalibratedInterval(
            np.sort(self._values[:, kept], axis=1),
            covering_levels(self._below[:, kept], self._usable[:, kept]),
            self.inner,
            internal_errors=errors_by_folds(self._calibrated, self._values.shape[1]),
        )

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._estimate, "sdboot": self._sdboot}

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {**super()._limit_columns(), "pct": self._calibrated().positions(self._levels)}

    def _title(self) -> str:
        return f"Calibrated percentile limits, from {self.inner} inner resamples each"


@dataclass(frozen=True)
class CalibratedInterval(PercentileInterval):
    covering: FloatArray  # as from `covering_levels`
    inner: int

    def positions(self, levels: FloatArray) -> FloatArray:
        return sorted_quantiles(self.covering, super().positions(levels), interpolate=True)

    def standing_diagnostics(
        self, levels: FloatArray, names: Sequence[Hashable]
    ) -> list[Diagnostic]:
        positions = self.positions(levels)
        return flagged(
            "inner_exhausted",
            (np.minimum(positions, 1 - positions) < 1 / (self.inner + 1)).any(axis=1),
            names,
            "The calibration ran out of inner replicates{}: in too many resamples all "
            f"{self.inner} lie on one side of the estimate, so a limit may be too short. Raise "
            "inner and B, or use a lower level or method='studentized'.",
        )


def covering_levels(below: FloatArray, usable: FloatArray) -> FloatArray:
    """Sorted, for each row: the levels at which the inner percentile limits pass the estimate.

    The α quantile of a row is the nominal level whose limit has the estimated level α, section
    18.3. A count c of m stands for the levels from c/(m + 1) to (c + 1)/(m + 1), over which equal
    counts are spread evenly, so an exact method gets uniform levels at any m. NaN come last.
    """
    levels = np.empty(below.shape)
    for row, counts, sizes in zip(levels, below, usable, strict=True):
        order = np.argsort(counts, kind="stable")
        ordered = counts[order]
        first, stop = ordered.searchsorted(ordered, "left"), ordered.searchsorted(ordered, "right")
        within = (np.arange(len(ordered)) - first + 0.5) / (stop - first)
        row[:] = np.sort((ordered + within) / (sizes[order] + 1))
    return levels

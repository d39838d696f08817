"""The result of `screened`, whose replicates have weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base import BoolArray, FloatArray, IntArray
from ..._math.monte_carlo import jackknife_error
from ..._results import plots
from ..._results.interval_methods import EXTREME, BcaInterval, IntervalMethod
from ..._results.intervals import MethodName, PlotKind
from ..._results.result import Result
from .weights import Distribution, WeightedReplicates


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScreenedResult(Result):
    """The `Result` of `screened`. Its ``se``, ``bias`` and limits allow for the weights.

    Attributes
    ----------
    r_squared : float
        The share of the replicates' variance that their linear part explains. The gain over
        `bcajack` depends on it.
    candidates : int
        How many resamples were screened.
    refits : int
        How many data sets were given to ``func`` besides the data: B, and the jackknife's or the
        gradient's.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.screened(x, 200, lambda x: np.log(x.mean()), rng=1)
    >>> result.r_squared > 0.99, result.candidates, result.refits
    (True, 20000, 250)
    """

    r_squared: float
    candidates: int
    refits: int
    _replicate_folds: IntArray
    # The rest have one row, for the one component.
    _a: FloatArray
    _refolded_a: FloatArray  # without each fold
    _linear: FloatArray  # each replicate's linear part
    _weights: FloatArray
    # The candidates' linear parts, as from `grid_of`; None unless the replicates are smoothed.
    _grid: FloatArray | None = None
    _grid_shares: FloatArray | None = None

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {"bca": self._bca}

    def _bca(self) -> IntervalMethod:
        return WeightedBcaInterval(
            self._record.ordered,
            self._z0,
            self._a,
            interpolate=True,
            internal_errors=self._limit_errors,
            distribution=self._distribution,
            least_tail=min(self._end_weights.min(), 1 / len(self._record)),
        )

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        """Return no histogram, which would mean nothing without the replicates' weights."""
        return {"limits": plots.by_coverage, **plots.OF_COMPONENTS}

    @property
    def _z0(self) -> FloatArray:
        return self._distribution.z0[None]

    @property
    def _sdboot(self) -> FloatArray:
        return np.array([self._weighted.mean_and_sd()[1]])

    @property
    def weights(self) -> FloatArray:
        """The weight of each of ``replicates.tt``. They sum to 1."""
        return np.array(self._weights[0])

    @property
    def _weighted(self) -> WeightedReplicates:
        return WeightedReplicates(self._record.values[:, 0], self._linear[0], self._weights[0])

    @property
    def _end_weights(self) -> FloatArray:
        """The weights of the least replicate and of the greatest."""
        values, _, weights = self._weighted
        return np.asarray(weights[[values.argmin(), values.argmax()]])

    def _distribution_of(self, weighted: WeightedReplicates) -> Distribution:
        if self._grid is not None and self._grid_shares is not None:
            weighted = weighted.smoothed(self._grid[0], self._grid_shares[0])
        return weighted.distribution(self._estimate)

    @cached_property
    def _distribution(self) -> Distribution:
        return self._distribution_of(self._weighted)

    @cached_property
    def _refolded(self) -> list[Distribution]:
        """The distribution without each fold of the replicates."""
        folds = range(self._refolded_a.shape[1])
        kept = (self._weighted.only(self._replicate_folds != fold) for fold in folds)
        return list(map(self._distribution_of, kept))

    def _limit_errors(self, levels: FloatArray) -> FloatArray:
        """Return the limits' Monte Carlo errors.

        They come from refitting few candidates, from there being only so many, and from smoothing.
        """
        whole, levels = self._distribution, np.atleast_2d(levels)
        at = whole.positions(levels, self._a)
        limits = whole.quantiles(at)
        # Errors are found among the positions, since a discrete statistic's limits move in jumps.
        pairs = zip(self._refolded, self._refolded_a.T, strict=True)
        shifts = np.stack(
            [each.positions(levels, a) - each.positions_of(limits) for each, a in pairs]
        )
        of_candidates = np.sqrt(whole.plain_variance(levels, self._a) / self.candidates)
        errors = whole.quantile_errors(at, np.hypot(jackknife_error(shifts), of_candidates))
        # Past the outermost replicate the limit is cut short, by an amount that nothing shows.
        lowest, highest = self._end_weights * (self._sdboot > 0)
        errors[(at < lowest) | (at > 1 - highest)] = np.inf
        if self._grid is None:
            return errors
        # The folds share the smoothing's bias, so let two errors reach the unsmoothed limit.
        rough = self._weighted.distribution(self._estimate)
        bias = limits - rough.quantiles(rough.positions(levels, self._a))
        return np.asarray(np.hypot(errors, bias / 2))

    @cached_property
    def _ordered(self) -> FloatArray:
        """Evenly spaced quantiles, which stand for plain replicates."""
        return self._distribution.quantiles(np.linspace(0, 1, len(self._record))[None])

    def _bias_of(self, method: str) -> FloatArray:
        return np.asarray(self._weighted.mean_and_sd()[0] - self._estimate)

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        count = len(self._record)
        draws = self._distribution.quantiles((np.arange(count)[None] + 0.5) / count)
        return self._sdboot, (draws - self._estimate) / self._scale

    @property
    def cov(self) -> pd.DataFrame:
        """The weighted variance of the replicates, as a DataFrame of one row."""
        return self._square(np.square(self._sdboot)[None])

    def _stats(self) -> dict[str, FloatArray]:
        r_squared = np.array([self.r_squared])
        constants = {"sdboot": self._sdboot, "z0": self._z0, "a": self._a}
        return {"theta": self._estimate, **constants, "r_squared": r_squared}

    def _title(self) -> str:
        return f"BCa limits from {self.refits:,} refits, screened from {self.candidates:,}"

    def _glance(self) -> dict[str, Any]:
        sizes = {"B": len(self._record), "refits": self.refits, "candidates": self.candidates}
        return {"method": "screened", **self._stats(), **sizes}


@dataclass(frozen=True, kw_only=True)
class WeightedBcaInterval(BcaInterval):
    """BCa limits that are read off a weighted distribution. `ordered` holds the refitted values."""

    distribution: Distribution
    least_tail: float  # the weight of an outermost replicate

    @cached_property
    def counts(self) -> IntArray:
        """How many plain replicates would reach as far into the tails."""
        return np.array([int(1 / self.least_tail)])

    def limits_at(self, positions: FloatArray) -> FloatArray:
        least = 1 / (self.counts + 1)
        return self.distribution.quantiles(np.clip(positions, least, 1 - least))

    def is_extreme(self, levels: FloatArray) -> BoolArray:
        limits, (values,) = self.limits(levels), self.ordered
        return np.asarray((limits < values[EXTREME - 1]) | (limits > values[-EXTREME]))

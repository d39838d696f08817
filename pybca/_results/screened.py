"""The result of screened."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, IntArray
from .._math.monte_carlo import jackknife_error
from .._math.weighted_replicates import Distribution, WeightedReplicates
from .screened_parts import ScreenedParts
from .tabled import TabledResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScreenedResult(TabledResult):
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
    _parts: ScreenedParts

    @property
    def weights(self) -> FloatArray:
        """The weight of each of ``replicates.tt``. They sum to 1."""
        return np.array(self._parts.weights[0])

    @property
    def _weighted(self) -> WeightedReplicates:
        parts = self._parts
        return WeightedReplicates(parts.values[0], parts.linear[0], parts.weights[0])

    @property
    def _end_weights(self) -> FloatArray:
        """Those of the least replicate and the greatest."""
        values, _, weights = self._weighted
        return np.asarray(weights[[values.argmin(), values.argmax()]])

    def _distribution_of(self, weighted: WeightedReplicates) -> Distribution:
        parts = self._parts
        if parts.grid is not None and parts.grid_shares is not None:
            weighted = weighted.smoothed(parts.grid[0], parts.grid_shares[0])
        return weighted.distribution(parts.estimate)

    @cached_property
    def _distribution(self) -> Distribution:
        return self._distribution_of(self._weighted)

    @cached_property
    def _refolded(self) -> list[Distribution]:
        folds = range(self._parts.refolded_a.shape[1])
        kept = (self._weighted.only(self._replicate_folds != fold) for fold in folds)
        return list(map(self._distribution_of, kept))

    def _limit_errors(self, levels: FloatArray) -> FloatArray:
        """From refitting few candidates, from there being only so many, and from smoothing."""
        parts, whole, levels = self._parts, self._distribution, np.atleast_2d(levels)
        at = whole.positions(levels, parts.a)
        limits = whole.quantiles(at)
        # Errors are found among the positions, since a discrete statistic's limits move in jumps.
        pairs = zip(self._refolded, parts.refolded_a.T, strict=True)
        gaps = np.stack(
            [each.positions(levels, a) - each.positions_of(limits) for each, a in pairs]
        )
        of_candidates = np.sqrt(whole.plain_variance(levels, parts.a) / self.candidates)
        errors = whole.quantile_errors(at, np.hypot(jackknife_error(gaps), of_candidates))
        # Past the outermost replicate the limit is cut short, by an amount that nothing shows.
        lowest, highest = self._end_weights * (parts.sdboot > 0)
        errors[(at < lowest) | (at > 1 - highest)] = np.inf
        if parts.grid is None:
            return errors
        # The folds share the smoothing's bias, so let two errors reach the unsmoothed limit.
        rough = self._weighted.distribution(parts.estimate)
        bias = limits - rough.quantiles(rough.positions(levels, parts.a))
        return np.asarray(np.hypot(errors, bias / 2))

    @cached_property
    def _internal_errors(self) -> FloatArray:
        return self._limit_errors(self._levels)

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {"bca": self._limits("bca", self._levels), "jacksd": self._internal_errors}

    @cached_property
    def _ordered(self) -> FloatArray:
        """Evenly spaced quantiles, which stand for plain replicates."""
        return self._distribution.quantiles(np.linspace(0, 1, len(self._record))[None])

    def _bias(self, method: str) -> FloatArray:
        return np.asarray(self._weighted.mean_and_sd()[0] - self._parts.estimate)

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        count = len(self._record)
        draws = self._distribution.quantiles((np.arange(count)[None] + 0.5) / count)
        return self._parts.sdboot, (draws - self._parts.estimate) / self._scale

    @property
    def cov(self) -> pd.DataFrame:
        """The weighted variance of the replicates, as a DataFrame of one row."""
        return self._square(np.square(self._parts.sdboot)[None])

    def _stats(self) -> dict[str, FloatArray]:
        parts, r_squared = self._parts, np.array([self.r_squared])
        constants = {"sdboot": parts.sdboot, "z0": parts.z0, "a": parts.a}
        return {"theta": parts.estimate, **constants, "r_squared": r_squared}

    @property
    def stats(self) -> Any:
        """theta, sdboot, z0, a and r_squared, as a Series."""
        return self._vector(self._stats())

    def _title(self) -> str:
        return f"BCa limits from {self.refits:,} refits, screened from {self.candidates:,}"

    def _glance(self) -> dict[str, Any]:
        sizes = {"B": len(self._record), "refits": self.refits, "candidates": self.candidates}
        return {"method": "screened", **self._stats(), **sizes}

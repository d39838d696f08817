"""The arithmetic of screening: which candidates to refit, and the distribution that they then give.

The method is pybca's own. L* is a resample's linear part, and densities are over the normal
scores of its rank among the candidates.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._base import BoolArray, FloatArray, IntArray
from ..._math.limits import adjusted_levels, below_scores, between, normal_density
from ..._math.scaling import deviations, safe_ratio

PILOT_SHARE = 0.25
_SCORES = np.linspace(-5, 5, 2001)
_PILOT_SD = 1.3
_Z0_WEIGHT = 8  # an error in z0 moves both limits, each twice as far
_MOST_TRUSTED = 0.95  # R²
_LEAST_PLAIN = 0.15
_FARTHEST_TARGET = 3.3
_GRID_POINTS = 1000


def _normalised(density: FloatArray) -> FloatArray:
    return np.asarray(density / density.sum())


def pilot_density() -> FloatArray:
    """Return the density of the pilot sample: wider than the candidates', to see the tails."""
    return _normalised(normal_density(_SCORES / _PILOT_SD))


def second_density(r2: float, below: float, a: float, levels: FloatArray) -> FloatArray:
    """Return what the pilot leaves of Neyman's allocation for z0 and the limits at two levels.

    `below` is the pilot's share under the estimate. Plain sampling is mixed in as R² falls.
    """
    z0 = scipy.special.ndtri(np.clip(below, 1e-4, 1 - 1e-4))
    positions = adjusted_levels(levels, z0, np.nan_to_num(np.array(a)))
    targets = np.clip([*scipy.special.ndtri(positions), z0], -_FARTHEST_TARGET, _FARTHEST_TARGET)
    trusted, plain = min(r2, _MOST_TRUSTED), _normalised(normal_density(_SCORES))
    under = scipy.special.ndtr((targets[:, None] - trusted**0.5 * _SCORES) / (1 - trusted) ** 0.5)
    # A quantile's variance is a share's, over the squared density there.
    costs = np.array([1, 1, _Z0_WEIGHT]) / normal_density(targets) ** 2
    neyman = _normalised(plain * np.sqrt(costs @ (under * (1 - under))))
    wanted = neyman + (plain - neyman) * np.clip(2 * (1 - r2), _LEAST_PLAIN, 1)
    return np.asarray(np.maximum(wanted - PILOT_SHARE * pilot_density(), 0.02 * plain))


def cell_edges(density: FloatArray, cells: int, candidates: int) -> IntArray:
    """Cut the ranks into cells of equal mass under the density, none of them empty."""
    steps = np.arange(cells + 1)
    scores = np.interp(steps / cells, _normalised(density).cumsum(), _SCORES)
    edges = np.rint(candidates * scipy.special.ndtr(scores)).astype(np.intp)
    edges[[0, -1]] = 0, candidates
    spare = np.maximum.accumulate(edges - steps).clip(max=candidates - cells)
    return np.asarray(spare + steps)


def grid_of(linear: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the candidates' L* in brief: the means of narrow cells, and their shares."""
    edges = cell_edges(pilot_density(), _GRID_POINTS, len(linear))
    sizes = np.diff(edges)
    return np.add.reduceat(np.sort(linear), edges[:-1]) / sizes, sizes / len(linear)


def sampling_weights(ranks: IntArray, *rounds: IntArray) -> FloatArray:
    """Return the inverse sampling rates of these ranks, scaled to sum to 1.

    Each round is given by the edges of its cells, and took one candidate from each.
    """
    rates = [1 / np.diff(edges)[edges.searchsorted(ranks, "right") - 1] for edges in rounds]
    return _normalised(1 / np.sum(rates, axis=0))


FEWEST_REPLICATES = 50
SMOOTHED_FROM = 0.8  # R²
_NEIGHBOURS = 15
_LARGEST_PILE = 0.1  # the share of equal replicates that smoothing may spread out


def _fitted(linear: FloatArray, values: FloatArray, degree: int, at: FloatArray) -> FloatArray:
    """Return the least-squares polynomial in L*, evaluated at `at`."""
    centre, size = linear.mean(), np.ptp(linear) or 1.0
    known, wanted = (np.vander((each - centre) / size, degree + 1) for each in (linear, at))
    return np.asarray(wanted @ np.linalg.lstsq(known, values, rcond=None)[0])


class Distribution(NamedTuple):
    """A weighted distribution of replicates, as its sorted values and their levels."""

    ordered: FloatArray
    levels: FloatArray  # of each value, from 0 to 1
    below: float  # the share under the estimate, with ties split

    @property
    def z0(self) -> FloatArray:
        return np.asarray(scipy.special.ndtri(self.below))

    def quantiles(self, positions: FloatArray) -> FloatArray:
        """Return the quantiles, which for equal weights are those of `np.quantile`."""
        upper = self.levels.searchsorted(positions, "right").clip(1, len(self.levels) - 1)
        low, high = self.levels[upper - 1], self.levels[upper]
        share = (positions - low) / (high - low)
        return between(self.ordered[upper - 1], self.ordered[upper], share)

    def positions(self, levels: FloatArray, a: FloatArray) -> FloatArray:
        """Return the levels at which the BCa limits are read."""
        return adjusted_levels(levels, self.z0, a)

    def positions_of(self, values: FloatArray) -> FloatArray:
        """Return about the inverse of `quantiles`; for a tie, its middle."""
        above = self.ordered.searchsorted(values, "right").clip(max=len(self.ordered) - 1)
        under = (self.ordered.searchsorted(values, "left") - 1).clip(min=0)
        return np.asarray((self.levels[under] + self.levels[above]) / 2)

    def plain_variance(self, levels: FloatArray, a: FloatArray) -> FloatArray:
        """Return the variance of a BCa limit's position, times the number of plain replicates."""
        below, nudge, at = self.below, 1e-4, self.positions(levels, a)
        less, more = (self._replace(below=below + s).positions(levels, a) for s in (-nudge, nudge))
        slope, shared = (more - less) / (2 * nudge), np.minimum(at, below) - at * below
        variance = at * (1 - at) + slope**2 * below * (1 - below) - 2 * slope * shared
        return np.asarray(np.maximum(variance, 0))

    def quantile_errors(self, positions: FloatArray, errors: FloatArray) -> FloatArray:
        """Return the quantiles' errors from their positions', in a way that sees a nearby jump."""
        low, at, high = (self.quantiles(np.clip(positions + k * errors, 0, 1)) for k in (-2, 0, 2))
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(at), np.inf, np.maximum(high - at, at - low) / 2)


class WeightedReplicates(NamedTuple):
    """The refitted values with their linear parts and weights, in rising order of L*."""

    values: FloatArray
    linear: FloatArray
    weights: FloatArray

    def only(self, kept: BoolArray) -> "WeightedReplicates":
        return WeightedReplicates(*(each[kept] for each in self))

    def mean_and_sd(self) -> tuple[float, float]:
        (mean,), (scale,), centred = deviations(self.values[:, None])
        if not np.isfinite(mean):
            return float(mean), np.inf
        offset = np.average(centred[:, 0], weights=self.weights)
        variance = np.cov(centred[:, 0], aweights=self.weights, ddof=0)
        return float(mean + scale * offset), float(scale * np.sqrt(variance))

    def r_squared(self) -> float:
        """Return the adjusted share of the variance that a cubic in L* explains."""
        centred, count = deviations(self.values[:, None]).centred[:, 0], len(self.values)
        total = np.cov(centred, aweights=self.weights, ddof=0)
        if total == 0 or count <= 4:
            return 0.0
        residuals = centred - _fitted(self.linear, centred, 3, self.linear)
        left = np.average(residuals**2, weights=self.weights)
        return float(max(1 - left / total * count / (count - 4), 0))

    def can_be_smoothed(self) -> bool:
        """Return whether the values follow L* closely, and are neither discrete nor piled up."""
        if not np.isfinite(self.values).all() or self.r_squared() < SMOOTHED_FROM:
            return False
        centred = deviations(self.values[:, None]).centred
        piles = np.unique((centred / centred.std()).round(9), return_counts=True)[1]
        return bool(len(piles) > len(centred) / 2 and piles.max() <= _LARGEST_PILE * len(centred))

    def smoothed(self, grid: FloatArray, shares: FloatArray) -> "WeightedReplicates":
        """Return the fit at each L* of the candidates' grid, plus residuals of nearby replicates.

        Each residual is rescaled from the spread at its own L* to that at the grid's.
        """
        mean, scale, centred = deviations(self.values[:, None])
        count, both = len(centred), np.concatenate([self.linear, grid])
        fitted = _fitted(self.linear, centred[:, 0], 3, both)
        residuals = centred[:, 0] - fitted[:count]
        sizes = np.abs(residuals)
        spreads = np.maximum(_fitted(self.linear, sizes, 2, both), 0.3 * sizes.mean())
        offsets = np.rint(np.linspace(-1, 1, _NEIGHBOURS) * count**0.7).astype(np.intp)
        mirrored = np.pad(safe_ratio(residuals, spreads[:count]), offsets[-1], mode="symmetric")
        nearest = self.linear.searchsorted(grid).clip(max=count - 1)
        borrowed = mirrored[nearest[:, None] + offsets + offsets[-1]]
        values = mean + scale * (fitted[count:, None] + spreads[count:, None] * borrowed).ravel()
        # No value passes the replicates, so a limit stays in the statistic's range.
        values = values.clip(self.values.min(), self.values.max())
        return WeightedReplicates(values, grid.repeat(_NEIGHBOURS), shares.repeat(_NEIGHBOURS))

    def distribution(self, estimate: FloatArray) -> Distribution:
        order, sd = self.values.argsort(), np.array([self.mean_and_sd()[1]])
        ordered, weights = self.values[order], self.weights[order]
        middles = weights.cumsum() - weights / 2
        scores = below_scores(ordered, estimate, sd, split_ties=True)
        below = float(np.average(scores, weights=weights))
        return Distribution(ordered, (middles - middles[0]) / (middles[-1] - middles[0]), below)

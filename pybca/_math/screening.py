"""Which of many candidate resamples to refit, given their ranks in the linear part L*.

The method is pybca's own. Densities are over the normal scores of those ranks.
"""

import numpy as np
import scipy

from .._base import FloatArray, IntArray
from .limits import adjusted_levels, normal_density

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
    """Wider than the candidates' own, to see the tails."""
    return _normalised(normal_density(_SCORES / _PILOT_SD))


def second_density(r2: float, below: float, a: float, levels: FloatArray) -> FloatArray:
    """What the pilot leaves of Neyman's allocation for z0 and the limits at these two levels.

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
    """The candidates' L* in brief: the means of narrow cells, and their shares."""
    edges = cell_edges(pilot_density(), _GRID_POINTS, len(linear))
    sizes = np.diff(edges)
    return np.add.reduceat(np.sort(linear), edges[:-1]) / sizes, sizes / len(linear)


def sampling_weights(ranks: IntArray, *rounds: IntArray) -> FloatArray:
    """They sum to 1. Each round, given by its edges, took one candidate from each cell."""
    rates = [1 / np.diff(edges)[edges.searchsorted(ranks, "right") - 1] for edges in rounds]
    return _normalised(1 / np.sum(rates, axis=0))

"""The generalised BCa diagnostic: Efron (1987), section 7."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Any

import numpy as np
import scipy

from ..._base import FloatArray
from ..._math.limits import accelerated, adjusted_levels, normal_density

GRID = np.arange(-50, 51) / 20
_ZERO = len(GRID) // 2
_SPLINE_DF = 5


@cache
def _smoother() -> FloatArray:
    """Return the hat matrix of a cubic smoothing spline on the grid.

    SciPy's can't be set by its df.
    """
    from scipy.optimize import brentq

    second = np.diff(np.eye(len(GRID)), 2, axis=0)
    overlap = sum(w * np.eye(len(second), k=k) for k, w in [(-1, 1 / 6), (0, 2 / 3), (1, 1 / 6)])
    roughness, basis = np.linalg.eigh(second.T @ np.linalg.solve(overlap, second))
    penalty = brentq(lambda weight: (1 / (1 + weight * roughness)).sum() - _SPLINE_DF, 0, 1e8)
    return np.asarray(basis / (1 + penalty * roughness) @ basis.T)


def gbca_diagnostic(
    replicates: FloatArray,
    linear: FloatArray,
    sd_ratio: float,
    z0: float,
    a: float,
    levels: FloatArray,
) -> tuple[FloatArray, FloatArray, float]:
    """Return bcaboot's alphatil, D and A for one component.

    `linear` is each replicate's linear approximation, and `sd_ratio` is sdboot/sdjack.
    """
    d = (linear - linear.mean()) / linear.std(ddof=1)
    standard = (replicates - replicates.mean()) / replicates.std(ddof=1)
    order = np.argsort(replicates)
    ends = replicates[order].searchsorted(
        np.quantile(replicates, scipy.special.ndtr(GRID)), "right"
    )
    partial = d[order].cumsum()[ends - 1] / normal_density(GRID)
    diagnostic = _smoother() @ (partial / partial[_ZERO])
    big_a = float(sd_ratio * np.mean(standard**2 * d) / 2)
    if not (diagnostic > 0).all():
        return np.full(len(levels), np.nan), diagnostic, big_a

    integral = np.concatenate([[0], np.cumsum((1 / diagnostic[1:] + 1 / diagnostic[:-1]) / 2)])
    integral = (integral - integral[_ZERO]) * (GRID[1] - GRID[0])
    epsilon = a / (1 - a * z0)
    w = integral if abs(epsilon) < 1e-10 else np.expm1(epsilon * integral) / epsilon
    v = np.interp(z0, GRID, w)
    general = scipy.special.ndtr(np.interp(v + accelerated(v - w[::-1], np.array(a)), w, GRID))
    ordinary = adjusted_levels(scipy.special.ndtr(GRID), np.array(z0), np.array(a))
    on_grid = np.interp(ordinary, general, scipy.special.ndtr(GRID))
    return np.interp(levels, scipy.special.ndtr(GRID), on_grid), diagnostic, big_a


@dataclass(frozen=True, eq=False)
class Gbca(Mapping[str, Any]):
    """The generalised BCa diagnostic, by attribute or by key.

    ``D`` on the grid ``z`` is a straight line if the BCa model holds, and ``alphatil`` is the
    level that each row of ``lims`` really has if it does not. Several components add a first axis.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> list(pybca.bcajack(x, 2000, np.mean, rng=1).gbca)
    ['alphatil', 'z', 'D', 'A']
    """

    alphatil: FloatArray
    z: FloatArray
    D: FloatArray
    A: Any

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))

"""What the lassos of every family share: the columns' penalties, glmnet's grid, and lambda.1se."""

from dataclasses import dataclass

import numpy as np

from pybca._plugin_api import Array

GRID_SIZE = 100
CROSS_VALIDATED = ("cv", "cv_1se")


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """This is λ·Σ factor·(l1_ratio·|b| + (1 − l1_ratio)·b²/2), for the coefficients b.

    The columns were divided by `scales`. The first `forced` have the factor 0, and as in glmnet
    the factors of all but the intercept have a mean of 1.

    λ is one of `values`, which fall, or else of a grid that spans the ratio `depth`.
    """

    scales: Array
    intercept: bool
    forced: int
    standardize: bool = False
    adaptive: bool = False
    l1_ratio: float = 1.0
    values: tuple[float, ...] | None = None
    depth: float = 1e-4

    @property
    def only_value(self) -> float | None:
        return self.values[0] if self.values and len(self.values) == 1 else None

    @property
    def _boost(self) -> float:
        """Return what the free columns' factors gain, to make up for the kept columns' 0."""
        p = len(self.scales)
        return (p - self.intercept) / max(p - self.forced, 1)

    def factors(self, Z: Array, weights: Array, full: Array | None) -> Array:
        """Return the factors of the scaled columns, for resamples whose unpenalised fit is `full`.

        Infinity bars a column.
        """
        free = slice(self.forced, None)
        if full is not None:
            factors = _adaptive(full[:, free], self.scales[free])
        elif self.standardize:
            factors = _spreads(Z[:, free], weights)
        else:
            factors = 1 / self.scales[None, free]
        return np.pad(factors * self._boost, ((0, 0), (self.forced, 0)))

    def parts(self, factors: Array, level: Array) -> tuple[Array, Array | None]:
        """Return the multipliers of |b| and of b²/2, for scaled columns and each resample's λ."""
        free, level = np.isfinite(factors), level[..., None]
        absolute = np.where(free, factors * level * self.l1_ratio, 1.0)
        if self.l1_ratio == 1:
            return absolute, None
        # A factor holds the change of units once, and b² needs it twice.
        return absolute, np.where(free, factors**2 * level * (1 - self.l1_ratio) / self._boost, 1.0)

    def grid(self, scores: Array, factors: Array) -> Array:
        """Return each resample's values of λ, which start from the least that keeps no column.

        `scores` are the slopes of the mean loss at the fit of the forced columns.
        """
        if self.values is not None:
            return np.outer(self.values, np.ones(len(scores)))
        # A score that is only rounding error must not set the top of the grid.
        top = np.where(factors > 0, np.maximum(np.abs(scores), 1e-7) / factors, 0.0).max(axis=1)
        # A pure ridge keeps out no column, so glmnet starts it as if l1_ratio were 0.001.
        top = np.where(top == 0, 1.0, top) / max(self.l1_ratio, 1e-3)
        return np.outer(np.geomspace(1, self.depth, GRID_SIZE), top)


def _spreads(Z: Array, weights: Array) -> Array:
    """Return each column's weighted standard deviation, or infinity where it is constant."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    squares = weights @ Z**2
    variances = squares - (weights @ Z) ** 2
    return np.sqrt(np.where(variances > 1e-13 * squares, variances, np.inf))


def _adaptive(coef: Array, scales: Array) -> Array:
    """Return 1/|coefficient| in the columns' own units, rescaled to a mean of 1 as in glmnet."""
    idle = np.abs(coef) < 1e-10
    inverses = np.where(idle, 0.0, 1 / np.abs(coef))
    mean = inverses @ scales / (~idle).sum(axis=1)
    return np.where(idle, np.inf, inverses / mean[:, None])


def standard_error_at(best: Array, errors: Array, totals: Array) -> Array:
    """Return the standard error of the cross-validated error at each resample's `best` λ.

    `errors[f, k, b]` is the summed error in fold f at the k-th λ, and `totals[f, b]` is the weight
    of that fold. As in cv.glmnet, it comes from the spread of the folds' means. It is on the scale
    of the sum of the errors.
    """
    sums, total = errors[:, best, np.arange(len(best))], totals.sum(axis=0)
    squares = np.where(totals > 0, totals * (sums / totals - sums.sum(axis=0) / total) ** 2, 0.0)
    return np.asarray(np.sqrt(total * squares.sum(axis=0) / ((totals > 0).sum(axis=0) - 1)))

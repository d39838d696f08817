"""Maximum likelihood for generalised linear models: one by statsmodels, a batch by Newton."""

import warnings

import numpy as np

from pybca import InputError

from ._likelihoods import Likelihood
from ._options import Array
from ._resamples import Scaled, packed_positions
from ._triangle import cholesky


def weights_and_offset(extras: dict[str, Array], n: int) -> tuple[Array, Array]:
    return extras.get("weights", np.ones(n)), extras.get("offset", np.zeros(n))


def fit_one(
    likelihood: Likelihood, Z: Array, y: Array, weights: Array, offset: Array, start: Array | None
) -> Array:
    """The coefficients of Z, which has full rank. `start` is a guess at the linear predictor."""
    from statsmodels.genmod.generalized_linear_model import GLM

    if not Z.shape[1]:
        return np.empty(0)
    Q, R = np.linalg.qr(Z)
    basis, root_n = Q * np.sqrt(len(y)), np.sqrt(len(y))
    unit, stretch, shift = likelihood.unit(y)
    guess = None if start is None else stretch * (start - offset) @ Q / root_n
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # What statsmodels warns of is judged below, and reported as an error.
        warnings.simplefilter("ignore")
        try:
            family, relative = likelihood.for_statsmodels(), weights / weights.mean()
            model = GLM(y / unit, basis, family, stretch * offset + shift, var_weights=relative)
            result = model.fit(
                guess, 200, scale=1.0, tol_criterion="params", atol=1e-11, rtol=1e-11
            )
            theta, converged = result.params / stretch, result.converged
        except (ValueError, np.linalg.LinAlgError):
            theta, converged = np.full(len(R), np.nan), False
        eta = basis @ theta + offset
        converged = converged and np.isfinite(likelihood.mean(eta)).all()
    if not converged or (eta * likelihood.escapes(y) > 12).any():
        _refuse_separation(basis, likelihood.escapes(y))
    if not converged:
        hint = (
            "Try link='log', or" if likelihood.link == "InversePower" else "Look for outliers, or"
        )
        raise InputError(
            f"The fit of the {likelihood.name.lower()} model did not converge. {hint} use fewer "
            "predictors."
        )
    return np.asarray(np.linalg.solve(R, theta * root_n))


def _refuse_separation(basis: Array, escapes: Array) -> None:
    """The estimate is infinite if some direction only improves rows (Albert and Anderson 1984)."""
    from scipy.optimize import linprog

    free = escapes != 0
    if not free.any():
        return
    gains = basis[free] * escapes[free, None]
    best = linprog(
        -gains.sum(axis=0),
        -gains,
        np.zeros(len(gains)),
        basis[~free],
        np.zeros((~free).sum()),
        (-1, 1),
    )
    if best.success and -best.fun > 1e-5:
        raise InputError(
            "The data show separation: some of the rows can be fitted perfectly, as "
            "when a group has no events or only events, so the maximum likelihood "
            "estimate is infinite. Drop or merge the predictors that do it, or use a penalised "
            "fit through selector('estimator')."
        )


class Newton:
    """Refits near the observed solution, in a basis in which the observed information is I.

    It gives NaN wherever the information nearly vanishes or the steps don't die out, which
    covers separation and loss of rank; `fit_one` then decides.
    """

    def __init__(
        self, likelihood: Likelihood, Z: Array, y: Array, weights: Array, offset: Array, coef: Array
    ) -> None:
        self._likelihood, self._coef = likelihood, coef
        self._unit, self._stretch, shift = likelihood.unit(y)
        self._eta = self._stretch * (Z @ coef + offset) + shift
        self._mean_weight = weights.mean()
        with np.errstate(all="ignore"):
            curvature = likelihood.derivatives(y / self._unit, self._eta)[1]
        root = np.sqrt(curvature * weights / self._mean_weight)
        self._whiten = np.linalg.inv(np.linalg.qr(Z * root[:, None], mode="r"))
        self._basis = Scaled(Z @ self._whiten, y, None, False, 0.0, 0.0)

    def __call__(self, y: Array, weights: Array) -> Array:
        """The coefficients for each row of `y` and `weights`; either may be one shared row."""
        basis, size = self._basis, max(len(y), len(weights))
        y = y if self._unit == 1 else y / self._unit
        weights = weights / self._mean_weight
        unweighted, absent = (weights == 1).all(), not weights.all()
        moves, found = np.zeros((size, basis.p)), np.full((size, basis.p), np.nan)
        live, eta = np.arange(size), self._eta[None]
        for _ in range(25):
            slope, curvature = self._likelihood.derivatives(y, eta)
            if not unweighted:
                slope, curvature = slope * weights, curvature * weights
            if absent and not np.isfinite(slope.sum()):
                slope, curvature = (np.where(weights > 0, part, 0.0) for part in (slope, curvature))
            scores = np.broadcast_to(basis.transposed @ slope.T, (basis.p, len(live)))
            grams, positions = basis.grams(curvature), packed_positions(basis.p)
            triangle, unsafe = cholesky(grams, positions, scores, np.zeros(1))
            step = triangle.coefficients()
            moves += step
            # Convergence is quadratic, so the error left is about the square of this length.
            length = np.where(unsafe | ~triangle.kept.all(axis=0), np.nan, np.abs(step).max(axis=1))
            found[live[length < 3e-6]] = moves[length < 3e-6]
            going = length >= 3e-6
            if not going.any():
                break
            if not going.all():
                y, weights = (part if len(part) == 1 else part[going] for part in (y, weights))
                live, moves = live[going], moves[going]
            eta = moves @ basis.transposed
            eta += self._eta
        return np.asarray(self._coef + found @ self._whiten.T / self._stretch)

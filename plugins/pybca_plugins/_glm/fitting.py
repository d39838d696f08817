"""Maximum likelihood for generalised linear models: one by statsmodels, a batch by Newton."""

import warnings
from dataclasses import dataclass

import numpy as np

from pybca import InputError

from .._arrays import Array
from .._least_squares import Scaled, cholesky, packed_positions
from .likelihoods import Likelihood


def weights_and_offset(extras: dict[str, Array], n: int) -> tuple[Array, Array]:
    return extras.get("weights", np.ones(n)), extras.get("offset", np.zeros(n))


def fit_one(
    likelihood: Likelihood, Z: Array, y: Array, weights: Array, offset: Array, start: Array | None
) -> Array:
    """The coefficients of Z, which has full rank. `start` is a guess at the linear predictor."""
    if not Z.shape[1]:
        return np.empty(0)
    (Q, R), root_n = np.linalg.qr(Z), np.sqrt(len(y))
    unit, stretch, shift = likelihood.unit(y)
    problem = _Problem(
        likelihood, Q * root_n, y / unit, weights / weights.mean(), stretch * offset + shift
    )
    escapes = likelihood.escapes(y)
    with np.errstate(all="ignore"):
        theta = problem.solve(None if start is None else stretch * (start - offset) @ Q / root_n)
        if theta is None or (problem.eta(theta) * escapes > 12).any():
            _refuse_separation(problem.basis, escapes)
        if theta is None:
            theta = problem.solve(problem.careful_start())
    if theta is None:
        hint = "Try link='log'" if likelihood.link == "InversePower" else "Look for outliers"
        raise InputError(
            f"The fit of the {likelihood.name.lower()} model did not converge. {hint}, or use "
            "fewer predictors."
        )
    return np.asarray(np.linalg.solve(R, theta * root_n / stretch))


@dataclass(frozen=True)
class _Problem:
    """One fit, with orthogonal columns and everything of ordinary size."""

    likelihood: Likelihood
    basis: Array
    y: Array
    weights: Array
    offset: Array

    def eta(self, theta: Array) -> Array:
        return np.asarray(self.basis @ theta + self.offset)

    def solve(self, guess: Array | None) -> Array | None:
        """statsmodels' estimate, or None if it doesn't reach a root of the score."""
        from statsmodels.genmod.generalized_linear_model import GLM

        with warnings.catch_warnings():
            # What statsmodels warns of is judged by the caller, and reported as an error.
            warnings.simplefilter("ignore")
            family = self.likelihood.for_statsmodels()
            try:
                model = GLM(self.y, self.basis, family, self.offset, var_weights=self.weights)
                fit = model.fit(
                    guess, 200, scale=1.0, tol_criterion="params", atol=1e-11, rtol=1e-11
                )
            except (ValueError, np.linalg.LinAlgError):
                return None
        slope, curvature = self.likelihood.derivatives(self.y, self.eta(fit.params))
        score = np.abs((self.weights * slope) @ self.basis).max()
        return fit.params if fit.converged and score < 1e-6 * (self.weights @ curvature) else None

    def careful_start(self) -> Array:
        """Newton's steps from a constant, halved until they help: statsmodels' can overshoot."""

        def deviance(theta: Array) -> float:
            mean = self.likelihood.mean(self.eta(theta))
            return float(self.weights @ self.likelihood.deviances(self.y, mean))

        level = self.likelihood.for_statsmodels().link(self.y.mean()) - self.offset.min()
        theta: Array = level * self.basis.mean(axis=0)
        for _ in range(100):
            slope, curvature = self.likelihood.derivatives(self.y, self.eta(theta))
            information = (self.basis.T * (self.weights * curvature)) @ self.basis
            if not np.isfinite(information).all():
                break
            step = np.linalg.lstsq(information, (self.weights * slope) @ self.basis, rcond=None)[0]
            now, trials = deviance(theta), (theta + step / 2**halvings for halvings in range(40))
            better = next((trial for trial in trials if deviance(trial) < now), None)
            if better is None:
                break
            theta = better
        return theta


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

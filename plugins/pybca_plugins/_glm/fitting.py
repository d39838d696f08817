"""Maximum likelihood for one model: on one data set, and again on resamples of it."""

from dataclasses import replace

import numpy as np

from pybca import InputError

from .._arrays import Array
from .batch import Batch
from .likelihoods import Likelihood
from .newton import fit_batch


def weights_and_offset(extras: dict[str, Array], n: int) -> tuple[Array, Array]:
    return extras.get("weights", np.ones(n)), extras.get("offset", np.zeros(n))


def fit_one(
    likelihood: Likelihood, Z: Array, y: Array, weights: Array, offset: Array, start: Array | None
) -> Array:
    """The coefficients of Z, which has full rank. `start` is a guess at the linear predictor."""
    if not Z.shape[1]:
        return np.empty(0)
    # The fit is made with orthogonal columns, and everything of ordinary size.
    (Q, R), root_n = np.linalg.qr(Z), np.sqrt(len(y))
    with np.errstate(all="ignore"):
        unit, stretch, shift = likelihood.unit(y)
        data = Batch.of(
            likelihood, Q * root_n, y / unit, weights / weights.mean(), stretch * offset + shift
        )
        guess = None if start is None else stretch * start + shift
        fit = fit_batch(data, _start(data, guess), tolerance=1e-7)
        found = fit.converged[0] and data.is_valid(fit.coef)[0]
    if fit.separated[0] or (not fit.firm[0] and _is_separated(data.data.Z, likelihood.escapes(y))):
        raise InputError(
            "The data show separation: some of the rows can be fitted perfectly, as when a group "
            "has no events or only events, so the maximum likelihood estimate is infinite. Drop "
            "or merge the predictors that do it, or penalise them with selector('lasso', family=…)."
        )
    if not found:
        raise InputError(
            f"The fit of the {likelihood.name} model did not converge. {likelihood.advice}, or use "
            "fewer predictors."
        )
    return np.asarray(np.linalg.solve(R, fit.coef[0] * root_n / stretch))


def _start(data: Batch, guess: Array | None) -> Array:
    """The best of the guess, a constant mean, and means halfway from that to the responses."""
    likelihood, basis, y = data.likelihood, data.data.Z, data.y[0]
    mean = likelihood.inside(data.sum(data.y) / data.total)
    level, halfway = likelihood.link(mean), likelihood.link((y + mean) / 2)
    targets = [level - data.offset, halfway - data.offset]
    targets += [] if guess is None else [guess - data.offset]
    starts = np.array(targets) @ basis / len(y)
    losses = np.nan_to_num(data.loss(data.eta(starts)), nan=np.inf, posinf=np.inf)
    if np.isfinite(losses.min()) or not likelihood.side:
        return np.asarray(starts[losses.argmin()])
    from scipy.optimize import linprog

    # Some coefficients that give every η the sign that it must have, by a margin of up to 1.
    side, p = likelihood.side, basis.shape[1]
    rules = np.column_stack([-side * basis, np.ones(len(y))])
    bounds = [(None, None)] * p + [(None, 1)]
    best = linprog(-np.eye(p + 1)[p], rules, side * data.offset, bounds=bounds)
    return np.asarray(best.x[:p] if best.success else starts[0])


def _is_separated(basis: Array, escapes: Array) -> bool:
    """Whether some direction only improves rows, where Newton's steps have left that open."""
    from scipy.optimize import linprog

    free = escapes != 0
    if not free.any():
        return False
    gains, fixed = basis[free] * escapes[free, None], basis[~free]
    best = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), fixed, np.zeros(len(fixed)), (-1, 1)
    )
    return bool(best.success and -best.fun > 1e-5)


class Refits:
    """Starts from the observed solution, in a basis in which the observed information is n·I.

    It gives NaN under separation and loss of rank, and wherever it can't rule them out.
    """

    def __init__(
        self, likelihood: Likelihood, Z: Array, y: Array, weights: Array, offset: Array
    ) -> None:
        self.Z, self.coef = Z, fit_one(likelihood, Z, y, weights, offset, None)
        self._unit, self._stretch, shift = likelihood.unit(y)
        eta = self._stretch * (Z @ self.coef + offset) + shift
        self._mean_weight = weights.mean()
        with np.errstate(all="ignore"):
            curvature = likelihood.derivatives(y / self._unit, eta)[1]
        root = np.sqrt(curvature * weights / weights.sum())
        self._whiten = np.linalg.inv(np.linalg.qr(Z * root[:, None], mode="r"))
        self._observed = Batch.of(likelihood, Z @ self._whiten, y, weights, eta)

    def __call__(self, resamples: Batch) -> Array:
        y = resamples.y if self._unit == 1 else resamples.y / self._unit
        weights = resamples.weights / self._mean_weight
        batch = replace(self._observed, y=y, weights=weights, size=resamples.size)
        if not batch.p:
            return np.empty((batch.size, 0))
        moves = fit_batch(batch, np.zeros(batch.p)).finite
        moves[~batch.is_valid(moves)] = np.nan
        return np.asarray(self.coef + moves @ self._whiten.T / self._stretch)

"""The lasso for generalised linear models, on the scale and the grid of glmnet.

It minimises loss/Σweights + λ·Σ factor·|coefficient| (Friedman, Hastie and Tibshirani 2010).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._arrays import Array
from .._least_squares import PenaltyFactors
from .batch import Batch
from .newton import PRECISE, ROUGH, fit_batch
from .search import Candidate, Chosen, DevianceSearch, margin

_GRID = 100


@dataclass
class _Path:
    """A row for each value of λ. `reached` is False after a path has ended."""

    penalties: Array
    coef: Array
    loss: Array
    reached: Array


@dataclass(frozen=True, kw_only=True)
class Penalised(DevianceSearch):
    """The best of `penalties`, which fall, or of a grid that spans the ratio `depth`.

    `held_out[f, i]` is the share of row i that is in fold f, or None without cross-validation.
    `start` is a guess at the answer for a single penalty.
    """

    factors: PenaltyFactors
    penalties: tuple[float, ...] | None = None
    depth: float = 1e-4
    held_out: Array | None = None
    start: Array | None = None

    failure: ClassVar[str] = (
        "The lasso can't be fitted to these data. It needs events and, if logistic, non-events, "
        "and cross-validation needs them outside each fold. The adaptive lasso also needs a full "
        "model without separation. With few events, try 'lasso' with criterion='aic'"
    )

    @property
    def _only_penalty(self) -> float | None:
        return self.penalties[0] if self.penalties and len(self.penalties) == 1 else None

    def warmed(self, observed: Batch) -> "Penalised":
        if self._only_penalty is None:
            return self
        start = self._at(observed, self._factors(observed), self._only_penalty)[0]
        return replace(self, start=start) if np.isfinite(start).all() else self

    def footprint(self, n: int, p: int) -> int:
        fits = 1 if self.held_out is None else len(self.held_out)
        return fits * (2 * n + p * len(self.penalties or range(_GRID))) + p * min(n, p)

    def __call__(self, batch: Batch, charge: Array) -> Chosen:
        factors = self._factors(batch)
        if self._only_penalty is not None:
            coef = self._at(batch, factors, self._only_penalty)
        else:
            path = self._walk(batch, factors)
            scores = np.where(path.reached, self._scores(batch, charge, factors, path), np.inf)
            least = scores.min(axis=0)
            coef = path.coef[(scores <= least + margin(least)).argmax(axis=0), range(batch.size)]
            coef[np.isnan(least)] = np.nan
        failed = np.asarray((np.isnan(coef) | np.isnan(factors)).any(axis=1))
        return Chosen(self._support(coef), coef, failed, exact=True)

    def path(self, batch: Batch, charge: Array) -> Iterator[Candidate]:
        factors = self._factors(batch)
        path = self._walk(batch, factors)
        errors = None if self.held_out is None else self._scores(batch, charge, factors, path)
        for k in np.flatnonzero(path.reached):
            model, more = self._support(path.coef[k, 0]), {"penalty": path.penalties[k, 0]}
            if errors is not None:
                more["cv"] = errors[k, 0]
            yield model, path.loss[k, 0], model.sum(), more

    def _support(self, coef: Array) -> Array:
        return np.asarray((coef != 0) | (np.arange(coef.shape[-1]) < self.intercept))

    def _factors(self, batch: Batch) -> Array:
        shape, full = (batch.size, batch.p), None
        if self.factors.adaptive:
            kept = batch.independent(np.arange(batch.size), np.ones(shape, dtype=bool))
            full = fit_batch(batch, batch.constant(self.intercept), kept).finite
        return np.broadcast_to(self.factors(batch.data.Z, batch.weights, full), shape)

    def _null(self, batch: Batch) -> Array:
        forced = np.arange(batch.p) < self.intercept
        return fit_batch(batch, batch.constant(self.intercept), forced).finite

    def _at(self, batch: Batch, factors: Array, penalty: float) -> Array:
        start = self._null(batch)
        if self.start is not None:
            # Where the solution may not be unique, only a start from nothing picks the first.
            start[~batch.has_lost_rank & ~np.isnan(start[:, 0])] = self.start
        free = np.isfinite(factors)
        penalties = np.where(free, factors * penalty * batch.total[:, None], 1.0)
        return fit_batch(batch, start, free, penalty=penalties).finite

    def _walk(self, batch: Batch, factors: Array, along: _Path | None = None) -> _Path:
        """Fit down the grid, or roughly at the penalties of another path, each from the last."""
        coef, free = self._null(batch), np.isfinite(factors)
        units = np.where(free, factors * batch.total[:, None], 1.0)
        penalties = self._grid(batch, coef, free, units) if along is None else along.penalties
        path = _Path(
            penalties,
            np.zeros((len(penalties), *coef.shape)),
            np.zeros(penalties.shape),
            np.ones(penalties.shape, dtype=bool) if along is None else along.reached,
        )
        stops = along is None and self.penalties is None
        if stops:
            null = batch.deviance(batch.eta(coef)) / 2
            perfect = batch.loss(batch.eta(coef)) - null
        for k, penalty in enumerate(penalties):
            live = np.flatnonzero(path.reached[k])
            if not len(live):
                break
            fits = fit_batch(
                batch,
                coef[live] if k < 2 else _extrapolate(path, k, live, factors[live] > 0),
                free[live],
                owners=live,
                penalty=units[live] * penalty[live, None],
                tolerance=PRECISE if along is None else ROUGH,
                with_loss=along is None,
            )
            path.coef[k, live] = coef[live] = fits.finite
            path.loss[k, live] = fits.loss
            if stops and k >= 4:
                gained, left = path.loss[k - 1] - path.loss[k], path.loss[k] - perfect
                path.reached[k + 1 :] &= (gained >= 1e-5 * null) & (left >= 1e-3 * null)
        return path

    def _grid(self, batch: Batch, null: Array, free: Array, units: Array) -> Array:
        if self.penalties is not None:
            return np.outer(self.penalties, np.ones(batch.size))
        score = batch.derivatives(batch.eta(null))[0]
        # A score that is only rounding error must not set the top of the grid.
        score = np.maximum(np.abs(score), 1e-7 * batch.total[:, None])
        top = np.where(free & (units > 0), score / units, 0.0).max(axis=1)
        return np.outer(np.geomspace(1, self.depth, _GRID), np.where(top == 0, 1.0, top))

    def _scores(self, batch: Batch, charge: Array, factors: Array, path: _Path) -> Array:
        """Twice the loss, charged for each coefficient or else summed over the held-out folds."""
        if self.held_out is None:
            return np.asarray(2 * path.loss + charge * self._support(path.coef).sum(axis=2))
        length, folds = path.reached.any(axis=1).sum(), len(self.held_out)
        owners = np.tile(np.arange(batch.size), folds)
        tiled = batch[owners]
        training = replace(tiled, weights=tiled.weights * (1 - self.held_out).repeat(batch.size, 0))
        # As in cv.glmnet, a fold has its own standard deviations, but not its own adaptive weights.
        factors = self._factors(training) if self.factors.standardize else factors[owners]
        along = replace(
            path, penalties=path.penalties[:length, owners], reached=path.reached[:length, owners]
        )
        coef = self._walk(training, factors, along).coef.reshape(length, folds, batch.size, -1)
        scores = np.zeros(path.loss.shape)
        for fold, shares in enumerate(self.held_out):
            tested = batch.on_rows(shares)
            for k in range(0, length, 8):
                eta = tested.eta(coef[k : k + 8, fold])
                scores[k : k + len(eta)] += 2 * tested.loss(eta)
        return scores


def _extrapolate(path: _Path, k: int, live: Array, penalised: Array) -> Array:
    """Between its kinks the path is nearly a straight line in λ."""
    earlier, last = path.coef[k - 2, live], path.coef[k - 1, live]
    falls = np.diff(path.penalties[k - 2 : k + 1, live], axis=0)
    guess = last + (last - earlier) * np.minimum(falls[1] / falls[0], 1.0)[:, None]
    return np.where(penalised & (guess * last <= 0), 0.0, guess)

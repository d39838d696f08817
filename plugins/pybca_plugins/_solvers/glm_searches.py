"""The searches among logistic or Poisson models: stepwise, among subsets, and by the lasso."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaincc, gammaln

from pybca._plugin_api import Array

from .likelihoods import GLMBatch
from .newton import PRECISE, ROUGH, NewtonFits, fit_batch
from .penalties import GRID_SIZE, Penalty, standard_error_at
from .stepwise import Walk

# The columns of a model, its loss, its number of coefficients, and what else there is to tell.
RuleInputs = tuple[Array, float, int, dict[str, Any]]


def tie_margin(scores: Array) -> Array:
    """Return how close deviances must be to tie. The simpler or earlier model then wins."""
    return np.asarray(1e-7 + 1e-13 * np.abs(scores))


@dataclass
class GLMChoice:
    """This holds each resample's model.

    `coef` is the estimate if `exact`, and else a start for it.
    """

    selected: Array
    coef: Array
    failed: Array
    exact: bool = False


@dataclass(frozen=True, kw_only=True)
class DevianceSearch:
    """A subclass chooses each resample's model. A coefficient adds `term_cost` to the deviance.

    Every model has the first `forced` columns.
    """

    intercept: bool
    forced: int

    failure: ClassVar[str] = (
        "The models that must be compared can't all be fitted to these data. Look for outliers "
        "and for columns that nearly repeat others"
    )

    def __call__(self, batch: GLMBatch, term_cost: Array) -> GLMChoice:
        raise NotImplementedError

    def path(self, batch: GLMBatch, term_cost: Array) -> Iterator[RuleInputs]:
        """Yield the models compared, for a batch of one."""
        raise NotImplementedError

    def with_warm_start(self, observed: GLMBatch) -> "DevianceSearch":
        """Return this search, with whatever start for resamples the observed data give."""
        return self

    def working_size(self, n: int, p: int) -> int:
        """Return about how many numbers one resample needs in memory."""
        return 2 * n + 4 * p * p

    def fit(self, batch: GLMBatch, owners: Array, kept: Array, start: Array) -> NewtonFits:
        """Fit the `kept` columns roughly, to compare losses and to give other fits a start."""
        fits = fit_batch(batch, start, kept, owners=owners, tolerance=ROUGH, with_loss=True)
        # A start that was good for one model can be far out for the next.
        again = np.flatnonzero(np.isnan(fits.loss))
        if len(again) or not fits.well_determined.all():
            cold = batch.constant(self.intercept)[owners]
            fits.loss[again] = fit_batch(
                batch, cold[again], kept[again], owners=owners[again], with_loss=True
            ).loss
            fits.coef[~fits.well_determined] = cold[~fits.well_determined]
        return fits

    def _describe(self, batch: GLMBatch, models: Array) -> Iterator[RuleInputs]:
        owners = np.zeros(len(models), dtype=np.intp)
        kept = batch.independent(owners, models)
        fits = self.fit(batch, owners, kept, batch.constant(self.intercept))
        return ((*each, {}) for each in zip(models, fits.loss, kept.sum(axis=1), strict=True))


class _ByDeviance:
    """This scores stepwise moves, and starts each fit from the model that it is one step from.

    Going backward, the model without a term fits no better than a larger one without it did. So a
    term that was once too costly to drop needs no new fit until the score has come near that.
    """

    tie_margin = staticmethod(tie_margin)

    def __init__(self, search: "GLMStepwise", batch: GLMBatch, term_cost: Array) -> None:
        self._search, self._batch, self._term_cost = search, batch, term_cost
        self.coef, self._score = batch.constant(search.intercept), np.full(batch.size, np.inf)
        self._floors = np.full((batch.size, len(search.walk.structure.columns)), -np.inf)

    def __call__(self, owners: Array, moves: Array, models: Array) -> tuple[Array, Array]:
        kept, now = self._batch.independent(owners, models), self._score[owners]
        ranks, coef = kept.sum(axis=1), self.coef[owners]
        term_costs, deviances = self._term_cost[owners] * ranks, self._floors[owners, moves]
        hopeful = np.flatnonzero(deviances + term_costs <= now + 10 * tie_margin(now))
        fits = self._search.fit(self._batch, owners[hopeful], kept[hopeful], coef[hopeful])
        coef[hopeful], deviances[hopeful] = fits.coef, 2 * fits.loss
        if not (self._search.walk.adds or self._search.walk.levels):
            self._floors[owners, moves] = deviances
        self._last = owners, coef, deviances + term_costs
        return deviances + term_costs, ranks

    def log_p(self, owners: Array, smaller: Array, larger: Array, df: Array, rank: Array) -> Array:
        """Return that of the likelihood ratio test. A coefficient must then have no cost."""
        half, a = np.maximum(smaller - larger, 0) / 2, df / 2
        p = gammaincc(a, half)
        # Where p underflows, the first term of its expansion still puts the terms in order.
        tail = (a - 1) * np.log(half) - half - gammaln(a)
        return np.asarray(np.where(p > 1e-300, np.log(p), tail))

    def accept(self, trials: Array) -> None:
        owners, coef, scores = (part[trials] for part in self._last)
        self.coef[owners], self._score[owners] = coef, scores


@dataclass(frozen=True, kw_only=True)
class GLMStepwise(DevianceSearch):
    """This chooses the model that the walk ends at."""

    walk: Walk

    def __call__(self, batch: GLMBatch, term_cost: Array) -> GLMChoice:
        judge = _ByDeviance(self, batch, term_cost)
        *_, (terms, score) = self.walk.steps(judge, batch.size)
        return GLMChoice(self.walk.structure.model(terms), judge.coef, np.isnan(score))

    def path(self, batch: GLMBatch, term_cost: Array) -> Iterator[RuleInputs]:
        steps = self.walk.steps(_ByDeviance(self, batch, term_cost), 1)
        return self._describe(
            batch, np.vstack([self.walk.structure.model(each) for each, _ in steps])
        )


class _BestModels:
    """This keeps each resample's best model so far. One that has lost rank is passed over."""

    def __init__(
        self, search: DevianceSearch, batch: GLMBatch, term_cost: Array, most: float
    ) -> None:
        self._search, self._batch, self._term_cost, self._most = search, batch, term_cost, most
        self.score = np.full(batch.size, np.inf)
        self._selected = np.zeros((batch.size, batch.p), dtype=bool)
        self._coef, self._failed = np.zeros(self._selected.shape), np.zeros(batch.size, dtype=bool)

    def offer(self, owners: Array, models: Array, start: Array, order: Array) -> NewtonFits:
        """Fit these models. Of those that tie, the one of least `order`, from 0 to 1, leads."""
        kept = self._batch.independent(owners, models)
        fits, ranks = self._search.fit(self._batch, owners, kept, start), kept.sum(axis=1)
        scores = 2 * fits.loss + self._term_cost[owners] * ranks
        self._failed[owners[np.isnan(scores)]] = True
        scores += 100 * tie_margin(scores) * order
        has_lost = (models & ~kept)[:, self._search.forced :].any(axis=1)
        scores[has_lost | (models.sum(axis=1) > self._most)] = np.inf
        np.fmin.at(self.score, owners, scores)
        leads = np.flatnonzero(np.isfinite(scores) & (scores == self.score[owners]))
        self._selected[owners[leads]], self._coef[owners[leads]] = models[leads], fits.coef[leads]
        return fits

    def chosen(self) -> GLMChoice:
        return GLMChoice(self._selected, self._coef, self._failed | np.isinf(self.score))


@dataclass(frozen=True, kw_only=True)
class GLMListed(DevianceSearch):
    """This chooses the best of `models`, each of which is a row that marks its columns."""

    models: Array

    failure: ClassVar[str] = (
        "None of the candidate models can be fitted to these data: each has a column that is "
        "constant or repeats others, or its fit does not converge. Add a smaller candidate"
    )

    def __call__(self, batch: GLMBatch, term_cost: Array) -> GLMChoice:
        leaders, start = _BestModels(self, batch, term_cost, np.inf), batch.constant(self.intercept)
        count, step = len(self.models), max(1, 2**16 // (batch.size * batch.p))
        for first in range(0, count, step):
            numbers = np.arange(first, min(first + step, count)).repeat(batch.size)
            owners = np.resize(np.arange(batch.size), len(numbers))
            leaders.offer(owners, self.models[numbers], start[owners], numbers / count)
        return leaders.chosen()

    def path(self, batch: GLMBatch, term_cost: Array) -> Iterator[RuleInputs]:
        return self._describe(batch, self.models)


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(DevianceSearch):
    """This chooses the best subset of at most `most` coefficients (Furnival and Wilson 1974).

    Columns are ranked by what it costs to drop them. A model's descendants drop only columns
    ranked after the last that it dropped, and none of them has less deviance than it has.
    """

    most: int

    def working_size(self, n: int, p: int) -> int:
        return super().working_size(n, p) + int(p * 2 ** ((p - self.forced + 1) / 2 + 1))

    def __call__(self, batch: GLMBatch, term_cost: Array) -> GLMChoice:
        leaders, size, p = _BestModels(self, batch, term_cost, self.most), batch.size, batch.p
        forced, everyone = self.forced, np.arange(size)
        free, lateness = p - forced, np.arange(p) / p**2

        def offer(owners: Array, models: Array, start: Array) -> NewtonFits:
            return leaders.offer(owners, models, start, models @ lateness)

        full = offer(everyone, np.ones((size, p), dtype=bool), batch.constant(self.intercept))
        owners = everyone.repeat(free)
        models = np.tile(~np.eye(p, dtype=bool)[forced:], (size, 1))
        fits = offer(owners, models, full.coef[owners])
        without = fits.loss.reshape(size, free)
        ranked = np.argsort(-without, axis=1, kind="stable")
        without = np.take_along_axis(without, ranked, axis=1)
        place = np.argsort(ranked, axis=1)
        # The first few in rank make a good model to beat.
        nested = place[:, None, :] < np.arange(free)[:, None]
        nested = np.pad(nested.reshape(-1, free), ((0, 0), (forced, 0)), constant_values=True)
        offer(owners, nested, full.coef[owners])

        # A forced column that the resample can't estimate has no cost.
        lost = (~batch.independent(everyone, np.ones((size, p), dtype=bool)))[:, :forced].sum(1)
        last = place.ravel()
        for dropped in range(1, free):
            # Dropping the column in place t leaves t − dropped before it that stay for good.
            staying = forced + np.arange(free) - dropped
            bound = 2 * np.maximum(fits.loss[:, None], without[owners])
            bound += term_cost[owners, None] * (staying - lost[owners, None]) - tie_margin(bound)
            hopeful = (bound <= leaders.score[owners, None]) & (staying <= self.most)
            parents, last = np.nonzero(hopeful & (np.arange(free) > last[:, None]))
            if not len(parents):
                break
            owners, models = owners[parents], models[parents]
            models[np.arange(len(last)), forced + ranked[owners, last]] = False
            fits = offer(owners, models, fits.coef[parents])
        return leaders.chosen()

    def path(self, batch: GLMBatch, term_cost: Array) -> Iterator[RuleInputs]:
        forced = self.forced
        columns, sizes = np.arange(batch.p), range(self.most - forced + 1)
        subsets = (each for size in sizes for each in combinations(columns[forced:], size))
        models = [np.isin(columns, each) | (columns < forced) for each in subsets]
        return self._describe(batch, np.array(models))


@dataclass
class _Path:
    """These fits have a row for each value of λ. `reached` is False after a path has ended."""

    penalties: Array
    coef: Array
    loss: Array
    reached: Array


@dataclass(frozen=True, kw_only=True)
class GLMLasso(DevianceSearch):
    """This chooses among the fits that minimise loss/Σweights + `penalty`.

    The scale and the grid are glmnet's (Friedman, Hastie and Tibshirani 2010).

    `held_out[f, i]` is 1 if row i is in fold f. It is None without cross-validation, which with
    `one_se` takes the greatest λ within a standard error of the best. With `relax` the chosen
    columns are left to be refitted. `start` is a guess at the answer for a single λ.
    """

    penalty: Penalty
    one_se: bool = False
    relax: bool = False
    held_out: Array | None = None
    start: Array | None = None

    failure: ClassVar[str] = (
        "The lasso can't be fitted to these data. It needs events and, if logistic, non-events, "
        "and cross-validation needs them outside each fold. The adaptive lasso also needs a full "
        "model without separation, as do the terms of keep=. With few events, try 'lasso' with "
        "criterion='aic'"
    )

    def with_warm_start(self, observed: GLMBatch) -> "GLMLasso":
        if self.penalty.only_value is None:
            return self
        start = self._at(observed, self._factors(observed), self.penalty.only_value)[0]
        return replace(self, start=start) if np.isfinite(start).all() else self

    def working_size(self, n: int, p: int) -> int:
        fits = 1 if self.held_out is None else len(self.held_out)
        return fits * (2 * n + p * len(self.penalty.values or range(GRID_SIZE))) + p * min(n, p)

    def __call__(self, batch: GLMBatch, term_cost: Array) -> GLMChoice:
        factors = self._factors(batch)
        if self.penalty.only_value is not None:
            coef = self._at(batch, factors, self.penalty.only_value)
        else:
            path = self._walk(batch, factors)
            if self.held_out is None:
                scores = 2 * path.loss + term_cost * self._support(path.coef).sum(axis=2)
            else:
                errors = self._fold_deviances(batch, factors, path)
                scores = errors.sum(axis=0)
            scores = np.where(path.reached, scores, np.inf)
            bar = scores.min(axis=0) + tie_margin(scores.min(axis=0))
            if self.one_se and self.held_out is not None:
                totals = np.broadcast_to(self.held_out @ batch.weights.T, errors[:, 0].shape)
                bar += standard_error_at((scores <= bar).argmax(axis=0), errors, totals)
            coef = path.coef[(scores <= bar).argmax(axis=0), range(batch.size)]
            coef[np.isnan(bar)] = np.nan
        failed = np.asarray((np.isnan(coef) | np.isnan(factors)).any(axis=1))
        return GLMChoice(self._support(coef), coef, failed, exact=not self.relax)

    def path(self, batch: GLMBatch, term_cost: Array) -> Iterator[RuleInputs]:
        factors = self._factors(batch)
        path = self._walk(batch, factors)
        errors = None if self.held_out is None else self._fold_deviances(batch, factors, path)
        for k in np.flatnonzero(path.reached):
            model, more = self._support(path.coef[k, 0]), {"penalty": path.penalties[k, 0]}
            if errors is not None:
                more["cv"] = errors[:, k, 0].sum() / batch.total[0]
            yield model, path.loss[k, 0], model.sum(), more

    def _support(self, coef: Array) -> Array:
        return np.asarray((coef != 0) | (np.arange(coef.shape[-1]) < self.forced))

    def _factors(self, batch: GLMBatch) -> Array:
        shape, full = (batch.size, batch.p), None
        if self.penalty.adaptive:
            kept = batch.independent(np.arange(batch.size), np.ones(shape, dtype=bool))
            full = fit_batch(batch, batch.constant(self.intercept), kept).finite
        factors = np.broadcast_to(self.penalty.factors(batch.data.Z, batch.weights, full), shape)
        return np.where(self._estimable(batch) | (factors != 0), factors, np.inf)

    def _estimable(self, batch: GLMBatch) -> Array:
        """Mark the forced columns, but for those that a resample can't estimate."""
        forced = np.tile(np.arange(batch.p) < self.forced, (batch.size, 1))
        if self.forced == self.intercept:
            return forced
        return batch.independent(np.arange(batch.size), forced)

    def _null(self, batch: GLMBatch) -> Array:
        return fit_batch(batch, batch.constant(self.intercept), self._estimable(batch)).finite

    def _at(self, batch: GLMBatch, factors: Array, penalty: float) -> Array:
        start = self._null(batch)
        if self.start is not None:
            # Where the solution may not be unique, only a start from nothing picks the first.
            start[~batch.has_lost_rank & ~np.isnan(start[:, 0])] = self.start
        absolute, ridge = self.penalty.parts(factors, penalty * batch.total)
        return fit_batch(batch, start, np.isfinite(factors), penalty=absolute, ridge=ridge).finite

    def _walk(self, batch: GLMBatch, factors: Array, along: _Path | None = None) -> _Path:
        """Fit down the grid, or roughly at the penalties of another path, each from the last."""
        coef, free = self._null(batch), np.isfinite(factors)
        if along is None:
            scores = batch.derivatives(batch.eta(coef))[0] / batch.total[:, None]
            penalties = self.penalty.grid(scores, factors)
        else:
            penalties = along.penalties
            free &= self._estimable(batch) | (factors != 0)
        path = _Path(
            penalties,
            np.zeros((len(penalties), *coef.shape)),
            np.zeros(penalties.shape),
            np.ones(penalties.shape, dtype=bool) if along is None else along.reached,
        )
        stops = along is None and self.penalty.values is None
        if stops:
            constant = batch.eta(replace(self, forced=int(self.intercept))._null(batch))
            null = batch.deviance(constant) / 2
            perfect = batch.loss(constant) - null
        for k, penalty in enumerate(penalties):
            live = np.flatnonzero(path.reached[k])
            if not len(live):
                break
            absolute, ridge = self.penalty.parts(factors[live], (penalty * batch.total)[live])
            fits = fit_batch(
                batch,
                coef[live] if k < 2 else _extrapolate(path, k, live, factors[live] > 0),
                free[live],
                owners=live,
                penalty=absolute,
                ridge=ridge,
                tolerance=PRECISE if along is None else ROUGH,
                with_loss=along is None,
            )
            path.coef[k, live] = coef[live] = fits.finite
            path.loss[k, live] = fits.loss
            # As in glmnet, a path ends once it gains little or explains nearly everything.
            if stops and k >= 4:
                gained, left = path.loss[k - 1] - path.loss[k], path.loss[k] - perfect
                path.reached[k + 1 :] &= (gained >= 1e-5 * null) & (left >= 1e-3 * null)
        return path

    def _fold_deviances(self, batch: GLMBatch, factors: Array, path: _Path) -> Array:
        """Return the deviance of each held-out fold, at each λ and on each resample."""
        assert self.held_out is not None
        length, folds = path.reached.any(axis=1).sum(), len(self.held_out)
        owners = np.tile(np.arange(batch.size), folds)
        tiled = batch[owners]
        training = replace(tiled, weights=tiled.weights * (1 - self.held_out).repeat(batch.size, 0))
        # As in cv.glmnet, a fold has its own standard deviations, but not its own adaptive weights.
        factors = self._factors(training) if self.penalty.standardize else factors[owners]
        along = replace(
            path, penalties=path.penalties[:length, owners], reached=path.reached[:length, owners]
        )
        coef = self._walk(training, factors, along).coef.reshape(length, folds, batch.size, -1)
        deviances = np.zeros((folds, *path.loss.shape))
        for fold, shares in enumerate(self.held_out):
            tested = batch.on_rows(shares)
            for k in range(0, length, 8):
                eta = tested.eta(coef[k : k + 8, fold])
                deviances[fold, k : k + len(eta)] = 2 * tested.loss(eta)
            # The deviance is twice the loss, which is quicker, plus a term in y alone.
            eta = tested.eta(batch.constant(self.intercept))
            deviances[fold] += tested.deviance(eta) - 2 * tested.loss(eta)
        return deviances


def _extrapolate(path: _Path, k: int, live: Array, penalised: Array) -> Array:
    """Guess the fit at penalty k from the last two, as the path is nearly straight in λ."""
    earlier, last = path.coef[k - 2, live], path.coef[k - 1, live]
    falls = np.diff(path.penalties[k - 2 : k + 1, live], axis=0)
    guess = last + (last - earlier) * np.minimum(falls[1] / falls[0], 1.0)[:, None]
    return np.where(penalised & (guess * last <= 0), 0.0, guess)

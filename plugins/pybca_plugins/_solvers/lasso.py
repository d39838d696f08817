"""The least-squares lasso and elastic net, in batches.

The lasso follows its exact path (Efron, Hastie, Johnstone and Tibshirani 2004).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pybca._plugin_api import Array

from .elastic_net import ElasticNet
from .forward import tableau_of
from .least_squares import Resamples, TriangularFactor
from .likelihoods import chosen_first
from .penalties import CROSS_VALIDATED, GRID_SIZE, Penalty, standard_error_at
from .searches import TIE, BestSoFar, Choice, Criterion, Search, first_best, interpolates, refit

# Stands for an infinite bound, but can be subtracted from itself.
_FAR = 1e300


def support(coef: Array, resamples: Resamples, which: Any = slice(None)) -> Array:
    """Mark the forced columns, and the coefficients that are more than rounding error."""
    used: Array = np.abs(coef) > 1e-11 * np.sqrt(resamples.yy)[which, None]
    used[..., : resamples.forced] = True
    return used


class LassoKnots:
    """This follows the minimum of ½·RSS + λ·Σ penalty·|coefficient| as λ falls, knot by knot.

    Between knots each column has the tableau's `value + λ·slope`. For an inactive column that
    must stay within ±λ·penalty, and for an active one on its own side of 0. Both are intervals
    λ·(middle ± half), and the sign of `value` tells which end is reached as λ falls. A column
    that has just moved is heading for the other end, so it needs no special treatment.
    """

    def __init__(self, resamples: Resamples, penalty: Array) -> None:
        self.resamples, self.tableau = resamples, tableau_of(resamples, lasso=True)
        tableau, size = self.tableau, resamples.size
        usable = np.isfinite(tableau.remaining) & (penalty < _FAR) & ~tableau.active
        usable[:, : resamples.forced] = False
        self._count = tableau.active.sum(axis=1)
        self._penalty = np.where(usable, penalty, _FAR)
        self._half, self._middle = self._penalty.copy(), np.zeros(usable.shape)
        self._most = np.minimum(usable.sum(axis=1) + self._count, resamples.distinct)
        self._is_wide = bool((resamples.distinct < resamples.p).any())
        # Of columns that tie, the earlier wins.
        self._earlier_first = 1 - TIE * np.arange(resamples.p)
        self._hits, self._noise = np.empty(usable.shape), 1e-11 * np.sqrt(resamples.yy)
        self.live = np.ones(size, dtype=bool)
        self.level, self.rss = np.full(size, np.inf), tableau.rss

    def __iter__(self) -> Iterator["LassoKnots"]:
        for _ in range(20 * self.resamples.p + 20):
            self._find_next()
            yield self
            self.resamples.flag_imprecise(
                self.live & (self.level == 0) & (self._count < self._most)
            )
            self.live = self.live & (self.level > 0) & ~self.resamples.imprecise
            if not self.live.any():
                return
            self._move()

    def _find_next(self) -> None:
        """Find each resample's next knot: the largest λ at which a column enters or leaves."""
        tableau, hits = self.tableau, self._hits
        # Solving value + λ·slope = λ·(middle ± half) gives the λ of each column's next event.
        np.copysign(self._half, tableau.value, out=hits)
        hits += self._middle
        hits -= tableau.slope
        np.divide(tableau.value, hits, out=hits)
        if self._is_wide:
            hits[(self._count >= self._most)[:, None] & ~tableau.active] = 0.0
        hits *= self._earlier_first
        self._columns = hits.argmax(axis=1)
        level = hits.take(tableau.starts + self._columns)
        if np.isnan(level).any():
            self._columns = np.nan_to_num(hits, copy=False, nan=0.0).argmax(axis=1)
            level = hits.take(tableau.starts + self._columns)
        self._cells = tableau.starts + self._columns
        level = np.minimum(level / self._earlier_first[self._columns], self.level)
        level = np.where(self.live & (level > 1e20 / _FAR), level, 0.0)
        # Between knots the RSS exceeds that of least squares by a multiple of λ².
        ratio = level / self.level
        self.rss = tableau.rss + (self.rss - tableau.rss) * ratio**2
        self.level = level
        self._leaving = tableau.active.take(self._cells) & (level > 0)
        self._value = tableau.value.take(self._cells)
        self.size = self._count - self._leaving
        is_tied = (ratio > 1 - 1e-8) | (np.abs(self._value) < self._noise)
        self._recount(is_tied & (level > 0))

    def _recount(self, is_tied: Array) -> None:
        """Count the coefficients anew where events tie, since an active column may then be at 0."""
        self.resamples.flag_imprecise(is_tied)
        which = np.flatnonzero(self.live & ((self.level == 0) | self.resamples.is_exact))
        if len(which):
            self.size[which] = support(self.coefficients(which), self.resamples, which).sum(axis=1)

    def _move(self) -> None:
        """Let the column that was found enter or leave."""
        cells, leaving = self._cells, self._leaving
        sign = np.copysign(1.0, self._value)
        penalty = self._penalty.take(cells)
        self.tableau.sweep(self._columns, self.live, np.where(leaving, -sign, sign) * penalty)
        self._half.put(cells, np.where(leaving, penalty, _FAR))
        self._middle.put(cells, np.where(leaving, 0.0, sign * _FAR))
        self._count = self._count - leaving + (self.live & ~leaving)

    def coefficients(self, which: Array) -> Array:
        tableau = self.tableau
        coef = tableau.value[which] + self.level[which, None] * tableau.slope[which]
        coef *= tableau.active[which]
        leaving = np.flatnonzero(self._leaving[which])
        coef[leaving, self._columns[which[leaving]]] = 0.0
        return np.asarray(coef)


@dataclass(frozen=True, kw_only=True)
class _OnPath(Search):
    """A subclass chooses among penalised fits, by a criterion or by cross-validation.

    AIC and BIC use the full model's σ̂ on each resample, and `fallback_sigma` where that is 0 or
    can't be had.
    """

    folds: int = 10
    fallback_sigma: float | None = None

    @property
    def _estimates_sigma(self) -> bool:
        return self.sigma is None and self.criterion in ("aic", "bic")

    def scorer(self, resamples: Resamples, full: TriangularFactor | None = None) -> Criterion:
        criterion = super().scorer(resamples)
        if not self._estimates_sigma:
            return criterion
        full = full or resamples.factor()
        resamples.flag_cancelled(full.rss)
        rank = full.kept.sum(axis=0)
        df = resamples.n - rank
        spare = np.square(self.fallback_sigma or 0.0) / resamples.total
        usable = (full.rss > resamples.negligible) & ~interpolates(full.rss, rank, resamples)
        return replace(criterion, variance=np.where(usable, full.rss / df, spare))

    def _fold_errors(
        self, resamples: Resamples, fit: Callable[[Resamples], Array]
    ) -> tuple[Array, Array]:
        """Return each fold's squared errors at each λ, and each fold's weight.

        `fit` gives the coefficients at each λ, from the rows outside a fold.
        """
        draws, data = resamples.draws, resamples.data
        folds = _assign_folds(resamples, self.folds) if draws.folds is None else draws.folds
        counts = 1 if draws.counts is None else draws.counts
        errors, totals = [], []
        for fold in np.unique(folds):
            training = resamples.like(replace(draws, counts=counts * (folds != fold)))
            held_out = resamples.like(replace(draws, counts=counts * (folds == fold)))
            rows = chosen_first(held_out.counts > 0)
            y, weights = (
                np.take_along_axis(np.broadcast_to(each, held_out.counts.shape), rows, axis=1)
                for each in (held_out.y, held_out.weights)
            )
            misses = fit(training).transpose(1, 0, 2) @ data.Z[rows].transpose(0, 2, 1)
            misses -= y[:, None]
            error = (np.square(misses, out=misses) @ weights[:, :, None])[:, :, 0].T
            errors.append(
                np.where(held_out.total > 0, (error + held_out.within) * held_out.total, 0)
            )
            totals.append(held_out.total)
            resamples.flag_imprecise(training.imprecise)
        return np.array(errors), np.array(totals)


def _tidied(choice: Choice, resamples: Resamples) -> Choice:
    """Set the selected columns from the coefficients, and make the others exactly 0."""
    choice.selected = support(choice.coef, resamples)
    choice.coef[~choice.selected] = 0.0
    return choice


def _chosen(best: Array, scores: Array, coef: Array, rss: Array) -> Choice:
    """Return each resample's fit at its `best` λ, or a failure if its least score is unknown."""
    at, is_known = (best, np.arange(len(best))), np.isfinite(scores.min(axis=0))
    return Choice(coef[at], coef[at] != 0, np.where(is_known, rss[at], np.nan))


def _whole_path(knots: LassoKnots) -> tuple[Array, Array, Array]:
    """Return λ, the coefficients and the RSS at each knot. Shorter paths repeat their last."""
    everyone, rows = np.arange(knots.resamples.size), []
    for knot in knots:
        rows.append([knot.level, knot.coefficients(everyone), knot.rss.copy()])
        if len(rows) > 1:
            for new, old in zip(rows[-1][1:], rows[-2][1:], strict=True):
                new[~knot.live] = old[~knot.live]
    levels, coef, rss = (np.array(part) for part in zip(*rows, strict=True))
    coef[:, knots.live] = rss[:, knots.live] = np.nan
    return levels, coef, rss


@dataclass(frozen=True, kw_only=True)
class Lasso(_OnPath):
    """This chooses the best knot. `penalty` is that of each scaled column, or None if adaptive."""

    penalty: Array | None
    standardize: bool = False

    def working_size(self, n: int, p: int) -> int:
        return super().working_size(n, p) + (n * min(n, p) if self.criterion == "cv" else 0)

    def __call__(self, resamples: Resamples) -> Choice:
        if self.criterion == "cv":
            return _tidied(self._cross_validate(resamples), resamples)
        full = resamples.factor() if self.penalty is None or self._estimates_sigma else None
        best = BestSoFar(resamples, self.scorer(resamples, full))
        choice, knots = best.choice, self._knots(resamples, full)
        for knot in knots:
            which = best.improved(knot.rss, knot.size, knot.live)
            if len(which):
                choice.coef[which] = knot.coefficients(which)
        choice.rss[knots.live] = np.nan
        return _tidied(choice, resamples)

    def _knots(self, resamples: Resamples, full: TriangularFactor | None = None) -> LassoKnots:
        if self.penalty is None:
            slopes = np.abs((full or resamples.factor()).coefficients())
            return LassoKnots(resamples, np.where(support(slopes, resamples), 1 / slopes, np.inf))
        if self.standardize:
            means = resamples.weights @ resamples.data.Z * resamples.data.intercept
            return LassoKnots(resamples, np.sqrt(resamples.diagonal - means**2))
        return LassoKnots(resamples, self.penalty)

    def _cross_validate(self, resamples: Resamples) -> Choice:
        """Score each knot by the held-out error of every fold's own path at that λ."""
        levels, coef, rss = _whole_path(self._knots(resamples))
        errors = self._fold_errors(
            resamples, lambda rows: _interpolate(*_whole_path(self._knots(rows))[:2], levels)
        )[0].sum(axis=0)
        return _chosen(first_best(errors), errors, coef, rss)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        _, coef, rss = _whole_path(self._knots(resamples))
        for used, squares in zip(support(coef[:, 0], resamples), rss[:, 0], strict=True):
            yield np.flatnonzero(used).tolist(), squares


def _assign_folds(resamples: Resamples, folds: int) -> Array:
    """Deal the distinct rows out in sorted order, so that copies of a row share a fold.

    This suits only observed rows that all have predictors of their own.
    """
    draws, data = resamples.draws, resamples.data
    ranks = data.ranks if draws.rows is None else data.ranks[draws.rows]
    if draws.counts is not None:
        ranks = np.where(draws.counts > 0, ranks, len(data.y))
    ranks, y = np.broadcast_arrays(
        ranks, data.y[None] if draws.responses is None else draws.responses
    )
    order = np.lexsort((y, ranks))
    ranks, y = np.take_along_axis(ranks, order, 1), np.take_along_axis(y, order, 1)
    is_new = np.zeros(order.shape, dtype=bool)
    is_new[:, 1:] = (ranks[:, 1:] != ranks[:, :-1]) | (y[:, 1:] != y[:, :-1])
    assigned = np.empty(order.shape, dtype=np.intp)
    np.put_along_axis(assigned, order, is_new.cumsum(axis=1) % folds, 1)
    return assigned


def _interpolate(levels: Array, coef: Array, wanted: Array) -> Array:
    """Return the coefficients at other values of λ: the path is linear between its knots."""
    each = np.arange(levels.shape[1])
    below = np.minimum((levels[:, None] > wanted).sum(axis=0), len(levels) - 1)
    above = np.maximum(below - 1, 0)
    low, high = levels[below, each], levels[above, each]
    share = np.where(high > low, (wanted - low) / (high - low), 0.0)[:, :, None]
    start = coef[below, each]
    return np.asarray(start + share * (coef[above, each] - start))


def _factors(penalty: Penalty, resamples: Resamples) -> Array:
    full = resamples.factor().coefficients() if penalty.adaptive else None
    factors = penalty.factors(resamples.data.Z, resamples.weights, full)
    return np.broadcast_to(factors, (resamples.size, resamples.p))


@dataclass(frozen=True, kw_only=True)
class LassoAt(Search):
    """This takes the point of the path where λ, in the units of the scaled response, is `level`."""

    penalty: Penalty
    level: float

    def __call__(self, resamples: Resamples) -> Choice:
        penalty = _factors(self.penalty, resamples) * self.level
        choice, everyone = Choice.blank(resamples), np.arange(resamples.size)
        above: tuple[Array, Array, Array] | None = None
        for knot in LassoKnots(resamples, penalty):
            low, coef, rss = knot.level, knot.coefficients(everyone), knot.rss.copy()
            here = knot.live & (low <= 1)
            choice.coef[here], choice.rss[here] = coef[here], rss[here]
            if above is not None:
                # Between knots the coefficients are linear in λ, and the RSS in λ².
                share = (1 - low) / (above[0] - low)
                choice.coef[here] += (share[:, None] * (above[1] - coef))[here]
                choice.rss[here] += (share * (1 + low) / (above[0] + low) * (above[2] - rss))[here]
            above, knot.live = (low, coef, rss), knot.live & ~here
        return _tidied(choice, resamples)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        choice = self(resamples)
        yield np.flatnonzero(choice.selected).tolist(), choice.rss[0]


@dataclass(frozen=True, kw_only=True)
class LassoOnGrid(_OnPath):
    """This chooses the lasso or elastic net among given values of λ, or on glmnet's grid.

    The response was divided by `y_scale`. Without a criterion there is one λ, and `start` is a
    guess at the coefficients there.
    """

    penalty: Penalty
    y_scale: float
    start: Array | None = None

    def with_warm_start(self, observed: Resamples) -> "LassoOnGrid":
        """Return this search, starting from its own answer on the observed data."""
        with np.errstate(all="ignore"):
            return replace(self, start=np.nan_to_num(self(observed).coef[0]))

    def working_size(self, n: int, p: int) -> int:
        length = len(self.penalty.values or range(GRID_SIZE))
        return super().working_size(n, p) + length * (p + n // 16) // 2

    def _fits(self, resamples: Resamples, factors: Array, levels: Array) -> Array:
        """Return the coefficients at each of each resample's values of λ."""
        if self.penalty.l1_ratio == 1:
            path = _whole_path(LassoKnots(resamples, factors))
            return _interpolate(*path[:2], levels / self.y_scale)
        absolute, ridge = self.penalty.parts(factors, levels)
        assert ridge is not None
        free = np.isfinite(factors)
        return ElasticNet(resamples).path(free, absolute / self.y_scale, ridge, self.start)

    def _path(self, resamples: Resamples, factors: Array) -> tuple[Array, Array, Array, Array]:
        """Return λ, the coefficients and the RSS, and whether each resample's grid goes so far."""
        scores = resamples.cross
        if self.penalty.values is None:
            scores = tableau_of(resamples, lasso=False).value
        levels = self.penalty.grid(scores, factors / self.y_scale)
        coef = self._fits(resamples, factors, levels)
        rss = ElasticNet(resamples).rss(coef)
        reached = np.ones(levels.shape, dtype=bool)
        if self.penalty.values is None:
            # As in glmnet, a path ends once it gains little or explains nearly everything.
            null = resamples.tss if resamples.data.intercept else resamples.yy
            gained, left = rss[3:-2] - rss[4:-1], rss[4:-1]
            ends = (gained < 1e-5 * (null - left)) | (left < 1e-3 * null)
            reached[5:] = ~np.logical_or.accumulate(ends)
        length = reached.any(axis=1).sum()
        return levels[:length], coef[:length], rss[:length].clip(0), reached[:length]

    def __call__(self, resamples: Resamples) -> Choice:
        factors = _factors(self.penalty, resamples)
        levels, coef, rss, reached = self._path(resamples, factors)

        def fit(training: Resamples) -> Array:
            # As in cv.glmnet, a fold has its own standard deviations, but not adaptive weights.
            own = _factors(self.penalty, training) if self.penalty.standardize else factors
            return self._fits(training, own, levels)

        if self.criterion in CROSS_VALIDATED:
            errors, totals = self._fold_errors(resamples, fit)
            scores = errors.sum(axis=0)
        elif self.criterion is None:
            scores = rss
        else:
            scores = self.scorer(resamples)(rss, support(coef, resamples).sum(axis=2))
        scores = np.where(reached, scores, np.inf)
        best = first_best(scores)
        if self.criterion == "cv_1se":
            bar = scores.min(axis=0) * (1 + TIE) + standard_error_at(best, errors, totals)
            best = (scores <= bar).argmax(axis=0)
        return _tidied(_chosen(best, scores, coef, rss), resamples)

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        _, coef, rss, _ = self._path(resamples, _factors(self.penalty, resamples))
        for used, squares in zip(support(coef[:, 0], resamples), rss[:, 0], strict=True):
            yield np.flatnonzero(used).tolist(), squares


@dataclass(frozen=True, kw_only=True)
class Relaxed(Search):
    """This refits by least squares the columns that `lasso` selects."""

    lasso: Search

    def __call__(self, resamples: Resamples) -> Choice:
        shrunken = self.lasso(resamples)
        choice = refit(resamples, shrunken.selected)
        return replace(choice, rss=np.where(np.isnan(shrunken.rss), np.nan, choice.rss))

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        return self.lasso.path(resamples)

    def working_size(self, n: int, p: int) -> int:
        return self.lasso.working_size(n, p)

    def scorer(self, resamples: Resamples) -> Criterion:
        return self.lasso.scorer(resamples)

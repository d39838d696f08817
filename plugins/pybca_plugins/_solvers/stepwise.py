"""The walk that adds or drops one whole term at a time, and its use in least squares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import betainc, betaln

from pybca._plugin_api import Array

from .least_squares import Resamples
from .searches import TIE, Choice, Search, refit


@dataclass(frozen=True)
class TermStructure:
    """Term t has the columns `columns[t]`, and `within[s, t]` says that s is a margin of it.

    The terms that are marked as `fixed` are in every model.
    """

    columns: Array
    within: Array
    fixed: Array

    def model(self, terms: Array) -> Array:
        """Mark the columns of these terms, and those that belong to no term."""
        return np.asarray(terms[:, self.columns.argmax(axis=0)] | ~self.columns.any(axis=0))

    def may_enter(self, terms: Array) -> Array:
        """Mark the absent terms that have all their margins."""
        return np.asarray(~terms & ~(~terms @ self.within))

    def may_leave(self, terms: Array) -> Array:
        """Mark the present terms that are neither fixed nor a margin of another."""
        return np.asarray(terms & ~(terms @ self.within.T) & ~self.fixed)


class StepScorer(Protocol):
    """This scores the models that a stepwise search may move to."""

    def __call__(self, owners: Array, moves: Array, models: Array) -> tuple[Array, Array]:
        """Return the score and rank of each model, which its owner reaches by moving that term."""

    def log_p(self, owners: Array, smaller: Array, larger: Array, df: Array, rank: Array) -> Array:
        """Return the log p-values of nested models, from their scores and the larger one's rank."""

    def accept(self, trials: Array) -> None:
        """Record which models of the last call were taken."""

    def tie_margin(self, scores: Array) -> Array:
        """Return by how much a score must be less than one of these to be better."""


@dataclass(frozen=True, kw_only=True)
class Walk:
    """This moves terms as R's `step` does, or by p-values if there are `levels` to enter and stay.

    `most` bounds the rank of a model.
    """

    structure: TermStructure
    adds: bool
    drops: bool
    starts_full: bool
    levels: tuple[float, float] | None = None
    most: float = np.inf

    def steps(self, judge: StepScorer, size: int) -> Iterator[tuple[Array, Array]]:
        """Yield each resample's terms and score, at the start and after each step.

        The score is NaN once a model that had to be compared could not be fitted.
        """
        structure, live = self.structure, np.arange(size)
        terms = np.tile(structure.fixed | self.starts_full, (size, 1))
        score, rank = judge(live, np.zeros(size, dtype=np.intp), structure.model(terms))
        judge.accept(live)
        # F-tests of terms of unequal sizes could, in principle, go round in a circle.
        for _ in range(20 * terms.shape[1]):
            yield terms, score
            now = terms[live]
            movable = structure.may_enter(now) & self.adds | structure.may_leave(now) & self.drops
            places, moves = np.nonzero(movable)
            if not len(places):
                return
            owners, trials, leaving = live[places], now[places], now[places, moves]
            trials[np.arange(len(moves)), moves] = ~leaving
            scores, ranks = judge(owners, moves, structure.model(trials))
            idle, table = ranks == rank[owners], np.full(now.shape, np.inf)
            merits, bar = scores, score[live]
            if self.levels is not None:
                smaller, larger = np.where(leaving, [scores, bar[places]], [bar[places], scores])
                df, top = np.abs(ranks - rank[owners]), np.maximum(ranks, rank[owners])
                log_p = judge.log_p(owners, smaller, larger, df.clip(1), top)
                merits, bar = _by_p_values(log_p, leaving, places, len(live), *self.levels)
            table[places, moves] = np.where(idle | (ranks > self.most), np.inf, merits)
            least = table.min(axis=1)
            tied = least + judge.tie_margin(np.abs(least))
            best, moving = (table <= tied[:, None]).argmax(axis=1), tied < bar
            # A term that adds nothing to the rank never enters, and leaves first, the last first.
            idle &= leaving
            best[places[idle]], moving[places[idle]] = moves[idle], True
            score[live[np.isnan(least)]] = np.nan
            moving &= ~np.isnan(score[live])
            taken = np.flatnonzero((moves == best[places]) & moving[places])
            if not len(taken):
                return
            judge.accept(taken)
            live = owners[taken]
            terms[live], score[live], rank[live] = trials[taken], scores[taken], ranks[taken]
        score[live] = np.nan


def _by_p_values(
    log_p: Array, leaving: Array, places: Array, size: int, enter: float, stay: float
) -> tuple[Array, Array]:
    """Return a score for each move, and for each resample the bar that a score must be under.

    The term with the greatest p-value leaves if that is above `stay`. Only if none does, the term
    with the least p-value enters if that is below `enter`.
    """
    sheds = np.bincount(places, leaving & (log_p > np.log(stay)), size) > 0
    is_open = (leaving == sheds[places]) | np.isnan(log_p)
    scores = np.where(is_open, np.where(leaving, -log_p, log_p), np.inf)
    return scores, np.where(sheds, -np.log(stay), np.log(enter))


@dataclass(frozen=True)
class _ByRSS:
    """This scores stepwise moves by the criterion of a least-squares search."""

    resamples: Resamples
    search: Search

    def __call__(self, owners: Array, moves: Array, models: Array) -> tuple[Array, Array]:
        resamples = self.resamples
        scores, ranks = np.empty(len(owners)), np.empty(len(owners), dtype=np.intp)
        for move in np.unique(moves):
            which = np.flatnonzero(moves == move)
            allowed = np.zeros((resamples.p, resamples.size), dtype=bool)
            allowed[:, owners[which]] = models[which].T
            columns = np.flatnonzero(allowed.any(axis=1))
            triangle = resamples.factor(columns.tolist(), allowed[columns])
            resamples.flag_cancelled(triangle.rss)
            rank = triangle.kept.sum(axis=0)
            score = self.search.scorer(resamples)(triangle.rss, rank)
            scores[which], ranks[which] = score[owners[which]], rank[owners[which]]
        return scores, ranks

    def log_p(self, owners: Array, smaller: Array, larger: Array, df: Array, rank: Array) -> Array:
        """Return that of the partial F-test. The ratio of the two RSS has a beta distribution."""
        a, b = (np.broadcast_to(self.resamples.n, self.resamples.size)[owners] - rank) / 2, df / 2
        ratio = np.fmin(larger / smaller, 1.0)
        p = np.where(a > 0, betainc(a, b, ratio), 1.0)
        # Where p underflows, the first term of its series still puts the terms in order.
        tail = a * np.log(ratio) + (b - 1) * np.log1p(-ratio) - np.log(a) - betaln(a, b)
        return np.where(p > 1e-300, np.log(p), np.fmax(tail, -1e300))

    def accept(self, trials: Array) -> None:
        """Do nothing, since least squares needs no start for its next fits."""

    def tie_margin(self, scores: Array) -> Array:
        return TIE * scores


@dataclass(frozen=True, kw_only=True)
class Stepwise(Search):
    """This fits the model that the walk ends at. `determined` marks what the data estimate."""

    walk: Walk
    determined: Array

    def __call__(self, resamples: Resamples) -> Choice:
        *_, (terms, score) = self.walk.steps(_ByRSS(resamples, self), resamples.size)
        choice = refit(resamples, self.walk.structure.model(terms))
        assert choice.triangle is not None
        # A column that the observed data can't estimate either was not lost in resampling.
        intact = choice.triangle.kept | ~self.determined[choice.columns, None]
        rss = np.where(np.isfinite(score), choice.rss, np.nan)
        return replace(choice, rss=rss, triangle=replace(choice.triangle, kept=intact))

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        for terms, _ in self.walk.steps(_ByRSS(resamples, self), 1):
            triangle = resamples.factor(allowed=self.walk.structure.model(terms).T)
            yield np.flatnonzero(triangle.kept).tolist(), triangle.rss[0]

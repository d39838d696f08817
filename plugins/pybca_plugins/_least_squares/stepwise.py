"""Stepwise selection of whole terms, by the rules of R's `step`, and its least-squares form."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._arrays import Array
from .criteria import TIE
from .resamples import Resamples
from .search import Choice, Search


@dataclass(frozen=True)
class TermStructure:
    """Term t has the columns `columns[t]`; `within[s, t]` if s is a margin of the interaction t."""

    columns: Array
    within: Array

    def model(self, terms: Array) -> Array:
        """The columns of these terms, and those that belong to none."""
        return np.asarray(terms[:, self.columns.argmax(axis=0)] | ~self.columns.any(axis=0))

    def movable(self, terms: Array, forward: bool) -> Array:
        """No interaction is ever in a model without its margins."""
        if forward:
            return np.asarray(~terms & ~(~terms @ self.within))
        return np.asarray(terms & ~(terms @ self.within.T))


class Judge(Protocol):
    def __call__(self, owners: Array, moves: Array, models: Array) -> tuple[Array, Array]:
        """The score and rank of each model, which its owner reaches by moving that term."""

    def accept(self, trials: Array) -> None:
        """Hear which models of the last call were taken."""

    def margin(self, scores: Array) -> Array:
        """By how much a score must be less than one of these to be better."""


def walk(
    judge: Judge, structure: TermStructure, size: int, *, forward: bool, most: float = np.inf
) -> Iterator[tuple[Array, Array]]:
    """Each resample's terms and score, at the start and after each step. `most` bounds the rank.

    The score is NaN once a model that had to be compared could not be fitted.
    """
    live, terms = np.arange(size), np.full((size, len(structure.columns)), not forward)
    score, rank = judge(live, np.zeros(size, dtype=np.intp), structure.model(terms))
    judge.accept(live)
    while len(live):
        yield terms, score
        places, moves = np.nonzero(structure.movable(terms[live], forward))
        if not len(places):
            return
        owners, trials = live[places], terms[live[places]]
        trials[np.arange(len(moves)), moves] = forward
        scores, ranks = judge(owners, moves, structure.model(trials))
        # A term that adds nothing to the rank never enters, and leaves first, the last one first.
        idle, bar = ranks == rank[owners], score[live]
        table = np.full((len(live), terms.shape[1]), np.inf)
        table[places, moves] = np.where(idle | (ranks > most), np.inf, scores)
        least = table.min(axis=1)
        best = (table <= (least + judge.margin(least))[:, None]).argmax(axis=1)
        moving = least + judge.margin(least) < bar
        if not forward:
            best[places[idle]], moving[places[idle]] = moves[idle], True
        score[live[np.isnan(least)]] = np.nan
        taken = np.flatnonzero((moves == best[places]) & (moving & ~np.isnan(score[live]))[places])
        judge.accept(taken)
        live = owners[taken]
        terms[live], score[live], rank[live] = trials[taken], scores[taken], ranks[taken]


@dataclass(frozen=True)
class _ByRSS:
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

    def accept(self, trials: Array) -> None:
        """Least squares needs no start."""

    def margin(self, scores: Array) -> Array:
        return TIE * scores


@dataclass(frozen=True, kw_only=True)
class Backward(Search):
    """Drops terms while that helps. `determined` are the columns that the observed data tell."""

    structure: TermStructure
    determined: Array

    def _walk(self, resamples: Resamples) -> Iterator[tuple[Array, Array]]:
        return walk(_ByRSS(resamples, self), self.structure, resamples.size, forward=False)

    def __call__(self, resamples: Resamples) -> Choice:
        *_, (terms, score) = self._walk(resamples)
        model = self.structure.model(terms).T
        triangle = resamples.factor(allowed=model)
        # Only a column that is in the model and was lost in resampling spoils what rests on it.
        intact = triangle.kept | ~(model & self.determined[:, None])
        rss = np.where(np.isfinite(score), triangle.rss, np.nan)
        return Choice(triangle.coefficients(), model.T, rss, replace(triangle, kept=intact))

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        for terms, _ in self._walk(resamples):
            triangle = resamples.factor(allowed=self.structure.model(terms).T)
            yield np.flatnonzero(triangle.kept).tolist(), triangle.rss[0]

"""Forward and backward selection by deviance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._least_squares import TermStructure, walk
from .batch import Batch
from .search import Candidate, Chosen, DevianceSearch, margin


class _ByDeviance:
    """Starts each fit from the model that it is one step away from.

    Going backward, the model without a term fits no better than a larger one without it did. So a
    term that was once too costly to drop needs no new fit until the score has come near that.
    """

    margin = staticmethod(margin)

    def __init__(self, search: "Stepwise", batch: Batch, charge: Array) -> None:
        self._search, self._batch, self._charge = search, batch, charge
        self.coef, self._score = batch.constant(search.intercept), np.full(batch.size, np.inf)
        self._floors = np.full((batch.size, len(search.structure.columns)), -np.inf)

    def __call__(self, owners: Array, moves: Array, models: Array) -> tuple[Array, Array]:
        kept, now = self._batch.independent(owners, models), self._score[owners]
        ranks, coef = kept.sum(axis=1), self.coef[owners]
        charges, deviances = self._charge[owners] * ranks, self._floors[owners, moves]
        hopeful = np.flatnonzero(deviances + charges <= now + 10 * margin(now))
        fits = self._search.fit(self._batch, owners[hopeful], kept[hopeful], coef[hopeful])
        coef[hopeful], deviances[hopeful] = fits.coef, 2 * fits.loss
        if not self._search.forward:
            self._floors[owners, moves] = deviances
        self._last = owners, coef, deviances + charges
        return deviances + charges, ranks

    def accept(self, trials: Array) -> None:
        owners, coef, scores = (part[trials] for part in self._last)
        self.coef[owners], self._score[owners] = coef, scores


@dataclass(frozen=True, kw_only=True)
class Stepwise(DevianceSearch):
    """Adds or drops the best term while that helps. `most` bounds the number of coefficients."""

    structure: TermStructure
    forward: bool
    most: float = np.inf

    def _walk(self, judge: _ByDeviance, size: int) -> Iterator[tuple[Array, Array]]:
        return walk(judge, self.structure, size, forward=self.forward, most=self.most)

    def __call__(self, batch: Batch, charge: Array) -> Chosen:
        judge = _ByDeviance(self, batch, charge)
        *_, (terms, score) = self._walk(judge, batch.size)
        return Chosen(self.structure.model(terms), judge.coef, np.isnan(score))

    def path(self, batch: Batch, charge: Array) -> Iterator[Candidate]:
        steps = self._walk(_ByDeviance(self, batch, charge), 1)
        return self._describe(batch, np.vstack([self.structure.model(each) for each, _ in steps]))

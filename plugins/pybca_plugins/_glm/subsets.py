"""The best of given models by deviance, or of all subsets."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np

from .._arrays import Array
from .batch import Batch
from .newton import Fits
from .search import Candidate, Chosen, DevianceSearch, margin


class _Leaders:
    """Each resample's best model so far. One that has lost rank is passed over."""

    def __init__(self, search: DevianceSearch, batch: Batch, charge: Array, most: float) -> None:
        self._search, self._batch, self._charge, self._most = search, batch, charge, most
        self.score = np.full(batch.size, np.inf)
        self._selected = np.zeros((batch.size, batch.p), dtype=bool)
        self._coef, self._failed = np.zeros(self._selected.shape), np.zeros(batch.size, dtype=bool)

    def offer(self, owners: Array, models: Array, start: Array, order: Array) -> Fits:
        """Fit these models. Of those that tie, the one of least `order`, from 0 to 1, leads."""
        kept = self._batch.independent(owners, models)
        fits, ranks = self._search.fit(self._batch, owners, kept, start), kept.sum(axis=1)
        scores = 2 * fits.loss + self._charge[owners] * ranks
        self._failed[owners[np.isnan(scores)]] = True
        scores += 100 * margin(scores) * order
        scores[(ranks < models.sum(axis=1)) | (ranks > self._most)] = np.inf
        np.fmin.at(self.score, owners, scores)
        leads = np.flatnonzero(np.isfinite(scores) & (scores == self.score[owners]))
        self._selected[owners[leads]], self._coef[owners[leads]] = models[leads], fits.coef[leads]
        return fits

    def chosen(self) -> Chosen:
        return Chosen(self._selected, self._coef, self._failed | np.isinf(self.score))


@dataclass(frozen=True, kw_only=True)
class Among(DevianceSearch):
    """The best of `models`, each a row that marks its columns."""

    models: Array

    failure: ClassVar[str] = (
        "None of the candidate models can be fitted to these data: each has a column that is "
        "constant or repeats others, or its fit does not converge. Add a smaller candidate"
    )

    def __call__(self, batch: Batch, charge: Array) -> Chosen:
        leaders, start = _Leaders(self, batch, charge, np.inf), batch.constant(self.intercept)
        count, step = len(self.models), max(1, 2**16 // (batch.size * batch.p))
        for first in range(0, count, step):
            numbers = np.arange(first, min(first + step, count)).repeat(batch.size)
            owners = np.resize(np.arange(batch.size), len(numbers))
            leaders.offer(owners, self.models[numbers], start[owners], numbers / count)
        return leaders.chosen()

    def path(self, batch: Batch, charge: Array) -> Iterator[Candidate]:
        return self._describe(batch, self.models)


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(DevianceSearch):
    """The best of all subsets with at most `most` coefficients (Furnival and Wilson 1974).

    Columns are ranked by what it costs to drop them. A model's descendants drop only columns
    ranked after the last that it dropped, and none of them has less deviance than it has.
    """

    most: int

    def footprint(self, n: int, p: int) -> int:
        return super().footprint(n, p) + int(p * 2 ** (p / 2 + 1))

    def __call__(self, batch: Batch, charge: Array) -> Chosen:
        leaders, size, p = _Leaders(self, batch, charge, self.most), batch.size, batch.p
        forced, everyone = int(self.intercept), np.arange(size)
        free, lateness = p - forced, np.arange(p) / p**2

        def offer(owners: Array, models: Array, start: Array) -> Fits:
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

        last = place.ravel()
        for dropped in range(1, free):
            # Dropping the column in place t leaves t − dropped before it that stay for good.
            staying = forced + np.arange(free) - dropped
            bound = 2 * np.maximum(fits.loss[:, None], without[owners])
            bound += charge[owners, None] * staying - margin(bound)
            hopeful = (bound <= leaders.score[owners, None]) & (staying <= self.most)
            parents, last = np.nonzero(hopeful & (np.arange(free) > last[:, None]))
            if not len(parents):
                break
            owners, models = owners[parents], models[parents]
            models[np.arange(len(last)), forced + ranked[owners, last]] = False
            fits = offer(owners, models, fits.coef[parents])
        return leaders.chosen()

    def path(self, batch: Batch, charge: Array) -> Iterator[Candidate]:
        forced = int(self.intercept)
        columns, sizes = np.arange(batch.p), range(self.most - forced + 1)
        subsets = (each for size in sizes for each in combinations(columns[forced:], size))
        models = [np.isin(columns, each) | (columns < forced) for each in subsets]
        return self._describe(batch, np.array(models))

"""The statistic of every least-squares and lasso selector."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError, Selection
from pybca._base import MOST_JACKKNIFE_SAMPLES, keep_temporaries_mapped
from pybca._regression import RowNumbers

from .._arrays import Array
from .._least_squares import (
    Choice,
    Draws,
    ExactResamples,
    FullModel,
    LongResamples,
    Resamples,
    Scaled,
    Search,
    adjusted_rss,
    coefficients_without_each,
)
from .._model import ScaledMatrix
from .report import Report
from .statistic import BatchStatistic

# Numbers in the working arrays of one chunk: enough to hide NumPy's overhead, and within the cache.
_CHUNK_NUMBERS = 3 * 2**18
_LONG_BATCH = 256


def chunks(size: int, footprint: int, budget: int = _CHUNK_NUMBERS) -> Iterator[slice]:
    """Nearly equal parts of a batch. Their lengths are odd: powers of two collide in the cache."""
    if size > 1:
        keep_temporaries_mapped()
    parts = -(-size // max(budget // footprint, 8 if footprint < 2**20 else 1))
    step = -(-size // max(parts, 1)) | 1
    return (slice(start, start + step) for start in range(0, size, step))


class LinearStatistic(BatchStatistic):
    def __init__(self, scaled: ScaledMatrix, search: Search, report: Report) -> None:
        super().__init__(scaled, report)
        self._search, self.weights = search, scaled.observed.weights
        n = len(scaled.observed.Z)
        self._batch_cells, self._takes_small_counts = None, False
        if isinstance(search, FullModel) and n > MOST_JACKKNIFE_SAMPLES:
            if scaled.observed.is_tiled(_LONG_BATCH):
                # Each batch makes the rows' products anew, so it should be large.
                self._batch_cells, self._takes_small_counts = min(_LONG_BATCH * n, 2**24), True
            if report.target in ("coef", "fitted") and n * len(report.names) <= 2**23:
                self.jackknife = self._jackknife

    def _jackknife(self) -> Array:
        data, y, kept = self._scaled.observed, self._scaled.y, self._scaled.kept
        coef = np.zeros(data.Z.shape)
        coef[:, kept] = coefficients_without_each(data.Z[:, kept], data.y, data.weights)
        report = self._report
        return np.asarray(coef @ report.functionals.T * y.scale + y.centre * report.levels)

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        return self._one(self._scaled.scale(self._matrix.encode(data, rows)), Draws())

    def _on_counts(self, counts: Array) -> Selection:
        """The plain call, for rows that stand for too many observations to be written out."""
        return self._one(self._scaled.observed, Draws(np.asarray(counts)[None]))

    def _one(self, data: Scaled, draws: Draws) -> Selection:
        values, selected, rss = (part[0] for part in self._run(data, draws, self._targets))
        if np.isnan(rss):
            raise InputError(
                "None of the candidate models can be fitted to these data: each has too many "
                "coefficients for the distinct rows, or a column that is constant or repeats "
                "others. Add a smaller candidate"
            )
        if self._report.target in ("fitted", "coef"):
            self._report.refuse_inestimable(np.isnan(values))
        elif np.isnan(values).any():
            raise InputError(
                f"{self._report.target} is not defined on these data: it needs a response that "
                "varies, and more rows than coefficients"
            )
        return self._single(values, selected)

    def fitted(self, counts: Array) -> tuple[Array, Array]:
        """Each resample's predictions at all the observed rows, and the size of its model."""
        draws, observed = Draws(counts=np.asarray(counts)), self._scaled.observed
        values, selected, _ = self._run(
            observed, draws, lambda resamples, choice: self._predict(resamples, choice, observed.Z)
        )
        return values, selected.sum(axis=1)

    @property
    def candidates(self) -> pd.DataFrame:
        """The models compared on the observed data. Forward steps list columns as they enter."""
        resamples, search = ExactResamples(self._scaled.observed, self._scaled.whole), self._search
        with np.errstate(all="ignore"):
            path = list(search.path(resamples))
            sizes, rss = np.array([len(each) for each, _ in path]), np.array([r for _, r in path])
            unit = resamples.total * (self._scaled.y.scale / self._scaled.typical_sigma) ** 2
            models = [self._path_label(columns) for columns, _ in path]
            table = pd.DataFrame({"model": models, "size": sizes, "rss": rss * unit})
            if search.criterion not in (None, "cv"):
                table[search.criterion] = search.scorer(resamples).as_published(rss, sizes, unit)
        return table

    def _path_label(self, columns: list[int]) -> Hashable:
        return tuple(self._matrix.names[j] for j in columns[self._matrix.intercept :])

    def _batch(self, draws: Draws) -> tuple[Array, Array]:
        if draws.responses is not None:
            draws = replace(draws, responses=self._scaled.y(draws.responses))
        values, selected, _ = self._run(self._scaled.observed, draws, self._targets)
        return values, selected

    def _run(
        self, data: Scaled, draws: Draws, read: Callable[[Resamples, Choice], Array]
    ) -> list[Array]:
        """The values, selected columns and RSS: by cross-products, then stably where imprecise."""
        n, p = data.Z.shape
        footprint = self._search.footprint(n, p)
        results: list[Array] = []
        imprecise = np.zeros(len(draws), dtype=bool)

        def fill(where: Any, resamples: Resamples) -> None:
            choice = self._search(resamples)
            resamples.flag_cancelled(choice.rss)
            values = read(resamples, choice)
            values[np.isnan(choice.rss)] = np.nan
            parts = (values, choice.selected, choice.rss)
            if not results:
                results.extend(np.empty((len(draws), *a.shape[1:]), a.dtype) for a in parts)
            for result, part in zip(results, parts, strict=True):
                result[where] = part
            imprecise[where] = resamples.imprecise

        with np.errstate(all="ignore"):
            if self._takes_small_counts and draws.responses is None and data.is_tiled(len(draws)):
                fill(slice(None), LongResamples(data, draws))
            else:
                for chunk in chunks(len(draws), footprint):
                    fill(chunk, Resamples(data, draws[chunk]))
            again = np.flatnonzero(imprecise)
            for chunk in chunks(len(again), footprint * min(p, 8) + 2 * n * p, 2 * _CHUNK_NUMBERS):
                fill(again[chunk], ExactResamples(data, draws[again[chunk]]))
        return results

    def _targets(self, resamples: Resamples, choice: Choice) -> Array:
        report, y = self._report, self._scaled.y
        if report.target == "selected":
            return choice.selected[:, report.positions].astype(float)
        if report.target in ("r2", "adj_r2"):
            rss, varies = choice.rss, resamples.tss > 1e-4 * resamples.negligible
            if report.target == "adj_r2":
                rss = adjusted_rss(rss, choice.selected.sum(axis=1), resamples.n)
            return np.asarray(np.where(varies, 1 - rss / resamples.tss, np.nan)[:, None])
        if report.target == "fitted":
            values = self._predict(resamples, choice, report.functionals)
        else:
            values = choice.coef @ report.functionals.T * y.scale + y.centre * report.levels
        if choice.triangle is not None and not choice.triangle.kept.all():
            values[choice.triangle.inestimable(report.functionals)] = np.nan
        return values

    def _predict(self, resamples: Resamples, choice: Choice, points: Array) -> Array:
        values: Array = (choice.coef * self._scaled.y.scale) @ points.T
        values += self._scaled.y.centre
        return values


class PolynomialStatistic(LinearStatistic):
    """A model's label is its degree."""

    clip = False

    def _path_label(self, columns: list[int]) -> Hashable:
        return len(columns) - self._matrix.intercept

    def _labels(self, selected: Array) -> list[Hashable]:
        return list((selected.sum(axis=1) - self._matrix.intercept).tolist())

    def _predict(self, resamples: Resamples, choice: Choice, points: Array) -> Array:
        values = super()._predict(resamples, choice, points)
        if not self.clip:
            return values
        Z, linear = resamples.data.Z, resamples.forced
        for sign in (1, -1):
            along = sign * Z[:, linear]
            ends = Z[np.where(resamples.counts > 0, along, -np.inf).argmax(axis=1)]
            at_end = (choice.coef * ends).sum(axis=1) * self._scaled.y.scale + self._scaled.y.centre
            beyond = sign * points[:, linear] > sign * ends[:, linear, None]
            np.copyto(values, at_end[:, None], where=beyond)
        return values

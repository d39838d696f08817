"""The ratio of two means, the weighted mean, and Pearson's and Spearman's correlations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base import FloatArray, IntArray
from ..._data.facts import Facts
from ..._data.options import Options
from ..._designs.batches import Batch, RowBatch
from ..._designs.jackknife_samples import JackknifeSamples
from ..._math.descriptive import centred_ranks, concordances, correlation, correlation_pvalue
from ..._math.scaling import binary_scale
from ..reductions import Cells
from ..statistic import FastPaths, Statistic
from .column import ColumnStatistic, jackknife_counts
from .inputs import is_finite_numbers, numbers, ordinal, several_columns, two_columns
from .sums import OfCentredSums, OfSums


def _pairs(name: str, x: Any, y: Any) -> list[FloatArray]:
    return [numbers(name, column) for column in two_columns(name, x, y)]


def ratio(x: Any, y: Any = None) -> float:
    """The mean of ``x`` over the mean of ``y``.

    Parameters
    ----------
    x, y : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The ratio of the means.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.ratio([1, 2, 6], [2, 2, 2])
    1.5
    """
    top, bottom = _pairs("ratio", x, y)
    return float(top.sum() / bottom.sum())


def weighted_mean(x: Any, weights: Any = None) -> float:
    """The weighted mean, as ``numpy.average``. Each row's weight is resampled with its value.

    Parameters
    ----------
    x, weights : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The sum of the values times their weights, over the sum of the weights.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.weighted_mean([1, 2, 6], [2, 1, 1])
    2.5
    """
    return float(WeightedMean.on_columns(x, weights)[0])


def corr(x: Any, y: Any = None) -> float:
    """Pearson's correlation, as the ``statistic`` of ``scipy.stats.pearsonr``.

    Parameters
    ----------
    x, y : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The correlation; NaN if a column is constant.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.corr([1, 2, 6], [1, 3, 2]), 3)
    0.189
    """
    shifted = [(each - each[0]) / binary_scale(each) for each in _pairs("corr", x, y)]
    first, second = (each - each.mean() for each in shifted)
    return float(correlation(first @ first, second @ second, first @ second))


def spearman(x: Any, y: Any = None) -> float:
    """The correlation of the ranks, as the ``statistic`` of ``scipy.stats.spearmanr``.

    Parameters
    ----------
    x, y : array
        Two columns of numbers, or one table of both as ``x``.

    Returns
    -------
    float
        The correlation, with ties given their mean rank; NaN if a column is constant.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.spearman([1, 2, 6], [1, 3, 2])
    0.5
    """
    values = (ordinal("spearman", column) for column in two_columns("spearman", x, y))
    return corr(*(pd.Series(each).rank().to_numpy() for each in values))


class Ratio(OfSums):
    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.asarray(sums[:, 1] / sums[:, 2])

    def rescaled(self, values: FloatArray) -> FloatArray:
        top, bottom = np.frexp(self.scales)[1]
        return np.asarray(np.ldexp(values, top - bottom))


class WeightedMean(Ratio):
    """The ratio of the weighted values to the weights."""

    shortcut_keeps_counts = True

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        values, weights = (
            numbers("weighted_mean", each) for each in several_columns("weighted_mean", 2, arrays)
        )
        return super().read([values, weights], keywords)

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table[:, 0] * table[:, 1], table[:, 1]]

    def rescaled(self, values: FloatArray) -> FloatArray:
        return np.asarray(values * self.scales[0])


class Correlation(OfCentredSums):
    known = Facts((-1.0, 1.0))
    degree = 0

    def more_terms(self, deviations: FloatArray) -> list[FloatArray]:
        return [deviations[:, 0] * deviations[:, 1]]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        first, second = self.spreads(sums).T
        return correlation(first, second, sums[:, 5] - sums[:, 1] * sums[:, 2] / sums[:, 0])


class Spearman(ColumnStatistic):
    known = Facts((-1.0, 1.0), keeps_bca=True)
    degree, is_scaled = 0, False

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        is_usable = all(map(is_finite_numbers, arrays))
        return [ordinal("spearman", each) for each in arrays] if is_usable else None

    @cached_property
    def _runs(self) -> list[Cells]:
        """For each column, the rank of each row's value among the distinct ones."""
        found = (np.unique(column, return_inverse=True) for column in self.table.T)
        return [Cells(runs, len(distinct), self.design) for distinct, runs in found]

    def _ranks(self, weights: Any) -> list[FloatArray]:
        """Return each column's centred ranks, in each resample."""
        return [centred_ranks(runs.totals(weights)).take(runs.of_rows, 1) for runs in self._runs]

    def from_counts(self, counts: Any) -> FloatArray:
        first, second = self._ranks(counts)
        pairs = ((first, first), (second, second), (first, second))
        return correlation(*(np.einsum("ij,ij->i", counts * a, b) for a, b in pairs))

    def _rank_shifts(self, counts: Any, first: FloatArray, second: FloatArray) -> FloatArray:
        """Return how one more of each row changes Σ first · second by moving the others' ranks."""
        (x, y), change = self._runs, np.zeros(first.shape)
        for runs, other in ((x, second), (y, first)):
            change -= centred_ranks(runs.totals(counts * other)).take(runs.of_rows, 1)
        return change

    def influence(self, counts: Any) -> FloatArray:
        ranks = first, second = self._ranks(counts)
        squares = [np.sum(counts * each * each, axis=1, keepdims=True) for each in ranks]
        products = np.sum(counts * first * second, axis=1, keepdims=True)
        change = first * second + self._rank_shifts(counts, first, second)
        for runs, total in zip(self._runs, squares, strict=True):
            # A sum of squared ranks is (n³ − Σ ties³)/12.
            ties = runs.totals(counts).take(runs.of_rows, 1)
            change -= products / total * (counts.sum(axis=1, keepdims=True) ** 2 - ties**2) / 8
        return np.asarray(change / np.sqrt(squares[0] * squares[1]))

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        """Return the jackknife. A row that comes or goes moves each centred rank by a half."""
        frequencies = self.design.row_frequencies.astype(float)
        (x, y), ranks = (runs.of_rows for runs in self._runs), self._ranks(frequencies[None])
        first, second = (each[0] for each in ranks)
        shifts = self._rank_shifts(frequencies[None], *ranks)[0]
        changes = [(-1, np.arange(len(x))), *([] if replacements is None else [(1, replacements)])]
        products, own = frequencies @ (first * second), concordances(x, y, frequencies, x, y)
        for sign, rows in changes:
            moved = [
                rank[rows] + sum(by * np.sign(runs[rows] - runs[at]) / 2 for by, at in changes)
                for rank, runs in ((first, x), (second, y))
            ]
            products = products + sign * (shifts[rows] + moved[0] * moved[1]) + own[rows] / 4
        if replacements is not None:
            crossed = concordances(
                x, y, frequencies, np.append(x, x[replacements]), np.append(y[replacements], y)
            )
            products -= crossed.reshape(2, -1).sum(axis=0) / 4
        first, second = (_squared_ranks(runs, frequencies, replacements) for runs in (x, y))
        return np.where(first * second > 0, correlation(first, second, products), np.nan)


def _squared_ranks(
    runs: IntArray, frequencies: FloatArray, replacements: IntArray | None
) -> FloatArray:
    """Return the sum of the squared centred ranks, without each row."""
    ties, size = np.bincount(runs, frequencies), frequencies.sum()
    whole = ties @ np.square(centred_ranks(ties))
    if replacements is None:
        return np.asarray(whole - (size * (size - 1) - ties[runs] * (ties[runs] - 1)) / 4)
    left, joined = ties[runs], ties[runs[replacements]] - (runs == runs[replacements])
    return np.asarray(whole + (left * (left - 1) - joined * (joined + 1)) / 4)


class WithPvalue(Statistic):
    """SciPy's correlations, which return a p-value beside the statistic."""

    order_matters, probes = False, 1

    def __init__(self, correlation: ColumnStatistic, func: Any, options: Options) -> None:
        super().__init__(func, correlation.dataset, correlation.design, options)
        self._correlation, self.batch_cells = correlation, correlation.batch_cells
        has_jackknife = correlation.fast.jackknife is not None and self.design.row_units is None
        self.fast = FastPaths(self.batch, self._jackknife if has_jackknife else None)

    def component_facts(self) -> tuple[Facts, ...]:
        return self._correlation.known, Facts((0.0, 1.0))

    def batch(self, batch: Batch) -> FloatArray | None:
        if not isinstance(batch, RowBatch):
            return None
        return _both(self._correlation.batch(batch), batch.counts().sum(axis=1))

    def _jackknife(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        assert self._correlation.fast.jackknife is not None
        if jackknife_samples.row_groups is not None:
            return None
        size = jackknife_counts(jackknife_samples, 0).sum()
        values = self._correlation.fast.jackknife(jackknife_samples)
        return None if values is None else _both(values, size)


def _both(r: Any, sizes: Any) -> FloatArray:
    """Return the correlations beside their p-values."""
    return np.column_stack([r, correlation_pvalue(r, sizes)])

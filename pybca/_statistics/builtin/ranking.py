"""The area under the ROC curve and the average precision, which need only the scores' order."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._base import BoolArray, FloatArray, InputError, IntArray, listed, require
from ..._data.facts import Facts
from ..._data.options import Options
from ..._designs.batches import RowBatch, WeightedRows
from ..._math.descriptive import auc_of_tallies, average_precision_of_tallies
from ..._math.scaling import safe_ratio
from ..reductions import Cells
from ..statistic import FastPaths
from .column import ColumnStatistic, counts_of
from .inputs import (
    class_codes,
    classes,
    columns_in,
    is_finite_numbers,
    numbers,
    ordinal,
    positives,
    several_columns,
    two_columns,
)


def auc(
    y_true: Any,
    y_score: Any = None,
    *,
    average: str | None = "macro",
    multi_class: str = "ovr",
    labels: Any = None,
) -> Any:
    """The area under the ROC curve, as scikit-learn's ``roc_auc_score``.

    Parameters
    ----------
    y_true : array
        The true classes; or a table that holds the scores after them.
    y_score : array
        For two classes, a score that is higher for the greater label, or the later level. For any
        number, a matrix of probabilities with a column for each, to which the options apply.
    average : {"macro", "weighted", None}
        Take the mean of the areas, their mean weighted by size, or with "ovr" all of them.
    multi_class : {"ovr", "ovo"}
        Compare each class with the rest, or with each other class.
    labels : list, optional
        The classes of the columns. By default they are sorted, or in the order of their levels.

    Returns
    -------
    float or array
        The chance that a positive outscores a negative, ties counting half; NaN for one class.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
    0.75
    """
    require(multi_class in ("ovr", "ovo"), "multi_class", "'ovr' or 'ovo'", multi_class)
    options = {"average": average, "multi_class": multi_class}
    require(Auc.supports(options), "average", "'macro', 'weighted', or with 'ovr' None", average)
    arrays = columns_in((y_true, y_score))
    if len(arrays) > 2:
        values = MatrixAuc.on_columns(*arrays, labels=labels, **options)
        return values if average is None else float(values[0])
    tallies = Auc.tallies_of(several_columns("auc", 2, arrays), {})
    return np.nan if tallies is None else float(auc_of_tallies(tallies[0], tallies[1]))


def average_precision(y_true: Any, y_score: Any = None, *, pos_label: Any = None) -> float:
    """The average precision, as scikit-learn's ``average_precision_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_score : array
        A score for each row, which is higher for the positive class.
    pos_label : number or str, optional
        The positive class. By default it is 1, or the later level of a categorical.

    Returns
    -------
    float
        The mean, over the positives, of the precision at their scores; 0 if there are none.

    Examples
    --------
    >>> import pybca
    >>> round(pybca.stats.average_precision([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]), 3)
    0.833
    """
    tallies = AveragePrecision.tallies_of(
        two_columns("average_precision", y_true, y_score), {"pos_label": pos_label}
    )
    return np.nan if tallies is None else float(average_precision_of_tallies(*tallies[:, ::-1]))


class Ranked(ColumnStatistic):
    """The scores are sorted once. Neighbours that the statistic can't tell apart share a slot."""

    known = Facts((0.0, 1.0))
    degree, is_scaled = 0, False
    name: ClassVar[str]
    direction = 1  # whether the slots run up the scores, or down

    @classmethod
    def _marked(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any]:
        """Return which rows are positive, and the scores."""
        pos_label, prefers_one = keywords.get("pos_label"), "pos_label" in cls.option_names
        found = positives(cls.name, pos_label, arrays[0], prefers_one=prefers_one)
        return [*found, ordinal(cls.name, arrays[1])]

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return cls._marked(arrays, keywords) if is_finite_numbers(arrays[1]) else None

    @classmethod
    def tallies_of(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> FloatArray | None:
        """Return the negatives and the positives at each distinct score, from the lowest up."""
        positive, scores = cls._marked(arrays, keywords)
        if np.isnan(scores).any():
            return None
        runs = np.unique(scores, return_inverse=True)[1]
        return np.array([np.bincount(runs, ~positive), np.bincount(runs, positive)])

    def starts_slot(self, has_negatives: BoolArray, has_positives: BoolArray) -> BoolArray:
        """Return whether each run of equal scores but the first starts a new slot."""
        raise NotImplementedError

    def from_tallies(self, negatives: Any, positives: Any) -> FloatArray:
        raise NotImplementedError

    @cached_property
    def positive(self) -> BoolArray:
        return np.asarray(self.values == 1)

    @cached_property
    def runs(self) -> IntArray:
        return np.unique(self.direction * self.table[:, 1], return_inverse=True)[1]

    @cached_property
    def run_classes(self) -> list[BoolArray]:
        return [np.bincount(self.runs, each) > 0 for each in (~self.positive, self.positive)]

    @cached_property
    def run_slots(self) -> IntArray:
        return np.append(0, self.starts_slot(*self.run_classes).cumsum())

    @cached_property
    def slots(self) -> IntArray:
        return np.asarray(self.run_slots[self.runs])

    @cached_property
    def slot_cells(self) -> Cells:
        """The slots of the negatives, and then those of the positives."""
        count = int(self.run_slots[-1]) + 1
        return Cells(self.slots + count * self.positive, 2 * count, self.design)

    def by_class(self, counts: Any) -> list[FloatArray]:
        return np.split(self.slot_cells.totals(counts), 2, axis=1)

    def from_batch(self, batch: RowBatch) -> FloatArray:
        tallies = self.slot_cells.tallies(batch)
        half = tallies.shape[1] // 2
        values = self.from_tallies(tallies[:, :half], tallies[:, half:])
        unsure = np.flatnonzero(values == 0)
        values[unsure[~tallies[unsure].any(axis=1)]] = np.nan
        return values


class Auc(Ranked):
    """A slot holds negatives and then the positives above them, or one score with both."""

    name, takes_matrix = "auc", True

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        averages = ["macro", "weighted"] + [None] * (keywords["multi_class"] != "ovo")
        is_known = keywords["multi_class"] in ("raise", "ovr", "ovo")
        is_known = is_known and set(keywords) <= {"average", "multi_class", "labels"}
        return is_known and keywords.get("average", "macro") in averages

    @classmethod
    def for_data(
        cls, arrays: list[Any], keywords: Mapping[str, Any]
    ) -> tuple[type[ColumnStatistic], Mapping[str, Any]]:
        return MatrixAuc.for_data(arrays, keywords) if len(arrays) > 2 else (cls, keywords)

    def starts_slot(self, has_negatives: BoolArray, has_positives: BoolArray) -> BoolArray:
        mixed = has_negatives & has_positives
        return np.asarray(mixed[1:] | mixed[:-1] | (has_negatives[1:] & has_positives[:-1]))

    @cached_property
    def tied(self) -> IntArray:
        return np.asarray(self.run_slots[np.logical_and(*self.run_classes)])

    def from_tallies(self, negatives: Any, positives: Any) -> FloatArray:
        return auc_of_tallies(negatives, positives, self.tied)

    def _placements(self, negatives: FloatArray, positives: FloatArray) -> FloatArray:
        """Return how many of the other class each row is rightly ordered with."""
        beaten, beating = negatives.cumsum(axis=1), positives[:, ::-1].cumsum(axis=1)[:, ::-1]
        beaten[:, self.tied] -= negatives[:, self.tied] / 2
        beating[:, self.tied] -= positives[:, self.tied] / 2
        return np.asarray(np.hstack([beating, beaten]).take(self.slot_cells.of_rows, axis=1))

    def influence(self, counts: Any) -> FloatArray:
        tallies = self.by_class(counts)
        negatives, positives = (each.sum(axis=1, keepdims=True) for each in tallies)
        expected = self.from_tallies(*tallies)[:, None] * np.where(
            self.positive, negatives, positives
        )
        return np.asarray((self._placements(*tallies) - expected) / (negatives * positives))

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        frequencies, positive = self.design.row_frequencies, self.positive.astype(np.intp)
        placements = self._placements(*self.by_class(frequencies[None]))[0]
        wins = (frequencies * positive) @ placements - placements
        size, positives = frequencies.sum() - 1.0, frequencies @ positive - positive
        if replacements is not None:
            # The replacement's placement counted its pair with the row that has gone.
            sign = positive[replacements] - positive
            pair = (1 + sign * np.sign(self.runs[replacements] - self.runs)) / 2 * (sign != 0)
            wins += placements[replacements] - pair
            size, positives = size + 1, positives + positive[replacements]
        return np.asarray(wins / (positives * (size - positives)))


class MatrixAuc(ColumnStatistic):
    """Its table holds each row's class, as its place among `labels`, and then the probabilities."""

    known, shortcut_keeps_counts = Facts((0.0, 1.0)), True
    degree, is_scaled = 0, False

    @classmethod
    def for_data(
        cls, arrays: list[Any], keywords: Mapping[str, Any]
    ) -> tuple[type[ColumnStatistic], Mapping[str, Any]]:
        if keywords["multi_class"] == "raise":
            raise ValueError("scikit-learn asks for multi_class")
        found, labels = classes("auc", arrays[0]), keywords.get("labels")
        labels = found if labels is None else pd.Index(labels).tolist()
        if not len(set(labels)) == len(labels) == len(arrays) - 1 or not set(found) <= set(labels):
            raise InputError(
                f"auc takes one column of scores, or one of probabilities for each class, but got "
                f"{len(arrays) - 1} for the classes {listed(found, most=4)}. Put the true classes "
                "first, and if the data lack a class, name each column's by labels=."
            )
        return cls, {"average": "macro", **keywords, "labels": labels}

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        chances = [numbers("auc", each) for each in arrays[1:]]
        totals = np.sum(chances, axis=0)
        if not np.isfinite(totals).all():
            return None
        if len(totals) != len(arrays[0]) or not np.allclose(totals, 1):
            raise InputError(
                "auc takes a matrix of probabilities with a row for each class label, but got "
                f"{len(totals)} rows for {len(arrays[0])} labels, with sums from {totals.min():g} "
                f"to {totals.max():g}. Pass predict_proba(X), or for two classes one score."
            )
        return [class_codes(arrays[0], keywords["labels"]), *chances]

    def __call__(self, *parts: Any) -> Any:
        return self.on_columns(*parts, **self.kwargs)

    def component_names(self) -> Sequence[Hashable] | None:
        return None if self.kwargs["average"] else list(self.kwargs["labels"])

    def fast_paths(self) -> FastPaths:
        paths = super().fast_paths()
        return replace(paths, jackknife=None) if self.kwargs["multi_class"] == "ovo" else paths

    @cached_property
    def _classes(self) -> Cells:
        return Cells(self.values.astype(np.intp), self.table.shape[1] - 1, self.design)

    @cached_property
    def _of_each_class(self) -> list[Auc]:
        """Each class's area against all the others."""
        tables = (np.array([self.values == j, p]).T for j, p in enumerate(self.table.T[1:]))
        return [Auc(None, self.dataset, self.design, Options(), table) for table in tables]

    def _averaged(self, areas: Any, weights: Any) -> FloatArray:
        """Return the mean of the areas, in which one with no weight may be NaN."""
        return np.asarray(np.where(weights > 0, areas * weights, 0).sum(-1) / weights.sum(-1))

    def _against_the_rest(self, areas: FloatArray, sizes: Any) -> FloatArray:
        if self.kwargs["average"] is None:
            return areas
        return self._averaged(
            areas, sizes if self.kwargs["average"] == "weighted" else sizes * 0 + 1
        )

    def from_batch(self, batch: RowBatch) -> FloatArray:
        sizes = self._classes.tallies(batch)
        if self.kwargs["multi_class"] == "ovr":
            areas = np.column_stack([each.from_batch(batch) for each in self._of_each_class])
            return self._against_the_rest(areas, sizes)
        # Against each other class in turn: a class's mean area is one area against the rest, in
        # which each other class as a whole has the weight of that pair.
        counts, found = counts_of(batch), []
        for j, against_rest in enumerate(self._of_each_class):
            own = sizes[:, [j]]
            pairs = (own * sizes > 0) * (
                own + sizes if self.kwargs["average"] == "weighted" else 1.0
            )
            weights = counts * safe_ratio(pairs, sizes).take(self._classes.of_rows, axis=1)
            area = against_rest.from_batch(WeightedRows(weights))
            found.append((area, pairs.sum(axis=1) - pairs[:, j]))
        return self._averaged(*np.transpose(found, (1, 2, 0)))

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        areas = np.column_stack([each.without_each(replacements) for each in self._of_each_class])
        is_own = 1 * (self.values[:, None] == np.arange(self._classes.count))
        sizes = self.design.row_frequencies @ is_own - is_own
        return self._against_the_rest(
            areas, sizes + (0 if replacements is None else is_own[replacements])
        )


class AveragePrecision(Ranked):
    """A slot holds negatives and then one score that has positives."""

    name, option_names, direction = "average_precision", ("pos_label",), -1

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        return set(keywords) <= set(cls.option_names) and None not in keywords.values()

    def starts_slot(self, has_negatives: BoolArray, has_positives: BoolArray) -> BoolArray:
        return has_positives[:-1]

    def from_tallies(self, negatives: Any, positives: Any) -> FloatArray:
        return average_precision_of_tallies(negatives, positives)

    def influence(self, counts: Any) -> FloatArray:
        negatives, positives = self.by_class(counts)
        hits, called = positives.cumsum(axis=1), (negatives + positives).cumsum(axis=1)
        precision, share = safe_ratio(hits, called), safe_ratio(positives, called)
        # A row changes the precision of its own slot and of every later one.
        down, up = (each[:, ::-1].cumsum(axis=1)[:, ::-1] for each in (share * precision, share))
        gain = precision - self.from_tallies(negatives, positives)[:, None] + up
        changes = np.hstack([-down, gain - down]).take(self.slot_cells.of_rows, axis=1)
        return safe_ratio(changes, hits[:, -1:])

    def without_each(self, replacements: IntArray | None) -> FloatArray:
        negatives, positives = (
            each[0] for each in self.by_class(self.design.row_frequencies[None])
        )
        hits, called, end = positives.cumsum(), (negatives + positives).cumsum(), len(positives)
        # Running sums of the slots' parts, with one row fewer called, as many, and one more.
        shares = safe_ratio(positives, called + np.arange(-1, 2)[:, None])
        parts = np.pad(np.cumsum([shares * hits, shares], axis=2), [(0, 0), (0, 0), (1, 0)])

        def between(start: Any, stop: Any, more_hits: Any, more_called: Any) -> FloatArray:
            of_hits, of_one = parts[:, more_called + 1, stop] - parts[:, more_called + 1, start]
            return np.asarray(of_hits + more_hits * of_one)

        gone, lost = self.slots, self.values
        come, won = (
            (gone * 0 + end, lost * 0)
            if replacements is None
            else (gone[replacements], lost[replacements])
        )
        first, last, goes_first = np.minimum(gone, come), np.maximum(gone, come), gone < come
        total = parts[0, 1, first] + between(last, last * 0 + end, won - lost, 0)
        total += between(first, last, np.where(goes_first, -lost, won), np.where(goes_first, -1, 1))
        for slot, change in ((gone, -lost), (np.minimum(come, end - 1), won)):
            left, joined = 1 * (slot >= gone), 1 * (slot >= come)
            now = hits[slot] - left * lost + joined * won
            total += change * safe_ratio(now, called[slot] - left + joined)
        return safe_ratio(total, hits[-1] - lost + won)

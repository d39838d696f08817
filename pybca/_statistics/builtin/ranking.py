"""The area under the ROC curve and the average precision, which need only the scores' order."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import BoolArray, FloatArray, IntArray
from ..._data.facts import Facts
from ..._designs.batches import RowBatch
from ..._math.descriptive import auc_of_tallies, average_precision_of_tallies
from ..._math.scaling import safe_ratio
from ..reductions import Cells
from .column import ColumnStatistic, is_finite_numbers, numbers, positives, two_columns


def auc(y_true: Any, y_score: Any = None) -> float:
    """The area under the ROC curve, as scikit-learn's ``roc_auc_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_score : array
        A score for each row, which is higher for the class with the greater label.

    Returns
    -------
    float
        The chance that a positive outscores a negative, ties counting half; NaN for one class.

    Examples
    --------
    >>> import pybca
    >>> pybca.stats.auc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8])
    0.75
    """
    tallies = _tallies("auc", y_true, y_score, None)
    return np.nan if tallies is None else float(auc_of_tallies(tallies[0], tallies[1]))


def average_precision(y_true: Any, y_score: Any = None, *, pos_label: Any = 1) -> float:
    """The average precision, as scikit-learn's ``average_precision_score``.

    Parameters
    ----------
    y_true : array
        The true classes, of which there are two; or a table of both columns.
    y_score : array
        A score for each row, which is higher for the positive class.
    pos_label : number or str, default 1
        The positive class.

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
    tallies = _tallies("average_precision", y_true, y_score, pos_label)
    return np.nan if tallies is None else float(average_precision_of_tallies(*tallies[:, ::-1]))


def _tallies(name: str, y_true: Any, y_score: Any, pos_label: Any) -> FloatArray | None:
    """The negatives and the positives at each distinct score, from the lowest up."""
    labels, scores = two_columns(name, y_true, y_score)
    (positive,), scores = positives(name, pos_label, labels), numbers(name, scores)
    if np.isnan(scores).any():
        return None
    runs = np.unique(scores, return_inverse=True)[1]
    return np.array([np.bincount(runs, ~positive), np.bincount(runs, positive)])


class Ranked(ColumnStatistic):
    known = Facts((0.0, 1.0))
    """The scores are sorted once. Neighbours that the statistic can't tell apart share a slot."""

    degree, is_scaled = 0, False
    direction = 1  # whether the slots run up the scores, or down

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return (
            [*positives("auc", None, given[0]), given[1]] if is_finite_numbers(given[1]) else None
        )

    def starts_slot(self, has_negatives: BoolArray, has_positives: BoolArray) -> BoolArray:
        """For each run of equal scores but the first, from what all the runs hold."""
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
        return Cells(self.slots + count * self.positive, 2 * count)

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

    def starts_slot(self, has_negatives: BoolArray, has_positives: BoolArray) -> BoolArray:
        mixed = has_negatives & has_positives
        return np.asarray(mixed[1:] | mixed[:-1] | (has_negatives[1:] & has_positives[:-1]))

    @cached_property
    def tied(self) -> IntArray:
        return np.asarray(self.run_slots[np.logical_and(*self.run_classes)])

    def from_tallies(self, negatives: Any, positives: Any) -> FloatArray:
        return auc_of_tallies(negatives, positives, self.tied)

    def _placements(self, negatives: FloatArray, positives: FloatArray) -> FloatArray:
        """How many of the other class each row is rightly ordered with."""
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
        copies, positive = self.design.row_frequencies, self.positive.astype(np.intp)
        placements = self._placements(*self.by_class(copies[None]))[0]
        wins = (copies * positive) @ placements - placements
        size, positives = copies.sum() - 1.0, copies @ positive - positive
        if replacements is not None:
            # The donor's placement counted its pair with the row that has gone.
            sign = positive[replacements] - positive
            pair = (1 + sign * np.sign(self.runs[replacements] - self.runs)) / 2 * (sign != 0)
            wins += placements[replacements] - pair
            size, positives = size + 1, positives + positive[replacements]
        return np.asarray(wins / (positives * (size - positives)))


class AveragePrecision(Ranked):
    """A slot holds negatives and then one score that has positives."""

    option_names, direction = ("pos_label",), -1

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        return set(keywords) <= set(cls.option_names) and None not in keywords.values()

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        found = positives("average_precision", keywords.get("pos_label", 1), given[0])
        return [*found, given[1]] if is_finite_numbers(given[1]) else None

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

        def stretch(start: Any, stop: Any, more_hits: Any, more_called: Any) -> FloatArray:
            of_hits, of_one = parts[:, more_called + 1, stop] - parts[:, more_called + 1, start]
            return np.asarray(of_hits + more_hits * of_one)

        gone, lost = self.slots, self.values
        come, won = (
            (gone * 0 + end, lost * 0)
            if replacements is None
            else (gone[replacements], lost[replacements])
        )
        first, last, goes_first = np.minimum(gone, come), np.maximum(gone, come), gone < come
        total = parts[0, 1, first] + stretch(last, last * 0 + end, won - lost, 0)
        total += stretch(first, last, np.where(goes_first, -lost, won), np.where(goes_first, -1, 1))
        for slot, change in ((gone, -lost), (np.minimum(come, end - 1), won)):
            left, joined = 1 * (slot >= gone), 1 * (slot >= come)
            now = hits[slot] - left * lost + joined * won
            total += change * safe_ratio(now, called[slot] - left + joined)
        return safe_ratio(total, hits[-1] - lost + won)

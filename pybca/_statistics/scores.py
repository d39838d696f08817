"""Scores of predictions that are means, or ratios of means, of a term for each row."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._base import FloatArray
from .column import is_finite_numbers
from .plain import hits_and_totals, log_loss, matches, squared_errors, surprises
from .sums import OfSums


class MeanScore(OfSums):
    degree, is_scaled = 0, False

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.asarray(sums[:, 1] / sums[:, 0])


class Accuracy(MeanScore):
    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [matches(*given)]


class Brier(MeanScore):
    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [squared_errors(*given)] if is_finite_numbers(given[1]) else None


class LogLoss(MeanScore):
    option_names = ("labels",)

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        return set(keywords) <= {"labels"} and np.array_equal(
            keywords.get("labels", [0, 1]), [0, 1]
        )

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        if not is_finite_numbers(given[1]) or ("labels" in keywords and (given[0] == -1).any()):
            return None
        return [surprises(*given), given[0] == 1, given[0] != 1]

    @property
    def _needs_both_classes(self) -> bool:
        """scikit-learn's does, unless it is told them."""
        return self.func is not log_loss and "labels" not in self.kwargs

    def terms(self, table: FloatArray) -> list[FloatArray]:
        return [table if self._needs_both_classes else table[:, 0]]

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return np.where(sums[:, 2:].all(axis=1), super().from_sums(sums), np.nan)


class Precision(OfSums):
    option_names, degree, is_scaled = ("pos_label", "zero_division"), 0, False
    name: ClassVar[str] = "precision"

    @classmethod
    def honours(cls, keywords: Mapping[str, Any]) -> bool:
        others = {name: value for name, value in keywords.items() if name != "pos_label"}
        empty = keywords.get("zero_division", 0)
        is_known = super().honours(others) and (empty in (0, 1) or np.isnan(empty))
        return is_known and keywords.get("pos_label", 1) is not None

    @classmethod
    def read(cls, given: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return hits_and_totals(cls.name, given[0], given[1], keywords.get("pos_label", 1))

    def from_sums(self, sums: FloatArray) -> FloatArray:
        empty = self.kwargs.get("zero_division", 0)
        return np.where(sums[:, 2] == 0, empty, sums[:, 1] / sums[:, 2])


class Recall(Precision):
    name = "recall"


class F1(Precision):
    name = "f1"

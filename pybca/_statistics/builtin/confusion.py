"""The fast paths of the scores that are functions of a confusion matrix.

Their classes are those of the data, also on a resample that lacks one.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..._base import FloatArray, IntArray
from ..._data.facts import Facts, Proportion
from ..._designs.jackknife_samples import JackknifeSamples
from ..._math.scaling import safe_ratio
from ..reductions import Cells
from ..statistic import FastPaths
from .column import ColumnStatistic, OfTallies, is_deletion
from .inputs import class_codes, classes, positives, several_columns
from .sums import OfSums, gradients

AVERAGES = ("binary", "micro", "macro", "weighted", None)
_AT_ONCE = 2**16  # margins in a jackknife, which then stay in the cache
_MOST_MARGINS = 2**28  # in a whole jackknife; with more, leaving out groups of rows is faster
_DENSE_CLASSES = 10  # with more, a sparse matrix is faster
_FEW_CLASSES = 30  # with more, an inner bootstrap is faster than the derivative by each margin


class Margins(NamedTuple):
    """The diagonal and the margins of confusion matrices. The last axis runs over the classes."""

    hits: FloatArray
    true: FloatArray
    predicted: FloatArray
    total: Any  # the number of rows, in any class; for kappa, the sum of their disagreements


def fraction_parts(name: str, m: Margins, beta: float = 1.0) -> tuple[FloatArray, FloatArray]:
    """Return the numerator and the denominator of a score of each class against the rest."""
    if name == "precision":
        return m.hits, m.predicted
    if name == "recall":
        return m.hits, m.true
    if name == "specificity":
        return m.total - m.true - (m.predicted - m.hits), m.total - m.true
    if name == "jaccard":
        return m.hits, m.true + m.predicted - m.hits
    return m.hits, (beta**2 * m.true + m.predicted) / (1 + beta**2)


def _fraction(top: FloatArray, bottom: FloatArray, keywords: Mapping[str, Any]) -> FloatArray:
    return np.where(bottom == 0, keywords.get("zero_division", 0), top / bottom)


def _proportion(name: str, top: float, bottom: float) -> tuple[Proportion, ...]:
    """Return the count of successes that a score is, if it is one."""
    is_f1 = name == "f1"
    counted = Proportion(float(top), float(2 * bottom - top if is_f1 else bottom), is_f1)
    return (counted,) if counted.trials and name != "fbeta" else ()


def are_labels(labels: Any) -> bool:
    """Return whether the option `labels` lists distinct classes."""
    return np.ndim(labels) == 1 and len(set(labels)) == len(labels) > 0


class Precision(OfSums):
    """A score of the positive class: the ratio of two sums. With `average`, see `Averaged`."""

    name: ClassVar[str] = "precision"
    option_names: ClassVar[tuple[str, ...]] = ("pos_label", "zero_division", "average", "labels")
    degree, is_scaled = 0, False

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        empty, average = keywords.get("zero_division", 0), keywords.get("average", "binary")
        return (
            set(keywords) <= set(cls.option_names)
            and isinstance(empty, Real)
            and (empty in (0, 1) or empty != empty)
            and average in AVERAGES
            and keywords.get("pos_label", 1) is not None
            and (
                "labels" not in keywords or (average != "binary" and are_labels(keywords["labels"]))
            )
        )

    @classmethod
    def for_data(
        cls, arrays: list[Any], keywords: Mapping[str, Any]
    ) -> tuple[type[ColumnStatistic], Mapping[str, Any]]:
        if keywords.get("average", "binary") == "binary":
            return cls, keywords
        return Averaged.for_data(arrays, {**keywords, "name": cls.name})

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        found = positives(cls.name, keywords.get("pos_label"), *arrays, prefers_one=True)
        true, predicted = np.array(found, dtype=float)
        of_rows = Margins(true * predicted, true, predicted, 1)
        return list(fraction_parts(cls.name, of_rows, keywords.get("beta", 1)))

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return _fraction(sums[:, 1], sums[:, 2], self.kwargs)

    def component_facts(self) -> tuple[Facts, ...]:
        counted = self.proportion(self.values, self.table[:, 1])
        return (Facts((0.0, 1.0), _proportion(self.name, counted.successes, counted.trials)),)


class Recall(Precision):
    name = "recall"


class F1(Precision):
    name = "f1"


class Specificity(Precision):
    name, shortcut_keeps_counts = "specificity", True


class Jaccard(Precision):
    name, shortcut_keeps_counts = "jaccard", True


class FBeta(Precision):
    name, shortcut_keeps_counts = "fbeta", True
    option_names = (*Precision.option_names, "beta")

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        beta = keywords.get("beta")
        return super().supports(keywords) and isinstance(beta, Real) and 0 <= float(beta) < 1e100


class Confusion(OfTallies):
    """Its table holds each row's true and predicted class, as their places among `labels`.

    All other classes share the place after those. A subclass writes `from_margins`.
    """

    name: ClassVar[str]
    degree, is_scaled, shortcut_keeps_counts = 0, False, True
    batch_cells = 2**18

    @classmethod
    def for_data(
        cls, arrays: list[Any], keywords: Mapping[str, Any]
    ) -> tuple[type[ColumnStatistic], Mapping[str, Any]]:
        name = keywords.get("name") or cls.name
        found = classes(name, *several_columns(name, 2, arrays))
        labels = keywords.get("labels")
        return cls, {**keywords, "labels": found if labels is None else pd.Index(labels).tolist()}

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        return [class_codes(column, keywords["labels"]) for column in arrays]

    def __call__(self, *parts: Any) -> Any:
        return self.on_columns(*parts, **self.kwargs)

    def fast_paths(self) -> FastPaths:
        is_small = self.row_cells.count * self.n_classes <= _MOST_MARGINS
        errors = self.linearised_errors if self.n_classes <= _FEW_CLASSES else None
        jackknife = self._jackknife if is_small else None
        return FastPaths(self.batch, jackknife, errors, shortcut=self.shortcut)

    @property
    def n_classes(self) -> int:
        return len(self.kwargs["labels"])

    @property
    def cells(self) -> int:
        return max(self.design.n_rows, 3 * self.n_classes)

    @cached_property
    def _occupied(self) -> tuple[IntArray, IntArray]:
        """Each row's cell, and each cell's place in the flattened confusion matrix."""
        true, predicted = self.table.T.astype(np.intp)
        of_rows, places = pd.factorize(true * (self.n_classes + 1) + predicted)
        return of_rows, places

    @cached_property
    def row_cells(self) -> Cells:
        return Cells(self._occupied[0], len(self._occupied[1]), self.design)

    def total_terms(self, true: IntArray, predicted: IntArray) -> Any:
        """Return what a row of each of these cells adds to the `total` of the margins."""
        return np.ones(len(true))

    @cached_property
    def _terms(self) -> Any:
        """What a row of each cell adds to each margin, as a sparse matrix."""
        count = self.n_classes
        true, predicted = np.divmod(self._occupied[1], count + 1)
        amounts = [(true == predicted) & (true < count), true < count, predicted < count]
        places = [true, count + true, 2 * count + predicted, np.full(len(true), 3 * count)]
        amounts.append(self.total_terms(true, predicted))
        starts = 4 * np.arange(len(true) + 1)
        entries = np.transpose(amounts).ravel(), np.transpose(places).ravel(), starts
        return scipy.sparse.csr_array(entries, (len(true), 3 * count + 1))

    @cached_property
    def _by_margin(self) -> Any:
        return self._terms.toarray().T if self.n_classes <= _DENSE_CLASSES else self._terms.T

    def _sums(self, tallies: Any) -> FloatArray:
        """Return the margins in one row for each resample, laid out for fast sums over classes."""
        return np.asarray(self._by_margin @ tallies.T).T

    def from_margins(self, m: Margins) -> FloatArray:
        raise NotImplementedError

    def margins(self, sums: FloatArray) -> Margins:
        return Margins(*np.split(sums, self.n_classes * np.arange(1, 4), axis=-1))

    def _from_sums(self, sums: FloatArray) -> FloatArray:
        return self.from_margins(self.margins(sums))

    def from_tallies(self, tallies: Any) -> FloatArray:
        return self._from_sums(self._sums(tallies))

    def observed_sums(self) -> FloatArray:
        """Return the margins of the data in one vector, without any survey weights."""
        return self._sums(self.row_cells.totals(self.observed_counts[None])[0])

    def _jackknife(self, samples: JackknifeSamples) -> FloatArray | None:
        if not is_deletion(samples):
            return None
        cells, replacements = self.row_cells, samples.replacements
        if samples.row_groups is None:
            # Rows share a value if they lie in one cell, and so do their replacements.
            terms, removed = self._terms, cells.of_rows
        else:
            terms = cells.by_group(samples.row_groups, len(samples)) @ self._terms
            removed = np.arange(len(samples))
        added = 0 if replacements is None else removed[replacements]
        places, pairs = pd.factorize(removed * terms.shape[0] + added)
        removed, added = np.divmod(pairs, terms.shape[0])
        changes = -terms[removed] if replacements is None else terms[added] - terms[removed]
        whole, step = self.observed_sums(), max(_AT_ONCE // terms.shape[1], 1)
        parts = (changes[first : first + step].toarray() for first in range(0, len(pairs), step))
        return np.asarray(np.concatenate([self._from_sums(whole + each) for each in parts])[places])

    def influence(self, counts: Any) -> FloatArray:
        tallies = self.row_cells.totals(counts)
        sums, squares = self._sums(tallies), tallies @ self._terms.power(2)
        slopes = gradients(self._from_sums, sums, squares)
        return np.array([each @ self._terms.T for each in slopes])[..., self.row_cells.of_rows]


class Averaged(Confusion):
    """The score `name` of each class against the rest, or an average of those."""

    def component_names(self) -> Sequence[Hashable] | None:
        return None if self.kwargs["average"] else list(self.kwargs["labels"])

    def _parts(self, m: Margins) -> tuple[FloatArray, FloatArray]:
        top, bottom = fraction_parts(self.kwargs["name"], m, self.kwargs.get("beta", 1))
        if self.kwargs["average"] != "micro":
            return top, bottom
        return top.sum(axis=-1, keepdims=True), bottom.sum(axis=-1, keepdims=True)

    def from_margins(self, m: Margins) -> FloatArray:
        scores, average = _fraction(*self._parts(m), self.kwargs), self.kwargs["average"]
        if average in (None, "micro"):
            return scores
        # As in scikit-learn, NaN is left out, and weights that are all 0 count as equal.
        weights = ~np.isnan(scores)
        if average == "weighted":
            sizes = weights * m.true
            weights = np.where(sizes.any(axis=-1, keepdims=True), sizes, weights)
        return np.asarray((np.fmax(scores, 0) * weights).sum(axis=-1) / weights.sum(axis=-1))

    def component_facts(self) -> tuple[Facts, ...]:
        name, average = self.kwargs["name"], self.kwargs["average"]
        if average == "micro" and name == "f1" and (self.table < self.n_classes).all():
            name = "recall"  # Over all the classes, both are the accuracy.
        if not (average is None or (average == "micro" and name in ("precision", "recall"))):
            return (Facts((0.0, 1.0)),)
        parts = zip(*self._parts(self.margins(self.observed_sums())), strict=True)
        return tuple(Facts((0.0, 1.0), _proportion(name, *each)) for each in parts)


class BalancedAccuracy(Confusion):
    """The mean recall of the data's true classes."""

    name, option_names = "balanced_accuracy", ("adjusted",)

    @classmethod
    def for_data(
        cls, arrays: list[Any], keywords: Mapping[str, Any]
    ) -> tuple[type[ColumnStatistic], Mapping[str, Any]]:
        return super().for_data(arrays, {"labels": classes(cls.name, arrays[0]), **keywords})

    @property
    def _chance(self) -> Any:
        """The value that counts as 0."""
        return np.float64(bool(self.kwargs.get("adjusted")) / self.n_classes)

    def from_margins(self, m: Margins) -> FloatArray:
        score = safe_ratio(m.hits, m.true).mean(axis=-1)
        return np.asarray((score - self._chance) / (1 - self._chance))

    def component_facts(self) -> tuple[Facts, ...]:
        return (Facts((float(0 - self._chance / (1 - self._chance)), 1.0)),)


class Matthews(Confusion):
    name, known = "mcc", Facts((-1.0, 1.0))

    def from_margins(self, m: Margins) -> FloatArray:
        def covariance(joint: FloatArray, first: FloatArray, second: FloatArray) -> Any:
            """Return n² times the sum, over the classes, of the covariances of their indicators."""
            return (joint * second.sum(axis=-1, keepdims=True) - first * second).sum(axis=-1)

        true, predicted = (covariance(each, each, each) for each in (m.true, m.predicted))
        return safe_ratio(covariance(m.hits, m.true, m.predicted), np.sqrt(true * predicted))


class Kappa(Confusion):
    name, known = "kappa", Facts((-1.0, 1.0))
    POWERS: ClassVar[dict[str | None, int]] = {None: 0, "linear": 1, "quadratic": 2}

    @classmethod
    def supports(cls, keywords: Mapping[str, Any]) -> bool:
        is_known = set(keywords) <= {"weights", "labels"} and are_labels(
            keywords.get("labels", [0])
        )
        return is_known and keywords.get("weights") in list(cls.POWERS)

    @classmethod
    def read(cls, arrays: list[Any], keywords: Mapping[str, Any]) -> list[Any] | None:
        """Leave out a row if either of its classes is not among the labels."""
        codes, other = np.array(super().read(arrays, keywords)), len(keywords["labels"])
        return list(np.where((codes == other).any(axis=0), other, codes))

    @property
    def _power(self) -> int:
        return self.POWERS[self.kwargs.get("weights")]

    def total_terms(self, true: IntArray, predicted: IntArray) -> Any:
        return (true != predicted) * np.abs(true - predicted) ** float(self._power)

    def from_margins(self, m: Margins) -> FloatArray:
        # `by_chance` is Σ true_i · predicted_j · disagreement(i, j), without a matrix of those.
        size = m.true.sum(axis=-1, keepdims=True)
        if self._power == 0:
            by_chance = m.true * (m.predicted.sum(axis=-1, keepdims=True) - m.predicted)
        elif self._power == 1:
            # |i − j| is the number of cuts between neighbouring classes that part i from j.
            first, second = m.true.cumsum(axis=-1), m.predicted.cumsum(axis=-1)
            by_chance = first * (second[..., -1:] - second) + second * (first[..., -1:] - first)
        else:
            # About the mean of the true classes, the cross term of (i − j)² adds up to 0.
            places = np.arange(self.n_classes)
            squares = np.square(places - (m.true / size) @ places[:, None])
            by_chance = size * (m.true + m.predicted) * squares
        return np.asarray(1 - (m.total * size)[..., 0] / by_chance.sum(axis=-1))

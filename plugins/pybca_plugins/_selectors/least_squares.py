"""The least-squares and lasso selectors: their options, and the search that each sets up."""

from functools import partial
from itertools import combinations
from math import comb
from typing import Annotated, Any, ClassVar

import numpy as np

from pybca import InputError
from pybca._base import flag, one_of, proportion, require, whole_number
from pybca._data import Dataset, is_position

from .._least_squares import (
    CRITERIA,
    AllSubsets,
    FastFSR,
    Forward,
    FullModel,
    Lasso,
    Listed,
    Nested,
    Search,
)
from .._model import (
    ModelMatrix,
    PolynomialMatrix,
    RegressionSelector,
    ScaledMatrix,
    Sigma,
    is_per_row,
    positions_of,
)
from .linear_statistic import LinearStatistic, PolynomialStatistic
from .report import Report

_MOST_COLUMNS = 20
_MOST_LISTED = 20_000


class _Linear(RegressionSelector):
    _selects: ClassVar[bool] = True

    @property
    def _is_least_squares(self) -> bool:
        return True

    def _fit_dataset(self, dataset: Dataset) -> LinearStatistic:
        scaled = ScaledMatrix(ModelMatrix(dataset, self))
        report = Report(scaled, self, selects=self._selects)
        return LinearStatistic(scaled, self._search(scaled), report)

    def _search(self, scaled: ScaledMatrix) -> Search:
        raise NotImplementedError


class _ByCriterion(_Linear):
    criterion: str = "cp"
    sigma: Sigma = None

    _criteria: ClassVar[tuple[str, ...]] = CRITERIA

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("criterion", self.criterion, self._criteria)
        if is_per_row(self.sigma):
            rule = "left out when sigma has a value for each row"
            require(self.weights is None, "weights", rule, self.weights)

    def _scoring(self, scaled: ScaledMatrix) -> dict[str, Any]:
        """The criterion and its σ, which for Cp the observed data fix (Efron 2014, section 2)."""
        sigma = None
        if self.sigma is not None:
            known = scaled.typical_sigma if is_per_row(self.sigma) else self.sigma
            sigma = float(known / scaled.y.scale)
        elif self.criterion == "cp":
            sigma = scaled.scaled_sigma(self._without_sigma())
        return {"criterion": self.criterion, "sigma": sigma}

    def _without_sigma(self) -> str:
        return f"Pass sigma=, or criterion={'cv' if 'cv' in self._criteria else 'efron_r2'!r}."


def _degrees(name: str, value: Any) -> tuple[int, ...]:
    degrees = list(value) if np.iterable(value) else []
    valid = degrees and all(is_position(d) and d >= 0 for d in degrees) and max(degrees) > 0
    require(valid, name, "whole numbers such as range(1, 7) or [3]", value)
    return tuple(sorted(set(map(int, degrees))))


def _free_columns(scaled: ScaledMatrix) -> int:
    count = len(scaled.matrix.names) - scaled.matrix.intercept
    require(count > 0, "The number of predictors to select from", "at least 1", count)
    return count


class OLS(_Linear):
    """Least squares on all the predictors."""

    _selects: ClassVar[bool] = False

    def _search(self, scaled: ScaledMatrix) -> Search:
        return FullModel()


class PolynomialSelector(_ByCriterion):
    """The best of the `degrees`. `clip` holds the curve level beyond a resample's range."""

    degrees: Annotated[Any, _degrees] = (1, 2, 3, 4, 5, 6)
    clip: Annotated[bool, flag] = False

    def _fit_dataset(self, dataset: Dataset) -> LinearStatistic:
        scaled = ScaledMatrix(PolynomialMatrix(dataset, self, self.degrees[-1]))
        report = Report(scaled, self, selects=True)
        statistic = PolynomialStatistic(scaled, self._search(scaled), report)
        statistic.clip = self.clip
        return statistic

    def _search(self, scaled: ScaledMatrix) -> Search:
        sizes = tuple(degree + scaled.matrix.intercept for degree in self.degrees)
        require(sizes[0] > 0, "degrees", "at least 1 without an intercept", self.degrees)
        return Nested(sizes=sizes, **self._scoring(scaled))


class ForwardSelector(_ByCriterion):
    """The best of the models that forward selection meets."""

    max_size: Annotated[int | None, partial(whole_number, least=1)] = None

    def _most(self, scaled: ScaledMatrix) -> int:
        return min(_free_columns(scaled), self.max_size or len(scaled.matrix.names))

    def _search(self, scaled: ScaledMatrix) -> Search:
        return Forward(most=self._most(scaled), **self._scoring(scaled))


class SubsetsSelector(ForwardSelector):
    """The best of the `candidates`, each a list of predictors, or of all subsets."""

    candidates: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.candidates is None:
            return
        given = list(self.candidates) if np.iterable(self.candidates) else []
        valid = given and all(np.iterable(each) and not isinstance(each, str) for each in given)
        rule = "lists of predictors, as in [['a'], ['a', 'b']]"
        require(valid, "candidates", rule, self.candidates)
        require(self.max_size is None, "max_size", "left out beside candidates", self.max_size)
        self.candidates = tuple(map(tuple, given))

    def _search(self, scaled: ScaledMatrix) -> Search:
        if self.candidates is not None:
            given = (self._columns(each, scaled.matrix) for each in self.candidates)
            return Listed(candidates=tuple(sorted(given, key=len)), **self._scoring(scaled))
        free, most = _free_columns(scaled), self._most(scaled)
        count = sum(comb(free, size) for size in range(most + 1))
        if free <= _MOST_COLUMNS and 2**free <= 200 * count:
            return AllSubsets(most=most, **self._scoring(scaled))
        if count > _MOST_LISTED:
            raise InputError(
                f"All subsets can be searched for at most {_MOST_COLUMNS} columns, but there are "
                f"{free}. Pass candidates= or a small max_size=, or use 'forward'."
            )
        fixed = tuple(range(scaled.matrix.intercept))
        columns = range(len(fixed), len(fixed) + free)
        small = (fixed + each for size in range(most + 1) for each in combinations(columns, size))
        return Listed(candidates=tuple(small), **self._scoring(scaled))

    @staticmethod
    def _columns(candidate: tuple[Any, ...], matrix: ModelMatrix) -> tuple[int, ...]:
        positions = positions_of("candidates", list(candidate), matrix)
        return tuple(sorted({*positions, *range(matrix.intercept)}))


class FastFSRSelector(_Linear):
    """Forward selection, stopped so that about a share `gamma` of its choices is false."""

    gamma: Annotated[float, proportion] = 0.05

    def _search(self, scaled: ScaledMatrix) -> Search:
        return FastFSR(most=_free_columns(scaled), gamma=self.gamma)


class _OnLassoPath(_ByCriterion):
    folds: Annotated[int, partial(whole_number, least=2)] = 10

    _criteria: ClassVar[tuple[str, ...]] = (*CRITERIA, "cv")

    def _scoring(self, scaled: ScaledMatrix) -> dict[str, Any]:
        _free_columns(scaled)
        scoring = {**super()._scoring(scaled), "folds": self.folds}
        if self.sigma is None and self.criterion in ("aic", "bic"):
            scoring["spare_sigma"] = scaled.scaled_sigma(self._without_sigma())
        return scoring


class LassoSelector(_OnLassoPath):
    """The best knot of the exact lasso path, on the columns as given unless `standardize`."""

    standardize: Annotated[bool, flag] = False

    def _search(self, scaled: ScaledMatrix) -> Search:
        scoring = self._scoring(scaled)
        scales = scaled.x.scale[scaled.matrix.intercept :]
        # Only the penalties' ratios matter, so they are put where they can't overflow.
        penalty = np.sqrt(scales.min()) * np.sqrt(scales.max()) / scaled.x.scale
        return Lasso(penalty=penalty, standardize=self.standardize, **scoring)


class AdaptiveLassoSelector(_OnLassoPath):
    """The lasso with penalties 1/|least-squares coefficient| (Zou 2006)."""

    criterion: str = "bic"

    def _search(self, scaled: ScaledMatrix) -> Search:
        n, p = scaled.n, scaled.observed.p
        if n <= p:
            raise InputError(
                f"The adaptive lasso takes its weights from least squares, so it needs more rows "
                f"than coefficients, but has {n} rows for {p}. Use 'lasso'."
            )
        return Lasso(penalty=None, **self._scoring(scaled))

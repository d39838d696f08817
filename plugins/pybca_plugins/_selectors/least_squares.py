"""The selectors that fit only by least squares: their options, and the search that each sets up."""

from typing import Annotated, Any, ClassVar

import numpy as np

from pybca import RegressionSelector
from pybca._base import flag, one_of, proportion, require
from pybca._data.dataset import Dataset
from pybca._data.layout import is_position
from pybca._regression import ModelMatrix, PolynomialMatrix, Sigma, is_per_row

from .._least_squares import CRITERIA, FastFSR, FullModel, Nested, Search
from .._model import ScaledMatrix
from .documentation import documented
from .linear_statistic import LinearStatistic, PolynomialStatistic
from .report import Report
from .statistic import BatchStatistic


class _Linear(RegressionSelector):
    _selects: ClassVar[bool] = True

    @property
    def _is_least_squares(self) -> bool:
        return True

    def _fit_dataset(self, dataset: Dataset) -> BatchStatistic:
        scaled = ScaledMatrix(ModelMatrix(dataset, self))
        report = Report(scaled, self, selects=self._selects)
        return LinearStatistic(scaled, self._search(scaled), report)

    def _search(self, scaled: ScaledMatrix) -> Search:
        raise NotImplementedError


class ByCriterion(_Linear):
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


def free_columns(scaled: ScaledMatrix) -> int:
    count = len(scaled.matrix.names) - scaled.matrix.intercept
    require(count > 0, "The number of predictors to select from", "at least 1", count)
    return count


@documented
class OLS(_Linear):
    """Least squares on all the predictors.

    Parameters
    ----------
    weights : str or array, optional
        Each row's weight, in proportion to 1/its error variance, or the column that holds it.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = 2 * X[:, 0] + rng.normal(size=200)
    >>> round(pybca.replicate((X, y), 100, pybca.selector("ols", coef="x0"), rng=1).t0)
    2
    """

    _selects: ClassVar[bool] = False

    def _search(self, scaled: ScaledMatrix) -> Search:
        return FullModel()


@documented
class PolynomialSelector(ByCriterion):
    """The best polynomial in one predictor. A model's label is its degree.

    Parameters
    ----------
    degrees : list of int, default 1 to 6
        The degrees to choose among.
    clip : bool, default False
        Hold the curve level beyond a resample's range, instead of extrapolating.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2"}, default "cp"
        What the degree is chosen by.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.linspace(-2, 2, 100)
    >>> y = x**2 + np.random.default_rng(0).normal(size=100)
    >>> pybca.replicate((x, y), 100, pybca.selector("polynomial", criterion="bic"), rng=1).model
    2
    """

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


@documented
class FastFSRSelector(_Linear):
    """Forward selection, stopped by the false selection rate (Boos, Stefanski and Wu 2009).

    Parameters
    ----------
    gamma : float, default 0.05
        About what share of the selected columns may be noise.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = 2 * X[:, 0] + rng.normal(size=200)
    >>> pybca.replicate((X, y), 100, pybca.selector("fast_fsr"), rng=1).model
    ('x0',)
    """

    gamma: Annotated[float, proportion] = 0.05

    def _search(self, scaled: ScaledMatrix) -> Search:
        return FastFSR(most=free_columns(scaled), gamma=self.gamma)

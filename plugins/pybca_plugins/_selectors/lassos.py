"""The lasso and the adaptive lasso: their options, and the search that each sets up."""

from typing import Annotated, Any, ClassVar

import numpy as np

from pybca import InputError
from pybca._base import flag, positive_number, require, whole_number
from pybca._regression import as_list, is_per_row

from .._glm import DevianceSearch, Penalised
from .._least_squares import CRITERIA, Lasso, LassoAt, PenaltyFactors, Search
from .._model import ScaledMatrix
from .by_family import ByFamily
from .documentation import documented
from .folds import Folds
from .least_squares import free_columns


def _penalty(name: str, value: Any) -> float | tuple[float, ...]:
    values = sorted({positive_number(name, each) for each in as_list(value)}, reverse=True)
    require(values, name, "a positive number, or a list of them", value)
    return tuple(values) if values[1:] else values[0]


def _checked_folds(name: str, value: Any) -> Any:
    return value if is_per_row(value) else whole_number(name, value, least=2)


class _OnLassoPath(ByFamily):
    penalty: Annotated[Any, _penalty] = None
    folds: Annotated[Any, _checked_folds] = 10

    _criteria: ClassVar[tuple[str, ...]] = (*CRITERIA, "cv")

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_per_row(self.folds):
            rule = "a whole number, except with a family and criterion='cv'"
            require(self.family and self.criterion == "cv", "folds", rule, self.folds)
        if isinstance(self.penalty, tuple):
            hint = "Least squares chooses among all the knots of its path if you leave it out."
            require(self.family, "penalty", "one number without a family", self.penalty, hint)
        elif self.penalty is not None:
            rule = "left out when penalty is one number, since there is nothing to choose"
            require(self.criterion == type(self).criterion, "criterion", rule, self.criterion)
            require(self.sigma is None or is_per_row(self.sigma), "sigma", rule, self.sigma)

    def _per_row(self) -> dict[str, Any]:
        return super()._per_row() | ({"folds": self.folds} if is_per_row(self.folds) else {})

    def _factors(self, scaled: ScaledMatrix) -> PenaltyFactors:
        raise NotImplementedError

    def _knot_search(self, scaled: ScaledMatrix, **scoring: Any) -> Search:
        raise NotImplementedError

    def _search(self, scaled: ScaledMatrix) -> Search:
        free_columns(scaled)
        factors = self._factors(scaled)
        if self.penalty is not None:
            return LassoAt(factors=factors, level=float(self.penalty / scaled.y.scale))
        scoring = {**self._scoring(scaled), "folds": self.folds}
        if self.sigma is None and self.criterion in ("aic", "bic"):
            scoring["spare_sigma"] = scaled.scaled_sigma(self._without_sigma())
        return self._knot_search(scaled, **scoring)

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        return Penalised(
            intercept=scaled.matrix.intercept,
            factors=self._factors(scaled),
            penalties=None if self.penalty is None else tuple(as_list(self.penalty)),
            depth=1e-2 if scaled.n < free_columns(scaled) else 1e-4,
        )

    def _folds(self, scaled: ScaledMatrix) -> Folds | None:
        if self.criterion != "cv":
            return None
        return Folds(scaled.matrix.rows, None if is_per_row(self.folds) else self.folds)


@documented
class LassoSelector(_OnLassoPath):
    """The lasso, with its penalty given or chosen anew on each resample. It does not refit.

    Least squares chooses among all the knots of the exact path, and a `family` on a grid.

    Parameters
    ----------
    standardize : bool, default False
        Penalise the columns as if scaled to standard deviation 1 on each resample, as glmnet does
        by default. Otherwise their units matter.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "cv"}, default "cp"
        What the penalty is chosen by. "cv" is the cross-validated squared error or deviance.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = rng.random(200) < 1 / (1 + np.exp(-2 * X[:, 0]))
    >>> lasso = pybca.selector("lasso", family="logistic", penalty=0.1, target="coef")
    >>> pybca.replicate((X, y), 100, lasso, rng=1).model
    ('x0',)
    """

    standardize: Annotated[bool, flag] = False

    def _factors(self, scaled: ScaledMatrix) -> PenaltyFactors:
        return PenaltyFactors(
            scales=scaled.x.scale, intercept=scaled.matrix.intercept, standardize=self.standardize
        )

    def _knot_search(self, scaled: ScaledMatrix, **scoring: Any) -> Search:
        scales = scaled.x.scale[scaled.matrix.intercept :]
        # Only the penalties' ratios matter, so they are put where they can't overflow.
        penalty = np.sqrt(scales.min()) * np.sqrt(scales.max()) / scaled.x.scale
        return Lasso(penalty=penalty, standardize=self.standardize, **scoring)


@documented
class AdaptiveLassoSelector(_OnLassoPath):
    """The lasso, each penalty divided by the size of the unpenalised coefficient (Zou 2006).

    Beside a given `penalty` those factors are rescaled to a mean of 1, as in glmnet.

    Parameters
    ----------
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "cv"}, default "bic"
        What the penalty is chosen by. "cv" is the cross-validated squared error or deviance.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = rng.random(200) < 1 / (1 + np.exp(-2 * X[:, 0]))
    >>> adaptive = pybca.selector("adaptive_lasso", family="logistic", target="coef")
    >>> pybca.replicate((X, y), 20, adaptive, rng=1).model
    ('x0',)
    """

    criterion: str = "bic"

    def _factors(self, scaled: ScaledMatrix) -> PenaltyFactors:
        n, p = scaled.n, len(scaled.matrix.names)
        if n <= p:
            raise InputError(
                f"The adaptive lasso takes its weights from the unpenalised fit, so it needs more "
                f"rows than coefficients, but has {n} rows for {p}. Use 'lasso'."
            )
        intercept = scaled.matrix.intercept
        return PenaltyFactors(scales=scaled.x.scale, intercept=intercept, adaptive=True)

    def _knot_search(self, scaled: ScaledMatrix, **scoring: Any) -> Search:
        return Lasso(penalty=None, **scoring)

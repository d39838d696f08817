"""The selectors `lasso` and `adaptive_lasso`: their options, and the search that each sets up."""

from typing import Annotated, Any, ClassVar

import numpy as np

from pybca import InputError
from pybca._plugin_api import (
    as_list,
    flag,
    is_per_row,
    limited_list,
    positive_number,
    require,
    up_to,
)

from .._solvers.glm_searches import DevianceSearch, GLMLasso
from .._solvers.lasso import Lasso, LassoAt, PenaltyFactors
from .._solvers.least_squares import ScaledMatrix
from .._solvers.searches import CRITERIA, Search
from .base import FamilySelector, free_columns, with_shared_options
from .folds import ObservedFolds

_MOST_PENALTIES = _MOST_FOLDS = 10_000


def _checked_penalty(name: str, value: Any) -> float | tuple[float, ...]:
    is_list = np.iterable(value) and not isinstance(value, str)
    given = limited_list(name, value, _MOST_PENALTIES) if is_list else [value]
    values = sorted({positive_number(name, each) for each in given}, reverse=True)
    require(values, name, "a positive number, or a list of them", value)
    return tuple(values) if values[1:] else values[0]


def _checked_folds(name: str, value: Any) -> Any:
    return value if is_per_row(value) else up_to(_MOST_FOLDS, least=2)(name, value)


class _OnLassoPath(FamilySelector):
    """These are the options and the searches that the two lassos share."""

    penalty: Annotated[Any, _checked_penalty] = None
    folds: Annotated[Any, _checked_folds] = 10

    _criteria: ClassVar[tuple[str, ...]] = (*CRITERIA, "cv")
    _row_options = (*FamilySelector._row_options, "folds")

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_per_row(self.folds):
            rule = "a whole number, except with criterion='cv'"
            require(self.criterion == "cv", "folds", rule, self.folds)
        if isinstance(self.penalty, tuple):
            hint = "Least squares chooses among all the knots of its path if you leave it out."
            require(self.family, "penalty", "one number without a family", self.penalty, hint)
        elif self.penalty is not None:
            rule = "left out when penalty is one number, since there is nothing to choose"
            require(self.criterion == type(self).criterion, "criterion", rule, self.criterion)
            require(self.sigma is None or is_per_row(self.sigma), "sigma", rule, self.sigma)

    def _factors(self, scaled: ScaledMatrix) -> PenaltyFactors:
        """Return how the penalty differs between the columns."""
        raise NotImplementedError

    def _knot_search(self, scaled: ScaledMatrix, **scoring: Any) -> Search:
        """Return the least-squares search among the knots of the path."""
        raise NotImplementedError

    def _search(self, scaled: ScaledMatrix) -> Search:
        free_columns(scaled)
        factors = self._factors(scaled)
        if self.penalty is not None:
            return LassoAt(factors=factors, level=float(self.penalty / scaled.y.scale))
        scoring = self._scoring(scaled)
        if not is_per_row(self.folds):
            scoring["folds"] = self.folds
        if self.sigma is None and self.criterion in ("aic", "bic"):
            scoring["fallback_sigma"] = scaled.scaled_sigma(self._without_sigma())
        return self._knot_search(scaled, **scoring)

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        return GLMLasso(
            intercept=scaled.matrix.intercept,
            factors=self._factors(scaled),
            penalties=None if self.penalty is None else tuple(as_list(self.penalty)),
            # As in glmnet, the grid ends sooner when there are fewer rows than columns.
            depth=1e-2 if scaled.n < free_columns(scaled) else 1e-4,
        )

    def _folds(self, scaled: ScaledMatrix) -> ObservedFolds | None:
        if self.criterion != "cv":
            return None
        count = None if is_per_row(self.folds) else self.folds
        folds = ObservedFolds(scaled.matrix.rows, count, scaled.matrix.clusters)
        # Least squares then deals out each resample's own rows, which balances its folds.
        return None if count and self.family is None and folds.are_rows_distinct else folds

    @property
    def _takes_survey_weights(self) -> bool:
        return isinstance(self.penalty, float)

    @property
    def _takes_frequencies(self) -> bool:
        """Tell whether counts will do. They won't if each observation needs a fold of its own."""
        return super()._takes_frequencies and self.criterion != "cv"


@with_shared_options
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


@with_shared_options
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

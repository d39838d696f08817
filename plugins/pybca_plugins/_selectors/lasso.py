"""The selectors `lasso` and `adaptive_lasso`: their options, and the search that each sets up."""

from dataclasses import replace
from numbers import Real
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
from .._solvers.lasso import Lasso, LassoAt, LassoOnGrid, Relaxed
from .._solvers.least_squares import Resamples, ScaledMatrix
from .._solvers.penalties import CROSS_VALIDATED, Penalty
from .._solvers.searches import CRITERIA, Search
from .base import FamilySelector, with_shared_options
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


def _checked_ratio(name: str, value: Any) -> float:
    is_valid = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1
    require(is_valid, name, "a number from 0 to 1", value)
    return float(value)


class _OnLassoPath(FamilySelector):
    """These are the options and the searches that the two lassos share."""

    penalty: Annotated[Any, _checked_penalty] = None
    folds: Annotated[Any, _checked_folds] = 10
    relax: Annotated[bool, flag] = False

    _criteria: ClassVar[tuple[str, ...]] = (*CRITERIA, *CROSS_VALIDATED)
    _row_options = (*FamilySelector._row_options, "folds")

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_per_row(self.folds):
            rule = "a whole number, except with criterion='cv' or 'cv_1se'"
            require(self.criterion in CROSS_VALIDATED, "folds", rule, self.folds)
        if isinstance(self.penalty, float):
            rule = "left out when penalty is one number, since there is nothing to choose"
            require(self.criterion == type(self).criterion, "criterion", rule, self.criterion)
            require(self.sigma is None or is_per_row(self.sigma), "sigma", rule, self.sigma)

    def _penalty(self, scaled: ScaledMatrix) -> Penalty:
        """Return how the columns are penalised, and the values of λ to choose from."""
        intercept, p = scaled.matrix.intercept, len(scaled.matrix.names)
        return Penalty(
            scales=scaled.x.scale,
            intercept=intercept,
            forced=scaled.forced,
            values=None if self.penalty is None else tuple(as_list(self.penalty)),
            # As in glmnet, the grid ends sooner when there are fewer rows than columns.
            depth=1e-2 if scaled.n < p - intercept else 1e-4,
        )

    def _knot_search(self, scaled: ScaledMatrix, **scoring: Any) -> Search:
        """Return the least-squares search among the knots of the path."""
        raise NotImplementedError

    def _search(self, scaled: ScaledMatrix) -> Search:
        search = self._shrunken_search(scaled)
        return Relaxed(lasso=search, criterion=search.criterion) if self.relax else search

    def _shrunken_search(self, scaled: ScaledMatrix) -> Search:
        penalty, y_scale = self._penalty(scaled), float(scaled.y.scale)
        if penalty.only_value is not None:
            if penalty.l1_ratio == 1:
                return LassoAt(penalty=penalty, level=penalty.only_value / y_scale)
            observed = Resamples(scaled.observed, scaled.whole)
            return LassoOnGrid(penalty=penalty, y_scale=y_scale).with_warm_start(observed)
        scoring = self._scoring(scaled)
        if not is_per_row(self.folds):
            scoring["folds"] = self.folds
        if self.sigma is None and self.criterion in ("aic", "bic"):
            scoring["fallback_sigma"] = scaled.scaled_sigma(self._without_sigma())
        # The elastic net has no knots, and lambda.1se seldom lies near one.
        if penalty.values or penalty.l1_ratio < 1 or self.criterion == "cv_1se":
            return LassoOnGrid(penalty=penalty, y_scale=y_scale, **scoring)
        return self._knot_search(scaled, **scoring)

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        return GLMLasso(
            intercept=scaled.matrix.intercept,
            forced=scaled.forced,
            penalty=self._penalty(scaled),
            one_se=self.criterion == "cv_1se",
            relax=self.relax,
        )

    def _folds(self, scaled: ScaledMatrix) -> ObservedFolds | None:
        if self.criterion not in CROSS_VALIDATED:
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
        return super()._takes_frequencies and self.criterion not in CROSS_VALIDATED


@with_shared_options
class LassoSelector(_OnLassoPath):
    """The lasso or the elastic net, with its penalty given or chosen anew on each resample.

    The least-squares lasso chooses among all the knots of the exact path. With "cv_1se", a
    `family` or an `l1_ratio` below 1, the choice is made on glmnet's grid.

    Parameters
    ----------
    l1_ratio : float, default 1
        Below 1, the elastic net, whose penalty is λ·Σ(l1_ratio·abs(b) + (1 − l1_ratio)·b²/2) as in
        scikit-learn.
    standardize : bool, default False
        Penalise the columns as if scaled to standard deviation 1 on each resample, as glmnet does
        by default. Otherwise their units matter.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "cv", "cv_1se"}, default "cp"
        What the penalty is chosen by. "cv" is the cross-validated squared error or deviance, and
        "cv_1se" takes the greatest penalty within a standard error of that, as ``lambda.1se``.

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
    l1_ratio: Annotated[float, _checked_ratio] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.penalty, float) or self.criterion in CROSS_VALIDATED):
            rule = f"above 0 with criterion={self.criterion!r}, which counts the selected columns"
            hint = "A ridge keeps them all, so pass criterion='cv' or one penalty."
            require(self.l1_ratio > 0, "l1_ratio", rule, self.l1_ratio, hint)

    def _penalty(self, scaled: ScaledMatrix) -> Penalty:
        plain = super()._penalty(scaled)
        return replace(plain, standardize=self.standardize, l1_ratio=self.l1_ratio)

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
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "cv", "cv_1se"}, default "bic"
        What the penalty is chosen by. "cv" is the cross-validated squared error or deviance, and
        "cv_1se" takes the greatest penalty within a standard error of that, as ``lambda.1se``.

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

    def _penalty(self, scaled: ScaledMatrix) -> Penalty:
        n, p = scaled.n, len(scaled.matrix.names)
        if n <= p:
            raise InputError(
                f"The adaptive lasso takes its weights from the unpenalised fit, so it needs more "
                f"rows than coefficients, but has {n} rows for {p}. Use 'lasso'."
            )
        return replace(super()._penalty(scaled), adaptive=True)

    def _knot_search(self, scaled: ScaledMatrix, **scoring: Any) -> Search:
        return Lasso(penalty=None, **scoring)

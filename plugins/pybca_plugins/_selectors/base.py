"""The base classes of the built-in selectors, and the selectors `ols`, `polynomial` and `glm`."""

from dataclasses import fields
from functools import partial
from itertools import compress
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np

from pybca import InputError, RegressionFamily, RegressionSelector
from pybca._plugin_api import (
    MOST_DEGREE,
    Dataset,
    ModelMatrix,
    PolynomialMatrix,
    ResponseKind,
    RowValues,
    Sigma,
    as_list,
    flag,
    is_per_row,
    is_position,
    limited_list,
    listed,
    one_of,
    positions_of,
    require,
    with_shared,
)

from .._solvers.glm_searches import DevianceSearch
from .._solvers.least_squares import ExactResamples, ScaledMatrix
from .._solvers.likelihoods import (
    BINOMIAL_LINKS,
    GAMMA_LINKS,
    GLMLikelihood,
    LogisticLikelihood,
    PoissonLikelihood,
)
from .._solvers.searches import CRITERIA, FullModel, Nested, Search
from .fitted import FittedInBatches, FittedLeastSquares, FittedPolynomial, Targets
from .fitted_glm import FittedGLM, FittedGLMSearch
from .folds import ObservedFolds

_Class = TypeVar("_Class", bound=type)

_OF_SELECTORS = """\
response : str or int, optional
    The response's column, by default the last. Every other column is a predictor.
formula : str, optional
    The model as in statsmodels, such as ``"y ~ dose + C(arm)"``. Other columns are ignored.
intercept : bool, optional
    False for none. An intercept is never penalised or dropped.
weights : str or array, optional
    Each row's weight in the fit, or the column that holds it.
target : {"fitted", "coef", "selected", "r2", "adj_r2"}, optional
    What to report: predictions (the default), coefficients, 1 or 0 for each column, or R².
at : DataFrame, dict or array, optional
    Where to predict, by default at the observed rows.
coef : str, int or list, optional
    The coefficients to report. It implies ``target="coef"``.
sigma : float, str or array, optional
    The errors' standard deviation in least squares: one number, or one for each row as a
    column's name or an array. Without it, Cp takes that of the full model on the observed data.
offset : str or array, optional
    A known term of the linear predictor, such as a log exposure, or the column that holds
    it. With `at` it must be a column of both. Least squares takes none.
family : {"logistic", "binomial", "poisson"}, optional
    Select by this model's deviance instead of by least squares. "binomial" is "logistic".
    "cp" then stands for AIC, and an adjusted R² is no criterion.
penalty : float or list of float, optional
    λ on glmnet's scale. One number fixes it, and a list is the grid to choose from.
relax : bool, default False
    Refit the selected columns without a penalty. They are chosen as they are without it.
keep : str, int or list, optional
    The terms that are never dropped or penalised, by name or position.
enter : float, default 0.05
    With ``criterion="pvalue"``, a term may enter if its p-value is below this.
stay : float, default 0.1
    With ``criterion="pvalue"``, a term may leave if its p-value is above this.
folds : int, str or array, default 10
    The number of folds to cross-validate on, or each row's fold, numbered from 1, as a column's
    name or an array. A resample's copies of a row stay in one fold, as do a cluster's rows.
"""
_OF_FAMILIES = """\
response : str or int, optional
    The column to redraw, by default the selector's response, or else the last.
formula : str, optional
    The model as in statsmodels, by default the selector's, or else all the other columns.
intercept : bool, optional
    False for none.
weights : str or array, optional
    Each row's weight in the fit, or the column that holds it.
offset : str or array, optional
    A known term of the linear predictor, or the column that holds it.
degree : int, optional
    Make the model a polynomial of this degree in its one predictor.
"""


def with_shared_options(plugin: _Class) -> _Class:
    """Add the options that many selectors or families share to the docstring of this one."""
    return with_shared(
        plugin, _OF_FAMILIES if issubclass(plugin, RegressionFamily) else _OF_SELECTORS
    )


class LeastSquaresSelector(RegressionSelector):
    """A subclass fits by least squares, and says in `_search` how it chooses a model."""

    _selects: ClassVar[bool] = True

    @property
    def _is_least_squares(self) -> bool:
        return True

    def _fit_dataset(self, dataset: Dataset) -> FittedInBatches:
        scaled = self._scaled(ModelMatrix(dataset, self))
        reported = Targets(scaled, self, selects=self._selects)
        return FittedLeastSquares(scaled, self._search(scaled), reported, self._folds(scaled))

    def _scaled(self, matrix: ModelMatrix) -> ScaledMatrix:
        return ScaledMatrix(matrix)

    def _search(self, scaled: ScaledMatrix) -> Search:
        raise NotImplementedError

    def _folds(self, scaled: ScaledMatrix) -> ObservedFolds | None:
        """Return the folds of the observed rows, if the search cross-validates on them."""
        return None


def _checked_keep(name: str, value: Any) -> tuple[Any, ...]:
    terms = as_list(value)
    is_valid = all(isinstance(term, str) or is_position(term) for term in terms)
    require(is_valid, name, "terms by name or position, as in ['age', 'arm']", value)
    return tuple(terms)


class TermSelector(LeastSquaresSelector):
    """A subclass selects among the columns, of which some may be kept in every model."""

    keep: Annotated[Any, _checked_keep] = None

    def _scaled(self, matrix: ModelMatrix) -> ScaledMatrix:
        """Return the scaled matrix, in which the kept columns come right after the intercept."""
        first, p = int(matrix.intercept), len(matrix.names)
        require(p > first, "The number of predictors to select from", "at least 1", 0)
        kept = sorted(set(positions_of("keep", self.keep or (), matrix)) - set(range(first)))
        if not kept:
            return ScaledMatrix(matrix)
        matrix.take_columns(list(dict.fromkeys([*range(first), *kept, *range(p)])))
        scaled = ScaledMatrix(matrix, n_kept=len(kept))
        with np.errstate(all="ignore"):
            triangle = ExactResamples(scaled.observed, scaled.whole).factor(range(scaled.forced))
        aliased = list(compress(matrix.names, ~triangle.kept[:, 0]))
        rule = "free of columns that are constant, or a combination of the other kept ones"
        require(not aliased, "keep", rule, self.keep, f"Leave out {listed(aliased)}.")
        return scaled


class CriterionSelector(LeastSquaresSelector):
    """A subclass chooses among least-squares models by a criterion such as Cp."""

    criterion: str = "cp"
    sigma: Sigma = None

    _criteria: ClassVar[tuple[str, ...]] = CRITERIA
    _row_options: ClassVar[tuple[str, ...]] = ("weights", "sigma")

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("criterion", self.criterion, self._criteria)
        if is_per_row(self.sigma):
            rule = "left out when sigma has a value for each row"
            require(self.weights is None, "weights", rule, self.weights)

    def _scoring(self, scaled: ScaledMatrix) -> dict[str, Any]:
        """Return the criterion and its σ, which for Cp the data fix (Efron 2014, section 2)."""
        sigma = None
        if self.sigma is not None:
            known = scaled.typical_sigma if is_per_row(self.sigma) else self.sigma
            sigma = float(known / scaled.y.scale)
        elif self.criterion == "cp":
            sigma = scaled.scaled_sigma(self._without_sigma())
        return {"criterion": self.criterion, "sigma": sigma}

    def _without_sigma(self) -> str:
        return f"Pass sigma=, or criterion={'cv' if 'cv' in self._criteria else 'efron_r2'!r}."


def free_columns(scaled: ScaledMatrix) -> int:
    """Return the number of columns beside the intercept and the kept ones."""
    return len(scaled.matrix.names) - scaled.forced


_LIKELIHOODS = {
    "logistic": LogisticLikelihood(),
    "binomial": LogisticLikelihood(),
    "poisson": PoissonLikelihood(),
}


def _checked_family(name: str, value: Any) -> Any:
    is_normal = isinstance(value, str) and value in ("normal", "gaussian")
    require(
        not is_normal, name, "'logistic' or 'poisson'", value, "For least squares, leave it out."
    )
    return one_of(name, value, _LIKELIHOODS)


class FamilySelector(CriterionSelector, TermSelector):
    """A subclass selects by least squares or, if it is given a family, by that model's deviance."""

    family: Annotated[str | None, _checked_family] = None
    offset: RowValues = None

    _row_options: ClassVar[tuple[str, ...]] = ("weights", "offset", "sigma")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.family is None:
            hint = "In least squares subtract it, as in formula='I(y - o) ~ x'."
            require(self.offset is None, "offset", "left out without a family", self.offset, hint)
            return
        require(self.sigma is None, "sigma", "left out beside a family", self.sigma)
        allowed = [each for each in self._criteria if not each.endswith("r2")]
        rule = f"one of {listed(allowed)} beside a family"
        require(self.criterion in allowed, "criterion", rule, self.criterion)

    @property
    def _is_least_squares(self) -> bool:
        return self.family is None

    @property
    def _response_kind(self) -> ResponseKind:
        is_logistic = self.family in ("logistic", "binomial")
        return "binary" if is_logistic and self.weights is None else "numbers"  # or proportions

    def _fit_dataset(self, dataset: Dataset) -> FittedInBatches:
        if self.family is None:
            return super()._fit_dataset(dataset)
        scaled = self._scaled(ModelMatrix(dataset, self, binary=self.family != "poisson"))
        search, folds = self._deviance_search(scaled), self._folds(scaled)
        criterion = "aic" if self.criterion == "cp" else self.criterion
        return FittedGLMSearch(scaled, _LIKELIHOODS[self.family], self, search, criterion, folds)

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        """Return the search to use with a family."""
        raise NotImplementedError


@with_shared_options
class OLS(LeastSquaresSelector):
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
    _takes_survey_weights: ClassVar[bool] = True

    def _search(self, scaled: ScaledMatrix) -> Search:
        return FullModel()


def _checked_degrees(name: str, value: Any) -> tuple[int, ...]:
    degrees = limited_list(name, value, MOST_DEGREE + 1)
    valid = degrees and all(is_position(d) and d >= 0 for d in degrees) and max(degrees) > 0
    require(valid, name, "whole numbers such as range(1, 7) or [3]", value)
    require(max(degrees) <= MOST_DEGREE, name, f"at most {MOST_DEGREE}", value)
    return tuple(sorted(set(map(int, degrees))))


@with_shared_options
class PolynomialSelector(CriterionSelector):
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

    degrees: Annotated[Any, _checked_degrees] = (1, 2, 3, 4, 5, 6)
    clip: Annotated[bool, flag] = False

    @property
    def _takes_survey_weights(self) -> bool:
        return len(self.degrees) == 1

    @property
    def _full_degree(self) -> int:
        return int(self.degrees[-1])

    def _fit_dataset(self, dataset: Dataset) -> FittedLeastSquares:
        scaled = ScaledMatrix(PolynomialMatrix(dataset, self, self._full_degree))
        reported = Targets(scaled, self, selects=True)
        statistic = FittedPolynomial(scaled, self._search(scaled), reported)
        statistic.clip = self.clip
        return statistic

    def _search(self, scaled: ScaledMatrix) -> Search:
        sizes = tuple(degree + scaled.matrix.intercept for degree in self.degrees)
        require(sizes[0] > 0, "degrees", "at least 1 without an intercept", self.degrees)
        return Nested(sizes=sizes, **self._scoring(scaled))


_FAMILIES = ("logistic", "binomial", "poisson", "gamma", "normal", "gaussian")


@with_shared_options
class GLM(RegressionSelector):
    """A generalised linear model on all the predictors, by maximum likelihood.

    Predictions are means, and R² is the share of the null deviance that is explained.

    Parameters
    ----------
    family : {"logistic", "binomial", "poisson", "gamma", "normal", "gaussian"}, optional
        The response's distribution. It may be left out if the response is binary.
    link : str, optional
        For a binomial response "logit" (the default), "probit", "cloglog" or "log". For a gamma
        response "inverse" (the default) or "log". Poisson always has the log link.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = X[:, 0] + rng.normal(size=200) > 0
    >>> probit = pybca.selector("glm", link="probit", coef="x0")
    >>> round(pybca.replicate((X, y), 100, probit, rng=1).t0)
    1
    """

    family: Annotated[str | None, partial(one_of, choices=_FAMILIES)] = None
    link: str | None = None
    offset: RowValues = None

    _row_options = ("weights", "offset")
    _takes_survey_weights: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.link is not None:
            rule = "'logistic', 'binomial' or 'gamma' when link= is given"
            hint = "Leave link out: Poisson has the log link, and normal the identity."
            require(self._is_binomial or self.family == "gamma", "family", rule, self.family, hint)
            one_of("link", self.link, BINOMIAL_LINKS if self._is_binomial else GAMMA_LINKS)
        if self._is_least_squares:
            rule = "subtracted from a normal response, as in formula='I(y - o) ~ x'"
            require(self.offset is None, "An offset", rule, self.offset)

    @property
    def _is_binomial(self) -> bool:
        return self.family in (None, "logistic", "binomial")

    @property
    def _is_least_squares(self) -> bool:
        return self.family in ("normal", "gaussian")

    @property
    def _response_kind(self) -> ResponseKind:
        return "binary" if self._is_binomial and self.weights is None else "numbers"

    def _fit_dataset(self, dataset: Dataset) -> Any:
        if self._is_least_squares:
            return OLS(**{f.name: getattr(self, f.name) for f in fields(OLS)})._fit_dataset(dataset)
        matrix = ModelMatrix(dataset, self, binary=self._is_binomial)
        return FittedGLM(ScaledMatrix(matrix), self._likelihood(matrix), self)

    def _likelihood(self, matrix: ModelMatrix) -> GLMLikelihood:
        if self.family is None and not np.isin(matrix.rows.y, (0, 1)).all():
            raise InputError(
                f"The selector 'glm' needs a family unless the response is binary, and "
                f"{matrix.response!r} is not. Pass one, as in selector('glm', family='poisson')."
            )
        if self.family == "gamma":
            return GAMMA_LINKS[self.link or "inverse"]
        return BINOMIAL_LINKS[self.link or "logit"] if self._is_binomial else PoissonLikelihood()

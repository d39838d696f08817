"""The selectors that choose a subset of the columns: stepwise, or among all or given subsets."""

from functools import partial
from itertools import combinations
from math import comb
from typing import Annotated, Any

import numpy as np

from pybca import InputError
from pybca._plugin_api import (
    ModelMatrix,
    is_factor,
    limited_list,
    positions_of,
    proportion,
    require,
    whole_number,
)

from .._solvers.forward import FastFSR, Forward
from .._solvers.glm_searches import BranchAndBound, DevianceSearch, GLMListed, GLMStepwise
from .._solvers.least_squares import ScaledMatrix
from .._solvers.searches import AllSubsets, Backward, Listed, Search, TermStructure
from .base import FamilySelector, LeastSquaresSelector, free_columns, with_shared_options

_MOST_SUBSET_COLUMNS = 20
_MOST_LISTED = 20_000  # of all the small subsets of more columns than that
_MOST_CANDIDATES = 2**20


class _UpToSize(FamilySelector):
    """These selectors take a limit on the number of columns in a model."""

    max_size: Annotated[int | None, partial(whole_number, least=1)] = None

    def _most(self, scaled: ScaledMatrix) -> int:
        return min(free_columns(scaled), self.max_size or len(scaled.matrix.names))


@with_shared_options
class ForwardSelector(_UpToSize):
    """Forward selection.

    In least squares it adds one column at a time, and takes the best of all the models that it
    meets. With a `family` it follows R's ``step``: it adds whole terms, an interaction only after
    its margins, and stops when none improves the criterion.

    Parameters
    ----------
    max_size : int, optional
        The most columns that a model may have, beside the intercept.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2"}, default "cp"
        The score that weighs a model's fit against its size: Mallows's Cp, Akaike's or the Bayesian
        information criterion, or an adjusted R². BIC keeps the fewest terms.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = rng.random(200) < 1 / (1 + np.exp(-2 * X[:, 0]))
    >>> forward = pybca.selector("forward", family="logistic", criterion="bic")
    >>> pybca.replicate((X, y), 100, forward, rng=1).model
    ('x0',)
    """

    def _search(self, scaled: ScaledMatrix) -> Search:
        return Forward(most=self._most(scaled), **self._scoring(scaled))

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        intercept, structure = scaled.matrix.intercept, structure_of(scaled.matrix)
        most = self._most(scaled) + intercept
        return GLMStepwise(intercept=intercept, structure=structure, forward=True, most=most)


@with_shared_options
class BackwardSelector(FamilySelector):
    """Backward elimination, as by R's ``step``.

    From the full model it drops whole terms, a margin only after its interactions, and stops when
    no drop improves the criterion.

    Parameters
    ----------
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2"}, default "aic"
        The score that weighs a model's fit against its size: Mallows's Cp, Akaike's or the Bayesian
        information criterion, or an adjusted R². BIC keeps the fewest terms.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = rng.random(200) < 1 / (1 + np.exp(-2 * X[:, 0]))
    >>> backward = pybca.selector("backward", family="logistic", criterion="bic")
    >>> pybca.replicate((X, y), 100, backward, rng=1).model
    ('x0',)
    """

    criterion: str = "aic"

    def _search(self, scaled: ScaledMatrix) -> Search:
        free_columns(scaled)
        _need_full_model(scaled)
        structure = structure_of(scaled.matrix)
        return Backward(structure=structure, determined=scaled.kept, **self._scoring(scaled))

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        _need_full_model(scaled)
        structure = structure_of(scaled.matrix)
        return GLMStepwise(intercept=scaled.matrix.intercept, structure=structure, forward=False)


def _need_full_model(scaled: ScaledMatrix) -> None:
    """Refuse data on which the model with every column can't be fitted."""
    n, p = scaled.n, len(scaled.matrix.names)
    if n <= p:
        raise InputError(
            f"Backward selection starts from the full model, so it needs more rows than "
            f"coefficients, but has {n} rows for {p}. Use 'forward' or 'lasso'."
        )


def _checked_candidates(name: str, value: Any) -> tuple[tuple[Any, ...], ...]:
    given = limited_list(name, value, _MOST_CANDIDATES)
    valid = given and all(np.iterable(each) and not isinstance(each, str) for each in given)
    require(valid, name, "lists of predictors, as in [['a'], ['a', 'b']]", value)
    return tuple(map(tuple, given))


@with_shared_options
class SubsetsSelector(_UpToSize):
    """The best of some given models, or of all subsets of the columns.

    Parameters
    ----------
    candidates : list of lists, optional
        The models, each a list of predictors by name or position. A factor's name stands for all
        its columns. By default every subset of up to 20 columns is a candidate.
    max_size : int, optional
        Without `candidates`, the most columns that a subset may have, beside the intercept.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2"}, default "cp"
        The score that weighs a model's fit against its size: Mallows's Cp, Akaike's or the Bayesian
        information criterion, or an adjusted R². BIC keeps the fewest terms.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = rng.poisson(np.exp(X[:, 1]))
    >>> best = pybca.selector("subsets", family="poisson", candidates=[["x0"], ["x1"]])
    >>> pybca.replicate((X, y), 100, best, rng=1).model
    ('x1',)
    """

    candidates: Annotated[Any, _checked_candidates] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.candidates is not None:
            require(self.max_size is None, "max_size", "left out beside candidates", self.max_size)

    def _search(self, scaled: ScaledMatrix) -> Search:
        listed = self._listed(scaled)
        if listed is None:
            return AllSubsets(most=self._most(scaled), **self._scoring(scaled))
        return Listed(candidates=listed, **self._scoring(scaled))

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        listed, intercept = self._listed(scaled), scaled.matrix.intercept
        if listed is None:
            return BranchAndBound(intercept=intercept, most=self._most(scaled) + intercept)
        columns = np.arange(len(scaled.matrix.names))
        return GLMListed(
            intercept=intercept, models=np.array([np.isin(columns, m) for m in listed])
        )

    def _listed(self, scaled: ScaledMatrix) -> tuple[tuple[int, ...], ...] | None:
        """Return each candidate's columns, smallest first, or None if searching all is quicker."""
        fixed = tuple(range(scaled.matrix.intercept))
        if self.candidates is not None:
            given = (positions_of("candidates", list(m), scaled.matrix) for m in self.candidates)
            return tuple(sorted((tuple(sorted({*fixed, *each})) for each in given), key=len))
        free, most = free_columns(scaled), self._most(scaled)
        count = sum(comb(free, size) for size in range(most + 1))
        if free <= _MOST_SUBSET_COLUMNS and 2**free <= 200 * count:
            return None
        if count > _MOST_LISTED:
            raise InputError(
                f"All subsets can be searched for at most {_MOST_SUBSET_COLUMNS} columns, but "
                f"there are {free}. Pass candidates= or a small max_size=, or use 'forward'."
            )
        columns = range(len(fixed), len(fixed) + free)
        return tuple(fixed + m for size in range(most + 1) for m in combinations(columns, size))


@with_shared_options
class FastFSRSelector(LeastSquaresSelector):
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


def structure_of(matrix: ModelMatrix) -> TermStructure:
    """Return the terms that a stepwise search moves whole, and which are margins of which."""
    variables, factors = _term_variables(matrix)
    names = [name for name, parts in variables.items() if parts]
    for one, other in combinations(names, 2):
        shared, apart = variables[one] & variables[other], variables[one] ^ variables[other]
        if apart <= factors and shared not in variables.values():
            margin = ":".join(sorted(map(str, shared))) or "an intercept"
            raise InputError(
                f"The terms {one!r} and {other!r} can't be added and dropped on their own, because "
                f"the columns of one depend on the other being there. Add {margin} to the model."
            )
    columns = [np.isin(np.arange(len(matrix.names)), matrix.terms[name]) for name in names]
    within = [[variables[one] < variables[other] for other in names] for one in names]
    return TermStructure(np.array(columns), np.array(within))


def _term_variables(matrix: ModelMatrix) -> tuple[dict[Any, frozenset[Any]], set[Any]]:
    """Return each term's variables, of which the intercept has none, and those that are factors."""
    if matrix.info is None:
        variables = {name: frozenset([name]) for name in matrix.terms}
        factors = {name for name in matrix.terms if is_factor(matrix.observed[name])}
        return ({None: frozenset()} if matrix.intercept else {}) | variables, factors
    kinds = matrix.info.factor_infos
    return (
        {term.name(): frozenset(f.name() for f in term.factors) for term in matrix.info.terms},
        {each.name() for each, kind in kinds.items() if kind.type == "categorical"},
    )

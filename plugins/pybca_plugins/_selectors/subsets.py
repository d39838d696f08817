"""The selectors that choose a subset of the columns: stepwise, or among all or given subsets."""

from functools import partial
from itertools import combinations
from math import comb
from typing import Annotated, Any, ClassVar

import numpy as np

from pybca import InputError
from pybca._plugin_api import (
    ModelMatrix,
    is_factor,
    limited_list,
    one_of,
    positions_of,
    proportion,
    require,
    whole_number,
)

from .._solvers.forward import FastFSR, Forward
from .._solvers.glm_searches import BranchAndBound, DevianceSearch, GLMListed, GLMStepwise
from .._solvers.least_squares import ScaledMatrix
from .._solvers.searches import CRITERIA, AllSubsets, Listed, Search
from .._solvers.stepwise import Stepwise, TermStructure, Walk
from .base import FamilySelector, TermSelector, free_columns, with_shared_options

_MOST_SUBSET_COLUMNS = 20
_MOST_LISTED = 20_000  # of all the small subsets of more columns than that
_MOST_CANDIDATES = 2**20


class _UpToSize(FamilySelector):
    """These selectors take a limit on the number of columns in a model."""

    max_size: Annotated[int | None, partial(whole_number, least=1)] = None

    def _most(self, scaled: ScaledMatrix) -> int:
        """Return how many of the free columns a model may have."""
        kept, most = scaled.forced - scaled.matrix.intercept, self.max_size or scaled.observed.p
        require(most >= kept, "max_size", f"at least the {kept} columns of keep", self.max_size)
        return min(free_columns(scaled), most - kept)


class _InSteps(FamilySelector):
    """These selectors move whole terms, by a criterion or by p-values."""

    enter: Annotated[float, proportion] = 0.05
    stay: Annotated[float, proportion] = 0.1

    _criteria: ClassVar[tuple[str, ...]] = (*CRITERIA, "pvalue")
    _uses: ClassVar[tuple[str, ...]]  # "enter" if it adds terms, and "stay" if it drops them

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {each.name for each, _ in self._given()} & {"enter", "stay"}
        if given:
            rule = "'pvalue' when enter= or stay= is given"
            require(self.criterion == "pvalue", "criterion", rule, self.criterion)
            if given.isdisjoint(self._uses):
                raise InputError(
                    f"{given.pop()}= has no effect on a selector that moves one way only. Pass "
                    f"{self._uses[0]}=, or use the selector 'stepwise'."
                )
        if self.criterion == "pvalue":
            rule, hint = "left out with criterion='pvalue'", "For unequal variances, pass weights=."
            require(self.sigma is None, "sigma", rule, self.sigma, hint)

    def _walk(self, scaled: ScaledMatrix, *, starts_full: bool, most: float = np.inf) -> Walk:
        n, p = scaled.n, len(scaled.matrix.names)
        if starts_full and n <= p:
            raise InputError(
                f"This selector starts from the full model, so it needs more rows than "
                f"coefficients, but has {n} rows for {p}. Use 'forward' or 'lasso', or 'stepwise' "
                "with start='empty'."
            )
        return Walk(
            structure=structure_of(scaled.matrix, scaled.forced),
            adds="enter" in self._uses,
            drops="stay" in self._uses,
            starts_full=starts_full,
            levels=(self.enter, self.stay) if self.criterion == "pvalue" else None,
            most=most,
        )

    def _own_walk(self, scaled: ScaledMatrix) -> Walk:
        raise NotImplementedError

    def _search(self, scaled: ScaledMatrix) -> Search:
        return Stepwise(
            walk=self._own_walk(scaled), determined=scaled.kept, **self._scoring(scaled)
        )

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        walk = self._own_walk(scaled)
        return GLMStepwise(intercept=scaled.matrix.intercept, forced=scaled.forced, walk=walk)


@with_shared_options
class ForwardSelector(_InSteps, _UpToSize):
    """Forward selection.

    In least squares it adds one column at a time, and takes the best of all the models that it
    meets. With a `family` or by p-values it adds whole terms, an interaction only after its
    margins, and stops when none qualifies, as R's ``step`` does.

    Parameters
    ----------
    max_size : int, optional
        The most columns that a model may have, beside the intercept.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "pvalue"}, default "cp"
        The score that weighs a model's fit against its size: Mallows's Cp, Akaike's or the Bayesian
        information criterion, or an adjusted R². BIC keeps the fewest terms. "pvalue" goes by
        F-tests instead, or with a `family` by likelihood ratio tests.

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

    _uses = ("enter",)

    def _own_walk(self, scaled: ScaledMatrix) -> Walk:
        return self._walk(scaled, starts_full=False, most=self._most(scaled) + scaled.forced)

    def _search(self, scaled: ScaledMatrix) -> Search:
        if self.criterion == "pvalue":
            return super()._search(scaled)
        return Forward(most=self._most(scaled), **self._scoring(scaled))


@with_shared_options
class BackwardSelector(_InSteps):
    """Backward elimination, as by R's ``step``.

    From the full model it drops whole terms, a margin only after its interactions, and stops when
    no drop improves the criterion.

    Parameters
    ----------
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "pvalue"}, default "aic"
        The score that weighs a model's fit against its size: Mallows's Cp, Akaike's or the Bayesian
        information criterion, or an adjusted R². BIC keeps the fewest terms. "pvalue" goes by
        F-tests instead, or with a `family` by likelihood ratio tests.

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

    _uses = ("stay",)

    def _own_walk(self, scaled: ScaledMatrix) -> Walk:
        return self._walk(scaled, starts_full=True)


@with_shared_options
class StepwiseSelector(_InSteps):
    """Stepwise selection in both directions, as by R's ``step``.

    Each step adds or drops the whole term that improves the criterion most, until none does. An
    interaction is never in a model without its margins.

    Parameters
    ----------
    start : {"full", "empty"}, default "full"
        The first model: that with every term, or that with only the terms of `keep`.
    criterion : {"cp", "aic", "bic", "adj_r2", "efron_r2", "pvalue"}, default "aic"
        The score that weighs a model's fit against its size: Mallows's Cp, Akaike's or the Bayesian
        information criterion, or an adjusted R². BIC keeps the fewest terms. "pvalue" goes by
        F-tests instead, or with a `family` by likelihood ratio tests.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = X[:, 0] + rng.normal(size=200)
    >>> stepwise = pybca.selector("stepwise", criterion="pvalue", keep=["x2"])
    >>> pybca.replicate((X, y), 100, stepwise, rng=1).model
    ('x0', 'x2')
    """

    criterion: str = "aic"
    start: Annotated[str, partial(one_of, choices=("full", "empty"))] = "full"

    _uses = ("enter", "stay")

    def __post_init__(self) -> None:
        super().__post_init__()
        rule, hint = (
            f"at most stay={self.stay}",
            "A term could enter and leave for ever: raise stay.",
        )
        require(self.enter <= self.stay, "enter", rule, self.enter, hint)

    def _own_walk(self, scaled: ScaledMatrix) -> Walk:
        return self._walk(scaled, starts_full=self.start == "full")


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
            return AllSubsets(
                most=self._most(scaled), free=free_columns(scaled), **self._scoring(scaled)
            )
        return Listed(candidates=listed, **self._scoring(scaled))

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        listed, intercept, forced = self._listed(scaled), scaled.matrix.intercept, scaled.forced
        if listed is None:
            return BranchAndBound(
                intercept=intercept, forced=forced, most=self._most(scaled) + forced
            )
        columns = np.arange(len(scaled.matrix.names))
        return GLMListed(
            intercept=intercept,
            forced=forced,
            models=np.array([np.isin(columns, m) for m in listed]),
        )

    def _listed(self, scaled: ScaledMatrix) -> tuple[tuple[int, ...], ...] | None:
        """Return each candidate's columns, smallest first, or None if searching all is quicker."""
        fixed = tuple(range(scaled.forced))
        if self.candidates is not None:
            given = (positions_of("candidates", list(m), scaled.matrix) for m in self.candidates)
            return tuple(sorted((tuple(sorted({*fixed, *each})) for each in given), key=len))
        free, most = free_columns(scaled), self._most(scaled)
        count = sum(comb(free, size) for size in range(most + 1))
        if 0 < free <= _MOST_SUBSET_COLUMNS and 2**free <= 200 * count:
            return None
        if count > _MOST_LISTED:
            raise InputError(
                f"All subsets can be searched for at most {_MOST_SUBSET_COLUMNS} columns, but "
                f"there are {free}. Pass candidates= or a small max_size=, or use 'forward'."
            )
        columns = range(len(fixed), len(fixed) + free)
        return tuple(fixed + m for size in range(most + 1) for m in combinations(columns, size))


@with_shared_options
class FastFSRSelector(TermSelector):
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


def structure_of(matrix: ModelMatrix, forced: int) -> TermStructure:
    """Return the terms that a stepwise search moves whole, and which are margins of which.

    A term with one of the first `forced` columns never moves, and nor do its margins.
    """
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
    within = np.array([[variables[one] < variables[other] for other in names] for one in names])
    kept = np.array(columns)[:, :forced].any(axis=1)
    return TermStructure(np.array(columns), within, kept | within @ kept)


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

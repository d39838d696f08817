"""The selectors that choose a subset of the columns: forward, backward and among all."""

from functools import partial
from itertools import combinations
from math import comb
from typing import Annotated, Any

import numpy as np

from pybca import InputError
from pybca._base import require, whole_number
from pybca._regression import positions_of

from .._glm import Among, BranchAndBound, DevianceSearch, Stepwise
from .._least_squares import AllSubsets, Backward, Forward, Listed, Search
from .._model import ScaledMatrix
from .by_family import ByFamily
from .documentation import documented
from .least_squares import free_columns
from .terms import structure_of

_MOST_COLUMNS = 20
_MOST_LISTED = 20_000


class _UpToSize(ByFamily):
    max_size: Annotated[int | None, partial(whole_number, least=1)] = None

    def _most(self, scaled: ScaledMatrix) -> int:
        return min(free_columns(scaled), self.max_size or len(scaled.matrix.names))


@documented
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
        return Stepwise(intercept=intercept, structure=structure, forward=True, most=most)


@documented
class BackwardSelector(ByFamily):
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
        return Stepwise(intercept=scaled.matrix.intercept, structure=structure, forward=False)


def _need_full_model(scaled: ScaledMatrix) -> None:
    n, p = scaled.n, len(scaled.matrix.names)
    if n <= p:
        raise InputError(
            f"Backward selection starts from the full model, so it needs more rows than "
            f"coefficients, but has {n} rows for {p}. Use 'forward' or 'lasso'."
        )


def _candidates(name: str, value: Any) -> tuple[tuple[Any, ...], ...]:
    given = list(value) if np.iterable(value) else []
    valid = given and all(np.iterable(each) and not isinstance(each, str) for each in given)
    require(valid, name, "lists of predictors, as in [['a'], ['a', 'b']]", value)
    return tuple(map(tuple, given))


@documented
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

    candidates: Annotated[Any, _candidates] = None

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
        return Among(intercept=intercept, models=np.array([np.isin(columns, m) for m in listed]))

    def _listed(self, scaled: ScaledMatrix) -> tuple[tuple[int, ...], ...] | None:
        """The columns of each candidate, smallest first, or None if a search of all is quicker."""
        fixed = tuple(range(scaled.matrix.intercept))
        if self.candidates is not None:
            given = (positions_of("candidates", list(m), scaled.matrix) for m in self.candidates)
            return tuple(sorted((tuple(sorted({*fixed, *each})) for each in given), key=len))
        free, most = free_columns(scaled), self._most(scaled)
        count = sum(comb(free, size) for size in range(most + 1))
        if free <= _MOST_COLUMNS and 2**free <= 200 * count:
            return None
        if count > _MOST_LISTED:
            raise InputError(
                f"All subsets can be searched for at most {_MOST_COLUMNS} columns, but there are "
                f"{free}. Pass candidates= or a small max_size=, or use 'forward'."
            )
        columns = range(len(fixed), len(fixed) + free)
        return tuple(fixed + m for size in range(most + 1) for m in combinations(columns, size))

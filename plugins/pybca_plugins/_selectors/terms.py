"""The terms that a stepwise search moves whole, and which of them are margins of others."""

from itertools import combinations
from typing import Any

import numpy as np

from pybca import InputError
from pybca._regression import ModelMatrix, is_factor

from .._least_squares import TermStructure


def structure_of(matrix: ModelMatrix) -> TermStructure:
    variables, factors = _variables(matrix)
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


def _variables(matrix: ModelMatrix) -> tuple[dict[Any, frozenset[Any]], set[Any]]:
    """Each term's variables, of which the intercept has none, and those that are factors."""
    if matrix.info is None:
        variables = {name: frozenset([name]) for name in matrix.terms}
        factors = {name for name in matrix.terms if is_factor(matrix.observed[name])}
        return ({None: frozenset()} if matrix.intercept else {}) | variables, factors
    kinds = matrix.info.factor_infos
    return (
        {term.name(): frozenset(f.name() for f in term.factors) for term in matrix.info.terms},
        {each.name() for each, kind in kinds.items() if kind.type == "categorical"},
    )

"""Noticing when a resample changes the meaning of a formula's coefficients.

A level that is missing from a text column shows in the coefficients' names. A categorical or
boolean column keeps its levels, as does C(g, levels=...), so statsmodels keeps the names and
returns arbitrary numbers under them.
"""

import ast
import operator
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from .._base import listed
from . import columns
from .outputs import UnusableOutput

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_CONSTANT = r"""'[^'\\]*'|"[^"\\]*"|-?\d+\.?\d*"""


class _Factor(NamedTuple):
    label: str
    part: int
    column: Hashable
    comparison: tuple[str, Any] | None = None

    def levels(self, parts: Sequence[Any]) -> set[Any]:
        column = parts[self.part][self.column]
        if self.comparison is not None:
            column = _COMPARISONS[self.comparison[0]](column, self.comparison[1])
        return {level for level in column.unique() if not pd.isna(level)}


class Factors:
    """The factors that names such as "g[T.b]", "C(g)[T.b]" or "I(age > 80)[T.True]" refer to."""

    def __init__(self, parts: Sequence[Any], names: Sequence[Hashable]) -> None:
        terms = " ".join(name for name in names if isinstance(name, str) and "[" in name)
        self._levels = [
            (factor, factor.levels(parts))
            for position, part in enumerate(parts)
            if terms and columns.is_frame(part)
            for name, column in columns.split(part)
            for factor in _factors_of(position, name, column, terms)
        ]

    def check(self, parts: Sequence[Any]) -> None:
        for factor, levels in self._levels:
            absent = levels - factor.levels(parts)
            if absent:
                raise UnusableOutput(
                    f"the data lack the level {listed(absent)} of {factor.label!r}, so the "
                    "coefficients of that factor change their meaning"
                )


def _factors_of(part: int, name: Hashable, column: Any, terms: str) -> Iterator[_Factor]:
    text = re.escape(str(name))
    variable = rf"""(?:(?<![\w.]){text}|\bQ\(['"]{text}['"]\))"""
    keeps_levels = str(column.dtype).lower().startswith(("cat", "enum", "bool", "dictionary"))
    if keeps_levels:
        is_factor = re.search(rf"{variable}\[|\bC\({variable}[,)]|\bI\(~?{variable}\)", terms)
    else:
        is_factor = re.search(rf"\bC\({variable},(?:(?!\)\[).)*\blevels\s*=", terms)
    if is_factor:
        yield _Factor(str(name), part, name)
    compared = rf"(?:^|[(:\]] ?)({variable} ?({'|'.join(_COMPARISONS)}) ?({_CONSTANT}))\)?\["
    for label, sign, constant in set(re.findall(compared, terms)):
        yield _Factor(label, part, name, (sign, ast.literal_eval(constant)))

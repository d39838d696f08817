"""Noticing when a resample changes the meaning of a formula's coefficients.

A level that is missing from a text column shows in the coefficients' names. A categorical column
keeps its levels, so statsmodels keeps the names and returns arbitrary numbers under them.
"""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from .._base import listed
from .outputs import UnusableOutput


class Factors:
    """The categorical columns that names such as "g[T.b]" or "C(g)[T.b]" refer to."""

    def __init__(self, parts: Sequence[Any], names: Sequence[Hashable]) -> None:
        terms = " ".join(name for name in names if isinstance(name, str) and "[" in name)
        self._levels = [
            (position, name, set(column.dropna()))
            for position, part in enumerate(parts)
            if terms and isinstance(part, pd.DataFrame)
            for name, column in part.items()
            if isinstance(column.dtype, pd.CategoricalDtype) and _is_factor_in(str(name), terms)
        ]

    def check(self, parts: Sequence[Any]) -> None:
        for position, name, levels in self._levels:
            absent = levels - set(parts[position][name].unique())
            if absent:
                raise UnusableOutput(
                    f"the data lack the level {listed(absent)} of {name!r}, so the coefficients "
                    "of that factor change their meaning"
                )


def _is_factor_in(column: str, terms: str) -> bool:
    name = re.escape(column)
    return re.search(rf"(?<![\w.]){name}\[|\bC\({name}[,)]", terms) is not None

"""The built-in statistics, by name and by the NumPy function that each one is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .column import ColumnStatistic
from .median import Median
from .moments import Mean, StandardDeviation, Sum, Variance


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """A plain function of `n_columns` columns, and the class that computes it quickly, if any."""

    plain: Callable[..., Any]
    quick: type[ColumnStatistic] | None = None
    n_columns: int = 1
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, data: Any) -> Any:
        return self.plain(data, **self.keywords)


def _correlation(pairs: Any) -> float:
    return float(np.corrcoef(pairs, rowvar=False)[0, 1])


def _ratio(pairs: Any) -> float:
    return float(pairs[:, 0].sum() / pairs[:, 1].sum())


def _skewness(values: Any) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)


def _interquartile_range(values: Any) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


BUILT_IN = {
    "mean": BuiltIn(np.mean, Mean),
    "median": BuiltIn(np.median, Median),
    "sum": BuiltIn(np.sum, Sum),
    "var": BuiltIn(np.var, Variance, keywords={"ddof": 1}),
    "sd": BuiltIn(np.std, StandardDeviation, keywords={"ddof": 1}),
    "iqr": BuiltIn(_interquartile_range),
    "skew": BuiltIn(_skewness),
    "corr": BuiltIn(_correlation, n_columns=2),
    "ratio": BuiltIn(_ratio, n_columns=2),
}


def recognise(func: Any, kwargs: Mapping[str, Any]) -> BuiltIn | None:
    """The built-in that has a quick class and is func with these keywords, if there is one."""
    if isinstance(func, BuiltIn) and not kwargs:
        return recognise(func.plain, func.keywords)
    if isinstance(func, partial) and not func.args:
        return recognise(func.func, {**func.keywords, **kwargs})
    known = next((each for each in BUILT_IN.values() if each.plain is func), None)
    if known is None or known.quick is None or not set(kwargs) <= set(known.quick.option_names):
        return None
    is_numeric = all(isinstance(value, Real) for value in kwargs.values())
    return replace(known, keywords=kwargs) if is_numeric else None

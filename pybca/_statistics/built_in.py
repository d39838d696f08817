"""The built-in statistics, and the functions of other libraries that each one is."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from . import plain
from .column import ColumnStatistic
from .moments import Mean, Skewness, StandardDeviation, Sum, Variance
from .pairs import Correlation, Ratio, Spearman
from .quantiles import InterquartileRange, Median, Percentile, Quantile, TrimmedMean
from .ranked import Auc, AveragePrecision
from .scores import F1, Accuracy, Brier, LogLoss, Precision, Recall


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """A plain function of `n_columns` columns, and the class that computes it quickly, if any."""

    plain: Callable[..., Any] | None
    quick: type[ColumnStatistic] | None = None
    aliases: str = ""  # other libraries' functions that are the same, with their modules
    n_columns: int = 1
    factory: Callable[..., Any] | None = None  # makes the function, if it has required options


_SKLEARN = "sklearn.metrics."
BUILT_IN = {
    "mean": BuiltIn(plain.mean, Mean, "numpy.mean numpy.average"),
    "sum": BuiltIn(plain.sum, Sum, "numpy.sum"),
    "var": BuiltIn(plain.var, Variance, "numpy.var"),
    "std": BuiltIn(plain.std, StandardDeviation, "numpy.std"),
    "skew": BuiltIn(plain.skew, Skewness, "scipy.stats.skew"),
    "median": BuiltIn(plain.median, Median, "numpy.median"),
    "quantile": BuiltIn(plain.quantile_of, Quantile, "numpy.quantile", factory=plain.quantile),
    "iqr": BuiltIn(plain.iqr, InterquartileRange, "scipy.stats.iqr"),
    "trim_mean": BuiltIn(
        plain.trim_mean_of, TrimmedMean, "scipy.stats.trim_mean", factory=plain.trim_mean
    ),
    "ratio": BuiltIn(plain.ratio, Ratio, n_columns=2),
    "corr": BuiltIn(plain.corr, Correlation, "scipy.stats.pearsonr", 2),
    "spearman": BuiltIn(plain.spearman, Spearman, "scipy.stats.spearmanr", 2),
    "auc": BuiltIn(plain.auc, Auc, _SKLEARN + "roc_auc_score", 2),
    "average_precision": BuiltIn(
        plain.average_precision, AveragePrecision, _SKLEARN + "average_precision_score", 2
    ),
    "accuracy": BuiltIn(plain.accuracy, Accuracy, _SKLEARN + "accuracy_score", 2),
    "precision": BuiltIn(plain.precision, Precision, _SKLEARN + "precision_score", 2),
    "recall": BuiltIn(plain.recall, Recall, _SKLEARN + "recall_score", 2),
    "f1": BuiltIn(plain.f1, F1, _SKLEARN + "f1_score", 2),
    "brier": BuiltIn(plain.brier, Brier, _SKLEARN + "brier_score_loss", 2),
    "log_loss": BuiltIn(plain.log_loss, LogLoss, _SKLEARN + "log_loss", 2),
}
# These have no name. Those with no quick class are known only to be of one column.
_NAMELESS = [
    BuiltIn(None, Percentile, "numpy.percentile"),
    BuiltIn(None, None, "numpy.min numpy.max numpy.amin numpy.amax numpy.ptp numpy.nanmin"),
    BuiltIn(None, None, "numpy.nanmax numpy.nanmean numpy.nansum numpy.nanvar numpy.nanstd"),
    BuiltIn(None, None, "numpy.nanmedian numpy.nanquantile numpy.nanpercentile"),
    BuiltIn(None, None, "scipy.stats.gmean scipy.stats.hmean scipy.stats.kurtosis scipy.stats.sem"),
    BuiltIn(None, None, "scipy.stats.variation scipy.stats.median_abs_deviation"),
]


class Recognised(NamedTuple):
    built_in: BuiltIn
    func: Callable[..., Any]  # ours or another library's, with no options bound
    keywords: Mapping[str, Any] | None  # those that aren't defaults; None if they can't be told

    @property
    def is_ours(self) -> bool:
        return self.func is self.built_in.plain

    @property
    def quick(self) -> type[ColumnStatistic] | None:
        """The class that computes it, if one honours these options."""
        quick = self.built_in.quick
        return (
            quick if quick and self.keywords is not None and quick.honours(self.keywords) else None
        )


def _is(func: Any, built_in: BuiltIn) -> bool:
    """A library that isn't loaded yet can't be where func came from, so none is imported."""
    paths = (path.rpartition(".") for path in built_in.aliases.split())
    loaded = (
        vars(sys.modules[module]).get(name) for module, _, name in paths if module in sys.modules
    )
    return func is built_in.plain or any(func is each for each in loaded)


@cache
def _signature(func: Callable[..., Any]) -> inspect.Signature:
    return inspect.signature(func)


def _keywords(
    func: Any, n_columns: int, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> dict[str, Any] | None:
    if not (args or kwargs):
        return {}
    try:
        signature = _signature(func)
        given = signature.bind(*[None] * n_columns, *args, **kwargs).arguments
    except (TypeError, ValueError):
        return None
    keywords = {}
    for name, value in list(given.items())[n_columns:]:
        default = signature.parameters[name].default
        if not (type(value) is type(default) and value == default):
            keywords[name] = value
    return keywords


def recognise(
    func: Any, kwargs: Mapping[str, Any] | None = None, args: Sequence[Any] = ()
) -> Recognised | None:
    """What func is, if it is a built-in statistic or a function that is known to be like one."""
    if isinstance(func, partial) and not func.args:
        return recognise(func.func, {**func.keywords, **(kwargs or {})}, args)
    for built_in in (*BUILT_IN.values(), *_NAMELESS) if callable(func) else ():
        if _is(func, built_in):
            return Recognised(
                built_in, func, _keywords(func, built_in.n_columns, args, kwargs or {})
            )
    return None

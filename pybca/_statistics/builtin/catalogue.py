"""The table of built-in statistics, with their names and their aliases in other libraries."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from ... import _registry
from .column import ColumnStatistic
from .moments import Mean, Skewness, StandardDeviation, Sum, Variance, mean, skew, std, sum, var
from .pairs import Correlation, Ratio, Spearman, corr, ratio, spearman
from .quantiles import (
    InterquartileRange,
    Median,
    Percentile,
    Quantile,
    TrimmedMean,
    iqr,
    median,
    quantile,
    quantile_of,
    trim_mean,
    trim_mean_of,
)
from .ranking import Auc, AveragePrecision, auc, average_precision
from .scores import (
    F1,
    Accuracy,
    Brier,
    LogLoss,
    Precision,
    Recall,
    accuracy,
    brier,
    f1,
    log_loss,
    precision,
    recall,
)


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """A plain function of `n_columns` columns, and the class that computes it quickly, if any."""

    plain: Callable[..., Any] | None
    fast: type[ColumnStatistic] | None = None
    aliases: str = ""  # other libraries' functions that are the same, with their modules
    n_columns: int = 1
    factory: Callable[..., Any] | None = None  # makes the function, if it has required options


_SKLEARN = "sklearn.metrics."
BUILT_IN = {
    "mean": BuiltIn(mean, Mean, "numpy.mean numpy.average"),
    "sum": BuiltIn(sum, Sum, "numpy.sum"),
    "var": BuiltIn(var, Variance, "numpy.var"),
    "std": BuiltIn(std, StandardDeviation, "numpy.std"),
    "skew": BuiltIn(skew, Skewness, "scipy.stats.skew"),
    "median": BuiltIn(median, Median, "numpy.median"),
    "quantile": BuiltIn(quantile_of, Quantile, "numpy.quantile", factory=quantile),
    "iqr": BuiltIn(iqr, InterquartileRange, "scipy.stats.iqr"),
    "trim_mean": BuiltIn(trim_mean_of, TrimmedMean, "scipy.stats.trim_mean", factory=trim_mean),
    "ratio": BuiltIn(ratio, Ratio, n_columns=2),
    "corr": BuiltIn(corr, Correlation, "scipy.stats.pearsonr", 2),
    "spearman": BuiltIn(spearman, Spearman, "scipy.stats.spearmanr", 2),
    "auc": BuiltIn(auc, Auc, _SKLEARN + "roc_auc_score", 2),
    "average_precision": BuiltIn(
        average_precision, AveragePrecision, _SKLEARN + "average_precision_score", 2
    ),
    "accuracy": BuiltIn(accuracy, Accuracy, _SKLEARN + "accuracy_score", 2),
    "precision": BuiltIn(precision, Precision, _SKLEARN + "precision_score", 2),
    "recall": BuiltIn(recall, Recall, _SKLEARN + "recall_score", 2),
    "f1": BuiltIn(f1, F1, _SKLEARN + "f1_score", 2),
    "brier": BuiltIn(brier, Brier, _SKLEARN + "brier_score_loss", 2),
    "log_loss": BuiltIn(log_loss, LogLoss, _SKLEARN + "log_loss", 2),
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
    def fast(self) -> type[ColumnStatistic] | None:
        """The class that computes it, if one honours these options."""
        fast = self.built_in.fast
        return fast if fast and self.keywords is not None and fast.honours(self.keywords) else None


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


class NamedStatistic(partial[Any]):
    """A built-in statistic with its options: a plain function, which follows the protocol too."""

    def fit(self, x: Any) -> Callable[..., Any]:
        return self.unnamed

    @property
    def unnamed(self) -> Callable[..., Any]:
        return partial(self.func, **self.keywords)


def _factory(built_in: BuiltIn) -> Callable[..., Any]:
    def build(**options: Any) -> NamedStatistic:
        if built_in.factory is not None:
            options = built_in.factory(**options).keywords
        assert built_in.plain is not None
        return NamedStatistic(built_in.plain, **options)

    source: Any = built_in.factory or built_in.plain
    parameters = list(inspect.signature(source).parameters.values())
    skipped = 0 if built_in.factory else built_in.n_columns
    vars(build)["__signature__"] = inspect.Signature(parameters[skipped:])
    return build


_registry.CORE["statistic"] = {name: _factory(each) for name, each in BUILT_IN.items()}


def columns_taken(func: Any, kwargs: Mapping[str, Any] | None = None) -> int | None:
    """How many columns a statistic takes, if that is known. A third party's may say `n_columns`."""
    known = recognise(func, kwargs)
    declared = getattr(func, "n_columns", None) if hasattr(func, "fit") else None
    return declared if known is None else known.built_in.n_columns

"""The table of built-in statistics, with their names and their aliases in other libraries."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _registry
from ..._base import Diagnostic, keyword
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._designs.design import Design
from .classification import balanced_accuracy, f1, kappa, mcc, precision, recall, specificity
from .column import ColumnStatistic
from .confusion import (
    F1,
    BalancedAccuracy,
    FBeta,
    Jaccard,
    Kappa,
    Matthews,
    Precision,
    Recall,
    Specificity,
)
from .inputs import columns_in, numbers
from .moments import Mean, Skewness, StandardDeviation, Sum, Variance, mean, skew, std, sum, var
from .pairs import Correlation, Ratio, Spearman, WeightedMean, corr, ratio, spearman, weighted_mean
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
from .regression import (
    MeanAbsoluteError,
    MeanSquaredError,
    RootMeanSquaredError,
    RSquared,
    mae,
    mse,
    r2,
    rmse,
)
from .scores import Accuracy, Brier, LogLoss, accuracy, brier, log_loss
from .survival import (
    Concordance,
    MedianSurvival,
    RestrictedMean,
    Survival,
    concordance,
    median_survival,
    rmst,
    rmst_of,
    survival,
    survival_of,
)


@dataclass(frozen=True, eq=False)
class BuiltIn:
    """A plain function of `n_columns` columns, and the class of its fast paths, if it has any."""

    plain: Callable[..., Any] | None
    fast: type[ColumnStatistic] | None = None
    aliases: str = ""  # other libraries' functions that are the same, with their modules
    n_columns: int = 1
    factory: Callable[..., Any] | None = None  # makes the function, if it has required options


_SKLEARN = "sklearn.metrics."
BUILT_IN = {
    "mean": BuiltIn(mean, Mean, "numpy.mean numpy.average numpy.nanmean Series.mean"),
    "sum": BuiltIn(sum, Sum, "numpy.sum numpy.nansum Series.sum"),
    "var": BuiltIn(var, Variance, "numpy.var numpy.nanvar Series.var"),
    "std": BuiltIn(std, StandardDeviation, "numpy.std numpy.nanstd Series.std"),
    "skew": BuiltIn(skew, Skewness, "scipy.stats.skew"),
    "median": BuiltIn(median, Median, "numpy.median numpy.nanmedian Series.median"),
    "quantile": BuiltIn(
        quantile_of, Quantile, "numpy.quantile numpy.nanquantile Series.quantile", factory=quantile
    ),
    "iqr": BuiltIn(iqr, InterquartileRange, "scipy.stats.iqr"),
    "trim_mean": BuiltIn(trim_mean_of, TrimmedMean, "scipy.stats.trim_mean", factory=trim_mean),
    "ratio": BuiltIn(ratio, Ratio, n_columns=2),
    "weighted_mean": BuiltIn(weighted_mean, WeightedMean, n_columns=2),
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
    "specificity": BuiltIn(specificity, Specificity, n_columns=2),
    "balanced_accuracy": BuiltIn(
        balanced_accuracy, BalancedAccuracy, _SKLEARN + "balanced_accuracy_score", 2
    ),
    "mcc": BuiltIn(mcc, Matthews, _SKLEARN + "matthews_corrcoef", 2),
    "kappa": BuiltIn(kappa, Kappa, _SKLEARN + "cohen_kappa_score", 2),
    "brier": BuiltIn(brier, Brier, _SKLEARN + "brier_score_loss", 2),
    "log_loss": BuiltIn(log_loss, LogLoss, _SKLEARN + "log_loss", 2),
    "mse": BuiltIn(mse, MeanSquaredError, _SKLEARN + "mean_squared_error", 2),
    "rmse": BuiltIn(rmse, RootMeanSquaredError, _SKLEARN + "root_mean_squared_error", 2),
    "mae": BuiltIn(mae, MeanAbsoluteError, _SKLEARN + "mean_absolute_error", 2),
    "r2": BuiltIn(r2, RSquared, _SKLEARN + "r2_score", 2),
    "survival": BuiltIn(survival_of, Survival, n_columns=2, factory=survival),
    "rmst": BuiltIn(rmst_of, RestrictedMean, n_columns=2, factory=rmst),
    "median_survival": BuiltIn(median_survival, MedianSurvival, n_columns=2),
    "concordance": BuiltIn(concordance, Concordance, n_columns=3),
}
# These have no name. Those with no fast paths are known only to be of one column.
_NAMELESS = [
    BuiltIn(None, Percentile, "numpy.percentile numpy.nanpercentile"),
    BuiltIn(None, FBeta, _SKLEARN + "fbeta_score", 2),
    BuiltIn(None, Jaccard, _SKLEARN + "jaccard_score", 2),
    BuiltIn(None, None, "numpy.min numpy.max numpy.amin numpy.amax numpy.ptp numpy.nanmin"),
    BuiltIn(None, None, "numpy.nanmax Series.min Series.max Series.skew Series.kurt Series.sem"),
    BuiltIn(None, None, "scipy.stats.gmean scipy.stats.hmean scipy.stats.kurtosis scipy.stats.sem"),
    BuiltIn(None, None, "scipy.stats.variation scipy.stats.median_abs_deviation"),
]

# These depend on the share of each class, which strata of the classes hold fixed.
_NEED_PREVALENCE = (
    Accuracy, AveragePrecision, Brier, F1, FBeta, Jaccard, Kappa, LogLoss, Matthews, Precision,
)  # fmt: skip
_UNLIKE_DEFAULTS = {"ddof", "q", "multi_class"}  # options whose defaults differ between libraries


class Recognised(NamedTuple):
    """A user's func that has turned out to be a built-in statistic, with its options."""

    built_in: BuiltIn
    func: Callable[..., Any]  # ours or another library's, with no options bound
    keywords: Mapping[str, Any] | None  # those that aren't defaults; None if they can't be told
    takes_whole_table: bool = False  # whether the user named an axis other than that of the rows

    @property
    def is_ours(self) -> bool:
        return self.func is self.built_in.plain

    @property
    def fast(self) -> type[ColumnStatistic] | None:
        """The class that computes it in batches, if one supports these options."""
        fast = self.built_in.fast
        return fast if fast and self.keywords is not None and fast.supports(self.keywords) else None

    @property
    def _is_method(self) -> bool:
        return self.func.__module__.startswith("pandas")

    @property
    def skips_missing(self) -> bool:
        return self._is_method or self.func.__name__.startswith("nan")

    @property
    def on_columns(self) -> Callable[..., Any]:
        """The function, made to take the columns that `columns_in` gives."""
        convert = pd.Series if self._is_method else np.asarray
        return self.func if self.is_ours else partial(_on_converted, self.func, convert)

    def fitted(self, dataset: Dataset, design: Design, options: Options) -> ColumnStatistic | None:
        """Return the statistic with its fast paths, unless they can't take these data."""
        assert self.fast is not None and self.keywords is not None
        arrays, wanted = columns_in(dataset.parts), self.built_in.n_columns
        if len(arrays) != wanted and not (len(arrays) > wanted and self.fast.takes_matrix):
            return None
        if not self.is_ours:  # The other libraries take no notice of the order of levels.
            arrays = list(map(np.asarray, arrays))
        try:
            kind, keywords = self.fast.for_data(arrays, self.keywords)
            found = _with_missing(arrays[0]) if self.skips_missing else kind.read(arrays, keywords)
        except (ValueError, TypeError):
            return None  # The plain call explains it, or takes these data after all.
        if found is None:
            return None
        table, options = np.array(found, np.float64).T, replace(options, args=(), kwargs=keywords)
        statistic = kind(self.on_columns, dataset, design, options, table)
        if self.fast in _NEED_PREVALENCE:
            statistic.diagnostics += _fixed_prevalence(arrays[0], design)
        if self.skips_missing:
            # These calls keep their counts, and `studentized` gives them an inner bootstrap.
            statistic.shortcut_keeps_counts = True
            statistic.fast = replace(statistic.fast, standard_errors=None)
        if self._is_method and np.ndim(keywords.get("q", 0)):
            statistic.names = list(keywords["q"])  # as in the Series that pandas returns
        return statistic


def _fixed_prevalence(truth: Any, design: Design) -> list[Diagnostic]:
    """Return a warning if each stratum holds rows of a single class."""
    if not design.is_stratified or design.row_units is not None:
        return []
    strata, classes = design.units.strata, pd.factorize(np.asarray(truth))[0]
    one_of_each = np.zeros(strata.max() + 1)
    one_of_each[strata] = classes
    text = (
        "The strata hold the share of each class fixed, and this metric depends on that "
        "prevalence. The interval is too short, unless your study fixed the classes' sizes. "
        f"If it didn't, leave out {keyword('strata')}."
    )
    return [Diagnostic("fixed_prevalence", text)] * np.array_equal(one_of_each[strata], classes)


def _on_converted(func: Callable[..., Any], convert: Any, *arrays: Any, **keywords: Any) -> Any:
    return func(*map(convert, arrays), **keywords)


def _with_missing(column: Any) -> list[Any] | None:
    """Return the column of a statistic that skips NaN, if all its other values are finite."""
    values = numbers("func", column)
    return None if np.isinf(values).any() or np.isnan(values).all() else [values]


def _is_alias(func: Any, built_in: BuiltIn) -> bool:
    """Return whether func is this statistic. A library that isn't loaded can't be its source."""
    if func is built_in.plain:
        return True
    ending = f".{getattr(func, '__name__', None)}"
    for path in built_in.aliases.split() if ending in built_in.aliases else ():
        owner, _, name = path.rpartition(".")
        source = pd.Series if owner == "Series" else sys.modules.get(owner)
        if func is getattr(source, name, None):
            return True
    return False


@cache
def _signature(func: Callable[..., Any]) -> inspect.Signature:
    return inspect.signature(func)


def _with_options(
    built_in: BuiltIn, func: Any, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Recognised:
    """Return func with the options that differ from their defaults."""
    try:
        signature, data = _signature(func), [None] * built_in.n_columns
        passed = signature.bind(*data, *args, **kwargs).arguments if args or kwargs else {}
    except (TypeError, ValueError):
        return Recognised(built_in, func, None)
    parameters, keywords = signature.parameters, {}
    for name, value in list(passed.items())[built_in.n_columns :]:
        default = parameters[name].default
        if not (type(value) is type(default) and value == default):
            keywords[name] = value
    for name in _UNLIKE_DEFAULTS.intersection(parameters):
        keywords.setdefault(name, parameters[name].default)
    return Recognised(built_in, func, keywords, passed.get("axis", 0) not in (0, "index"))


def recognise(
    func: Any, kwargs: Mapping[str, Any] | None = None, args: Sequence[Any] = ()
) -> Recognised | None:
    """Return what func is, if it is a built-in statistic or another library's version of one."""
    if isinstance(func, partial) and not func.args:
        return recognise(func.func, {**func.keywords, **(kwargs or {})}, args)
    for built_in in (*BUILT_IN.values(), *_NAMELESS) if callable(func) else ():
        if _is_alias(func, built_in):
            return _with_options(built_in, func, args, kwargs or {})
    return None


class NamedStatistic(partial[Any]):
    """A built-in statistic with its options: a plain function, which follows the protocol too."""

    def fit(self, x: Any) -> Callable[..., Any]:
        return self.unnamed

    @property
    def unnamed(self) -> Callable[..., Any]:
        return partial(self.func, **self.keywords)


def _factory(built_in: BuiltIn) -> Callable[..., Any]:
    """Return what `pybca.statistic` calls to give this statistic its options."""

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
    """Return how many columns func takes, if that is known. A plugin may set `n_columns`."""
    known = recognise(func, kwargs)
    declared = getattr(func, "n_columns", None) if hasattr(func, "fit") else None
    return declared if known is None else known.built_in.n_columns

"""`bootstrap_test`: drawing data from a model in which the null holds."""

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from ..._base import (
    InputError,
    NanPolicy,
    OnError,
    counted,
    finite_number,
    flagged,
    keyword,
    listed,
    refuse_options,
    reports_warnings,
    require,
    show,
    with_shared,
)
from ..._data.dataset import label_codes
from ..._data.options import Options
from ..._data.outputs import UnusableOutput
from ..._designs.families import FunctionFamily
from ..._designs.samplers import Patterns
from ..._random.streams import Seed, SeededStream
from ..._replicates.record import Record
from ..._run.problem import Problem
from ..._run.resolving import replicate_count, resolve
from ..._run.tasks import Chunk, Evaluation
from ..._statistics.fits.call import RowLabels, fit_as_data, is_model, read_fit
from ..._statistics.fits.grouped import MixedLM
from ..._statistics.fits.linear import OLS
from ..._statistics.fits.refitter import Refitter, Sample, flat
from ..._statistics.fits.solution import Solution
from ..._statistics.fits.statistic import Refit
from ..._statistics.fits.undetermined import null_space
from .result import HypothesisResult, null_record, result_of, seeded
from .wild import WildInterval, WildStatistic

_COUNT, _COUNT_OF_REFITS = 9999, 999
_CENTRED, _INNER = 0.15, 200  # a distance in standard deviations; the draws that check it
# Pairs of kinds of model, of which the second is the first with a variance of 0.
_EXTENSIONS = [("MixedLM", "normal"), ("NegativeBinomial", "poisson")]


@reports_warnings
@with_shared
def bootstrap_test(
    x: Any,
    null: Any,
    func: Any = None,
    B: int | None = None,
    *,
    cluster: Any = None,
    nan_policy: NanPolicy = "propagate",
    on_error: OnError = "keep",
    rng: Seed = None,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    n_jobs: int | None = 1,
    verbose: bool | None = None,
) -> HypothesisResult:
    """Test a null hypothesis on data that are drawn from a model in which it holds.

    Parameters
    ----------
    x : fitted model, array, Series, DataFrame or tuple
        A fit from statsmodels, or data.
    null : str, list, dict, fitted model, Family or callable
        For an OLS or WLS fit, a coefficient's name tests that it is 0, by the wild bootstrap. A
        dict gives other values, and several names are tested jointly. For any fit that has a
        likelihood, a smaller fit of the same rows gives the likelihood ratio test. For data, it is
        a family in which the null holds, or a function ``f(x, rng)`` that draws data under it.
    func : callable, str, selector or dict, optional
        For data, the test statistic. If only its large values speak against the null, as for a
        distance, ask for ``pvalue("greater")``.
    B : int, optional
        The number of draws: by default 9,999, or 999 for a likelihood ratio.
    cluster : column name or array, optional
        The rows of each of these share a wild multiplier, and the standard error allows for them.
        By default they are the groups of the fit's own standard errors, or else single rows.
    rng : int or numpy.random.Generator, optional
        The seed. Without one, ``result.seed`` repeats the run.

    Returns
    -------
    HypothesisResult
        With ``pvalue``, ``summary`` and ``plot``, and for one coefficient ``interval``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca, statsmodels.formula.api as smf
    >>> rng, state = np.random.default_rng(0), np.arange(12).repeat(30)
    >>> df = pd.DataFrame({"state": state, "treated": state % 2})
    >>> df["y"] = 2 * df.treated + rng.normal(size=12)[state] + rng.normal(size=360)
    >>> fit = smf.ols("y ~ treated", df).fit()
    >>> pybca.bootstrap_test(fit, "treated", cluster="state", rng=1).pvalue() < 0.05
    True
    """
    options, stream = seeded(Options.among(locals(), by_column=True, makes_limits=False))
    count = None if B is None else replicate_count(B)
    if not is_model(x):
        return _under_family(x, null, func, options, count or _COUNT)
    extras = {"func": func, "args": args or None, "kwargs": kwargs or None}
    refuse_options("with a fitted model, whose test statistic is set. For B, pass B=.", **extras)
    if is_model(null):
        return _likelihood_ratio(x, null, options, count or _COUNT_OF_REFITS)
    return _wild(x, null, options, stream, count or _COUNT)


def _under_family(x: Any, null: Any, func: Any, options: Options, count: int) -> HypothesisResult:
    require(null is not None, "null", "a family, or a function f(x, rng)", null)
    require(func is not None, "func", "the test statistic, as x is data and not a fit", func)
    problem = resolve(x, count, func, replace(options, family=null))
    record, family = null_record(problem), problem.options.family
    is_free = np.array([_is_reproduced(problem, record, j) for j in range(len(record.names))])
    reason = (
        "The family is no null for func{}: fitted to any data, it draws around their own value, so "
        "there is no p-value. Impose the null, as pybca.family('normal', formula='y ~ 1') does for "
        "a slope."
    )
    if found := flagged("free_family", is_free, record.names, reason):
        if is_free.all():
            raise InputError(found[0], option="null")
        values = np.where(is_free, np.nan, record.values)
        record = replace(record, values=values, warnings=(*record.warnings, *found))
    name = show(null) if isinstance(null, str) else type(family).__name__
    source = f"the family {name}, as fitted to them"
    source = "the function that was passed" if isinstance(family, FunctionFamily) else source
    words = f"The data come from {source}."
    return result_of(problem, "Bootstrap test, from {} draws", words, record)


def _is_reproduced(problem: Problem, record: Record, j: int) -> bool:
    """Return whether the family centres a component on the data, and on an extreme draw too."""
    values, sd = record.values[:, j], record.column_summary.sd[j]
    distances = np.abs(values - record.column_summary.mean[j])
    if not abs(problem.estimate[j] - record.column_summary.mean[j]) < _CENTRED * sd < np.inf:
        return False
    row = int(np.nanargmax(distances))
    drawn = problem.sampler.drawn(record.runs[0].numbers[[row]])
    try:
        patterns = Patterns(problem.resampler, problem.stream.beyond_r(), 0, _INNER)
        task = Evaluation(problem.statistic, problem.resampler.within(drawn, 0, patterns), "keep")
    except UnusableOutput:
        return False
    inner = pd.Series(Chunk.joined(list(task.chunks(np.arange(_INNER)))).values[:, j])
    return bool(abs(inner.mean() - values[row]) < 0.1 * distances[row])


def _null_values(null: Any, names: list[Hashable]) -> dict[Hashable, float]:
    """Return the value that the null gives each coefficient that it names."""
    null = null.to_dict() if isinstance(null, pd.Series) else null
    wanted = null if isinstance(null, list | tuple | Mapping) else [null]
    rule = f"a smaller fit, or name some of the coefficients {listed(names, 12)}"
    is_known = [isinstance(name, Hashable) and name in names for name in wanted]
    require(is_known and all(is_known), "null", rule, null)
    if not isinstance(wanted, Mapping):
        return dict.fromkeys(wanted, 0.0)
    return {name: finite_number(f"null[{name!r}]", value) for name, value in wanted.items()}


def _wild(
    fit: Any, null: Any, options: Options, stream: SeededStream, count: int
) -> HypothesisResult:
    refitter = read_fit(fit)
    if not isinstance(refitter, OLS):
        raise InputError(
            "A coefficient is tested by the wild bootstrap, which needs a fit from OLS or WLS, but "
            f"this is a {refitter.model_class.__name__}. Pass the fit without that term as null, "
            "for a likelihood ratio, or use pybca.bootstrap(fit).pvalue().",
            option="null",
        )
    values, rows = _null_values(null, refitter.names), np.flatnonzero(refitter.weights > 0)
    factors = RowLabels(fit.model, refitter, rows).factors("cluster", options.cluster)
    lacks_clusters = refitter.dependence and not factors and refitter.clusters is None
    if lacks_clusters or len(factors or ()) > 1:
        has = f"cluster has {len(factors)}" if factors else f"the fit has {refitter.dependence}"
        raise InputError(
            f"A wild test needs one column of independent clusters, but {has}. Pass the outermost "
            f"as {keyword('cluster')}, or use pybca.bootstrap for crossed clusters or a series.",
            option="cluster",
        )
    notes, labels = [], factors[0] if factors else rows
    if not factors and refitter.clusters is not None:
        notes, labels = ["The clusters are those of the fit's own errors."], refitter.clusters[rows]
    X, y, clusters = refitter.X, refitter.y, label_codes("cluster", labels)
    if (refitter.weights != 1).any():
        roots = np.sqrt(refitter.weights[rows])
        X, y = X[rows] * roots[:, None], y[rows] * roots
    places, nulls = list(map(refitter.names.index, values)), np.array([*values.values()])
    statistic = WildStatistic(X, y, clusters, places, nulls, list(values), options)
    design, data = statistic.design, statistic.dataset
    problem = Problem(
        data, design, design, None, statistic, options, stream, count, [], notes, "", False
    )

    units = counted(design.n_units, "row" if labels is rows else "cluster")
    method = f"Wild bootstrap test, from {{}} draws for {units}"
    words = ", and that of ".join(f"{show(name)} is {value:g}" for name, value in values.items())
    record, words = null_record(problem), f"The coefficient of {words}."
    if len(values) > 1:
        return result_of(problem, method, words, replace(record, names=("F",)), _tails="upper")
    interval = WildInterval(float(statistic.coefficients[0]), statistic.se, record.values.T.copy())
    t = (statistic.coefficients - nulls) / statistic.se
    draws = interval.replicates(t[0])[:, None]
    record = replace(record, values=draws, estimate=t, names=tuple(values), facts=(), warnings=())
    own = {"_estimate": statistic.coefficients, "_is_t": np.array([True]), "_interval": interval}
    return result_of(problem, method, words, record, _tails="absolute", **own)


@dataclass(frozen=True, eq=False)
class LikelihoodRatio:
    """Twice the larger model's gain in log likelihood, on data of the form (rows, y, X)."""

    refits: Sequence[Refit]  # of the larger model and the smaller
    refitters: Sequence[Refitter]  # the same two, which start at the null

    def __call__(self, rows: Any, y: Any, _: Any) -> float:
        found, sample = [], Sample(rows, y)
        for refit, refitter in zip(self.refits, self.refitters, strict=True):
            if (solution := Solution(refitter, sample)).freedom is None:
                found.append(solution.results.llf)
            else:  # Under separation it is a limit, which takes longer to find.
                solution = Solution(refitter, sample, refit.labels)
                found.append(solution.value(refit.of_results, abs(refit.estimate)))
        return float(2 * np.ravel(found[0] - found[1])[0])


def _started_at_null(big: Refitter, small: Refitter) -> Refitter:
    """Return the larger model, with the smaller one's estimates as the start of its refits.

    After a strong effect its own estimates are so far from the draws that refits diverge from them.
    """
    rows, equations = np.arange(len(big.y)), math.prod(big.shape[1:])
    coefficients, others = np.split(small.params, [small.width * equations])
    predictors = small.X @ coefficients.reshape(equations, -1).T
    predictors += (small.offset(rows) - big.offset(rows))[:, None]
    own = big.params[big.width * equations :]  # such as a dispersion, or thresholds
    started = copy.copy(big)
    coefficients = flat(np.linalg.lstsq(big.X, predictors, rcond=None)[0])
    started.params = np.append(coefficients, others if len(others) == len(own) else own)
    return started


def _likelihood_ratio(fit: Any, smaller: Any, options: Options, count: int) -> HypothesisResult:
    refuse_options("with a likelihood ratio, which draws from the model.", cluster=options.cluster)
    refitters = read_fit(fit), read_fit(smaller)
    _check_nested(fit, smaller, *refitters)
    refits = [
        Refit(f, r, attrgetter("llf"), (), {})
        for f, r in zip((fit, smaller), refitters, strict=True)
    ]
    ratio = LikelihoodRatio(refits, (_started_at_null(*refitters), refitters[1]))
    try:
        data, _, options, _, _ = fit_as_data(smaller, None, replace(options, family="model"))
        gain = refits[0].estimate - refits[1].estimate  # This checks that each fit can be repeated.
        problem = resolve(data, count, ratio, options)
    except InputError as refusal:
        if refusal.option != "family":
            raise
        reason = str(refusal).replace("family='model'", "It").partition(" Leave family out")[0]
        raise InputError(f"The test needs draws from the smaller fit. {reason}") from None
    if gain < -1e-3 and not refitters[0].estimates_scale:
        raise InputError(
            f"The larger fit's log likelihood is {-gain:.3g} below the smaller one's, so it has "
            "not converged. Fit it again, from the smaller fit's parameters."
        )
    record = replace(null_record(problem), names=("likelihood ratio",))
    method = "Likelihood ratio test, from {} draws from the smaller fit"
    return result_of(problem, method, "The smaller model is right.", record, _tails="upper")


def _kind(refitter: Refitter) -> str:
    """Name a model's distribution and link, alike for the classes that fit the same model."""
    if (known := refitter.selector()) is not None:
        return " ".join(known.values())
    options = [refitter.options.get(name) for name in ("loglike_method", "distr", "family")]
    link = getattr(options[-1], "link", None)
    words = [
        e if isinstance(e, str) else type(e).__name__ for e in (*options, link) if e is not None
    ]
    return " ".join([refitter.model_class.__name__, *words])


def _spans(outer: Any, inner: Any) -> bool:
    """Return whether the columns of `inner` are combinations of those of `outer`."""
    return len(null_space(np.column_stack([outer, inner]))[0]) == len(null_space(outer)[0])


def _check_nested(fit: Any, smaller: Any, big: Refitter, small: Refitter) -> None:
    """Refuse two fits whose likelihoods can't be compared."""
    for refitter in (big, small):
        name = refitter.model_class.__name__
        if name in ("QuantReg", "RLM", "GEE", "PHReg") or refitter.dependence is not None:
            raise InputError(
                "A likelihood ratio test needs a full model of the data to draw from, but this "
                f"{name} has {refitter.dependence or 'none'}. For least squares, name the "
                "coefficients as null. For others, use pybca.bootstrap(fit).pvalue()."
            )
    data: list[Any] = [(each.y, each.weights, each.frequencies) for each in (big, small)]
    if not all(map(np.array_equal, *data)):
        raise InputError(
            "The two fits must be of the same rows, with the same response and weights, but "
            f"aren't: they have {len(big.y)} and {len(small.y)} rows. If a predictor has missing "
            "values, drop its rows before both fits."
        )
    rows, kinds = np.arange(len(big.y)), (_kind(big), _kind(small))
    ones = np.ones((len(rows), int(big.has_own_intercept)))
    shift = small.offset(rows) - big.offset(rows)
    shift[np.abs(shift) < 1e-12] = 0
    holds_mean = _spans(np.hstack([big.X, ones]), np.column_stack([small.X, shift]))
    holds_kind = kinds[0] == kinds[1] or (kinds[0].split()[0], kinds[1]) in _EXTENSIONS
    if holds_kind and isinstance(small, MixedLM):
        effects = [r.row_options.get("exog_re", np.zeros((len(rows), 1))) for r in (big, small)]
        holds_kind = np.array_equal(big.groups, small.groups) and _spans(*effects)
        holds_kind &= set(smaller.model.exog_vc.names) <= set(fit.model.exog_vc.names)
    if not (holds_kind and holds_mean and len(small.params) < len(big.params)):
        fault = "has terms that x lacks" if holds_kind else "is another kind of model"
        raise InputError(
            "The fits must be nested, with null a special case of x, but null "
            f"{'has no fewer parameters' if holds_kind and holds_mean else fault}. Pass the larger "
            "fit first.",
            option="null",
        )
    uses_reml = [isinstance(r, MixedLM) and f.reml for f, r in [(fit, big), (smaller, small)]]
    if any(uses_reml) and not (all(uses_reml) and np.array_equal(big.X, small.X)):
        raise InputError(
            "Restricted likelihoods can be compared only between mixed models with the same fixed "
            "effects. Fit with reml=False."
        )

"""Every seeded call whose released numbers are held, by name.

A name with "freq", "long" or "logistic" in it draws through NumPy's binomial.
"""

from functools import partial
from operator import itemgetter

import numpy as np
from sklearn.linear_model import Ridge

import pybca
from pybca import family, selector

from . import inputs
from .inputs import DESIGNS, SAMPLES, SEEDED, TABLE, X, in_order, log_mean, ratio

CASES = {}


def uses_binomial(name):
    return any(word in name for word in ("freq", "long", "logistic"))


def add(name, analysis, *arguments, **options):
    CASES[name] = partial(analysis, *arguments, **SEEDED | options)


def with_r_seed(analysis, **options):
    return analysis(X, 200, np.std, rng=pybca.RSeed(7), verbose=False, **options)


def long_draws(func):
    return pybca.replicate(inputs.long_column(), 3, func, **SEEDED)


def stratified_partitions():
    """The rows that the grouped jackknife leaves out, whatever it then does with them."""
    rows, absent = np.arange(36.0), set()

    @pybca.weighted
    def noting(values, weights):
        absent.update(tuple(rows[each == 0]) for each in weights if (each == 0).sum() < 6)
        return weights @ values

    replicates = pybca.replicate(rows, 200, noting, strata=rows % 3, **SEEDED)
    absent.clear()
    pybca.bcajack(rows, replicates, noting, m=9, mr=2, **SEEDED)
    return np.array([np.isin(rows, group) for group in sorted(absent - {()})])


def matchings():
    """So many distinct responses that the no-information error is taken from random pairs."""
    column = inputs.long_column()[:9200].reshape(2, -1)
    data = (column[0][:, None], column.sum(axis=0))
    errors = pybca.prediction_error(data, 20, "ols", loss=lambda y, p: np.abs(y - p), **SEEDED)
    return errors.attrs["no_information"]


def parametric(**options):
    return pybca.bcapar(pybca.replicate(X, 300, np.mean, family="gamma", **SEEDED), **options)


def abc():
    return pybca.abcpar(itemgetter(0), pybca.replicate(X, 300, np.sum, family="gamma", **SEEDED).bb)


# Draws. More than 512 replicates reach a second block of the stream.
for name, design in DESIGNS.items():
    add(f"draws/{name}/fast", pybca.replicate, X, 520, np.mean, **design)
    add(f"draws/{name}/plain", pybca.replicate, X, 40, in_order, **design)
for func in (np.sum, np.var, np.std, np.median):
    add(f"draws/rows/{func.__name__}", pybca.replicate, X, 40, func)
add("draws/independent", pybca.replicate, SAMPLES, 520, ratio)
add("draws/groups", pybca.replicate, X, 40, in_order, m=7)
add("draws/vectorized", pybca.replicate, X, 40, pybca.vectorized(lambda v: v[:, :9].sum(axis=1)))
add("draws/weighted", pybca.replicate, X, 40, pybca.weighted(lambda v, W: W @ v / W.sum(axis=1)))
add("draws/own_family", pybca.replicate, X, 70, in_order, family=inputs.Waits())
CASES["draws/long/fast"] = partial(long_draws, np.mean)
CASES["draws/long/plain"] = partial(long_draws, in_order)
CASES["draws/generator"] = lambda: pybca.replicate(
    X, 40, np.mean, rng=np.random.default_rng(7), verbose=False
)
CASES["partitions/strata"] = stratified_partitions
CASES["partitions/matchings"] = matchings

# Analyses under each design. The release's jackknife under strata was wrong, so those cases are
# CORRECTED, and are only pickled.
for name, design in DESIGNS.items():
    prefix = "stratified_jackknife" if "strata" in name else "bcajack"
    add(f"{prefix}/{name}", pybca.bcajack, X, 200, log_mean, **design)
    if name != "blocks":
        add(f"bagsd/{name}", pybca.bagsd, X, 200, log_mean, **design)
        add(f"studentized/{name}", pybca.studentized, X, 50, np.median, inner=20, **design)
        add(f"calibrated/{name}", pybca.calibrated, X, 50, np.mean, inner=100, **design)
    if name not in ("blocks", "family"):
        add(f"bcajack2/{name}", pybca.bcajack2, X, 300, np.std, **design)
        add(f"bayesboot/{name}", pybca.bayesboot, X, 520, np.mean, **design)
        add(f"prediction_error/{name}", pybca.prediction_error, TABLE, 40, "ols", **design)
add("bcajack/independent", pybca.bcajack, SAMPLES, 200, ratio)
add("bcajack/groups", pybca.bcajack, X, 200, log_mean, m=7, mr=3)
add("bcajack2/independent", pybca.bcajack2, SAMPLES, 300, ratio)
add("bcajack2/groups", pybca.bcajack2, X, 200, log_mean, m=7)
add("bcajack2/covariances", pybca.bcajack2, X, 60, np.mean)
add("bagsd/groups", pybca.bagsd, X, 200, log_mean, m=7)
add("studentized/closed_form", pybca.studentized, X, 200, np.mean)
add("studentized/plain", pybca.studentized, X, 40, in_order, inner=10)
add("studentized/independent", pybca.studentized, SAMPLES, 40, ratio, inner=10)
for analysis in (pybca.bcajack, pybca.bcajack2):
    CASES[f"{analysis.__name__}/r_seed"] = partial(with_r_seed, analysis)
    CASES[f"{analysis.__name__}/r_seed_groups"] = partial(with_r_seed, analysis, m=7)
CASES["bcapar/plain"] = parametric
CASES["bcapar/options"] = partial(parametric, func=itemgetter(0), cd=1, trun=(0.001, 0.01))
CASES["abcpar"] = abc

SLOPE = selector("forward", coef="b")
for method in ("delta", "jab", "vod", "blend", "dov", "bab"):
    add(f"sd_method/{method}", pybca.bagsd, TABLE, 100, SLOPE, sd_method=method)
for method, sizes in {"second_level": {"B1": 12, "B2": 30}, "reweighted": {"B1": 40}}.items():
    options = {"sd_method": method, "family": "normal", **sizes}
    add(f"sd_method/{method}", pybca.bagsd, TABLE, 200, SLOPE, **options)
for name in ("residual", "normal", "wild"):
    add(f"effective_df/{name}", pybca.effective_df, TABLE, 60, "forward", family=name)

FAMILIES = {
    "normal": (TABLE, [{}, {"sigma": 2}, {"mle": True}, {"weights": X}, {"offset": X}]),
    "logistic": (inputs.BINARY, [{}]),
    "poisson": (inputs.COUNTS, [{}, {"offset": X / 10}]),
    "gamma": (inputs.POSITIVE, [{}, {"shape": 5}, {"link": "log"}]),
    "residual": (TABLE, [{}, {"weights": X}, {"formula": "y ~ a"}]),
    "wild": (TABLE, [{}, {"multiplier": "mammen"}, {"multiplier": "normal"}]),
    "multivariate_normal": (TABLE, [{}, {"mle": True}]),
}


def label(options):
    words = (f"{key}={value}" if np.isscalar(value) else key for key, value in options.items())
    return ",".join(words) or "default"


def add_family(name, data, func=inputs.response_mean, **options):
    # More than 64 replicates reach a second block.
    drawn = family(name, **options)
    add(f"family/{name}/{label(options)}", pybca.replicate, data, 70, func, family=drawn)


for name, (data, variants) in FAMILIES.items():
    for options in variants:
        add_family(name, data, **options)
add_family("logistic", inputs.SHARES, trials=np.full(36, 8))
add_family("normal", TABLE[["a", "y"]], degree=3)
add_family("variance_ratio", SAMPLES, lambda a, b: a.var() / b.var())
add_family("variance_ratio", [1.0, 2.0], lambda v: v[0] / v[1], df=(10, 42))

SELECTORS = [
    *((name, TABLE, {}) for name in ("ols", "subsets", "forward", "fast_fsr", "adaptive_lasso")),
    ("ols", TABLE, {"formula": "y ~ a * b", "weights": X}),
    ("subsets", TABLE, {"criterion": "adj_r2", "max_size": 2}),
    ("forward", TABLE, {"criterion": "bic"}),
    ("lasso", TABLE, {}),
    ("lasso", TABLE, {"criterion": "cv", "folds": 4, "standardize": True}),
    ("polynomial", TABLE[["a", "y"]], {"degrees": [1, 2, 3]}),
    ("glm", inputs.BINARY, {}),
    ("glm", inputs.COUNTS, {"family": "poisson"}),
    ("glm", inputs.POSITIVE, {"family": "gamma", "link": "log"}),
    ("estimator", TABLE, {"estimator": Ridge()}),
]
for name, data, options in SELECTORS:
    chosen = selector(name, target="coef", **options)
    add(f"selector/{name}/{label(options)}", pybca.replicate, data, 20, chosen)

# The release kept the rows that m left over in every resample.
_UNEVEN = ("draws/groups", "bcajack2/groups", "bagsd/groups")
CORRECTED = {
    name: CASES.pop(name)
    for name in list(CASES)
    if "stratified_jackknife" in name or name in _UNEVEN
}

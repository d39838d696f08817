"""The problems on which the default interval is measured: ordinary ones, and most of them hard.

Each function draws a data set, and returns the call that a user would make on it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import pybca


class Call(NamedTuple):
    x: Any
    func: Any
    options: dict = {}  # noqa: RUF012
    contrast: str | None = None  # how the second component is compared with the first
    scipy: tuple | None = None  # its samples, their statistic, and whether they are paired


class Problem(NamedTuple):
    draw: Callable[[np.random.Generator], Call]
    truth: float


def one_sample(law, n, func=np.mean, **options):
    def draw(rng):
        x = law(rng, n)
        return Call(x, func, options, scipy=None if options else ((x,), func, False))

    return draw


def two_samples(first, second, sizes, how="difference", func=np.mean):
    def compared(a, b, axis):
        a, b = func(a, axis=axis), func(b, axis=axis)
        return b - a if how == "difference" else b / a

    def draw(rng):
        samples = first(rng, sizes[0]), second(rng, sizes[1])
        return Call(pybca.independent(*samples), func, {}, how, (samples, compared, False))

    return draw


def pairs(law, n, func, along_axis):
    def draw(rng):
        columns = tuple(law(rng, n))
        return Call(columns, func, scipy=(columns, along_axis, True))

    return draw


def normal(rng, n):
    return rng.normal(size=n)


def exponential(rng, n):
    return rng.exponential(size=n)


def lognormal(rng, n):
    return rng.lognormal(size=n)


def events(chance):
    return lambda rng, n: 1.0 * (rng.random(n) < chance)


def revenues(chance, sigma=1.0):
    return lambda rng, n: (rng.random(n) < chance) * rng.lognormal(0, sigma, n)


def series(rho):
    return lambda rng, n: signal.lfilter([1], [1, -rho], rng.normal(size=n + 100))[100:]


def binormal(rho):
    return lambda rng, n: np.linalg.cholesky([[1, rho], [rho, 1]]) @ rng.normal(size=(2, n))


def slope(x, y, axis=-1):
    x = x - x.mean(axis, keepdims=True)
    return (x * y).sum(axis) / (x * x).sum(axis)


def correlation(x, y, axis):
    return slope(x, y, axis) * x.std(axis) / y.std(axis)


def ratio(top, bottom, axis):
    return top.sum(axis) / bottom.sum(axis)


def auc(controls, cases, axis):
    return stats.mannwhitneyu(cases, controls, axis=axis, method="asymptotic")[0] / (
        controls.shape[axis] * cases.shape[axis]
    )


def diagnostic_test(controls, cases, shift):
    def draw(rng):
        y = np.repeat([0, 1], [controls, cases])
        score = rng.normal(shift * y)
        samples = score[y == 0], score[y == 1]
        return Call((y, score), "auc", {"strata": y}, scipy=(samples, auc, False))

    return draw


def classifier(prevalence, recall, false_alarms):
    def law(rng, n):
        y = rng.random(n) < prevalence
        return 1.0 * y, 1.0 * (rng.random(n) < np.where(y, recall, false_alarms))

    return law


def clustered_mean(count, sizes, law=normal):
    """SciPy gets the clusters' totals and sizes."""

    def draw(rng):
        cluster = np.arange(count).repeat(rng.integers(*sizes, count))
        y = law(rng, count)[cluster] + rng.normal(size=len(cluster))
        totals = np.bincount(cluster, y), np.bincount(cluster) * 1.0
        return Call(y, np.mean, {"cluster": cluster}, scipy=(totals, ratio, True))

    return draw


def clustered_slope(count, treated=None, **options):
    def draw(rng):
        cluster = np.arange(count).repeat(10)
        x, y = rng.normal(size=(2, count))[:, cluster] + rng.normal(size=(2, len(cluster)))
        x = x if treated is None else 1.0 * (cluster < treated)
        data = pd.DataFrame({"x": x, "y": y + x})
        return Call(data, pybca.selector("ols", coef="x"), {"cluster": cluster, **options})

    return draw


def stratified(sizes):
    strata = np.arange(len(sizes)).repeat(sizes)
    return lambda rng: Call(rng.normal(size=len(strata)), np.mean, {"strata": strata})


def with_leverage(rng, n):
    x = rng.lognormal(0, 0.8, n)
    return x, x + x * rng.normal(size=n)


def paired_classifiers(rng):
    cell = rng.choice(4, 200, p=[0.8, 0.01, 0.03, 0.16])
    old, new = 1.0 * (cell < 2), 1.0 * (cell % 2 == 0)
    difference = (old, new), lambda a, b, axis: (b - a).mean(axis), True
    return Call(pd.DataFrame({"old": old, "new": new}), np.mean, {}, "difference", difference)


def counts_alone(law, n):
    return lambda rng: Call(pybca.replicate(law(rng, n), 1000, np.mean, rng=rng), None)


def variation(x, axis=-1):
    return x.std(axis, ddof=1) / x.mean(axis)


def gini(x, axis=-1):
    n = x.shape[axis]
    return np.sort(x, axis) @ (2 * np.arange(n) + 1 - n) / ((n - 1) * x.sum(axis))


def f1(y, guess, axis):
    return 2 * (y * guess).sum(axis) / (y + guess).sum(axis)


def precision(y, guess, axis):
    return (y * guess).sum(axis) / guess.sum(axis)


def clicks_and_views(rng, n):
    views = 1.0 + rng.negative_binomial(0.5, 0.05, n)
    return 1.0 * rng.binomial(views.astype(int), rng.beta(1, 9, n)), views


def poisson_regression(rng):
    x = rng.normal(size=40)
    data = pd.DataFrame({"x": x, "y": rng.negative_binomial(3, 3 / (3 + np.exp(1 + 0.5 * x)))})
    return Call(data, pybca.selector("glm", family="poisson", coef="x"))


def small_regression(rng):
    x = rng.normal(size=(10, 3))
    data = pd.DataFrame(x, columns=["a", "b", "c"]).assign(y=x[:, 0] + rng.normal(size=10))
    return Call(data, pybca.selector("ols", coef="a"), {"family": "residual"})


def lift_by_user(rng):
    user = np.arange(120).repeat(rng.geometric(0.25, 120))
    spend = rng.lognormal(size=120)[user] * rng.exponential(size=len(user))
    return Call(spend, np.mean, {"cluster": user, "by": user % 2}, "ratio")


def crossed_slope(rng):
    firm, year = np.divmod(np.arange(300), 12)
    x, noise = (rng.normal(size=25)[firm] + rng.normal(size=12)[year] for _ in range(2))
    data = pd.DataFrame({"x": x + rng.normal(size=300)})
    data["y"] = data.x + noise + rng.normal(size=300)
    return Call(data, pybca.selector("ols", coef="x"), {"design": pybca.Crossed(firm, year)})


@pybca.randomized
def imputed_mean(x, y, rng):
    """Fill in y from its regression on x, with a residual that is drawn from the others."""
    seen = ~np.isnan(y)
    fitted = y[seen].mean() + slope(x[seen], y[seen]) * (x - x[seen].mean())
    return np.where(seen, y, fitted + rng.choice((y - fitted)[seen], len(y))).mean()


def with_missing(rng):
    x, y = binormal(0.6)(rng, 100)
    y[rng.random(100) < special.expit(x - 0.5)] = np.nan
    return Call((x, y), imputed_mean, {"B": 200})


E = np.exp(0.5)  # the mean of a lognormal
VARIANCE = partial(np.var, ddof=1)
# The rule was worked out on problems like these.
FIRST = {
    "proportion, 1 expected of 100": Problem(one_sample(events(0.01), 100), 0.01),
    "proportion, 3 expected of 30": Problem(one_sample(events(0.1), 30), 0.1),
    "F1, 10 positives": Problem(pairs(classifier(0.1, 0.9, 1 / 90), 100, "f1", f1), 0.9),
    "difference of rare proportions": Problem(
        two_samples(events(0.05), events(0.02), (400, 50)), -0.03
    ),
    "paired accuracies": Problem(paired_classifiers, 0.02),
    "difference of revenues, 400 a side": Problem(
        two_samples(*[revenues(0.05, 1.5)] * 2, (400, 400)), 0
    ),
    "difference of lognormals, 30 a side": Problem(two_samples(lognormal, lognormal, (30, 30)), 0),
    "normal mean of 3": Problem(one_sample(normal, 3), 0),
    "normal mean of 6": Problem(one_sample(normal, 6), 0),
    "exponential mean of 20": Problem(one_sample(exponential, 20), 1),
    "lognormal mean of 20": Problem(one_sample(lognormal, 20), E),
    "normal variance of 20": Problem(one_sample(normal, 20, VARIANCE), 1),
    "exponential variance of 20": Problem(one_sample(exponential, 20, VARIANCE), 1),
    "20 strata of 2": Problem(stratified([2] * 20), 0),
    "8 unequal clusters": Problem(clustered_mean(8, (2, 30)), 0),
    "slope with leverage, 200 rows": Problem(pairs(with_leverage, 200, slope, slope), 1),
    "mean of an AR(0.5) of 120": Problem(
        one_sample(series(0.5), 120, design=pybca.Stationary()), 0
    ),
    "counts alone, normal mean of 6": Problem(counts_alone(normal, 6), 0),
    "exponential family, mean of 12": Problem(
        one_sample(exponential, 12, family=pybca.family("gamma", shape=1)), 1
    ),
    "normal family, mean of 6": Problem(one_sample(normal, 6, family="normal"), 0),
    "normal family, median of 100": Problem(one_sample(normal, 100, np.median, family="normal"), 0),
    "wild family, 5 clusters": Problem(clustered_slope(5, family="wild"), 1),
    "wild family, 2 treated clusters of 20": Problem(clustered_slope(20, 2, family="wild"), 1),
}
# These were chosen after the rule was fixed.
LATER = {
    "proportion, 2 failures expected of 250": Problem(one_sample(events(0.992), 250), 0.992),
    "precision, 15 alarms": Problem(
        pairs(classifier(0.1, 0.6, 1 / 60), 200, "precision", precision), 0.8
    ),
    "risk ratio, 4 and 8 events": Problem(
        two_samples(events(0.04), events(0.08), (100, 100), "ratio"), 2
    ),
    "AUC, 12 cases and 40 controls": Problem(
        diagnostic_test(40, 12, 1.5), special.ndtr(1.5 / 2**0.5)
    ),
    "mean of 15 Poisson counts": Problem(
        one_sample(lambda rng, n: 1.0 * rng.poisson(1.5, n), 15), 1.5
    ),
    "mean of 10 from Student's t(4)": Problem(
        one_sample(lambda rng, n: rng.standard_t(4, n), 10), 0
    ),
    "revenue of 300, 10% buy": Problem(one_sample(revenues(0.1), 300), 0.1 * E),
    "Welch's problem, 5 and 25": Problem(
        two_samples(lambda rng, n: rng.normal(0, 3, n), normal, (5, 25)), 0
    ),
    "ratio of exponential means, 12 a side": Problem(
        two_samples(exponential, exponential, (12, 12), "ratio"), 1
    ),
    "difference of medians, 15 a side": Problem(
        two_samples(lognormal, lognormal, (15, 15), func=np.median), 0
    ),
    "click rate of 40 users": Problem(pairs(clicks_and_views, 40, "ratio", ratio), 0.1),
    "lift in spend, 60 users a side": Problem(lift_by_user, 1),
    "correlation of 12": Problem(pairs(binormal(0.7), 12, "corr", correlation), 0.7),
    "sd of 15 from a logistic": Problem(
        one_sample(lambda rng, n: rng.logistic(size=n), 15, partial(np.std, ddof=1)), np.pi / 3**0.5
    ),
    "coefficient of variation of 25": Problem(
        one_sample(lambda rng, n: rng.gamma(4, size=n), 25, variation), 0.5
    ),
    "Gini coefficient of 30": Problem(one_sample(exponential, 30, gini), 0.5),
    "upper quartile of 25": Problem(
        one_sample(exponential, 25, partial(np.quantile, q=0.75)), np.log(4)
    ),
    "Poisson slope, overdispersed, 40 rows": Problem(poisson_regression, 0.5),
    "12 skewed clusters": Problem(clustered_mean(12, (5, 15), exponential), 1),
    "slope in 10 clusters": Problem(clustered_slope(10), 1),
    "residual family, 10 rows and 4 terms": Problem(small_regression, 1),
    "variance of an AR(0.5) of 200": Problem(
        one_sample(series(0.5), 200, VARIANCE, block_length="auto"), 4 / 3
    ),
    "mean of 6,000 revenues, in 100 groups": Problem(
        one_sample(revenues(0.005), 6000, m=100), 0.005 * E
    ),
    "slope in 25 firms by 12 years": Problem(crossed_slope, 1),
    "imputed mean, 40% missing": Problem(with_missing, 0),
}
EASY = {
    "normal mean of 100": Problem(one_sample(normal, 100), 0),
    "exponential mean of 300": Problem(one_sample(exponential, 300), 1),
    "proportion 0.4 of 300": Problem(one_sample(events(0.4), 300), 0.4),
    "median of 150": Problem(one_sample(normal, 150, np.median), 0),
    "correlation of 200": Problem(pairs(binormal(0.5), 200, "corr", correlation), 0.5),
    "difference of normals, 80 a side": Problem(two_samples(normal, normal, (80, 80)), 0),
    "80 clusters": Problem(clustered_mean(80, (3, 8)), 0),
    "normal family, mean of 100": Problem(one_sample(normal, 100, family="normal"), 0),
}
SETS = {"first": FIRST, "later": LATER, "easy": EASY}

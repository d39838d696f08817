"""How often each design's 95% interval covers the truth. docs/which-interval.md has the results.

    python benchmarks/design_study.py [PROBLEM ...]

It takes about 9 minutes on one core, and writes benchmarks/results/designs.csv. Finished
simulations are kept in build/designs, so a stopped run picks up where it was; delete that folder
to measure changed code.
"""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from resumable import in_chunks
from scipy.signal import lfilter

import pybca

ROOT = Path(__file__).parents[1]
B, CHUNK = 1000, 100
CLUSTERS, CLUSTER_SIZE = 12, 10


def outcome(result, truth, method=None):
    """Whether the interval covers, and whether the result came with a warning."""
    low, high = result.interval(method=method)
    return low <= truth <= high, bool(result.warnings)


def survey_mean(rng, seed):
    """15 strata of 2 clusters of 10 rows, whose weights and means differ by stratum."""
    strata, clusters = np.arange(300) // 20, np.arange(300) // 10
    weights, means = np.linspace(20, 80, 15)[strata], np.sin(np.arange(15))[strata]
    y = means + rng.normal(0, 0.5, 30)[clusters] + rng.exponential(size=300)
    truth = np.average(means, weights=weights) + 1
    survey = pybca.bootstrap(
        y, np.mean, B, design=pybca.Survey(weights, strata, clusters), rng=seed
    )
    mean = pybca.weighted(lambda y, W: (W * weights) @ y / (W @ weights))
    plain = pybca.bootstrap(y, mean, B, strata=strata, cluster=clusters, rng=seed)
    return {
        "Survey": outcome(survey, truth),
        "Survey, percentile": outcome(survey, truth, "percentile"),
        "strata and cluster": outcome(plain, truth),
    }


def survey_sample(rng, seed):
    """Return the weights, the clusters, normal values, and `bootstrap` under the design.

    There are 15 strata of 2 clusters of 20 rows, which share a fifth of the values' variance.
    """
    clusters = np.arange(30).repeat(20)
    weights = rng.uniform(20, 80, len(clusters))
    shared, own = rng.normal(size=30)[clusters], rng.normal(size=len(clusters))
    design = pybca.Survey(weights, clusters // 2, clusters)
    run = partial(pybca.bootstrap, B=B, design=design, rng=seed)
    return weights, clusters, (shared + 2 * own) / np.sqrt(5), run


def survey_group(count, step, rng, seed):
    """The group has `count` clusters, `step` apart. A step of 2 puts each in its own stratum."""
    _, clusters, y, run = survey_sample(rng, seed)
    group = run(y, np.mean, by=np.isin(clusters, step * np.arange(count)))[True]
    covers = abs(group.estimate) <= scipy.stats.t.ppf(0.975, 15) * group.se
    return {"Survey": outcome(group, 0), "the whole design's df": (covers, False)}


def survey_share(rng, seed):
    _, _, y, run = survey_sample(rng, seed)
    share = run(y > scipy.stats.norm.isf(0.05), np.mean)
    return {"Survey": outcome(share, 0.05), "standard": outcome(share, 0.05, "standard")}


def survey_skewed(rng, seed):
    _, _, y, run = survey_sample(rng, seed)
    return {"Survey": outcome(run(np.exp(1.5 * y), np.mean), np.exp(1.5**2 / 2))}


def survey_median(rng, seed):
    """The weights are the jackknife's: each column lacks one cluster, and doubles its partner."""
    weights, clusters, y, run = survey_sample(rng, seed)
    deleted, own = np.arange(30), clusters[:, None]
    table = weights[:, None] * (1 - 2 * (own == deleted) + (own // 2 == deleted // 2))
    design = pybca.Survey(weights, replicate_weights=table, scale=0.5)
    median = run(np.exp(y), np.median, design=design)
    halves = run(np.exp(y), np.median, design=design, by=np.arange(len(y)) % 2).contrasts()
    return {
        "jackknife weights": outcome(median, 1),
        "jackknife weights, standard": outcome(median, 1, "standard"),
        "jackknife weights, a difference of two": outcome(halves, 0),
        "drawn weights": outcome(run(np.exp(y), np.median), 1),
    }


def survey_slope(rng, seed):
    """Half of the variance of x is shared within a cluster, and the errors grow with |x|."""
    _, clusters, errors, run = survey_sample(rng, seed)
    x = (rng.normal(size=30)[clusters] + rng.normal(size=len(clusters))) / np.sqrt(2)
    linear = run((x, x + errors * (1 + abs(x))), pybca.selector("ols", coef="x0"))
    logistic = scipy.special.logit(scipy.stats.norm.cdf(errors))
    binary = run((x, x + logistic > 1), pybca.selector("glm", coef="x0"))
    return {"least squares": outcome(linear, 1), "logistic": outcome(binary, 1)}


def uniform_maximum(rng, seed):
    run = partial(pybca.bootstrap, rng.uniform(size=200), np.max, B, rng=seed)
    return {
        "Subsample(14, rate=1)": outcome(run(design=pybca.Subsample(14, rate=1)), 1),
        "the same without replacement": outcome(run(design=pybca.Subsample(14, 1, False)), 1),
        "rows": outcome(run(), 1),
    }


def clustered_line(rng):
    """Half of the variance of x, and of the errors, is shared within a cluster."""
    clusters = np.arange(CLUSTERS).repeat(CLUSTER_SIZE)
    x, errors = rng.normal(size=(2, CLUSTERS))[:, clusters] + rng.normal(size=(2, len(clusters)))
    return (x, x + errors), clusters


@pybca.vectorized
def slope(x, y):
    x = x - x.mean(axis=1, keepdims=True)
    return (x * y).sum(axis=1) / (x * x).sum(axis=1)


@pybca.vectorized
def clustered_se(x, y):
    x, y = (each - each.mean(axis=1, keepdims=True) for each in (x, y))
    scores = x * (y - slope.func(x, y)[:, None] * x)
    totals = scores.reshape(len(x), -1, CLUSTER_SIZE).sum(axis=2)
    return np.linalg.norm(totals, axis=1) / (x * x).sum(axis=1)


def clustered_slope(rng, seed):
    data, clusters = clustered_line(rng)
    ols, options = pybca.selector("ols", coef="x0"), {"cluster": clusters, "rng": seed}
    student = pybca.studentized(data, B, ols, se=clustered_se, family="wild", **options)
    return {
        "studentized wild, with se": outcome(student, 1),
        "wild": outcome(pybca.bootstrap(data, ols, B, family="wild", **options), 1),
        "cluster": outcome(pybca.bootstrap(data, ols, B, **options), 1),
    }


def clustered_slope_nested(rng, seed):
    """Each replicate refits the family, so there are fewer."""
    data, clusters = clustered_line(rng)
    ols = pybca.selector("ols", coef="x0")
    student = pybca.studentized(data, 200, ols, family="wild", cluster=clusters, rng=seed)
    return {"studentized wild, inner bootstrap": outcome(student, 1)}


@pybca.vectorized
def autocorrelation(x):
    x = x - x.mean(axis=1, keepdims=True)
    return (x[:, 1:] * x[:, :-1]).sum(axis=1) / (x * x).sum(axis=1)


def autoregression(phi, rng):
    return lfilter([1], [1, -phi], rng.normal(size=300))[100:]


def series_statistic(func, truth, phi, rng, seed):
    run = partial(pybca.bootstrap, autoregression(phi, rng), func, B, rng=seed)
    modelled = run(family="ar")
    return {
        "ar": outcome(modelled, truth),
        "ar, bca": outcome(modelled, truth, "bca"),
        "blocks of 6": outcome(run(block_length=6), truth),
        "blocks, auto": outcome(run(block_length="auto"), truth),
        "Stationary()": outcome(run(design=pybca.Stationary()), truth),
    }


def mild_series(rng, seed):
    """Blocks of 6 suit it, so a warning is a false alarm."""
    run = partial(pybca.bcajack, autoregression(0.3, rng), B, block_length=6, K=0, rng=seed)
    return {
        "median, blocks of 6": outcome(run(np.median), 0),
        "variance, blocks of 6": outcome(run(np.var), 1 / (1 - 0.3**2)),
    }


PROBLEMS = {
    "survey mean": (survey_mean, 1000),
    "survey group in 4 clusters": (partial(survey_group, 4, 1), 1000),
    "survey group in 8 clusters": (partial(survey_group, 8, 1), 1000),
    "survey group in 8 strata": (partial(survey_group, 8, 2), 1000),
    "survey share": (survey_share, 1000),
    "survey median": (survey_median, 1000),
    "survey skewed mean": (survey_skewed, 1000),
    "survey slope": (survey_slope, 1000),
    "uniform maximum": (uniform_maximum, 1000),
    "clustered slope": (clustered_slope, 1000),
    "autocorrelation 0.5": (partial(series_statistic, autocorrelation, 0.5, 0.5), 1000),
    "autocorrelation 0.8": (partial(series_statistic, autocorrelation, 0.8, 0.8), 1000),
    "mean of AR(1) 0": (partial(series_statistic, np.mean, 0, 0), 400),
    "mean of AR(1) 0.5": (partial(series_statistic, np.mean, 0, 0.5), 400),
    "mean of AR(1) 0.8": (partial(series_statistic, np.mean, 0, 0.8), 400),
    "AR(1) 0.3": (mild_series, 1000),
    "clustered slope, nested": (clustered_slope_nested, 200),
}


def simulated(name, number):
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        return PROBLEMS[name][0](rng, number)


def measured(name):
    def simulate(numbers):
        return [list(simulated(name, number).values()) for number in numbers]

    count = PROBLEMS[name][1]
    covers, warns = in_chunks(simulate, count, CHUNK, ROOT / "build" / "designs" / name).mean(0).T
    error = np.sqrt(covers * (1 - covers) / count)
    columns = {"simulations": count, "coverage": covers, "mc_error": error, "warned": warns}
    return pd.DataFrame({"problem": name, "interval": list(simulated(name, 0)), **columns})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help="by default all, and the table is then saved")
    chosen = parser.parse_args().problems
    table = pd.concat(map(measured, chosen or PROBLEMS)).round(3)
    print(table.to_string(index=False))
    if not chosen:
        table.to_csv(ROOT / "benchmarks" / "results" / "designs.csv", index=False)


if __name__ == "__main__":
    main()

"""How close screened's 95% limits come to those from endless replicates, against plain BCa's.

    python benchmarks/screened_study.py

It writes benchmarks/results/screened.csv, which docs/long-runs.md discusses. Finished runs are kept
in build/screened; delete that folder to measure changed code.
"""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bagging_problems import PROBLEMS as SELECTIONS
from coverage_problems import (
    PROBLEMS,
    Problem,
    clustered_rows,
    slope,
    stratum_labels,
    with_products,
)
from resumable import in_chunks

import pybca

ROOT = Path(__file__).parents[1]
SEED, B, RUNS, CHUNK = 17, 500, 100, 50
PLAIN_PER_RUN = 3  # plain runs cost less here, as func is quick
REFERENCE_PER_RUN = 3000  # replicates, for the limits that stand for the truth


def gini(xs):
    n = xs.shape[1]
    return np.sort(xs, axis=1) @ (2 * np.arange(n) + 1 - n) / (n * xs.sum(axis=1))


def scores_and_classes(rng, n):
    return np.column_stack([rng.normal(stratum_labels(n, 2)), stratum_labels(n, 2)])


def auc(x, W):
    controls, cases = W * (1 - x[:, 1]), W * x[:, 1]
    wins = ((controls @ ((np.sign(x[:, 0] - x[:, :1]) + 1) / 2)) * cases).sum(axis=1)
    return wins / controls.sum(axis=1) / cases.sum(axis=1)


def clustered_line(rng, n):
    u = clustered_rows(rng, n)
    return with_products(u, 2 * u + clustered_rows(rng, n))


# The study needs no true values.
EVERY = PROBLEMS | {
    "Gini coefficient": Problem(
        lambda rng, n: rng.exponential(size=n), None, pybca.vectorized(gini)
    ),
    "AUC": Problem(scores_and_classes, None, pybca.weighted(auc), strata=2),
    "clustered slope": Problem(clustered_line, None, of_means=slope, clustered=True),
}


def from_coverage_study(name, n):
    problem = EVERY[name]
    return lambda rng: (problem.draw(rng, n), problem.statistic, problem.design(n))


def prediction(name, selector, **options):
    def case(rng):
        problem = SELECTIONS[name]
        X, at = problem.predictors(rng, problem.n), problem.predictors(rng, 1)
        return (X, problem.respond(X, rng)), pybca.selector(selector, at=at, **options), {}

    return case


def parametric(family, draw, func):
    return lambda rng: (draw(rng), pybca.vectorized(func), {"family": family})


def no_linear_part(rng):
    """A function of the mean that swings so quickly as to be noise."""
    x = rng.normal(size=30)
    func = pybca.vectorized(lambda xs: np.arctanh(np.sin(1e6 * (xs.mean(axis=1) - x.mean()))))
    return x, func, {}


CASES = {
    "ratio of means": from_coverage_study("ratio of means", 50),
    "exponential variance": from_coverage_study("exponential variance", 50),
    "correlation": from_coverage_study("correlation", 30),
    "Gini coefficient": from_coverage_study("Gini coefficient", 40),
    "AUC, in strata": from_coverage_study("AUC", 50),
    "slope, in clusters": from_coverage_study("clustered slope", 100),
    "slope, unequal variances": from_coverage_study("slope, unequal variances", 40),
    "coefficient of variation, normal family": parametric(
        "normal", lambda rng: rng.normal(3, size=30), lambda xs: xs.std(axis=1) / xs.mean(axis=1)
    ),
    "rate, gamma family": parametric(
        "gamma", lambda rng: rng.gamma(2, size=20), lambda xs: 1 / xs.mean(axis=1)
    ),
    "median": from_coverage_study("exponential median", 50),
    "prediction after forward selection": prediction("forward by BIC", "forward", criterion="bic"),
    "no linear part": no_linear_part,
}


def plain_limits(case, count, rng):
    x, func, design = case
    if "family" in design:
        drawn = pybca.replicate(x, count, func, rng=rng, verbose=False, **design)
        return pybca.bcapar(drawn, K=0, trun=0).interval()
    return pybca.bcajack(x, count, func, K=0, rng=rng, verbose=False, **design).interval()


def reference(case, key, runs, _):
    return np.array(
        [plain_limits(case, REFERENCE_PER_RUN * runs, np.random.default_rng([*key, 1]))]
    )


def simulate(case, key, numbers):
    """A row each: screened's limits and their errors, R², its refits, and some plain limits."""
    (x, func, design), rows = case, []
    for number in numbers:
        rng = np.random.default_rng([*key, 2, 1 + number])
        result = pybca.screened(x, B, func, alpha=0.025, rng=rng, verbose=False, **design)
        own = result.lims.loc[[0.025, 0.975]].to_numpy().T.ravel()
        plain = [plain_limits(case, B, rng) for _ in range(PLAIN_PER_RUN)]
        rows.append([*own, result.r_squared, result.refits, *np.ravel(plain)])
    return np.array(rows)


def summary(rows, truth, has_jackknife):
    """`gain` is the plain mean squared error over screened's. Plain BCa would need that many times
    B replicates, and `gain_in_calls` compares those with screened's, each with its other refits."""
    misses, errors, refits = np.abs(rows[:, :2] - truth), rows[:, 2:4], rows[0, 5]
    ours = np.square(misses).mean(axis=1)
    plain = np.square(rows[:, 6:].reshape(-1, 2) - truth).mean(axis=1)
    gain, finite = plain.mean() / ours.mean(), np.isfinite(errors)
    cv = np.hypot(*(each.std() / each.mean() / np.sqrt(len(each)) for each in (ours, plain)))
    return {
        "runs": len(rows),
        "r_squared": rows[:, 4].mean(),
        "gain": gain,
        "gain_se": gain * cv,
        "refits": refits,
        "gain_in_calls": (gain * B + has_jackknife * (refits - B)) / refits,
        "within_two_errors": (misses <= 2 * errors + 1e-12).mean(),
        "infinite_errors": 1 - finite.mean(),
        "error_over_rmse": np.sqrt(
            np.square(errors[finite]).sum() / np.square(misses[finite]).sum()
        ),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=RUNS, help="for each problem")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "screened")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/screened.csv")
    options, table = parser.parse_args(arguments), {}
    for name, make in CASES.items():
        key, stem = [SEED, zlib.crc32(name.encode())], options.work / name
        case, runs = make(np.random.default_rng(key)), options.runs
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pybca.BootstrapWarning)
            (truth,) = in_chunks(partial(reference, case, key, runs), 1, 1, stem / f"truth{runs}")
            rows = in_chunks(partial(simulate, case, key), runs, CHUNK, stem / "runs")
        table[name] = summary(rows, truth, "family" not in case[2])
        print(name, *(f"{key} {value:.3g}" for key, value in table[name].items()), flush=True)
    pd.DataFrame(table).T.to_csv(options.out, index_label="problem", float_format="%.4g")


if __name__ == "__main__":
    main()

"""bagsd's default interval beside Efron's, with random predictors and in some of Duan's cells.

    python benchmarks/bagging_study.py

It writes benchmarks/results/bagging.csv, which docs/which-standard-error.md discusses. Finished
data sets are kept in build/bagging; delete that folder to measure changed code.
"""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import duan_study
import numpy as np
import pandas as pd
from bagging_problems import PROBLEMS
from resumable import in_chunks

import pybca

ROOT = Path(__file__).parents[1]
SEED, CHUNK = 2026, 20  # The default interval was chosen on the seed 17.
METHODS = ("standard", "bagged_t")
# Each pairing of ρ and R² once, with both selectors and sparse and dense coefficients.
DUAN_CELLS = [
    ("fast_fsr", (1, 0.2, 0.3)),
    ("fast_fsr", (5, 0.6, 0.7)),
    ("fast_fsr", (7, 0.6, 0.3)),
    ("adaptive_lasso", (3, 0.2, 0.7)),
]
DUAN_DATA_SETS = 200


def figures(replicates):
    """For each method and point: the bagged value, the sd that it rests on, and its 95% limits."""
    result = pybca.bagsd(replicates)
    sds = [result.sd, pybca.bagsd(replicates, sd_method="delta_jab").sd]
    pairs = zip(METHODS, sds, strict=True)
    rows = [(result.smoothed, sd, *result.interval(method=method)) for method, sd in pairs]
    return np.reshape(rows, (len(METHODS), 4, -1))


def with_random_predictors(name, number):
    problem, key = PROBLEMS[name], [SEED, zlib.crc32(name.encode())]
    points = problem.predictors(np.random.default_rng(key), problem.point_count)
    rng = np.random.default_rng([*key, 1 + number])
    X = problem.predictors(rng, problem.n)
    return problem.replicates(X, problem.respond(X, rng), points, problem.B, rng)


def in_duans_cell(name, cell, number):
    """At every tenth row, since one would need many more data sets."""
    X, means = duan_study.design(cell)
    rng = np.random.default_rng([SEED, duan_study.CELLS.index(cell), number])
    data, selector = (X, rng.normal(means, duan_study.SIGMA)), pybca.selector(name, at=X[::10])
    return pybca.replicate(data, 2 * duan_study.B, selector, rng=rng, verbose=False)


def simulate(draw, numbers):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        return np.array([figures(draw(number)) for number in numbers])


def measures(simulated):
    """Averaged over the points. Coverage is of the bagged prediction's own mean, which NaN limits
    miss, and the length is relative to the first method's."""
    bagged, sd, low, high = simulated.transpose(2, 0, 1, 3)
    count = len(bagged)
    ratios = sd / bagged.std(axis=0, ddof=1)
    # The mean holds the data set's own value, which shrinks its error by this much.
    truth = bagged - (bagged - bagged.mean(axis=0)) * np.sqrt(count / (count - 1))
    covered, lengths = (low <= truth) & (truth <= high), np.nanmean(high - low, axis=(0, 2))
    terms = np.stack([ratios, (ratios - 1) ** 2, covered], axis=-1).mean(axis=(0, 2))
    return np.column_stack([terms ** [1, 0.5, 1], lengths / lengths[0]])


def summary(simulated):
    """A row per method, with Monte Carlo errors from resampling the data sets."""
    rows = np.random.default_rng(SEED).integers(len(simulated), size=(200, len(simulated)))
    errors = np.std([measures(simulated[each]) for each in rows], axis=0, ddof=1)
    names = ["ratio", "rmse", "coverage", "length"]
    columns = [*names, *(f"{name}_se" for name in names)]
    table = pd.DataFrame(np.hstack([measures(simulated), errors]), METHODS, columns)
    return table.assign(data_sets=len(simulated))


def cells():
    for name, problem in PROBLEMS.items():
        yield "random", name, partial(with_random_predictors, name), problem.data_sets
    for name, cell in DUAN_CELLS:
        label = "{}, pattern {}, ρ = {}, R² = {}".format(name, *cell)
        yield "fixed", label, partial(in_duans_cell, name, cell), DUAN_DATA_SETS


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, help="for each problem")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "bagging")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/bagging.csv")
    options, tables = parser.parse_args(arguments), {}
    for predictors, name, draw, count in cells():
        run, count = partial(simulate, draw), options.data_sets or count
        tables[predictors, name] = summary(in_chunks(run, count, CHUNK, options.work / name))
        print(name, tables[predictors, name].round(3).to_string(), sep="\n", flush=True)
    table = pd.concat(tables, names=["predictors", "problem", "method"])
    table.to_csv(options.out, float_format="%.5g")
    print(table.groupby(["predictors", "method"]).mean().round(3).to_string())


if __name__ == "__main__":
    main()

"""How often each 95% interval misses the truth. docs/which-interval.md discusses the results.

    python benchmarks/coverage_study.py

It takes about 15 minutes on one core, and writes benchmarks/results/coverage.csv. Finished
simulations are kept in build/coverage, so a stopped run picks up where it was; delete that folder
to measure changed code.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from coverage_problems import PROBLEMS
from scipy import stats

import pybca

ROOT = Path(__file__).parents[1]
SIZES = (20, 50, 200)
B, INNER = 1000, 200
B_WITHOUT_PRODUCTS = 500  # for a double bootstrap that is not one matrix product
SIMULATIONS, CHUNK = 1000, 250
HEADLINE = ("exponential mean", "lognormal mean", "normal variance")  # 4 times as many at n = 20
FROM_BCAJACK = ("bca", "bc", "percentile", "basic", "standard")
METHODS = ("studentized", "calibrated", *FROM_BCAJACK, "bcajack2", "bayesboot", "scipy_bca")


def scipy_bca(problem, x, seed):
    sample, func = problem.for_scipy(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns, and gives NaN, for constant data
        fit = stats.bootstrap((sample,), func, n_resamples=B, vectorized=True, random_state=seed)
    return fit.confidence_interval


def intervals(problem, x, seed):
    """Each method's limits on one data set, in the order of METHODS."""
    func, options = problem.statistic, {"rng": seed, "verbose": False, **problem.design(len(x))}
    bca = pybca.bcajack(x, B, func, K=0, **options)
    outer = B if problem.has_closed_se else B_WITHOUT_PRODUCTS
    double = pybca.calibrated(x, outer, func, inner=INNER, **options)
    # Without a closed form, this is what studentized gives for the same seed, B and inner.
    pivoted = pybca.studentized(x, B, func, **options) if problem.has_closed_se else double
    return [
        pivoted.interval(method="studentized"),
        double.interval(),
        *(bca.interval(method=method) for method in FROM_BCAJACK),
        pybca.bcajack2(bca.replicates, K=0).interval(),
        pybca.bayesboot(x, B, func, **options).interval(),
        scipy_bca(problem, x, seed),
    ]


def simulate(name, n, numbers):
    """Limits of shape (simulations, methods, 2). Each simulation has a seed of its own."""
    limits = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        for number in numbers:
            rng = np.random.default_rng([zlib.crc32(name.encode()), n, number])
            x = PROBLEMS[name].draw(rng, n)
            limits.append(intervals(PROBLEMS[name], x, int(rng.integers(2**32))))
    return np.array(limits)


def cell(name, n, count, folder):
    """The limits of `count` simulations, of which those already in `folder` are not run again."""
    chunks = []
    for start in range(0, count, CHUNK):
        stop = min(start + CHUNK, count)
        path = folder / f"{name}-{n}-{start}-{stop}.npy"
        if not path.exists():
            np.save(folder / "partial.npy", simulate(name, n, range(start, stop)))
            (folder / "partial.npy").replace(path)
        chunks.append(np.load(path))
    return np.concatenate(chunks)


def summary(limits, truth):
    """A row per method. An interval with a NaN limit is `undefined`, and doesn't cover."""
    low, high = limits[..., 0], limits[..., 1]
    slack = 1e-12  # a limit of a proportion can equal the truth, to rounding
    undefined = np.isnan(low) | np.isnan(high)
    shares = {
        "coverage": ((low <= truth + slack) & (high >= truth - slack)).mean(axis=0),
        "miss_low": ((low > truth + slack) & ~undefined).mean(axis=0),
        "miss_high": ((high < truth - slack) & ~undefined).mean(axis=0),
    }
    errors = {f"{key}_se": np.sqrt(p * (1 - p) / len(limits)) for key, p in shares.items()}
    return pd.DataFrame(
        {
            "method": METHODS,
            "simulations": len(limits),
            **shares,
            **errors,
            "median_length": np.nanmedian(high - low, axis=0),
            "infinite": np.isinf(limits).any(axis=2).mean(axis=0),
            "undefined": undefined.mean(axis=0),
        }
    )


def study(simulations, folder):
    folder.mkdir(parents=True, exist_ok=True)
    tables = {}
    for n in SIZES:
        for name, problem in PROBLEMS.items():
            count = simulations * (4 if n == SIZES[0] and name in HEADLINE else 1)
            tables[name, n] = summary(cell(name, n, count, folder), problem.truth)
            print(f"{name}, n = {n}: {count} simulations", flush=True)
    return pd.concat(tables, names=["problem", "n"]).droplevel(-1).reset_index()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=SIMULATIONS, help="for each cell")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "coverage")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/coverage.csv")
    options = parser.parse_args(arguments)
    table = study(options.simulations, options.work)
    table.to_csv(options.out, index=False, float_format="%.5g")
    coverage = table.pivot_table("coverage", ["n", "problem"], "method", sort=False)
    print(coverage.round(3).to_string())


if __name__ == "__main__":
    main()

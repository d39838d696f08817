"""How often each 95% interval misses the truth. docs/which-interval.md discusses the results.

    python benchmarks/coverage_study.py

It takes about 37 minutes on one core, and writes benchmarks/results/coverage.csv. Finished
simulations are kept in build/coverage, so a stopped run picks up where it was; delete that folder
to measure changed code.
"""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from coverage_problems import PROBLEMS
from resumable import in_chunks
from scipy import stats

import pybca

ROOT = Path(__file__).parents[1]
SIZES = (20, 50, 200)
B, INNER = 1000, 200
B_WITHOUT_PRODUCTS = 500  # for a double bootstrap that is not one matrix product
SIMULATIONS, CHUNK = 1000, 250
HEADLINE = ("exponential mean", "lognormal mean", "normal variance")  # 4 times as many at n = 20
SLACK = 1e-12  # a limit of a proportion can equal the truth, to rounding
FROM_BCAJACK = ("bca", "bc", "percentile", "basic", "standard")
METHODS = (
    *("studentized", "calibrated", *FROM_BCAJACK),
    *("bcajack2", "bagsd", "bayesboot", "scipy_bca"),
)
PARAMETRIC = ("bcapar", "abcpar", "bagsd_abc")  # for the problems that name their true family


def methods_for(problem):
    return METHODS + (PARAMETRIC if problem.parametric else ())


def parametric_intervals(model, x, seed):
    y = model.transform(x)
    drawn = pybca.replicate(y, B, model.statistic, family=model.family, rng=seed, verbose=False)
    return [
        pybca.bcapar(drawn, K=0).interval(),
        pybca.abcpar(model.of_sufficient(y), drawn).interval(),
        pybca.bagsd(drawn).interval(method="abc"),
    ]


def scipy_bca(problem, x, seed):
    sample, func = problem.for_scipy(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns, and gives NaN, for constant data
        fit = stats.bootstrap((sample,), func, n_resamples=B, vectorized=True, random_state=seed)
    return fit.confidence_interval


def intervals(problem, x, seed):
    """Each method's limits on one data set, in the order of `methods_for`."""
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
        pybca.bagsd(bca.replicates).interval(method="standard"),
        pybca.bayesboot(x, B, func, **options).interval(),
        scipy_bca(problem, x, seed),
        *(parametric_intervals(problem.parametric, x, seed) if problem.parametric else []),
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
    return in_chunks(partial(simulate, name, n), count, CHUNK, folder / f"{name}-{n}")


def covers(limits, truth):
    return (limits[..., 0] <= truth + SLACK) & (limits[..., 1] >= truth - SLACK)


def summary(limits, truth, methods):
    """A row per method. An interval with a NaN limit is `undefined`, and doesn't cover."""
    low, high = limits[..., 0], limits[..., 1]
    undefined = np.isnan(low) | np.isnan(high)
    shares = {
        "coverage": covers(limits, truth).mean(axis=0),
        "miss_low": ((low > truth + SLACK) & ~undefined).mean(axis=0),
        "miss_high": ((high < truth - SLACK) & ~undefined).mean(axis=0),
    }
    errors = {f"{key}_se": np.sqrt(p * (1 - p) / len(limits)) for key, p in shares.items()}
    return pd.DataFrame(
        {
            "method": methods,
            "simulations": len(limits),
            **shares,
            **errors,
            "median_length": np.nanmedian(high - low, axis=0),
            "infinite": np.isinf(limits).any(axis=2).mean(axis=0),
            "undefined": undefined.mean(axis=0),
        }
    )


def count_for(name, n, simulations):
    return simulations * (4 if n == SIZES[0] and name in HEADLINE else 1)


def headline_errors(simulations, folder):
    """Mean |coverage − 0.95| of studentized and BCa, with errors that allow for their pairing."""
    n, pair = SIZES[0], [METHODS.index("studentized"), METHODS.index("bca")]
    hits = [
        covers(
            cell(name, n, count_for(name, n, simulations), folder)[:, pair], PROBLEMS[name].truth
        )
        for name in HEADLINE
    ]

    def errors(*hits):
        ours, bca = np.mean([np.abs(each.mean(axis=0) - 0.95) for each in hits], axis=0)
        return {"studentized": ours, "bca": bca, "ratio": ours / bca}

    drawn = pybca.replicate(pybca.independent(*hits), 1000, errors, rng=0, verbose=False)
    return pd.DataFrame(
        {"value": np.asarray(drawn.t0), "se": np.std(drawn.tt, axis=0, ddof=1)}, drawn.names
    )


def study(simulations, folder):
    tables = {}
    for n in SIZES:
        for name, problem in PROBLEMS.items():
            count = count_for(name, n, simulations)
            limits = cell(name, n, count, folder)
            tables[name, n] = summary(limits, problem.truth, methods_for(problem))
            print(f"{name}, n = {n}: {count} simulations", flush=True)
    return pd.concat(tables, names=["problem", "n"]).droplevel(-1).reset_index()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=SIMULATIONS, help="for each cell")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "coverage")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/coverage.csv")
    options = parser.parse_args(arguments)
    table = study(options.simulations, options.work)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.out, index=False, float_format="%.5g")
    coverage = table.pivot_table("coverage", ["n", "problem"], "method", sort=False)
    print(coverage.round(3).to_string())
    print(f"\nAverage coverage error at n = {SIZES[0]}: {', '.join(HEADLINE)}")
    print(headline_errors(options.simulations, options.work).round(4))


if __name__ == "__main__":
    main()

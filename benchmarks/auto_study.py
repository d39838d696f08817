"""The coverage of bootstrap's default interval, beside that of BCa and of SciPy's BCa.

    python benchmarks/auto_study.py

It writes benchmarks/results/auto.csv, which docs/which-interval.md discusses. Finished simulations
are kept in build/auto; delete that folder to measure changed code.
"""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.stats
from auto_problems import SETS
from resumable import in_chunks

import pybca

ROOT = Path(__file__).parents[1]
B, SEED, CHUNK = 1000, 24, 100
METHODS = ("auto", "bca", "scipy")


def limits_of(call, rng):
    """Return the three 95% intervals. SciPy's is NaN where it has no such design."""
    count = {} if call.func is None else {"B": B}
    result = pybca.bootstrap(call.x, call.func, rng=rng, **count | call.options)
    if call.contrast is not None:
        result = result.contrasts(result.names[0], call.contrast)
    theirs = (np.nan, np.nan)
    if call.scipy is not None:
        samples, statistic, paired = call.scipy
        options = {"paired": paired, "vectorized": True, "n_resamples": B, "random_state": rng}
        theirs = scipy.stats.bootstrap(samples, statistic, **options).confidence_interval
    try:
        return result.interval(), result.interval(method="bca"), theirs
    except pybca.InputError:  # Without a jackknife there is no BCa interval.
        return result.interval(), (np.nan, np.nan), theirs


def simulate(name, problem, numbers):
    generators = (np.random.default_rng([SEED, zlib.crc32(name.encode()), n]) for n in numbers)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([limits_of(problem.draw(rng), rng) for rng in generators])


def summary(limits, problem):
    """Return each method's coverage in percent, where NaN is a miss, and two more figures."""
    low, high = np.moveaxis(limits, -1, 0)
    coverage = 100 * np.mean((low <= problem.truth) & (problem.truth <= high), axis=0)
    coverage[np.isnan(low).all(axis=0)] = np.nan  # The method doesn't take this design.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        lengths = np.nanmedian(high[:, :2] - low[:, :2], axis=0)
    return {
        **dict(zip(METHODS, coverage, strict=True)),
        "length": lengths[0] / (lengths[1] or np.nan),  # the default's median length over BCa's
        "undefined": 100 * np.isnan(limits[:, 0]).any(axis=1).mean(),
    }


def mean_errors(table):
    """Return each set's mean distance of the coverage from 95%, in points."""
    errors = (table.set_index("set")[list(METHODS)] - 95).abs()
    return pd.concat([errors.groupby("set", sort=False).mean(), errors.mean().to_frame("all").T])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, default=1000, help="for each problem")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "auto")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/auto.csv")
    options, rows = parser.parse_args(arguments), []
    for kind, problems in SETS.items():
        for name, problem in problems.items():
            stem = options.work / str(zlib.crc32(name.encode()))
            limits = in_chunks(partial(simulate, name, problem), options.simulations, CHUNK, stem)
            rows.append({"set": kind, "problem": name, **summary(limits, problem)})
            print(
                *(f"{e:.3g}" if isinstance(e, float) else e for e in rows[-1].values()), flush=True
            )
    table = pd.DataFrame(rows)
    table.to_csv(options.out, index=False, float_format="%.4g")
    print(mean_errors(table).round(2))


if __name__ == "__main__":
    main()

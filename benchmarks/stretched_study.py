"""The coverage study's second part: the stretched interval against BCa, on more problems.

    python benchmarks/stretched_study.py

It writes benchmarks/results/stretched.csv, which docs/which-interval.md discusses. Finished
simulations are kept in build/stretched; delete that folder to measure changed code.
"""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from coverage_problems import PROBLEMS
from coverage_study import CHUNK, ROOT, B, summary
from further_problems import FURTHER, UNTRIED
from resumable import in_chunks

import pybca

SEED = 17  # so that no sample is one on which the method was tuned
SIMULATIONS = {20: 1000, 50: 1000, 200: 500}
METHODS = ("stretched", "bca")
SETS = {"original": PROBLEMS, "further": FURTHER, "untried": UNTRIED}
EVERY = PROBLEMS | FURTHER | UNTRIED


def simulate(name, n, numbers):
    problem, limits = EVERY[name], []
    options = {"K": 0, "verbose": False, **problem.design(n)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        for number in numbers:
            rng = np.random.default_rng([SEED, zlib.crc32(name.encode()), n, number])
            result = pybca.bcajack(problem.draw(rng, n), B, problem.statistic, rng=rng, **options)
            limits.append([result.interval(method=method) for method in METHODS])
    return np.array(limits)


def mean_errors(table):
    """The mean distance of coverage from 95%, in points."""
    errors = table.assign(error=100 * (table["coverage"] - 0.95).abs())
    return errors.pivot_table("error", ["set", "method"], "n", sort=False)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--simulations", type=int, help="for each cell")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "stretched")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/stretched.csv")
    options, tables = parser.parse_args(arguments), {}
    for n, count in SIMULATIONS.items():
        for kind, problems in SETS.items():
            for name, problem in problems.items():
                run, stem = partial(simulate, name, n), options.work / f"{name}-{n}"
                limits = in_chunks(run, options.simulations or count, CHUNK, stem)
                tables[kind, name, n] = summary(limits, problem.truth, METHODS)
                print(name, n, *tables[kind, name, n]["coverage"], flush=True)
    table = pd.concat(tables, names=["set", "problem", "n"]).droplevel(-1).reset_index()
    table.to_csv(options.out, index=False, float_format="%.5g")
    print(mean_errors(table).round(2))


if __name__ == "__main__":
    main()

"""How often each warning fires on the coverage study's ordinary problems.

Usage: python benchmarks/false_alarms.py [DATA_SETS_PER_CELL]
"""

import sys
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
from coverage_problems import PROBLEMS

import pybca

SIZES = (20, 50, 200)
B = 2000


def codes_on(problem, x, seed, **options):
    """The codes of the warnings from an analysis, its interval, and a test of the true value."""
    func = problem.statistic
    if problem.func is not None and not options:
        # As a user's own function, which gets the checks that built-in ones are spared.
        func = pybca.vectorized(lambda xs: problem.func(xs, axis=1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pybca.BootstrapWarning)
        result = pybca.bcajack(x, B, func, K=0, rng=seed, **problem.design(len(x)), **options)
        result.interval()
        result.pvalue(problem.truth)
    return {each.message.code for each in caught if each.category is pybca.BootstrapWarning}


def rates(count):
    """A row for each problem and size, and a column for each code that was seen."""
    cells = [(name, {}) for name in PROBLEMS]
    cells += [("normal variance", {"family": "normal"}), ("exponential mean", {"family": "gamma"})]
    rows = {}
    for name, options in cells:
        for n in SIZES:
            seen = Counter()
            for number in range(count):
                rng = np.random.default_rng([zlib.crc32(name.encode()), n, number])
                x = PROBLEMS[name].draw(rng, n)
                seen.update(codes_on(PROBLEMS[name], x, number, **options))
            rows[" ".join([name, *options.values()]), n] = {k: v / count for k, v in seen.items()}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows)).fillna(0)


if __name__ == "__main__":
    table = rates(int(sys.argv[1]) if sys.argv[1:] else 500)
    summary = pd.DataFrame({"overall": table.mean(), "worst": table.max(), "in": table.idxmax()})
    print(table.round(3).to_string(), summary.round(4).to_string(), sep="\n\n")

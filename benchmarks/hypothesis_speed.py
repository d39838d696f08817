"""The tests against SciPy's and wildboottest's, by CPU time on one thread, and their memory."""

import tracemalloc

from timing import best_times, duration, machine, print_table  # isort: skip

import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.api as sm
from wildboottest.wildboottest import wildboottest

import pybca

RNG = np.random.default_rng(0)


def two_means(sizes):
    a, b = (RNG.lognormal(size=size) for size in sizes)

    def difference(a, b, axis):
        return b.mean(axis) - a.mean(axis)

    return (
        lambda B=9999: pybca.permutation_test(pybca.independent(a, b), np.mean, B, rng=1).pvalue(),
        lambda: scipy.stats.permutation_test((a, b), difference, vectorized=True, batch=100).pvalue,
    )


def wild(width):
    cluster = RNG.integers(0, 50, 100_000)
    X = sm.add_constant(pd.DataFrame(RNG.normal(size=(100_000, width - 1))).add_prefix("x"))
    y = pd.Series(RNG.normal(size=50)[cluster] + RNG.normal(size=100_000))
    fit = sm.OLS(y, X).fit()

    def ours(B=9999):
        result = pybca.bootstrap_test(fit, "x0", B=B, cluster=cluster, rng=1)
        return result.pvalue(), result.interval()

    return ours, lambda: wildboottest(fit.model, 9999, cluster, "x0", parallel=False, show=False)


def peak(job, B):
    tracemalloc.start()
    job(B)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{most / 2**20:.0f} MB"


def row(name, ours, theirs):
    own, peer = best_times(ours, theirs)
    return (
        name,
        duration(own),
        duration(peer),
        f"{peer / own:.1f}",
        peak(ours, 999),
        peak(ours, 99_999),
    )


if __name__ == "__main__":
    print(machine())
    races = {
        "two means of 5,000 each, against SciPy's plain test": two_means((5000, 5000)),
        "of 2,500 each": two_means((2500, 2500)),
        "of 1,000 and 9,000": two_means((1000, 9000)),
        "wild, 100,000 rows, 50 clusters, 3 columns, against wildboottest": wild(3),
        "with 10 columns": wild(10),
        "with 30 columns": wild(30),
    }
    header = ["B = 9,999", "pybca", "peer", "ratio", "memory, B = 999", "B = 99,999"]
    print_table(header, (row(name, *jobs) for name, jobs in races.items()))

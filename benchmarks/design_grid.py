"""Every kind of statistic under every design. Usage: design_grid.py [ROWS [WORD IN A NAME ...]].

Each cell is the CPU time of `bootstrap` with its defaults and its interval, in nanoseconds for each
row of each replicate, so that a cell which is far slower than its neighbours stands out. Run it
with ten times the rows to see that no cell grows much.
"""

import timing  # isort: skip

import sys
import warnings
from functools import partial

import numpy as np

import pybca
from pybca import stats

B = 2000


def statistics(n):
    rng = np.random.default_rng(0)
    x, other = rng.lognormal(size=(2, n))
    y, kind = rng.random(n) < x / (1 + x), rng.integers(0, 5, n)
    guess = np.where(rng.random(n) < 0.7, kind, rng.integers(0, 5, n))
    return {
        "mean": (x, "mean"),
        "mean, 98% zeros": (x * (rng.random(n) < 0.02), "mean"),
        "`np.nanmean`": (np.where(rng.random(n) < 0.1, np.nan, x), np.nanmean),
        "std": (x, "std"),
        "ratio": ((x, other), "ratio"),
        "corr": ((x, other), "corr"),
        "rmse": ((x, other), "rmse"),
        "r2": ((x, other), "r2"),
        "F1": ((y, x > 1), "f1"),
        "macro F1": ((kind, guess), partial(stats.f1, average="macro")),
        "0.9 quantile": (x, stats.quantile(0.9)),
        "`np.nanmedian`": (np.where(rng.random(n) < 0.1, np.nan, x), np.nanmedian),
        "trim_mean": (x, stats.trim_mean(0.1)),
        "auc": ((y, x), "auc"),
        "average_precision": ((y, x), "average_precision"),
        "rmst": ((other, y), stats.rmst(2)),
        "spearman": ((x, other), "spearman"),
        "concordance": ((other, y, x), "concordance"),
    }


def designs(n):
    rng = np.random.default_rng(1)
    weights, clusters = rng.uniform(1, 5, n), rng.integers(0, 200, n)
    return {
        "rows": {},
        "10 strata": {"strata": rng.integers(0, 10, n)},
        "clusters of 10": {"cluster": rng.integers(0, n // 10, n)},
        "200 clusters": {"cluster": clusters},
        "2 groups": {"by": clusters % 2},
        "50 groups": {"by": clusters % 50},
        "200 clusters in 2 groups": {"cluster": clusters, "by": clusters % 2},
        "200 clusters across 2 groups": {"cluster": clusters, "by": np.arange(n) % 2},
        "frequencies of 1 or 2": {"freq_weights": rng.integers(1, 3, n)},
        "blocks of 20": {"block_length": 20},
        "`Stationary(20)`": {"design": pybca.Stationary(20)},
        "survey of rows": {"design": pybca.Survey(weights)},
        "survey of 200 clusters": {"design": pybca.Survey(weights, clusters % 10, clusters)},
    }


def row(name, x, func, n):
    def job(design):
        return lambda: pybca.bootstrap(x, func, B, rng=0, verbose=False, **design).interval()

    times = timing.best_times(*map(job, designs(n).values()), most=2)
    return [name, *(f"{seconds / B / n * 1e9:.1f}" for seconds in times)]


def main(n="20000", *words):
    warnings.simplefilter("ignore")  # the warnings are computed, but are not what is measured
    print(timing.machine())
    n = int(n)
    chosen = (
        row(name, *case, n)
        for name, case in statistics(n).items()
        if not words or any(word in name for word in words)
    )
    timing.print_table([f"ns a row, of {n:,}", *designs(n)], chosen)


if __name__ == "__main__":
    main(*sys.argv[1:])

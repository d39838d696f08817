"""How often bootstrap refuses a right call, gives it NaN, or warns about it.

Usage: python benchmarks/false_alarms.py [DATA_SETS_PER_PROBLEM]

It takes the problems of auto_study.py, and functions that come near to what the checks look for.
"""

import sys
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
from auto_problems import SETS, Call, Problem
from scipy import signal, stats

import pybca

B = 1000


def on_a_table(func, **options):
    """Return the problem of a func of 120 rows: a series y, the time, a weight w and a label."""

    def draw(rng):
        y = 3 + signal.lfilter([1], [1, -0.5], rng.normal(size=121))
        table = {
            "y": y[1:],
            "before": y[:-1],
            "time": np.arange(120.0),
            "w": rng.gamma(3, size=120),
        }
        return Call(pd.DataFrame(table).assign(label=np.arange(120) // 4), func, options)

    return Problem(draw, None)


def with_a_control(rng):
    """Return a call whose func holds another sample, which has as many rows but isn't paired."""
    x, control = rng.normal(size=(2, 60))
    return Call(x, lambda y: stats.wasserstein_distance(y + 1, control))


NEAR_MISSES = {
    "a lookup within the resample": on_a_table(lambda d: d.y[d.w > d.w.median()].mean()),
    "a mean of cluster means": on_a_table(
        lambda d: d.groupby("label").y.mean().mean(), cluster="label"
    ),
    "a trend in the labels": on_a_table(lambda d: np.polyfit(d.label, d.y, 1)[0], cluster="label"),
    "a total in clusters": on_a_table(lambda d: d.w.sum(), cluster="label"),
    "a series' quantile": on_a_table(lambda d: np.quantile(d.y, 0.75), block_length=6),
    "a series' sd": on_a_table(lambda d: np.std(d.y), block_length=6),
    "a lag in a column": on_a_table(lambda d: np.corrcoef(d.y, d.before)[0, 1], block_length=6),
    "a trend in a column": on_a_table(lambda d: np.polyfit(d.time, d.y, 1)[0], block_length=6),
    "another sample of as many rows": Problem(with_a_control, None),
}


def alarms(problem, rng):
    """Return the codes of the warnings from a call, its interval and a test of the true value."""
    call = problem.draw(rng)
    count = {} if call.func is None else {"B": B}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pybca.BootstrapWarning)
        try:
            result = pybca.bootstrap(call.x, call.func, rng=rng, **count | call.options)
            if call.contrast is not None:
                result = result.contrasts(result.names[0], call.contrast)
            found = {"NaN limit"} if np.isnan(result.interval()).any() else set()
            if problem.truth is not None and np.isnan(result.pvalue(problem.truth)):
                found.add("NaN p-value")
        except pybca.InputError:
            found = {"refused"}
    return found | {e.message.code for e in caught if e.category is pybca.BootstrapWarning}


def rates(count):
    """Return percentages, with a row for each problem and a column for each alarm."""
    problems = {name: each for some in SETS.values() for name, each in some.items()} | NEAR_MISSES
    rows = {}
    for name, problem in problems.items():
        generators = (np.random.default_rng([zlib.crc32(name.encode()), n]) for n in range(count))
        rows[name] = Counter(code for rng in generators for code in alarms(problem, rng))
    return 100 * pd.DataFrame(list(rows.values()), list(rows)).fillna(0) / count


if __name__ == "__main__":
    table = rates(int(sys.argv[1]) if sys.argv[1:] else 200)
    summary = pd.DataFrame({"overall": table.mean(), "worst": table.max(), "in": table.idxmax()})
    print(f"{len(table)} problems", summary.round(2).to_string(), sep="\n")

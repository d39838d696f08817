"""`bootstrap` on many groups, many columns and fitted models, against what it replaces.

Run it as `python benchmarks/everyday_speed.py [groups] [columns] [models]`. Times are CPU time, the
best of two turns, for 2,000 replicates and 95% BCa intervals.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator

import timing  # isort: skip

import numpy as np
import pandas as pd
import scipy.stats
import statsmodels.formula.api as smf

import pybca

B = 2000
Job = Callable[[], object]
Case = tuple[str, Job, str, Job]


def scipys(x: np.ndarray, func: Callable[..., object], **options: object) -> object:
    return scipy.stats.bootstrap((x,), func, n_resamples=B, **options).confidence_interval


def groups() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"y": rng.lognormal(size=50_000), "g": rng.integers(0, 1000, 50_000)})
    for func in (np.mean, np.median):
        yield (
            f"{func.__name__} of 1,000 groups of about 50",
            lambda f=func: pybca.bootstrap(df, f, B, by="g", rng=1).interval(),
            "a loop of SciPy",
            lambda f=func: [scipys(y.to_numpy(), f) for _, y in df.groupby("g")["y"]],
        )


def columns() -> Iterator[Case]:
    for func, n in [(np.mean, 50), (np.mean, 200), (np.median, 50)]:
        x = np.random.default_rng(0).lognormal(size=(n, 5000))
        yield (
            f"{func.__name__} of 5,000 columns of {n}",
            lambda x=x, f=func: pybca.bootstrap(x, f, B, rng=1).interval(),
            "SciPy with `axis`",
            # Without `batch` it would need 4 GB or more.
            lambda x=x, f=func: scipys(x, f, axis=0, batch=20),
        )


def models() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(500, 4)), columns=list("abcd"))
    eta = 0.5 * df.a - 0.3 * df.b
    responses = {
        "ols": eta + rng.normal(size=500),
        "logit": (eta + rng.logistic(size=500) > 0).astype(int),
        "poisson": rng.poisson(np.exp(eta)),
    }
    for name, y in responses.items():

        def fit(d: pd.DataFrame, name: str = name) -> object:
            return getattr(smf, name)("y ~ a + b + c + d", d).fit(disp=0)

        data = df.assign(y=y)
        yield (
            f"`smf.{name}`, 500 rows and 4 predictors",
            lambda d=data, f=fit: pybca.bootstrap(f(d), B=B, rng=1).interval(),
            "a lambda that refits the formula",
            lambda d=data, f=fit: pybca.bootstrap(d, lambda d: f(d).params, B, rng=1).interval(),
        )


def seconds(job: Job) -> float:
    started = time.process_time()
    job()
    return time.process_time() - started


def row(case: Case) -> list[str]:
    task, ours, peer, theirs = case
    own, other = np.min([[seconds(ours), seconds(theirs)] for _ in range(2)], axis=0)
    return [task, timing.duration(own), peer, timing.duration(other), f"{other / own:.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(timing.machine())
    suites = [each for each in (groups, columns, models) if each.__name__ in sys.argv[1:]]
    cases = (case for suite in suites or (groups, columns, models) for case in suite())
    timing.print_table(["task", "`bootstrap`", "peer", "its time", "ratio"], map(row, cases))

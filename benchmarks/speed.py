"""pybca's speed as ratios to peers in the same run. Usage: speed.py [WORD IN A JOB'S NAME ...].

pybca runs with its default options, and its interval or sd is read, with the internal errors.
"""

import timing  # isort: skip

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import peers
from peers import B
from scipy.special import expit
from sklearn.datasets import load_diabetes
from sklearn.ensemble import RandomForestRegressor

import pybca


@dataclass
class Race:
    ours: Callable
    theirs: dict[str, Callable]  # the quickest of these is the one to beat
    others: dict[str, Callable] | None = None
    in_r: tuple | None = None
    clock: Callable = time.process_time


def bca(*arguments, function=pybca.bcajack, **options):
    result = function(*arguments, **options)
    return result.interval(), result.replicates_needed(0.01)


def column_race(func, n):
    x = np.random.default_rng(n).lognormal(size=n)
    theirs = {"SciPy": peers.tuned_scipy(x, func)}
    others = (
        {"resample": partial(peers.resample_bca, x, func)} if peers.installed("resample") else {}
    )
    if peers.installed("arch"):
        (theirs if func is np.mean and n > 100 else others)["arch"] = partial(
            peers.arch_bca, x, func
        )
    ours = partial(bca, x, B, func, rng=0)
    return Race(ours, theirs, others, (x, f"{func.__name__}(d[i])"))


def diabetes():
    data = np.column_stack(load_diabetes(return_X_y=True))
    rows = (np.arange(len(data)),)
    scipy = partial(peers.scipy_bca, rows, lambda i: peers.adjusted_r2(data[i]), vectorized=False)
    return data, scipy


def plain_function():
    data, scipy = diabetes()
    resamples = data[np.random.default_rng(0).integers(0, len(data), (50, len(data)))]

    def bare_calls():
        return [peers.adjusted_r2(resamples[i % 50]) for i in range(1 + len(data) + B)]

    ours = partial(bca, data, B, peers.adjusted_r2, rng=0)
    return Race(ours, {"its 2,443 bare calls": bare_calls}, {"SciPy": scipy})


def ols_selector():
    data, scipy = diabetes()
    ours = partial(bca, data, B, pybca.selector("ols", target="adj_r2"), rng=0)
    in_r = (
        "{y <- d[i, 11]; r <- .lm.fit(cbind(1, d[i, -11]), y)$residuals;"
        " 1 - sum(r^2) / (length(y) - 11) / var(y)}"
    )
    return Race(ours, {"SciPy": scipy}, in_r=(data, in_r))


def given_counts():
    drawn = pybca.replicate(diabetes()[0], B, peers.adjusted_r2, rng=0)
    given = {"Y": drawn.Y.astype(int), "tt": drawn.tt, "t0": drawn.t0}
    counts = drawn.Y.astype(float)

    def fits():
        return [
            np.linalg.lstsq(counts[i:][:610], drawn.tt[i:][:610], rcond=None) for i in range(25)
        ]

    return Race(partial(bca, given, function=pybca.bcajack2), {"25 lstsq fits": fits})


def bagged_sd(*arguments, **options):
    return pybca.bagsd(*arguments, rng=0, **options).sd


def polynomials():
    rng = np.random.default_rng(0)
    x = np.clip(rng.normal(size=164), -2.3, 2.3)
    y = 33 + 26 * x - 1.5 * x**3 + 22 * rng.normal(size=164)
    selector = pybca.selector("polynomial", degrees=range(1, 7), sigma=22, criterion="cp")
    loop = partial(peers.polynomial_loop, x, y, 22, 4000)
    return Race(partial(bagged_sd, (x, y), 4000, selector), {"a loop of lstsq": loop})


def regression(n, k, active):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, k)) + 0.5 * rng.normal(size=(n, 1))
    return X, X[:, :active].sum(axis=1) / 2 + rng.normal(size=n)


def lasso():
    X, y = regression(39, 10, 5)
    selector = pybca.selector("lasso", criterion="efron_r2", intercept=False)
    ours = partial(bagged_sd, (X, y), 4000, selector, family=pybca.family("normal", sigma=1))
    return Race(ours, {"a loop of lars_path": partial(peers.lasso_loop, X, y, 4000)})


def fast_fsr():
    X, y = regression(150, 26, 6)
    ours = partial(bagged_sd, (X, y), 300, pybca.selector("fast_fsr", at=X[:1]))
    return Race(ours, {"a loop of sweeps": partial(peers.fast_fsr_loop, X, y, X[0], 300)})


def logistic():
    X, linear = regression(812, 11, 4)
    y = (np.random.default_rng(1).random(812) < expit(linear - 1)).astype(float)
    selector = pybca.selector("glm", family="logistic", coef=0)

    def ours():
        replicates = pybca.replicate((X, y), B, selector, family="logistic", rng=0)
        return bca(replicates, function=pybca.bcapar)

    return Race(ours, {"a loop of GLM.fit": partial(peers.logistic_loop, X, y)})


def busy_mean(x):
    end = time.thread_time() + 0.005
    while time.thread_time() < end:
        pass
    return x.mean()


def two_workers():
    run = partial(
        bca, np.random.default_rng(0).normal(size=100), B, busy_mean, rng=0, verbose=False
    )
    return Race(partial(run, n_jobs=2), {"n_jobs=1": run}, clock=time.perf_counter)


def forest():
    if not peers.installed("forestci"):
        return None
    import forestci

    X, y = regression(2500, 10, 5)
    fitted = RandomForestRegressor(500, min_samples_leaf=5, random_state=0).fit(X[:2000], y[:2000])
    theirs = partial(forestci.random_forest_error, fitted, (2000, 10), X[2000:], calibrate=False)
    calibrated = {"forestci, calibrated": partial(theirs, calibrate=True)}
    return Race(
        lambda: pybca.bagsd(pybca.from_ensemble(fitted, X[2000:])).sd,
        {"forestci": theirs},
        calibrated,
    )


JOBS = {
    "BCa of a mean, n = 100": partial(column_race, np.mean, 100),
    "BCa of a mean, n = 1,000": partial(column_race, np.mean, 1000),
    "BCa of a median, n = 1,000": partial(column_race, np.median, 1000),
    "diabetes adjusted R², a plain func": plain_function,
    "the same by the ols selector": ols_selector,
    "bcajack2 on given 2000 × 442 counts": given_counts,
    "Cp polynomials, n = 164, B = 4000": polynomials,
    "lasso, 39 × 10, normal family, B = 4000": lasso,
    "fast FSR, 150 × 26, B = 300": fast_fsr,
    "a logistic coefficient, 812 × 12": logistic,
    "a 5 ms func, n_jobs=2": two_workers,
    "a forest's 500 predictions, 500 trees, n = 2,000": forest,
}


def row(name, race):
    contenders = {**race.theirs, **(race.others or {})}
    ours, *times = timing.best_times(race.ours, *contenders.values(), clock=race.clock)
    ratios = {peer: seconds / ours for peer, seconds in zip(contenders, times, strict=True)}
    if race.in_r and (seconds := peers.r_boot_seconds(*race.in_r)):
        ratios["R's boot"] = seconds / ours
    rival = min(race.theirs, key=ratios.get)
    ratio = ratios.pop(rival)
    rest = ", ".join(f"{peer} {value:.3g}×" for peer, value in ratios.items())
    return [name, timing.duration(ours), rival, f"**{ratio:.3g}×**", rest]


def main(words):
    warnings.simplefilter("ignore")  # the doubts are computed, but are not what is measured
    print(timing.machine())
    chosen = (name for name in JOBS if not words or any(word in name for word in words))
    races = ((name, JOBS[name]()) for name in chosen)
    header = ["job", "pybca", "against", "its time over pybca's", "others"]
    timing.print_table(header, (row(name, race) for name, race in races if race))


if __name__ == "__main__":
    main(sys.argv[1:])

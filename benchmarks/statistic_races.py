"""The common statistics against the fastest peers. Usage: statistic_races.py [WORD IN A NAME ...].

Everything runs warm on one thread, with B = 2000. pybca has its defaults, and its interval is read.
"""

import timing  # isort: skip

import os
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import peers
from foostrap import foostrap
from peers import B
from rapidstats import Bootstrap
from scipy import stats
from sklearn.metrics import f1_score, matthews_corrcoef, roc_auc_score, root_mean_squared_error
from tsbootstrap import CircularBlock, StationaryBlock, bootstrap_reduce

import pybca


def lognormal(*shape):
    return np.random.default_rng(shape[0]).lognormal(size=shape)


def scored(n):
    rng = np.random.default_rng(n)
    y = rng.random(n) < 0.3
    return y, y + rng.normal(size=n)


def foo(*samples, **options):
    run = partial(foostrap, boot_samples=B, random_state=0, parallel=False, **options)
    run(*(each[:50] for each in samples))  # it compiles on first use
    return "foostrap", partial(run, *samples)


def bcajack(x, func, **options):
    return lambda: pybca.bcajack(x, B, func, rng=0, verbose=False, **options).interval()


def bootstrap(x, func, **options):
    return lambda: pybca.bootstrap(x, func, rng=0, verbose=False, **options).interval()


def lift(x, func):
    def run():
        return pybca.bootstrap(x, func, rng=0, verbose=False).contrasts(0, how="lift").interval()

    return run


def mean(n):
    x = lognormal(n)
    return bcajack(x, np.mean), *foo(x)


def paired(ours, theirs):
    x = lognormal(20_000, 2)
    return bcajack(x, ours), *foo(x, statistic=theirs)


def two_samples():
    a, b = lognormal(2, 20_000)
    difference = pybca.of_means(lambda a, b: (a, b), lambda m: m[..., 0] - m[..., 1])
    return bcajack(pybca.independent(a, b), difference), *foo(a, b)


def quantile(analysis):
    x = lognormal(20_000)
    return analysis(x, pybca.stats.quantile(0.99)), *foo(x, statistic="quantile", q=0.99)


def rapid(n):
    """Its jackknife takes n² steps, so on large data it gives its percentile interval."""
    method = "BCa" if n <= 1000 else "percentile"
    return f"rapidstats' {method}", Bootstrap(B, method=method, seed=0, n_jobs=1)


def auc(n):
    data, (name, peer) = scored(n), rapid(n)
    return bcajack(data, roc_auc_score), name, partial(peer.roc_auc, *data)


def f1(n):
    (y, score), (name, peer) = scored(n), rapid(n)
    guess = score > 0.5
    return bootstrap((y, guess), f1_score), name, partial(peer.confusion_matrix, y, guess)


def of_classes(n, *names):
    """The peer's confusion matrix is of two classes only, and ours is of five."""
    rng, (name, peer) = np.random.default_rng(n), rapid(n)
    y = rng.integers(0, 5, n)
    guess = np.where(rng.random(n) < 0.7, y, rng.integers(0, 5, n))
    funcs = {"f1": partial(f1_score, average="macro"), "mcc": matthews_corrcoef}
    func = {name: funcs[name] for name in names} if names[1:] else funcs[names[0]]
    return bootstrap((y, guess), func), name, partial(peer.confusion_matrix, y < 2, guess < 2)


def rmse(n):
    data, (name, peer) = tuple(lognormal(2, n)), rapid(n)
    ours = bootstrap(data, root_mean_squared_error)
    return ours, name, partial(peer.root_mean_squared_error, *data)


def mostly_zeros(n):
    x = lognormal(n) * (np.random.default_rng(0).random(n) < 0.02)
    name, theirs = foo(x)
    theirs()  # its route for sparse data compiles too
    return bootstrap(x, np.mean), name, theirs


def block_means(n, *, stationary):
    x = np.convolve(lognormal(n + 4), np.ones(5), "valid")
    design = {"design": pybca.Stationary(20)} if stationary else {"block_length": 20}
    method = StationaryBlock(avg_block_length=20) if stationary else CircularBlock(block_length=20)
    options = {"statistic": "mean", "n_bootstraps": B, "random_state": 0, "backend": "compiled"}

    def theirs():
        return bootstrap_reduce(x, method=method, **options).quantile([0.025, 0.975])

    theirs()  # it compiles on first use
    return bootstrap(x, np.mean, **design), "tsbootstrap's percentile", theirs


def clustered_quantile(count):
    x, labels = lognormal(150_000), np.random.default_rng(0).integers(0, count, 150_000)
    ours, mean = (bootstrap(x, f, cluster=labels) for f in (pybca.stats.quantile(0.9), np.mean))
    return ours, "pybca's mean, by default", mean


def clusters():
    x, labels = lognormal(100_000), np.random.default_rng(0).integers(0, 2000, 100_000)

    def on_totals():
        totals = np.column_stack([np.bincount(labels, x), np.bincount(labels)])
        return foostrap(totals, boot_samples=B, random_state=0, parallel=False)

    return bcajack(x, np.mean, cluster=labels), "foostrap, on the totals", on_totals


def clustered_ratio_by_arm():
    x, user = lognormal(300_000, 2), np.random.default_rng(0).integers(0, 30_000, 300_000)

    def on_totals():
        totals = np.column_stack([np.bincount(user, each) for each in x.T])
        options = {"statistic": "ratio", "boot_samples": B, "random_state": 0, "parallel": False}
        return foostrap(totals[::2], totals[1::2], **options)

    def ours():
        result = pybca.bootstrap(x, "ratio", by=user % 2, cluster=user, rng=0, verbose=False)
        return result.contrasts(0).interval()

    return ours, "foostrap, on the totals", on_totals


def scipy_percentile(data, func, **options):
    options |= {"n_resamples": B, "random_state": 0, "method": "percentile"}
    return "SciPy's percentile", partial(stats.bootstrap, (data,), func, **options)


def many_columns():
    x = lognormal(200, 5000)
    return bootstrap(x, np.mean), *scipy_percentile(x, np.mean, batch=4)


def least_squares():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 20))
    y = X.sum(axis=1) + rng.normal(size=len(X))
    table = np.column_stack([np.ones(len(X)), X, y])

    def by_normal_equations(rows):
        resample = table.take(rows, axis=0)
        gram = resample.T @ resample
        return np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])

    ours = bootstrap((X, y), pybca.selector("ols", target="coef"))
    rows = np.arange(len(X))
    return ours, *scipy_percentile(rows, by_normal_equations, vectorized=False, batch=10)


def arms(func):
    a, b = lognormal(2, 10**6)
    return lift(pybca.independent(a, b), func), "foostrap's mean of one arm", foo(a)[1]


RACES = {
    "mean, n = 100": partial(mean, 100),
    "mean, n = 1,000": partial(mean, 1000),
    "mean, n = 20,000": partial(mean, 20_000),
    "mean, a million rows": partial(mean, 10**6),
    "ratio, n = 20,000": partial(paired, "ratio", "ratio"),
    "correlation, n = 20,000": partial(paired, "corr", "pearson"),
    "difference of two means, n = 20,000 each": two_samples,
    "0.99 quantile, n = 20,000, by `bcajack`": partial(quantile, bcajack),
    "0.99 quantile, n = 20,000, by `bootstrap`": partial(quantile, bootstrap),
    "`roc_auc_score`, n = 1,000": partial(auc, 1000),
    "`roc_auc_score`, n = 50,000": partial(auc, 50_000),
    "`f1_score`, n = 50,000, by `bootstrap`": partial(f1, 50_000),
    "macro F1, n = 10,000, by `bootstrap`": partial(of_classes, 10_000, "f1"),
    "MCC, n = 10,000, by `bootstrap`": partial(of_classes, 10_000, "mcc"),
    "macro F1 and MCC in one dict": partial(of_classes, 10_000, "f1", "mcc"),
    "`root_mean_squared_error`, n = 10,000": partial(rmse, 10_000),
    "mean of 300,000 values, 98% of them 0, by `bootstrap`": partial(mostly_zeros, 300_000),
    "mean, n = 10,000, in blocks of 20": partial(block_means, 10_000, stationary=False),
    "mean, n = 100,000, in blocks of 20": partial(block_means, 100_000, stationary=False),
    "mean, n = 10,000, `Stationary(20)` blocks": partial(block_means, 10_000, stationary=True),
    "mean, n = 100,000, `Stationary(20)` blocks": partial(block_means, 100_000, stationary=True),
    "mean of 100,000 rows in 2,000 clusters": clusters,
    "ratio by arm, 300,000 rows in 30,000 clusters": clustered_ratio_by_arm,
    "0.9 quantile of 150,000 rows in 10,000 clusters": partial(clustered_quantile, 10_000),
    "0.9 quantile of 150,000 rows in 500 clusters": partial(clustered_quantile, 500),
    "means of 5,000 columns of 200 rows": many_columns,
    "least squares, 100,000 × 20": least_squares,
    "lift in a mean, two arms of a million": partial(arms, np.mean),
    "lift in a 0.99 quantile, two arms of a million": partial(arms, pybca.stats.quantile(0.99)),
}


def with_setting(setting, job):
    def run():
        os.environ["PYBCA_COMPILED"] = setting
        try:
            return job()
        finally:
            del os.environ["PYBCA_COMPILED"]

    return run


def row(name):
    ours, peer, theirs = RACES[name]()
    *routes, other = timing.best_times(with_setting("0", ours), with_setting("1", ours), theirs)
    ratios = (f"**{other / own:.3g}×** ({timing.duration(own)})" for own in routes)
    return [name, f"{peer} ({timing.duration(other)})", *ratios]


def first_call(setting):
    code = (
        "import time, numpy as np, pybca; x = np.random.default_rng(0).lognormal(size=20_000);"
        "t = time.process_time(); pybca.bcajack(x, 2000, np.mean, rng=0).interval();"
        "print(time.process_time() - t)"
    )
    run = partial(subprocess.check_output, env=os.environ | {"PYBCA_COMPILED": setting})
    return min(float(run([sys.executable, "-c", code])) for _ in range(3))


def overheads():
    from numba import njit

    @njit
    def load_and_add(x, rows):
        a = b = c = d = 0.0  # four sums, so that no addition waits for the one before
        for _ in range(B):
            for i in range(0, len(rows), 4):
                a, b = a + x[rows[i]], b + x[rows[i + 1]]
                c, d = c + x[rows[i + 2]], d + x[rows[i + 3]]
        return a + b + c + d

    x = lognormal(20_000)
    rows = np.random.default_rng(0).integers(0, len(x), len(x), dtype=np.uint32)
    jobs = [with_setting(setting, bcajack(x, np.mean)) for setting in "01"]
    floor, *routes = timing.best_times(partial(load_and_add, x, rows), *jobs)
    yield ["a load and an add, with the rows given", f"{floor / B / len(x) * 1e9:.2f} ns a draw"]
    for setting, route, own in zip("01", ("NumPy alone", "Numba"), routes, strict=True):
        cost = f"{own / B / len(x) * 1e9:.2f} ns a draw, {own / floor:.1f} times that"
        yield [f"the mean of 20,000 rows, {route}", cost]
        yield ["the same, as the first call of a process", timing.duration(first_call(setting))]
    result = pybca.bootstrap(x[:1000], np.mean, rng=0)
    yield ["printing a result", timing.duration(*timing.best_times(partial(str, result)))]
    jobs = [with_setting("1", bcajack(lognormal(10**5), np.mean, n_jobs=count)) for count in (1, 2)]
    one, two = timing.best_times(*jobs, clock=time.perf_counter)
    yield ["two threads over one, mean of 100,000 rows, Numba", f"{one / two:.2f}×"]


def main(words):
    warnings.simplefilter("ignore")  # the doubts are computed, but are not what is measured
    print(timing.machine())
    with_setting("1", mean(1000)[0])()  # which compiles, the first time
    chosen = [name for name in RACES if not words or any(word in name for word in words)]
    timing.print_table(["job", "against", "NumPy alone", "with Numba"], map(row, chosen))
    if peers.installed("numba") and (not words or "overheads" in words):
        timing.print_table(["overhead", "measured"], overheads())


if __name__ == "__main__":
    main(sys.argv[1:])

"""The same jobs in other libraries and in plain loops, each at its best settings."""

import shutil
import subprocess
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from scipy import special, stats
from sklearn.linear_model import lars_path
from timing import best_times

B = 2000


def scipy_bca(data, func, **options):
    result = stats.bootstrap(data, func, n_resamples=B, random_state=0, method="BCa", **options)
    return result.confidence_interval


def tuned_scipy(x, func):
    """SciPy with whichever batch size is quickest for these data."""
    sizes = {max(numbers // len(x), 1) for numbers in (2**16, 2**18, 2**20, 2**22)}
    jobs = [partial(scipy_bca, (x,), func, vectorized=True, batch=size) for size in sizes]
    return jobs[int(np.argmin(best_times(*jobs, most=1 if len(x) > 5000 else 10)))]


def arch_bca(x, func):
    from arch.bootstrap import IIDBootstrap

    return IIDBootstrap(x, seed=0).conf_int(func, B, method="bca")


def resample_bca(x, func):
    from resample.bootstrap import confidence_interval

    return confidence_interval(func, x, size=B, ci_method="bca", random_state=0)


def installed(package):
    return find_spec(package) is not None


def r_boot_seconds(data, statistic):
    """R's own best time for boot and boot.ci, or None if R or boot is not installed."""
    if shutil.which("Rscript") is None:
        return None
    # boot.ci's default regression for a needs B > n, and the jackknife is quicker anyway.
    script = f"""
        library(boot); d <- drop(as.matrix(read.table(commandArgs(TRUE)[1]))); names(d) <- NULL
        f <- function(d, i) {statistic}
        run <- function() {{
            b <- boot(d, f, R = {B}); boot.ci(b, type = "bca", L = empinf(b, type = "jack"))
        }}
        cat(min(replicate(3, system.time(run())[["elapsed"]])))
    """
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.txt"), data)
        Path(folder, "run.R").write_text(script)
        command = ["Rscript", "run.R", "data.txt"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return float(run.stdout) if run.returncode == 0 else None


def adjusted_r2(data):
    design = np.column_stack([np.ones(len(data)), data[:, :-1]])
    y = data[:, -1]
    residuals = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    return 1 - residuals @ residuals / (len(y) - design.shape[1]) / y.var(ddof=1)


def delta_sd(values, counts):
    return np.linalg.norm(counts.T @ (values - values.mean(axis=0)), axis=0) / len(values)


def pairs_loop(count, n, refit):
    """The bagged sd from a loop over row resamples."""
    rows = np.random.default_rng(0).integers(0, n, (count, n))
    values = np.array([refit(each) for each in rows])
    return delta_sd(values, np.array([np.bincount(each, minlength=n) for each in rows]))


def polynomial_loop(x, y, sigma, count):
    powers = np.vander(x, 7, increasing=True)

    def refit(rows):
        design, response = powers[rows], y[rows]
        fits = [np.linalg.lstsq(design[:, :size], response, rcond=None) for size in range(2, 8)]
        coef = min(fits, key=lambda fit: fit[1].sum() + 2 * sigma**2 * len(fit[0]))[0]
        return powers[:, : len(coef)] @ coef

    return pairs_loop(count, len(x), refit)


def lasso_loop(X, y, count):
    n, gram = len(y), X.T @ X
    mean = X @ np.linalg.solve(gram, X.T @ y)
    responses = mean + np.random.default_rng(0).normal(size=(count, n))
    values = []
    for response in responses:
        path = lars_path(X, response, Gram=gram, method="lasso")[2]
        unexplained = ((response[:, None] - X @ path) ** 2).sum(axis=0) / (n * response.var())
        size = (path != 0).sum(axis=0)
        values.append(X @ path[:, np.argmin(unexplained * (1 + 2 * size / (n - size)))])
    white = np.linalg.qr((responses - responses.mean(axis=0)) @ X)[0] * np.sqrt(count)
    return delta_sd(np.array(values), white)


def _fast_fsr_size(p_values):
    k, rising = len(p_values), np.maximum.accumulate(p_values)
    size = rising.searchsorted(rising, "right")
    rate = (k - size) * rising / (1 + size)
    before = rising.searchsorted(rising, "left")
    peak = rising[np.argmax(np.maximum(rate, (k - before) * rising / (1 + before)))]
    best = size[(rate <= 0.05) & (rising <= peak) & (size < k)].max(initial=0)
    return int((rising <= 0.05 * (1 + best) / (k - best)).sum())


def fast_fsr_loop(X, y, at, count):
    table, (n, k) = np.column_stack([X, y]), X.shape

    def refit(rows):
        mean = table[rows].mean(axis=0)
        centred = table[rows] - mean
        gram = centred.T @ centred
        swept, order, rss = gram.copy(), [], [gram[k, k]]
        for _ in range(k):
            gains = swept[:k, k] ** 2 / np.maximum(swept.diagonal()[:k], 1e-300)
            gains[order] = -1
            order.append(j := int(gains.argmax()))
            swept -= np.outer(swept[j], swept[j] / swept[j, j])
            rss.append(swept[k, k])
        df = n - 2 - np.arange(k)
        kept = order[: _fast_fsr_size(special.fdtrc(1, df, -np.diff(rss) / rss[1:] * df))]
        return mean[k] + (at - mean[:k])[kept] @ np.linalg.solve(
            gram[np.ix_(kept, kept)], gram[kept, k]
        )

    return pairs_loop(count, n, refit)


def logistic_loop(X, y):
    design, rng = sm.add_constant(X), np.random.default_rng(0)
    fit = sm.GLM(y, design, sm.families.Binomial()).fit()
    draws = rng.random((B, len(y))) < fit.mu
    fits = (sm.GLM(each, design, sm.families.Binomial()) for each in draws.astype(float))
    return np.std([model.fit(start_params=fit.params).params[1] for model in fits])

"""Logistic selection and large fits, against loops of statsmodels, lstsq and R's cv.glmnet.

Usage: glm_speed.py [WORD IN A JOB'S NAME ...]. Times are CPU time for one resample, and the best of
three turns. The loops get fewer resamples than pybca, since their time is proportional.
"""

import timing  # isort: skip

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from scipy.special import expit

import pybca

CV_GLMNET = """
    suppressMessages(library(glmnet)); set.seed(0)
    d <- as.matrix(read.table("data.txt")); n <- nrow(d); folds <- sample(rep_len(1:10, n))
    spent <- system.time(for (b in 1:10) {
        i <- sample(n, replace = TRUE)
        fit <- cv.glmnet(d[i, -1], d[i, 1], family = "binomial", foldid = folds[i])
        coef(fit, s = "lambda.min")
    })
    cat((spent[["user.self"]] + spent[["sys.self"]]) / 10)
"""


@dataclass
class Race:
    """Each contender gives its seconds for one resample, or None if it isn't installed."""

    ours: Callable
    rival: str
    theirs: Callable


def cohort():
    """812 patients and 11 correlated predictors, of which four have no effect."""
    rng = np.random.default_rng(0)
    X = 0.85 * rng.normal(size=(812, 11)) + 0.5 * rng.normal(size=(812, 1))
    effects = [0.9, -0.6, 0.5, -0.4, 0.3, 0.2, -0.1, 0, 0, 0, 0]
    return X, (rng.random(812) < expit(X @ effects - 1.3)).astype(float)


def ours(X, y, size, name, **options):
    selector = pybca.selector(name, family="logistic", target="coef", **options)
    started = time.process_time()
    pybca.replicate((X, y), size, selector, rng=0, on_error="drop", verbose=False)
    return (time.process_time() - started) / size


def loop(X, y, size, fit):
    design, rng, started = sm.add_constant(X), np.random.default_rng(0), time.process_time()
    for rows in rng.integers(len(y), size=(size, len(y))):
        fit(design[rows], y[rows])
    return (time.process_time() - started) / size


def backward_by_logit(design, y):
    """Logit is quicker than GLM, and each fit starts from the last model's coefficients."""
    columns, best = np.arange(design.shape[1]), sm.Logit(y, design).fit(disp=0)
    while len(columns) > 1:
        fits = {
            j: sm.Logit(y, design[:, np.delete(columns, j)]).fit(
                np.delete(best.params, j), disp=0, skip_hessian=True
            )
            for j in range(1, len(columns))
        }
        j = min(fits, key=lambda j: fits[j].aic)
        if fits[j].aic >= best.aic:
            break
        columns, best = np.delete(columns, j), fits[j]
    return columns, best.params


def cv_glmnet(X, y):
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.txt"), np.column_stack([y, X]))
        Path(folder, "run.R").write_text(CV_GLMNET)
        command = ["Rscript", "run.R"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return float(run.stdout) if run.returncode == 0 else None


def lasso():
    X, y = cohort()
    mine = partial(ours, X, y, 100, "lasso", criterion="cv", standardize=True)
    return Race(mine, "a loop of cv.glmnet", partial(cv_glmnet, X, y))


def backward():
    X, y = cohort()
    columns, coef = backward_by_logit(sm.add_constant(X), y)
    selector = pybca.selector("backward", family="logistic", target="coef")
    np.testing.assert_allclose(selector.fit((X, y))(X, y).value.iloc[columns], coef, atol=1e-8)
    theirs = partial(loop, X, y, 20, backward_by_logit)
    return Race(partial(ours, X, y, 500, "backward"), "a loop of statsmodels", theirs)


def separated():
    """A rare exposure with two events among its 12 rows, which 13% of resamples lack."""
    X, y = cohort()
    X[:, -1] = 0
    X[np.r_[np.flatnonzero(y)[:2], np.flatnonzero(y == 0)[:10]], -1] = 1
    theirs = partial(loop, X, y, 100, lambda M, y: sm.GLM(y, M, sm.families.Binomial()).fit())
    return Race(partial(ours, X, y, 500, "glm"), "a loop of statsmodels", theirs)


def whole_call(fit, **design):
    """The default call, with its jackknife and its interval."""
    started = time.process_time()
    pybca.bootstrap(fit, rng=0, verbose=False, **design).interval()
    return (time.process_time() - started) / 2000


def clustered():
    rng, labels = np.random.default_rng(0), np.arange(50_000) % 40
    X = sm.add_constant(rng.normal(size=(50_000, 9)))
    y = X[:, 1] + rng.normal(size=40)[labels] + rng.normal(size=50_000)
    members = [np.flatnonzero(labels == label) for label in range(40)]

    def by_lstsq():
        started = time.process_time()
        for drawn in rng.integers(40, size=(100, 40)):
            rows = np.concatenate([members[label] for label in drawn])
            np.linalg.lstsq(X[rows], y[rows], rcond=None)
        return (time.process_time() - started) / 100

    return Race(
        partial(whole_call, sm.OLS(y, X).fit(), cluster=labels), "a loop of lstsq", by_lstsq
    )


def long_logistic():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100_000, 9))
    y = (rng.random(100_000) < expit(X @ np.linspace(-0.5, 0.5, 9) - 1)).astype(float)
    theirs = partial(loop, X, y, 15, lambda M, y: sm.Logit(y, M).fit(disp=0))
    fit = sm.Logit(y, sm.add_constant(X)).fit(disp=0)
    return Race(partial(whole_call, fit), "a loop of statsmodels", theirs)


def survey(is_logistic):
    """The loop gets arrays, and starts each logistic fit from the estimate."""
    rng, n = np.random.default_rng(0), 50_000
    X, weights = sm.add_constant(rng.normal(size=(n, 9))), rng.uniform(20, 200, n)
    y = X @ np.linspace(-0.5, 0.5, 10) + rng.logistic(size=n)
    table = weights[:, None] * rng.choice([0.3, 1, 1, 1.7], (n, 80))
    if is_logistic:
        y, model = 1.0 * (y > 0), partial(sm.GLM, family=sm.families.Binomial())
        fit = model(y, X, var_weights=weights).fit()
    else:
        fit = sm.WLS(y, X, weights).fit()

    def by_pybca():
        started = time.process_time()
        design = pybca.Survey(weights, replicate_weights=table, scale=4 / 80, mse=True)
        pybca.bootstrap(fit, design=design, verbose=False).interval()
        return (time.process_time() - started) / 80

    def by_statsmodels():
        started = time.process_time()
        for own in table.T[:20]:
            model(y, X, var_weights=own).fit(fit.params) if is_logistic else sm.WLS(y, X, own).fit()
        return (time.process_time() - started) / 20

    return Race(by_pybca, "a loop of statsmodels", by_statsmodels)


JOBS = {
    "logistic lasso, 10-fold cross-validation, 812 × 11": lasso,
    "logistic backward selection, 812 × 11": backward,
    "a logistic fit with 13% of resamples separated, 812 × 11": separated,
    "least squares, 50,000 × 10 in 40 clusters": clustered,
    "a logistic fit, 100,000 × 10": long_logistic,
    "a survey's least squares, 50,000 × 10, 80 replicate weights": partial(survey, False),
    "a survey's logistic fit, the same": partial(survey, True),
}


def row(name, race):
    mine, theirs = zip(*((race.ours(), race.theirs()) for _ in range(3)), strict=True)
    if None in theirs:
        return [name, timing.duration(min(mine)), race.rival, "not installed"]
    ratio = min(theirs) / min(mine)
    return [name, timing.duration(min(mine)), race.rival, f"**{ratio:.3g}×**"]


def main(words):
    warnings.simplefilter("ignore")  # the doubts are computed, but are not what is measured
    print(timing.machine())
    chosen = (name for name in JOBS if not words or any(word in name for word in words))
    header = ["job", "pybca, a resample", "against", "its time over pybca's"]
    timing.print_table(header, (row(name, JOBS[name]()) for name in chosen))


if __name__ == "__main__":
    main(sys.argv[1:])

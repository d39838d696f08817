"""Bagging the lasso's options, against a loop of scikit-learn on the diabetes data, 442 × 10.

Usage: lasso_speed.py [WORD IN A JOB'S NAME ...]. Times are CPU time for one resample. pybca's are
whole calls, divided by B: of replicate, which like the loop only refits, and of bagsd, which also
computes the standard errors. The loops get fewer resamples, since their time is proportional.
"""

import timing  # isort: skip

import sys
import warnings

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, ElasticNetCV, Lasso, LassoCV, LinearRegression

import pybca

X, Y = load_diabetes(return_X_y=True)
X = X / X.std(axis=0)
B = 2000


def one_standard_error(X, y):
    tuned = LassoCV(cv=10).fit(X, y)
    errors = tuned.mse_path_.mean(axis=1)
    bar = errors.min() + tuned.mse_path_[errors.argmin()].std(ddof=1) / np.sqrt(10)
    return Lasso(tuned.alphas_[np.argmax(errors <= bar)]).fit(X, y)


def relaxed(lasso):
    return lambda X, y: LinearRegression().fit(X[:, lasso.fit(X, y).coef_ != 0], y)


# Each job has the selector's options, scikit-learn's fit, and the length of its loop.
JOBS = {
    'criterion="cv_1se"': ({"criterion": "cv_1se"}, one_standard_error, 10),
    "l1_ratio=0.5, cross-validated": (
        {"l1_ratio": 0.5, "criterion": "cv"},
        ElasticNetCV(cv=10).fit,
        10,
    ),
    "l1_ratio=0.5, one penalty": ({"l1_ratio": 0.5, "penalty": 2}, ElasticNet(2).fit, 200),
    "relax=True, cross-validated": (
        {"relax": True, "criterion": "cv"},
        relaxed(LassoCV(cv=10)),
        10,
    ),
    "relax=True, one penalty": ({"relax": True, "penalty": 2}, relaxed(Lasso(2)), 200),
}


def row(name, options, fit, size):
    selector = pybca.selector("lasso", target="coef", **options)
    resamples = np.random.default_rng(0).integers(len(Y), size=(size, len(Y)))
    *ours, theirs = timing.best_times(
        lambda: pybca.replicate((X, Y), B, selector, rng=0, verbose=False),
        lambda: pybca.bagsd((X, Y), B, selector, rng=0, verbose=False).sd,
        lambda: [fit(X[rows], Y[rows]) for rows in resamples],
    )
    ratios = [f"**{theirs / size / (each / B):.3g}×**" for each in ours]
    return [name, timing.duration(ours[0] / B), *ratios]


def main(words):
    warnings.simplefilter("ignore")  # the warnings are computed, but are not what is measured
    print(timing.machine())
    chosen = (name for name in JOBS if not words or any(word in name for word in words))
    header = ["lasso", "pybca, a resample", "the loop's time over replicate's", "over bagsd's"]
    timing.print_table(header, (row(name, *JOBS[name]) for name in chosen))


if __name__ == "__main__":
    main(sys.argv[1:])

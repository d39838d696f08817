"""The calls that the second release added: every route of bootstrap, and what it saves."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import pybca

from .inputs import SEEDED, log_mean

_rng = np.random.RandomState(2)
ROWS = np.arange(600)
FRAME = pd.DataFrame({"u": _rng.normal(size=600), "v": _rng.gamma(3, size=600)})
FRAME["y"] = FRAME.u + _rng.normal(size=600)
ARM = np.array(list("bca"))[ROWS % 3]
V, SHORT = FRAME.v.to_numpy(), slice(90)
WEIGHTS = 1.0 + ROWS % 5
SURVEY = pybca.Survey(WEIGHTS, strata=ROWS // 100, cluster=ROWS // 25)
GIVEN_WEIGHTS = WEIGHTS[:, None] * _rng.gamma(4, 0.25, (600, 12))
GIVEN = pybca.Survey(WEIGHTS, replicate_weights=GIVEN_WEIGHTS, scale=0.2)
TWO = {"mean": np.mean, "top": pybca.stats.quantile(0.9)}


def call(x, func, **options):
    return partial(pybca.bootstrap, x, func, 120, **SEEDED | options)


def in_groups(func, **options):
    return call(V[SHORT], func, by=ARM[SHORT], **options)


def of_fit(**options):
    return call(smf.ols("y ~ u", FRAME[SHORT]).fit(), None, **options)()


def under_r_seed(**options):
    return call(V[SHORT], np.mean, rng=pybca.RSeed(7), **options)()


BOOTSTRAP = {
    "mean": call(V[SHORT], np.mean),
    "axis": call(V[SHORT], lambda x, axis: np.log(x).mean(axis)),
    "dict": call(V[SHORT], TWO),
    "columns": call(FRAME[SHORT], np.mean),
    "samples": call(pybca.independent(V[:30], V[30:80]), np.mean),
    "order_statistics": call(V, np.median),
    "grouped_jackknife": call(V[SHORT], log_mean, m=10),
    "by": in_groups(np.mean),
    "by_dict": in_groups(TWO),
    "by_strata": in_groups(log_mean, strata=np.where(ARM == "a", 0, ROWS % 2)[SHORT]),
    "by_grouped_jackknife": in_groups(log_mean, m=6),
    "by_own_clusters": in_groups(np.mean, cluster=ROWS[SHORT] % 30),
    "by_shared_clusters": in_groups(np.mean, cluster=ROWS[SHORT] // 6),
    "by_family": in_groups(np.mean, family="gamma"),
    "by_order_statistics": call(V, np.median, by=ARM),
    "by_many": call(V, np.mean, by=ROWS % 51),
    "by_lone_row": call(V[:31], np.mean, by=np.minimum(ROWS[:31] // 15, 2)),
    "by_survey": call(V, np.sum, design=SURVEY, by=ARM),
    "survey": call(V, np.mean, design=SURVEY),
    "replicate_weights": call(V, np.mean, design=GIVEN),
    "stationary": call(V[SHORT], np.mean, design=pybca.Stationary(4)),
    "subsample": call(V, np.max, design=pybca.Subsample(15, rate=1)),
    "autoregression": call(V[SHORT], np.mean, family="ar"),
    "fit": of_fit,
    "fit_model": partial(of_fit, family="model"),
    "r_seed": partial(under_r_seed, m=9),
    "r_seed_by": partial(under_r_seed, by=ARM[SHORT]),
    "screened": partial(pybca.screened, V[:40], 100, np.std, **SEEDED),
    "delta_jab": partial(pybca.bagsd, V[:30], 200, np.median, sd_method="delta_jab", **SEEDED),
}

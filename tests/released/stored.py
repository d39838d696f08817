"""What the release wrote to disk: pickled values, and checkpoints of unfinished runs."""

from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestRegressor

import pybca

from .bootstrap_cases import BOOTSTRAP
from .cases import CASES, CORRECTED
from .inputs import COPIES, DESIGNS, SEEDED, STRATA, TABLE, X, in_order

CHECKPOINTS = ("rows", "cluster_strata", "freq", "blocks", "family")
CHECKPOINT_SIZE = 530


class Counted:
    """A statistic that counts its calls, and can be interrupted as by Ctrl-C."""

    def __init__(self, stop_at=None):
        self.calls, self.stop_at = 0, stop_at

    def __call__(self, values):
        self.calls += 1
        if self.calls == self.stop_at:
            raise KeyboardInterrupt
        return in_order(values)


def checkpointed(name, func, path):
    return pybca.replicate(X, CHECKPOINT_SIZE, func, checkpoint=path, **DESIGNS[name], **SEEDED)


def forest_replicates():
    rows = TABLE.to_numpy()
    forest = RandomForestRegressor(30, random_state=0).fit(rows[:, :3], rows[:, 3])
    return pybca.from_ensemble(forest, rows[:2, :3])


def imported():
    counts = pybca.replicate(X, 60, np.mean, strata=STRATA, freq_weights=COPIES, **SEEDED).Y
    values = counts @ X / COPIES.sum()
    estimate = np.average(X, weights=COPIES)
    return pybca.Replicates(estimate, values, counts, strata=STRATA, freq_weights=COPIES)


def used_r_seed():
    seed = pybca.RSeed(7)
    seed.runif(3)
    return seed


def coefficients():
    return pybca.bagsd(TABLE, 100, pybca.selector("forward", target="coef"), **SEEDED)


_FROM_CASES = (
    *("bcajack/rows", "bcajack/groups", "bcajack/r_seed_groups", "bcajack/independent"),
    *("bcajack/cluster", "bcajack/freq", "bcajack/blocks", "bcajack/family"),
    *("stratified_jackknife/strata", "stratified_jackknife/cluster_strata"),
    *("bcajack2/rows", "bcajack2/covariances", "bcajack2/groups"),
    *("bcapar/options", "abcpar", "bagsd/freq_cluster"),
    *("sd_method/jab", "sd_method/bab", "sd_method/second_level", "sd_method/reweighted"),
    *("studentized/closed_form", "studentized/cluster", "calibrated/rows", "bayesboot/rows"),
    *("draws/rows/median", "draws/groups"),
)
PICKLES = {name.replace("/", "-"): (CASES | CORRECTED)[name] for name in _FROM_CASES} | {
    "bagsd-models": coefficients,
    "replicates-ensemble": forest_replicates,
    "replicates-imported": imported,
    "interval": lambda: CASES["bcajack/rows"]().interval(0.9),
    "band": lambda: coefficients().band(0.9),
    "gbca": lambda: CASES["bcajack2/rows"]().gbca,
    "r_seed": used_r_seed,
}
# A fast statistic's counts are not kept, so the pickle holds the means to draw them again.
for name in ("strata", "cluster_strata", "freq_strata", "freq_cluster", "blocks"):
    PICKLES[f"redrawn-{name}"] = partial(pybca.replicate, X, 20, np.mean, **DESIGNS[name], **SEEDED)


class Release(NamedTuple):
    cases: dict  # the calls whose seeded numbers it promised
    pickles: dict
    files: dict  # the calls whose replicates it saved


_SAVED = ("by", "by_family", "survey", "replicate_weights", "stationary", "subsample", "screened")
RELEASES = {
    "6c4794e": Release(CASES, PICKLES, {}),
    "f124473": Release(
        BOOTSTRAP,
        PICKLES | {f"bootstrap-{name}": call for name, call in BOOTSTRAP.items()},
        {name: BOOTSTRAP[name] for name in (*_SAVED, "autoregression", "fit_model", "r_seed")},
    ),
}

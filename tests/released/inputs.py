"""The data, statistics and designs that the cases share. Changing one means recording anew."""

from functools import cache

import numpy as np
import pandas as pd

import pybca

# The legacy generator is the one whose numbers NumPy promises to keep.
_rng = np.random.RandomState(0)
X = _rng.gamma(2, size=36)
LABELS = _rng.permutation(36) % 12
STRATA = LABELS % 5 % 3
COPIES = 1 + LABELS % 4
TABLE = pd.DataFrame(_rng.normal(size=(36, 3)), columns=list("abc"))
TABLE["y"] = TABLE.a + 0.3 * TABLE.b + _rng.normal(size=36)
POSITIVE = TABLE.assign(y=np.exp(0.2 * TABLE.a) * _rng.gamma(20, size=36))
COUNTS = POSITIVE.assign(y=POSITIVE.y.round())
SHARES = TABLE.assign(y=_rng.randint(1, 8, 36) / 8)
BINARY = pd.DataFrame({"a": _rng.normal(size=80), "y": _rng.rand(80) < 0.5})
SAMPLES = pybca.independent(X[:14], X[14:])
SEEDED = {"rng": 7, "verbose": False}

DESIGNS = {
    "rows": {},
    "strata": {"strata": STRATA},
    "cluster": {"cluster": LABELS},
    "cluster_strata": {"cluster": LABELS, "strata": STRATA},
    "freq": {"freq_weights": COPIES},
    "freq_strata": {"freq_weights": COPIES, "strata": STRATA},
    "freq_cluster": {"freq_weights": COPIES, "cluster": LABELS},
    "blocks": {"block_length": 5},
    "family": {"family": "gamma"},
}


@cache
def long_column():
    """More than the 131,072 rows above which resamples are drawn by segments."""
    return np.random.RandomState(1).gamma(2, size=140_000)


def in_order(values):
    """A statistic that sees the order of the rows."""
    return values @ np.linspace(0, 1, len(values)) / len(values)


def log_mean(values):
    return np.log(values.mean())


def ratio(first, second):
    return first.mean() / second.mean()


def response_mean(table):
    return table.y.mean()


class Waits:
    """A user's family, which draws one data set at a time."""

    def fit(self, x):
        self.n, self.scale = len(x), x.mean()
        return self

    def resample(self, rng):
        return rng.exponential(self.scale, self.n)

    def sufficient(self, data):
        return [data.sum()]

"""How often each test rejects a true null at 5%: the figures of docs/tests.md."""

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from resumable import in_chunks

import pybca

ROOT = Path(__file__).parents[1]
TRIALS, CHUNK = 4000, 1000
B = 199  # A p-value from 199 draws is at most 0.05 as often as one from any more.


def normal(rng, shape):
    return rng.normal(size=shape)


def lognormal(rng, shape):
    return rng.lognormal(size=shape) - np.exp(0.5)


def revenues(rng, shape):
    return (rng.random(shape) < 0.05) * rng.lognormal(0, 1.5, shape)


def two_samples(draw, sizes, factor=1, func=np.mean, width=(), adjust=None, **options):
    def pvalue(rng):
        samples = pybca.independent(
            factor * draw(rng, (sizes[0], *width)), draw(rng, (sizes[1], *width))
        )
        return np.min(
            pybca.permutation_test(samples, func, B, rng=rng, **options).pvalue(adjust=adjust)
        )

    return pvalue


def four_groups(rng):
    x, by = lognormal(rng, (120, 3)) + normal(rng, (120, 1)), np.arange(4).repeat([60, 30, 20, 10])
    return pybca.permutation_test(x, np.mean, B, by=by, rng=rng).pvalue(adjust="maxT").min()


def pairs(symmetric, n):
    def pvalue(rng):
        old, new = lognormal(rng, (2, n))
        x = (old * symmetric, new)
        return pybca.permutation_test(x, np.mean, B, paired=True, rng=rng).pvalue()

    return pvalue


def stratified(rng):
    strata, arm = np.arange(200) // 20, np.arange(200) % 4 == 0
    y = 3 * strata + normal(rng, 200) * np.where(arm, 3, 1)
    return pybca.permutation_test(y, np.mean, B, by=arm, strata=strata, rng=rng).pvalue()


def shuffled(rng):
    x = tuple(lognormal(rng, (2, 30)))
    return pybca.permutation_test(x, "corr", B, shuffle=0, rng=rng).pvalue()


def clustered(rng, count, treated, unequal, draw):
    """Return the clusters, the treatment and a response. Unequal sizes run from 5 to 100."""
    sizes = np.geomspace(5, 100, count).round().astype(int) if unequal else 30
    cluster = np.arange(count).repeat(sizes)
    arm = (rng.permutation(count) < treated)[cluster]
    return cluster, arm, 0.5 * draw(rng, count)[cluster] + draw(rng, len(cluster))


def permuted_clusters(*layout):
    def pvalue(rng):
        cluster, arm, y = clustered(rng, *layout)
        return pybca.permutation_test(y, np.mean, B, by=arm, cluster=cluster, rng=rng).pvalue()

    return pvalue


def wild(*layout, null="x1", weighted=False):
    def pvalue(rng):
        cluster, arm, y = clustered(rng, *layout)
        X = np.column_stack([np.ones(len(y)), arm, normal(rng, len(y))])
        fit = sm.WLS(y, X, rng.uniform(0.2, 2, len(y)) if weighted else 1.0).fit()
        return pybca.bootstrap_test(fit, null, B=B, cluster=cluster, rng=rng).pvalue()

    return pvalue


def wild_rows(draw, power=1):
    def pvalue(rng):
        x = rng.lognormal(0, 0.5, 100)
        fit = sm.OLS(x**power * draw(rng, 100), sm.add_constant(x)).fit()
        return pybca.bootstrap_test(fit, "x1", B=B, rng=rng).pvalue()

    return pvalue


def likelihood_ratio(rng):
    X = sm.add_constant(normal(rng, (40, 4)))
    y = 1.0 * (rng.logistic(size=40) < X[:, 1] / 2)
    larger, smaller = (sm.GLM(y, each, sm.families.Binomial()).fit() for each in (X, X[:, :2]))
    return pybca.bootstrap_test(larger, smaller, B=19, rng=rng).pvalue()


def dispersion(rng):
    ratio = pybca.vectorized(lambda counts: counts.var(axis=1) / counts.mean(axis=1))
    return pybca.bootstrap_test(rng.poisson(3, 30), "poisson", ratio, B, rng=rng).pvalue("greater")


CASES = {
    "permutation: lognormal, 10 and 30": two_samples(lognormal, (10, 30)),
    "permutation: revenues, 500 a side": two_samples(revenues, (500, 500)),
    "permutation: lognormal medians, 15 and 30": two_samples(lognormal, (15, 30), func=np.median),
    "permutation: 10 revenues, by max-T": two_samples(
        revenues, (500, 500), width=(10,), adjust="maxT"
    ),
    "permutation: 4 groups and 3 metrics, by max-T": four_groups,
    "permutation: normal, 30 and 90, sd 3 to 1": two_samples(normal, (30, 90), 3),
    "permutation: the same, not studentized": two_samples(normal, (30, 90), 3, studentize=False),
    "permutation: normal, 5 and 15, sd 3 to 1": two_samples(normal, (5, 15), 3),
    "permutation: lognormal, 30 and 90, sd 3 to 1": two_samples(lognormal, (30, 90), 3),
    "permutation: normal medians, 30 and 90, sd 3 to 1": two_samples(
        normal, (30, 90), 3, np.median
    ),
    "permutation: 10 strata, 50 and 150, sd 3 to 1": stratified,
    "permutation: 20 lognormal pairs": pairs(True, 20),
    "permutation: 20 lognormal differences": pairs(False, 20),
    "permutation: a correlation, 30 lognormal rows": shuffled,
    "permutation: 12 unequal clusters, lognormal": permuted_clusters(12, 6, True, lognormal),
    "wild: 12 clusters": wild(12, 6, False, normal),
    "wild: 12 unequal clusters": wild(12, 6, True, normal),
    "wild: 12 clusters, lognormal": wild(12, 6, False, lognormal),
    "wild: 12 unequal clusters, lognormal": wild(12, 6, True, lognormal),
    "wild: 50 unequal clusters, lognormal, weighted": wild(50, 25, True, lognormal, weighted=True),
    "wild: 12 unequal clusters, two coefficients": wild(12, 6, True, normal, null=["x1", "x2"]),
    "wild: 6 clusters": wild(6, 3, False, normal),
    "wild: 20 clusters, 2 treated": wild(20, 2, False, normal),
    "wild: 20 unequal clusters, 2 treated": wild(20, 2, True, normal),
    "wild: 20 clusters, 4 treated": wild(20, 4, False, normal),
    "wild: 100 rows, lognormal": wild_rows(lognormal, 0),
    "wild: 100 rows, unequal variances": wild_rows(normal),
    "wild: 100 rows, unequal variances, lognormal": wild_rows(lognormal),
    "family: Poisson dispersion, 30 counts": dispersion,
    "likelihood ratio: logistic, 3 terms, 40 rows": likelihood_ratio,
}


def simulate(name, trials):
    key = zlib.crc32(name.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([CASES[name](np.random.default_rng([key, trial])) for trial in trials])


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=TRIALS, help="for each problem")
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "hypothesis")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/hypothesis.csv")
    options, table = parser.parse_args(arguments), {}
    for name, pvalue in CASES.items():
        count = options.trials // (2 if pvalue in (likelihood_ratio, shuffled) else 1)  # slow ones
        stem = options.work / name.replace(":", "") / "pvalues"
        rate = np.mean(in_chunks(partial(simulate, name), count, CHUNK, stem) <= 0.05)
        error = np.sqrt(rate * (1 - rate) / count)
        table[name] = {"trials": count, "rejected": 100 * rate, "mc_error": 100 * error}
        print(f"{name}: {100 * rate:.1f} ± {100 * error:.1f}%", flush=True)
    pd.DataFrame(table).T.to_csv(options.out, index_label="problem", float_format="%.4g")


if __name__ == "__main__":
    main()

"""How often p-values reject a true null at 5%: a table of docs/which-interval.md.

Usage: python benchmarks/multiplicity_study.py [TRIALS]
"""

import sys
import warnings

import numpy as np

import pybca


def revenues(rng, shape):
    """Return amounts of which 5% are purchases."""
    return (rng.random(shape) < 0.05) * rng.lognormal(0, 1.5, shape)


def groups(draw, count, size, truth):
    def analyse(rng):
        by = np.arange(count).repeat(size)
        return pybca.bootstrap(draw(rng, count * size), np.mean, by=by, rng=rng), truth

    return analyse


def two_arms(width):
    def analyse(rng):
        arms = pybca.independent(*revenues(rng, (2, 500, width)))
        return pybca.bootstrap(arms, np.mean, rng=rng).contrasts(0), 0

    return analyse


def correlated(rng):
    x = rng.normal(size=(100, 10)) + rng.normal(size=(100, 1))
    return pybca.bootstrap(x, np.mean, rng=rng), 0


def normal(rng, n):
    return rng.normal(size=n)


NULLS = {
    "two arms of 500 revenues": two_arms(1),
    "the same, with 10 metrics": two_arms(10),
    "10 normal groups of 6": groups(normal, 10, 6, 0),
    "10 normal groups of 30": groups(normal, 10, 30, 0),
    "51 normal groups of 12": groups(normal, 51, 12, 0),
    "20 lognormal groups of 30": groups(lambda rng, n: rng.lognormal(size=n), 20, 30, np.exp(0.5)),
    "10 proportions of 0.1, from 40": groups(
        lambda rng, n: 1.0 * (rng.random(n) < 0.1), 10, 40, 0.1
    ),
    "10 correlated means of 100": correlated,
}


def errors(analyse, seed):
    """Return whether Holm rejects, whether max-T does, and whether the band misses."""
    result, truth = analyse(np.random.default_rng([24, seed]))
    low, high = result.band(kind="simultaneous")
    holm, max_t = (np.any(result.pvalue(truth, adjust=how) < 0.05) for how in ("holm", "maxT"))
    return holm, max_t, not ((low <= truth) & (truth <= high)).all()


if __name__ == "__main__":
    warnings.simplefilter("ignore", pybca.BootstrapWarning)
    trials = int(sys.argv[1]) if sys.argv[1:] else 1000
    for name, analyse in NULLS.items():
        rates = 100 * np.mean([errors(analyse, seed) for seed in range(trials)], axis=0)
        print(f"| {name} | " + " | ".join(f"{rate:.1f}" for rate in rates) + " |", flush=True)

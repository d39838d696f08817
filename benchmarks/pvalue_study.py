"""Max-T's family-wise error, and false alarms of two warnings: the figures in docs/results.md."""

import warnings

import numpy as np
from coverage_problems import PROBLEMS

import pybca

MEANS = pybca.weighted(lambda x, W: W @ x)


def codes(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {getattr(each.message, "code", None) for each in caught}


def alarms(problem, n, seed):
    """Whether the 95% interval is called biased, and the true value called a bound."""
    x = problem.draw(np.random.default_rng([n, seed]), n)
    result = pybca.bcajack(x, 2000, problem.statistic, K=0, rng=seed, **problem.design(n))
    bounded = "null_at_bound" in codes(lambda: result.pvalue(problem.truth))
    return "large_bias" in codes(result.interval), bounded


def noise_is_rejected(width, seed):
    """Whether R² = 0 is rejected, and whether that is without the warning."""
    rng = np.random.default_rng([width, seed])
    data = rng.normal(size=(100, width)), rng.normal(size=100)
    result = pybca.bcajack(data, 2000, pybca.selector("ols", target="r2"), K=0, rng=seed)
    rejected = result.pvalue(0) < 0.05
    return rejected, rejected and "null_at_bound" not in codes(result.pvalue)


def any_rejected(draw, n, seed):
    x = draw(np.random.default_rng([n, seed]), (n, 10))
    return (pybca.bcajack(x, 999, MEANS, K=0, rng=seed).pvalue(0, adjust="maxT") <= 0.05).any()


NULLS = {
    "independent normal": lambda rng, shape: rng.normal(size=shape),
    "correlated normal": lambda rng, shape: rng.normal(size=shape) + rng.normal(size=(shape[0], 1)),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", pybca.BootstrapWarning)
    for name, problem in PROBLEMS.items():
        for n in (20, 100):
            rates = np.mean([alarms(problem, n, seed) for seed in range(400)], axis=0)
            print(f"{name}, n = {n}: biased {rates[0]:.2%}, at a bound {rates[1]:.2%}", flush=True)
    for width in (1, 3, 10):
        rates = np.mean([noise_is_rejected(width, seed) for seed in range(200)], axis=0)
        print(f"R² of {width} noise columns: rejected {rates[0]:.1%}, unwarned {rates[1]:.1%}")
    for name, draw in NULLS.items():
        shares = [np.mean([any_rejected(draw, n, seed) for seed in range(1000)]) for n in (20, 100)]
        print(f"| {name} | {shares[0]:.3f} | {shares[1]:.3f} |", flush=True)

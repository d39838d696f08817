"""What holds for every analysis, on any data."""

import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pybca

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
B = 400


def _parametric(x, seed):
    means = np.random.default_rng(seed).choice(x, (B, len(x))).mean(axis=1)
    return x.mean(), means, means


ANALYSES = {
    "bcajack": lambda x, seed: pybca.bcajack(x, B, np.mean, rng=seed),
    "strata": lambda x, seed: pybca.bcajack(x, B, np.mean, rng=seed, strata=np.arange(len(x)) % 2),
    "blocks": lambda x, seed: pybca.bcajack(x, B, np.mean, rng=seed, block_length=2),
    "bcajack2": lambda x, seed: pybca.bcajack2(x, B, np.mean, rng=seed),
    "bcapar": lambda x, seed: pybca.bcapar(*_parametric(x, seed), K=1),
    "abcpar": lambda x, seed: pybca.abcpar(lambda b: b[0], _parametric(x, seed)[2]),
    "bagsd": lambda x, seed: pybca.bagsd(x, B, np.median, rng=seed),
    "bagsd of a family": lambda x, seed: pybca.bagsd(x, B, np.median, family="normal", rng=seed),
    "studentized": lambda x, seed: pybca.studentized(x, B, np.mean, rng=seed),
    "studentized by an inner bootstrap": lambda x, seed: pybca.studentized(
        x, B, np.mean, inner=30, rng=seed
    ),
    "calibrated": lambda x, seed: pybca.calibrated(x, B, np.mean, inner=50, rng=seed),
    "bayesboot": lambda x, seed: pybca.bayesboot(x, B, np.mean, rng=seed),
}
every_analysis = pytest.mark.parametrize("analyse", ANALYSES.values(), ids=ANALYSES)
seeds = st.integers(0, 2**32)
samples = st.builds(
    lambda seed, n, skew: np.random.default_rng(seed).lognormal(sigma=skew, size=n),
    seeds,
    st.integers(6, 30),
    st.floats(0.1, 2),
)
levels = st.sampled_from([0.5, 0.8, 0.9, 0.95, 0.99, 1 - 1e-6, 1 - 1e-12]) | st.floats(0.01, 0.999)


def methods_of(result):
    """Each method that this result offers, and gives both limits by."""
    for method in set(result._methods) - ({"abc"} - set(result.tidy()["method"])):
        try:
            if not np.isnan(result.interval(method=method)).any():
                yield method
        except pybca.InputError:
            assert method in ("score", "cosine", "parametric", "stretched")


@every_analysis
@given(samples, seeds, st.lists(levels, min_size=2, max_size=5))
def test_limits_widen_with_the_level(analyse, x, seed, chosen):
    result = analyse(x, seed)
    for method in methods_of(result):
        lows, highs = zip(
            *(result.interval(level, method) for level in sorted(chosen)), strict=True
        )
        in_order = [*lows[::-1], *highs]
        assert in_order == sorted(in_order)


@every_analysis
@given(samples, seeds, st.floats(1e-3, 1e3), st.floats(-100, 100))
def test_limits_follow_a_shift_and_a_rescaling(analyse, x, seed, scale, shift):
    before, after = analyse(x, seed), analyse(scale * (x + shift), seed)
    # "auto" stops at 0 for positive data, and "bagged_t" widens for what may be a probability.
    runs = [each.replicates.tt for each in (before, after) if each.replicates is not None]
    has_shares = any(tt.min() >= 0 and tt.max() <= 1 for tt in runs)
    for method in set(methods_of(before)) - ({"auto", "bagged_t"} if has_shares else {"auto"}):
        moved = np.divide(after.interval(0.8, method), scale) - shift
        np.testing.assert_allclose(moved, before.interval(0.8, method), atol=1e-4 * x.std())


@given(samples, seeds, st.sampled_from([np.log, np.sqrt, np.arctan]))
def test_bca_limits_follow_a_monotone_transformation_when_a_is_fixed(x, seed, transform):
    plain = pybca.bcajack(x, B, np.mean, rng=seed)

    def with_the_same_jackknife(sample):
        return transform(sample.mean()) if len(sample) == len(x) else sample.mean()

    transformed = pybca.bcajack(x, B, with_the_same_jackknife, rng=seed)
    np.testing.assert_allclose(transformed.lims["bca"], transform(plain.lims["bca"]))


@every_analysis
@given(
    samples,
    seeds,
    st.sampled_from([0.05, 0.1, 0.2, 0.5, 0.9]),
    st.sampled_from(["two-sided", "less", "greater"]),
    st.floats(-1, 2),
)
def test_a_p_value_is_small_exactly_when_the_interval_excludes(
    analyse, x, seed, alpha, alternative, place
):
    result = analyse(x, seed)
    for method in methods_of(result):
        low, high = result.interval(1 - alpha, method, alternative)
        inner = result.interval(0.5, method)
        for null in {low, high, inner.low + place * (inner.high - inner.low)} - {np.inf, -np.inf}:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                p = result.pvalue(null, alternative, method=method)
            # Beyond the replicates p is only a bound, and says so.
            assert (p < alpha) == (not low <= null <= high) or (caught and p >= alpha)


@every_analysis
@given(samples, seeds)
def test_inputs_and_global_state_are_unchanged_and_answers_repeat(analyse, x, seed):
    copy, state = x.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    assert analyse(x, seed).tidy().equals(analyse(x, seed).tidy())
    assert (x == copy).all()
    assert x.flags.writeable
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


LABELS = {
    "rows": lambda rows: {},
    "strata": lambda rows: {"strata": rows % 2},
    "clusters": lambda rows: {"cluster": rows // 2},
    "frequencies": lambda rows: {"freq_weights": 1 + rows % 3},
    "groups": lambda rows: {"by": rows % 2},
    "groups of clusters": lambda rows: {"by": rows % 2, "cluster": rows // 2},
    "survey": lambda rows: {"design": pybca.Survey(1.0 + rows % 3, cluster=rows // 2)},
    "crossed": lambda rows: {"design": pybca.Crossed(rows // 6, rows % 6)},
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("func", ["mean", "sum", "var"])
def test_the_order_of_the_rows_moves_only_the_monte_carlo_error(labels, func, skewed):
    rows, order = np.arange(40), np.random.default_rng(1).permutation(40)
    first = pybca.bootstrap(skewed, func, 4000, rng=1, **labels(rows)).summary()
    second = pybca.bootstrap(skewed[order], func, 4000, rng=1, **labels(order)).summary()
    np.testing.assert_allclose(first.estimate, second.estimate)
    for end in ("low", "high"):
        assert (abs(first[end] - second[end]) < 4 * np.hypot(first.mc_error, second.mc_error)).all()

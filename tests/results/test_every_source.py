"""Each member of a result agrees with the others, or refuses, wherever the result came from."""

import pickle
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pybca
from pybca import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG, N = np.random.default_rng(0), 96
ROWS = np.arange(N)
DATA = pd.DataFrame(RNG.normal([10, 12], [1, 1.5], size=(N, 2)), columns=["a", "b"])
DATA["b"] += DATA["a"] - 10
WEIGHTS, ARMS = RNG.uniform(1, 2, N), np.where(ROWS % 2, "b", "a")
SAMPLE = {"strata": ROWS // 24, "cluster": ROWS // 6}
REPLICATE_WEIGHTS = WEIGHTS[:, None] * (ROWS[:, None] // 8 != np.arange(12)) * 12 / 11
OLS = pybca.selector("ols", target="coef")


def with_gaps(x):
    return {"a": x.a.mean(), "b": x.b.mean() if x.a.iloc[0] > 9.5 or x.a.is_unique else np.nan}


SOURCES = {
    "columns": partial(bootstrap, DATA, np.mean),
    "dict": partial(bootstrap, DATA.a, {"mean": np.mean, "median": np.median}),
    "quantiles": partial(bootstrap, DATA.a, pybca.stats.quantile([0.4, 0.5])),
    "by": partial(bootstrap, DATA.a, np.mean, by=ARMS),
    "by, shortcut": partial(bootstrap, DATA.a, np.median, by=ARMS),
    "by, clusters across": partial(bootstrap, DATA.a, np.mean, by=ARMS, cluster=ROWS // 4),
    "by, strata": partial(bootstrap, DATA.a, np.mean, by=ARMS, strata=ROWS // 48),
    "by, groups": partial(bootstrap, DATA.a, lambda x: x.mean(), by=ARMS, m=12),
    "few values": partial(bootstrap, DATA.round(), np.mean),
    "independent": partial(bootstrap, pybca.independent(DATA.a, DATA.b[:50]), np.mean),
    "copies": partial(bootstrap, DATA, np.mean, freq_weights=ROWS % 3),
    "fit": lambda **options: bootstrap(smf.ols("b ~ a", DATA).fit(), **options),
    "fit, model": lambda **options: bootstrap(
        smf.ols("b ~ a", DATA).fit(), family="model", **options
    ),
    "survey": partial(bootstrap, DATA, np.mean, design=pybca.Survey(WEIGHTS, **SAMPLE)),
    "survey, by": partial(
        bootstrap, DATA.a, np.mean, by=ARMS, design=pybca.Survey(WEIGHTS, **SAMPLE)
    ),
    "replicate weights": lambda B, rng: bootstrap(
        DATA,
        np.mean,
        design=pybca.Survey(WEIGHTS, replicate_weights=REPLICATE_WEIGHTS, scale=11 / 12),
    ),
    "stationary": partial(bootstrap, DATA, np.mean, design=pybca.Stationary(3)),
    "subsample": partial(bootstrap, DATA, np.mean, design=pybca.Subsample(16)),
    "ar": partial(bootstrap, DATA.a, {"mean": np.mean, "sd": np.std}, family="ar"),
    "wild": partial(bootstrap, DATA, OLS, family="wild", cluster=ROWS // 4),
    "r": lambda B, rng: bootstrap(DATA, np.mean, B, rng=pybca.RSeed(rng), strata=ROWS % 2),
    "gaps": partial(bootstrap, DATA, with_gaps),
    "delta_jab": lambda B, rng: pybca.bagsd(DATA, B, OLS, sd_method="delta_jab", rng=rng),
    "screened": lambda B, rng: pybca.screened(DATA.a, B, np.mean, rng=rng),
}


@cache
def made(name):
    return SOURCES[name](B=600, rng=1)


@pytest.fixture(params=SOURCES)
def result(request):
    return made(request.param)


def summaries(result):
    """By each method that it doesn't refuse."""
    for method in result._methods:
        try:
            yield method, result.summary(0.9, method).select_dtypes("number")
        except pybca.InputError:
            assert method != result._method()


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


def test_each_method_spans_about_its_standard_errors_and_inverts(result):
    for method, table in summaries(result):
        if method == "auto" and not np.isfinite(table).all(axis=None):
            continue  # Lost replicates could fill a tail.
        assert ((table.high - table.low) / (3.29 * table.se)).between(0.7, 1.5).all(), method
        inside, outside = table.high - 1e-6 * table.se, table.high + 1e-6 * table.se
        assert np.all(result.pvalue(outside, method=method) <= 0.1), method
        assert np.all(result.pvalue(inside, method=method) >= 0.1 - 1e-9), method


def test_a_component_and_a_pickle_keep_their_numbers(result):
    last, copy = result.names[-1], pickle.loads(pickle.dumps(result))
    for method, table in summaries(result):
        close(result[last].summary(0.9, method)[table.columns], table.iloc[-1:])
        if method != "abc":  # which needs func
            close(copy.summary(0.9, method)[table.columns], table)
    assert repr(copy) == repr(result)
    close(np.diag(result.cov), np.square(result.se))


def test_a_linear_transformation_moves_everything_alike(result):
    if isinstance(result, pybca.ScreenedResult):
        with pytest.raises(pybca.InputError, match="in func"):
            result.transform(np.exp)
        return
    moved, tables = result.transform(lambda t: 4 * t + 1), dict(summaries(result))
    assert set(tables) - set(dict(summaries(moved))) <= {"abc"}
    for method, table in summaries(moved):
        close(table, 4 * tables[method][table.columns] + np.array([1, 0, 0, 1, 1, 0]))
    assert repr(moved).splitlines()[0] == repr(result).splitlines()[0]


def test_a_difference_has_the_variance_that_cov_gives(result):
    if len(result.names) == 1:
        return
    signs = np.array([-1, 1])
    expected = np.sqrt(signs @ result.cov.to_numpy() @ signs)
    is_exact = (
        not isinstance(result, pybca.BaggedResult) and np.isfinite(result.replicates.tt).all()
    )
    assert result.contrasts().se == pytest.approx(expected, rel=1e-9 if is_exact else 0.15)


def test_bands_and_max_t_agree_with_the_interval(result):
    one = result[result.names[-1]]
    try:
        wide = result.band(0.9, "simultaneous")
    except pybca.InputError:
        with pytest.raises(pybca.InputError, match="only a variance"):
            one.pvalue(adjust="maxT")
        return
    low, high = result.band(0.9)
    assert (wide.low <= low).all() and (high <= wide.high).all()
    assert ((wide.high - wide.low) <= 1.6 * (high - low)).all()
    if np.isinf(high.iloc[-1]):
        return
    edge = wide.estimate.iloc[-1] + (high - low).iloc[-1] / 2
    assert 0.04 < one.pvalue(edge, adjust="maxT") < 0.2


def test_saved_replicates_give_the_same_standard_error_or_are_refused(result, tmp_path):
    result.replicates.save(tmp_path / "saved.npz")
    try:
        again = bootstrap(pybca.read_replicates(tmp_path / "saved.npz"))
    except pybca.InputError:
        assert isinstance(result, pybca.ScreenedResult)
        return
    assert again.names == result.names
    close(again.se, result.table.sdboot if isinstance(result, pybca.BaggedResult) else result.se)
    widths = [np.subtract(*each.interval(0.8)) for each in (again, result)]
    np.testing.assert_allclose(*widths, rtol=0.25)


@pytest.mark.parametrize("name", [name for name in SOURCES if name.startswith(("by", "indep"))])
def test_groups_that_are_drawn_apart_are_independent(name):
    if "across" not in name:
        assert abs(np.corrcoef(made(name).replicates.tt.T)[0, 1]) < 4 / np.sqrt(600)


@pytest.mark.parametrize("name", ["dict", "quantiles", "few values", "by, shortcut"])
def test_a_shortcut_keeps_the_components_together(name):
    plain = SOURCES[name](B=600, rng=2, shortcuts=False)
    assert made(name).contrasts().se == pytest.approx(plain.contrasts().se, rel=0.2)

"""screened, against exact bootstrap laws and the plain analyses."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pybca

X = np.random.default_rng(0).gamma(2, size=30)
LABELS = np.arange(30) % 15
LOG_MEAN = pybca.vectorized(lambda xs: np.log(xs.mean(axis=1)))
pytestmark = pytest.mark.filterwarnings("ignore:A limit is among")


@pytest.fixture(scope="module")
def result():
    return pybca.screened(X, 300, LOG_MEAN, rng=1)


def codes(result):
    return [doubt.code for doubt in result.warnings]


def assert_within_errors(result, expected, theirs=0.0):
    ours = result.lims.loc[[0.025, 0.975]]
    assert (np.abs(ours.bca - np.array(expected)) <= 4 * np.hypot(ours.jacksd, theirs)).all()
    # A plain run of this size has errors of about a fifth of the standard error.
    assert (ours.jacksd < 0.12 * result.se).all()


@pytest.mark.parametrize(
    "design",
    [{}, {"strata": LABELS % 2}, {"cluster": LABELS}, {"freq_weights": 1 + LABELS % 2}],
    ids=lambda design: "".join(design),
)
def test_it_gives_the_limits_of_a_long_plain_run(design):
    plain = pybca.bcajack(X, 20_000, LOG_MEAN, rng=2, K=1, **design)
    result = pybca.screened(X, 300, LOG_MEAN, rng=1, **design)
    assert_within_errors(result, plain.interval(), plain.lims.jacksd[[0.025, 0.975]])
    assert result.stats.a == plain.stats.a["est"]
    assert result.se == approx(plain.se, rel=0.03)
    assert result.bias == approx(plain.bias, abs=0.03 * plain.se)
    assert result.r_squared > 0.98 and not result.warnings


def test_an_exponential_mean_gets_its_exact_limits():
    family = pybca.family("gamma", shape=1)
    result = pybca.screened(X, 300, LOG_MEAN, family=family, rng=1)
    assert_within_errors(result, np.log(X.sum() / stats.gamma.ppf([0.975, 0.025], 30)))
    assert result.stats.a == approx(1 / (3 * np.sqrt(30)), abs=0.015)


def test_the_weights_give_a_medians_exact_law():
    x = np.sort(X[:21])
    with pytest.warns(pybca.BootstrapWarning, match="Screening did little"):
        result = pybca.screened(x, 1000, np.median, rng=1)
    exact = stats.binom.sf(10, 21, np.arange(1, 22) / 21)
    shares = result.weights @ (result.replicates.tt[:, None] <= x)
    assert np.abs(shares - exact).max() < 4 * 0.5 / np.sqrt(1000)


def test_func_is_called_as_often_as_reported():
    calls = []
    result = pybca.screened(X, 100, lambda x: calls.append(len(x)) or x.mean(), rng=1)
    assert calls.count(29) == 30 and result.refits == 130
    assert 0 < len(calls) - result.refits <= 3  # on the data, and to see that it repeats itself


def test_workers_and_the_seed_give_the_same(result, capsys):
    from joblib import parallel_config

    with parallel_config("threading"):
        again = pybca.screened(X, 300, LOG_MEAN, rng=result.seed, n_jobs=2, verbose=True)
    assert again.lims.equals(result.lims)
    assert "screening" in capsys.readouterr().err


@pytest.mark.parametrize("factor", [1e-200, -1e200])
def test_any_magnitude(factor):
    unit, scaled = (pybca.screened(X * k, 100, np.mean, rng=1) for k in (np.sign(factor), factor))
    assert np.divide(scaled.interval(), abs(factor)) == approx(unit.interval(), rel=0.02)


def test_limits_rise_and_agree_with_p_values(result):
    assert (np.diff(result.lims.bca) > 0).all()
    for level in (0.5, 0.9):
        # Smoothed values can tie, which makes small steps.
        assert result.pvalue(result.interval(level).high) == approx(1 - level, abs=1e-3)


def test_a_limit_beyond_the_replicates_has_no_finite_error():
    errors = pybca.screened(X, 100, LOG_MEAN, alpha=[1e-9, 0.05], rng=1).lims.jacksd
    assert np.isinf(errors).tolist() == [True, False, False, False, True]


def test_its_tables_and_pickle(result):
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert json.loads(json.dumps(result.to_dict()))["stats"]["r_squared"] == result.r_squared
    assert result.summary().mc_error.item() == result.lims.jacksd[[0.025, 0.975]].max()
    assert result.cov.squeeze() == approx(result.se**2)
    assert result.band(kind="simultaneous").critical == approx(1.96, abs=0.1)
    assert result.glance().refits.item() == 330 and len(result.tidy()) == 4


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_failures_and_infinities():
    cut = X.mean() + 0.3

    def capped(beyond):
        return lambda x: x.mean() if x.mean() < cut else beyond

    with pytest.raises(pybca.StatisticError, match="func failed on replicate"):
        pybca.screened(X, 200, capped(np.nan), rng=1)
    dropped = pybca.screened(X, 200, capped(np.nan), on_error="drop", rng=1)
    plain = pybca.bcajack(X, 20_000, capped(np.nan), on_error="drop", rng=1)
    assert dropped.replicates.B < 200 and "dropped" in dropped.warnings[0]
    assert dropped.interval(method="bca") == approx(tuple(plain.interval()), abs=0.2 * plain.se)
    assert dropped.interval() == (-np.inf, np.inf)
    kept = pybca.screened(X, 200, capped(np.inf), on_error="keep", rng=1)
    assert kept.interval().high == kept.se == np.inf
    assert kept.interval().low == approx(
        pybca.bcajack(X, 20_000, np.mean, rng=1).interval().low, 0.03
    )


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_constant_and_a_pile_are_not_smoothed():
    constant = pybca.screened(X, 100, lambda x: 3.0, rng=1)
    assert constant.interval(method="bca") == (3, 3) and codes(constant) == ["constant"]
    piled = pybca.screened(X, 200, lambda x: max(x.mean() - X.mean() + 0.25, 0), rng=1)
    assert piled.interval().low == 0


@pytest.mark.parametrize(
    ("B", "func", "options", "message"),
    [
        (50, np.mean, {}, "at least 100"),
        (10**7, np.mean, {}, "B must be at most"),
        (100, lambda x: [x.mean(), x.std()], {}, "one component"),
        (100, np.mean, {"block_length": 3}, "not known to be valid"),
        (100, np.mean, {"rng": pybca.RSeed(1)}, "RSeed"),
    ],
)
def test_refusals(B, func, options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.screened(X, B, func, **options)


def test_nothing_takes_its_replicates_for_plain_ones(result, tmp_path):
    result.replicates.save(tmp_path / "screened.npz")
    opened = pybca.read_replicates(tmp_path / "screened.npz")
    assert opened.scheme == "screened"
    for analysis in (pybca.bcajack2, pybca.bcapar, pybca.bagsd, pybca.bootstrap):
        with pytest.raises(pybca.InputError, match="unequal chances"):
            analysis(opened)
    other = pybca.screened(X, 300, LOG_MEAN, rng=2).replicates
    for refused in (
        lambda: pybca.bcajack(X, opened, LOG_MEAN),
        lambda: pybca.bootstrap(X, LOG_MEAN, opened),
        lambda: pybca.merge([opened, other]),
        lambda: pybca.replicate(X, 400, LOG_MEAN, resume=opened),
        lambda: result.transform(np.exp),
        lambda: result.plot(kind="histogram"),
    ):
        with pytest.raises(pybca.InputError):
            refused()

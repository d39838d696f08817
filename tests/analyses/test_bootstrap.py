"""`bootstrap` on the whole data: the forms of func, replicates alone, and habits from elsewhere."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import pybca
from pybca import BootstrapWarning, InputError, StatisticError, bootstrap

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.lognormal(0, 0.5, size=(48, 3)), columns=["a", "b", "c"])
X = TABLE["a"].to_numpy()
LABELS = np.arange(48) % 24
DESIGNS = {
    "rows": {},
    "strata": {"strata": LABELS % 2},
    "cluster": {"cluster": LABELS},
    "both": {"cluster": LABELS, "strata": LABELS % 2},
    "freq_weights": {"freq_weights": 1 + LABELS % 3},
    "blocks": {"block_length": 2},
}
pytestmark = pytest.mark.filterwarnings("ignore:A limit is among the:pybca.BootstrapWarning")


def assert_same_run(result, plain):
    assert_allclose(result.replicates.tt, plain.replicates.tt, rtol=1e-9, atol=1e-12)
    # Under strata, only `bootstrap` corrects its standard error.
    # Under blocks, "auto" has a formula for a mean that it knows.
    for method in ("bca", "stretched" if result.replicates.scheme == "blocks" else "auto"):
        ours, theirs = (e.summary(method=method).drop(columns="se") for e in (result, plain))
        pd.testing.assert_frame_equal(
            *(e.reset_index(drop=True) for e in (ours, theirs)), rtol=1e-7
        )


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_it_is_bcajack(design):
    result = bootstrap(X, np.var, 500, rng=1, shortcuts=False, **design)
    assert_same_run(result, pybca.bcajack(X, 500, np.var, rng=1, **design))


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.parametrize("func", [np.mean, np.std, np.max, scipy.stats.gmean])
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_component_for_each_column(design, func):
    result = bootstrap(TABLE, func, 100, rng=1, **design)
    assert result.names == ("a", "b", "c")
    plain = pybca.bcajack(TABLE.to_numpy(), 100, lambda t: func(t, axis=0), rng=1, **design)
    assert_same_run(result, plain)


def test_columns_in_each_container():
    expected = bootstrap(TABLE, np.mean, 500, rng=1)
    for x, names in [
        (TABLE.to_numpy(), (0, 1, 2)),
        (pl.from_dict(TABLE.to_dict("list")), ("a", "b", "c")),
        (tuple(TABLE[name] for name in TABLE), ("a", "b", "c")),
    ]:
        result = bootstrap(x, np.mean, 500, rng=1)
        assert result.names == names
        assert_same_run(result, expected)


@pytest.mark.parametrize("func", [np.mean, np.std])
def test_more_columns_than_one_product_takes(func):
    x = RNG.normal(size=(30, 129))
    plain = pybca.replicate(x, 200, lambda t: func(t, axis=0), rng=1)
    assert_allclose(bootstrap(x, func, 200, rng=1).replicates.tt, plain.tt, atol=1e-12)


def test_label_columns_are_no_components():
    result = bootstrap(TABLE.assign(user=LABELS), np.mean, 500, cluster="user", rng=1)
    assert_same_run(result, bootstrap(TABLE, np.mean, 500, cluster=LABELS, rng=1))


def test_columns_under_a_family():
    def redraw(table, rng):
        return table + rng.normal(size=table.shape)

    class Jitter:
        def fit(self, x):
            return self

        def resample(self, rng):
            return redraw(TABLE.to_numpy(), rng)

    x, options = TABLE.to_numpy(), {"family": Jitter(), "rng": 1}
    result = bootstrap(x, np.mean, 300, **options)
    assert_allclose(
        result.replicates.tt, pybca.replicate(x, 300, lambda t: t.mean(0), **options).tt
    )


def test_a_column_of_text_is_named():
    with pytest.raises(StatisticError, match="for 'name', failed on the data"):
        bootstrap(TABLE.assign(name="x"), np.mean)


def test_a_function_of_the_whole_table_stays_one():
    def largest_mean(table, axis=0):
        return np.mean(table, axis=axis).max(axis=-1)

    x = TABLE.to_numpy() + np.array([0, 0, 3])
    result = bootstrap(x, largest_mean, 500, rng=1)
    assert_same_run(result, pybca.bcajack(x, 500, largest_mean, rng=1))


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_a_dict_gives_named_components_from_one_run(design):
    funcs = {"mean": np.mean, "ends": lambda x: {"low": x.mean() - 1, "high": x.var() + 1}}
    result = bootstrap(X, funcs, 400, rng=1, **design)
    assert result.names == ("mean", ("ends", "low"), ("ends", "high"))
    plain = pybca.bcajack(X, 400, lambda x: [x.mean(), x.mean() - 1, x.var() + 1], rng=1, **design)
    assert_same_run(result, plain)


def test_a_function_of_a_dict_fails_alone():
    def brittle(x):
        return x.var() / int(x.mean() < X.mean() + 0.1) if x.mean() < X.mean() + 0.1 else 1 // 0

    with pytest.warns(BootstrapWarning, match="brittle"):
        result = bootstrap(X, {"mean": np.mean, "brittle": brittle}, 1000, rng=1)
    means, others = result.replicates.tt.T
    assert_allclose(means, pybca.replicate(X, 1000, np.mean, rng=1).tt)
    assert_array_equal(np.isnan(others), means >= X.mean() + 0.1)
    with pytest.raises(StatisticError, match="ZeroDivisionError"):
        bootstrap(X, {"mean": np.mean, "brittle": brittle}, 1000, rng=1, on_error="raise")


@pytest.mark.parametrize("stack", [np.array, lambda values: np.stack(values, axis=-1)])
def test_axis_is_called_on_batches_whichever_way_it_stacks(stack):
    calls = []

    def moments(x, y, axis):
        calls.append(x.shape)
        return stack([(x * y).mean(axis), x.var(axis), y.mean(axis)])

    pair = (X, TABLE["b"].to_numpy())
    result = bootstrap(pair, moments, 1000, rng=1)
    assert len(calls) < 20
    assert_same_run(result, pybca.bcajack(pair, 1000, lambda x, y: moments(x, y, 0), rng=1))


def test_an_axis_that_is_not_honoured_costs_only_time():
    def standardised(x, axis=None):
        return np.mean(x, axis=axis) / np.std(x)

    result = bootstrap(X, standardised, 500, rng=1)
    assert "one resample at a time" in result.notes[0]
    assert_same_run(result, pybca.bcajack(X, 500, standardised, rng=1))


def test_two_samples_with_axis_and_many_columns():
    def gap(a, b, axis=0):
        return a.mean(axis=axis) - b.mean(axis=axis)

    samples = pybca.independent(TABLE[:20], TABLE[20:])
    result = bootstrap(samples, gap, 500, rng=1)
    assert result.names == ("a", "b", "c")
    arrays = pybca.independent(*(each.to_numpy() for each in samples))
    assert_same_run(result, pybca.bcajack(arrays, 500, gap, rng=1))


@pytest.mark.parametrize("func", [np.mean, lambda x: x.mean(), pybca.weighted(lambda x, W: W @ x)])
def test_a_component_for_each_sample(func):
    samples = pybca.independent(X[:20], X[20:])
    result = bootstrap(samples, func, 500, rng=1)
    assert result.names == (0, 1)
    assert_same_run(result, pybca.bcajack(samples, 500, lambda a, b: [a.mean(), b.mean()], rng=1))


def test_workers_give_the_same():
    funcs = {"mean": np.mean, "cube": lambda x: np.mean(x**3)}
    with pytest.importorskip("joblib").parallel_config(backend="threading"):
        result = bootstrap(X, funcs, 1500, rng=1, n_jobs=2)
    assert_same_run(result, bootstrap(X, funcs, 1500, rng=1))


@pytest.mark.parametrize(
    ("x", "func", "options", "words"),
    [
        (X, np.mean, {}, "48 rows"),
        ((X, X**2), lambda x, y: x.mean() / y.mean(), {}, "48 pairs"),
        (X, np.mean, {"cluster": LABELS}, "24 clusters"),
        (X, np.mean, {"strata": LABELS % 2}, "48 rows in 2 strata"),
        (X, np.mean, {"by": LABELS % 2}, "48 rows in 2 groups"),
        (pybca.independent(X[:20], X[20:]), np.mean, {}, "2 samples, of 20 and 28 rows"),
    ],
)
def test_the_printout_says_what_was_resampled(x, func, options, words):
    result = pickle.loads(pickle.dumps(bootstrap(x, func, rng=1, method="bca", **options)))
    title = repr(result).splitlines()[0]
    assert title.startswith("95% BCa interval")
    assert f"B = 2000 resamples of {words} (" in title


class Weibull:
    def fit(self, x):
        return self

    def resample(self, rng):
        return X.mean() * rng.weibull(1.0, len(X))


def test_replicates_alone_give_the_best_that_they_allow():
    counted = pybca.replicate(X, 1000, np.mean, rng=1)
    assert bootstrap(counted).interval() == pybca.bcajack2(counted).interval()
    normal = pybca.replicate(X, 1000, np.var, family="normal", rng=1)
    assert bootstrap(normal).interval() == pybca.bcapar(normal).interval()
    posterior = pybca.bayesboot(X, 1000, np.mean, rng=1)
    assert bootstrap(posterior.replicates).interval() == posterior.interval()
    bare = bootstrap(pybca.Replicates(tt=counted.tt))
    assert_allclose(bare.interval(), np.quantile(counted.tt, [0.025, 0.975]))
    assert "percentile" in repr(bare)


@pytest.mark.parametrize("design", [{"family": Weibull()}, {"block_length": 3}])
def test_replicates_with_no_counts_are_bias_corrected(design):
    replicates = pybca.replicate(X, 2000, np.mean, rng=1, **design)
    result, with_data = bootstrap(replicates), bootstrap(X, np.mean, replicates)
    bc, bca = (with_data.interval(method=method) for method in ("bc", "bca"))
    assert result.interval(method="bc") == bc != bca
    assert bca == pybca.bcajack(X, 2000, np.mean, rng=1, **design).interval()
    assert_allclose(
        result.interval(method="percentile"), np.quantile(replicates.tt, [0.025, 0.975])
    )


@pytest.mark.parametrize(
    ("call", "way_out"),
    [
        (lambda: bootstrap(X, 2000, np.mean), r"bootstrap\(x, func, B=2000\)"),
        (lambda: bootstrap(X), r"bootstrap\(x, np.mean\)"),
        (lambda: bootstrap(X, {}), "empty dict"),
        (lambda: bootstrap([X, X], np.mean), r"independent\(\*x\)"),
        (lambda: bootstrap([X], np.mean), r"x\[0\]"),
        (lambda: bootstrap(X, lambda d, i: d[i].mean()), r"func\(d, np.arange\(len\(d\)\)\)"),
        (lambda: bootstrap(X, {"m": lambda d, w: d @ w}), r"np.ones\(len\(d\)\)"),
        (lambda: bootstrap(pybca.replicate(X, 100, np.mean), np.mean), "func= can't be used"),
        (lambda: pybca.bcajack(X, np.mean), r"bcajack\(x, 2000, func\)"),
        (lambda: pybca.bcajack2(X, np.mean, 2000), "B comes before func"),
        (lambda: pybca.replicate(X, "mean", 2000), "B comes before func"),
        (lambda: pybca.studentized(X, np.mean, 2000), "B comes before func"),
        (lambda: pybca.bagsd(X, 500, lambda d, idx: d[idx].mean()), "Drop idx"),
        (lambda: bootstrap(TABLE["a"][::-1], {"top": lambda s: s.idxmax()}), "reads the index"),
    ],
)
def test_habits_get_the_right_call(call, way_out):
    with pytest.raises(InputError, match=way_out):
        call()


def test_scipys_tuple_of_one_sample():
    assert_same_run(bootstrap((X,), np.mean, rng=1), bootstrap(X, np.mean, rng=1))


def test_screened_replicates_are_refused():
    replicates = pybca.screened(X, 400, np.mean, rng=1).replicates
    for call in (lambda: bootstrap(replicates), lambda: bootstrap(X, np.mean, replicates)):
        with pytest.raises(InputError, match="scheme"):
            call()


def test_a_column_that_fails_is_explained_once():
    table = pd.DataFrame({"y": [1.0, 2.0, 4.0], "arm": ["a", "b", "a"]})
    with pytest.raises(pybca.StatisticError, match=r"^func, for 'arm', failed on the data"):
        bootstrap(table, np.mean)


def test_a_list_of_statistics_is_pointed_to_a_dict():
    with pytest.raises(InputError, match="in a dict"):
        bootstrap(X, [np.mean, np.std])

"""Names, recognition, label columns, `of_means` and third parties' statistics."""

import inspect
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats as sp
from sklearn import metrics

import pybca
from pybca import of_means, statistic, stats
from pybca._data.options import Options
from pybca._run.resolving import resolve
from pybca._statistics.builtin.catalogue import BUILT_IN
from pybca._statistics.builtin.column import ColumnStatistic
from pybca._statistics.builtin.pairs import WithPvalue
from pybca.testing import check_statistic

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG = np.random.default_rng(0)
X = RNG.lognormal(size=30)
Y = (RNG.random(30) < X / (1 + X)).astype(int)
P = X / (1 + X)


def is_batched(x, func, **options):
    return isinstance(
        resolve(x, 2, func, Options(**options)).statistic, ColumnStatistic | WithPvalue
    )


def assert_as_plain(x, func, **options):
    quick, plain = (
        pybca.bcajack(x, 20, f, rng=1, K=0, **options)
        for f in (func, lambda *parts, **keywords: func(*parts, **keywords))
    )
    assert quick.names == plain.names
    np.testing.assert_allclose(quick.replicates.tt, plain.replicates.tt, 1e-9)
    np.testing.assert_allclose(quick.stats, plain.stats, 1e-7, 1e-12)


@pytest.mark.parametrize("name", stats.__all__)
def test_every_statistic_has_its_name(name):
    options = {"quantile": {"q": 0.3}, "trim_mean": {"p": 0.1}}.get(name, {})
    options = {"t": 1.0} if name in ("survival", "rmst") else options
    func = getattr(stats, name)(**options) if options else getattr(stats, name)
    second = 1 * (P > 0.5) if "y_pred" in inspect.signature(func).parameters else P
    x = (Y, second) if BUILT_IN[name].n_columns == 2 else (X,)
    if name in ("survival", "rmst", "median_survival", "concordance"):
        x = (X, Y, RNG.normal(size=30))[: BUILT_IN[name].n_columns]
    named = pickle.loads(pickle.dumps(statistic(name, **options)))
    assert is_batched(x, named if options else name)
    assert pybca.replicate(x, 5, named if options else name).t0 == pytest.approx(func(*x))
    assert named(*x) == func(*x)
    check_statistic(named, x)


@pytest.mark.parametrize(
    ("x", "func", "options", "is_quick"),
    [
        (X, np.quantile, {"args": (0.9,)}, True),
        (X, np.quantile, {"kwargs": {"q": 0.9, "method": "linear", "axis": None}}, True),
        (pd.DataFrame({"x": X}), np.mean, {"kwargs": {"axis": 0}}, False),
        (X, np.quantile, {"kwargs": {"q": 0.9, "method": "nearest"}}, False),
        (X, sp.trim_mean, {"args": (0.1,)}, True),
        (X, partial(sp.iqr, rng=(10, 90)), {}, False),
        (X, partial(sp.iqr, scale="normal"), {}, False),
        ((X, Y), sp.pearsonr, {}, True),
        ((X, Y), sp.spearmanr, {"strata": np.arange(30) % 2}, True),
        ((X, Y), partial(sp.pearsonr, alternative="less"), {}, False),
        ((np.array(["no", "yes"])[Y], X), metrics.roc_auc_score, {}, True),
        ((Y, X), partial(metrics.roc_auc_score, max_fpr=0.5), {}, False),
        ((Y, P > 0.5), partial(metrics.f1_score, average="macro"), {}, True),
        ((Y + 1, P), metrics.brier_score_loss, {}, False),
        ((Y, P.astype(np.float32).astype(float).round()), metrics.log_loss, {}, True),
    ],
)
def test_options_are_honoured_or_take_the_plain_route(x, func, options, is_quick):
    assert is_batched(x, func, **options) == is_quick
    assert_as_plain(x, func, **options)


def test_a_resample_of_one_class_fails_as_it_does_in_scikit_learn():
    rare = (np.arange(8) == 0, P[:8])
    for func in (metrics.roc_auc_score, metrics.log_loss):
        drawn = pybca.replicate(rare, 30, func, rng=1, on_error="drop")
        assert 10 < drawn.B < 30 and drawn.Y[:, 0].all()


def test_recognition_imports_nothing():
    code = (
        "import sys, pybca; pybca.bcajack(([0, 1] * 20, range(40)), 2000, 'auc', rng=1);"
        "print([name for name in ('sklearn', 'scipy.stats', 'numba') if name in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"


@pytest.mark.parametrize("option", ["cluster", "strata", "freq_weights"])
@pytest.mark.parametrize(
    ("func", "column"),
    [
        (np.mean, np.append(X[1:], np.nan)),
        (np.nanmean, np.append(X[1:], np.nan)),
        (np.mean, X.astype(object)),
        (np.max, X / 100),
        (partial(np.quantile, q=0.9, method="lower"), X / 100),
        (stats.mean, X.astype(object)),
    ],
)
def test_a_label_column_is_never_data(func, column, option):
    table = pd.DataFrame({"x": column, "label": 1 + np.arange(30) // 6})
    named = pybca.replicate(table, 5, func, rng=1, **{option: "label"})
    apart = pybca.replicate(table[["x"]], 5, func, rng=1, **{option: table["label"].to_numpy()})
    assert named.t0 == apart.t0
    np.testing.assert_array_equal(named.tt, apart.tt)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_two_columns_may_be_a_table_whose_classes_are_the_strata(frame):
    expected = pybca.replicate((Y, X), 9, "auc", strata=Y, rng=1).tt
    for table, name in (({"y": Y, "x": X}, "y"), ({"g": Y, "y": Y, "x": X}, "g")):
        assert (pybca.replicate(frame(table), 9, "auc", strata=name, rng=1).tt == expected).all()
    with pytest.raises(pybca.InputError, match="two columns"):
        pybca.replicate(frame({"x": X, "g": np.arange(30) // 2}), 9, "corr", cluster="g")


@pytest.mark.parametrize(
    ("x", "func", "message"),
    [
        (X, "quantile", r"pybca.statistic\('quantile', \.\.\.\)"),
        (X, stats.quantile, "needs its argument"),
        (X, "meen", "Did you mean 'mean'"),
        ((X, Y), "auc", "true classes first"),
        ((Y, X), "brier", "probabilities from 0 to 1"),
        ((Y, P), "f1", "score > 0.5"),
        ((np.arange(30) % 3, X), "auc", "two classes"),
        (pybca.independent(X, X), "corr", "one sample"),
        (np.append(X, np.nan), "trim_mean", "trim_mean"),
        (np.append(X, np.nan), stats.trim_mean(0.2), "nan_policy"),
        ((Y, np.append(X[1:], np.nan)), "auc", "nan_policy"),
    ],
)
def test_refusals(x, func, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.replicate(x, 5, func)


def squares(x):
    return np.column_stack([x, x * x])


CV = of_means(squares, lambda m: {"cv": np.sqrt(m[..., 1] / m[..., 0] ** 2 - 1), "m": m[..., 0]})


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"m": 7},
        {"strata": Y},
        {"cluster": np.arange(30) ** 2 % 17},
        {"freq_weights": 1 + Y},
        {"block_length": 3},
        {"family": "normal"},
    ],
)
def test_of_means_honours_every_design(design):
    assert_as_plain(X + 3, CV, **design)


def test_of_means_takes_independent_samples_and_arguments():
    lift = of_means(lambda a, b, k: (a**k, squares(b)), lambda m: m[..., 2] / m[..., 0] - 1)
    assert is_batched(pybca.independent(X[:12], X[12:]), lift, args=(2,))
    assert_as_plain(pybca.independent(X[:12], X[12:]), lift, args=(2,))


def test_of_means_has_weights_and_a_standard_error():
    ours = of_means(lambda x: x, lambda m: m[..., 0])
    for analysis in (pybca.bayesboot, pybca.studentized):
        ends = [analysis(X, 400, func, rng=1).interval() for func in (ours, np.mean)]
        np.testing.assert_allclose(*ends, rtol=1e-7)
    assert pybca.bayesboot(X, 400, CV, rng=1).names == ("cv", "m")


@pytest.mark.parametrize(
    ("terms", "combine", "message"),
    [
        (squares, lambda m: m[0] / m[1], "last axis"),
        (lambda x: (x - x.mean()) ** 2, lambda m: m[..., 0], "from that row of the data alone"),
        (lambda x: [x, x], lambda m: m[..., 0], "a row for each row"),
    ],
)
def test_of_means_refuses_what_would_be_wrong(terms, combine, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.replicate(X, 5, of_means(terms, combine))


class Total:
    def __init__(self, error=0.0):
        self.error, self.calls = error, []

    def fit(self, x):
        def total(data):
            self.calls.append(len(data))
            return data.sum()

        total.jackknife = lambda: x.sum() - x * (1 + self.error)
        return total


@pytest.mark.parametrize(
    ("design", "is_used"),
    [({}, True), ({"freq_weights": 1 + Y}, True), ({"m": 10}, False), ({"strata": Y}, False)],
)
def test_a_third_partys_jackknife_is_used_where_it_applies(design, is_used):
    total = Total()
    ours, plain = (pybca.bcajack(X, 20, f, rng=1, **design) for f in (total, lambda x: x.sum()))
    np.testing.assert_allclose(ours.stats, plain.stats, atol=1e-12)
    assert (len(total.calls) < 30) == is_used


def test_a_wrong_jackknife_is_caught():
    check_statistic(Total(), X)
    with pytest.raises(AssertionError, match=r"jackknife\(\) disagrees"):
        check_statistic(Total(0.01), X)
    with pytest.warns(pybca.BootstrapWarning, match=r"own jackknife\(\) was not used"):
        result = pybca.bcajack(X, 20, Total(0.01), rng=1)
    np.testing.assert_allclose(result.stats, pybca.bcajack(X, 20, np.sum, rng=1).stats, atol=1e-12)

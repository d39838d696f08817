"""The built-in statistics read each library's types, levels and missing values as it means them."""

from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats as sp
from sklearn import metrics

import pybca
from pybca import stats
from pybca._data.options import Options
from pybca._run.resolving import resolve

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
N = 60
RNG = np.random.default_rng(0)
X = RNG.lognormal(size=N)
P = X / (1 + X)
ILL = RNG.random(N) < P
HOLED = np.where(RNG.random(N) < 0.3, np.nan, X)
LEVELS = {
    "pandas": lambda marks: pd.Categorical(np.where(marks, "case", "control"), ["control", "case"]),
    "unused": lambda marks: pd.Categorical(np.where(marks, "a", "b"), ["b", "a", "c"]),
    "numbers": lambda marks: pd.Categorical(np.where(marks, 1, 2), [2, 1]),
    "polars": lambda marks: pl.Series(np.where(marks, "a", "b"), dtype=pl.Enum(["b", "a"])),
}


def replicates(x, func, **options):
    drawn = pybca.bootstrap(x, func, 30, rng=1, **options).replicates
    return np.append(drawn.t0, drawn.tt)


@pytest.mark.parametrize("levels", LEVELS)
@pytest.mark.parametrize(
    ("name", "data"),
    [(name, (ILL, P)) for name in ("auc", "average_precision", "brier", "log_loss")]
    + [(name, (ILL, P > 0.5)) for name in ("precision", "recall", "f1", "accuracy")]
    + [("median_survival", (X, ILL))],
)
def test_the_later_level_is_the_positive_class(name, data, levels):
    func = getattr(stats, name)
    labelled = tuple(LEVELS[levels](each) if each.dtype == bool else each for each in data)
    assert func(*labelled) == pytest.approx(func(*data))
    np.testing.assert_allclose(replicates(labelled, name), replicates(data, name))


def test_scikit_learn_keeps_its_own_positive_class():
    data = pd.Series(LEVELS["pandas"](ILL)), P
    expected = replicates(data, lambda y, s: metrics.roc_auc_score(y, s))
    np.testing.assert_allclose(replicates(data, metrics.roc_auc_score), expected)
    assert expected[0] < 0.5


def test_one_class_among_three_levels_is_refused():
    with pytest.raises(pybca.InputError, match="can't tell"):
        stats.brier(LEVELS["unused"](np.ones(3, bool)), [0.1, 0.2, 0.3])


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, "Int64", object])
@pytest.mark.parametrize("func", [stats.auc, stats.average_precision, stats.spearman])
def test_scores_that_floats_would_round_keep_their_order(func, dtype):
    ranks = X.argsort().argsort()
    large = pd.Series(ranks + 2**62).astype(dtype)
    np.testing.assert_allclose(replicates((ILL, large), func), replicates((ILL, ranks), func))


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        pd.Series,
        pl.Series,
        lambda p: pd.Series(p, dtype="Float32"),
        lambda p: pd.Series(p, dtype="float32[pyarrow]"),
    ],
)
def test_the_log_loss_clips_as_scikit_learns(convert):
    data = ILL, convert(P.round().astype(np.float32))
    for func in (metrics.log_loss, stats.log_loss):
        assert replicates(data, func)[0] == pytest.approx(metrics.log_loss(*data), rel=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        lambda values: pd.Series(values, dtype=pd.ArrowDtype(pa.decimal128(10, 0))),
        lambda values: pd.DataFrame({"x": values}, dtype=pd.ArrowDtype(pa.decimal128(10, 0))),
        pd.Series,
        pl.Series,
        list,
    ],
)
@pytest.mark.parametrize(
    "func", [np.mean, np.std, np.median, np.nanmean, pd.Series.mean, sp.sem, "var", np.max]
)
def test_decimals_are_not_rounded_to_their_scale(func, convert):
    counts = np.random.default_rng(1).poisson(2.3, 400)
    column = convert([Decimal(int(k)) for k in counts])
    np.testing.assert_allclose(replicates(column, func), replicates(counts, func, shortcuts=False))


def test_decimals_with_missing_values_and_in_pairs():
    whole = np.ceil(HOLED)
    column = pd.Series(whole).astype("Int64").astype(pd.ArrowDtype(pa.decimal128(20, 0)))
    np.testing.assert_allclose(replicates(column, np.mean), replicates(whole, np.nanmean))
    assert stats.ratio([Decimal(1), Decimal(2)], [Decimal(4), Decimal(4)]) == 3 / 8


@pytest.mark.parametrize("by", [None, "g"])
@pytest.mark.parametrize("names", [["a"], ["a", "b"], ["holed"]])
@pytest.mark.parametrize("func", [np.max, np.min, np.nanmax, np.mean, partial(np.sum, axis=0)])
def test_numpys_functions_take_polars_as_they_take_pandas(func, names, by):
    table = pd.DataFrame({"a": X, "b": P, "holed": HOLED, "g": np.where(ILL, "u", "v")})
    table = table[names + ["g"] * bool(by)]
    in_polars = pl.DataFrame({name: table[name].tolist() for name in table}).fill_nan(None)
    ours, expected = (pybca.bootstrap(x, func, 30, by=by, rng=1) for x in (in_polars, table))
    assert ours.names == expected.names
    np.testing.assert_allclose(ours.replicates.tt, expected.replicates.tt)


def test_numpys_functions_take_polars_from_a_family():
    found, expected = (replicates(x, np.max, family="gamma") for x in (pl.Series(X), X))
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("convert", [np.asarray, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("func", [np.mean, np.median, np.nanstd, np.max, sp.skew])
def test_no_axis_means_the_whole_table(func, convert):
    table = np.column_stack([X, P])
    if func is np.nanstd or func is sp.skew:
        convert = np.asarray
    expected = replicates(table, lambda rows: func(rows.ravel()))
    np.testing.assert_allclose(replicates(convert(table), partial(func, axis=None)), expected)
    np.testing.assert_allclose(replicates(convert(table), func, kwargs={"axis": None}), expected)


def test_a_shortcut_of_data_that_begin_with_a_run_of_zeros():
    plan, use = np.arange(6000) % 3, np.append(np.zeros(600), np.arange(5400) // 3 % 70)
    result = pybca.bootstrap((plan + 1.0, use), "ratio", strata=plan, rng=1)
    plain = pybca.bootstrap((plan + 1.0, use), "ratio", strata=plan, shortcuts=False, rng=1)
    assert any("exact bootstrap law" in note for note in result.notes)
    assert result.se == pytest.approx(plain.se, rel=4 / np.sqrt(2000))


SKIPPING = [
    *(np.nanmean, np.nansum, np.nanvar, partial(np.nanstd, ddof=1), np.nanmedian),
    *(partial(np.nanquantile, q=[0, 0.3]), partial(np.nanpercentile, q=90)),
    *(pd.Series.mean, pd.Series.sum, pd.Series.var, pd.Series.std, pd.Series.median),
    *(partial(pd.Series.var, ddof=0), pd.Series.quantile, partial(pd.Series.quantile, q=[0.1, 1])),
]


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"strata": np.isnan(HOLED) ^ ILL},
        {"cluster": np.arange(N) ** 2 % 23},
        {"cluster": np.arange(N) // 3, "strata": np.arange(N) // 30},
        {"freq_weights": 1 + np.arange(N) % 3},
        {"block_length": 4},
        {"by": ILL},
    ],
    ids=lambda design: "+".join(design),
)
@pytest.mark.parametrize("func", SKIPPING)
def test_functions_that_skip_missing_values(func, design):
    for x in (pd.Series(HOLED + 100), pd.Series(np.append(np.nan, X[1:]))):
        assert resolve(x, 2, func, Options(**design)).statistic.takes_weights
        fast, plain = (
            pybca.bootstrap(x, f, 20, rng=1, **design) for f in (func, lambda x: func(x))
        )
        assert fast.names == plain.names
        np.testing.assert_allclose(fast.replicates.tt, plain.replicates.tt, 1e-10)
        np.testing.assert_allclose(fast.stats, plain.stats, 1e-6, 1e-10)


@pytest.mark.parametrize("func", [np.nanmean, np.nanvar, np.nanmedian])
def test_a_missing_value_is_a_row_without_weight_in_a_survey(func):
    clusters = np.arange(N) // 4
    holed, zeroed = (pybca.Survey(w, cluster=clusters) for w in (P, P * ~np.isnan(HOLED)))
    found, expected = replicates(HOLED, func, design=holed), replicates(X, func, design=zeroed)
    np.testing.assert_allclose(found, expected)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("func", [np.nanmean, np.nansum, np.nanvar, np.nanmedian])
def test_a_resample_of_only_missing_values(func):
    x = np.array([1, 2, 4] + [np.nan] * 9)
    fast, plain = (
        pybca.replicate(x, 300, f, rng=1, on_error="keep") for f in (func, lambda x: func(x))
    )
    np.testing.assert_allclose(fast.tt, plain.tt)
    assert (fast.tt == 0).any() if func is np.nansum else fast.B < 300


@pytest.mark.parametrize("func", [np.nanmean, np.nanstd])
def test_an_inner_bootstrap_skips_missing_values(func):
    fast, plain = (
        pybca.studentized(HOLED, 40, f, inner=20, rng=1) for f in (func, lambda x: func(x))
    )
    np.testing.assert_allclose(fast.interval(0.5), plain.interval(0.5))


def test_the_default_interval_of_a_series_with_missing_values():
    rng = np.random.default_rng(1)
    x = np.where(rng.random(8000) < 0.5, np.nan, 100 + rng.normal(size=8000))
    low, high = pybca.bootstrap(x, np.nanmean, block_length=5, rng=1).interval()
    # The standard error comes from 160 cosines, so it is itself in error by about 1/√320.
    assert (high - low) / 2 == pytest.approx(1.96 / np.sqrt(4000), rel=4 / np.sqrt(320))

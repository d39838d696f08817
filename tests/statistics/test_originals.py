"""Each built-in statistic equals NumPy's, SciPy's or scikit-learn's, on the same resamples."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats as sp
from sklearn import metrics

import pybca
from pybca import stats
from pybca._data.options import Options
from pybca._designs.batches import CountedRows, IndexedRows, WeightedRows
from pybca._random.streams import SeededStream
from pybca._run.resolving import resolve

N = 24
RNG = np.random.default_rng(5)
X = RNG.lognormal(size=N)
TIED, OTHER = np.round(X, 0), np.round(X + RNG.normal(size=N), 0)
Y = (RNG.random(N) < X / (1 + X)).astype(int)
P = np.round(X / (1 + X), 1)
GUESS = (P > 0.5).astype(int)
# Three common classes, and two rare ones, of which one is only ever predicted.
KIND = np.append(np.arange(N - 1) % 3, 4)
CALLED = np.append([7], np.where(X[1:] > 1.5, (KIND[1:] + Y[1:]) % 3, KIND[1:]))
CLASSES = [0, 1, 2, 4, 7]
CHANCES = np.random.default_rng(1).dirichlet([1, 1, 1], 14)[np.arange(N) % 14]

# Ours, the original and the data.
CASES = {
    "mean": (stats.mean, np.mean, (X,)),
    "sum": (stats.sum, np.sum, (X,)),
    "var": (partial(stats.var, ddof=1), partial(np.var, ddof=1), (X,)),
    "std": (stats.std, np.std, (TIED,)),
    "skew": (stats.skew, sp.skew, (X,)),
    "unbiased skew": (partial(stats.skew, bias=False), partial(sp.skew, bias=False), (X,)),
    "median": (stats.median, np.median, (TIED,)),
    "quantile": (stats.quantile(0.83), partial(np.quantile, q=0.83), (X,)),
    "quantiles": (stats.quantile([1, 0, 0.3]), partial(np.percentile, q=[100, 0, 30]), (TIED,)),
    "iqr": (stats.iqr, sp.iqr, (X,)),
    "trim_mean": (stats.trim_mean(0.25), partial(sp.trim_mean, proportiontocut=0.25), (X,)),
    "untrimmed": (stats.trim_mean(0), partial(sp.trim_mean, proportiontocut=0), (TIED,)),
    "ratio": (stats.ratio, lambda a, b: a.mean() / b.mean(), (TIED, X)),
    "corr": (stats.corr, lambda a, b: np.corrcoef(a, b)[0, 1], (X, OTHER)),
    "spearman": (stats.spearman, lambda a, b: sp.spearmanr(a, b)[0], (TIED, OTHER)),
    "auc": (stats.auc, metrics.roc_auc_score, (Y, P)),
    "untied auc": (stats.auc, metrics.roc_auc_score, (Y, X)),
    "average_precision": (stats.average_precision, metrics.average_precision_score, (Y, P)),
    "untied precision": (stats.average_precision, metrics.average_precision_score, (Y, -X)),
    "accuracy": (stats.accuracy, metrics.accuracy_score, (TIED, OTHER)),
    "precision": (stats.precision, metrics.precision_score, (Y, GUESS)),
    "recall": (
        partial(stats.recall, pos_label=0),
        partial(metrics.recall_score, pos_label=0),
        (Y, GUESS),
    ),
    "f1": (stats.f1, metrics.f1_score, (Y, GUESS)),
    "brier": (stats.brier, metrics.brier_score_loss, (Y, P)),
    "log_loss": (stats.log_loss, partial(metrics.log_loss, labels=[0, 1]), (Y, P)),
    "specificity": (stats.specificity, partial(metrics.recall_score, pos_label=0), (Y, GUESS)),
    "mcc": (stats.mcc, metrics.matthews_corrcoef, (KIND, CALLED)),
    "mse": (stats.mse, metrics.mean_squared_error, (X, OTHER)),
    "rmse": (stats.rmse, metrics.root_mean_squared_error, (X, OTHER)),
    "mae": (stats.mae, metrics.mean_absolute_error, (X, OTHER)),
    "r2": (stats.r2, metrics.r2_score, (TIED, OTHER)),
    "weighted_mean": (stats.weighted_mean, lambda x, w: np.average(x, weights=w), (OTHER, X)),
}
for name, original, options in [
    ("f1", metrics.f1_score, {"average": "macro"}),
    ("f1", metrics.f1_score, {"average": "micro", "labels": [4, 1]}),
    ("precision", metrics.precision_score, {"average": "weighted", "zero_division": np.nan}),
    ("recall", metrics.recall_score, {"average": None, "zero_division": 1}),
    ("kappa", metrics.cohen_kappa_score, {}),
    ("kappa", metrics.cohen_kappa_score, {"weights": "linear", "labels": [2, 0, 3, 1]}),
    ("kappa", metrics.cohen_kappa_score, {"weights": "quadratic"}),
]:
    options = {"labels": CLASSES} | options
    pair = (partial(each, **options) for each in (getattr(stats, name), original))
    CASES[f"{name}, {list(options.values())[1:]}"] = (*pair, (KIND, CALLED))
# These have no original in Python, or it fails on some resamples.
OURS = {
    "balanced_accuracy": (stats.balanced_accuracy, None, (KIND % 4, CALLED)),
    "survival": (stats.survival([1, 2.5]), None, (TIED, Y)),
    "rmst": (stats.rmst(2), None, (X, Y)),
    "median_survival": (stats.median_survival, None, (TIED, np.arange(N) % 5 > 0)),
    "concordance": (stats.concordance, None, (TIED, Y, OTHER)),
    "ovr": (partial(stats.auc, average="weighted"), None, (KIND % 4, CHANCES)),
    "ovo": (partial(stats.auc, multi_class="ovo"), None, (KIND % 4, CHANCES)),
}
ALL = CASES | OURS
DESIGNS = {
    "rows": {},
    "strata": {"strata": np.arange(N) % 3},
    "classes": {"strata": Y},
    "cluster": {"cluster": np.arange(N) ** 2 % 19},
    "nested": {"cluster": np.arange(N) // 2, "strata": np.arange(N) // 12},
    "blocks": {"block_length": 3},
    "weights": {"freq_weights": 1 + np.arange(N) % 3},
    "weighted strata": {"freq_weights": 1 + np.arange(N) % 3, "strata": np.arange(N) % 2},
}


def prepared(data, func, **options):
    return resolve(data if len(data) > 1 else data[0], 2, func, Options(**options))


def plainly(func, problem, batch):
    def value(index):
        try:
            return np.atleast_1d(func(*batch.data(problem.dataset, index)))
        except ValueError:  # older versions of scikit-learn, for an AUC of one class
            return np.array([np.nan])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([value(index) for index in range(len(batch))], dtype=float)


def assert_close(quick, expected, atol=1e-13):
    np.testing.assert_allclose(np.reshape(quick, np.shape(expected)), expected, 1e-10, atol)


def batch_values(problem, batch):
    with np.errstate(all="ignore"):
        return problem.statistic.batch(batch)


@pytest.mark.parametrize("name", CASES)
def test_the_plain_function_and_both_fast_paths_equal_the_original(name):
    ours, original, data = CASES[name]
    rows = RNG.integers(0, N, (12, N))
    # One row over and over, two of them, and each class alone.
    rows[0], rows[1], rows[2] = 3, np.arange(N) % 2, np.resize(np.flatnonzero(Y), N)
    rows[3] = np.resize(np.flatnonzero(1 - Y), N)
    batch, problem = IndexedRows(rows, N), prepared(data, ours)
    expected = plainly(original, problem, batch)
    if name in ("corr", "skew", "unbiased skew"):
        expected[0] = np.nan  # where the originals give their rounding error
    assert_close(plainly(ours, problem, batch), expected)
    for func in (ours, original)[
        : 1 if name in ("ratio", "corr", "spearman", "weighted_mean") else 2
    ]:
        for form in (batch, CountedRows(batch.counts())):
            assert_close(batch_values(prepared(data, func), form), expected)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", ALL)
def test_every_design_and_its_jackknife(name, design):
    func, _, data = ALL[name]
    problem = prepared(data, func, **DESIGNS[design])
    batch = problem.sampler_for(SeededStream(1), 6).draw(np.arange(6))
    assert_close(batch_values(problem, batch), plainly(func, problem, batch))
    assert_close(problem.estimate, func(*problem.dataset.take(problem.design.observed_rows)))
    for groups in (None, 6) if problem.design.can_group else (None,):
        (deletions,) = problem.design.jackknife_samples(groups, 1, SeededStream(1))
        batch, closed_form = (
            deletions.draw(np.arange(len(deletions))),
            problem.statistic.fast.jackknife,
        )
        with np.errstate(all="ignore"):
            exact = closed_form and closed_form(deletions)
        assert exact is not None or deletions.row_groups is not None or name == "ovo"
        quick = batch_values(problem, batch) if exact is None else exact
        assert_close(quick, plainly(func, problem, batch))


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.parametrize(
    ("name", "power"),
    [
        ("mean", 1),
        ("std", 1),
        ("skew", 0),
        ("iqr", 1),
        ("trim_mean", 1),
        ("ratio", 0),
        ("corr", 0),
        ("rmse", 1),
        ("mae", 1),
        ("r2", 0),
        ("weighted_mean", 1),
    ],
)
def test_extreme_scales(name, power, scale):
    func, _, data = CASES[name]
    plain, scaled = (
        pybca.replicate(tuple(each * factor for each in data), 50, func, rng=1).tt
        for factor in (1, scale)
    )
    assert_close(scaled / scale**power, plain)


@pytest.mark.parametrize(
    "name", ["mean", "var", "skew", "trim_mean", "corr", "ratio", "r2", "rmse"]
)
@pytest.mark.parametrize(
    "x", [1e9 + X, np.append(X[1:], 1e14), X + 1e8 * (np.arange(N) % 2)], ids=["far", "one", "two"]
)
def test_no_digits_are_lost_to_an_offset_or_an_outlier(name, x):
    func, _, data = CASES[name]
    problem = prepared((x, *data[1:]), func)
    rows = np.vstack([RNG.integers(0, N, (9, N)), np.arange(N) // 2 * 2, np.arange(N) | 1])
    batch = IndexedRows(rows, N)
    assert_close(batch_values(problem, batch), plainly(func, problem, batch), 1e-10)
    (deletions,) = problem.design.jackknife_samples(None, 1, SeededStream(1))
    expected = plainly(func, problem, deletions.draw(np.arange(N)))
    assert_close(problem.statistic.fast.jackknife(deletions), expected, 1e-10)


ERRORS = [
    name for name in ALL if prepared(ALL[name][2], ALL[name][0]).statistic.fast.standard_errors
]


@pytest.mark.parametrize("design", ["rows", "strata", "nested"])
@pytest.mark.parametrize("name", sorted(set(ERRORS) - {"var", "std", "trim_mean"}))
def test_a_standard_error_is_that_of_the_derivatives_by_the_weights(name, design):
    func, _, data = ALL[name]
    problem = prepared(data, func, **DESIGNS[design])
    layout = problem.design
    counts = problem.sampler_for(SeededStream(2), 1).draw(np.arange(1)).unit_counts()
    rows = slice(None) if layout.row_units is None else layout.row_units
    held = np.flatnonzero(counts[0])
    steps = 1e-5 * np.eye(layout.n_units)[held]
    up, down = (batch_values(problem, WeightedRows((counts + s)[:, rows])) for s in (steps, -steps))
    slopes = ((up - down) / 2e-5).reshape(len(held), -1).repeat(counts[0, held], axis=0)
    strata = layout.units.strata[held].repeat(counts[0, held])
    variance = sum(
        slopes[strata == s].var(axis=0, ddof=1) * (strata == s).sum() for s in set(strata)
    )
    with np.errstate(all="ignore"):
        error = problem.statistic.fast.standard_errors(counts)
    # Where the error is 0, central differences leave about the square of their step.
    np.testing.assert_allclose(error.ravel(), np.sqrt(variance), 1e-5, 1e-7)


def test_the_error_of_a_trimmed_mean_is_tukey_and_mclaughlins():
    error = prepared((X,), stats.trim_mean(0.25)).statistic.fast.standard_errors(
        np.ones((1, N), int)
    )
    assert error.item() == pytest.approx(sp.mstats.trimmed_stde(X, (0.25, 0.25)))


@pytest.mark.parametrize(
    "name",
    [
        "auc",
        "average_precision",
        "accuracy",
        "precision",
        "f1",
        "brier",
        "log_loss",
        "mcc",
        "mse",
        "rmse",
        "mae",
        "r2",
        *(name for name in CASES if ", [" in name),
    ],
)
def test_weights_are_scikit_learns(name):
    ours, original, data = CASES[name]
    weights = RNG.exponential(size=(3, N)) * [[1], [1e-3], [1e4]]
    expected = [original(*data, sample_weight=each) for each in weights]
    assert_close(batch_values(prepared(data, ours), WeightedRows(weights)), expected)


def test_a_weighted_quantile_inverts_the_weighted_distribution():
    counts = RNG.integers(0, 4, (20, N))
    levels = [0, 0.25, 0.5, 0.83, 1]
    expected = [np.quantile(X.repeat(c), levels, method="averaged_inverted_cdf") for c in counts]
    problem = prepared((X,), stats.quantile(levels))
    assert_close(batch_values(problem, WeightedRows(counts / 7)), expected)


@pytest.mark.parametrize("name", ["skew", "quantiles", "iqr", "trim_mean", "var", "ratio"])
def test_a_family(name):
    func, _, data = CASES[name]
    options = {"family": "normal", "rng": 1}
    x = data if len(data) > 1 else data[0]
    quick, plain = (pybca.replicate(x, 20, f, **options) for f in (func, lambda *x: func(*x)))
    assert_close(quick.tt, plain.tt)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("design", ["rows", "cluster"])
@pytest.mark.parametrize("name", ["ratio", "corr", "quantile", "r2", "mcc"])
def test_an_inner_bootstrap(name, design):
    func, _, data = CASES[name]
    quick, plain = (
        pybca.calibrated(data, 40, f, inner=20, rng=1, on_error="drop", **DESIGNS[design])
        for f in (func, lambda *x: func(*x))
    )
    assert_close(quick.interval(0.5), plain.interval(0.5))

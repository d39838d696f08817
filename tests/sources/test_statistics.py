"""Each statistic in buckets, against the same in memory."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import pybca
from pybca import stats
from pybca._sources import quantiles

QUICK = {"B": 1000, "buckets": 1024, "rng": 1}


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(1), 8000
    y, grade = rng.normal(size=n), rng.integers(0, 3, n)
    chance = 1 / (1 + np.exp(-y))
    return pd.DataFrame(
        {
            "g": np.repeat([2, 10], n // 2),
            "y": y,
            "fit": y + rng.normal(size=n),
            "weight": np.linspace(0.1, 300, n),
            "event": rng.random(n) < chance,
            "called": chance > 0.5,
            "chance": chance,
            "grade": np.array(["low", "mid", "high"])[grade],
            "guess": np.array(["low", "mid", "high"])[(grade + (rng.random(n) < 0.3)) % 3],
        }
    )


@pytest.fixture(scope="module")
def files(table, write):
    return write(table[:10], table[10:5000], table[5000:])


CV = pybca.of_means(
    lambda d: np.column_stack([d["weight"], d["weight"] ** 2]),
    lambda m: {"cv": np.sqrt(m[..., 1] - m[..., 0] ** 2) / m[..., 0], "mean": m[..., 0]},
)
FUNCS = {
    **{name: ("y", name) for name in ["mean", "sum", "std", "skew", "median", "iqr"]},
    "var": ("y", partial(np.var, ddof=1)),
    "columns": (["y", "fit"], np.mean),
    "dict": ("y", {"a": pd.Series.mean, "b": partial(np.percentile, q=[10, 80])}),
    **{name: (["y", "fit"], name) for name in ["corr", "mse", "rmse", "mae", "r2"]},
    **{name: (["y", "weight"], name) for name in ["ratio", "weighted_mean"]},
    **{name: (["event", "chance"], name) for name in ["brier", "log_loss"]},
    **{name: (["event", "called"], name) for name in ["accuracy", "f1", "specificity"]},
    **{name: (["grade", "guess"], name) for name in ["mcc", "kappa", "balanced_accuracy"]},
    "each class": (["grade", "guess"], partial(metrics.recall_score, average=None)),
    "of_means": CV,
}


@pytest.mark.parametrize("name", FUNCS)
def test_a_statistic_has_its_estimate_its_error_and_its_facts(name, table, files):
    found = pybca.bootstrap(files, FUNCS[name], by="g", **QUICK)
    plain = pybca.bootstrap(table, FUNCS[name], 1000, by="g", rng=2)
    assert found.names == plain.names
    assert any("buckets" in note for note in found.notes)
    np.testing.assert_allclose(found.estimate, plain.estimate, rtol=1e-10)
    # Two Monte Carlo errors of 2.2% and the buckets' 2%, or for a quantile rather more.
    np.testing.assert_allclose(found.se, plain.se, rtol=0.13)
    for ours, theirs in zip(found._record.facts, plain._record.facts, strict=True):
        for fact in ("value_range", "proportions", "is_total", "is_quantile", "keeps_bca"):
            assert getattr(ours, fact) == getattr(theirs, fact)


def test_the_acceleration_is_that_of_the_rows():
    x = np.random.default_rng(0).lognormal(size=20_000)
    centred = x - x.mean()
    found = pybca.bootstrap(x, np.mean, buckets=2048, rng=1).stats.a.iloc[0]
    assert found == pytest.approx(np.sum(centred**3) / np.sum(centred**2) ** 1.5 / 6, abs=0.003)


def test_a_total_has_no_variance_from_the_sizes_of_buckets():
    rng = np.random.default_rng(0)
    x, is_small = rng.normal(100, 1, 30_000), rng.random(30_000) < 0.01
    found = pybca.bootstrap(x, np.sum, 4000, buckets=4096, rng=1)
    assert found.se == pytest.approx(np.sqrt(len(x)) * x.std(), rel=0.05)
    found = pybca.bootstrap(x, np.sum, 4000, by=is_small, buckets=4096, rng=1)
    expected = [np.sqrt(len(x)) * (x * (is_small == each)).std() for each in (False, True)]
    np.testing.assert_allclose(found.se, expected, rtol=0.05)


def test_rare_events_get_the_score_interval_unless_they_are_clustered():
    x, arm = np.zeros(50_000), np.arange(50_000) % 2
    x[[3, 5, 7]] = 1
    found, plain = (pybca.bootstrap(x, "mean", by=arm, rng=1, buckets=k) for k in (256, None))
    for ours, theirs in [(found, plain), (found.contrasts(0), plain.contrasts(0))]:
        assert set(ours.summary().method) == {"score"}
        np.testing.assert_allclose(ours.interval(), theirs.interval())
    x[::100] = 1
    clustered = pybca.bootstrap(x, "mean", cluster=np.arange(50_000) // 10, **QUICK)
    with pytest.raises(pybca.InputError, match="independent rows"):
        clustered.interval(method="score")


def test_values_between_0_and_1_are_no_proportion():
    x = np.append(np.zeros(70_000), [1, 0.5, 1, 1, 0.25, 1, 1, 1, 1, 1])
    assert pybca.bootstrap(x, "mean", **QUICK)._record.facts[0].proportions == ()


def test_few_clusters_keep_their_longer_interval():
    rng = np.random.default_rng(0)
    user = rng.integers(0, 8, 5000)
    x = rng.normal(size=8)[user] + rng.normal(size=5000)
    found, plain = (
        pybca.bootstrap(x, "mean", 4000, cluster=user, rng=1, buckets=k) for k in (2**14, None)
    )
    assert found.summary().method.tolist() == ["stretched"]
    np.testing.assert_allclose(found.interval(), plain.interval(), atol=0.25 * plain.se)


@pytest.mark.parametrize("func", ["var", "skew", "corr", "r2"])
def test_groups_far_from_zero_keep_their_digits(func):
    rng, group = np.random.default_rng(0), np.arange(6000) % 3
    near = rng.exponential(size=(6000, 1 + (func in ("corr", "r2"))))
    far = near + np.array([0, 1e9, -1e7])[group, None]
    found, expected = (pybca.bootstrap(x, func, by=group, **QUICK) for x in (far, near))
    np.testing.assert_allclose(found.replicates.tt, expected.replicates.tt, atol=1e-5)


def test_a_constant_has_no_spread_from_rounding():
    with pytest.warns(pybca.BootstrapWarning):
        found = pybca.bootstrap(np.full(9999, 0.1), {"mean": "mean", "var": "var"}, **QUICK)
    assert (found.replicates.tt == [0.1, 0]).all()


def test_ordered_levels_decide_the_order_of_classes(table, write):
    levels = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    frame, func = table[["grade", "guess"]].astype(levels), partial(stats.kappa, weights="linear")
    expected = metrics.cohen_kappa_score(*(frame[c].cat.codes for c in frame), weights="linear")
    for x in (frame, write(frame[:100], frame[100:])):
        assert pybca.bootstrap(x, func, **QUICK).estimate == pytest.approx(expected)
    backwards = frame.astype(pd.CategoricalDtype(["high", "low", "mid"], ordered=True))
    with pytest.raises(pybca.InputError, match="ordered levels"):
        pybca.bootstrap(write(frame, backwards), func)


def draws(n, rng):
    signed = rng.standard_t(3, n)
    return {
        "signed": signed,
        "mostly zero": np.where(rng.random(n) < 0.6, np.copysign(0, signed), signed),
        "in cents": np.round(rng.lognormal(4, size=n), 2),
        "packed": np.where(rng.random(n) < 0.9, 1e6 + 1e-4 * signed, 1e6 * signed),
    }


@pytest.mark.parametrize("kind", ["signed", "mostly zero", "in cents", "packed"])
@pytest.mark.parametrize("most", [2**16, 2**8], ids=["exact histogram", "coarse histogram"])
def test_a_quantile_is_exact_and_has_the_error_of_the_rows(kind, most, monkeypatch):
    monkeypatch.setattr(quantiles, "MOST_CELLS", most)
    rng = np.random.default_rng(0)
    x, levels = draws(30_001, rng)[kind], [0.1, 0.85]
    found = pybca.bootstrap(x, stats.quantile(levels), 4000, buckets=4096, rng=1)
    np.testing.assert_array_equal(found.estimate, np.quantile(x, levels))
    plain = pybca.bootstrap(x, stats.quantile(levels), 20_000, rng=1)
    # 256 cells leave few of the values near the quantile exact.
    np.testing.assert_allclose(found.se, plain.se, rtol=0.06 if most > 2**8 else 0.2)


def test_a_quantile_on_the_edge_of_a_tie_takes_both_values():
    x = np.repeat([1, 2, 5, 9], [4000, 6030, 5970, 4000])
    found, plain = (
        pybca.bootstrap(x, "median", 4000, rng=1, buckets=k).replicates.tt for k in (4096, None)
    )
    assert set(found) <= {2, 3.5, 5}
    assert (found == 2).mean() == pytest.approx((plain == 2).mean(), abs=0.04)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_in_small_data_quantiles_at_the_ends_are_exact():
    x, levels = np.random.default_rng(0).normal(size=7), [0, 0.01, 0.5, 0.5, 1]
    found = pybca.bootstrap(x, stats.quantile(levels), **QUICK)
    np.testing.assert_array_equal(found.estimate, np.quantile(x, levels))


def test_every_container_in_memory_is_read_as_without_buckets(table):
    product = pybca.of_means(lambda a, b: a[:, 0] * b, lambda m: m[..., 0])
    levels = pd.Categorical(table.grade, ["mid", "low", "high"])
    calls = [
        (table.y, np.quantile, {"args": (0.3,)}),
        (table[["y", "fit"]].to_numpy(), np.mean, {"by": levels}),
        ((table.y, table.fit), "corr", {"by": [table.g, table.called]}),
        ((table[["y", "fit"]].to_numpy(), table.fit.to_numpy()), product, {}),
        (table[["weight"]], "mean", {"cluster": table.weight // 1}),
        (table[["y", "weight"]], "mean", {"cluster": "weight"}),
    ]
    for x, func, options in calls:
        found, plain = (
            pybca.bootstrap(x, func, **options, **QUICK),
            pybca.bootstrap(x, func, **options),
        )
        assert found.names == plain.names
        np.testing.assert_allclose(found.estimate, plain.estimate)


def test_groups_in_text_files_have_the_names_and_order_of_memory(table, write):
    frame = table.assign(version=np.where(table.y > 0, "1.10", "1.1"))
    for by in ("g", ["called", "g"], "version"):
        found = pybca.bootstrap(write(frame, form="csv"), ("fit", "mean"), by=by, **QUICK)
        assert found.names == tuple(frame.groupby(by).fit.mean().index)
        np.testing.assert_allclose(found.estimate, frame.groupby(by).fit.mean())

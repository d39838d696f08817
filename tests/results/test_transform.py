"""transform and contrasts equal a run of the same statistic on the same seed."""

import math
import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca

RNG = np.random.default_rng(0)
X = RNG.gamma([4, 5, 6], size=(48, 3))
LABELS = np.arange(48)
pytestmark = pytest.mark.filterwarnings("ignore:A limit is among:pybca.BootstrapWarning")


def means(x):
    return dict(zip("abc", x.mean(axis=0), strict=True))


def odd(t):
    return {"log": np.log(t["a"]), "lift": t["b"] / t["a"] - 1}


def run(analyse, **options):
    return lambda func: analyse(X, 400, func, **{"rng": 1} | options)


def parametric(func):
    return pybca.bcapar(pybca.replicate(X, 400, func, family="normal", rng=1), K=1, cd=1, rng=2)


def imported(func):
    drawn = pybca.replicate(X, 400, func, rng=1)
    return pybca.bcajack(X, pybca.Replicates(drawn.t0, drawn.tt, names=drawn.names), func, rng=5)


RUNS = {
    "rows": run(pybca.bcajack),
    "options": run(pybca.bcajack, alpha=0.1, K=1, J=7, ties="strict"),
    "groups": run(pybca.bcajack, m=12, mr=2),
    "strata": run(pybca.bcajack, strata=LABELS % 3),
    "cluster": run(pybca.bcajack, cluster=LABELS // 3),
    "blocks": run(pybca.bcajack, block_length=3),
    "copies": run(pybca.bcajack, freq_weights=LABELS % 3),
    "family": run(pybca.bcajack, family="normal"),
    "r": lambda func: pybca.bcajack(X, 400, func, rng=pybca.RSeed(1)),
    "imported": imported,
    "regression": run(pybca.bcajack2, pct=0.5),
    "covariances": run(pybca.bcajack2, pct=0.05),
    "bcapar": parametric,
    "delta": run(pybca.bagsd),
    "jab": run(pybca.bagsd, sd_method="jab", cluster=LABELS // 4),
    "reweighted": run(pybca.bagsd, sd_method="reweighted", family="normal", B1=100, c=0.05),
}


def assert_same(found, expected):
    assert type(found) is type(expected) and found.names == expected.names
    assert (found.warnings, found.notes) == (expected.warnings, expected.notes)
    for view in (lambda r: r.summary(0.8), lambda r: r.glance(), lambda r: r.tidy()):
        pd.testing.assert_frame_equal(view(found), view(expected), rtol=1e-7, atol=1e-12)
    assert repr(found) == repr(expected)


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_transform_is_a_direct_run(name):
    result = pickle.loads(pickle.dumps(RUNS[name](means)))
    assert_same(result.transform(odd), RUNS[name](lambda x: odd(means(x))))


def test_a_posterior_is_transformed_too():
    def weighted(f):
        return pybca.weighted(lambda x, W: f(dict(zip("abc", (W @ x).T, strict=True))))

    bayes = run(pybca.bayesboot)
    assert_same(bayes(weighted(dict)).transform(odd), bayes(weighted(odd)))


@pytest.fixture(scope="module")
def result():
    return RUNS["rows"](means)


@pytest.mark.parametrize(
    ("arguments", "direct"),
    [
        (("b",), lambda a, b, c: {"a - b": a - b, "c - b": c - b}),
        (("a", "ratio"), lambda a, b, c: {"b / a": b / a, "c / a": c / a}),
        (("c", "lift"), lambda a, b, c: {"a / c - 1": a / c - 1, "b / c - 1": b / c - 1}),
        ((), lambda a, b, c: {"b - a": b - a, "c - a": c - a, "c - b": c - b}),
    ],
)
def test_contrasts_are_a_direct_run(result, arguments, direct):
    assert_same(result.contrasts(*arguments), RUNS["rows"](lambda x: direct(**means(x))))


def test_tuple_names_are_compared_like_with_like(result):
    def by_arm(t):
        table = pd.DataFrame(np.column_stack([t.a, t.a**2, t.b, t.b**2]))
        return table.set_axis(pd.MultiIndex.from_product([["old", "new"], ["m", "s"]]), axis=1)

    a, b, _ = X.mean(axis=0)
    found = result.transform(by_arm).contrasts("old").estimate
    assert found.tolist() == pytest.approx([b - a, b**2 - a**2])


def test_chosen_components_are_a_direct_run(result):
    chosen = result[["c", "a"]]
    assert_same(chosen, RUNS["rows"](lambda x: {name: means(x)[name] for name in "ca"}))
    assert_same(chosen.contrasts("a"), result.contrasts("a")["c - a"])
    for key in ([], ["a", "a"], ["a", "z"], [True, False, True], [["a"]]):
        with pytest.raises(KeyError):
            result[key]


@pytest.mark.parametrize(
    ("key", "f", "names"),
    [
        ("a", np.exp, ("a",)),
        ("a", lambda t: np.where(t > 4, t, 2 * t - 4), ("a",)),
        (["a", "b"], np.log, ("a", "b")),
        (["a", "b"], lambda t: t.sum(axis=1), ("theta",)),
        (["a", "b"], lambda t: (t.a, t.b), (0, 1)),
    ],
)
def test_names(result, key, f, names):
    assert result[key].transform(f).names == names


def test_f_cannot_change_the_result(result):
    def in_place(t):
        t["a"] *= 2
        return t

    before = result.summary()
    assert result.transform(in_place).estimate["a"] == 2 * before.estimate["a"]
    assert result.summary().equals(before)


def test_a_new_nan_is_warned_of(result):
    edge = np.quantile(result["a"].replicates.tt, 0.05)
    with pytest.warns(pybca.BootstrapWarning, match="NaN in 20 of 400 replicates"):
        result["a"].transform(lambda t: np.sqrt(t - edge))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.transform("exp"), "must be a function"),
        (lambda r: r.transform(lambda t: t - t.mean()), "each row on its own"),
        (lambda r: r.transform(lambda t: t.a / t.b.max()), "each row on its own"),
        (lambda r: r.transform(lambda t: t.a.sort_values()), "each row on its own"),
        (lambda r: r.transform(lambda t: t.mean()), "axis=1"),
        (lambda r: r.transform(lambda t: t[["a", "a"]]), "name of its own"),
        (lambda r: r.transform(lambda t: t.a.map("<{}>".format)), "real numbers"),
        (lambda r: r.contrasts("z"), "one of the components"),
        (lambda r: r.contrasts(["a"]), "one of the components"),
        (lambda r: r.contrasts("a", "diference"), "Did you mean"),
        (lambda r: r["a"].contrasts(), "at least 2 components"),
        (lambda r: r.transform(lambda t: np.outer(t.a, range(1, 2000))).contrasts(), "reference"),
        (lambda r: pybca.studentized(X[:, 0], 200, np.mean, rng=1).transform(np.exp), "in func"),
    ],
)
def test_bad_input(result, call, message):
    with pytest.raises(pybca.InputError, match=message):
        call(result)


def test_a_warning_points_at_the_users_line(result):
    with pytest.warns(pybca.BootstrapWarning) as caught:
        result.transform(lambda t: 0 * t)
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize("t0", [3.0, None])
def test_bare_replicates_are_transformed_too(t0):
    values = np.random.default_rng(1).normal(3, size=1000)
    direct = pybca.bootstrap(pybca.Replicates(t0 and np.exp(t0), np.exp(values)))
    assert_same(pybca.bootstrap(pybca.Replicates(t0, values)).transform(np.exp), direct)


def test_a_failure_of_f_says_what_it_gets(result):
    with pytest.raises(pybca.StatisticError, match="gets a Series"):
        result["a"].transform(math.exp)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_what_kept_too_little_is_refused():
    refitted = pybca.bagsd(X, 200, pybca.selector("ols", target="coef"), sd_method="vod", rng=1)
    released = Path(__file__).parents[1] / "released" / "recorded" / "6c4794e"
    old = [pickle.loads(path.read_bytes()) for path in released.glob("b[ac]*-[rmo]*.pickle")]
    old = [each for each in old if not isinstance(each, pybca.PosteriorResult)]
    assert len(old) >= 4
    for each in (refitted, *old):
        assert np.isfinite(each.summary(0.8)[["low", "high"]]).all(axis=None)
        with pytest.raises(pybca.InputError, match="earlier release"):
            each.transform(np.exp)


def test_a_jackknife_kept_by_component_serves_as_the_whole_one():
    groups = LABELS % 3
    table = np.column_stack([X[:, 0], groups])

    def by_group(x):
        return np.bincount(x[:, 1].astype(int), x[:, 0]) / np.bincount(x[:, 1].astype(int))

    dense = pybca.bcajack(table, 400, by_group, strata=groups, rng=1)
    (whole,) = dense._jackknife.blocks
    blocks = tuple(
        whole._replace(units=rows, columns=np.array([j]), values=whole.values[:, rows, j, None])
        for j, rows in enumerate(map(np.flatnonzero, groups == np.arange(3)[:, None]))
    )
    sparse = replace(dense, _jackknife=replace(dense._jackknife, blocks=blocks))
    assert_same(*(each.transform(lambda t: t[0] * np.exp(t[1])) for each in (sparse, dense)))
    assert_same(sparse[[2, 0]].contrasts(), dense[[2, 0]].contrasts())
    pd.testing.assert_frame_equal(sparse.influence, dense.influence, atol=1e-12)
    max_t = partial(pybca.Result.pvalue, null=4, adjust="maxT")
    # They draw other random numbers for the t statistics: four errors of a share of 400.
    assert max_t(sparse).tolist() == pytest.approx(
        max_t(dense).tolist(), abs=4 * (0.5 / 400) ** 0.5
    )

"""Selection by deviance: against plain loops, under every design, and on awkward data."""

import inspect
import pickle
import re
import sys
import warnings
from dataclasses import fields
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import pybca

SEARCHES = [
    ("forward", {"criterion": "bic"}),
    ("backward", {}),
    ("subsets", {}),
    ("subsets", {"candidates": [[], ["a", "arm"], ["b"]]}),
    ("lasso", {"penalty": 0.02, "standardize": True}),
    ("lasso", {"penalty": [0.1, 0.03, 0.01], "criterion": "cv", "folds": 3}),
    ("adaptive_lasso", {"penalty": [0.1, 0.01, 0.001]}),
]


def table(family="logistic", n=90, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc")).assign(
        arm=np.resize(list("pqr"), n)
    )
    eta = 0.8 * data.a + 0.3 * data.b + 0.5 * (data.arm == "r")
    y = rng.binomial(1, expit(eta)) if family == "logistic" else rng.poisson(np.exp(eta / 2))
    return data.assign(y=y)


def assert_same_runs(data, selector, observed, B=3, **design):
    statistic = selector.fit(observed)
    fast = pybca.replicate(data, B, selector, rng=1, **design)
    plain = pybca.replicate(data, B, lambda d: statistic(d), rng=1, **design)
    assert_allclose(fast.t0, plain.t0, atol=1e-8)
    assert_allclose(fast.tt, plain.tt, atol=1e-8)
    assert list(fast.models) == list(plain.models)


@pytest.mark.parametrize(("name", "options"), SEARCHES)
@pytest.mark.parametrize(
    "design",
    [
        {"strata": "arm"},
        {"cluster": "unit"},
        {"freq_weights": "unit"},
        {"block_length": 4},
        {"family": "logistic"},
    ],
    ids=lambda design: next(iter(design)),
)
def test_every_design_gives_what_plain_calls_give(name, options, design):
    data, units = table(), np.arange(90) % (3 if "freq_weights" in design else 30) + 1
    observed = data.loc[data.index.repeat(units)] if "freq_weights" in design else data
    if "cluster" in design and "folds" in options:  # the plain function knows no clusters
        options = options | {"folds": units % 3 + 1}
    selector = pybca.selector(name, family="logistic", target="coef", **options)
    given = data.assign(unit=units) if "unit" in design.values() else data
    assert_same_runs(given, selector, observed, **design)


@pytest.mark.parametrize(("name", "options"), SEARCHES)
@pytest.mark.parametrize("target", ["fitted", "adj_r2"])
def test_each_kind_of_batch_equals_the_plain_call(name, options, target, draw_counts):
    rng, counts = np.random.default_rng(1), draw_counts(90, 3)
    data = table("poisson").assign(w=rng.uniform(0.5, 2, 90), o=rng.normal(0, 0.2, 90))
    selector = pybca.selector(
        name, family="poisson", response="y", weights="w", offset="o", target=target, **options
    )
    statistic = pickle.loads(pickle.dumps(selector.fit(data)))
    responses, rows = rng.poisson(data.y + 0.3, (3, 90)), rng.integers(90, size=(3, 90))
    for batch, resample in [
        (statistic.from_counts(counts), data.iloc[np.arange(90).repeat(counts[2])]),
        (statistic.from_responses(responses), data.assign(y=responses[2])),
        (statistic.from_responses(responses, rows), data.iloc[rows[2]].assign(y=responses[2])),
    ]:
        plain = statistic(resample)
        assert_allclose(batch.value[2], plain.value, rtol=1e-8)
        assert batch.model[2] == plain.model


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("backward", {"criterion": "bic"}),
        ("backward", {"criterion": "cp"}),
        ("lasso", {"penalty": 0.05, "standardize": True}),
        ("adaptive_lasso", {"penalty": 0.05}),
    ],
)
def test_the_least_squares_searches_honour_frequencies_and_families(name, options):
    data, copies = table("poisson"), np.arange(90) % 3 + 1
    selector = pybca.selector(name, target="coef", **options)
    assert_same_runs(data, selector, data, family="normal")
    observed = data.loc[data.index.repeat(copies)]
    assert_same_runs(data.assign(n=copies), selector, observed, freq_weights="n")


@pytest.mark.parametrize(("seed", "most"), [(0, None), (1, None), (2, 2)])
def test_the_bounded_search_finds_the_best_of_all_subsets(seed, most, draw_counts):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(70, 6)) + rng.normal(size=(70, 1))
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.15, 6)))
    every = [each for size in range((most or 6) + 1) for each in combinations(range(6), size)]
    bounded, listed = (
        pybca.selector("subsets", family="poisson", target="coef", **options).fit((X, y))
        for options in ({"max_size": most}, {"candidates": every})
    )
    counts = draw_counts(70, 25)
    assert bounded.from_counts(counts).model == listed.from_counts(counts).model
    best = bounded.candidates.sort_values("aic").iloc[0]
    M = sm.add_constant(X[:, [int(name[1]) for name in best.model]])
    fit, ours = sm.GLM(y, M, sm.families.Poisson()).fit(), bounded(X, y)
    assert (best.model, best.deviance) == (ours.model, pytest.approx(fit.deviance))
    assert_allclose(ours.value[ours.value != 0], fit.params, atol=1e-7)


@pytest.mark.parametrize("penalty", [0.1, 0.003])
def test_a_lasso_with_more_columns_than_rows_is_at_its_minimum(penalty, draw_counts):
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(40, 90)), draw_counts(40, 4)
    X[:, 1] = X[:, 0]
    y = rng.binomial(1, expit(3 * X[:, 0]))
    lasso = pybca.selector("lasso", family="logistic", penalty=penalty, target="coef").fit((X, y))
    coef = lasso.from_counts(counts).value
    residuals = counts / 40 * (y - expit(coef[:, :1] + coef[:, 1:] @ X.T))
    scores, slopes = residuals @ X / penalty, coef[:, 1:]
    assert_allclose(residuals.sum(axis=1), 0, atol=1e-10)
    assert_allclose(scores[slopes != 0], np.sign(slopes[slopes != 0]), atol=1e-7)
    assert np.abs(scores).max() < 1 + 1e-7
    assert slopes[:, 0].all() and not slopes[:, 1].any()


def test_cross_validation_does_not_reward_noise_for_copies_or_punish_repeated_rows(draw_counts):
    rng = np.random.default_rng(0)
    options = {"family": "logistic", "criterion": "cv", "penalty": [1, 0.003], "target": "selected"}
    noise = pybca.selector("lasso", **options).fit((rng.normal(size=(60, 20)), np.arange(60) % 2))
    assert not noise.from_counts(draw_counts(60, 10)).value.any()
    # Four kinds of row in all: folds made of whole kinds would predict each one's opposite.
    cells = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [70, 30, 30, 70]})
    assert pybca.replicate(
        cells, 10, pybca.selector("lasso", **options), freq_weights="n", rng=1
    ).tt.all()


def test_the_order_of_the_rows_does_not_change_the_folds():
    data, grid = table(), np.geomspace(0.2, 0.002, 5)
    selector = pybca.selector("lasso", family="logistic", criterion="cv", penalty=grid)
    assert_allclose(selector.fit(data).candidates.cv, selector.fit(data[::-1]).candidates.cv)


@pytest.mark.parametrize("name", ["forward", "backward", "subsets"])
def test_separation_fails_only_a_resample_whose_chosen_model_has_it(name):
    data = table().drop(columns="arm")
    for rows, is_chosen in [(1, False), (15, True)]:
        rare = data.assign(c=1 * (data.y.cumsum() <= rows) * data.y)
        statistic = pybca.selector(name, family="logistic", criterion="bic", coef="a").fit(rare)
        value = statistic.from_counts(np.ones((1, 90), dtype=int)).value[0]
        if is_chosen:
            assert np.isnan(value)
            with pytest.raises(pybca.InputError, match="separation"):
                statistic(rare)
        else:
            assert value == pytest.approx(statistic(rare).value)
        included = pybca.selector(name, family="logistic", criterion="bic", target="selected")
        assert included.fit(rare)(rare).value["c"] == is_chosen


@pytest.mark.parametrize("family", [None, "poisson"])
def test_a_kept_factor_that_loses_its_reference_level_gives_no_number(family):
    data = table("poisson").pipe(lambda d: d.assign(y=d.y + 4 * (d.arm == "r")))
    counts = 1 * (data.arm != "p").to_numpy()[None]
    everything, slope = (
        pybca.selector("backward", family=family, **options).fit(data)
        for options in ({"target": "coef"}, {"coef": "a"})
    )
    assert np.isnan(everything.from_counts(counts).value).any()
    with pytest.raises(pybca.InputError, match="lost rank"):
        everything(data[data.arm != "p"])
    rest = data[data.arm != "p"]
    expected = pybca.selector("backward", family=family, coef="a").fit(rest)(rest).value
    assert slope.from_counts(counts).value[0] == pytest.approx(expected)
    assert slope(rest).value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("backward", None),
        ("backward", "logistic"),
        ("forward", "logistic"),
        ("subsets", "logistic"),
    ],
)
def test_of_two_equal_columns_the_first_is_used(name, family):
    data = table().pipe(lambda d: d.assign(c=2 * d.a))
    model = pybca.selector(name, family=family).fit(data)(data).model
    assert "a" in model and "c" not in model


def test_forward_passes_over_a_factor_that_would_exceed_max_size():
    data = table("poisson").pipe(lambda d: d.assign(y=d.y + 4 * (d.arm == "r")))
    sizes = (pybca.selector("forward", family="poisson", max_size=most) for most in (1, 2))
    assert [each.fit(data)(data).model for each in sizes] == [("a",), ("arm[T.q]", "arm[T.r]")]


@pytest.mark.parametrize("link", ["probit", "cloglog"])
def test_the_logistic_family_draws_from_the_link_of_its_selector(link):
    data = table()
    selector = pybca.selector("glm", link=link)
    model = pybca.family("logistic").for_selector(selector).fit(data)
    means = selector.fit(data)(data).value.to_numpy()
    assert_allclose(model.mean, means)
    # The likelihood equations: the statistic is at its expectation.
    assert_allclose(*model.sufficient_batch(np.array([data.y, means])), atol=1e-7)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "log"])
def test_every_link_finds_separation_and_leaves_the_warning_filters_alone(link, monkeypatch):
    data = pd.DataFrame({"rare": [1, 1] + [0] * 10, "y": [0, 1] * 6})
    statistic = pybca.selector("glm", link=link, target="coef").fit(data)
    callers, original = [], warnings.catch_warnings

    def noting(**options):
        callers.append(sys._getframe(1).f_globals["__name__"])
        return original(**options)

    monkeypatch.setattr(warnings, "catch_warnings", noting)
    assert np.isnan(statistic.from_counts(1 - np.eye(12, dtype=int)[:2]).value).all()
    with pytest.raises(pybca.InputError, match="separation"):
        statistic(data.drop(index=1))
    with pytest.raises(pybca.InputError, match="reach 1" if link == "log" else "separation"):
        statistic(data.drop(index=0))
    # Older pandas uses it for itself.
    assert [name for name in callers if name.startswith(("pybca", "statsmodels"))] == []


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("forward", {"family": "normal"}, "leave it out"),
        ("forward", {"family": "gamma"}, "family must be one of"),
        ("forward", {"family": "logistic", "sigma": 1}, "sigma must be left out"),
        ("subsets", {"family": "poisson", "criterion": "adj_r2"}, "'bic' beside a family"),
        ("backward", {"offset": "a"}, "without a family"),
        ("backward", {"family": "logistic", "response": "a"}, "0 or 1"),
        ("backward", {"formula": "y ~ 0 + arm + C(a > 0)"}, "Add an intercept"),
        ("backward", {"formula": "y ~ b:arm + b:C(a > 0)"}, "Add b to"),
        ("lasso", {"penalty": 0}, "penalty must be a positive"),
        ("lasso", {"penalty": []}, "or a list"),
        ("lasso", {"penalty": 1, "criterion": "cv"}, "nothing to choose"),
        ("lasso", {"folds": "a"}, "except with criterion"),
        ("lasso", {"family": "poisson", "criterion": "cv", "folds": [1] * 90}, "at least 2"),
        ("glm", {"link": "inverse"}, "link must be one of"),
        ("glm", {"family": "gamma", "link": "probit"}, "link must be one of"),
    ],
)
def test_bad_options_are_explained(name, options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.selector(name, **options).fit(table())


@pytest.mark.parametrize(
    "name",
    [
        "ols",
        "glm",
        "polynomial",
        "subsets",
        "forward",
        "backward",
        "fast_fsr",
        "lasso",
        "adaptive_lasso",
    ],
)
def test_every_option_is_documented(name):
    selector = pybca.selector(name)
    documented = re.findall(r"^(\w+) : ", inspect.getdoc(selector), re.MULTILINE)
    assert sorted(documented) == sorted(option.name for option in fields(selector))

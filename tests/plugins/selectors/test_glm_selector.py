"""The glm selector against statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import pybca

FAMILIES = {
    "logistic": ({"family": "logistic"}, sm.families.Binomial()),
    "poisson": ({"family": "poisson"}, sm.families.Poisson()),
    "gamma": ({"family": "gamma"}, sm.families.Gamma()),
    "log gamma": ({"family": "gamma", "link": "log"}, sm.families.Gamma(sm.families.links.Log())),
}


def table(name, n=120):
    rng = np.random.default_rng(1)
    a, b, w, o = rng.uniform(0.1, 1, (4, n))
    y = rng.gamma(5, 0.6 / (1 + a), n)
    y = {"logistic": (y > 2) * 1, "poisson": y.round()}.get(name, y)
    return pd.DataFrame({"a": a, "b": a + 1e-3 * b, "w": w, "o": o / 9, "y": y})


def reference(data, family, target, at):
    def fit(M):
        model = sm.GLM(data.y, M, family, data.o, var_weights=data.w)
        return model.fit(tol_criterion="params", atol=1e-10)

    full = fit(sm.add_constant(data[["a", "b"]]))
    if target == "r2":
        return 1 - full.deviance / fit(np.ones(len(data))).deviance
    points = sm.add_constant(at[["a", "b"]])
    return full.params if target == "coef" else full.predict(points, offset=at.o)


@pytest.mark.filterwarnings("ignore:The InversePower link")
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("target", ["coef", "fitted", "r2"])
def test_batches_and_plain_calls_equal_statsmodels(name, target, draw_counts):
    (options, family), data, counts = FAMILIES[name], table(name), draw_counts(120, 6)
    at = {"at": data[:4]} if target == "fitted" else {}
    selector = pybca.selector("glm", weights="w", offset="o", target=target, **options, **at)
    statistic = pickle.loads(pickle.dumps(selector.fit(data)))
    rng = np.random.default_rng(0)
    responses, rows = rng.choice(data.y, (6, 120)), rng.integers(120, size=(6, 120))
    for batch, resample in [
        (statistic.from_counts(counts), data.iloc[np.arange(120).repeat(counts[5])]),
        (statistic.from_responses(responses), data.assign(y=responses[5])),
        (statistic.from_responses(responses, rows), data.iloc[rows[5]].assign(y=responses[5])),
    ]:
        expected = reference(resample.reset_index(), family, target, data[:4])
        assert_allclose(batch.value[5], expected, rtol=1e-8)
        assert_allclose(statistic(resample).value, expected, rtol=1e-8)
        assert batch.model[5] == ("a", "b")


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("factor", "shift"), [(1e150, 0), (1e-150, 0), (1, 1e9)])
def test_units_and_origin_do_not_matter(name, factor, shift, draw_counts):
    data, counts = table(name)[["a", "w", "y"]], draw_counts(120, 6)
    unit = factor if "gamma" in name else 1
    moved = data * [factor, factor, unit] + [shift, shift, 0]
    selector = pybca.selector("glm", **FAMILIES[name][0])
    before, after = (selector.fit(x).from_counts(counts).value for x in (data, moved))
    assert_allclose(after / unit, before, rtol=1e-5)


@pytest.mark.parametrize("name", ["logistic", "poisson"])
def test_separation_and_lost_rank_in_a_resample_give_no_number(name):
    data = pd.DataFrame({"x": np.arange(12) % 5, "rare": [1, 1] + [0] * 10, "y": [0, 1] * 6})
    counts = np.ones((3, 12), dtype=int)
    counts[1, 1] = counts[2, :2] = 0
    statistic = pybca.selector("glm", family=name, target="coef").fit(data)
    assert list(np.isnan(statistic.from_counts(counts).value).all(axis=1)) == [False, True, True]
    with pytest.raises(pybca.InputError, match="separation"):
        statistic(data.drop(index=1))
    with pytest.raises(pybca.InputError, match=r"lost rank.*'rare'"):
        statistic(data[2:])
    slope = pybca.selector("glm", family=name, coef="x").fit(data)(data[2:]).value
    fit = sm.GLM(data.y[2:], sm.add_constant(data.x[2:]), FAMILIES[name][1]).fit()
    assert slope == pytest.approx(fit.params.x, abs=1e-8)


def test_the_inverse_link_is_fitted_where_plain_steps_overshoot():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    y = rng.gamma(0.7, np.exp(1.5 * x))
    replicates = pybca.replicate(
        (x, y), 20, pybca.selector("glm", family="gamma", target="coef"), rng=1
    )
    M = sm.add_constant(x)
    for coef, counts in zip(replicates.tt, replicates.Y, strict=True):
        assert (M @ coef)[counts > 0].min() > 0
        assert_allclose((counts * (y - 1 / (M @ coef))) @ M, 0, atol=1e-5)


def test_a_far_point_is_not_separation():
    x, y = np.array([-1, -0.5, 0.5, 1, 0.2, -0.2, 60]), np.array([0, 0, 1, 1, 0, 1, 1])
    near = sm.Logit(y[:-1], sm.add_constant(x[:-1])).fit(disp=0).params
    assert_allclose(pybca.selector("glm", target="coef").fit((x, y))(x, y).value, near, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a family"),
        ({"family": "logit"}, "family must be one of"),
        ({"family": "logistic"}, "0 or 1"),
        ({"family": "poisson", "link": "log"}, "'gamma'"),
        ({"family": "poisson", "offset": "o", "at": {"a": 1, "b": 1, "w": 1}}, "lacks.*'o'"),
        (
            {"family": "poisson", "offset": np.ones(120), "at": [1, 1, 1, 1]},
            "column of x and of at",
        ),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.selector("glm", **options).fit(table("poisson"))

"""Labels, weights, the response and the index keep their roles, however they are given."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import pybca

RNG = np.random.default_rng(0)
D = pd.DataFrame({"id": np.arange(40) // 4 + 1, **{k: RNG.normal(size=40) for k in "xyz"}})


def mean_of_means(labels, values):
    return pd.Series(np.asarray(values)).groupby(np.asarray(labels)).mean().mean()


@pytest.mark.parametrize("cluster", [D.id.to_numpy(), D.id.tolist(), D.id.rename("other")])
@pytest.mark.parametrize(
    ("x", "func"),
    [
        (D, lambda d: mean_of_means(d.id, d.y)),
        (pl.from_pandas(D), lambda d: mean_of_means(d["id"], d["y"])),
        (D.to_numpy(), lambda d: mean_of_means(d[:, 0], d[:, 2])),
        ((D.id.to_numpy(), D.y), mean_of_means),
    ],
)
def test_a_cluster_drawn_twice_is_two_groups(x, func, cluster):
    drawn = pybca.replicate(x, 20, func, cluster=cluster, rng=1)
    assert_allclose(drawn.tt, drawn.Y @ D.groupby("id").y.mean() / 10)


def test_labels_that_func_takes_as_data_are_kept():
    def slope(d):
        return np.polyfit(d.id, d.y, 1)[0]

    drawn = pybca.replicate(D, 9, slope, cluster=D.id.to_numpy(), rng=1)
    assert_allclose(drawn.tt, [slope(D.loc[D.index.repeat(c.repeat(4))]) for c in drawn.Y])


@pytest.mark.parametrize(
    ("x", "func"),
    [
        (D.set_index("id").y, lambda s: s.groupby(level=0).sum().mean()),
        (D.set_index(pd.date_range("2020", periods=40)), lambda d: d.y.resample("W").sum().mean()),
        (D[5:], lambda d: (d.y * D.x).sum()),
    ],
)
def test_a_func_that_reads_the_index_is_refused(x, func):
    with pytest.raises(pybca.InputError, match="reset_index"):
        pybca.replicate(x, 9, func)
    assert pybca.replicate(x, 9, lambda d: np.mean(d.to_numpy()), rng=1).B == 9


def test_a_list_of_samples_is_pointed_to_a_tuple():
    with pytest.raises(pybca.InputError, match=r"tuple.*independent"):
        pybca.replicate([D.x, D.y], 9, lambda a, b: a.mean() - b.mean())


@pytest.mark.parametrize("design", ["cluster", "freq_weights", "strata"])
def test_positions_count_the_columns_as_given(design):
    def run(name, **options):
        return pybca.replicate(D, 3, pybca.selector(name, **options), rng=1, **{design: "id"})

    assert run("ols", response=2, coef=1).t0 == run("ols", response="y", coef="x").t0
    assert run("ols", response=-2, coef="x").t0 == run("ols", response="y", coef="x").t0
    assert run("subsets", response="y", candidates=[[1]], coef="x").model == ("x",)
    if design != "strata":
        for options in [{"response": 0}, {"response": "id"}, {"coef": 0}]:
            with pytest.raises(pybca.InputError, match="'id', which holds the labels"):
                run("ols", **options)


@pytest.mark.parametrize("family", [None, "normal"])
@pytest.mark.parametrize(("name", "option"), [("ols", "weights"), ("subsets", "sigma")])
def test_a_last_column_of_weights_is_not_the_response(name, option, family):
    data, every = D[["x", "y", "id"]], {"candidates": [["x"]]} if name == "subsets" else {}
    selector = pybca.selector(name, target="coef", **{option: "id"}, **every)
    expected = smf.wls("y ~ x", D, weights=D.id if option == "weights" else D.id**-2.0).fit()
    assert_allclose(pybca.replicate(data, 3, selector, family=family, rng=1).t0, expected.params)


def test_a_classifier_counts_positions_as_given_too():
    data = D.assign(y=D.y > 0)
    by_name, by_position = (
        pybca.prediction_error(data, 20, LogisticRegression(), response=r, cluster="id", rng=1)
        for r in ("y", 2)
    )
    assert_allclose(by_position, by_name)


def test_a_formula_may_give_each_cluster_a_fixed_effect():
    selector = pybca.selector("ols", formula="y ~ x + C(id)", coef="x")
    drawn = pybca.replicate(D, 5, selector, cluster="id", rng=1)

    def slope(d):
        return smf.ols("y ~ x + C(id)", d).fit().params["x"]

    plain = pybca.replicate(D, 5, slope, cluster="id", rng=1)
    assert_allclose([drawn.t0, *drawn.tt], [plain.t0, *plain.tt])
    assert selector.response == "y"


class TestMissingValues:
    data = D.assign(x=D.x.where(D.index > 0), z=D.z.where(D.index < 12))
    slope = pybca.selector("ols", formula="y ~ x", coef="x")

    @pytest.mark.parametrize("family", [None, "normal"])
    def test_omit_drops_the_rows_that_statsmodels_does(self, family):
        drawn = pybca.replicate(self.data, 9, self.slope, nan_policy="omit", family=family)
        assert drawn.t0 == pytest.approx(smf.ols("y ~ x", self.data).fit().params["x"])

    def test_an_array_of_weights_follows_the_rows_that_remain(self):
        weights = np.r_[1:40, np.nan]
        slope = pybca.selector("ols", formula="y ~ x", coef="x", weights=weights)
        expected = smf.wls("y ~ x", D[1:-1], weights=weights[1:-1]).fit().params["x"]
        drawn = pybca.replicate(self.data, 9, slope, nan_policy="omit_used")
        assert drawn.t0 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("term", "dtype"),
    [
        ("rare", bool),
        ("Q('rare')", "category"),
        ("C(rare, levels=[0, 1])", int),
        ("I(rare > 0.5)", float),
        ("x:rare + x", bool),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_level_that_vanishes_is_a_failure(term, dtype):
    data = D.assign(rare=pd.Series(D.index < 1).astype(dtype))
    fit = lambda d: smf.ols(f"y ~ {term}", d).fit().params  # noqa: E731
    kept = pybca.replicate(data, 12, fit, on_error="drop", rng=1)
    has_level = pybca.replicate(data, 12, len, rng=1).Y[:, 0] > 0
    assert kept.B == has_level.sum() < 12

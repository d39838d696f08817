"""What every least-squares and lasso selector must do with awkward data and options."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, strategies as st

import pybca

SELECTORS = [
    ("ols", {}),
    ("polynomial", {"formula": "y ~ dose", "clip": True}),
    ("subsets", {}),
    ("subsets", {"candidates": [[], ["dose"], ["dose", "arm"]], "criterion": "bic"}),
    ("forward", {"criterion": "aic"}),
    ("fast_fsr", {}),
    ("lasso", {}),
    ("lasso", {"criterion": "cv", "folds": 4}),
    ("adaptive_lasso", {}),
    ("adaptive_lasso", {"criterion": "cv", "folds": 4}),
]
each_selector = pytest.mark.parametrize(("name", "options"), SELECTORS)


def take(frame, counts):
    return frame.iloc[np.arange(len(frame)).repeat(counts)].reset_index(drop=True)


def on_the_data(x, name="ols", **options):
    return pybca.selector(name, **options).fit(x)(*(x if isinstance(x, tuple) else (x,))).value


@each_selector
@pytest.mark.parametrize("target", ["fitted", "coef", "selected", "adj_r2"])
def test_every_batch_equals_the_plain_call(name, options, target, trial, draw_counts):
    rng, data = np.random.default_rng(2), trial.assign(w=np.linspace(1, 3, 60))
    selector = pybca.selector(name, response="y", target=target, weights="w", **options)
    statistic = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(selector)).fit(data)))
    counts, rows = draw_counts(60, 6), rng.integers(60, size=(6, 60))
    counts[0] = np.arange(60) != 7
    responses = statistic.response + rng.normal(size=(6, 60))
    moved = np.take_along_axis(statistic.response + 0 * responses, rows, 1) + responses / 9
    for batch, resample in [
        (statistic.from_counts(counts), lambda b: take(data, counts[b])),
        (statistic.from_responses(responses), lambda b: data.assign(y=responses[b])),
        (statistic.from_responses(moved, rows), lambda b: data.iloc[rows[b]].assign(y=moved[b])),
    ]:
        for b in (0, 5):
            plain = statistic(resample(b))
            np.testing.assert_allclose(batch.value[b], plain.value, rtol=1e-8, atol=1e-10)
            assert batch.model[b] == plain.model


@each_selector
def test_fitted_ignores_the_target(name, options, trial, draw_counts):
    counts = draw_counts(60, 7)
    values, sizes = pybca.selector(name, target="r2", **options).fit(trial).fitted(counts)
    predictions = pybca.selector(name, **options).fit(trial).from_counts(counts).value
    coef = pybca.selector(name, target="coef", **options).fit(trial).from_counts(counts).value
    np.testing.assert_allclose(values, predictions)
    np.testing.assert_array_equal(sizes, (coef != 0).sum(axis=1))


@each_selector
@pytest.mark.parametrize(("factor", "shift"), [(1e150, 0), (1e-150, 0), (1, 1e9)])
def test_units_and_origin_do_not_matter(name, options, factor, shift, trial, draw_counts):
    data, counts = trial.assign(arm=(trial.arm == "c") * 1.0), draw_counts(60, 10)
    data = (data + 1e9) - 1e9
    before = pybca.selector(name, **options).fit(data).from_counts(counts)
    after = pybca.selector(name, **options).fit(data * factor + shift).from_counts(counts)
    np.testing.assert_allclose((after.value - shift) / factor, before.value, atol=1e-6)
    assert after.model == before.model


@each_selector
def test_exact_fits_and_constant_responses(name, options, trial, draw_counts):
    for y in (3 - 2 * trial.dose, 0 * trial.dose + 3.5):
        statistic = pybca.selector(name, **options).fit(trial.assign(y=y))
        batch = statistic.from_counts(draw_counts(60, 6))
        if name != "polynomial":
            np.testing.assert_allclose(batch.value, np.tile(y, (6, 1)), atol=1e-8)
        if name != "ols":
            assert set(batch.model) == {1 if name == "polynomial" else ("dose",)[: y.nunique() - 1]}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("forward", {"criterion": "bic"}),
        ("subsets", {"criterion": "adj_r2"}),
        ("fast_fsr", {}),
        ("lasso", {"criterion": "cv"}),
        ("lasso", {"criterion": "efron_r2"}),
    ],
)
def test_more_columns_than_rows(name, options, draw_counts):
    x, counts = np.random.default_rng(0).normal(size=(10, 13)), draw_counts(10, 12)
    statistic = pybca.selector(name, target="coef", **options).fit(x)
    batch = statistic.from_counts(counts)
    for value, model, row in zip(batch.value, batch.model, counts, strict=True):
        np.testing.assert_allclose(value, statistic(x.repeat(row, axis=0)).value, atol=1e-7)
        assert len(model) < np.count_nonzero(row)


@pytest.mark.parametrize("name", ["lasso", "fast_fsr"])
@pytest.mark.parametrize(("size", "has_twin"), [(2000, False), (150, True)])
def test_a_large_batch_equals_small_ones(name, size, has_twin, draw_counts):
    x, counts = np.random.default_rng(0).normal(size=(60, 21)), draw_counts(60, size)
    x[:, 1] = x[:, 0] if has_twin else x[:, 1]
    x[:, -1] += 0.4 * x[:, :4].sum(axis=1)
    statistic = pybca.selector(name, target="coef").fit(x)
    small = [statistic.from_counts(part).value for part in np.split(counts, size // 25)]
    np.testing.assert_allclose(statistic.from_counts(counts).value, np.vstack(small), atol=1e-10)


@given(st.integers(0, 10**6), st.booleans())
def test_ties_in_discrete_data_are_broken_alike_on_every_path(seed, intercept):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(8, 25), rng.integers(1, 7)
    x, counts = rng.integers(0, 2, (n, p + 1)) * 1.0, rng.multinomial(n, np.ones(n) / n, 6)
    for name, options in [("lasso", {"sigma": 0.3}), ("forward", {"sigma": 0.3}), ("fast_fsr", {})]:
        statistic = pybca.selector(name, intercept=intercept, **options).fit(x)
        batch = statistic.from_counts(counts)
        for value, model, row in zip(batch.value, batch.model, counts, strict=True):
            plain = statistic(rng.permutation(x.repeat(row, axis=0)))
            np.testing.assert_allclose(value, plain.value, atol=1e-9)
            assert model == plain.model


def test_a_formula_tells_columns_from_functions_and_keywords(trial):
    data, formula = trial.assign(C=np.nan, df=np.nan), "y ~ C(arm) + bs(dose, df=4)"
    assert on_the_data(data, formula=formula, at=[4, "a"]) == pytest.approx(
        smf.ols(formula, trial).fit().predict(pd.DataFrame({"dose": [4], "arm": ["a"]})).item()
    )


def test_every_form_of_data_gives_the_same_fit(trial):
    expected = smf.ols("y ~ dose + age + arm", trial).fit().params
    polars = pl.DataFrame({name: trial[name].tolist() for name in trial})
    for x, options in [
        (trial, {}),
        (trial[["y", "dose", "age", "arm"]], {"response": 0}),
        (trial.convert_dtypes(), {"response": "y"}),
        (trial.astype({"arm": pd.CategoricalDtype(list("abcd")), "age": "int8"}), {}),
        ((trial.drop(columns="y"), trial.y.to_numpy()), {}),
        (trial.assign(unused=np.nan), {"formula": "y ~ dose + age + arm"}),
        (trial, {"formula": "dose + age + arm"}),
        (polars, {}),
        (polars.cast({"arm": pl.Enum(list("abc"))}), {"formula": "y ~ dose + age + arm"}),
    ]:
        value = on_the_data(x, target="coef", **options)
        pd.testing.assert_series_equal(value.sort_index(), expected.sort_index())
    numeric = trial[["y", "dose", "age"]].to_numpy()
    assert list(on_the_data(numeric, response=0, target="coef").index) == ["Intercept", "x1", "x2"]
    assert on_the_data(trial.y, target="coef") == pytest.approx(trial.y.mean())


def halve(values):
    return values / 2


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(arm, Treatment('b')) * dose",
        "np.log(y) ~ np.log(dose) + I(age ** 2)",
        "y ~ 0 + arm + center(age)",
        "y ~ cr(dose, df=4) - 1",
        "y ~ bs(dose, df=5) + halve(age)",
        "Q('y') ~ I(arm == 'c')",
    ],
)
def test_formulas_equal_statsmodels(formula, trial, draw_counts):
    expected, at = smf.ols(formula, trial).fit(), trial.iloc[[5, 9]]
    pd.testing.assert_series_equal(
        on_the_data(trial, formula=formula, target="coef"), expected.params
    )
    statistic = pickle.loads(pickle.dumps(pybca.selector("ols", formula=formula, at=at).fit(trial)))
    pd.testing.assert_series_equal(statistic(trial).value, expected.predict(at))
    counts = draw_counts(60, 1)
    plain = statistic(take(trial, counts[0])).value
    np.testing.assert_allclose(statistic.from_counts(counts).value[0], plain)


def test_at_is_matched_by_name(trial):
    expected = on_the_data(trial)[4]
    row = trial.iloc[4]
    for at in [
        trial.loc[[4], ["arm", "y", "age", "dose"]],
        row[::-1],
        {"arm": row.arm, "age": row.age, "dose": row.dose},
        [row.dose, row.age, row.arm],
        pl.DataFrame({"age": [int(row.age)], "arm": [row.arm], "dose": [row.dose]}),
    ]:
        assert on_the_data(trial, at=at) == pytest.approx(expected)
    assert len(on_the_data(trial[["dose", "y"]], "polynomial", at=[2, 3, 4])) == 3


def test_what_a_resample_cannot_estimate_is_no_number(trial):
    without_a = (trial.arm != "a").to_numpy(int)[None]
    rest = take(trial, without_a[0])
    coef = pybca.selector("ols", target="coef").fit(trial)
    assert list(np.isnan(coef.from_counts(without_a).value[0])) == [True, False, False, True, True]
    with pytest.raises(pybca.InputError, match=r"lost rank.*'arm\[T.b\]'.*strata="):
        coef(rest)
    fitted = pybca.selector("ols").fit(trial).from_counts(without_a).value[0]
    np.testing.assert_array_equal(np.isnan(fitted), trial.arm == "a")
    expected = smf.ols("y ~ dose + age + arm", rest).fit()
    for options, value in [
        ({"coef": "dose"}, expected.params.dose),
        ({"target": "adj_r2"}, expected.rsquared_adj),
    ]:
        statistic = pybca.selector("ols", **options).fit(trial)
        assert statistic(rest).value == pytest.approx(value)
        assert statistic.from_counts(without_a).value[0] == pytest.approx(value)


@pytest.mark.parametrize("shift", [0, 1e9])
def test_a_column_that_repeats_others_is_left_out_with_a_warning(shift, trial):
    data = trial.assign(total=trial.dose + trial.age + shift)
    with pytest.warns(pybca.BootstrapWarning, match="'total'"):
        value = on_the_data(data, response="y", target="coef")
    pd.testing.assert_series_equal(value, on_the_data(trial, target="coef"))
    pd.testing.assert_series_equal(on_the_data(data, response="y"), on_the_data(trial))
    with pytest.raises(pybca.InputError, match="determine no prediction"):
        on_the_data(data, response="y", at=data[:1].assign(total=shift))


def test_weights_in_an_array_follow_their_rows(trial, draw_counts):
    weights, counts = np.linspace(1, 9, 60), draw_counts(60, 1)[0]
    by_array = pybca.selector("ols", weights=weights).fit(trial)
    data = trial.assign(w=weights)
    by_name = pybca.selector("ols", response="y", weights="w").fit(data)
    for change in (lambda d: take(d, counts), lambda d: d.assign(y=d.y**2), lambda d: d[1:]):
        np.testing.assert_allclose(by_array(change(trial)).value, by_name(change(data)).value)
    alike = np.array([1.0, 1.0, 2.0, 5.0])
    with pytest.raises(pybca.InputError, match="can't be traced"):
        pybca.selector("ols", weights=[1, 2, 3, 4]).fit(alike)(alike[[0, 2, 2, 3]])


def test_a_sigma_for_each_row_gives_weighted_cp(trial):
    data = trial.assign(s=0.5 + trial.dose / 9)
    table = pybca.selector("polynomial", formula="y ~ dose", sigma="s").fit(data).candidates
    fit = smf.wls("y ~ dose + I(dose**2)", data, weights=data.s**-2).fit()
    assert table.cp[1] == pytest.approx(fit.ssr + 2 * 3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ols", {"response": "z"}, "response must be.*'dose'"),
        ("ols", {"response": "arm"}, "real numbers"),
        ("ols", {"response": "age", "formula": "y ~ dose"}, "different responses"),
        ("ols", {"formula": "y ~ nope"}, "can't be evaluated.*nope"),
        ("ols", {"formula": "y ~ dose + y"}, "free of the response"),
        ("ols", {"formula": "y ~ I(dose - dose.mean())"}, "one row of x at a time"),
        ("ols", {"formula": "y ~ np.log(dose - 5)"}, "gives NaN"),
        ("ols", {"formula": "y ~ dose - 1", "intercept": True}, "removes the intercept"),
        ("ols", {"target": "slope"}, "target must be one of"),
        ("ols", {"coef": "Dose"}, "coef must be among"),
        ("ols", {"at": [1, 2]}, "each of the 3 predictors"),
        ("ols", {"at": {"dose": 1}}, "at lacks the column 'age', 'arm'"),
        ("ols", {"at": [1, 30, "z"]}, "only the levels"),
        ("ols", {"at": [np.nan, 30, "a"]}, "at has missing"),
        ("ols", {"at": [1, 30, "a"], "target": "coef"}, "when at= is given"),
        ("ols", {"weights": [1, 2]}, "each of the 60 rows"),
        ("ols", {"weights": np.zeros(60)}, "positive"),
        ("polynomial", {}, "exactly one numeric predictor"),
        ("polynomial", {"degrees": 3}, "degrees must be"),
        ("forward", {"criterion": "cv"}, "criterion must be one of"),
        ("forward", {"sigma": -1}, "sigma must be a positive"),
        ("subsets", {"candidates": ["dose", "age"]}, "lists of predictors"),
        ("subsets", {"formula": "y ~ C(age)"}, "at most 20"),
        ("fast_fsr", {"gamma": 5}, "between 0 and 1"),
        ("lasso", {"formula": "y ~ C(dose)"}, "Pass sigma=, or criterion='cv'"),
        ("lasso", {"formula": "y ~ 1"}, "predictors to select from"),
        ("adaptive_lasso", {"formula": "y ~ C(dose)"}, "more rows than coefficients"),
    ],
)
def test_bad_options_are_explained(name, options, message, trial):
    with pytest.raises(pybca.InputError, match=message):
        pybca.selector(name, **options).fit(trial)


def test_bad_data_are_explained(trial):
    for x, message in [
        (trial.assign(age=trial.age.where(trial.index > 0)), "'age'.*nan_policy='omit'"),
        (trial.assign(arm=trial.arm.where(trial.index > 0)), "'arm'.*nan_policy='omit'"),
        (trial.assign(age=pd.Timestamp("2020-01-01")), "'age' must hold real numbers"),
        (trial.set_axis(list("aacy"), axis=1), "distinct names"),
        ((trial, trial), "y must be one column"),
        (pybca.independent(trial.dose, trial.y), "separate samples"),
    ]:
        with pytest.raises(pybca.InputError, match=message):
            pybca.selector("ols").fit(x)

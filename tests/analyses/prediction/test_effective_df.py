import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge
from sklearn.neighbors import KNeighborsRegressor

import pybca

N = 50
X = np.random.default_rng(0).normal(size=(N, 8))
Y = 2 * X[:, 0] + np.random.default_rng(1).normal(size=N)


def df(model="ols", x=(X, Y), B=2000, **options):
    return pybca.effective_df(x, B, model, **{"rng": 1, **options})


@pytest.mark.parametrize("family", ["residual", "normal", pybca.family("normal", sigma=30.0)])
def test_least_squares_has_its_number_of_coefficients(family):
    result = df(family=family)
    assert result.df == result["df"] == pytest.approx(9, abs=4 * result.sd)
    assert result.sd < np.sqrt(2 * 9 / 2000) * 1.5


def test_sd_is_the_spread_over_seeds():
    runs = pd.DataFrame([df(B=100, rng=seed) for seed in range(100)])
    assert runs["df"].mean() == pytest.approx(9, abs=4 * runs["sd"].mean() / 10)
    assert runs["df"].std() == pytest.approx(runs["sd"].mean(), rel=4 / np.sqrt(200))


def test_forward_selection_costs_more_than_its_size():
    size = 1 + len(pybca.replicate((X, Y), 2, "forward").model)
    result = df("forward")
    assert result.df - 4 * result.sd > size


def test_hard_thresholding_has_its_closed_form():
    columns = np.linalg.qr(X)[0]
    z, cut = columns.T @ Y, np.sqrt(2)
    # With orthonormal columns, Cp keeps the coefficients beyond √2 σ.
    kept = stats.norm.sf(cut - z) + stats.norm.sf(cut + z)
    search = cut * (stats.norm.pdf(cut - z) + stats.norm.pdf(cut + z))
    model = pybca.selector("forward", sigma=1.0, intercept=False)
    result = df(model, (columns, Y), 10_000, family=pybca.family("normal", sigma=1.0))
    assert result.df == pytest.approx(np.sum(kept + search), abs=4 * result.sd)


def test_the_family_sets_the_fit_to_draw_around():
    columns = np.linalg.qr(X)[0]
    frame = pd.DataFrame(columns).add_prefix("u").assign(y=Y + 100 * columns[:, 0])
    model = pybca.selector("forward", sigma=1.0, intercept=False)
    family = pybca.family("normal", sigma=1.0, formula="y ~ u0 - 1")
    result = df(model, frame, 10_000, family=family)
    useless = 2 * (stats.norm.sf(np.sqrt(2)) + np.sqrt(2) * stats.norm.pdf(np.sqrt(2)))
    assert result.df == pytest.approx(1 + 7 * useless, abs=4 * result.sd)


def test_linear_smoothers_have_their_trace():
    squares = np.linalg.svd(X - X.mean(axis=0), compute_uv=False) ** 2
    traces = [(Ridge(50), 1 + np.sum(squares / (squares + 50))), (KNeighborsRegressor(5), N / 5)]
    for model, trace in traces:
        result = df(model, B=100)
        assert result.df == pytest.approx(trace, abs=4 * result.sd)
    assert df(KNeighborsRegressor(1), B=20).tolist() == pytest.approx([N, 0], abs=1e-9)


def test_a_third_partys_selector_equals_the_fast_one():
    class LeastSquares:
        def fit(self, x):
            design = np.column_stack([np.ones(N), x[0]])
            return lambda X, y: design @ np.linalg.lstsq(design, y, None)[0]

    assert df(LeastSquares(), B=200, n_jobs=2).tolist() == pytest.approx(df(B=200).tolist())


class PlainNormal:
    """A third party's family, with none of the optional members, for a table or a pair."""

    def __init__(self, x=None):
        self.x = x

    def fit(self, x):
        return PlainNormal(x)

    def resample(self, rng):
        y = rng.normal(size=N)
        return (self.x[0], y) if isinstance(self.x, tuple) else self.x.assign(y=y)


def test_a_third_partys_family_needs_no_optional_member():
    # Least squares is linear, so only the noise matters, and both families draw the same noise.
    expected = df(B=200, family=pybca.family("normal", sigma=1.0)).tolist()
    assert df(B=200, family=PlainNormal()).tolist() == pytest.approx(expected)
    frame = pd.DataFrame({"y": Y, "a": X[:, 0], "arm": np.where(X[:, 1] > 0, "p", "q")})
    result = df("ols", frame, 100, response="y", family=PlainNormal())
    assert result.df == pytest.approx(3, abs=4 * result.sd)
    result = df("ols", frame[["y"]], 100, family=PlainNormal())
    assert result.df == pytest.approx(1, abs=4 * result.sd)
    with pytest.raises(pybca.InputError, match="changes the predictors"):
        df("ols", frame[["y", "a"]], family=PlainNormal())
    with pytest.raises(pybca.InputError, match="no transform"):
        df(pybca.selector("ols", formula="np.exp(y) ~ a"), frame, family=PlainNormal())


def test_the_family_must_redraw_what_a_third_partys_selector_predicts():
    class Mean:
        def fit(self, x):
            return lambda frame: np.full(N, frame["y"].mean())

    frame, family = pd.DataFrame({"a": X[:, 0], "y": Y}), pybca.family("normal", response="a")
    with pytest.raises(pybca.InputError, match="same response"):
        df(Mean(), frame, family=family)
    result = df(Mean(), frame[["y", "a"]], 200, response="y")
    assert result.df == pytest.approx(1, abs=4 * result.sd)


def test_unequal_variances_and_named_columns():
    frame = pd.DataFrame({"y": Y, "a": X[:, 0], "w": np.exp(2 * X[:, 1])})
    result = df(pybca.selector("ols", response="y", weights="w"), frame)
    assert result.df == pytest.approx(2, abs=4 * result.sd)
    result = df("ols", frame, response="y", freq_weights=np.arange(N) % 3)
    assert result.df == pytest.approx(3, abs=4 * result.sd)


def test_more_columns_than_rows_need_a_known_sigma():
    wide = (np.random.default_rng(2).normal(size=(10, 30)), Y[:10])
    with pytest.raises(pybca.InputError, match="sigma="):
        df(Ridge(), wide)
    result = df(Ridge(1e-8), wide, 20, family=pybca.family("normal", sigma=1.0))
    assert result.df == pytest.approx(10)


@given(st.integers(0, 10**6), st.sampled_from([(1e150, 0), (1e-150, 0), (1, 1e9)]))
def test_the_units_of_the_response_make_no_difference(seed, change):
    moved = df(x=(X, Y * change[0] + change[1]), B=50, rng=seed)
    assert moved.tolist() == pytest.approx(df(B=50, rng=seed).tolist(), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": LogisticRegression()}, "for regression"),
        ({"model": np.mean}, "model must be a selector"),
        ({"model": pybca.selector("ols", coef="x0")}, "observed rows"),
        ({"family": None}, "needs a family"),
        ({"family": "multivariate_normal", "x": np.column_stack([X, Y])}, "new responses"),
        ({"x": (X, X[:, 0])}, "sigma="),
        ({"rng": pybca.RSeed(1)}, "RSeed"),
        ({"B": 10}, "at least 20"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pybca.InputError, match=message):
        df(**options)


def test_an_autoregression_is_refused():
    series = np.random.default_rng(0).normal(size=(40, 2))
    with pytest.raises(pybca.InputError, match="effective_df can't use"):
        pybca.effective_df(series, 50, "ols", family="ar")


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (pybca.selector("glm", family="poisson"), "counts"),
        (PoissonRegressor(alpha=0), "counts"),
        (pybca.selector("glm", family="gamma", link="log"), "sizes"),
        ("glm", "events"),
    ],
    ids=str,
)
def test_a_glm_is_drawn_from_its_own_family(model, kind):
    rng = np.random.default_rng(0)
    a = np.append(rng.normal(size=99), -9.0 * (kind == "events"))  # an event that never comes
    y = {
        "counts": rng.poisson(np.exp(0.5 + 0.4 * a)),
        "sizes": rng.gamma(3, np.exp(0.1 * a)),
        "events": a + rng.logistic(size=100) > 0,
    }[kind]
    result = df(model, (a, y), 300)
    assert result.df == pytest.approx(2, abs=4 * result.sd) and result.sd < 0.2
    with pytest.raises(pybca.InputError, match="is for least squares"):
        df(model, (a, y), family="residual")

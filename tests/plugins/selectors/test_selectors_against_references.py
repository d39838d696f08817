"""Each batch, and each plain call, against one-at-a-time code written from the definitions."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.linear_model import lars_path

import pybca

CRITERIA = ["cp", "aic", "bic", "adj_r2", "efron_r2"]
DESIGNS = ["plain", "collinear", "badly scaled", "repeated column", "rare dummy"]


def make(kind, n=40, p=6, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.8 * rng.normal(size=(n, 1)) + 1
    y = 3 + X[:, 0] - 0.7 * X[:, 2] + 0.3 * X[:, -1] + rng.normal(size=n)
    if kind == "collinear":
        X[:, 1] = X[:, 0] + 1e-5 * rng.normal(size=n)
    if kind == "badly scaled":
        X *= np.logspace(-6, 6, p)
    if kind == "repeated column":
        X[:, 3] = X[:, 0]
    if kind == "rare dummy":
        X[:, 1] = np.arange(n) == 0
        y[0] += 4
    return X, y


def least_squares(X, y, columns):
    """The RSS, and the intercept followed by every slope; None if the columns lack rank."""
    mean = X.mean(axis=0)
    part = (X - mean)[:, list(columns)]
    norms = np.linalg.norm(part, axis=0)
    if (norms == 0).any():
        return None
    slopes, _, rank, _ = np.linalg.lstsq(part / norms, y - y.mean(), rcond=1e-11)
    if rank < len(norms):
        return None
    coef = np.zeros(X.shape[1])
    coef[list(columns)] = slopes / norms
    rss = np.sum((y - y.mean() - (X - mean) @ coef) ** 2)
    return rss, np.r_[y.mean() - mean @ coef, coef]


def score(criterion, rss, m, n, variance=None):
    if criterion in ("adj_r2", "efron_r2"):
        return rss / (n - m) if criterion == "adj_r2" else rss * (1 + 2 * m / (n - m))
    charge = m * (np.log(n) if criterion == "bic" else 2)
    return (n * np.log(rss) if variance is None else rss / variance) + charge


def first_least(scores):
    scores = np.asarray(scores)
    return np.flatnonzero(scores <= scores.min() + 1e-10 * abs(scores.min()))[0]


def best_of(X, y, candidates, criterion):
    fits = [(least_squares(X, y, each), len(each) + 1) for each in candidates]
    fits = [(*fit, m) for fit, m in fits if fit]
    variance = 1.1**2 if criterion == "cp" else None
    return fits[first_least([score(criterion, rss, m, len(y), variance) for rss, _, m in fits])][1]


def forward_path(X, y):
    path = [()]
    while len(path) < len(y):
        options = [(*path[-1], j) for j in range(X.shape[1]) if j not in path[-1]]
        fits = [(fit[0], each) for each in options if (fit := least_squares(X, y, each))]
        if not fits:
            break
        path.append(fits[first_least([rss for rss, _ in fits])][1])
    return path


def fast_fsr(X, y, gamma=0.05):
    (n, k), path = X.shape, forward_path(X, y)
    rss = np.array([least_squares(X, y, each)[0] for each in path])
    df = n - np.arange(1, len(path)) - 1
    p = np.maximum.accumulate(stats.f.sf((rss[:-1] - rss[1:]) / (rss[1:] / df), 1, df))
    alphas = np.sort(np.r_[0, p, p * (1 - 1e-12), 1 - 1e-12])
    S = (p <= alphas[:, None]).sum(axis=1)
    g = (k - S) * alphas / (1 + S)
    best = S[(g <= gamma) & (alphas <= alphas[g.argmax()])].max()
    return least_squares(X, y, path[np.sum(p <= gamma * (1 + best) / (k - best))])[1]


def lasso_knots(X, y, scales=1.0):
    """λ and the coefficients at each knot. y is enlarged, as lars_path stops at an absolute λ."""
    mean = X.mean(axis=0)
    Z, centred = (X - mean) * scales, y - y.mean()
    levels, _, path = lars_path(Z, 1e9 * centred, method="lasso")
    slopes = np.where(np.abs(path) < 1e-13 * np.abs(path).max(axis=0), 0, path).T * scales / 1e9
    return levels / 1e9, np.column_stack([y.mean() - slopes @ mean, slopes])


def lasso(X, y, criterion, scales=1.0):
    n, coef = len(y), lasso_knots(X, y, scales)[1]
    rss = ((y - coef @ sm.add_constant(X).T) ** 2).sum(axis=1)
    variance = 1.1**2 if criterion == "cp" else sm.OLS(y, sm.add_constant(X)).fit().scale
    return coef[first_least(score(criterion, rss, (coef != 0).sum(axis=1), n, variance))]


def assert_agrees(name, options, X, y, reference, counts, tolerance=1e-8):
    """Compares each coefficient's share in the fit, so that its units don't matter."""
    statistic = pybca.selector(name, target="coef", **options).fit((X, y))
    batch, units = statistic.from_counts(counts), np.r_[1, X.std(axis=0)]
    for b, row in enumerate(counts):
        rows = np.arange(len(y)).repeat(row)
        expected = reference(X[rows], y[rows])
        slack = tolerance * np.abs(expected * units).max()
        np.testing.assert_allclose(batch.value[b] * units, expected * units, rtol=0, atol=slack)
        assert batch.model[b] == tuple(f"x{j}" for j in np.flatnonzero(expected[1:]))
        if b < 3:
            plain = statistic(X[rows], y[rows])
            np.testing.assert_allclose(plain.value * units, expected * units, rtol=0, atol=slack)
            assert plain.model == batch.model[b]


def known(criterion):
    return {"criterion": criterion, **({"sigma": 1.1} if criterion == "cp" else {})}


@pytest.mark.parametrize("kind", DESIGNS[:3])
def test_ols_equals_statsmodels(kind, draw_counts):
    def reference(X, y):
        return sm.OLS(y, sm.add_constant(X)).fit(method="qr").params

    assert_agrees("ols", {}, *make(kind), reference, draw_counts(40, 20))


@pytest.mark.parametrize(("target", "attribute"), [("r2", "rsquared"), ("adj_r2", "rsquared_adj")])
def test_weighted_r2_equals_statsmodels(target, attribute, draw_counts):
    (X, y), weights, counts = make("plain"), np.linspace(0.2, 5, 40), draw_counts(40, 6)
    counts[0] *= 3
    values = pybca.selector("ols", target=target, weights=weights).fit((X, y)).from_counts(counts)
    for value, row in zip(values.value, counts, strict=True):
        rows = np.arange(40).repeat(row)
        fit = sm.WLS(y[rows], sm.add_constant(X[rows]), weights[rows]).fit()
        assert value == pytest.approx(getattr(fit, attribute), abs=1e-10)


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_forward_and_subsets(kind, criterion, draw_counts):
    (X, y), counts, options = make(kind), draw_counts(40, 8), known(criterion)
    every = [each for size in range(7) for each in combinations(range(6), size)]
    listed = [(), (0,), (1, 2), (0, 2, 3), (0, 1, 2, 5)]
    for name, extra, candidates in [
        ("forward", {}, forward_path),
        ("forward", {"max_size": 1}, lambda X, y: forward_path(X, y)[:2]),
        ("subsets", {}, lambda X, y: every),
        ("subsets", {"max_size": 2}, lambda X, y: every[:22]),
        ("subsets", {"candidates": listed}, lambda X, y: listed),
    ]:

        def reference(X, y, candidates=candidates):
            return best_of(X, y, candidates(X, y), criterion)

        assert_agrees(name, {**options, **extra}, X, y, reference, counts)


def test_small_subsets_of_many_columns(draw_counts):
    pairs = [each for size in range(3) for each in combinations(range(24), size)]
    reference = lambda X, y: best_of(X, y, pairs, "bic")  # noqa: E731
    options = {"max_size": 2, "criterion": "bic"}
    assert_agrees("subsets", options, *make("plain", p=24), reference, draw_counts(40, 3))


def test_fast_fsr_on_noise(draw_counts):
    X, y = np.split(np.random.default_rng(0).normal(size=(60, 9)), [8], axis=1)
    assert_agrees("fast_fsr", {}, X, y[:, 0], fast_fsr, draw_counts(60, 300))


@pytest.mark.parametrize("kind", DESIGNS)
def test_fast_fsr(kind, draw_counts):
    assert_agrees("fast_fsr", {}, *make(kind, p=10), fast_fsr, draw_counts(40, 30))


@given(st.integers(0, 999), st.integers(3, 9), st.sampled_from([0.01, 0.05, 0.3]), st.booleans())
def test_fast_fsr_stops_early_only_where_the_rest_is_moot(seed, p, gamma, is_noise):
    X, y = make("plain", 30, p, seed)
    y = np.random.default_rng(seed + 1).normal(size=30) if is_noise else y
    counts = np.random.default_rng(seed).multinomial(30, np.ones(30) / 30, 6)
    assert_agrees("fast_fsr", {"gamma": gamma}, X, y, lambda X, y: fast_fsr(X, y, gamma), counts)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("kind", ["plain", "correlated", "scaled"])
def test_lasso_equals_lars_path(criterion, kind, draw_counts):
    X, y = make("plain", p=10)
    X[:, 1] = X[:, 0] + X[:, 2] + 0.005 * X[:, 1] if kind == "correlated" else X[:, 1]
    X *= np.logspace(-3, 3, 10) if kind == "scaled" else 1
    reference = lambda X, y: lasso(X, y, criterion)  # noqa: E731
    assert_agrees("lasso", known(criterion), X, y, reference, draw_counts(40, 25))


def test_standardized_and_adaptive_lasso(draw_counts):
    X, y = make("badly scaled", p=10)

    def adaptive(X, y):
        return lasso(X, y, "bic", np.abs(least_squares(X, y, range(10))[1][1:]))

    def standardized(X, y):
        return lasso(X, y, "cp", 1 / X.std(axis=0))

    options = {"standardize": True, "sigma": 1.1}
    assert_agrees("lasso", options, X, y, standardized, draw_counts(40, 25))
    assert_agrees("adaptive_lasso", {}, X, y, adaptive, draw_counts(40, 25))


# lars_path complains once the rows are fitted exactly, which is beyond the knots that are chosen.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_lasso_with_more_columns_than_rows(draw_counts):
    X, y = make("plain", n=25, p=40)

    def reference(X, y):
        coef = lasso_knots(X, y)[1]
        rss = ((y - coef @ sm.add_constant(X).T) ** 2).sum(axis=1)
        return coef[first_least(score("bic", rss, (coef != 0).sum(axis=1), 25, 1.0))]

    assert_agrees("lasso", {"criterion": "bic", "sigma": 1}, X, y, reference, draw_counts(25, 12))


@pytest.mark.parametrize("kind", DESIGNS)
def test_lasso_meets_its_optimality_conditions(kind, draw_counts):
    """On these designs lars_path itself loses digits, so the definition is the reference."""
    (X, y), counts = make(kind), draw_counts(40, 40)
    values = pybca.selector("lasso", target="coef").fit((X, y)).from_counts(counts).value
    for coef, row in zip(values, counts, strict=True):
        residuals = y - coef[0] - X @ coef[1:]
        pulls, noise = (row * residuals) @ X, 1e-9 * (row * np.abs(y)) @ np.abs(X)
        active = coef[1:] != 0
        tightest = np.argmin(np.where(active, noise, np.inf))
        level = abs(pulls[tightest]) if active.any() else np.inf
        assert abs(row @ residuals) < 1e-8
        assert (np.abs(pulls) <= level + noise + noise[tightest]).all()
        assert (np.abs(pulls - level * np.sign(coef[1:])) <= noise + noise[tightest])[active].all()


def test_lasso_cv_holds_out_copies_together(draw_counts):
    def reference(X, y):
        folds = np.unique(np.column_stack([X, y]), axis=0, return_inverse=True)[1].ravel() % 5
        levels, coef = lasso_knots(X, y)
        errors = 0
        for fold in range(5):
            out = folds == fold
            own_levels, own = lasso_knots(X[~out], y[~out])
            at = np.array([np.interp(levels, own_levels[::-1], each[::-1]) for each in own.T])
            errors += ((y[out, None] - at[0] - X[out] @ at[1:]) ** 2).sum(axis=0)
        return coef[first_least(errors)]

    options = {"criterion": "cv", "folds": 5}
    assert_agrees("lasso", options, *make("plain"), reference, draw_counts(40, 15))


@pytest.mark.parametrize("clip", [False, True])
@pytest.mark.parametrize("skewed", [False, True])
def test_polynomial_equals_polyfit(clip, skewed, draw_counts):
    rng, counts = np.random.default_rng(1), draw_counts(50, 30)
    x = rng.lognormal(size=50) if skewed else rng.uniform(1990, 2020, 50)
    y = np.sin(2 * (x - x.mean()) / x.std()) + 0.4 * rng.normal(size=50)
    statistic = pybca.selector("polynomial", sigma=0.4, clip=clip).fit((x, y))
    batch = statistic.from_counts(counts)
    for value, degree, row in zip(batch.value, batch.model, counts, strict=True):
        xs, ys = x.repeat(row), y.repeat(row)
        fits = [np.polynomial.Legendre.fit(xs, ys, degree) for degree in range(1, 7)]
        cp = [np.sum((ys - fit(xs)) ** 2) + 2 * 0.16 * len(fit) for fit in fits]
        expected = fits[np.argmin(cp)](x.clip(xs.min(), xs.max()) if clip else x)
        assert degree == 1 + np.argmin(cp)
        np.testing.assert_allclose(value, expected, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(statistic(xs, ys).value, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("intercept", [True, False])
def test_polynomial_coefficients_are_those_of_the_powers(intercept):
    x, y = np.linspace(1, 5, 30), np.random.default_rng(0).normal(size=30)
    selector = pybca.selector("polynomial", degrees=[3], target="coef", intercept=intercept)
    value = selector.fit((x, y))(x, y).value
    powers = x[:, None] ** np.arange(not intercept, 4)
    np.testing.assert_allclose(value, np.linalg.lstsq(powers, y, rcond=None)[0], rtol=1e-9)
    assert list(value.index[-3:]) == ["x0", "x0^2", "x0^3"]


def test_candidates_give_the_order_of_entry_and_the_criteria():
    X, y = make("plain")
    path = forward_path(X, y)
    for criterion, attribute in [("aic", "aic"), ("bic", "bic"), ("adj_r2", "rsquared_adj")]:
        table = pybca.selector("forward", criterion=criterion).fit((X, y)).candidates
        fits = [sm.OLS(y, np.column_stack([np.ones(40), X[:, each]])).fit() for each in path]
        assert list(table.model) == [tuple(f"x{j}" for j in each) for each in path]
        np.testing.assert_allclose(table.rss, [fit.ssr for fit in fits])
        constant = 0 if criterion == "adj_r2" else 40 * (1 + np.log(2 * np.pi))
        expected = [getattr(fit, attribute) - constant for fit in fits]
        np.testing.assert_allclose(table[criterion], expected, atol=1e-9)

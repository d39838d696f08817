"""The fast paths for clustered least squares and for GLMs of many rows, against plain refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import pybca
from pybca_plugins._selectors.fitted import FittedLeastSquares
from pybca_plugins._solvers.newton import WarmRefits

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N, RNG, LINKS = 6000, np.random.default_rng(0), sm.families.links
DATA = pd.DataFrame(
    {"x": RNG.normal(size=N), "far": RNG.normal(1e4, 1, N), "id": RNG.integers(12, size=N)}
)
DATA = DATA.assign(w=RNG.uniform(0.5, 2, N), o=RNG.normal(0, 0.3, N), rare=1.0 * (DATA.id == 0))
DATA["y"] = DATA.x + RNG.normal(size=12)[DATA.id] + RNG.normal(size=N)
DATA["hit"] = 1.0 * (RNG.random(N) < expit(DATA.x - 1))
DATA["count"] = RNG.poisson(np.exp(DATA.x / 2 + DATA.o))
DATA["time"] = RNG.gamma(3, 50 * np.exp(DATA.x / 3))


@pytest.fixture
def outputs(monkeypatch):
    """Record what a fast path returns, so that a test can tell that it ran."""

    def of(owner, name):
        seen, method = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: seen.append(method(*a)) or seen[-1])
        return seen

    return of


def assert_same(fast, plain, tolerance):
    """The replicates agree to this share of their spread, and so do the jackknives."""
    spread = plain.replicates.to_frame().std().fillna(1).to_numpy()
    assert_allclose(fast.replicates.tt / spread, plain.replicates.tt / spread, 0, tolerance)
    assert_allclose(fast.stats[["a", "sdjack"]], plain.stats[["a", "sdjack"]], 1e-5, 1e-6)


@pytest.mark.parametrize(
    "formula", ["y ~ x + far", "y ~ x - 1", "y ~ x + rare", "y ~ x + I(x + o / 1e4)"]
)
@pytest.mark.parametrize("design", [{}, {"m": 4}, {"strata": DATA.id % 2}, {"by": DATA.id % 2}])
def test_clustered_least_squares_equals_plain_refits(formula, design, outputs):
    fit, seen = (
        smf.wls(formula, DATA, weights=DATA.w).fit(),
        outputs(FittedLeastSquares, "_from_clusters"),
    )
    options = {"B": 12, "cluster": "id", "rng": 1, **design}
    assert_same(
        pybca.bootstrap(fit, **options),
        pybca.bootstrap(fit, lambda res: res.params, **options),
        1e-6,
    )
    assert sum(len(each.value) for each in seen) >= 12


@pytest.mark.parametrize("target", ["coef", "adj_r2", "fitted"])
def test_the_ols_selector_sums_clusters_too(target, outputs):
    at = {"at": DATA[:2]} if target == "fitted" else {}
    selector = pybca.selector("ols", formula="y ~ x + far", weights="w", target=target, **at)
    seen, plain = outputs(FittedLeastSquares, "_from_clusters"), selector.fit(DATA)
    options = {"B": 12, "cluster": DATA.id.to_numpy(), "rng": 1}
    fast = pybca.bootstrap(DATA, selector, **options)
    assert_same(fast, pybca.bootstrap(DATA, lambda d: plain(d).value, **options), 1e-6)
    assert sum(len(each.value) for each in seen) >= 24


GLMS = {
    "logit": ("hit ~ x + far", sm.families.Binomial(), {}),
    "probit": ("hit ~ x", sm.families.Binomial(LINKS.Probit()), {"var_weights": DATA.w}),
    "cloglog": ("hit ~ x", sm.families.Binomial(LINKS.CLogLog()), {}),
    "poisson": ("count ~ x", sm.families.Poisson(), {"offset": DATA.o}),
    "gamma": ("time ~ x", sm.families.Gamma(LINKS.Log()), {"var_weights": DATA.w}),
}


@pytest.mark.parametrize("name", GLMS)
@pytest.mark.parametrize("design", [{}, {"cluster": "id"}])
def test_a_glm_of_many_rows_equals_plain_refits(name, design, outputs):
    formula, family, extras = GLMS[name]
    fit, seen = (
        smf.glm(formula, DATA, family=family, **extras).fit(),
        outputs(WarmRefits, "of_many_rows"),
    )
    fast, plain = (
        pybca.replicate(fit, 8, func, rng=1, **design) for func in (None, lambda res: res.params)
    )
    assert_allclose((fast.tt - plain.tt) / fit.bse.to_numpy(), 0, atol=1e-5)
    assert len(seen[-1]) == 8 and np.isfinite(seen[-1]).all()


def test_a_rare_level_among_many_rows_is_left_to_newtons_method(outputs):
    """Of its three rows one is a hit, so resamples lack it, or are separated either way."""
    data = DATA.assign(
        z=1.0 * (DATA.index < 3), hit=DATA.hit.mask(DATA.index < 3, 1.0 * (DATA.index == 0))
    )
    fit, seen = smf.logit("hit ~ x + z", data).fit(disp=0), outputs(WarmRefits, "of_many_rows")
    fast = pybca.replicate(fit, 30, rng=2, on_error="keep")
    hits, misses = fast.Y[:, 0], fast.Y[:, 1:3].sum(axis=1)
    assert np.isnan(seen[-1][hits * misses == 0]).all()
    with np.errstate(all="ignore"):
        log_odds = np.log(hits / misses)
    is_lost = ~np.isfinite(log_odds)
    assert np.isnan(log_odds).any() and np.isinf(log_odds).any()
    assert_array_equal(fast.tt[is_lost, 2], log_odds[is_lost])
    plain = pybca.replicate(fit, 30, lambda res: res.params, rng=2, on_error="keep")
    assert_allclose(fast.tt, plain.tt, atol=1e-6)

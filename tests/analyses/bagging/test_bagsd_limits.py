"""bagsd where B is too small, sizes are absurd, or replicates are not finite."""

import numpy as np
import pytest
from pytest import approx
from sklearn.ensemble import RandomForestClassifier

import pybca

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 2))
Y = X[:, 0] + RNG.normal(size=40)
FROM_COUNTS = ["delta", "jab", "delta_jab"]
pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


def codes(result):
    return [doubt.code for doubt in result.warnings]


@pytest.mark.parametrize("sd_method", FROM_COUNTS)
def test_where_b_is_too_small_sd_is_at_most_sdboot(sd_method):
    x = np.random.default_rng(1).normal(size=(3000, 20))
    result = pybca.bagsd(x, 30, lambda x: x.mean(axis=0), sd_method=sd_method, rng=1)
    assert "variance_in_noise" in codes(result)
    assert ((result.sd > 0) & (result.sd <= result.table.sdboot)).all()


def test_a_forest_is_not_sent_to_the_spread_of_its_trees():
    votes = RandomForestClassifier(100, random_state=0).fit(X, X[:, 0] > 0)
    result = pybca.bagsd(pybca.from_ensemble(votes, X))
    assert "heavy_tails" in codes(result)
    assert not any("percentile" in doubt for doubt in result.warnings)
    with pytest.warns(pybca.BootstrapWarning, match="spread of its single members"):
        result.interval(method="percentile")


def test_few_clusters():
    result = pybca.bagsd(Y, 500, np.mean, cluster=np.arange(40) % 4, rng=1)
    assert "few_clusters" in codes(result)


@pytest.mark.parametrize(
    "options",
    [
        {"sd_method": "bab", "B1": 10**12},
        {"sd_method": "bab", "B1": 10**5, "B2": 10**5},
        {"sd_method": "second_level", "B2": 10**12},
        {"sd_method": "second_level", "B1": 10**6, "B2": 10**6},
        {"sd_method": "second_level", "B1": 3, "B2": 10**8},
        {"sd_method": "reweighted", "family": "normal", "B1": 10**12},
    ],
    ids=str,
)
def test_absurd_sizes_are_refused_before_any_draw(options, monkeypatch):
    monkeypatch.setattr("pybca._run.drawing.Run.finish", lambda *_: pytest.fail("it drew"))
    with pytest.raises(pybca.InputError, match=r"B[12].* must be at most"):
        pybca.bagsd((X, Y), 100, pybca.selector("ols", coef="x0"), **options)


def with_gaps(x):
    """The mean; the same where either of two rows is drawn; and one that can be infinite."""
    mean = x.mean()
    return [mean, mean if np.isin(Y[:2], x).any() else np.nan, np.inf if mean > 0.5 else mean]


@pytest.mark.parametrize("sd_method", FROM_COUNTS)
def test_a_gap_costs_only_its_own_component(sd_method):
    options = {"sd_method": sd_method, "rng": 1}
    kept = pybca.bagsd(Y, 4000, with_gaps, on_error="keep", **options)
    whole = pybca.bagsd(Y, 4000, np.mean, **options)
    rest = pybca.bagsd(Y, 4000, lambda x: with_gaps(x)[1], on_error="drop", **options)
    assert kept[0].interval() == approx(whole.interval())
    assert kept.smoothed[1] == approx(rest.smoothed)
    assert kept.sd[1] == approx(rest.sd, rel=1e-9 if sd_method == "jab" else 3 * kept.table.cv[1])
    assert kept.sd[2] == np.inf and kept[2].interval() == (-np.inf, np.inf)


def test_methods_that_refit_refuse_what_is_not_finite():
    with pytest.raises(pybca.InputError, match="some of 1, 2 are NaN or infinite") as caught:
        pybca.bagsd(Y, 4000, with_gaps, sd_method="second_level", on_error="keep", rng=1)
    assert caught.value.replicates.B == 4000

"""A selector's batches must give what a plain function gives, under every way of drawing rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import pybca


@pytest.mark.parametrize(
    ("name", "options"),
    [("ols", {}), ("fast_fsr", {}), ("lasso", {}), ("glm", {"family": "gamma", "link": "log"})],
)
@pytest.mark.parametrize(
    "design",
    [{"strata": "arm"}, {"cluster": "unit"}, {"freq_weights": "unit"}, {"block_length": 4}],
)
def test_selectors_honour_the_design(name, options, design, trial):
    units = np.arange(60) // 6 + 1
    data = trial.assign(unit=units) if "unit" in design.values() else trial
    selector = pybca.selector(name, target="coef", **options)
    observed = trial.loc[trial.index.repeat(units)] if "freq_weights" in design else trial
    statistic = selector.fit(observed)
    fast = pybca.replicate(data, 12, selector, rng=1, **design)
    plain = pybca.replicate(data, 12, lambda d: statistic(d), rng=1, **design)
    assert fast.names == ("Intercept", "dose", "age", "arm[T.b]", "arm[T.c]")
    assert_allclose(fast.t0, plain.t0)
    assert_allclose(fast.tt, plain.tt, rtol=1e-8, atol=1e-12)
    assert list(fast.models) == list(plain.models)


def test_a_rare_reference_level_fails_loudly_or_is_dropped(trial):
    data = trial[:40].assign(arm=["a", "a"] + ["b", "c"] * 19)
    selector = pybca.selector("ols", target="coef")
    with pytest.raises(pybca.StatisticError, match="lost rank"):
        pybca.replicate(data, 200, selector, rng=1)
    with pytest.warns(pybca.BootstrapWarning):
        kept = pybca.replicate(data, 200, selector, rng=1, on_error="drop")
    assert kept.Y[:, :2].any(axis=1).all()
    assert pybca.replicate(data, 200, selector, rng=1, strata="arm").B == 200
    assert pybca.replicate(data, 200, pybca.selector("ols", coef="dose"), rng=1).B == 200


def test_missing_values_can_be_omitted(trial):
    gappy = trial.assign(dose=trial.dose.where(trial.index > 1))
    selector = pybca.selector("forward", formula="y ~ np.log(dose) + arm", target="coef")
    omitted = pybca.replicate(gappy, 20, selector, rng=1, nan_policy="omit")
    assert_allclose(omitted.tt, pybca.replicate(trial[2:], 20, selector, rng=1).tt)


@pytest.mark.parametrize("strata", ["site", ["arm", "site"], np.arange(60) % 4])
def test_a_last_column_of_strata_is_not_the_response(strata, trial):
    data = trial.assign(site=np.arange(60) % 4)
    ours, named = (
        pybca.replicate(
            data, 5, pybca.selector("ols", target="coef", **given), strata=strata, rng=1
        )
        for given in ({}, {"response": "y"})
    )
    assert "site" in ours.names
    assert_allclose(ours.tt, named.tt)


@pytest.mark.parametrize(
    "options", [{"name": "glm"}, {"name": "estimator", "estimator": LogisticRegression()}]
)
def test_a_binary_column_of_strata_is_the_response_only_if_no_other_can_be(options, trial):
    def run(data, strata, **more):
        given = options | more
        selector = pybca.selector(given.pop("name"), target="coef", **given)
        return pybca.replicate(data, 3, selector, strata=strata, rng=1).names

    data = trial[["dose"]].assign(ill=np.arange(60) % 3 // 2)
    assert run(data, "ill") == ("Intercept", "dose")
    data = data.assign(site=np.arange(60) % 2)
    with pytest.raises(pybca.InputError, match="response='ill', or response='site'"):
        run(data, "site")
    assert run(data, "site", response="ill") == ("Intercept", "dose", "site")
    assert run(data, "site", response="site") == ("Intercept", "dose", "ill")
    assert run(data, "site", formula="ill ~ dose") == ("Intercept", "dose")
    with pytest.raises(pybca.InputError, match="response=1, or response=2"):
        run(data.to_numpy(), data.site.to_numpy())

"""Crossed clusters, against Owen's (2007) variance and statsmodels' two-way errors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pytest import approx

import pybca
from pybca import Crossed, InputError, bootstrap

RNG = np.random.default_rng(0)
FIRM, YEAR = np.divmod(np.arange(1200), 30)


def shocks():
    return RNG.normal(size=40)[FIRM] + RNG.normal(size=30)[YEAR] + RNG.normal(size=1200)


PANEL = pd.DataFrame({"firm": FIRM, "year": YEAR, "x": shocks()})
PANEL["y"] = PANEL.x + shocks()
DESIGN = Crossed("firm", "year")


def test_a_total_has_the_pigeonhole_variance():
    table = PANEL.y.to_numpy().reshape(40, 30)
    rows, columns = table.mean(axis=1, keepdims=True), table.mean(axis=0)
    residuals = table - rows - columns + table.mean()
    exact = np.sqrt(rows.var() / 40 + columns.var() / 30 + residuals.var() / 1200)
    result = bootstrap(PANEL, ("y", np.mean), 8000, design=DESIGN, rng=1)
    assert result.se == approx(exact, rel=4 / np.sqrt(2 * 8000))
    assert result.interval() == approx(np.quantile(result.replicates.tt, [0.025, 0.975]))
    assert "40 × 30 crossed clusters" in repr(result)


def test_a_slope_has_about_its_two_way_error_on_every_route():
    groups = {"groups": PANEL[["firm", "year"]].to_numpy()}
    fit = smf.ols("y ~ x", PANEL).fit(cov_type="cluster", cov_kwds=groups)
    selected = bootstrap(PANEL, pybca.selector("ols", coef="x"), 500, design=DESIGN, rng=1)
    assert 0.9 < selected.se / fit.bse["x"] < 1.3
    for result in (
        bootstrap(PANEL, lambda d: np.polyfit(d.x, d.y, 1)[0], 500, design=DESIGN, rng=1),
        bootstrap(smf.ols("y ~ x", PANEL).fit(), B=500, design=Crossed(FIRM, YEAR), rng=1)["x"],
    ):
        assert_allclose(result.replicates.tt, selected.replicates.tt)


@pytest.mark.parametrize("func", [np.mean, np.median, lambda y: y.mean()])
def test_groups_share_the_draws(func):
    late = YEAR >= 15
    result = bootstrap(PANEL.y, func, 200, by=late, design=Crossed(FIRM, YEAR), rng=1)
    direct = bootstrap(PANEL, lambda d: func(d.y[d.year >= 15]), 200, design=DESIGN, rng=1)
    assert_allclose(result.replicates.tt[:, 1], direct.replicates.tt)


def test_saved_shards_give_the_same_interval(tmp_path):
    options = {"design": Crossed(FIRM, YEAR), "rng": 1}
    for i in (0, 1):
        pybca.replicate(PANEL.y, 400, np.mean, shard=(i, 2), **options).save(tmp_path / f"{i}.npz")
    merged = pybca.merge(pybca.read_replicates(tmp_path / f"{i}.npz") for i in (0, 1))
    assert bootstrap(merged).interval() == bootstrap(PANEL.y, np.mean, 400, **options).interval()


def test_what_is_not_valid_is_refused():
    for analyse in (pybca.bcajack, pybca.bcajack2, pybca.bagsd, pybca.studentized):
        with pytest.raises(InputError, match="Use bootstrap"):
            analyse(PANEL, 200, ("y", np.mean), design=DESIGN)
    with pytest.raises(InputError, match="crossed clusters have none"):
        bootstrap(PANEL, ("y", np.mean), 200, design=DESIGN).interval(method="bca")
    with pytest.raises(InputError, match="nested in another"):
        bootstrap(PANEL.y, np.mean, design=Crossed(FIRM // 4, FIRM))
    with pytest.raises(InputError, match="can't be used with Crossed"):
        bootstrap(PANEL, ("y", np.mean), design=DESIGN, strata="year")

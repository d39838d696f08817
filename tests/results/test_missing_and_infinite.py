"""An infinite replicate is a value, and a NaN costs only its own component that replicate."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pybca
from pybca._analyses.nested.two_levels import pivots
from pybca._math.influence import Jackknife, Units
from pybca._math.limits import sorted_quantiles
from pybca._math.monte_carlo import Folds
from pybca._math.scaling import covariance, deviations, spread

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
X = np.random.default_rng(0).normal(5, 1, size=40)
CUT = X.mean() + 0.2
GAMMA = np.random.default_rng(1).normal(X.mean(), 0.13, size=1000)
MEAN = pybca.weighted(lambda x, W: W @ x)
ANALYSES = {
    "bcajack": lambda: pybca.bcajack(X, 1000, np.mean, rng=1),
    "bcajack2": lambda: pybca.bcajack2(X, 1000, np.mean, rng=1),
    "covariances": lambda: pybca.bcajack2(X, 1000, np.mean, rng=1, pct=0.02),
    "bcapar": lambda: pybca.bcapar(X.mean(), GAMMA, GAMMA, cd=1),
    "bagsd": lambda: pybca.bagsd(X, 1000, np.mean, rng=1),
    "jab": lambda: pybca.bagsd(X, 1000, np.mean, rng=1, sd_method="jab"),
    "bayesboot": lambda: pybca.bayesboot(X, 1000, MEAN, rng=1),
}


def spoiled(t):
    return {
        "whole": t,
        "gaps": t.where((t * 1e6).round() % 3 > 0).mask(np.isclose(t, X.mean(), 1e-12), t),
        "above": t.mask(t > CUT, np.inf),
        "both": t.mask(t > CUT, np.inf).mask(t < CUT - 0.4, -np.inf),
        "mostly": t.mask(t > CUT - 0.3, np.inf),
        "always": t * np.inf,
        "never": t * np.nan,
    }


@pytest.fixture(scope="module", params=ANALYSES)
def pair(request):
    plain = ANALYSES[request.param]()
    return plain, plain.transform(spoiled)


def test_the_other_components_lose_nothing(pair):
    plain, result = pair
    whole, alone = (each.summary().select_dtypes("number") for each in (result, plain))
    np.testing.assert_allclose(whole.loc["whole"], alone.iloc[0], 1e-7, 1e-12)


def test_an_sd_is_of_the_usable_replicates_or_infinite(pair):
    plain, result = pair
    gaps = result["gaps"].replicates.tt
    assert 0.2 < np.isnan(gaps).mean() < 0.45
    if isinstance(result, pybca.BaggedResult):
        assert result.smoothed["gaps"] == pytest.approx(np.nanmean(gaps))
        assert result.se["gaps"] == pytest.approx(plain.se, rel=4 * result.table.cv["gaps"])
    else:
        assert result.se["gaps"] == pytest.approx(np.nanstd(gaps, ddof=1))
        assert result.bias["gaps"] == pytest.approx(np.nanmean(gaps) - X.mean())
    assert result.se[["above", "both", "mostly", "always"]].tolist() == [np.inf] * 4
    assert np.isnan(result.summary().select_dtypes("number").loc["never"]).all()
    assert np.diag(result.cov)[2:6].tolist() == [np.inf] * 4


def test_quantiles_skip_gaps_and_count_infinities(pair):
    plain, result = pair
    method = "credible" if isinstance(result, pybca.PosteriorResult) else "percentile"
    low, high = result.interval(method=method)
    expected = np.nanquantile(result["gaps"].replicates.tt, [0.025, 0.975])
    assert (low["gaps"], high["gaps"]) == pytest.approx(expected)
    assert (low["above"], high["above"]) == (plain.interval(method=method).low, np.inf)
    assert (low["both"], high["both"], low["always"]) == (-np.inf, np.inf, np.inf)
    p = result.pvalue(1e9, method=method)
    assert p["above"] == pytest.approx(2 * np.mean(plain.replicates.tt > CUT), abs=0.003)
    assert np.isnan(p["never"])


def test_everything_works_without_a_warning_from_numpy(pair):
    _, result = pair
    for each in (result, *map(result.__getitem__, result.names)):
        repr(each), each._repr_html_(), json.dumps(each.to_dict()), each.tidy(), each.glance()
        each.influence, each.cov, getattr(each, "gbca", None)
    has_jackknife = getattr(result, "accel", None) == "jackknife"
    others = {
        "abc",
        "auto",
        "score",
        "cosine",
        "parametric",
        None if has_jackknife else "stretched",
    }
    assert not np.less(*result.interval(method="auto")[::-1]).any()
    for method in set(result._methods) - others:
        table = result.summary(method=method, null=5, adjust="holm")
        assert not (table.low > table.high).any()
        assert np.isfinite(table.loc[["whole", "gaps"]]).all(axis=None)
    band = result.band(kind="simultaneous")
    assert np.isfinite(band.high["whole"]) and band.high["above"] == np.inf
    assert result.pvalue(5, adjust="maxT")["above"] == 1
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_bca_with_gaps_is_bca_on_the_rest():
    result = ANALYSES["bcajack"]().transform(spoiled)["gaps"]
    values = result.replicates.tt
    alone = pybca.bcajack(X, values[~np.isnan(values)], np.mean)
    assert result.stats.loc["est", "z0"] == pytest.approx(alone.stats.loc["est", "z0"])
    assert result.interval(method="bc") == alone.interval(method="bc")
    assert (result.lims.pct - alone.lims.pct).abs().max() < 0.02


def test_bca_keeps_its_finite_limit_beside_an_infinite_one():
    plain = ANALYSES["bcajack"]()
    result = plain.transform(spoiled)["above"]
    assert result.interval() == (plain.interval().low, np.inf)
    assert result.lims.jacksd.iloc[[0, -1]].tolist() == [plain.lims.jacksd.iloc[0], np.inf]
    with pytest.warns(pybca.BootstrapWarning, match="the sd is too"):
        assert result.interval(method="standard") == (-np.inf, np.inf)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_estimate_gets_no_made_up_bias_correction(sign):
    result = ANALYSES["bcajack"]().transform(lambda t: sign * spoiled(t)["mostly"])
    assert result.stats.loc["est", "z0"] == pytest.approx(0, abs=1e-12)
    assert result.interval() == pytest.approx(result.interval(method="percentile"), abs=0.01)
    assert [doubt.code for doubt in result.warnings].count("infinite_estimate") == 1


def test_a_statistic_that_is_finite_or_infinite_is_not_called_constant():
    result = ANALYSES["bcajack"]().transform(lambda t: np.where(t > CUT, np.inf, 1.0))
    assert "constant" not in [doubt.code for doubt in result.warnings]


def test_plots_show_what_is_finite():
    result = ANALYSES["bcajack"]().transform(spoiled)
    for kind in ("limits", "histogram", "density"):
        for name in ("gaps", "above"):
            assert np.isfinite(result[name].plot(kind=kind).axis()).all()
    assert (
        np.isfinite(result.plot().axis()).all() and np.isfinite(result.band().plot().axis()).all()
    )
    with pytest.raises(pybca.InputError, match="needs finite replicates"):
        result["never"].plot(kind="histogram")
    plt.close("all")


def holed(rng, shape):
    return np.where(rng.random(shape) < [0, 0.3, 0.6], np.nan, rng.normal(1e6, 1, shape))


def test_moments_agree_with_pandas():
    values = holed(np.random.default_rng(2), (200, 3))
    table, moments = pd.DataFrame(values), deviations(values)
    np.testing.assert_allclose(moments.mean, table.mean(), 1e-14)
    np.testing.assert_allclose(spread(values), table.std())
    np.testing.assert_allclose(covariance(values, moments), table.cov(), atol=1e-8)


@pytest.mark.parametrize("interpolate", [False, True])
def test_quantiles_of_folds_are_those_of_what_they_keep(interpolate):
    rng = np.random.default_rng(3)
    values = holed(rng, (103, 3)).round(1)
    values[:9, 0] = np.inf
    members = np.stack([rng.permutation(103)[:100].reshape(5, 20) for _ in range(2)])
    folds, levels = Folds(lambda: members, members.shape, 103), rng.random((10, 3, 6)) ** 0.3
    found = folds.quantiles(
        values, levels, folds.kept_sums(~np.isnan(values)), interpolate=interpolate
    )
    for j, (round_, fold) in enumerate(np.ndindex(2, 5)):
        kept = np.sort(values[np.delete(members[round_], fold, axis=0).ravel()].T)
        np.testing.assert_array_equal(
            found[j], sorted_quantiles(kept, levels[j], interpolate=interpolate)
        )


def test_a_jackknife_with_a_gap_or_an_infinity():
    deleted = np.tile((X.sum() - X)[:, None] / 39, 4)
    deleted[0, 1], deleted[0, 2], deleted[:, 3] = np.nan, np.inf, np.nan
    a, sd = Jackknife.of(deleted[None], np.full(4, X.mean()), Units.plain(40)).a_and_sd
    rest = deleted[1:, 1]
    assert sd[:2] == pytest.approx([X.std(ddof=1) / 40**0.5, 39 * rest.std() / 40**0.5])
    np.testing.assert_array_equal([a[2:], sd[2:]], [[0, np.nan], [np.inf, np.nan]])


def test_pivots_of_gaps_and_infinities():
    values, errors = np.array([[3, np.inf, np.nan, 3]]), np.array([[2, np.nan, 1, np.nan]])
    t, vanishes = pivots(values, errors, np.ones((1, 1)), np.full((1, 1), np.inf))
    np.testing.assert_array_equal(t, [[1, np.inf, np.nan, np.nan]])
    assert not vanishes.any()

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pybca

N = 200
U = np.linspace(-1, 1, N)
GRID = np.linspace(-1, 1, 15)
Y = 1 + 2 * U + np.random.default_rng(0).normal(size=N)
HAT = np.vander(GRID, 2) @ np.linalg.pinv(np.vander(U, 2))


@pybca.weighted
def line(u, y, W):
    mean_u, mean_y = W @ u, W @ y
    slope = (W @ (u * y) - mean_u * mean_y) / (W @ (u * u) - mean_u**2)
    return mean_y[:, None] + slope[:, None] * (GRID - mean_u[:, None])


ANALYSES = {
    "bcajack": lambda y, B, seed: pybca.bcajack((U, y), B, line, K=0, rng=seed),
    "bagsd": lambda y, B, seed: pybca.bagsd((U, y), B, line, rng=seed),
    "bayesboot": lambda y, B, seed: pybca.bayesboot((U, y), B, line, rng=seed),
    "studentized": lambda y, B, seed: pybca.studentized((U, y), B, line, inner=50, rng=seed),
}


@pytest.mark.parametrize("analysis", ["bcajack", "bagsd"])
def test_a_simultaneous_band_covers_a_whole_line(analysis):
    rng, count = np.random.default_rng(1), 400
    truth, covered = 1 + 2 * GRID, []
    for seed in range(count):
        result = ANALYSES[analysis](1 + 2 * U + rng.normal(size=N), 600, seed)
        bands = [result.band(kind="simultaneous"), result.band(method="percentile")]
        covered.append([((low <= truth) & (truth <= high)).all() for low, high in bands])
    simultaneous, pointwise = np.mean(covered, axis=0)
    assert simultaneous == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / count))
    assert pointwise < 0.91


@pytest.mark.parametrize("analyse", [pybca.bcapar, pybca.bagsd])
def test_it_is_the_band_of_working_and_hotelling(analyse):
    # Far out, the points stand for every direction, and the largest deviation is √χ²₂.
    at = np.tan(np.linspace(-1.55, 1.55, 60)) * U.std()
    family = pybca.family("normal", sigma=1.0)
    replicates = pybca.replicate((U, Y), 10_000, pybca.selector("ols", at=at), family=family, rng=1)
    band = analyse(replicates).band(kind="simultaneous")
    critical = np.sqrt(stats.chi2.ppf(0.95, 2))
    error = np.sqrt(0.95 * 0.05 / 10_000) / stats.chi.pdf(critical, 2)
    assert band.critical == pytest.approx(critical, abs=4 * error)
    sd = np.sqrt((1 + at**2 / U.var()) / N)
    assert ((band.high - band.low) / 2).tolist() == pytest.approx(critical * sd, rel=0.05)


def test_independent_components_get_sidaks_multiple():
    x = np.random.default_rng(2).normal(size=(500, 5)) * [1, 10, 1e150, 1e-150, 3]
    result = pybca.bcajack(x, 4000, pybca.weighted(lambda x, W: W @ x), rng=1)
    sidak = stats.norm.ppf((1 + 0.9 ** (1 / 5)) / 2)
    assert result.band(0.9, "simultaneous").critical == pytest.approx(sidak, abs=0.07)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_pointwise_band_is_the_intervals_and_lies_within_the_other(analysis):
    result = ANALYSES[analysis](Y, 2000, 1)
    (low, high), wide = result.band(0.9), result.band(0.9, "simultaneous")
    assert low.equals(result.interval(0.9).low) and high.equals(result.interval(0.9).high)
    assert (wide.low < low).all() and (high < wide.high).all()
    assert wide.estimate.tolist() == pytest.approx(HAT @ Y, abs=0.02)
    assert result[3].band(0.9, "simultaneous").critical == pytest.approx(1.645, abs=0.12)


@pytest.mark.parametrize("analyse", [pybca.bcajack, pybca.bagsd, pybca.studentized])
def test_a_constant_component_has_no_width_and_no_effect(analyse):
    def curve(y):
        return {"mean": y.mean(), "anchor": 0.1}

    options = {"inner": 20} if analyse is pybca.studentized else {}
    with pytest.warns(pybca.BootstrapWarning, match="same value"):
        result = analyse(Y[:30], 1000, curve, rng=1, **options)
    band, alone = (each.band(kind="simultaneous") for each in (result, result["mean"]))
    anchor = 0.1 if analyse is pybca.bcajack else np.nan  # The others give no point intervals.
    np.testing.assert_array_equal([band.low["anchor"], band.high["anchor"]], anchor)
    assert band.high["mean"] == pytest.approx(alone.high["mean"], abs=0.3 * result.se["mean"])


def test_too_few_replicates_for_the_level():
    with pytest.warns(pybca.BootstrapWarning, match="most extreme"):
        ANALYSES["bcajack"](Y, 200, 1).band(0.999, "simultaneous")


def test_a_band_pickles():
    band = ANALYSES["bcajack"](Y, 1000, 1).band(kind="simultaneous")
    copy = pickle.loads(pickle.dumps(band))
    assert copy.low.equals(band.low) and (copy.critical, copy.kind) == (band.critical, band.kind)


def test_the_plot_shows_the_limits_against_x():
    result = ANALYSES["bagsd"](Y, 2000, 1)
    wide, x = result.band(kind="simultaneous"), pd.Series(-GRID, name="dose in $")
    ax = result.band().plot(wide.plot(x=x), x=x)
    assert ax.get_xlabel() == r"dose in \$"
    labels = ax.get_legend_handles_labels()[1]
    assert sorted(labels) == ["95% pointwise band", "95% simultaneous band", "smoothed"]
    corners = {tuple(point) for point in ax.collections[0].get_paths()[0].vertices}
    assert corners == {*zip(x, wide.low, strict=True), *zip(x, wide.high, strict=True)}
    assert (np.diff(ax.lines[0].get_xdata()) > 0).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.band(95), "For 95%, pass 0.95"),
        (lambda result: result.band(kind="simultanous"), "Did you mean"),
        (lambda result: result.band(kind="simultaneous", method="bca"), "one form"),
        (lambda result: result.band().plot(x=[1, 2]), "a value for each"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pybca.InputError, match=message):
        call(ANALYSES["bcajack"](Y, 1000, 1))

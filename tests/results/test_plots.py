import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats

import pybca


@pytest.fixture
def result(skewed):
    return pybca.bcajack2(skewed, 2000, np.mean, rng=0)


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def test_limits_by_coverage(result):
    ax = pybca.bcaplot(result, main="Title")
    lower = result.lims.iloc[:4]
    assert line(ax, "BCa").get_xdata().tolist() == [95, 90, 80, 68]
    assert line(ax, "BCa").get_ydata().tolist() == lower["bca"].tolist()
    assert line(ax, "standard").get_ydata().tolist() == lower["std"].tolist()
    bars = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(bars[:, 1, 1] - bars[:, 0, 1], 2 * lower["jacksd"])
    assert ax.get_title() == "Title"


def test_histogram_on_given_axes(result):
    ax = plt.subplots()[1]
    assert result.plot(ax, kind="histogram", level=0.9) is ax
    assert sum(bar.get_height() for bar in ax.patches) == 2000
    assert [each.get_xdata()[0] for each in ax.lines] == [result.estimate, *result.interval(0.9)]


def test_confidence_density_has_unit_area():
    tt = np.random.default_rng(0).gamma(10, size=4000)
    heights, edges, _ = pybca.bcapar(10, tt, tt).plot(kind="density").patches[1].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_gbca(result):
    assert (result.plot(kind="gbca").lines[0].get_ydata() == result.gbca.D).all()


def test_smoothed_estimates_and_models(skewed):
    def func(x):
        return pybca.Selection([x.mean(), x.std()], "high" if x.mean() > 1.1 else "low")

    result = pybca.bagsd(skewed, 1000, func, rng=0)
    ax = result.plot(x=[3, 7])
    assert line(ax, "smoothed estimate").get_ydata().tolist() == result.smoothed.tolist()
    segments = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(segments[:, :, 1].T, result.interval())
    widths = sorted(bar.get_width() for bar in result.plot(kind="models").patches)
    np.testing.assert_allclose(widths, sorted(100 * result.models["share"]))


def test_names_are_not_read_as_mathematics(skewed):
    name = r"$\broken{$"
    result = pybca.bagsd(
        skewed,
        500,
        lambda x: pybca.Selection({name: x.mean(), "b": x.std()}, (name, x[0] > 1)),
        rng=0,
    )
    for ax in (result.plot(main=name), result[name].plot(), result.plot(kind="models")):
        ax.figure.canvas.draw()
    assert result.plot().get_xticklabels()[0].get_text() == r"\$\broken{\$"


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("kind", ["limits", "histogram"])
@pytest.mark.parametrize("func", [len, lambda x: len(set(x)), np.max])
def test_degenerate_results_can_be_drawn(skewed, func, kind):
    ax = pybca.bcajack(skewed, 500, func, rng=0).plot(kind=kind)
    ax.figure.canvas.draw()
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_refusals(result, skewed, monkeypatch):
    with pytest.raises(pybca.InputError, match="Did you mean 'histogram'"):
        result.plot(kind="hist")
    with pytest.raises(pybca.InputError, match="shows one component"):
        pybca.bcajack(skewed, 500, lambda x: [x.mean(), x.std()]).plot(kind="limits")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        result.plot()
    monkeypatch.undo()


def test_forest(skewed):
    ratios = pybca.bootstrap(skewed, {"mean": np.mean, "$sd$": np.std}, rng=0)
    ax = ratios.plot(log=True)
    segments = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(segments[:, :, 0].T, ratios.interval())
    assert ax.get_xscale() == "log"
    assert line(ax, "reference, 1").get_xdata()[0] == 1
    assert [each.get_text() for each in ax.get_yticklabels()] == ["mean", r"\$sd\$"]
    ax.figure.canvas.draw()
    far = ratios.transform(lambda t: t + 100)
    assert far.plot().get_xlim()[0] > 99 > far.plot(reference=0).get_xlim()[0]
    with pytest.raises(pybca.InputError, match=r"np\.exp"):
        ratios.transform(np.log).plot(log=True)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize("kind", ["forest", "qq", "jab"])
@pytest.mark.parametrize("func", [len, lambda x: 1 / (x > 2.1).sum(), lambda x: (x > 2.1).sum()])
def test_degenerate_and_infinite_replicates_can_be_drawn(skewed, func, kind):
    ax = pybca.bootstrap(skewed, func, 500, rng=0).plot(kind=kind)
    ax.figure.canvas.draw()
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_normal_quantiles(result):
    z, values = line(result.plot(kind="qq"), "replicates").get_data()
    assert values.tolist() == sorted(result.replicates.tt)
    np.testing.assert_allclose(scipy.stats.norm.cdf(z), (np.arange(2000) + 0.5) / 2000)


def test_jackknife_after_bootstrap_shows_the_outlier(skewed):
    x = np.r_[np.nan, skewed, 20]
    result = pybca.bootstrap(x, np.mean, rng=0, nan_policy="omit")
    ax = result.plot(kind="jab")
    influence, lowest = line(ax, "those without the unit").get_data()
    without = result.replicates.tt[result.replicates.Y[:, -1] == 0]
    assert influence[-1] == pytest.approx(scipy.stats.zscore(x[1:])[-1])
    assert lowest[-1] == pytest.approx(np.quantile(without, 0.05) - without.mean())
    assert "41" in [each.get_text() for each in ax.texts]
    with pytest.raises(pybca.InputError, match="which rows or clusters"):
        pybca.bootstrap(skewed, np.mean, block_length=2).plot(kind="jab")


def test_the_gbca_band_is_the_noise_between_runs(skewed):
    results = [pybca.bcajack(skewed, 1000, np.mean, rng=seed) for seed in range(40)]
    noise = np.std([each.gbca.D[-1] for each in results], ddof=1)
    ax = plt.subplots()[1]
    for each in results[:8]:
        each.plot(ax, kind="gbca")
    corners = [each.get_paths()[0].vertices for each in ax.collections]
    errors = [np.ptp(each[each[:, 0] == 2.5, 1]) / 4 for each in corners]
    # An sd of 40 runs errs by 11%, and the mean of 8 jackknives of 20 folds by 6%.
    assert np.mean(errors) == pytest.approx(noise, rel=0.4)


@pytest.mark.parametrize("label", [tuple, " and ".join], ids=["sets", "text"])
def test_long_models_are_told_apart(skewed, label):
    shared = [f"measurement_{j}" for j in range(8)]

    def func(x):
        return pybca.Selection(x.mean(), label([*shared, f"rival_{int(x.mean() * 5)}"]))

    result = pybca.bagsd(skewed, 1000, func, rng=0)
    labels = [each.get_text() for each in result.plot(kind="models").get_yticklabels()]
    assert len(set(labels)) == len(result.models) > 2
    assert all("rival_" in each for each in labels)


@pytest.mark.parametrize("kind", ["intervals", "forest", "limits", "jab"])
def test_the_legend_hides_neither_the_limits_nor_the_title(kind):
    x = np.random.default_rng(0).normal([0, 1], size=(60, 2))
    result = pybca.bootstrap(x, np.mean, rng=1)
    ax = (result if kind in ("intervals", "forest") else result[0]).plot(kind=kind, main="A title")
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.bbox) and not legend.overlaps(ax.title.get_window_extent())

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib.colors import same_color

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


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"])
    return data.assign(y=50 + data.a + 0.2 * data.b + rng.normal(size=80))


@pytest.fixture(scope="module")
def bagged(table):
    return pybca.bagsd(table, 1000, pybca.selector("forward", target="coef"), rng=0)


def assert_styled(ax):
    ax.figure.canvas.draw()
    handles, labels = ax.get_legend_handles_labels()
    assert [text.get_text() for text in ax.get_legend().get_texts()].count("mine") == 1
    artist = handles[labels.index("mine")]
    getters = [
        name for name in ("color", "facecolor", "edgecolor") if hasattr(artist, f"get_{name}")
    ]
    colours = [plt.getp(artist, name) for name in getters]
    assert any(same_color(np.ravel(each)[:3] if np.ndim(each) else each, "m") for each in colours)


@pytest.mark.parametrize("kind", ["limits", "histogram", "qq", "density", "gbca", "jab"])
def test_styles_reach_the_plots_of_one_component(result, kind):
    assert_styled(result.plot(kind=kind, color="m", lw=2, label="mine"))
    with pytest.raises(pybca.InputError, match="no option colour"):
        result.plot(kind=kind, colour="m")


def test_styles_reach_the_other_plots(bagged, table):
    for kind in ("intervals", "forest", "models"):
        assert_styled(bagged.plot(kind=kind, c="m", label="mine"))
    for each in (bagged.band(), pybca.validate(table, 20, "ols", rng=0)):
        assert_styled(each.plot(color="m", label="mine"))
    points = line(bagged.plot(linestyle="--", marker="s"), "smoothed estimate")
    assert (points.get_linestyle(), points.get_marker()) == ("None", "s")


def test_the_intercept_is_left_out_unless_it_is_asked_for(bagged, table):
    def names(result, **options):
        return [each.get_text() for each in result.plot(kind="forest", **options).get_yticklabels()]

    assert names(bagged) == ["a", "b"]
    assert names(bagged, intercept=True) == ["Intercept", "a", "b"]
    assert names(bagged[["Intercept", "b"]]) == ["Intercept", "b"]
    assert names(bagged["Intercept"], intercept=False) == ["Intercept"]
    for x in (None, [1, 2], [0, 1, 2]):
        drawn = line(bagged.plot(x=x), "smoothed estimate").get_ydata()
        assert drawn.tolist() == bagged.smoothed.tolist()[-len(x or "ab") :]
    slopes = pybca.selector("ols", formula="y ~ a", target="coef")
    groups = pybca.bootstrap(table, slopes, by=np.repeat(["p", "q"], 40), rng=0)
    assert names(groups) == ["p, a", "q, a"]
    assert names(groups[[("p", "a"), ("q", "a")]].contrasts()) == ["(q, a) - (p, a)"]


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_a_limit_that_is_nan_is_marked_and_does_not_hide_the_other(skewed):
    result = pybca.bootstrap(skewed, {"mean": np.mean, "max": np.max}, rng=0)
    low, high = result["max"].interval()
    ax = result.plot()
    assert np.isnan(high) and [each.get_text() for each in ax.texts] == ["?"]
    assert ax.collections[0].get_segments()[1][:, 0].tolist() == [low, skewed.max()]
    assert "to nan" in result["max"].plot().get_legend_handles_labels()[1][-1]

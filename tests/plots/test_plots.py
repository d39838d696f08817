import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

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

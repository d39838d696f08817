"""The example package, once installed, works in every function that it applies to."""

import importlib
import inspect
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge

import pybca
from pybca import _registry

ROOT = Path(__file__).parents[2]
RNG = np.random.default_rng(0)
N = 30
TIMES = RNG.exponential(5, size=N)
X = RNG.normal(size=(N, 3))
Y = X[:, 0] + RNG.normal(size=N)
FRAME = pd.DataFrame(np.column_stack([X, Y]), columns=["a", "b", "c", "y"])
MEAN = pybca.vectorized(lambda xs: xs.mean(axis=1))


def python(*arguments, **options):
    run = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, encoding="utf-8", **options
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.fixture(scope="module", autouse=True)
def site(tmp_path_factory):
    """Where the package is installed. A new registry finds it there by its entry point."""
    target = tmp_path_factory.mktemp("site")
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", target]
    python("-m", "pip", "install", *options, ROOT / "plugins" / "example")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(target)
        patch.setattr(_registry, "_state", cache(_registry._state.__wrapped__))
        yield target
    sys.modules.pop("pybca_example", None)


def test_it_is_listed_and_passes_the_checks(site):
    listed = pybca.plugins().query("provider == 'pybca-example'")
    assert listed[["kind", "name"]].to_numpy().tolist() == [
        ["family", "exponential"],
        ["family", "negative_binomial"],
        ["selector", "ridge"],
        ["statistic", "geometric_mean"],
    ]
    assert Path(sys.modules["pybca_example"].__file__).parent == site
    for x in [TIMES, pd.Series(TIMES), FRAME.abs(), np.arange(1, 9)]:
        pybca.testing.check_family("exponential", x)
    for x in [FRAME, FRAME.to_numpy(), (X, Y)]:
        pybca.testing.check_selector("ridge", x)


def test_the_tutorial_shows_the_package():
    page = (ROOT / "docs" / "writing-a-plugin.md").read_text(encoding="utf-8")
    package = importlib.import_module("pybca_example")
    names = ["Exponential", "ExponentialModel", "NegativeBinomial", "Ridge"]
    names += ["GeometricMean", "FittedGeometricMean"]
    for name in [*names, "pybca_families", "pybca_selectors", "pybca_statistics"]:
        assert inspect.getsource(getattr(package, name)) in page


@pytest.mark.parametrize(
    "analyse",
    [
        lambda drawn: pybca.bcapar(drawn, K=0),
        lambda drawn: pybca.abcpar(lambda b: b[0], drawn),
        lambda drawn: pybca.studentized(TIMES, drawn.B, MEAN, se=MEAN, family="exponential", rng=1),
    ],
    ids=["bcapar", "abcpar", "studentized"],
)
def test_the_family_gives_the_exact_interval(analyse):
    drawn = pybca.replicate(TIMES, 4000, MEAN, family="exponential", rng=1)
    levels = stats.gamma.sf(TIMES.sum() / np.array(analyse(drawn).interval(0.8)), N)
    # The error in z0, which counts twice, about triples a level's binomial variance.
    assert levels == pytest.approx([0.1, 0.9], abs=4 * np.sqrt(3 * 0.1 * 0.9 / 4000))


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_the_family_in_the_other_functions():
    options = {"family": "exponential", "rng": 1}
    drawn = pybca.replicate(TIMES, 1000, MEAN, **options)
    sd = TIMES.mean() / np.sqrt(N)
    assert pybca.bagsd(TIMES, 1000, MEAN, **options).sd == pytest.approx(sd, rel=4 / np.sqrt(2000))
    hybrid, plain = pybca.bcajack(TIMES, 1000, MEAN, **options), pybca.bcajack(TIMES, 100, MEAN)
    assert np.array_equal(hybrid.replicates.tt, drawn.tt)
    assert hybrid.stats.loc["est", "a"] == pytest.approx(plain.stats.loc["est", "a"])
    double = pybca.calibrated(TIMES, 100, MEAN, inner=64, **options)
    pivots = np.sqrt(N) * (1 - TIMES.mean() / drawn.tt[:100])
    assert double.pivots == pytest.approx(pivots, rel=5 / np.sqrt(2 * 64))


@pytest.mark.parametrize("x", [TIMES, pd.Series(TIMES), pd.DataFrame({"time": TIMES})])
def test_the_statistic_is_scipys_geometric_mean(x):
    pybca.testing.check_statistic("geometric_mean", x)
    ours, theirs = (
        pybca.bcajack(x, 2000, func, K=0, rng=1)
        for func in ("geometric_mean", lambda v: np.exp(np.log(np.ravel(v)).mean()))
    )
    assert ours.estimate == pytest.approx(stats.gmean(TIMES))
    assert ours.interval(0.8) == pytest.approx(theirs.interval(0.8))


def test_the_selector_is_scikit_learns_ridge():
    ours = pybca.selector("ridge", penalties=[10])
    for run in [pybca.prediction_error, pybca.effective_df]:
        expected = run(FRAME, 20, Ridge(10), rng=1).tolist()
        assert run(FRAME, 20, ours, rng=1).tolist() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (pybca.bcajack, {"K": 0}),
        (pybca.bcajack, {"K": 0, "family": "wild"}),
        (pybca.bcajack2, {"K": 0}),
        (pybca.bagsd, {"cluster": np.arange(N) // 2}),
        (pybca.bagsd, {"family": "normal"}),
        (pybca.studentized, {"inner": 3}),
        (pybca.calibrated, {"inner": 3}),
    ],
)
def test_the_selector_without_a_penalty_is_least_squares(function, options):
    ridge = pybca.selector("ridge", penalties=[0])
    ours, theirs = (function((X, Y), 150, each, rng=1, **options) for each in (ridge, "ols"))
    np.testing.assert_allclose(ours.interval(0.5), theirs.interval(0.5), atol=1e-8)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_two_workers_and_the_command_line_give_the_same_results(site, tmp_path):
    FRAME.to_csv(tmp_path / "data.csv", index=False)
    pd.DataFrame({"time": TIMES}).to_csv(tmp_path / "times.csv", index=False)
    code = """if True:
        import contextlib, io, json, numpy as np, pandas as pd, pybca
        from pybca._cli import main

        data, times = pd.read_csv("data.csv"), pd.read_csv("times.csv")["time"]
        ridge = pybca.bagsd(data, 200, "ridge", rng=1, n_jobs=2)
        mean = pybca.bagsd(times, 200, np.mean, family="exponential", rng=1, n_jobs=2)
        found = [ridge.sd.tolist(), [mean.sd]]
        with_family = "times.csv --selector numpy:mean --family exponential"
        for command in ["data.csv --selector ridge", with_family]:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                main(f"bag {command} -B 200 --seed 1 --jobs 2 --format csv".split())
            found.append(pd.read_csv(io.StringIO(printed.getvalue()))["sd"].tolist())
        print(json.dumps(found))
    """
    path = os.pathsep.join([str(site), *os.environ.get("PYTHONPATH", "").split(os.pathsep)])
    printed = python("-c", code, cwd=tmp_path, env={**os.environ, "PYTHONPATH": path})
    ridge = pybca.bagsd(FRAME, 200, "ridge", rng=1)
    mean = pybca.bagsd(TIMES, 200, np.mean, family="exponential", rng=1)
    assert set(ridge.models.index) <= {1, 10, 100} and len(ridge.models) > 1
    for found, expected in zip(
        json.loads(printed), [ridge.sd.tolist(), [mean.sd]] * 2, strict=True
    ):
        assert found == pytest.approx(expected)

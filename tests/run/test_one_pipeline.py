"""Fits, dicts and by= mean the same to every function, and a checkpoint changes no number."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import pybca

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
RNG, ROWS = np.random.default_rng(0), np.arange(240)
DATA = pd.DataFrame({"u": RNG.normal(size=240), "v": RNG.gamma(3, size=240)})
DATA["y"] = DATA.u + RNG.normal(size=240)
ARM, V = np.array(list("bca"))[ROWS % 3], DATA.v.to_numpy()
FIT = smf.ols("y ~ u", DATA).fit()
TWO = {"mean": np.mean, "spread": lambda v: np.ptp(np.percentile(v, [20, 80]))}
SURVEY = pybca.Survey(1.0 + ROWS % 5, strata=ROWS // 40, cluster=ROWS // 10)
CALLS = {
    "dict": (V, TWO, {}),
    "dict of columns": (DATA, {"mean": np.mean, "top": np.max}, {}),
    "our mean of a table": (DATA, "mean", {}),
    "samples": (pybca.independent(V[:90], V[90:]), np.mean, {}),
    "fit": (FIT, None, {}),
    "function of a fit": (FIT, lambda res: res.rsquared, {"cluster": ROWS // 8}),
    "model of a fit": (FIT, None, {"family": "model"}),
    "by": (V, np.mean, {"by": ARM}),
    "by, with a shortcut": (np.tile(V, 3), np.median, {"by": np.tile(ARM, 3)}),
    "many groups": (V, np.mean, {"by": ROWS % 60}),
    "GroupBy": (DATA.groupby(ARM)[["u", "v"]], np.mean, {}),
    "by, dict and strata": (V, TWO, {"by": ARM, "strata": ROWS % 2}),
    "by and weights": (V, np.mean, {"by": ARM, "freq_weights": 1 + ROWS % 2}),
    "own clusters": (V, np.mean, {"by": ARM, "cluster": ROWS % 30}),
    "shared clusters": (V, np.mean, {"by": ARM, "cluster": ROWS // 6}),
    "by and a family": (V, np.mean, {"by": ARM, "family": "gamma"}),
    "a lone row": (V, np.mean, {"by": np.where(ROWS, ARM, "z")}),
    "domains": (V, np.sum, {"by": ARM, "design": SURVEY}),
}
every_call = pytest.mark.parametrize(("x", "func", "options"), CALLS.values(), ids=CALLS)


@every_call
def test_saved_shards_are_the_replicates_of_bootstrap(x, func, options, tmp_path):
    whole = pybca.bootstrap(x, func, 60, shortcuts=False, rng=1, **options)
    for i in range(2):
        pybca.replicate(x, 60, func, shard=(i, 2), rng=1, **options).save(tmp_path / f"{i}.npz")
    merged = pybca.merge([pybca.read_replicates(tmp_path / f"{i}.npz") for i in (1, 0)])
    assert merged.names == whole.names
    assert_allclose(merged.tt, whole.replicates.tt, rtol=1e-12)
    again = pybca.bootstrap(x, func, merged, by=options.get("by"))
    assert_allclose(
        again.summary().select_dtypes("number"), whole.summary().select_dtypes("number")
    )


@every_call
def test_a_checkpoint_or_resume_changes_no_number(x, func, options, tmp_path):
    whole, path = pybca.bootstrap(x, func, 60, rng=1, **options), tmp_path / "run.npz"
    first = pybca.bootstrap(x, func, 25, rng=1, checkpoint=path, **options)
    for earlier in ({"checkpoint": path}, {"resume": first.replicates}):
        continued = pybca.bootstrap(x, func, 60, **earlier, **options)
        pd.testing.assert_frame_equal(continued.summary(), whole.summary())
        assert continued.notes == whole.notes
    assert_allclose(pybca.read_replicates(path).tt, whole.replicates.tt, rtol=1e-12)


def test_an_interrupted_call_with_groups_goes_on_from_what_it_finished():
    calls = []

    def stopping(v):
        calls.append(1)
        if len(calls) == 600:
            raise KeyboardInterrupt
        return v.std()

    with pytest.raises(KeyboardInterrupt) as stop:
        pybca.bootstrap(V, stopping, 300, by=ARM, rng=1)
    assert 50 < stop.value.replicates.B < 300
    resumed = pybca.bootstrap(V, stopping, 300, by=ARM, resume=stop.value.replicates)
    whole = pybca.bootstrap(V, stopping, 300, by=ARM, rng=1)
    assert_array_equal(resumed.replicates.tt, whole.replicates.tt)


def test_a_shortcut_never_replaces_a_checkpoint_of_resamples(tmp_path):
    path = tmp_path / "run.npz"
    drawn = pybca.replicate(V, 100, np.median, rng=1, checkpoint=path)
    result = pybca.bootstrap(V, np.median, 200, checkpoint=path)
    assert_array_equal(
        result.replicates.tt, pybca.bootstrap(V, np.median, 200, rng=1).replicates.tt
    )
    assert_array_equal(pybca.read_replicates(path).tt, drawn.tt)
    with pytest.raises(pybca.InputError, match="other data"):
        pybca.bootstrap(V + 1, np.median, 200, checkpoint=path)


@pytest.mark.parametrize("analysis", [pybca.studentized, pybca.calibrated])
@pytest.mark.parametrize("name", [name for name in CALLS if name != "domains"])
def test_the_nested_analyses_take_every_form(analysis, name):
    x, func, options = CALLS[name]
    small = name == "function of a fit"
    result = analysis(x, 10 if small else 30, func, inner=3 if small else 10, rng=1, **options)
    plain = pybca.bootstrap(x, func, result.replicates.B, shortcuts=False, rng=1, **options)
    assert result.names == plain.names
    assert_allclose(result.replicates.tt, plain.replicates.tt, rtol=1e-12)
    assert_array_equal(np.isnan(result.interval(0.5).low), np.isnan(plain.estimate))


@pytest.mark.parametrize("se", [None, lambda v: v.std(ddof=1) / len(v) ** 0.5])
def test_each_groups_pivots_are_its_own_t_statistics(se):
    result = pybca.studentized(V, 50, np.mean, se=se, by=ARM, rng=1)
    for j, name in enumerate(result.names):
        own = V[name == ARM]
        resamples = [own.repeat(counts[name == ARM]) for counts in result.replicates.Y]
        t = [(each.mean() - own.mean()) / each.std(ddof=1) * len(own) ** 0.5 for each in resamples]
        assert_allclose(result.pivots[:, j], t)


def test_a_fit_is_studentized_by_its_own_standard_errors():
    result = pybca.studentized(FIT, 20, se=lambda res: res.bse, rng=1)
    drawn = pybca.replicate(FIT, 20, lambda res: (res.params - FIT.params) / res.bse, rng=1)
    assert_allclose(result.pivots, drawn.tt, atol=1e-8)


def test_numpys_mean_of_a_table_keeps_each_functions_meaning():
    table = DATA.to_numpy()
    assert pybca.replicate(table, 10, np.mean).t0 == pytest.approx(table.mean())
    assert_allclose(pybca.bootstrap(table, np.mean, 10).estimate, table.mean(axis=0))


def test_a_function_with_an_axis_is_not_batched_where_its_plain_call_fails():
    with pytest.raises(pybca.StatisticError, match="length"):
        pybca.bootstrap(V, np.unique, 100, rng=1)

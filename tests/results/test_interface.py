"""What every result offers."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pybca

X = np.random.default_rng(0).lognormal(sigma=0.5, size=40)
BB = np.random.default_rng(0).gamma([10, 20], size=(2000, 2))
NAMES = ("<b>$x$</b>", ("a", 1))


def two(x):
    return dict(zip(NAMES, [x.mean(), np.log(x).mean()], strict=True))


def of_bb(b):
    return dict(zip(NAMES, [b[0], b[0] / b[1]], strict=True))


def parametric():
    tt = pd.DataFrame([list(of_bb(b).values()) for b in BB])
    replicates = pybca.Replicates([10, 0.5], tt, bb=BB, names=NAMES)
    return pybca.bcapar(replicates, func=lambda b: of_bb(b), cd=1, trun=[0.001, 0.01])


MAKERS = {
    "bcajack": lambda: pybca.bcajack(X, 2000, lambda x: two(x), rng=1),
    "bcajack2": lambda: pybca.bcajack2(X, 2000, lambda x: two(x), rng=1),
    "bagsd": lambda: pybca.bagsd(X, 2000, lambda x: two(x), rng=1),
    "bcapar": parametric,
    "abcpar": lambda: pybca.abcpar(lambda b: of_bb(b), BB),
}


@pytest.fixture(scope="module", params=MAKERS)
def result(request):
    return MAKERS[request.param]()


def test_a_component_is_its_own_result(result):
    assert result.names == NAMES == tuple(result)
    low, high = result.interval(0.9)
    for position, name in enumerate(NAMES):
        one = result[name]
        assert one.interval(0.9) == pytest.approx((low.iloc[position], high.iloc[position]), 1e-14)
        rows = result.tidy().iloc[position * len(one.tidy()) :][: len(one.tidy())]
        pd.testing.assert_frame_equal(rows.drop(columns="name").reset_index(drop=True), one.tidy())
        assert len(one.glance()) == 1
    with pytest.raises(KeyError, match="No component is named 'x'"):
        result["x"]


def test_one_sided_intervals(result):
    one = result[NAMES[0]]
    low, high = one.interval(0.9)
    assert one.interval(0.95, alternative="less") == (-np.inf, high)
    assert one.interval(0.95, alternative="greater") == (low, np.inf)
    assert one.pvalue(high, "less") == pytest.approx(0.05, abs=0.002)
    assert one.pvalue(low, "greater") == pytest.approx(0.05, abs=0.002)


def test_a_null_for_each_component_goes_by_name(result):
    low = result.interval(0.9).low
    np.testing.assert_allclose(result.pvalue(low[::-1]), 0.1, atol=0.004)
    with pytest.raises(pybca.InputError, match="null must"):
        result.pvalue([1, 2, 3])


def test_pickles_without_func(result):
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    pd.testing.assert_frame_equal(copy.tidy(), result.tidy(), rtol=1e-7)
    assert str(copy) == str(result)


def test_is_immutable(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.names = ()
    before = result.to_dict()
    for table in [*result._tables().values(), result.estimate, result.interval().low]:
        if isinstance(table, pd.Series | pd.DataFrame):
            table.iloc[0] = 0
    assert result.to_dict() == before
    if result.replicates is not None:
        with pytest.raises(ValueError, match="read-only"):
            result.replicates.tt[0] = 0


def test_to_dict_is_json(result):
    plain = result[NAMES[0]].to_dict()
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
    assert plain["estimate"] == result.estimate.iloc[0]


def test_names_stay_text_in_a_notebook(result):
    html = result._repr_html_()
    assert "&lt;b&gt;$x$&lt;/b&gt;" in html
    assert "<b>" not in html


def test_r_tables():
    result = pybca.bcajack(X, 2000, np.mean, rng=1, alpha=[0.1, 0.01, 0.9])
    assert result.lims.index.tolist() == [0.01, 0.1, 0.5, 0.9, 0.99]
    assert result.lims.columns.tolist() == ["bca", "jacksd", "std", "pct"]
    assert result.interval(0.98) == tuple(result.lims.loc[[0.01, 0.99], "bca"])
    assert result.B_mean == (2000, pytest.approx(result.replicates.tt.mean()))
    lims = result.lims
    assert result.tidy().iloc[0].to_dict() == {
        "conf_level": 0.98,
        "method": "bca",
        "estimate": X.mean(),
        "conf_low": lims.loc[0.01, "bca"],
        "conf_high": lims.loc[0.99, "bca"],
        "jacksd_low": lims.loc[0.01, "jacksd"],
        "jacksd_high": lims.loc[0.99, "jacksd"],
    }
    columns = "method accel theta sdboot z0 a sdjack B boot_mean"
    assert " ".join(result.glance().columns) == columns


def test_the_name_is_an_outer_level():
    result = pybca.bcajack2(X, 1000, lambda x: pd.Series({"m": x.mean(), "s": x.std()}), rng=1)
    alone = pybca.bcajack2(X, 1000, np.std, rng=1)
    for table in ("lims", "stats", "ustats"):
        np.testing.assert_allclose(getattr(result, table).loc["s"], getattr(alone, table))
    np.testing.assert_allclose(result.gbca.D[1], alone.gbca.D)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(3), 3])
def test_the_seed_is_recorded(rng):
    result = pybca.bcajack(X, 500, np.mean, rng=rng)
    assert pybca.bcajack(X, 500, np.mean, rng=result.seed).lims.equals(result.lims)


def test_the_standard_p_value_is_the_normal_one():
    result = pybca.bcajack(X, 2000, np.mean, rng=1)
    z = (X.mean() - 1) / result.stats.loc["est", "sdboot"]
    assert result.pvalue(1, method="standard") == pytest.approx(2 * stats.norm.sf(abs(z)))


@pytest.mark.parametrize("method", ["percentile", "basic"])
@pytest.mark.parametrize("null", [-100, 100])
def test_a_null_beyond_the_replicates(method, null):
    result = pybca.bcajack(X, 1999, np.mean, rng=1)
    with pytest.warns(pybca.BootstrapWarning, match="beyond the replicates"):
        assert result.pvalue(null, method=method) == pytest.approx(2 / 2000)
    assert result.pvalue(null, "less" if null < 0 else "greater", method=method) == 1


def test_abc_limits_do_not_pass_a_pole():
    bb = np.random.default_rng(0).normal([1, 1], [0.05, 0.35], size=(2000, 2))
    result = pybca.abcpar(lambda b: b[0] / b[1], bb)
    with pytest.warns(pybca.BootstrapWarning, match="breaks down"):
        assert result.interval(0.9999).high == np.inf

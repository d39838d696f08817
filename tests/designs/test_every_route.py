"""Each design is saved, sharded and resumed alike, and is refused where it is not valid."""

import pickle

import numpy as np
import pytest

import pybca
from pybca import InputError, Stationary, Subsample, Survey

RNG = np.random.default_rng(0)
X = RNG.normal(size=60)
WEIGHTS, CLUSTERS = RNG.uniform(1, 3, 60), np.arange(60) // 4
TABLE = WEIGHTS[:, None] * RNG.exponential(size=(60, 200))
OPTIONS = {
    "survey": {"design": Survey(WEIGHTS, CLUSTERS // 3, CLUSTERS, fpc=20)},
    "replicate_weights": {"design": Survey(WEIGHTS, replicate_weights=TABLE, scale=0.005)},
    "subsample": {"design": Subsample(15, replace=False)},
    "stationary": {"design": Stationary(2.5)},
    "blocks": {"block_length": "auto"},
    "series_family": {"family": "ar"},
    "cluster_family": {"family": "wild", "cluster": CLUSTERS},
    "family": {"family": lambda x, rng: rng.normal(x.mean(), x.std(), 60)},
}
RESCALED = ("survey", "replicate_weights", "subsample")


@pytest.mark.parametrize("scheme", OPTIONS)
def test_shards_files_and_pickles_give_the_same_intervals(scheme, tmp_path):
    def drawn(count=200, **options):
        return pybca.replicate(X, count, np.mean, rng=1, **options, **OPTIONS[scheme])

    whole, result = drawn(), pybca.bootstrap(X, np.mean, 200, rng=1, **OPTIONS[scheme])
    for i in (0, 1):
        drawn(shard=(i, 2)).save(tmp_path / f"{i}.npz")
    merged = pybca.merge(pybca.read_replicates(tmp_path / f"{i}.npz") for i in (1, 0))
    for each in (merged, drawn(resume=drawn(70)), result.replicates):
        assert each.scheme == scheme and each.tt == pytest.approx(whole.tt, abs=1e-14)
    copy = pickle.loads(pickle.dumps(result))
    for each in (pybca.bootstrap(X, np.mean, merged), copy):
        assert each.interval(0.8) == pytest.approx(result.interval(0.8))
    if scheme in (*RESCALED, "series_family"):
        assert pybca.bootstrap(merged).interval(0.8) == pytest.approx(result.interval(0.8))
    doubled = result.transform(lambda t: 2 * t)
    assert doubled.interval(0.8) == pytest.approx(2 * np.array(result.interval(0.8)))
    assert "95%" in repr(result) and len(result.tidy()) and result.to_dict()["B"] == 200


@pytest.mark.parametrize("scheme", OPTIONS)
def test_analyses_that_need_counts_refuse(scheme):
    drawn = pybca.replicate(X, 200, np.mean, rng=1, **OPTIONS[scheme])
    refusing = [pybca.bcajack2, pybca.bagsd, pybca.bayesboot]
    if scheme in RESCALED:
        refusing += [pybca.bcajack, pybca.studentized, pybca.calibrated]
    for analysis in refusing:
        with pytest.raises(InputError):
            analysis(X, 200, np.mean, **OPTIONS[scheme])
        with pytest.raises(InputError):
            analysis(X, drawn, np.mean)
    for options in ({"rng": pybca.RSeed(1)}, {"strata": CLUSTERS // 5}):
        with pytest.raises(InputError, match="can't be used with"):
            pybca.bootstrap(X, np.mean, **options, **OPTIONS[scheme])


@pytest.mark.parametrize("scheme", [each for each in OPTIONS if each not in RESCALED])
def test_the_others_nest(scheme):
    result = pybca.studentized(X, 100, np.mean, inner=25, rng=1, **OPTIONS[scheme])
    assert 0.75 < result.pivots.std() < 1.5


def test_design_takes_only_a_design():
    with pytest.raises(InputError, match=r"design must be pybca\.Survey"):
        pybca.bootstrap(X, np.mean, design="stationary")

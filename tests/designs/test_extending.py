"""A new design is one class and one line that names it."""

from dataclasses import dataclass

import numpy as np
import pytest

import pybca
from pybca._designs import choosing
from pybca._designs.design import Design


@dataclass(frozen=True, eq=False)
class Windows(Design):
    """A toy: one stretch of the series, of the length that block_length gives."""

    length: int = 0

    scheme, option = "windows", "block_length"

    @classmethod
    def of(cls, dataset, options):
        return cls(super().of(dataset, options).units, length=options.block_length)

    def draw(self, rng, size):
        return rng.integers(0, self.n_rows - self.length + 1, (size, 1)) + np.arange(self.length)


class JackknifedWindows(Windows):
    has_jackknife = True


@pytest.fixture
def name_design(monkeypatch):
    return lambda design: monkeypatch.setattr(choosing, "DESIGNS", [design, *choosing.DESIGNS])


def draw(func=np.mean, **options):
    return pybca.replicate(np.arange(30.0), 300, func, block_length=5, rng=1, **options)


def test_a_new_design_gets_draws_fast_paths_shards_and_files(name_design, tmp_path):
    name_design(Windows)
    drawn = draw()
    assert drawn.scheme == "windows" and drawn.Y is None
    assert set(drawn.tt) == set(np.arange(2.0, 28))
    np.testing.assert_allclose(draw(lambda x: x.mean()).tt, drawn.tt)
    draw(shard=(0, 2)).save(tmp_path / "half.npz")
    merged = pybca.merge([pybca.read_replicates(tmp_path / "half.npz"), draw(shard=(1, 2))])
    np.testing.assert_array_equal(merged.tt, drawn.tt)


def test_a_file_of_a_design_that_is_not_known_is_refused(name_design, monkeypatch, tmp_path):
    name_design(Windows)
    draw().save(tmp_path / "run.npz")
    monkeypatch.undo()
    with pytest.raises(pybca.InputError, match="scheme 'windows'"):
        pybca.read_replicates(tmp_path / "run.npz")


@pytest.mark.parametrize("name", ["bcajack", "bcajack2", "bagsd", "studentized", "calibrated"])
def test_analyses_refuse_a_design_without_their_trait_before_func_runs(name_design, name):
    name_design(Windows)
    calls = []
    with pytest.raises(pybca.InputError, match=f"{name} can't use"):
        getattr(pybca, name)(np.arange(30.0), 300, calls.append, block_length=5, rng=1)
    assert calls == []


def test_analyses_refuse_its_finished_replicates_too(name_design):
    name_design(Windows)
    drawn = draw()
    for analysis in (pybca.bcajack2, pybca.bcapar, pybca.bagsd):
        with pytest.raises(pybca.InputError, match="can't use"):
            analysis(drawn)
    with pytest.raises(pybca.InputError, match="can't use"):
        pybca.bcajack(np.arange(30.0), drawn, np.mean)
    with pytest.raises(pybca.InputError, match="can't use"):
        pybca.abcpar(sum, drawn)


@pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
def test_claiming_a_trait_opens_its_analysis(name_design):
    name_design(JackknifedWindows)
    result = pybca.bcajack(np.arange(30.0), 300, np.mean, block_length=5, rng=1)
    np.testing.assert_array_equal(result.replicates.tt, draw().tt)

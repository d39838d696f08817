"""Seeds keep their released numbers, and what each release saved keeps opening."""

import pickle
import shutil
from functools import cache

import numpy as np
import pytest

import pybca

from .cases import uses_binomial
from .facts import RECORDED, binomial_probe, derived_facts, differences, facts, read, stored_facts
from .stored import CHECKPOINT_SIZE, CHECKPOINTS, RELEASES, Counted, checkpointed

# The cases are kept small, so they earn warnings about too few replicates.
pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
recorded = cache(read)


def corrected(name):
    """The facts that a release had wrong, as the changelog says."""
    if name in ("subsample", "bootstrap-subsample"):
        return {".lims.jacksd"}  # It could be 0 by chance.
    return {".lims.std", ".cov.a", ".cov.b", ".cov.c"} if name == "by_strata" else set()


def every(kind):
    pairs = [(commit, name) for commit, each in RELEASES.items() for name in getattr(each, kind)]
    return pytest.mark.parametrize(("release", "name"), pairs)


@cache
def binomial_changed(release):
    return binomial_probe() != recorded(release, "numpy")["binomial"]


def skip_if_numpy_draws_otherwise(release, name):
    if uses_binomial(name) and binomial_changed(release):
        pytest.skip(f"NumPy {np.__version__} draws other binomials than the recorded ones")


@every("cases")
def test_a_seed_gives_the_released_numbers(release, name):
    skip_if_numpy_draws_otherwise(release, name)
    value = RELEASES[release].cases[name]()
    found = facts(value) | derived_facts(value)
    changed = differences(recorded(release, "cases")[name], found)
    changed.pop(".table.bias", None)  # bagsd's was mostly Monte Carlo noise.
    if name == "by_many":  # The release kept no counts for so many groups, and so had NaN for sdu.
        del changed[".ustats.sdu"], changed[".ustats.sdu_debiased"]
    assert changed.keys() == corrected(name)


@every("pickles")
def test_a_released_pickle_opens_with_its_numbers_and_warnings(release, name):
    skip_if_numpy_draws_otherwise(release, name)
    opened = pickle.loads((RECORDED / release / f"{name}.pickle").read_bytes())
    for value in (opened, pickle.loads(pickle.dumps(opened))):
        found = stored_facts(value) | derived_facts(value)
        assert differences(recorded(release, "pickles")[name], found).keys() == corrected(name)


@every("files")
def test_a_released_file_opens_whole_and_saves_again(release, name, tmp_path):
    opened = pybca.read_replicates(RECORDED / release / f"saved-{name}.npz")
    opened.save(tmp_path / "again.npz")
    for value in (opened, pybca.read_replicates(tmp_path / "again.npz")):
        assert differences(recorded(release, "files")[name], stored_facts(value)) == {}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_released_checkpoint_resumes_where_it_stopped(release, name, tmp_path):
    skip_if_numpy_draws_otherwise(release, name)
    path = shutil.copy(RECORDED / release / f"checkpoint-{name}.npz", tmp_path)
    finished, func = pybca.read_replicates(path).B, Counted()
    assert 100 < finished < CHECKPOINT_SIZE
    resumed = checkpointed(name, func, path)
    assert differences(recorded(release, "checkpoints")[name], facts(resumed)) == {}
    # A few finished replicates may be computed again, as a check of func.
    assert func.calls < CHECKPOINT_SIZE - finished / 2


@pytest.mark.parametrize("release", RELEASES)
def test_every_recorded_case_is_still_run(release):
    for kind, calls in RELEASES[release]._asdict().items():
        path = RECORDED / release / f"{kind}.json"
        assert set(recorded(release, kind) if path.exists() else ()) == set(calls)

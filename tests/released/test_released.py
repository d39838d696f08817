"""Seeds keep their released numbers, and what the release saved keeps opening."""

import pickle
import shutil
from functools import cache

import numpy as np
import pytest

import pybca

from .cases import CASES, uses_binomial
from .facts import RECORDED, binomial_probe, differences, facts, read, stored_facts
from .stored import CHECKPOINT_SIZE, CHECKPOINTS, PICKLES, Counted, checkpointed

# The cases are kept small, so they earn warnings about too few replicates.
pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
recorded = cache(read)


@cache
def binomial_changed():
    return binomial_probe() != recorded("numpy")["binomial"]


def skip_if_numpy_draws_otherwise(name):
    if uses_binomial(name) and binomial_changed():
        pytest.skip(f"NumPy {np.__version__} draws other binomials than the recorded ones")


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_the_released_numbers(name):
    skip_if_numpy_draws_otherwise(name)
    assert differences(recorded("cases")[name], facts(CASES[name]())) == {}


@pytest.mark.parametrize("name", PICKLES)
def test_a_released_pickle_opens_with_its_numbers_and_warnings(name):
    skip_if_numpy_draws_otherwise(name)
    value = pickle.loads((RECORDED / f"{name}.pickle").read_bytes())
    assert differences(recorded("pickles")[name], stored_facts(value)) == {}


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_released_checkpoint_resumes_where_it_stopped(name, tmp_path):
    skip_if_numpy_draws_otherwise(name)
    path = shutil.copy(RECORDED / f"checkpoint-{name}.npz", tmp_path)
    finished, func = pybca.read_replicates(path).B, Counted()
    assert 100 < finished < CHECKPOINT_SIZE
    resumed = checkpointed(name, func, path)
    assert differences(recorded("checkpoints")[name], facts(resumed)) == {}
    # A few finished replicates may be computed again, as a check of func.
    assert func.calls < CHECKPOINT_SIZE - finished / 2


def test_every_recorded_case_is_still_run():
    for name, cases in {"cases": CASES, "pickles": PICKLES, "checkpoints": CHECKPOINTS}.items():
        assert set(recorded(name)) == set(cases)

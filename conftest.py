"""Fixtures shared by the tests and the docstring examples."""

import os
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("pybca", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("pybca")

ROOT = Path(__file__).parent


@pytest.fixture(scope="session")
def reference():
    """The folder of R's recorded output."""
    return ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def paper_data():
    """Read one of the papers' data sets by name, or skip the test."""
    folder = Path(os.environ.get("PYBCA_DATA", ROOT.parent / "shared" / "data"))

    def read(name):
        if not (folder / f"{name}.csv").exists():
            pytest.skip(f"{name}.csv is not distributed with pybca: set PYBCA_DATA to its folder")
        return pd.read_csv(folder / f"{name}.csv")

    return read


@pytest.fixture
def skewed():
    """Forty lognormal values."""
    return np.random.default_rng(0).lognormal(sigma=0.6, size=40)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")

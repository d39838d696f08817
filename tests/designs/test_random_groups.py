"""m=, where bcajack2 and bagsd resample random groups of rows."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pybca

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
X = np.random.default_rng(0).normal(100, size=79)


def rows_held(n, m, rng):
    """Whether each of 200 resamples holds each row."""
    rows = np.arange(n)
    return pybca.replicate(rows, 200, lambda r: np.isin(rows, r), m=m, rng=rng).tt


@pytest.mark.parametrize(("n", "m"), [(79, 40), (21, 20), (36, 7), (36, 6)])
def test_every_row_varies_in_one_of_m_groups(n, m):
    held = rows_held(n, m, 1)
    sizes = np.unique(held, axis=1, return_counts=True)[1]
    assert np.ptp(held, axis=0).all() and len(sizes) == m and np.ptp(sizes) == (n % m > 0)


def test_rs_stream_keeps_the_leftover_rows_fixed():
    assert (np.ptp(rows_held(36, 7, pybca.RSeed(1)), axis=0) == 0).sum() == 1


@pytest.mark.parametrize("analysis", [pybca.bcajack2, pybca.bagsd])
@pytest.mark.parametrize(("func", "times"), [(np.mean, 1), (np.sum, 79), (lambda x: x.sum(), 79)])
def test_the_se_of_a_mean_and_of_a_total(analysis, func, times):
    found = np.mean([analysis(X, 500, func, m=40, rng=seed).se for seed in range(20)])
    # Each seed's se is uncertain by 9%.
    assert found == approx(times * X.std() / np.sqrt(79), rel=0.07)


@pytest.mark.parametrize("m", [20, 60])
def test_the_monte_carlo_errors_count_the_partition(m):
    x = np.random.default_rng(0).normal(size=120)
    runs = [pybca.replicate(x, 2000, np.mean, m=m, rng=seed) for seed in range(50)]
    # An sd of 50 values is itself uncertain by 10%.
    for analysis in (pybca.bcajack2, pybca.bagsd):
        limits = pd.concat([analysis(run).summary() for run in runs])
        assert limits.mc_error.mean() == approx(limits[["low", "high"]].std().mean(), rel=0.35)
    tables = pd.concat([pybca.bagsd(run).table for run in runs])
    assert tables.cv.mean() == approx(tables.sd.std() / tables.sd.mean(), rel=0.35)


def test_no_b_removes_the_partitions_error():
    result = pybca.bagsd(X, 1000, np.median, m=20, rng=1)
    with pytest.raises(pybca.InputError, match=r"above 0\.14.*Raise m"):
        result.replicates_needed(0.1)
    assert result.replicates_needed(result.table.cv.item()) == approx(1000, abs=1)

"""The outline of wide replicates, against NumPy on each column."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pybca._math.scaling import column_blocks, deviations, sorted_columns, summarise_columns


@pytest.mark.parametrize("is_known", [False, True])
def test_blocks_with_and_without_gaps(is_known):
    values = np.random.default_rng(0).lognormal(size=(2000, 200))
    values[:, [3, 150]], values[::7, 150:152] = 0.1, np.nan
    assert len(column_blocks(values)) > 2
    column_summary = summarise_columns(values, deviations(values) if is_known else None)
    assert_array_equal(column_summary.counts, (~np.isnan(values)).sum(axis=0))
    assert_array_equal(
        [column_summary.low, column_summary.high], [np.nanmin(values, 0), np.nanmax(values, 0)]
    )
    assert_allclose(column_summary.mean, np.nanmean(values, axis=0), rtol=1e-12)
    assert_allclose(column_summary.sd, np.nanstd(values, axis=0, ddof=1), rtol=1e-12, atol=1e-14)
    assert np.flatnonzero(column_summary.is_constant).tolist() == [3, 150]
    assert_array_equal(sorted_columns(values), np.sort(values.T))

"""Counts from elsewhere, whether dense, sparse or as row numbers, and the checks on them.

Every form is read a stripe at a time into small integers. Since 63% of a bootstrap's counts are
not 0, those take less room than a sparse matrix does.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._base import (
    BoolArray,
    InputError,
    IntArray,
    check_limit,
    keyword,
    real_array,
    refuse_options,
    show,
)
from .._data.dataset import frequency_weights, label_codes, per_row
from .._designs.batches import narrowed
from .._designs.design import Design
from .._designs.rows import Frequencies, Poisson, Rows, Strata
from .._math.influence import Units

_STRIPE = 2**20  # values that are converted at once
_MOST_COUNTS = 2**32  # as many as a saved file can hold


def check_rows(name: str, shape: tuple[int, ...], count: int) -> None:
    """Refuse a matrix that lacks a row for each of `count` replicates."""
    if len(shape) == 2 and shape[0] == count and all(shape):
        return
    transposed = len(shape) == 2 and shape[1] == count
    raise InputError(
        f"{name} must have a row for each of the {count} replicates in tt, but has shape "
        f"{shape}." + (f" It looks transposed: pass {name}.T." if transposed else "")
    )


def _by_stripes(shape: tuple[int, int], stripe_of: Callable[[slice], IntArray]) -> IntArray:
    """Return a matrix of the smallest signed type, from a function that gives some of its rows."""
    hint = "Draw clusters or groups of rows, or pass a jackknife in place of counts."
    check_limit("The number of counts", shape[0] * shape[1], _MOST_COUNTS, hint)
    counts, step = np.empty(shape, dtype=np.int8), max(_STRIPE // shape[1], 1)
    for start in range(0, shape[0], step):
        stripe = narrowed(stripe_of(slice(start, start + step)))
        counts = counts.astype(np.result_type(counts, stripe), copy=False)
        counts[start : start + step] = stripe
    return counts


def _as_matrix(name: str, table: Any) -> Any:
    """Return a table as an array, which is not a copy if its numbers are of one type already."""
    is_plain = isinstance(table, pd.DataFrame) and all(
        isinstance(each, np.dtype) and each.kind in "iuf" for each in set(table.dtypes)
    )
    table = table.to_numpy() if is_plain else table
    is_numeric = type(table) in (np.ndarray, np.memmap) and table.dtype.kind in "iuf"
    return table if is_numeric else real_array(name, table)


def _whole_counts(matrix: Any) -> Any:
    if matrix.dtype.kind not in "iu":
        # A pivot table leaves out its zeros. If a larger count is missing, the totals will show it.
        matrix = np.nan_to_num(real_array("Y", matrix), copy=False, posinf=0, neginf=0)
        fractions = matrix != matrix.round()
        if fractions.any():
            weights = np.allclose(matrix.sum(axis=1), 1)
            raise InputError(
                f"Y must hold whole numbers, but holds {show(matrix[fractions][0])}. "
                + (
                    "Its rows sum to 1: multiply them by the number of observations."
                    if weights
                    else "Pass sufficient statistics as bb."
                )
            )
    if matrix.min() < 0:
        raise InputError(
            f"Y must hold counts, but has negative entries, down to {show(matrix.min())}. "
            "Pass the counts themselves, not centred ones."
        )
    return matrix


def read_counts(Y: Any, count: int) -> IntArray:
    """Return a dense or sparse Y as small integers."""
    is_sparse = hasattr(Y, "tocsr")  # This spares loading scipy.sparse.
    matrix = Y if is_sparse else _as_matrix("Y", Y)
    check_rows("Y", matrix.shape, count)
    if not is_sparse:
        return _by_stripes(matrix.shape, lambda rows: _whole_counts(matrix[rows]))
    matrix = matrix.tocsr()
    return _by_stripes(matrix.shape, lambda rows: _whole_counts(matrix[rows].toarray()))


def tally(indices: Any, count: int, n_units: int | None, fixed_totals: bool) -> IntArray:
    """Return the counts of each resample's row numbers, which start at 0 or at 1.

    The resamples may differ in length, or be padded with NaN.
    """
    if isinstance(indices, list | tuple | pd.Series):
        given = [_as_matrix("indices", each) for each in indices]
        longest = max((each.size if each.ndim == 1 else 0 for each in given), default=0)
        check_rows("indices", (len(given), longest), count)
    else:
        given = _as_matrix("indices", indices)
        check_rows("indices", given.shape, count)

    def numbers(row: Any) -> Any:
        return row[~np.isnan(row)] if row.dtype.kind == "f" else row

    ends, sizes = [], []
    for row in filter(len, map(numbers, given)):
        if row.dtype.kind == "f" and (is_odd := np.isinf(row) | (row != row.round())).any():
            raise InputError(f"indices must be whole numbers, but holds {show(row[is_odd][0])}.")
        ends += [int(row.min()), int(row.max())]
        sizes.append(len(row))
    low, high = min(ends, default=-1), max(ends, default=-1)
    first = int(low > 0)
    n = n_units or (int(np.median(sizes or [0])) if fixed_totals else high + 1 - first)
    # Only a 0 or an n tells where the numbers start, and a few resamples are sure to hold it.
    if not ((low == 0 and high < n) or (low > 0 and high == n)):
        raise InputError(
            f"indices must number the {n} rows of the data from 0 to {n - 1}, or from 1 to {n}, "
            f"but runs from {low} to {high}. Pass positions and not labels, and those of the "
            "clusters if clusters were drawn. For resamples of random size, pass "
            f"{keyword('scheme', 'poisson')}.",
            option="indices",
        )

    def stripe_of(rows: slice) -> IntArray:
        positions = (numbers(row).astype(np.intp) - first for row in given[rows])
        return np.array([np.bincount(each, minlength=n) for each in positions])

    return _by_stripes((count, n), stripe_of)


def design_of(n_units: int, strata: Any, freq_weights: Any, scheme: str | None) -> Design:
    """Return the design that these arguments of `Replicates` describe."""
    kind: type[Design] = Rows
    units = Units.plain(n_units)
    if strata is not None:
        codes = label_codes("strata", per_row("strata", strata, n_units))
        kind, units = Strata, units._replace(strata=codes)
    if freq_weights is not None:
        frequencies = frequency_weights(per_row("freq_weights", freq_weights, n_units))
        if not frequencies.all():
            raise InputError("freq_weights must be positive here: drop the columns of weight 0.")
        kind, units = Frequencies, units._replace(frequencies=frequencies)
    if scheme == Poisson.scheme:
        refuse_options("with Poisson counts, which keep no stratum at its size.", strata=strata)
        kind = Poisson
    return kind(units)


def checked_counts(
    counts: IntArray, design: Design, kept: BoolArray, labels: Sequence[object] | None
) -> IntArray:
    """Return the counts, if the design could have drawn them. `labels` name the replicates."""
    units = design.units
    is_blank = ~kept & ~counts.any(axis=1)  # A failed replicate may have no counts.
    if is_blank.any():
        expected = narrowed(units.frequencies.astype(np.int64))
        counts = np.where(is_blank[:, None], expected, counts)

    def place(row: int) -> str:
        return f"row {row}" if labels is None else f"that of replicate {show(labels[row])}"

    totals = counts.sum(axis=1, dtype=np.int64)
    if design.has_fixed_totals:
        _check_totals(counts, totals, units, place)
    else:
        _check_poisson_totals(
            totals[~is_blank], units, lambda i: place(np.flatnonzero(~is_blank)[i])
        )
    _check_distribution(counts, units)
    return counts


def _vary_as_poisson(totals: IntArray, expected: float) -> bool:
    """Return whether the totals pass a χ² test of dispersion, at a level of one in a million."""
    tail = scipy.special.chdtr(len(totals), np.square(totals - expected).sum() / expected)
    return bool(1e-6 < tail < 1 - 1e-6)


def _check_totals(
    counts: IntArray, totals: IntArray, units: Units, place: Callable[[int], str]
) -> None:
    """Refuse counts that don't keep each stratum at its size."""
    width, total = counts.shape[1], units.frequencies.sum()
    if (totals != total).any():
        row = int(np.argmax(totals != total))
        if counts.max() <= width and totals.mean() > 1.5 * total and np.ptp(totals):
            cause = f"It seems to hold row numbers: pass them as {keyword('indices')}."
        elif (counts.sum(axis=0, dtype=np.int64) == len(counts)).all():
            cause = "It looks transposed: pass Y.T."
        elif np.mean(totals > total) > 0.2 and _vary_as_poisson(totals, total):
            cause = f"If each count was drawn on its own, pass {keyword('scheme', 'poisson')}."
        else:
            cause = (
                "Y needs a column for each unit that was drawn: each row, or each cluster. A "
                "missing count is 0. For weighted rows, pass pybca.Replicates(..., freq_weights=)."
            )
        raise InputError(
            f"Each row of Y must be counts that sum to {total:.0f}, but {place(row)} sums to "
            f"{totals[row]}. {cause}"
        )
    sizes = units.totals()
    if len(sizes) > 1 and any((np.bincount(units.strata, row) != sizes).any() for row in counts):
        raise InputError(
            "Each stratum's counts in Y must sum to its size in every row, but do not. "
            "Check that strata= is in the order of the columns."
        )


def _check_poisson_totals(totals: IntArray, units: Units, place: Callable[[int], str]) -> None:
    """Refuse totals that independent Poisson counts would not give."""
    total = units.frequencies.sum()
    surprise = scipy.special.kl_div(totals, total)  # This is Chernoff's bound.
    if surprise.max() > np.log(2e6 * len(totals)):
        row = int(surprise.argmax())
        raise InputError(
            f"Each row of Y must be Poisson counts that sum to about {total:.0f}, but {place(row)} "
            f"sums to {totals[row]}. Check that none was lost, and that their mean is 1."
        )
    if not _vary_as_poisson(totals, total):
        raise InputError(
            f"With {keyword('scheme', 'poisson')}, the sums of Y's rows must have a mean and a "
            f"variance near {total:.0f}, but have {totals.mean():.4g} and {totals.var():.4g}. "
            f"Draw each count with mean 1. If the totals are fixed, leave {keyword('scheme')} out.",
            option="scheme",
        )


def _check_distribution(counts: IntArray, units: Units) -> None:
    """Refuse counts that independent draws could give less than once in a million times."""
    count, width = counts.shape
    means = counts.mean(axis=0)
    surprise = count * scipy.special.kl_div(means, units.frequencies)  # This is Chernoff's bound.
    if surprise.max() > np.log(2e6 * width):
        column = int(surprise.argmax())
        raise InputError(
            f"Each column of Y must average its expected count, but column {column} has mean "
            f"{means[column]:.3g} and not {units.frequencies[column]:g}. "
            "If replicates that failed were "
            f"left out, put them back as NaN with their counts and pass "
            f"{keyword('on_error', 'drop')}, or go without counts. If rows were weighted, pass "
            "pybca.Replicates(..., freq_weights=)."
        )
    varying = units.stratum_sizes() > units.frequencies
    if count < 50 or varying.sum() < 2:
        return
    # Rows from all over, since the first ones of a complete enumeration are far from random.
    rows = np.unique((np.arange(200) * 0.618034 % 1 * count).astype(np.intp))
    sample, frequencies = counts[rows][:, varying], units.frequencies[varying]
    distinct = len({column.tobytes() for column in sample.T})
    standard = ((row - frequencies) / np.sqrt(frequencies) for row in sample)
    neighbours = np.mean([np.mean(row[1:] * row[:-1]) for row in standard])
    if distinct < varying.sum() or neighbours > 0.2 + 6 / np.sqrt(sample.size):
        raise InputError(
            "The columns of Y must count units that were drawn independently, but they move "
            "together, as the rows of a cluster or block do. Pass one column per cluster, or use "
            "bcajack(x, tt, func) with cluster= or block_length=."
        )

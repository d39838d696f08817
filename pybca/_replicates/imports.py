"""Checking replicates that were computed elsewhere."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

from .._base import (
    BoolArray,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    OnError,
    keyword,
    listed,
    one_of,
    real_array,
    refuse_options,
    show,
)
from .._data.dataset import frequency_weights, label_codes, per_row
from .._data.outputs import (
    Components,
    UnusableOutput,
    default_names,
    model_label,
    object_array,
    split_names,
)
from .._designs.batches import narrowed
from .._designs.design import Design, Unknown
from .._designs.families import Parametric
from .._designs.rows import Frequencies, Rows, Strata
from .._math.influence import Units, group_sums
from .._math.scaling import whitened
from .merging import repeated_rows
from .record import Counts, Record, dropped_diagnostic, kept_diagnostics


def _replicate_values(tt: Any) -> tuple[FloatArray, tuple[Hashable, ...] | None]:
    if tt is None:
        raise InputError("tt, the replicates of the statistic, is needed, but was not given.")
    values = real_array("tt", tt)
    if values.ndim not in (1, 2) or len(values) < 2 or values.size == 0:
        raise InputError(
            "tt must be a vector of at least 2 replicates, or a matrix with a row for each, but "
            f"has shape {values.shape}."
        )
    names = tuple(tt.columns) if hasattr(tt, "columns") else None
    return values.reshape(len(values), -1), names


def estimate_and_names(
    t0: Any, width: int, names: tuple[Hashable, ...] | None, *, keeps: bool = False
) -> tuple[FloatArray | None, tuple[Hashable, ...]]:
    """Return t0 in the order of the components, and their names, from tt or else from t0."""
    if names is not None and (len(names) != width or len(set(names)) != width):
        raise InputError(f"tt has {width} components, which need distinct names: {listed(names)}.")
    if t0 is None:
        return None, names or default_names(width)
    try:
        given, own_names = split_names(t0)
        if len(given) == width:
            chosen = names or own_names or default_names(width)
            return Components(chosen, named=width > 1).read(t0, keeps=keeps)[0], chosen
    except UnusableOutput:
        pass
    named = f", named {listed(names)}" if names and width > 1 else ""
    raise InputError(
        f"t0 must hold one finite number for each of the {width} columns of tt{named}, but is "
        f"{show(t0)}. tt needs a row per replicate."
    )


def _check_rows(name: str, matrix: Any, count: int) -> None:
    if matrix.ndim == 2 and len(matrix) == count and matrix.size:
        return
    transposed = matrix.ndim == 2 and matrix.shape[1] == count
    raise InputError(
        f"{name} must have a row for each of the {count} replicates in tt, but has shape "
        f"{matrix.shape}." + (f" It looks transposed: pass {name}.T." if transposed else "")
    )


def sufficient_matrix(bb: Any, count: int | None = None) -> FloatArray:
    matrix = real_array("bb", bb)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2:
        raise InputError(f"bb must be a matrix with a row per resample, but is {show(bb)}.")
    _check_rows("bb", matrix, len(matrix) if count is None else count)
    return matrix


def _whole_counts(matrix: Any) -> IntArray:
    if matrix.dtype.kind == "f":
        # A pivot table leaves out its zeros. If a larger count is missing, the totals will show it.
        matrix = np.nan_to_num(matrix, copy=False, posinf=0, neginf=0)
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
    return narrowed(matrix)


def _check_totals(counts: IntArray, units: Units) -> None:
    width, total = counts.shape[1], units.copies.sum()
    totals = counts.sum(axis=1, dtype=np.int64)
    if (totals != total).any():
        row = int(np.argmax(totals != total))
        if np.ptp(totals) and counts.max() <= width and totals.mean() > 1.5 * total:
            cause = "It seems to hold row numbers: tally each row, as np.bincount does."
        elif (counts.sum(axis=0, dtype=np.int64) == len(counts)).all():
            cause = "It looks transposed: pass Y.T."
        else:
            cause = (
                "Y needs a column for each unit that was drawn: each row, or each cluster. A "
                "missing count is 0. For weighted rows, pass pybca.Replicates(..., freq_weights=)."
            )
        raise InputError(
            f"Each row of Y must be counts that sum to {total:.0f}, but row {row} sums to "
            f"{totals[row]}. {cause}"
        )
    if units.strata.any():
        within = group_sums(counts.T - units.copies[:, None], units.strata, units.strata.max() + 1)
        if within.any():
            raise InputError(
                "Each stratum's counts in Y must sum to its size in every row, but do not. "
                "Check that strata= is in the order of the columns."
            )


def _check_distribution(counts: IntArray, units: Units) -> None:
    """Refuse counts that independent draws could give less than once in a million times."""
    count, width = counts.shape
    means = counts.mean(axis=0)
    surprise = count * scipy.special.kl_div(means, units.copies)  # This is Chernoff's bound.
    if surprise.max() > np.log(2e6 * width):
        column = int(surprise.argmax())
        raise InputError(
            f"Each column of Y must average its expected count, but column {column} has mean "
            f"{means[column]:.3g} and not {units.copies[column]:g}. If replicates that failed were "
            f"left out, put them back as NaN with their counts and pass "
            f"{keyword('on_error', 'drop')}, or go without counts. If rows were weighted, pass "
            "pybca.Replicates(..., freq_weights=)."
        )
    varying = units.stratum_sizes() > units.copies
    if count < 50 or varying.sum() < 2:
        return
    # Rows from all over, since the first ones of a complete enumeration are far from random.
    rows = np.unique((np.arange(200) * 0.618034 % 1 * count).astype(np.intp))
    sample = counts[rows][:, varying]
    distinct = len({column.tobytes() for column in sample.T})
    standard = (sample - units.copies[varying]) / np.sqrt(units.copies[varying])
    neighbours = np.mean(standard[:, 1:] * standard[:, :-1])
    if distinct < varying.sum() or neighbours > 0.2 + 6 / np.sqrt(sample.size):
        raise InputError(
            "The columns of Y must count units that were drawn independently, but they move "
            "together, as the rows of a cluster or block do. Pass one column per cluster, or use "
            "bcajack(x, tt, func) with cluster= or block_length=."
        )


def _count_design(width: int, strata: Any, freq_weights: Any) -> Design:
    kind: type[Design] = Rows
    units = Units.plain(width)
    if strata is not None:
        codes = label_codes("strata", per_row("strata", strata, width))
        kind, units = Strata, units._replace(strata=codes)
    if freq_weights is not None:
        copies = frequency_weights(per_row("freq_weights", freq_weights, width))
        if not copies.all():
            raise InputError("freq_weights must be positive here: drop the columns of weight 0.")
        kind, units = Frequencies, units._replace(copies=copies)
    return kind(units)


def _checked_counts(
    Y: Any, kept: BoolArray, strata: Any, freq_weights: Any
) -> tuple[IntArray, Design]:
    """Return Y as small integers, and the design that drew them."""
    if hasattr(Y, "toarray"):
        raise InputError("Y must be a dense array, but is sparse. Pass Y.toarray().", option="Y")
    matrix = Y if isinstance(Y, np.ndarray) and Y.dtype.kind in "iu" else real_array("Y", Y)
    _check_rows("Y", matrix, len(kept))
    counts = _whole_counts(matrix)
    if isinstance(Y, pd.DataFrame):  # A Series that has Y's columns as its index is paired by them.
        strata, freq_weights = (
            each[Y.columns] if isinstance(each, pd.Series) and {*each.index} == {*Y} else each
            for each in (strata, freq_weights)
        )
    design = _count_design(counts.shape[1], strata, freq_weights)
    if (is_blank := ~kept & ~counts.any(axis=1)).any():  # A failed replicate may have no counts.
        counts = narrowed(np.where(is_blank[:, None], design.units.copies, counts))
    _check_totals(counts, design.units)
    _check_distribution(counts, design.units)
    return counts, design


def _finished_rows(values: FloatArray, sufficient: FloatArray | None, on_error: str) -> BoolArray:
    """Mark the replicates that `on_error` keeps."""
    finished = np.ones(len(values), dtype=bool)
    for name, matrix in [("tt", values), ("bb", sufficient)]:
        good = finished if matrix is None else np.isfinite(matrix).all(axis=1)
        if name == "tt" and on_error == "keep":
            good = ~np.isnan(values).all(axis=1)
        if not good.all() and on_error == "raise":
            raise InputError(
                f"{name} must be finite, but {(~good).sum()} of its {len(values)} replicates are "
                f"NaN or infinite, the first at position {good.argmin()}. Pass "
                f"{keyword('on_error', 'drop')} to leave them out, or "
                f"{keyword('on_error', 'keep')} if infinity is a value."
            )
        finished = finished & good
    if on_error == "keep" and finished.mean() < 0.5:
        raise InputError(
            f"Most replicates must have a value, but {(~finished).sum()} of {len(values)} are NaN. "
            f"To use the rest all the same, pass {keyword('on_error', 'drop')}."
        )
    if finished.sum() < 2:
        raise InputError(f"tt needs at least 2 finite replicates, but has {finished.sum()}.")
    return finished


def _paired(name: str, table: Any, tt: Any) -> Any:
    """Return a Series or DataFrame in the order of tt's index, if both carry labels."""
    if not all(isinstance(each, pd.Series | pd.DataFrame) for each in (table, tt)):
        return table
    ours, theirs = tt.index, table.index
    is_default = [index.equals(pd.RangeIndex(len(index))) for index in (ours, theirs)]
    if ours.equals(theirs) or all(is_default):
        return table
    is_subset = ours.is_unique and theirs.is_unique and ours.isin(theirs).all()
    if is_subset and (len(ours) == len(theirs) or not is_default[0]):
        return table.reindex(ours)
    # pandas' default index is no label, but replicate numbers out of order can't be ignored.
    other = theirs if is_default[0] else ours
    is_shuffled = other.dtype.kind in "iu" and other.is_unique and not other.is_monotonic_increasing
    if any(is_default) and not is_shuffled:
        return table
    raise InputError(
        f"tt and {name} must have the same labels in their index, each once, but start with "
        f"{listed(ours[:3])} and {listed(theirs[:3])}. If their rows are in one order, pass "
        f"{name}.to_numpy().",
        option=name,
    )


def _estimate_row(
    values: FloatArray, estimate: FloatArray | None, counts: IntArray | None, units: Units
) -> int | None:
    """Return the first or last row if it holds the fit to the data, as PsN and rsample add it."""
    if len(values) < 50:
        return None
    for row in (0, -1):
        if counts is not None and len(units.copies) >= 10:
            if (counts[row] == units.copies).all() and (counts == counts[row]).all(
                axis=1
            ).sum() == 1:
                return row
        elif estimate is not None:
            with np.errstate(all="ignore"):
                leeway = 1e-4 * np.abs(values[1:50] - estimate).mean(axis=0)
                if (np.abs(values[row] - estimate) <= leeway).all():
                    is_alone = (np.abs(values - estimate) <= leeway).all(axis=1).sum() == 1
                    return row if is_alone else None
    return None


def _last_digit(value: float) -> float:
    """Return the place value of the last digit of a number's shortest form, as 0.01 for 0.25."""
    digits, _, exponent = np.format_float_scientific(value).partition("e")
    return float(10.0 ** (int(exponent) - len(digits.partition(".")[2])))


def restore_ties(values: FloatArray, estimate: FloatArray) -> None:
    """Set to the estimate those replicates that differ from it only in the digits that were saved.

    A discrete statistic piles up at its estimate. If rounding moved the pile to one side, z0 would
    count all of it there.
    """
    for column, t0 in zip(values.T, estimate, strict=True):
        if not np.isfinite(t0):
            continue
        distances = np.nan_to_num(np.abs(column - t0), nan=np.inf, posinf=np.inf)
        nearest, pile = distances.min(), column[distances.argmin()]
        if not 1e-12 * abs(t0) < nearest < np.inf or (column == pile).sum() < 2:
            continue
        # The replicates were rounded, or t0 was, or one of them was held in single precision.
        saved = min(map(_last_digit, np.unique(column[:200][np.isfinite(column[:200])])), default=0)
        for unit in (saved, _last_digit(pile), _last_digit(t0), 4e-7 * abs(t0)):
            is_tie = distances <= 0.51 * unit
            # Other values close by would show a continuous statistic, on the grid of its digits.
            if is_tie.any() and not is_tie.all() and distances[~is_tie].min() > 2 * unit:
                column[is_tie] = t0
                break


def _shared_seed(values: FloatArray) -> Diagnostic | None:
    """Return the diagnostic for jobs that drew the same resamples, if their table shows it."""
    if len(values) in (3**3, 4**4, 5**5, 6**6, 7**7):
        return None  # A list of all the nⁿ resamples repeats itself too.
    rows = repeated_rows(values)
    # Sorting or interleaving the jobs hides the stretches, but every value still comes k times.
    times = np.unique(values[:, 0], return_counts=True)[1]
    if rows is not None:
        sign = f"the replicates from row {rows[1]} on repeat those from row {rows[0]} on"
    elif len(times) >= 30 and np.gcd.reduce(times) > 1:
        sign = f"every replicate is repeated {np.gcd.reduce(times)} times"
    else:
        return None
    text = (
        f"tt must hold independent replicates, but {sign}, as when jobs share a seed. Keep one "
        "copy of each, and give each job its own seed."
    )
    return Diagnostic("repeated_replicates", text)


def _out_of_step(record: Record) -> Diagnostic | None:
    """Return the diagnostic for replicates that don't belong to their rows of Y or bb.

    Each replicate's rank is predicted from its row, by a linear fit to the other replicates. Rows
    are out of step if that fails for one stretch but works for the rest, or fails for all.
    """
    count, name = len(record), "Y" if record.sufficient is None else "bb"
    varying = np.flatnonzero((record.values != record.values[0]).any(axis=0))
    if count < 100 or not len(varying) or (record.counts is None and record.sufficient is None):
        return None
    chosen = varying[:: -(-len(varying) // 8)]  # Eight components are enough.
    ranks = pd.DataFrame(record.values[:, chosen]).rank(na_option="bottom").to_numpy()
    if not np.ptp(ranks, axis=0).all():
        return None
    ranks = (ranks - ranks.mean(axis=0)) / ranks.std(axis=0)
    if record.sufficient is None:
        centred, copies = record.centred_counts(), record.design.units.copies[:, None]
        covariances, lengths, _ = centred.moments(ranks, copies[:, 0])
        slopes, fitted = covariances / np.sqrt(copies), centred.project(covariances / copies)
    else:
        white = whitened(record.sufficient)
        slopes, lengths = white.T @ ranks / count, np.square(white).sum(axis=1)
        fitted = white @ slopes
    predicted = fitted - lengths[:, None] * ranks / count
    explained = (predicted * ranks).mean(axis=0)  # This is R², less what chance adds to it.
    noise = (np.sqrt(2 * len(slopes)) + 2) / count
    if explained.max() > 3 * noise or np.abs(slopes).max(initial=0) > 5 / np.sqrt(count):
        best = explained.argmax()
        rows = _unexplained_stretch(ranks[:, best], predicted[:, best])
        if rows is None:
            return None
        sign = (
            f"those of about rows {rows[0]} to {rows[1]} show no relation to theirs, as others do"
        )
    elif noise < 0.025 and _should_have_slope(record, chosen):
        sign = "the replicates show no relation to theirs"
    else:
        return None
    text = (
        f"Each row of {name} must hold the {'counts' if name == 'Y' else 'sufficient statistics'} "
        f"of its own replicate, but {sign}. Sort, filter and join tt and {name} together, or give "
        f"them one pandas index. The percentile, basic and BC limits need no {name}."
    )
    return Diagnostic("unrelated_replicates", text)


def _should_have_slope(record: Record, components: IntArray) -> bool:
    """Return whether the replicates are unlike those of a statistic that is flat at the data.

    Those of a squared mean near 0, say, have no linear relation to their counts even when they are
    in step. But they lie to one side of the estimate, or have long tails and come in no order.
    """
    table = pd.DataFrame(record.values[:, components]).replace([np.inf, -np.inf], np.nan)
    with np.errstate(all="ignore"):
        bias = 0 if record.estimate is None else table.mean() - record.estimate[components]
        is_sorted = table.rank().corrwith(table.index.to_series()).abs() > 0.9
        return bool(((np.abs(bias) < table.std() / 2) & (is_sorted | (table.kurt() < 3))).any())


def _unexplained_stretch(ranks: FloatArray, predicted: FloatArray) -> tuple[int, int] | None:
    """Return the ends of a stretch of rows in which two standardised series lose their relation."""
    count = len(ranks)
    with np.errstate(all="ignore"):
        predicted = (predicted - predicted.mean()) / predicted.std()
        terms = np.column_stack([ranks * predicted, ranks, ranks**2, predicted, predicted**2])
        sums = np.vstack([np.zeros(5), np.cumsum(terms - terms.mean(axis=0), axis=0)])
        edges = np.linspace(0, count, 41).astype(int)
        start, stop = (edges[each] for each in np.triu_indices(41, 1))
        start, stop = start[stop - start < count], stop[stop - start < count]
        size = (stop - start)[:, None]
        excess = (sums[stop] - sums[start]) / size
        z = np.nan_to_num(excess / terms.std(axis=0) / np.sqrt(1 / size - 1 / count))
    # Rows that are in step but sorted also differ by stretch, and then so do the series themselves.
    is_lost = (z[:, 0] < -6) & (excess[:, 0] < -0.4 * terms[:, 0].mean()) & (size[:, 0] >= 20)
    is_lost &= (np.abs(z[:, 1:]) < 4).all(axis=1)
    if not is_lost.any():
        return None
    worst = np.where(is_lost, z[:, 0], 0).argmin()
    return int(start[worst]), int(stop[worst]) - 1


def imported_record(
    t0: Any,
    tt: Any,
    Y: Any = None,
    bb: Any = None,
    *,
    names: Sequence[Hashable] | None = None,
    models: Sequence[Any] | None = None,
    strata: Any = None,
    freq_weights: Any = None,
    on_error: str,
    as_in_r: bool = False,
) -> Record:
    """Check the arguments of `Replicates`, and make its record.

    With `as_in_r`, for the functions that give R's numbers, the values are taken as they are, and
    replicates that are repeated or out of step get a warning in place of a refusal.
    """
    one_of("on_error", on_error, get_args(OnError))
    tt = pd.DataFrame(tt) if isinstance(tt, Mapping) else tt
    values, own_names = _replicate_values(tt)
    count, width = values.shape
    own_names = own_names if names is None else tuple(names)
    estimate, chosen = estimate_and_names(t0, width, own_names, keeps=on_error == "keep")
    if Y is not None:
        refuse_options("beside Y=. Pass counts or sufficient statistics, not both.", bb=bb)
    else:
        refuse_options(
            "without Y=, whose columns it describes.", strata=strata, freq_weights=freq_weights
        )
    Y, bb, models = _paired("Y", Y, tt), _paired("bb", bb, tt), _paired("models", models, tt)
    if models is not None and len(models) != count:
        raise InputError(f"models needs a label for each of {count} replicates, not {len(models)}.")
    sufficient = None if bb is None else sufficient_matrix(bb, count)
    kept = _finished_rows(values, sufficient, on_error)
    diagnostics, dropped = kept_diagnostics(values[kept], chosen), int((~kept).sum())
    if dropped:
        infinite = on_error == "drop" and bool(np.isinf(values).any())
        reason = "as they are not finite"
        diagnostics.insert(0, dropped_diagnostic(dropped, count, reason, infinite=infinite))
    design: Design
    design, counts = (Unknown if bb is None else Parametric)(Units.plain(0)), None
    if Y is not None:
        counts, design = _checked_counts(Y, kept, strata, freq_weights)
    if estimate is not None and not as_in_r:
        restore_ties(values, estimate)
    if not as_in_r and (row := _estimate_row(values, estimate, counts, design.units)) is not None:
        kept[row] = False
    record = Record(
        values[kept],
        estimate,
        chosen,
        design,
        None if counts is None else Counts(counts[kept]),
        None if sufficient is None else sufficient[kept],
        None if models is None else object_array([model_label(m) for m in models])[kept],
        warnings=tuple(diagnostics),
        dropped_on_import=dropped,
    )
    fault = _shared_seed(record.values) or _out_of_step(record)
    if fault is not None and not as_in_r:
        raise InputError(fault)
    return record if fault is None else replace(record, warnings=(*diagnostics, fault))

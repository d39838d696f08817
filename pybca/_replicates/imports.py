"""Checking replicates that were computed elsewhere."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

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
from .._data.options import Options
from .._data.outputs import (
    Components,
    UnusableOutput,
    default_names,
    model_label,
    object_array,
    split_names,
)
from .._designs.design import Design, Unknown
from .._designs.families import Parametric
from .._designs.rows import Poisson
from .._math.influence import Jackknife, Units
from .imported_counts import check_rows, checked_counts, design_of, read_counts, tally
from .merging import repeated_rows
from .record import Counts, Record, dropped_diagnostic, kept_diagnostics
from .relation import check_jackknife, out_of_step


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
    t0: Any, width: int, names: tuple[Hashable, ...] | None, *, allow_nan: bool = False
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
            return Components(chosen, named=width > 1).read(t0, allow_nan=allow_nan)[0], chosen
    except UnusableOutput:
        pass
    named = f", named {listed(names)}" if names and width > 1 else ""
    raise InputError(
        f"t0 must hold one finite number for each of the {width} columns of tt{named}, but is "
        f"{show(t0)}. tt needs a row per replicate."
    )


def sufficient_matrix(bb: Any, count: int | None = None) -> FloatArray:
    matrix = real_array("bb", bb)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2:
        raise InputError(f"bb must be a matrix with a row per resample, but is {show(bb)}.")
    check_rows("bb", matrix.shape, len(matrix) if count is None else count)
    return matrix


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
        f"tt and {name} must have the same labels in their index, each once, but "
        f"{unmatched('tt', ours, name, theirs)}. If their rows are in one order, pass "
        f"{name}.to_numpy().",
        option=name,
    )


def unmatched(name: str, ours: pd.Index, other: str, theirs: pd.Index) -> str:
    """Return the labels that either side repeats or lacks, in words. It is empty if they match."""
    faults = [
        (name, "repeats", ours[ours.duplicated()]),
        (other, "repeats", theirs[theirs.duplicated()]),
        (name, "lacks", theirs[~theirs.isin(ours)]),
        (other, "lacks", ours[~ours.isin(theirs)]),
    ]
    return "; ".join(
        f"{who} {verb} {listed(labels.unique().tolist())}"
        for who, verb, labels in faults
        if len(labels)
    )


def _by_column_of(Y: Any, given: Any) -> Any:
    """Return a Series or DataFrame in the order of Y's columns, if those are its index."""
    are_labelled = isinstance(Y, pd.DataFrame) and isinstance(given, pd.Series | pd.DataFrame)
    return given.loc[Y.columns] if are_labelled and {*given.index} == {*Y} else given


def _jackknife_values(jackknife: Any, names: tuple[Hashable, ...], on_error: str) -> FloatArray:
    """Return the statistic without each unit: a row each, with the components in this order."""
    jackknife = pd.DataFrame(jackknife) if isinstance(jackknife, Mapping) else jackknife
    if {*names} <= {*getattr(jackknife, "columns", ())}:
        jackknife = jackknife[list(names)]
    values = real_array("jackknife", jackknife)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) < 2 or values.shape[1] != len(names):
        raise InputError(
            "jackknife must have a row for each row or cluster that was left out, and a column for "
            f"each of {listed(names)}, but has shape {values.shape}.",
            option="jackknife",
        )
    if on_error != "keep" and not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(
            f"jackknife must be finite, but {(~finite).sum()} of its {len(values)} rows are NaN or "
            f"infinite, the first at position {finite.argmin()}. With "
            f"{keyword('on_error', 'keep')}, a unit without a value counts as having no influence.",
            option="jackknife",
        )
    return values


def _with_jackknife(record: Record, values: FloatArray, design: Design) -> Record:
    """Return the record with a jackknife of this design's units, and what that tells "auto"."""
    if record.estimate is None:
        message = f"A jackknife needs the estimate too. Pass {keyword('t0')}."
        raise InputError(message, option="t0")
    if len(values) != design.n_units:
        raise InputError(
            f"jackknife must have a row for each of the {design.n_units} units that were "
            f"resampled, but has {len(values)}.",
            option="jackknife",
        )
    jackknife = Jackknife.of(values[None], record.estimate, design.units)
    facts = design.for_jackknife.facts(record.facts, Options())
    record = replace(record, jackknife=jackknife, facts=facts)
    check_jackknife(record)
    return record


def _estimate_row(
    values: FloatArray, estimate: FloatArray | None, counts: IntArray | None, units: Units
) -> int | None:
    """Return the first or last row if it holds the fit to the data, as PsN and rsample add it."""
    if len(values) < 50:
        return None
    for row in (0, -1):
        if counts is not None and len(units.frequencies) >= 10:
            is_data = (counts[row] == units.frequencies).all()
            if is_data and sum(np.array_equal(each, counts[row]) for each in counts) == 1:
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


def imported_record(
    t0: Any,
    tt: Any,
    Y: Any = None,
    bb: Any = None,
    *,
    indices: Any = None,
    jackknife: Any = None,
    scheme: str | None = None,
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
    estimate, chosen = estimate_and_names(t0, width, own_names, allow_nan=on_error == "keep")
    if Y is not None:
        refuse_options("beside Y=. Pass one account of the resamples.", bb=bb, indices=indices)
    elif indices is None:
        refuse_options("without counts or row numbers, and is then not needed.", scheme=scheme)
        if jackknife is None:
            reason = "without Y=, indices= or jackknife=, whose units it describes."
            refuse_options(reason, strata=strata, freq_weights=freq_weights)
    if bb is not None:
        reason = "beside sufficient statistics, as it is for resampled rows."
        refuse_options(reason, indices=indices, jackknife=jackknife)
    if scheme is not None:
        one_of("scheme", scheme, [Poisson.scheme])
    strata, freq_weights, jackknife = (
        _by_column_of(Y, each) for each in (strata, freq_weights, jackknife)
    )
    left_out = None if jackknife is None else _jackknife_values(jackknife, chosen, on_error)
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
        counts = read_counts(Y, count)
    elif indices is not None:
        n_units = None if freq_weights is None else np.size(freq_weights)
        counts = tally(_paired("indices", indices, tt), count, n_units, scheme is None)
    if counts is not None:
        design = design_of(counts.shape[1], strata, freq_weights, scheme)
        is_labelled = isinstance(tt, pd.Series | pd.DataFrame) and tt.index.names[0] is not None
        counts = checked_counts(counts, design, kept, tt.index.tolist() if is_labelled else None)
    if estimate is not None and not as_in_r:
        restore_ties(values, estimate)
    if not as_in_r and (row := _estimate_row(values, estimate, counts, design.units)) is not None:
        kept[row] = False
    record = Record(
        values[kept],
        estimate,
        chosen,
        design,
        None if counts is None else Counts(counts if kept.all() else counts[kept]),
        None if sufficient is None else sufficient[kept],
        None if models is None else object_array([model_label(m) for m in models])[kept],
        warnings=tuple(diagnostics),
        dropped_on_import=dropped,
    )
    fault = _shared_seed(record.values) or out_of_step(record)
    if fault is not None and not as_in_r:
        raise InputError(fault)
    if left_out is not None:
        if counts is None:
            design = design_of(len(left_out), strata, freq_weights, None)
        record = _with_jackknife(record, left_out, design)
    return record if fault is None else replace(record, warnings=(*diagnostics, fault))

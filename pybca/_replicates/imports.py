"""Checking replicates that were computed elsewhere."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy

from .._base import (
    BoolArray,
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
from .record import Counts, Record, dropped_diagnostic, kept_diagnostics


def _replicate_values(tt: Any) -> tuple[FloatArray, tuple[Hashable, ...] | None]:
    if tt is None:
        raise InputError("tt, the replicates of the statistic, is needed, but was not given.")
    if isinstance(tt, Mapping):
        tt = pd.DataFrame(tt)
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
        if not np.isfinite(matrix).all():
            raise InputError(f"Y must hold counts, but {(~np.isfinite(matrix)).sum()} are missing.")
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
                "Y needs a column for each unit that was drawn: each row, or each cluster. For "
                "weighted rows, pass pybca.Replicates(..., freq_weights=)."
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
    surprise = count * scipy.special.kl_div(means, units.copies)  # Chernoff's bound
    if surprise.max() > np.log(2e6 * width):
        column = int(surprise.argmax())
        raise InputError(
            f"Each column of Y must average its expected count, but column {column} has mean "
            f"{means[column]:.3g} and not {units.copies[column]:g}. The units were not drawn with "
            "equal chances: pass pybca.Replicates(..., freq_weights=) if rows were weighted."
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


def _finished_rows(values: FloatArray, sufficient: FloatArray | None, on_error: str) -> BoolArray:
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


def imported_record(
    t0: Any,
    tt: Any,
    Y: Any,
    bb: Any,
    *,
    names: Sequence[Hashable] | None,
    models: Sequence[Any] | None,
    strata: Any,
    freq_weights: Any,
    on_error: str,
) -> Record:
    one_of("on_error", on_error, get_args(OnError))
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
    if models is not None and len(models) != count:
        raise InputError(f"models needs a label for each of {count} replicates, not {len(models)}.")
    sufficient = None if bb is None else sufficient_matrix(bb, count)
    finished = _finished_rows(values, sufficient, on_error)
    design: Design
    design, counts = (Unknown if bb is None else Parametric)(Units.plain(0)), None
    if Y is not None:
        is_whole = isinstance(Y, np.ndarray) and Y.dtype.kind in "iu"
        matrix = Y if is_whole else real_array("Y", Y)
        _check_rows("Y", matrix, count)
        matrix = _whole_counts(matrix)
        design = _count_design(matrix.shape[1], strata, freq_weights)
        _check_totals(matrix, design.units)
        _check_distribution(matrix, design.units)
        counts = Counts(matrix[finished])
    dropped, diagnostics = count - int(finished.sum()), kept_diagnostics(values[finished], chosen)
    if dropped:
        infinite = on_error == "drop" and bool(np.isinf(values).any())
        diagnostics.insert(
            0, dropped_diagnostic(dropped, count, "as they are not finite", infinite=infinite)
        )
    return Record(
        values[finished],
        estimate,
        chosen,
        design,
        counts,
        None if sufficient is None else sufficient[finished],
        None if models is None else object_array([model_label(m) for m in models])[finished],
        warnings=tuple(diagnostics),
    )

"""Studentized limits from finished replicates that come with their variances, as for boot.ci."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np

from ..._base import FloatArray, InputError, listed, real_array, refuse_options, require, show
from ..._replicates.record import Record
from ..._results.nested import StudentizedResult
from ..._results.parts import DrawnParts
from ..._results.rules import flagged
from ..doubts import replicate_diagnostics
from ..sources import finished, with_estimate
from .pivoting import studentize

_APART = 2.5  # the ratio of the standard errors to the replicates' sd at which they are doubted


def from_variances(
    record: Record, index: Any, var_t0: Any, var_t: Any, levels: FloatArray
) -> StudentizedResult:
    design, notes = record.design, []
    design.require(design.can_nest or design.is_unknown, "studentized")
    estimate = with_estimate(record, "studentized").estimate
    assert estimate is not None
    if var_t is None and var_t0 is None:
        own, theirs = _pairs(index, record.names)
        if index is None:
            notes.append(f"The component {show(record.names[1])} was taken as the variance.")
        observed, variances, record = estimate[theirs], record.values[:, theirs], record.take(own)
    else:
        refuse_options("with var_t=, which has a column for each component.", index=index)
        observed = _shaped("var_t0", var_t0, estimate.shape)
        variances = _shaped("var_t", var_t, record.values.shape)
    negative = np.concatenate([observed[observed < 0], variances[variances < 0]])
    if len(negative):
        raise InputError(
            f"The variances must be at least 0, but hold {listed(negative, 3)}. Say which "
            "components are an estimate and its variance, by index=, or pass var_t0= and var_t=.",
            option="index" if var_t is None else "var_t",
        )
    assert record.estimate is not None
    sdboot, errors = record.column_summary.sd, np.sqrt(variances.T)
    drawn = DrawnParts(estimate=record.estimate, sdboot=sdboot, values=record.values.T.copy())
    parts, diagnostics = studentize(record, drawn, errors, np.sqrt(observed))
    with np.errstate(all="ignore"):
        gaps = np.abs(np.log(parts.se / sdboot))
    diagnostics += flagged(
        "se_mismatch",
        np.isfinite(gaps) & (gaps > np.log(_APART)),
        record.names,
        "The root of the variance on the data is far from the replicates' sd{}. Check that it is "
        "the variance of the estimate, and neither its standard error nor another statistic.",
    )
    fields = {"se_method": "given variance", "inner": None, "notes": tuple(notes)}
    diagnostics = replicate_diagnostics(record) + diagnostics
    return finished(StudentizedResult, record, parts, diagnostics, _levels=levels, **fields)


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
    require(value is not None, name, "given, since var_t0 and var_t go together", None)
    array = real_array(name, value)
    if array.shape != shape and not (shape[-1] == 1 and array.shape == shape[:-1]):
        raise InputError(
            f"{name} must have the shape of {'tt' if name == 'var_t' else 't0'}, "
            f"{shape[:-1] if shape[-1] == 1 else shape}, but has {array.shape}.",
            option=name,
        )
    return array.reshape(shape)


def _pairs(index: Any, names: tuple[Hashable, ...]) -> tuple[list[int], list[int]]:
    """The positions of the estimates, and of their variances."""
    if index is None:
        if len(names) != 2:
            raise InputError(
                "studentized can't work from finished replicates without each one's variance. Let "
                "func return (estimate, variance), name two components by index=, or pass var_t0= "
                "and var_t=. Or pass the data and a number, as in studentized(x, 2000, func)."
            )
        return [0], [1]
    is_pair = isinstance(index, tuple | list) and len(index) == 2
    pairs = [index] if is_pair else list(index.items()) if isinstance(index, dict) else []
    rule = "a pair (estimate, variance) of components, or a dict of such pairs"
    require(pairs, "index", rule, index)
    own, theirs = ([_position(pair[side], names) for pair in pairs] for side in (0, 1))
    require(not set(own) & set(theirs), "index", "of different components", index)
    return own, theirs


def _position(name: Any, names: tuple[Hashable, ...]) -> int:
    if isinstance(name, Hashable) and name in names:
        return names.index(name)
    is_position = isinstance(name, Integral) and 0 <= int(name) < len(names)
    rule = f"among the components {listed(names)}, or their positions from 0"
    require(is_position, "index", rule, name)
    return int(name)

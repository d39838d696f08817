"""Replicates of a function of a result's components."""

from dataclasses import replace

import numpy as np

from .._base import FloatArray
from .._replicates.record import Record
from .._results.rules import flagged
from .._results.transforms import Change


def changed(
    record: Record, change: Change, others: FloatArray | None = None
) -> tuple[Record, FloatArray]:
    """The record that a run of the changed statistic would give, and `others` changed alike."""
    none = record.values[:0]
    singles = [none if each is None else each[None] for each in (record.estimate, record.probe)]
    pieces = [record.values, *singles, none if others is None else others]
    names, whole = change(np.vstack(pieces))
    values, estimate, probe, others = np.split(whole, np.cumsum(list(map(len, pieces[:-1]))))
    # What was NaN before has been warned of.
    gaps = np.isnan(record.values)
    failed = gaps.all(axis=0)
    lost = np.isnan(values) & ~gaps[:, ~failed].any(axis=1, keepdims=True)
    is_new = ~(failed.any() & np.isnan(values).all(axis=0))
    lost, undefined = lost & is_new, np.isnan(estimate).any(axis=0) & is_new
    diagnostics = flagged(
        "undefined_transform",
        lost.any(axis=0) | undefined,
        names,
        f"The transformed statistic is NaN{{}} in {lost.any(axis=1).sum()} of {len(values)} "
        f"replicates{', and on the data' if undefined.any() else ''}. Each component's "
        "limits come from its other replicates, which may not be typical.",
    )
    record = replace(
        record,
        values=np.array(values, order="C"),
        estimate=estimate[0].copy() if len(estimate) else None,
        probe=probe[0].copy() if len(probe) else None,
        names=names,
        warnings=(*record.warnings, *diagnostics),
    )
    return record, others

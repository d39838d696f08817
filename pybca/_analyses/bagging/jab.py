"""The jackknife-after-bootstrap, alone and averaged with the delta method."""

from dataclasses import replace

import numpy as np

from ..._base import FloatArray, InputError
from ..._math.duan import JackknifeAfterBootstrap
from ..._math.smoothing import DeltaVariance, delta_degrees_of_freedom
from ..._replicates.count_store import Counts
from ..._replicates.delta_method import column_chunks
from ..._replicates.record import Record
from ..._results.parts import BaggedParts
from .delta import bagged_parts

_TOLERATED_BIAS = 0.2  # the share of the variance that may be Monte Carlo bias


def _variances(jackknife: JackknifeAfterBootstrap, centred: FloatArray, of: Record) -> FloatArray:
    """In rows: the raw variance, the corrected one, the bias that is left, and the shifts."""
    chunks = map(jackknife.variances, column_chunks(centred, of))
    return np.hstack([np.vstack([raw, value, left, shifts]) for raw, value, shifts, left in chunks])


def jab_parts(record: Record, delta: BaggedParts, spelled: str) -> BaggedParts:
    design, (_, scale, centred) = record.design, record.moments
    assert record.counts is not None
    jackknife = JackknifeAfterBootstrap(record.counts, design.units, design.expected)
    if jackknife.never_omitted:
        raise InputError(
            f"{spelled} needs each row to be left out of some resample, but "
            f"{jackknife.never_omitted} are in all {len(record)}. Raise B, or use 'delta'.",
            option="sd_method",
        )
    table, usable = _variances(jackknife, centred, record), ~np.isnan(record.values)
    # A component with gaps has its own means of the replicates that omit each row.
    for j in np.flatnonzero(~usable.all(axis=0) & (usable.sum(axis=0) > 1)):
        rows = usable[:, j]
        counts = Counts(record.counts.matrix()[rows])
        jackknife = JackknifeAfterBootstrap(counts, design.units, design.expected)
        own = _variances(jackknife, centred[rows, j, None] * rows.mean(), record)[:, 0]
        table[:, j] = np.pad(own, (0, len(table) - len(own)))
    raw, value, left = table[:3]
    variance = DeltaVariance(raw, value, value, table[3:], delta.a, delta.bias / scale)
    parts = bagged_parts(record, variance)
    return replace(parts, in_noise=parts.in_noise | (left > _TOLERATED_BIAS * value))


def delta_jab_parts(record: Record, delta: BaggedParts, spelled: str) -> BaggedParts:
    """The mean of a variance that runs low and one that runs high, with its degrees of freedom."""
    jab, units = jab_parts(record, delta, spelled), record.design.units
    sds = {
        name: np.hypot(getattr(delta, name), getattr(jab, name)) / np.sqrt(2)
        for name in ("sd", "sd_raw", "sd_corrected")
    }
    # The two come from the same replicates, so their Monte Carlo errors add.
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(np.square(delta.sd / sds["sd"]) / 2)
    cv = share * delta.cv + (1 - share) * jab.cv
    counts, chunks = record.centred_counts(), column_chunks(record.moments.centred, record)
    covariances = (counts.moments(chunk, units.copies).covariances for chunk in chunks)
    df = np.concatenate([delta_degrees_of_freedom(each, units) for each in covariances])
    return replace(delta, **sds, cv=cv, df=df, in_noise=delta.in_noise | jab.in_noise)

"""A BCa result from replicates and a jackknife, and again for a function of its components."""

from dataclasses import replace

from ..._base import IntArray
from ..._formulas.influence import Jackknife, Units, jackknife_of
from ..._results import Change, NonparametricResult, flagged, reanalysed
from ..changed import changed
from ..doubts import constant_components
from .analysis import Analysis
from .bcajack2 import from_counts, without_acceleration


def jackknife_result(
    analysis: Analysis, jackknife: Jackknife, groupings: tuple[IntArray, ...], notes: list[str]
) -> NonparametricResult:
    record = analysis.record
    parts = replace(
        analysis.limit_parts(jackknife.a[None]),
        sdjack=jackknife.sd,
        influence=(jackknife.influence * (jackknife.scale / analysis.scale)).transpose(2, 0, 1),
        jackknifed=jackknife.values.transpose(2, 0, 1),
    )
    doubts = flagged(
        "flat_jackknife",
        (jackknife.sd == 0) & ~constant_components(record),
        record.names,
        "All jackknife values are equal{}, as for a median with ties, so the acceleration a is "
        "taken as 0 and the limits are only bias-corrected. bcajack2 estimates a another way.",
    )
    if record.counts is None:
        notes = [*notes, "sdu is NaN, as it needs counts of independently drawn rows."]
    return analysis.result(
        NonparametricResult,
        parts,
        doubts,
        accel="jackknife",
        notes=tuple(notes),
        _groupings=groupings,
        _jackknife_units=tuple(jackknife.units),
        _jackknife_replaced=jackknife.replaced,
    )


@reanalysed.register
def _again(result: NonparametricResult, change: Change) -> NonparametricResult:
    deleted = result._parts.jackknifed
    if deleted is None or result._jackknife_units is None:
        analysis = Analysis.like(result, changed(result._record, change)[0])
        if result._share is None:
            return without_acceleration(analysis)
        return from_counts(analysis, result._share, [])
    record, values = changed(result._record, change, deleted.reshape(len(deleted), -1).T)
    units, replaced = Units(*result._jackknife_units), result._jackknife_replaced
    jackknife = jackknife_of(values.reshape(*deleted.shape[1:], -1), units, replaced)
    return jackknife_result(Analysis.like(result, record), jackknife, result._groupings, [])

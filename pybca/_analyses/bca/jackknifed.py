"""A BCa result from replicates and a jackknife, and again for a function of its components."""

from dataclasses import replace

import numpy as np

from ..._base import Diagnostic, FloatArray, IntArray, ObjectArray
from ..._math.influence import Jackknife, Units, jackknife_of
from ..._results.nonparametric import NonparametricResult
from ..._results.parts import BcaParts
from ..._results.rules import flagged
from ..._results.transforms import Change, reanalysed
from ..changed import changed
from ..signs import few_cluster_diagnostics, jackknife_diagnostics
from .analysis import Analysis
from .bcajack2 import from_counts, without_acceleration


def jackknife_result(
    analysis: Analysis, jackknife: Jackknife, groupings: tuple[IntArray, ...], notes: list[str]
) -> NonparametricResult:
    parts = replace(
        analysis.limit_parts(jackknife.a[None]),
        sdjack=jackknife.sd,
        influence=(jackknife.influence * (jackknife.scale / analysis.scale)).transpose(2, 0, 1),
        jackknifed=jackknife.values.transpose(2, 0, 1),
    )
    units, replaced = jackknife.units, jackknife.replaced
    return _result(analysis, parts, units, groupings, notes, replaced)


def sparse_jackknife_result(
    analysis: Analysis,
    a: FloatArray,
    sdjack: FloatArray,
    own_jackknives: ObjectArray,
    units: Units,
    groupings: tuple[IntArray, ...],
    notes: list[str],
    replaced: bool = False,
) -> NonparametricResult:
    """For components that few units touch: see `BcaParts.own_jackknives`."""
    parts = replace(analysis.limit_parts(a[None]), sdjack=sdjack, own_jackknives=own_jackknives)
    return _result(analysis, parts, units, groupings, notes, replaced)


def _result(
    analysis: Analysis,
    parts: BcaParts,
    units: Units,
    groupings: tuple[IntArray, ...],
    notes: list[str],
    replaced: bool,
) -> NonparametricResult:
    record = analysis.record
    diagnostics = flagged(
        "flat_jackknife",
        (parts.sdjack == 0) & ~record.column_summary.is_constant & ~np.isnan(parts.estimate),
        record.names,
        "All jackknife values are equal{}, as for a median with ties, so the acceleration a is "
        "taken as 0 and the limits are only bias-corrected. bcajack2 estimates a another way.",
    )
    diagnostics += jackknife_diagnostics(record, parts) + few_cluster_diagnostics(record)
    if record.counts is None:
        notes = [*notes, "sdu is NaN, as it needs counts of independently drawn rows."]
    return analysis.result(
        NonparametricResult,
        parts,
        diagnostics,
        accel="jackknife",
        notes=tuple(notes),
        _groupings=groupings,
        _jackknife_units=tuple(units),
        _jackknife_replaced=replaced,
    )


@reanalysed.register
def _again(result: NonparametricResult, change: Change) -> NonparametricResult:
    deleted = result._jackknife_values()
    if deleted is None:
        analysis = Analysis.like(result, changed(result._record, change)[0])
        if result._share is not None:
            return from_counts(analysis, result._share, [])
        if analysis.record.design.is_unaccelerated:
            return without_acceleration(analysis)
        parts = analysis.parts_without_jackknife()
        said = [
            diagnostic
            for diagnostic in result.warnings
            if Diagnostic.of(diagnostic).code == "no_acceleration"
        ]
        return analysis.result(NonparametricResult, parts, said, accel="none")
    record, values = changed(result._record, change, deleted.reshape(-1, len(result.names)))
    values = values.reshape(*deleted.shape[:2], -1)
    jackknife = jackknife_of(values, result._units, result._jackknife_replaced)
    return jackknife_result(Analysis.like(result, record), jackknife, result._groupings, [])

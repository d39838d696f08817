"""Limits from the replicates of a survey or of subsamples, for which BCa is not valid."""

from collections.abc import Sequence

import numpy as np

from .._base import Diagnostic, FloatArray, InputError
from .._designs.subsample import Subsamples
from .._designs.survey_weights import ReplicateWeights
from .._math.replicate_weights import replicate_se
from .._replicates.record import Record
from .._results.rescaled import RescaledResult, SubsampleResult, SurveyResult
from .._results.rescaled_parts import SubsampleParts, SurveyParts
from .._results.rules import flagged
from .._results.transforms import Change, reanalysed
from .changed import changed
from .doubts import replicate_diagnostics
from .sources import finished, keeping, with_estimate


def rescaled_result(record: Record, levels: FloatArray, notes: Sequence[str]) -> RescaledResult:
    """For a design that `needs_rescaling`."""
    design, estimate = record.design, with_estimate(record, "bootstrap").estimate
    assert estimate is not None
    fields = {"notes": tuple(notes), "_levels": levels}
    se = record.column_summary.sd
    if isinstance(design, Subsamples):
        parts = SubsampleParts(estimate=estimate, sdboot=se * design.shrinkage)
        return finished(SubsampleResult, record, parts, _subsample_diagnostics(record), **fields)
    diagnostics = replicate_diagnostics(record)
    if isinstance(design, ReplicateWeights):
        with keeping(record):
            _check_whole(record, design)
        se = replicate_se(record.values, design.scales, estimate if design.about_estimate else None)
        diagnostics = [*record.warnings, *_coded(diagnostics, "constant")]
        diagnostics += flagged(
            "unknown_limits",
            np.isnan(se) & ~np.isnan(estimate),
            record.names,
            "The standard error is NaN{}, as it needs the statistic under every column of the "
            "replicate weights. A small group may have no weight in some: merge it with another.",
        )
    survey_parts = SurveyParts(estimate=estimate, sdboot=se)
    return finished(SurveyResult, record, survey_parts, list(dict.fromkeys(diagnostics)), **fields)


def _coded(diagnostics: list[Diagnostic], *codes: str) -> list[Diagnostic]:
    return [diagnostic for diagnostic in diagnostics if Diagnostic.of(diagnostic).code in codes]


def _check_whole(record: Record, design: ReplicateWeights) -> None:
    numbers = np.concatenate([run.numbers for run in record.runs])
    if not np.array_equal(numbers, np.arange(design.fixed_count)):
        raise InputError(
            f"The variance needs one replicate for each of the {design.fixed_count} columns of "
            f"replicate_weights, but there are {len(record)}. Merge all the shards of one run, and "
            "no others. If func failed on some, let it return NaN, with on_error='keep'."
        )


def _subsample_diagnostics(record: Record) -> list[Diagnostic]:
    design, estimate = record.design, record.estimate
    assert isinstance(design, Subsamples) and estimate is not None
    diagnostics = replicate_diagnostics(record, at_boundary_is_usual=design.rate != 0.5)
    said = _coded(diagnostics, "estimate_outside", "estimate_at_edge")
    with np.errstate(invalid="ignore"):
        far = np.abs(record.column_summary.mean - estimate) > 4 * record.column_summary.sd
    edge = Diagnostic(
        "estimate_at_edge",
        "An estimate is at the edge of its replicates, as a minimum or maximum is, and those "
        "rarely have the rate 0.5. For a distribution that stops abruptly, pass rate=1.",
    )
    return [
        *(diagnostic for diagnostic in diagnostics if diagnostic not in said),
        *([edge] if said and design.rate == 0.5 and not far.any() else []),
        *flagged(
            "depends_on_size",
            far & record.moments.centred.any(axis=0),
            record.names,
            "The subsamples' values lie far from the estimate{}, as those of a count or a total "
            "do, so the limits mean nothing. Use a statistic that doesn't grow with the rows.",
        ),
    ]


@reanalysed.register
def _again(result: RescaledResult, change: Change) -> RescaledResult:
    return rescaled_result(changed(result._record, change)[0], result._levels, [])

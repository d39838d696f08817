"""The best intervals that finished replicates allow, without their data."""

from dataclasses import replace

import numpy as np

from ..._base import InputError
from ..._designs.dirichlet import Dirichlet
from ..._designs.elsewhere import Ensemble
from ..._random.streams import Seed, Stream
from ..._replicates.record import Record
from ..._replicates.replicates import Replicates
from ..._results.nonparametric import NonparametricResult
from ..._results.result import Result
from ..bagging.bagsd import bagsd
from ..bayesboot import posterior_result
from ..bca.analysis import Analysis, Settings
from ..bca.bcajack2 import from_counts, without_acceleration
from ..bca.bcapar import bcapar
from ..rescaled import rescaled_result
from ..sources import analysis_stream

_NEAR = 0.333  # as in bcajack2


def from_replicates(record: Record, settings: Settings, rng: Seed) -> Result:
    design, stream = record.design, analysis_stream(record, rng)
    if isinstance(design, Ensemble):
        return bagsd(Replicates._of(record))
    if record.estimate is None:
        note = "These are percentile limits, as the replicates came without the estimate t0."
        unknown = replace(record, estimate=np.full(len(record.names), np.nan))
        result = unaccelerated(Analysis(unknown, settings, stream), [note])
        return replace(result, replicates=Replicates._of(record), _default_method="percentile")
    if design.needs_rescaling or design.is_unaccelerated:
        return by_design(record, settings, stream, [])
    if isinstance(design, Dirichlet):
        return posterior_result(record, settings.levels, [])
    if record.counts is not None and design.is_multinomial:
        return from_counts(Analysis(record, settings, stream), _NEAR, [])
    reason = "the replicates have neither counts of independent rows nor sufficient statistics"
    if record.sufficient is not None:
        try:
            return bcapar(Replicates._of(record), rng=rng, ties=settings.ties)
        except InputError as too_few:
            reason = f"BCa needs more replicates: {str(too_few).rstrip('.')}"
    design.require(design.has_jackknife or design.is_unknown, "bootstrap")
    note = (
        f"These limits are only bias-corrected, as {reason}. For BCa limits, pass the data too: "
        "bootstrap(x, func, B=replicates)."
    )
    return unaccelerated(Analysis(record, settings, stream), [note])


def by_design(record: Record, settings: Settings, stream: Stream, notes: list[str]) -> Result:
    """For a design that has no jackknife, and an interval of its own."""
    if record.design.needs_rescaling:
        return rescaled_result(record, settings.levels, notes)
    result = without_acceleration(Analysis(record, settings, stream))
    return replace(result, notes=tuple(notes), _default_method=record.design.default_method)


def unaccelerated(analysis: Analysis, notes: list[str]) -> Result:
    """Bias-corrected limits, with the acceleration left unknown."""
    parts = analysis.parts_without_jackknife()
    fields = {"accel": "none", "notes": tuple(notes), "_default_method": "bc"}
    return analysis.result(NonparametricResult, parts, [], **fields)

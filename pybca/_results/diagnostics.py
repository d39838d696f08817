"""The warnings that the replicates themselves give cause for, in any analysis."""

from typing import Any

import numpy as np

from .._base import BoolArray, Diagnostic, FloatArray, flagged
from .._designs.rows import few_cluster_diagnostics
from .._designs.series import Blocks
from .._math.influence import Jackknife
from .._math.scaling import column_dot, differs, whitened
from .._replicates.record import Record
from .._replicates.relation import grows_with_size
from .interval_methods import FEW_REPLICATES


def replicate_diagnostics(record: Record) -> list[Diagnostic]:
    """Return the warnings about the drawing and the replicates, whatever the interval method."""
    names, summary, estimate = record.names, record.column_summary, record.estimate
    diagnostics = [*record.warnings, *_block_diagnostics(record)]
    if len(record) < FEW_REPLICATES:
        text = (
            f"B = {len(record)} is too few replicates for a stable answer. Use at least 1000 for "
            "an interval, and 2000 if you can."
        )
        diagnostics.append(Diagnostic("few_replicates", text))
    elif (few := summary.counts < FEW_REPLICATES).any():
        # Whatever made an estimate NaN, or a component invalid, has said so.
        few &= [not each.is_invalid for each in record.facts]
        diagnostics += flagged(
            "few_usable",
            few if estimate is None else few & ~np.isnan(estimate),
            names,
            f"Fewer than {FEW_REPLICATES} replicates are not NaN{{}}, so the limits are unstable, "
            "or NaN if none is. Find why the statistic fails.",
        )
    if estimate is None:
        return diagnostics
    return [
        *diagnostics,
        *flagged(
            "estimate_outside",
            _is_outside(record),
            names,
            "t0 lies outside the replicates{}: all are on one side of it, so z0 is infinite and "
            "any BCa or BC limits are NaN. Check that t0 is the same statistic in the same units. "
            "If so, the bootstrap is badly biased here; the percentile, basic and standard limits "
            "remain.",
        ),
        *flagged(
            "infinite_estimate",
            np.isinf(estimate),
            names,
            "The estimate is infinite{}, so its bias is unknown and any z0 is taken as near 0 as "
            "the replicates allow. Only a finite limit that is read from them says anything.",
        ),
    ]


def with_note_on_totals(record: Record, notes: tuple[str, ...]) -> tuple[str, ...]:
    """Return the notes, with one on totals just if Poisson resamples move a component as one."""
    text = (
        "With Poisson counts the number of rows varies, and so a total's standard error includes "
        "that. For a fixed number n, use n times the weighted mean."
    )
    return (
        *(each for each in notes if each != text),
        *[text] * bool(grows_with_size(record).any()),
    )


def _is_outside(record: Record) -> BoolArray:
    """Mark the components whose estimate is beyond all their replicates."""
    estimate, summary = record.estimate, record.column_summary
    if estimate is None or not record.at_edges.any():
        return np.zeros(len(record.names), dtype=bool)
    nearest = np.clip(estimate, summary.low, summary.high)
    return differs(estimate, nearest, 1e-7 * summary.sd) & record.at_edges.any(axis=1)


def edge_diagnostics(record: Record, among: Any = True, *, edges: bool = True) -> list[Diagnostic]:
    """Warn of those components whose replicates are constant, or don't pass the estimate."""
    if not record.at_edges.any():
        return []
    constant = record.column_summary.is_constant
    at_edge = record.at_edges.any(axis=1) & ~constant & ~_is_outside(record) & edges
    return flagged(
        "constant",
        constant & among,
        record.names,
        "Every replicate has the same value{}, so the bootstrap sees no variation. Limits that are "
        "read from them are a point, and 'auto' gives NaN. Use an exact method, or more data.",
    ) + flagged(
        "estimate_at_edge",
        at_edge & among & [not each.is_quantile or not each.keeps_bca for each in record.facts],
        record.names,
        "The estimate is at the edge of the replicates{}, as a minimum or maximum is. No replicate "
        "tells how far beyond it the truth may lie, so 'auto' gives NaN for that limit. Use a "
        "parametric family, or design=pybca.Subsample(size, rate=1).",
    )


def unrelated_diagnostics(record: Record) -> list[Diagnostic]:
    """Replicates that are out of step with their rows of Y or bb would give a meaningless a."""
    centred, count = record.moments.centred, len(record)
    variance = column_dot(centred, centred) / count
    if record.sufficient is None:
        frequencies = record.design.units.frequencies
        terms = len(frequencies)
        explained = record.centred_counts().moments(centred, frequencies).raw_variance(frequencies)
    else:
        white = whitened(record.sufficient)
        terms, explained = white.shape[1], np.square(white.T @ centred / count).sum(axis=0)
    # With no relation, B·explained/variance is a χ² on that many terms.
    margin = (4 * np.sqrt(2 * terms) + 8) / count
    can_tell = margin < 0.2
    return flagged(
        "unrelated_replicates",
        can_tell & (explained < variance * (terms / count + margin)),
        record.names,
        "The replicates show no relation to their counts or sufficient statistics{}, so the "
        "acceleration a means nothing. Check that row i of Y or bb belongs to replicate i. If it "
        "does, the statistic has no slope here, and BCa doesn't apply.",
    )


_LARGE_BIAS = 0.75  # in sds


def biased_by_blocks(record: Record) -> BoolArray:
    """Mark the statistics of neighbouring rows, whose bias falls only as 1/length of the blocks."""
    if not isinstance(record.design, Blocks) or record.estimate is None or len(record) < 100:
        return np.zeros(len(record.names), dtype=bool)
    summary = record.column_summary
    with np.errstate(all="ignore"):
        sizes = np.abs(summary.mean - record.estimate) / summary.sd
    return np.asarray(np.isfinite(sizes) & (sizes > _LARGE_BIAS))


def _block_diagnostics(record: Record) -> list[Diagnostic]:
    return flagged(
        "biased_by_blocks",
        biased_by_blocks(record),
        record.names,
        "The replicates' mean is far from the estimate{}, so 'auto' gives NaN. If func compares "
        "rows with their neighbours, as an autocorrelation does, the blocks are too short for it. "
        "Pass family='ar', or put the lagged values in columns of x, so that each row holds all "
        "that func compares.",
    )


_APART, _APART_IN_A_FAMILY = 3, 2


def is_smooth(jackknife: Jackknife) -> bool:
    """Return whether most jackknife values are distinct.

    A quantile's are not, and its sdjack is wild.
    """
    values = np.concatenate([block.values[0].ravel() for block in jackknife.blocks])
    ordered = np.sort(values[np.isfinite(values)])
    distinct = 1 + (np.diff(ordered) > 1e-9 * np.ptp(ordered)).sum()
    return bool(distinct >= max(len(values) / 2, 5))


def jackknife_diagnostics(
    record: Record, sdboot: FloatArray, jackknife: Jackknife
) -> list[Diagnostic]:
    """Warn of missing jackknife values, and of a jackknife sd that is far from the bootstrap's."""
    design, sdjack = record.design, jackknife.a_and_sd[1]
    lost = jackknife.count(np.isnan) * ~np.isnan(jackknife.estimate)
    diagnostics = flagged(
        "gaps_in_jackknife",
        lost > 0,
        record.names,
        f"func has no value on {lost.max()} of the "
        "jackknife's data sets{}. What those leave out counts as having no influence, so the "
        "acceleration a and sdjack may be too small.",
    )
    # After selection the estimate is known to jump, and bagsd is the remedy.
    if record.models is not None and len(set(record.models)) > 1:
        return diagnostics
    factor = _APART_IN_A_FAMILY if design.is_parametric and design.n_units >= 50 else _APART
    with np.errstate(all="ignore"):
        ratios = sdboot / sdjack
        apart = np.isfinite(np.log(ratios)) & (np.abs(np.log(ratios)) > np.log(factor))
        apart[apart] = [is_smooth(jackknife.take([j])) for j in np.flatnonzero(apart).tolist()]
    if not apart.any():
        return diagnostics
    first = int(apart.argmax())
    cause = (
        "The family may not fit the data, as a Poisson one doesn't fit overdispersed counts: "
        "check it, or leave it out to resample the rows."
        if design.is_parametric
        else "The statistic jumps between resamples, as signs, switched labels, angles and ratios "
        "with a denominator near 0 do. Look at the histogram, and align it with the estimate."
    )
    text = f"sdboot is {sdboot[first]:.3g} but sdjack {sdjack[first]:.3g}{{}}. {cause}"
    return diagnostics + flagged("sd_mismatch", apart, record.names, text)


def few_clusters(record: Record) -> list[Diagnostic]:
    return [] if record.column_summary.is_constant.all() else few_cluster_diagnostics(record.design)

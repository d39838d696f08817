"""Signs that the bootstrap itself fails here. docs/when-it-fails.md gives their false alarms."""

import numpy as np

from .._base import Diagnostic, FloatArray
from .._replicates.record import Record
from .._results.parts import BcaParts
from .._results.rules import flagged

_FEW_CLUSTERS = 10
_APART, _APART_IN_A_FAMILY = 3, 2


def few_cluster_diagnostics(record: Record) -> list[Diagnostic]:
    design = record.design
    is_few = design.row_units is not None and design.n_units < _FEW_CLUSTERS
    if not is_few or record.column_summary.is_constant.all():
        return []
    text = (
        f"With only {design.n_units} clusters the interval is too short: a 95% one covers about "
        "75% with 3, and 84% with 5. bcajack(...).interval(method='stretched') covers better, "
        "and so does pybca.studentized."
    )
    return [Diagnostic("few_clusters", text)]


def _is_smooth(values: FloatArray) -> bool:
    """Whether most jackknife values are distinct. A quantile's are not, and its sdjack is wild."""
    ordered = np.sort(values[np.isfinite(values)])
    distinct = 1 + (np.diff(ordered) > 1e-9 * np.ptp(ordered)).sum()
    return bool(distinct >= max(len(values) / 2, 5))


def jackknife_diagnostics(record: Record, parts: BcaParts) -> list[Diagnostic]:
    """What the jackknife shows: gaps in it, and a standard error far from the bootstrap's."""
    design, sdboot, sdjack, own = record.design, parts.sdboot, parts.sdjack, parts.own_jackknives
    values = parts.jackknifed if own is None else [each for _, each in own]
    if values is None or sdjack is None:
        return []
    gaps = np.isnan(values).sum(axis=(1, 2)) if own is None else [np.isnan(v).sum() for v in values]
    lost = np.asarray(gaps) * ~np.isnan(parts.estimate)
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
        apart[apart] = [_is_smooth(values[j][0]) for j in np.flatnonzero(apart)]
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

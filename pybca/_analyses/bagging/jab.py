"""The jackknife-after-bootstrap, alone and averaged with the delta method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._base import FloatArray, InputError
from ..._designs.design import Design
from ..._math.counts import CountSource, tiles
from ..._math.influence import centre_within_strata
from ..._math.monte_carlo import leave_fold_out_shifts
from ..._math.scaling import column_dot, safe_ratio
from ..._replicates.record import Counts, Record
from .delta_method import DeltaMethod, DeltaVariance, column_chunks
from .table import BaggedColumns, bagged_columns

_TOLERATED_BIAS = 0.2  # the share of the variance that may be Monte Carlo bias


class JackknifeAfterBootstrap:
    """The variance (n − 1)/n·Σ(g_i − ḡ)², where g_i is the mean of the replicates that omit row i.

    A unit of c observations that is drawn Y times omits any one of them with chance (1 − 1/c)^Y,
    which is the replicate's weight in g_i. For c = 1 it is 1 or 0, as in Duan's thesis.
    """

    def __init__(self, counts: CountSource, design: Design) -> None:
        units, expected = design.units, design.expected
        self._counts, self._units, self._fixed_totals = counts, units, design.has_fixed_totals
        self._totals = np.zeros(counts.shape[1])
        for _, columns, weights in self._omissions():
            self._totals[columns] += weights.sum(axis=0)
        sizes = units.stratum_sizes()
        self._factors = units.frequencies * (1 - 1 / sizes)
        self.never_omitted = int(((self._totals == 0) & (sizes > 1)).sum())
        # Monte Carlo noise adds this times var(t)/B. For plain rows it is (e − 1)·n.
        self._noise = float(
            (units.frequencies * np.expm1(expected / units.frequencies**2))[sizes > 1].sum()
        )

    def _omissions(self) -> Iterator[tuple[slice, slice, FloatArray]]:
        stays_out = 1 - 1 / self._units.frequencies
        for rows, columns, tile in tiles(self._counts):
            weights = stays_out[columns] ** tile if stays_out.any() else (tile == 0).astype(float)
            yield rows, columns, weights

    def _contrasts(self) -> Iterator[tuple[slice, slice, FloatArray]]:
        """Yield tiles of the matrix that takes the replicates to g less their mean."""
        per_total = safe_ratio(np.ones_like(self._totals), self._totals)
        for rows, columns, weights in self._omissions():
            yield rows, columns, weights * per_total[columns] - 1 / self._counts.shape[0]

    def variances(self, centred: FloatArray) -> tuple[FloatArray, ...]:
        """Return the thesis's variance; that less its Monte Carlo bias, with its shifts; and the
        bias that is left, as the correction holds for large B only.
        """
        count = len(centred)
        means = np.zeros((len(self._totals), centred.shape[1]))
        for rows, columns, contrast in self._contrasts():
            means[columns] += contrast.T @ centred[rows]
        if self._fixed_totals:
            means = centre_within_strata(means, self._units)
        slopes = means * self._factors[:, None]
        linear, own = np.zeros_like(centred), np.zeros(count)
        for rows, columns, contrast in self._contrasts():
            linear[rows] += contrast @ slopes[columns]
            own[rows] += np.square(contrast) @ self._factors[columns]
        raw, noise = column_dot(means, slopes), self._noise / count / (count - 1)
        influence = centred * (2 * linear - centred * (own + noise)[:, None])
        squares = column_dot(centred, centred)
        left = (own.sum() / (count - 1) - noise) * squares
        return raw, raw - noise * squares, leave_fold_out_shifts(influence), left


def _variances(jackknife: JackknifeAfterBootstrap, centred: FloatArray, of: Record) -> FloatArray:
    """Return rows of the raw variance, the corrected one, the remaining bias and the shifts."""
    chunks = map(jackknife.variances, column_chunks(centred, of))
    return np.hstack([np.vstack([raw, value, left, shifts]) for raw, value, shifts, left in chunks])


def jab_columns(record: Record, delta: BaggedColumns, spelled: str) -> BaggedColumns:
    """Return the table by the jackknife-after-bootstrap."""
    design, centred = record.design, record.moments.centred
    assert record.counts is not None
    jackknife = JackknifeAfterBootstrap(record.counts, design)
    if jackknife.never_omitted:
        raise InputError(
            f"{spelled} needs each row to be left out of some resample, but "
            f"{jackknife.never_omitted} are in all {len(record)}. Raise B, or use 'delta'.",
            option="sd_method",
        )
    table, usable = _variances(jackknife, centred, record), ~np.isnan(record.values)
    # A component with missing values has its own means of the replicates that omit each row.
    for j in np.flatnonzero(~usable.all(axis=0) & (usable.sum(axis=0) > 1)):
        rows = usable[:, j]
        counts = Counts(record.counts.matrix()[rows])
        jackknife = JackknifeAfterBootstrap(counts, design)
        own = _variances(jackknife, centred[rows, j, None] * rows.mean(), record)[:, 0]
        table[:, j] = np.pad(own, (0, len(table) - len(own)))
    raw, value, left = table[:3]
    variance = DeltaVariance(raw, value, value, table[3:], delta.a, *np.zeros((2, len(raw))))
    found = bagged_columns(record, variance)
    in_noise = found.in_noise | (left > _TOLERATED_BIAS * value)
    return replace(found, bias=delta.bias, in_noise=in_noise)


def delta_jab_columns(record: Record, delta: BaggedColumns, spelled: str) -> BaggedColumns:
    """Return the mean of the delta variance, which runs low, and this one, which runs high."""
    jab = jab_columns(record, delta, spelled)
    sds = {
        name: np.hypot(getattr(delta, name), getattr(jab, name)) / np.sqrt(2)
        for name in ("sd", "sd_raw", "sd_corrected")
    }
    # The two come from the same replicates, so their Monte Carlo errors add.
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(np.square(delta.sd / sds["sd"]) / 2)
    cv = share * delta.cv + (1 - share) * jab.cv
    df = DeltaMethod(record).degrees_of_freedom(record.moments.centred)
    return replace(delta, **sds, cv=cv, df=df, in_noise=delta.in_noise | jab.in_noise)

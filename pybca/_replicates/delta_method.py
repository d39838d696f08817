"""The delta method for bagging, applied to whatever a record holds."""

from functools import cached_property

import numpy as np

from .._base import FloatArray
from .._math import smoothing
from .._math.scaling import whitened
from .record import Record

_CHEAP_REGRESSION = 2e10  # B·n²
_CHUNK = 2**22  # numbers in the largest temporary


def column_chunks(centred: FloatArray, record: Record) -> list[FloatArray]:
    """So few components at a time that an array with a row per replicate or unit stays small."""
    height = max(len(centred), 0 if record.counts is None else record.design.n_units)
    step = max(_CHUNK // height, 1)
    return [centred[:, j : j + step] for j in range(0, centred.shape[1], step)]


class DeltaMethod:
    """Takes any values that go with the record's resamples, less their means."""

    def __init__(self, record: Record) -> None:
        self._record, self._units = record, record.design.units
        self._has_own_rates = not np.array_equal(record.design.expected, self._units.copies)

    @cached_property
    def white(self) -> FloatArray:
        assert self._record.sufficient is not None
        return whitened(self._record.sufficient)

    @cached_property
    def _regression(self) -> smoothing.CountRegression | None:
        record = self._record
        assert record.counts is not None
        count, n = record.counts.shape
        is_cheap = count * n * n <= _CHEAP_REGRESSION and count * n <= 8 * _CHUNK
        if count < 4 * n or not is_cheap or self._has_own_rates:
            return None
        return smoothing.CountRegression(record.counts.matrix(), self._units)

    def variance(self, centred: FloatArray) -> smoothing.DeltaVariance:
        chunks = map(self._variance, column_chunks(centred, self._record))
        joined = (np.concatenate(each, axis=-1) for each in zip(*chunks, strict=True))
        return smoothing.DeltaVariance(*joined)

    def _variance(self, centred: FloatArray) -> smoothing.DeltaVariance:
        if self._record.counts is None:
            return smoothing.from_sufficient(self.white, centred)
        counts, rates = self._record.centred_counts(), self._record.design.expected
        estimated = self._has_own_rates and bool(np.ptp(rates))
        return smoothing.from_counts(
            counts, centred, self._units, self._regression, estimated_rates=estimated
        )

    def loadings(self, centred: FloatArray) -> FloatArray:
        """A matrix whose cross-product is the covariance of the smoothed estimates, (4.12)."""
        if self._record.counts is None:
            return np.asarray(self.white.T @ centred / len(centred))
        covariances = self._record.centred_counts().moments(centred, self._units.copies).covariances
        if self._regression is not None:
            return self._regression.slopes(covariances)
        covariances /= np.sqrt(self._units.copies)[:, None]
        return covariances

    def linear_part(self, centred: FloatArray) -> FloatArray:
        """How the smoothed estimates would move, to first order, on each resample."""
        loadings = self.loadings(centred)
        if self._record.counts is None:
            return np.asarray(self.white @ loadings)
        loadings /= np.sqrt(self._units.copies)[:, None]
        return self._record.centred_counts().project(loadings)

"""The results of studentized and calibrated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import FloatArray
from .._math.scaling import spread
from .parts import CalibratedParts, StudentizedParts
from .tabled import DrawnResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudentizedResult(DrawnResult):
    """The `Result` of `studentized`.

    Attributes
    ----------
    se_method
        Where the standard errors came from: "closed form", "function" or "inner bootstrap".
    inner
        How many resamples each inner bootstrap drew, or None.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.studentized(x, 2000, np.mean, rng=1).se_method
    'closed form'
    """

    se_method: str
    inner: int | None
    _parts: StudentizedParts

    def _se(self, method: str) -> FloatArray:
        return self._parts.sdboot if method == "standard" else self._parts.se

    @property
    def pivots(self) -> FloatArray:
        """Each resample's (θ* − θ̂)/se*: a vector, or a column per component."""
        return self._by_replicate(self._parts.pivots)

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._parts.estimate, "se": self._parts.se, "sdboot": self._parts.sdboot}

    def _band_basis(self) -> tuple[FloatArray, FloatArray]:
        """The pivots, whose heavier tails allow for the error in the standard errors."""
        parts = self._parts
        bounded = ~np.isinf(parts.pivots).any(axis=1) & (parts.se > 0)
        with np.errstate(invalid="ignore"):
            plain = (parts.values - parts.estimate[:, None]) / self._scale[:, None]
        errors = np.where(bounded[:, None], parts.pivots, plain)
        return spread(errors.T) * np.where(bounded, parts.se, self._scale), errors

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {**super()._limit_columns(), "std": self._limits("standard", self._levels)}

    def _glance(self) -> dict[str, Any]:
        return {**super()._glance(), "se_method": self.se_method, "inner": self.inner}

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values.

        Returns
        -------
        dict
            As for every result, with ``se_method`` and ``inner`` too.
        """
        return {**super().to_dict(), "se_method": self.se_method, "inner": self.inner}

    def _title(self) -> str:
        source = f"{self.inner} inner resamples" if self.inner else f"a {self.se_method}"
        return f"Studentized limits, with se from {source}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CalibratedResult(StudentizedResult):
    """The `Result` of `calibrated`, whose inner resamples give studentized limits too.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.calibrated(x, 500, np.mean, inner=200, alpha=0.16, rng=1)
    >>> result.lims.columns.tolist()
    ['calibrated', 'jacksd', 'std', 'pct']
    """

    _parts: CalibratedParts

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._parts.estimate, "sdboot": self._parts.sdboot}

    def _limit_columns(self) -> dict[str, FloatArray]:
        return {**super()._limit_columns(), "pct": self._positions()}

    def _title(self) -> str:
        return f"Calibrated percentile limits, from {self.inner} inner resamples each"

"""The result of `bootstrap` under a `Subsample`, which is rescaled to the whole sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._base import Diagnostic, FloatArray, InputError
from .._designs.subsample import GROWS_WITH_ROWS, Subsamples
from .._results.diagnostics import replicate_diagnostics
from .._results.interval_methods import IntervalMethod
from .._results.intervals import MethodName
from .._results.result import Result
from .._results.transforms import Transformation
from .._run.drawing import keeping


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SubsampleResult(Result):
    """The `Result` of `bootstrap` under a `Subsample`.

    Its limits, ``se``, ``bias`` and ``cov`` are rescaled to the whole sample. Its ``replicates``
    are the statistic on the subsamples, as it is.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).normal(size=400)
    >>> result = pybca.bootstrap(x, np.mean, design=pybca.Subsample(25), rng=1)
    >>> round(result.se, 2), round(float(result.replicates.tt.std()), 1)
    (0.05, 0.2)
    """

    @property
    def _passes_estimate(self) -> bool:
        return True

    @property
    def _design(self) -> Subsamples:
        assert isinstance(self._record.design, Subsamples)
        return self._record.design

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {"basic": self._rescaled_basic}

    def _rescaled_basic(self) -> IntervalMethod:
        basic = self._basic()
        return replace(basic, scale=basic.scale * self._design.shrinkage)

    def _label(self, method: str | None = None) -> str:
        return f"rescaled {super()._label(method)}"

    @property
    def _sdboot(self) -> FloatArray:
        return super()._sdboot * self._design.shrinkage

    def _bias_of(self, method: str) -> FloatArray:
        """Return the rescaled bias.

        The bias of a smooth statistic falls as 1/n, which is the square of its rate.
        """
        design = self._design
        return super()._bias_of(method) * design.shrinkage ** (2 if design.rate == 0.5 else 1)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates, as a DataFrame by name."""
        return super().cov * self._design.shrinkage**2

    def _title(self) -> str:
        return "Basic limits from rescaled subsamples"

    def _stats(self) -> dict[str, FloatArray]:
        return {"theta": self._estimate, "se": self._sdboot}

    def _recompute(self, change: Transformation) -> "SubsampleResult":
        return self._with_record(change.of_record(self._record))

    def _diagnose(self) -> list[Diagnostic]:
        record, design, summary = self._record, self._design, self._record.column_summary
        with np.errstate(invalid="ignore"):
            is_far = (np.abs(summary.mean - self._estimate) > 4 * summary.sd) & ~summary.is_constant
        if is_far.any():
            with keeping(record):
                raise InputError(GROWS_WITH_ROWS, option="func")
        found = replicate_diagnostics(record)
        at_edge = (record.at_edges.any(axis=1) & ~summary.is_constant).any()
        text = (
            "An estimate is at the edge of its replicates, as a minimum or maximum is, and those "
            "rarely have the rate 0.5. For a distribution that stops abruptly, pass rate=1."
        )
        advice = [Diagnostic("estimate_at_edge", text)] if at_edge and design.rate == 0.5 else []
        return [*(each for each in found if each.code != "estimate_outside"), *advice]

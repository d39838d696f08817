"""What `studentized` and `calibrated` share: a second pass over the resamples, and their pivots."""

from typing import Any

import numpy as np

from ..._base import MOST_CALLS, MOST_VALUES, Diagnostic, FloatArray, check_limit, flagged
from ..._data.options import Options
from ..._math.limits import below_scores
from ..._math.scaling import EPSILON
from ..._random.streams import SeededStream
from ..._replicates.record import Record
from ..._run.drawing import draw_replicates, keeping
from ..._run.inner import InnerBootstrap
from ..._run.resolving import resolve
from ..._run.tasks import Task
from ..._run.workers import Collector

_FEW_INNER = 20

_HELD_AT_ONCE = 256  # copies of one resample's inner replicates


class TwoLevels:
    """A run whose resamples are each visited again. Nothing long runs until `second_pass`."""

    def __init__(self, name: str, x: Any, count: int, func: Any, options: Options) -> None:
        self.problem = problem = resolve(
            x, count, func, options, lambda d: d.require(d.can_nest, name)
        )
        # These are the same rows, in the order that a plain func gets, whatever func's route is.
        stream = problem.stream
        self.sampler = (
            problem.resampler.sampler(stream)
            if isinstance(stream, SeededStream)
            else problem.sampler
        )
        self.diagnostics: list[Diagnostic] = []
        self.record: Record
        self._values: FloatArray

    def second_pass(self, task: Task, subject: str, label: str) -> FloatArray:
        """Draw the replicates, and then run the task on them. Return its values, a column each."""
        self.record = record = draw_replicates(self.problem)
        numbers, again = record.runs[0].numbers, Collector(self.problem, subject, label)
        with keeping(record):
            table = again.table(task, numbers)
        self._values = np.ascontiguousarray(record.values[numbers.searchsorted(table.numbers)].T)
        self.diagnostics += again.diagnostics()
        return np.ascontiguousarray(table.values.T)

    def inner_bootstrap(self, inner: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the standard errors, and the inner replicates below the estimate and in all."""
        problem, width = self.problem, len(self.problem.estimate)
        _check_sizes(problem.count, inner, width)
        problem.resampler.check_nesting()
        task = InnerBootstrap(problem, self.sampler, problem.stream.beyond_r(), inner)
        summaries = self.second_pass(task, "func, in the inner bootstrap,", "inner bootstrap")
        errors, below, usable = np.split(summaries, [width, 2 * width])
        dropped = int(np.nansum(inner - usable, axis=1).max())
        if dropped:
            text = (
                f"{dropped} of {inner * usable.shape[1]} inner resamples were dropped, as func "
                "failed on them. The rest may not be typical: strata= can help."
            )
            self.diagnostics.append(Diagnostic("dropped_inner", text))
        if inner < _FEW_INNER:
            text = f"inner = {inner} is too few resamples for a stable answer."
            self.diagnostics.append(
                Diagnostic("few_inner", f"{text} Leave it out, for the default.")
            )
        return errors, below, usable

    def inner_se(self, errors: FloatArray) -> FloatArray:
        """Return the standard error on the data, which is infinite if an inner one is."""
        return np.where(np.isinf(errors).any(axis=1), np.inf, self.record.column_summary.sd)

    def fields(self, errors: FloatArray, observed: FloatArray) -> dict[str, Any]:
        """Return the fields of the result, given each resample's se and the one on the data."""
        own = studentize(self.record, self._values, errors, observed)
        return own | {
            "warnings": (*self.diagnostics, *own["warnings"]),
            "notes": tuple(self.problem.notes),
        }


def _check_sizes(count: int, inner: int, width: int) -> None:
    hint = "Lower inner: 1000 is ample."
    check_limit("B × inner", count * inner, MOST_CALLS, hint, option="inner")
    most = MOST_VALUES // _HELD_AT_ONCE
    check_limit("inner × the number of components", inner * width, most, hint, option="inner")


def studentize(
    record: Record, values: FloatArray, errors: FloatArray, observed: FloatArray
) -> dict[str, Any]:
    """Return the fields of a `StudentizedResult`, with the warnings about its pivots.

    `values` and `errors` have a column for each replicate, and `observed` is the se on the data.
    """
    estimate, sdboot = record.estimate, record.column_summary.sd
    assert estimate is not None
    t, vanishes = pivots(values, errors, estimate[:, None], sdboot[:, None])
    floor = 1e-7 * np.where(np.isfinite(sdboot), sdboot, 0.0)
    se = np.where(observed <= floor, 0.0, observed)
    vanishes &= ~record.column_summary.is_constant[:, None]
    unscaled = ~(np.isfinite(se) & np.isfinite(estimate))
    t[unscaled] = np.nan
    lost = np.isnan(t) & ~np.isnan(values) & ~unscaled[:, None]
    diagnostics = flagged(
        "zero_se",
        np.asarray(vanishes.any(axis=1)),
        record.names,
        f"The standard error is 0 in {vanishes.any(axis=0).sum()} of {errors.shape[1]} "
        "resamples{}, or negligible, as with ties, very few rows or a far outlier. Their "
        "pivots count as infinite, which widens the interval, perhaps without end. bcajack "
        "needs no standard error.",
    )
    diagnostics += flagged(
        "no_finite_se",
        unscaled & ~np.isnan(estimate),
        record.names,
        "The studentized limits are NaN{}, as the estimate or its standard error is not finite. "
        "A statistic that can be infinite has no sd: use calibrated or bcajack, which need none.",
    )
    diagnostics += flagged(
        "missing_se",
        np.asarray(lost.any(axis=1)),
        record.names,
        f"The standard error is missing in {lost.any(axis=0).sum()} of {errors.shape[1]} resamples"
        "{}. The limits come from the others, which may not be typical.",
    )
    se = np.where(np.isnan(se), np.inf, se)  # In `StudentizedInterval`, NaN stands for an se of 0.
    return {"_values": values, "_se": se, "_pivots": t, "warnings": tuple(diagnostics)}


def pivots(
    replicates: FloatArray, errors: FloatArray, estimate: FloatArray, sd: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return t* = (θ* − θ̂)/se*, (12.20), and marks where se* is 0 beside the replicates' `sd`.

    There t* is infinite, or 0 if θ* ties with θ̂. An infinite θ* has an infinite t* too, and t* is
    NaN where θ* or its se* is.
    """
    endless = np.isinf(replicates)
    floor = 1e-7 * np.where(np.isfinite(sd), sd, 0.0)
    vanishes = (errors <= np.maximum(floor, 4 * EPSILON * np.abs(replicates))) & ~endless
    side = 1 - 2 * below_scores(replicates, estimate, sd, split_ties=True)
    with np.errstate(invalid="ignore"):
        quotient = (replicates - estimate) / np.where(vanishes | endless, 1.0, errors)
    unbounded = np.where(side == 0, 0.0, np.copysign(np.inf, side))
    return np.where(vanishes | endless, unbounded, quotient), vanishes

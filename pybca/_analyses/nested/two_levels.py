"""The steps that studentized and calibrated share: the outer run, and a second pass over it."""

from typing import Any

import numpy as np

from ..._base import MOST_CALLS, MOST_VALUES, Diagnostic, FloatArray, check_limit
from ..._data.options import Options
from ..._designs.samplers import SeededSampler
from ..._random.streams import SeededStream, own_stream
from ..._replicates.record import Record
from ..._results.parts import DrawnParts, StudentizedParts
from ..._results.result import AnyResult
from ..._run.collector import Collector
from ..._run.drawing import Run
from ..._run.execution import Task
from ..._run.inner import InnerBootstrap
from ..doubts import replicate_diagnostics
from ..sources import Source, finished, keeping
from .kept_inner import KeepingProblem, KeptInnerBootstrap

_FEW_INNER = 20
_HELD_AT_ONCE = 256  # copies of one resample's inner replicates


class TwoLevels:
    """Nothing long has run until `second_pass` is called."""

    def __init__(
        self, name: str, x: Any, count: int, func: Any, options: Options, rng: Any
    ) -> None:
        source = Source(x, count, func, options, rng, lambda d: d.require(d.can_nest, name))
        self.problem, stream = source.problem, source.stream
        self._drawing, self._count = Run(self.problem, stream, count), count
        self.sampler = self._drawing.sampler
        self.diagnostics: list[str] = []
        self.record: Record
        self.parts: DrawnParts
        self._stream, self._keeps = own_stream(stream), options.on_error == "keep"
        if isinstance(stream, SeededStream):
            # The same rows, and in the order that a plain func gets, whatever func's route is.
            self.sampler = SeededSampler(self.problem.design, stream)

    def second_pass(self, task: Task, subject: str, label: str) -> FloatArray:
        """Draw the replicates, then do `task` on them. Returns its values, a column each."""
        self.record = record = self._drawing.run(np.arange(self._count))
        numbers = record.runs[0].numbers
        again = Collector(self.problem, subject, label, self._keeps)
        with keeping(record):
            table = again.table(task, numbers)
        assert record.estimate is not None
        values = record.values[numbers.searchsorted(table.numbers)]
        sdboot, values = record.column_summary.sd, np.ascontiguousarray(values.T)
        self.parts = DrawnParts(estimate=record.estimate, sdboot=sdboot, values=values)
        self.diagnostics += replicate_diagnostics(record) + again.diagnostics()
        return np.ascontiguousarray(table.values.T)

    def inner_bootstrap(self, inner: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The standard errors, and the inner replicates below the estimate and in all."""
        problem, width = self.problem, len(self.problem.estimate)
        _check_sizes(self._count, inner, width)
        problem.design.check_nesting()
        task = InnerBootstrap(problem, self.sampler, self._stream, inner)
        if self._keeps:
            keeping_problem = KeepingProblem(**vars(problem))
            task = KeptInnerBootstrap(keeping_problem, self.sampler, self._stream, inner)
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
        return errors, below, np.broadcast_to(usable, below.shape)

    def inner_se(self, errors: FloatArray) -> FloatArray:
        """The standard error on the data, which is infinite if an inner one is."""
        return np.where(np.isinf(errors).any(axis=1), np.inf, self.parts.sdboot)

    def result(self, kind: type[AnyResult], parts: StudentizedParts, **fields: Any) -> AnyResult:
        notes = tuple(self.problem.notes)
        return finished(kind, self.record, parts, self.diagnostics, notes=notes, **fields)


def _check_sizes(count: int, inner: int, width: int) -> None:
    hint = "Lower inner: 1000 is ample."
    check_limit("B × inner", count * inner, MOST_CALLS, hint, option="inner")
    most = MOST_VALUES // _HELD_AT_ONCE
    check_limit("inner × the number of components", inner * width, most, hint, option="inner")

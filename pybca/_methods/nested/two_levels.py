"""The steps that studentized and calibrated share: the outer run, and a second pass over it."""

from typing import Any

import numpy as np

from ..._base import Doubt, FloatArray
from ..._data import Options
from ..._designs import SeededSampler, SeededStream, own_stream
from ..._formulas.nested import pivots
from ..._formulas.scaling import spread
from ..._replicates import Record
from ..._results import AnyResult, DrawnParts, StudentizedParts, flagged
from ..._run import Collector, Drawing, InnerBootstrap, Work
from ..doubts import constant_components, replicate_doubts
from ..sources import Source, finished, keeping

_FEW_INNER = 20


class TwoLevels:
    """Nothing long has run until `second_pass` is called."""

    def __init__(
        self, name: str, x: Any, count: int, func: Any, options: Options, rng: Any
    ) -> None:
        source = Source(x, count, func, options, rng, lambda d: d.require(d.can_nest, name))
        self.problem, stream = source.problem, source.stream
        self._drawing, self._count = Drawing(self.problem, stream, count), count
        self.sampler = self._drawing.sampler
        self.doubts: list[str] = []
        self.record: Record
        self.parts: DrawnParts
        self._stream = own_stream(stream)
        if isinstance(stream, SeededStream):
            # The same rows, and in the order that a plain func gets, whatever func's route is.
            self.sampler = SeededSampler(self.problem.design, stream)

    def second_pass(self, work: Work, subject: str, label: str) -> FloatArray:
        """Draw the replicates, then do `work` on them. Returns its values, a column each."""
        self.record = record = self._drawing.run(np.arange(self._count))
        numbers, again = record.runs[0].numbers, Collector(self.problem, subject, label)
        with keeping(record):
            table = again.table(work, numbers)
        assert record.estimate is not None
        values = record.values[numbers.searchsorted(table.numbers)]
        sdboot, values = spread(record.values), np.ascontiguousarray(values.T)
        self.parts = DrawnParts(estimate=record.estimate, sdboot=sdboot, values=values)
        self.doubts += replicate_doubts(record) + again.doubts()
        return np.ascontiguousarray(table.values.T)

    def inner_bootstrap(self, inner: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The standard errors, and the inner replicates below the estimate and in all."""
        work = InnerBootstrap(self.problem, self.sampler, self._stream, inner)
        summaries = self.second_pass(work, "func, in the inner bootstrap,", "inner bootstrap")
        errors, below = np.split(summaries[:-1], 2)
        usable = summaries[-1]
        if (usable < inner).any():
            text = (
                f"{int((inner - usable).sum())} of {inner * len(usable)} inner resamples were "
                "dropped, as func failed on them. The rest may not be typical: strata= can help."
            )
            self.doubts.append(Doubt("dropped_inner", text))
        if inner < _FEW_INNER:
            text = f"inner = {inner} is too few resamples for a stable answer."
            self.doubts.append(Doubt("few_inner", f"{text} Leave it out, for the default."))
        return errors, below, np.broadcast_to(usable, below.shape)

    def studentize(
        self, errors: FloatArray, observed: FloatArray
    ) -> tuple[StudentizedParts, list[Doubt]]:
        """The parts with their pivots, and what is doubtful in those."""
        drawn = self.parts
        t, vanishes = pivots(drawn.values, errors, drawn.estimate[:, None], drawn.sdboot[:, None])
        se = np.where(observed > 1e-7 * drawn.sdboot, observed, 0.0)
        vanishes &= ~constant_components(self.record)[:, None]
        return StudentizedParts(**vars(drawn), se=se, pivots=t), flagged(
            "zero_se",
            np.asarray(vanishes.any(axis=1)),
            self.record.names,
            f"The standard error is 0 in {vanishes.any(axis=0).sum()} of {errors.shape[1]} "
            "resamples{}, or negligible, as with ties, very few rows or a far outlier. Their "
            "pivots count as infinite, which widens the interval, perhaps without end. bcajack "
            "needs no standard error.",
        )

    def result(self, kind: type[AnyResult], parts: StudentizedParts, **fields: Any) -> AnyResult:
        notes = tuple(self.problem.notes)
        return finished(kind, self.record, parts, self.doubts, notes=notes, **fields)

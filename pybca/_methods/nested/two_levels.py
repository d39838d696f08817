"""The steps that studentized and calibrated share: the outer run, and a second pass over it."""

from typing import Any

import numpy as np

from ..._base import Doubt, FloatArray, InputError, whole_number
from ..._data import Options
from ..._designs import RStream, SeededSampler, SeededStream, Stream, stream_of
from ..._formulas.nested import pivots
from ..._formulas.scaling import spread
from ..._replicates import Record, Replicates
from ..._results import AnyResult, DrawnParts, StudentizedParts, flagged
from ..._run import Drawing, InnerBootstrap, Pass, Plan, Work
from ..doubts import constant_components, replicate_doubts
from ..sources import finished, keeping

_FEW_INNER = 20


def fresh_count(function: str, x: Any, B: Any) -> int:
    """B, for a function that must draw its own resamples."""
    if isinstance(x, Replicates) or isinstance(B, Replicates | dict) or np.ndim(B) > 0:
        raise InputError(
            f"{function} can't work from finished replicates, since it needs the resamples "
            f"themselves. Pass the data and a number, as in {function}(x, 2000, ...)."
        )
    return whole_number("B", B, 2)


def own_stream(stream: Stream) -> SeededStream:
    """The stream for draws beyond the resamples, which R has none of to match."""
    if isinstance(stream, RStream):
        return SeededStream(int(stream.start.sum(dtype=np.uint64)))
    return stream


class TwoLevels:
    """Nothing long has run until `second_pass` is called."""

    def __init__(self, x: Any, count: int, func: Any, options: Options, rng: Any) -> None:
        stream = stream_of(rng)
        self.problem = Plan.of(x, func, options).drawn_by(stream).prepare()
        self._drawing, self._count = Drawing(self.problem, stream, count), count
        self.sampler = self._drawing.sampler
        self.doubts: list[str] = []
        self.record: Record
        self.parts: DrawnParts
        self._stream = own_stream(stream)
        if isinstance(stream, SeededStream) and self.problem.model is None:
            # The same rows, and in the order that a plain func gets, whatever func's route is.
            self.sampler = SeededSampler(self.problem.design, stream, order_matters=True)

    def second_pass(self, work: Work, subject: str, label: str) -> FloatArray:
        """Draw the replicates, then do `work` on them. Returns its values, a column each."""
        self.record = record = self._drawing.run(np.arange(self._count))
        numbers, again = record.runs[0].numbers, Pass(self.problem.options, subject, label)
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
        notes = tuple(self.problem.notes())
        return finished(kind, self.record, parts, self.doubts, notes=notes, **fields)

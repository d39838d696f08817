"""A model fitted anew to resamples of the rows, predicting at all the observed rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import Diagnostic, FloatArray, InputError, IntArray, refuse_options
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._designs.batches import RowBatch
from ..._designs.choosing import build_design
from ..._math.influence import Units
from ..._random.rseed import RSeed
from ..._random.streams import SeededStream, Stream
from ..._run.collector import Collector
from ..._run.problem import Plan, Problem
from .predictors import check_predicts_rows, classes_of, observed_response


def refuse_dependent_rows(function: str, options: Options) -> None:
    refuse_options(
        f"with {function}, which tests each fit on rows that are independent of its resample. "
        "For a series, pass stretches of it as cluster=.",
        family=options.family,
        block_length=options.block_length,
    )


@dataclass(eq=False)
class RowFits:
    problem: Problem
    selector: Any
    stream: Stream
    run: Collector

    @classmethod
    def of(
        cls, function: str, x: Any, selector: Any, options: Options, stream: Stream
    ) -> "RowFits":
        """Rows are resampled, whatever family the selector would choose for itself."""
        dataset = Dataset.of(x)
        if dataset.is_independent:
            raise InputError(
                "x must be a pair (X, y) or a table, not pybca.independent. Stack the samples in "
                "one table, and name them by strata=.",
                option="x",
            )
        dataset, design = build_design(dataset, options, selector)
        design.require(design.is_multinomial, function)
        if design.has_frequencies:
            # Each observation that a row stands for is left out on its own.
            rows = design.observed_rows
            dataset = dataset.subset(rows)
            design = replace(design, units=Units(design.units.strata[rows], np.ones(len(rows))))
        problem = Plan(dataset, design, selector, options).drawn_by(stream).prepare()
        return cls(problem, selector, stream, Collector(problem, "model"))

    def response(self, gives: str) -> Any:
        """`gives` is what the model predicts: "numbers", "labels" or "probabilities"."""
        y = observed_response(self.problem.statistic, self.selector)
        classes = len(classes_of(y)) if gives == "probabilities" else 0
        check_predicts_rows(self.problem.estimate, len(y), classes if classes > 2 else 1)
        return y

    def __call__(self, count: int) -> Iterator[tuple[IntArray, FloatArray, IntArray]]:
        """Some replicates' numbers, their predictions and their counts of each row, in turn."""
        sampler = self.problem.sampler(self.stream, count)
        for chunk in self.run.over(self.problem.job(sampler), np.arange(count)):
            batch = sampler.draw(chunk.numbers)
            assert isinstance(batch, RowBatch)
            yield chunk.numbers, chunk.values, batch.counts()

    def diagnostics(self, own: list[Diagnostic]) -> tuple[Diagnostic, ...]:
        # The design's own doubts are about the width of intervals.
        widths = self.problem.design.diagnostics()
        return (
            *(d for d in self.problem.diagnostics if d not in widths),
            *own,
            *self.run.diagnostics(),
        )

    @property
    def seed(self) -> int | RSeed:
        stream = self.stream
        if isinstance(stream, SeededStream):
            return stream.seed
        return RSeed._at(stream.source.seed, stream.start)

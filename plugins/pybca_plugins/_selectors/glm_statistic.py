"""The statistics of the selectors that fit generalised linear models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pybca import InputError, RegressionSelector, Selection
from pybca._base import require
from pybca._regression import RowNumbers, Rows, as_numbers, pick

from .._arrays import Array
from .._glm import Batch, Likelihood, Refits, fit_one, weights_and_offset
from .._least_squares import Draws, ExactResamples, adjusted_rss
from .._model import ScaledMatrix
from .linear_statistic import chunks
from .report import Report
from .statistic import BatchStatistic


@dataclass
class Estimates:
    """A row for each resample. `coef` is NaN where there is no answer; `size` counts the rest."""

    coef: Array
    selected: Array
    size: Array


class MeanStatistic(BatchStatistic):
    """Predictions are means, and R² is the share of the null model's deviance that is explained."""

    def __init__(
        self,
        scaled: ScaledMatrix,
        likelihood: Likelihood,
        options: RegressionSelector,
        *,
        selects: bool,
    ) -> None:
        matrix = scaled.matrix
        likelihood.check(matrix.rows.y, matrix.response)
        super().__init__(scaled, Report(scaled, options, selects=selects))
        self._likelihood = likelihood
        self._weights, self._offset = weights_and_offset(matrix.rows.extras, matrix.n)
        self._offset_at = self._offset if options.at is None else self._new_offsets()
        self._explains = self._report.target in ("r2", "adj_r2")
        # The null model, for R², is a constant beside the offset.
        self._null = self._refits(np.ones((matrix.n, 1))) if self._explains else None

    def _fit_one(self, data: Batch, rows: Rows, numbers: RowNumbers) -> Estimates:
        """The fit to one data set, or an error that says why there is none."""
        raise NotImplementedError

    def _fit_many(self, batch: Batch, draws: Draws, n: Array) -> Estimates:
        raise NotImplementedError

    def _footprint(self) -> int:
        return 2 * self._matrix.n

    def _refits(self, Z: Array) -> Refits:
        return Refits(self._likelihood, Z, self.response, self._weights, self._offset)

    def _new_offsets(self) -> Any:
        if "offset" not in self._matrix.extras:
            return 0.0
        column = self._matrix.extras["offset"].column
        rule = "a column of x and of at, when at= is given"
        require(column is not None, "offset", rule, "an array")
        return as_numbers(column, pick(self._report.points, [column], "at")[column])

    def _data(self, rows: Rows) -> Batch:
        weights, offset = weights_and_offset(rows.extras, len(rows.y))
        return Batch.of(self._likelihood, self._scaled.x(rows.X), rows.y, weights, offset)

    @cached_property
    def _observed(self) -> Batch:
        return self._data(self._matrix.rows)

    def _maximise(self, data: Batch, kept: Array, start: Array | None = None) -> Array:
        coef, observed = np.zeros((1, data.p)), (data.y[0], data.weights[0], data.offset)
        coef[0, kept] = fit_one(self._likelihood, data.data.Z[:, kept], *observed, start)
        return coef

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        return self._one(self._matrix.encode(data, rows), rows)

    def _one(self, rows: Rows, numbers: RowNumbers = ...) -> Selection:
        self._likelihood.check(rows.y, self._matrix.response)
        with np.errstate(all="ignore"):
            data, n, null = self._data(rows), len(rows.y), None
            fit = self._fit_one(data, rows, numbers)
            if self._explains:
                observed = (rows.y, data.weights[0], data.offset)
                null = fit_one(self._likelihood, np.ones((n, 1)), *observed, None)[None]
            values = self._values(data, fit, null, np.array([n]))
        if not np.isfinite(values).all():
            raise InputError(
                f"target={self._report.target!r} is not finite on these data: the response doesn't "
                "vary, or a predicted mean overflows or is out of range, as a negative gamma mean "
                "or a probability above 1 is"
            )
        return self._single(values[0], fit.selected[0])

    def _batch(self, draws: Draws) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            parts = [self._chunk(draws[at]) for at in chunks(len(draws), self._footprint(), 2**21)]
        values, selected = map(np.concatenate, zip(*parts, strict=True))
        if draws.responses is not None:
            values[~self._likelihood.allows(draws.responses).all(axis=1)] = np.nan
        return values, selected

    def _chunk(self, draws: Draws) -> tuple[Array, Array]:
        batch = self._observed.drawn(draws)
        n = self._matrix.n if draws.counts is None else draws.counts.sum(axis=1, dtype=float)
        n = np.broadcast_to(n, batch.size)
        fit = self._fit_many(batch, draws, n)
        values = self._values(batch, fit, self._null(batch) if self._null else None, n)
        values[np.isnan(fit.coef).any(axis=1)] = np.nan
        return values, fit.selected

    def _values(self, batch: Batch, fit: Estimates, null: Array | None, n: Array) -> Array:
        report = self._report
        if null is not None:
            deviance, total = map(batch.deviance, (batch.eta(fit.coef), null + batch.offset))
            if report.target == "adj_r2":
                deviance = adjusted_rss(deviance, fit.size, n)
            return np.where(total > 1e-13 * batch.total, 1 - deviance / total, np.nan)[:, None]
        if report.target == "selected":
            return fit.selected[:, report.positions].astype(float)
        linear: Array = fit.coef @ report.functionals.T
        if report.target == "coef":
            return linear
        return self._likelihood.mean(linear + self._offset_at)


class GLMStatistic(MeanStatistic):
    """Maximum likelihood on all the columns."""

    def __init__(
        self, scaled: ScaledMatrix, likelihood: Likelihood, options: RegressionSelector
    ) -> None:
        super().__init__(scaled, likelihood, options, selects=False)
        self._full = self._refits(scaled.observed.Z[:, scaled.kept])

    def _fit_one(self, data: Batch, rows: Rows, numbers: RowNumbers) -> Estimates:
        report, triangle = self._report, ExactResamples(self._scaled.scale(rows), Draws()).factor()
        if report.target in ("fitted", "coef"):
            report.refuse_inestimable(triangle.inestimable(report.functionals)[0])
        kept = triangle.kept[:, 0]
        start = data.data.Z[:, self._scaled.kept] @ self._full.coef + data.offset
        return Estimates(self._maximise(data, kept, start), kept[None], kept.sum())

    def _fit_many(self, batch: Batch, draws: Draws, n: Array) -> Estimates:
        kept, coef = self._scaled.kept, np.zeros((batch.size, batch.p))
        coef[:, kept] = self._full(batch)
        return Estimates(coef, np.broadcast_to(kept, coef.shape), kept.sum())

"""The `glm` selector: a generalised linear model with no selection."""

from dataclasses import fields
from functools import partial
from typing import Annotated, Any

import numpy as np

from pybca import InputError, Selection
from pybca._base import one_of, require
from pybca._data import Dataset

from .._arrays import Array
from .._glm import GAMMA_LINKS, Likelihood, Logistic, Newton, Poisson, fit_one, weights_and_offset
from .._least_squares import Draws, ExactResamples, adjusted_rss
from .._model import (
    ModelMatrix,
    RegressionSelector,
    RowNumbers,
    Rows,
    ScaledMatrix,
    as_numbers,
    pick,
)
from .least_squares import OLS
from .linear_statistic import chunks
from .report import Report
from .statistic import BatchStatistic

_FAMILIES = ("logistic", "binomial", "poisson", "gamma", "normal", "gaussian")


class GLM(RegressionSelector):
    """Maximum likelihood in `family`, which may be left out if the response is binary."""

    family: Annotated[str | None, partial(one_of, choices=_FAMILIES)] = None
    link: Annotated[str | None, partial(one_of, choices=GAMMA_LINKS)] = None
    offset: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.link is not None:
            require(self.family == "gamma", "family", "'gamma' when link= is given", self.family)
        if self.family in ("normal", "gaussian"):
            rule = "subtracted from a normal response, as in formula='I(y - o) ~ x'"
            require(self.offset is None, "An offset", rule, self.offset)

    def _fit_dataset(self, dataset: Dataset) -> Any:
        if self.family in ("normal", "gaussian"):
            return OLS(**{f.name: getattr(self, f.name) for f in fields(OLS)})._fit_dataset(dataset)
        matrix = ModelMatrix(dataset, self, binary=self.family in (None, "logistic", "binomial"))
        return GLMStatistic(matrix, self._likelihood(matrix), self)

    def _likelihood(self, matrix: ModelMatrix) -> Likelihood:
        if self.family is None and not np.isin(matrix.rows.y, (0, 1)).all():
            raise InputError(
                f"The selector 'glm' needs a family unless the response is binary, and "
                f"{matrix.response!r} is not. Pass one, as in selector('glm', family='poisson')."
            )
        if self.family == "gamma":
            return GAMMA_LINKS[self.link or "inverse"]
        return Poisson() if self.family == "poisson" else Logistic()


class GLMStatistic(BatchStatistic):
    """Predictions are means, and R² is the share of the null model's deviance that is explained."""

    def __init__(self, matrix: ModelMatrix, likelihood: Likelihood, options: GLM) -> None:
        likelihood.check(matrix.rows.y, matrix.response)
        self._likelihood, scaled = likelihood, ScaledMatrix(matrix)
        super().__init__(scaled, Report(scaled, options, selects=False))
        self._weights, self._offset = weights_and_offset(matrix.rows.extras, matrix.n)
        self._offset_at = self._offset if options.at is None else self._new_offsets()
        # The null model, for R², is a constant beside the offset.
        matrices = [scaled.observed.Z[:, scaled.kept]]
        matrices += [np.ones((matrix.n, 1))] * (self._report.target in ("r2", "adj_r2"))
        observed = (self.response, self._weights, self._offset)
        self._matrices = matrices
        self._starts = [fit_one(likelihood, Z, *observed, None) for Z in matrices]
        self._newtons = [
            Newton(likelihood, Z, *observed, start)
            for Z, start in zip(matrices, self._starts, strict=True)
        ]

    def _new_offsets(self) -> Any:
        if "offset" not in self._matrix.extras:
            return 0.0
        column = self._matrix.extras["offset"].column
        require(
            column is not None, "offset", "a column of x and of at, when at= is given", "an array"
        )
        return as_numbers(column, pick(self._report.points, [column], "at")[column])

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        return self._one(self._matrix.encode(data, rows))

    def _one(self, rows: Rows) -> Selection:
        report, likelihood = self._report, self._likelihood
        likelihood.check(rows.y, self._matrix.response)
        weights, offset = weights_and_offset(rows.extras, len(rows.y))
        with np.errstate(all="ignore"):
            scaled = self._scaled.scale(rows)
            triangle = ExactResamples(scaled, Draws()).factor()
            if report.target in ("fitted", "coef"):
                report.refuse_inestimable(triangle.inestimable(report.functionals)[0])
            kept, coef = triangle.kept[:, 0], np.zeros((1, scaled.p))
            start = scaled.Z[:, self._scaled.kept] @ self._starts[0] + offset
            guess = start if np.isfinite(likelihood.mean(start)).all() else None
            coef[0, kept] = fit_one(likelihood, scaled.Z[:, kept], rows.y, weights, offset, guess)
            if report.target in ("r2", "adj_r2"):
                null = fit_one(likelihood, np.ones((len(offset), 1)), rows.y, weights, offset, None)
                etas = [coef @ scaled.Z.T + offset, null[None] + offset]
                values = self._explained(etas, rows.y, weights, kept.sum(), len(offset))
            else:
                values = self._values(coef, kept)
        if not np.isfinite(values).all():
            raise InputError(
                f"target={report.target!r} is not finite on these data: the response doesn't vary, "
                "or a predicted mean overflows or, with the gamma's inverse link, is negative"
            )
        return self._single(values[0], kept)

    def _batch(self, draws: Draws) -> tuple[Array, Array]:
        footprint = 4 * self._matrix.n + len(self._starts[0]) ** 2
        with np.errstate(all="ignore"):
            parts = [self._chunk(draws[chunk]) for chunk in chunks(len(draws), footprint, 2**19)]
        values = np.concatenate(parts)
        if draws.responses is not None:
            values[~self._likelihood.allows(draws.responses).all(axis=1)] = np.nan
        return values, np.tile(self._scaled.kept, (len(values), 1))

    def _chunk(self, draws: Draws) -> Array:
        n, kept = self._matrix.n, self._scaled.kept
        counts = np.ones((1, n)) if draws.counts is None else draws.counts
        y = means = self.response[None] if draws.responses is None else draws.responses
        if draws.rows is not None:
            counts = draws.total_by_row(None, n)
            means = np.where(counts > 0, draws.total_by_row(y, n) / counts, self.response)
        weights = counts * self._weights
        fits = [newton(means, weights) for newton in self._newtons]
        if len(fits) == 1:
            coef = np.zeros((len(draws), len(kept)))
            coef[:, kept] = fits[0]
            return np.where(np.isnan(fits[0][:, :1]), np.nan, self._values(coef, kept))
        etas = [fit @ Z.T + self._offset for fit, Z in zip(fits, self._matrices, strict=True)]
        if draws.rows is not None:
            etas = [np.take_along_axis(eta, draws.rows, axis=1) for eta in etas]
            weights = self._weights[draws.rows]
        return self._explained(etas, y, weights, kept.sum(), counts.sum(axis=1, dtype=float))

    def _values(self, coef: Array, kept: Array) -> Array:
        report = self._report
        if report.target == "selected":
            return np.tile(kept[report.positions].astype(float), (len(coef), 1))
        linear: Array = coef @ report.functionals.T
        return (
            linear if report.target == "coef" else self._likelihood.mean(linear + self._offset_at)
        )

    def _explained(self, etas: list[Array], y: Array, weights: Array, size: Any, n: Any) -> Array:
        likelihood = self._likelihood
        deviance, null = (
            np.where(weights > 0, weights * likelihood.deviances(y, likelihood.mean(eta)), 0).sum(1)
            for eta in etas
        )
        if self._report.target == "adj_r2":
            deviance = adjusted_rss(deviance, size, n)
        varies = null > 1e-13 * weights.sum(axis=-1)
        return np.asarray(np.where(varies, 1 - deviance / null, np.nan)[:, None])

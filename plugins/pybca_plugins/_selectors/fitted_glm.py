"""What `fit` returns for a generalised linear model, with or without selection."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError, RegressionSelector, Selection
from pybca._plugin_api import MOST_JACKKNIFE_SAMPLES, Array, ModelArrays, RowNumbers

from .._solvers.glm_searches import DevianceSearch, GLMChoice, GLMLasso
from .._solvers.least_squares import ExactResamples, ScaledMatrix
from .._solvers.likelihoods import GLMBatch, GLMLikelihood
from .._solvers.newton import WarmRefits, fit_batch, fit_one, weights_and_offset
from .._solvers.scaling import ResampleArrays
from .._solvers.searches import adjusted_rss
from .fitted import FittedInBatches, Targets, chunks
from .folds import ObservedFolds


@dataclass
class GLMEstimates:
    """These fits have a row for each resample, whose `coef` is NaN where there is no answer.

    `size` is the number of coefficients that were estimated.
    """

    coef: Array
    selected: Array
    size: Array


class FittedByLikelihood(FittedInBatches):
    """A subclass fits a generalised linear model, in `_fit_one` and `_fit_many`.

    Predictions are means, and R² is the share of the null model's deviance that is explained.
    """

    def __init__(
        self,
        scaled: ScaledMatrix,
        likelihood: GLMLikelihood,
        options: RegressionSelector,
        *,
        selects: bool,
    ) -> None:
        matrix = scaled.matrix
        likelihood.check(matrix.rows.y, matrix.response)
        super().__init__(scaled, Targets(scaled, options, selects=selects))
        self._likelihood = likelihood
        self._weights, self._offset = weights_and_offset(matrix.rows.extras, matrix.n)
        self._offset_at = matrix.offset_at(None if options.at is None else self._reported.points)
        self._explains = self._reported.target in ("r2", "adj_r2")
        # The null model, for R², is a constant beside the offset.
        self._null = self._refits(np.ones((matrix.n, 1))) if self._explains else None

    def _fit_one(self, data: GLMBatch, rows: ModelArrays, numbers: RowNumbers) -> GLMEstimates:
        """Return the fit to one data set, or raise an error that says why there is none."""
        raise NotImplementedError

    def _fit_many(self, batch: GLMBatch, n: Array) -> GLMEstimates:
        """Return the fits to a batch of resamples, of `n` rows each."""
        raise NotImplementedError

    def _working_size(self) -> int:
        return 2 * self._matrix.n

    def _refits(self, Z: Array) -> WarmRefits:
        return WarmRefits(self._likelihood, Z, self.response, self._weights, self._offset)

    def _data(self, rows: ModelArrays) -> GLMBatch:
        weights, offset = weights_and_offset(rows.extras, len(rows.y))
        return GLMBatch.of(self._likelihood, self._scaled.x(rows.X), rows.y, weights, offset)

    @cached_property
    def _observed(self) -> GLMBatch:
        return self._data(self._matrix.rows)

    def _maximise(self, data: GLMBatch, kept: Array, start: Array | None = None) -> Array:
        coef, observed = np.zeros((1, data.p)), (data.y[0], data.weights[0], data.offset)
        coef[0, kept] = fit_one(self._likelihood, data.data.Z[:, kept], *observed, start)
        return coef

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        return self._one(self._matrix.encode(data, rows), rows)

    def _on_counts(self, counts: Array) -> Selection:
        rows = self._matrix.rows
        weighted = replace(rows, extras=rows.extras | {"weights": self._weights * counts})
        return self._one(weighted[counts != 0])

    def _one(self, rows: ModelArrays, numbers: RowNumbers = ...) -> Selection:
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
                f"target={self._reported.target!r} is not finite on these data: the response "
                "doesn't vary, or a predicted mean overflows or is out of range, as a negative "
                "gamma mean or a probability above 1 is"
            )
        return self._single(values[0], fit.selected[0])

    def _batch(self, draws: ResampleArrays) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            parts = [
                self._chunk(draws[at]) for at in chunks(len(draws), self._working_size(), 2**21)
            ]
        values, selected = map(np.concatenate, zip(*parts, strict=True))
        if draws.responses is not None:
            values[~self._likelihood.allows(draws.responses).all(axis=1)] = np.nan
        return values, selected

    def _chunk(self, draws: ResampleArrays) -> tuple[Array, Array]:
        batch = self._observed.drawn(draws)
        n = self._matrix.n if draws.counts is None else draws.counts.sum(axis=1, dtype=float)
        n = np.broadcast_to(n, batch.size)
        fit = self._fit_many(batch, n)
        values = self._values(batch, fit, self._null(batch) if self._null else None, n)
        values[np.isnan(fit.coef).any(axis=1)] = np.nan
        return values, fit.selected

    def _values(self, batch: GLMBatch, fit: GLMEstimates, null: Array | None, n: Array) -> Array:
        """Return the numbers to report. `null` holds the null model's fits, if R² is wanted."""
        reported = self._reported
        if null is not None:
            deviance, total = map(batch.deviance, (batch.eta(fit.coef), null + batch.offset))
            if reported.target == "adj_r2":
                deviance = adjusted_rss(deviance, fit.size, n)
            return np.where(total > 1e-13 * batch.total, 1 - deviance / total, np.nan)[:, None]
        if reported.target == "selected":
            return fit.selected[:, reported.positions].astype(float)
        linear: Array = fit.coef @ reported.functionals.T
        if reported.target == "coef":
            return linear
        return self._likelihood.mean(linear + self._offset_at)


class FittedGLM(FittedByLikelihood):
    """This fits all the columns by maximum likelihood."""

    def __init__(
        self, scaled: ScaledMatrix, likelihood: GLMLikelihood, options: RegressionSelector
    ) -> None:
        super().__init__(scaled, likelihood, options, selects=False)
        self._full = self._refits(scaled.observed.Z[:, scaled.kept])
        n, p = self._full.Z.shape
        # With so many rows a resample moves the fit, and so its Hessian, only a little.
        if (
            n > max(MOST_JACKKNIFE_SAMPLES, 200 * p)
            and p
            and not (likelihood.side or self._explains)
        ):
            self._batch_cells, self._takes_small_counts = min(256 * n, 2**23), True

    def _batch(self, draws: ResampleArrays) -> tuple[Array, Array]:
        if draws.counts is None or draws.responses is not None or not self._takes_small_counts:
            return super()._batch(draws)
        kept, coef = self._scaled.kept, np.zeros((len(draws), len(self._scaled.kept)))
        with np.errstate(all="ignore"):
            coef[:, kept] = self._full.of_many_rows(draws.counts)
            fit = GLMEstimates(coef, np.broadcast_to(kept, coef.shape), kept.sum())
            values = self._values(self._observed, fit, None, np.array([self._matrix.n]))
        if len(again := np.flatnonzero(np.isnan(coef).any(axis=1))):
            values[again] = super()._batch(draws[again])[0]
        return values, fit.selected

    def _fit_one(self, data: GLMBatch, rows: ModelArrays, numbers: RowNumbers) -> GLMEstimates:
        reported, triangle = (
            self._reported,
            ExactResamples(self._scaled.scale(rows), ResampleArrays()).factor(),
        )
        if reported.target in ("fitted", "coef"):
            reported.refuse_inestimable(triangle.inestimable(reported.functionals)[0])
        kept = triangle.kept[:, 0]
        start = data.data.Z[:, self._scaled.kept] @ self._full.coef + data.offset
        return GLMEstimates(self._maximise(data, kept, start), kept[None], kept.sum())

    def _fit_many(self, batch: GLMBatch, n: Array) -> GLMEstimates:
        kept, coef = self._scaled.kept, np.zeros((batch.size, batch.p))
        coef[:, kept] = self._full(batch)
        return GLMEstimates(coef, np.broadcast_to(kept, coef.shape), kept.sum())


class FittedGLMSearch(FittedByLikelihood):
    """This chooses a logistic or Poisson model with the given search, and then fits it."""

    def __init__(
        self,
        scaled: ScaledMatrix,
        likelihood: GLMLikelihood,
        options: RegressionSelector,
        search: DevianceSearch,
        criterion: str,
        folds: ObservedFolds | None,
    ) -> None:
        super().__init__(scaled, likelihood, options, selects=True)
        self._criterion, self._folds = criterion, folds
        with np.errstate(all="ignore"):
            self._search = search.with_warm_start(self._observed)
        if folds:
            self._search = self._with_folds(folds.numbers)

    def _term_cost(self, n: Array) -> Array:
        """Return what the criterion adds to the deviance for each coefficient."""
        cost = 0.0 if self._criterion == "pvalue" else 2.0
        return np.log(n) if self._criterion == "bic" else np.full(len(n), cost)

    def _working_size(self) -> int:
        return self._search.working_size(*self._scaled.observed.Z.shape)

    def _with_folds(self, numbers: Array) -> DevianceSearch:
        """Return the lasso's search, for rows in these folds."""
        assert isinstance(self._search, GLMLasso)
        return replace(self._search, held_out=1.0 * (np.unique(numbers)[:, None] == numbers))

    def _batch(self, draws: ResampleArrays) -> tuple[Array, Array]:
        return super()._batch(self._folds.with_copies(draws) if self._folds else draws)

    def _fit_one(self, data: GLMBatch, rows: ModelArrays, numbers: RowNumbers) -> GLMEstimates:
        search = (
            self._with_folds(self._folds.of_rows(rows, numbers)) if self._folds else self._search
        )
        chosen = search(data, self._term_cost(np.array([len(rows.y)])))
        if chosen.failed[0]:
            raise InputError(search.failure)
        kept, lost = self._estimable(data, chosen)
        self._reported.refuse_inestimable(lost[0])
        coef = chosen.coef
        if not (chosen.exact or self._reported.target == "selected"):
            coef = self._maximise(data, kept[0], data.eta(coef)[0])
        return GLMEstimates(coef, chosen.selected, kept.sum(axis=1))

    def _fit_many(self, batch: GLMBatch, n: Array) -> GLMEstimates:
        chosen = self._search(batch, self._term_cost(n))
        coef, (kept, lost) = chosen.coef, self._estimable(batch, chosen)
        if not (chosen.exact or self._reported.target == "selected"):
            coef = fit_batch(batch, coef, kept).finite
        coef[chosen.failed | lost.any(axis=1)] = np.nan
        return GLMEstimates(coef, chosen.selected, kept.sum(axis=1))

    def _estimable(self, batch: GLMBatch, chosen: GLMChoice) -> tuple[Array, Array]:
        """Mark the chosen columns that can be estimated, and the components that rest on others."""
        lost, selected = np.zeros((batch.size, len(self._reported.names)), bool), chosen.selected
        forced = self._scaled.forced
        if self._reported.target == "selected" or (
            chosen.exact and forced == self._matrix.intercept
        ):
            return selected, lost
        # A penalty determines the coefficients that it applies to.
        unpenalised = selected & (np.arange(batch.p) < (forced if chosen.exact else batch.p))
        kept = batch.independent(np.arange(batch.size), unpenalised)
        missing = unpenalised & ~kept & self._scaled.kept
        which = np.flatnonzero(missing.any(axis=1))
        if len(which) and not self._explains:
            present = np.broadcast_to(batch.present, (batch.size, len(batch.offset)))[which]
            triangle = ExactResamples(batch.data, ResampleArrays(present)).factor(
                allowed=kept[which].T
            )
            triangle = replace(triangle, kept=~missing[which].T)
            lost[which] = triangle.inestimable(self._reported.functionals)
        return kept | selected & ~unpenalised, lost

    @property
    def candidates(self) -> pd.DataFrame:
        """Return the models compared on the data, or those that a stepwise search moved to."""
        data = self._observed
        term_cost = self._term_cost(np.array([self._matrix.n]))
        with np.errstate(all="ignore"):
            eta = data.eta(data.constant(self._matrix.intercept))
            # The deviance is twice the loss plus a term in y alone, which all models share.
            excess = (data.deviance(eta) - 2 * data.loss(eta))[0]
            path = list(self._search.path(data, term_cost))
        table = pd.DataFrame(
            {
                "model": self._labels(model[None])[0],
                "size": size,
                "deviance": 2 * loss + excess,
                **more,
            }
            for model, loss, size, more in path
        )
        if self._criterion in ("aic", "bic"):
            table[self._criterion] = table["deviance"] + term_cost * table["size"]
        return table

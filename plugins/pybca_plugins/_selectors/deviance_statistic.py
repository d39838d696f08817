"""The statistic of every selector that chooses among logistic or Poisson models."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from pybca import InputError, RegressionSelector
from pybca._regression import RowNumbers, Rows

from .._arrays import Array
from .._glm import Batch, DevianceSearch, Likelihood, Penalised, fit_batch
from .._least_squares import Draws, ExactResamples
from .._model import ScaledMatrix
from .folds import Folds
from .glm_statistic import Estimates, MeanStatistic


class DevianceStatistic(MeanStatistic):
    """Selects and fits anew on any data with the columns of the observed ones."""

    def __init__(
        self,
        scaled: ScaledMatrix,
        likelihood: Likelihood,
        options: RegressionSelector,
        search: DevianceSearch,
        criterion: str,
        folds: Folds | None,
    ) -> None:
        super().__init__(scaled, likelihood, options, selects=True)
        self._criterion, self._folds = criterion, folds
        with np.errstate(all="ignore"):
            self._search = search.warmed(self._observed)

    def _charge(self, n: Array) -> Array:
        return np.log(n) if self._criterion == "bic" else np.full(len(n), 2.0)

    def _footprint(self) -> int:
        return self._search_for(Draws()).footprint(*self._scaled.observed.Z.shape)

    def _search_for(self, draws: Draws) -> DevianceSearch:
        return self._with(self._folds.of_draws(draws) if self._folds else None)

    def _with(self, held_out: Array | None) -> DevianceSearch:
        search = self._search
        return replace(search, held_out=held_out) if isinstance(search, Penalised) else search

    def _fit_one(self, data: Batch, rows: Rows, numbers: RowNumbers) -> Estimates:
        search = self._with(self._folds.of_rows(rows, numbers) if self._folds else None)
        chosen = search(data, self._charge(np.array([len(rows.y)])))
        if chosen.failed[0]:
            raise InputError(search.failure)
        if chosen.exact or self._report.target == "selected":
            return Estimates(chosen.coef, chosen.selected, chosen.selected.sum(axis=1))
        kept = data.independent(np.zeros(1, dtype=np.intp), chosen.selected)
        self._report.refuse_inestimable(self._lost(data, chosen.selected, kept)[0])
        coef = self._maximise(data, kept[0], data.eta(chosen.coef)[0])
        return Estimates(coef, chosen.selected, kept.sum(axis=1))

    def _fit_many(self, batch: Batch, draws: Draws, n: Array) -> Estimates:
        chosen = self._search_for(draws)(batch, self._charge(n))
        coef, kept = chosen.coef, chosen.selected
        if not (chosen.exact or self._report.target == "selected"):
            kept = batch.independent(np.arange(batch.size), chosen.selected)
            coef = fit_batch(batch, coef, kept).finite
            coef[self._lost(batch, chosen.selected, kept).any(axis=1)] = np.nan
        coef[chosen.failed] = np.nan
        return Estimates(coef, chosen.selected, kept.sum(axis=1))

    def _lost(self, batch: Batch, selected: Array, kept: Array) -> Array:
        """The components that rest on a column which is in the model and was lost in resampling."""
        lost = np.zeros((batch.size, len(self._report.names)), dtype=bool)
        missing = selected & ~kept & self._scaled.kept
        which = np.flatnonzero(missing.any(axis=1))
        if len(which) and not self._explains:
            present = np.broadcast_to(batch.present, (batch.size, len(batch.offset)))[which]
            triangle = ExactResamples(batch.data, Draws(present)).factor(allowed=kept[which].T)
            triangle = replace(triangle, kept=~missing[which].T)
            lost[which] = triangle.inestimable(self._report.functionals)
        return lost

    @property
    def candidates(self) -> pd.DataFrame:
        """The models compared on the observed data, or for a stepwise search those it moved to."""
        data, first = self._observed, int(self._matrix.intercept)
        charge = self._charge(np.array([self._matrix.n]))
        with np.errstate(all="ignore"):
            eta = data.eta(data.constant(self._matrix.intercept))
            excess = (data.deviance(eta) - 2 * data.loss(eta))[0]
            path = list(self._search_for(Draws()).path(data, charge))
        table = pd.DataFrame(
            {
                "model": tuple(compress(self._matrix.names[first:], model[first:])),
                "size": size,
                "deviance": 2 * loss + excess,
                **more,
            }
            for model, loss, size, more in path
        )
        if self._folds:
            table["cv"] = (table["cv"] + excess) / data.total[0]
        else:
            table[self._criterion] = table["deviance"] + charge * table["size"]
        return table

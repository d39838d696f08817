"""Fitting a user's least-squares or generalised linear model under a survey's weights."""

import copy
from typing import Any

import numpy as np

from ..._base import FloatArray, InputError, held_diagnostics
from ..._data.dataset import Dataset
from ..._data.facts import UNBOUNDED, Facts
from ..._data.options import Options
from ..._data.outputs import UnusableOutput
from ..._designs.batches import Batch, RowBatch
from ..._designs.survey import SurveyWeights
from ..statistic import FastPaths, Statistic
from ..survey_selector import (
    HAS_OTHER_WEIGHTS,
    HAS_WEIGHTS,
    SurveySelector,
    are_survey_weights,
    cancelling,
)
from .likelihoods import Logit, Poisson
from .linear import GLM, OLS
from .refitter import Refitter, Sample
from .solution import Solution
from .statistic import Refit, as_selector


def weighable(refitter: Refitter) -> Refitter:
    """Return a refitter of the same model in a class that takes weights, which is WLS or GLM."""
    from statsmodels.genmod import families, generalized_linear_model
    from statsmodels.regression.linear_model import WLS

    if isinstance(refitter, OLS):
        found: Refitter = copy.copy(refitter)
        found.model_class = WLS
    elif isinstance(refitter, GLM):
        found = copy.copy(refitter)
    elif type(refitter) in (Logit, Poisson):
        name, offset = refitter.model_class.__name__, refitter.offset(np.arange(len(refitter.y)))
        link = getattr(families.links, name, families.links.Log)()
        family = (families.Poisson if name == "Poisson" else families.Binomial)(link)
        model = generalized_linear_model.GLM(
            refitter.y, refitter.X, family, offset if offset.any() else None
        )
        found = GLM(model.fit(refitter.params))
        found.names, found.columns = refitter.names, refitter.columns
    else:
        raise InputError(
            f"Under a Survey, the fit must be of OLS, WLS, GLM, Logit, Probit or Poisson, since "
            f"{refitter.model_class.__name__} takes no sampling weights. Pass the data, and a "
            "function of weights: bootstrap(df, pybca.weighted(f), design=...).",
            option="design",
        )
    # The design gives the standard errors, and says which rows depend on each other.
    found.cov_type, found.dependence = "nonrobust", None
    if found.frequencies is not None:
        found.row_options = found.row_options | {"freq_weights": found.frequencies}
        found.weights, found.frequencies = found.weights * found.frequencies, None
    found.notes = []
    return found


def _reweighted(refitter: Refitter, factors: FloatArray) -> Refitter:
    """Return a copy in which each row's weight is multiplied by its factor."""
    found, option = copy.copy(refitter), "weights" if isinstance(refitter, OLS) else "var_weights"
    found.row_options = refitter.row_options | {
        option: refitter.row_options.get(option, 1) * factors
    }
    found.weights = refitter.weights * factors
    return found


def without_survey_weights(refitter: Refitter, weights: FloatArray) -> Refitter:
    """Return the refitter with any of its weights that are these cancelled, and a note of it."""
    options = ("weights", "var_weights", "freq_weights", "n_trials")
    varying = [own for name, own in refitter.row_options.items() if name in options and np.ptp(own)]
    for own in varying:
        if are_survey_weights(own, weights):
            refitter = _reweighted(refitter, cancelling(own))
            refitter.notes = [HAS_WEIGHTS]
            return refitter
    refitter.notes = [HAS_OTHER_WEIGHTS] * bool(varying)
    return refitter


class SurveyRefit(Statistic):
    """Its data are (rows, y, X), as for `RefitStatistic`. A selector fits them if it can."""

    order_matters, takes_weights, probes = False, True, 0

    def __init__(
        self, refit: Refit, dataset: Dataset, design: SurveyWeights, options: Options
    ) -> None:
        super().__init__(refit.func, dataset, design, options)
        self._refit, self._selector = refit, None
        self.takes_negative_weights = False  # statsmodels takes their square roots.
        if refit.func is not None or refit.refitter.selector() is None:
            return
        table, selector, self._places = as_selector(refit.refitter, Sample(*dataset.parts[:2]))
        try:
            with held_diagnostics(), np.errstate(all="ignore"):
                fitted = SurveySelector(selector, Dataset((table,)), design, Options())
                fitted.compute_estimate(allow_nan=False)
        except Exception:
            return  # statsmodels takes some data that the selector doesn't.
        if len(fitted.estimate) == len(self._places):  # It leaves out a column that is aliased.
            self._selector, self.batch_cells = fitted, fitted.batch_cells
            self.fast, self.takes_negative_weights = FastPaths(self.batch), True

    def on_the_data(self) -> Any:
        if self.func is not None:
            return super().on_the_data()
        params = self._selector.estimate[self._places] if self._selector else super().on_the_data()
        return dict(zip(self._refit.refitter.names, params, strict=True))

    def component_facts(self) -> tuple[Facts, ...]:
        return (Facts(UNBOUNDED if self.func is None else None),) * len(self.estimate)

    def batch(self, batch: Batch) -> FloatArray | None:
        found = self._selector.values_on(batch) if self._selector else None
        return None if found is None else found[0][:, self._places]

    def on_one(self, batch: Batch, index: int) -> Any:
        assert isinstance(batch, RowBatch)
        weights, (rows, y, _), refit = (
            batch.alone(index).counts()[0],
            self.dataset.parts,
            self._refit,
        )
        if (weights < 0).any():
            raise UnusableOutput("the model has no unique fit under these negative weights")
        factors = np.zeros(len(refit.refitter.y))
        factors[rows] = weights
        sample = Sample(rows[weights > 0], y[weights > 0])
        solution = Solution(_reweighted(refit.refitter, factors), sample, refit.labels)
        return solution.coefficients() if self.func is None else solution.value(refit.of_results)

"""What every search among logistic or Poisson models has in common."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._arrays import Array
from .batch import Batch
from .newton import ROUGH, Fits, fit_batch

# The columns of a model, its loss, its number of coefficients, and what else there is to tell.
Candidate = tuple[Array, float, int, dict[str, Any]]


def margin(scores: Array) -> Array:
    """Deviances closer than this are tied, and the simpler or earlier model wins."""
    return np.asarray(1e-7 + 1e-13 * np.abs(scores))


@dataclass
class Chosen:
    """Each resample's model. `coef` is the estimate where `exact`, and elsewhere a start for it."""

    selected: Array
    coef: Array
    failed: Array
    exact: bool = False


@dataclass(frozen=True, kw_only=True)
class DevianceSearch:
    """Chooses a model on each resample; `charge` is what each coefficient adds to the deviance."""

    intercept: bool

    failure: ClassVar[str] = (
        "The models that must be compared can't all be fitted to these data. Look for outliers "
        "and for columns that nearly repeat others"
    )

    def __call__(self, batch: Batch, charge: Array) -> Chosen:
        raise NotImplementedError

    def path(self, batch: Batch, charge: Array) -> Iterator[Candidate]:
        """The models compared, for a batch of one."""
        raise NotImplementedError

    def warmed(self, observed: Batch) -> "DevianceSearch":
        """This search, with whatever start for resamples the observed data give."""
        return self

    def footprint(self, n: int, p: int) -> int:
        """About how many numbers one resample needs in memory."""
        return 2 * n + 4 * p * p

    def fit(self, batch: Batch, owners: Array, kept: Array, start: Array) -> Fits:
        """Fits on independent columns, with coefficients that others can start from."""
        fits = fit_batch(batch, start, kept, owners=owners, tolerance=ROUGH, with_loss=True)
        # A start that was good for one model can be far out for the next.
        again = np.flatnonzero(np.isnan(fits.loss))
        if len(again) or not fits.firm.all():
            cold = batch.constant(self.intercept)[owners]
            fits.loss[again] = fit_batch(
                batch, cold[again], kept[again], owners=owners[again], with_loss=True
            ).loss
            fits.coef[~fits.firm] = cold[~fits.firm]
        return fits

    def _describe(self, batch: Batch, models: Array) -> Iterator[Candidate]:
        owners = np.zeros(len(models), dtype=np.intp)
        kept = batch.independent(owners, models)
        fits = self.fit(batch, owners, kept, batch.constant(self.intercept))
        return ((*each, {}) for each in zip(models, fits.loss, kept.sum(axis=1), strict=True))

"""An autoregression with resampled residuals: the sieve bootstrap of Bühlmann (1997)."""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np

from pybca import InputError
from pybca._base import require, whole_number
from pybca._data.columns import variables, width, with_columns
from pybca._data.dataset import Dataset
from pybca._regression import BatchModel, Plugin, as_numbers

from .._arrays import Array, root_mean_square

_FEWEST_ROWS = 10
_FORGOTTEN = 1e-3  # the share of its start that a drawn series may still hold
_LONGEST_RUN_IN = 10  # times the series' length


def _yule_walker(centred: Array, most: int) -> tuple[list[Array], Array]:
    """The coefficients and error variance of each order from 0, by Durbin's recursion."""
    n = len(centred)
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(most + 1)]) / n
    fits, variances = [np.zeros(0)], [covariances[0]]
    for order in range(1, most + 1):
        last = fits[-1]
        step = (covariances[order] - last @ covariances[order - 1 : 0 : -1]) / variances[-1]
        fits.append(np.append(last - step * last[::-1], step))
        variances.append(variances[-1] * (1 - step * step))
    return fits, np.array(variances)


class AutoregressiveModel(BatchModel):
    """The Yule–Walker fit, which is always stationary, and has the data's autocorrelations."""

    def __init__(self, dataset: Dataset, series: Array, order: int | None) -> None:
        self._dataset, self.response = dataset, series
        n, self.mean = len(series), series.mean()
        self._unit = float(root_mean_square((series - self.mean)[:, None])[0])
        centred = (series - self.mean) / self._unit
        most = min(int(10 * math.log10(n)), n // 5) if order is None else order
        fits, variances = _yule_walker(centred, most)
        self.notes = []
        if order is None:
            # Order 0 would give every series an autocorrelation of 0, whatever the data's is.
            order = max(int(np.argmin(n * np.log(variances) + 2 * np.arange(most + 1))), 1)
            self.notes.append(f"The series were drawn from an autoregression of order {order}.")
        self.coefficients = fits[order]
        self._filter = np.append(1, -self.coefficients)
        residuals = np.convolve(centred, self._filter, "valid")
        self._pool = residuals - residuals.mean()
        # The model then has the data's variance too.
        self._pool *= np.sqrt(variances[order]) / (self._pool.std() or 1.0)
        slowest = np.abs(np.roots(self._filter)).max(initial=0.5)
        steps = math.log(_FORGOTTEN) / math.log(min(slowest, 1 - 1e-9))
        self._run_in = order + min(math.ceil(steps), _LONGEST_RUN_IN * n)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        shape = (size, self._run_in + len(self.response))
        errors = self._pool[rng.integers(len(self._pool), size=shape)]
        return np.asarray(self.mean + self._unit * self._filtered(errors)[:, self._run_in :])

    def _filtered(self, errors: Array) -> Array:
        from scipy.linalg.lapack import dtbtrs

        # The recursion is a banded triangular system, which spares the import of scipy.signal.
        bands = np.repeat(self._filter[:, None], errors.shape[1], axis=1)
        return np.asarray(dtbtrs(bands, errors.T, uplo="L", diag="U")[0].T)

    def assemble(self, draw: Array) -> Any:
        return self._dataset.pack((with_columns(self._dataset.parts[0], {0: np.array(draw)}),))


class Autoregression(Plugin):
    """A stationary autoregression for one series, whose errors are drawn from its residuals.

    Parameters
    ----------
    order : int, optional
        The number of lags. By default AIC picks it, from 1 to the lesser of 10 log₁₀ n and n/5.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> y = np.random.default_rng(0).normal(size=100)
    >>> drawn = pybca.replicate(y, 2000, np.mean, family="ar", rng=1)
    >>> round(float(drawn.tt.std()), 1)
    0.1
    """

    order: Annotated[int | None, partial(whole_number, least=1)] = None

    _is_series = True

    def _fit_dataset(self, dataset: Dataset) -> AutoregressiveModel:
        if [width(part) for part in dataset.parts] != [1]:
            raise InputError(
                "The family 'ar' needs one series, as a single column, but x has the shapes "
                f"{[part.shape for part in dataset.parts]}. For several, pass block_length='auto'.",
                option="family",
            )
        series, n = as_numbers(*next(iter(variables(dataset.parts[0]).items()))), dataset.n_rows
        require(n >= _FEWEST_ROWS, "The length of the series", f"at least {_FEWEST_ROWS}", n)
        require((self.order or 1) <= n // 2, "order", f"at most half of the {n} rows", self.order)
        if not np.isfinite(series).all() or series.min() == series.max():
            raise InputError(
                "The family 'ar' needs a series that varies and has no missing or infinite values. "
                "For one with gaps, pass block_length=, and a func such as np.nanmean.",
                option="family",
            )
        return AutoregressiveModel(dataset, series, self.order)

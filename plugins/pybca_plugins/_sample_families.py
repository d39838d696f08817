"""The families without a response: normal samples, two variances, and an autoregression."""

import math
from typing import Annotated, Any

import numpy as np

from pybca import InputError
from pybca._plugin_api import (
    Array,
    BatchModel,
    Dataset,
    PluginWithOptions,
    as_list,
    as_numbers,
    check_limit,
    flag,
    pick_columns,
    positive_number,
    require,
    up_to,
    variables,
    width,
    with_columns,
)

from ._solvers.scaling import root_mean_square, unit_for_products

_MOST_NORMAL_COLUMNS = 1_000
_MOST_LAGS = 1_000
_SHORTEST_SERIES = 10
_START_LEFT_OVER = 1e-3  # the share of its start that a drawn series may still hold
_LONGEST_BURN_IN = 10  # times the series' length


def numeric_table(part: Any) -> Array:
    """Return one array or table as a matrix of floats, refusing missing values."""
    columns = variables(part)
    return np.column_stack(
        [as_numbers(*each) for each in pick_columns(columns, list(columns)).items()]
    )


def _refill(part: Any, values: Array) -> Any:
    """Return a copy of this array or table that holds new values."""
    return with_columns(part, dict(enumerate(np.array(values.T))))


class _NormalSample:
    """This draws normal rows with the mean and covariance of one sample."""

    def __init__(self, rows: Array, ddof: int) -> None:
        require(len(rows) > 1, "The number of rows in a normal sample", "at least 2", len(rows))
        hint = (
            "Each draw records a product for every pair. Leave out columns that func doesn't use."
        )
        check_limit("The number of normal columns", rows.shape[1], _MOST_NORMAL_COLUMNS, hint)
        self.n, self.mean = len(rows), rows.mean(axis=0)
        centred = rows - self.mean
        scale = root_mean_square(centred)
        self.units = unit_for_products(scale)
        # R′R is the covariance, also where that is singular.
        R = np.linalg.qr(centred / np.where(scale > 0, scale, 1.0), mode="r")
        self._root = R * scale / np.sqrt(self.n - ddof)
        self.normals, self.numbers = self.n * len(R), rows.size

    def draw(self, normals: Array) -> Array:
        rows = normals.reshape(-1, len(self._root)) @ self._root + self.mean
        return np.asarray(rows.reshape(len(normals), -1))

    def rows(self, draws: Array) -> Array:
        return draws.reshape(len(draws), self.n, -1)


class MultivariateNormalModel(BatchModel):
    """This is the fitted normal model. A draw holds the rows of each sample, end to end."""

    def __init__(self, dataset: Dataset, ddof: int, *, separately: bool) -> None:
        self._dataset, self._separately = dataset, separately
        self._samples = [_NormalSample(rows, ddof) for rows in self._tables(dataset.parts)]
        self._edges = np.cumsum([width(part) for part in dataset.parts])[:-1]
        n = min(each.n for each in self._samples)
        self._facts = {"df": n - 1.0, "inflation": ((n - ddof) / (n - 1)) ** 0.5}

    def _tables(self, parts: tuple[Any, ...]) -> list[Array]:
        tables = [numeric_table(part) for part in parts]
        return tables if self._separately else [np.hstack(tables)]

    def _split(self, draws: Array) -> list[Array]:
        blocks = np.split(draws, np.cumsum([each.numbers for each in self._samples])[:-1], axis=1)
        return [each.rows(block) for each, block in zip(self._samples, blocks, strict=True)]

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        edges = np.cumsum([each.normals for each in self._samples])
        blocks = np.split(rng.standard_normal((size, edges[-1])), edges[:-1], axis=1)
        return np.hstack([s.draw(block) for s, block in zip(self._samples, blocks, strict=True)])

    def assemble(self, draw: Array) -> Any:
        tables = [rows[0] for rows in self._split(draw[None])]
        tables = tables if self._separately else np.split(tables[0], self._edges, axis=1)
        return self._dataset.pack(tuple(map(_refill, self._dataset.parts, tables)))

    def sufficient(self, data: Any) -> Array:
        draw = np.concatenate([table.ravel() for table in self._tables(self._dataset.unpack(data))])
        return np.asarray(self.sufficient_batch(draw[None])[0])

    def sufficient_batch(self, draws: Array) -> Array:
        blocks = []
        for sample, rows in zip(self._samples, self._split(draws), strict=True):
            # About the observed mean: equivalent to raw products, but it keeps its digits.
            centred, (i, j) = rows - sample.mean, np.triu_indices(len(sample.mean))
            scaled = centred / sample.units
            products = (scaled.transpose(0, 2, 1) @ scaled)[:, i, j] / sample.n
            blocks += [sample.mean + centred.mean(axis=1), products]
        return np.hstack(blocks)


class TwoSamplesModel(MultivariateNormalModel):
    """This draws two normal samples, and takes their variances as the sufficient statistics."""

    def __init__(self, dataset: Dataset) -> None:
        super().__init__(dataset, 1, separately=True)
        self._facts = {}  # The variances are what is estimated, and no nuisance.

    def sufficient_batch(self, draws: Array) -> Array:
        return np.hstack([rows.var(axis=1, ddof=1) for rows in self._split(draws)])


class TwoVariancesModel(BatchModel):
    """Each new estimate is the observed one times χ²/df (Efron and Narasimhan 2020, 4.20)."""

    def __init__(self, dataset: Dataset, df: Any) -> None:
        self._dataset, self._df = dataset, np.array(df, dtype=float)
        self._variances = self.sufficient(dataset.pack(dataset.parts))
        valid = len(self._variances) == 2 and (self._variances > 0).all()
        require(valid, "With df=, x", "two positive variance estimates", self._variances.tolist())

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        return np.asarray(self._variances * (rng.chisquare(self._df, (size, 2)) / self._df))

    def assemble(self, draw: Array) -> Any:
        parts = self._dataset.parts
        pairs = zip(parts, np.split(draw, len(parts)), strict=True)
        return self._dataset.pack(tuple(_refill(p, v.reshape(len(p), -1)) for p, v in pairs))

    def sufficient(self, data: Any) -> Array:
        return np.concatenate([numeric_table(part).ravel() for part in self._dataset.unpack(data)])

    def sufficient_batch(self, draws: Array) -> Array:
        return draws.copy()


class MultivariateNormal(PluginWithOptions):
    """Normal rows with the sample's mean and covariance.

    x is a numeric table, a tuple of columns, or independent samples, which are fitted separately.

    Parameters
    ----------
    mle : bool, default False
        Whether the covariance has the divisor n, and not n − 1.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).normal(size=(30, 2))
    >>> correlation = lambda rows: np.corrcoef(rows.T)[0, 1]
    >>> pybca.replicate(x, 100, correlation, family="multivariate_normal", rng=1).bb.shape
    (100, 5)
    """

    mle: Annotated[bool, flag] = False

    def _fit_dataset(self, dataset: Dataset) -> MultivariateNormalModel:
        return MultivariateNormalModel(dataset, 1 - self.mle, separately=dataset.is_independent)


def _checked_df(name: str, value: Any) -> tuple[float, ...]:
    require(len(as_list(value)) == 2, name, "a pair such as (10, 42)", value)
    return tuple(positive_number(f"Each of {name}", each) for each in value)


class VarianceRatio(PluginWithOptions):
    """Two independent normal samples, or two estimates of their variances.

    Parameters
    ----------
    df : pair of float, optional
        The degrees of freedom of the two estimates that x then holds. Without it, x is two
        samples, as ``pybca.independent(a, b)``.

    Examples
    --------
    >>> import pybca
    >>> family = pybca.family("variance_ratio", df=(10, 42))
    >>> pybca.replicate([3.0, 2.0], 100, lambda v: v[0] / v[1], family=family, rng=1).t0
    1.5
    """

    df: Annotated[Any, _checked_df] = None

    def _fit_dataset(self, dataset: Dataset) -> TwoVariancesModel | TwoSamplesModel:
        if self.df is not None:
            return TwoVariancesModel(dataset, self.df)
        if [width(part) for part in dataset.parts] != [1, 1]:
            raise InputError(
                "The family 'variance_ratio' needs two samples of one column each, as "
                "pybca.independent(a, b), or two variance estimates with their df=(10, 42), but x "
                f"has the shapes {[part.shape for part in dataset.parts]}."
            )
        return TwoSamplesModel(dataset)


def _yule_walker(centred: Array, most: int) -> tuple[list[Array], Array]:
    """Return the coefficients and error variance of each order from 0, by Durbin's recursion."""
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
    """This is the Yule–Walker fit, which is stationary and has the data's autocorrelations."""

    def __init__(self, dataset: Dataset, series: Array, order: int | None) -> None:
        self._dataset, self.response = dataset, series
        n, self.mean = len(series), series.mean()
        self._unit = float(root_mean_square((series - self.mean)[:, None])[0])
        centred = (series - self.mean) / self._unit
        most = min(int(10 * math.log10(n)), n // 5) if order is None else order
        fits, variances = _yule_walker(centred, most)
        if order is None:
            # Order 0 would give every series an autocorrelation of 0, whatever the data's is.
            # AIC is n·log(error variance) + 2·order.
            order = max(int(np.argmin(n * np.log(variances) + 2 * np.arange(most + 1))), 1)
            self.notes = [f"The series were drawn from an autoregression of order {order}."]
        self.coefficients = fits[order]
        self._filter = np.append(1, -self.coefficients)
        residuals = np.convolve(centred, self._filter, "valid")
        self._pool = residuals - residuals.mean()
        # The model then has the data's variance too.
        self._pool *= np.sqrt(variances[order]) / (self._pool.std() or 1.0)
        # A series forgets its start at the rate of the largest root, which sets the burn-in.
        slowest = np.abs(np.roots(self._filter)).max(initial=0.5)
        steps = math.log(_START_LEFT_OVER) / math.log(min(slowest, 1 - 1e-9))
        self._burn_in = order + min(math.ceil(steps), _LONGEST_BURN_IN * n)

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        shape = (size, self._burn_in + len(self.response))
        errors = self._pool[rng.integers(len(self._pool), size=shape)]
        return np.asarray(self.mean + self._unit * self._filtered(errors)[:, self._burn_in :])

    def _filtered(self, errors: Array) -> Array:
        """Return the series that each row of errors generates, from a start at 0."""
        from scipy.linalg.lapack import dtbtrs

        # The recursion is a banded triangular system, which spares the import of scipy.signal.
        bands = np.repeat(self._filter[:, None], errors.shape[1], axis=1)
        return np.asarray(dtbtrs(bands, errors.T, uplo="L", diag="U")[0].T)

    def assemble(self, draw: Array) -> Any:
        return self._dataset.pack((with_columns(self._dataset.parts[0], {0: np.array(draw)}),))


class Autoregression(PluginWithOptions):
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

    order: Annotated[int | None, up_to(_MOST_LAGS)] = None

    _is_series = True

    def _fit_dataset(self, dataset: Dataset) -> AutoregressiveModel:
        if [width(part) for part in dataset.parts] != [1]:
            raise InputError(
                "The family 'ar' needs one series, as a single column, but x has the shapes "
                f"{[part.shape for part in dataset.parts]}. For several, pass block_length='auto'.",
                option="family",
            )
        series, n = as_numbers(*next(iter(variables(dataset.parts[0]).items()))), dataset.n_rows
        require(
            n >= _SHORTEST_SERIES, "The length of the series", f"at least {_SHORTEST_SERIES}", n
        )
        require((self.order or 1) <= n // 2, "order", f"at most half of the {n} rows", self.order)
        if not np.isfinite(series).all() or series.min() == series.max():
            raise InputError(
                "The family 'ar' needs a series that varies and has no missing or infinite values. "
                "For one with gaps, pass block_length=, and a func such as np.nanmean.",
                option="family",
            )
        return AutoregressiveModel(dataset, series, self.order)

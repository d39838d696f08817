"""The families with no response: multivariate normal rows, and two normal-theory variances."""

from typing import Annotated, Any

import numpy as np

from pybca import InputError
from pybca._base import flag, positive_number, require
from pybca._data.columns import variables, width, with_columns
from pybca._data.dataset import Dataset
from pybca._regression import BatchModel, Plugin, as_list, as_numbers, pick

from .._arrays import Array, root_mean_square, unit_for_products


def _matrix(part: Any) -> Array:
    columns = variables(part)
    return np.column_stack([as_numbers(*each) for each in pick(columns, list(columns)).items()])


def _refill(part: Any, values: Array) -> Any:
    return with_columns(part, dict(enumerate(np.array(values.T))))


class _Sample:
    """Normal rows with the mean and covariance of `rows`."""

    def __init__(self, rows: Array, ddof: int) -> None:
        require(len(rows) > 1, "The number of rows in a normal sample", "at least 2", len(rows))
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
    """A draw is the rows of each independent sample, end to end."""

    def __init__(self, dataset: Dataset, ddof: int, *, separately: bool) -> None:
        self._dataset, self._separately = dataset, separately
        self._samples = [_Sample(rows, ddof) for rows in self._tables(dataset.parts)]
        self._edges = np.cumsum([width(part) for part in dataset.parts])[:-1]

    def _tables(self, parts: tuple[Any, ...]) -> list[Array]:
        tables = [_matrix(part) for part in parts]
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
    def sufficient_batch(self, draws: Array) -> Array:
        return np.hstack([rows.var(axis=1, ddof=1) for rows in self._split(draws)])


class TwoVariancesModel(BatchModel):
    """Efron and Narasimhan 2020, (4.20): each estimate is its variance times χ²/df."""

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
        return np.concatenate([_matrix(part).ravel() for part in self._dataset.unpack(data)])

    def sufficient_batch(self, draws: Array) -> Array:
        return draws.copy()


class MultivariateNormal(Plugin):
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


def _degrees_of_freedom(name: str, value: Any) -> tuple[float, ...]:
    require(len(as_list(value)) == 2, name, "a pair such as (10, 42)", value)
    return tuple(positive_number(f"Each of {name}", each) for each in value)


class VarianceRatio(Plugin):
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

    df: Annotated[Any, _degrees_of_freedom] = None

    def _fit_dataset(self, dataset: Dataset) -> TwoVariancesModel | TwoSamplesModel:
        if self.df is not None:
            return TwoVariancesModel(dataset, self.df)
        if [width(part) for part in dataset.parts] != [1, 1]:
            raise InputError(
                "The family 'variance_ratio' needs two samples of one column each, as "
                "pybca.independent(a, b), or two variance estimates with their df=(10, 42), but x "
                f"has the shapes {[part.shape for part in dataset.parts]}."
            )
        return TwoSamplesModel(dataset, 1, separately=True)

"""Any smooth function of means, as fast as a built-in statistic."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, InputError, real_array, require
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.outputs import Components, split_names
from .._designs.design import Design
from .._math.scaling import finite_range, same_values
from .builtin.sums import OfSums
from .statistic import Statistic


@dataclass(frozen=True, eq=False)
class OfMeans:
    terms: Callable[..., Any]
    combine: Callable[[Any], Any]

    def __call__(self, *arguments: Any, **kwargs: Any) -> Any:
        returned = self.terms(*arguments, **kwargs)
        tables = map(_as_table, returned if isinstance(returned, tuple) else [returned])
        return self.combine(np.concatenate([table.mean(axis=0) for table in tables]))

    def tables(self, dataset: Dataset, options: Options) -> list[FloatArray] | None:
        """Return the terms of these data, or None if any is not finite."""

        def terms_of(data: Dataset) -> list[FloatArray]:
            parts = map(columns.copy_of, data.parts)
            returned = self.terms(*parts, *options.args, **(options.kwargs or {}))
            return _checked(returned if isinstance(returned, tuple) else (returned,), data)

        tables = terms_of(dataset)
        if not all(np.isfinite(table).all() for table in tables):
            return None
        _check_row_by_row(tables, terms_of, dataset)
        return tables

    def fitted(self, dataset: Dataset, design: Design, options: Options) -> Statistic:
        tables = None if design.is_parametric else self.tables(dataset, options)
        if tables is None:
            return Statistic(self, dataset, design, options)
        return FittedMeans(self, dataset, design, options, tables)


def _as_table(terms: Any) -> FloatArray:
    table = real_array("What terms returns", terms)
    return table[:, None] if table.ndim == 1 else table


def _checked(returned: tuple[Any, ...], dataset: Dataset) -> list[FloatArray]:
    """Return what `terms` gave as tables, if each has a row for each row of the data."""
    tables = [_as_table(each) for each in returned]
    sizes = dataset.sizes if dataset.is_independent else [dataset.n_rows] * len(tables)
    if [table.shape[:-1] for table in tables] != [(size,) for size in sizes]:
        wanted = (
            "a tuple with an array for each sample, each" * dataset.is_independent or "an array"
        )
        raise InputError(
            f"terms must return {wanted} with a row for each row of the data, "
            f"{', '.join(map(str, sizes))}, but returned shape "
            f"{', '.join(str(table.shape) for table in tables)}. Join columns by np.column_stack.",
            option="terms",
        )
    return tables


def _check_row_by_row(
    tables: list[FloatArray], terms_of: Callable[[Dataset], list[FloatArray]], dataset: Dataset
) -> None:
    """Refuse terms such as x − x.mean(), which would be held fixed and lose their variance."""
    sizes = dataset.sizes if dataset.is_independent else [dataset.n_rows]
    rng, starts = np.random.default_rng(0), np.cumsum([0, *sizes[:-1]])
    rows = np.concatenate(
        [start + rng.integers(0, size, size) for start, size in zip(starts, sizes, strict=True)]
    )
    own_rows = dataset.rows_by_part(rows) if dataset.is_independent else [rows] * len(tables)
    for table, own, again in zip(tables, own_rows, terms_of(dataset.subset(rows)), strict=True):
        if not same_values(table[own], again, np.ptp(table, axis=0) / len(table)):
            raise InputError(
                "terms must compute each row from that row of the data alone, but gave a row other "
                "terms in a resample. Move what depends on all the rows, such as a mean, into "
                "combine, and pass other columns in x.",
                option="terms",
            )


class FittedMeans(OfSums):
    """Independent samples lie in blocks of their own, each with a column of ones for its size."""

    degree, is_scaled, releases_gil = 0, False, False

    def __init__(
        self,
        func: OfMeans,
        dataset: Dataset,
        design: Design,
        options: Options,
        tables: list[FloatArray],
    ) -> None:
        if dataset.is_independent:
            blocks = [np.column_stack([np.ones(len(each)), each]) for each in tables]
            widths = np.array([block.shape[1] for block in blocks])
            sizes = (1 + widths.cumsum() - widths).repeat(widths)
            table = scipy.linalg.block_diag(*blocks)
        else:
            table = np.hstack(tables)
            sizes = np.zeros(table.shape[1], dtype=np.intp)
        self._sums = np.setdiff1d(1 + np.arange(len(sizes)), sizes)
        self._sizes = sizes[self._sums - 1]
        super().__init__(func, dataset, design, options, table)
        observed = self._means(design.row_frequencies @ self.summands.of_rows)
        self._components = Components.of(func.combine(observed.copy()))
        self._check_last_axis(observed)

    def __call__(self, *parts: Any) -> Any:
        return Statistic.__call__(self, *parts)

    def _means(self, sums: FloatArray) -> FloatArray:
        return np.asarray(sums[..., self._sums] / sums[..., self._sizes])

    def _combined(self, means: FloatArray) -> FloatArray:
        return self._components.read_batch(self.func.combine(means), len(means))[0]

    def _check_last_axis(self, observed: FloatArray) -> None:
        """Refuse a `combine` that mixes the resamples, as `m[0]` for `m[..., 0]` would."""
        near = observed * (1 + np.arange(len(observed) + 2)[:, None] / 1024)
        alone = np.array([split_names(self.func.combine(means.copy()))[0] for means in near])
        try:
            agrees = same_values(alone, self._combined(near), finite_range(alone))
        except Exception:
            agrees = False
        if not agrees:
            raise InputError(
                "combine must work along the last axis, but fails or gives other values on "
                "several rows of means than on each alone. Write m[..., 0] for the first mean, "
                "and join values by np.stack([...], axis=-1) or in a dict.",
                option="combine",
            )

    def from_sums(self, sums: FloatArray) -> FloatArray:
        return self._combined(self._means(sums))

    def component_names(self) -> Sequence[Hashable] | None:
        return self._components.names if self._components.named else None

    def on_the_data(self) -> Any:
        values, names = self._observed_value(), self.component_names()
        is_bare = names is not None and isinstance(values, np.ndarray)
        return dict(zip(names or (), values, strict=True)) if is_bare else values


def of_means(terms: Callable[..., Any], combine: Callable[[Any], Any]) -> Callable[..., Any]:
    """A statistic that is a smooth function of means, and is resampled as fast as a built-in one.

    It gets an exact jackknife, a standard error for `studentized` and weights for `bayesboot`.

    Parameters
    ----------
    terms : callable
        ``terms(*x)`` gives an n × k array, in which each row depends on that row of the data alone.
        For `independent` samples it gives a tuple, with an array for each sample.
    combine : callable
        ``combine(m)`` maps an array whose last axis holds the k means to the statistic: a value,
        a last axis of values, or a dict of values. Write ``m[..., 0]`` for the first mean.

    Returns
    -------
    callable
        A ``func``, which also works on a single data set.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> cv = pybca.of_means(
    ...     lambda x: np.column_stack([x, x**2]),
    ...     lambda m: np.sqrt(m[..., 1] - m[..., 0] ** 2) / m[..., 0],
    ... )
    >>> float(cv(np.array([1.0, 3.0])))
    0.5
    """
    require(callable(terms), "terms", "a function", terms)
    require(callable(combine), "combine", "a function", combine)
    return OfMeans(terms, combine)

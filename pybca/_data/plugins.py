"""The protocol between the core and the plugins that it knows well.

A third party's plugin needs only the public protocols in `pybca._base.protocols`. The built-in
plugins, and the subclasses of `RegressionSelector` and `RegressionFamily`, also inherit from the
classes here. Their members start with an underscore because they are no promise to users.
"""

from collections.abc import Callable
from types import EllipsisType
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base import BoolArray, Diagnostic, InputError, IntArray, Selection
from . import columns
from .dataset import Dataset
from .layout import Layout

Array: TypeAlias = NDArray[Any]

# For each row of a resample, the number of the fitted row that it is a copy of. It is None for a
# family's draw, which holds no copies, and ... where the caller doesn't know.
RowNumbers: TypeAlias = IntArray | EllipsisType | None


class DatasetPlugin:
    """A family or a selector that is fitted to a `Dataset`, and so learns how x was read."""

    # Whether this family draws a time series, whose rows depend on each other.
    _is_series: ClassVar[bool] = False
    # Whether this family redraws whole clusters, and so may be used with cluster=.
    _takes_clusters: ClassVar[bool] = False

    def fit(self, x: Any) -> Any:
        """Fit to the observed data. The functions that resample call this for you.

        Parameters
        ----------
        x : array, DataFrame or tuple
            One table, or a pair ``(X, y)``.

        Returns
        -------
        object
            From a selector, the function to bootstrap. From a family, a `Model`.
        """
        return self._fit_dataset(Dataset.of(x))

    def _fit_dataset(self, dataset: Dataset) -> Any:
        """Return what `fit` does, for data that come with the labels and weights of their rows."""
        raise NotImplementedError

    def _layout(self, dataset: Dataset) -> Layout:
        """Return which column of the data is the response. By default it is the last."""
        return Layout(dataset)

    def _named_columns(self) -> list[Any]:
        """Return the columns of x that its options, such as weights=, name."""
        return []

    def _notes(self, dataset: Dataset) -> list[str]:
        """Return what this plugin decides on its own about these data."""
        return []

    def _incomplete_rows(self, dataset: Dataset) -> BoolArray:
        """Mark the rows with a missing value in a column that this plugin uses."""
        return dataset.missing()[0]

    @property
    def _is_least_squares(self) -> bool:
        """Tell whether this selector is known to fit a linear model by least squares."""
        return False

    @property
    def _takes_frequencies(self) -> bool:
        """Tell whether this selector reads `Dataset.frequencies`, so that no row need be repeated.

        If so, it must return a `FittedSelector` that defines `_on_counts`.
        """
        return False

    @property
    def _takes_survey_weights(self) -> bool:
        """Tell whether this selector fits one model, and so has a meaning under a survey's weights.

        If so, its `from_counts` and `_on_counts` must take counts that are fractions.
        """
        return False

    def _cluster_diagnostics(self, count: int) -> list[Diagnostic]:
        """Return this family's warnings about redrawing `count` clusters."""
        return []


class FittedSelector:
    """What the `fit` of a `DatasetPlugin` selector returns: the function to bootstrap.

    It selects and fits anew on any data with the observed columns. A subclass defines `_on_rows`,
    and may add the optional members that `Selector` lists, such as `from_counts`.
    """

    # About how many counts a batch should hold, or None for the usual number.
    _batch_cells: int | None = None
    # Whether `from_counts` takes counts of a narrow integer type, and leaves them unchanged.
    _takes_small_counts: bool = False
    # Whether a classifier's positive class is the first of its two sorted labels. Its attribute
    # `response` then holds 1 for that class and 0 for the other.
    reverses_classes: bool = False
    # The least and greatest values that its components can take, if they are known.
    _value_range: tuple[float, float] | None = None
    # The rows' weights in the fit, by which counts are multiplied, if it has any.
    _row_weights: Array | None = None
    # Whether a few of the counts may be negative, as an agency's replicate weights may.
    _takes_negative_counts: bool = False

    def __call__(self, *data: Any) -> Selection:
        """Return the value and the model on these data, whose origin is unknown."""
        return self._on_rows(..., *data)

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        """Return the value and the model on a resample that was made from these rows."""
        raise NotImplementedError

    def _on_counts(self, counts: IntArray) -> Selection:
        """Return the value and the model on the resample that holds row i `counts[i]` times.

        It is called only if the selector `_takes_frequencies` or `_takes_survey_weights`.
        """
        raise NotImplementedError

    def _by_cluster(self, clusters: IntArray) -> Callable[[IntArray], Selection] | None:
        """Return a quicker `from_counts` for counts of whole clusters, given each row's cluster."""
        return None


def refuse_unseeded(draw: Callable[[np.random.Generator], Any]) -> None:
    """Refuse a family that draws other data from the same seed, since no run could be repeated."""

    def drawn() -> list[Any]:
        rng = np.random.default_rng(0)
        found: list[Any] = []
        # A few numbers can be equal by chance, so small data sets are drawn several times.
        while len(found) < 8 and sum(map(len, found)) < 100:
            found += map(columns.copy_of, Dataset.of(draw(rng)).parts)
        return [values for part in found for _, values in columns.named_columns(part)]

    try:
        first, second = drawn(), drawn()
    except Exception:
        return  # the run itself reports a draw that fails
    if len(first) != len(second) or not all(map(_are_equal, first, second)):
        raise InputError(
            "A family must draw from the rng that it is given, so that the seed repeats the run, "
            "but this one drew different data from the same seed. Use rng's methods, as in "
            "rng.exponential(...), or pass random_state=rng to SciPy.",
            option="family",
        )


def _are_equal(first: Array, second: Array) -> bool:
    """Tell whether two columns are equal, but for rounding that is small beside their spread."""
    if first.shape != second.shape or first.dtype.kind != "f" or second.dtype.kind != "f":
        return bool(pd.Series(first).equals(pd.Series(second)))
    finite = first[np.isfinite(first)]
    slack = 1e-6 * np.ptp(finite) if len(finite) else 0.0
    return bool(np.allclose(first, second, rtol=1e-14, atol=slack, equal_nan=True))

"""A statistic: func, fitted to the data. This base class has only the plain call."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base import MOST_OBSERVATIONS, FloatArray, IntArray, Selection, check_limit
from .._data.dataset import Dataset
from .._data.factors import Factors
from .._data.options import Options
from .._designs.batches import Batch, CountedRows, WeightedRows
from .._designs.deletions import JackknifeSamples
from .._designs.design import Design
from .._designs.samplers import Patterns


class Statistic:
    """A subclass may add the optional members. Each gives None for what it can't take."""

    # The values on a whole batch. A row of NaN asks for the plain call.
    batch: Callable[[Batch], Any] | None = None
    # The value on each of the deletions, in about the time of one call.
    jackknife: Callable[[JackknifeSamples], FloatArray | None] | None = None
    # Each resample's standard error, from its rows of Y under a multinomial design.
    standard_errors: Callable[[IntArray], FloatArray] | None = None
    # For each outer resample's units, the values on its inner resamples.
    nested: Callable[[IntArray, Patterns], Any] | None = None

    order_matters = True  # whether it may depend on the order of the rows
    takes_weights = False  # whether `batch` takes counts that are fractions
    defers = True  # whether NaN in some components of a batch's row asks for the plain call too
    releases_gil = False  # whether, on compiled draws, threads can share its batches
    has_members = False  # whether `on_the_data` gathers estimates that are already weighted
    trials = 3  # on how many resamples `batch` must agree with the plain call before it is used
    batch_cells = 2**16  # about how many array cells a batch should hold
    notes: tuple[str, ...] = ()
    factors = Factors((), ())  # those whose levels every resample must hold

    def __init__(self, func: Any, dataset: Dataset, design: Design, options: Options) -> None:
        self.func, self.dataset, self.design = func, dataset, design
        self.args, self.kwargs = tuple(options.args), dict(options.kwargs or {})

    def __call__(self, *parts: Any) -> Any:
        return self.func(*parts, *self.args, **self.kwargs)

    @property
    def cells(self) -> int:
        """How many array cells one resample takes in a batch."""
        return self.design.n_rows

    def on_the_data(self) -> Any:
        # Frequency weights may stand for more rows than memory holds.
        if self.takes_weights and self.design.has_frequencies:
            return self.through_batch(CountedRows(self.design.row_frequencies[None]))
        check_expanded_size(self.design)
        return self(*self.dataset.take(self.design.observed_rows))

    def on_one(self, batch: Batch, index: int) -> Any:
        if isinstance(batch, WeightedRows):
            return self.through_batch(batch.alone(index))
        parts = batch.data(self.dataset, index)
        self.factors.check(parts)
        return self(*parts)

    def through_batch(self, alone: Batch) -> Any:
        assert self.batch is not None
        return only_row(self.batch(alone))


def check_expanded_size(design: Design) -> None:
    if design.has_frequencies:
        hint = "Write func with pybca.weighted, which needs no copies of rows."
        total = design.units.copies.sum()
        check_limit(
            "The total of freq_weights", total, MOST_OBSERVATIONS, hint, option="freq_weights"
        )


def only_row(batch: Any) -> Any:
    if isinstance(batch, Selection):
        return Selection(only_row(batch.value), batch.model[0])
    if isinstance(batch, Mapping):
        return {name: only_row(values) for name, values in batch.items()}
    if np.shape(batch)[:1] != (1,):
        raise ValueError(
            "a vectorized or weighted func must return a row for each resample, but for one "
            f"resample it returned shape {np.shape(batch)}. Reduce along axis=1"
        )
    return batch.iloc[0] if isinstance(batch, pd.Series | pd.DataFrame) else batch[0]

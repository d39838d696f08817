"""The user's func, bound to the data: its estimate, its components and its quickest route."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._base import FloatArray, InputError, ObjectArray, StatisticError, listed, show
from .._data import Components, Dataset, Factors, NotFinite, Options, UnusableOutput, columns
from .._designs import Batch, CountedRows, Design, IndexedRows
from .column_statistics import ColumnStatistic, recognise
from .fast_paths import ColumnPath, FastPath, SelectorPath, VectorizedPath, WeightedPath
from .wrappers import Batched, Vectorized, only_row


def describe(failure: BaseException) -> str:
    """A failure of func, as the end of a sentence."""
    if isinstance(failure, UnusableOutput):
        return str(failure)
    return f"it raised {type(failure).__name__}: {str(failure).rstrip('.')}"


def is_selector(func: Any) -> bool:
    return hasattr(func, "fit") and not isinstance(func, type)


class Statistic:
    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, model: Any = None
    ) -> None:
        self.dataset, self._design = dataset, design
        self._args, self._kwargs = tuple(options.args), dict(options.kwargs or {})
        self.fast: FastPath | None = None
        self.func: Callable[..., Any] = func
        self.from_selector = is_selector(func)
        with np.errstate(all="ignore"):
            try:
                self._choose_route(func, model)
                output = self._on_the_data()
                self.components = Components.of(output)
                self.estimate, self.model = self.components.read(output)
            except InputError:
                raise
            except Exception as failure:
                raise self._explained(failure) from failure
        # A selector answers for its own coefficients.
        self._factors = Factors(() if self.from_selector else dataset.parts, self.components.names)

    def _choose_route(self, func: Any, model: Any) -> None:
        dataset, design = self.dataset, self._design
        if self.from_selector:
            # Cluster labels and weights are no predictors, but a stratum may well be one.
            self.dataset = dataset = dataset.without_labels(keep="strata")
            self.func = func.fit(dataset.pack(dataset.take(design.observed_rows)))
            if not callable(self.func):
                raise InputError(
                    f"A selector's fit(x) must return a function, but returned {show(self.func)}."
                )
            if not (self._args or self._kwargs):
                self.fast = SelectorPath(self.func, design, model)
        elif isinstance(func, Batched):
            path = VectorizedPath if isinstance(func, Vectorized) else WeightedPath
            self.fast = path(func, dataset, design, self._args, self._kwargs)
        elif len(dataset.parts) == 1 and not self._args:
            self._try_column_path(recognise(func, self._kwargs), model)

    def _try_column_path(self, known: tuple[str, float] | None, model: Any) -> None:
        if known is None:
            return
        for dataset in (self.dataset.without_labels(), self.dataset):
            column = columns.numeric_column(dataset.parts[0])
            if column is not None:
                self.dataset, self.fast = (
                    dataset,
                    ColumnPath(ColumnStatistic(*known, column), model),
                )
                return

    @property
    def column_statistic(self) -> ColumnStatistic | None:
        return self.fast.statistic if isinstance(self.fast, ColumnPath) else None

    def _on_the_data(self) -> Any:
        design = self._design
        # Frequency weights may stand for more rows than memory holds.
        if design.has_copies and isinstance(self.fast, ColumnPath | WeightedPath):
            counts = design.units.copies.astype(np.intp)[None]
            return only_row(self.fast(CountedRows(counts, alike=True)))
        if isinstance(self.fast, ColumnPath):
            return self.fast(IndexedRows(design.observed_rows[None], design.n_rows))
        return self.call(self.dataset.take(design.observed_rows))

    def _explained(self, failure: Exception) -> Exception:
        gaps, where = self.dataset.gaps()
        message = f"func failed on the data: {describe(failure)}."
        if not gaps.any() or type(failure) is UnusableOutput:
            return StatisticError(message)
        message += (
            f" x has missing or infinite values in {gaps.sum()} rows, in the columns "
            f"{listed(where)}. Pass nan_policy='omit' to drop those rows, or a func that "
            "allows for them, such as np.nanmean."
        )
        caused_by_gaps = isinstance(failure, NotFinite | ValueError)
        return InputError(message) if caused_by_gaps else StatisticError(message)

    def call(self, parts: tuple[Any, ...]) -> Any:
        if isinstance(self.func, Batched):
            return self.func.single(parts, self._args, self._kwargs, self.dataset.is_independent)
        return self.func(*parts, *self._args, **self._kwargs)

    def one(self, batch: Batch, index: int) -> tuple[FloatArray | float, Hashable]:
        """The finite value and the model on one resample, by the plain call."""
        parts = batch.data(self.dataset, index)
        self._factors.check(parts)
        output = self.call(parts)
        if isinstance(output, float) and len(self.estimate) == 1 and math.isfinite(output):
            return output, None
        return self.components.read(output)

    def many(self, batch: Batch) -> tuple[FloatArray, ObjectArray | None] | None:
        """The values and models of a whole batch, or None if it must go one at a time."""
        if self.fast is None:
            return None
        try:
            output = self.fast(batch)
            return None if output is None else self.components.read_batch(output, len(batch))
        except Exception:
            # The plain calls will tell which resample it was, and why.
            return None

    def check_fast_path(self, batch: Batch) -> list[str]:
        """Give up a batch method that disagrees with the plain call on this small batch."""
        with np.errstate(all="ignore"):
            reason = self._disagreement(batch)
        if reason is None:
            return []
        self.fast = None
        return [
            f"func disagrees with itself: on a batch of resamples {reason}, unlike on each alone. "
            "It was run one resample at a time, which is slow. Make each row of its result depend "
            "on that resample only."
        ]

    def _disagreement(self, batch: Batch) -> str | None:
        assert self.fast is not None
        fast, reason = None, "it gave other values"
        try:
            output = self.fast(batch)
            if output is None:
                return None
            fast = self.components.read_batch(output, len(batch))[0]
        except Exception as failure:
            reason = describe(failure)
        for index in range(len(batch)):
            try:
                plain = np.atleast_1d(self.one(batch, index)[0])
            except Exception:
                continue  # the run itself reports such failures
            if fast is None:
                return reason
            tolerance = 1e-5 * np.abs(plain) + 1e-8 * np.abs([*plain, *self.estimate]).max()
            if (np.abs(fast[index] - plain) > tolerance).any():
                return reason
            # A selector's plain call costs as much as a whole batch, so one telling one will do.
            if self.from_selector and plain.any():
                break
        return None

    def batch_size(self, lot_size: int) -> int:
        """A whole number of blocks."""
        if self.fast is None:
            return lot_size
        wanted = min(self.fast.batch_cells // max(self.fast.width, 1), 4096)
        return max(wanted // lot_size, 1) * lot_size

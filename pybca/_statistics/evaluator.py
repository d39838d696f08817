"""Calling a statistic, and reading what it returns as the components that it has on the data."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._base import (
    BootstrapWarning,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    ObjectArray,
    StatisticError,
    keyword,
    listed,
    show,
)
from .._data.dataset import Dataset
from .._data.factors import Factors
from .._data.options import Options
from .._data.outputs import Components, NotFinite, UnusableOutput, describe
from .._designs.batches import Batch, WeightedRows
from .._designs.design import Design
from .._designs.lots import Sampler
from .._designs.samplers import Patterns
from .fitting import fit_statistic
from .selected import is_selector
from .statistic import Statistic


def _on_the_data(statistic: Statistic) -> Any:
    weights = statistic.design.observed_weights
    if weights is None or statistic.has_members:
        return statistic.on_the_data()
    return statistic.on_one(WeightedRows(weights[None]), 0)


class Evaluator:
    """`name` is the argument that the statistic came from."""

    def __init__(
        self, func: Any, dataset: Dataset, design: Design, options: Options, name: str = "func"
    ) -> None:
        self._name, keeps = name, options.on_error == "keep"
        with np.errstate(all="ignore"):
            try:
                self.statistic = statistic = fit_statistic(func, dataset, design, options)
                dataset, output = statistic.dataset, _on_the_data(statistic)
                self.components = Components.of(output)
                self.estimate, self.model = self.components.read(output, keeps=keeps)
                if not np.isfinite(self.estimate).any() and dataset.gaps()[0].any():
                    self.components.read(output)  # raises, as the data are the likely cause
            except (InputError, BootstrapWarning):
                raise
            except Exception as failure:
                if isinstance(failure, StatisticError) and "statistic" not in vars(self):
                    raise  # a member's evaluator has explained it
                raise self._explained(failure, dataset, func) from failure
        self.is_batched = statistic.batch is not None
        if not is_selector(func):  # which answers for its own coefficients
            statistic.factors = Factors(dataset.parts, self.components.names)

    def _explained(self, failure: Exception, dataset: Dataset, func: Any) -> Exception:
        gaps, where = dataset.gaps()
        message = f"{self._name} failed on the data: {describe(failure)}."
        if isinstance(failure, NotFinite) and failure.is_infinite and not gaps.any():
            message += f" If that is a value of it, pass {keyword('on_error', 'keep')}."
        if not gaps.any() or type(failure) is UnusableOutput:
            return StatisticError(message)
        policy = "omit_used" if hasattr(func, "_incomplete_rows") else "omit"
        message += (
            f" x has missing or infinite values in {gaps.sum()} rows, in the columns "
            f"{listed(where)}. Pass {keyword('nan_policy', policy)} to drop those rows, or a func "
            "that allows for them, such as np.nanmean."
        )
        caused_by_gaps = isinstance(failure, NotFinite | ValueError)
        return InputError(message) if caused_by_gaps else StatisticError(message)

    def one(
        self, batch: Batch, index: int, *, keeps: bool = False
    ) -> tuple[FloatArray | float, Hashable]:
        """The value and the model on one resample, by the plain call."""
        output = self.statistic.on_one(batch, index)
        if isinstance(output, float) and len(self.estimate) == 1 and math.isfinite(output):
            return output, None
        return self.components.read(output, keeps=keeps)

    def many(self, batch: Batch) -> tuple[FloatArray, ObjectArray | None] | None:
        """The values and models of a whole batch, or None if it must go one at a time."""
        method = self.statistic.batch if self.is_batched else None
        output = None if method is None else method(batch)
        return None if output is None else self.components.read_batch(output, len(batch))

    def nested(self, drawn: IntArray, patterns: Patterns, count: int) -> FloatArray | None:
        """The values on the inner resamples of each outer one, if they come at once, all finite."""
        method = self.statistic.nested if self.is_batched else None
        try:
            with np.errstate(all="ignore"):
                outputs = None if method is None else method(drawn, patterns)
                if outputs is None:
                    return None
                if isinstance(outputs, np.ndarray):
                    values = np.atleast_3d(outputs)
                else:
                    values = np.stack([self.components.read_batch(o, count)[0] for o in outputs])
        except Exception:
            return None  # the plain calls will tell which resample it was, and why
        return values if np.isfinite(values).all() else None

    def try_again(self) -> list[Diagnostic]:
        """Call it on the data a second time, unless it is one of ours."""
        statistic = self.statistic
        if not statistic.trials or hasattr(statistic.func, "_on_rows"):
            return []
        try:
            with np.errstate(all="ignore"):
                again = self.components.read(_on_the_data(statistic), keeps=True)[0]
        except Exception:
            return []  # the run itself reports such failures
        rounding = 1e-12 * np.abs(again[np.isfinite(again)]).max(initial=0)
        differs = ~np.isclose(again, self.estimate, 1e-6, rounding, equal_nan=True)
        if not differs.any():
            return []
        text = (
            f"{self._name} gave {show(self.estimate[differs][0])} on the data and then "
            f"{show(again[differs][0])}, so it draws random numbers. That noise distorts the "
            "interval, above all its acceleration. Seed it inside the function."
        )
        return [Diagnostic("random_func", text)]

    def try_batches(self, sampler: Sampler) -> list[Diagnostic]:
        """Give up a batch method that disagrees with the plain call on a few resamples."""
        if not (self.is_batched and self.statistic.trials):
            return []
        with np.errstate(all="ignore"):
            reason = self._disagreement(sampler.draw(np.arange(Statistic.trials)))
        if reason is None:
            return []
        self.is_batched, self.statistic.order_matters = False, True
        text = (
            f"{self._name} disagrees with itself: on a batch of resamples {reason}, unlike on each "
            "alone. It was run one resample at a time, which is slow. Make each row of its result "
            "depend on that resample only."
        )
        return [Diagnostic("batch_disagrees", text)]

    def _disagreement(self, batch: Batch) -> str | None:
        fast, reason, telling = None, "it gave other values", 0
        try:
            together = self.many(batch)
            if together is None:
                return None
            fast = together[0]
        except Exception as failure:
            reason = describe(failure)
        for index in range(len(batch)):
            try:
                plain = np.atleast_1d(self.one(batch, index, keeps=True)[0])
            except Exception:
                continue  # the run itself reports such failures
            if fast is None:
                return reason
            finite = np.isfinite(plain)
            sizes = np.abs([*plain[finite], *self.estimate[np.isfinite(self.estimate)]])
            tolerance = 1e-5 * np.abs(plain) + 1e-8 * sizes.max(initial=0)
            if (np.abs(fast[index] - plain) > tolerance)[finite].any():
                return reason
            telling += int(plain.any())
            if telling == self.statistic.trials:
                break
        return None

    def batch_size(self, seed_block_size: int) -> int:
        """A whole number of lots."""
        if not self.is_batched:
            return seed_block_size
        cells = max(self.statistic.cells, len(self.estimate))
        wanted = min(self.statistic.batch_cells // cells, 4096)
        return max(wanted // seed_block_size, 1) * seed_block_size

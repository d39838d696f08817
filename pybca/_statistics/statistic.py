"""A statistic is func, fitted to the data. `FastPaths` is the protocol of its quicker routes."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import (
    MOST_OBSERVATIONS,
    Diagnostic,
    FloatArray,
    IntArray,
    ObjectArray,
    Selection,
    check_limit,
    show,
)
from .._data.dataset import Dataset
from .._data.facts import Facts
from .._data.options import Options
from .._data.outputs import Components, Factors, describe
from .._designs.batches import Batch, CountedRows, WeightedRows
from .._designs.design import Design
from .._designs.jackknife_samples import JackknifeSamples
from .._designs.samplers import Patterns
from .._math.scaling import differs, finite_range
from .shortcuts import Shortcut

MOST_PROBES = 3
# Draws that many resamples, which are none of the call's own, to try func on.
ProbeDrawer = Callable[[int], Batch]


@dataclass(frozen=True)
class FastPaths:
    """The quicker ways that a statistic has to its values. Any may decline, by returning None."""

    # The values on a whole batch. A row of NaN asks for the plain call on that resample.
    batch: Callable[[Batch], Any] | None = None
    # The value on each jackknife sample, in about the time of one call.
    jackknife: Callable[[JackknifeSamples], FloatArray | None] | None = None
    # Each resample's standard error, from its counts of the units.
    standard_errors: Callable[[IntArray], FloatArray] | None = None
    # From the units that each outer resample drew, the values on its inner resamples.
    nested: Callable[[IntArray, Patterns], Any] | None = None
    # A way to draw replicates from their exact bootstrap law, with no resamples.
    shortcut: Callable[[], Shortcut | None] | None = None


class Statistic:
    """func, fitted to the data. This class has only the plain call, and subclasses add `fast`."""

    fast = FastPaths()
    order_matters = True  # whether it may depend on the order of the rows
    takes_weights = False  # whether a batch may hold counts that are fractions
    takes_negative_weights = True  # if it does, whether some of them may be below 0
    defers = True  # whether NaN in only some components of a batch's row asks for the plain call
    releases_gil = False  # whether, on compiled draws, threads can share its batches
    probes = MOST_PROBES  # on how many resamples a batch must agree with the plain call
    batch_cells = 2**16  # about how many array cells a batch should hold
    factors = Factors((), ())  # those whose levels every resample must hold
    argument = "func"  # what messages call it

    # `compute_estimate` sets these.
    components: Components
    estimate: FloatArray
    facts: tuple[Facts, ...]
    model: Hashable = None

    def __init__(self, func: Any, dataset: Dataset, design: Design, options: Options) -> None:
        self.func, self.dataset, self.design = func, dataset, design
        self.args, self.kwargs = tuple(options.args), dict(options.kwargs or {})
        self.notes: list[str] = []
        self.diagnostics: list[Diagnostic] = []

    def __call__(self, *parts: Any) -> Any:
        return self.func(*parts, *self.args, **self.kwargs)

    @property
    def cells(self) -> int:
        """How many array cells one resample takes in a batch."""
        return self.design.n_rows

    def batch_size(self, seed_block_size: int) -> int:
        """Return how many resamples to evaluate at once, in whole seed blocks."""
        if self.fast.batch is None:
            return seed_block_size
        wanted = min(self.batch_cells // max(self.cells, len(self.estimate)), 4096)
        return max(wanted // seed_block_size, 1) * seed_block_size

    def on_the_data(self) -> Any:
        """Return what func gives on the observed data."""
        if (weights := self.design.observed_weights) is not None:
            return self.on_one(WeightedRows(weights[None]), 0)
        # Frequency weights may stand for more rows than memory holds.
        if self.takes_weights and self.design.has_frequencies:
            return self.through_batch(CountedRows(self.design.row_frequencies[None]))
        check_expanded_size(self.design)
        return self(*self.dataset.take(self.design.observed_rows))

    def on_one(self, batch: Batch, index: int) -> Any:
        """Return what func gives on one resample of the batch."""
        if isinstance(batch, WeightedRows):
            return self.through_batch(batch.alone(index))
        parts = batch.data(self.dataset, index)
        self.factors.check(parts)
        return self(*parts)

    def batch(self, batch: Batch) -> Any:
        """Return what func gives on a whole batch. One that `takes_weights` must write this."""
        return None

    def through_batch(self, alone: Batch) -> Any:
        return only_row(self.batch(alone))

    def compute_estimate(self, *, allow_nan: bool) -> None:
        """Find the estimate and its components, which every resample must then match."""
        output = self.on_the_data()
        self.components = Components.of(output)
        self.estimate, self.model = self.components.read(output, allow_nan=allow_nan)
        if not np.isfinite(self.estimate).any() and self.dataset.missing(or_infinite=True)[0].any():
            self.components.read(output)  # This raises, as the data are the likely cause.
        self.facts = self.component_facts()

    def component_facts(self) -> tuple[Facts, ...]:
        """Return what is known of each component, for the choice of the default interval."""
        return (Facts(),) * len(self.estimate)

    def value_on(
        self, batch: Batch, index: int, *, allow_nan: bool = False
    ) -> tuple[FloatArray | float, Hashable]:
        """Return the numbers and the model on one resample. Some may be NaN, if that is allowed."""
        output = self.on_one(batch, index)
        if isinstance(output, float) and len(self.estimate) == 1 and math.isfinite(output):
            return output, None
        return self.components.read(output, allow_nan=allow_nan)

    def values_on(self, batch: Batch) -> tuple[FloatArray, ObjectArray | None] | None:
        """Return the numbers and models on a whole batch, or None if it must go one at a time."""
        output = None if self.fast.batch is None else self.fast.batch(batch)
        return None if output is None else self.components.read_batch(output, len(batch))

    def nested_values(self, drawn: IntArray, patterns: Patterns, count: int) -> FloatArray | None:
        """Return the values on each outer resample's inner ones, if a fast path gives them all."""
        method = self.fast.nested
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

    def check_batches(self, sample: ProbeDrawer) -> None:
        """Give up a batch method that disagrees with the plain call on a sample of resamples."""
        is_checked = self.fast.batch and self.probes
        reason = self._disagreement(sample(MOST_PROBES)) if is_checked else None
        if reason is not None:
            self.order_matters = True
            self.without_batches(reason)

    def without_batches(self, reason: str) -> None:
        text = (
            f"{self.argument} disagrees with itself: on a batch of resamples {reason}, unlike on "
            "each alone. It was run one resample at a time, which is slow. Make each row of its "
            "result depend on that resample only."
        )
        self.diagnostics.append(Diagnostic("batch_disagrees", text))
        self.fast = replace(self.fast, batch=None, nested=None)

    def _disagreement(self, batch: Batch) -> str | None:
        """Return how the batch method differs from the plain call on this batch, if it does."""
        fast, reason, telling = None, "it gave other values", 0
        try:
            together = self.values_on(batch)
            if together is None:
                return None
            fast = together[0]
        except Exception as failure:
            reason = describe(failure)
        for index in range(len(batch)):
            try:
                plain = np.atleast_1d(self.value_on(batch, index, allow_nan=True)[0])
            except Exception:
                if fast is not None and np.isfinite(fast[index]).all():
                    return "it gave a value where the plain call fails"
                continue  # The run itself reports such failures.
            if fast is None:
                return reason
            # An iterative fit stops at a tolerance, so a thousandth of the spread is allowed.
            spread = 100 * finite_range(np.vstack([fast, plain, self.estimate]))
            is_compared = np.isfinite(plain) & ~np.isnan(fast[index])
            if differs(plain, fast[index], spread)[is_compared].any():
                return reason
            telling += int(plain.any())
            if telling == self.probes:
                break
        return None

    def randomness_diagnostics(self, spread: FloatArray) -> list[Diagnostic]:
        """Call a user's function on the data again, and warn if it gives another value.

        `spread` is the sd of each component's replicates.
        """
        if not self.probes:
            return []
        try:
            with np.errstate(all="ignore"):
                again = self.components.read(self.on_the_data(), allow_nan=True)[0]
        except Exception:
            return []  # The run itself reports such failures.
        moved = differs(self.estimate, again, spread)
        if not moved.any():
            return []
        text = (
            f"{self.argument} gave {show(self.estimate[moved][0])} on the data and then "
            f"{show(again[moved][0])}, so it draws random numbers. That noise distorts the "
            "acceleration, and the seed doesn't repeat it. If it is part of the estimate's error, "
            "as in an imputation, pass pybca.randomized(lambda x, rng: ...). If not, as in the "
            "start of an optimiser, seed it inside the function."
        )
        return [Diagnostic("random_func", text)]


def check_expanded_size(design: Design) -> None:
    if design.has_frequencies:
        hint = "Write func with pybca.weighted, which needs no copies of rows."
        total = design.units.frequencies.sum()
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

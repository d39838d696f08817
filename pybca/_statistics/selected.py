"""What a selector's or a plugin statistic's `fit` returns, with its optional fast paths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import MOST_JACKKNIFE_SAMPLES, Diagnostic, FloatArray, InputError, IntArray, show, warn
from .._data.dataset import Dataset
from .._data.facts import UNBOUNDED, Facts
from .._data.options import Options
from .._data.outputs import describe
from .._data.plugins import DatasetPlugin, FittedSelector
from .._designs.batches import Batch, ClusteredRows, IndexedRows, RowBatch
from .._designs.design import Design
from .._designs.families import fit_plugin
from .._designs.jackknife_samples import JackknifeSamples
from .._math.scaling import finite_range, same_values
from .statistic import FastPaths, Statistic, check_expanded_size


def is_selector(func: Any) -> bool:
    return hasattr(func, "fit") and not isinstance(func, type)


def _facts_of(selector: Any, value_range: tuple[float, float] | None) -> Facts:
    """Return what a regression selector's options tell of its components."""
    target, family = (str(getattr(selector, name, None)) for name in ("target", "family"))
    if target == "selected" or (target == "fitted" and family in ("logistic", "binomial")):
        return Facts((0.0, 1.0))
    return Facts(UNBOUNDED, is_coefficient=True) if target == "coef" else Facts(value_range)


class SelectedStatistic(Statistic):
    batch_cells = 2**20
    probes = 1  # its plain call costs as much as a whole batch
    _by_cluster: Callable[[IntArray], Any] | None = None

    def __init__(self, selector: Any, dataset: Dataset, design: Design, options: Options) -> None:
        # Cluster labels and weights are no predictors, but a stratum may well be one.
        dataset = dataset.without_labels(keep="strata")
        weighted = isinstance(selector, DatasetPlugin) and selector._takes_frequencies
        weighted = weighted and design.has_frequencies and not (options.args or options.kwargs)
        self._weighted = weighted
        self._expanded = design.has_frequencies and not weighted
        if self._expanded:
            check_expanded_size(design)
        rows = design.observed_rows if self._expanded else np.arange(design.n_rows)
        fitted = fit_plugin(selector, dataset, rows, design.row_frequencies if weighted else None)
        if not callable(fitted):
            raise InputError(
                f"A selector's fit(x) must return a function, but returned {show(fitted)}."
            )
        super().__init__(fitted, dataset, design, options)
        self.notes += selector._notes(dataset) if isinstance(selector, DatasetPlugin) else []
        # Where each row is among those that it was fitted to; its first copy stands for it.
        self._places = np.searchsorted(rows, np.arange(design.n_rows))
        self._cells = len(rows)
        is_batched = hasattr(fitted, "from_counts") or (
            design.is_parametric and hasattr(fitted, "from_responses")
        )
        self._own = fitted if isinstance(fitted, FittedSelector) else None
        self._known = _facts_of(selector, None if self._own is None else self._own._value_range)
        self.batch_cells = (self._own and self._own._batch_cells) or self.batch_cells
        # Its own jackknife leaves out single rows, and puts none in their place.
        has_jackknife = callable(getattr(fitted, "jackknife", None)) and not (
            weighted
            or design.row_units is not None
            or (design.is_stratified and not dataset.is_independent)
        )
        if not (self.args or self.kwargs):
            self.order_matters = not is_batched
            jackknife = self._own_jackknife if has_jackknife else None
            clusters = design.row_units
            if (
                self._own
                and clusters is not None
                and clusters.min() >= 0
                and not self.takes_weights
            ):
                self._by_cluster = self._own._by_cluster(clusters)
            if self._by_cluster is not None:
                self.batch_cells = max(self.batch_cells, 2**23)
                jackknife = self._of_clusters if design.n_units <= MOST_JACKKNIFE_SAMPLES else None
            self.fast = FastPaths(self.batch if is_batched else None, jackknife)

    @property
    def cells(self) -> int:
        return self._cells

    def component_facts(self) -> tuple[Facts, ...]:
        return (self._known,) * len(self.estimate)

    def on_the_data(self) -> Any:
        if self._weighted:
            return self.func._on_counts(self.design.row_frequencies)
        return super().on_the_data()

    def on_one(self, batch: Batch, index: int) -> Any:
        if self._weighted and isinstance(batch, RowBatch):
            return self.func._on_counts(batch.alone(index).counts()[0])
        if self.args or self.kwargs or self._own is None:
            return super().on_one(batch, index)
        rows = self._places[batch.rows_of(index)] if isinstance(batch, RowBatch) else None
        return self._own._on_rows(rows, *batch.data(self.dataset, index))

    def batch(self, batch: Batch) -> Any:
        fitted = self.func
        if not isinstance(batch, RowBatch):
            draws = batch.responses(getattr(fitted, "response", None))
            takes_them = draws is not None and hasattr(fitted, "from_responses")
            return fitted.from_responses(np.array(draws)) if takes_them else None
        if not hasattr(fitted, "from_counts"):
            return None
        if self._by_cluster is not None and isinstance(batch, ClusteredRows):
            return self._by_cluster(batch.unit_counts())
        if not self._expanded:
            if isinstance(batch, IndexedRows) and self._own and self._own._takes_small_counts:
                return fitted.from_counts(batch.small_counts)
            return fitted.from_counts(batch.counts())
        counts = np.zeros((len(batch), self.cells), dtype=np.intp)
        counts[:, self._places] = batch.counts()
        return fitted.from_counts(counts)

    def _of_clusters(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        """Return the values without each cluster, or each random group of clusters."""
        assert self._by_cluster is not None
        if type(jackknife_samples) is not JackknifeSamples:
            return None
        numbers, groups = np.arange(len(jackknife_samples)), jackknife_samples.unit_groups
        groups = numbers if groups is None else groups
        parts = np.array_split(numbers, -(-len(numbers) // 256))
        outputs = ((self._by_cluster(1 * (groups != each[:, None])), len(each)) for each in parts)
        return np.concatenate([self.components.read_batch(*each)[0] for each in outputs])

    def _own_jackknife(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        is_by_row = (
            type(jackknife_samples) is JackknifeSamples and jackknife_samples.row_groups is None
        )
        if not is_by_row:
            return None
        try:
            output = self.func.jackknife()
            if output is None:
                return None
            values = self.components.read_batch(output, self.cells)[0][self._places]
            # The row with the most influence is the best test of the formula.
            given = np.flatnonzero(np.isfinite(values).all(axis=1))  # the others are refitted
            distances = np.abs(values[given] - values[given].mean(axis=0))
            row = given[distances.sum(axis=1).argmax(keepdims=True)]
            plain = self.components.read(self.on_one(jackknife_samples.draw(row), 0))[0]
            reason = "it disagrees with the plain call"
            if same_values(plain, values[row[0]], 10 * finite_range(values)):
                return values
        except Exception as failure:
            reason = describe(failure)
        text = (
            f"The statistic's own jackknife() was not used, as {reason}. Each row was left out in "
            "turn, which is slow. Test the plugin with pybca.testing.check_statistic."
        )
        warn([Diagnostic("jackknife_disagrees", text)])
        return None

    def randomness_diagnostics(self, spread: FloatArray) -> list[Diagnostic]:
        return [] if self._own else super().randomness_diagnostics(spread)

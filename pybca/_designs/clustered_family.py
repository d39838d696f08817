"""New responses from a family that redraws whole clusters, as the wild bootstrap does."""

from dataclasses import dataclass
from typing import Any

from .._base import Diagnostic
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .batches import SimulatedData
from .clusters import Clusters
from .design import Design
from .parametric import FittedFamily, Parametric


class ClusteredFamily(Parametric):
    """The family never sees the labels as a column, but func and se do, to group by them."""

    scheme = "cluster_family"
    allows = ("cluster", "freq_weights")
    exclusion = "with {option}, which draws from a model and not from the rows."
    hint = "a family gives no counts of clusters. Use studentized."

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        clusters = Clusters.of(dataset, options)
        return cls(clusters.units, clusters.row_units)

    def as_seen(self, dataset: Dataset) -> Dataset:
        return dataset

    @property
    def for_jackknife(self) -> Design:
        return Clusters(self.units, self.row_units)

    def fit(self, dataset: Dataset, options: Options) -> Design:
        fitted = self._fitted(dataset.without_labels(), options)
        return _Fitted(self.units, self.row_units, **fitted)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fitted(ClusteredFamily, FittedFamily):
    @property
    def recorded(self) -> Design:
        return ClusteredFamily(self.units, self.row_units)

    def diagnostics(self) -> list[Diagnostic]:
        return list(self.family._cluster_diagnostics(self.n_units))

    @property
    def has_sufficient(self) -> bool:
        return False

    def batch_of(self, drawn: Any) -> SimulatedData:
        return _Labelled(drawn, self.model, None)


class _Labelled(SimulatedData):
    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return tuple(map(_laid_out_as, dataset.parts, super().data(dataset, index)))


def _laid_out_as(observed: Any, drawn: Any) -> Any:
    """The drawn columns, with those of the observed table that the family didn't see."""
    if not columns.is_frame(observed) or columns.width(observed) == columns.width(drawn):
        return drawn
    names = list(observed.columns)
    return columns.with_columns(observed, {names.index(k): v for k, v in columns.split(drawn)})

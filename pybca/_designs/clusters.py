"""Whole clusters of rows, and random groups of rows in their place."""

from functools import cached_property

import numpy as np

from .._base import InputError, IntArray, show
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.reading import label_codes
from .._math.influence import Units
from .._random.streams import Stream
from .batches import Batch, ClusteredRows, Membership
from .deletions import partitions
from .design import Design
from .rows import Multinomial, row_strata


class Clusters(Multinomial):
    scheme = option = "cluster"
    allows = ("strata", "freq_weights")
    expands_frequencies = True

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        labels, of_rows = dataset.labels["cluster"], row_strata(dataset)
        row_units = label_codes("cluster", labels)
        strata = np.zeros(row_units.max() + 1, dtype=np.intp)
        if not of_rows.any():
            return cls(Units.plain(len(strata)), row_units)
        strata[row_units] = of_rows
        spanning = strata[row_units] != of_rows
        if spanning.any():
            raise InputError(
                f"Each cluster must lie within one stratum, but cluster {show(labels[spanning][0])}"
                " spans several. If labels restart in each stratum, give every cluster a label of "
                "its own.",
                option="cluster",
            )
        return cls(Units(strata, np.ones(len(strata))), row_units)

    @cached_property
    def _members(self) -> Membership:
        assert self.row_units is not None
        return Membership(self.row_units)

    def batch_of(self, drawn: IntArray) -> Batch:
        return ClusteredRows(drawn, self._members)


class RandomGroups(Clusters):
    scheme = option = "groups"

    @classmethod
    def over(cls, design: Design, m: object, stream: Stream) -> Design:
        """The design that resamples m random groups of the rows, if that is fewer than all."""
        groups = design.checked_groups(m)
        if groups is None:
            return design
        if not design.is_plain:
            raise InputError(
                f"m= resamples groups of plain rows, and can't be used with {design.scheme}. "
                "Leave it out, or use bcajack, where m groups only the jackknife.",
                option="m",
            )
        return cls(Units.plain(groups), partitions(design.units, groups, 1, stream)[0])

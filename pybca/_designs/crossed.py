"""Crossed clusters, such as firms and years: the pigeonhole bootstrap of Owen (2007)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import InputError, IntArray, listed, require
from .._data.dataset import Dataset, label_codes
from .._data.options import DesignOption, Options
from .._math.influence import Units, renumbered
from .._random.uniform import uniform_indices
from .batches import Batch, CountedRows, tally
from .design import Design


class Crossed(DesignOption):
    """Clusters that cross, such as firms and years, to pass to `bootstrap` as ``design``.

    Each factor's levels are resampled on their own, and a row is taken as often as the product of
    its levels' counts. The interval is the percentile one. It is too long, by up to √3 for two
    factors, if no factor matters.

    Parameters
    ----------
    *factors : column name or array
        Each row's level, for each of two or more factors.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> rng = np.random.default_rng(0)
    >>> df = pd.DataFrame({"rater": np.arange(600) // 30, "item": np.arange(600) % 30})
    >>> df["score"] = rng.normal(size=20)[df.rater] + rng.normal(size=30)[df.item]
    >>> round(pybca.bootstrap(df, np.mean, design=pybca.Crossed("rater", "item"), rng=1).se, 1)
    0.2
    """

    __module__ = "pybca"
    _option = "Crossed"

    def __init__(self, *factors: Any) -> None:
        hint = "For one, pass cluster=."
        require(len(factors) > 1, "Crossed's factors", "two or more", len(factors), hint)
        self.factors = factors

    def _per_row(self) -> Mapping[str, Any]:
        return {f"factors[{j}]": factor for j, factor in enumerate(self.factors)}

    def __repr__(self) -> str:
        return f"Crossed({listed(self.factors)})"


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossedClusters(Design):
    """The design that `Crossed` asks for. No unit is drawn on its own, so it has no jackknife."""

    levels: IntArray  # a row for each factor, with each data row's level, numbered from 0

    scheme, option = "crossed", Crossed._option
    exclusion = "with Crossed, which resamples the levels of its own factors."
    hint = "crossed clusters have neither a jackknife nor independent counts. Use bootstrap."
    only_method = "percentile"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        levels = np.array([label_codes(name, dataset.labels[name]) for name in options.per_row])
        sizes = levels.max(axis=1) + 1
        for j, (own, size) in enumerate(zip(levels, sizes, strict=True)):
            require(size > 1, f"The number of levels of Crossed's factor {j}", "at least 2", size)
            # Its levels would be resampled twice over, which would double their variance.
            is_nested = [len(np.unique(own * len(own) + other)) == size for other in levels]
            if sum(is_nested) > 1:
                raise InputError(
                    f"Crossed's factor {j} is nested in another, and doesn't cross it. Leave it "
                    "out, and if only one factor remains, pass that as cluster=.",
                    option="design",
                )
        return cls(Units.plain(dataset.n_rows), levels=levels)

    @property
    def _sizes(self) -> list[int]:
        return list((self.levels.max(axis=1) + 1).tolist())

    def of_rows(self, rows: IntArray) -> "CrossedClusters":
        """Return the design that these rows would have on their own."""
        levels = np.array([renumbered(each) for each in self.levels[:, rows]])
        return replace(self, units=Units.plain(len(rows)), levels=levels)

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
        return " × ".join(f"{size:,}" for size in self._sizes) + " crossed clusters"

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        counts = np.ones((size, self.n_rows), dtype=np.intp)
        for own, n in zip(self.levels, self._sizes, strict=True):
            counts *= tally(uniform_indices(rng, n, (size, n)), n)[:, own]
        return counts

    def batch_of(self, drawn: IntArray) -> Batch:
        return CountedRows(drawn)

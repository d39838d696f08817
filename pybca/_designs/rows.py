"""Independent rows, drawn with replacement: all alike, within strata, or within samples."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from .._base import Diagnostic, IntArray, keyword
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.reading import label_codes
from .._math.influence import Units
from .._random.streams import Stream
from .._random.uniform import UniformDraws
from .batches import Membership
from .deletions import JackknifeSamples, ReplacedSamples
from .design import Design


def binomial_era() -> int:
    """NumPy 2.5 changed a few of its binomial draws, too few for a sample of them to show."""
    return int(np.lib.NumpyVersion(np.__version__) >= "2.5.0.dev0")


class Multinomial(Design):
    """Each stratum keeps its size, and its units have equal chances."""

    hint = "they have counts, not sufficient statistics. Use bcajack2."
    pools_strata: ClassVar[bool] = True  # whether func gets all the strata as one data set
    has_counts = is_multinomial = has_jackknife = can_nest = True

    @cached_property
    def _strata(self) -> Membership:
        return Membership(self.units.strata)

    @cached_property
    def uniform(self) -> UniformDraws | None:
        """None under frequency weights, which draw counts."""
        return None if self.has_frequencies else UniformDraws(self.units.strata)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        drawn = self.draw_in_any_order(rng, size)
        if self.uniform is not None and self.uniform.is_long(size):
            rng.shuffle(drawn[0])
        return drawn

    def draw_in_any_order(self, rng: np.random.Generator, size: int) -> IntArray:
        assert self.uniform is not None
        return self.uniform.draw(rng, size)

    def jackknife_samples(
        self, groups: int | None, rounds: int, stream: Stream
    ) -> list[JackknifeSamples]:
        plain = super().jackknife_samples(groups, rounds, stream)
        if not (self.is_stratified and self.pools_strata):
            return plain
        return [
            ReplacedSamples(self, self.units, self.row_units, each.unit_groups) for each in plain
        ]

    def diagnostics(self) -> list[Diagnostic]:
        sizes = self.units.totals()
        alone = int((sizes == 1).sum())
        if alone and len(sizes) > 1:
            text = (
                f"A stratum or sample of one {self.unit} contributes no variance, so the interval "
                f"is too narrow; there {'is 1' if alone == 1 else f'are {alone}'}. Merge each with "
                "a similar stratum."
            )
            return [Diagnostic("lone_unit", text)]
        # With many small strata the loss stays, however large the sample.
        if len(sizes) < 5 or sizes.mean() >= 4:
            return []
        text = (
            f"The strata are so small, {sizes.mean():.2g} {self.unit}s on average, that resampling "
            f"within them loses about {1 / sizes.mean():.0%} of the variance, so the interval is "
            "too narrow. Merge similar strata, or resample matched sets whole, by "
            f"{keyword('cluster')}."
        )
        return [Diagnostic("small_strata", text)]


def row_strata(dataset: Dataset) -> IntArray:
    """Each row's stratum or sample, numbered from 0."""
    if dataset.is_independent:
        return np.arange(len(dataset.parts)).repeat(dataset.sizes)
    if "strata" in dataset.labels:
        return label_codes("strata", dataset.labels["strata"])
    return np.zeros(dataset.n_rows, dtype=np.intp)


class Rows(Multinomial):
    scheme = option = "rows"
    is_plain = True


class Strata(Multinomial):
    scheme = option = "strata"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        return cls(Units(row_strata(dataset), np.ones(dataset.n_rows)))


class Samples(Strata):
    scheme = option = "independent"
    allows = ("family",)
    pools_strata = False
    exclusion = "with pybca.independent. Stack the samples in one table, and name them by strata=."

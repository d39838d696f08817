"""Every design, and which one a call or a file asks for."""

from collections.abc import Mapping
from typing import Any

from .._base import InputError, refuse_options, show
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.plugins import DatasetPlugin
from .crossed import CrossedClusters
from .design import Design, Ensemble, NullDraws, Screened, Unknown
from .families import ClusteredFamily, Parametric, SeriesFamily
from .rows import (
    Buckets,
    Clusters,
    Dirichlet,
    Frequencies,
    Poisson,
    RandomGroups,
    Rows,
    Samples,
    Strata,
)
from .series import Blocks, StationaryBlocks
from .subsample import Subsamples
from .survey import ReplicateWeights, RescaledSurvey

# Where a call asks for several, the first decides whether the others may join it.
DESIGNS: list[type[Design]] = [
    RescaledSurvey,
    ReplicateWeights,
    Subsamples,
    CrossedClusters,
    StationaryBlocks,
    Parametric,
    Samples,
    Blocks,
    Clusters,
    Frequencies,
    Strata,
    Rows,
    ClusteredFamily,
    SeriesFamily,
    RandomGroups,
    Buckets,
    Dirichlet,
    Poisson,
    Ensemble,
    Screened,
    NullDraws,
    Unknown,
]


def choose_design(dataset: Dataset, options: Options) -> type[Design]:
    given = options.drawing | ({Samples.option: True} if dataset.is_independent else {})
    named = given if options.design is None else {*given, options.design._option}
    asked: list[type[Design]] = [design for design in DESIGNS if design.option in named] or [Rows]
    if asked[0] is Parametric:
        asked = [_of_family(options), *(each for each in asked if not each.is_parametric)]
    # The first design decides which other options are allowed. Independent samples allow fewer
    # than a family that draws them, so they are then asked too, and first.
    for design in asked[1::-1] if dataset.is_independent else asked[:1]:
        own = "design" if design is asked[0] and options.design is not None else design.option
        foreign = {k: v for k, v in given.items() if k not in (own, *design.allows)}
        refuse_options(design.exclusion.format(option=design.written()), **foreign)
    return asked[0]


def _of_family(options: Options) -> type[Design]:
    family = options.family
    if isinstance(family, DatasetPlugin) and family._is_series:
        return SeriesFamily
    takes_clusters = isinstance(family, DatasetPlugin) and family._takes_clusters
    return ClusteredFamily if takes_clusters and options.cluster is not None else Parametric


def build_design(kind: type[Design], dataset: Dataset, options: Options) -> tuple[Dataset, Design]:
    """Return the data with the rows that this kind of design needs, and their design."""
    dataset = dataset.expanded() if kind.expands_frequencies else dataset
    design = kind.of(dataset, options)
    if not design.is_parametric and design.units.frequencies.sum() < 2:
        raise InputError(f"x must have at least 2 {design.unit}s to resample, but has 1.")
    return dataset, design


def restore_design(saved: Mapping[str, Any]) -> Design:
    for design in DESIGNS:
        if design.scheme == saved["scheme"]:
            return design.restored(saved)
    raise InputError(
        f"The replicates were drawn by the scheme {show(saved['scheme'])}, which this pybca "
        "doesn't know. Upgrade pybca."
    )

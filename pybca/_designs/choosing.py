"""Every design, and which one a call or a file asks for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import InputError, refuse_options, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.reading import read
from .blocks import Blocks
from .clustered_family import ClusteredFamily
from .clusters import Clusters, RandomGroups
from .design import Design
from .dirichlet import Dirichlet
from .elsewhere import Ensemble, Unknown
from .frequencies import Frequencies
from .parametric import Parametric
from .rows import Rows, Samples, Strata
from .screened import Screened
from .series_family import SeriesFamily
from .stationary import StationaryBlocks
from .subsample import Subsamples
from .survey_weights import ReplicateWeights, RescaledSurvey

# Where a call asks for several, the first decides whether the others may join it.
DESIGNS: list[type[Design]] = [
    RescaledSurvey,
    ReplicateWeights,
    Subsamples,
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
    Dirichlet,
    Ensemble,
    Screened,
    Unknown,
]


def choose_design(dataset: Dataset, options: Options) -> type[Design]:
    given = options.drawing | ({Samples.option: True} if dataset.is_independent else {})
    named = given if options.design is None else {*given, options.design._option}
    asked: list[type[Design]] = [design for design in DESIGNS if design.option in named] or [Rows]
    if asked[0] is Parametric:
        asked = [_of_family(options), *(each for each in asked if not each.is_parametric)]
    # Samples allow less than the family that may draw them.
    for design in asked[1::-1] if dataset.is_independent else asked[:1]:
        own = "design" if design is asked[0] and options.design is not None else design.option
        foreign = {k: v for k, v in given.items() if k not in (own, *design.allows)}
        refuse_options(design.exclusion.format(option=design.written()), **foreign)
    return asked[0]


def _of_family(options: Options) -> type[Design]:
    if getattr(options.family, "_is_series", False):
        return SeriesFamily
    if options.cluster is not None and getattr(options.family, "_takes_clusters", False):
        return ClusteredFamily
    return Parametric


def build_design(dataset: Dataset, options: Options, func: Any = None) -> tuple[Dataset, Design]:
    """The rows that are in use, and how they are drawn."""
    kind = choose_design(dataset, options)
    given, dataset = dataset, read(dataset, options, func)
    dataset = dataset.expanded() if kind.expands_frequencies else dataset
    if options.design is None or dataset.n_rows == given.n_rows:
        design = kind.of(dataset, options)
    else:
        design = kind.of_part(dataset, options, _with_labels(given, options))
    if not design.is_parametric and design.units.copies.sum() < 2:
        raise InputError(f"x must have at least 2 {design.unit}s to resample, but has 1.")
    return dataset, design


def _with_labels(given: Dataset, options: Options) -> Dataset:
    """The rows whose place in the design is known, whatever gaps their data have."""
    whole = read(given, replace(options, nan_policy="propagate"))
    known = np.ones(whole.n_rows, dtype=bool)
    for values in whole.labels.values():
        known &= ~columns.unusable(values)
    return whole.subset(np.flatnonzero(known))


def restore_design(saved: Mapping[str, Any]) -> Design:
    for design in DESIGNS:
        if design.scheme == saved["scheme"]:
            return design.restored(saved)
    raise InputError(
        f"The replicates were drawn by the scheme {show(saved['scheme'])}, which this pybca "
        "doesn't know. Upgrade pybca."
    )

"""Every design, and which one a call or a file asks for."""

from collections.abc import Mapping
from typing import Any

from .._base import InputError, keyword, refuse_options, show
from .._data import Dataset, Options, read
from .blocks import Blocks
from .clusters import Clusters, Groups
from .design import Design
from .dirichlet import Dirichlet
from .elsewhere import Ensemble, Unknown
from .frequencies import Frequencies
from .parametric import Parametric
from .rows import Rows, Samples, Strata

# Where a call asks for several, the first decides whether the others may join it.
DESIGNS: list[type[Design]] = [
    Parametric,
    Samples,
    Blocks,
    Clusters,
    Frequencies,
    Strata,
    Rows,
    Groups,
    Dirichlet,
    Ensemble,
    Unknown,
]


def choose_design(dataset: Dataset, options: Options) -> type[Design]:
    given = options.drawing | ({Samples.option: True} if dataset.is_independent else {})
    asked: list[type[Design]] = [design for design in DESIGNS if design.option in given] or [Rows]
    # Samples allow less than the family that may draw them.
    for design in asked[1::-1] if dataset.is_independent else asked[:1]:
        foreign = {k: v for k, v in given.items() if k not in (design.option, *design.allows)}
        refuse_options(design.exclusion.format(option=keyword(design.option)), **foreign)
    return asked[0]


def build_design(dataset: Dataset, options: Options, func: Any = None) -> tuple[Dataset, Design]:
    """The rows that are in use, and how they are drawn."""
    kind = choose_design(dataset, options)
    dataset = read(dataset, options, func)
    dataset = dataset.written_out() if kind.writes_out else dataset
    design = kind.of(dataset, options)
    if not design.is_parametric and design.units.copies.sum() < 2:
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

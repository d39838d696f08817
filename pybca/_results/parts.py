"""The numbers behind each kind of result. Every array has the components on its first axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from .._base import BoolArray, FloatArray, IntArray, ObjectArray

AnyParts = TypeVar("AnyParts", bound="Parts")


@dataclass(frozen=True, eq=False, kw_only=True)
class Parts:
    estimate: FloatArray

    def take(self: AnyParts, components: Sequence[int]) -> AnyParts:
        held = {name: array for name, array in vars(self).items() if array is not None}
        return replace(self, **{name: array[components] for name, array in held.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class AbcParts(Parts):
    sigma: FloatArray
    bias: FloatArray
    a: FloatArray
    z0: FloatArray
    cq: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class SpreadParts(Parts):
    sdboot: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class BcaParts(SpreadParts):
    """jsd_x is the internal error of x, or None if x doesn't depend on the replicates."""

    z0: FloatArray
    a: FloatArray
    refolded_a: FloatArray | None = None  # a in each recomputation, if it is not held fixed
    # Only a pickle of release 1 holds these three. Otherwise they are computed on first use.
    jsd_bca: FloatArray | None = None
    jsd_sdboot: FloatArray | None = None
    jsd_z0: FloatArray | None = None
    jsd_a: FloatArray | None = None
    sdjack: FloatArray | None = None
    jsd_sdjack: FloatArray | None = None
    # These two have the shape (k, partitions, units).
    influence: FloatArray | None = None  # over the replicates' scale; None if from covariances
    jackknifed: FloatArray | None = None  # the statistic without each unit
    # In their place where few units touch each component, as with many groups: a pair for each, of
    # those units' numbers and the (partitions, units) values. The rest leave it at its estimate.
    own_jackknives: ObjectArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricParts(BcaParts):
    """amat_x has a column for each truncation."""

    amat_a: FloatArray
    amat_az: FloatArray
    amat_sdd: FloatArray
    A: FloatArray
    sdu: FloatArray
    jsd_az: FloatArray
    jsd_sdd: FloatArray
    jsd_A: FloatArray
    jsd_sdu: FloatArray
    jsd_mean: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class BaggedParts(SpreadParts):
    smoothed: FloatArray
    sd: FloatArray
    cv: FloatArray
    sd_raw: FloatArray
    sd_corrected: FloatArray
    in_noise: BoolArray  # whether the variance can't be told from 0
    a: FloatArray
    bias: FloatArray
    sd_empirical: FloatArray | None = None
    ess: FloatArray | None = None
    df: FloatArray | None = None  # of Student's t, if the interval uses it


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnParts(SpreadParts):
    """Arrays of two axes have a column for each replicate that is in use, in the order drawn."""

    values: FloatArray

    def among(self: AnyParts, replicates: IntArray) -> AnyParts:
        held = {name: array for name, array in vars(self).items() if array.ndim == 2}
        return replace(self, **{name: array[:, replicates] for name, array in held.items()})


class PosteriorParts(DrawnParts):
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class StudentizedParts(DrawnParts):
    se: FloatArray
    pivots: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibratedParts(StudentizedParts):
    below: FloatArray  # how many of each resample's inner replicates lie below the estimate
    usable: FloatArray  # out of this many

"""A survey's replicates are new weights for its rows: drawn here, or given by the agency."""

import hashlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._base import FloatArray, InputError, IntArray, listed, real_array, show
from .._data.dataset import Dataset
from .._data.options import Options
from .._data.reading import label_codes
from .._math.influence import Units
from .._random.uniform import uniform_indices
from .batches import Batch, Membership, WeightedRows, tally
from .design import Design
from .rows import row_strata

_RANK_TOLERANCE = 1e-5  # agencies round their weights


def _checked_weights(option: str, values: Any) -> FloatArray:
    weights = real_array(option, values)
    bad = ~np.isfinite(weights) | (weights < 0)
    if bad.any() or not weights.any():
        held = listed(weights[bad], most=3) if bad.any() else "only zeros"
        raise InputError(
            f"{option} must be finite numbers of at least 0, and not all 0, but hold {held}. Give "
            "a row that should not count the weight 0.",
            option=option.partition("[")[0],
        )
    return weights


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyWeights(Design):
    """Statistics get the weights over their mean, so that only a total depends on their unit."""

    weights: FloatArray
    df: float

    exclusion = "with Survey. Describe the whole design in it, as in Survey(w, strata=, cluster=)."
    hint = "a survey's replicates give a standard error, but no BCa limits. Use bootstrap."
    draws_weights = needs_rescaling = True

    @cached_property
    def total_factor(self) -> float:
        largest = self.weights.max()
        return float((self.weights / largest).mean() * largest) if largest else 1.0

    @property
    def described(self) -> str:
        return f"a survey of {self.n_rows} rows, on {self.df:g} degrees of freedom"

    @cached_property
    def observed_weights(self) -> FloatArray:
        return self.weights / self.total_factor

    def of_rows(self, rows: IntArray) -> "SurveyWeights":
        """What a statistic of those rows alone is fitted to. Their weights have their own unit."""
        return _Domain(Units.plain(len(rows)), weights=self.weights[rows], df=self.df)


class _Domain(SurveyWeights):
    scheme, option = "survey", "Survey"


@dataclass(frozen=True, eq=False, kw_only=True)
class RescaledSurvey(SurveyWeights):
    """Rao, Wu and Yue (1992): each stratum draws one cluster fewer than it has."""

    sampled_shares: FloatArray  # of each stratum's population

    scheme, option = "survey", "Survey"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        return cls.of_part(dataset, options, dataset)

    @classmethod
    def of_part(cls, dataset: Dataset, options: Options, whole: Dataset) -> Design:
        """Omitted rows stay in the design with no weight, as how many they are is random too."""
        survey, labels, of_rows = options.design, whole.labels, row_strata(whole)
        row_units = np.arange(whole.n_rows)
        if "cluster" in labels:
            within = label_codes("cluster", labels["cluster"])
            row_units = label_codes("cluster", of_rows * (within.max() + 1) + within)
        strata = np.zeros(row_units.max() + 1, dtype=np.intp)
        strata[row_units] = of_rows
        sizes = np.bincount(strata)
        shares = _sampled_shares(labels.get("fpc", survey.fpc), of_rows, sizes, whole)
        alone = np.flatnonzero((sizes == 1) & (shares < 1))
        if len(alone) or len(sizes) == len(strata):
            unit = "cluster" if "cluster" in labels else "row"
            raise InputError(
                f"Each stratum needs at least 2 {unit}s for its variance, but "
                f"{_named(alone[0] if len(alone) else 0, of_rows, whole)} has one {unit}. Merge it "
                "with a similar stratum, or if it was sure to be drawn, give it an fpc of 1.",
                option="strata",
            )
        if dataset.n_rows < whole.n_rows:
            kept, known = dataset.reading.kept_rows, whole.reading.kept_rows
            row_units = row_units[kept if known is None else np.isin(known, np.asarray(kept))]
        return cls(
            Units(strata, np.ones(len(strata))),
            row_units,
            weights=_checked_weights("weights", dataset.labels["weights"]),
            df=float(survey.df or len(strata) - len(sizes)),
            sampled_shares=shares,
        )

    @cached_property
    def _strata(self) -> Membership:
        return Membership(self.units.strata)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        members = self._strata
        strata = np.arange(len(members.sizes)).repeat(members.sizes - 1)
        offsets = uniform_indices(rng, members.sizes[strata], (size, len(strata)))
        return np.asarray(members.order[members.starts[strata] + offsets])

    def batch_of(self, drawn: IntArray) -> Batch:
        strata, sizes = self.units.strata, self._strata.sizes
        random = np.sqrt(1 - self.sampled_shares)
        factors = tally(drawn, self.n_units) * (random * sizes / np.maximum(sizes - 1, 1))[strata]
        factors += (1 - random)[strata]
        return WeightedRows(factors[:, self.row_units] * self.observed_weights)


def _named(stratum: int, of_rows: IntArray, dataset: Dataset) -> str:
    if "strata" not in dataset.labels:
        return "the sample"
    return f"stratum {show(dataset.labels['strata'][np.argmax(of_rows == stratum)])}"


def _sampled_shares(fpc: Any, of_rows: IntArray, sizes: IntArray, dataset: Dataset) -> FloatArray:
    if fpc is None:
        return np.zeros(len(sizes))
    given = np.broadcast_to(real_array("fpc", fpc), len(of_rows))
    populations = np.empty(len(sizes))
    populations[of_rows] = given
    short = np.flatnonzero(~(given >= sizes[of_rows]))
    if len(short):
        stratum, value = of_rows[short[0]], given[short[0]]
        hint = " For a sampled share, divide the sample's size by it." if 0 < value <= 1 else ""
        raise InputError(
            f"fpc must be the size of the stratum's population, in "
            f"{'clusters' if 'cluster' in dataset.labels else 'rows'}, but is {value:g} for "
            f"{_named(stratum, of_rows, dataset)}, which has {sizes[stratum]} in the sample.{hint}",
            option="fpc",
        )
    differing = np.flatnonzero(given != populations[of_rows])
    if len(differing):
        stratum = of_rows[differing[0]]
        raise InputError(
            f"fpc must be the same for all the rows of a stratum, but has the values "
            f"{listed(np.unique(given[of_rows == stratum]), 3)} in "
            f"{_named(stratum, of_rows, dataset)}.",
            option="fpc",
        )
    return np.asarray(sizes / populations)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplicateWeights(SurveyWeights):
    """Replicate i has the agency's i-th weights, whatever the seed."""

    scales: FloatArray  # each squared deviation's factor in the variance
    about_estimate: bool  # whether the deviations are from it, or from their mean
    weights_digest: str

    scheme = option = "replicate_weights"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        survey, labels = options.design, dataset.labels
        weights = _checked_weights("weights", labels["weights"])
        table = np.stack([_checked_weights(k, v) for k, v in labels.items() if k != "weights"])
        ratio = float(np.median(table.mean(axis=1)) / weights.mean())
        if not 0.5 < ratio < 2:
            raise InputError(
                f"replicate_weights must be whole weights, like weights, but average {ratio:.2g} "
                "times those. If they are factors, multiply each column by weights.",
                option="replicate_weights",
            )
        singular = np.linalg.svd(table / table.max(), compute_uv=False)
        rank = int((singular > _RANK_TOLERANCE * singular[0]).sum())
        return _HeldWeights(
            Units.plain(dataset.n_rows),
            weights=weights,
            df=float(survey.df or max(rank - 1, 1)),
            scales=np.full(len(table), real_array("scale", survey.scale)),
            about_estimate=bool(survey.mse),
            weights_digest=hashlib.sha256(table.astype("<f8", copy=False).data).hexdigest(),
            table=table,
        )

    @property
    def fixed_count(self) -> int:
        return len(self.scales)


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeldWeights(ReplicateWeights):
    table: FloatArray = field(repr=False)  # a row for each replicate; no file needs it

    @property
    def recorded(self) -> Design:
        return ReplicateWeights(**{f.name: getattr(self, f.name) for f in fields(ReplicateWeights)})

    @property
    def seed_block_size(self) -> int:
        return self.fixed_count

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        return np.arange(size)

    def batch_of(self, drawn: IntArray) -> Batch:
        return WeightedRows(self.table[drawn] / self.total_factor)

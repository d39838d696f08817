"""Sample surveys, whose replicates are new weights for the rows: drawn here, or the agency's."""

import hashlib
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._base import (
    FloatArray,
    InputError,
    IntArray,
    flag,
    listed,
    positive_number,
    real_array,
    refuse_options,
    require,
    show,
)
from .._data import columns
from .._data.dataset import Dataset, label_codes
from .._data.options import DesignOption, Options
from .._math.influence import Units
from .._random.uniform import uniform_indices
from .batches import Batch, Membership, WeightedClusters, WeightedRows, tally
from .design import Design
from .rows import row_strata
from .samplers import Resampler


@dataclass(frozen=True, eq=False, repr=False)
class Survey(DesignOption):
    """A sample survey, to pass to `bootstrap` as ``design``.

    The replicates are those of Rao and Wu's rescaled bootstrap, or of an agency's own weights.
    The interval is the estimate ± t × se, on the design's degrees of freedom. ``func`` must take
    weights, as the built-in statistics and `weighted` ones do; ``np.sum`` gives a total.

    Parameters
    ----------
    weights : column name or array
        The sampling weights.
    strata : column name, list of them, or array, optional
        Each row's stratum.
    cluster : column name, list of them, or array, optional
        Each row's first-stage cluster. Labels may restart in each stratum.
    fpc : column name, array or float, optional
        The number of clusters in the population of the row's stratum, or of rows if there are no
        clusters. One number serves for all strata. By default the populations are infinite.
    replicate_weights : array, DataFrame or list of column names, optional
        In place of those three, a column of whole weights for each replicate. B is then their
        number.
    scale : float or array, optional
        The variance is the sum of the replicates' squared deviations, each times ``scale``: one
        number, or one for each replicate. The agency states it.
    mse : bool
        Whether those deviations are from the estimate, and not from the replicates' mean.
    df : float, optional
        The degrees of freedom. By default they are the clusters less the strata, or the rank of
        the replicate weights less 1.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> df = pd.DataFrame({"region": np.arange(120) // 12, "town": np.arange(120) // 6 % 2})
    >>> df = df.assign(w=50.0 + df["region"], y=np.random.default_rng(0).normal(size=120))
    >>> survey = pybca.Survey("w", strata="region", cluster="town")
    >>> result = pybca.bootstrap(df, np.mean, design=survey, rng=1)
    >>> result.df, round(result.se, 2)
    (10.0, 0.1)
    """

    weights: Any
    strata: Any = None
    cluster: Any = None
    fpc: Any = None
    _: KW_ONLY
    replicate_weights: Any = None
    scale: Any = None
    mse: bool = False
    df: float | None = None

    __module__ = "pybca"

    def __post_init__(self) -> None:
        rule = "a column's name or have an entry for each row"
        require(self.weights is not None, "weights", rule, None, "For equal ones, pass np.ones(n).")
        flag("mse", self.mse)
        if self.df is not None:
            positive_number("df", self.df)
        if self.replicate_weights is None:
            refuse_options("without replicate_weights=.", scale=self.scale, mse=self.mse or None)
            return
        reason = "with replicate_weights=, which already hold the design."
        refuse_options(reason, strata=self.strata, cluster=self.cluster, fpc=self.fpc)
        count = len(self._replicate_columns())
        if self.scale is None:
            raise InputError(
                "replicate_weights= needs scale=, the factor on each squared deviation, which the "
                f"agency states. For {count} replicates it is 1/{count - 1} for a bootstrap, "
                f"1/{count} for half-samples, {count - 1}/{count} for a simple jackknife, and "
                f"4/{count} for successive differences.",
                option="scale",
            )
        scale = real_array("scale", self.scale)
        holds = scale.shape in [(), (count,)] and np.isfinite(scale).all() and (scale >= 0).all()
        rule = f"a positive number, or one for each of the {count} replicates"
        require(holds and scale.any(), "scale", rule, self.scale)

    @property
    def _option(self) -> str:  # type: ignore[override]
        return "Survey" if self.replicate_weights is None else "replicate_weights"

    def _replicate_columns(self) -> list[Any]:
        given, found = self.replicate_weights, []
        if isinstance(given, list | tuple) or type(given).__name__ == "Index":
            found = list(given) if all(isinstance(name, str) for name in given) else []
        if not found and np.ndim(given) == 2:
            found = [column for _, column in columns.split(columns.as_part(given))]
        rule = "a table of at least 2 columns, with a row for each row of x, or their names"
        require(len(found) > 1, "replicate_weights", rule, given)
        return found

    def _per_row(self) -> Mapping[str, Any]:
        given = {"weights": self.weights, "strata": self.strata, "cluster": self.cluster}
        given["fpc"] = None if isinstance(self.fpc, Real) else self.fpc
        if self.replicate_weights is not None:
            numbered = enumerate(self._replicate_columns())
            given |= {f"replicate_weights[{j}]": column for j, column in numbered}
        return {name: value for name, value in given.items() if value is not None}

    def __repr__(self) -> str:
        given = (each.name for each in fields(self) if getattr(self, each.name) is not each.default)
        return f"Survey({', '.join(f'{name}={show(getattr(self, name))}' for name in given)})"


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
    draws_weights = True

    @cached_property
    def total_factor(self) -> float:
        largest = self.weights.max()
        return float((self.weights / largest).mean() * largest) if largest else 1.0

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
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
        # Omitted rows stay in the design with no weight, as how many they are is random too.
        whole = dataset if dataset.with_omitted is None else dataset.with_omitted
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
        members, sizes = self._strata, self._strata.sizes
        if len(sizes) == 1:
            return uniform_indices(rng, self.n_units, (size, self.n_units - 1))
        offsets = uniform_indices(
            rng, sizes.astype(np.uint32).repeat(sizes - 1), (size, self.n_units - len(sizes))
        )
        return np.asarray(members.order[members.starts.repeat(sizes - 1) + offsets])

    def batch_of(self, drawn: IntArray) -> Batch:
        sizes, random = self._strata.sizes, np.sqrt(1 - self.sampled_shares)
        factors = tally(drawn, self.n_units) * self.units.expanded(
            random * sizes / np.maximum(sizes - 1, 1)
        )
        factors += self.units.expanded(1 - random)
        assert self.row_units is not None
        return WeightedClusters(factors, self.row_units, self.observed_weights)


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
        table = _replicate_table(dataset)
        ratio = float(np.median(table.mean(axis=1)) / weights.mean())
        if not 0.5 < ratio < 2:
            raise InputError(
                f"replicate_weights must be whole weights, like weights, but average {ratio:.2g} "
                "times those. If they are factors, multiply each column by weights.",
                option="replicate_weights",
            )
        singular = np.linalg.svd(table / table.max(), compute_uv=False)
        rank = int((singular > _RANK_TOLERANCE * singular[0]).sum())
        return cls(
            Units.plain(dataset.n_rows),
            weights=weights,
            df=float(survey.df or max(rank - 1, 1)),
            scales=np.full(len(table), real_array("scale", survey.scale)),
            about_estimate=bool(survey.mse),
            weights_digest=hashlib.sha256(table.astype("<f8", copy=False).data).hexdigest(),
        )

    @property
    def fixed_count(self) -> int:
        return len(self.scales)

    def resampler(self, dataset: Dataset, options: Options) -> Resampler:
        if "weights" not in dataset.labels:  # Finished replicates need no more than the estimate.
            return _GivenWeights(self.observed_weights[None])
        return _GivenWeights(_replicate_table(dataset) / self.total_factor)


def _replicate_table(dataset: Dataset) -> FloatArray:
    """Return the agency's weights, with a row for each replicate."""
    names = [name for name in dataset.labels if name.startswith("replicate_weights")]
    return np.stack([_checked_weights(name, dataset.labels[name]) for name in names])


@dataclass(frozen=True, eq=False)
class _GivenWeights(Resampler):
    """Hands out the rows of the table in turn."""

    table: FloatArray

    @property
    def n_units(self) -> int:
        return int(self.table.shape[1])

    @property
    def seed_block_size(self) -> int:
        return len(self.table)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        return np.arange(size)

    def batch_of(self, drawn: IntArray) -> Batch:
        return WeightedRows(self.table[drawn])

"""Sample surveys, whose replicates are new weights for the rows: drawn here, or the agency's."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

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
from .._data.facts import Facts
from .._data.options import DesignOption, Options
from .._math.influence import Units
from .._math.scaling import binary_scale, is_unbounded
from .._random.uniform import uniform_indices
from .batches import Batch, Membership, WeightedClusters, WeightedRows, tally
from .design import Design
from .rows import row_strata
from .samplers import Resampler


@dataclass(frozen=True, eq=False, repr=False)
class Survey(DesignOption):
    """A sample survey, to pass to `bootstrap` as ``design``.

    The replicates are those of Rao and Wu's rescaled bootstrap, or of an agency's own weights.
    The interval is the estimate ± t × se, on the design's degrees of freedom, but a share gets
    Korn and Graubard's, and a quantile under jackknife weights Woodruff's. ``func`` must take
    weights, as the built-in statistics and `weighted` ones do; ``np.sum`` gives a total. A fit of
    least squares or a GLM, or a selector that fits one such model, is fitted under the weights.

    Parameters
    ----------
    weights : column name or array
        The sampling weights. A row of weight 0 is out of every replicate too.
    strata : column name, list of them, or array, optional
        Each row's stratum.
    cluster : column name, list of them, or array, optional
        Each row's first-stage cluster. Labels may restart in each stratum.
    fpc : column name, array or float, optional
        The number of clusters in the population of the row's stratum, or of rows if there are no
        clusters. One number serves for all strata. By default the populations are infinite.
    replicate_weights : array, DataFrame or list of column names, optional
        In place of those three, a column of whole weights for each replicate. B is then their
        number. Some of the weights may be negative.
    scale : float or array, optional
        The variance is the sum of the replicates' squared deviations, each times ``scale``: one
        number, or one for each replicate. The agency states it.
    mse : bool
        Whether those deviations are from the estimate, and not from the replicates' mean.
    df : float, optional
        The degrees of freedom. By default they are the clusters less the strata, or the rank of
        the replicate weights less 1. A group that lies in only some clusters has fewer.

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
        """Return each replicate's weights, as a column or as a column's name."""
        table, found = self.replicate_weights, []
        if isinstance(table, list | tuple | pd.Index):
            found = list(table) if all(isinstance(name, str) for name in table) else []
        if not found and np.ndim(table) == 2:
            found = [column for _, column in columns.split(columns.as_part(table))]
        rule = "a table of at least 2 columns, with a row for each row of x, or their names"
        require(len(found) > 1, "replicate_weights", rule, table)
        return found

    def _per_row(self) -> Mapping[str, Any]:
        passed = {"weights": self.weights, "strata": self.strata, "cluster": self.cluster}
        passed["fpc"] = None if isinstance(self.fpc, Real) else self.fpc
        if self.replicate_weights is not None:
            numbered = enumerate(self._replicate_columns())
            passed |= {f"replicate_weights[{j}]": column for j, column in numbered}
        return {name: value for name, value in passed.items() if value is not None}

    def __repr__(self) -> str:
        passed = (
            each.name for each in fields(self) if getattr(self, each.name) is not each.default
        )
        return f"Survey({', '.join(f'{name}={show(getattr(self, name))}' for name in passed)})"


_RANK_TOLERANCE = 1e-5  # agencies round their weights
_ROWS_AT_ONCE = 4096


def _sampling_weights(dataset: Dataset) -> FloatArray:
    weights = real_array("weights", dataset.labels["weights"])
    bad = ~np.isfinite(weights) | (weights < 0)
    if bad.any() or not weights.any():
        held = listed(weights[bad], most=3) if bad.any() else "only zeros"
        raise InputError(
            f"weights must be finite numbers of at least 0, and not all 0, but hold {held}. Give "
            "a row that should not count the weight 0.",
            option="weights",
        )
    return weights


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyWeights(Design):
    """The base class of a survey's designs.

    Statistics get the weights over their mean, so that only a total depends on their unit.
    """

    weights: FloatArray
    df: float  # 0 if all the weight lies in one cluster
    extra_df: float = 0.0  # by how much a df that the user stated exceeds the design's own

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

    def of_rows(self, rows: IntArray, dataset: Dataset) -> tuple[IntArray, "SurveyWeights"]:
        """Return the units that hold these rows, and the design of a statistic of them alone."""
        raise NotImplementedError

    def _with_df(self, counted: int) -> "SurveyWeights":
        """Return a copy for rows that have only so many degrees of freedom, if that is fewer."""
        is_fewer = counted < self.df - self.extra_df
        return replace(self, df=float(counted), extra_df=0.0) if is_fewer else self

    @property
    def absence(self) -> float:
        """The chance that a random resample gives none of the rows any weight."""
        return 0.0

    def facts(self, facts: tuple[Facts, ...], options: Options) -> tuple[Facts, ...]:
        """Add the degrees of freedom. A component of only some rows has its own already."""
        own: dict[str, Any] = {"df": self.df, "absence": self.absence}
        return tuple(each._replace(**own) if each.df is None else each for each in facts)


def _stated_df(stated: float | None, counted: int) -> dict[str, Any]:
    """Return the fields for the user's degrees of freedom, or else for the counted ones."""
    df = float(stated or counted)
    return {"df": df, "extra_df": max(df - counted, 0.0)}


@dataclass(frozen=True, eq=False, kw_only=True)
class RescaledSurvey(SurveyWeights):
    """The bootstrap of Rao, Wu and Yue (1992), which draws n − 1 of a stratum's n clusters."""

    sampled_shares: FloatArray  # of each stratum's population

    scheme, option = "survey", "Survey"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        # Omitted rows stay in the design with no weight, as how many they are is random too.
        whole = dataset if dataset.with_omitted is None else dataset.with_omitted
        survey, labels, stratum_of_row = options.design, whole.labels, row_strata(whole)
        row_units = np.arange(whole.n_rows)
        if "cluster" in labels:
            within = label_codes("cluster", labels["cluster"])
            row_units = label_codes("cluster", stratum_of_row * (within.max() + 1) + within)
        strata = np.zeros(row_units.max() + 1, dtype=np.intp)
        strata[row_units] = stratum_of_row
        sizes = np.bincount(strata)
        shares = _sampled_shares(labels.get("fpc", survey.fpc), stratum_of_row, sizes, whole)
        alone = np.flatnonzero((sizes == 1) & (shares < 1))
        if len(alone) or len(sizes) == len(strata):
            unit = "cluster" if "cluster" in labels else "row"
            name = _stratum_name(alone[0] if len(alone) else 0, stratum_of_row, whole)
            raise InputError(
                f"Each stratum needs at least 2 {unit}s for its variance, but {name} has one "
                f"{unit}. Merge it with a similar stratum, or if it was sure to be drawn, give it "
                "an fpc of 1.",
                option="strata",
            )
        if dataset.n_rows < whole.n_rows:
            kept, known = dataset.reading.kept_rows, whole.reading.kept_rows
            row_units = row_units[kept if known is None else np.isin(known, np.asarray(kept))]
        design = cls(
            Units(strata, np.ones(len(strata))),
            row_units,
            weights=_sampling_weights(dataset),
            sampled_shares=shares,
            **_stated_df(survey.df, len(strata) - len(sizes)),
        )
        return design._with_df(design._counted_df)

    @cached_property
    def _occupied(self) -> tuple[IntArray, IntArray]:
        """The strata that hold a row with some weight, and how many of their clusters do."""
        assert self.row_units is not None
        clusters = np.unique(self.row_units[self.weights > 0])
        return np.unique(self.units.strata[clusters], return_counts=True)

    @property
    def _counted_df(self) -> int:
        """The clusters less the strata, among the rows with weight (Korn and Graubard 1999)."""
        counts = self._occupied[1]
        return int(max(counts.sum() - len(counts), counts.sum() > 1))

    @cached_property
    def _sample_sizes(self) -> IntArray:
        """The number of clusters that each stratum has in the whole sample."""
        return np.bincount(self.units.strata)

    @property
    def absence(self) -> float:
        strata, counts = self._occupied
        if self.sampled_shares[strata].any():  # A cluster then keeps some weight, even if undrawn.
            return 0.0
        sizes = self._sample_sizes[strata]
        return float(np.prod((1 - counts / sizes) ** (sizes - 1)))

    def of_rows(self, rows: IntArray, dataset: Dataset) -> tuple[IntArray, SurveyWeights]:
        assert self.row_units is not None
        clusters, row_units = np.unique(self.row_units[rows], return_inverse=True)
        domain = _Domain(
            Units(self.units.strata[clusters], np.ones(len(clusters))),
            row_units,
            weights=self.weights[rows],
            df=self.df,
            extra_df=self.extra_df,
            sampled_shares=self.sampled_shares,
            whole_sizes=self._sample_sizes,
        )
        return clusters, domain._with_df(domain._counted_df)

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
        # A cluster drawn m times has its weights multiplied by 1 − λ + λ·m·n/(n − 1), where
        # λ = √(1 − the sampled share). That makes the variance of a total unbiased.
        sizes, shrinkage = self._strata.sizes, np.sqrt(1 - self.sampled_shares)
        factors = tally(drawn, self.n_units) * self.units.expanded(
            shrinkage * sizes / np.maximum(sizes - 1, 1)
        )
        factors += self.units.expanded(1 - shrinkage)
        assert self.row_units is not None
        return WeightedClusters(factors, self.row_units, self.observed_weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Domain(RescaledSurvey):
    """Some of a survey's rows, with only their own clusters. The whole design draws for them."""

    whole_sizes: IntArray

    @cached_property
    def _sample_sizes(self) -> IntArray:
        return self.whole_sizes

    def draw(self, rng: np.random.Generator, size: int) -> Any:
        """Return factors for the clusters' weights. They serve only to try func on."""
        return rng.standard_exponential((size, self.n_units))

    def batch_of(self, drawn: Any) -> Batch:
        assert self.row_units is not None
        return WeightedClusters(drawn, self.row_units, self.observed_weights)


def _stratum_name(stratum: int, stratum_of_row: IntArray, dataset: Dataset) -> str:
    if "strata" not in dataset.labels:
        return "the sample"
    return f"stratum {show(dataset.labels['strata'][np.argmax(stratum_of_row == stratum)])}"


def _sampled_shares(
    fpc: Any, stratum_of_row: IntArray, sizes: IntArray, dataset: Dataset
) -> FloatArray:
    """Return the share of each stratum's population that is in the sample."""
    if fpc is None:
        return np.zeros(len(sizes))
    stated = np.broadcast_to(real_array("fpc", fpc), len(stratum_of_row))
    populations = np.empty(len(sizes))
    populations[stratum_of_row] = stated
    short = np.flatnonzero(~(stated >= sizes[stratum_of_row]))
    if len(short):
        stratum, value = stratum_of_row[short[0]], stated[short[0]]
        hint = " For a sampled share, divide the sample's size by it." if 0 < value <= 1 else ""
        raise InputError(
            f"fpc must be the size of the stratum's population, in "
            f"{'clusters' if 'cluster' in dataset.labels else 'rows'}, but is {value:g} for "
            f"{_stratum_name(stratum, stratum_of_row, dataset)}, which has {sizes[stratum]} in "
            f"the sample.{hint}",
            option="fpc",
        )
    differing = np.flatnonzero(stated != populations[stratum_of_row])
    if len(differing):
        stratum = stratum_of_row[differing[0]]
        raise InputError(
            f"fpc must be the same for all the rows of a stratum, but has the values "
            f"{listed(np.unique(stated[stratum_of_row == stratum]), 3)} in "
            f"{_stratum_name(stratum, stratum_of_row, dataset)}.",
            option="fpc",
        )
    return np.asarray(sizes / populations)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplicateWeights(SurveyWeights):
    """A design whose replicate i has the agency's i-th weights, whatever the seed."""

    scales: FloatArray  # each squared deviation's factor in the variance
    about_estimate: bool  # whether the deviations are from it, or from their mean
    weights_digest: str

    scheme = option = "replicate_weights"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        survey, weights = options.design, _sampling_weights(dataset)
        # The rows that are omitted, or have no weight, still tell of the whole design.
        whole, used = dataset.with_omitted or dataset, np.flatnonzero(weights)
        df = _stated_df(survey.df, max(_rank(whole, np.arange(whole.n_rows)) - 1, 1))
        digest, means = hashlib.sha256(), []
        for column in _replicate_columns(dataset):
            own = np.where(weights > 0, column, 0.0)
            digest.update(own.astype("<f8", copy=False).data)
            means.append(own.mean())
        ratio = float(np.mean(means) / weights.mean())
        if not 0.5 < ratio < 2:
            raise InputError(
                f"replicate_weights must be whole weights, like weights, but average {ratio:.2g} "
                "times those. If they are factors, multiply each column by weights.",
                option="replicate_weights",
            )
        design = cls(
            Units.plain(dataset.n_rows),
            weights=weights,
            scales=np.full(len(means), real_array("scale", survey.scale)),
            about_estimate=bool(survey.mse),
            weights_digest=digest.hexdigest(),
            **df,
        )
        return design if len(used) == whole.n_rows else design._with_df(_rank(dataset, used) - 1)

    @property
    def fixed_count(self) -> int:
        return len(self.scales)

    @property
    def is_jackknife(self) -> bool:
        """Whether the replicates lie much nearer to the estimate than its error, or delete a unit.

        They lie 1/√(Σ scale) standard errors from it. That sum is 1 for a bootstrap, and 4 for
        successive differences, but for a jackknife it is about the degrees of freedom.
        """
        return bool(self.scales.sum() > 4.5 or self.scales.max() >= 0.5)

    def deviations(self, values: FloatArray, estimate: FloatArray) -> FloatArray:
        """Return a column for each component, whose products are the covariances."""
        used = values[self.scales > 0]
        with np.errstate(invalid="ignore"):
            deviations = used - (estimate if self.about_estimate else used.mean(axis=0))
        return np.asarray(deviations * np.sqrt(self.scales[self.scales > 0])[:, None])

    def standard_errors(self, values: FloatArray, estimate: FloatArray) -> FloatArray:
        """Return the standard errors, which are NaN for a component that lacks any replicate."""
        deviations = self.deviations(values, estimate)
        size = binary_scale(np.where(np.isfinite(deviations), deviations, 0.0))
        se = size * np.linalg.norm(deviations / size, axis=0)
        return np.where(is_unbounded(values[self.scales > 0]), np.inf, se)

    def of_rows(self, rows: IntArray, dataset: Dataset) -> tuple[IntArray, SurveyWeights]:
        domain = replace(self, units=Units.plain(len(rows)), weights=self.weights[rows])
        if "weights" not in dataset.labels:  # Finished replicates have their df already.
            return rows, domain
        return rows, domain._with_df(_rank(dataset, rows[domain.weights > 0]) - 1)

    def resampler(self, dataset: Dataset, options: Options) -> Resampler:
        if "weights" not in dataset.labels:  # Finished replicates need no more than the estimate.
            return _WeightTable(self, self.observed_weights[None])
        table = np.stack(list(_replicate_columns(dataset)))
        table[:, self.weights == 0] = 0
        table /= self.total_factor
        table.flags.writeable = False
        return _WeightTable(self, table)


def _replicate_columns(
    dataset: Dataset, rows: IntArray | slice = slice(None)
) -> Iterator[FloatArray]:
    """Yield the agency's weights of these rows, for each replicate in turn."""
    for name, values in dataset.labels.items():
        if name.startswith("replicate_weights"):
            column = real_array(name, values[rows])
            if not np.isfinite(column).all():
                raise InputError(
                    f"{name} must be finite numbers, but hold "
                    f"{listed(column[~np.isfinite(column)], most=3)}. Give a row that should not "
                    "count the weight 0.",
                    option="replicate_weights",
                )
            yield column


def _rank(dataset: Dataset, rows: IntArray) -> int:
    """Return the rank of these rows' replicate weights, from their cross-products."""
    unit = np.nanmax(real_array("weights", dataset.labels["weights"][rows]), initial=0)
    if not unit:
        return 0
    products: Any = 0.0
    for some in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE)):
        table = np.stack(list(_replicate_columns(dataset, some))) / unit
        is_narrow = len(some) == len(rows) < len(table)  # The other product is then smaller.
        products = products + (table.T @ table if is_narrow else table @ table.T)
        squares = np.linalg.eigvalsh(products)  # those of the singular values
        if (rank := int((squares > _RANK_TOLERANCE**2 * squares[-1]).sum())) == len(table):
            break  # More rows can't raise it.
    return rank


@dataclass(frozen=True, eq=False)
class _WeightTable(Resampler):
    """A resampler that hands out the rows of a table of weights in turn."""

    design: ReplicateWeights
    table: FloatArray

    def facts(self, facts: tuple[Facts, ...], options: Options) -> tuple[Facts, ...]:
        return self.design.facts(facts, options)

    @property
    def n_units(self) -> int:
        return int(self.table.shape[1])

    @property
    def seed_block_size(self) -> int:
        return len(self.table)

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        return np.arange(size)

    def batch_of(self, drawn: IntArray) -> Batch:
        is_all = np.array_equal(drawn, np.arange(len(self.table)))  # It may be too large to copy.
        return WeightedRows(self.table if is_all else self.table[drawn])

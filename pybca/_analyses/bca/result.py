"""What the results with BCa limits share: the bias correction z0, and Monte Carlo errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..._base import (
    MOST_SPLITS,
    BoolArray,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    check_limit,
    flagged,
    keyword,
    one_of,
    proportion,
    real_array,
    table_levels,
    whole_number,
)
from ..._math.limits import adjusted_levels, bias_correction, bias_scores
from ..._math.monte_carlo import Folds, limit_error
from ..._math.scaling import column_blocks, whitened
from ..._math.stretching import Stretch
from ..._math.sufficient import NEAR_SHARE, TRUNCATION, parametric_statistics, unexplained_shares
from ..._random.streams import Purpose, Stream
from ..._replicates.record import Record
from ..._results import plots
from ..._results.auto import CHOSEN_AT, FAR_TAIL, FORMULAS, TailMethods
from ..._results.interval_methods import (
    BcaInterval,
    IntervalMethod,
    ScoreInterval,
    StretchedInterval,
    exact_student,
)
from ..._results.intervals import FloatOrSeries, MethodName, PlotKind
from ..._results.result import Result
from .plots import confidence_density

_ROWS_PER_COLUMN = 20  # replicates, for each term in a regression on the sufficient statistics
_LITTLE, _NEARLY_ALL = 0.07, 0.9  # shares of the variance that they leave unexplained
_FAR_Z0 = 0.3
_MANY_DF = 100
CONF_LEVEL = (0.95, 0.9, 0.8, 0.68)

VERSION_ONE_HELP = """\
conf_level : float or sequence of float
    The confidence levels whose limits are the rows of ``limits``.
n_jack : int
    K: how many times the replicates are split to estimate the Monte Carlo errors.
jack_groups : int
    J: the number of parts in each such split.
kl_fraction : float
    pct: the share of the resamples, those nearest the data, from which a is estimated.
"""


def alpha_of(conf_level: Any) -> list[float]:
    """Return the tail areas for the confidence levels that bcaboot 1.0 takes."""
    levels = real_array("conf_level", conf_level).ravel().tolist()
    return [(1 - proportion("conf_level", level)) / 2 for level in levels]


@dataclass(frozen=True, eq=False)
class BcaSettings:
    """The arguments alpha, K, J and ties, once they are checked."""

    levels: FloatArray
    rounds: int
    folds: int
    ties: str | None

    @classmethod
    def of(cls, alpha: Any, K: Any, J: Any, ties: str | None) -> "BcaSettings":
        if ties is not None:
            one_of("ties", ties, ("split", "strict"))
        rounds, folds = whole_number("K", K, 0), whole_number("J", J, 2)
        check_limit("K × J", rounds * folds, MOST_SPLITS, "A few dozen are enough.", option="K")
        return cls(table_levels(alpha), rounds, folds, ties)

    def check_count(self, count: int) -> None:
        if self.rounds and (count < self.folds or count < 6):
            raise InputError(
                f"B must be at least {max(self.folds, 6)}, since the Monte Carlo errors come from "
                f"splitting the replicates in {self.folds} parts, but is {count}. Raise B.",
                option="B",
            )

    def fields(self, record: Record, stream: Stream) -> dict[str, Any]:
        """Return the fields that every `BcaResult` of these replicates has."""
        count = len(record)
        self.check_count(count)
        shape = (self.rounds, self.folds, count // self.folds)
        draw = partial(stream.distinct, Purpose.FOLDS, count, shape[1] * shape[2], self.rounds)
        # R's stream is used up now, as R would, whether or not the folds are ever needed.
        folds = Folds(partial(np.asarray, draw()) if stream.follows_r else draw, shape, count)
        ties = self.ties or ("strict" if stream.follows_r else "split")
        return {"ties": ties, "_levels": self.levels, "_folds": folds, "_as_r": stream.follows_r}


class BMean(NamedTuple):
    """The number of replicates ``B``, and their ``mean``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> B, mean = pybca.bcajack(x, 2000, np.mean, rng=1).B_mean
    >>> B, round(mean, 1)
    (2000, 1.7)
    """

    B: int
    mean: FloatOrSeries


class Fields(dict[str, Any]):
    """An R list: its entries go by key or by attribute."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BcaResult(Result):
    """A `Result` with BCa limits.

    Attributes
    ----------
    ties
        How z0 counted the replicates that equal the estimate: "split" or "strict".

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.bcajack(x, 2000, np.mean, rng=1).ties
    'split'
    """

    ties: str
    _a: FloatArray
    _folds: Folds | None = None  # A pickle of the first release has none.
    _refolded_a: FloatArray | None = None  # a without each fold, unless it is held fixed
    _jsd_a: FloatArray | None = None  # As in R, jsd_x is the Monte Carlo error of x.
    _share: float | None = None  # of the resamples that count as near the data, as pct= gave it
    _as_r: bool = False  # whether R's stream drew it
    # In place of the folds, a pickle of the first release has the errors that came from them.
    _jsd_bca: FloatArray | None = None
    _jsd_sdboot: FloatArray | None = None
    _jsd_z0: FloatArray | None = None

    _by_component: ClassVar[tuple[str, ...]] = (
        "_a",
        "_refolded_a",
        "_jsd_a",
        "_jsd_bca",
        "_jsd_sdboot",
        "_jsd_z0",
    )
    _default_acts_as_auto = False  # The functions that are named after R's keep its numbers.
    _interpolates: ClassVar[bool]  # bcapar interpolates between replicates, and bcajack doesn't.

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {
            "bca": self._bca,
            "bc": partial(self._bca, accelerated=False),
            "percentile": self._percentile,
            "basic": self._basic,
            "standard": self._standard,
            "normal": self._normal,
            "score": self._score,
            "cosine": self._cosine,
            "parametric": self._parametric,
        }

    def _require_applicable(self, method: str, column: list[Any], needs: str) -> None:
        """Refuse a method that suits none of the components."""
        if not any(column):
            message = f"{keyword('method', method)} is for {needs}. Use 'auto'."
            raise InputError(message, option="method")

    @property
    def _df(self) -> FloatArray:
        """The degrees of freedom of each component's variance, which are infinite if not known."""
        return np.array([each.df or np.inf for each in self._record.facts])

    @cached_property
    def _inflation(self) -> FloatArray:
        """The factors that make the replicates' sds unbiased."""
        return np.array([each.inflation for each in self._record.facts])

    @property
    def _linear_sd(self) -> FloatArray:
        """The sd of the replicates, with as little Monte Carlo error as this result allows."""
        return self._sdboot

    def _score(self) -> IntervalMethod:
        facts, are_rows = self._record.facts, self._record.design.counts_trials
        needs = "a built-in proportion or F1 of independent rows, or a contrast of two"
        self._require_applicable("score", [are_rows and each.proportions for each in facts], needs)
        return ScoreInterval(facts, self._linear_sd)

    def _cosine(self) -> IntervalMethod:
        errors = [each.se for each in self._record.facts]
        needs = "np.mean or np.sum of a series, under blocks"
        self._require_applicable("cosine", [each is not None for each in errors], needs)
        return exact_student(self._estimate, np.array(errors, dtype=float), self._df)

    def _widened(self, bca: BcaInterval) -> StretchedInterval:
        """Widen BCa limits as t widens z, for a spread that the design estimates."""
        return StretchedInterval(bca, Stretch(self._df, self._inflation, np.zeros(len(self.names))))

    @cached_property
    def _sufficient(self) -> FloatArray | None:
        """The whitened sufficient statistics, if the replicates are enough to regress on them."""
        given = self._record.sufficient
        is_enough = given is not None and len(given) >= _ROWS_PER_COLUMN * (given.shape[1] + 3)
        return whitened(given) if given is not None and is_enough else None

    def _parametric(self) -> IntervalMethod:
        """Return the BCa interval with bcapar's acceleration, widened for an estimated spread."""
        self._require_applicable(
            "parametric", [self._record.design.is_parametric], "replicates of a family"
        )
        bca = self._bca(accelerated=self._base_method == "bca")
        if self._sufficient is not None and self._share is None:
            centred, truncation = self._record.moments.centred, np.array([TRUNCATION])
            fit = parametric_statistics(centred, self._sufficient, truncation, NEAR_SHARE)
            bca = replace(bca, a=fit.a[0])
        return self._widened(bca)

    @cached_property
    def _unexplained(self) -> FloatArray:
        """The share of each component's variance that the sufficient statistics don't explain."""
        if self._sufficient is None:
            return np.full(len(self.names), np.nan)
        shares = unexplained_shares(self._record.moments.centred, self._sufficient)
        return np.asarray(shares / (1 - self._sufficient.shape[1] / len(self._sufficient)))

    @property
    def _model_matches_estimate(self) -> BoolArray:
        """A family is sure to match only a function of its sufficient statistics, not a median."""
        # A model that was selected is such a function, but one with jumps.
        most = _NEARLY_ALL if self._record.models is not None else _LITTLE
        is_quantile = np.array([each.is_quantile for each in self._record.facts])
        return np.asarray(~(self._unexplained > most) & ~is_quantile)

    def _check_null(self, null: FloatArray) -> None:
        """Refuse a family whose replicates are centred on the null, and not on the estimate."""
        record = self._record
        if not record.design.is_parametric or record.follows_r:
            return
        summary = record.column_summary
        is_centred = np.abs(summary.mean - null) < 4 * summary.sd / np.sqrt(len(record))
        is_apart = (
            (np.abs(self._z0) > _FAR_Z0)
            & self._model_matches_estimate
            & np.isnan(self._unexplained)
        )
        if (is_centred & (is_apart | (self._unexplained > _NEARLY_ALL))).any():
            raise InputError(
                "The family draws from a model in which the null holds, but pvalue inverts an "
                "interval, which needs a model that is fitted freely. To test with this family, "
                "call pybca.bootstrap_test(x, family, func).",
                option="null",
            )

    def _unknown_limits(self) -> BoolArray:
        unknown, is_biased = super()._unknown_limits(), self._bca().is_biased(CHOSEN_AT)
        if not is_biased.any() or self._base_method == "standard":  # That doesn't use z0.
            return unknown
        return unknown | (is_biased & self._model_matches_estimate)[:, None]

    def _tail_methods(self) -> TailMethods:
        """Return the methods that the limits must also reach, far out in the tails.

        A small sample's replicates have short tails, on which adjusted p-values rest.

        So beyond 99% its limits also reach those of "stretched" and of Student's t. A large
        sample's follow t only where the replicates end.
        """
        record = self._record
        is_smooth = self._auto.uses("bca", "stretched", "parametric") & np.isfinite(self._sdboot)
        is_smooth &= [not each.keeps_bca for each in record.facts]
        is_small, end = is_smooth & (self._df < _MANY_DF), min(1 / (len(record) + 1), FAR_TAIL)
        student = exact_student(self._estimate, self._sdboot * self._inflation, self._df)
        found = [*super()._tail_methods(), (student, np.where(is_small, FAR_TAIL, end * is_smooth))]
        if is_small.any() and "stretched" in self._methods and not record.design.is_parametric:
            found.append((self._interval_method("stretched"), FAR_TAIL * is_small))
        return found

    def _t_draws(self) -> tuple[FloatArray, FloatArray]:
        sd, draws = super()._t_draws()
        is_own = self._auto.uses(*FORMULAS, "parametric", "stretched")
        # Constant replicates show no dependence, but the component is still one of the tests.
        is_still = is_own & ~draws.any(axis=1)
        rng = self._record.analysis_stream().beyond_r().generator(Purpose.MAX_T, 0)
        draws[is_still] = rng.standard_normal((is_still.sum(), draws.shape[1]))
        return np.where(is_own, np.nan, sd), draws

    def _bca(self, *, accelerated: bool = True) -> BcaInterval:
        a = self._a if accelerated else np.zeros(len(self.names))
        a_error = self._jsd_a if accelerated else None
        return BcaInterval(self._ordered, self._z0, a, self._interpolates, a_error)

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        return {"limits": plots.by_coverage, **super()._plots(), "density": confidence_density}

    def _below_indicators(self, columns: Any) -> FloatArray:
        """Return 1 for each replicate of these components that is below the estimate, else 0."""
        given = self._record.values[:, columns], self._estimate[columns], self._sdboot[columns]
        return bias_scores(*given, split_ties=self.ties == "split")

    @cached_property
    def _below(self) -> FloatArray:
        blocks = column_blocks(self._record.values)
        return np.concatenate([self._below_indicators(each).sum(axis=0) for each in blocks])

    @cached_property
    def _z0(self) -> FloatArray:
        return bias_correction(self._below, self._record.column_summary.counts)

    def _diagnose(self) -> list[Diagnostic]:
        folds, record = self._known_folds, self._record
        # Only where one side of the estimate has few replicates can a recomputation lack that side.
        fewer = np.minimum(self._below, record.column_summary.counts - self._below)
        lopsided = (fewer <= folds.shape[1] + folds.shape[2]) & (folds.rounds > 0)
        if lopsided.any():
            counts = folds.kept_sums(~np.isnan(record.values[:, lopsided]))
            z0 = bias_correction(folds.kept_sums(self._below_indicators(lopsided)), counts)
            lopsided[lopsided] = ~np.isfinite(z0).all(axis=0)
        return super()._diagnose() + flagged(
            "unknown_internal_errors",
            lopsided & np.isfinite(self._z0) & np.isfinite(self._a),
            self.names,
            "The internal errors are NaN{}, as almost all replicates are on one side of t0. Raise "
            "B, and distrust the BCa limits.",
        )

    @property
    def _known_folds(self) -> Folds:
        if self._folds is None:
            raise InputError(
                "This result was pickled by an earlier release, which kept too little for this. "
                "Make it anew from its replicates, as in bcajack(x, result.replicates, func)."
            )
        return self._folds

    @cached_property
    def _leave_fold_out_z0(self) -> tuple[IntArray, FloatArray]:
        """The number of usable replicates, and z0, in a row for each fold that is left out."""
        folds = self._known_folds
        counts = folds.kept_sums(~np.isnan(self._record.values))
        return counts, bias_correction(folds.kept_sums(self._below_indicators(slice(None))), counts)

    def _jacksd(self, levels: FloatArray) -> FloatArray:
        folds = self._known_folds
        if not folds.rounds:
            return np.full((len(self.names), levels.shape[-1]), np.nan)
        counts, z0 = self._leave_fold_out_z0
        a = self._a if self._refolded_a is None else self._refolded_a.T
        positions = adjusted_levels(levels, z0[..., None], a[..., None])
        values = self._record.values
        limits = folds.quantiles(values, positions, counts, interpolate=self._interpolates)
        return limit_error(limits, folds.error)

    @cached_property
    def _internal_errors(self) -> FloatArray:
        known = self._jsd_bca
        return self._jacksd(self._levels) if known is None else known

    @cached_property
    def _jsd_sdboot_z0(self) -> tuple[FloatArray | None, FloatArray | None]:
        if self._folds is None:
            return self._jsd_sdboot, self._jsd_z0
        record, folds = self._record, self._folds
        if not folds.rounds:
            return (np.full(len(self.names), np.nan),) * 2
        counts, z0 = self._leave_fold_out_z0
        centred = record.moments.centred * (record.column_summary.counts / len(record))
        sizes = np.where(counts > 1, counts, np.nan)
        squares = folds.kept_sums(np.square(centred)) - folds.kept_sums(centred) ** 2 / sizes
        of_sd = folds.error(np.sqrt(np.maximum(squares, 0) / (sizes - 1))) * self._scale
        return self._unless_unbounded(of_sd), folds.error(z0)

    def _unless_unbounded(self, sd: FloatArray) -> FloatArray:
        """Return the sd, or infinity if a replicate is infinite, which centring hides."""
        return np.where(np.isinf(self._sdboot), np.inf, sd)

    @property
    def _ustat(self) -> FloatArray:
        return np.asarray(self._estimate - self._bias_of("bca"))

    @property
    def limits(self) -> pd.DataFrame:
        """bcaboot 1.0's name for `lims`."""
        return self.lims

    @property
    def B_mean(self) -> BMean:
        """The number of replicates and their mean."""
        return BMean(
            len(self._record), self._per_component(self._record.column_summary.mean, "mean")
        )

    def _with_errors(self, **columns: tuple[FloatArray | None, FloatArray | None]) -> pd.DataFrame:
        """Return a table with the rows est and jsd. What has no Monte Carlo error gets 0."""
        zero = np.zeros(len(self.names))
        pairs = {
            name: np.transpose([zero if each is None else each for each in pair])
            for name, pair in columns.items()
        }
        return self._frame(pairs, ["est", "jsd"])

    def _bca_glance(self, method: str, accel: str | None, sdjack: Any) -> dict[str, Any]:
        facts = {"method": method, "accel": accel, "theta": self._estimate}
        stats = {"sdboot": self._sdboot, "z0": self._z0, "a": self._a, "sdjack": sdjack}
        return {
            **facts,
            **stats,
            "B": len(self._record),
            "boot_mean": self._record.column_summary.mean,
        }

    # bcaboot 1.0 gives every result these fields, and NULL for those that don't apply.

    @property
    def method(self) -> str:
        """bcaboot 1.0's name for the kind of bootstrap: "nonpar" or "par".

        The interval's method is in ``summary()``.
        """
        return str(self._glance()["method"])

    @property
    def conf_density(self) -> FloatArray | None:
        """bcaboot 1.0's name for the ``w`` of a parametric result."""
        return None

    @property
    def accel_matrix(self) -> pd.DataFrame | None:
        """bcaboot 1.0's name for the ``amat`` of a parametric result."""
        return None

    @property
    def abc(self) -> Fields | None:
        """The ABC ``limits`` and their ``stats``, if `bcapar` or `bca_par` was given ``func``."""
        return None

    @property
    def diagnostic(self) -> Fields | None:
        """bcaboot 1.0's form of the ``gbca`` of a nonparametric result."""
        return None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_folds": self._folds and self._folds.members}

    def _restore(self, state: dict[str, Any]) -> None:
        if (members := state.get("_folds")) is not None:
            state["_folds"] = Folds(lambda: members, members.shape, len(state["replicates"]))

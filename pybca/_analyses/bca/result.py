"""What the results with BCa limits share: the bias correction z0, and the internal errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..._base import (
    MOST_SPLITS,
    Diagnostic,
    FloatArray,
    InputError,
    IntArray,
    check_limit,
    flagged,
    one_of,
    proportion,
    real_array,
    table_levels,
    whole_number,
)
from ..._math.limits import adjusted_levels, bias_correction, bias_scores
from ..._math.monte_carlo import Folds, limit_error
from ..._math.scaling import column_blocks
from ..._random.streams import Purpose, Stream
from ..._replicates.record import Record
from ..._results import plots
from ..._results.interval_methods import BcaInterval, IntervalMethod
from ..._results.intervals import FloatOrSeries, MethodName, PlotKind
from ..._results.result import Result
from .plots import confidence_density

_NONE = np.zeros(1)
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
    _jsd_a: FloatArray | None = None  # jsd_x is the internal error of x.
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
    _interpolates: ClassVar[bool]  # bcapar interpolates between replicates, and bcajack doesn't.

    def _interval_methods(self) -> dict[MethodName, Callable[[], IntervalMethod]]:
        return {
            "bca": self._bca,
            "bc": partial(self._bca, accelerated=False),
            "percentile": self._percentile,
            "basic": self._basic,
            "standard": self._standard,
            "normal": self._normal,
        }

    def _bca(self, *, accelerated: bool = True) -> BcaInterval:
        a = self._a if accelerated else np.zeros(len(self.names))
        errors = None if self._folds is None else partial(self._jacksd, accelerated)
        return BcaInterval(self._ordered, self._z0, a, self._interpolates, internal_errors=errors)

    def _plots(self) -> dict[PlotKind, Callable[..., None]]:
        return {"limits": plots.by_coverage, **super()._plots(), "density": confidence_density}

    def _scores(self, columns: Any) -> FloatArray:
        """Return 1 for each replicate of these components that is below the estimate, else 0."""
        given = self._record.values[:, columns], self._estimate[columns], self._sdboot[columns]
        return bias_scores(*given, split_ties=self.ties == "split")

    @cached_property
    def _below(self) -> FloatArray:
        blocks = column_blocks(self._record.values)
        return np.concatenate([self._scores(each).sum(axis=0) for each in blocks])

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
            z0 = bias_correction(folds.kept_sums(self._scores(lopsided)), counts)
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
    def _refolded(self) -> tuple[IntArray, FloatArray]:
        """The usable replicates and z0, in a row for each recomputation."""
        folds = self._known_folds
        counts = folds.kept_sums(~np.isnan(self._record.values))
        return counts, bias_correction(folds.kept_sums(self._scores(slice(None))), counts)

    def _jacksd(self, accelerated: bool, levels: FloatArray) -> FloatArray:
        folds = self._known_folds
        if not folds.rounds:
            return np.full((len(self.names), levels.shape[-1]), np.nan)
        counts, z0 = self._refolded
        a = self._a if self._refolded_a is None else self._refolded_a.T
        positions = adjusted_levels(levels, z0[..., None], a[..., None] if accelerated else _NONE)
        values = self._record.values
        limits = folds.quantiles(values, positions, counts, interpolate=self._interpolates)
        return limit_error(limits, folds.error)

    @cached_property
    def _internal_errors(self) -> FloatArray:
        known = self._jsd_bca
        return self._jacksd(True, self._levels) if known is None else known

    @cached_property
    def _jsd_sdboot_z0(self) -> tuple[FloatArray | None, FloatArray | None]:
        if self._folds is None:
            return self._jsd_sdboot, self._jsd_z0
        record, folds = self._record, self._folds
        if not folds.rounds:
            return (np.full(len(self.names), np.nan),) * 2
        counts, z0 = self._refolded
        centred = record.moments.centred * (record.column_summary.counts / len(record))
        sizes = np.where(counts > 1, counts, np.nan)
        squares = folds.kept_sums(np.square(centred)) - folds.kept_sums(centred) ** 2 / sizes
        of_sd = folds.error(np.sqrt(np.maximum(squares, 0) / (sizes - 1))) * self._scale
        return self._unless_unbounded(of_sd), folds.error(z0)

    def _unless_unbounded(self, sd: FloatArray) -> FloatArray:
        """An sd from the centred replicates doesn't see an infinite one."""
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
        """A table with the rows est and jsd. What has no internal error gets 0."""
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
        """bcaboot 1.0's name for the kind of bootstrap: "nonpar" or "par"."""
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

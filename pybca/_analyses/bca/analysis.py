"""The steps that bcajack, bcajack2 and bcapar share: z0, and the internal errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base import BoolArray, FloatArray, InputError, IntArray, one_of, table_levels, whole_number
from ..._math.folds import Folds
from ..._math.limits import bias_correction, bias_scores
from ..._math.monte_carlo import leave_fold_out
from ..._math.outline import column_blocks
from ..._random.streams import Purpose, RStream, Stream
from ..._replicates.record import Record
from ..._results.bca import BcaResult
from ..._results.parts import BcaParts
from ..._results.result import AnyResult
from ..._results.rules import flagged
from ..doubts import replicate_diagnostics
from ..sources import finished

ALPHA = (0.025, 0.05, 0.1, 0.16)


@dataclass(frozen=True, eq=False)
class Settings:
    levels: FloatArray
    rounds: int
    folds: int
    ties: str | None

    @classmethod
    def of(cls, alpha: Any, K: Any, J: Any, ties: str | None) -> "Settings":
        if ties is not None:
            one_of("ties", ties, ("split", "strict"))
        return cls(table_levels(alpha), whole_number("K", K, 0), whole_number("J", J, 2), ties)

    def check_count(self, count: int) -> None:
        if self.rounds and (count < self.folds or count < 6):
            raise InputError(
                f"B must be at least 6, and at least J = {self.folds}, for the internal errors, "
                f"but is {count}. Raise B, or pass K=0.",
                option="B",
            )


class Analysis:
    """One set of replicates, and the folds that its internal errors come from."""

    def __init__(self, record: Record, settings: Settings, source: Stream | BcaResult) -> None:
        """The folds are drawn from a stream, or are those of an earlier result."""
        settings.check_count(len(record))
        self.record, self.settings = record, settings
        if isinstance(source, BcaResult):
            self.as_r, self.folds = source._as_r, source._folds
        else:
            self.as_r = isinstance(source, RStream)
            shape = (settings.rounds, settings.folds, len(record) // settings.folds)
            drawn = source.distinct(Purpose.FOLDS, len(record), shape[1] * shape[2], shape[0])
            self.folds = Folds(np.array(drawn, dtype=np.intp).reshape(shape), len(record))
        self.ties = settings.ties or ("strict" if self.as_r else "split")
        self.scale, self.sdboot = record.column_summary.scale, record.column_summary.sd
        self._lopsided = np.zeros(len(record.names), dtype=bool)

    @classmethod
    def like(cls, result: BcaResult, record: Record) -> "Analysis":
        """That of `result`, for other values of the same resamples."""
        rounds, folds, _ = result._folds.members.shape
        return cls(record, Settings(result._levels, rounds, folds, result.ties), result)

    @property
    def centred(self) -> FloatArray:
        return self.record.moments.centred

    def included(self) -> BoolArray:
        """A row for each recomputation, which marks the replicates that it keeps."""
        if not self.settings.rounds:
            return np.zeros((0, len(self.record)), dtype=bool)
        left_out = self.folds.left_out()
        included = np.ones((len(left_out), len(self.record)), dtype=bool)
        np.put_along_axis(included, left_out, False, axis=1)
        return included

    def subsets(self) -> Iterator[IntArray]:
        """All the replicates, and then each recomputation's."""
        yield np.arange(len(self.record))
        for drawn in self.folds.members:
            yield from leave_fold_out(drawn.ravel(), len(drawn))

    def rescaled(self, sd: FloatArray) -> FloatArray:
        """An sd from `centred`, in the statistic's units; inf or NaN if sdboot is."""
        return np.where(np.isfinite(self.sdboot), sd * self.scale, self.sdboot)

    def limit_parts(self, a: FloatArray) -> BcaParts:
        """`a` has a row for each of `subsets`, or one row if it is held fixed."""
        values, estimate = self.record.values, self.record.estimate
        estimate = np.full(values.shape[1], np.nan) if estimate is None else estimate

        def scores(columns: Any) -> FloatArray:
            given = values[:, columns], estimate[columns], self.sdboot[columns]
            return bias_scores(*given, split_ties=self.ties == "split")

        below = np.concatenate([scores(each).sum(axis=0) for each in column_blocks(values)])
        counts = self.record.column_summary.counts
        # Only where one side has few replicates can a recomputation lack that side.
        few = np.minimum(below, counts - below) <= self.folds.members.shape[2] + self.settings.folds
        if self.settings.rounds and few.any():
            sums = self.folds.kept_sums
            z0 = bias_correction(sums(scores(few)), sums(~np.isnan(values[:, few])))
            self._lopsided[few] = ~np.isfinite(z0).all(axis=0)
        return BcaParts(
            estimate=estimate,
            sdboot=self.sdboot,
            z0=bias_correction(below, counts),
            a=a[0],
            refolded_a=a[1:].T if len(a) > 1 else None,
        )

    def parts_without_jackknife(self, a: float = np.nan) -> BcaParts:
        count = len(self.record.names)
        return replace(self.limit_parts(np.full((1, count), a)), sdjack=np.full(count, np.nan))

    def result(
        self, kind: type[AnyResult], parts: BcaParts, diagnostics: Sequence[str], **fields: Any
    ) -> AnyResult:
        """The finished result, with all its warnings issued."""
        record = self.record
        fields |= {"ties": self.ties, "_levels": self.settings.levels}
        fields |= {"_fold_members": self.folds.members, "_as_r": self.as_r}
        diagnostics = [*replicate_diagnostics(record), *diagnostics]
        diagnostics += flagged(
            "unknown_internal_errors",
            self._lopsided & np.isfinite(parts.z0) & np.isfinite(parts.a),
            record.names,
            "The internal errors are NaN{}, as almost all replicates are on one side of t0. Raise "
            "B, and distrust the BCa limits.",
        )
        return finished(kind, record, parts, diagnostics, **fields)

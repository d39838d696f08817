"""The steps that bcajack, bcajack2 and bcapar share: z0, and the internal errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..._base import BoolArray, FloatArray, InputError, IntArray, one_of, table_levels, whole_number
from ..._designs import Purpose, RStream, Stream
from ..._formulas.limits import adjusted_levels, below_scores, read_off
from ..._formulas.monte_carlo import jackknife_error, leave_fold_out
from ..._formulas.scaling import column_dot
from ..._replicates import Record
from ..._results import AnyResult, BcaParts, flagged
from ..doubts import replicate_doubts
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

    def __init__(self, record: Record, settings: Settings, stream: Stream) -> None:
        settings.check_count(len(record))
        self.record, self.settings = record, settings
        self.as_r = isinstance(stream, RStream)
        self.ties = settings.ties or ("strict" if self.as_r else "split")
        _, self.scale, self.centred = record.moments
        self._size = len(record) - len(record) % settings.folds
        self._drawn = stream.distinct(Purpose.FOLDS, len(record), self._size, settings.rounds)

    def included(self) -> BoolArray:
        """A row for each recomputation, which marks the replicates that it keeps."""
        folds = np.arange(self.settings.folds)
        included = np.zeros((len(self._drawn), len(folds), len(self.record)), dtype=bool)
        for marks, drawn in zip(included, self._drawn, strict=True):
            marks[0, drawn] = True
            marks[1:] = marks[0]
            marks[folds[:, None], drawn.reshape(len(folds), -1)] = False
        return included.reshape(-1, len(self.record))

    def rounds(self) -> Iterator[IntArray]:
        """For each round, the replicates that each of its J recomputations keeps."""
        return (leave_fold_out(drawn, self.settings.folds) for drawn in self._drawn)

    def subsets(self) -> Iterator[IntArray]:
        """All the replicates, and then each recomputation's."""
        yield np.arange(len(self.record))
        for kept in self.rounds():
            yield from kept

    def internal_error(self, recomputed: FloatArray) -> FloatArray:
        """From the values of all the recomputations, in order, on the first axis."""
        if not self.settings.rounds:
            return np.full(recomputed.shape[1:], np.nan)
        by_round = recomputed.reshape(self.settings.rounds, -1, *recomputed.shape[1:])
        return np.asarray(jackknife_error(by_round.swapaxes(0, 1)).mean(axis=0))

    def _scores(self, sd: FloatArray) -> FloatArray:
        record = self.record
        assert record.estimate is not None
        scores = below_scores(record.values, record.estimate, sd, split_ties=self.ties == "split")
        # A constant statistic has no bias to correct, whatever the rule for ties.
        if not sd.all():
            scores[:, (sd == 0) & np.isclose(record.values[0], record.estimate, 1e-12, 0)] = 0.5
        return scores

    def limit_parts(self, a: FloatArray, *, interpolate: bool) -> BcaParts:
        """sdboot, z0 and their internal errors, and those of the limits.

        `a` has a row for each of `subsets`, or one row if it is held fixed.
        """
        centred, levels, folds = self.centred, self.settings.levels, self.settings.folds
        count, width = centred.shape
        total = 1 + self.settings.rounds * folds
        sd, z0 = np.empty((2, total, width))
        limits = np.empty((total - 1, width, len(levels)))
        sd[0] = np.sqrt(column_dot(centred, centred) / (count - 1))
        scores = self._scores(sd[0] * self.scale)
        z0[0] = scipy.special.ndtri(scores.mean(axis=0))
        fold_a = np.broadcast_to(a, (total, width))
        included = self.included()
        size = self._size - self._size // folds
        for j in range(width if self.settings.rounds else 0):
            # Taken in sorted order, every recomputation's replicates are sorted too.
            order = centred[:, j].argsort()
            ordered = np.broadcast_to(centred[order, j], included.shape)
            values = ordered[included.take(order, axis=1)].reshape(-1, size)
            squares = np.einsum("ij,ij->i", values, values) - values.sum(axis=1) ** 2 / size
            sd[1:, j] = np.sqrt(np.maximum(squares, 0) / (size - 1))
            z0[1:, j] = scipy.special.ndtri(included @ scores[:, j] / size)
            positions = adjusted_levels(levels, z0[1:, j, None], fold_a[1:, j, None])
            limits[:, j] = read_off(values, positions, interpolate=interpolate)
        assert self.record.estimate is not None
        return BcaParts(
            estimate=self.record.estimate,
            sdboot=sd[0] * self.scale,
            z0=z0[0],
            a=a[0],
            jsd_bca=self.internal_error(limits) * self.scale[:, None],
            jsd_sdboot=self.internal_error(sd[1:]) * self.scale,
            jsd_z0=self.internal_error(z0[1:]),
        )

    def result(
        self, kind: type[AnyResult], parts: BcaParts, doubts: Sequence[str], **fields: Any
    ) -> AnyResult:
        """The finished result, with all its warnings issued."""
        record = self.record
        fields |= {"ties": self.ties, "_levels": self.settings.levels}
        doubts = [*replicate_doubts(record), *doubts]
        known = np.isfinite(parts.z0) & np.isfinite(parts.a)
        if self.settings.rounds:
            doubts += flagged(
                "unknown_internal_errors",
                known & np.isnan(parts.jsd_bca).any(axis=1),
                record.names,
                "The internal errors are NaN{}, as almost all replicates are on one side of t0. "
                "Raise B, and distrust the BCa limits.",
            )
        return finished(kind, record, parts, doubts, **fields)

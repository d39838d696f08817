"""What every least-squares search has in common."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .criteria import TIE, Criterion
from .resamples import Resamples
from .triangle import Triangle


@dataclass
class Choice:
    """The model chosen on each resample. `rss` is NaN where no candidate could be fitted."""

    coef: Array
    selected: Array
    rss: Array
    # Given only by a fit whose coefficients must all keep their meaning.
    triangle: Triangle | None = None

    @classmethod
    def blank(cls, resamples: Resamples) -> "Choice":
        shape = (resamples.size, resamples.p)
        return cls(np.zeros(shape), np.zeros(shape, dtype=bool), np.full(resamples.size, np.nan))


class Best:
    """Keeps, for each resample, the best of the candidates that come one after another."""

    def __init__(self, resamples: Resamples, criterion: Criterion) -> None:
        self.criterion, self.choice = criterion, Choice.blank(resamples)
        self._score = np.full(resamples.size, np.inf)

    def improved(self, rss: Array, size: Array, live: Array) -> Array:
        """The resamples where this candidate leads; the caller then fills in its coefficients."""
        score = self.criterion(rss, size)
        which = np.flatnonzero(live & (score * (1 + TIE) < self._score))
        self._score[which], self.choice.rss[which] = score[which], rss[which]
        return which


@dataclass(frozen=True, kw_only=True)
class Search:
    """Chooses and fits a model on each resample of a batch. `sigma` is in scaled units."""

    criterion: str | None = None
    sigma: float | None = None

    def __call__(self, resamples: Resamples) -> Choice:
        raise NotImplementedError

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        """The columns and RSS of each candidate, for a batch of one."""
        raise NotImplementedError

    def footprint(self, n: int, p: int) -> int:
        """About how many numbers one resample needs in memory."""
        return 4 * n + p * min(p, n)

    def scorer(self, resamples: Resamples) -> Criterion:
        assert self.criterion is not None
        uses_sigma = self.sigma is not None and self.criterion in ("cp", "aic", "bic")
        variance = np.square(self.sigma or 0.0) / resamples.total if uses_sigma else None
        return Criterion(self.criterion, resamples, variance)

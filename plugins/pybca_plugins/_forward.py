"""Forward selection, stopped by a criterion or by the fast false selection rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr

from ._criteria import TIE
from ._options import Array
from ._resamples import Resamples
from ._search import Best, Choice, Search


class Steps:
    """Adds to each live resample the column that lowers its RSS most."""

    def __init__(self, resamples: Resamples) -> None:
        self.resamples, self.tableau = resamples, resamples.tableau(lasso=False)
        self.live = np.ones(resamples.size, dtype=bool)
        self.taken = 0
        self._earlier_first = 1 - TIE * np.arange(resamples.p)
        self._no_pull = np.zeros(resamples.size)

    def advance(self) -> bool:
        """Take a step, and tell whether any resample could."""
        resamples, tableau = self.resamples, self.tableau
        self.live &= self.taken + resamples.forced < resamples.distinct
        tableau.doubt_candidates(self.live)
        gains = np.square(tableau.value)
        gains /= tableau.remaining
        gains *= self._earlier_first
        self.columns = gains.argmax(axis=1)
        self.live &= gains.take(tableau.starts + self.columns) > resamples.negligible
        self.live &= ~resamples.doubtful
        if not self.live.any():
            return False
        tableau.sweep(self.columns, self.live, self._no_pull)
        self.taken += 1
        return True


@dataclass(frozen=True, kw_only=True)
class Forward(Search):
    """The best of the models met in at most `most` steps."""

    most: int

    def __call__(self, resamples: Resamples) -> Choice:
        steps, best = Steps(resamples), Best(resamples, self.scorer(resamples))
        tableau, choice = steps.tableau, best.choice
        while True:
            which = best.improved(tableau.rss, np.array(steps.taken + resamples.forced), steps.live)
            choice.coef[which], choice.selected[which] = tableau.value[which], tableau.active[which]
            if steps.taken == self.most or not steps.advance():
                choice.coef[~choice.selected] = 0.0
                return choice

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        steps, entered = Steps(resamples), list(range(resamples.forced))
        yield entered, steps.tableau.rss[0]
        while steps.taken < self.most and steps.advance():
            entered = [*entered, int(steps.columns[0])]
            yield entered, steps.tableau.rss[0]


@dataclass(frozen=True, kw_only=True)
class FastFSR(Forward):
    """Boos, Stefanski and Wu's (2009) rule, with `most` = k candidate columns.

    With p̃ the running maximum of the steps' p-values and S(α) the number of p̃ ≤ α, the false
    selection rate is estimated by ĝ(α) = (k − S)α/(1 + S). S* is the largest S with ĝ ≤ γ before
    ĝ peaks, and the steps with p̃ ≤ γ(1 + S*)/(k − S*) are kept.
    """

    gamma: float

    def __call__(self, resamples: Resamples) -> Choice:
        steps, rule = Steps(resamples), _Rule(self.most, self.gamma, resamples.size)
        tableau = steps.tableau
        values, rss, levels, columns = [tableau.value.copy()], [tableau.rss], [], []
        while steps.taken < self.most and steps.advance():
            resamples.doubt_small(tableau.rss)
            df = resamples.n - steps.taken - resamples.forced
            steps.live &= df > 0
            p_values = _p_values(rss[-1], tableau.rss, df, steps.live)
            rule.update(p_values, steps.taken - 1)
            values.append(tableau.value.copy())
            rss.append(tableau.rss)
            levels.append(np.where(steps.live, rule.level, np.inf))
            columns.append(steps.columns)
            steps.live &= ~rule.settled
        if steps.taken < self.most:
            rule.update(np.ones(resamples.size), steps.taken)
        kept = np.reshape(levels, (-1, resamples.size)) <= rule.threshold()
        choice, sizes = Choice.blank(resamples), kept.sum(axis=0)
        choice.selected[:, : resamples.forced] = True
        choice.selected[
            kept.nonzero()[1], np.array(columns, dtype=int).reshape(kept.shape)[kept]
        ] = True
        for size in np.flatnonzero(np.bincount(sizes)):
            which = np.flatnonzero(sizes == size)
            choice.coef[which], choice.rss[which] = values[size][which], rss[size][which]
        choice.coef[~choice.selected] = 0.0
        return choice


def _p_values(before: Array, after: Array, df: Array, live: Array) -> Array:
    """Of the F statistic to enter, on (1, df) degrees of freedom; 1 where no step was taken."""
    t = np.sqrt(np.maximum(before - after, 0) * df / np.maximum(after, 0))
    p_values = np.ones(len(live))
    p_values[live] = 2 * stdtr(np.broadcast_to(df, live.shape)[live], -t[live])
    return p_values


class _Rule:
    """Follows ĝ step by step. It rises between the jumps of S, so it peaks just before one."""

    def __init__(self, k: int, gamma: float, size: int) -> None:
        self.k, self.gamma = k, gamma
        self.level, self.peak = np.zeros(size), np.zeros(size)
        self.acceptable, self.before_peak = np.zeros(size), np.zeros(size)
        self.settled = np.zeros(size, dtype=bool)

    def update(self, p_values: Array, size: int) -> None:
        """Take in the step that follows a model of `size` columns."""
        odds = (self.k - size) / (1 + size)
        jumps = (p_values > self.level) & ~self.settled
        self.acceptable[jumps & (odds * self.level <= self.gamma)] = size
        np.maximum(self.level, p_values, out=self.level)
        peaks = jumps & (odds * self.level > self.peak)
        self.peak = np.where(peaks, odds * self.level, self.peak)
        self.before_peak = np.where(peaks, self.acceptable, self.before_peak)
        # A later S with ĝ ≤ γ has odds ≤ γ/level, so ĝ can't climb back above this peak after it;
        # nor can it once the odds themselves are below the peak. The rest of the path is then moot.
        self.settled |= peaks & (self.peak * self.level > self.gamma)
        self.settled |= self.peak > max(odds, self.gamma)

    def threshold(self) -> Array:
        return np.asarray(self.gamma * (1 + self.before_peak) / (self.k - self.before_peak))

"""Forward selection, stopped by a criterion or by the fast false selection rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from .._arrays import Array
from .criteria import TIE
from .exact import tableau_of
from .resamples import Resamples
from .search import Best, Choice, Search


class Steps:
    """Adds to each live resample the column that lowers its RSS most, by `gain`.

    The tableau of a resample that is no longer live is meaningless.
    """

    def __init__(self, resamples: Resamples) -> None:
        self.resamples, self.tableau = resamples, tableau_of(resamples, lasso=False)
        self.live, self.places = ~resamples.imprecise, np.arange(resamples.size)
        self.taken = 0
        self._earlier_first = 1 - TIE * np.arange(resamples.p)
        self._fewest_rows = resamples.distinct.min()
        self._whole = resamples

    def advance(self) -> bool:
        """Take a step, and tell whether any resample could."""
        resamples, tableau, live = self.resamples, self.tableau, self.live
        if self.taken + resamples.forced >= self._fewest_rows:
            live &= self.taken + resamples.forced < resamples.distinct
        unsafe = tableau.unsafe()
        if unsafe is not None:
            self._whole.imprecise[self.places[live & unsafe]] = True
            live &= ~unsafe
        gains = np.square(tableau.value)
        gains /= tableau.remaining
        gains *= self._earlier_first
        self.columns = gains.argmax(axis=1)
        self.gain = gains.take(tableau.starts + self.columns)
        live &= self.gain > resamples.negligible
        if not np.count_nonzero(live):
            return False
        tableau.enter(self.columns, live)
        self.taken += 1
        return True

    def snapshot(self) -> tuple[Array, ...]:
        return self.places, self.tableau.value.copy(), self.tableau.active.copy(), self.tableau.rss

    def shed(self) -> None:
        """Once half have finished, go on with the rest alone; `places` tells which they are."""
        if len(self.live) >= 32 and 0 < np.count_nonzero(self.live) <= len(self.live) // 2:
            going = np.flatnonzero(self.live)
            self.resamples = self.resamples.like(self.resamples.draws[going])
            self.tableau.narrow(self.resamples, going)
            self.places, self.live = self.places[going], self.live[going]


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

    @property
    def _odds(self) -> Array:
        """(k − S)/(1 + S) for S = 0, …, k."""
        return (self.most - np.arange(self.most + 1)) / np.arange(1, self.most + 2)

    def __call__(self, resamples: Resamples) -> Choice:
        choice, unsure = self._select(resamples, stop_early=True)
        again = np.flatnonzero(unsure & ~resamples.imprecise)
        if len(again):
            part = resamples.like(resamples.draws[again])
            whole = self._select(part, stop_early=False)[0]
            choice.coef[again], choice.selected[again] = whole.coef, whole.selected
            choice.rss[again], resamples.imprecise[again] = whole.rss, part.imprecise
        return choice

    def _select(self, resamples: Resamples, *, stop_early: bool) -> tuple[Choice, Array]:
        """The choice, and where it might have been another had the steps gone on."""
        # Once odds·p² > γ, ĝ has been so high that it can't both return to γ and peak afterwards.
        enough = ndtri(np.minimum(np.sqrt(self.gamma / self._odds), 1) / 2) ** 2
        enough *= stop_early
        steps = Steps(resamples)
        history, ratios = [steps.snapshot()], np.zeros((self.most + 1, resamples.size))
        spare = resamples.n - resamples.forced - np.arange(1, self.most + 2)[:, None]
        limits = enough / spare.max(axis=1).clip(1)
        while steps.taken < self.most and steps.advance():
            ratio = np.where(steps.live, steps.gain / np.abs(steps.tableau.rss), 0.0)
            ratios[steps.taken - 1, steps.places] = ratio
            history.append(steps.snapshot())
            steps.live &= ratio > limits[steps.taken - 1]
            steps.shed()
        ratios, spare = ratios[: steps.taken + 1], spare[: steps.taken + 1]
        # The F statistic to enter is gain/RSS times its degrees of freedom.
        stepped = (ratios > 0) & (spare > 0)
        df, p_values = np.broadcast_to(spare, ratios.shape)[stepped], np.ones(ratios.shape)
        p_values[stepped] = 2 * stdtr(df, -np.sqrt(ratios[stepped] * df))
        # An RSS that has fallen this far has too few digits left for a p-value.
        resamples.flag_cancelled(history[0][-1] / (1 + ratios).prod(axis=0))
        sizes, unsure = self._sizes(p_values, stepped)
        return _recall(history, sizes, resamples), unsure

    def _sizes(self, p_values: Array, stepped: Array) -> tuple[Array, Array]:
        """Row S of `p_values` is the step after S columns, and 1 where there was none."""
        levels = np.maximum.accumulate(p_values)
        before = np.vstack([np.zeros(levels.shape[1]), levels[:-1]])
        sizes, odds = np.arange(len(levels))[:, None], self._odds[: len(levels), None]
        # ĝ rises between the jumps of S, so it peaks just before one.
        jumps = levels > before
        tops = odds * levels * jumps
        largest = np.maximum.accumulate(sizes * (jumps & (odds * before <= self.gamma)))
        each = np.arange(levels.shape[1])
        best = largest[tops.argmax(axis=0), each]
        # The steps that were not taken could at most have moved the peak to where they begin.
        unsure = best != largest[(tops * stepped).argmax(axis=0), each]
        return (stepped & (levels * self._odds[best] <= self.gamma)).sum(axis=0), unsure


def _recall(history: list[tuple[Array, ...]], sizes: Array, resamples: Resamples) -> Choice:
    """Each resample's fit after its own number of steps."""
    choice = Choice.blank(resamples)
    for size in np.flatnonzero(np.bincount(sizes)):
        places, *fit = history[size]
        which = np.flatnonzero(sizes[places] == size)
        for kept, part in zip((choice.coef, choice.selected, choice.rss), fit, strict=True):
            kept[places[which]] = part[which]
    choice.coef[~choice.selected] = 0.0
    return choice

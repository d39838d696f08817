"""Forward selection in least squares, and the sweep operator that it shares with the lasso."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from pybca._plugin_api import Array

from .least_squares import SMALL_PIVOT, ExactResamples, Resamples
from .searches import TIE, BestSoFar, Choice, Search


class Tableau:
    """This keeps the least-squares fit on an active set that changes by one column at a time.

    For an active column `value` is its coefficient, and for any other its product with the
    residuals. `remaining` is the squared length of a column's own residual, and inf if it can't
    enter. For the lasso, the solution at the penalty λ has `value + λ·slope` in their place.

    A sweep subtracts uu′/d from the matrix. Only the vectors u are stored, and the one column
    that the next sweep needs is rebuilt from them, which touches far less memory.
    """

    def __init__(self, resamples: Resamples, lasso: bool) -> None:
        size, p = resamples.size, resamples.p
        self.resamples, self.lasso = resamples, lasso
        self.starts = np.arange(size) * p
        self.value, self.rss = resamples.cross.copy(), resamples.yy.copy()
        self.slope = np.zeros((size, p))
        self.active = np.zeros((size, p), dtype=bool)
        self.remaining = np.where(resamples.diagonal > 0, resamples.diagonal, np.inf) + self.slope
        self._prepare()
        for column in range(resamples.forced):
            # A forced column that the resample can't estimate is passed over, by the exact tableau.
            usable = np.isfinite(self.remaining[:, column])
            resamples.flag_imprecise(~(usable & (self.remaining[:, column] > SMALL_PIVOT)))
            self.enter(np.full(size, column), usable)

    def _prepare(self) -> None:
        size, p = self.value.shape
        room = min(p, len(self.resamples.data.y)) * (2 if self.lasso else 1) + 1
        self._vectors, self._inverses = np.empty((room, size, p)), np.empty((room, size))
        self._scratch = np.empty((size, p))
        self._sweeps = 0
        if self.lasso:
            self.resamples.expect_every_row()

    def enter(self, columns: Array, live: Array) -> None:
        """Add a column, whose `remaining` is known to be safe, to each live active set."""
        cells = self.starts + columns
        self.active.put(cells, live)
        u, pivot = self._column(columns, cells), self.remaining.take(cells)
        u.put(cells, pivot - 1)
        inverse = np.divide(live, pivot, out=self._inverses[self._sweeps - 1])
        self.remaining -= np.einsum("bj,bj,b->bj", u, u, inverse, out=self._scratch)
        self.remaining.put(cells, np.inf)
        self._update(u, cells, inverse)

    def sweep(self, columns: Array, live: Array, pull: Array) -> None:
        """Move a column into or out of each live active set of the lasso.

        `pull` is the column's penalty times the sign of its coefficient.
        """
        cells = self.starts + columns
        leaving = self.active.take(cells)
        self.active.put(cells, leaving ^ live)
        u = self._column(columns, cells)
        # The stored products leave out the −2 that a sweep puts on an active diagonal entry.
        twice = 2.0 * leaving
        pivot, sign = u.take(cells) - twice, 1.0 - twice
        u.put(cells, pivot - sign)
        safe = pivot * sign > SMALL_PIVOT
        self.resamples.flag_imprecise(live & ~safe)
        inverse = self._inverses[self._sweeps - 1] = np.where(live & safe, 1 / pivot, 0.0)
        self._update(u, cells, inverse)
        released = pull * leaving
        step = (self.slope.take(cells) - (pull - released)) * inverse
        self.slope -= np.einsum("bj,b->bj", u, step, out=self._scratch)
        self.slope.put(cells, sign * step + released)

    def _update(self, u: Array, cells: Array, inverse: Array) -> None:
        product = self.value.take(cells)
        step = product * inverse
        self.rss = self.rss - product * step
        self.value -= np.einsum("bj,b->bj", u, step, out=self._scratch)

    def _column(self, columns: Array, cells: Array) -> Array:
        """Return the current matrix's column for each resample, in the next free slot."""
        k = self._sweeps
        if k == len(self._vectors):
            self._vectors = np.concatenate([self._vectors, np.empty_like(self._vectors)])
            self._inverses = np.concatenate([self._inverses, np.empty_like(self._inverses)])
        self._sweeps += 1
        u: Array = self._vectors[k]
        if k == 0:
            u[...] = self.resamples.gram_rows(columns)
            return u
        earlier = self._vectors[:k]
        factors = earlier.reshape(k, -1).take(cells, axis=1)
        factors *= self._inverses[:k]
        np.matmul(factors.T.copy()[:, None, :], earlier.transpose(1, 0, 2), out=u[:, None, :])
        return np.subtract(self.resamples.gram_rows(columns), u, out=u)

    def narrow(self, resamples: Resamples, which: Array) -> None:
        """Go on with `resamples`, which are those at the places `which` in the batch so far."""
        self.resamples, self.starts = resamples, self.starts[: len(which)]
        for name in ("value", "rss", "slope", "active", "remaining"):
            setattr(self, name, getattr(self, name)[which])
        self._narrow_store(which)

    def _narrow_store(self, which: Array) -> None:
        k, vectors, inverses = self._sweeps, self._vectors, self._inverses
        self._prepare()
        vectors[:k].take(which, axis=1, out=self._vectors[:k], mode="clip")
        self._inverses[:k], self._sweeps = inverses[:k, which], k

    def unsafe(self) -> Array | None:
        """Mark the resamples where a column is too nearly spanned by the active ones to judge."""
        if self.resamples.is_exact or self.remaining.min() > SMALL_PIVOT:
            return None
        return np.asarray(~(self.remaining.min(axis=1) > SMALL_PIVOT))


def tableau_of(resamples: Resamples, *, lasso: bool) -> Tableau:
    """Return the tableau that suits the precision of these resamples."""
    return (_ExactTableau if resamples.is_exact else Tableau)(resamples, lasso)


class _ExactTableau(Tableau):
    """This factors the active columns afresh after every change, so no error is carried along."""

    resamples: ExactResamples

    def _prepare(self) -> None:
        self._pull = np.zeros(self.value.shape)

    def _narrow_store(self, which: Array) -> None:
        self._pull = self._pull[which]

    def enter(self, columns: Array, live: Array) -> None:
        self.sweep(columns, live, np.zeros(len(live)))

    def sweep(self, columns: Array, live: Array, pull: Array) -> None:
        cells = (self.starts + columns)[live]
        self.active.put(cells, ~self.active.take(cells))
        self._pull.put(cells, pull[live])
        self.rss = self.rss.copy()
        if live.any():
            self._refit(np.flatnonzero(live))

    def _refit(self, which: Array) -> None:
        root, active = self.resamples.root[which], self.active[which]
        k = max(int(active.sum(axis=1).max()), 1)
        order = np.argsort(~active, axis=1, kind="stable")[:, :k]
        used = np.take_along_axis(active, order, axis=1)
        # Smaller active sets are padded with unit vectors in rows of their own.
        chosen = np.take_along_axis(root, order[:, None, :], axis=2) * used[:, None, :]
        Q, R = np.linalg.qr(np.concatenate([chosen, np.eye(k) * ~used[:, None, :]], axis=1))
        Q = Q[:, : root.shape[1]] * used[:, None, :]
        along = Q.transpose(0, 2, 1) @ root
        residuals = root - Q @ along
        squares = np.einsum("bmj,bmj->bj", residuals, residuals)
        value = np.einsum("bmj,bm->bj", residuals[:, :, :-1], residuals[:, :, -1])
        pull = np.take_along_axis(self._pull[which], order, axis=1) * used
        direction = np.linalg.solve(R.transpose(0, 2, 1), pull[:, :, None])
        slope = (direction * along[:, :, :-1]).sum(axis=1)
        solved = np.linalg.solve(R, np.concatenate([along[:, :, -1:], -direction], axis=2))
        spent = squares[:, :-1] <= self.resamples.floors[which]
        negligible = self.resamples.negligible[which, None]
        idle = spent | (value**2 <= negligible * squares[:, :-1])
        value[idle], slope[spent] = 0.0, 0.0
        coefficients = solved[:, :, 0] * (solved[:, :, 0] ** 2 > 1e-6 * negligible)
        value[active], slope[active] = coefficients[used], solved[:, :, 1][used]
        self.value[which], self.slope[which], self.rss[which] = value, slope, squares[:, -1]
        self.remaining[which] = np.where(spent | active, np.inf, squares[:, :-1])


class ForwardSteps:
    """Each step adds to each live resample the column that lowers its RSS most, by `gain`.

    The tableau of a resample that is no longer live is meaningless.
    """

    def __init__(self, resamples: Resamples) -> None:
        self.resamples, self.tableau = resamples, tableau_of(resamples, lasso=False)
        self.live, self.places = ~resamples.imprecise, np.arange(resamples.size)
        self.taken = 0
        # Of columns that tie, the earlier wins.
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
        # A column lowers the RSS by (its product with the residuals)² / its own residual length².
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

    def drop_finished(self) -> None:
        """Once half have finished, go on with the rest alone; `places` tells which they are."""
        if len(self.live) >= 32 and 0 < np.count_nonzero(self.live) <= len(self.live) // 2:
            going = np.flatnonzero(self.live)
            self.resamples = self.resamples.like(self.resamples.draws[going])
            self.tableau.narrow(self.resamples, going)
            self.places, self.live = self.places[going], self.live[going]


@dataclass(frozen=True, kw_only=True)
class Forward(Search):
    """This chooses the best of the models met in at most `most` forward steps."""

    most: int

    def __call__(self, resamples: Resamples) -> Choice:
        steps, best = ForwardSteps(resamples), BestSoFar(resamples, self.scorer(resamples))
        tableau, choice, forced = steps.tableau, best.choice, steps.tableau.active.sum(axis=1)
        while True:
            which = best.improved(tableau.rss, steps.taken + forced, steps.live)
            choice.coef[which], choice.selected[which] = tableau.value[which], tableau.active[which]
            if steps.taken == self.most or not steps.advance():
                choice.coef[~choice.selected] = 0.0
                return choice

    def path(self, resamples: Resamples) -> Iterator[tuple[list[int], Any]]:
        steps, entered = ForwardSteps(resamples), list(range(resamples.forced))
        yield entered, steps.tableau.rss[0]
        while steps.taken < self.most and steps.advance():
            entered = [*entered, int(steps.columns[0])]
            yield entered, steps.tableau.rss[0]


@dataclass(frozen=True, kw_only=True)
class FastFSR(Forward):
    """This stops by the rule of Boos, Stefanski and Wu (2009), among `most` = k columns.

    With p̃ the running maximum of the steps' p-values and S(α) the number of p̃ ≤ α, the false
    selection rate is estimated by ĝ(α) = (k − S)α/(1 + S). S* is the largest S with ĝ ≤ γ before
    ĝ peaks, and the steps with p̃ ≤ γ(1 + S*)/(k − S*) are kept.
    """

    gamma: float

    @property
    def _odds(self) -> Array:
        """Return (k − S)/(1 + S) for S = 0, …, k."""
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
        """Return the choice, and where it might have been another had the steps gone on."""
        # Once odds·p² > γ, ĝ has been so high that it can't both return to γ and peak afterwards.
        enough = ndtri(np.minimum(np.sqrt(self.gamma / self._odds), 1) / 2) ** 2
        enough *= stop_early
        steps = ForwardSteps(resamples)
        history, ratios = [steps.snapshot()], np.zeros((self.most + 1, resamples.size))
        spare = (
            resamples.n - steps.tableau.active.sum(axis=1) - np.arange(1, self.most + 2)[:, None]
        )
        limits = enough / spare.max(axis=1).clip(1)
        while steps.taken < self.most and steps.advance():
            ratio = np.where(steps.live, steps.gain / np.abs(steps.tableau.rss), 0.0)
            ratios[steps.taken - 1, steps.places] = ratio
            history.append(steps.snapshot())
            steps.live &= ratio > limits[steps.taken - 1]
            steps.drop_finished()
        ratios, spare = ratios[: steps.taken + 1], spare[: steps.taken + 1]
        # The F statistic to enter is gain/RSS times its degrees of freedom.
        stepped = (ratios > 0) & (spare > 0)
        df, p_values = np.broadcast_to(spare, ratios.shape)[stepped], np.ones(ratios.shape)
        p_values[stepped] = 2 * stdtr(df, -np.sqrt(ratios[stepped] * df))
        # An RSS that has fallen this far has too few digits left for a p-value.
        resamples.flag_cancelled(history[0][-1] / (1 + ratios).prod(axis=0))
        sizes, unsure = self._sizes(p_values, stepped)
        return _fits_at_sizes(history, sizes, resamples), unsure

    def _sizes(self, p_values: Array, stepped: Array) -> tuple[Array, Array]:
        """Return how many steps each resample keeps, and where further steps might change that.

        Row S of `p_values` is for the step after S columns, and is 1 where there was none.
        """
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


def _fits_at_sizes(history: list[tuple[Array, ...]], sizes: Array, resamples: Resamples) -> Choice:
    """Return each resample's fit after its own number of steps."""
    choice = Choice.blank(resamples)
    for size in np.flatnonzero(np.bincount(sizes)):
        places, *fit = history[size]
        which = np.flatnonzero(sizes[places] == size)
        for kept, part in zip((choice.coef, choice.selected, choice.rss), fit, strict=True):
            kept[places[which]] = part[which]
    choice.coef[~choice.selected] = 0.0
    return choice

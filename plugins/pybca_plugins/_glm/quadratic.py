"""The steps that minimise a batch of quadratics, with or without a lasso penalty."""

import numpy as np

from .._arrays import Array
from .batch import Batch, leading

# With no more columns than this, it costs less to work on all of them than to pick some out.
_FEW_COLUMNS = 24
# How many inactive columns of a wide model may enter the lasso in one step.
_ENTRANTS = 10


def _is_narrow(p: int, width: int) -> bool:
    return p > _FEW_COLUMNS and 0 < 3 * width < p


def footprint(n: int, p: int, width: int) -> int:
    """The memory that a fit on `width` of the p columns takes, as a length of its working rows."""
    return n + p + (n * (width + _ENTRANTS) if _is_narrow(p, width + _ENTRANTS) else p * p) // 4


class Quadratic:
    """The information of each fit on the columns that it wants, and perhaps on more."""

    def __init__(self, batch: Batch, curvature: Array, wanted: Array) -> None:
        self._columns, self._p = None, batch.p
        if _is_narrow(batch.p, wanted.sum(axis=1).max()):
            self._columns = leading(wanted)
        self._wanted = self._narrow(wanted)
        information = batch.grams(curvature, self._columns)
        self._information = np.broadcast_to(information, (batch.size, *information.shape[1:]))
        self._total = batch.total

    def _narrow(self, values: Array) -> Array:
        return values if self._columns is None else np.take_along_axis(values, self._columns, 1)

    def _widen(self, values: Array) -> Array:
        if self._columns is None:
            return values
        wide = np.zeros((len(values), self._p))
        np.put_along_axis(wide, self._columns, values, axis=1)
        return wide

    def _solve(self, information: Array, active: Array, right: Array, total: Array) -> Array:
        """A trace of ridge makes a step along a flat direction long instead of undefined."""
        pairs = True if active.all() else active[:, :, None] & active[:, None, :]
        matrix = information * pairs
        diagonal = np.einsum("bjj->bj", matrix)
        diagonal *= 1 + 1e-14
        diagonal += np.where(active, 1e-30 * total[:, None], 1.0)
        return np.linalg.solve(matrix, right * active[:, :, None])

    def newton_step(self, score: Array) -> tuple[Array, Array]:
        """The step, and whether the information is well away from 0 in every direction."""
        score = self._narrow(score)
        # The inverse stretches an arbitrary vector by about the inverse of the least eigenvalue.
        probe = np.broadcast_to(np.cos(np.arange(score.shape[1]) ** 2.0), score.shape)
        right = np.stack([score, probe], axis=2)
        solved = self._solve(self._information, self._wanted, right, self._total)
        diagonal = np.einsum("bjj->bj", self._information) * self._wanted
        scale = np.maximum(diagonal.max(axis=1), self._total)
        return self._widen(solved[:, :, 0]), np.abs(solved[:, :, 1]).max(axis=1) * scale < 1e9

    def lasso_step(self, score: Array, start: Array, penalty: Array) -> Array:
        """The exact step, by the feature-sign search of Lee, Battle, Raina and Ng (2007).

        It solves with the signs held, stops where a coefficient reaches 0 and lets that go, and
        otherwise admits the column whose score most exceeds its penalty.
        """
        score, start, penalty = (self._narrow(part) for part in (score, start, penalty))
        information, wanted, total = self._information, self._wanted, self._total
        found, coef, signs = np.full(start.shape, np.nan), start, np.sign(start)
        live, width = np.arange(len(start)), start.shape[1]
        penalised = penalty > 0
        earlier_first = 1 - 1e-9 * np.arange(width)
        for _ in range(10 * width + 10):
            active = wanted & ((signs != 0) | ~penalised)
            step = self._solve(information, active, (score - penalty * signs)[:, :, None], total)
            step = step[:, :, 0]
            reach = np.where(penalised & (step * signs < 0), -coef / step, np.inf)
            share = np.minimum(reach.min(axis=1), 1.0)[:, None]
            step *= share
            leaving = reach <= share * (1 + 1e-12)
            coef, signs = np.where(leaving, 0.0, coef + step), signs * ~leaving
            score = score - np.einsum("bjk,bk->bj", information, step)
            excess = np.where(wanted & ~active, np.abs(score) / penalty, 0.0)
            best, stopped = (excess * earlier_first).argmax(axis=1), leaving.any(axis=1)
            going = stopped | (excess.max(axis=1) > 1 + 1e-8)
            found[live[~going]] = coef[~going]
            if not going.any():
                break
            entering = np.flatnonzero(going & ~stopped)
            signs[entering, best[entering]] = np.sign(score[entering, best[entering]])
            state = (live, coef, signs, score, penalty, penalised, information, wanted, total)
            live, coef, signs, score, penalty, penalised, information, wanted, total = (
                part[going] for part in state
            )
        return self._widen(found - start)


def contenders(score: Array, coef: Array, penalty: Array, free: Array) -> Array:
    """The columns that a step of the lasso works on: those in use, and the nearest to entering."""
    if coef.shape[1] <= _FEW_COLUMNS:
        return free
    used = free & ((coef != 0) | (penalty == 0))
    nearness = np.where(free & ~used, np.abs(score) / penalty, 0.0)
    bar = np.partition(nearness, -_ENTRANTS, axis=1)[:, [-_ENTRANTS]]
    return np.asarray(used | (nearness >= np.maximum(bar * (1 - 1e-8), 0.8)))

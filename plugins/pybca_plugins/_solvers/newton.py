"""Maximum likelihood by Newton's method, on batches of fits that may have a lasso penalty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pybca import InputError
from pybca._plugin_api import Array

from .likelihoods import GLMBatch, GLMLikelihood, chosen_first
from .scaling import packed_positions, tiled_grams

# With no more columns than this, it costs less to work on all of them than to pick some out.
FEW_COLUMNS = 24
# How many inactive columns of a wide model may enter the lasso in one step.
_ENTRANTS = 10


def _is_narrow(p: int, width: int) -> bool:
    """Tell whether `width` of the p columns are few enough to be worth picking out."""
    return p > FEW_COLUMNS and 0 < 3 * width < p


def working_size(n: int, p: int, width: int) -> int:
    """Return about how many numbers a fit on `width` of the p columns needs in memory."""
    return n + p + (n * (width + _ENTRANTS) if _is_narrow(p, width + _ENTRANTS) else p * p) // 4


class Quadratic:
    """This is the quadratic approximation to each fit's loss, on the columns that are `wanted`.

    `grams` gives the second derivatives, on some columns of each fit or on all, and `total` the
    sum of each fit's weights. An elastic net adds its `ridge` to the diagonal.
    """

    def __init__(
        self,
        grams: Callable[[Array | None], Array],
        total: Array,
        wanted: Array,
        ridge: Array | None = None,
    ) -> None:
        self._columns, self._p = None, wanted.shape[1]
        if _is_narrow(self._p, wanted.sum(axis=1).max()):
            self._columns = chosen_first(wanted)
        self._wanted, self._total = self._narrow(wanted), total
        information = grams(self._columns)
        self._information = np.broadcast_to(information, (len(total), *information.shape[1:]))
        if ridge is not None:
            self._information = self._information.copy()
            np.einsum("bjj->bj", self._information)[...] += self._narrow(ridge)

    @classmethod
    def of(
        cls, batch: GLMBatch, curvature: Array, wanted: Array, ridge: Array | None = None
    ) -> "Quadratic":
        """Return that of generalised linear models, whose rows have this `curvature`."""
        return cls(partial(batch.grams, curvature), batch.total, wanted, ridge)

    def _narrow(self, values: Array) -> Array:
        return values if self._columns is None else np.take_along_axis(values, self._columns, 1)

    def _widen(self, values: Array) -> Array:
        if self._columns is None:
            return values
        wide = np.zeros((len(values), self._p))
        np.put_along_axis(wide, self._columns, values, axis=1)
        return wide

    def _solve(self, information: Array, active: Array, right: Array, total: Array) -> Array:
        """Solve on the active columns. A trace of ridge makes a flat step long, not undefined."""
        pairs = True if active.all() else active[:, :, None] & active[:, None, :]
        matrix = information * pairs
        diagonal = np.einsum("bjj->bj", matrix)
        diagonal *= 1 + 1e-14
        diagonal += np.where(active, 1e-30 * total[:, None], 1.0)
        return np.linalg.solve(matrix, right * active[:, :, None])

    def newton_step(self, score: Array) -> tuple[Array, Array]:
        """Return the step, and whether the information is well away from 0 in every direction."""
        score = self._narrow(score)
        # The inverse stretches an arbitrary vector by about the inverse of the least eigenvalue.
        probe = np.broadcast_to(np.cos(np.arange(score.shape[1]) ** 2.0), score.shape)
        right = np.stack([score, probe], axis=2)
        solved = self._solve(self._information, self._wanted, right, self._total)
        diagonal = np.einsum("bjj->bj", self._information) * self._wanted
        scale = np.maximum(diagonal.max(axis=1), self._total)
        return self._widen(solved[:, :, 0]), np.abs(solved[:, :, 1]).max(axis=1) * scale < 1e9

    def lasso_step(self, score: Array, start: Array, penalty: Array) -> Array:
        """Return the exact step, by the feature-sign search of Lee, Battle, Raina and Ng (2007).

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


def working_set(score: Array, coef: Array, penalty: Array, free: Array) -> Array:
    """Mark the columns that a step of the lasso works on: those in use or near to entering."""
    if coef.shape[1] <= FEW_COLUMNS:
        return free
    used = free & ((coef != 0) | (penalty == 0))
    nearness = np.where(free & ~used, np.abs(score) / penalty, 0.0)
    bar = np.partition(nearness, -_ENTRANTS, axis=1)[:, [-_ENTRANTS]]
    return np.asarray(used | (nearness >= np.maximum(bar * (1 - 1e-8), 0.8)))


# Convergence is quadratic, so the error left is about the square of the last step.
PRECISE, ROUGH = 3e-6, 3e-3

_MOST_STEPS = 100
_CELLS = 2**18


@dataclass
class NewtonFits:
    """This holds a batch of fits. `loss` is the minimum, its limit under separation, or NaN.

    Fits that are `converged` stopped moving. Those that are `well_determined` did so with
    information in every direction, and are surely not separated. Those that are `separated` surely
    are.
    """

    coef: Array
    loss: Array
    converged: Array
    well_determined: Array
    separated: Array

    @classmethod
    def blank(cls, size: int, p: int) -> "NewtonFits":
        return cls(np.zeros((size, p)), np.full(size, np.nan), *np.zeros((3, size), dtype=bool))

    @property
    def finite(self) -> Array:
        """Return the coefficients, or NaN unless they are surely the estimate."""
        return np.where(self.well_determined[:, None], self.coef, np.nan)


def fit_batch(
    batch: GLMBatch,
    start: Array,
    free: Array | None = None,
    *,
    owners: Array | None = None,
    penalty: Array | None = None,
    ridge: Array | None = None,
    tolerance: float = PRECISE,
    with_loss: bool = False,
) -> NewtonFits:
    """Minimise loss + Σ penalty·|coefficient| over the `free` columns, leaving the others 0.

    An elastic net adds ½·Σ ridge·coefficient² to the penalty.

    Fit i is to resample `owners[i]`, by default i. No fit depends on the others in its batch.
    """
    owners = np.arange(batch.size) if owners is None else owners
    shape = (len(owners), batch.p)
    fits, n = NewtonFits.blank(*shape), len(batch.offset)
    fits.coef[:] = start if free is None else np.where(free, start, 0.0)
    free = np.broadcast_to(True if free is None else free, shape)
    if not len(owners):
        return fits
    # Parts of equal size: large enough to hide the overhead of NumPy, and within the cache.
    width = int((free if penalty is None else fits.coef != 0).sum(axis=1).max())
    parts = min(-(-len(owners) * working_size(n, batch.p, width) // _CELLS), len(owners))
    for places in np.array_split(np.arange(len(owners)), parts):
        part = batch[owners[places]]
        settled = _descend(part, fits, places, free, penalty, ridge, tolerance, with_loss)
        if with_loss:
            fits.loss[places] = np.where(settled, part.loss(part.eta(fits.coef[places])), np.nan)
    return fits


def _descend(
    batch: GLMBatch,
    fits: NewtonFits,
    places: Array,
    free: Array,
    penalty: Array | None,
    ridge: Array | None,
    tolerance: float,
    with_loss: bool,
) -> Array:
    """Bring `fits` up to date at these places, and tell where the loss can fall no further."""
    live, settled = np.arange(batch.size), np.zeros(batch.size, dtype=bool)
    coef, free = fits.coef[places], free[places]
    penalty, ridge = (None if each is None else each[places] for each in (penalty, ridge))
    eta = batch.eta(coef[:1] if (coef == coef[0]).all() else coef)
    for _ in range(_MOST_STEPS):
        score, curvature = batch.derivatives(eta)
        if penalty is None:
            step, well_determined = Quadratic.of(batch, curvature, free).newton_step(score)
        else:
            score = score if ridge is None else score - ridge * coef
            wanted = working_set(score, coef, penalty, free)
            quadratic = Quadratic.of(batch, curvature, wanted, ridge)
            step, well_determined = (
                quadratic.lasso_step(score, coef, penalty),
                np.ones(batch.size, bool),
            )
        change = step @ batch.data.transposed
        movement = batch.largest(batch.likelihood.movement(change, eta))
        ended = converged = movement < tolerance
        # A long step that gains little is a sign of separation, but a loss that is wanted must
        # first come to its limit.
        gain = np.einsum("bj,bj->b", score, step) / batch.total
        flat = (gain < 1e-11) & (penalty is None)
        suspect = flat if with_loss or penalty is not None else (gain < 1e-4) & (movement > 0.8)
        suspect = np.flatnonzero((suspect | flat) & ~converged)
        if len(suspect):
            state = (part[suspect] for part in (change, score, free, coef))
            fits.separated[places[live[suspect]]] = _is_unbounded(batch[suspect], *state)
            ended = converged | fits.separated[places[live]]
        long_steps = np.flatnonzero(~ended & (movement > batch.likelihood.safe_step))
        if len(long_steps):
            share = _shorten(batch, long_steps, eta, change, coef, step, penalty, ridge)[:, None]
            step[long_steps] *= share
            change[long_steps] *= share
        coef = coef + step
        fits.coef[places[live]], settled[live] = coef, converged | flat
        fits.converged[places[live]], fits.well_determined[places[live]] = (
            converged,
            converged & well_determined,
        )
        going = np.flatnonzero(~ended & np.isfinite(step).all(axis=1))
        if not len(going):
            break
        change += eta
        eta = change
        if len(going) < batch.size:
            batch, live = batch[going], live[going]
            coef, free, eta = coef[going], free[going], eta[going]
            penalty, ridge = (None if each is None else each[going] for each in (penalty, ridge))
    return settled


def _is_unbounded(batch: GLMBatch, change: Array, score: Array, free: Array, coef: Array) -> Array:
    """Tell whether a direction can be shown that helps some rows and harms none.

    The likelihood then rises for ever that way (Albert and Anderson 1984). Two are tried: the fit
    so far, and a step that leaves alone the rows which have nearly come to rest.
    """
    escapes, found = batch.likelihood.escapes(batch.y), np.zeros(batch.size, dtype=bool)
    sizes = np.abs(change) * batch.present
    resting = batch.weights * (sizes < 0.02 * sizes.max(axis=1, keepdims=True))
    for direction in (coef, Quadratic.of(batch, resting, free).newton_step(score)[0]):
        moves = direction @ batch.data.transposed
        gains = np.where(escapes == 0, -np.abs(moves), escapes * moves) * batch.present
        found |= gains.min(axis=1) > -1e-9 * gains.max(axis=1)
    return found


def _shorten(
    batch: GLMBatch,
    long_steps: Array,
    eta: Array,
    change: Array,
    coef: Array,
    step: Array,
    penalty: Array | None,
    ridge: Array | None,
) -> Array:
    """Return the share of each long step to take: it is halved until it does no harm."""
    eta = np.broadcast_to(eta, change.shape)

    def objective(which: Array, share: float) -> Array:
        value = batch[which].loss(eta[which] + share * change[which])
        moved = coef[which] + share * step[which]
        if penalty is not None:
            value = value + (penalty[which] * np.abs(moved)).sum(axis=1)
        if ridge is not None:
            value = value + (ridge[which] * moved**2).sum(axis=1) / 2
        return value

    before = objective(long_steps, 0.0)
    before += 1e-13 * (np.abs(before) + batch.total[long_steps])
    shares, left = np.full(len(long_steps), np.nan), np.arange(len(long_steps))
    for share in 0.5 ** np.arange(120):
        helps = objective(long_steps[left], share) <= before[left]
        shares[left[helps]] = share
        left = left[~helps]
        if not len(left):
            break
    return shares


def weights_and_offset(extras: dict[str, Array], n: int) -> tuple[Array, Array]:
    """Return the rows' weights and offsets, which by default are 1 and 0."""
    return extras.get("weights", np.ones(n)), extras.get("offset", np.zeros(n))


def fit_one(
    likelihood: GLMLikelihood,
    Z: Array,
    y: Array,
    weights: Array,
    offset: Array,
    start: Array | None,
) -> Array:
    """Return the coefficients of Z, which has full rank.

    `start` is a guess at the linear predictor.
    """
    if not Z.shape[1]:
        return np.empty(0)
    # The fit is made with orthogonal columns, and everything of ordinary size.
    (Q, R), root_n = np.linalg.qr(Z), np.sqrt(len(y))
    with np.errstate(all="ignore"):
        unit, stretch, shift = likelihood.unit(y)
        data = GLMBatch.of(
            likelihood, Q * root_n, y / unit, weights / weights.mean(), stretch * offset + shift
        )
        guess = None if start is None else stretch * start + shift
        fit = fit_batch(data, _start(data, guess), tolerance=1e-7)
        found = fit.converged[0] and data.is_valid(fit.coef)[0]
    if fit.separated[0] or (
        not fit.well_determined[0] and _is_separated(data.data.Z, likelihood.escapes(y))
    ):
        raise InputError(
            "The data show separation: some of the rows can be fitted perfectly, as when a group "
            "has no events or only events, so the maximum likelihood estimate is infinite. Drop "
            "or merge the predictors that do it, or penalise them with selector('lasso', family=…)."
        )
    if not found:
        raise InputError(
            f"The fit of the {likelihood.name} model did not converge. {likelihood.advice}, or use "
            "fewer predictors."
        )
    return np.asarray(np.linalg.solve(R, fit.coef[0] * root_n / stretch))


def _start(data: GLMBatch, guess: Array | None) -> Array:
    """Return the best start of the guess, a constant mean, and means halfway from that to y."""
    likelihood, basis, y = data.likelihood, data.data.Z, data.y[0]
    mean = likelihood.inside(data.sum(data.y) / data.total)
    level, halfway = likelihood.link(mean), likelihood.link((y + mean) / 2)
    targets = [level - data.offset, halfway - data.offset]
    targets += [] if guess is None else [guess - data.offset]
    starts = np.array(targets) @ basis / len(y)
    losses = np.nan_to_num(data.loss(data.eta(starts)), nan=np.inf, posinf=np.inf)
    if np.isfinite(losses.min()) or not likelihood.side:
        return np.asarray(starts[losses.argmin()])
    from scipy.optimize import linprog

    # Some coefficients that give every η the sign that it must have, by a margin of up to 1.
    side, p = likelihood.side, basis.shape[1]
    rules = np.column_stack([-side * basis, np.ones(len(y))])
    bounds = [(None, None)] * p + [(None, 1)]
    best = linprog(-np.eye(p + 1)[p], rules, side * data.offset, bounds=bounds)
    return np.asarray(best.x[:p] if best.success else starts[0])


def _is_separated(basis: Array, escapes: Array) -> bool:
    """Tell by linear programming whether some direction improves some rows and harms none."""
    from scipy.optimize import linprog

    free = escapes != 0
    if not free.any():
        return False
    gains, fixed = basis[free] * escapes[free, None], basis[~free]
    best = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), fixed, np.zeros(len(fixed)), (-1, 1)
    )
    return bool(best.success and -best.fun > 1e-5)


_SLOWEST = 0.3  # the ratio of one step to the last, with a fixed Hessian
_LEFT_OVER = 1e-8  # the root mean square error in η at which such steps stop
_TILE_CELLS = 2**15


class WarmRefits:
    """This refits from the observed solution, in a basis where the observed information is n·I.

    It gives NaN under separation and loss of rank, and wherever it can't rule them out.
    """

    def __init__(
        self, likelihood: GLMLikelihood, Z: Array, y: Array, weights: Array, offset: Array
    ) -> None:
        self.Z, self.coef = Z, fit_one(likelihood, Z, y, weights, offset, None)
        self._unit, self._stretch, shift = likelihood.unit(y)
        eta = self._stretch * (Z @ self.coef + offset) + shift
        self._mean_weight = weights.mean()
        with np.errstate(all="ignore"):
            curvature = likelihood.derivatives(y / self._unit, eta)[1]
        root = np.sqrt(curvature * weights / weights.sum())
        self._whiten = np.linalg.inv(np.linalg.qr(Z * root[:, None], mode="r"))
        self._observed = GLMBatch.of(likelihood, Z @ self._whiten, y, weights, eta)

    def __call__(self, resamples: GLMBatch) -> Array:
        y = resamples.y if self._unit == 1 else resamples.y / self._unit
        weights = resamples.weights / self._mean_weight
        batch = replace(self._observed, y=y, weights=weights, size=resamples.size)
        if not batch.p:
            return np.empty((batch.size, 0))
        moves = fit_batch(batch, np.zeros(batch.p)).finite
        moves[~batch.is_valid(moves)] = np.nan
        return np.asarray(self.coef + moves @ self._whiten.T / self._stretch)

    def of_many_rows(self, counts: Array) -> Array:
        """Refit to resamples of so many rows that each one's first Hessian serves all its steps.

        A step then costs only a gradient. A resample gets NaN, and is left to Newton's method, if
        it has lost most of the information in some direction, or if its steps don't shrink fast.
        """
        data, size = self._observed, len(counts)
        Z, y, shares = data.data.Z, data.y[0] / self._unit, data.weights[0] / data.weights.sum()
        slope, curvature = data.likelihood.derivatives(y, data.offset)
        # With the slopes as a last column, one pass gives the Hessians and the first gradients.
        root = np.sqrt(curvature * shares)
        last = np.divide(slope * shares, root, out=np.zeros(len(y)), where=root > 0)
        sums = tiled_grams(np.vstack([data.data.transposed * root, last]), counts)
        sums = sums.T[:, packed_positions(data.p + 1)]
        hessians, score = sums[:, :-1, :-1], sums[:, :-1, -1]
        live = np.flatnonzero(np.isfinite(hessians).all(axis=(1, 2)))
        live = live[np.linalg.eigvalsh(hessians[live])[:, 0] > 0.05]
        inverses, score = np.linalg.inv(hessians[live]), score[live]
        moves, found, before = np.zeros((len(live), data.p)), np.full((size, data.p), np.nan), None
        weighted = Z * shares[:, None]
        while len(live):
            step = np.einsum("bij,bj->bi", inverses, score)
            moves += step
            length = np.linalg.norm(step, axis=1)
            # The error that is left is about the next step, which shrinks as this one did.
            ratio = np.full(len(live), _SLOWEST) if before is None else length / before
            is_done = (ratio <= _SLOWEST) & (length * ratio < _LEFT_OVER)
            found[live[is_done]] = moves[is_done]
            going = (ratio <= _SLOWEST) & ~is_done
            live, moves, inverses, before = (a[going] for a in (live, moves, inverses, length))
            score, width = np.zeros(moves.shape), max(_TILE_CELLS // max(len(live), 1), 64)
            own = counts if len(live) == size else counts[live]
            for first in range(0, len(y) if len(live) else 0, width):
                tile = slice(first, first + width)
                eta = moves @ data.data.transposed[:, tile]
                eta += data.offset[tile]
                slopes = data.likelihood.slopes(y[tile], eta)
                slopes *= own[:, tile]
                score += slopes @ weighted[tile]
        return np.asarray(self.coef + found @ self._whiten.T / self._stretch)

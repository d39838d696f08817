"""Newton's method on a batch of fits, each with columns and a lasso penalty of its own."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .batch import Batch
from .quadratic import Quadratic, contenders, footprint

# Convergence is quadratic, so the error left is about the square of the last step.
PRECISE, ROUGH = 3e-6, 3e-3

_MOST_STEPS = 100
_CELLS = 2**18


@dataclass
class Fits:
    """`loss` is the least that there is, or NaN. Under separation it is the limit.

    `converged` fits stopped moving. `firm` ones did so with information in every direction, and
    are surely not separated. `separated` ones surely are.
    """

    coef: Array
    loss: Array
    converged: Array
    firm: Array
    separated: Array

    @classmethod
    def blank(cls, size: int, p: int) -> "Fits":
        return cls(np.zeros((size, p)), np.full(size, np.nan), *np.zeros((3, size), dtype=bool))

    @property
    def finite(self) -> Array:
        """The coefficients, or NaN unless they are surely the estimate."""
        return np.where(self.firm[:, None], self.coef, np.nan)


def fit_batch(
    batch: Batch,
    start: Array,
    free: Array | None = None,
    *,
    owners: Array | None = None,
    penalty: Array | None = None,
    tolerance: float = PRECISE,
    with_loss: bool = False,
) -> Fits:
    """Minimise loss + Σ penalty·|coefficient| over the `free` columns, leaving the others 0.

    Fit i is to resample `owners[i]`, by default i. No fit depends on the others in its batch.
    """
    owners = np.arange(batch.size) if owners is None else owners
    shape = (len(owners), batch.p)
    fits, n = Fits.blank(*shape), len(batch.offset)
    fits.coef[:] = start if free is None else np.where(free, start, 0.0)
    free = np.broadcast_to(True if free is None else free, shape)
    if not len(owners):
        return fits
    # Parts of equal size: large enough to hide the overhead of NumPy, and within the cache.
    width = int((free if penalty is None else fits.coef != 0).sum(axis=1).max())
    parts = min(-(-len(owners) * footprint(n, batch.p, width) // _CELLS), len(owners))
    for places in np.array_split(np.arange(len(owners)), parts):
        part = batch[owners[places]]
        settled = _descend(part, fits, places, free, penalty, tolerance, with_loss)
        if with_loss:
            fits.loss[places] = np.where(settled, part.loss(part.eta(fits.coef[places])), np.nan)
    return fits


def _descend(
    batch: Batch,
    fits: Fits,
    places: Array,
    free: Array,
    penalty: Array | None,
    tolerance: float,
    with_loss: bool,
) -> Array:
    """Bring `fits` up to date at these places, and tell where the loss can fall no further."""
    live, settled = np.arange(batch.size), np.zeros(batch.size, dtype=bool)
    coef, free = fits.coef[places], free[places]
    penalty = None if penalty is None else penalty[places]
    eta = batch.eta(coef[:1] if (coef == coef[0]).all() else coef)
    for _ in range(_MOST_STEPS):
        score, curvature = batch.derivatives(eta)
        if penalty is None:
            step, firm = Quadratic(batch, curvature, free).newton_step(score)
        else:
            quadratic = Quadratic(batch, curvature, contenders(score, coef, penalty, free))
            step, firm = quadratic.lasso_step(score, coef, penalty), np.ones(batch.size, bool)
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
            fits.separated[places[live[suspect]]] = _recedes(batch[suspect], *state)
            ended = converged | fits.separated[places[live]]
        bold = np.flatnonzero(~ended & (movement > batch.likelihood.safe_step))
        if len(bold):
            share = _shorten(batch, bold, eta, change, coef, step, penalty)[:, None]
            step[bold] *= share
            change[bold] *= share
        coef = coef + step
        fits.coef[places[live]], settled[live] = coef, converged | flat
        fits.converged[places[live]], fits.firm[places[live]] = converged, converged & firm
        going = np.flatnonzero(~ended & np.isfinite(step).all(axis=1))
        if not len(going):
            break
        change += eta
        eta = change
        if len(going) < batch.size:
            batch, live = batch[going], live[going]
            coef, free, eta = coef[going], free[going], eta[going]
            penalty = None if penalty is None else penalty[going]
    return settled


def _recedes(batch: Batch, change: Array, score: Array, free: Array, coef: Array) -> Array:
    """Whether a direction can be shown that helps some rows and harms none.

    The likelihood then rises for ever that way (Albert and Anderson 1984). Two are tried: the fit
    so far, and a step that leaves alone the rows which have nearly come to rest.
    """
    escapes, found = batch.likelihood.escapes(batch.y), np.zeros(batch.size, dtype=bool)
    sizes = np.abs(change) * batch.present
    resting = batch.weights * (sizes < 0.02 * sizes.max(axis=1, keepdims=True))
    for direction in (coef, Quadratic(batch, resting, free).newton_step(score)[0]):
        moves = direction @ batch.data.transposed
        gains = np.where(escapes == 0, -np.abs(moves), escapes * moves) * batch.present
        found |= gains.min(axis=1) > -1e-9 * gains.max(axis=1)
    return found


def _shorten(
    batch: Batch,
    bold: Array,
    eta: Array,
    change: Array,
    coef: Array,
    step: Array,
    penalty: Array | None,
) -> Array:
    """The share of each bold step to take: it is halved until it does no harm."""
    eta = np.broadcast_to(eta, change.shape)

    def objective(which: Array, share: float) -> Array:
        value = batch[which].loss(eta[which] + share * change[which])
        if penalty is not None:
            value = value + (penalty[which] * np.abs(coef[which] + share * step[which])).sum(axis=1)
        return value

    before = objective(bold, 0.0)
    before += 1e-13 * (np.abs(before) + batch.total[bold])
    shares, left = np.full(len(bold), np.nan), np.arange(len(bold))
    for share in 0.5 ** np.arange(120):
        helps = objective(bold[left], share) <= before[left]
        shares[left[helps]] = share
        left = left[~helps]
        if not len(left):
            break
    return shares

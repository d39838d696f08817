"""The parameters that a resample doesn't determine, and the limit of a function of them.

A resample that lacks a level of a factor is fitted equally well along a whole line of parameters.
One in which a predictor separates the response is fitted better and better along a ray (Albert and
Anderson 1984). Either way the other parameters have ordinary estimates.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..._base import BoolArray, FloatArray, IntArray

FAR = 25.0  # a linear predictor at which a probability or a mean has reached its limit
_DEPENDENT = 1e-10  # the share of a column's length that must be its own
_SAME = 1e-8


class Margins(NamedTuple):
    """The linear functions of the parameters on which a fit depends, a row for each."""

    matrix: FloatArray
    can_grow: BoolArray  # whether the fit only improves as that one grows


class Freedom(NamedTuple):
    """The moves of the parameters that don't make the fit worse."""

    kept: IntArray  # a largest set of parameters that have estimates once the others are held
    basis: FloatArray  # a row for each other parameter, which is 1 there, and spans the moves
    flat: FloatArray  # rows that span the moves that change nothing
    rays: FloatArray  # moves that make every separated margin at least 1: one, then the extremes


def null_space(matrix: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return a largest independent set of the columns, and a null vector for each other one."""
    width = matrix.shape[1]
    if not matrix.size:
        return np.arange(0), np.eye(width)
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1
    triangle, order = scipy.linalg.qr(matrix / lengths, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _DEPENDENT).sum())
    basis = np.eye(width)[order[rank:]]
    if 0 < rank < width:
        ties = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
        ties[np.abs(ties) < np.sqrt(_DEPENDENT)] = 0
        basis[:, order[:rank]] = -ties * lengths[order[rank:], None] / lengths[order[:rank]]
    return np.sort(order[:rank]), basis[np.argsort(order[rank:])]


def without_separation(margins: Margins) -> Freedom:
    """Return the moves that the columns' dependence alone allows."""
    kept, basis = null_space(margins.matrix)
    return Freedom(kept, basis, basis, basis[:0])


def with_separation(margins: Margins) -> Freedom | None:
    """Return the moves that separation allows too, or None if there is no separation."""
    separated = _separated(margins)
    if not separated.any():
        return None
    kept, basis = null_space(margins.matrix[~separated])
    # Among those moves, the ones that make no separated margin fall form a cone.
    changes = _product(margins.matrix[separated], basis.T)
    moving, idle = null_space(changes)
    if not len(moving):
        return None
    rays = _rays(changes[:, moving], basis[moving].T)
    return None if rays is None else Freedom(kept, basis, _product(idle, basis), rays)


def _product(left: FloatArray, right: FloatArray) -> FloatArray:
    """Multiply two matrices, and set to 0 the entries that are only rounding error."""
    product = left @ right
    return np.where(np.abs(product) > _SAME * (np.abs(left) @ np.abs(right)), product, 0.0)


def _unit_rows(matrix: FloatArray) -> FloatArray:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths, lengths, 1))


def _separated(margins: Margins) -> BoolArray:
    """Return which margins can grow without end, while none falls and the fixed ones stay."""
    separated = np.zeros(len(margins.matrix), dtype=bool)
    if not margins.can_grow.any():
        return separated
    moves = null_space(margins.matrix[~margins.can_grow])[1]
    changes = _product(margins.matrix[margins.can_grow], moves.T)
    independent = null_space(changes)[0]
    if not len(independent):
        return separated
    # With orthogonal columns, one tolerance suits predictors of any scale.
    changes, places = np.unique(changes[:, independent], axis=0, return_inverse=True)
    changes = _unit_rows(changes @ np.linalg.inv(np.linalg.qr(changes, mode="r")))
    found = np.zeros(len(changes), dtype=bool)
    while not found.all():
        gain, floors = changes[~found].sum(axis=0), np.zeros(len(changes))
        best = scipy.optimize.linprog(-gain, -changes, floors, bounds=(-1, 1))
        if not best.success or not (grown := ~found & (changes @ best.x > 1e-6)).any():
            break
        found |= grown
    separated[margins.can_grow] = found[places.ravel()]
    return separated


def _rays(changes: FloatArray, parameters: FloatArray) -> FloatArray | None:
    """Return a move inside the cone, and for each parameter the move that most reverses its sign.

    Each column of the two matrices is what one move does to the margins and to the parameters.
    """
    changes = np.unique(changes, axis=0)
    to_orthogonal = np.linalg.inv(np.linalg.qr(changes, mode="r"))
    changes, loadings = changes @ to_orthogonal, parameters @ to_orthogonal
    total, ones = changes.sum(axis=0), np.ones(len(changes))
    first = scipy.optimize.linprog(total, -changes, -ones, bounds=(None, None))
    if not first.success:
        return None
    moves = [first.x]
    if len(total) > 1:
        signed = _unit_rows(loadings) * np.where(loadings @ first.x < 0, -1, 1)[:, None]
        rules, limits = np.vstack([-changes, total]), np.append(-ones, 1000 * first.fun)
        for aim in np.unique(signed[signed.any(axis=1)].round(9), axis=0):
            best = scipy.optimize.linprog(aim, rules, limits, bounds=(None, None))
            moves += [best.x] if best.success else []
    return _product(np.array(moves), loadings.T)


def limit(
    value_after: Callable[[FloatArray], FloatArray],
    rays: FloatArray,
    flat: FloatArray,
    sizes: FloatArray,
) -> FloatArray:
    """Return a function's limit: a number, ±∞, or NaN if it depends on how the limit is taken.

    `value_after` gives the function after a move. The `rays` are long enough to separate the
    response, `flat` is a move that doesn't change the fit, and `sizes` are typical values.
    """
    start = rays[0] if len(rays) else np.zeros(len(flat))
    along = np.array([[value_after(t * ray) for ray in rays] for t in (1, 2, 4)])
    nearest = along[0, 0] if len(rays) else value_after(start)

    def is_same(values: FloatArray) -> BoolArray:
        tolerance = _SAME * np.fmax(np.abs(nearest), sizes)
        is_near = np.isfinite(nearest) & (np.abs(values - nearest) <= tolerance)
        return np.asarray(is_near | (values == nearest))

    found = nearest
    if len(rays):
        # The extreme rays are so long that a function may overflow there, and then tell nothing.
        is_silent = np.isnan(along).any(axis=0) & (np.arange(len(rays)) > 0)[:, None]
        found = np.where((is_same(along).all(axis=0) | is_silent).all(axis=0), along[2, 0], np.nan)
        for sign in (1, -1):
            near, middle, far = sign * along
            # Steps that don't shrink as the distance doubles add up to infinity.
            grows = ~is_same(along[2]) & (middle > near) & (far - middle > 0.9 * (middle - near))
            found[(grows | (far == np.inf) | is_silent).all(axis=0)] = sign * np.inf
    for step in (1, -2) if flat.any() else ():
        found = np.where(is_same(value_after(start + step * flat)), found, np.nan)
    return np.asarray(found)

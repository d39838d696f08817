"""Indices drawn with unequal probabilities (Ripley 1987, Stochastic Simulation)."""

import numpy as np

from ..._base import FloatArray, IntArray
from .source import Source

# R turns to the alias method when more than so many items have over a tenth of an equal share.
_MOST_TO_SEARCH = 200


def weighted_indices(source: Source, weights: FloatArray, size: int, replace: bool) -> IntArray:
    # Summed in order, not pairwise: the last digit decides which items have a full share.
    probs = weights / weights.cumsum()[-1]
    if replace and np.count_nonzero(len(probs) * probs > 0.1) > _MOST_TO_SEARCH:
        return _by_alias(source, probs, size)
    order = _largest_first(probs)
    if replace:
        return np.asarray(order[probs[order].cumsum()[:-1].searchsorted(source.uniforms(size))])
    return _one_by_one(source.uniforms(size), probs[order], order.tolist())


def _one_by_one(uniforms: FloatArray, probs: FloatArray, pool: list[int]) -> IntArray:
    taken, total = [], 1.0
    for u in uniforms.tolist():
        place = probs[:-1].cumsum().searchsorted(total * u)
        taken.append(pool.pop(place))
        total -= probs[place]
        probs[place:-1] = probs[place + 1 :]
        probs = probs[:-1]
    return np.array(taken, dtype=np.intp)


def _by_alias(source: Source, probs: FloatArray, size: int) -> IntArray:
    """Walker's method: n equal cells, each shared by its own item and at most one other."""
    n = len(probs)
    shares = probs * n
    short, donors = np.flatnonzero(shares < 1).tolist(), np.flatnonzero(shares >= 1).tolist()
    own, alias = shares.tolist(), list(range(n))
    # A donor that falls short joins the end of the queue that is being served.
    for cell in short:
        if not donors:
            break
        alias[cell] = donor = donors[-1]
        own[donor] += own[cell] - 1
        if own[donor] < 1:
            short.append(donors.pop())
    cells = (source.index(n) for _ in range(size))
    drawn = (cell if source.uniform() < own[cell] else alias[cell] for cell in cells)
    return np.fromiter(drawn, np.intp, size)


def _largest_first(probs: FloatArray) -> IntArray:
    """The order of falling probability, with ties as Williams's heapsort leaves them, as in R."""
    order = np.argsort(-probs)
    if np.diff(probs[order]).all():
        return order
    keys, heap = probs.tolist(), list(range(len(probs)))
    for top in reversed(range(len(heap) // 2)):
        _sink(heap, keys, top, len(heap))
    for end in reversed(range(1, len(heap))):
        heap[0], heap[end] = heap[end], heap[0]
        _sink(heap, keys, 0, end)
    return np.array(heap, dtype=np.intp)


def _sink(heap: list[int], keys: list[float], place: int, end: int) -> None:
    """Move an item down a heap that has the least key on top."""
    item = heap[place]
    while (child := 2 * place + 1) < end:
        if child + 1 < end and keys[heap[child + 1]] < keys[heap[child]]:
            child += 1
        if keys[item] <= keys[heap[child]]:
            break
        heap[place], place = heap[child], child
    heap[place] = item

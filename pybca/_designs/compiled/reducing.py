"""Sums, tallies and order statistics of resamples, which are the rows of `drawn` or `counts`."""

from typing import Any

import numpy as np

from .jit import kernel

_TILE = 1024  # rows, whose three terms then stay in the fastest cache
_at = np.uint32  # an index that can't be negative needs no check


@kernel
def sum_one(drawn: Any, first: int, stop: int, term: Any, out: Any) -> None:
    for resample in range(len(drawn)):
        units, whole = drawn[resample, first:stop], (stop - first) // 4 * 4
        a = b = c = d = 0.0
        for i in range(0, whole, 4):
            a += term[_at(units[_at(i)])]
            b += term[_at(units[_at(i + 1)])]
            c += term[_at(units[_at(i + 2)])]
            d += term[_at(units[_at(i + 3)])]
        for i in range(whole, len(units)):
            a += term[_at(units[i])]
        out[resample, 0] = (a + b) + (c + d)


@kernel
def sum_two(drawn: Any, first: int, stop: int, pairs: Any, out: Any) -> None:
    """Each pair of terms is one complex number, and so one load."""
    for resample in range(len(drawn)):
        units, whole = drawn[resample, first:stop], (stop - first) // 2 * 2
        a = b = 0j
        for i in range(0, whole, 2):
            a += pairs[_at(units[_at(i)])]
            b += pairs[_at(units[_at(i + 1)])]
        for i in range(whole, len(units)):
            a += pairs[_at(units[i])]
        out[resample, 0], out[resample, 1] = (a + b).real, (a + b).imag


@kernel
def tally(drawn: Any, out: Any) -> None:
    for resample in range(len(drawn)):
        units, counts = drawn[resample], out[resample]
        counts[:] = 0
        for i in range(len(units)):
            counts[_at(units[i])] += 1


@kernel
def tally_cells(drawn: Any, cells: Any, out: Any) -> None:
    for resample in range(len(drawn)):
        units, counts = drawn[resample], out[resample]
        counts[:] = 0
        for i in range(len(units)):
            counts[_at(cells[_at(units[i])])] += 1


@kernel
def select(counts: Any, ranks: Any, order: Any, positions: Any, out: Any) -> None:
    """The ranks at those rising positions, were each resample sorted. Each is near its position."""
    for resample in range(len(counts)):
        own = counts[resample]
        rank = below = 0  # and how many draws have a lower rank
        for j in range(len(positions)):
            position = positions[j]
            # To count a unit takes far less time than to step over one.
            if 16 * (position - below) > len(own):
                start, total = np.int32(min(position, len(own) - 1)), np.int32(0)
                for i in range(len(own)):
                    total = np.int32(total + own[i] * (ranks[i] < start))
                rank, below = int(start), int(total)
            while below > position:
                rank -= 1
                below -= own[_at(order[rank])]
            while below + own[_at(order[rank])] <= position:
                below += own[_at(order[rank])]
                rank += 1
            out[resample, j] = rank


@kernel
def product(counts: Any, terms: Any, out: Any) -> None:
    """Adds counts @ terms.T to `out`, three terms at a time. BLAS is slow for so few columns."""
    last = len(terms) - 1
    for first in range(0, counts.shape[1], _TILE):
        for j in range(0, len(terms), 3):
            u = terms[j][first : first + _TILE]
            v = terms[min(j + 1, last)][first : first + _TILE]
            w = terms[min(j + 2, last)][first : first + _TILE]
            for resample in range(len(counts)):
                own, a, b, c = counts[resample][first : first + _TILE], 0.0, 0.0, 0.0
                for i in range(len(own)):
                    count = np.float64(own[i])
                    a, b, c = a + count * u[i], b + count * v[i], c + count * w[i]
                sums = (a, b, c)
                for step in range(min(3, len(terms) - j)):
                    out[resample, j + step] += sums[step]

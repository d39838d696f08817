"""Sums, tallies and order statistics of resamples, whose draws are the rows of `drawn`."""

from typing import Any

import numpy as np

from .jit import kernel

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
def sum_many(drawn: Any, first: int, stop: int, terms: Any, out: Any) -> None:
    counts = np.empty(terms.shape[1], np.int32)
    for resample in range(len(drawn)):
        counts[:] = 0
        units = drawn[resample, first:stop]
        for i in range(len(units)):
            counts[_at(units[i])] += 1
        for j in range(len(terms)):
            term, total = terms[j], 0.0
            for i in range(len(counts)):
                total += counts[i] * term[i]
            out[resample, j] = total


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
def select(drawn: Any, cells: Any, positions: Any, low: int, high: int, out: Any) -> None:
    """The cells at those positions in sorted order, or −1 for one outside [low, high)."""
    counts = np.empty(high - low, np.int32)
    for resample in range(len(drawn)):
        units, passed = drawn[resample], 0
        counts[:] = 0
        for i in range(len(units)):
            place = cells[_at(units[i])] - low
            passed += place < 0
            if np.uint64(place) < np.uint64(len(counts)):
                counts[np.uint64(place)] += 1
        below, place = passed, -1
        for j in range(len(positions)):
            while passed <= positions[j] and place + 1 < len(counts):
                place += 1
                passed += counts[place]
            out[resample, j] = low + place if below <= positions[j] < passed else -1

"""Sums or counts of the draws of `drawing`, taken as they are made, so that none is stored.

A source holds one term for each unit, or two as a complex number. `out` starts at 0.
"""

from typing import Any

import numpy as np

from .drawing import _CHUNK, _HALF, _SEGMENT, _U, _below, _halves, _seed, _skip, _step
from .jit import kernel, multiply_add, visit


@kernel
def _quotient(half: Any, inverse: Any) -> Any:
    """Exactly half // d, where inverse is 2⁶⁴/d rounded up."""
    return multiply_add(_U(0), inverse, _U(0), half, _U(0), _U(0))[0]


@kernel
def _settled(quotient: Any, bound: int, spare: Any, words: Any, slot: Any) -> Any:
    if quotient < _U(bound):
        return quotient
    _below(spare, bound, np.int64(0), slot, words)
    return _U(slot[0])


@kernel
def _sum_pairs(generator: Any, term: Any, inverse: Any, bound: int, most: int, zero: Any) -> Any:
    """Up to a pair with an overshoot: the sum before it, the words used, and that pair.

    The loop calls nothing, so that its sums can stay in registers.
    """
    high, low, step_high, step_low = generator[0], generator[1], generator[2], generator[3]
    a, b, p, q, taken = zero, zero, _U(0), _U(0), most
    for i in range(most):
        high, low, word = _step(high, low, step_high, step_low)
        p, q = _quotient(word & _HALF, inverse), _quotient(word >> _U(32), inverse)
        if p >= _U(bound) or q >= _U(bound):
            taken = i + 1
            break
        a += visit(term, p)
        b += visit(term, q)
    generator[0], generator[1] = high, low
    return a + b, taken, p, q


@kernel
def sum_lots(seeds: Any, runs: Any, sources: Any, out: Any) -> None:
    """`out[j, b, r]` is the sum over run r of resample b of lot j.

    `sources` is one source, as a row; or a row of integers for each resample, to count it in.
    """
    generator, spare = np.empty(6, np.uint64), np.empty(6, np.uint64)
    words, slot = np.empty(4, np.uint64), np.empty(1, np.int32)
    zero = out[0, 0, 0]
    for lot in range(len(seeds)):
        _seed(seeds[lot], generator)
        _seed(seeds[lot], spare)
        _skip(spare, (out.shape[1] * runs[-1, 1] + 1) // 2)
        for resample in range(out.shape[1]):
            source = sources[(lot * out.shape[1] + resample) % len(sources)]
            for run in range(len(runs)):
                left, bound = runs[run, 1] - runs[run, 0], runs[run, 2]
                term = source[runs[run, 3] :]
                inverse = _U(2**64 - 1) // (_HALF // _U(bound)) + _U(1)
                total = zero
                while left:
                    if generator[4] or left == 1:
                        p = _quotient(_U(_halves(generator, np.int64(1), words)[0]), inverse)
                        total += visit(term, _settled(p, bound, spare, words, slot))
                        left -= 1
                        continue
                    part, taken, p, q = _sum_pairs(generator, term, inverse, bound, left // 2, zero)
                    total, left = total + part, left - 2 * taken
                    if p >= _U(bound) or q >= _U(bound):
                        total += visit(term, _settled(p, bound, spare, words, slot))
                        total += visit(term, _settled(q, bound, spare, words, slot))
                out[lot, resample, run] = total


@kernel
def sum_segments(generators: Any, totals: Any, source: Any, out: Any) -> None:
    """Long resamples. All of them read a segment while it is in the cache."""
    words, drawn = np.empty(_CHUNK // 2 + 2, np.uint64), np.empty(_CHUNK, np.int32)
    zero = out[0]
    for segment in range(totals.shape[1]):
        term = source[segment * _SEGMENT : (segment + 1) * _SEGMENT]
        for resample in range(len(generators)):
            generator, total = generators[resample], totals[resample, segment]
            a = b = c = d = zero
            if len(term) < _SEGMENT:
                for first in range(0, total, _CHUNK):
                    some = drawn[: min(_CHUNK, total - first)]
                    _below(generator, len(term), np.int64(0), some, words)
                    for i in range(len(some)):
                        a += term[np.uint32(some[i])]
            else:
                high, low, step_high, step_low = (
                    generator[0],
                    generator[1],
                    generator[2],
                    generator[3],
                )
                for _ in range(total // 4):
                    high, low, word = _step(high, low, step_high, step_low)
                    a += term[np.uint16(word)]
                    b += term[np.uint16(word >> _U(16))]
                    c += term[np.uint16(word >> _U(32))]
                    d += term[word >> _U(48)]
                if total % 4:
                    high, low, word = _step(high, low, step_high, step_low)
                    for i in range(total % 4):
                        a += term[np.uint16(word >> _U(16 * i))]
                generator[0], generator[1] = high, low
            out[resample] += (a + b) + (c + d)

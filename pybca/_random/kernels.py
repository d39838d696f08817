"""The Numba kernels, which draw the resamples that NumPy draws, and sum or count them.

Only `compiled.py` imports this module. The kernels share one file because Numba's cache notices
a change only in a kernel's own file.

A generator is an array of six words: its state and its increment, each high and then low, whether
half of its last output is unused, and that half.

A source holds one term for each unit, or two as a complex number. `out` starts at 0.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

COMPILED: list[Any] = []  # every kernel, each after those that it calls


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function. Its sums may be taken in any order, to use vector instructions."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    # Only kernels call the private ones, so those need no wrapper, which is slow to compile.
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__[0] == "_"}
    try:
        COMPILED.append(numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        COMPILED.append(numba.njit(**options)(function))
    return COMPILED[-1]


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    wide, word = ir.IntType(128), ir.IntType(64)

    def joined(high: Any, low: Any) -> Any:
        shifted = builder.shl(builder.zext(high, wide), wide(64))
        return builder.or_(shifted, builder.zext(low, wide))

    state, factor, term = (joined(*arguments[i : i + 2]) for i in (0, 2, 4))
    result = builder.add(builder.mul(state, factor), term)
    halves = [builder.trunc(builder.lshr(result, wide(64)), word), builder.trunc(result, word)]
    return context.make_tuple(builder, signature.return_type, halves)


def _multiply_add(context: Any, a1: Any, a0: Any, b1: Any, b0: Any, c1: Any, c0: Any) -> Any:
    """Return a · b + c on 128 bits, each as its high word and its low one."""
    return numba.types.UniTuple(numba.uint64, 2)(*[numba.uint64] * 6), _generate


multiply_add: Any = intrinsic(_multiply_add)


def visit(source: Any, at: Any) -> Any:
    """Return the term of unit `at`. If `source` holds counts, count the unit and return 0."""


def _visit(source: Any, at: Any) -> Any:
    def counted(source: Any, at: Any) -> Any:
        source[at] += 1
        return 0.0

    def read(source: Any, at: Any) -> Any:
        return source[at]

    return counted if isinstance(source.dtype, numba.types.Integer) else read


overload(visit, inline="always")(_visit)


_U = np.uint64
_HIGH, _LOW = _U(0x2360ED051FC65DA4), _U(0x4385DF649FCCF645)  # PCG64's multiplier
_HALF, _ZERO, _ONE, _32 = _U(2**32 - 1), _U(0), _U(1), _U(32)
_CHUNK = 2048  # draws at a time, which stay in the fastest cache
_SEGMENT = 2**16


@kernel
def _step(high: Any, low: Any, step_high: Any, step_low: Any) -> Any:
    """Return the next state, and its output."""
    high, low = multiply_add(high, low, _HIGH, _LOW, step_high, step_low)
    mixed, turn = high ^ low, high >> _U(58)
    return high, low, (mixed >> turn) | (mixed << ((_U(64) - turn) & _U(63)))


@kernel
def _words(generator: Any, out: Any) -> None:
    high, low, step_high, step_low = generator[0], generator[1], generator[2], generator[3]
    for i in range(len(out)):
        high, low, out[i] = _step(high, low, step_high, step_low)
    generator[0], generator[1] = high, low


@kernel
def _halves(generator: Any, count: int, words: Any) -> Any:
    """Return the next `count` 32-bit outputs, as a view of `words`."""
    halves, held = words.view(np.uint32), np.int64(generator[4])
    halves[1] = generator[5]
    fresh = (count - held + 1) // 2
    _words(generator, words[1 : 1 + fresh])
    generator[4], generator[5] = (count - held) % 2, halves[1 + 2 * fresh]
    return halves[2 - held : 2 - held + count]


@kernel
def _below(generator: Any, bound: int, start: int, out: Any, words: Any) -> None:
    """Fill `out` as `start + Generator.integers(0, bound)` does: by Lemire's method."""
    if bound == 1:
        for i in range(len(out)):
            out[i] = start
        return
    least, filled = (_HALF + _ONE - _U(bound)) % _U(bound), 0
    while filled < len(out):
        for half in _halves(generator, min(len(out) - filled, _CHUNK), words):
            product = _U(half) * _U(bound)
            out[filled] = start + np.int64(product >> _32)
            filled += int((product & _HALF) >= least)


@kernel
def _seed(seeds: Any, generator: Any) -> None:
    step_high, step_low = (seeds[2] << _ONE) | (seeds[3] >> _U(63)), (seeds[3] << _ONE) | _ONE
    high, low = multiply_add(seeds[0], seeds[1], _ZERO, _ONE, step_high, step_low)
    generator[0], generator[1] = multiply_add(high, low, _HIGH, _LOW, step_high, step_low)
    generator[2], generator[3], generator[4], generator[5] = step_high, step_low, _ZERO, _ZERO


@kernel
def _skip(generator: Any, count: int) -> None:
    """Advance by `count` words, squaring the step for each bit of it."""
    high, low, step_high, step_low = _HIGH, _LOW, generator[2], generator[3]
    while count:
        if count & 1:
            generator[0], generator[1] = multiply_add(
                generator[0], generator[1], high, low, step_high, step_low
            )
        step_high, step_low = multiply_add(step_high, step_low, high, low, step_high, step_low)
        high, low = multiply_add(high, low, high, low, _ZERO, _ZERO)
        count >>= 1


@kernel
def _divide(halves: Any, bound: int, start: int, out: Any) -> bool:
    """Turn raw halves into draws, and return whether any overshot its bound."""
    inverse, top = 1.0 / (0xFFFFFFFF // bound), np.int32(0)
    for i in range(len(out)):
        # The half keeps the product clear of whole numbers.
        quotient = np.int32((halves[i] + 0.5) * inverse)
        top = max(top, quotient)
        out[i] = quotient + np.int32(start)
    return bool(top >= bound)


@kernel
def _divide_each(halves: Any, inverses: Any, bounds: Any, starts: Any, out: Any) -> bool:
    excess = np.int32(-1)
    for i in range(len(out)):
        quotient = np.int32((halves[i] + 0.5) * inverses[i])
        excess = max(excess, np.int32(quotient - bounds[i]))
        out[i] = quotient + starts[i]
    return bool(excess >= 0)


@kernel
def fill_blocks(
    seeds: Any, runs: Any, inverses: Any, bounds: Any, starts: Any, order: Any, out: Any
) -> None:
    """Draw seed block j into `out[j]`.

    A run of positions is (first, stop, bound, start), with a bound of 0 if each position has its
    own. Draws are places in `order`, unless that is empty.
    """
    generator, spare = np.empty(6, np.uint64), np.empty(6, np.uint64)
    words = np.empty(_CHUNK // 2 + 2, np.uint64)
    for block in range(len(seeds)):
        _seed(seeds[block], generator)
        # NumPy redraws the overshoots after the whole block.
        _seed(seeds[block], spare)
        _skip(spare, (out[block].size + 1) // 2)
        for resample in range(out.shape[1]):
            for run in range(len(runs)):
                stop, bound, start = runs[run, 1], runs[run, 2], runs[run, 3]
                for first in range(runs[run, 0], stop, _CHUNK):
                    last = min(first + _CHUNK, stop)
                    drawn, halves = (
                        out[block, resample, first:last],
                        _halves(generator, last - first, words),
                    )
                    if bound:
                        overshot = _divide(halves, bound, start, drawn)
                    else:
                        own = slice(first, last)
                        overshot = _divide_each(
                            halves, inverses[own], bounds[own], starts[own], drawn
                        )
                    for i in range(len(drawn) if overshot else 0):
                        size = bound if bound else np.int64(bounds[first + i])
                        base = start if bound else np.int64(starts[first + i])
                        if drawn[i] - base >= size:
                            _below(spare, size, base, drawn[i : i + 1], words)
                    for i in range(len(drawn) if len(order) else 0):
                        drawn[i] = order[np.uint32(drawn[i])]


@kernel
def fill_segments(generator: Any, totals: Any, out: Any) -> None:
    """Draw one long resample, of whose draws each segment has its share in `totals`."""
    words, filled = np.empty(_CHUNK // 2 + 2, np.uint64), np.int64(0)
    quarters = words.view(np.uint16)
    for segment in range(len(totals)):
        start, stop = segment * _SEGMENT, filled + totals[segment]
        if len(out) - start < _SEGMENT:
            _below(generator, len(out) - start, start, out[filled:stop], words)
            return
        for first in range(filled, stop, _CHUNK):
            drawn = out[first : min(first + _CHUNK, stop)]
            _words(generator, words[: (len(drawn) + 3) // 4])
            for i in range(len(drawn)):
                drawn[i] = start + quarters[i]
        filled = stop


@kernel
def _quotient(half: Any, inverse: Any) -> Any:
    """Return exactly half // d, where inverse is 2⁶⁴/d rounded up."""
    return multiply_add(_U(0), inverse, _U(0), half, _U(0), _U(0))[0]


@kernel
def _settled(quotient: Any, bound: int, spare: Any, words: Any, slot: Any) -> Any:
    """Return the quotient, or a new draw if it overshot."""
    if quotient < _U(bound):
        return quotient
    _below(spare, bound, np.int64(0), slot, words)
    return _U(slot[0])


@kernel
def _sum_pairs(generator: Any, term: Any, inverse: Any, bound: int, most: int, zero: Any) -> Any:
    """Sum draws up to a pair with an overshoot, and return the sum, the words used and that pair.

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
def sum_blocks(seeds: Any, runs: Any, sources: Any, out: Any) -> None:
    """Put in `out[j, b, r]` the sum over run r of resample b of seed block j.

    `sources` is one source, as a row; or a row of integers for each resample, to count it in.
    """
    generator, spare = np.empty(6, np.uint64), np.empty(6, np.uint64)
    words, slot = np.empty(4, np.uint64), np.empty(1, np.int32)
    zero = out[0, 0, 0]
    for block in range(len(seeds)):
        _seed(seeds[block], generator)
        _seed(seeds[block], spare)
        _skip(spare, (out.shape[1] * runs[-1, 1] + 1) // 2)
        for resample in range(out.shape[1]):
            source = sources[(block * out.shape[1] + resample) % len(sources)]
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
                out[block, resample, run] = total


@kernel
def sum_segments(generators: Any, totals: Any, source: Any, out: Any) -> None:
    """Sum long resamples, all of which read a segment while it is in the cache."""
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
    """Sum two terms as one complex number, which takes one load."""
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
def tally_units(drawn: Any, out: Any) -> None:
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
    """Find the ranks at those rising positions of each sorted resample, by a search nearby."""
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
    """Add counts @ terms.T to `out`, three terms at a time. BLAS is slow for so few columns."""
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

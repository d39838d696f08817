"""The draws of `UniformDraws`, bit for bit, from NumPy's PCG64 written out.

A generator is an array of six words: its state and its increment, each high and then low, whether
half of its last output is unused, and that half.
"""

from typing import Any

import numpy as np

from .jit import kernel, multiply_add

_U = np.uint64
_HIGH, _LOW = _U(0x2360ED051FC65DA4), _U(0x4385DF649FCCF645)  # PCG64's multiplier
_HALF, _ZERO, _ONE, _32 = _U(2**32 - 1), _U(0), _U(1), _U(32)
_CHUNK = 2048  # draws at a time, which stay in the fastest cache
_SEGMENT = 2**16


@kernel
def _step(high: Any, low: Any, step_high: Any, step_low: Any) -> Any:
    """The next state, and its output."""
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
    """The next `count` 32-bit outputs, as a view of `words`."""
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
    """Returns whether any overshot. The half keeps the product clear of whole numbers."""
    inverse, top = 1.0 / (0xFFFFFFFF // bound), np.int32(0)
    for i in range(len(out)):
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
def fill_lots(
    seeds: Any, runs: Any, inverses: Any, bounds: Any, starts: Any, order: Any, out: Any
) -> None:
    """`out[j]` is lot j. A run of positions is (first, stop, bound, start), with a bound of 0 if
    each position has its own. Draws are places in `order`, unless that is empty.
    """
    generator, spare = np.empty(6, np.uint64), np.empty(6, np.uint64)
    words = np.empty(_CHUNK // 2 + 2, np.uint64)
    for lot in range(len(seeds)):
        _seed(seeds[lot], generator)
        # NumPy redraws the overshoots after the whole lot.
        _seed(seeds[lot], spare)
        _skip(spare, (out[lot].size + 1) // 2)
        for resample in range(out.shape[1]):
            for run in range(len(runs)):
                stop, bound, start = runs[run, 1], runs[run, 2], runs[run, 3]
                for first in range(runs[run, 0], stop, _CHUNK):
                    last = min(first + _CHUNK, stop)
                    drawn, halves = (
                        out[lot, resample, first:last],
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
    """One long resample, from its generator once that has shared the draws among the segments."""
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

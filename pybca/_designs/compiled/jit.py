"""Compiling a kernel, and the two steps that Numba has no words for."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, overload


def kernel(function: Callable[..., Any]) -> Any:
    """Sums may be taken in any order, so that they can use vector instructions."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    # Only kernels call the private ones, so those need no wrapper, which is slow to compile.
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__[0] == "_"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return numba.njit(**options)(function)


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
    """a · b + c on 128 bits, each as its high word and its low one."""
    return numba.types.UniTuple(numba.uint64, 2)(*[numba.uint64] * 6), _generate


multiply_add: Any = intrinsic(_multiply_add)


def visit(source: Any, at: Any) -> Any:
    """For a draw of unit `at`: its term, or 0 once it is counted, if `source` holds counts."""


def _visit(source: Any, at: Any) -> Any:
    def counted(source: Any, at: Any) -> Any:
        source[at] += 1
        return 0.0

    def read(source: Any, at: Any) -> Any:
        return source[at]

    return counted if isinstance(source.dtype, numba.types.Integer) else read


overload(visit, inline="always")(_visit)

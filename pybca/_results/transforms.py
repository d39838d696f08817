"""Functions of a result's components, applied to all that its analysis worked from."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import singledispatch
from itertools import combinations
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from .._base import FloatArray, InputError, StatisticError, listed, one_of, real_array, show
from .._data.outputs import SCALAR_NAME
from .choices import Contrast
from .table import labels

_MOST_VALUES = 5 * 10**8
_FORMS = {"difference": "{} - {}", "ratio": "{} / {}", "lift": "{} / {} - 1"}


class Columns(NamedTuple):
    names: tuple[Hashable, ...]
    values: FloatArray


Change = Callable[[FloatArray], Columns]


@singledispatch
def reanalysed(result: object, change: Change) -> Any:
    """The seam through which the analyses, a layer above, run again on changed components."""
    raise InputError(
        "transform and contrasts can't serve this kind of result, whose limits rest on more than "
        "plain replicates of the statistic. Put the transformation in func, and run it again."
    )


def by_function(f: Any, names: Sequence[Hashable]) -> Change:
    if not callable(f):
        raise InputError(f"f must be a function, such as np.exp, but is {show(f)}.", option="f")

    def change(values: FloatArray) -> Columns:
        whole = _called(f, values, names)
        # Backwards, which also shows up a function that sorts or accumulates.
        some = np.linspace(len(values) - 1, 0, min(len(values) - 1, 7)).astype(np.intp)
        alone, within = _called(f, values[some], names).values, whole.values[some]
        size = np.abs(np.where(np.isfinite(within), within, 0.0)).max(axis=0)
        unit = np.where(size > 0, size, 1.0)
        if alone.shape != within.shape or not np.allclose(
            alone / unit, within / unit, rtol=0, atol=1e-9, equal_nan=True
        ):
            raise InputError(
                "f must treat each row on its own, as each is one replicate, but its value for a "
                "row depends on the others. Reduce across components with axis=1.",
                option="f",
            )
        return whole

    return change


def _called(f: Any, values: FloatArray, names: Sequence[Hashable]) -> Columns:
    table = pd.DataFrame(values, columns=labels(names), copy=True)
    try:
        with np.errstate(all="ignore"):
            output = f(table.iloc[:, 0] if len(names) == 1 else table)
            output = pd.DataFrame(dict(output)) if isinstance(output, Mapping) else output
    except Exception as cause:
        given = "a Series" if len(names) == 1 else f"a DataFrame with the columns {listed(names)}"
        raise StatisticError(
            f"f failed: {type(cause).__name__}: {cause}. It gets {given}, with a row per "
            "replicate, so it must work on whole columns, as np.exp does and math.exp doesn't."
        ) from cause
    if isinstance(output, list | tuple) and all(np.shape(o) == (len(values),) for o in output):
        output = np.transpose(output)
    changed = real_array("What f returns", output)
    if changed.ndim not in (1, 2) or len(changed) != len(values) or not changed.size:
        raise InputError(
            f"f must return a value or a row for each of the {len(values)} rows that it gets, but "
            f"returned the shape {changed.shape}. Reduce across components with axis=1.",
            option="f",
        )
    changed = changed.reshape(len(values), -1)
    return Columns(_names_of(output, changed.shape[1], names), changed)


def _names_of(output: Any, width: int, old: Sequence[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(output, pd.DataFrame):
        if not output.columns.is_unique:
            raise InputError(
                f"f must give each column a name of its own, but gave {listed(output.columns)}.",
                option="f",
            )
        return tuple(output.columns)
    if width > 1:
        return tuple(range(width))
    name = getattr(output, "name", old[0] if len(old) == 1 else None)
    return (SCALAR_NAME if name is None else name,)


def by_contrast(names: Sequence[Hashable], reference: Any, how: str) -> Change:
    form = _FORMS[one_of("how", how, get_args(Contrast))]
    if len(names) < 2:
        raise InputError(
            "contrasts needs at least 2 components, and there is 1. To compare it with a number, "
            "use transform(lambda t: t - number)."
        )
    pairs = None if reference is None else _against(names, reference)
    count = len(names) * (len(names) - 1) // 2 if pairs is None else len(pairs)

    def change(values: FloatArray) -> Columns:
        if pairs is None and count * len(values) > _MOST_VALUES:
            raise InputError(
                f"All {count:,} pairs of {len(names)} components would hold over {_MOST_VALUES:,} "
                "values. Pass a reference, or choose components first, as in result[['a', 'b']].",
                option="reference",
            )
        bases, others = np.array(pairs or list(combinations(range(len(names)), 2))).T
        operation = np.subtract if how == "difference" else np.divide
        with np.errstate(all="ignore"):
            changed = operation(values[:, others], values[:, bases]) - (how == "lift")
        texts = [form.format(names[j], names[i]) for i, j in zip(bases, others, strict=True)]
        return Columns(tuple(texts), changed)

    return change


def _against(names: Sequence[Hashable], reference: Any) -> list[tuple[int, int]]:
    """Positions of (base, other). Of names such as (group, statistic), like goes with like."""
    positions = {name: j for j, name in enumerate(names)}
    if isinstance(reference, Hashable) and reference in positions:
        return [(positions[reference], j) for j in range(len(names)) if j != positions[reference]]
    pairs = [
        (positions[base], j)
        for j, name in enumerate(names)
        if isinstance(name, tuple) and isinstance(reference, Hashable)
        if (base := (reference, *name[1:])) in positions and base != name
    ]
    if not pairs:
        raise InputError(
            f"reference must be one of the components {listed(names)}, but is {show(reference)}.",
            option="reference",
        )
    return pairs

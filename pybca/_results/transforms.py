"""Functions of a result's components, applied to its replicates and to its jackknife."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from .._base import (
    FloatArray,
    InputError,
    StatisticError,
    flagged,
    listed,
    one_of,
    real_array,
    show,
)
from .._data.facts import UNBOUNDED, Facts
from .._data.outputs import SCALAR_NAME
from .._math.influence import Jackknife, JackknifeBlock
from .._math.scaling import differs, finite_range, same_values
from .._replicates.record import Record
from .intervals import Contrast
from .printing import labels

_MOST_VALUES = 5 * 10**8
_CELLS_AT_ONCE = 2**22
_FORMS = {"difference": "{} - {}", "ratio": "{} / {}", "lift": "{} / {} - 1"}


class Named(NamedTuple):
    """A table of values, with a name for each column."""

    names: tuple[Hashable, ...]
    values: FloatArray


def _of_design(facts: Sequence[Facts]) -> Facts:
    """Return the facts of any function of these components, which has the fewest of their df."""
    least = min(facts, key=lambda each: each.df or np.inf)
    return Facts(
        in_strata=any(each.in_strata for each in facts),
        df=least.df,
        inflation=least.inflation,
        is_wild=least.is_wild,
        is_random=any(each.is_random for each in facts),
    )


def _on_line(facts: Facts, intercept: float, slope: float) -> Facts:
    """Return the facts of intercept + slope × a component."""
    ends = facts.value_range and sorted(intercept + slope * end for end in facts.value_range)
    return facts._replace(
        value_range=(ends[0], ends[1]) if ends else None,
        line=(intercept + slope * facts.line[0], slope * facts.line[1]),
        se=facts.se and facts.se * abs(slope),
        is_coefficient=facts.is_coefficient and intercept == 0,
    )


class Transformation:
    """Maps each row of the components' values to a row of new components."""

    def __call__(self, values: FloatArray) -> Named:
        raise NotImplementedError

    def checked(self, values: FloatArray) -> Named:
        """Transform the replicates, and refuse what can't be done to them."""
        return self(values)

    def facts(self, record: Record, values: FloatArray) -> tuple[Facts, ...]:
        """Return what is known of the new components, whose replicates are `values`."""
        raise NotImplementedError

    def of_record(self, record: Record) -> Record:
        """Return the record that a run of the transformed statistic would give."""
        singles = [
            record.values[:0] if e is None else e[None] for e in (record.estimate, record.probe)
        ]
        names, whole = self.checked(np.vstack([record.values, *singles]))
        values, estimate, probe = np.split(whole, np.cumsum([len(record), len(singles[0])]))
        # What was NaN before has been warned of.
        missing = np.isnan(record.values)
        failed = missing.all(axis=0)
        lost = np.isnan(values) & ~missing[:, ~failed].any(axis=1, keepdims=True)
        is_new = ~(failed.any() & np.isnan(values).all(axis=0))
        lost, undefined = lost & is_new, np.isnan(estimate).any(axis=0) & is_new
        diagnostics = flagged(
            "undefined_transform",
            lost.any(axis=0) | undefined,
            names,
            f"The transformed statistic is NaN{{}} in {lost.any(axis=1).sum()} of {len(values)} "
            f"replicates{', and on the data' if undefined.any() else ''}. Those could "
            "lie in either tail, which only the limits of 'auto' allow for.",
        )
        return replace(
            record,
            values=np.array(values, order="C"),
            estimate=estimate[0].copy() if len(estimate) else None,
            probe=probe[0].copy() if len(probe) else None,
            probes=None,
            jackknife=record.jackknife and self.of_jackknife(record.jackknife, estimate[0].copy()),
            names=names,
            facts=self.facts(record, values),
            warnings=(*record.warnings, *diagnostics),
        )

    def of_jackknife(self, jackknife: Jackknife, estimate: FloatArray) -> Jackknife:
        """Return the jackknife of the transformed statistic, whose estimate this is."""
        blocks = (self._of_block(block, jackknife.estimate, estimate) for block in jackknife.blocks)
        return replace(
            jackknife, estimate=estimate, blocks=tuple(b for b in blocks if len(b.columns))
        )

    def _of_block(
        self, block: JackknifeBlock, before: FloatArray, after: FloatArray
    ) -> JackknifeBlock:
        """Transform a block a few rows at a time, and keep the new components that it moves."""
        rows = block.values.reshape(-1, len(block.columns))
        step, found = max(_CELLS_AT_ONCE // max(len(before), len(after)), 1), []
        for start in range(0, len(rows), step):
            whole = np.tile(before, (len(rows[start : start + step]), 1))
            whole[:, block.columns] = rows[start : start + step]
            values = self(whole).values
            moves = ((values != after) & ~np.isnan(after)).any(axis=0) | (
                len(before) == rows.shape[1]
            )
            found.append((start, np.flatnonzero(moves), values[:, moves]))
        columns = np.unique(np.concatenate([moved for _, moved, _ in found]))
        values = np.tile(after[columns], (len(rows), 1))
        for start, moved, some in found:
            values[start : start + step, columns.searchsorted(moved)] = some
        return block._replace(
            columns=columns, values=values.reshape(*block.values.shape[:2], len(columns))
        )


class ByFunction(Transformation):
    """The user's function of a table of the components."""

    def __init__(self, f: Any, names: Sequence[Hashable]) -> None:
        if not callable(f):
            raise InputError(f"f must be a function, such as np.exp, but is {show(f)}.", option="f")
        self._f, self._names = f, names

    def __call__(self, values: FloatArray) -> Named:
        return _called(self._f, values, self._names)

    def facts(self, record: Record, values: FloatArray) -> tuple[Facts, ...]:
        """Return the new components' facts.

        A change of units, as to percent, keeps all that is known of a component.
        """
        width, unknown = int(values.shape[1]), _of_design(record.facts)
        is_known = any(each.value_range or each.se or each.is_quantile for each in record.facts)
        if len(record.names) not in (1, width) or not is_known:
            return (unknown,) * width
        # f at 0 and 1 gives the line. A third row checks it, as the replicates may be constant.
        count = len(record.names)
        near = np.array([np.zeros(count), np.ones(count), np.random.default_rng(0).random(count)])
        try:
            old, new = np.vstack([near, record.values]), np.vstack([self(near).values, values])
        except (InputError, StatisticError):
            return (unknown,) * width
        with np.errstate(all="ignore"):
            slopes, intercepts = new[1] - new[0], new[0]
            misfits = differs(new, intercepts + slopes * old, finite_range(new) / 1e4)
        return tuple(
            _on_line(record.facts[j % count], float(intercepts[j]), float(slopes[j]))
            if not misfits[:, j].any() and np.isfinite(slopes[j]) and slopes[j]
            else unknown
            for j in range(width)
        )

    def checked(self, values: FloatArray) -> Named:
        whole = self(values)
        # Backwards, which also shows up a function that sorts or accumulates.
        some = np.linspace(len(values) - 1, 0, min(len(values) - 1, 7)).astype(np.intp)
        alone, within = self(values[some]).values, whole.values[some]
        if not same_values(within, alone, finite_range(within)):
            raise InputError(
                "f must treat each row on its own, as each is one replicate, but its value for a "
                "row depends on the others. Reduce across components with axis=1.",
                option="f",
            )
        return whole


def _called(f: Any, values: FloatArray, names: Sequence[Hashable]) -> Named:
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
    return Named(_names_of(output, changed.shape[1], names), changed)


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


@lru_cache(maxsize=256)
def _of_contrast(other: Facts, base: Facts, how: str, are_positive: bool) -> Facts:
    """Return what is known of a contrast of two components."""
    (low, high), (base_low, base_high) = (e.value_range or UNBOUNDED for e in (other, base))
    if how == "difference":
        facts = _of_design([other, base])._replace(value_range=(low - base_high, high - base_low))
    else:
        least = -float(how == "lift") if are_positive else -math.inf
        facts = _of_design([other, base])._replace(value_range=(least, math.inf))
    facts = facts._replace(keeps_bca=other.keeps_bca and base.keeps_bca)
    is_alike = other.line == base.line and (how == "difference" or not base.line[0])
    if not (is_alike and len(other.proportions) == len(base.proportions) == 1):
        return facts
    facts = facts._replace(line=(0.0, base.line[1] if how == "difference" else 1.0))
    first, second = both = other.proportions + base.proportions
    if other.group != base.group:
        return facts._replace(proportions=both, contrast=how)
    is_paired = how == "difference" and first.trials == second.trials and not first.is_f1
    return facts._replace(proportions=both, contrast="paired") if is_paired else facts


class Contrasts(Transformation):
    """Differences, ratios or lifts of pairs of components."""

    def __init__(self, names: Sequence[Hashable], reference: Any, how: str, count: int) -> None:
        """Choose the pairs.

        `count` is the number of replicates, by which the size of the answer is judged.
        """
        form = _FORMS[one_of("how", how, get_args(Contrast))]
        if len(names) < 2:
            raise InputError(
                "contrasts needs at least 2 components, and there is 1. To compare it with a "
                "number, use transform(lambda t: t - number)."
            )
        if reference is None and (size := math.comb(len(names), 2)) * count > _MOST_VALUES:
            raise InputError(
                f"All {size:,} pairs of {len(names)} components would hold over {_MOST_VALUES:,} "
                "values. Pass a reference, or choose components first, as in result[['a', 'b']].",
                option="reference",
            )
        every = combinations(range(len(names)), 2)
        self.how, self.pairs = (
            how,
            np.array(list(every) if reference is None else _against(names, reference)),
        )
        self._names = tuple(form.format(names[other], names[base]) for base, other in self.pairs)

    def facts(self, record: Record, values: FloatArray) -> tuple[Facts, ...]:
        facts, is_positive = record.facts, (record.column_summary.low >= 0).tolist()
        return tuple(
            _of_contrast(
                facts[other], facts[base], self.how, is_positive[base] and is_positive[other]
            )
            for base, other in self.pairs.tolist()
        )

    def _compare(self, bases: FloatArray, others: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            return (
                others - bases
                if self.how == "difference"
                else others / bases - (self.how == "lift")
            )

    def __call__(self, values: FloatArray) -> Named:
        return Named(
            self._names, self._compare(values[:, self.pairs[:, 0]], values[:, self.pairs[:, 1]])
        )

    def _of_block(
        self, block: JackknifeBlock, before: FloatArray, after: FloatArray
    ) -> JackknifeBlock:
        """Return one block of the contrasts' jackknife.

        A block moves only the contrasts of its own components, so only those are computed.
        """
        places = np.full(len(before), -1)
        places[block.columns] = np.arange(len(block.columns))
        columns = np.flatnonzero((places[self.pairs] >= 0).any(axis=1))
        sides = (
            np.where(places[side] >= 0, block.values[..., places[side]], before[side])
            for side in self.pairs[columns].T
        )
        return block._replace(columns=columns, values=self._compare(*sides))

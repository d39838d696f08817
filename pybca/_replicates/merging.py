"""Joining the parts of a run, and separate runs of one problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import Diagnostic, FloatArray, InputError, IntArray, listed, show
from .._math.scaling import is_constant, same_values, spread
from .archive import as_saved, unified
from .record import Counts, Record, RunLog, difference


def _finite(values: FloatArray) -> FloatArray:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _layout(record: Record) -> tuple[object, ...]:
    width = None if record.sufficient is None else record.sufficient.shape[1]
    return record.counts is None, record.models is None, width


def _mismatch(first: Record, other: Record) -> str | None:
    """Return why two records are not of the same problem, or None if they may be."""
    if first.data_digest and other.data_digest and first.data_digest != other.data_digest:
        return "they were computed on other data"
    if first.names != other.names and as_saved(first.names) != as_saved(other.names):
        return (
            f"their statistics have other components: {listed(first.names)}; {listed(other.names)}"
        )
    if not first.design.equals(other.design) or _layout(first) != _layout(other):
        return (
            f"they were drawn by other schemes or from other units ({first.design.scheme}, "
            f"{other.design.scheme})"
        )
    if first.columns != other.columns and set(first.columns) == set(other.columns):
        return "their columns are in another order. Give both files one order"
    sd = spread(_finite(np.vstack([first.values, other.values])))

    def differ(ours: FloatArray | None, theirs: FloatArray | None) -> bool:
        return ours is not None and theirs is not None and not same_values(ours, theirs, sd)

    if differ(first.estimate, other.estimate):
        return (
            f"they are of other data or statistics: t0 is {show(first.estimate)} in one and "
            f"{show(other.estimate)} in the other"
        )
    ours, theirs = (each.jackknife.values() if each.jackknife else None for each in (first, other))
    if differ(ours, theirs):
        return "their jackknives differ. One part's is enough"
    changed = difference(first.identity, other.identity)
    if changed is not None and changed.is_certain:
        return f"the {changed.text}"
    shared = slice(
        min(len(each.probes) if each.probes is not None else 0 for each in (first, other))
    )
    ours, theirs = (None if each.probes is None else each.probes[shared] for each in (first, other))
    if differ(first.probe, other.probe) or differ(ours, theirs):
        return "their statistics or families differ: they disagree on the same resample"
    if first.probe is None or other.probe is None:
        for name, ours, theirs in [
            ("replicates", first.values, other.values),
            ("sufficient statistics", first.sufficient, other.sufficient),
        ]:
            if (
                ours is not None
                and theirs is not None
                and differ_in_distribution(*map(_finite, (ours, theirs)))
            ):
                return (
                    f"their {name} differ in distribution far beyond chance, as those of other "
                    "data or statistics do"
                )
    return None


def differ_in_distribution(first: FloatArray, other: FloatArray) -> bool:
    """Apply Kolmogorov and Smirnov's test to each column, at a level of one in a billion."""
    width = first.shape[1]
    limit = np.sqrt(np.log(2e9 * width) / 2 * (1 / len(first) + 1 / len(other)))
    # One file's rounding must not part the values at which a discrete statistic piles up.
    slack = 0.02 * spread(np.vstack([first, other])) + 1e-6 * np.abs(first).max(axis=0)
    columns = np.sort(first.T), np.sort(other.T)
    for lower, upper in (columns, columns[::-1]):
        shares = np.arange(1, lower.shape[1] + 1) / lower.shape[1]
        for ours, theirs, step in zip(lower, upper, slack, strict=True):
            if (shares - theirs.searchsorted(ours + step, "right") / len(theirs)).max() > limit:
                return True
    return False


def _ranges(numbers: IntArray) -> str:
    stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listed(f"{s[0]}–{s[-1]}" if len(s) > 1 else f"{s[0]}" for s in stretches).replace(
        "'", ""
    )


def _joined_run(parts: list[RunLog]) -> RunLog:
    every = np.concatenate([each for run in parts for each in (run.numbers, run.dropped)])
    distinct, times = np.unique(every, return_counts=True)
    if (times > 1).any():
        raise InputError(
            f"The parts overlap: replicates {_ranges(distinct[times > 1])} of seed {parts[0].seed} "
            "come more than once. Pass each shard once, and give separate runs different seeds."
        )
    if len({run.planned for run in parts}) > 1:
        raise InputError(
            f"The shards are of runs with different B: {listed(run.planned for run in parts)}. "
            "Give every shard the same B."
        )
    return replace(
        parts[0],
        numbers=np.sort(np.concatenate([run.numbers for run in parts])),
        dropped=np.sort(np.concatenate([run.dropped for run in parts])),
    )


def _runs_and_order(records: list[Record]) -> tuple[tuple[RunLog, ...], IntArray]:
    """Return one run for each seed, and an order of the rows that ignores that of the parts."""
    parts = [run for record in records for run in record.runs]
    seeds = sorted({run.seed for run in parts})
    runs = tuple(_joined_run([run for run in parts if run.seed == seed]) for seed in seeds)
    if len(runs) > 1 and any(len(run.missing) for run in runs):
        raise InputError(
            f"The shards have different seeds, {listed(seeds)}, so they are not parts of one run. "
            "Give every shard the same rng."
        )
    of_seed = np.concatenate([np.full(len(run.numbers), seeds.index(run.seed)) for run in parts])
    return runs, np.lexsort([np.concatenate([run.numbers for run in parts]), of_seed])


def repeated_rows(values: FloatArray) -> tuple[int, int] | None:
    """Return the first rows of two stretches of replicates that are alike far beyond chance."""
    hashes = pd.util.hash_array(values.ravel()).reshape(values.shape).sum(axis=1)
    # A run of equal rows counts as one, with its length, since sorting makes such runs.
    starts = np.flatnonzero(np.r_[True, hashes[1:] != hashes[:-1]])
    runs = hashes[starts] + np.diff(starts, append=len(hashes)).astype(np.uint64)
    shares = np.unique(runs[:10_000], return_counts=True)[1] / len(runs[:10_000])
    chance = 2 * shares @ shares  # that two runs match, even if they alternate between two kinds
    if chance > 0.9:
        return None
    # Two stretches of this length would match in fewer than one of a million tables.
    length = int(np.log(1e-6 / len(runs) ** 2) / np.log(chance)) + 1
    length = max(length, 20) if len(runs) < 0.9 * len(values) else length
    # A long table is searched only from some of its rows, chosen by value so that copies are too.
    sieve = np.uint64(2 ** (len(runs) // 20_000).bit_length() - 1)
    heads = np.flatnonzero((runs[: max(len(runs) - length + 1, 0)] ^ runs[0]) & sieve == 0)
    stretches = np.zeros(len(heads), np.uint64)
    for offset in range(length):
        stretches = stretches * np.uint64(0x9E3779B97F4A7C15) + runs[heads + offset]
    for second in np.flatnonzero(pd.Index(stretches).duplicated()):
        first = np.argmax(stretches == stretches[second])
        return int(starts[heads[first]]), int(starts[heads[second]])
    return None


def _refuse_repeats(records: list[Record], titles: Callable[[int, int], str]) -> None:
    """Refuse imported parts that overlap. They carry no seed, but it shows in their values."""
    seen: dict[bytes, int] = {}
    for j, record in enumerate(records):
        i = seen.setdefault(record.values.tobytes(), j)
        if i != j and not is_constant(record.values).all():
            raise InputError(f"{titles(i, j)} overlap: they are the same. Pass each part once.")
    rows = repeated_rows(np.concatenate([record.values for record in records]))
    i, j = np.searchsorted(np.cumsum(list(map(len, records))), rows or (0, 0), "right").tolist()
    if i != j:
        raise InputError(
            f"{titles(i, j)} overlap: they hold the same replicates. Pass each part once, and "
            "give each job its own seed."
        )


def _refuse_mismatches(records: list[Record], titles: Callable[[int, int], str]) -> None:
    """Compare each part with the first of every kind, as not all hold t0 or a probe."""
    firsts: dict[tuple[bool, ...], int] = {}
    for j, other in enumerate(records):
        for i in firsts.values():
            reason = _mismatch(records[i], other)
            if reason is not None:
                raise InputError(f"{titles(i, j)} can't be merged, as {reason}.")
        facts = (
            other.estimate,
            other.probe,
            other.data_digest,
            other.columns or None,
            other.jackknife,
        )
        firsts.setdefault(tuple(fact is None for fact in facts), j)


def merge_records(records: list[Record], titles: Sequence[object] = ()) -> Record:
    """Join the parts into one record. Messages call them by their `titles`, or else by number."""

    def pair(i: int, j: int) -> str:
        return f"{titles[i]} and {titles[j]}" if titles else f"Parts {i} and {j}"

    # Long tables give their components in the order of their rows, which may differ between jobs.
    names = records[0].names
    records = [
        each.take([each.names.index(name) for name in names])
        if not each.runs and each.names != names and set(each.names) == set(names)
        else each
        for each in records
    ]
    _refuse_mismatches(records, pair)
    runs: tuple[RunLog, ...] = ()
    order = np.arange(sum(map(len, records)))
    if all(record.runs for record in records):
        runs, order = _runs_and_order(records)
    else:
        _refuse_repeats(records, pair)
    diagnostics = sorted(
        {w for record in records for w in record.warnings if Diagnostic.of(w).code != "gaps"}
    )
    changes_made = (difference(records[0].identity, record.identity) for record in records)
    if changed := next(filter(None, changes_made), None):
        text = (
            f"The parts may be of different statistics: {changed.text}. They agree on the few "
            "resamples that both were tried on, so check that the change doesn't matter."
        )
        diagnostics.append(Diagnostic("func_changed", text))
    for run in runs:
        if len(run.missing):
            text = (
                f"The merged run has gaps: {len(run.missing)} of its {run.planned} replicates are "
                f"missing ({_ranges(run.missing)}). Run the shards that hold them, and merge again."
            )
            diagnostics.append(Diagnostic("gaps", text))

    def joined(name: str) -> Any:
        arrays = [getattr(record, name) for record in records]
        return None if arrays[0] is None else np.concatenate(arrays)[order]

    def first_known(name: str) -> object:
        return next((getattr(r, name) for r in records if getattr(r, name) is not None), None)

    matrices = [record.counts.unkept_matrix() for record in records if record.counts is not None]
    changes = {name: joined(name) for name in ("values", "sufficient", "models")}
    if changes["models"] is not None:
        changes["models"] = unified(changes["models"])
    known = {name: first_known(name) for name in ("estimate", "probe", "probes", "data_digest")}
    known["names"] = next(
        (r.names for r in records if r.names != as_saved(r.names)), records[0].names
    )
    for record in records[::-1]:
        if record.jackknife is not None:
            known |= {"jackknife": record.jackknife, "facts": record.facts}
    return replace(
        records[0],
        counts=Counts(np.concatenate(matrices)[order]) if matrices else None,
        runs=runs,
        dropped_on_import=sum(record.dropped_on_import for record in records),
        warnings=tuple(diagnostics),
        **changes,
        **known,  # type: ignore[arg-type]
    )

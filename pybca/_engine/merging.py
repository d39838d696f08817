"""Joining the parts of a run, and separate runs of one problem."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from .._base.checks import listed, show
from .._base.errors import InputError
from .._base.types import FloatArray, IntArray
from .._formulas.scaling import is_constant, spread
from .count_store import Counts
from .design import Design
from .record import Record, Run, same_values

_GAP = "The merged run has gaps"


def same_design(first: Design, second: Design) -> bool:
    def facts(design: Design) -> list[object]:
        return [
            design.scheme,
            design.block_length,
            design.row_units,
            *design.units,
            design.expected,
        ]

    return all(map(np.array_equal, facts(first), facts(second)))  # type: ignore[arg-type]


def _layout(record: Record) -> tuple[object, ...]:
    width = None if record.sufficient is None else record.sufficient.shape[1]
    return record.counts is None, record.models is None, width


def _mismatch(first: Record, other: Record) -> str | None:
    """Why two records are not of the same problem."""
    if first.data_digest and other.data_digest and first.data_digest != other.data_digest:
        return "they were computed on other data"
    if first.names != other.names:
        return (
            f"their statistics have other components: {listed(first.names)}; {listed(other.names)}"
        )
    if not same_design(first.design, other.design) or _layout(first) != _layout(other):
        return (
            f"they were drawn by other schemes or from other units ({first.design.scheme}, "
            f"{other.design.scheme})"
        )
    sd = spread(np.vstack([first.values, other.values]))

    def differ(ours: FloatArray | None, theirs: FloatArray | None) -> bool:
        return ours is not None and theirs is not None and not same_values(ours, theirs, sd)

    if differ(first.estimate, other.estimate):
        return (
            f"they are of other data or statistics: t0 is {show(first.estimate)} in one and "
            f"{show(other.estimate)} in the other"
        )
    if differ(first.probe, other.probe):
        return "their statistics or families differ: they disagree on the same resample"
    return None


def _ranges(numbers: IntArray) -> str:
    stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return listed(f"{s[0]}–{s[-1]}" if len(s) > 1 else f"{s[0]}" for s in stretches).replace(
        "'", ""
    )


def _joined_run(parts: list[Run]) -> Run:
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


def _runs_and_order(records: list[Record]) -> tuple[tuple[Run, ...], IntArray]:
    """One run per seed, and the order of rows that does not depend on the order of the parts."""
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


def _refuse_repeats(records: list[Record]) -> None:
    """Imported replicates carry no seed, but a repeated one shows in their values."""
    for (i, first), (j, second) in combinations(enumerate(records), 2):
        for ours, theirs in [(first.values, second.values), (second.values, first.values)]:
            start = ours[:40]
            for row in np.flatnonzero((theirs == start[0]).all(axis=1)):
                shared = theirs[row : row + len(start)]
                telling = len(np.unique(shared, axis=0)) >= min(len(start), 4)
                if telling and np.array_equal(shared, start[: len(shared)]):
                    raise InputError(
                        f"Parts {i} and {j} overlap: they hold the same replicates. Pass each "
                        "part once, and give each job its own seed."
                    )
        if np.array_equal(first.values, second.values) and not is_constant(first.values).all():
            raise InputError(f"Parts {i} and {j} are the same replicates. Pass each part once.")


def merge_records(records: list[Record]) -> Record:
    for (i, first), (j, other) in combinations(enumerate(records), 2):
        reason = _mismatch(first, other) if i == 0 or j == i + 1 else None
        if reason is not None:
            raise InputError(f"Parts {i} and {j} can't be merged, as {reason}.")
    runs: tuple[Run, ...] = ()
    order = np.arange(sum(map(len, records)))
    if all(record.runs for record in records):
        runs, order = _runs_and_order(records)
    else:
        _refuse_repeats(records)
    doubts = sorted({w for record in records for w in record.warnings if not w.startswith(_GAP)})
    for run in runs:
        if len(run.missing):
            doubts.append(
                f"{_GAP}: {len(run.missing)} of its {run.planned} replicates are missing "
                f"({_ranges(run.missing)}). Run the shards that hold them, and merge again."
            )

    def joined(name: str) -> IntArray | None:
        arrays = [getattr(record, name) for record in records]
        return None if arrays[0] is None else np.concatenate(arrays)[order]

    def first_known(name: str) -> object:
        return next((getattr(r, name) for r in records if getattr(r, name) is not None), None)

    matrices = [record.counts.unkept_matrix() for record in records if record.counts is not None]
    changes = {name: joined(name) for name in ("values", "sufficient", "models")}
    known = {name: first_known(name) for name in ("estimate", "probe", "data_digest")}
    return replace(
        records[0],
        counts=Counts(np.concatenate(matrices)[order]) if matrices else None,
        runs=runs,
        warnings=tuple(doubts),
        **changes,  # type: ignore[arg-type]
        **known,  # type: ignore[arg-type]
    )

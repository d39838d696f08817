"""Drawing a problem's replicates, so that no finished one is lost."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import (
    MOST_VALUES,
    FloatArray,
    InputError,
    IntArray,
    StatisticError,
    check_limit,
    show,
    whole_number,
)
from .._data.options import Options
from .._designs.groups import OwnDraws, SeparateSampler, group_stream
from .._designs.pooled import PooledSampler
from .._designs.samplers import Sampler, SeededSampler
from .._math.scaling import same_values
from .._random.streams import Purpose, SeededStream
from .._random.uniform import LONG_DATA
from .._replicates import archive
from .._replicates.record import Counts, Record, RedrawnCounts, RunLog, difference, kept_diagnostics
from .._replicates.replicates import Replicates
from .._statistics.joined import Joined
from .._statistics.selected import SelectedStatistic
from .._statistics.shortcuts import Shortcut
from .checkpoints import Checkpoint, identify
from .problem import Problem
from .tasks import Chunk, Evaluation
from .workers import Collector

_KEPT_COUNTS = 2**22
_PROBE_SEED = 0
# How many resamples are tried, to tell func from another: if it is slow, and if not.
_RECOMPUTED, _THOROUGH = 6, 64
_MANY_GROUPS, _MANY_UNITS = 50, 5000
_LONG_BLOCK, _MOST_IN_A_BLOCK = 2**17, 2000  # Seeded results depend on these.


def draw_replicates(
    problem: Problem, checkpoint: Checkpoint | None = None, *, identified: bool = False
) -> Record:
    """Return the problem's replicates: those that were passed in, or else new ones.

    If they are to be `identified`, or if the run can be resumed, they also record what tells
    their func from another.
    """
    if problem.finished is not None:
        sd = problem.finished.column_summary.sd
        found = [*problem.diagnostics, *problem.statistic.randomness_diagnostics(sd)]
        return replace(
            problem.finished, warnings=tuple(dict.fromkeys([*problem.finished.warnings, *found]))
        )
    checkpoint = checkpoint or Checkpoint(Options())
    run = Run(problem)
    if problem.options.shortcuts and not problem.stream.follows_r:
        run.try_shortcut()
    if identified or checkpoint.path is not None or checkpoint.earlier:
        run.identify()
    for earlier in checkpoint.earlier:
        run.adopt(earlier)
    try:
        run.finish(lambda: checkpoint.save_progress(run.record))
    except BaseException as stop:  # That includes Ctrl-C, a lost worker and a failing family.
        checkpoint.save_progress(run.record, now=True)
        finished = run.record()
        vars(stop)["replicates"] = finished and Replicates._of(finished)
        raise
    record = run.record()
    assert record is not None
    # This comes last, so as not to move a func that draws from NumPy's global generator.
    if found := problem.statistic.randomness_diagnostics(record.column_summary.sd):
        record = replace(record, warnings=(*record.warnings, *found))
    # A shortcut's replicates take moments, and must not replace resamples that have counts.
    if checkpoint.path is not None and not (
        record.counts is None and any(e.counts for e in checkpoint.earlier)
    ):
        with keeping(record):
            archive.save(record, checkpoint.path, is_checkpoint=True)
    return record


@contextmanager
def keeping(record: Record) -> Iterator[None]:
    """Whatever is raised within carries the finished replicates, as `replicates`."""
    try:
        yield
    except BaseException as stop:
        vars(stop)["replicates"] = Replicates._of(record)
        raise


class Run:
    """The replicates of one seeded call, or of one shard of it, as they are finished."""

    def __init__(self, problem: Problem) -> None:
        cells, hint = problem.count * len(problem.estimate), "Lower B, or ask for fewer components."
        check_limit("B times the number of components", cells, MOST_VALUES, hint, option="B")
        self.numbers = shard_numbers(problem.options.shard, problem.count)
        self.is_shortcut = False
        self._shortcut_counts: Counts | None = None
        self._unifies = False  # whether some models' labels have been through a file
        self._problem, self._collector = problem, Collector(problem)
        self._chunks: list[Chunk] = []
        self._digest = problem.dataset.digest()
        self._probes: FloatArray | None = None
        self._identity: dict[str, str] = {}

    def try_shortcut(self) -> None:
        problem = self._problem
        sampler: Sampler | None = None
        if problem.separate_groups:
            values, sampler = _of_separate_groups(problem)
        else:
            values = _draw_by_shortcut(problem, shortcut := _exact_law(problem))
            if shortcut is not None and shortcut.pools is not None:
                sampler = PooledSampler(shortcut.pools, problem.stream.beyond_r())
        if values is not None:
            self._chunks, self.is_shortcut = [Chunk(self.numbers, values)], True
            if sampler is not None:
                self._shortcut_counts = RedrawnCounts(sampler, self.numbers, problem.design.n_units)

    def finish(self, on_progress: Callable[[], None]) -> None:
        """Compute the replicates that are still missing."""
        problem, design = self._problem, self._problem.design
        if not self.is_shortcut:
            keeps_counts = design.has_counts and problem.count * design.n_units <= _KEPT_COUNTS
            task = replace(problem.evaluation(problem.sampler), keeps_counts=keeps_counts)
            with closing(self._collector.over(task, self._unfinished(self.numbers))) as chunks:
                for chunk in chunks:
                    self._chunks.append(chunk)
                    on_progress()

    def _unfinished(self, numbers: IntArray) -> IntArray:
        for chunk in self._chunks:
            numbers = np.setdiff1d(numbers, chunk.numbers)
        return numbers

    def record(self) -> Record | None:
        """Return what is finished so far, if anything."""
        if not self._chunks:
            return None
        whole, problem = Chunk.joined(self._chunks), self._problem
        names, stream = problem.statistic.components.names, problem.stream
        counts = self._redrawn(whole.numbers) if whole.counts is None else Counts(whole.counts)
        models = whole.models
        if self._unifies and models is not None:
            models = archive.unified(models)
        values, facts = whole.values, problem.statistic.facts
        kept = kept_diagnostics(values, names, problem.estimate)
        if any(invalid := [each.is_invalid for each in facts]):
            values = np.where(invalid, np.nan, values)
        return Record(
            values,
            problem.estimate,
            names,
            problem.design,
            self._shortcut_counts or counts,
            whole.sufficient,
            models,
            problem.statistic.model,
            (
                RunLog(
                    stream.seed,
                    problem.count,
                    whole.numbers,
                    self._collector.dropped,
                    stream.states,
                ),
            ),
            self._digest,
            None if self._probes is None else self._probes[0],
            (*problem.diagnostics, *self._collector.diagnostics(), *kept),
            probes=self._probes,
            identity=self._identity,
            reading=problem.dataset.reading,
            facts=facts,
        )

    def _redrawn(self, numbers: IntArray) -> RedrawnCounts | None:
        design = self._problem.design
        if self.is_shortcut or not design.has_counts:
            return None
        sampler = self._problem.sampler
        if isinstance(sampler, SeededSampler):
            sampler = replace(sampler, order_matters=False)
        return RedrawnCounts(sampler, numbers, design.n_units)

    def _values_on(self, sampler: Sampler, numbers: IntArray) -> FloatArray:
        """Return replicates that are not kept, with NaN where func fails."""
        task = Evaluation(self._problem.statistic, sampler, "keep")
        return Chunk.joined(list(task.chunks(numbers))).values

    def identify(self) -> None:
        """Record what `merge` and a later resume tell other statistics and families by."""
        problem = self._problem
        is_fast = problem.statistic.fast.batch is not None and len(problem.estimate) <= 1000
        count = max(min(_THOROUGH, len(self.numbers) // 20) * is_fast, 1)
        sampler = problem.sampler_for(SeededStream(_PROBE_SEED), count)
        self._probes = self._values_on(sampler, np.arange(count))
        self._identity = identify(problem.func, problem.options)

    def adopt(self, earlier: Record) -> None:
        """Take over the replicates of an earlier part of this run, if that is what they are."""
        if reason := self._mismatch(earlier):
            raise InputError(
                f"The earlier replicates can't be continued, as {reason}. Repeat the call that "
                "made them, or start afresh, with another checkpoint file if you use one."
            )
        numbers = earlier.runs[0].numbers
        new = np.isin(numbers, self._unfinished(numbers))
        if new.any():
            chunk = Chunk(numbers, earlier.values, earlier.models, earlier.sufficient).only(new)
            self._chunks.append(chunk)
            self._unifies = earlier.models is not None
            self._collector.finished += int(new.sum())

    def _mismatch(self, earlier: Record) -> str | None:
        """Return why these replicates are not of this call, if they are not."""
        problem, statistic, done = self._problem, self._problem.statistic, earlier.runs[0].numbers
        changed = difference(earlier.identity, self._identity)
        if earlier.data_digest != self._digest:
            return "they were computed on other data"
        if not earlier.design.equals(problem.design):
            return f"they were drawn by another design ({earlier.design.scheme})"
        if not np.isin(done, self.numbers).all():
            return (
                f"they run from replicate {done[0]} to {done[-1]}, and this call only from "
                f"{self.numbers[0]} to {self.numbers[-1]}: B is the new total"
            )
        if changed is not None and changed.is_certain:
            return f"the {changed.text}"
        redrawn = self._redrawn(done)
        if redrawn is not None and earlier.counts is not None:
            theirs = earlier.counts.unkept_matrix()
            if not all(np.array_equal(ours, theirs[rows]) for rows, ours in redrawn.stripes()):
                return (
                    f"NumPy {np.__version__} draws other numbers than the NumPy that began the run "
                    "(or bootstrap drew them by a shortcut, which shortcuts=False turns off)"
                )
        assert earlier.estimate is not None
        sd = earlier.column_summary.sd if len(earlier) > 1 else np.abs(earlier.values[0])
        is_same = (earlier.models is None) == (statistic.model is None)
        is_same = is_same and same_values(earlier.estimate, statistic.estimate, sd)
        if is_same and not self.is_shortcut:
            is_thorough = statistic.fast.batch or changed is not None or not earlier.identity
            places = np.linspace(0, len(earlier) - 1, _THOROUGH if is_thorough else _RECOMPUTED)
            tried = np.unique(places.astype(np.intp))
            again = self._values_on(problem.sampler, done[tried])
            is_same = same_values(earlier.values[tried], again, sd)
        if is_same:
            return None
        return (
            "func or the family gives other values than it did then (or bootstrap drew them by a "
            "shortcut, which shortcuts=False turns off)"
        )


def shard_numbers(shard: Any, count: int) -> IntArray:
    if shard is None:
        return np.arange(count)
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard must be a pair (i, k), but is {show(shard)}.", option="shard")
    index, total = whole_number("shard's i", shard[0], 0), whole_number("shard's k", shard[1], 1)
    if index >= total or total > count:
        raise InputError(
            f"shard=(i, k) needs 0 ≤ i < k ≤ B, with i counted from 0, but is {shard} "
            f"with B = {count}.",
            option="shard",
        )
    return np.arange(index * count // total, (index + 1) * count // total)


def _exact_law(problem: Problem) -> Shortcut | None:
    find = problem.statistic.fast.shortcut
    return None if find is None else find()


def _draw_by_shortcut(problem: Problem, shortcut: Shortcut | None) -> FloatArray | None:
    """Draw the replicates from the statistic's exact bootstrap law, if it has one.

    A failure that only the resamples themselves could explain also gives None.
    """
    if shortcut is None:
        return None
    with np.errstate(all="ignore"):
        values = shortcut(problem.stream.beyond_r(), problem.count).reshape(problem.count, -1)
    is_kept = problem.options.on_error == "keep" and np.isnan(values).all(axis=1).mean() <= 0.5
    if not (is_kept or np.isfinite(values).all()):
        return None
    problem.notes += [shortcut.note] * (shortcut.note not in problem.notes)
    return values


def _of_separate_groups(problem: Problem) -> tuple[FloatArray | None, Sampler | None]:
    """Draw each group from a stream of its own, where that is faster than one joint draw.

    Return the replicates, and what can give their counts.
    """
    if not problem.design.is_multinomial:
        return None, None
    groups, statistic = [each.problem for each in problem.separate_groups], problem.statistic
    assert isinstance(statistic, Joined)
    shortcuts, size = list(map(_exact_law, groups)), sum(own.design.n_units for own in groups)
    has_laws = any(each and not each.pools for each in shortcuts)
    # Many groups take longer to cut from one draw than to reduce, and long ones outgrow the cache.
    # A selector takes long enough to gain more from the workers of one joint run.
    are_many = len(groups) > _MANY_GROUPS and not isinstance(
        statistic.members[0], SelectedStatistic
    )
    are_large = (are_many or size > LONG_DATA) and all(own.statistic.fast.batch for own in groups)
    if not (has_laws or are_large or (size >= _MANY_UNITS and statistic.releases_gil)):
        return None, None
    if not has_laws:
        problem.notes.append(
            "As a shortcut, each group was drawn from a stream of its own. That is the same "
            "bootstrap with other random numbers."
        )
    stream, drawn = problem.stream.beyond_r(), []
    values = np.full((problem.count, len(problem.estimate)), np.nan)
    for number, (own, shortcut) in enumerate(zip(groups, shortcuts, strict=True)):
        own = replace(own, stream=group_stream(stream, number), notes=problem.notes)
        block_size, kinds = own.design.seed_block_size, None
        if shortcut and shortcut.pools and (has_laws or are_large):
            shortcut = None  # Seeded results depend on this.
        if (found := _draw_by_shortcut(own, shortcut)) is not None:
            kinds = shortcut.pools.kinds if shortcut and shortcut.pools else None
        elif (has_laws or are_large) and (blocks := _in_long_blocks(own)) is not None:
            found, block_size = blocks
        values[:, statistic.columns[number]] = _draw_resamples(own) if found is None else found
        drawn.append(OwnDraws(problem.groups[number].part.units, block_size, kinds))
    problem.notes[:] = dict.fromkeys(problem.notes)
    has_counts = not has_laws and size <= LONG_DATA
    return values, SeparateSampler(problem.design, stream, drawn) if has_counts else None


def _in_long_blocks(problem: Problem) -> tuple[FloatArray, int] | None:
    """Return a small group's replicates, and how many share a generator; None if any fails."""
    design, statistic, count, blocks = problem.design, problem.statistic, problem.count, []
    size = min(_LONG_BLOCK // max(statistic.cells, design.n_rows), _MOST_IN_A_BLOCK)
    if size <= design.seed_block_size or statistic.fast.batch is None:
        return None
    for block, start in enumerate(range(0, count, size)):
        rng = problem.stream.beyond_r().generator(Purpose.RESAMPLES, block)
        try:
            with np.errstate(all="ignore"):
                found = statistic.values_on(
                    design.batch_of(design.draw(rng, size)[: count - start])
                )
        except Exception:
            return None
        if found is None or not np.isfinite(found[0]).all():
            return None
        blocks.append(found[0])
    return np.concatenate(blocks), size


def _draw_resamples(problem: Problem) -> FloatArray:
    """Return a group's replicates from an ordinary run, with NaN where func fails."""
    values = np.full((problem.count, len(problem.estimate)), np.nan)
    # Unless a failure is to stop the call, it costs only this group, even on most resamples.
    with nullcontext() if problem.options.on_error == "raise" else suppress(StatisticError):
        task = problem.evaluation(problem.sampler)
        for chunk in Collector(problem).over(task, np.arange(problem.count)):
            values[chunk.numbers] = chunk.values
    return values

"""Running a task here, on threads or on joblib's workers, and collecting its results."""

import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from .._base import Diagnostic, InputError, IntArray, StatisticError, WarningCollector, keyword
from .._base.diagnostics import Tally
from .._data.options import Options
from .._data.outputs import UnusableOutput
from .._designs.samplers import SeededSampler
from .._random.streams import binomial_era, split_at_multiples
from .._replicates.record import dropped_diagnostic
from .problem import Problem
from .tasks import Chunk, Evaluation, Failure, Task

_MOST_NOTES = 4


@dataclass(eq=False)
class Collector:
    """Runs a task, counts its failures, and acts on them as on_error says.

    `subject` is what the messages say has failed, and `label` titles the progress bar.
    """

    problem: Problem
    subject: str = "func"
    label: str = "bootstrap"
    finished: int = 0
    failed: list[int] = field(default_factory=list)
    first: Failure | None = None
    saw_infinity: bool = False

    @property
    def stops_at_failure(self) -> bool:
        return self.problem.options.on_error == "raise"

    def over(self, task: Task, numbers: IntArray) -> Generator[Chunk, None, None]:
        """Run the task, and yield the replicates that succeeded, in the order that they finish."""
        with closing(execute(task, numbers, self.problem.options, self.label)) as chunks:
            for chunk in chunks:
                kept = self._enter(chunk)
                if len(kept.numbers):
                    yield kept
                if chunk.failure is not None and self.stops_at_failure:
                    raise self.error(chunk.failure)
        self._finish()

    def _finish(self) -> None:
        if self.first is not None and self.finished < 2:
            raise self.error(self.first, "on nearly every resample, first ")
        is_most = len(self.failed) > self.finished and self.problem.options.on_error == "keep"
        is_most &= not all(each.absence for each in self.problem.statistic.facts)
        if self.first is not None and is_most:
            raise self.error(self.first, "on most resamples, first ")

    def table(self, task: Task, numbers: IntArray) -> Chunk:
        """Return all the chunks as one, in order of replicate number."""
        return Chunk.joined(list(self.over(task, numbers)))

    def _enter(self, chunk: Chunk) -> Chunk:
        failure, notes = chunk.failure, self.problem.notes
        succeeded = chunk.succeeded
        self.saw_infinity |= failure is not None and failure.saw_infinity
        self.finished += int(succeeded.sum())
        if failure is not None and (self.first is None or failure.number < self.first.number):
            self.first = failure
        if chunk.note is not None and chunk.note not in notes and len(notes) < _MOST_NOTES:
            notes.append(chunk.note)
        if succeeded.all():
            return chunk
        self.failed += chunk.numbers[~succeeded].tolist()
        return chunk.only(succeeded)

    def explanation(self, failure: Failure, extent: str) -> str:
        strata = (
            f"If resamples can lack a rare level, {keyword('strata')} keeps it, but also fixes "
            "its share. "
        )
        return (
            f"{self.subject} failed {extent}on replicate {failure.number}: {failure.reason}. "
            f"{'' if self.problem.design.is_parametric else strata}"
            f"{keyword('on_error', 'drop')} leaves such resamples out."
            + f" {keyword('on_error', 'keep')} counts infinity as a value."
            * failure.saw_infinity
        )

    def error(self, failure: Failure, extent: str = "") -> StatisticError:
        error = StatisticError(self.explanation(failure, extent))
        error.index, error.__cause__ = failure.number, failure.cause
        error.__suppress_context__ = isinstance(failure.cause, UnusableOutput)
        return error

    @property
    def dropped(self) -> IntArray:
        return np.array([] if self.stops_at_failure else sorted(self.failed), dtype=np.intp)

    def diagnostics(self) -> list[Diagnostic]:
        if self.first is None or not len(self.dropped):
            return []
        first = f"on replicate {self.first.number}, {self.first.reason}"
        reason = f"as {self.subject} failed on them ({first})"
        total = self.finished + len(self.failed)
        infinite = self.saw_infinity and self.problem.options.on_error == "drop"
        return [dropped_diagnostic(len(self.failed), total, reason, infinite=infinite)]


_TASKS_PER_WORKER = 16
_TASK_SECONDS = 5.0
_ATTEMPTS = 3
_loading = threading.Lock()
_loaded: dict[str, "_Assignment"] = {}


def _workers(n_jobs: int | None) -> int:
    from joblib import effective_n_jobs

    return max(int(effective_n_jobs(n_jobs)), 1)


def execute(
    task: Task, numbers: IntArray, options: Options, label: str
) -> Generator[Chunk, None, None]:
    """Yield the task's chunks, in the order in which they finish."""
    serial = not len(numbers) or options.n_jobs == 1 or _workers(options.n_jobs) == 1
    chunks = _in_turn(task, numbers) if serial else _in_parallel(task, numbers, options.n_jobs)
    return with_progress(chunks, len(numbers), label, options.verbose)


def _in_turn(task: Task, numbers: IntArray) -> Generator[Chunk, None, None]:
    yield from task.chunks(numbers)


@dataclass(frozen=True)
class _Assignment:
    """A job, with what its worker must share with the caller."""

    task: Task
    era: int = field(default_factory=binomial_era)
    sklearn_config: dict[str, Any] | None = field(default_factory=lambda: _sklearn_config())

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        if self.era != binomial_era():
            raise InputError(
                f"A worker has NumPy {np.__version__}, which draws other numbers than the NumPy "
                "that began this run. Use one version on every worker."
            )
        with ExitStack() as stack:
            if self.sklearn_config is not None and "sklearn" in sys.modules:
                stack.enter_context(sys.modules["sklearn"].config_context(**self.sklearn_config))
            yield from self.task.chunks(numbers)


def _sklearn_config() -> dict[str, Any] | None:
    return dict(sys.modules["sklearn"].get_config()) if "sklearn" in sys.modules else None


def _run_on_worker(
    token: str, payload: IntArray | None, wanted: bytes, seconds: float
) -> tuple[list[Chunk], IntArray, Tally]:
    """Return some chunks, the numbers that were left when time ran out, and func's warnings.

    A worker reports back often, since only what it has sent can be saved.
    """
    with _loading:
        if token not in _loaded:
            if payload is None:
                from .dask_payload import received

                payload = received(token)
            _loaded.clear()
            _loaded[token] = pickle.loads(payload.tobytes())
        task = _loaded[token]
    numbers = np.frombuffer(wanted, dtype="<i8")
    chunks, deadline = [], time.monotonic() + seconds
    with WarningCollector() as collector:
        for chunk in task.chunks(numbers):
            if chunk.failure is not None and not _survives_pickling(chunk.failure.cause):
                chunk.failure.cause = None
            chunks.append(chunk)
            if time.monotonic() > deadline:
                break
        else:
            numbers = numbers[:0]  # The task is done, or has stopped at a failure.
        tally = collector.take()
    left = np.setdiff1d(numbers, np.concatenate([each.numbers for each in chunks]))
    return chunks, left, tally if _survives_pickling(tally) else {}


def _survives_pickling(value: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True


def for_worker(value: Any) -> bytes:
    """Return a pickle that may hold lambdas and local classes too."""
    from joblib import wrap_non_picklable_objects

    return pickle.dumps(wrap_non_picklable_objects(value, keep_wrapper=False))


def _payload(task: Task) -> IntArray:
    """Return the task as one array, which joblib maps into each worker's memory."""
    try:
        pickled = for_worker(_Assignment(task))
    except Exception as failure:
        raise InputError(
            f"With n_jobs, func and the data must be picklable, but are not: {failure}. "
            f"Use {keyword('n_jobs', 1)}, or open files and connections inside func."
        ) from failure
    return np.frombuffer(pickled, dtype=np.uint8)


@contextmanager
def _broadcast(token: str, payload: IntArray) -> Iterator[IntArray | None]:
    """Return what each task must carry: nothing on Dask, whose workers are sent the
    payload apart.
    """
    from joblib.parallel import get_active_backend

    client = getattr(get_active_backend()[0], "client", None)
    if not type(client).__module__.startswith("distributed"):
        yield payload
        return
    from .dask_payload import broadcast

    with broadcast(client, token, payload):
        yield None


def _one_round(
    waiting: deque[IntArray], token: str, payload: IntArray | None, n_jobs: int | None
) -> Iterator[Chunk]:
    """Run tasks until none is waiting. What they leave undone joins the queue."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    def calls() -> Iterator[Any]:
        while waiting:
            # As bytes: joblib would scatter an array too.
            wanted = waiting.popleft().astype("<i8").tobytes()
            yield delayed(_run_on_worker)(token, payload, wanted, _TASK_SECONDS)

    if not get_active_backend()[0].supports_return_generator:
        # Such a backend hands nothing over until all its tasks are done, so it gets few at a time.
        for chunks, left, tally in Parallel(n_jobs, batch_size=1)(
            list(islice(calls(), _workers(n_jobs)))
        ):
            WarningCollector.pass_on(tally)
            waiting.extend([left] if len(left) else [])
            yield from chunks
        return
    results = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(calls())
    try:
        for chunks, left, tally in results:
            WarningCollector.pass_on(tally)
            waiting.extend([left] if len(left) else [])
            yield from chunks
    finally:
        # joblib warns that tasks were cancelled, as was meant.
        with WarningCollector() as unwanted, suppress(UserWarning):
            results.close()
            unwanted.take()


def _releases_gil(task: Evaluation) -> bool:
    is_compiled = isinstance(task.sampler, SeededSampler) and task.sampler.is_compiled
    return is_compiled and task.statistic.releases_gil


def _on_threads(task: Evaluation, numbers: IntArray, workers: int) -> Iterator[Chunk]:
    """Compiled work, which needs no copy of the data and no process to load Numba again."""
    from concurrent.futures import ThreadPoolExecutor

    parts = split_at_multiples(numbers, task.statistic.batch_size(task.sampler.seed_block_size))
    pool = ThreadPoolExecutor(workers)
    try:
        for chunks in pool.map(lambda part: list(task.chunks(part)), parts):
            yield from chunks
    finally:
        pool.shutdown(cancel_futures=True)


def _in_parallel(task: Task, numbers: IntArray, n_jobs: int | None) -> Generator[Chunk, None, None]:
    from joblib.parallel import get_active_backend

    # Unless the user has chosen another backend.
    uses_threads = getattr(get_active_backend(prefer="threads")[0], "uses_threads", False)
    if isinstance(task, Evaluation) and _releases_gil(task) and uses_threads:
        yield from _on_threads(task, numbers, _workers(n_jobs))
        return
    token = f"pybca-{uuid.uuid4().hex}"
    with _broadcast(token, _payload(task)) as payload:
        yield from _with_retries(numbers, token, payload, n_jobs)


def _with_retries(
    numbers: IntArray, token: str, payload: IntArray | None, n_jobs: int | None
) -> Iterator[Chunk]:
    from concurrent.futures import BrokenExecutor

    tasks = _TASKS_PER_WORKER * _workers(n_jobs)
    for attempt in range(1, _ATTEMPTS + 1):
        waiting = deque(part for part in np.array_split(numbers, tasks) if len(part))
        finished = [numbers[:0]]
        try:
            while waiting:
                for chunk in _one_round(waiting, token, payload, n_jobs):
                    finished.append(chunk.numbers)
                    yield chunk
            return
        except BrokenExecutor:
            # A local worker died, and joblib dropped the whole pool. Start another.
            numbers = np.setdiff1d(numbers, np.concatenate(finished))
            if attempt == _ATTEMPTS:
                raise


_BAR_AFTER_SECONDS = 2.0


def bar_delay(verbose: bool | None) -> float:
    """Return how long to wait before showing a progress bar.

    By default there is a bar only where someone is watching.
    """
    if sys.stderr is None or verbose is not None:
        return 0 if verbose and sys.stderr is not None else np.inf
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return _BAR_AFTER_SECONDS if is_watched else np.inf


def with_progress(
    chunks: Generator[Chunk, None, None], total: int, label: str, verbose: bool | None
) -> Generator[Chunk, None, None]:
    delay, started, done, bar = bar_delay(verbose), time.monotonic(), 0, None
    try:
        for chunk in chunks:
            done += len(chunk.numbers)
            if bar is not None:
                bar.update(len(chunk.numbers))
            elif time.monotonic() - started >= delay:
                from tqdm import tqdm

                bar = tqdm(total=total, initial=done, desc=label, leave=bool(verbose))
            yield chunk
    finally:
        if bar is not None:
            bar.close()
        chunks.close()

"""Running a job here or on joblib's workers."""

import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Protocol

import numpy as np

from .._base import Heard, InputError, IntArray, keyword
from .._data.options import Options
from .._designs.lots import split_at_multiples
from .._designs.rows import binomial_era
from .._designs.samplers import SeededSampler
from .job import Chunk, Job
from .progress import with_progress

_TASKS_PER_WORKER = 16
_TASK_SECONDS = 5.0
_ATTEMPTS = 3
_loading = threading.Lock()
_loaded: dict[str, "_Assignment"] = {}


class Task(Protocol):
    def chunks(self, numbers: IntArray) -> Iterator[Chunk]: ...


def _workers(n_jobs: int | None) -> int:
    from joblib import effective_n_jobs

    return max(int(effective_n_jobs(n_jobs)), 1)


def _listened(job: Task, numbers: IntArray) -> Generator[Chunk, None, None]:
    """Each piece carries the warnings that were given as it was made."""
    chunks = job.chunks(numbers)
    while True:
        heard = Heard()
        with heard.listening():
            chunk = next(chunks, None)
        if chunk is None:
            return
        chunk.heard = heard
        yield chunk


def execute(
    job: Task, numbers: IntArray, options: Options, label: str
) -> Generator[Chunk, None, None]:
    """The job's pieces, in the order in which they finish."""
    serial = not len(numbers) or options.n_jobs == 1 or _workers(options.n_jobs) == 1
    chunks = _listened(job, numbers) if serial else _in_parallel(job, numbers, options.n_jobs)
    return with_progress(chunks, len(numbers), label, options.verbose)


@dataclass(frozen=True)
class _Assignment:
    """A job, with what its worker must share with the caller."""

    job: Task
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
            yield from _listened(self.job, numbers)


def _sklearn_config() -> dict[str, Any] | None:
    return dict(sys.modules["sklearn"].get_config()) if "sklearn" in sys.modules else None


def _task(
    token: str, payload: IntArray | None, wanted: bytes, seconds: float
) -> tuple[list[Chunk], IntArray]:
    """Some pieces, and the numbers left when time ran out: only what is sent back can be saved."""
    with _loading:
        if token not in _loaded:
            if payload is None:
                from .dask_cargo import received

                payload = received(token)
            _loaded.clear()
            _loaded[token] = pickle.loads(payload.tobytes())
        job = _loaded[token]
    numbers = np.frombuffer(wanted, dtype="<i8")
    chunks, deadline = [], time.monotonic() + seconds
    for chunk in job.chunks(numbers):
        if chunk.failure is not None and not _survives_pickling(chunk.failure.cause):
            chunk.failure.cause = None
        if chunk.heard is not None and chunk.heard.tally and not _survives_pickling(chunk.heard):
            chunk.heard = None
        chunks.append(chunk)
        if time.monotonic() > deadline:
            return chunks, np.setdiff1d(numbers, np.concatenate([p.numbers for p in chunks]))
    return chunks, numbers[:0]


def _survives_pickling(value: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True


def for_worker(value: Any) -> bytes:
    """A pickle that may hold lambdas and local classes too."""
    from joblib import wrap_non_picklable_objects

    return pickle.dumps(wrap_non_picklable_objects(value, keep_wrapper=False))


def _payload(job: Task) -> IntArray:
    """The job as one array, which joblib maps into each worker's memory."""
    try:
        pickled = for_worker(_Assignment(job))
    except Exception as failure:
        raise InputError(
            f"With n_jobs, func and the data must be picklable, but are not: {failure}. "
            f"Use {keyword('n_jobs', 1)}, or open files and connections inside func."
        ) from failure
    return np.frombuffer(pickled, dtype=np.uint8)


@contextmanager
def _shipped(token: str, payload: IntArray) -> Iterator[IntArray | None]:
    """What each task must carry: nothing on Dask, whose workers are sent the payload apart."""
    from joblib.parallel import get_active_backend

    client = getattr(get_active_backend()[0], "client", None)
    if not type(client).__module__.startswith("distributed"):
        yield payload
        return
    from .dask_cargo import shipped

    with shipped(client, token, payload):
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
            yield delayed(_task)(token, payload, wanted, _TASK_SECONDS)

    if not get_active_backend()[0].supports_return_generator:
        # Such a backend hands nothing over until all its tasks are done, so it gets few at a time.
        for chunks, left in Parallel(n_jobs, batch_size=1)(list(islice(calls(), _workers(n_jobs)))):
            waiting.extend([left] if len(left) else [])
            yield from chunks
        return
    results = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(calls())
    try:
        for chunks, left in results:
            if len(left):
                waiting.append(left)
            yield from chunks
    finally:
        # joblib warns that tasks were cancelled, as was meant.
        with Heard().listening(), suppress(UserWarning):
            results.close()


def _releases_gil(job: Job) -> bool:
    is_compiled = isinstance(job.sampler, SeededSampler) and job.sampler.is_compiled
    return is_compiled and job.evaluator.statistic.releases_gil


def _on_threads(job: Job, numbers: IntArray, workers: int) -> Iterator[Chunk]:
    """Compiled work, which needs no copy of the data and no process to load Numba again."""
    from concurrent.futures import ThreadPoolExecutor

    parts = split_at_multiples(numbers, job.evaluator.batch_size(job.sampler.seed_block_size))
    pool = ThreadPoolExecutor(workers)
    try:
        for chunks in pool.map(lambda part: list(_listened(job, part)), parts):
            yield from chunks
    finally:
        pool.shutdown(cancel_futures=True)


def _in_parallel(job: Task, numbers: IntArray, n_jobs: int | None) -> Generator[Chunk, None, None]:
    from joblib.parallel import get_active_backend

    # Unless the user has chosen another backend.
    uses_threads = getattr(get_active_backend(prefer="threads")[0], "uses_threads", False)
    if isinstance(job, Job) and _releases_gil(job) and uses_threads:
        yield from _on_threads(job, numbers, _workers(n_jobs))
        return
    token = f"pybca-{uuid.uuid4().hex}"
    with _shipped(token, _payload(job)) as payload:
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

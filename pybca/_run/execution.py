"""Running a job here or on joblib's workers, with a progress bar."""

import pickle
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from .._base import InputError, IntArray, keyword
from .._data import Options
from .job import Piece

_BAR_AFTER_SECONDS = 2.0
_TASKS_PER_WORKER = 16
_TASK_SECONDS = 5.0
_ATTEMPTS = 3
_loading = threading.Lock()
_loaded: dict[str, "Work"] = {}


class Work(Protocol):
    def pieces(self, numbers: IntArray) -> Iterator[Piece]: ...


def execute(
    job: Work, numbers: IntArray, options: Options, label: str
) -> Generator[Piece, None, None]:
    """The job's pieces, in the order in which they finish."""
    serial = options.n_jobs == 1 or not len(numbers)
    pieces = job.pieces(numbers) if serial else _in_parallel(job, numbers, options.n_jobs)
    delay = _BAR_AFTER_SECONDS if options.verbose is None else 0 if options.verbose else np.inf
    started, done, bar = time.monotonic(), 0, None
    try:
        for piece in pieces:
            done += len(piece.numbers)
            if bar is not None:
                bar.update(len(piece.numbers))
            elif time.monotonic() - started >= delay:
                from tqdm import tqdm

                bar = tqdm(
                    total=len(numbers), initial=done, desc=label, leave=bool(options.verbose)
                )
            yield piece
    finally:
        if bar is not None:
            bar.close()
        if isinstance(pieces, Generator):
            pieces.close()


def _task(
    token: str, payload: IntArray | None, wanted: bytes, seconds: float
) -> tuple[list[Piece], IntArray]:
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
    pieces, deadline = [], time.monotonic() + seconds
    for piece in job.pieces(numbers):
        if piece.failure is not None and not _survives_pickling(piece.failure.cause):
            piece.failure.cause = None
        pieces.append(piece)
        if time.monotonic() > deadline:
            return pieces, np.setdiff1d(numbers, np.concatenate([p.numbers for p in pieces]))
    return pieces, numbers[:0]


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


def _payload(job: Work) -> IntArray:
    """The job as one array, which joblib maps into each worker's memory."""
    try:
        pickled = for_worker(job)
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
) -> Iterator[Piece]:
    """Run tasks until none is waiting. What they leave undone joins the queue."""
    from joblib import Parallel, delayed

    def calls() -> Iterator[Any]:
        while waiting:
            # As bytes: joblib would scatter an array too.
            wanted = waiting.popleft().astype("<i8").tobytes()
            yield delayed(_task)(token, payload, wanted, _TASK_SECONDS)

    results = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(calls())
    try:
        for pieces, left in results:
            if len(left):
                waiting.append(left)
            yield from pieces
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that tasks were cancelled, as was meant
            results.close()


def _in_parallel(job: Work, numbers: IntArray, n_jobs: int | None) -> Iterator[Piece]:
    token = f"pybca-{uuid.uuid4().hex}"
    with _shipped(token, _payload(job)) as payload:
        yield from _with_retries(numbers, token, payload, n_jobs)


def _with_retries(
    numbers: IntArray, token: str, payload: IntArray | None, n_jobs: int | None
) -> Iterator[Piece]:
    from concurrent.futures import BrokenExecutor

    from joblib import effective_n_jobs

    tasks = _TASKS_PER_WORKER * max(effective_n_jobs(n_jobs), 1)
    for attempt in range(1, _ATTEMPTS + 1):
        waiting = deque(part for part in np.array_split(numbers, tasks) if len(part))
        finished = [numbers[:0]]
        try:
            while waiting:
                for piece in _one_round(waiting, token, payload, n_jobs):
                    finished.append(piece.numbers)
                    yield piece
            return
        except BrokenExecutor:
            # A local worker died, and joblib dropped the whole pool. Start another.
            numbers = np.setdiff1d(numbers, np.concatenate(finished))
            if attempt == _ATTEMPTS:
                raise

"""Running a job here or on joblib's workers, with a progress bar."""

import pickle
import time
import uuid
from collections.abc import Generator, Iterator
from typing import Any, Protocol

import numpy as np

from .._base.errors import InputError
from .._base.types import IntArray
from .job import Piece
from .options import Options

_BAR_AFTER_SECONDS = 2.0
_TASKS_PER_WORKER = 16
_ATTEMPTS = 3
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


def _task(token: str, payload: IntArray, numbers: IntArray) -> list[Piece]:
    job = _loaded.get(token)
    if job is None:
        job = pickle.loads(payload.tobytes())
        _loaded.clear()
        _loaded[token] = job
    pieces = list(job.pieces(numbers))
    for piece in pieces:
        if piece.failure is not None and not _survives_pickling(piece.failure.cause):
            piece.failure.cause = None
    return pieces


def _survives_pickling(value: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True


def _payload(job: Work) -> IntArray:
    """The job as one array, which joblib maps or scatters to each worker once."""
    from joblib import wrap_non_picklable_objects

    try:
        pickled = pickle.dumps(wrap_non_picklable_objects(job, keep_wrapper=False))
    except Exception as failure:
        raise InputError(
            f"With n_jobs, func and the data must be picklable, but are not: {failure}. "
            "Use n_jobs=1, or open files and connections inside func."
        ) from failure
    return np.frombuffer(pickled, dtype=np.uint8)


def _in_parallel(job: Work, numbers: IntArray, n_jobs: int | None) -> Iterator[Piece]:
    from concurrent.futures import BrokenExecutor, CancelledError

    from joblib import Parallel, delayed, effective_n_jobs

    token, payload = uuid.uuid4().hex, _payload(job)
    for attempt in range(1, _ATTEMPTS + 1):
        tasks = min(len(numbers), _TASKS_PER_WORKER * max(effective_n_jobs(n_jobs), 1))
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        finished = [numbers[:0]]
        try:
            calls = [
                delayed(_task)(token, payload, part) for part in np.array_split(numbers, tasks)
            ]
            for pieces in parallel(calls):
                finished += [piece.numbers for piece in pieces]
                yield from pieces
            return
        except (BrokenExecutor, CancelledError):
            # A worker died, perhaps with the only copy of the payload. Send a new one.
            numbers, payload = np.setdiff1d(numbers, np.concatenate(finished)), payload.copy()
            if attempt == _ATTEMPTS:
                raise

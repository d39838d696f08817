"""The progress bar."""

import sys
import time
from collections.abc import Generator

import numpy as np

from .job import Chunk

_BAR_AFTER_SECONDS = 2.0


def _bar_delay(verbose: bool | None) -> float:
    """By default there is a bar only where someone is watching."""
    if sys.stderr is None or verbose is not None:
        return 0 if verbose and sys.stderr is not None else np.inf
    is_watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return _BAR_AFTER_SECONDS if is_watched else np.inf


def with_progress(
    chunks: Generator[Chunk, None, None], total: int, label: str, verbose: bool | None
) -> Generator[Chunk, None, None]:
    delay, started, done, bar = _bar_delay(verbose), time.monotonic(), 0, None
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

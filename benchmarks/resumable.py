"""Simulations in chunks that are kept on disk, so that a stopped study picks up where it was."""

import os

import numpy as np


def in_chunks(simulate, count, chunk, stem):
    """`simulate(range(count))`, of which the chunks that are saved beside `stem` are not run."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    chunks = []
    for start in range(0, count, chunk):
        stop = min(start + chunk, count)
        path = stem.with_name(f"{stem.name}-{start}-{stop}.npy")
        if not path.exists():
            partial = stem.with_name(f"partial-{os.getpid()}.npy")
            np.save(partial, simulate(range(start, stop)))
            partial.replace(path)
        chunks.append(np.load(path))
    return np.concatenate(chunks)

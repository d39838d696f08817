"""Timing and reporting for the speed and scale benchmarks. Import it before NumPy."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ.update(NUMBA_NUM_THREADS="1", POLARS_MAX_THREADS="1", RAYON_NUM_THREADS="1")

_SECONDS_PER_CONTENDER = float(os.environ.get("BENCH_SECONDS", 5))


def best_times(
    *jobs: Callable[[], object], most: int = 500, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each job's best CPU time. They take turns, so that a busy spell slows all of them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(most):
        for job, own in zip(jobs, times, strict=True):
            # The first turn is a warm-up, unless the job is so slow that this can't matter.
            if not own or (own[0] < 10 and sum(own[1:]) < _SECONDS_PER_CONTENDER):
                started = clock()
                job()
                own.append(clock() - started)
    return [min(own) for own in times]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    cpu = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)

"""An experiment of 100 million Parquet rows: time, memory, and the errors from every source.

It writes 1.4 GB of temporary files. Each peak of memory is that of a process of its own.
"""

import timing  # isort: skip

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pybca

FILE_ROWS, N_FILES, TURNS = 5 * 10**6, 20, 3
SUMS = {"spend": ("spend", "mean"), "ctr": (["clicks", "views"], "ratio")}
QUANTILE = {"p90": ("spend", pybca.stats.quantile(0.9))}
DESIGN = {"by": "arm", "cluster": "user", "rng": 1, "verbose": False}


def events(n_rows, n_users, seed):
    """Skewed values of users, each of whom has one arm and a level of their own."""
    rng = np.random.default_rng(seed)
    user = rng.integers(0, n_users, n_rows)
    level = np.random.default_rng(0).lognormal(size=n_users)[user]
    views = 1 + rng.poisson(3 * level)
    return pd.DataFrame(
        {
            "user": user,
            "arm": pd.Series(["control", "treated"]).array.take(user % 2),
            "spend": level * rng.lognormal(size=n_rows),
            "views": views,
            "clicks": rng.binomial(views, level / (4 + level)),
        }
    )


def write(folder):
    """Write all the files, of which the first tenth lie in the folder `few`."""
    (folder / "few").mkdir()
    for j in range(N_FILES):
        place = folder / "few" if j < N_FILES // 10 else folder
        events(FILE_ROWS, 10**7, j + 1).to_parquet(place / f"{j}.parquet")


def lifts(x, funcs=SUMS, **options):
    return pybca.bootstrap(x, funcs, **DESIGN, **options).contrasts("control", "lift").summary()


def group_by(folder):
    """The same table of buckets from DuckDB, with nothing resampled."""
    import duckdb

    files = duckdb.connect(config={"threads": 1}).read_parquet(f"{folder}/**/*.parquet")
    keys = 'arm, hash("user") % 16384'
    files.aggregate(f"{keys}, count(*), sum(spend), sum(clicks), sum(views)", keys).fetchnumpy()


JOBS = {
    "DuckDB's group-by alone": group_by,
    "a mean and a ratio": lifts,
    "the same, n_jobs=2": lambda folder: lifts(folder, n_jobs=2),
    "the same, a tenth of the rows": lambda folder: lifts(folder / "few"),
    "a quantile": lambda folder: lifts(folder, QUANTILE),
}


def measure(name, folder):
    """Run in the child. The time includes the imports that a first call makes."""
    cpu, wall = time.process_time(), time.perf_counter()
    (write if name == "write" else JOBS[name])(Path(folder))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    print(json.dumps([time.process_time() - cpu, time.perf_counter() - wall, peak]))


def in_child(name, folder):
    return json.loads(subprocess.check_output([sys.executable, __file__, name, folder]))


def speed_rows(folder):
    # The jobs take turns, so that a busy spell slows all of them alike.
    runs = np.array([[in_child(name, folder) for name in JOBS] for _ in range(TURNS)])
    for name, (cpu, wall, _), peak in zip(JOBS, runs.min(0), runs[..., 2].max(0), strict=True):
        yield [name, timing.duration(cpu), timing.duration(wall), f"{peak:.0f} MB"]
    cpu, wall, _ = runs.min(0).T
    yield ["speed over DuckDB's", f"**{cpu[0] / cpu[1]:.2f}×**", "", ""]
    yield ["gain from a second worker", "", f"**{wall[1] / wall[2]:.2f}×**", ""]


def delta_error(top, bottom, users):
    """The standard error of a ratio of sums over clusters."""
    residuals = (top - bottom * top.sum() / bottom.sum()).groupby(users).sum()
    return np.sqrt(np.sum(residuals**2)) / bottom.sum()


def error_rows(folder):
    """The largest relative difference in a standard error. B adds about 0.7% to each."""
    import dask.dataframe as dd
    import duckdb
    import polars as pl
    import pyarrow.dataset as ds

    data, path, B = events(500_000, 100_000, 1), str(folder / "events.parquet"), 10_000
    data.to_parquet(path)
    data.to_csv(folder / "events.csv", index=False)
    delta = [
        delta_error(top, bottom, own.user)
        for _, own in data.groupby("arm")
        for top, bottom in [(own.spend, np.ones(len(own))), (own.clicks, own.views)]
    ]
    plain = pybca.bootstrap(data, SUMS | QUANTILE, B, **DESIGN).se
    sources = {
        "Parquet": path,
        "CSV": folder / "events.csv",
        "Arrow": ds.dataset(path),
        "Polars": pl.scan_parquet(path),
        "DuckDB": duckdb.read_parquet(path),
        "Dask": dd.read_parquet(path).repartition(npartitions=7),
    }
    for seed, (name, x) in enumerate(sources.items()):  # One seed would give all the same numbers.
        se = pybca.bootstrap(x, SUMS | QUANTILE, B, **DESIGN | {"rng": seed}).se
        is_sum = np.array([label in SUMS for _, label in se.index])
        ratios = [se[is_sum] / delta, (se / plain)[is_sum], (se / plain)[~is_sum]]
        yield [name, *(f"{abs(each - 1).max():.1%}" for each in ratios)]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(*sys.argv[1:])
    else:
        print(timing.machine())
        with tempfile.TemporaryDirectory() as folder:
            in_child("write", folder)
            timing.print_table(["job", "CPU", "elapsed", "peak memory"], speed_rows(folder))
            header = ["source", "sums, delta method", "sums, in memory", "quantile, in memory"]
            timing.print_table(header, error_rows(Path(folder)))

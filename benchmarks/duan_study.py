"""Duan's simulation of a bagged prediction's sd. docs/which-standard-error.md discusses it.

    python benchmarks/duan_study.py [--jobs 2]

It takes about two hours on one core, and writes benchmarks/results/duan.csv. Finished data sets
are kept in build/duan, so a stopped run picks up where it was; delete that folder to measure
changed code.
"""

import argparse
import itertools
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from resumable import in_chunks

import pybca

ROOT = Path(__file__).parents[1]
N, SIGMA, B, SEED, CHUNK = 150, 3.0, 300, 2014, 100
PATTERNS = [
    "1" * 6 + "0" * 20,
    ("11" + "0" * 10) * 2 + "11",
    "10000" * 5 + "1",
    "1" * 12 + "0" * 14,
    ("1111" + "0" * 7) * 2 + "1111",
    "10" * 12 + "00",
    "1" * 8 + "0" * 40,
    "1000" * 12,
    ("1" * 6 + "0" * 15) * 2 + "1" * 6,
]
CELLS = list(itertools.product(range(1, 10), (0.2, 0.6), (0.3, 0.7)))
SELECTORS = ("fast_fsr", "adaptive_lasso")
# What `analyse` returns. Each method may refit 600 times, so the last ones get twice the B.
FIGURES = ["bagged", "vod", "bab", "dov", "delta_300"]
FIGURES += ["bagged_600", "delta", "delta_corrected", "jab", "jab_raw"]
AT_600 = FIGURES[6:]


def design(cell):
    """X, which is centred and has X′X = nC, and the true means."""
    model, rho, r2 = cell
    pattern = np.array(list(PATTERNS[model - 1]), dtype=float)
    columns = np.arange(len(pattern))
    C = rho ** np.abs(columns[:, None] - columns)
    noise = np.random.default_rng([SEED, CELLS.index(cell)]).normal(size=(N, len(pattern)))
    X = np.sqrt(N) * np.linalg.qr(noise - noise.mean(axis=0))[0] @ np.linalg.cholesky(C).T
    return X, 1 + X @ pattern * SIGMA * np.sqrt(r2 / (1 - r2) / (pattern @ C @ pattern))


def target_row(means):
    return np.argsort(means)[36]


def analyse(data, selector, seed):
    vod = pybca.bagsd(data, B, selector, sd_method="vod", rng=seed)
    first = vod.replicates
    bab, dov = (pybca.bagsd(data, first, selector, sd_method=name) for name in ("bab", "dov"))
    doubled = pybca.replicate(data, 2 * B, selector, resume=first)
    delta, jab = (pybca.bagsd(doubled, sd_method=name) for name in ("delta", "jab"))
    corrected, raw = np.nan_to_num(delta.table["sd_corrected"].item()), jab.table["sd_raw"].item()
    # As in the thesis, a variance that came out negative counts as 0.
    at_300 = [vod.smoothed, vod.sd, bab.sd, np.nan_to_num(dov.sd), pybca.bagsd(first).sd]
    return [*at_300, delta.smoothed, delta.sd, corrected, jab.sd, raw]


def simulate(name, cell, numbers):
    X, means = design(cell)
    selector, rows = pybca.selector(name, at=X[[target_row(means)]]), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        for number in numbers:
            rng = np.random.default_rng([SEED, CELLS.index(cell), 1 + number])
            y = rng.normal(means, SIGMA)
            rows.append(analyse((X, y), selector, int(rng.integers(2**63))))
    return np.array(rows)


def summary(figures, truth):
    """A row per estimator. `coverage` is of the bagged prediction's own mean, which selection
    biases, and `coverage_of_truth` of the true mean."""
    table = pd.DataFrame(figures, columns=FIGURES)
    table["blend"] = np.sqrt((table["vod"] ** 2 + table["delta_300"] ** 2) / 2)
    rows = {}
    for name, sd in table.drop(columns=["bagged", "bagged_600"]).items():
        bagged = table["bagged_600" if name in AT_600 else "bagged"]
        ratios, half = sd / bagged.std(), 1.959964 * sd
        rows[name] = {
            "true_sd": bagged.std(),
            "ratio": ratios.mean(),
            "rmse": np.sqrt(((ratios - 1) ** 2).mean()),
            "coverage": ((bagged - bagged.mean()).abs() <= half).mean(),
            "coverage_of_truth": ((bagged - truth).abs() <= half).mean(),
            "zero": (sd == 0).mean(),
        }
    return pd.DataFrame(rows).T


def run_cell(name, cell, count, folder):
    stem = folder / "-".join(map(str, (name, *cell)))
    figures, means = in_chunks(partial(simulate, name, cell), count, CHUNK, stem), design(cell)[1]
    print(f"{name}, model {cell[0]}, rho = {cell[1]}, R² = {cell[2]}", flush=True)
    return summary(figures, means[target_row(means)]).assign(data_sets=count)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=400, help="for each cell")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "duan")
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/duan.csv")
    options = parser.parse_args(arguments)
    runs = list(itertools.product(SELECTORS, CELLS))
    tables = Parallel(options.jobs)(
        delayed(run_cell)(name, cell, options.data_sets, options.work) for name, cell in runs
    )
    keys, names = [(name, *cell) for name, cell in runs], ["selector", "model", "rho", "r2"]
    table = pd.concat(tables, keys=keys, names=[*names, "estimator"])
    options.out.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.out, float_format="%.4g")
    print(table.groupby(["selector", "estimator"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()

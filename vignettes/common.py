"""What the vignettes share: their data, their size and their tables."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

NO_DATA = 77  # the exit status of a vignette whose data are absent
REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def size(full, quick):
    """The full size, or the small one under PYBCA_QUICK=1, as in the tests."""
    return quick if os.environ.get("PYBCA_QUICK") else full


def paper_data(name):
    path = Path(os.environ.get("PYBCA_DATA", "data")) / f"{name}.csv"
    if not path.exists():
        print(
            f"{path} was not found. Set PYBCA_DATA to a folder that holds {path.name}; "
            "vignettes/README.md says where it is published.",
            file=sys.stderr,
        )
        sys.exit(NO_DATA)
    return pd.read_csv(path)


def _cell(value, digits):
    if isinstance(value, str | int):
        return str(value)
    if np.ndim(value):
        return ", ".join(_cell(each, digits) for each in value)
    return f"{round(value, digits) + 0:.{digits}f}"


def compare(rows, digits=3, header=("figure", "paper", "pybca")):
    """Print a Markdown table, from each figure's name to its published and computed values."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(_cell(value, digits) for value in values)} |")

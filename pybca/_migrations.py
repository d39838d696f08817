"""Opening the files and pickles that earlier releases saved.

Each function takes the plain values that an earlier release wrote, and returns them as the
current release would have written them. No other module knows an earlier form. The fixtures in
tests/released, which those releases wrote themselves, test all of this.
"""

import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ._base import InputError

# The versions of what is pickled now. Raise one whenever its state changes, and migrate below.
REPLICATES_STATE, RESULT_STATE, RSEED_STATE = 1, 2, 1


def _version(state: Mapping[str, Any], current: int, what: str) -> int:
    """Return the version of a pickled state, which is 0 if it has none."""
    version: int = state.get("version", 0)
    if version > current:
        raise InputError(f"{what} was pickled by a later release of pybca. Upgrade it.")
    return version


def _warning_code(text: str) -> str:
    """Return a code for a warning that has none. Merging must recognise the one that it ends."""
    return "gaps" if text.startswith("The merged run has gaps") else "other"


def file_header(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header of a file of replicates with the entries that version 1 may lack."""
    codes = [_warning_code(text) for text in header["warnings"]]
    return {"warning_codes": codes, "entries": [], "identity": {}, **header}


def rseed_state(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the state of a pickled `RSeed`. Version 0 held NumPy's generator itself."""
    if _version(state, RSEED_STATE, "This RSeed"):
        return state
    bits = state["_bits"].state["state"]
    return {"seed": state["_seed"], "state": [bits["pos"], *bits["key"].tolist()]}


def replicates_state(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the state of pickled `Replicates`. Version 0 held a tree of private objects."""
    if _version(state, REPLICATES_STATE, "This Replicates"):
        return state
    record = state["_record"]
    design, counts, stream = vars(record.design), record.counts and record.counts._matrix, None
    if record.counts and counts is None and hasattr(record.counts._sampler, "_stream"):
        stream = vars(record.counts._sampler._stream)
    elif record.counts and counts is None:  # Under RSeed it held the rows that were drawn.
        drawn = record.counts._sampler._drawn[record.counts._numbers].astype(np.intp)
        counts = np.stack([np.bincount(rows, minlength=record.counts.shape[1]) for rows in drawn])
    return dict(vars(record)) | {
        "design": design | design["units"]._asdict(),
        "counts": counts,
        "stream": stream,
        "runs": [vars(run) for run in record.runs],
        "warnings": [(_warning_code(text), text) for text in record.warnings],
        "reading": {name: design[name] for name in ("kept_rows", "label_columns", "cluster_part")},
    }


class _Stored:
    """A stand-in for a private class of the first release. It only holds the attributes."""


class _Units(NamedTuple):
    strata: Any
    copies: Any


# The modules that the first release's pickles name, and the classes that they look for there.
_FIRST_MODULES = {
    "_engine": "",
    "_engine.batches": "Membership",
    "_engine.count_store": "Counts RedrawnCounts",
    "_engine.design": "Design",
    "_engine.record": "Record Run",
    "_engine.rseed": "RSeed",
    "_engine.samplers": "RSampler SeededSampler",
    "_engine.streams": "SeededStream",
    "_formulas": "",
    "_formulas.influence": "Units",
}


def register_first_modules(public: Mapping[str, Any]) -> None:
    """Let pickle find those classes: a public one under its name, and else a stand-in."""
    known = {"Units": _Units, **public}
    for path, classes in _FIRST_MODULES.items():
        module = sys.modules[f"pybca.{path}"] = ModuleType(f"pybca.{path}")
        vars(module).update({name: known.get(name, _Stored) for name in classes.split()})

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
REPLICATES_STATE, RESULT_STATE, RSEED_STATE = 2, 3, 1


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
    """Return the header of a file of replicates, with any entries that it is too old to have."""
    codes = [_warning_code(text) for text in header["warnings"]]
    lacking = {"entries": [], "identity": {}, "facts": [], "dropped_on_import": 0}
    # An earlier file doesn't say whether it is a checkpoint, so it is guarded as one.
    return {"warning_codes": codes, "is_checkpoint": True, **lacking, **header}


def rseed_state(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the state of a pickled `RSeed`. Version 0 held NumPy's generator itself."""
    if _version(state, RSEED_STATE, "This RSeed"):
        return state
    bits = state["_bits"].state["state"]
    return {"seed": state["_seed"], "state": [bits["pos"], *bits["key"].tolist()]}


def replicates_state(state: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the state of pickled `Replicates`. Version 0 held a tree of private objects."""
    if _version(state, REPLICATES_STATE, "This Replicates"):
        return {"facts": [], **state}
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
        "facts": [],
        "stream": stream,
        "runs": [vars(run) for run in record.runs],
        "warnings": [(_warning_code(text), text) for text in record.warnings],
        "reading": {name: design[name] for name in ("kept_rows", "label_columns", "cluster_part")},
    }


def result_state(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return the state of a pickled result. Before version 3 its numbers were under `_parts`."""
    version = _version(state, RESULT_STATE, "This result")
    if version == RESULT_STATE:
        return dict(state)
    parts = state["_parts"]
    current = {f"_{name}": value for name, value in parts.items()} | dict(state)
    current |= {
        "_theta": parts["estimate"],
        "_columns": parts,
        "_folds": state.get("_fold_members"),
    }
    if "sd_method" in state:  # A result of bagsd takes its class's default interval.
        current.pop("_default_method", None)
    if version < 2:
        current["warnings"] = [("other", text) for text in state["warnings"]]
        current["_curves"] = [vars(each) for each in state.get("_curves", ())]
    if blocks := _jackknife_blocks(parts, state.get("_jackknife_replaced", False)):
        units, groupings = state["_jackknife_units"], state["_groupings"]
        kept = {"units": units, "estimate": parts["estimate"], "groupings": groupings}
        current |= {"_jackknife": {**kept, "blocks": blocks}, "_influence": None}
    return current


def _jackknife_blocks(parts: Mapping[str, Any], replaced: bool) -> list[tuple[Any, ...]]:
    """Return the blocks of a version 2 jackknife, which was one array or one for each component."""
    if (whole := parts.get("jackknifed")) is not None:
        units, columns = np.arange(whole.shape[2]), np.arange(len(whole))
        return [(units, columns, whole.transpose(1, 2, 0), replaced)]
    own: Any = parts.get("own_jackknives")
    by_group: dict[int, list[int]] = {}
    for column, (units, _) in enumerate(() if own is None else own):
        if len(units):
            by_group.setdefault(int(units[0]), []).append(column)
    return [
        (own[js[0]][0], np.array(js), np.stack([own[j][1] for j in js], axis=-1), replaced)
        for js in by_group.values()
    ]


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
    "_results.abc": "AbcResult LimitCurve",
    "_results.bagged": "BaggedResult",
    "_results.bca": "BMean",
    "_results.nested": "CalibratedResult StudentizedResult",
    "_results.nonparametric": "Gbca NonparametricResult",
    "_results.parametric": "ParametricResult",
    "_results.posterior": "PosteriorResult",
}


def register_first_modules(public: Mapping[str, Any]) -> None:
    """Let pickle find those classes: a public one under its name, and else a stand-in."""
    known = {"Units": _Units, **public}
    for path, classes in _FIRST_MODULES.items():
        module = sys.modules[f"pybca.{path}"] = ModuleType(f"pybca.{path}")
        vars(module).update({name: known.get(name, _Stored) for name in classes.split()})

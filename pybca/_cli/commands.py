"""Each command: from its options to a result."""

import re
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import bagsd, bcajack, bcajack2, bcapar, family, merge, read_replicates, selector
from .._base import InputError, listed, one_of
from .._files import Table, read_table
from .._replicates import Replicates
from .._results import Result
from .._statistics import BUILT_IN
from .output import say
from .statistics import imported

_DESIGN = ("strata", "cluster", "freq_weights")
_FOR_DATA = (
    *_DESIGN,
    "block_length",
    "nan_policy",
    "column",
    "B",
    "jobs",
    "response",
    "family",
    "set",
    "family_set",
)
_FOR_REPLICATES = ("t0", "tt", "counts", "sufficient", "neither")


def _refuse(given: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(given, name) is not None and getattr(given, name) is not False:
            flag = "-B" if name == "B" else "--" + name.replace("_", "-")
            raise InputError(f"{flag} {reason}")


def _replicates(given: Namespace) -> Replicates:
    shared = {
        name: getattr(given, name) for name in ("tt", "sufficient", "on_error", "sheet", "decimal")
    }
    if given.neither:
        _refuse(given, ("counts", "sufficient"), "can't be used with --neither.")
    counts = False if given.neither else given.counts
    parts = [read_replicates(path, given.t0, counts=counts, **shared) for path in given.files]
    try:
        return merge(parts)
    except InputError as refusal:

        def named(found: re.Match[str]) -> str:
            return f"{given.files[int(found[1])]} and {given.files[int(found[2])]}"

        raise InputError(re.sub(r"Parts (\d+) and (\d+)", named, str(refusal))) from None


def _tail_areas(level: float) -> list[float]:
    return [0.025, 0.05, 0.1, 0.16, round((1 - level) / 2, 12)]


def limits(given: Namespace) -> Result:
    replicates = _replicates(given)
    analysis = bcapar if replicates.scheme == "family" else bcajack2
    return analysis(replicates, alpha=_tail_areas(given.level), rng=given.seed)


def _design(table: Table, given: Namespace) -> dict[str, str]:
    """The column of each design option that was given."""
    columns = {}
    for option in _DESIGN:
        if getattr(given, option) is not None:
            columns[option] = _one_column(table, option, getattr(given, option))
    return columns


def _one_column(table: Table, option: str, wanted: str) -> str:
    names = table.find(option, wanted)
    if len(names) > 1:
        raise InputError(f"{option}= takes one column, but {wanted!r} matches {listed(names)}.")
    return names[0]


def _frame(table: Table, names: list[str], given: Namespace, *, numeric: bool) -> pd.DataFrame:
    design = _design(table, given)
    labels = {design.get("strata"), design.get("cluster")}
    frame = pd.DataFrame(
        {
            name: table.labels(name)
            if not numeric and (name in labels or table.holds_labels(name))
            else table.numbers(name)
            for name in names
        }
    )
    gaps = frame.replace([np.inf, -np.inf], np.nan).isna().to_numpy()
    if gaps.any() and given.nan_policy in (None, "raise"):
        row, column = np.argwhere(gaps)[0]
        raise InputError(
            f"{table.place(row)}: column {names[column]!r} is missing or infinite. Pass "
            "--nan-policy omit to leave out such rows, or choose other columns with --column."
        )
    return frame


def _drawing(table: Table, given: Namespace) -> dict[str, Any]:
    """The keywords that every resampling function takes."""
    design = {
        option: table.numbers(name) if option == "freq_weights" else table.labels(name)
        for option, name in _design(table, given).items()
    }
    return {
        **design,
        "B": given.default_count if given.B is None else given.B,
        "block_length": given.block_length,
        "nan_policy": given.nan_policy or "raise",
        "on_error": given.on_error,
        "n_jobs": 1 if given.jobs is None else given.jobs,
        "rng": given.seed,
    }


def _chosen(table: Table, given: Namespace) -> list[str]:
    """The columns that were asked for, or else all but those of the design."""
    if given.column:
        return table.find("column", given.column)
    return [name for name in table.columns if name not in _design(table, given).values()]


def jack(given: Namespace) -> Result:
    if ":" in given.stat:
        func, width = imported(given.stat), None
    else:
        func = BUILT_IN[one_of("--stat", given.stat, [*BUILT_IN, "module:function"])]
        width = func.n_columns
    table = read_table(given.files[0], given.sheet, given.decimal)
    names = _chosen(table, given)
    if width is not None and not given.column:
        numeric = [name for name in names if not table.holds_labels(name)] or names
        if len(numeric) == width < len(names):
            say("note", f"using {listed(numeric)}, as the other columns hold text.")
        names = numeric
    if width not in (None, len(names)):
        raise InputError(
            f"--stat {given.stat} takes {'one column' if width == 1 else 'two columns'}, but got "
            f"{listed(names, 12) or 'none'}. Choose with --column{', twice' * (width == 2)}."
        )
    frame = _frame(table, names, given, numeric=width is not None)
    x = frame.iloc[:, 0].to_numpy() if len(names) == 1 else frame.to_numpy() if width else frame
    return bcajack(x, func=func, alpha=_tail_areas(given.level), **_drawing(table, given))


def bag(given: Namespace) -> Result:
    method = {} if given.sd_method is None else {"sd_method": given.sd_method}
    if given.selector is None:
        _refuse(
            given, _FOR_DATA, "is for data, which need --selector. Replicates are already drawn."
        )
        try:
            replicates = _replicates(given)
        except InputError as refusal:
            hint = " If the file holds data, pass --selector." * ("named tt" in str(refusal))
            raise InputError(f"{refusal}{hint}") from None
        return bagsd(replicates, rng=given.seed, **method)
    _refuse(given, _FOR_REPLICATES, "is for replicate files, and can't be used with --selector.")
    if len(given.files) > 1:
        raise InputError(f"--selector takes one data file, but got {len(given.files)}.")
    if given.family is None:
        _refuse(given, ("family_set",), "needs --family.")
    table = read_table(given.files[0], given.sheet, given.decimal)
    names, settings = _chosen(table, given), dict(given.set or ())
    if given.response is not None:
        settings["response"] = _one_column(table, "response", given.response)
        names = list(dict.fromkeys([*names, settings["response"]]))
    if ":" in given.selector:
        func = imported(given.selector)
        func = (
            func(**settings)
            if isinstance(func, type)
            else partial(func, **settings)
            if settings
            else func
        )
    else:
        func = selector(given.selector, **settings)
    model = given.family and family(given.family, **dict(given.family_set or ()))
    x = _frame(table, names, given, numeric=False)
    return bagsd(x, func=func, family=model, **method, **_drawing(table, given))

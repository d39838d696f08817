"""Each command: from its options to a result."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from .. import bagsd, bcajack, bcajack2, bcapar, family, read_replicates, selector
from .._base import InputError, listed, one_of, warn
from .._data import Dataset
from .._files import Table, read_table
from .._replicates import Replicates, merge_records
from .._results import Result
from .._statistics import BUILT_IN
from .arguments import dests, flag, for_data, for_replicates, for_selectors
from .output import say
from .statistics import imported


def _refuse(given: Namespace, names: list[str], reason: str) -> None:
    for name in names:
        if getattr(given, name) is not None and getattr(given, name) is not False:
            raise InputError(f"{flag(name)} {reason}", option=name)


def _passed(given: Namespace, *names: str) -> dict[str, Any]:
    """Those options that were given. The library has the defaults."""
    return {name: getattr(given, name) for name in names if getattr(given, name) is not None}


def _replicates(given: Namespace) -> Replicates:
    options = _passed(given, "t0", "tt", "counts", "sufficient", "on_error", "sheet", "decimal")
    if given.neither:
        _refuse(given, ["counts", "sufficient"], "can't be used with --neither.")
        options["counts"] = False
    records = [read_replicates(path, **options)._record for path in given.files]
    merged = merge_records(records, list(map(str, given.files)))
    warn(merged.warnings)
    return Replicates._of(merged)


def _tail_areas(level: float) -> list[float]:
    return [0.025, 0.05, 0.1, 0.16, round((1 - level) / 2, 12)]


def limits(given: Namespace) -> Result:
    replicates = _replicates(given)
    analysis = bcapar if replicates.scheme == "family" else bcajack2
    return analysis(replicates, alpha=_tail_areas(given.level), rng=given.seed)


def _design(table: Table, given: Namespace) -> dict[str, str]:
    """The column of each design option that was given."""
    wanted = _passed(given, "strata", "cluster", "freq_weights")
    return {option: table.find_one(option, name) for option, name in wanted.items()}


def _chosen(table: Table, given: Namespace) -> list[str]:
    """The columns that were asked for, or else all but those of the design."""
    if given.column:
        return table.find("column", given.column)
    return [name for name in table.columns if name not in _design(table, given).values()]


def _frame(table: Table, names: list[str], given: Namespace) -> pd.DataFrame:
    labels = [name for option, name in _design(table, given).items() if option != "freq_weights"]
    return pd.DataFrame({name: table.values(name, as_labels=name in labels) for name in names})


def _drawn(
    analysis: Callable[..., Result], data: pd.DataFrame, x: Any, table: Table, given: Namespace
) -> Result:
    """Run on x, which holds the data. The library decides what their roles and gaps mean."""
    options = _passed(given, "B", "block_length", "on_error", "n_jobs")
    options["nan_policy"] = given.nan_policy or "raise"
    for option, name in _design(table, given).items():
        options[option] = name if x is data and name in data else _frame(table, [name], given)[name]
    try:
        return analysis(x, **options, rng=given.seed)
    except InputError as refusal:
        rows = Dataset.of(data).gaps()[0].nonzero()[0]
        if refusal.option != "nan_policy" or given.nan_policy == "omit" or not len(rows):
            raise
        column = Dataset.of(data.iloc[rows[:1]]).gaps()[1][0]
        way_out = "Pass --nan-policy omit to leave out such rows, or choose other columns with"
        raise table.gap(rows[0], column, f"{way_out} --column.", "nan_policy") from None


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
    data = (
        pd.DataFrame({n: table.numbers(n) for n in names}) if width else _frame(table, names, given)
    )
    x = data.iloc[:, 0].to_numpy() if len(names) == 1 else data.to_numpy() if width else data
    analysis = partial(bcajack, B=2000, func=func, alpha=_tail_areas(given.level))
    return _drawn(analysis, data, x, table, given)


def bag(given: Namespace) -> Result:
    method = _passed(given, "sd_method")
    if given.selector is None:
        reason = "is for data, which need --selector. Replicates are already drawn."
        _refuse(given, dests(for_data) + dests(for_selectors), reason)
        try:
            replicates = _replicates(given)
        except InputError as refusal:
            if refusal.option != "tt" or given.tt:
                raise
            raise InputError(f"{refusal} If the file holds data, pass --selector.") from None
        return bagsd(replicates, rng=given.seed, **method)
    reason = "is for replicate files, and can't be used with --selector."
    _refuse(given, dests(for_replicates), reason)
    if len(given.files) > 1:
        raise InputError(f"--selector takes one data file, but got {len(given.files)}.")
    if given.family is None:
        _refuse(given, ["family_set"], "needs --family.")
    table = read_table(given.files[0], given.sheet, given.decimal)
    names, settings = _chosen(table, given), dict(given.set or ())
    if given.response is not None:
        settings["response"] = table.find_one("response", given.response)
        names = list(dict.fromkeys([*names, settings["response"]]))
    func = imported(given.selector) if ":" in given.selector else partial(selector, given.selector)
    if isinstance(func, type) or ":" not in given.selector:
        func = func(**settings)
    elif settings:
        func = partial(func, **settings)
    model = given.family and family(given.family, **dict(given.family_set or ()))
    data = _frame(table, names, given)
    analysis = partial(bagsd, B=4000, func=func, family=model, **method)
    return _drawn(analysis, data, data, table, given)

"""The columns of a data file that a command's options name, and the analysis run on them."""

import inspect
import re
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import InputError
from .._base import counted, listed
from .._registry import CORE
from .._replicates.readers.files import read_table
from .._replicates.readers.tables import FileOptions, Table
from .._statistics.builtin.catalogue import columns_taken
from .arguments import FILE_OPTIONS, WITH_DDOF, flag, named_statistic, passed_flags, settings_of
from .output import say

_Result = TypeVar("_Result")


def read_data(flags: Namespace) -> Table:
    """Read the file of data. The columns that the options name help to find its header."""
    named = [*(flags.column or ()), vars(flags).get("response")]
    options = FileOptions(**passed_flags(flags, *FILE_OPTIONS), expected=list(filter(None, named)))
    return read_table(flags.files[0], options)


def _design(table: Table, flags: Namespace) -> dict[str, str]:
    """Return the column of each design option that was given."""
    wanted = passed_flags(flags, "strata", "cluster", "freq_weights")
    return {option: one_column(table, option, name) for option, name in wanted.items()}


def one_column(table: Table, option: str, wanted: str) -> str:
    names = table.find(option, wanted)
    if len(names) > 1:
        message = f"{flag(option)} takes one column, but {wanted!r} matches {listed(names)}."
        raise InputError(message, option=option)
    return names[0]


def group_columns(table: Table, flags: Namespace) -> list[str]:
    return table.find("by", flags.by) if vars(flags).get("by") else []


def group_labels(table: Table, name: str) -> Any:
    """Return a column's labels in the order that a reader expects, with 2 before 10."""
    labels = pd.Categorical(table.labels(name))
    numbers = pd.to_numeric(labels.categories, errors="coerce")
    if isinstance(table.frame[name].dtype, pd.CategoricalDtype) or numbers.isna().any():
        return labels
    ordered = labels.reorder_categories(labels.categories[numbers.argsort(kind="stable")])
    return ordered.rename_categories(
        lambda each: str(each).removesuffix(".0") if isinstance(each, float) else each
    )


def chosen_columns(table: Table, flags: Namespace) -> list[str]:
    """Return the columns that were asked for, or else all but those of the design and --by."""
    if flags.column:
        return table.find("column", flags.column)
    taken = [*_design(table, flags).values(), *group_columns(table, flags)]
    return [name for name in table.columns if name not in taken]


def frame_of(table: Table, names: list[str], flags: Namespace) -> pd.DataFrame:
    """Return these columns, with those of strata and clusters as labels."""
    labels = [name for option, name in _design(table, flags).items() if option != "freq_weights"]
    return pd.DataFrame({n: (table.labels if n in labels else table.values)(n) for n in names})


def run_analysis(
    analysis: Callable[..., _Result], data: pd.DataFrame, x: Any, table: Table, flags: Namespace
) -> _Result:
    """Run an analysis with the design and groups that were given. x is `data`, or its arrays."""
    options = {"nan_policy": flags.nan_policy or "raise", "rng": flags.seed}
    options |= passed_flags(flags, "B", "block_length", "on_error", "n_jobs")
    design = _design(table, flags)
    labels = frame_of(table, list(design.values()), flags)
    for option, name in design.items():
        options[option] = name if x is data and name in data else labels[name]
    groups = pd.DataFrame({name: group_labels(table, name) for name in group_columns(table, flags)})
    if not groups.empty:
        options["by"] = groups
    if "omit" in options["nan_policy"] and (unlabelled := groups.isna().any(axis=1).sum()):
        say("note", f"Rows left out for having no label in {listed(groups)}: {unlabelled}.")
    try:
        return analysis(x, **options)
    except InputError as refusal:
        if refusal.option not in ("nan_policy", "by", *design) or "omit" in options["nan_policy"]:
            raise
        # The library refuses missing values, but can't know their place in the file.
        used = pd.concat([data, labels, groups], axis=1)
        missing = used.isna() | used.isin([np.inf, -np.inf])
        hint = "Mend it, pass --nan-policy omit to leave out such rows, or choose other columns."
        if flags.command == "bag":
            hint += " With --nan-policy omit_used, only the selector's own columns count."
        for row, column in np.argwhere(missing.to_numpy())[:1]:
            raise table.missing_value(row, used.columns[column], hint, "nan_policy") from None
        raise


def refuse_identifiers(data: pd.DataFrame, source: str) -> None:
    """Refuse dates and names, which would be factors with a coefficient for nearly every row."""
    for name, column in data.select_dtypes(exclude="number").items():
        if column.nunique() > max(len(column) / 2, 10):
            raise InputError(
                f"Column {name!r} of {source} holds text, with {column.nunique()} different values "
                f"in {len(column)} rows, and would be fitted as a factor with as many levels. "
                "Choose the predictors with --column.",
                option="column",
            )


def _classes(func: Any) -> int | None:
    """Return how many of a built-in statistic's first columns hold classes, which may be text."""
    parameters = inspect.signature(func).parameters if isinstance(func, partial) else None
    return None if parameters is None else len({"y_true", "y_pred"} & set(parameters))


def statistic_columns(table: Table, flags: Namespace, func: Any) -> pd.DataFrame:
    """Return the columns for a built-in statistic or a plugin's, as many as it takes."""
    names, width = chosen_columns(table, flags), columns_taken(func)
    classes = _classes(func)
    if width is not None and len(names) > width and not (flags.column or classes):
        numeric = [name for name in names if not table.holds_labels(name)] or names
        if len(numeric) == width:
            say("note", f"using {listed(numeric)}, as the other columns hold text.")
        names = numeric
    if width not in (None, len(names)):
        wanted = {1: "one column", 2: "two columns"}.get(width or 0, f"{width} columns")
        raise InputError(
            f"--stat {flags.stat} takes {wanted}, but got {listed(names, 12) or 'none'}. "
            f"Choose with --column{', twice' * (width == 2)}.",
            option="column",
        )
    if classes and len(flags.column or ()) < 2:
        say("note", f"using {names[0]!r} as the true values, as it comes first.")
    return pd.DataFrame({name: _column(table, name, name in names[:classes]) for name in names})


def _column(table: Table, name: str, may_be_text: bool) -> Any:
    """Return a column as numbers if it can be, so that a factor's 1 is another column's 1."""
    try:
        return table.numbers(name)
    except InputError:
        if not (may_be_text and table.holds_labels(name)):
            raise
        return table.labels(name)


def parse_statistics(flags: Namespace) -> dict[str, tuple[list[str], Any]]:
    """Return the columns and the function of each --stat, by its label."""
    settings, pairs = settings_of(flags.set), dict[str, tuple[list[str], Any]]()
    unused = set(settings)
    for text in flags.stat:
        if (form := re.fullmatch(r"(?:([^=:]+)=)?([^=:]+):(.+)", text)) is None:
            raise InputError(
                "--stat must name a statistic and its columns, as mean:spend and "
                f"ctr=ratio:clicks,views do, but is {text!r}."
            )
        # An option of --set goes to the statistics that have it. A plugin's gets them all.
        label, factory = form[1] or text, CORE["statistic"].get(WITH_DDOF.get(form[2], form[2]))
        taken = settings if factory is None else inspect.signature(factory).parameters
        func = named_statistic(form[2], {k: v for k, v in settings.items() if k in taken})
        width, unused = columns_taken(func), unused.difference(taken)
        names = form[3].split(",")
        # A paired test reads the columns twice over. Elsewhere a mean may be of several columns.
        is_test = flags.command == "test"
        allowed = (len(names), len(names) / (1 + flags.paired) if is_test else 1)
        if label in pairs or width not in (None, *allowed):
            rule = "is given twice" if label in pairs else f"takes {counted(width or 1, 'column')}"
            raise InputError(f"--stat {label} {rule}, and got {listed(names)}.", option="stat")
        pairs[label] = names, func
    if unused:
        raise InputError(f"--set names {listed(unused)}, which no --stat has.", option="set")
    return pairs


def load_statistics(
    pairs: dict[str, tuple[list[str], Any]], flags: Namespace
) -> tuple[Table, pd.DataFrame, dict[str, tuple[list[str], Any]]]:
    """Return the file, the columns that the statistics read, and the pairs as it names them."""
    flags.column = [name for names, _ in pairs.values() for name in names]
    table, found, columns = read_data(flags), {}, dict[str, Any]()
    for label, (wanted, func) in pairs.items():
        names = [one_column(table, "stat", each) for each in wanted]
        classes = names[: _classes(func) or 0]
        columns |= {name: _column(table, name, name in classes) for name in names}
        found[label] = names, func
    return table, pd.DataFrame(columns), found

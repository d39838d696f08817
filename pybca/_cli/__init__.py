"""The ``pybca`` command, from its options to a result."""

import inspect
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import (
    BootstrapWarning,
    HypothesisResult,
    InputError,
    Replicates,
    Result,
    StatisticError,
    bagsd,
    bcajack,
    bcajack2,
    bcapar,
    bootstrap,
    family,
    permutation_test,
    read_replicates,
    selector,
)
from .._base import SPELLING, counted, listed, warn
from .._replicates.merging import merge_records
from .._replicates.readers.files import read_table
from .._replicates.readers.tables import FileOptions, Table
from .._statistics.builtin.catalogue import columns_taken
from . import output
from .arguments import (
    FILE_OPTIONS,
    add_data_options,
    add_replicate_options,
    add_selector_options,
    as_option,
    flag,
    named_statistic,
    option_names,
    own_function,
    parser,
    settings_of,
)
from .output import say

_Result = TypeVar("_Result")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BootstrapWarning)
            warnings.filterwarnings("ignore", module="openpyxl|rdata")  # about styles and the like
            warnings.showwarning = partial(output.say_warning, set())
            copy_context().run(_run, argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, StatisticError, ImportError) as refusal:
        say("error", refusal.message if isinstance(refusal, StatisticError) else str(refusal))
        return 2 if isinstance(refusal, InputError) else 1
    except Exception as failure:
        say("error", f"{type(failure).__name__}: {failure}")
        return 1
    return 0


def _run(argv: Sequence[str] | None) -> None:
    given = parser().parse_args(argv)
    SPELLING.set(partial(as_option, given))
    if given.command == "plugins":
        sys.stdout.write(output.plugin_table(given.format))
        return
    if given.plot is not None:
        output.check_plot(given.plot)
    if given.command == "test":
        tested = _test(given)
        sys.stdout.write(
            output.report_of_test(tested, given.alternative, given.adjust, given.format)
        )
        if given.plot is not None:
            output.save_figure(tested.plot, given.plot)
        return
    with redirect_stdout(sys.stderr):  # What the user's function prints is no part of the result.
        result = {"limits": _limits, "jack": _jack, "bag": _bag}[given.command](given)
    sys.stdout.write(output.report(result, given.level, given.method, given.format))
    if given.format == "csv":  # It has no place for the notes, which the other formats hold.
        for note in result.notes:
            say("note", note)
    if given.plot is not None:
        output.save_plot(result, given.plot, given.level, given.method)


def _refuse(given: Namespace, names: list[str], reason: str) -> None:
    """Raise an error if any of these options was given."""
    for name in names:
        if getattr(given, name) is not None and getattr(given, name) is not False:
            raise InputError(f"{flag(name)} {reason}", option=name)


def _passed(given: Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that were given. The library has the defaults."""
    return {name: getattr(given, name) for name in names if getattr(given, name) is not None}


def _replicates(given: Namespace) -> Replicates:
    """Read the files of replicates, and merge them."""
    options = _passed(given, "t0", "tt", "counts", "sufficient", "on_error", *FILE_OPTIONS)
    if given.neither:
        _refuse(given, ["counts", "sufficient"], "can't be used with --neither.")
        options["counts"] = False
    records = [read_replicates(path, **options)._record for path in given.files]
    merged = merge_records(records, given.files)  # Unlike merge, it names the files in messages.
    warn(merged.warnings)
    return Replicates._of(merged)


def _tail_areas(level: float) -> list[float]:
    """Return the default rows of the table of limits, and the row for this level."""
    return [0.025, 0.05, 0.1, 0.16, round((1 - level) / 2, 12)]


def _limits(given: Namespace) -> Result:
    """Find BCa limits from files of replicates."""
    replicates = _replicates(given)
    analysis = bcapar if replicates.scheme == "family" else bcajack2
    return analysis(replicates, alpha=_tail_areas(given.level), rng=given.seed)


def _table(given: Namespace) -> Table:
    """Read the file of data. The columns that the options name help to find its header."""
    named = [*(given.column or ()), vars(given).get("response")]
    options = FileOptions(**_passed(given, *FILE_OPTIONS), expected=list(filter(None, named)))
    return read_table(given.files[0], options)


def _design(table: Table, given: Namespace) -> dict[str, str]:
    """Return the column of each design option that was given."""
    wanted = _passed(given, "strata", "cluster", "freq_weights")
    return {option: _one_column(table, option, name) for option, name in wanted.items()}


def _one_column(table: Table, option: str, wanted: str) -> str:
    names = table.find(option, wanted)
    if len(names) > 1:
        message = f"{flag(option)} takes one column, but {wanted!r} matches {listed(names)}."
        raise InputError(message, option=option)
    return names[0]


def _by(table: Table, given: Namespace) -> list[str]:
    return table.find("by", given.by) if vars(given).get("by") else []


def _groups(table: Table, name: str) -> Any:
    """Return a column's labels in the order that a reader expects, with 2 before 10."""
    labels = pd.Categorical(table.labels(name))
    numbers = pd.to_numeric(labels.categories, errors="coerce")
    if isinstance(table.frame[name].dtype, pd.CategoricalDtype) or numbers.isna().any():
        return labels
    ordered = labels.reorder_categories(labels.categories[numbers.argsort(kind="stable")])
    return ordered.rename_categories(
        lambda each: str(each).removesuffix(".0") if isinstance(each, float) else each
    )


def _chosen(table: Table, given: Namespace) -> list[str]:
    """Return the columns that were asked for, or else all but those of the design and --by."""
    if given.column:
        return table.find("column", given.column)
    taken = [*_design(table, given).values(), *_by(table, given)]
    return [name for name in table.columns if name not in taken]


def _frame(table: Table, names: list[str], given: Namespace) -> pd.DataFrame:
    """Return these columns, with those of strata and clusters as labels."""
    labels = [name for option, name in _design(table, given).items() if option != "freq_weights"]
    return pd.DataFrame({n: (table.labels if n in labels else table.values)(n) for n in names})


def _resample(
    analysis: Callable[..., _Result], data: pd.DataFrame, x: Any, table: Table, given: Namespace
) -> _Result:
    """Run an analysis with the design and groups that were given. x is `data`, or its arrays."""
    options = {"nan_policy": given.nan_policy or "raise", "rng": given.seed}
    options |= _passed(given, "B", "block_length", "on_error", "n_jobs")
    design = _design(table, given)
    labels = _frame(table, list(design.values()), given)
    for option, name in design.items():
        options[option] = name if x is data and name in data else labels[name]
    groups = pd.DataFrame({name: _groups(table, name) for name in _by(table, given)})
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
        if given.command == "bag":
            hint += " With --nan-policy omit_used, only the selector's own columns count."
        for row, column in np.argwhere(missing.to_numpy())[:1]:
            raise table.missing_value(row, used.columns[column], hint, "nan_policy") from None
        raise


def _refuse_identifiers(data: pd.DataFrame, source: str) -> None:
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


def _statistic_columns(table: Table, given: Namespace, func: Any) -> pd.DataFrame:
    """Return the columns for a built-in statistic or a plugin's, as many as it takes."""
    names, width = _chosen(table, given), columns_taken(func)
    classes = _classes(func)
    if width is not None and len(names) > width and not (given.column or classes):
        numeric = [name for name in names if not table.holds_labels(name)] or names
        if len(numeric) == width:
            say("note", f"using {listed(numeric)}, as the other columns hold text.")
        names = numeric
    if width not in (None, len(names)):
        wanted = {1: "one column", 2: "two columns"}.get(width or 0, f"{width} columns")
        raise InputError(
            f"--stat {given.stat} takes {wanted}, but got {listed(names, 12) or 'none'}. "
            f"Choose with --column{', twice' * (width == 2)}.",
            option="column",
        )
    if classes and len(given.column or ()) < 2:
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


def _jack(given: Namespace) -> Result:
    """Find BCa limits for a statistic of a data file, or of each group in it."""
    is_own = ":" in given.stat
    func = (own_function if is_own else named_statistic)(given.stat, settings_of(given.set))
    table = _table(given)
    data = (
        _frame(table, _chosen(table, given), given)
        if is_own
        else _statistic_columns(table, given, func)
    )
    if data.empty:
        raise InputError(f"No column of {table.source} is left for --stat. Pass --column.")
    arrays = tuple(data[name].to_numpy() for name in data)
    x = arrays[0] if len(arrays) == 1 else data if is_own else arrays
    analysis = bootstrap if given.by else partial(bcajack, alpha=_tail_areas(given.level))
    return _resample(partial(analysis, B=2000, func=func), data, x, table, given)


def _test(given: Namespace) -> HypothesisResult:
    """Run a permutation test of the statistics of a data file, each written [label=]name:C,C."""
    if bool(given.by) + given.paired + (given.shuffle is not None) != 1:
        raise InputError("Say what to compare, by one of --by, --paired and --shuffle.")
    forms = [re.fullmatch(r"(?:([^=:]+)=)?([^=:]+):(.+)", each) for each in given.stat]
    if not all(forms) or (given.paired and len(forms) > 1):
        raise InputError(
            "--stat must name a statistic and its columns, as mean:score or ctr=ratio:clicks,views "
            f"do, and with --paired only once, but is {listed(given.stat)}."
        )
    parts = [(form[1] or form[0], form[2], form[3].split(",")) for form in forms if form]
    given.column = [name for _, _, wanted in parts for name in wanted]
    table, funcs = _table(given), {}
    found: dict[str, Any] = {}
    for label, name, wanted in parts:
        func = named_statistic(name, settings_of(given.set))
        names = [_one_column(table, "stat", each) for each in wanted]
        width = columns_taken(func) or len(names)
        if len(names) not in (width, 2 * width if given.paired else width) or label in funcs:
            rule = f"needs a label of its own, and takes {counted(width, 'column')}"
            raise InputError(f"--stat {label} {rule}, but got {listed(names)}.", option="stat")
        funcs[label] = (names, func)
        found |= {
            each: _column(table, each, each in names[: _classes(func) or 0]) for each in names
        }
    x = data = pd.DataFrame(found)
    options: dict[str, Any] = {"func": funcs if len(funcs) > 1 else funcs[label]}
    if given.paired:
        sides = [data[names[j : j + width]] for j in range(0, len(names), width)]
        x = tuple(e.iloc[:, 0] if width == 1 else e.set_axis(range(width), axis=1) for e in sides)
        options = {"func": func, "paired": True}
    elif given.shuffle is not None:
        options["shuffle"] = _one_column(table, "shuffle", given.shuffle)
    if given.reference is not None:
        groups = (label for name in _by(table, given) for label in _groups(table, name).categories)
        options["reference"] = {str(each): each for each in groups}.get(
            given.reference, given.reference
        )
    return _resample(partial(permutation_test, **options), data, x, table, given)


def _bag(given: Namespace) -> Result:
    """Find a smoothed estimate and its sd, from a data file or from files of replicates."""
    method = _passed(given, "sd_method", "B1", "B2")
    if given.selector is None:
        reason = "is for data, which need --selector. Replicates are already drawn."
        _refuse(given, option_names(add_data_options) + option_names(add_selector_options), reason)
        try:
            replicates = _replicates(given)
        except InputError as refusal:
            if refusal.option != "tt" or given.tt:
                raise
            raise InputError(f"{refusal} If the file holds data, pass --selector.") from None
        return bagsd(replicates, rng=given.seed, **method)
    reason = "is for replicate files, and can't be used with --selector."
    _refuse(given, option_names(add_replicate_options), reason)
    if len(given.files) > 1:
        raise InputError(f"--selector takes one data file, but got {len(given.files)}.")
    if given.family is None:
        _refuse(given, ["family_set"], "needs --family.")
    table = _table(given)
    names, settings = _chosen(table, given), settings_of(given.set)
    if given.response is not None:
        settings["response"] = _one_column(table, "response", given.response)
        names = list(dict.fromkeys([*names, settings["response"]]))
    is_own = ":" in given.selector
    func = (
        own_function(given.selector, settings) if is_own else selector(given.selector, **settings)
    )
    model = given.family and family(given.family, **settings_of(given.family_set))
    data = _frame(table, names, given)
    if not (given.column or is_own or "formula" in settings):
        _refuse_identifiers(data, table.source)
    analysis = partial(bagsd, B=4000, func=func, family=model, **method)
    return _resample(analysis, data, data, table, given)

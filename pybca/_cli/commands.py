"""Each command: from its options to a result."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from .. import bagsd, bcajack, bcajack2, bcapar, bootstrap, family, read_replicates, selector
from .._base import Diagnostic, InputError, listed, warn
from .._data.dataset import Dataset
from .._replicates.merging import merge_records
from .._replicates.readers import Table, read_table
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from .._results.result import Result
from .._statistics.builtin.catalogue import columns_taken
from .arguments import dests, flag, for_data, for_replicates, for_selectors
from .output import SAID_WITH_THE_RESULT, say
from .statistics import class_columns, loaded, registered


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


def _name_sufficient(record: Record, given: Namespace) -> None:
    """Say what a result rests on, where that was not asked for."""
    diagnostics = [
        each for each in record.warnings if Diagnostic.of(each).code == SAID_WITH_THE_RESULT
    ]
    for diagnostic in diagnostics:
        say("warning", diagnostic)
    if record.sufficient is not None and record.columns and not (given.sufficient or diagnostics):
        say("note", f"using {listed(record.columns)} as sufficient statistics.")


def _tail_areas(level: float) -> list[float]:
    return [0.025, 0.05, 0.1, 0.16, round((1 - level) / 2, 12)]


def limits(given: Namespace) -> Result:
    replicates = _replicates(given)
    analysis = bcapar if replicates.scheme == "family" else bcajack2
    result = analysis(replicates, alpha=_tail_areas(given.level), rng=given.seed)
    _name_sufficient(replicates._record, given)
    return result


def _design(table: Table, given: Namespace) -> dict[str, str]:
    """The column of each design option that was given."""
    wanted = _passed(given, "strata", "cluster", "freq_weights")
    return {option: table.find_one(option, name) for option, name in wanted.items()}


def _by(table: Table, given: Namespace) -> list[str]:
    return table.find("by", given.by) if getattr(given, "by", None) else []


def _groups(table: Table, name: str) -> Any:
    """Labels in the order in which a reader expects them: 2 before 10."""
    labels = pd.Categorical(table.labels(name))
    numbers = pd.to_numeric(labels.categories, errors="coerce")
    if name in table.levels or numbers.isna().any():
        return labels
    ordered = labels.reorder_categories(labels.categories[numbers.argsort(kind="stable")])
    return ordered.rename_categories(
        lambda each: str(each).removesuffix(".0") if isinstance(each, float) else each
    )


def _chosen(table: Table, given: Namespace) -> list[str]:
    """The columns that were asked for, or else all but those of the design."""
    if given.column:
        return table.find("column", given.column)
    taken = [*_design(table, given).values(), *_by(table, given)]
    return [name for name in table.columns if name not in taken]


def _frame(table: Table, names: list[str], given: Namespace) -> pd.DataFrame:
    labels = [name for option, name in _design(table, given).items() if option != "freq_weights"]
    return pd.DataFrame({name: table.values(name, as_labels=name in labels) for name in names})


def _drawn(
    analysis: Callable[..., Result], data: pd.DataFrame, x: Any, table: Table, given: Namespace
) -> Result:
    """Run on x, which holds the data. The library decides what their roles and gaps mean."""
    options = _passed(given, "B", "block_length", "on_error", "n_jobs")
    options["nan_policy"] = given.nan_policy or "raise"
    design = _design(table, given)
    labels = _frame(table, list(design.values()), given)
    options |= {
        key: name if x is data and name in data else labels[name] for key, name in design.items()
    }
    groups = pd.DataFrame({name: _groups(table, name) for name in _by(table, given)})
    if not groups.empty:
        options["by"] = groups
    try:
        return analysis(x, **options, rng=given.seed)
    except InputError as refusal:
        if refusal.option not in ("nan_policy", "by", *design) or options["nan_policy"] not in (
            "raise",
            "propagate",
        ):
            raise
        used = {name: frame[name] for frame in (data, labels, groups) for name in frame}
        gap = _first_gap(table, pd.DataFrame(used), has_selector=given.command == "bag")
        raise gap or refusal from None


def _first_gap(table: Table, used: pd.DataFrame, *, has_selector: bool) -> InputError | None:
    """The refusal of missing values, with the place in the file that the library can't know."""
    rows = Dataset.of(used).missing()[0].nonzero()[0]
    if not len(rows):
        return None
    hint = "Mend it, pass --nan-policy omit to leave out such rows, or choose other columns."
    if has_selector:
        hint += " With --nan-policy omit_used, only the selector's own columns count."
    return table.gap(rows[0], Dataset.of(used.iloc[rows[:1]]).missing()[1][0], hint, "nan_policy")


def _refuse_identifiers(data: pd.DataFrame, source: str) -> None:
    """Dates, names and the like would become factors with a coefficient for nearly every row."""
    for name, column in data.select_dtypes(exclude="number").items():
        if column.nunique() > max(len(column) / 2, 10):
            raise InputError(
                f"Column {name!r} of {source} holds text, with {column.nunique()} different values "
                f"in {len(column)} rows, and would be fitted as a factor with as many levels. "
                "Choose the predictors with --column.",
                option="column",
            )


def _arguments(table: Table, given: Namespace, func: Any) -> pd.DataFrame:
    """The columns for a registered statistic."""
    names, width, classes = _chosen(table, given), columns_taken(func), class_columns(func)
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
        say("note", f"using {names[0]!r} as the true classes, as it comes first.")
    return pd.DataFrame({name: _argument(table, name, name in names[:classes]) for name in names})


def _argument(table: Table, name: str, may_be_text: bool) -> Any:
    """Numbers where they can be had, so that a factor's 1 is another column's 1."""
    try:
        return table.numbers(name)
    except InputError:
        if not (may_be_text and table.holds_labels(name)):
            raise
        return table.labels(name)


def jack(given: Namespace) -> Result:
    is_own = ":" in given.stat
    func = (loaded if is_own else registered)(given.stat, dict(given.set or ()))
    table = read_table(given.files[0], given.sheet, given.decimal)
    data = _frame(table, _chosen(table, given), given) if is_own else _arguments(table, given, func)
    if data.empty:
        raise InputError(f"No column of {table.source} is left for --stat. Pass --column.")
    arrays = tuple(data[name].to_numpy() for name in data)
    x = arrays[0] if len(arrays) == 1 else data if is_own else arrays
    analysis = bootstrap if given.by else partial(bcajack, alpha=_tail_areas(given.level))
    return _drawn(partial(analysis, B=2000, func=func), data, x, table, given)


def bag(given: Namespace) -> Result:
    method = _passed(given, "sd_method", "B1", "B2")
    if given.selector is None:
        reason = "is for data, which need --selector. Replicates are already drawn."
        _refuse(given, dests(for_data) + dests(for_selectors), reason)
        try:
            replicates = _replicates(given)
        except InputError as refusal:
            if refusal.option != "tt" or given.tt:
                raise
            raise InputError(f"{refusal} If the file holds data, pass --selector.") from None
        result = bagsd(replicates, rng=given.seed, **method)
        _name_sufficient(replicates._record, given)
        return result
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
    is_own = ":" in given.selector
    func = loaded(given.selector, settings) if is_own else selector(given.selector, **settings)
    model = given.family and family(given.family, **dict(given.family_set or ()))
    data = _frame(table, names, given)
    if not (given.column or is_own or "formula" in settings):
        _refuse_identifiers(data, table.source)
    analysis = partial(bagsd, B=4000, func=func, family=model, **method)
    return _drawn(analysis, data, data, table, given)

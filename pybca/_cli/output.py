"""Results as text, JSON, CSV and a plot."""

import json
import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from .. import (
    BaggedResult,
    BootstrapWarning,
    HypothesisResult,
    InputError,
    NonparametricResult,
    Result,
    plugins,
)
from .._base import import_extra, listed, warn
from .._replicates.archive import check_writable
from .._results.printing import MOST_ROWS, Printout, plain, resolved_to

_WITHOUT_ACCELERATION = ("bc", "percentile", "basic")
_NO_BCA = (
    "The replicates have neither counts nor sufficient statistics, so a is unknown and there are "
    "no BCa limits. For BCa limits, pass --counts or --jackknife, or run jack on the data."
)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def printable(text: str) -> str:
    """Replace control characters, since names come from files and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def say(kind: str, text: str) -> None:
    """Print a message as one line on stderr."""
    print(f"pybca: {kind}: {printable(' '.join(text.split()))}", file=sys.stderr)


def say_warning(said: set[str], warning: Warning | str, *_: Any, **__: Any) -> None:
    """Print each warning once, in place of warnings.showwarning."""
    code = warning.code if isinstance(warning, BootstrapWarning) else None
    if str(warning) not in said:
        said.add(str(warning))
        say("warning", _NO_BCA if code == "no_acceleration" else str(warning))


def _lacks_acceleration(result: Result) -> bool:
    return isinstance(result, NonparametricResult) and result.accel == "none"


def _methods(result: Result, chosen: Any) -> tuple[Any, ...]:
    """Return the interval methods to show: the chosen one, or else the result's default."""
    if not _lacks_acceleration(result):
        return (result._method(chosen),)
    if chosen == "bca":
        raise InputError(
            "--method bca needs counts or sufficient statistics, and the replicates have neither. "
            f"Choose one of {listed(_WITHOUT_ACCELERATION)}, or run jack on the data.",
            option="method",
        )
    return _WITHOUT_ACCELERATION if chosen is None else (chosen,)


def _intervals(
    result: Result, level: float, methods: tuple[Any, ...], **tested: Any
) -> pd.DataFrame:
    """Return a row for each component and method."""
    tables = []
    for method in methods:
        table = result.summary(level, method, **tested).reset_index(drop=True)
        table = table.filter(["estimate", "low", "high", "pvalue", "selected"])
        if isinstance(result, BaggedResult) and method != "unsmoothed":
            table = table.rename(columns={"estimate": "smoothed"})
        used = result._method_names(method)
        facts = pd.DataFrame({"name": pd.Series(result.names), "method": used, "level": level})
        tables.append(facts.join(table))
    return pd.concat(tables).sort_index(kind="stable")


def _csv(table: pd.DataFrame) -> str:
    """Return a table as CSV in which a spreadsheet won't take any text for a formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    return str(table.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def _json(value: Any) -> str:
    """Return a value as strict JSON, with null for NaN and infinities."""
    finite = json.loads(json.dumps(plain(value)), parse_constant=lambda _: None)
    return json.dumps(finite, indent=2) + "\n"


def _text(result: Result, intervals: pd.DataFrame, level: float) -> str:
    """Return R's tables, and the intervals below them."""
    # For several components, the library's printout would hold the table of intervals too.
    title, tables, remarks = (result._printout() if len(result.names) == 1 else result._shown())[:3]
    if _lacks_acceleration(result):
        title, remarks = (
            f"Bootstrap intervals without acceleration (B = {len(result.replicates or ())})",
            [],
        )
        tables = {"stats": tables["stats"][["theta", "sdboot", "z0"]]}
    index = ["name", "method"] if len(result.names) > 1 else ["method"]
    shown = (
        intervals.set_index(index)
        .rename_axis([None] * len(index))
        .drop(columns=["name", "level"], errors="ignore")
    )
    shown = resolved_to(shown, (shown["high"] - shown["low"]).to_numpy() / 4)  # about an se
    text = Printout(title, {**tables, f"{100 * level:g}% interval": shown}, remarks).text()
    return printable(text) + "\n"


def _summary_text(result: Result, level: float, method: Any, **tested: Any) -> str:
    """Return the table that `bootstrap` prints, but at any level and by any method."""
    printout = result._as_summary(level, method)
    warn(printout.warnings)
    if tested:
        table = printout.tables[""]
        table["pvalue"] = result.summary(level, method, **tested)["pvalue"].to_numpy()
    notes, count = list(printout.remarks), len(result.names)
    if count > MOST_ROWS:
        notes.insert(0, f"Only some of the {count:,} rows are shown. --format csv gives all.")
    return printable(printout._replace(remarks=notes, warnings=[]).text()) + "\n"


def report(result: Result, level: float, method: str | None, form: str, **tested: Any) -> str:
    """Return what the command prints on stdout. `tested` may hold `summary`'s null and adjust."""
    methods = _methods(result, method)
    if result._resampled and form == "text":
        return _summary_text(result, level, methods[0], **tested)
    intervals = _intervals(result, level, methods, **tested)
    if form == "json":
        return _json({**result.to_dict(), "intervals": intervals.to_dict("records")})
    if form == "text":
        return _text(result, intervals, level)
    if result._resampled:  # Labels from several columns lose Python's brackets and quotes.
        intervals["name"] = [
            ", ".join(map(str, each)) if isinstance(each, tuple) else each
            for each in intervals["name"]
        ]
    summary = result.glance().reset_index(drop=True)
    if "estimate" not in intervals:
        estimate = np.nan if result.estimate is None else np.ravel(result.estimate)
        intervals.insert(3, "estimate", estimate)
    extra = [name for name in summary if name not in (*intervals, "theta")]
    table = intervals.join(summary[extra])
    if "selected" in table:  # It goes last, so that the other columns have fixed places.
        table["selected"] = table.pop("selected")
    if result._resampled:
        table[["se", "mc_error"]] = result.summary(level, methods[0])[["se", "mc_error"]].to_numpy()
    return _csv(table)


def report_of_test(result: HypothesisResult, alternative: Any, adjust: Any, form: str) -> str:
    """Return what the command test prints on stdout."""
    table = result.summary(alternative, adjust)
    if form == "json":
        asked = {"summary": table, "alternative": alternative, "adjust": adjust}
        return _json(result.to_dict() | asked)
    if form == "text":
        return printable(result._printout(alternative, adjust)._replace(warnings=[]).text()) + "\n"
    for note in result.notes:
        say("note", note)
    return _csv(table.reset_index())


def plugin_table(form: str) -> str:
    table = plugins()
    if form == "json":
        return _json(table.to_dict("records"))
    return _csv(table) if form == "csv" else printable(table.to_string(index=False)) + "\n"


def _figure() -> Any:
    return import_extra("matplotlib.figure", "plot", "--plot").Figure(layout="constrained")


def check_plot(path: Path) -> None:
    """Refuse a file that the plot can't be saved to, before any long work."""
    check_writable(path)
    kinds = sorted(set(_figure().canvas.get_supported_filetypes()) - {"pgf", "raw", "rgba"})
    if path.suffix[1:].lower() not in kinds:
        raise InputError(f"--plot must end in one of {listed(kinds, 20)}, but is {path.name!r}.")


def save_plot(result: Result, path: Path, level: float, method: str | None) -> None:
    method = _methods(result, method)[0]
    options: dict[str, Any] = {"level": level}
    if method != result._method():
        options |= {"method": method, "kind": "histogram" if len(result.names) == 1 else None}
    elif len(result.names) == 1 and hasattr(result, "lims"):
        options = {}  # The plot of the limits shows every level.
    save_figure(partial(result.plot, **options), path)


def save_figure(draw: Callable[[Any], Any], path: Path) -> None:
    figure = _figure()
    draw(figure.add_subplot())
    # A write that fails, as on a full disk, must leave any earlier file as it was.
    with TemporaryDirectory(dir=path.resolve().parent) as folder:
        figure.savefig(Path(folder, path.name), dpi=150)
        Path(folder, path.name).replace(path.resolve())

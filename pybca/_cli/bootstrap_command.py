"""``pybca bootstrap``: statistics of a file or of a folder of any size, and their contrasts."""

import inspect
import re
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import InputError, Result, bootstrap
from .._base import counted, listed
from .._registry import CORE
from .._replicates.readers.tables import FileOptions
from .._sources.files import Files
from .._statistics.builtin.catalogue import columns_taken
from . import _column, _one_column, _passed, _refuse, _resample, _table
from .arguments import FILE_OPTIONS, named_statistic, settings_of

# Up to these sizes a file is loaded, and its own rows are resampled.
_MOST_TEXT_BYTES, _MOST_PARQUET_ROWS = 2**25, 10**6


def run(given: Namespace) -> Result:
    """Bootstrap the statistics of --stat, and compare the groups if --contrast asks for that."""
    if given.contrast is None:
        _refuse(given, ["how"], "needs --contrast, which names the group to compare with.")
    elif not given.by and len(given.stat) < 2:
        raise InputError("--contrast needs groups to compare. Pass --by, or several --stat.")
    pairs, path = _statistics(given), given.files[0]
    result = (_in_batches if _is_large(path) else _loaded)(pairs, given)
    if given.contrast is None:
        return result
    labels = [name[0] if isinstance(name, tuple) else name for name in result.names]
    spelled = {str(label): label for label in labels}
    if given.contrast not in spelled:
        message = f"--contrast must be one of {listed(spelled, 12)}, but is {given.contrast!r}."
        raise InputError(message, option="contrast")
    return result.contrasts(spelled[given.contrast], given.how or "difference")


def _statistics(given: Namespace) -> dict[str, tuple[list[str], Any]]:
    """Return the columns and the function of each --stat, by its label."""
    settings, pairs = settings_of(given.set), dict[str, tuple[list[str], Any]]()
    unused = set(settings)
    for text in given.stat:
        if (form := re.fullmatch(r"(?:([^=:]+)=)?([^=:]+):(.+)", text)) is None:
            raise InputError(
                "--stat must name a statistic and its columns, as mean:spend and "
                f"ctr=ratio:clicks,views do, but is {text!r}."
            )
        # An option of --set goes to the statistics that have it. A plugin's gets them all.
        label, factory = form[1] or text, CORE["statistic"].get(form[2].replace("sd", "std"))
        taken = settings if factory is None else inspect.signature(factory).parameters
        func = named_statistic(form[2], {k: v for k, v in settings.items() if k in taken})
        width, unused = columns_taken(func), unused.difference(taken)
        names = form[3].split(",")
        if label in pairs or width not in (None, 1, len(names)):
            rule = "is given twice" if label in pairs else f"takes {counted(width or 1, 'column')}"
            raise InputError(f"--stat {label} {rule}, and got {listed(names)}.", option="stat")
        pairs[label] = names, func
    if unused:
        raise InputError(f"--set names {listed(unused)}, which no --stat has.", option="set")
    return pairs


def _is_large(path: Path) -> bool:
    if not path.is_file():
        return path.is_dir()
    if path.suffix == ".parquet":
        return Files(path, FileOptions()).count_rows() > _MOST_PARQUET_ROWS
    is_text = not {".csv", ".tsv", ".txt"}.isdisjoint(path.suffixes)
    return is_text and path.stat().st_size > _MOST_TEXT_BYTES


def _func(pairs: dict[str, Any], given: Namespace) -> Any:
    """Return func. Beside groups, a lone statistic needs no label."""
    return next(iter(pairs.values())) if given.by and len(pairs) == 1 else pairs


def _in_batches(pairs: dict[str, Any], given: Namespace) -> Result:
    _refuse(given, ["sheet"], "can't be used with a folder or a large file.")
    files = Files(given.files[0], FileOptions(**_passed(given, *FILE_OPTIONS)))
    options: dict[str, Any] = {"nan_policy": given.nan_policy or "raise", "rng": given.seed}
    options |= _passed(given, "B", "by", "buckets", "on_error", "n_jobs")
    options |= _passed(given, "cluster", "strata", "freq_weights", "block_length")
    return bootstrap(files, _func(pairs, given), **options)


def _loaded(pairs: dict[str, tuple[list[str], Any]], given: Namespace) -> Result:
    given.column = [name for names, _ in pairs.values() for name in names]
    table, found, columns = _table(given), {}, dict[str, Any]()
    for label, (wanted, func) in pairs.items():
        names = [_one_column(table, "stat", each) for each in wanted]
        parameters = inspect.signature(func).parameters if isinstance(func, partial) else ()
        classes = names[: len({"y_true", "y_pred"}.intersection(parameters))]
        columns |= {name: _column(table, name, name in classes) for name in names}
        found[label] = names, func
    data = pd.DataFrame(columns)
    analysis = partial(bootstrap, func=_func(found, given), buckets=given.buckets)
    return _resample(analysis, data, data, table, given)

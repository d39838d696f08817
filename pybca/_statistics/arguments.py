"""What goes to func beside the data: what identifies it, and what should have been resampled."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from .._base import Diagnostic, is_estimator, listed
from .._data.options import Options
from .selected import is_selector
from .statistic import Statistic

_PLAIN = str | bool | int | float | np.number | np.bool_ | None


def _arguments(func: Any, options: Options) -> dict[str, Any]:
    found = {f"args[{i}]": value for i, value in enumerate(options.args)} | dict(
        options.kwargs or {}
    )
    return {**func.keywords, **found} if isinstance(func, partial) else found


def unresampled_diagnostics(statistic: Statistic, func: Any, options: Options) -> list[Diagnostic]:
    """An array with an entry for each row stays in its order while the rows change theirs."""
    design, sizes = statistic.design, {*statistic.dataset.sizes, statistic.dataset.n_rows}
    if statistic.takes_weights or design.is_parametric:
        return []  # the rows stay in place
    names = [
        name
        for name, value in _arguments(func, options).items()
        if (isinstance(value, list) or len(getattr(value, "shape", ()))) and _length(value) in sizes
    ]
    text = (
        f"func's argument {listed(names)} has an entry for each row, but is not resampled with the "
        "rows, so the replicates pair the wrong ones. If it belongs to the rows, put it in x, as "
        "in bcajack((x, w), B, lambda x, w: ...)."
    )
    return [Diagnostic("rows_in_arguments", text)] if names else []


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else int(value.shape[0])


def _settings(value: Any, name: str) -> Iterator[tuple[str, str]]:
    """Those that read alike in every process: no addresses, and nothing that a call may change."""
    if isinstance(value, _PLAIN):
        yield name, repr(value.item() if isinstance(value, np.generic) else value)
    elif isinstance(value, tuple | range) and len(value) <= 100:
        for index, each in enumerate(value):
            yield from _settings(each, f"{name}[{index}]")
        yield f"len({name})", str(len(value))
    elif is_estimator(value):
        yield name, type(value).__name__
        for key, each in value.get_params().items():
            if not key.endswith(("n_jobs", "verbose", "memory")):
                yield from _settings(each, f"{name}.{key}")


def _code_digest(code: CodeType) -> str:
    constants = [_code_digest(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    plain = [constant for constant in constants if isinstance(constant, _PLAIN)]
    return hashlib.sha256(repr((code.co_code, code.co_names, plain)).encode()).hexdigest()[:12]


def identify(func: Any, options: Options) -> dict[str, str]:
    """Facts that two parts of one run must share. Those named "func…" may differ harmlessly."""
    facts: dict[str, Any] = {"func": "a selector" if is_selector(func) else "a function"}
    for kind, plugin in [("selector", func), ("family", options.family)]:
        if hasattr(plugin, "_fit_dataset") and is_dataclass(plugin):
            facts[kind] = type(plugin).__name__
            facts |= {f"{kind}'s {f.name}": getattr(plugin, f.name) for f in fields(plugin)}
    given = _arguments(func, options)
    if is_selector(func) and "selector" not in facts:
        given = {**getattr(func, "__dict__", {}), **given}
    function = inspect.unwrap(func.func if isinstance(func, partial) else func)
    if inspect.isfunction(function):
        code = function.__code__
        facts[f"func's code in Python {sys.version_info[0]}.{sys.version_info[1]}"] = _code_digest(
            code
        )
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is empty
                given[name] = cell.cell_contents
        given["defaults"] = function.__defaults__
    facts |= {f"func's {name}": value for name, value in given.items()}
    return dict(pair for name, value in facts.items() for pair in _settings(value, name))

"""The commands' options."""

import argparse
import ast
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, get_args

from .. import __version__
from .._base import InputError, NanPolicy, OnError, proportion
from .._statistics.builtin.catalogue import BUILT_IN


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later option shares it.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse's own misses -1e-3

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _length(text: str) -> int | str:
    if text != "auto" and not text.lstrip("-").isdigit():
        raise argparse.ArgumentTypeError(f"must be a whole number or 'auto', but is {text!r}")
    return text if text == "auto" else int(text)


def _level(text: str) -> float:
    try:
        return proportion("it", float(text))
    except ValueError as refusal:
        raise argparse.ArgumentTypeError(str(refusal).rstrip(".")) from None


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"must be key=value, but is {text!r}")
    words = {"true": True, "false": False, "none": None}
    try:
        return name, words[value.lower()] if value.lower() in words else ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def flag(name: str) -> str:
    return {"B": "-B", "n_jobs": "--jobs"}.get(name, "--" + name.replace("_", "-"))


def spelled(given: argparse.Namespace, name: str, value: object) -> str | None:
    """A keyword of the library as this command's option, if it is one."""
    if name not in given:
        return None
    if name == "counts" and value is False:
        return "--neither"
    shown = repr(value) if value in (".", ",") else value
    return flag(name) if value is ... else f"{flag(name)} {shown}"


def dests(add_options: Callable[[argparse.ArgumentParser], None]) -> list[str]:
    """The names of a group of options."""
    add_options(group := _Parser())
    return list(vars(group.parse_args([])))


def for_replicates(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("replicate files").add_argument
    add("--t0", type=float, action="append", metavar="V", help="the estimate; once per component")
    columns = {"tt": "replicates", "counts": "counts", "sufficient": "sufficient statistics"}
    for name, what in columns.items():
        add(f"--{name}", action="append", metavar="C", help=f"a column of {what}, or a pattern")
    add("--neither", action="store_true", help="read neither counts nor sufficient statistics")


def for_data(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("resampling").add_argument
    add("--column", action="append", metavar="C", help="a column to use; may be repeated")
    add("-B", type=int, metavar="N", help="the number of replicates (jack 2000, bag 4000)")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="how many workers; -1 for all cores")
    add("--strata", metavar="C", help="resample within the strata of this column")
    add("--cluster", metavar="C", help="resample the clusters of this column")
    add("--block-length", type=_length, metavar="N", help="resample blocks of N rows, or 'auto'")
    add("--freq-weights", metavar="C", help="the column that counts each row's observations")
    add("--nan-policy", choices=get_args(NanPolicy), help="for missing values (default raise)")


def for_selectors(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("selector and family").add_argument
    add("--response", metavar="C", help="the selector's response column")
    add("--family", metavar="NAME", help="draw from this family, and not from the rows")
    for name, whose in [("--set", "selector"), ("--family-set", "family")]:
        add(name, type=_setting, action="append", metavar="KEY=VALUE", help=f"a {whose}'s option")


def _add_shared(command: argparse.ArgumentParser, methods: tuple[str, ...]) -> None:
    add = command.add_argument
    add(
        "--method",
        choices=list(dict.fromkeys(methods)),
        help=f"of the interval (default {methods[0]})",
    )
    add("--seed", type=int, metavar="N", help="makes the result repeatable")
    add("--level", type=_level, default=0.95, metavar="P", help="of the interval (default 0.95)")
    add("--on-error", choices=get_args(OnError), help="default raise, or keep with --by")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the object in an R file")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', where it is in doubt")
    add("--plot", type=_path, metavar="FILE", help="save the plot, as .png, .pdf or .svg")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="pybca", description="Bootstrap intervals and bagged standard errors.")
    top.add_argument("--version", action="version", version=f"pybca {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=purpose, description=purpose)
        made.add_argument("--format", choices=["text", "json", "csv"], default="text")
        return made

    limits = command("limits", "BCa limits from replicate files, merged")
    limits.add_argument("files", nargs="+", type=_path, metavar="FILE")
    for_replicates(limits)

    jack = command("jack", "BCa limits for a statistic of a data file")
    jack.add_argument("files", nargs=1, type=_path, metavar="DATA")
    add = jack.add_argument
    add("--stat", required=True, help=f"sd, {', '.join(BUILT_IN)}, a plugin's, or module:function")
    add("--set", type=_setting, action="append", metavar="KEY=VALUE", help="a statistic's option")
    add("--by", action="append", metavar="C", help="a result for each group of this column")
    for_data(jack)

    bag = command("bag", "a smoothed estimate and its sd, from data or from replicate files")
    add = bag.add_argument
    add("files", nargs="+", type=_path, metavar="FILE")
    add("--selector", metavar="NAME", help="one that 'pybca plugins' lists, or module:function")
    add("--sd-method", metavar="NAME", help="how the sd is estimated (default delta)")
    add("--B1", type=int, metavar="N", help="the outer draws of bab, reweighted and second_level")
    add("--B2", type=int, metavar="N", help="the inner draws of bab and second_level")
    for add_options in (for_selectors, for_data, for_replicates):
        add_options(bag)

    of_bca = ("bca", "bc", "percentile", "basic", "standard", "abc", "stretched", "normal")
    _add_shared(limits, of_bca)
    _add_shared(jack, of_bca)
    _add_shared(bag, ("bagged_t", "standard", "unsmoothed", "percentile", "abc"))
    command("plugins", "list the families, selectors and statistics")
    return top

"""The commands' options, and the statistics and functions that --stat and --selector name."""

import argparse
import ast
import importlib
import os
import re
import sys
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any, NoReturn, get_args

from .. import __version__, plugins, statistic
from .._base import InputError, NanPolicy, OnError, one_of, proportion
from .._results.intervals import Adjustment, Alternative

FILE_OPTIONS = ("sheet", "decimal", "encoding", "sep", "skiprows")
_BCA_METHODS = (
    *("auto", "bca", "bc", "percentile", "basic", "standard", "normal"),
    *("abc", "stretched", "score", "cosine", "parametric", "korn_graubard", "woodruff"),
)
_BAGGED_METHODS = ("auto", "bagged_t", "standard", "unsmoothed", "percentile", "abc")
# The command line's variance and sd divide by n − 1, where NumPy's divide by n.
WITH_DDOF = {"var": "var", "sd": "std"}


class _StoreOnce(argparse.Action):
    """This stores an option's value, and refuses another where argparse would drop the first."""

    def __call__(
        self, parser: argparse.ArgumentParser, flags: argparse.Namespace, value: Any, *_: Any
    ) -> None:
        first = vars(flags).setdefault("_first_values", {}).setdefault(self.dest, value)
        if first != value:
            parser.error(f"{flag(self.dest)} takes one value, but got {first!r} and {value!r}")
        setattr(flags, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when a later option shares it.
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, _StoreOnce)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse's own misses -1e-3.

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


def _estimate(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or NAME=V, but is {text!r}") from None


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"must be key=value, but is {text!r}")
    words = {"true": True, "false": False, "none": None}
    try:
        return name, words[value.lower()] if value.lower() in words else ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def settings_of(pairs: list[tuple[str, Any]] | None) -> dict[str, Any]:
    """Return the values of --set or --family-set by key. A key may have only one."""
    settings = dict(pairs or ())
    for name, value in pairs or ():
        if value != settings[name]:
            raise InputError(f"{name} can be set once, but got {value!r} and {settings[name]!r}.")
    return settings


def flag(name: str) -> str:
    """Return the option that stands for one of the library's keywords."""
    return {"B": "-B", "n_jobs": "--jobs"}.get(name, "--" + name.replace("_", "-"))


def as_option(flags: argparse.Namespace, name: str, value: object) -> str | None:
    """Return a keyword and its value as a message should show them, if this command has it."""
    if name not in flags:
        return None
    if name == "counts" and value is False:
        return "--neither"
    if name == "paired":
        return "--paired"
    shown = repr(value) if value in (".", ",") else value
    return flag(name) if value is ... else f"{flag(name)} {shown}"


def option_names(add_options: Callable[[argparse.ArgumentParser], None]) -> list[str]:
    """Return the names of the options that a function adds to a parser."""
    add_options(group := _Parser())
    return list(vars(group.parse_args([])))


def add_replicate_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("replicate files").add_argument
    meaning = "the estimate; once per component, in order or as NAME=V"
    add("--t0", type=_estimate, action="append", metavar="V", help=meaning)
    columns = {
        "tt": "a column of replicates, or a pattern",
        "counts": "a column of counts, a pattern, or a second file",
        "indices": "a column of row numbers, a pattern, or a second file",
        "sufficient": "a column of sufficient statistics, or a pattern",
        "id": "the column of replicate numbers, by which a second file is joined",
    }
    for name, meaning in columns.items():
        add(f"--{name}", action="append", metavar="C", help=meaning)
    add("--component", metavar="C", help="in a long table, the column that names the components")
    add("--jackknife", type=_path, metavar="FILE", help="the statistic without each row")
    add("--scheme", choices=["poisson"], help="if each count was drawn on its own")
    add("--neither", action="store_true", help="read neither counts nor sufficient statistics")


def add_data_options(command: argparse.ArgumentParser, columns: bool = True) -> None:
    add = command.add_argument_group("resampling").add_argument
    if columns:
        add("--column", action="append", metavar="C", help="a column to use; may be repeated")
    add("-B", type=int, metavar="N", help="the number of replicates (2000; for bag, 4000)")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="how many workers; -1 for all cores")
    add("--strata", metavar="C", help="resample within the strata of this column")
    add("--cluster", metavar="C", help="resample the clusters of this column")
    add("--block-length", type=_length, metavar="N", help="resample blocks of N rows, or 'auto'")
    add("--freq-weights", metavar="C", help="the column that counts each row's observations")
    add("--nan-policy", choices=get_args(NanPolicy), help="for missing values (default raise)")


def _add_bootstrap_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs=1, type=_path, metavar="DATA", help="a file, or a folder of them")
    add("--stat", required=True, action="append", help="as in mean:spend or ctr=ratio:clicks,views")
    add("--set", type=_setting, action="append", metavar="KEY=VALUE", help="a statistic's option")
    add("--by", action="append", metavar="C", help="a result for each group of this column")
    add("--contrast", metavar="LABEL", help="compare the other groups with this one")
    add("--how", choices=["difference", "ratio", "lift"], help="by default, difference")
    add("--null", type=float, metavar="V", help="add p-values for this value, such as 0")
    add("--adjust", choices=get_args(Adjustment), help="allow for testing several things")
    add("--buckets", type=int, metavar="K", help="how many to add the rows up in (default 16384)")
    add_data_options(command, columns=False)
    _add_shared_options(command, _BCA_METHODS)


def add_selector_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("selector and family").add_argument
    add("--response", metavar="C", help="the selector's response column")
    add("--family", metavar="NAME", help="draw from this family, and not from the rows")
    for name, whose in [("--set", "selector"), ("--family-set", "family")]:
        add(name, type=_setting, action="append", metavar="KEY=VALUE", help=f"a {whose}'s option")


def _add_test_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs=1, type=_path, metavar="DATA")
    add("--stat", required=True, action="append", help="as in mean:score or ctr=ratio:clicks,views")
    add("--set", type=_setting, action="append", metavar="KEY=VALUE", help="a statistic's option")
    add("--by", action="append", metavar="C", help="compare the groups of this column")
    add("--reference", metavar="LABEL", help="the group to compare with (default the first)")
    add("--paired", action="store_true", help="compare two columns, or test one of differences")
    add("--shuffle", metavar="C", help="move this column against the others")
    add("--alternative", choices=get_args(Alternative), default="two-sided")
    add("--adjust", choices=get_args(Adjustment), help="allow for testing several things")
    add("-B", type=int, metavar="N", help="the number of arrangements (default 9999)")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="how many workers; -1 for all cores")
    add("--strata", metavar="C", help="move labels only within the strata of this column")
    add("--cluster", metavar="C", help="move the clusters of this column whole")
    add("--freq-weights", metavar="C", help="the column that counts each row's observations")
    add("--nan-policy", choices=get_args(NanPolicy), help="for missing values (default raise)")
    command.set_defaults(column=None, block_length=None)


def _add_shared_options(command: argparse.ArgumentParser, methods: tuple[str, ...]) -> None:
    add = command.add_argument
    if methods:
        add(
            "--method",
            choices=methods,
            help="of the interval (for jack and limits, bca; else auto)",
        )
        add("--level", type=_level, default=0.95, metavar="P", help="of the interval (0.95)")
    add("--seed", type=int, metavar="N", help="makes the result repeatable")
    add("--on-error", choices=get_args(OnError), help="default raise, or keep with --by")
    add("--plot", type=_path, metavar="FILE", help="save the plot, as .png, .pdf or .svg")
    add = command.add_argument_group("reading files").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the object in an R file")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', where it is in doubt")
    add("--encoding", metavar="NAME", help="of text that is not UTF-8, UTF-16 or Windows-1252")
    add("--sep", metavar="CHAR", help="the character between the columns of a text file")
    add("--skiprows", type=int, metavar="N", help="the number of lines above the header")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="pybca", description="Bootstrap intervals and bagged standard errors.")
    top.add_argument("--version", action="version", version=f"pybca {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=purpose, description=purpose)
        made.add_argument("--format", choices=["text", "json", "csv"], default="text")
        return made

    _add_bootstrap_options(command("bootstrap", "intervals and contrasts, for data of any size"))

    limits = command("limits", "BCa limits from replicate files, merged")
    limits.add_argument("files", nargs="+", type=_path, metavar="FILE")
    add_replicate_options(limits)

    jack = command("jack", "BCa limits for a statistic of a data file")
    jack.add_argument("files", nargs=1, type=_path, metavar="DATA")
    add = jack.add_argument
    add("--stat", required=True, help="sd, one that 'pybca plugins' lists, or module:function")
    add("--set", type=_setting, action="append", metavar="KEY=VALUE", help="a statistic's option")
    add("--by", action="append", metavar="C", help="a result for each group of this column")
    add_data_options(jack)

    bag = command("bag", "a smoothed estimate and its sd, from data or from replicate files")
    add = bag.add_argument
    add("files", nargs="+", type=_path, metavar="FILE")
    add("--selector", metavar="NAME", help="one that 'pybca plugins' lists, or module:function")
    add("--sd-method", metavar="NAME", help="how the sd is estimated (default delta)")
    add("--B1", type=int, metavar="N", help="the outer draws of bab, reweighted and second_level")
    add("--B2", type=int, metavar="N", help="the inner draws of bab and second_level")
    for add_options in (add_selector_options, add_data_options, add_replicate_options):
        add_options(bag)

    for each, methods in [(limits, _BCA_METHODS), (jack, _BCA_METHODS), (bag, _BAGGED_METHODS)]:
        _add_shared_options(each, methods)
    test = command("test", "a permutation test of groups, pairs or one column of a data file")
    _add_test_options(test)
    _add_shared_options(test, ())
    command("plugins", "list the families, selectors and statistics")
    return top


def named_statistic(name: str, settings: dict[str, Any]) -> Any:
    """Return a built-in statistic or a plugin's, with the settings of --set."""
    known = plugins().query("kind == 'statistic'")["name"]
    one_of("--stat", name, [*known, "sd", "module:function"])
    if name in WITH_DDOF:
        name, settings = WITH_DDOF[name], {"ddof": 1} | settings
    try:
        return statistic(name, **settings)
    except InputError as refusal:
        hint = "Here a statistic's options are given as --set KEY=VALUE."
        raise InputError(f"{refusal} {hint}", option="set") from None


def own_function(name: str, settings: dict[str, Any]) -> Any:
    """Import module:function, from the current folder first, and give it the settings of --set."""
    module, _, attribute = name.rpartition(":")
    folder = os.getcwd()
    if module.endswith(".py"):
        folder, module = os.path.split(os.path.abspath(module[:-3]))
    local, known = os.path.join(folder, f"{module}.py"), sys.modules.get(module)
    if known is not None and os.path.isfile(local):
        origin = getattr(known, "__file__", None) or ""
        if os.path.realpath(origin) != os.path.realpath(local):
            raise InputError(
                f"{module}.py has the name of a module that is already loaded, which Python would "
                "use in its place. Rename the file."
            )
    sys.path.insert(0, folder)  # It stays, for the workers and for the module's own imports.
    try:
        func: Any = reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as failure:
        raise InputError(
            f"Can't load {name!r} ({type(failure).__name__}: {failure}). Write module:function, "
            "for a module that is installed or in the current folder."
        ) from failure
    if isinstance(func, type):
        return func(**settings)
    return partial(func, **settings) if settings else func


def refuse_flags(flags: argparse.Namespace, names: list[str], reason: str) -> None:
    """Raise an error if any of these options was given."""
    for name in names:
        if getattr(flags, name) is not None and getattr(flags, name) is not False:
            raise InputError(f"{flag(name)} {reason}", option=name)


def passed_flags(flags: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return those of these options that were given. The library has the defaults."""
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}

"""The ``pybca`` command."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from .._base import BootstrapWarning, InputError, StatisticError
from . import commands, output
from .arguments import parser

_FLAGS = (
    "tt|t0|counts|sufficient|sheet|decimal|strata|cluster|family|response|column|"
    "block_length|freq_weights|nan_policy|on_error|sd_method"
)
_REWORDED = {
    "counts=False": "--neither",
    " The finished replicates are in error.replicates.": "",
    "and none was given.": "and none was given. Pass --t0.",
    "n_jobs=": "--jobs ",
    "with any strata= or block_length=": "with any strata or block length",
    "weighted rows, pass freq_weights=": "weighted rows, use read_replicates in Python",
    "interval(method='bc'), 'percentile' and 'basic' work.": "The other intervals are shown.",
}


def _say(kind: str, message: object) -> None:
    """One line on stderr, with the library's keywords as the options that they are here."""
    text = " ".join(str(message).split())
    for words, instead in _REWORDED.items():
        text = text.replace(words, instead)
    text = re.sub(
        rf"(?<![\w(-])({_FLAGS})=(?:'([^']*)')?",
        lambda found: f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip(),
        text,
    )
    output.say(kind, text)


def _run(argv: Sequence[str] | None) -> None:
    given = parser().parse_args(argv)
    if given.command == "plugins":
        sys.stdout.write(output.plugin_table(given.format))
        return
    if given.plot is not None:
        output.check_plot(given.plot)
    with redirect_stdout(sys.stderr):  # what the user's function prints is no part of the result
        result = getattr(commands, given.command)(given)
    report = output.report(result, given.level, given.format)
    sys.stdout.write(report)
    if given.plot is not None:
        output.save_plot(result, given.plot, given.level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    said: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            _say("warning", message)

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", BootstrapWarning)
            warnings.showwarning = show_warning
            _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, StatisticError, ImportError) as refusal:
        _say("error", refusal)
        return 2 if isinstance(refusal, InputError) else 1
    except Exception as failure:
        _say("error", f"{type(failure).__name__}: {failure}")
        return 1
    return 0

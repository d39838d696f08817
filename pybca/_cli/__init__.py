"""The ``pybca`` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from contextvars import copy_context
from functools import partial

from .._base import SPELLING, BootstrapWarning, InputError, StatisticError
from . import commands, output
from .arguments import parser, spelled
from .output import say


def _run(argv: Sequence[str] | None) -> None:
    given = parser().parse_args(argv)
    SPELLING.set(partial(spelled, given))
    if given.command == "plugins":
        sys.stdout.write(output.plugin_table(given.format))
        return
    if given.plot is not None:
        output.check_plot(given.plot)
    with redirect_stdout(sys.stderr):  # what the user's function prints is no part of the result
        result = getattr(commands, given.command)(given)
    sys.stdout.write(output.report(result, given.level, given.method, given.format))
    if given.plot is not None:
        output.save_plot(result, given.plot, given.level, given.method)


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

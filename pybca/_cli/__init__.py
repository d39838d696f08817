"""The ``pybca`` command: it runs what the arguments ask for, and reports errors and warnings."""

import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from contextvars import copy_context
from functools import partial

from .. import BootstrapWarning, InputError, StatisticError
from .._base import SPELLING
from . import output
from .arguments import as_option, parser, passed_flags
from .commands import COMMANDS, run_test
from .output import say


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
    flags = parser().parse_args(argv)
    SPELLING.set(partial(as_option, flags))
    if flags.command == "plugins":
        sys.stdout.write(output.plugin_table(flags.format))
        return
    if flags.plot is not None:
        output.check_plot(flags.plot)
    if flags.command == "test":
        test = run_test(flags)
        sys.stdout.write(output.report_of_test(test, flags.alternative, flags.adjust, flags.format))
        if flags.plot is not None:
            output.save_figure(test.plot, flags.plot)
        return
    with redirect_stdout(sys.stderr):  # What the user's function prints is no part of the result.
        result = COMMANDS[flags.command](flags)
    tested = passed_flags(flags, "null", "adjust") if flags.command == "bootstrap" else {}
    sys.stdout.write(output.report(result, flags.level, flags.method, flags.format, **tested))
    if flags.format == "csv":  # It has no place for the notes, which the other formats hold.
        for note in result.notes:
            say("note", note)
    if flags.plot is not None:
        output.save_plot(result, flags.plot, flags.level, flags.method)

"""Checks of single arguments and of sizes, and the wording of their messages."""

import difflib
import reprlib
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError
from .types import FloatArray

# The command line sets this, in a context of its own. None leaves an option as a keyword.
SPELLING: ContextVar[Callable[[str, object], str | None]] = ContextVar("spelling")


def keyword(name: str, value: object = ...) -> str:
    """Such as strata=, or on_error='drop'. On the command line, --on-error drop."""
    spell = SPELLING.get(None)
    return (spell and spell(name, value)) or f"{name}={'' if value is ... else repr(value)}"


_SHORT = reprlib.Repr()
_SHORT.maxother = _SHORT.maxstring = 80


def show(value: object) -> str:
    """Return a value as a message shows it: short, and on one line."""
    return " ".join(_SHORT.repr(value.item() if isinstance(value, np.generic) else value).split())


def listed(items: Iterable[object], most: int = 6) -> str:
    """Return the first few items, for a message."""
    shown = [show(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")


def require(holds: object, name: str, rule: str, value: object, hint: str = "") -> None:
    if not holds:
        message = f"{name} must be {rule}, but is {show(value)}. {hint}"
        raise InputError(message.rstrip(), option=name if name.isidentifier() else None)


def flag(name: str, value: Any) -> bool:
    require(isinstance(value, bool | np.bool_), name, "True or False", value)
    return bool(value)


def whole_number(name: str, value: Any, least: int) -> int:
    """Return an integer of at least `least`. 2000.0 passes, as it would in R; True does not."""
    is_whole = isinstance(value, Integral) or (
        isinstance(value, Real) and float(value).is_integer()
    )
    holds = is_whole and not isinstance(value, bool) and value >= least
    require(holds, name, f"a whole number of at least {least}", value)
    return int(value)


def finite_number(name: str, value: Any) -> float:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    require(is_real and np.isfinite(float(value)), name, "a finite number", value)
    return float(value)


def positive_number(name: str, value: Any) -> float:
    require(finite_number(name, value) > 0, name, "a positive number", value)
    return float(value)


def proportion(name: str, value: Any, *, allow_one: bool = False) -> float:
    number = finite_number(name, value)
    if not (0 < number < 1 or (allow_one and number == 1)):
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 < number < 100 else ""
        raise InputError(
            f"{name} must lie between 0 and 1, but is {show(value)}.{hint}", option=name
        )
    return number


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), list(choices), n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(
        f"{name} must be one of {listed(choices, most=50)}, but is {show(value)}.{hint}",
        option=name,
    )


def real_array(name: str, value: Any) -> FloatArray:
    """Return a float64 copy of `value`, which must hold real numbers.

    What is masked becomes NaN.
    """
    try:
        kinds = set(map(type, value)) if isinstance(value, list | tuple) else ()
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            value = np.ma.stack(value)
        array = np.asarray(value)
        if np.ma.is_masked(value) and array.dtype.kind in "biufO":
            array = np.where(value.mask, np.nan, array)
        if array.dtype.kind == "O" and hasattr(value, "isna"):
            array = np.where(value.isna(), np.nan, array)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, but is {show(value)}.", option=name)


def table_levels(alpha: Any) -> FloatArray:
    """Return the rows of `lims`: each alpha below 0.5, then 0.5, then their mirror images."""
    given = real_array("alpha", alpha).ravel().tolist()
    for each in given:
        if not 0 < each < 1:
            proportion("alpha", each)  # This raises.
    lower = sorted({each for each in given if each < 0.5})
    if not lower or round(lower[0], 12) == 0:
        raise InputError(
            f"alpha must hold tail areas between 1e-12 and 0.5, but is {show(alpha)}. "
            "For a 95% interval, pass 0.025.",
            option="alpha",
        )
    return np.array([*lower, 0.5, *(1 - each for each in reversed(lower))]).round(12)


def is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and not isinstance(value, type)


def refuse_class(name: str, value: Any) -> None:
    if isinstance(value, type):
        raise InputError(f"{name} must be an object, not its class. Pass {value.__name__}().")


def refuse_options(reason: str, **options: Any) -> None:
    """Raise if any of the options was given."""
    given = [name for name, value in options.items() if value is not None]
    if given:
        named = " and ".join(map(keyword, given))
        raise InputError(f"{named} can't be used {reason}", option=given[0])


# The sizes past which a job is refused at once, or cut down. docs/api.md states them.
MOST_REPLICATES = 10**8
MOST_VALUES = 2**30  # in one table of replicates or jackknife values: 8 GiB
MOST_CALLS = 10**11  # of func, over both levels of a nested bootstrap
MOST_JACKKNIFE_SAMPLES = 5000  # above this many, a jackknife that refits leaves out groups
MOST_SPLITS = 10**4  # K × J, the recomputations behind the internal errors
MOST_WORKERS = 10**4
MOST_OBSERVATIONS = 10**8  # in the data that frequency weights stand for, where they are expanded


def check_limit(what: str, size: float, most: int, hint: str, *, option: str | None = None) -> None:
    if size > most:
        shown = f"{size:,.0f}" if size < 10**18 else "over a billion billion"
        raise InputError(f"{what} must be at most {most:,}, but is {shown}. {hint}", option=option)


def counted(count: float, noun: str, plural: str = "") -> str:
    """Return a count with its noun, as in "1 row" or "1,200 rows"."""
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"

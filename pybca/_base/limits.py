"""The sizes past which a job is refused at once, or cut down. docs/long-runs.md states them."""

from .errors import InputError

MOST_REPLICATES = 10**8
MOST_VALUES = 2**30  # in one table of replicates or jackknife values: 8 GiB
MOST_CALLS = 10**11  # of func, over both levels of a nested bootstrap
MOST_JACKKNIFE_SAMPLES = 5000  # above this many, a jackknife that refits leaves out groups
MOST_OBSERVATIONS = (
    10**8
)  # in the data that frequency weights stand for, where they are written out


def check_limit(what: str, size: float, most: int, hint: str, *, option: str | None = None) -> None:
    if size > most:
        raise InputError(
            f"{what} must be at most {most:,}, but is {size:,.0f}. {hint}", option=option
        )

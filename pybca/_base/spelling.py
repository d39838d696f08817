"""How a message names an option: as a keyword, unless the caller knows it by another name."""

from collections.abc import Callable
from contextvars import ContextVar

# The command line sets this, in a context of its own. None leaves an option as a keyword.
SPELLING: ContextVar[Callable[[str, object], str | None]] = ContextVar("spelling")


def keyword(name: str, value: object = ...) -> str:
    """Such as strata=, or on_error='drop'. On the command line, --on-error drop."""
    spell = SPELLING.get(None)
    return (spell and spell(name, value)) or f"{name}={'' if value is ... else repr(value)}"

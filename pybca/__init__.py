"""Second-order accurate bootstrap intervals, and honest standard errors after model selection."""

from ._base.errors import BootstrapWarning, InputError, StatisticError
from ._base.protocols import Family, Model, Selection, Selector
from ._registry import family, hookimpl, plugins, register, selector

__all__ = [
    "BootstrapWarning",
    "Family",
    "InputError",
    "Model",
    "Selection",
    "Selector",
    "StatisticError",
    "family",
    "hookimpl",
    "plugins",
    "register",
    "selector",
]

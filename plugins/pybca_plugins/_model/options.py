"""The options that families and selectors share, and checks of single options."""

import reprlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from pybca import InputError

from .formula import Formula

TARGETS = ("fitted", "coef", "selected", "r2", "adj_r2")


def quoted(items: Iterable[object]) -> str:
    """The first few items, for a message."""
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    return ", ".join(map(repr, plain[:12])) + (", ..." if plain[12:] else "")


def require(holds: object, name: str, rule: str, value: object) -> None:
    if not holds:
        raise InputError(f"{name} must be {rule}, but is {reprlib.repr(value)}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    require(isinstance(value, str) and value in choices, name, f"one of {quoted(choices)}", value)


def check_flag(name: str, value: object) -> None:
    require(isinstance(value, bool | np.bool_), name, "True or False", value)


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_whole(name: str, value: Any, least: int) -> None:
    require(is_whole(value) and value >= least, name, f"a whole number of at least {least}", value)


def check_positive(name: str, value: Any) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    require(is_number and 0 < value < np.inf, name, "a positive number", value)


def as_list(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def is_per_row(value: object) -> bool:
    """Whether an option is a column's name or an array, rather than one number or absent."""
    return isinstance(value, str) or np.ndim(value) > 0  # type: ignore[arg-type]


def check_sigma(sigma: object) -> None:
    if sigma is not None and not is_per_row(sigma):
        check_positive("sigma", sigma)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regression:
    """Which column is the response, and what the predictors are."""

    response: Any = None
    formula: str | None = None
    intercept: bool | None = None

    def __post_init__(self) -> None:
        if self.intercept is not None:
            check_flag("intercept", self.intercept)
        if self.response is not None:
            is_label = isinstance(self.response, str) or is_whole(self.response)
            require(is_label, "response", "a column's name or position", self.response)
        if self.formula is not None and not isinstance(self.formula, Formula):
            require(isinstance(self.formula, str), "formula", "text like 'y ~ a + b'", self.formula)
            object.__setattr__(self, "formula", Formula.from_caller(self.formula))

    def _per_row(self) -> dict[str, Any]:
        """The options that give each row a number, by name."""
        given = {name: getattr(self, name, None) for name in ("weights", "offset", "trials")}
        if is_per_row(sigma := getattr(self, "sigma", None)):
            given["sigma"] = sigma
        return {name: value for name, value in given.items() if value is not None}

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        given = (f"{field.name}={value!r}" for field, value in values if value is not field.default)
        return f"{type(self).__name__}({', '.join(given)})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionSelector(Regression):
    """What a selector reports about the model that it fits."""

    at: Any = None
    target: str | None = None
    coef: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target is None:
            object.__setattr__(self, "target", "fitted" if self.coef is None else "coef")
        check_choice("target", self.target, TARGETS)
        if self.coef is not None:
            rule = "'coef' or 'selected' when coef= is given"
            require(self.target in ("coef", "selected"), "target", rule, self.target)
        if self.at is not None:
            require(self.target == "fitted", "target", "'fitted' when at= is given", self.target)

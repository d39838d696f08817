"""The options that families and selectors share.

Options are annotated attributes of the class. An annotation may carry the option's check, which
gets its name and any value but the default.
"""

import sys
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Annotated, Any, TypeAlias

import numpy as np

from pybca import InputError
from pybca._base import flag, one_of, positive_number, real_array, require
from pybca._data import Dataset, Layout, is_position, unusable

from .._arrays import Array
from .formula import Formula, mentioned

if sys.version_info >= (3, 11):
    from typing import dataclass_transform
else:

    def dataclass_transform(**_: Any) -> Any:
        return lambda cls: cls


TARGETS = ("fitted", "coef", "selected", "r2", "adj_r2")


def as_list(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def is_per_row(value: object) -> bool:
    """Whether an option is a column's name or an array, rather than one number or absent."""
    return isinstance(value, str) or np.ndim(value) > 0  # type: ignore[arg-type]


def _sigma(name: str, value: Any) -> Any:
    return value if is_per_row(value) else positive_number(name, value)


def _column(name: str, value: Any) -> Any:
    is_label = isinstance(value, str) or is_position(value)
    require(is_label, name, "a column's name or position", value)
    return value


def _formula(name: str, value: Any) -> Formula:
    require(isinstance(value, str), name, "text like 'y ~ a + b'", value)
    return value if isinstance(value, Formula) else Formula.from_caller(value)


class _OfFormula(str):
    """The name of a response that the formula gave, and not the user."""


Sigma: TypeAlias = Annotated[Any, _sigma]


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
@dataclass(eq=False, repr=False)
class Plugin:
    """A family or a selector: its checked options, and a fit to data that have been read."""

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        for option, value in self._given():
            for check in getattr(option.type, "__metadata__", ()):
                setattr(self, option.name, check(option.name, value))

    def _given(self) -> list[tuple[Any, Any]]:
        values = ((option, getattr(self, option.name)) for option in fields(self) if option.init)
        return [(o, v) for o, v in values if v is not o.default and not isinstance(v, _OfFormula)]

    def __repr__(self) -> str:
        given = (f"{option.name}={value!r}" for option, value in self._given())
        return f"{type(self).__name__}({', '.join(given)})"

    def fit(self, x: Any) -> Any:
        return self._fit_dataset(Dataset.of(x))

    def _fit_dataset(self, dataset: Dataset) -> Any:
        raise NotImplementedError


class Regression(Plugin):
    """Which column is the response, what the predictors are, and each row's weight in the fit."""

    response: Annotated[Any, _column] = None
    formula: Annotated[Any, _formula] = None
    intercept: Annotated[bool | None, flag] = None
    weights: Any = None

    def _per_row(self) -> dict[str, Any]:
        """The options that give each row a number, by name."""
        given = {name: getattr(self, name, None) for name in ("weights", "offset", "trials")}
        if is_per_row(sigma := getattr(self, "sigma", None)):
            given["sigma"] = sigma
        return {name: value for name, value in given.items() if value is not None}

    def _named_columns(self) -> list[str]:
        return [value for value in self._per_row().values() if isinstance(value, str)]

    def _layout(self, dataset: Dataset) -> Layout:
        if not (self.formula and self.formula.left):
            return Layout(dataset, self.response, self._named_columns())
        given = None if isinstance(self.response, _OfFormula) else self.response
        layout = Layout(dataset, given, self._named_columns())
        possible = self.formula.responses_among(layout.given_names)
        if given is None:
            layout.response = possible[0]
            layout.refuse_label("formula", possible[0])
        elif layout.response not in possible:
            raise InputError(
                f"response={given!r} and formula={str(self.formula)!r} name different responses. "
                "Give only the formula."
            )
        return layout

    def _incomplete_rows(self, dataset: Dataset) -> Array:
        """Which rows have a missing or infinite value in something that the model uses."""
        layout = self._layout(dataset)
        found = layout.variables(dataset.parts)
        used = found.keys() if self.formula is None else mentioned(self.formula)
        names = {layout.response, *self._named_columns(), *used}
        values = [each for name, each in found.items() if name in names]
        for name, given in self._per_row().items():
            if np.shape(given) == (dataset.n_rows,):
                values.append(real_array(name, given))
        return np.asarray(np.logical_or.reduce([unusable(each) for each in values]))


class RegressionSelector(Regression):
    """What a selector reports about the model that it fits."""

    at: Any = None
    target: Annotated[str | None, partial(one_of, choices=TARGETS)] = None
    coef: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.response is None and self.formula and (name := self.formula.response):
            self.response = _OfFormula(name)
        if self.target is None:
            self.target = "fitted" if self.coef is None else "coef"
        if self.coef is not None:
            rule = "'coef' or 'selected' when coef= is given"
            require(self.target in ("coef", "selected"), "target", rule, self.target)
        if self.at is not None:
            require(self.target == "fitted", "target", "'fitted' when at= is given", self.target)

    @property
    def _is_least_squares(self) -> bool:
        return False

    @property
    def _takes_frequencies(self) -> bool:
        """Not for predictions at the observed rows, of which each observation has its own."""
        return self._is_least_squares and (self.target != "fitted" or self.at is not None)

"""The options that families and selectors share.

Options are annotated attributes of the class. An annotation may carry the option's check, which
gets its name and any value but the default.
"""

import copy
import inspect
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from .._base import InputError, flag, positive_number, real_array, require
from .._data.columns import unusable
from .._data.dataset import Dataset
from .._data.layout import Layout, is_position
from .formula import Formula, mentioned
from .table import Array

if sys.version_info >= (3, 11):
    from typing import dataclass_transform
else:

    def dataclass_transform(**_: Any) -> Any:
        return lambda cls: cls


_Options = TypeVar("_Options", bound="Regression")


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
        if "fit" in vars(cls):
            raise TypeError(f"{cls.__name__} must not define fit. Write fit_arrays instead.")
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
        """Fit to the observed data. The functions that resample call this for you.

        Parameters
        ----------
        x : array, DataFrame or tuple
            One table, or a pair ``(X, y)``.

        Returns
        -------
        object
            From a selector, the function to bootstrap. From a family, a `Model`.
        """
        return self._fit_dataset(Dataset.of(x))

    def _fit_dataset(self, dataset: Dataset) -> Any:
        raise NotImplementedError


class Regression(Plugin):
    """Which column is the response, what the predictors are, and each row's weight in the fit."""

    response: Annotated[Any, _column] = None
    formula: Annotated[Any, _formula] = None
    intercept: Annotated[bool | None, flag] = None
    weights: Any = None

    # The options that can give each row a number, in a subclass that works on arrays.
    _row_options: ClassVar[tuple[str, ...]] = ("weights",)

    def fit_arrays(self, *arrays: Any, **per_row: Any) -> Any:
        """Fit the model. A subclass defines this, as ``fit_arrays(self, X, y)``.

        Parameters
        ----------
        *arrays : ndarray
            ``X``, the model matrix with a row for each observation, and ``y``, the response.
        **per_row : ndarray
            ``weights``, and for a family ``offset``. Each is passed only if the subclass's method
            has a parameter of that name.

        Returns
        -------
        ndarray, Selection, callable or tuple
            From a selector, a coefficient for each column of ``X``, alone or in a `Selection`.
            From a family, a function ``draw(rng)``, or the pair ``draw, sufficient``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define fit_arrays(self, X, y).")

    @property
    def _is_on_arrays(self) -> bool:
        """Whether it is fitted by `fit_arrays`. The built-ins have quicker ways of their own."""
        return type(self).fit_arrays is not Regression.fit_arrays

    def _for_arrays(self: _Options, matrix_has_intercept: bool, given: Collection[str]) -> _Options:
        """The copy whose `fit_arrays` is called, which must take the per-row options `given`."""
        for name in given:
            if name not in inspect.signature(self.fit_arrays).parameters:
                raise InputError(
                    f"{type(self).__name__} can't use {name}=, since its fit_arrays has no "
                    "parameter of that name. Leave the option out.",
                    option=name,
                )
        fitted = copy.copy(self)
        fitted.intercept = matrix_has_intercept
        return fitted

    def _call_on_arrays(self, X: Array, y: Array, extras: Mapping[str, Array]) -> Any:
        defaults = {"weights": np.ones(len(y)), "offset": np.zeros(len(y))}
        wanted = inspect.signature(self.fit_arrays).parameters.keys() & self._row_options
        per_row = {name: extras.get(name, defaults[name]).copy() for name in wanted}
        return self.fit_arrays(X.copy(), y.copy(), **per_row)

    def _per_row(self) -> dict[str, Any]:
        """The options that give each row a number, by name."""
        names = self._row_options if self._is_on_arrays else ("weights", "offset", "trials")
        given = {name: getattr(self, name, None) for name in names}
        if not self._is_on_arrays and is_per_row(sigma := getattr(self, "sigma", None)):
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

"""The options that families and selectors share.

Options are annotated attributes of the class. An annotation may carry the option's check, which
gets its name and any value but the default.
"""

import copy
import inspect
import sys
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import islice
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from .._base import InputError, flag, positive_number, real_array, require, show, whole_number
from .._data.columns import is_missing, width
from .._data.dataset import Dataset
from .._data.layout import Layout, ResponseKind, is_position
from .._data.plugins import Array, DatasetPlugin
from .formula import Formula, mentioned_names

if sys.version_info >= (3, 11):
    from typing import dataclass_transform
else:

    def dataclass_transform(**_: Any) -> Any:
        return lambda cls: cls


_Self = TypeVar("_Self", bound="RegressionOptions")
_DEFAULTS = {"weights": 1.0, "offset": 0.0}  # each row's value, if the option isn't given


def as_list(value: Any) -> list[Any]:
    """Return the items of a collection, or a list of the one value."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def up_to(most: int, least: int = 1) -> Callable[[str, Any], int]:
    """Return the check of an option that is a whole number within these limits."""

    def check(name: str, value: Any) -> int:
        number = whole_number(name, value, least)
        require(number <= most, name, f"at most {most:,}", value)
        return number

    return check


def limited_list(name: str, value: Any, most: int) -> list[Any]:
    """Return the items of an option, without reading more of them than it may have."""
    items = list(islice(value, most + 1)) if np.iterable(value) else []
    require(len(items) <= most, name, f"a list of at most {most:,}", value)
    return items


def is_per_row(value: object) -> bool:
    """Tell whether an option is a column's name or an array, rather than one number or absent."""
    return isinstance(value, str) or np.ndim(value) > 0  # type: ignore[arg-type]


def _checked_sigma(name: str, value: Any) -> Any:
    return value if is_per_row(value) else positive_number(name, value)


def _checked_per_row(name: str, value: Any) -> Any:
    require(is_per_row(value), name, "a column's name, or a number for each row", value)
    return value


def _checked_column(name: str, value: Any) -> Any:
    is_label = isinstance(value, str) or is_position(value)
    require(is_label, name, "a column's name or position", value)
    return value


def _checked_formula(name: str, value: Any) -> Formula:
    require(isinstance(value, str), name, "text like 'y ~ a + b'", value)
    return value if isinstance(value, Formula) else Formula.from_caller(value)


class NameFromFormula(str):
    """This marks the name of a response that the formula gave, and not the user."""


Sigma: TypeAlias = Annotated[Any, _checked_sigma]
RowValues: TypeAlias = Annotated[Any, _checked_per_row]


def _further_parameters(method: Callable[..., Any], skip: int) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a method, after the first few."""
    rest = list(inspect.signature(method).parameters.values())[skip:]
    return {p.name: p for p in rest if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
@dataclass(eq=False, repr=False)
class PluginWithOptions(DatasetPlugin):
    """A subclass becomes a dataclass, whose options are checked as their annotations say."""

    def __init_subclass__(cls) -> None:
        if "fit" in vars(cls):
            raise TypeError(f"{cls.__name__} must not define fit. Write fit_arrays instead.")
        dataclass(kw_only=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        for option, value in self._given():
            for check in getattr(option.type, "__metadata__", ()):
                setattr(self, option.name, check(option.name, value))

    def _given(self) -> list[tuple[Any, Any]]:
        """Return the field and the value of each option that the user gave."""
        values = ((option, getattr(self, option.name)) for option in fields(self) if option.init)
        return [
            (o, v) for o, v in values if v is not o.default and not isinstance(v, NameFromFormula)
        ]

    def __repr__(self) -> str:
        given = (f"{option.name}={value!r}" for option, value in self._given())
        return f"{type(self).__name__}({', '.join(given)})"


class RegressionOptions(PluginWithOptions):
    """These options say what the response and the predictors are, and how rows are weighted."""

    response: Annotated[Any, _checked_column] = None
    formula: Annotated[Any, _checked_formula] = None
    intercept: Annotated[bool | None, flag] = None
    weights: RowValues = None

    # The options that may give each row a number, as a column's name or an array.
    _row_options: ClassVar[tuple[str, ...]] = ("weights",)
    # Those of them that `fit_arrays` names, on the copy that it is called on.
    _passed: ClassVar[Sequence[str]] = ()

    @property
    def _drops_intercept(self) -> bool:
        """Tell whether the intercept's column is left out, once the factors have been coded."""
        return False

    def __init_subclass__(cls) -> None:
        """Make a per-row option of each parameter of `fit_arrays` after X and y."""
        options = {each.name for each in fields(cls)} | inspect.get_annotations(cls).keys()
        for name, parameter in _further_parameters(cls.fit_arrays, skip=3).items():
            # One with a default of its own, such as tol=1e-8, is no column.
            is_column = parameter.default is None or parameter.default is parameter.empty
            if name not in options and (is_column or name == "offset"):
                cls.__annotations__ = inspect.get_annotations(cls) | {name: RowValues}
                setattr(cls, name, getattr(cls, name, None))
                options.add(name)
            if name in options and name not in cls._row_options:
                cls._row_options = (*cls._row_options, name)
        super().__init_subclass__()

    def fit_arrays(self, *arrays: Any, **per_row: Any) -> Any:
        """Fit the model. A subclass defines this, as ``fit_arrays(self, X, y)``.

        Parameters
        ----------
        *arrays : ndarray
            ``X``, the model matrix with a row for each observation, and ``y``, the response.
        **per_row : ndarray
            Those that the subclass's method names: ``weights``, ``offset``, and the column that
            any other option of the same name points to.

        Returns
        -------
        ndarray, Selection, callable or tuple
            From a selector, a coefficient for each column of ``X``, alone or in a `Selection`.
            From a family, a function ``draw(rng)``, or the pair ``draw, sufficient``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define fit_arrays(self, X, y).")

    def _for_arrays(
        self: _Self, names: Sequence[Hashable], has_intercept: bool, given: Collection[str]
    ) -> _Self:
        """Return the copy to call `fit_arrays` on, which must take the per-row options `given`.

        `names` are those of the model matrix's columns.
        """
        parameters, title = _further_parameters(self.fit_arrays, skip=2), type(self).__name__
        for name in given:
            if name in self._row_options and name not in parameters:
                raise InputError(
                    f"{title} can't use {name}=, since its fit_arrays has no parameter of that "
                    "name. Leave the option out.",
                    option=name,
                )
        fitted = copy.copy(self)
        fitted.intercept = has_intercept
        if not hasattr(self, "columns"):  # which would be the subclass's own
            vars(fitted)["columns"] = list(names)
        vars(fitted)["_passed"] = [name for name in parameters if name in self._row_options]
        for name in fitted._passed:
            is_needed = (
                name not in _DEFAULTS and parameters[name].default is inspect.Parameter.empty
            )
            if is_needed and name not in given and vars(self)[name] is None:
                raise InputError(
                    f"{title} needs {name}=, the name of a column of x, since its fit_arrays has "
                    "no default for that parameter.",
                    option=name,
                )
        return fitted

    def _call_on_arrays(self, X: Array, y: Array, extras: Mapping[str, Array]) -> Any:
        """Call `fit_arrays` on copies of the data, with the per-row options that it names."""
        per_row = {}
        for name in self._passed:
            if name in extras:
                per_row[name] = extras[name].copy()
            elif vars(self)[name] is not None:  # a subclass's own option that holds one number
                per_row[name] = vars(self)[name]
            elif name in _DEFAULTS:
                per_row[name] = np.full(len(y), _DEFAULTS[name])
        return self.fit_arrays(X.copy(), y.copy(), **per_row)

    def _per_row(self) -> dict[str, Any]:
        """Return the options that were given a number for each row, by name."""
        return {
            name: vars(self)[name] for name in self._row_options if is_per_row(vars(self)[name])
        }

    def _named_columns(self) -> list[str]:
        return [value for value in self._per_row().values() if isinstance(value, str)]

    @property
    def _response_kind(self) -> ResponseKind:
        """Return what the model takes as its response, which tells it from a column of strata."""
        return "numbers"

    def _layout(self, dataset: Dataset) -> Layout:
        """Return which column is the response, as `response` or the formula's left side says."""
        if not (self.formula and self.formula.left):
            return Layout(dataset, self.response, self._named_columns(), self._response_kind)
        given = None if isinstance(self.response, NameFromFormula) else self.response
        layout = Layout(dataset, -1 if given is None else given, self._named_columns())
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

    def _notes(self, dataset: Dataset) -> list[str]:
        """Name the response, if it was taken only for being the last column of a table."""
        is_named = self.response is not None or (self.formula and self.formula.left)
        if is_named or dataset.is_tuple or width(dataset.parts[0]) < 2:
            return []
        return [f"The response is {show(self._layout(dataset).response)}, the last column."]

    def _incomplete_rows(self, dataset: Dataset) -> Array:
        """Mark the rows with a missing value in something that the model uses."""
        layout = self._layout(dataset)
        found = layout.variables(dataset.parts)
        used = found.keys() if self.formula is None else mentioned_names(self.formula)
        names = {layout.response, *self._named_columns(), *used}
        values = [each for name, each in found.items() if name in names]
        for name, given in self._per_row().items():
            if np.shape(given) == (dataset.n_rows,):
                values.append(real_array(name, given))
        return np.asarray(np.logical_or.reduce([is_missing(each) for each in values]))

"""Which column of the data is the response, and what the others are called."""

from collections.abc import Collection, Hashable, Mapping
from numbers import Integral
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._base import InputError, listed, show
from . import columns
from .columns import Columns
from .dataset import Dataset

# What a model takes as its response: any numbers, two outcomes, or a classifier's labels.
ResponseKind: TypeAlias = Literal["numbers", "binary", "classes"]

_MOST_NUMBERED_CLASSES = 20  # a column of more distinct numbers is taken for a measurement


def is_position(value: object) -> bool:
    """Tell whether a value is an integer, and not True or False."""
    return isinstance(value, Integral) and not isinstance(value, bool)


class Layout:
    """This names the variables of one table or of a pair (X, y), and finds the response.

    Unless it is named, the response is the last column that has no other role, as label columns
    and the `reserved` ones have. Positions count the columns of x as it was given.
    """

    def __init__(
        self,
        dataset: Dataset,
        response: Any = None,
        reserved: Collection[Hashable] = (),
        kind: ResponseKind = "classes",
    ) -> None:
        self.dataset, self._kind = dataset, kind
        if dataset.is_tuple:
            _check_pair(dataset, response)
        self._renamed: dict[Hashable, Hashable] = {}
        self.names = list(self.variables(dataset.parts))
        is_array = not (dataset.is_tuple or columns.is_named(dataset.parts[0]))
        self.response = self._find(None if is_array and response == "y" else response, reserved)
        if is_array:
            self._renamed = {self.response: "y"}
            self.names[self.position] = self.response = "y"

    def _find(self, response: Any, reserved: Collection[Hashable]) -> Hashable:
        given = self.given_names
        if response is None or (response == -1 and -1 not in given):
            free = [name for name in self.names if name not in reserved]
            if not free:
                raise InputError("x must have a column for the response, but has none to spare.")
            is_open = response is None and not self.dataset.is_tuple
            return self._beside_strata(free) if is_open else free[-1]
        if response in given:
            found = given[given.index(response)]
        elif is_position(response) and -len(given) <= response < len(given):
            found = given[int(response)]
        else:
            raise InputError(
                f"response must name a column of x, but is {show(response)}. The response must be "
                f"one of {listed(given, 12)}, by name or position.",
                option="response",
            )
        self.refuse_label("response", found)
        return found

    def _beside_strata(self, free: list[Hashable]) -> Hashable:
        """Return the last of these columns, unless it only names the strata.

        Stratifying by a class or a binary outcome is usual, so such a column may be the response
        as well. The call is refused if the column before it could be the response too.
        """
        dataset, last = self.dataset, free[-1]
        if "strata" not in dataset.labels:
            return last
        found = {name: pd.Series(v) for name, v in self.variables(dataset.parts).items()}
        labelled = dataset.reading.label_columns.items()
        strata = {name for option, name in labelled if option.partition("[")[0] == "strata"}
        if found[last].astype(object).equals(pd.Series(dataset.labels["strata"], dtype=object)):
            strata.add(last)
        others = [name for name in free if name not in strata]
        if last not in strata or not others:
            return last
        if self._kind != "classes" and found[last].nunique() > 2:
            return others[-1]
        before = found[others[-1]]
        if self._kind == "binary" and before.nunique() > 2:
            return last
        is_measured = before.dtype.kind in "iuf" and before.nunique() > _MOST_NUMBERED_CLASSES
        if self._kind == "classes" and is_measured:
            return last
        choices = [
            name if columns.is_named(dataset.parts[0]) else self.names.index(name)
            for name in (others[-1], last)
        ]
        raise InputError(
            f"The response must be named, since the last column, {choices[1]!r}, holds the strata. "
            f"Give the model response={choices[0]!r}, or response={choices[1]!r} if you stratify "
            "by the response.",
            option="response",
        )

    def refuse_label(self, option: str, name: Hashable) -> None:
        """Refuse an option that names a column which the design has taken for its labels."""
        if name in self.dataset.aside:
            raise InputError(
                f"{option} names the column {name!r}, which holds the labels or weights of the "
                "design. Positions count every column of x. To use it as data too, add a copy of "
                "it to x.",
                option=option,
            )

    @property
    def given_names(self) -> list[Hashable]:
        """Return the names in their first order, with the label columns among them."""
        first = self.dataset.given_names
        return (
            [*first, *self.names[len(self.names) - self.dataset.is_tuple :]]
            if first
            else self.names
        )

    @property
    def position(self) -> int:
        return self.names.index(self.response)

    def _place_of(self, name: Hashable) -> tuple[int, int]:
        """Return which part of x holds a variable, and at what position."""
        position = self.names.index(name)
        return (
            (1, 0) if self.dataset.is_tuple and position == len(self.names) - 1 else (0, position)
        )

    @property
    def place(self) -> tuple[int, int]:
        """Return which part of x holds the response, and at what position."""
        return self._place_of(self.response)

    def variables(self, parts: tuple[Any, ...]) -> Columns:
        """Return the columns of the data, or of a resample of them."""
        if len(parts) != len(self.dataset.parts):
            form = "X and y" if self.dataset.is_tuple else "one table"
            raise InputError(f"The data must be {form}, as at first, but are {len(parts)} parts.")
        found = columns.variables(parts[0])
        if len(parts) == 1:
            return {self._renamed.get(name, name): values for name, values in found.items()}
        response = columns.variables(parts[1])
        if len(response) != 1 or len(parts[0]) != len(parts[1]):
            raise InputError(
                f"In (X, y), y must be one column with a value for each row of X, but their "
                f"shapes are {np.shape(parts[0])} and {np.shape(parts[1])}."
            )
        ((name, values),) = response.items()
        name = "y" if name == "x0" or name in found else name
        return {**found, ("response" if name in found else name): values}

    def column(self, parts: tuple[Any, ...], name: Hashable) -> Any:
        """Return a variable in its own container and type."""
        which, position = self._place_of(name)
        return columns.column_at(parts[which], position)

    def response_column(self, parts: tuple[Any, ...]) -> Any:
        return self.column(parts, self.response)

    def split(self, parts: tuple[Any, ...]) -> tuple[Any, Any]:
        """Return the other columns in their own container, and the response as an array."""
        X, y = parts[0], columns.as_array(self.response_column(parts))
        if self.place[0] == 1:
            return X, y
        if columns.is_frame(X):
            return columns.without_columns(X, [self.response]), y
        return np.delete(np.reshape(X, (len(X), -1)), self.position, axis=1), y

    def with_response(self, values: Any) -> Any:
        """Return a copy of x with a new response."""
        return self.with_variables({self.response: values})

    def with_variables(self, new: Mapping[Hashable, Any]) -> Any:
        """Return a copy of x with new values of these variables."""
        changes: list[dict[int, Any]] = [{} for _ in self.dataset.parts]
        for name, values in new.items():
            which, position = self._place_of(name)
            changes[which][position] = values
        parts = (
            columns.with_columns(part, own) if own else columns.copy_of(part)
            for part, own in zip(self.dataset.parts, changes, strict=True)
        )
        return self.dataset.pack(tuple(parts))


def _check_pair(dataset: Dataset, response: Any) -> None:
    if len(dataset.parts) != 2 or dataset.is_independent:
        raise InputError(
            f"A regression takes one table or a pair (X, y), but x is {len(dataset.parts)} "
            "separate samples or arrays. Stack them in one table, with a column for the group."
        )
    if response not in (None, -1, getattr(dataset.parts[1], "name", None) or "y"):
        raise InputError(f"In (X, y) the response is y, but response={response!r}. Leave it out.")

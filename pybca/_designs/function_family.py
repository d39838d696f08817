"""A function f(x, rng) that returns new data, as a family."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import InputError, show
from .._data import columns
from .._data.dataset import Dataset


@dataclass(frozen=True)
class FunctionFamily:
    simulate: Callable[..., Any]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.simulate).bind(None, None)
        except ValueError:  # a compiled function may not tell
            pass
        except TypeError as mismatch:
            raise InputError(
                "A function as family must take the data and a generator, as f(x, rng) does, but "
                f"{show(self.simulate)} can't: {mismatch}.",
                option="family",
            ) from None

    def fit(self, x: Any) -> "Simulator":
        return Simulator(self.simulate, Dataset.of(x))


@dataclass(frozen=True)
class Simulator:
    simulate: Callable[..., Any]
    dataset: Dataset

    def resample(self, rng: np.random.Generator) -> Any:
        dataset = self.dataset
        # A copy, which the function may fill in.
        new = self.simulate(dataset.pack(tuple(map(columns.copy_of, dataset.parts))), rng)
        parts = new if dataset.is_tuple else (new,)
        fits = isinstance(parts, tuple | list) and len(parts) == len(dataset.parts)
        if not fits or not all(isinstance(part, list | tuple) or np.ndim(part) for part in parts):
            form = f"a tuple of {len(dataset.parts)} arrays" if dataset.is_tuple else "an array"
            raise InputError(
                f"A function as family must return new data in the form of x, {form} or table, but "
                f"returned {show(new)}.",
                option="family",
            )
        return dataset.pack(tuple(map(columns.as_part, parts)))

    def ignores_data(self) -> bool:
        first = Dataset.of(self.resample(np.random.default_rng(0)))
        second = Dataset.of(Simulator(self.simulate, first).resample(np.random.default_rng(0)))
        return first.digest() == second.digest()

"""Statistics by their registered names."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .. import _registry
from .built_in import BUILT_IN, BuiltIn, recognise


class NamedStatistic(partial[Any]):
    """A built-in statistic with its options: a plain function, which follows the protocol too."""

    def fit(self, x: Any) -> Callable[..., Any]:
        return self.unnamed

    @property
    def unnamed(self) -> Callable[..., Any]:
        return partial(self.func, **self.keywords)


def _factory(built_in: BuiltIn) -> Callable[..., Any]:
    def build(**options: Any) -> NamedStatistic:
        if built_in.factory is not None:
            options = built_in.factory(**options).keywords
        assert built_in.plain is not None
        return NamedStatistic(built_in.plain, **options)

    source: Any = built_in.factory or built_in.plain
    parameters = list(inspect.signature(source).parameters.values())
    skipped = 0 if built_in.factory else built_in.n_columns
    vars(build)["__signature__"] = inspect.Signature(parameters[skipped:])
    return build


_registry.CORE["statistic"] = {name: _factory(each) for name, each in BUILT_IN.items()}


def columns_taken(func: Any, kwargs: Mapping[str, Any] | None = None) -> int | None:
    """How many columns a statistic takes, if that is known. A third party's may say `n_columns`."""
    known = recognise(func, kwargs)
    declared = getattr(func, "n_columns", None) if hasattr(func, "fit") else None
    return declared if known is None else known.built_in.n_columns

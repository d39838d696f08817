"""A bootstrap problem, checked and ready to run: the data, its design and the statistic."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _registry
from .._base import InputError, collected_doubts, show
from .._data import Dataset, Options
from .._designs import (
    Design,
    FamilySampler,
    RSampler,
    RStream,
    Sampler,
    SeededSampler,
    SeededStream,
    Stream,
    build_design,
    checked_groups,
    grouped_design,
    seeded,
)
from .._statistics import Statistic, is_selector, recognise

_TRIAL = SeededStream(0)


@dataclass(frozen=True, eq=False)
class Problem:
    dataset: Dataset
    design: Design
    statistic: Statistic
    options: Options
    model: Any = None  # the fitted family
    doubts: tuple[str, ...] = ()

    def sampler(self, stream: Stream, count: int, *, dealt: bool = False) -> Sampler:
        if isinstance(stream, RStream):
            return RSampler(self.design, stream.source, count, dealt=dealt)
        if self.model is not None:
            return FamilySampler(self.model, self.statistic.dataset, stream)
        fast = self.statistic.fast
        return SeededSampler(self.design, stream, order_matters=fast is None or fast.order_matters)

    def notes(self) -> list[str]:
        if self.options.nan_policy != "omit" or self.design.kept_rows is None:
            return []
        return [f"Rows with missing values were omitted; {self.design.n_rows} rows remain."]


def resolve_func(func: Any) -> Any:
    """A function or a selector, from either or from a selector's name."""
    if isinstance(func, str):
        if recognise(vars(np).get(func), {}):
            raise InputError(
                f"func takes a name only for a selector. For {func!r}, pass np.{func}."
            )
        return _registry.selector(func)
    if hasattr(func, "get_params") and hasattr(func, "fit"):
        raise InputError(
            f"func can't be a scikit-learn estimator itself, but is {show(func)}. Pass "
            "pybca.selector('estimator', estimator=...), or pybca.from_ensemble for a forest."
        )
    if isinstance(func, type) and hasattr(func, "fit"):
        raise InputError(f"func must be a selector, not its class. Pass {func.__name__}().")
    if not (callable(func) or is_selector(func)):
        raise InputError(
            f"func must be a function, a selector or a selector's name, but is {show(func)}."
        )
    return func


def _resolve_family(family: Any, func: Any) -> Any:
    if isinstance(family, str):
        family = _registry.family(family)
    if isinstance(family, type) or not hasattr(family, "fit"):
        raise InputError(
            "family must be a registered name, pybca.family(name, ...) or an object with a "
            f"fit(x) method, but is {show(family)}."
        )
    if is_selector(func) and hasattr(family, "for_selector"):
        return family.for_selector(func)
    return family


def _fit_family(family: Any, dataset: Dataset, design: Design) -> Any:
    model = family.fit(dataset.pack(dataset.take(design.observed_rows)))
    if not hasattr(model, "resample") or hasattr(model, "iloc"):
        raise InputError(
            "A family's fit(x) must return a model with a resample(rng) method, but returned "
            f"{show(model)}."
        )
    return model


@dataclass(frozen=True, eq=False)
class Plan:
    """A problem before func or the family has run, so that a caller can still refuse it cheaply."""

    dataset: Dataset
    design: Design
    func: Any
    options: Options

    @classmethod
    def of(cls, x: Any, func: Any, options: Options) -> "Plan":
        if x is None:
            raise InputError("x, the data, is needed, but was not given.")
        func = resolve_func(func)
        dataset = Dataset.of(x)
        family = options.family
        if not options.drawing:
            family = getattr(func, "default_family", None)
        if family is not None:
            options = replace(options, family=_resolve_family(family, func))
        return cls(*build_design(dataset, options), func, options)

    def drawn_by(self, stream: Stream, m: Any = None) -> "Plan":
        """Check that the stream can draw the design, and resample m groups of rows if asked."""
        if self.design.scheme != "rows":
            option = {"blocks": "block_length"}.get(self.design.scheme, self.design.scheme)
            seeded(stream, option)
        if checked_groups(m, self.design) is None:
            return self
        return replace(self, design=grouped_design(self.design, m, stream))

    def prepare(self) -> Problem:
        if self.options.family is None and not is_selector(self.func):
            return self._fitted()
        # What a plugin doubts as it fits belongs with the result's other warnings.
        with collected_doubts() as doubts:
            problem = self._fitted()
        return replace(problem, doubts=tuple(dict.fromkeys([*doubts, *problem.doubts])))

    def _fitted(self) -> Problem:
        dataset, model = self.dataset, None
        if self.options.family is not None:
            dataset = dataset.without_labels()
            with np.errstate(all="ignore"):
                model = _fit_family(self.options.family, dataset, self.design)
        statistic = Statistic(self.func, dataset, self.design, self.options, model)
        problem = Problem(self.dataset, self.design, statistic, self.options, model)
        doubts = self.design.doubts() if model is None else []
        if statistic.fast is not None and statistic.column_statistic is None:
            doubts += statistic.check_fast_path(problem.sampler(_TRIAL, 3).draw(np.arange(3)))
        return replace(problem, doubts=tuple(doubts))

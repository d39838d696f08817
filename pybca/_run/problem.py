"""A bootstrap problem, checked and ready to run: the data, its design and the statistic."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from .. import _registry
from .._base import (
    Diagnostic,
    FloatArray,
    Heard,
    InputError,
    collected_diagnostics,
    keep_temporaries_mapped,
    show,
)
from .._data.dataset import Dataset
from .._data.options import Options
from .._designs.boot_order import boot_sampler, r_can_draw
from .._designs.choosing import build_design
from .._designs.clusters import RandomGroups
from .._designs.design import Design
from .._designs.function_family import FunctionFamily
from .._designs.lots import Sampler
from .._designs.samplers import DesignSampler, RSampler, SeededSampler
from .._random.streams import RStream, SeededStream, Stream, seeded
from .._statistics.arguments import unresampled_diagnostics
from .._statistics.evaluator import Evaluator
from .._statistics.fitting import resolve_func
from .._statistics.selected import is_selector
from .._statistics.statistic import Statistic
from .habits import check_arguments
from .job import Job

_TRIAL = SeededStream(0)


@dataclass(frozen=True, eq=False)
class Problem:
    dataset: Dataset
    design: Design
    evaluator: Evaluator
    options: Options
    diagnostics: list[Diagnostic]
    notes: list[str]  # runs add to them
    heard: Heard  # func's warnings, until a run ends

    @property
    def statistic(self) -> Statistic:
        return self.evaluator.statistic

    @property
    def estimate(self) -> FloatArray:
        return self.evaluator.estimate

    def try_again(self) -> None:
        """The last call of func, which shows whether it repeats itself."""
        with self.heard.listening():
            self.diagnostics.extend(self.evaluator.try_again())
        self.heard.repeat()

    def sampler(self, stream: Stream, count: int, *, dealt: bool = False) -> DesignSampler:
        if isinstance(stream, RStream) and self.options.as_boot:
            return boot_sampler(self.design, self.dataset, self.options, stream.source, count)
        if isinstance(stream, RStream):
            return RSampler.of(self.design, stream.source, count, dealt=dealt)
        sampler = SeededSampler(self.design, stream, self.statistic.order_matters)
        return sampler if self.statistic.batch is None else sampler.for_batches(count)

    def job(self, sampler: Sampler, *, keeps: bool = False, keeps_counts: bool = False) -> Job:
        """For work that can't use values that are not finite, "keep" means "drop"."""
        on_error = self.options.on_error
        return Job(
            self.evaluator,
            sampler,
            "drop" if on_error == "keep" and not keeps else on_error,
            keeps_counts,
        )


def _resolve_family(family: Any, func: Any) -> Any:
    if isinstance(family, str):
        family = _registry.family(family)
    elif callable(family) and not isinstance(family, type) and not hasattr(family, "fit"):
        family = FunctionFamily(family)
    if isinstance(family, type) or not hasattr(family, "fit"):
        raise InputError(
            "family must be a registered name, pybca.family(name, ...), a function f(x, rng) or "
            f"an object with a fit(x) method, but is {show(family)}."
        )
    if is_selector(func) and hasattr(family, "for_selector"):
        return family.for_selector(func)
    return family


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
        check_arguments(func, dataset, options)
        family = options.family
        if not options.drawing:
            family = getattr(func, "default_family", None)
        if family is not None:
            options = replace(options, family=_resolve_family(family, func))
        return cls(*build_design(dataset, options, func), func, options)

    def drawn_by(self, stream: Stream, m: Any = None) -> "Plan":
        """Check that the stream can draw the design, and resample m groups of rows if asked."""
        if not r_can_draw(self.design, self.options):
            seeded(stream, self.design.option)
        return replace(self, design=RandomGroups.over(self.design, m, stream))

    def prepare(self) -> Problem:
        keep_temporaries_mapped()
        heard, has_plugin = Heard(), self.design.is_parametric or is_selector(self.func)
        try:
            with ExitStack() as stack:
                stack.enter_context(heard.listening())
                # What a plugin doubts as it fits belongs with the result's other warnings.
                diagnostics = stack.enter_context(collected_diagnostics()) if has_plugin else []
                problem = self._fitted(heard)
        except BaseException:
            heard.repeat()
            raise
        return replace(problem, diagnostics=[*dict.fromkeys(diagnostics + problem.diagnostics)])

    def _fitted(self, heard: Heard) -> Problem:
        dataset, options = self.dataset, self.options
        seen = self.design.as_seen(dataset)
        design = self.design.fit(seen, options)
        evaluator = Evaluator(self.func, seen, design, options)
        diagnostics = [*dataset.diagnostics, *design.diagnostics_about(seen)]
        diagnostics += evaluator.try_batches(SeededSampler(design, _TRIAL))
        diagnostics += unresampled_diagnostics(evaluator.statistic, self.func, options)
        notes = [*design.notes(options), *evaluator.statistic.notes]
        if options.nan_policy in ("omit", "omit_used") and dataset.reading.kept_rows is not None:
            notes.insert(0, f"Rows with missing values were omitted; {design.n_rows} rows remain.")
        return Problem(dataset, design, evaluator, options, diagnostics, notes, heard)

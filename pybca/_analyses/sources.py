"""Where an analysis gets its replicates: they are given, or it draws them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .._base import (
    MOST_REPLICATES,
    InputError,
    check_limit,
    keyword,
    listed,
    refuse_options,
    warn,
    whole_number,
)
from .._data.options import Options
from .._designs.design import Design
from .._random.streams import Stream, stream_of
from .._replicates.imports import imported_record
from .._replicates.record import Record
from .._replicates.replicates import Replicates
from .._results.parts import Parts
from .._results.result import AnyResult
from .._run.drawing import Run
from .._run.habits import refuse_func_as_count
from .._run.problem import Plan, Problem
from .recorded import matched, recorded_plan, with_diagnostics

_KEYS = ("t0", "tt", "Y", "bb")


def record_from(t0: Any, tt: Any, *, Y: Any = None, bb: Any = None, on_error: str) -> Record:
    return imported_record(
        t0, tt, Y, bb, names=None, models=None, strata=None, freq_weights=None, on_error=on_error
    )


def given_record(x: Any, B: Any, on_error: str, *, bare: bool = False) -> Record | None:
    """The replicates that were passed first or as B, in a Replicates or a dict, if any."""
    if isinstance(x, Replicates) or (isinstance(x, Mapping) and "tt" in x and B is None):
        refuse_options("when the replicates are passed first.", B=B)
        B = x
    if isinstance(B, Replicates):
        return B._record
    if not isinstance(B, Mapping):
        return None
    if not set(B) <= set(_KEYS) or not ("Y" in B or "bb" in B or (bare and "tt" in B)):
        raise InputError(
            "A dict of replicates holds 'tt', 't0', and the counts 'Y' or the sufficient "
            f"statistics 'bb', but its keys are {listed(B)}."
        )
    return record_from(B.get("t0"), B.get("tt"), Y=B.get("Y"), bb=B.get("bb"), on_error=on_error)


def replicate_count(B: Any) -> int:
    refuse_func_as_count(B)
    if np.ndim(B) > 0:
        raise InputError(
            "B must be a number of replicates here. Pass finished ones with their counts, as "
            "B={'Y': Y, 'tt': tt, 't0': t0}; only bcajack takes a bare vector.",
            option="B",
        )
    count = whole_number("B", B, 2)
    check_limit("B", count, MOST_REPLICATES, "A few thousand are usually enough.", option="B")
    return count


def fresh_count(function: str, x: Any, B: Any) -> int:
    """B, for a function that must draw its own resamples."""
    if isinstance(x, Replicates) or isinstance(B, Replicates | dict) or np.ndim(B) > 0:
        raise InputError(
            f"{function} can't work from finished replicates, since it needs the resamples "
            f"themselves. Pass the data and a number, as in {function}(x, 2000, ...)."
        )
    return replicate_count(B)


def with_estimate(record: Record, function: str) -> Record:
    if record.estimate is None:
        raise InputError(
            f"{function} needs t0, the statistic on the data, and none was given. "
            f"Pass {keyword('t0')}.",
            option="t0",
        )
    return record


def analysis_stream(record: Record, rng: Any) -> Stream:
    return record.analysis_stream() if rng is None else stream_of(rng)


class Source:
    """Checks all that it can at once. `check` refuses a design that the analysis can't use.

    With `bare`, B may be a vector of replicates, whose design the options then describe.
    """

    def __init__(
        self,
        x: Any,
        B: Any,
        func: Any,
        options: Options,
        rng: Any,
        check: Callable[[Design], None],
        *,
        m: Any = None,
        bare: bool = False,
    ) -> None:
        self._x, self.func, self._options, self._check = x, func, options, check
        self.given = given_record(x, B, options.on_error, bare=bare)
        self.notes: list[str] = []
        if self.given is not None:
            # Beside finished replicates, m can only repeat the width of Y.
            options.refuse_drawing(m=None if m == self.given.design.n_units else m)
        elif bare and np.ndim(B) > 0:
            self.given = record_from(None, B, on_error=options.on_error)
        if self.given is not None:
            self.count, self.stream = len(self.given), analysis_stream(self.given, rng)
            check(self.given.design)
            return
        self.count, self.stream = replicate_count(B), stream_of(rng)
        plan = Plan.of(x, func, options)
        check(plan.design)
        self.plan = plan.drawn_by(self.stream, m)
        check(self.plan.design)
        self.count = plan.design.fixed_count or self.count

    @property
    def has_data(self) -> bool:
        return self._x is not None and not isinstance(self._x, Replicates)

    @cached_property
    def plan(self) -> Plan:
        assert self.given is not None
        plan = recorded_plan(self._x, self.func, self.given, self._options)
        self._check(plan.design)
        return plan

    @cached_property
    def problem(self) -> Problem:
        """This runs func on the data, and checks that given replicates are of that func."""
        problem = self.plan.prepare()
        self.given, self.notes = self.given and matched(self.given, problem), problem.notes
        return problem

    def record(self, *, dealt: bool = False) -> Record:
        if self.given is not None:
            if "problem" in vars(self):
                self.problem.try_again()
                self.given = with_diagnostics(self.given, self.problem)
            return self.given
        drawing = Run(self.problem, self.stream, self.count, dealt=dealt)
        return drawing.run(np.arange(self.count))


@contextmanager
def keeping(record: Record) -> Iterator[None]:
    """Whatever is raised within carries the finished replicates, as `replicates`."""
    try:
        yield
    except BaseException as stop:
        vars(stop)["replicates"] = Replicates._of(record)
        raise


def finished(
    kind: type[AnyResult], record: Record, parts: Parts, diagnostics: Sequence[str], **fields: Any
) -> AnyResult:
    """The result, once these doubts and its own have been issued."""
    result = kind(replicates=Replicates._of(record), names=record.names, _parts=parts, **fields)
    result = replace(result, warnings=(*diagnostics, *result._standing_diagnostics()))
    warn(result.warnings)
    return result


def refuse_without_sufficient(function: str, design: Design) -> NoReturn:
    design.require(design.is_parametric or design.is_unknown, function)
    raise InputError(
        f"{function} needs the sufficient statistics bb, and there are none. Give the family's "
        "model a sufficient(data) method, or use bcajack for the hybrid method."
    )

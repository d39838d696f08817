"""Where an analysis gets its replicates, and which schemes each analysis accepts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import InputError, keyword, listed, refuse_options, warn, whole_number
from .._data import Options
from .._designs import Stream, stream_of
from .._replicates import Record, Replicates, imported_record
from .._results import AnyResult, Parts
from .._run import Drawing, Problem

_KEYS = ("t0", "tt", "Y", "bb")
_INSTEAD = {
    "blocks": (
        "rows drawn in blocks are not independent, so their counts would mislead. Use bcajack."
    ),
    "family": "a family gives no counts of rows. Use bcapar, or bcajack for the hybrid method.",
    "ensemble": "an ensemble has no unsmoothed estimate. Use bagsd.",
    "bayesian": "they are draws from a posterior. Use the result of bayesboot.",
}


def refuse_scheme(function: str, scheme: str) -> InputError:
    reason = _INSTEAD.get(scheme, "they have counts, not sufficient statistics. Use bcajack2.")
    drawn = "block_length" if scheme == "blocks" else scheme
    return InputError(f"{function} can't use replicates of the scheme {drawn!r}: {reason}")


def record_from(t0: Any, tt: Any, *, Y: Any = None, bb: Any = None, on_error: str) -> Record:
    return imported_record(
        t0, tt, Y, bb, names=None, models=None, strata=None, freq_weights=None, on_error=on_error
    )


def given_record(x: Any, B: Any, on_error: str) -> Record | None:
    """The replicates that were passed first or as B, in a Replicates or a dict, if any."""
    if isinstance(x, Replicates) or (isinstance(x, Mapping) and "tt" in x and B is None):
        refuse_options("when the replicates are passed first.", B=B)
        B = x
    if isinstance(B, Replicates):
        return B._record
    if not isinstance(B, Mapping):
        return None
    if not set(B) <= set(_KEYS) or not ("Y" in B or "bb" in B):
        raise InputError(
            "A dict of replicates holds 'tt', 't0', and the counts 'Y' or the sufficient "
            f"statistics 'bb', but its keys are {listed(B)}."
        )
    return record_from(B.get("t0"), B.get("tt"), Y=B.get("Y"), bb=B.get("bb"), on_error=on_error)


def replicate_count(B: Any) -> int:
    if np.ndim(B) > 0:
        raise InputError(
            "B must be a number of replicates here. Pass finished ones with their counts, as "
            "B={'Y': Y, 'tt': tt, 't0': t0}; only bcajack takes a bare vector.",
            option="B",
        )
    return whole_number("B", B, 2)


def with_estimate(record: Record, function: str) -> Record:
    if record.estimate is None:
        raise InputError(
            f"{function} needs t0, the statistic on the data, and none was given. "
            f"Pass {keyword('t0')}.",
            option="t0",
        )
    return record


def analysis_stream(
    record: Record, rng: Any, options: Options | None = None, **others: Any
) -> Stream:
    """The stream for analysing finished replicates, beside which nothing else may be drawn."""
    if options is not None:
        options.refuse_drawing(**others)
    return record.analysis_stream() if rng is None else stream_of(rng)


def draw_all(problem: Problem, stream: Stream, count: int, *, dealt: bool = False) -> Record:
    return Drawing(problem, stream, count, dealt=dealt).run(np.arange(count))


@contextmanager
def keeping(record: Record) -> Iterator[None]:
    """Whatever is raised within carries the finished replicates, as `replicates`."""
    try:
        yield
    except BaseException as stop:
        vars(stop)["replicates"] = Replicates._of(record)
        raise


def finished(
    kind: type[AnyResult], record: Record, parts: Parts, doubts: Sequence[str], **fields: Any
) -> AnyResult:
    """The result, once these doubts and its own have been issued."""
    result = kind(replicates=Replicates._of(record), names=record.names, _parts=parts, **fields)
    result = replace(result, warnings=(*doubts, *result._standing_doubts()))
    warn(result.warnings)
    return result

"""What is said of replicates that failed, or are not finite."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._base import BoolArray, Diagnostic, FloatArray, keyword, show


def dropped_diagnostic(
    dropped: int, total: int, reason: str, *, infinite: bool = False
) -> Diagnostic:
    text = (
        f"{dropped} of {total} replicates ({dropped / total:.1%}) were dropped, {reason}. The "
        "result holds only for resamples like those that remain, and may be biased."
    )
    if infinite:
        text += (
            " Dropping infinite replicates makes the interval too short: "
            f"{keyword('on_error', 'keep')} counts them as values."
        )
    return Diagnostic("dropped", text)


def kept_diagnostics(values: FloatArray, names: Sequence[Hashable]) -> list[Diagnostic]:
    """The counts of the NaN and infinite values that on_error="keep" has let through."""
    if np.isfinite(values).all():
        return []

    def counted(marks: BoolArray) -> str:
        counts = marks.sum(axis=0)
        worst = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
        if len(names) == 1:
            return f"{counts[0]} of {len(values)}"
        shown = ", ".join(f"{counts[j]} for {show(names[j])}" for j in worst[:4])
        more = f", and some for {len(worst) - 4} more" if worst[4:] else ""
        return f"{shown}{more}, of {len(values)}"

    gaps, infinite = np.isnan(values), np.isinf(values)
    diagnostics = []
    if gaps.any():
        text = (
            f"Some replicates are NaN or missing: {counted(gaps)}. Each component's result holds "
            "only for resamples on which it has a value, and may be biased."
        )
        diagnostics.append(Diagnostic("gaps_kept", text))
    if infinite.any():
        text = (
            f"Some replicates are infinite: {counted(infinite)}. They count as values, so a limit "
            "may be infinite, and the standard error is."
        )
        diagnostics.append(Diagnostic("infinite", text))
    return diagnostics

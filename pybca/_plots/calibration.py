"""The calibration curve of a validated model."""

from typing import Any

from .._base import InputError
from .._results.validation import Validation
from .canvas import BLUE, GREY, RED, axes


def calibration(validation: Validation, ax: Any = None) -> Any:
    curve = validation.calibration
    if curve.empty:
        raise InputError(
            "A calibration curve needs one prediction for each row, but this model has more than "
            "two classes. Validate each class against the rest."
        )
    ax, predicted = axes(ax), curve.index.to_numpy()
    # A model with few distinct predictions has a point for each.
    marker = "o" if len(curve) < 50 else None
    ax.axline((predicted.mean(),) * 2, slope=1, color=GREY, linestyle=":", label="ideal")
    ax.plot(
        predicted, curve["apparent"], color=RED, linestyle="--", marker=marker, label="apparent"
    )
    ax.plot(predicted, curve["corrected"], color=BLUE, marker=marker, label="corrected")
    ax.set(xlabel="prediction", ylabel="mean outcome")
    ax.legend()
    return ax

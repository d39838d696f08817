"""Limits by coverage, as in Efron and Narasimhan (2020), figure 1, and the gbca diagnostic."""

from typing import Any

import numpy as np

from .._base import InputError
from .._results import AbcResult, BcaResult, NonparametricResult
from .canvas import BLUE, GREEN, GREY, RED, quantity

_STYLES = {"bca": ("black", "-"), "standard": (GREEN, ":"), "abc": (BLUE, "-.")}


def by_coverage(result: BcaResult | AbcResult, ax: Any) -> None:
    table = result.tidy()
    for method, rows in table.groupby("method", sort=False):
        colour, style = _STYLES[method]
        for side, label in [("low", result._label(method)), ("high", None)]:
            coverage, limits = 100 * rows["conf_level"], rows[f"conf_{side}"]
            ax.plot(coverage, limits, color=colour, linestyle=style, marker=".", label=label)
            errors = rows[f"jacksd_{side}"].where(np.isfinite)
            if errors.notna().any():
                bars = "± internal error" if label else None
                ax.vlines(
                    coverage, limits - errors, limits + errors, RED, lw=3, label=bars, zorder=3
                )
    ax.axhline(result.estimate, color=GREY, linestyle="--", linewidth=1, label="estimate")
    coverages = 100 * np.unique(table["conf_level"])
    ax.set_xticks(coverages, [f"{coverage:g}%" for coverage in coverages])
    ax.set(xlabel="two-sided coverage", ylabel=f"limits for {quantity(result)}")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="small")


def gbca(result: NonparametricResult, ax: Any) -> None:
    diagnostic = result.gbca
    if diagnostic is None:
        raise InputError("The gbca plot needs the replicates' counts, and there are none.")
    a, z0 = result._parts.a[0], result._parts.z0[0]
    ax.plot(diagnostic.z, diagnostic.D, color="black", label="D(z), from the replicates")
    line = 1 + a / (1 - a * z0) * diagnostic.z
    ax.plot(diagnostic.z, line, color=RED, linestyle="--", label="1 + εz, if the BCa model holds")
    ax.set(xlabel="z", ylabel="D(z)")
    ax.legend(frameon=False)

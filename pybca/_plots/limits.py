"""Limits by coverage, as in Efron and Narasimhan (2020), figure 1, and the gbca diagnostic."""

from typing import Any

import numpy as np

from .._base import FloatArray, InputError
from .._math.gbca import gbca_diagnostic
from .._math.monte_carlo import jackknife_error
from .._results.abc import AbcResult
from .._results.bca import BcaResult
from .._results.nonparametric import NonparametricResult
from .canvas import BLUE, GREEN, GREY, LIGHT, RED, legend_above, quantity

_FOLDS = 20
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
    legend_above(ax)


def _gbca_error(result: NonparametricResult) -> FloatArray:
    """That of D, by a jackknife of the replicates."""
    record, parts = result._record, result._parts
    usable = ~np.isnan(record.values[:, 0])
    values, linear = record.moments.centred[usable, 0], result._linear_parts()[usable, 0]
    folds, others = np.arange(len(values)) % _FOLDS, (1.0, parts.z0[0], parts.a[0], result._levels)
    with np.errstate(all="ignore"):
        kept = (folds != fold for fold in range(_FOLDS))
        curves = [gbca_diagnostic(values[rows], linear[rows], *others)[1] for rows in kept]
        return jackknife_error(np.array(curves))


def gbca(result: NonparametricResult, ax: Any) -> None:
    diagnostic = result.gbca
    if diagnostic is None:
        raise InputError("The gbca plot needs the replicates' counts, and there are none.")
    a, z0 = result._parts.a[0], result._parts.z0[0]
    ax.plot(diagnostic.z, diagnostic.D, color="black", label="D(z), from the replicates")
    line = 1 + a / (1 - a * z0) * diagnostic.z
    ax.plot(diagnostic.z, line, color=RED, linestyle="--", label="1 + εz, if the BCa model holds")
    noise = 2 * _gbca_error(result)
    sides = diagnostic.D - noise, diagnostic.D + noise
    ax.fill_between(diagnostic.z, *sides, color=LIGHT, linewidth=0, label="± 2 Monte Carlo errors")
    ax.set(xlabel="z", ylabel="D(z)")
    ax.legend(frameon=False)

"""Jackknife-after-bootstrap, as in Davison and Hinkley (1997), section 3.10."""

from typing import Any

import numpy as np
import scipy

from .._base import FloatArray, InputError, IntArray
from .._math.scaling import safe_ratio
from .._results.nonparametric import NonparametricResult
from .canvas import BLUE, GREY, LIGHT, RED, legend_above, quantity

_LEVELS = np.array([0.05, 0.16, 0.5, 0.84, 0.95])
_MOST_UNITS = 200
_FEWEST_RESAMPLES = 20
_NAMED = 3


def _standard_influence(result: NonparametricResult) -> FloatArray:
    """Of each unit that was drawn, even if the jackknife left out groups."""
    values = result._count_moments.covariances if result._groupings else result._influences()[0]
    return safe_ratio(values[:, 0], np.sqrt(np.mean(values**2)))


def _shown_units(influence: FloatArray) -> IntArray:
    """In order of influence: all of them, or the most extreme and an even spread of the rest."""
    order, ends = np.argsort(influence), _MOST_UNITS // 4
    if len(order) <= _MOST_UNITS:
        return order
    middle = np.linspace(ends, len(order) - ends - 1, _MOST_UNITS - 2 * ends).astype(int)
    return np.concatenate([order[:ends], order[middle], order[-ends:]])


def _centred_quantiles(values: FloatArray) -> FloatArray:
    if len(values) < _FEWEST_RESAMPLES:
        return np.full(len(_LEVELS), np.nan)
    return np.asarray(np.quantile(values, _LEVELS) - values.mean())


def jackknife_after_bootstrap(result: NonparametricResult, ax: Any) -> None:
    """The resamples that lack a unit are a bootstrap of the data without it."""
    record, design = result._record, result._record.design
    if record.counts is None or not design.is_multinomial or design.has_frequencies:
        raise InputError(
            "The jab plot needs to know which rows or clusters each resample lacks. Draw them with "
            "shortcuts=False, and with no family, blocks or frequency weights."
        )
    influence, values = _standard_influence(result), record.values[:, 0]
    units, finite = _shown_units(influence), np.isfinite(values)
    lacks = np.concatenate([counts[:, units] == 0 for _, counts in record.counts.stripes()])
    quantiles = np.array([_centred_quantiles(values[each & finite]) for each in lacks.T])
    if np.isnan(quantiles).all():
        raise InputError(
            f"The jab plot needs {_FEWEST_RESAMPLES} finite replicates without a unit. Raise B."
        )
    values = values[finite]
    # A quantile's error in normal replicates, of which these resamples are a share.
    share, z = lacks.mean(), scipy.special.ndtri(_LEVELS)
    variance = _LEVELS * (1 - _LEVELS) * 2 * np.pi * np.exp(z * z) - 1
    noise = 2 * values.std() * np.sqrt(variance * (1 / share - 1) / len(values))
    for j, overall in enumerate(_centred_quantiles(values)):
        labels = ["± 2 Monte Carlo errors", "all resamples", "those without the unit"]
        band, line, points = labels if j == 0 else [None] * 3
        ax.axhspan(overall - noise[j], overall + noise[j], color=LIGHT, alpha=0.6, lw=0, label=band)
        ax.axhline(overall, color=GREY, linestyle="--", linewidth=1, label=line)
        ax.plot(influence[units], quantiles[:, j], ".", color=BLUE, label=points)
        ax.text(1.01, overall, f"{_LEVELS[j]:.0%}", transform=ax.get_yaxis_transform(), va="center")
    _name_extremes(result, ax, influence)
    ax.set_xlabel(f"standardised influence of the {design.unit}")
    ax.set_ylabel(f"centred quantiles of the replicates of {quantity(result)}")
    legend_above(ax)


def _name_extremes(result: NonparametricResult, ax: Any, influence: FloatArray) -> None:
    """Rows go by their position in x, and clusters by their number."""
    record = result._record
    kept = record.reading.kept_rows if record.design.row_units is None else None
    style = {"color": RED, "ha": "right", "transform": ax.get_xaxis_transform()}
    for rank, unit in enumerate(np.argsort(-np.abs(influence))[:_NAMED]):
        ax.axvline(influence[unit], color=RED, linewidth=0.6, alpha=0.6, zorder=1)
        ax.text(influence[unit], 0.64 - 0.05 * rank, unit if kept is None else kept[unit], **style)

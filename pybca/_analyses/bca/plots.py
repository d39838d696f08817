"""`bcaplot`, and the plots that only BCa results have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ..._base import FloatArray, InputError, IntArray, show
from ..._math.limits import confidence_weights
from ..._math.monte_carlo import jackknife_error
from ..._math.scaling import safe_ratio
from ..._results.intervals import PlotKind
from ..._results.plots import (
    BLUE,
    GREY,
    LIGHT,
    RED,
    bin_edges,
    legend_above,
    mark_interval,
    quantity,
    restyle,
)
from ..._results.result import Result
from .gbca import gbca_diagnostic

if TYPE_CHECKING:
    from .nonparametric import NonparametricResult
    from .result import BcaResult

_FOLDS = 20


def _gbca_error(result: NonparametricResult) -> FloatArray:
    """Return the Monte Carlo error of D, by a jackknife of the replicates."""
    record = result._record
    usable = ~np.isnan(record.values[:, 0])
    values, linear = record.moments.centred[usable, 0], result._linear_parts()[usable, 0]
    folds, others = (
        np.arange(len(values)) % _FOLDS,
        (1.0, result._z0[0], result._a[0], result._levels),
    )
    with np.errstate(all="ignore"):
        kept = (folds != fold for fold in range(_FOLDS))
        curves = [gbca_diagnostic(values[rows], linear[rows], *others)[1] for rows in kept]
        return jackknife_error(np.array(curves))


def gbca_plot(result: NonparametricResult, ax: Any, **style: Any) -> None:
    diagnostic = result.gbca
    if diagnostic is None:
        raise InputError("The gbca plot needs the replicates' counts, and there are none.")
    a, z0 = result._a[0], result._z0[0]
    curve = ax.plot(diagnostic.z, diagnostic.D, color="black", label="D(z), from the replicates")
    restyle(style, *curve)
    line = 1 + a / (1 - a * z0) * diagnostic.z
    ax.plot(diagnostic.z, line, color=RED, linestyle="--", label="1 + εz, if the BCa model holds")
    noise = 2 * _gbca_error(result)
    sides = diagnostic.D - noise, diagnostic.D + noise
    ax.fill_between(diagnostic.z, *sides, color=LIGHT, linewidth=0, label="± 2 Monte Carlo errors")
    ax.set(xlabel="z", ylabel="D(z)")
    ax.legend(frameon=False)


_LEVELS = np.array([0.05, 0.16, 0.5, 0.84, 0.95])
_MOST_UNITS = 200
_FEWEST_RESAMPLES = 20
_NAMED = 3


def _standard_influence(result: NonparametricResult) -> FloatArray:
    """Return the influence of each unit that was drawn, even if the jackknife left out groups."""
    values = result._count_moments.covariances if result._groupings else result._influences()[0]
    return safe_ratio(values[:, 0], np.sqrt(np.mean(values**2)))


def _shown_units(influence: FloatArray) -> IntArray:
    """Return all the units in order of influence, or the most extreme and a spread of the rest."""
    order, ends = np.argsort(influence), _MOST_UNITS // 4
    if len(order) <= _MOST_UNITS:
        return order
    middle = np.linspace(ends, len(order) - ends - 1, _MOST_UNITS - 2 * ends).astype(int)
    return np.concatenate([order[:ends], order[middle], order[-ends:]])


def _centred_quantiles(values: FloatArray) -> FloatArray:
    if len(values) < _FEWEST_RESAMPLES:
        return np.full(len(_LEVELS), np.nan)
    return np.asarray(np.quantile(values, _LEVELS) - values.mean())


def jackknife_after_bootstrap(result: NonparametricResult, ax: Any, **style: Any) -> None:
    """Draw quantiles of the resamples that lack each unit, which are a bootstrap without it."""
    record, design = result._record, result._record.design
    if record.counts is None or not design.has_counts or design.has_frequencies:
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
    dots = []
    for j, overall in enumerate(_centred_quantiles(values)):
        labels = ["± 2 Monte Carlo errors", "all resamples", "those without the unit"]
        band, line, points = labels if j == 0 else [None] * 3
        ax.axhspan(overall - noise[j], overall + noise[j], color=LIGHT, alpha=0.6, lw=0, label=band)
        ax.axhline(overall, color=GREY, linestyle="--", linewidth=1, label=line)
        dots += ax.plot(influence[units], quantiles[:, j], ".", color=BLUE, label=points)
        ax.text(1.01, overall, f"{_LEVELS[j]:.0%}", transform=ax.get_yaxis_transform(), va="center")
    restyle(style, *dots)
    _name_extremes(result, ax, influence)
    ax.set_xlabel(f"standardised influence of the {design.unit}")
    ax.set_ylabel(f"centred quantiles of the replicates of {quantity(result)}")
    legend_above(ax)


def _name_extremes(result: NonparametricResult, ax: Any, influence: FloatArray) -> None:
    """Label the most influential units: rows by their position in x, clusters by their number."""
    record = result._record
    kept = record.reading.kept_rows if record.design.row_units is None else None
    style = {"color": RED, "ha": "right", "transform": ax.get_xaxis_transform()}
    for rank, unit in enumerate(np.argsort(-np.abs(influence))[:_NAMED]):
        ax.axvline(influence[unit], color=RED, linewidth=0.6, alpha=0.6, zorder=1)
        ax.text(influence[unit], 0.64 - 0.05 * rank, unit if kept is None else kept[unit], **style)


def confidence_density(result: BcaResult, ax: Any, *, level: float = 0.95, **style: Any) -> None:
    values = result._record.values[:, 0]
    weights = confidence_weights(values, result._z0[0], result._a[0])
    if np.isnan(weights + result._a[0]).any():
        raise InputError("The confidence density needs a finite z0 and a: see result.warnings.")
    values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    edges = bin_edges(values)
    unit = (edges[1] - edges[0]) * len(values)
    plain, weighted = (np.histogram(values, edges, weights=w)[0] for w in (None, weights))
    ax.stairs(plain / unit, edges, fill=True, color=LIGHT, label="replicates")
    density = weighted / weights.mean() / unit
    restyle(style, ax.stairs(density, edges, color=BLUE, lw=2, label="confidence density"))
    ax.set(xlabel=quantity(result), ylabel="density")
    mark_interval(result, ax, level, None)


def bcaplot(
    result: Any,
    ax: Any = None,
    *,
    kind: PlotKind | None = None,
    main: str | None = None,
    xlab: str | None = None,
    ylab: str | None = None,
    **options: Any,
) -> Any:
    """Plot a result, and return the matplotlib axes. ``result.plot()`` is the same.

    Parameters
    ----------
    result : Result
        The result of any analysis.
    ax : matplotlib.axes.Axes, optional
        The matplotlib axes; by default new ones.
    kind : str, optional
        Which plot to draw:

        - ``"limits"``: BCa against standard limits by coverage, with internal-error bars.
        - ``"histogram"``: the replicates, with the estimate and the limits at ``level``.
        - ``"qq"``: the replicates against normal quantiles.
        - ``"density"``: the confidence density.
        - ``"gbca"``: the generalised BCa diagnostic, with its Monte Carlo noise.
        - ``"jab"``: jackknife-after-bootstrap, which shows the units that the result hangs on.
        - ``"intervals"``: each component's estimate and interval, against ``x`` if given.
        - ``"forest"``: the same horizontally, with a line at ``reference``, and ``log`` for ratios.
        - ``"models"``: how often `bagsd` selected each model.

        The default is ``"intervals"`` for several components, and else the first that applies.
        For a result of `bootstrap` it is ``"forest"``, or for one component ``"histogram"``.
    main, xlab, ylab : str, optional
        R's names for the title and the axis labels.
    **options : optional
        Those of the kind. ``level`` and ``method`` are as in ``result.interval``. A plot of
        coefficients leaves out the intercept, unless ``intercept=True`` or it was picked by
        ``result[names]``. Any other keyword, such as ``color``, ``linewidth``, ``alpha`` or
        ``label``, is a matplotlib property of the plot's main lines, points or bars.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.bcaplot(pybca.bcajack(x, 2000, np.mean, rng=1)).get_xlabel()
    'two-sided coverage'
    """
    if not isinstance(result, Result):
        raise InputError(f"bcaplot takes the result of an analysis, but got {show(result)}.")
    return result.plot(ax, kind=kind, main=main, xlab=xlab, ylab=ylab, **options)

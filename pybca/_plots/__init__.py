"""Plots. Importing this registers them with the results; matplotlib loads when one is drawn."""

from collections.abc import Callable, Container, Iterable
from typing import Any

from .._base import InputError, one_of, show
from .._results.abc import AbcResult
from .._results.bagged import BaggedResult
from .._results.bca import BcaResult
from .._results.choices import PlotKind
from .._results.drawable import draw
from .._results.intervals import Band
from .._results.nonparametric import NonparametricResult
from .._results.result import Result
from .._results.screened import ScreenedResult
from .._results.validation import Validation
from . import components, distribution, forest, influence, limits
from .calibration import calibration
from .canvas import axes, literal

_ABOVE_A_LEGEND = 26  # points
_FOR_SEVERAL = ("intervals", "forest", "models")


def _kinds(result: Result) -> dict[PlotKind, Callable[..., None]]:
    """The plots that a result has. The first is the default for one component."""
    kinds: dict[PlotKind, Callable[..., None]] = {}
    if isinstance(result, BcaResult | AbcResult | ScreenedResult):
        kinds["limits"] = limits.by_coverage
    # Screened replicates mean nothing without their weights.
    if result.replicates is not None and not isinstance(result, ScreenedResult):
        kinds["histogram"] = distribution.histogram
        kinds["qq"] = distribution.normal_quantiles
    if isinstance(result, BcaResult):
        kinds["density"] = distribution.confidence_density
    if isinstance(result, NonparametricResult):
        kinds["gbca"] = limits.gbca
        kinds["jab"] = influence.jackknife_after_bootstrap
    if isinstance(result, BaggedResult):
        kinds["models"] = components.model_shares
    return {**kinds, "intervals": components.intervals, "forest": forest.forest}


def _default_kind(result: Result, kinds: Iterable[PlotKind], options: Container[str]) -> PlotKind:
    is_everyday = result._resampled is not None
    if "log" in options or "reference" in options:
        return "forest"
    if len(result.names) == 1:
        return "histogram" if is_everyday else next(iter(kinds))
    is_curve = "x" in options or len(result.names) > forest.MOST_LABELS
    return "forest" if is_everyday and not is_curve else "intervals"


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
        Those of the kind. ``level`` and ``method`` are as in ``result.interval``.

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
    kinds, several = _kinds(result), len(result.names) > 1
    if kind is None:
        kind = _default_kind(result, kinds, options)
    if one_of("kind", kind, kinds) not in _FOR_SEVERAL and several:
        raise InputError(
            f"The {kind} plot shows one component, and there are {len(result.names)}. "
            f"Choose one, as in result[{result.names[0]!r}].plot(kind={kind!r})."
        )
    ax = axes(ax)
    kinds[kind](result, ax, **options)
    if main is not None:
        ax.set_title(literal(main), pad=_ABOVE_A_LEGEND)
    texts = {"xlabel": xlab, "ylabel": ylab}
    ax.set(**{name: literal(text) for name, text in texts.items() if text is not None})
    return ax


draw.register(Result, bcaplot)
draw.register(Band, components.band)
draw.register(Validation, calibration)

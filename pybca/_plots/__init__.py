"""Plots. Importing this registers them with the results; matplotlib loads when one is drawn."""

from collections.abc import Callable
from typing import Any

from .._base import InputError, one_of, show
from .._results import AbcResult, BaggedResult, Band, BcaResult, NonparametricResult, Result, draw
from . import components, distribution, limits
from .canvas import axes, literal

_FOR_SEVERAL = ("intervals", "models")


def _kinds(result: Result) -> dict[str, Callable[..., None]]:
    """The plots that a result has. The first is the default for one component."""
    kinds: dict[str, Callable[..., None]] = {}
    if isinstance(result, BcaResult | AbcResult):
        kinds["limits"] = limits.by_coverage
    if result.replicates is not None:
        kinds["histogram"] = distribution.histogram
    if isinstance(result, BcaResult):
        kinds["density"] = distribution.confidence_density
    if isinstance(result, NonparametricResult):
        kinds["gbca"] = limits.gbca
    if isinstance(result, BaggedResult):
        kinds["models"] = components.model_shares
    return {**kinds, "intervals": components.intervals}


def bcaplot(
    result: Any,
    ax: Any = None,
    *,
    kind: str | None = None,
    main: str | None = None,
    xlab: str | None = None,
    ylab: str | None = None,
    **options: Any,
) -> Any:
    """Plot a result, and return the matplotlib axes. ``result.plot()`` is the same.

    ``kind`` is one of:

    - ``"limits"``: BCa against standard limits by coverage, with internal-error bars.
    - ``"histogram"``: the replicates, with the estimate and the limits at ``level``.
    - ``"density"``: the confidence density.
    - ``"gbca"``: the generalised BCa diagnostic.
    - ``"intervals"``: each component's estimate and interval at ``level``, against ``x`` if given.
    - ``"models"``: how often `bagsd` selected each model.

    The default is ``"intervals"`` for several components, and else the first that applies.
    ``main``, ``xlab`` and ``ylab`` are R's names for the title and the axis labels.

    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> pybca.bcaplot(pybca.bcajack(x, 2000, np.mean, rng=1)).get_xlabel()
    'two-sided coverage'
    """
    if not isinstance(result, Result):
        raise InputError(f"bcaplot takes the result of an analysis, but got {show(result)}.")
    kinds, several = _kinds(result), len(result.names) > 1
    if kind is None:
        kind = "intervals" if several else next(iter(kinds))
    if one_of("kind", kind, kinds) not in _FOR_SEVERAL and several:
        raise InputError(
            f"The {kind} plot shows one component, and there are {len(result.names)}. "
            f"Choose one, as in result[{result.names[0]!r}].plot(kind={kind!r})."
        )
    ax = axes(ax)
    kinds[kind](result, ax, **options)
    texts = {"title": main, "xlabel": xlab, "ylabel": ylab}
    ax.set(**{name: literal(text) for name, text in texts.items() if text is not None})
    return ax


draw.register(Result, bcaplot)
draw.register(Band, components.band)

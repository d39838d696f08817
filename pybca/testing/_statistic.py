"""The check of a statistic."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _registry
from .._base import refuse_class, show
from .._data.dataset import Dataset
from .._data.outputs import Components, UnusableOutput
from ._probes import CallFailed, agree, require, sample_of, watched
from ._selector import check_selector

_MOST_ROWS = 50


@dataclass(frozen=True)
class _Unfitted:
    func: Callable[..., Any]

    def fit(self, x: Any) -> Callable[..., Any]:
        return self.func


def check_statistic(statistic: Any, x: Any) -> None:
    """Raise an AssertionError that names the first mistake found in a statistic.

    It makes the checks of `check_selector`, whose protocol a statistic shares, and holds any
    ``jackknife()`` to the plain call without each row: all of them, or 50 spread over larger data.

    Parameters
    ----------
    statistic : str, object or callable
        A registered name, ``pybca.statistic(name, **options)``, an object with ``fit(x)``, or a
        plain function.
    x : array, DataFrame or tuple
        Sample data, in a form that its users will pass.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class Total:
    ...     def fit(self, x): return FittedTotal(x)
    >>> class FittedTotal:
    ...     def __init__(self, x): self.x = x
    ...     def __call__(self, x): return x.sum()
    ...     def jackknife(self): return self.x.sum() + self.x
    >>> pybca.testing.check_statistic(Total(), np.arange(20.0))
    Traceback (most recent call last):
    AssertionError: jackknife() disagrees with the plain call...
    """
    refuse_class("statistic", statistic)
    statistic = _registry.statistic(statistic) if isinstance(statistic, str) else statistic
    if not hasattr(statistic, "fit"):
        message = f"A statistic needs a method fit(x), or must be a function: {show(statistic)}."
        require(callable(statistic), message)
        statistic = _Unfitted(statistic)
    check_selector(statistic, x)
    sample = sample_of(x)
    fitted = statistic.fit(deepcopy(sample.pack(sample.parts)))
    if hasattr(fitted, "jackknife"):
        _check_jackknife(fitted, sample)


def _check_jackknife(fitted: Any, sample: Dataset) -> None:
    components, every = Components.of(fitted(*deepcopy(sample.parts))), np.arange(sample.n_rows)
    output = watched("jackknife()", fitted.jackknife)
    if output is None:  # it declines, and pybca refits
        return
    try:
        values = components.read_batch(output, len(every))[0]
    except (UnusableOutput, TypeError) as failure:
        raise AssertionError(
            f"jackknife() must give a row of values for each row of x: {failure}."
        ) from None
    rows = np.unique(np.linspace(0, every[-1], _MOST_ROWS).round().astype(int))
    plain = np.full((len(rows), values.shape[1]), np.nan)
    for index, row in enumerate(rows):
        try:
            output = watched("The statistic", fitted, *sample.take(np.delete(every, row)))
            plain[index] = components.read(output)[0]
        except (CallFailed, UnusableOutput):
            continue  # there jackknife() must give NaN
    # Where it gives NaN, pybca makes the plain call.
    given = np.isfinite(values[rows]).all(axis=1)
    require(given.any(), "jackknife() gave NaN for every row.")
    rows, plain = rows[given], plain[given]
    require(
        agree(values[rows], plain),
        f"jackknife() disagrees with the plain call without each row: it gave "
        f"{show(values[rows].tolist())}, for {show(plain.tolist())}.",
    )

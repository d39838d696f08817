"""Checks, by simulation, that a family's draws and sufficient statistics agree with its fit."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy, deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base import FloatArray, IntArray
from .._data import columns
from .._data.dataset import Dataset
from ._probes import expect

_DRAWS = 400
_EXTREMES = 8  # data sets at each end of the spread, to which the family is refitted
_REFITS, _DRAWS_PER_REFIT = 12, 20
_FEWEST_CELLS, _MOST_CELLS = 25, 50_000  # of sample data: enough to judge by, few enough to hold


class _Simulation:
    """This holds many draws of a model, with their numbers and any sufficient statistics."""

    def __init__(self, model: Any, sample: Dataset) -> None:
        self.model, self.sample, self.rng = model, sample, np.random.default_rng(2)
        self.draws = self.drawn_from(model, _DRAWS)
        self.cells = self.cells_of(self.draws)
        self.varies = self.cells.std(axis=0) > 1e-9 * np.abs(self.cells).mean(axis=0)

    @cached_property
    def sufficient(self) -> FloatArray:
        return self.sufficient_of(self.draws)

    def drawn_from(self, model: Any, count: int) -> list[Any]:
        return [deepcopy(model.resample(self.rng)) for _ in range(count)]

    def cells_of(self, draws: list[Any]) -> FloatArray:
        """Return a row for each data set, of all the values in its numeric columns."""
        parts = map(self.sample.unpack, draws)
        cells = [[v for part in each for _, v in _numeric_columns(part)] for each in parts]
        return np.array([np.concatenate([[0.0], *each]) for each in cells])

    def sufficient_of(self, draws: list[Any]) -> FloatArray:
        return np.array([np.ravel(self.model.sufficient(deepcopy(d))) for d in draws], dtype=float)

    def spliced(self, first: Any, second: Any) -> Any:
        """Return the first half of the rows of one data set, and then the rest of another's."""
        parts = []
        for ours, theirs in zip(*map(self.sample.unpack, (first, second)), strict=True):
            half = len(ours) // 2
            pairs = zip(_numeric_columns(ours), _numeric_columns(theirs), strict=True)
            new = {j: np.r_[a[:half], b[half:]] for (j, a), (_, b) in pairs if (a != b).any()}
            parts.append(columns.with_columns(ours, new) if new else ours)
        return self.sample.pack(tuple(parts))


def _numeric_columns(part: Any) -> Iterator[tuple[int, Any]]:
    for position, (_, values) in enumerate(columns.named_columns(part)):
        if values.dtype.kind in "biuf":
            yield position, values


def check_by_simulation(family: Any, model: Any, sample: Dataset) -> None:
    """Check that draws follow the fit, and that `sufficient` gives sums for all its parameters."""
    if sum(len(part) * columns.width(part) for part in sample.parts) > _MOST_CELLS:
        return
    with np.errstate(all="ignore"):
        simulation = _Simulation(model, sample)
        _check_drift(family, simulation)
        if hasattr(model, "sufficient") and np.isfinite(simulation.sufficient).all():
            _check_sums(simulation)
            _check_spread(family, simulation)


def _check_drift(family: Any, base: _Simulation) -> None:
    """Check that a refit to one of the model's draws gives draws of that one's level and spread.

    They differ if the fit and the draw mean other things by a parameter, such as rate and scale.
    """
    if base.varies.sum() < _FEWEST_CELLS:
        return

    def summaries(draws: list[Any]) -> FloatArray:
        cells = base.cells_of(draws)[:, base.varies]
        return np.column_stack([cells.mean(axis=1), np.log(cells.std(axis=1))])

    sides = []
    for data in base.draws[:_REFITS]:
        with suppress(Exception):  # some data sets may have no fit
            refit = copy(family).fit(deepcopy(data))
            own, again = summaries([data])[0], summaries(base.drawn_from(refit, _DRAWS_PER_REFIT))
            # A fit may have a small bias, which is not held against it however sure it is.
            is_large = np.abs(np.median(again, axis=0) - own) > [0.25 * np.exp(own[1]), 0.25]
            low, high = np.quantile(again, [0.1, 0.9], axis=0)
            sides.append(is_large * (1 * (own < low) - (own > high)))
    for name, total in zip(("level", "spread"), np.sum(sides or [[0, 0]], axis=0), strict=True):
        expect(
            abs(total) < 0.75 * _REFITS,
            f"resample(rng) gives data of a {'greater' if total > 0 else 'smaller'} {name} than "
            "those that fit(x) was given. Draw with each parameter as the fit defines it: a rate "
            "is not a scale, nor a variance an sd.",
        )


def _check_sums(simulation: _Simulation) -> None:
    """Check that no statistic is a curved function of a sum, which has another skewness.

    Changing each half of the rows changes a sum by u and by v, and changing both by u + v. A
    function of the sum gains a further multiple of u·v. The sample variance and the products of
    an autoregression gain something too, but that is unrelated to u·v, and they pass.
    """
    draws, values = simulation.draws, simulation.sufficient
    pairs = list(zip(draws, draws[1:] + draws[:1], strict=True))
    try:
        u = simulation.sufficient_of([simulation.spliced(b, a) for a, b in pairs]) - values
        v = simulation.sufficient_of([simulation.spliced(a, b) for a, b in pairs]) - values
    except Exception:
        return  # the rows of two data sets don't make one, as when their total is fixed
    following = np.roll(values, -1, axis=0)
    excess = following - values - u - v
    # A least or greatest value is sufficient for an edge of the support, and is known by this.
    for pick in (np.minimum, np.maximum):
        misses = np.abs(pick(values, following) - values - pick(u, v)).max(axis=0)
        excess[:, misses < 1e-9 * values.std(axis=0)] = 0.0
    for j in np.flatnonzero(np.abs(excess).mean(axis=0) > 1e-4 * values.std(axis=0)):
        expect(
            not abs(_rank_correlation(excess[:, j], u[:, j] * v[:, j]))
            > 0.3,  # six standard errors
            "sufficient(data) must give sums over the rows, such as that of x or of log x, but "
            f"its value {j} is a curved function of one, as a fitted rate or an sd is. BCa and ABC "
            "limits would be wrong. Return the sum or the mean itself.",
        )


def _check_spread(family: Any, base: _Simulation) -> None:
    """Check that a refit's spread depends on the data only through the sufficient statistics.

    The spread is the sum of the squared standard scores. The family is refitted to the draws with
    the least and the most of it, beyond what the statistics explain, and must not follow them.
    """
    varies = base.varies
    cells, sufficient = base.cells[:, varies], base.sufficient
    if max(4 * sufficient.shape[1], _FEWEST_CELLS) > min(cells.shape):
        return  # too little is left beside the statistics to judge by
    centre, scale = sufficient.mean(axis=0), sufficient.std(axis=0) + np.finfo(float).tiny
    squares = (cells - cells.mean(axis=0)) ** 2 / cells.var(axis=0)
    spread = squares.sum(axis=1)
    slopes = np.linalg.lstsq((sufficient - centre) / scale, spread - spread.mean(), rcond=None)[0]
    unexplained = spread - (sufficient - centre) / scale @ slopes
    if unexplained.std() < 0.3 * spread.std():
        return

    def refitted(indices: IntArray) -> Iterator[tuple[float, float, float]]:
        for index in indices:
            with suppress(Exception):  # some data sets may have no fit
                refit = copy(family).fit(deepcopy(base.draws[index]))
                draws = base.drawn_from(refit, _DRAWS_PER_REFIT)
                own = base.cells_of(draws)[:, varies].var(axis=0, ddof=1) / cells.var(axis=0)
                explained = (base.sufficient_of(draws).mean(axis=0) - centre) / scale @ slopes
                by_row = _rank_correlation(own, squares[index])
                yield unexplained[index], own.sum() - explained, by_row

    order = unexplained.argsort()
    low, high = (np.array([*refitted(end)]) for end in (order[:_EXTREMES], order[-_EXTREMES:]))
    # The wild bootstrap gives each row the spread of its own residual, which no few sums can cover.
    if min(len(low), len(high)) < _EXTREMES // 2 or np.r_[low, high][:, 2].mean() > 0.15:
        return
    given, followed, _ = high.mean(axis=0) - low.mean(axis=0)
    error = np.sqrt(sum(end[:, 1].var(ddof=1) / len(end) for end in (low, high)))
    expect(
        not followed > max(4 * error, (0.25 + len(slopes) / cells.shape[1]) * given),
        "fit(x) estimates the spread of the data, but sufficient(data) leaves it out, so bagsd "
        "and bcapar would take it for known. Give a sum for every fitted parameter, such as the "
        "slope of the log-likelihood in the dispersion.",
    )


def _rank_correlation(first: FloatArray, second: FloatArray) -> float:
    return float(pd.DataFrame({0: first, 1: second}).corr("spearman").iloc[0, 1])

"""The family `scipy`: any continuous distribution of SciPy's, fitted by maximum likelihood."""

import re
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pybca import InputError
from pybca._plugin_api import (
    Array,
    BatchModel,
    Dataset,
    DatasetPlugin,
    listed,
    require,
    show,
    width,
    with_columns,
)

from ._sample_families import numeric_table
from ._solvers.scaling import root_mean_square

_STEP = 1e-4  # about how far a difference quotient moves the log density


def _parameter_names(distribution: Any) -> list[str]:
    return [*re.findall(r"\w+", distribution.shapes or ""), "loc", "scale"]


class _FittedSample:
    """This is the distribution that was fitted to one sample. `fixed` holds values by position.

    It works in units of the sample's spread, in which SciPy's optimiser starts near enough. Its
    `parameters` are in those units, and `free` are the positions of those that were estimated.
    """

    def __init__(self, distribution: Any, x: Array, fixed: dict[int, float]) -> None:
        self._distribution, self.n = distribution, len(x)
        self._loc = loc = distribution.numargs
        self.free = [j for j in range(loc + 2) if j not in fixed]
        least = max(len(self.free), 1)
        rule = f"at least {least}, to fit {distribution.name}"
        require(len(set(x)) >= least, "The number of distinct values", rule, len(set(x)))
        self._centre = fixed.get(loc, float(np.median(x)))
        self._unit = fixed.get(loc + 1, float(root_mean_square(x - self._centre)) or 1.0)
        standard = {loc: 0.0, loc + 1: 1.0}
        self._fixed = {j: standard.get(j, value) for j, value in fixed.items()}
        self.holds_edge = False
        self.parameters = self._best_fit(x, fixed)
        # A score can be unbounded at an edge that the parameters move, so it is read a little
        # inside. Where the density doesn't vanish there, the sample's extreme is sufficient for it.
        moving, densities = self._moving_edges(self.parameters)
        self._has_extremes = densities > 0
        inside = distribution.ppf([0.1 / self.n, 1 - 0.1 / self.n], *self.parameters)
        self._bounds = np.where(moving, inside, [-np.inf, np.inf])
        points = np.r_[inside, distribution.ppf([0.2, 0.4, 0.7], *self.parameters)]
        self._pairs = [pair for j in self.free if (pair := self._around(j, points))]

    def _fit(self, z: Array, fixed: dict[int, float], start: Array | None = None) -> Array:
        names = _parameter_names(self._distribution)
        options = {f"f{names[j]}": value for j, value in fixed.items()}
        shapes = () if start is None else start[:-2]
        if start is not None:
            options |= {"loc": start[-2], "scale": start[-1]}
        return np.array(self._distribution.fit(z, *shapes, **options), dtype=float)

    def _best_fit(self, x: Array, given: dict[int, float]) -> Array:
        """Return the parameters at the highest of the likelihood's peaks that were found."""
        distribution, fixed, fits, held = self._distribution, self._fixed, [], None
        z = (x - self._centre) / self._unit
        if not self.free:
            fits.append(np.array([fixed[j] for j in range(self._loc + 2)]))
        with suppress(ValueError, RuntimeError):
            fits.append(self._fit(z, fixed))
        with suppress(ValueError, RuntimeError):  # A few distributions start better as x is.
            *shapes, loc, scale = self._fit(x, given)
            fits.append(np.r_[shapes, (loc - self._centre) / self._unit, scale / self._unit])
        # With a free edge, SciPy's optimiser often misses the peak and runs into the nearest value.
        ends, values = (distribution.a, distribution.b), np.unique(z)
        if self._loc in self.free and len(values) > 1 and ends in [(0, np.inf), (-np.inf, 0)]:
            edge = 2 * values[0] - values[1] if ends[0] == 0 else 2 * values[-1] - values[-2]
            with suppress(ValueError, RuntimeError):
                held = self._fit(z, fixed | {self._loc: edge})
                fits.append(self._fit(z, fixed, held))
        # Rounding may leave a value just beyond an edge that was set to it.
        inner = z + 1e-12 * (np.median(z) - z)
        peaks = [
            each
            for each in fits
            if np.isfinite(distribution.nnlf(each, inner))
            and np.isfinite(self._moving_edges(each)[1]).all()
        ]
        if peaks:
            return min(peaks, key=lambda each: distribution.nnlf(each, inner))
        if held is not None and np.isfinite(distribution.nnlf(held, z)):
            self.holds_edge = True
            return held
        name = distribution.name
        raise InputError(
            f"{name} has no maximum likelihood fit to these data, which run from {x.min():g} to "
            f"{x.max():g}. They must lie inside its support. If they do, fix its edges with floc= "
            f"and fscale=, as in pybca.family('scipy', distribution={name!r}, floc=0).",
            option="family",
        )

    def _moving_edges(self, parameters: Array) -> tuple[Array, Array]:
        """Mark the support's two ends if a free parameter moves them, and give the density there.

        The density is 0 for an end that doesn't move. If it is infinite, so is the likelihood.
        """
        distribution, moving = self._distribution, np.zeros(2, dtype=bool)
        ends = np.array(distribution.support(*parameters))
        for j in self.free:
            moved = parameters + 1e-6 * (np.abs(parameters) + 1) * (np.arange(len(parameters)) == j)
            moving |= np.isfinite(ends) & (np.abs(distribution.support(*moved) - ends) > 0)
        density = distribution.pdf(distribution.support(*parameters[:-2]), *parameters[:-2])
        return moving, np.where(moving & ~np.isnan(density), density, 0.0)

    def _around(self, j: int, points: Array) -> tuple[Array, Array] | None:
        """Return parameters just below and above the fit's in place j, or None for a flat score."""
        step = np.zeros(len(self.parameters))
        step[j] = 0.01 * (abs(self.parameters[j]) + (j <= self._loc))
        if j > self._loc and self._loc in self.free:
            # Stretching about the data keeps this score apart from that of a distant loc.
            step[self._loc] = 0.01 * self.parameters[self._loc]
        for _ in range(20):
            pair = self.parameters - step, self.parameters + step
            change = self._log_ratio(points, pair)
            if np.abs(change).max() < _STEP:
                return pair if np.ptp(change) > 1e-11 else None
            step /= 10
        return None

    def _log_ratio(self, z: Array, pair: tuple[Array, Array]) -> Array:
        below, above = (self._distribution.logpdf(z, *each) for each in pair)
        return np.asarray(above - below)

    def draw(self, rng: np.random.Generator) -> Array:
        z = self._distribution.rvs(*self.parameters, size=self.n, random_state=rng)
        return np.asarray(self._centre + self._unit * z)

    def scores(self, draws: Array) -> Array:
        """Return the slopes of each draw's log-likelihood at the fit, each up to a factor."""
        z = (draws - self._centre) / self._unit
        extremes = np.column_stack([z.min(axis=1), z.max(axis=1)])[:, self._has_extremes]
        with np.errstate(all="ignore"):
            slopes = [self._log_ratio(z.clip(*self._bounds), pair) / _STEP for pair in self._pairs]
        # A draw that was rounded onto a fixed edge has no score.
        sums = [np.where(np.isfinite(each), each, 0.0).sum(axis=1) for each in slopes]
        return np.column_stack([*sums, extremes])


class DistributionModel(BatchModel):
    """This draws each sample from its own fit. A draw holds the samples end to end."""

    def __init__(self, dataset: Dataset, samples: list[_FittedSample]) -> None:
        self._dataset, self._samples = dataset, samples
        self._edges = np.cumsum([each.n for each in samples])[:-1]
        n = min(each.n for each in samples)
        if len(samples[0].free) > 1:  # With one parameter, the level fixes the spread.
            self._estimates_spread(n, 1, by_likelihood=True)
        if any(each.holds_edge for each in samples):
            self.notes = [
                "The likelihood grows without bound as loc nears the data, so loc was set beyond "
                "the nearest value by its distance from the next. If you know loc, pass floc=."
            ]

    def draw_batch(self, rng: np.random.Generator, size: int) -> Array:
        # One at a time, since some distributions use the generator otherwise for a larger array.
        return np.array(
            [np.hstack([each.draw(rng) for each in self._samples]) for _ in range(size)]
        )

    def assemble(self, draw: Array) -> Any:
        pairs = zip(self._dataset.parts, np.split(np.array(draw), self._edges), strict=True)
        return self._dataset.pack(tuple(with_columns(part, {0: new}) for part, new in pairs))


class ScoredDistributionModel(DistributionModel):
    """This has estimated parameters, whose scores stand in for sufficient statistics."""

    def sufficient(self, data: Any) -> Array:
        draw = np.vstack([numeric_table(part) for part in self._dataset.unpack(data)])
        return np.asarray(self.sufficient_batch(draw.T)[0])

    def sufficient_batch(self, draws: Array) -> Array:
        pairs = zip(self._samples, np.split(draws, self._edges, axis=1), strict=True)
        return np.hstack([sample.scores(block) for sample, block in pairs])


@dataclass(init=False, eq=False)
class SciPyFamily(DatasetPlugin):
    """A continuous distribution of ``scipy.stats``, fitted by maximum likelihood.

    x is one column, or independent samples, which are fitted separately. The slopes of the
    log-likelihood at the fit stand in for sufficient statistics.

    Parameters
    ----------
    distribution : scipy.stats.rv_continuous or str
        The distribution, such as ``scipy.stats.weibull_min``, or its name.
    **fixed : float
        The parameters that are not estimated, spelt as for its ``fit``: ``floc``, ``fscale``, and
        ``f0`` or such as ``fc`` for a shape. Lifetimes and other positive data need ``floc=0``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> times = np.random.default_rng(0).weibull(2, size=40)
    >>> weibull = pybca.family("scipy", distribution="weibull_min", floc=0)
    >>> pybca.replicate(times, 100, np.mean, family=weibull, rng=1).bb.shape
    (100, 2)
    """

    name: str
    fixed: dict[str, float]

    def __init__(self, distribution: Any, **fixed: float) -> None:
        from scipy import stats

        found = vars(stats).get(distribution) if isinstance(distribution, str) else distribution
        if not isinstance(found, stats.rv_continuous):
            raise InputError(
                "distribution must be a continuous one of scipy.stats that is not frozen, such as "
                f"scipy.stats.gamma, but is {show(distribution)}. For counts, use the family "
                "'poisson'. To draw from any other, pass a function f(x, rng) as family.",
                option="family",
            )
        self.distribution, self.name, self.fixed = found, found.name, fixed
        names = _parameter_names(found)
        places = {f"f{name}": j for j, name in enumerate(names)}
        for j, name in enumerate(names[:-2]):
            places |= {f"f{j}": j, f"fix_{name}": j}
        for option, value in fixed.items():
            rule = f"among {listed(f'f{name}' for name in names)} for {found.name}"
            require(option in places, "The family's other options", rule, option)
            is_valid = isinstance(value, Real) and np.isfinite(value)
            require(is_valid, option, "a finite number", value)
        require(fixed.get("fscale", 1) > 0, "fscale", "positive", fixed.get("fscale"))
        self._fixed = {places[option]: float(value) for option, value in fixed.items()}
        require(len(self._fixed) == len(fixed), "Each parameter", "fixed only once", fixed)

    def _fit_dataset(self, dataset: Dataset) -> DistributionModel:
        widths = [width(part) for part in dataset.parts]
        if max(widths) > 1 or (len(widths) > 1 and not dataset.is_independent):
            raise InputError(
                "A SciPy distribution needs one column, or pybca.independent(a, b), but x has the "
                f"shapes {[part.shape for part in dataset.parts]}. Pass only that column.",
                option="family",
            )
        with np.errstate(all="ignore"):
            samples = [
                _FittedSample(self.distribution, numeric_table(part)[:, 0], self._fixed)
                for part in dataset.parts
            ]
        return (ScoredDistributionModel if samples[0].free else DistributionModel)(dataset, samples)

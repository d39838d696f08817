"""The methods of `RSeed` that draw as R's runif, rnorm and their kin do, and their checks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    BoolArray,
    FloatArray,
    InputError,
    IntArray,
    real_array,
    refuse_options,
    show,
    warn,
    whole_number,
)
from .r_variates import (
    UniformSource,
    binomials,
    chi_squares,
    distortion,
    exponentials,
    gammas,
    poissons,
    scaled,
    students,
    variance_ratios,
)


class Domain(NamedTuple):
    wording: str
    holds: Callable[[FloatArray], BoolArray]


FINITE = Domain("be finite", np.isfinite)
NOT_NEGATIVE = Domain("be finite and at least 0", lambda x: (x >= 0) & (x < np.inf))
RATE = Domain("be finite and positive (at least 1e-300)", lambda x: (x >= 1e-300) & (x < np.inf))
NONCENTRAL_DEGREES = Domain("be finite and positive with ncp=", lambda x: (x > 0) & (x < np.inf))
DEGREES = Domain("be positive", lambda x: x > 0)
PROBABILITY = Domain("lie between 0 and 1", lambda x: (x >= 0) & (x <= 1))
# Beyond this, a float no longer holds every count.
POISSON_MEAN = Domain("lie between 0 and 1e15", lambda x: (x >= 0) & (x <= 1e15))
TRIALS = Domain(
    "be a whole number from 0 to 2147483646 (R draws larger sizes by a method that RSeed lacks)",
    lambda x: (x >= 0) & (x < 2**31 - 1) & (x == np.floor(x)),
)


def draw_count(n: Any) -> int:
    """Return the number of draws.

    As in R, a vector stands for its length. A tuple doesn't, since NumPy reads it as a shape.
    """
    if isinstance(n, list | range) or getattr(n, "ndim", 0) == 1:
        return whole_number("n", next(iter(n)), 0) if len(n) == 1 else len(n)
    return whole_number("n", n, 0)


def recycled(name: str, value: Any, count: int, rule: Domain) -> FloatArray:
    """Return the parameter of each draw: a short vector starts over, and a long one is cut."""
    values = _vector(name, value, rule)
    if len(values) >= count:
        return values[:count]
    if not len(values):
        raise InputError(f"{name} must hold at least one number, but is empty.", option=name)
    return np.tile(values, -(-count // len(values)))[:count]


def checked_df(name: str, value: Any, count: int, *, central: bool) -> FloatArray:
    dfs = recycled(name, value, count, DEGREES if central else NONCENTRAL_DEGREES)
    if not central and np.size(value) > count > 0:
        raise InputError(
            f"With ncp=, {name} can't be longer than n = {count}, but has {np.size(value)} values: "
            "R would reuse its draws to fill that length. Raise n, or shorten it.",
            option=name,
        )
    return dfs


def range_widths(low: FloatArray, high: FloatArray) -> FloatArray:
    with np.errstate(over="ignore"):
        return _vector("(max − min)", high - low, NOT_NEGATIVE)


def checked_probabilities(prob: Any, n: int, size: int, replace: bool) -> FloatArray:
    weights = _vector("prob", prob, NOT_NEGATIVE)
    if len(weights) != n:
        raise InputError(
            f"prob must hold a weight for each of n = {n}, but has {len(weights)}.", option="prob"
        )
    with np.errstate(over="ignore"):
        total = weights.cumsum()[-1]
    if not 0 < total < np.inf:
        raise InputError(
            f"prob must have a finite, positive sum, but its sum is {show(total)}.", option="prob"
        )
    if not replace and (positive := np.count_nonzero(weights)) < size:
        raise InputError(
            f"size can't exceed the {positive} positive weights of prob without replacement, "
            f"but is {size}. Lower it, or pass replace=True.",
            option="size",
        )
    return weights


def _vector(name: str, value: Any, rule: Domain) -> FloatArray:
    if np.ma.is_masked(value):
        raise InputError(
            f"{name} must have no masked values. Fill them, or leave them out.", option=name
        )
    values = real_array(name, value)
    if values.squeeze().ndim > 1:
        raise InputError(
            f"{name} must be a number or a vector, but has shape {values.shape}. "
            f"R reads a matrix by columns: pass np.ravel({name}, order='F').",
            option=name,
        )
    values = values.ravel()
    valid = rule.holds(values)
    if not valid.all():
        first = int(valid.argmin())
        which = f"{name}[{first}] " if len(values) > 1 else ""
        raise InputError(
            f"{name} must {rule.wording}, but {which}is {show(values[first])}.",
            option=name if name.isidentifier() else None,
        )
    return values


class Distributions:
    """The methods of `RSeed` that draw from a distribution. Each checks all before it draws."""

    _bits: np.random.MT19937

    @property
    def _source(self) -> UniformSource:
        return UniformSource(self._bits)

    def runif(self, n: int, min: ArrayLike = 0, max: ArrayLike = 1) -> FloatArray:
        """R's ``runif(n, min, max)``.

        Parameters
        ----------
        n : int
            The number of draws.
        min, max : float or array_like
            The ends of the range.

        Returns
        -------
        numpy.ndarray
            n uniform numbers.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).runif(3, -1, 1).round(4).tolist()
        [-0.469, -0.2558, 0.1457]
        """
        n = draw_count(n)
        low, high = recycled("min", min, n, FINITE), recycled("max", max, n, FINITE)
        return scaled(self._source.uniforms, low, range_widths(low, high))

    def rnorm(self, n: int, mean: ArrayLike = 0, sd: ArrayLike = 1) -> FloatArray:
        """R's ``rnorm(n, mean, sd)``.

        Parameters
        ----------
        n : int
            The number of draws.
        mean, sd : float or array_like
            The mean and the standard deviation.

        Returns
        -------
        numpy.ndarray
            n normal numbers.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rnorm(3, mean=[0, 10, 20]).round(4).tolist()
        [-0.6265, 10.1836, 19.1644]
        """
        n = draw_count(n)
        means, sds = (
            recycled("mean", mean, n, FINITE),
            recycled("sd", sd, n, NOT_NEGATIVE),
        )
        return scaled(self._source.normals, means, sds)

    def rexp(self, n: int, rate: ArrayLike = 1) -> FloatArray:
        """R's ``rexp(n, rate)``.

        Parameters
        ----------
        n : int
            The number of draws.
        rate : float or array_like
            One over the mean.

        Returns
        -------
        numpy.ndarray
            n exponential numbers.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rexp(3).round(4).tolist()
        [0.7552, 1.1816, 0.1457]
        """
        return exponentials(self._source, 1 / recycled("rate", rate, draw_count(n), RATE))

    def rgamma(
        self,
        n: int,
        shape: ArrayLike,
        rate: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> FloatArray:
        """R's ``rgamma(n, shape, rate, scale)``.

        Parameters
        ----------
        n : int
            The number of draws.
        shape : float or array_like
            The shape, at least 0.
        rate, scale : float or array_like, optional
            Give at most one: the scale is 1/rate, and both default to 1.

        Returns
        -------
        numpy.ndarray
            n gamma numbers, of mean shape × scale.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rgamma(3, 10, rate=10).round(4).tolist()
        [0.7667, 1.4041, 1.3827]
        """
        n = draw_count(n)
        if scale is None:
            scales = 1 / recycled("rate", 1 if rate is None else rate, n, RATE)
        else:
            refuse_options("with scale=, which is 1/rate. Give one of the two.", rate=rate)
            scales = recycled("scale", scale, n, NOT_NEGATIVE)
        return gammas(self._source, recycled("shape", shape, n, NOT_NEGATIVE), scales)

    def rchisq(self, n: int, df: ArrayLike, ncp: ArrayLike = 0) -> FloatArray:
        """R's ``rchisq(n, df, ncp)``.

        Parameters
        ----------
        n : int
            The number of draws.
        df, ncp : float or array_like
            The degrees of freedom and the noncentrality, both at least 0.

        Returns
        -------
        numpy.ndarray
            n chi-square numbers.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rchisq(3, 10).round(4).tolist()
        [6.5384, 15.526, 15.208]
        """
        n = draw_count(n)
        dfs, ncps = (
            recycled("df", df, n, NOT_NEGATIVE),
            recycled("ncp", ncp, n, POISSON_MEAN),
        )
        return chi_squares(self._source, dfs, ncps)

    def rt(self, n: int, df: ArrayLike, ncp: ArrayLike | None = None) -> FloatArray:
        """R's ``rt(n, df, ncp)``.

        Parameters
        ----------
        n : int
            The number of draws.
        df : float or array_like
            The degrees of freedom, which may be infinite if there is no `ncp`.
        ncp : float or array_like, optional
            The noncentrality. As in R, ``ncp=0`` gives other draws than leaving it out.

        Returns
        -------
        numpy.ndarray
            n numbers from Student's t distribution.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rt(3, 5).round(4).tolist()
        [-0.6577, -0.5973, 0.5189]
        """
        n = draw_count(n)
        dfs = checked_df("df", df, n, central=ncp is None)
        return students(self._source, dfs, _noncentrality(ncp, n, FINITE))

    def rf(
        self, n: int, df1: ArrayLike, df2: ArrayLike, ncp: ArrayLike | None = None
    ) -> FloatArray:
        """R's ``rf(n, df1, df2, ncp)``.

        Parameters
        ----------
        n : int
            The number of draws.
        df1, df2 : float or array_like
            The degrees of freedom, which may be infinite if there is no `ncp`.
        ncp : float or array_like, optional
            The noncentrality. As in R, ``ncp=0`` gives other draws than leaving it out.

        Returns
        -------
        numpy.ndarray
            n numbers from the F distribution.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rf(3, 10, 42).round(4).tolist()
        [0.5092, 1.4245, 0.3369]
        """
        n = draw_count(n)
        dfs1 = checked_df("df1", df1, n, central=ncp is None)
        dfs2 = checked_df("df2", df2, n, central=ncp is None)
        return variance_ratios(self._source, dfs1, dfs2, _noncentrality(ncp, n, POISSON_MEAN))

    def rbinom(self, n: int, size: ArrayLike, prob: ArrayLike) -> IntArray:
        """R's ``rbinom(n, size, prob)``.

        Parameters
        ----------
        n : int
            The number of draws.
        size : int or array_like
            The number of trials, below 2³¹ − 1.
        prob : float or array_like
            The probability that a trial succeeds.

        Returns
        -------
        numpy.ndarray
            n counts of successes.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rbinom(4, 100, [0.1, 0.5]).tolist()
        [8, 52, 14, 46]
        """
        n = draw_count(n)
        sizes = recycled("size", size, n, TRIALS).astype(np.int64)
        probs = recycled("prob", prob, n, PROBABILITY)
        counts = binomials(self._source, sizes, probs)
        warn(distortion(counts, sizes, probs))
        return counts

    def rpois(self, n: int, lambda_: ArrayLike) -> IntArray:
        """R's ``rpois(n, lambda)``.

        Parameters
        ----------
        n : int
            The number of draws.
        lambda_ : float or array_like
            The mean, at most 1e15.

        Returns
        -------
        numpy.ndarray
            n Poisson counts.

        Examples
        --------
        >>> import pybca
        >>> pybca.RSeed(1).rpois(4, 16).tolist()
        [13, 21, 21, 17]
        """
        return poissons(self._source, recycled("lambda_", lambda_, draw_count(n), POISSON_MEAN))


def _noncentrality(ncp: ArrayLike | None, n: int, rule: Domain) -> FloatArray | None:
    return None if ncp is None else recycled("ncp", ncp, n, rule)

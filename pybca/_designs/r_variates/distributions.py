"""R's functions for random variates, under R's names and arguments."""

import numpy as np
from numpy.typing import ArrayLike

from ..._base import FloatArray, IntArray, refuse_options, warn
from . import rules
from .arguments import degrees_of_freedom, draw_count, range_widths, recycled
from .binomial import binomials, distortion
from .continuous import chi_squares, exponentials, gammas, scaled, students, variance_ratios
from .poisson import poissons
from .source import Source


class Distributions:
    """The methods of `RSeed` that draw from a distribution. Each checks all before it draws."""

    _bits: np.random.MT19937

    @property
    def _source(self) -> Source:
        return Source(self._bits)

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
        low, high = recycled("min", min, n, rules.FINITE), recycled("max", max, n, rules.FINITE)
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
            recycled("mean", mean, n, rules.FINITE),
            recycled("sd", sd, n, rules.NOT_NEGATIVE),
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
        return exponentials(self._source, 1 / recycled("rate", rate, draw_count(n), rules.RATE))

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
            scales = 1 / recycled("rate", 1 if rate is None else rate, n, rules.RATE)
        else:
            refuse_options("with scale=, which is 1/rate. Give one of the two.", rate=rate)
            scales = recycled("scale", scale, n, rules.NOT_NEGATIVE)
        return gammas(self._source, recycled("shape", shape, n, rules.NOT_NEGATIVE), scales)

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
            recycled("df", df, n, rules.NOT_NEGATIVE),
            recycled("ncp", ncp, n, rules.POISSON_MEAN),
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
        dfs = degrees_of_freedom("df", df, n, central=ncp is None)
        return students(self._source, dfs, _noncentrality(ncp, n, rules.FINITE))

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
        dfs1 = degrees_of_freedom("df1", df1, n, central=ncp is None)
        dfs2 = degrees_of_freedom("df2", df2, n, central=ncp is None)
        return variance_ratios(self._source, dfs1, dfs2, _noncentrality(ncp, n, rules.POISSON_MEAN))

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
        sizes = recycled("size", size, n, rules.TRIALS).astype(np.int64)
        probs = recycled("prob", prob, n, rules.PROBABILITY)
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
        return poissons(
            self._source, recycled("lambda_", lambda_, draw_count(n), rules.POISSON_MEAN)
        )


def _noncentrality(ncp: ArrayLike | None, n: int, rule: rules.Rule) -> FloatArray | None:
    return None if ncp is None else recycled("ncp", ncp, n, rule)

"""What a plugin implements. Every member beyond the required ones is optional."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np


@dataclass(frozen=True)
class Selection:
    """What a statistic returns to also report the model that it chose.

    Parameters
    ----------
    value : float, array, Series or dict
        What the statistic would otherwise return. From a batch, it has a row per resample.
    model : hashable
        A label for the model, such as a degree or a tuple of column names. From a batch, it is a
        sequence with a label for each resample.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> def pretest(x):
    ...     keep = abs(x.mean()) > 2 * x.std() / len(x) ** 0.5
    ...     return pybca.Selection(x.mean() * keep, "mean" if keep else "zero")
    >>> x = np.random.default_rng(0).normal(0.4, size=30)
    >>> sorted(pybca.bagsd(x, 2000, pretest, rng=1).models.index)
    ['mean', 'zero']
    """

    value: Any
    model: Any


@runtime_checkable
class Model(Protocol):
    """A family fitted to the data. Only ``resample`` is required.

    Optional members:

    ``sufficient(data)``
        The sufficient statistic of one data set: a row of ``bb``.
    ``draw_batch(rng, size)`` and ``assemble(draw)``
        An array with the random part of ``size`` resamples along its first axis, and the data
        set made from one row of it. Together they equal successive calls of ``resample``.
    ``sufficient_batch(draws)``
        The rows of ``bb`` for what ``draw_batch`` returned.
    ``response``
        The observed response. It declares that each draw is a new response for the same rows,
        which a statistic with an equal ``response`` can take through ``from_responses``.

    Examples
    --------
    >>> import pybca
    >>> class Exponential:
    ...     def __init__(self, x): self.mean, self.n = x.mean(), len(x)
    ...     def resample(self, rng): return rng.exponential(self.mean, self.n)
    ...     def sufficient(self, data): return [data.mean()]
    >>> isinstance(Exponential(np.ones(5)), pybca.Model)
    True
    """

    def resample(self, rng: np.random.Generator) -> Any:
        """Draw one new data set.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness that it may use.

        Returns
        -------
        array, DataFrame or tuple
            New data, of the same type, shape and columns as ``x``.
        """


@runtime_checkable
class Family(Protocol):
    """A way to redraw the data. Only ``fit`` is required.

    Each call of ``fit`` returns a new `Model`. The optional ``for_selector(selector)`` returns the
    family to use beside that selector, so that the two can agree on such things as which column is
    the response.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class Uniform:
    ...     def fit(self, x): return UniformModel(x)
    >>> class UniformModel:
    ...     def __init__(self, x): self.top, self.n = x.max(), len(x)
    ...     def resample(self, rng): return rng.uniform(0, self.top, self.n)
    >>> drawn = pybca.replicate([1.0, 8.0, 5.0], 4000, np.max, family=Uniform(), rng=1)
    >>> round(drawn.tt.mean())
    6
    """

    def fit(self, x: Any) -> Model:
        """Fit the family to the data.

        Parameters
        ----------
        x : array, DataFrame or tuple
            The observed data: a tuple if the user passed one, or `independent` samples.

        Returns
        -------
        Model
            A new fitted model, which draws the resamples.
        """


@runtime_checkable
class Selector(Protocol):
    """A procedure that chooses a model from the data. Only ``fit`` is required.

    The optional ``default_family`` is a family, or its name, to use when the call names none.

    The statistic that ``fit`` returns is an ordinary ``func``. It may also have these members,
    in which n is the number of rows of the ``x`` that it was fitted to:

    ``from_counts(counts)``
        The values on a batch of resamples, given as a (size, n) integer array of how often each
        row is used. The rows of ``counts`` need not have equal sums. Returns a (size,) or
        (size, k) array, alone or in a `Selection`.
    ``response`` and ``from_responses(responses, rows=None)``
        The observed response, and the values for a (size, n) array of new responses. With
        ``rows``, a (size, n) array of row numbers, ``responses[b, i]`` goes with the predictors
        of row ``rows[b, i]``.
    ``fitted(counts)``
        For the model chosen on each resample, its predictions at all n observed rows and its
        number of nonzero coefficients, intercept included: arrays (size, n) and (size,).
    ``weights``
        For weighted least squares, each row's inverse error variance, up to a constant factor.

    A batch gives NaN for a resample that it can't do, and pybca then makes the plain call.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class ShareAboveMean:
    ...     def fit(self, x):
    ...         cut = x.mean()
    ...         return lambda data: np.mean(data > cut)
    >>> pybca.replicate([1.0, 2.0, 3.0, 10.0], 100, ShareAboveMean(), rng=1).t0
    0.25
    """

    def fit(self, x: Any) -> Callable[..., Any]:
        """Fix what the observed data decide, such as the rows to predict at.

        Parameters
        ----------
        x : array, DataFrame or tuple
            The observed data: a tuple if the user passed one, or `independent` samples.

        Returns
        -------
        callable
            The function to bootstrap, which chooses and fits a model on the data that it gets.
        """

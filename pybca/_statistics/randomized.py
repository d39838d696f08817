"""Statistics that draw random numbers, as an imputation within each resample does."""

import inspect
from collections.abc import Callable
from typing import Any

from .._base import require
from .._data.dataset import Dataset
from .._data.facts import Facts
from .._data.options import Options
from .._data.probes import POSITIONAL, parameters_of
from .._designs.batches import Batch
from .._designs.design import Design
from .._random.streams import Purpose, stream_of
from .statistic import Statistic

RANDOM_ESTIMATE = (
    "A randomized func has no BCa or studentized limits, as its noise would swamp the jackknife "
    "and the bias correction. Use pybca.bootstrap, with its default interval."
)


class Randomized:
    """What `randomized` returns. Its signature lacks the generator, which pybca supplies."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self.func, parameters = func, parameters_of(func)
        needed = [each for each in parameters if each.kind in POSITIONAL]
        is_open = not parameters or any(each.kind is each.VAR_POSITIONAL for each in parameters)
        require(is_open or len(needed) > 1, "randomized's func", "a function f(x, rng)", func)
        generator = [each for each in needed if each.name == "rng"] or needed[1:][-1:]
        self.__signature__ = inspect.Signature([p for p in parameters if p not in generator])

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.func(*arguments, **keywords)


class RandomizedStatistic(Statistic):
    """Each call's generator depends only on the seed, the data and the replicate's number."""

    def __init__(self, func: Any, dataset: Dataset, design: Design, options: Options) -> None:
        super().__init__(func, dataset, design, options)
        self._stream = stream_of(options.rng).beyond_r()
        self._data_key = int(dataset.digest()[:8], 16)  # so that each group has its own numbers

    def _with_key(self, parts: tuple[Any, ...], *key: int) -> Any:
        rng = self._stream.generator(Purpose.FUNC, self._data_key, *key)
        return self.func(*parts, rng, *self.args, **self.kwargs)

    def __call__(self, *parts: Any) -> Any:
        return self._with_key(parts)

    def component_facts(self) -> tuple[Facts, ...]:
        return (Facts(is_random=True),) * len(self.estimate)

    def on_one(self, batch: Batch, index: int) -> Any:
        parts = batch.data(self.dataset, index)
        self.factors.check(parts)
        return self._with_key(parts, batch.number(index))


def randomized(func: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a statistic ``func(x, rng)`` that draws random numbers, as an imputation does.

    It gets a generator of its own for the data and for each resample, so its noise is part of the
    standard error, and the seed repeats the run on any number of workers. `bootstrap` then gives
    the standard interval.

    Parameters
    ----------
    func : callable
        It takes the data, one argument for each array of a tuple, and then a
        ``numpy.random.Generator``.

    Returns
    -------
    callable
        The statistic, to pass as ``func``.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> y = np.where(np.arange(200) % 2, np.nan, np.random.default_rng(0).normal(size=200))
    >>> def imputed_mean(y, rng):
    ...     seen = y[~np.isnan(y)]
    ...     return np.where(np.isnan(y), rng.choice(seen, len(y)), y).mean()
    >>> round(pybca.bootstrap(y, pybca.randomized(imputed_mean), rng=1).se, 1)
    0.1
    """
    require(callable(func), "randomized's func", "a function f(x, rng)", func)
    return Randomized(func)

"""m out of n rows: Politis and Romano (1994), and Bickel, Götze and van Zwet (1997)."""

from dataclasses import dataclass

import numpy as np

from .._base import Diagnostic, InputError, IntArray, flag, positive_number, require, whole_number
from .._data.dataset import Dataset
from .._data.facts import Facts
from .._data.options import DesignOption, Options
from .._math.influence import Units
from .._random.uniform import uniform_indices
from .design import Design

GROWS_WITH_ROWS = (
    "func grows with the number of rows, as a sum or a count does, so its subsamples can't be "
    "compared with it. Use a mean or a share, and multiply its limits by n."
)


@dataclass(frozen=True)
class Subsample(DesignOption):
    """Resamples of fewer rows than the data, to pass to `bootstrap` as ``design``.

    They give valid intervals where the ordinary bootstrap fails, as it does for a maximum. The
    interval is the basic one, with the replicates' distances from the estimate shrunk by
    (size/n)^rate, or by (size/(n − size))^rate without replacement.

    Parameters
    ----------
    size : int
        The number of rows in a resample, which should be a small share of n.
    rate : float
        The estimate's error falls as n to the power −rate: 0.5 for most statistics, and 1 for the
        end of a distribution that stops abruptly.
    replace : bool
        Whether a row may be drawn twice.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).uniform(0, 10, size=400)
    >>> result = pybca.bootstrap(x, np.max, design=pybca.Subsample(20, rate=1), rng=1)
    >>> np.round(result.interval(), 1).tolist()
    [10.0, 10.0]
    """

    size: int
    rate: float = 0.5
    replace: bool = True

    __module__ = "pybca"
    _option = "Subsample"

    def __post_init__(self) -> None:
        whole_number("size", self.size, 1)
        positive_number("rate", self.rate)
        flag("replace", self.replace)


@dataclass(frozen=True, eq=False)
class Subsamples(Design):
    size: int = 1
    rate: float = 0.5
    with_replacement: bool = True

    scheme, option = "subsample", Subsample._option
    exclusion = "with Subsample, which takes the rows as one sample of independent ones."
    hint = "a subsample varies more than the data do, and must be rescaled. Use bootstrap."

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        n, asked = dataset.n_rows, options.design
        rule = f"{'at most' if asked.replace else 'less than'} the number of rows, {n}"
        advice = f"A common choice is near its square root, {round(n**0.5)}."
        require(asked.size <= (n if asked.replace else n - 1), "size", rule, asked.size, advice)
        return cls(Units.plain(n), None, int(asked.size), float(asked.rate), bool(asked.replace))

    @property
    def shrinkage(self) -> float:
        """The estimate's error over a replicate's distance from the estimate."""
        # Without replacement a subsample nears the data as it grows, and so varies less.
        others = self.n_rows - (0 if self.with_replacement else self.size)
        return float((self.size / others) ** self.rate)

    def describe(self, dataset: Dataset | None = None, *, strata: bool = True) -> str:
        return f"{self.size} out of {self.n_rows} rows"

    def facts(self, facts: tuple[Facts, ...], options: Options) -> tuple[Facts, ...]:
        if any(each.is_total for each in facts):
            raise InputError(GROWS_WITH_ROWS, option="func")
        return facts

    def diagnostics(self, dataset: Dataset) -> list[Diagnostic]:
        if self.rate == 0.5 or self.size <= self.n_rows / 4:
            return []
        text = (
            f"Subsamples of {self.size} of {self.n_rows} rows fail much as the ordinary bootstrap "
            f"does, so the interval may be too short. Use a size near {round(self.n_rows**0.5)}."
        )
        return [Diagnostic("large_subsample", text)]

    def draw(self, rng: np.random.Generator, size: int) -> IntArray:
        if self.with_replacement:
            return uniform_indices(rng, self.n_rows, (size, self.size))
        return np.stack([rng.choice(self.n_rows, self.size, replace=False) for _ in range(size)])

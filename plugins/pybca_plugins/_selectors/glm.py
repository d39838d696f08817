"""The `glm` selector: a generalised linear model with no selection."""

from dataclasses import fields
from functools import partial
from typing import Annotated, Any

import numpy as np

from pybca import InputError, RegressionSelector
from pybca._base import one_of, require
from pybca._data.dataset import Dataset
from pybca._regression import ModelMatrix

from .._glm import BINOMIAL_LINKS, GAMMA_LINKS, Likelihood, Poisson
from .._model import ScaledMatrix
from .documentation import documented
from .glm_statistic import GLMStatistic
from .least_squares import OLS

_FAMILIES = ("logistic", "binomial", "poisson", "gamma", "normal", "gaussian")


@documented
class GLM(RegressionSelector):
    """A generalised linear model on all the predictors, by maximum likelihood.

    Predictions are means, and R² is the share of the null deviance that is explained.

    Parameters
    ----------
    family : {"logistic", "binomial", "poisson", "gamma", "normal", "gaussian"}, optional
        The response's distribution. It may be left out if the response is binary.
    link : str, optional
        For a binomial response "logit" (the default), "probit", "cloglog" or "log". For a gamma
        response "inverse" (the default) or "log". Poisson always has the log link.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 3))
    >>> y = X[:, 0] + rng.normal(size=200) > 0
    >>> probit = pybca.selector("glm", link="probit", coef="x0")
    >>> round(pybca.replicate((X, y), 100, probit, rng=1).t0)
    1
    """

    family: Annotated[str | None, partial(one_of, choices=_FAMILIES)] = None
    link: str | None = None
    offset: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.link is not None:
            rule = "'logistic', 'binomial' or 'gamma' when link= is given"
            hint = "Leave link out: Poisson has the log link, and normal the identity."
            require(self._is_binomial or self.family == "gamma", "family", rule, self.family, hint)
            one_of("link", self.link, BINOMIAL_LINKS if self._is_binomial else GAMMA_LINKS)
        if self._is_least_squares:
            rule = "subtracted from a normal response, as in formula='I(y - o) ~ x'"
            require(self.offset is None, "An offset", rule, self.offset)

    @property
    def _is_binomial(self) -> bool:
        return self.family in (None, "logistic", "binomial")

    @property
    def _is_least_squares(self) -> bool:
        return self.family in ("normal", "gaussian")

    def _fit_dataset(self, dataset: Dataset) -> Any:
        if self._is_least_squares:
            return OLS(**{f.name: getattr(self, f.name) for f in fields(OLS)})._fit_dataset(dataset)
        matrix = ModelMatrix(dataset, self, binary=self._is_binomial)
        return GLMStatistic(ScaledMatrix(matrix), self._likelihood(matrix), self)

    def _likelihood(self, matrix: ModelMatrix) -> Likelihood:
        if self.family is None and not np.isin(matrix.rows.y, (0, 1)).all():
            raise InputError(
                f"The selector 'glm' needs a family unless the response is binary, and "
                f"{matrix.response!r} is not. Pass one, as in selector('glm', family='poisson')."
            )
        if self.family == "gamma":
            return GAMMA_LINKS[self.link or "inverse"]
        return BINOMIAL_LINKS[self.link or "logit"] if self._is_binomial else Poisson()

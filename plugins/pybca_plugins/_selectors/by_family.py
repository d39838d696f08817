"""What the selectors share that fit by least squares or, given a family, by its deviance."""

from typing import Annotated, Any

from pybca._base import listed, one_of, require
from pybca._data.dataset import Dataset
from pybca._regression import ModelMatrix

from .._glm import DevianceSearch, Logistic, Poisson
from .._model import ScaledMatrix
from .deviance_statistic import DevianceStatistic
from .folds import Folds
from .least_squares import ByCriterion, free_columns
from .statistic import BatchStatistic

_LIKELIHOODS = {"logistic": Logistic(), "binomial": Logistic(), "poisson": Poisson()}


def _family(name: str, value: Any) -> Any:
    is_normal = isinstance(value, str) and value in ("normal", "gaussian")
    require(
        not is_normal, name, "'logistic' or 'poisson'", value, "For least squares, leave it out."
    )
    return one_of(name, value, _LIKELIHOODS)


class ByFamily(ByCriterion):
    family: Annotated[str | None, _family] = None
    offset: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.family is None:
            hint = "In least squares subtract it, as in formula='I(y - o) ~ x'."
            require(self.offset is None, "offset", "left out without a family", self.offset, hint)
            return
        require(self.sigma is None, "sigma", "left out beside a family", self.sigma)
        allowed = [each for each in self._criteria if not each.endswith("r2")]
        rule = f"one of {listed(allowed)} beside a family"
        require(self.criterion in allowed, "criterion", rule, self.criterion)

    @property
    def _is_least_squares(self) -> bool:
        return self.family is None

    def _fit_dataset(self, dataset: Dataset) -> BatchStatistic:
        if self.family is None:
            return super()._fit_dataset(dataset)
        scaled = ScaledMatrix(ModelMatrix(dataset, self, binary=self.family != "poisson"))
        free_columns(scaled)
        search, folds = self._deviance_search(scaled), self._folds(scaled)
        criterion = "aic" if self.criterion == "cp" else self.criterion
        return DevianceStatistic(scaled, _LIKELIHOODS[self.family], self, search, criterion, folds)

    def _deviance_search(self, scaled: ScaledMatrix) -> DevianceSearch:
        raise NotImplementedError

    def _folds(self, scaled: ScaledMatrix) -> Folds | None:
        return None

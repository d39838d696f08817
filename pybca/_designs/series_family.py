"""New series from a family, such as an autoregression."""

from .._base import keyword
from .._data.dataset import Dataset
from .._data.options import Options
from .design import Design
from .parametric import FittedFamily, Parametric
from .series import refuse_gaps


class SeriesFamily(Parametric):
    """No row of a series can be left out, so there is no jackknife."""

    scheme = "series_family"
    allows = ()
    exclusion = "with this {option}, which takes the rows as one series."
    hint = "a model of a series gives no counts of rows. Use bootstrap or bcajack."
    has_jackknife, is_unaccelerated = False, True
    # z0 takes the estimate for the model's true value, which it is only for what the fit matches.
    default_method = "standard"

    @classmethod
    def of(cls, dataset: Dataset, options: Options) -> Design:
        refuse_gaps(dataset, f"this {keyword('family')}")
        return super().of(dataset, options)

    def fit(self, dataset: Dataset, options: Options) -> Design:
        return _Fitted(self.units, **self._fitted(dataset, options))


class _Fitted(SeriesFamily, FittedFamily):
    @property
    def recorded(self) -> Design:
        return SeriesFamily(self.units)

    def notes(self, options: Options) -> list[str]:
        return list(self.model.notes)

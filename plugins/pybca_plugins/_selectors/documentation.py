"""The options that several selectors or families share, described once for the help of each."""

from typing import TypeVar

from pybca import RegressionFamily
from pybca._base import with_shared

_Class = TypeVar("_Class", bound=type)

_OF_SELECTORS = """\
response : str or int, optional
    The response's column, by default the last. Every other column is a predictor.
formula : str, optional
    The model as in statsmodels, such as ``"y ~ dose + C(arm)"``. Other columns are ignored.
intercept : bool, optional
    False for none. An intercept is never penalised or dropped.
weights : str or array, optional
    Each row's weight in the fit, or the column that holds it.
target : {"fitted", "coef", "selected", "r2", "adj_r2"}, optional
    What to report: predictions (the default), coefficients, 1 or 0 for each column, or R².
at : DataFrame, dict or array, optional
    Where to predict, by default at the observed rows.
coef : str, int or list, optional
    The coefficients to report. It implies ``target="coef"``.
sigma : float, str or array, optional
    The errors' standard deviation in least squares: one number, or one for each row as a
    column's name or an array. Without it, Cp takes that of the full model on the observed data.
offset : str or array, optional
    A known term of the linear predictor, such as a log exposure, or the column that holds
    it. With `at` it must be a column of both. Least squares takes none.
family : {"logistic", "binomial", "poisson"}, optional
    Select by this model's deviance instead of by least squares. "binomial" is "logistic".
    The criterion is then AIC, for which "cp" also stands, or BIC.
penalty : float or list of float, optional
    λ on glmnet's scale. One number fixes it. With a `family`, a list is the grid to choose
    from, in place of glmnet's 100 values.
folds : int, str or array, default 10
    The number of folds for ``criterion="cv"``. With a `family` it can be each row's fold,
    numbered from 1, as a column's name or an array. Copies of a row stay in one fold.
"""
_OF_FAMILIES = """\
response : str or int, optional
    The column to redraw, by default the selector's response, or else the last.
formula : str, optional
    The model as in statsmodels, by default the selector's, or else all the other columns.
intercept : bool, optional
    False for none.
weights : str or array, optional
    Each row's weight in the fit, or the column that holds it.
offset : str or array, optional
    A known term of the linear predictor, or the column that holds it.
degree : int, optional
    Make the model a polynomial of this degree in its one predictor.
"""


def documented(plugin: _Class) -> _Class:
    return with_shared(
        plugin, _OF_FAMILIES if issubclass(plugin, RegressionFamily) else _OF_SELECTORS
    )

"""The descriptions of options that several selectors or families share, for their docstrings."""

from textwrap import indent
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)

_SHARED = {
    "model": """\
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
    The coefficients to report. It implies ``target="coef"``.""",
    "regression": """\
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
    Make the model a polynomial of this degree in its one predictor.""",
    "sigma": """\
sigma : float, str or array, optional
    The errors' standard deviation in least squares: one number, or one for each row as a
    column's name or an array. Without it, Cp takes that of the full model on the observed data.""",
    "offset": """\
offset : str or array, optional
    A known term of the linear predictor, such as a log exposure, or the column that holds
    it. With `at` it must be a column of both. Least squares takes none.""",
    "family": """\
family : {"logistic", "binomial", "poisson"}, optional
    Select by this model's deviance instead of by least squares. "binomial" is "logistic".
    The criterion is then AIC, for which "cp" also stands, or BIC.""",
    "path": """\
penalty : float or list of float, optional
    λ on glmnet's scale. One number fixes it. With a `family`, a list is the grid to choose
    from, in place of glmnet's 100 values.
folds : int, str or array, default 10
    The number of folds for ``criterion="cv"``. With a `family` it can be each row's fold,
    numbered from 1, as a column's name or an array. Copies of a row stay in one fold.""",
}


def documented(plugin: _Class) -> _Class:
    """Fill in each line of a docstring that is the name of a shared description in braces."""
    for name, text in _SHARED.items():
        if plugin.__doc__:
            # Python 3.13 strips a docstring's indentation.
            margin = "    " * (f"\n    {{{name}}}" in plugin.__doc__)
            plugin.__doc__ = plugin.__doc__.replace(
                f"\n{margin}{{{name}}}", "\n" + indent(text, margin)
            )
    return plugin

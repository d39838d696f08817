"""What `validate` returns."""

from typing import Any

import pandas as pd

from .drawable import draw


class Validation(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each metric, which also holds the calibration curve.

    Its ``attrs`` hold the ``seed`` and the ``warnings``. Tables made from it are plain DataFrames.

    Parameters
    ----------
    data, index, columns, dtype, copy : optional
        As for any DataFrame. Only `validate` needs to make one.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> X = np.random.default_rng(0).normal(size=(80, 5))
    >>> table = pybca.validate((X[:, 1:], X[:, 0] + X[:, 1]), 20, "ols", rng=1)
    >>> list(table.index)
    ['r2', 'mse', 'slope', 'intercept']
    >>> list(table.calibration.columns)
    ['apparent', 'optimism', 'corrected', 'mc_error']
    """

    @property
    def calibration(self) -> pd.DataFrame:
        """The mean outcome at each prediction, with the same columns as the metrics have."""
        return pd.DataFrame(self.attrs["calibration"]).set_index("predicted")

    def plot(self, ax: Any = None) -> Any:
        """Draw the apparent and the corrected calibration curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return draw(self, ax)

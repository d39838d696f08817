"""Which numbers a regression statistic returns, and under what names."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError, RegressionSelector
from pybca._base import Diagnostic, keyword, listed, warn
from pybca._regression import positions_of

from .._arrays import Array
from .._model import ScaledMatrix


class Report:
    """Predictions and coefficients are both `functionals` of the scaled coefficients.

    `levels` is 1 for the components that move with the level of the response, and `positions`
    are the columns of the model matrix that the components stand for.
    """

    def __init__(self, scaled: ScaledMatrix, options: RegressionSelector, *, selects: bool) -> None:
        matrix = scaled.matrix
        self.target, self.selects = options.target, selects
        self.points: Any = None
        points = np.empty((0, len(matrix.names)))
        if self.target == "fitted":
            self.points, self.names = matrix.points(options.at)
            points = matrix.rows.X if options.at is None else matrix.build(self.points, "at")
        if not selects:
            self._settle_aliasing(scaled, points)
        if self.target == "fitted":
            self.functionals, self.levels = scaled.x(points), np.ones(len(points))
        elif self.target in ("coef", "selected"):
            self.positions = self._positions(scaled, options.coef)
            self.names = pd.Index([matrix.names[j] for j in self.positions], tupleize_cols=False)
            self.functionals, self.levels = matrix.coefficients(
                scaled.x.coefficients, self.positions
            )
        else:
            self.names = pd.Index([self.target])

    def _settle_aliasing(self, scaled: ScaledMatrix, points: Array) -> None:
        """Without selection, columns that repeat others are left out once and for all."""
        matrix = scaled.matrix
        if len(matrix.names) > scaled.n:
            raise InputError(
                f"A fit without selection needs at least as many rows as coefficients, but has "
                f"{scaled.n} rows for {len(matrix.names)}{matrix.shortage}. Use fewer columns, or "
                "the lasso."
            )
        if scaled.kept.all():
            return
        aliased = listed(compress(matrix.names, ~scaled.kept))
        if scaled.full.inestimable(scaled.x(points)).any():
            raise InputError(
                f"at has a point where the data determine no prediction: in x, {aliased} is a "
                "combination of the other columns, and there it is not. Leave that column out."
            )
        if self.target == "coef":
            text = (
                f"Left out of the model, as constant or a combination of earlier columns: {aliased}"
                ". The other coefficients are those of the model without it. Drop it from x or "
                "the formula."
            )
            warn([Diagnostic("aliased_column", text)])
        scaled.drop_aliased()

    def _positions(self, scaled: ScaledMatrix, wanted: Any) -> list[int]:
        matrix = scaled.matrix
        usable = np.isfinite(scaled.x.scale)
        if wanted is None:
            first = int(matrix.intercept and self.target == "selected")
            positions = [j for j in range(first, len(usable)) if usable[j]]
        else:
            positions = positions_of("coef", wanted, matrix)
        if not positions or not usable[positions].all():
            raise InputError(
                f"target={self.target!r} needs coefficients that x determines, but has "
                f"{listed(matrix.names[j] for j in positions) or 'none'}. Choose among "
                f"{listed(compress(matrix.names, usable))}."
            )
        return positions

    def refuse_inestimable(self, lost: Array) -> None:
        if lost.any():
            what = "coefficient" if self.target == "coef" else "prediction at"
            raise InputError(
                f"The model has lost rank on these data, as when a rare level is absent, so the "
                f"{what} {listed(self.names[lost])} can't be estimated. Keep every level with "
                f"{keyword('strata')}, merge rare levels, or ask only for what you need with "
                "coef= or at="
            )

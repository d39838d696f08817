"""The fields that bcaboot 1.0 gives its results."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._base import FloatArray
from .._math.gbca import gbca_diagnostic
from .._math.monte_carlo import leave_fold_out

if TYPE_CHECKING:
    from .nonparametric import NonparametricResult
    from .parametric import ParametricResult


class Fields(dict[str, Any]):
    """An R list: its entries go by key or by attribute."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class VersionOneFields:
    """Each is None in a result that lacks it, as it is NULL in R."""

    @property
    def method(self) -> str:
        """bcaboot 1.0's name for the kind of bootstrap: "nonpar" or "par"."""
        return "par" if hasattr(self, "amat") else "nonpar"

    @property
    def conf_density(self) -> FloatArray | None:
        """bcaboot 1.0's name for ``w``."""
        return getattr(self, "w", None)

    @property
    def accel_matrix(self) -> pd.DataFrame | None:
        """bcaboot 1.0's name for ``amat``."""
        return getattr(self, "amat", None)

    @property
    def abc(self: Any) -> Fields | None:
        """The ABC ``limits`` and their ``stats``, if `bcapar` or `bca_par` was given ``func``."""
        return None if getattr(self, "_abc", None) is None else _abc(self)

    @property
    def diagnostic(self: Any) -> Fields | None:
        """``gbca`` in bcaboot 1.0's form: ``equiv``, ``Dmatrix`` and ``sese``.

        ``equiv`` has the rows ``alpha``, ``alphatil`` and ``jacksd``, and ``Dmatrix`` the columns
        ``z`` and ``D``. ``sese`` is NaN, as no definition of it is published.
        """
        return _diagnostic(self) if hasattr(type(self), "gbca") else None


def _abc(result: "ParametricResult") -> Fields:
    return Fields(limits=result.lims["abc"], stats=result.abcstats)


def _diagnostic(result: "NonparametricResult") -> Fields | None:
    gbca, count, levels = result.gbca, len(result.names), result._levels
    if gbca is None:
        return None
    rows = np.broadcast_arrays(levels, np.atleast_2d(gbca.alphatil), _alphatil_errors(result))
    columns = dict(zip(levels.tolist(), np.stack(rows, axis=1).transpose(2, 0, 1), strict=True))
    curves = {"z": np.tile(gbca.z, (count, 1)), "D": np.atleast_2d(gbca.D)}
    return Fields(
        equiv=result._frame(columns, ["alpha", "alphatil", "jacksd"]),
        Dmatrix=result._frame(curves, range(len(gbca.z))),
        sese=result._per_component(np.full(count, np.nan), "sese"),
    )


def _alphatil_errors(result: "NonparametricResult") -> FloatArray:
    """From the folds of the other internal errors, with each replicate's linear part held fixed."""
    record, parts, levels = result._record, result._parts, result._levels
    if result._fold_members is None or not len(result._fold_members):
        return np.full((len(result.names), len(levels)), np.nan)
    folds, centred, linear = result._folds, record.moments.centred, result._linear_parts()
    subsets = [kept for each in folds.members for kept in leave_fold_out(each.ravel(), len(each))]
    z0 = result._refolded[1]
    a = np.broadcast_to(parts.a if parts.refolded_a is None else parts.refolded_a.T, z0.shape)
    found = np.full((*z0.shape, len(levels)), np.nan)
    with np.errstate(all="ignore"):
        for i, j in np.ndindex(z0.shape):
            at = subsets[i][~np.isnan(record.values[subsets[i], j])]
            if len(at) > 1:
                own: tuple[Any, Any] = centred[at, j], linear[at, j]
                found[i, j] = gbca_diagnostic(*own, 1.0, float(z0[i, j]), float(a[i, j]), levels)[0]
        return folds.error(found)

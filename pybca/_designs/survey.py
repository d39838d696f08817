"""How a survey was drawn, as the user describes it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from .._base import InputError, flag, positive_number, real_array, refuse_options, require, show
from .._data import columns
from .._data.options import DesignOption


@dataclass(frozen=True, eq=False, repr=False)
class Survey(DesignOption):
    """A sample survey, to pass to `bootstrap` as ``design``.

    The replicates are those of Rao and Wu's rescaled bootstrap, or of an agency's own weights.
    The interval is the estimate ± t × se, on the design's degrees of freedom. ``func`` must take
    weights, as the built-in statistics and `weighted` ones do; ``np.sum`` gives a total.

    Parameters
    ----------
    weights : column name or array
        The sampling weights.
    strata : column name, list of them, or array, optional
        Each row's stratum.
    cluster : column name, list of them, or array, optional
        Each row's first-stage cluster. Labels may restart in each stratum.
    fpc : column name, array or float, optional
        The number of clusters in the population of the row's stratum, or of rows if there are no
        clusters. One number serves for all strata. By default the populations are infinite.
    replicate_weights : array, DataFrame or list of column names, optional
        In place of those three, a column of whole weights for each replicate. B is then their
        number.
    scale : float or array, optional
        The variance is the sum of the replicates' squared deviations, each times ``scale``: one
        number, or one for each replicate. The agency states it.
    mse : bool
        Whether those deviations are from the estimate, and not from the replicates' mean.
    df : float, optional
        The degrees of freedom. By default they are the clusters less the strata, or the rank of
        the replicate weights less 1.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pybca
    >>> df = pd.DataFrame({"region": np.arange(120) // 12, "town": np.arange(120) // 6 % 2})
    >>> df = df.assign(w=50.0 + df["region"], y=np.random.default_rng(0).normal(size=120))
    >>> survey = pybca.Survey("w", strata="region", cluster="town")
    >>> result = pybca.bootstrap(df, np.mean, design=survey, rng=1)
    >>> result.df, round(result.se, 2)
    (10.0, 0.1)
    """

    weights: Any
    strata: Any = None
    cluster: Any = None
    fpc: Any = None
    _: KW_ONLY
    replicate_weights: Any = None
    scale: Any = None
    mse: bool = False
    df: float | None = None

    __module__ = "pybca"

    def __post_init__(self) -> None:
        rule = "a column's name or have an entry for each row"
        require(self.weights is not None, "weights", rule, None, "For equal ones, pass np.ones(n).")
        flag("mse", self.mse)
        if self.df is not None:
            positive_number("df", self.df)
        if self.replicate_weights is None:
            refuse_options("without replicate_weights=.", scale=self.scale, mse=self.mse or None)
            return
        reason = "with replicate_weights=, which already hold the design."
        refuse_options(reason, strata=self.strata, cluster=self.cluster, fpc=self.fpc)
        count = len(self._replicate_columns())
        if self.scale is None:
            raise InputError(
                "replicate_weights= needs scale=, the factor on each squared deviation, which the "
                f"agency states. For {count} replicates it is 1/{count - 1} for a bootstrap, "
                f"1/{count} for half-samples, {count - 1}/{count} for a simple jackknife, and "
                f"4/{count} for successive differences.",
                option="scale",
            )
        scale = real_array("scale", self.scale)
        holds = scale.shape in [(), (count,)] and np.isfinite(scale).all() and (scale >= 0).all()
        rule = f"a positive number, or one for each of the {count} replicates"
        require(holds and scale.any(), "scale", rule, self.scale)

    @property
    def _option(self) -> str:  # type: ignore[override]
        return "Survey" if self.replicate_weights is None else "replicate_weights"

    def _replicate_columns(self) -> list[Any]:
        given, found = self.replicate_weights, []
        if isinstance(given, list | tuple) or type(given).__name__ == "Index":
            found = list(given) if all(isinstance(name, str) for name in given) else []
        if not found and np.ndim(given) == 2:
            found = [column for _, column in columns.split(columns.as_part(given))]
        rule = "a table of at least 2 columns, with a row for each row of x, or their names"
        require(len(found) > 1, "replicate_weights", rule, given)
        return found

    def _per_row(self) -> Mapping[str, Any]:
        given = {"weights": self.weights, "strata": self.strata, "cluster": self.cluster}
        given["fpc"] = None if isinstance(self.fpc, Real) else self.fpc
        if self.replicate_weights is not None:
            numbered = enumerate(self._replicate_columns())
            given |= {f"replicate_weights[{j}]": column for j, column in numbered}
        return {name: value for name, value in given.items() if value is not None}

    def __repr__(self) -> str:
        given = (each.name for each in fields(self) if getattr(self, each.name) is not each.default)
        return f"Survey({', '.join(f'{name}={show(getattr(self, name))}' for name in given)})"

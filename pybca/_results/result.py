"""What every result can do."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
import pandas as pd

from .._base import Diagnostic, FloatArray, InputError, listed, positive_number, show
from .._random.rseed import RSeed
from . import display
from .choices import Contrast, PlotKind
from .drawable import draw
from .printout import printout
from .rules import FEW_REPLICATES
from .summaries import WithSummary
from .table import Table, labels
from .transforms import Change, by_contrast, by_function, reanalysed

AnyResult = TypeVar("AnyResult", bound="Result")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(WithSummary):
    """What an analysis returns. It is immutable, and builds its tables afresh on each access.

    Attributes
    ----------
    names
        The components' names. ``result[name]`` is the result for one, and ``result[[a, b]]`` for
        several.
    replicates
        The `Replicates` that it came from; None for `abcpar`.
    warnings
        What was doubtful, as strings.
    notes
        What pybca decided on its own.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.random.default_rng(0).lognormal(size=50)
    >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
    >>> isinstance(result, pybca.Result), round(result.se, 1)
    (True, 0.2)
    """

    _table_names: ClassVar[tuple[str, ...]] = ("lims", "stats")  # public attributes

    def _title(self) -> str:
        raise NotImplementedError

    def _tables(self) -> dict[str, Any]:
        return {n: table for n in self._table_names if (table := getattr(self, n)) is not None}

    def _glance(self) -> dict[str, Any]:
        """The columns of `glance`."""
        raise NotImplementedError

    def _monte_carlo_errors(self) -> FloatArray:
        """The Monte Carlo errors that `replicates_needed` brings down to a tolerance."""
        raise NotImplementedError

    def _fewest_replicates(self) -> int:
        return FEW_REPLICATES

    def _standing_diagnostics(self) -> list[Diagnostic]:
        return []

    def _tidy_methods(self) -> Sequence[str]:
        return self._methods

    def _tidy_tails(self) -> FloatArray:
        return np.array([0.025, 0.05, 0.1, 0.16])

    def _tidy_errors(self, method: str) -> FloatArray | None:
        """The internal error at each lower level, rising, and then at each upper level, falling."""
        return None

    @property
    def seed(self) -> int | RSeed | None:
        """What to pass as ``rng`` to get this result again."""
        return None if self.replicates is None else self.replicates.seed

    @property
    def influence(self) -> Any:
        """Each unit's influence value; None, as only `bcajack` and `bcajack2` find them."""
        return None

    def _changed(self: AnyResult, change: Change) -> AnyResult:
        # Called directly, it would put a frame of functools between a warning and the user.
        result = reanalysed.dispatch(type(self))(self, change)
        kept = {"_default_method": self._default_method, "_resampled": self._resampled}
        return cast(AnyResult, replace(result, notes=self.notes, **kept))

    def transform(self: AnyResult, f: Callable[[Any], Any]) -> AnyResult:
        """The result for a function of the components, with no new resampling.

        It equals a run of the transformed statistic on the same seed. It serves the results of
        `bootstrap`, the BCa functions, `bayesboot`, and `bagsd` if that did no refitting.

        Parameters
        ----------
        f : callable
            It gets a DataFrame with a column per component, or a Series for one, and must treat
            each row on its own. It returns a column, or several as a DataFrame or dict. A NaN
            costs that component its replicate, as under ``on_error="keep"``.

        Returns
        -------
        Result
            Of the same class.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> ratio = result.transform(lambda t: t["c"] / t["a"])
        >>> np.round(ratio.interval(), 1).tolist()
        [1.1, 1.2]
        """
        return self._changed(by_function(f, self.names))

    def contrasts(
        self: AnyResult, reference: Hashable | None = None, how: Contrast = "difference"
    ) -> AnyResult:
        """Compare the components with one of them, or with each other, as `transform` would.

        Parameters
        ----------
        reference : hashable, optional
            The name of the component to compare with. If the names are tuples, such as (group,
            statistic), it may be a first entry, and like is then compared with like. By default
            each component is compared with every earlier one.
        how : {"difference", "ratio", "lift"}
            ``"difference"``, ``"ratio"``, or ``"lift"``, which is the ratio less 1.

        Returns
        -------
        Result
            Of the same class, with names such as ``"b - a"``, ``"b / a"`` and ``"b / a - 1"``.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).normal([10, 10.3, 11], size=(60, 3))
        >>> result = pybca.bcajack(x, 2000, lambda x: dict(zip("abc", x.mean(axis=0))), rng=1)
        >>> result.contrasts("a").estimate.round(1).to_dict()
        {'b - a': 0.5, 'c - a': 1.4}
        """
        return self._changed(by_contrast(self.names, reference, how))

    def replicates_needed(self, tolerance: float) -> int:
        """About the B at which the Monte Carlo error falls to ``tolerance``.

        Parameters
        ----------
        tolerance : float
            The largest ``jacksd`` of the limits that will do, or for `bagsd` the largest ``cv``.

        Returns
        -------
        int
            The total number of replicates, not the number to add. It is at least 100, and for
            `bagsd` with counts at least four times the number of rows or clusters.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> result.replicates_needed(0.001) > 100_000
        True
        """
        tolerance, count = positive_number("tolerance", tolerance), len(self._record)
        errors = self._monte_carlo_errors()
        if not np.isfinite(errors).any():
            raise InputError(
                "replicates_needed needs the internal errors, which are NaN here. Pass K of at "
                "least 1, and see result.warnings."
            )
        return max(
            int(np.ceil(count * (errors[np.isfinite(errors)].max() / tolerance) ** 2)),
            self._fewest_replicates(),
        )

    def tidy(self) -> pd.DataFrame:
        """The limits as a long table, as bcaboot's ``tidy`` gives them.

        Returns
        -------
        pandas.DataFrame
            A row for each confidence level and method, and for several components each ``name``,
            with the ``estimate``, the limits and their internal errors.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> result.tidy()["conf_level"].unique().tolist()
        [0.95, 0.9, 0.8, 0.68]
        """
        tails, methods = self._tidy_tails(), list(self._tidy_methods())
        levels = np.concatenate([tails, (1 - tails).round(12)])
        shape = (len(self.names), len(tails), len(methods))
        limits = np.stack([self._limits(method, levels) for method in methods], axis=-1)
        errors = np.full_like(limits, np.nan)
        for position, method in enumerate(methods):
            known = self._tidy_errors(method)
            errors[..., position] = np.nan if known is None else known
        component, level, method_index = np.indices(shape).reshape(3, -1)
        centres = np.stack([self._centre(method) for method in methods], axis=-1)
        table = pd.DataFrame(
            {
                "name": labels(self.names)[component],
                "conf_level": (1 - 2 * tails).round(12)[level],
                "method": np.array(methods)[method_index],
                "estimate": centres[component, method_index],
                "conf_low": limits[:, : len(tails)].ravel(),
                "conf_high": limits[:, len(tails) :].ravel(),
                "jacksd_low": errors[:, : len(tails)].ravel(),
                "jacksd_high": errors[:, len(tails) :].ravel(),
            }
        )
        return table if len(self.names) > 1 else table.drop(columns="name")

    def glance(self) -> pd.DataFrame:
        """The analysis's own constants, as bcaboot's ``glance`` gives them.

        Returns
        -------
        pandas.DataFrame
            One row, or one for each of several components.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> result.glance()[["method", "B"]].values.tolist()
        [['nonpar', 2000]]
        """
        count = len(self.names)
        table = self._frame({key: np.broadcast_to(v, count) for key, v in self._glance().items()})
        return table if count > 1 else table.reset_index(drop=True)

    def to_dict(self) -> dict[str, Any]:
        """The tables, seed and warnings as plain Python values.

        Returns
        -------
        dict
            What ``json.dumps`` takes. A table is a dict of columns, each by row label.

        Examples
        --------
        >>> import numpy as np, pybca
        >>> x = np.random.default_rng(0).lognormal(size=50)
        >>> result = pybca.bcajack(x, 2000, np.mean, rng=1)
        >>> round(result.to_dict()["lims"]["bca"]["0.95"], 1)
        2.1
        """
        count = None if self.replicates is None else self.replicates.B
        facts = {"names": self.names, "estimate": self.estimate, "B": count, "seed": self.seed}
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return dict(display.plain({**facts, **self._tables(), **remarks}))

    def plot(self, ax: Any = None, *, kind: PlotKind | None = None, **options: Any) -> Any:
        """Draw the result, as `bcaplot` does.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The matplotlib axes; by default new ones.
        kind : str, optional
            Which plot to draw. `bcaplot` lists them.
        **options : dict
            That plot's options, and ``main``, ``xlab`` and ``ylab`` for the title and axis labels.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return draw.dispatch(type(self))(self, ax, kind=kind, **options)

    def __getitem__(self: AnyResult, key: Hashable | list[Any]) -> AnyResult:
        positions = {name: j for j, name in enumerate(self.names)}
        wanted = list(key) if isinstance(key, list | np.ndarray | pd.Index) else [key]
        for name in wanted:
            if not isinstance(name, Hashable) or name not in positions:
                known = listed(positions)
                raise KeyError(f"No component is named {show(name)}; there are {known}.")
        has_flags = any(isinstance(name, bool | np.bool_) for name in wanted)
        is_mask = has_flags and not any(isinstance(name, bool | np.bool_) for name in positions)
        if is_mask or not 0 < len(wanted) == len(set(wanted)):
            raise KeyError(f"Choose components by name, and each once, not by {show(key)}.")
        return self._take([positions[name] for name in wanted])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    def _printed_tables(self) -> dict[str, Any]:
        """As `_tables`, but any may be a `Table`."""
        return self._tables()

    def _shown(self) -> tuple[str, dict[str, Any], list[str]]:
        """The title, R's tables and the remarks under them, but for the warnings."""
        tables = {
            name: table.to_frame("").T if isinstance(table, pd.Series) else table
            for name, table in self._printed_tables().items()
            if isinstance(table, Table | pd.Series | pd.DataFrame)
        }
        title = self._title()
        if self.replicates is not None:
            seed = "" if self.seed is None else f", rng = {self.seed}"
            title += f" (B = {self.replicates.B}{seed})"
        return title, tables, [f"Note: {note}" for note in self.notes]

    def __repr__(self) -> str:
        return display.as_text(*printout(self))

    def _repr_html_(self) -> str:
        return display.as_html(*printout(self))

"""The one value that every analysis works from."""

import os
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import _migrations
from .._base import FloatArray, IntArray, ObjectArray, OnError, warn
from .._random.rseed import RSeed
from . import archive
from .imports import imported_record
from .record import Record


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view


class Replicates:
    """The values of a statistic on bootstrap resamples, and what was drawn to make them.

    `replicate` makes them here; this constructor takes them from elsewhere. Every array that they
    give is read-only.

    Parameters
    ----------
    t0 : float or array, optional
        The statistic on the data.
    tt : array, DataFrame or dict
        The replicates: a vector, or a column for each component.
    Y : array or sparse matrix, optional
        For each replicate, a row of counts: how often its resample holds each row or cluster.
    bb : array, optional
        In place of ``Y``, for a parametric bootstrap: a row of sufficient statistics for each.
    indices : array or list of arrays, optional
        In place of ``Y``: the row numbers in each resample, counted from 0 or from 1.
    jackknife : array, DataFrame or dict, optional
        The statistic without each row or cluster, in the order of any counts. It gives exact BCa
        limits, with no need for counts.
    scheme : {"poisson"}, optional
        Whether each count was drawn on its own, so that the resamples differ in size. The standard
        error of a total then includes that of the number of rows.
    names : sequence, optional
        The components' names, if ``tt`` gives none.
    models : sequence, optional
        The model that each replicate chose.
    strata : array, optional
        The stratum of each column of ``Y``, or row of ``jackknife``.
    freq_weights : array, optional
        How many observations each of those stands for.
    on_error : {"raise", "drop", "keep"}
        What to do about replicates that are not finite: refuse them, leave them out, or count
        infinity as a value and let NaN cost only its own component.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> x = np.array([1.0, 2.0, 4.0, 7.0, 15.0])
    >>> Y = np.random.default_rng(1).multinomial(5, [0.2] * 5, size=2000)
    >>> pybca.Replicates(t0=x.mean(), tt=Y @ x / 5, Y=Y)
    Replicates(B=2000, t0=5.8, scheme='rows', Y: 2000 × 5)
    """

    __module__ = "pybca"
    _record: Record

    def __init__(
        self,
        t0: Any = None,
        tt: Any = None,
        Y: Any = None,
        bb: Any = None,
        *,
        indices: Any = None,
        jackknife: Any = None,
        scheme: Literal["poisson"] | None = None,
        names: Sequence[Hashable] | None = None,
        models: Sequence[Any] | None = None,
        strata: Any = None,
        freq_weights: Any = None,
        on_error: OnError = "raise",
    ) -> None:
        self._record = imported_record(
            t0,
            tt,
            Y,
            bb,
            indices=indices,
            jackknife=jackknife,
            scheme=scheme,
            names=names,
            models=models,
            strata=strata,
            freq_weights=freq_weights,
            on_error=on_error,
        )
        warn(self.warnings)

    @classmethod
    def _of(cls, record: Record) -> "Replicates":
        replicates = cls.__new__(cls)
        replicates._record = record
        return replicates

    @property
    def t0(self) -> Any:
        """The estimate: a number, an array for several components, or None if not given."""
        estimate = self._record.estimate
        if estimate is None:
            return None
        return float(estimate[0]) if len(estimate) == 1 else _read_only(estimate)

    @property
    def tt(self) -> FloatArray:
        """The replicates: a vector, or a column per component."""
        values = self._record.values
        return np.asarray(_read_only(values[:, 0] if values.shape[1] == 1 else values))

    @property
    def Y(self) -> IntArray | None:
        """How often each resample holds each row or cluster. Convert it before ``Y.T @ Y``."""
        if self._record.counts is None:
            return None
        matrix = self._record.counts.matrix()
        # int8 would overflow in the products that users form.
        return np.asarray(_read_only(matrix.astype(np.promote_types(matrix.dtype, np.int16))))

    @property
    def bb(self) -> FloatArray | None:
        """Each resample's sufficient statistics."""
        sufficient = self._record.sufficient
        return None if sufficient is None else _read_only(sufficient)

    @property
    def B(self) -> int:
        """The number of replicates."""
        return len(self._record)

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The names of the components."""
        return self._record.names

    @property
    def models(self) -> ObjectArray | None:
        """The model that each replicate chose, if func reported it."""
        return None if self._record.models is None else _read_only(self._record.models)

    @property
    def model(self) -> Hashable:
        """The model chosen on the data."""
        return self._record.model

    @property
    def scheme(self) -> str:
        """How they were drawn, such as 'rows', 'strata', 'cluster' or 'family'."""
        return self._record.design.scheme

    @property
    def strata(self) -> IntArray | None:
        """The stratum of each column of Y, numbered from 0."""
        design = self._record.design
        return _read_only(design.units.strata) if design.is_stratified else None

    @property
    def expected_counts(self) -> FloatArray | None:
        """The expected value of each column of Y."""
        return None if self._record.counts is None else _read_only(self._record.design.expected)

    @property
    def seed(self) -> int | RSeed | None:
        """What to pass as ``rng`` to draw them again, if they come from one run of pybca."""
        return None if self._record.design.fixed_count else self._record.seed

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was doubtful as they were drawn or read."""
        return self._record.warnings

    def to_frame(self) -> pd.DataFrame:
        """The replicates as a table, with a row for each and a column for each component.

        Returns
        -------
        DataFrame
            A copy of ``tt``, with the components' names.
        """
        names = pd.Index(list(self.names), name="name", tupleize_cols=False)
        return pd.DataFrame(self._record.values.copy(), columns=names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .npz file, atomically and without pickle, for `read_replicates` to open.

        Parameters
        ----------
        path : str or path
            The file. If it exists, it is replaced only if it holds replicates, and is not a
            checkpoint that holds more.
        """
        archive.save(self._record, Path(path).expanduser())

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _migrations.REPLICATES_STATE, **self._record.state()}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self._record = Record.from_state(_migrations.replicates_state(state))

    def __len__(self) -> int:
        return self.B

    def __repr__(self) -> str:
        record = self._record
        facts = [f"B={self.B}"]
        if len(self.names) > 1:
            facts.append(f"{len(self.names)} components")
        elif record.estimate is not None:
            facts.append(f"t0={self.t0:.6g}")
        facts.append(f"scheme={self.scheme!r}")
        for name, matrix in [("Y", record.counts), ("bb", record.sufficient)]:
            if matrix is not None:
                facts.append(f"{name}: {matrix.shape[0]} × {matrix.shape[1]}")
        if record.jackknife is not None:
            facts.append(f"jackknife: {len(record.jackknife.units.strata)}")
        return f"Replicates({', '.join(facts)})"

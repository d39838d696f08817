"""The refit as a statistic of (row numbers, response, predictors)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .... import _registry
from ...._base import FloatArray, InputError, IntArray, collected_diagnostics, listed
from ...._data.dataset import Dataset
from ...._data.options import Options
from ...._data.outputs import UnusableOutput, describe, split_names
from ...._designs.batches import Batch, RowBatch
from ...._designs.design import Design
from ...._statistics.evaluator import Evaluator
from ...._statistics.statistic import Statistic
from ..joined import joined_name
from .refitter import Refitter

_SAME = 0.02  # how far the refit may lie from the user's estimate, in standard errors
_DEPENDENT = 1e-10


@dataclass(frozen=True)
class Refit:
    """As func. `func` maps a refit to numbers; None stands for its params."""

    refitter: Refitter
    func: Any

    def _fit_statistic(self, dataset: Dataset, design: Design, options: Options) -> Statistic:
        return RefitStatistic(self, dataset, design, options)


def independent_columns(X: FloatArray) -> tuple[IntArray, IntArray]:
    """A largest independent set of the columns, and those whose coefficients X doesn't fix."""
    lengths = np.linalg.norm(X, axis=0)
    triangle, order = scipy.linalg.qr(X / np.where(lengths, lengths, 1), mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _DEPENDENT).sum())
    ties = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    involved = order[:rank][(np.abs(ties) > np.sqrt(_DEPENDENT)).any(axis=1)]
    return np.sort(order[:rank]), np.union1d(involved, order[rank:])


class RefitStatistic(Statistic):
    trials = 1  # a refit costs as much as a whole batch

    def __init__(self, refit: Refit, dataset: Dataset, design: Design, options: Options) -> None:
        super().__init__(refit.func, dataset, design, options)
        self._refitter, self._width = refit.refitter, refit.refitter.X.shape[1]
        self._names, self._weights = refit.refitter.names, refit.refitter.weights
        self._estimate = self._checked_estimate()
        self._quick = self._batched_selector(options) if self.func is None else None
        if self._quick is not None:
            self.batch, self.order_matters = self._batch, False
            self.batch_cells = self._quick[0].statistic.batch_cells

    def _columns(self, rows: IntArray, X: FloatArray) -> tuple[IntArray, IntArray]:
        used = X[self._weights[rows] > 0]
        if not self._refitter.has_own_intercept:
            return independent_columns(used)
        return independent_columns(used - used[0])

    def _unfixed(self, columns: IntArray) -> str:
        names = self._refitter.model.exog_names
        return f"the coefficients of {listed(names[j] for j in columns)} are not determined"

    def _refit(self, rows: IntArray, y: Any, X: FloatArray, **more: Any) -> Any:
        """The refit itself if func is to see it, and else its params."""
        refitter, (columns, unfixed) = self._refitter, self._columns(rows, X)
        if len(unfixed) and not (self.func is None and refitter.can_drop_columns):
            raise UnusableOutput(f"{self._unfixed(unfixed)}, as when a level is absent")
        kept = np.concatenate([columns, np.arange(self._width, len(refitter.params))])
        model = refitter.build(rows, y, X[:, columns], labelled=self.func is not None, **more)
        refit = refitter.solve(model, kept)
        if self.func is not None:
            return refit
        params = np.full(len(refitter.params), np.nan)
        params[kept] = np.ravel(refit.params)
        params[unfixed] = np.nan
        return params

    def _value(self, refit: Any) -> Any:
        if isinstance(self.func, Mapping):
            return _by_name(self.func, refit, self.args, self.kwargs)
        return refit if self.func is None else self.func(refit, *self.args, **self.kwargs)

    def __call__(self, *parts: Any) -> Any:
        return self._value(self._refit(*parts))

    def _from_counts(self, counts: IntArray) -> Any:
        present = np.flatnonzero(counts)
        return self._refit(*self.dataset.take(present), freq_weights=counts[present])

    def on_one(self, batch: Batch, index: int) -> Any:
        if self.design.has_frequencies and isinstance(batch, RowBatch):
            return self._value(self._from_counts(batch.alone(index).counts()[0]))
        return super().on_one(batch, index)

    def on_the_data(self) -> Any:
        return self._estimate

    def _observed_refit(self) -> Any:
        rows, y, X = self.dataset.parts
        unfixed = self._columns(rows, X)[1]
        if len(unfixed):
            raise InputError(
                f"The model's columns depend on each other, so {self._unfixed(unfixed)}. Drop one "
                "of them, or a factor's unused levels, and fit again."
            )
        try:
            if self.design.has_frequencies:
                return self._from_counts(self.design.row_frequencies)
            return self._refit(rows.copy(), y.copy(), X)
        except Exception as failure:
            raise _not_the_same(f"on the observed data {describe(failure)}") from failure

    def _checked_estimate(self) -> Any:
        """The user's own, which a refit of the observed data must give too."""
        refitter, refit = self._refitter, self._observed_refit()
        params = refit if self.func is None else np.ravel(refit.params)
        gaps = np.abs(params - refitter.params) / refitter.errors
        if not (gaps <= _SAME).all():
            j = int(np.argmax(gaps))
            raise _not_the_same(
                f"it gives {params[j]:.6g} for {self._names[j]!r}, and not {refitter.params[j]:.6g}"
            )
        if self.func is None:
            return dict(zip(self._names, refitter.params, strict=True))
        estimate = self._value(refitter.fit)
        theirs, ours = split_names(estimate)[0], split_names(self._value(refit))[0]
        leeway = 10 * np.abs(params - refitter.params).max() + 1e-9 * np.nanmax(np.abs(theirs))
        if theirs.shape != ours.shape or not np.allclose(ours, theirs, 1e-3, leeway, True):
            raise _not_the_same(f"func gives {listed(ours, 3)} there, and not {listed(theirs, 3)}")
        return estimate

    def _batched_selector(self, options: Options) -> tuple[Evaluator, IntArray] | None:
        """The selector that fits the same model, and where each parameter is among its own."""
        refitter, keywords = self._refitter, self._refitter.selector()
        if keywords is None:
            return None
        rows, y, X = self.dataset.parts
        ones = np.flatnonzero((X == 1).all(axis=0))
        others = np.setdiff1d(np.arange(self._width), ones)
        table = pd.DataFrame(X[:, others]).add_prefix("x").assign(y=y)
        weights, offset = self._weights[rows], refitter.offset[rows]
        keywords = keywords | {"response": "y", "target": "coef", "intercept": bool(len(ones))}
        if (weights != 1).any():
            table["weights"], keywords["weights"] = weights, "weights"
        if offset.any() and keywords["family"] == "normal":
            table["y"] -= offset
        elif offset.any():
            table["offset"], keywords["offset"] = offset, "offset"
        try:
            with collected_diagnostics():  # they would be of a selector that the user never named
                selector = _registry.built_in_selector("glm", **keywords)
                evaluator = Evaluator(selector, Dataset((table,)), self.design, Options())
        except Exception:
            return None  # statsmodels takes some data that the selector doesn't
        places = np.argsort(np.concatenate([ones, others]))
        gaps = np.abs(evaluator.estimate[places] - refitter.params) / refitter.errors
        return (evaluator, places) if (gaps <= _SAME).all() else None

    def _batch(self, batch: Batch) -> FloatArray | None:
        assert self._quick is not None
        found = self._quick[0].many(batch)
        return None if found is None else found[0][:, self._quick[1]]


def _by_name(funcs: Mapping[Any, Any], refit: Any, args: Any, kwargs: Any) -> dict[Any, float]:
    values = {}
    for label, func in funcs.items():
        own, names = split_names(func(refit, *args, **kwargs))
        for name, value in zip(names or range(len(own)), own, strict=True):
            values[joined_name(label, name, len(own))] = value
    return values


def _not_the_same(reason: str) -> InputError:
    return InputError(
        f"bootstrap can't repeat this fit: in its own refit, {reason}. The fit may have stopped "
        "short of its optimum, or have a penalty, a constraint or an option that its result "
        "doesn't show. Fit it to convergence, or refit it yourself, as in "
        "bootstrap(df, lambda d: smf.logit('y ~ x', d).fit(disp=0).params)."
    )

"""The names, formula and data frame of a user's fit, which a refit gets when func is to see it."""

import re
from collections.abc import Mapping
from functools import cache, cached_property, partial
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from ..._base import InputError, IntArray
from ..._data import columns
from .refitter import Refitter, Sample

FRAME_CHANGED = "the DataFrame of the fit has changed since it was fitted"
# What the constructors of statsmodels' models learn from a formula, or from a response's labels.
_SPECS = ("model_spec", "design_info")  # The second is the older name.
_OF_MODEL = ("formula", "_ynames_map", "_groups_name", "_dep_data_names")
_OF_MIXED = ("_param_names", "exog_re_names", "exog_re_names_full", "vcomp_names")
_TRANSFORM = "__patsy_stateful_transform__"
_OF_DATA = ("formula", *_SPECS, "_cov_names", *_OF_MIXED)


def formula_data(model: Any) -> pd.DataFrame | None:
    """Return the data that were passed with a model's formula, as they are now, if it has one."""
    frame = getattr(model.data, "frame", None)
    if frame is None or isinstance(frame, pd.DataFrame):
        return frame
    if isinstance(frame, Mapping):
        shape = (len(model.endog) + len(getattr(model.data, "missing_row_idx", ())),)
        return pd.DataFrame({name: each for name, each in frame.items() if np.shape(each) == shape})
    return pd.DataFrame(columns.variables(frame) if columns.is_polars(frame) else frame)


def fitted_rows(model: Any) -> pd.DataFrame | None:
    """Return a copy of the rows of the formula's data that the model used, in the model's order.

    statsmodels keeps no copy, and the user may have sorted or edited the data since. So this
    returns None unless the formula still gives the model's own response and predictors.
    """
    frame, data = formula_data(model), model.data
    assert frame is not None
    missing, candidates = getattr(data, "missing_row_idx", []), []
    if len(frame) == len(model.endog) + len(missing):
        used = np.delete(np.arange(len(frame)), missing)
        # A formula may use arrays from outside the frame, which have an entry for all of its rows.
        candidates += [(used, frame.take(used)), (used, frame)]
    if data.row_labels is not None and frame.index.is_unique:
        used = frame.index.get_indexer(data.row_labels)
        candidates += [(used, frame.take(used))] if (used >= 0).all() else []
    for used, table in candidates:
        if _gives_predictors(table, data) and _gives_response(frame, used, data):
            return frame.take(used)
    return None


def _are_equal(new: Any, old: Any) -> bool:
    return np.shape(new) == np.shape(old) and np.allclose(new, old, 1e-12, 0)


def _gives_predictors(table: pd.DataFrame, data: Any) -> bool:
    """Return whether a model's formula makes its own predictors of this table."""
    import patsy

    spec = next(vars(data)[name] for name in _SPECS if name in vars(data))
    try:
        is_patsy = isinstance(spec, patsy.DesignInfo)
        found = patsy.dmatrix(spec, table) if is_patsy else spec.get_model_matrix(table)
    except Exception:
        return False  # A column has gone, or has another type.
    return _are_equal(found, data.orig_exog)


def _gives_response(frame: pd.DataFrame, used: IntArray, data: Any) -> bool:
    """Return False if a model's formula makes another response than its own of these rows."""
    import patsy

    left, old = (
        str(data.formula).partition("~")[0],
        np.asarray(data.orig_endog).reshape(len(used), -1),
    )
    try:
        names, table = patsy.EvalEnvironment([{"np": np}]), frame.reset_index(drop=True)
        found = patsy.dmatrix(f"0 + {left}", table, names, return_type="dataframe")
    except Exception:
        return True  # statsmodels doesn't keep the user's functions that make a response.
    return found.shape[1] != old.shape[1] or _are_equal(found.reindex(used), old)


class Labels:
    """Builds models that look like the user's own."""

    def __init__(self, fit: Any) -> None:
        model, data = fit.model, fit.model.data
        self.is_wrapped = hasattr(fit, "_results")  # That of get_robustcov_results is not.
        self._index, self._response = data.row_labels, data.ynames
        self._attributes = [
            {name: vars(owner)[name] for name in names if name in vars(owner)}
            for owner, names in [(model, _OF_MODEL), (data, _OF_DATA)]
        ]
        self._has_frame = formula_data(model) is not None
        self._frame = fitted_rows(model) if self._has_frame else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_attributes": _picklable(self._attributes)}

    def build(self, refitter: Refitter, sample: Sample) -> Any:
        """Return the model of a sample. Each row keeps its label, as in `DataFrame.sample`."""
        y, X = refitter.response(sample), refitter.X[sample.rows]
        if self._index is not None:
            index, names = self._index[sample.rows], self._response
            X = pd.DataFrame(X, index, refitter.columns)
            y = (
                pd.DataFrame(y, index, names)
                if y.ndim > 1
                else pd.Series(y, index, name=str(names))
            )
        model = refitter.build(sample, y, X)
        for owner, attributes in zip((model, model.data), self._attributes, strict=True):
            vars(owner).update({k: v for k, v in attributes.items() if v is not None})
        if self._has_frame:
            model.data.__class__ = _with_frame_on_demand(model.data.__class__)
            model.data.make_frame = partial(self._frame_of, refitter, sample)
        return model

    def _frame_of(self, refitter: Refitter, sample: Sample) -> pd.DataFrame:
        """Return a sample's rows of the formula's data, with its own response."""
        if self._frame is None:
            raise InputError(
                f"func reads the refit's model.data.frame, but {FRAME_CHANGED}. Fit it again.",
                option="func",
            )
        frame = self._frame.take(sample.rows)
        if np.array_equal(sample.y, refitter.y[sample.rows]):
            return frame
        # The columns that a transformed response was made from can't be redrawn, and are left out.
        left, _, right = str(self._attributes[0]["formula"]).partition("~")
        names = self._response if isinstance(self._response, list) else [self._response]
        drawn = np.reshape(refitter.response(sample), (len(frame), -1)).T
        for name in [each for each in frame if _names(left, each) and not _names(right, each)]:
            if name in names and np.array_equal(self._frame[name], self._observed(refitter, name)):
                frame[name] = drawn[names.index(name)]
            else:
                del frame[name]
        return frame

    def _observed(self, refitter: Refitter, name: str) -> Any:
        """Return the model's own column of the response that has this name."""
        y = refitter.response(refitter.as_fitted(refitter.observed()))
        return y if y.ndim == 1 else y[:, self._response.index(name)]


def _names(formula: str, column: Any) -> bool:
    """Return whether a formula names a column."""
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?!\w)", formula) is not None


@cache
def _with_frame_on_demand(kind: type) -> type:
    """Subclass a model's data, so that a wide frame is resampled only for a func that reads it."""
    return type(kind.__name__, (kind,), {"frame": cached_property(lambda data: data.make_frame())})


class _PatsyObject:
    """It unpickles as the object that it holds. patsy's own objects refuse to be pickled."""

    def __init__(self, held: Any) -> None:
        self._held = held

    def __reduce__(self) -> tuple[Any, ...]:
        from patsy import stateful_transform

        # A function such as center holds its class's descriptors, which 3.15 can't unpickle.
        if kind := vars(self._held).get(_TRANSFORM):
            return stateful_transform, (kind,)
        return _restored, (type(self._held), _picklable(vars(self._held)))


def _restored(kind: type, attributes: dict[str, Any]) -> Any:
    restored: Any = object.__new__(kind)
    vars(restored).update(attributes)
    return restored


def _picklable(value: Any) -> Any:
    """Return a copy of nested containers in which each object of patsy's can be pickled."""
    is_transform = isinstance(value, FunctionType) and hasattr(value, _TRANSFORM)
    if is_transform or type(value).__module__.startswith("patsy."):
        return _PatsyObject(value)
    if isinstance(value, dict):
        return {_picklable(key): _picklable(each) for key, each in value.items()}
    return type(value)(map(_picklable, value)) if type(value) in (list, tuple) else value

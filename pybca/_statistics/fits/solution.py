"""One refit, and a function's value on it, also where some parameters have no finite estimate."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._base import FloatArray, WarningCollector
from ..._data.outputs import split_names
from .labels import Labels
from .refitter import Refitter, Sample, flat
from .undetermined import FAR, Freedom, limit, null_space, with_separation, without_separation

_OF_GEE = ("cov_robust", "cov_naive", "cov_robust_bc")
_COVARIANCES = ("normalized_cov_params", "cov_params_default", *_OF_GEE)


class Solution:
    """The fit to one sample. With `labels`, its results are fit to be handed to a user's func.

    `freedom` is None if the sample determines every parameter. Otherwise `results` are those of a
    part of the model, and `params` are finite values from which its moves start.
    """

    def __init__(
        self,
        refitter: Refitter,
        sample: Sample,
        labels: Labels | None = None,
        *,
        tests_separation: bool = False,
    ) -> None:
        self._refitter, self._sample, self._labels = refitter, refitter.as_fitted(sample), labels
        self._covariance = {} if labels is None else refitter.covariance(self._sample)
        self.freedom: Freedom | None = None
        self.results: Any = None
        if tests_separation and (freedom := with_separation(refitter.margins(self._sample))):
            self._solve_part(freedom)
            return
        with WarningCollector() as warnings:
            try:
                self._solve()
            except Exception:
                # Separation takes longer to rule out than most fits take, so it comes last.
                freedom = with_separation(refitter.margins(self._sample))
                if freedom is None:
                    raise
                self._solve_part(freedom)
                warnings.take()  # They say that the first fit did not converge.

    @cached_property
    def _model(self) -> Any:
        refitter, sample = self._refitter, self._sample
        return (
            refitter.build(sample) if self._labels is None else self._labels.build(refitter, sample)
        )

    def _solve(self) -> None:
        refitter, rows = self._refitter, self._sample.rows
        X = refitter.X[rows[refitter.weights[rows] > 0]]
        if len(null_space(X - X[:1] if refitter.has_own_intercept else X)[1]):
            self._solve_part(without_separation(refitter.margins(self._sample)))
            return
        every = np.arange(len(refitter.params))
        self.results = refitter.solve(
            self._model, refitter.params.copy(), every, **self._covariance
        )
        self.params = flat(self.results.params)

    def _solve_part(self, freedom: Freedom) -> None:
        """Hold the parameters that the sample doesn't determine, and fit the others."""
        refitter, sample, size = self._refitter, self._sample, len(self._refitter.params)
        # The margins don't involve a dispersion or a variance, whose parameters come last.
        width = freedom.basis.shape[1]
        kept = np.concatenate([freedom.kept, np.arange(width, size)])
        basis, flats, rays = (np.pad(each, [(0, 0), (0, size - width)]) for each in freedom[1:])
        # This start fits as well as the user's estimate does, and is 0 for what is held.
        held = np.setdiff1d(np.arange(size), kept)
        self.params = refitter.params - refitter.params[held] @ basis
        if len(rays):
            rays *= FAR + np.abs(refitter.margins(sample).matrix @ self.params[:width]).max()
        self.freedom = Freedom(kept, basis, flats, rays)
        if len(freedom.kept):
            move = rays[0] if len(rays) else np.zeros(size)
            self.results, self.params[kept] = refitter.solve_part(
                sample, self.params.copy(), kept, move, **self._covariance
            )

    def coefficients(self) -> FloatArray:
        """Return the parameters in the order of their names, with ±∞ or NaN where need be."""
        refitter, params = self._refitter, self.params
        if self.freedom is not None:
            params = self._limit(lambda move: refitter.moved(self.params, move), 0.0)
        return params.reshape(refitter.shape, order="F").ravel()

    def value(self, func: Callable[[Any], Any], sizes: FloatArray | float = 0.0) -> Any:
        """Return func of the results, or its limit. `sizes` are typical of its components."""
        if self.freedom is None:
            return func(self._as_the_users(self.results))
        names = None

        def value_after(move: FloatArray) -> FloatArray:
            nonlocal names
            values, names = split_names(func(self._as_the_users(self._whole_results(move))))
            return values

        values = self._limit(value_after, sizes)
        return values if names is None else pd.Series(values, pd.Index(names, tupleize_cols=False))

    def _limit(self, value_after: Callable[[FloatArray], FloatArray], sizes: Any) -> FloatArray:
        assert self.freedom is not None
        flats, refitter = self.freedom.flat, self._refitter
        # One long move in all the flat directions, by amounts that no contrast cancels.
        lengths = np.abs(flats / (np.abs(refitter.params) + refitter.errors)).max(axis=1)
        mixture = (10 + np.sin(np.arange(len(flats)) ** 2)) / lengths
        with np.errstate(all="ignore"):
            return limit(value_after, self.freedom.rays, mixture @ flats, sizes)

    def _as_the_users(self, results: Any) -> Any:
        assert self._labels is not None
        bare = getattr(results, "_results", results)
        bare.use_t = self._refitter.use_t
        return results if self._labels.is_wrapped else bare

    def _whole_results(self, move: FloatArray) -> Any:
        """Return results of the whole model, at its parameters after a move."""
        assert self.freedom is not None
        refitter, model, kept = self._refitter, self._model, self.freedom.kept
        if self.results is None:
            self.results = refitter.unfitted(self._sample)
        part = getattr(self.results, "_results", self.results)
        whole = copy.copy(part)
        whole._cache, whole.model = {}, model
        whole.params = refitter.moved(self.params, move).reshape(refitter.shape, order="F")
        for name in _COVARIANCES:
            if vars(part).get(name) is not None:
                # A standard error that depends on the move has no value either.
                covariance = np.outer(move, move)
                if len(kept):
                    covariance[np.ix_(kept, kept)] += getattr(part, name)
                setattr(whole, name, covariance)
        # Fitting leaves attributes on a model, which its results read.
        for name, value in vars(part.model).items():
            if vars(model).get(name) is None or name in ("reml", "_df_model", "_df_resid"):
                setattr(model, name, value)
        if hasattr(part.model, "pinv_wexog"):
            model.normalized_cov_params = whole.normalized_cov_params
            model.pinv_wexog = np.zeros(model.exog.T.shape)
            model.pinv_wexog[kept] = part.model.pinv_wexog
            model.pinv_wexog[self.freedom.basis.any(axis=0)] = np.nan
        refitter.widen(whole, part)
        return whole if part is self.results else type(self.results)(whole)

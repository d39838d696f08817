"""Refitters of the models whose rows come in groups."""

import inspect
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...._base import FloatArray, InputError, IntArray, listed
from .refitter import Refitter, check_converged

_STRUCTURES = "Independence Exchangeable Autoregressive Stationary Nested Unstructured".split()  # noqa: SIM905
_NEAR_BOUNDARY = 0.01  # a random effect's variance, over the residual one


class Grouped(Refitter):
    @property
    def groups(self) -> Any:
        return np.asarray(self.model.groups)

    @cached_property
    def _codes(self) -> IntArray:
        """In the order of the model's `group_labels`."""
        return np.asarray(pd.Index(self.model.group_labels).get_indexer(self.groups))

    def _drawn_groups(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """Each row's new group, and the old one that each of those is: one drawn twice is two."""
        count = len(self.model.group_labels)
        copy = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        drawn, labels = np.unique(self._codes[rows] + count * copy, return_inverse=True)
        return labels, drawn % count

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        return super().keywords(rows) | {"groups": self._drawn_groups(rows)[0]}


class GEE(Grouped):
    per_row = ("time", "offset", "exposure", "dep_data", "weights")
    shared = ("family", "update_dep")

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        structure = type(self.model.cov_struct).__name__
        if structure not in _STRUCTURES or self.model.constraint is not None:
            raise InputError(
                f"bootstrap can refit a GEE with no constraint whose cov_struct is one of "
                f"{listed(_STRUCTURES)}, but this one has {structure} and the constraint "
                f"{self.model.constraint}. Refit it yourself: bootstrap(df, lambda d: "
                "smf.gee(formula, 'id', d, ...).fit().params, cluster='id')."
            )

    @property
    def weights(self) -> FloatArray:
        given = self.model.weights
        return super().weights if given is None else np.asarray(given, dtype=float)

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        """A fit changes its cov_struct, so each needs a new one."""
        theirs = self.model.cov_struct
        names = [
            name for name in inspect.signature(type(theirs)).parameters if name in vars(theirs)
        ]
        ours = type(theirs)(**{name: getattr(theirs, name) for name in names})
        if not self.model.update_dep:
            ours.dep_params = theirs.dep_params
        return super().keywords(rows) | {"cov_struct": ours}

    def solve(self, model: Any, kept: IntArray) -> Any:
        options = {"ddof_scale": self.model.ddof_scale, "scale": self.model.scaletype}
        options |= {"cov_type": self.fit.cov_type, "scaling_factor": self.model.scaling_factor}
        refit = model.fit(maxiter=200, start_params=self.params[kept], **options)
        check_converged(refit is not None and refit.converged)
        # Its test is of the score, which also vanishes on the way to infinity.
        check_converged((np.diag(refit.cov_naive) < 1e4 * np.diag(self.fit.cov_naive)[kept]).all())
        return refit


class MixedLM(Grouped):
    per_row, shared, can_drop_columns = ("exog_re",), ("use_sqrt",), False

    def keywords(self, rows: IntArray) -> dict[str, Any]:
        keywords, spec = super().keywords(rows), self.model.exog_vc
        if not self.model.k_re:
            keywords.pop("exog_re", None)
        if self.model.k_vc:
            drawn = self._drawn_groups(rows)[1]
            picked = (
                [[each[g] for g in drawn] for each in of] for of in (spec.colnames, spec.mats)
            )
            keywords["exog_vc"] = type(spec)(spec.names, *picked)
        return keywords

    def build(self, rows: IntArray, y: Any, X: FloatArray, *, labelled: bool, **more: Any) -> Any:
        model = super().build(rows, y, X, labelled=labelled, **more)
        for name in ("param_names", "exog_re_names", "exog_re_names_full"):
            setattr(model.data, name, getattr(self.model.data, name, None))
        return model

    def solve(self, model: Any, kept: IntArray) -> Any:
        # From a variance near 0, the slope in its square root would never lead away.
        variances = [*np.linalg.eigvalsh(np.asarray(self.fit.cov_re)), *self.fit.vcomp]
        is_inside = min(variances) > _NEAR_BOUNDARY * self.fit.scale
        start = self.fit.params_object.copy() if is_inside else None
        options = {"reml": self.fit.reml, "free": self.fit.freepat}
        refit = model.fit(start, method=["bfgs", "powell"], **options)
        check_converged(refit.converged)
        return refit

    def draw(self, rng: np.random.Generator, size: int, rows: IntArray) -> Any:
        model, fit = self.model, self.fit
        y = rng.normal(self.linear_predictor, np.sqrt(fit.scale), (size, len(self.y)))
        for number, label in enumerate(model.group_labels):
            own = model.row_indices[label]
            if model.k_re:
                effects = rng.multivariate_normal(np.zeros(model.k_re), fit.cov_re, size)
                y[:, own] += effects @ model.exog_re[own].T
            for variance, matrices in zip(fit.vcomp, model.exog_vc.mats, strict=True):
                matrix = matrices[number]
                y[:, own] += (matrix @ rng.normal(0, variance**0.5, (matrix.shape[1], size))).T
        return y[:, rows]

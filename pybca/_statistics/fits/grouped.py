"""Refitting the models whose rows come in groups: GEE and MixedLM."""

import copy
import inspect
from typing import Any

import numpy as np

from ..._base import FloatArray, InputError, IntArray, listed
from .linear import escapes_under
from .refitter import Draw, Refitter, Sample, check_converged

_STRUCTURES = "Independence Exchangeable Autoregressive Stationary Nested Unstructured".split()  # noqa: SIM905
_NEAR_BOUNDARY = 0.01  # a random effect's variance, over the residual one


class Grouped(Refitter):
    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self.groups = np.array(fit.model.groups)

    def keywords(self, sample: Sample) -> dict[str, Any]:
        return super().keywords(sample) | {"groups": self.drawn_groups(self.groups, sample.rows)}


class GEE(Grouped):
    per_row = ("time", "offset", "exposure", "dep_data", "weights")
    shared = ("family", "update_dep")

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        model, structure = fit.model, fit.cov_struct
        self._structure = kind = type(structure)
        if kind.__name__ not in _STRUCTURES or not kind.__module__.startswith("statsmodels."):
            raise InputError(
                f"pybca can refit a GEE whose cov_struct is one of {listed(_STRUCTURES)}, but this "
                f"one has {kind.__name__}. Refit it yourself: bootstrap(df, lambda d: "
                "smf.gee(formula, 'id', d, ...).fit().params, cluster='id')."
            )
        recorded = vars(structure)
        self._structure_options = {
            name: recorded[name] for name in inspect.signature(kind).parameters if name in recorded
        }
        self._dep_params = copy.deepcopy(structure.dep_params)
        # The default times are stored group by group, whatever the order of the rows.
        for label, times in zip(model.group_labels, model.time_li, strict=True):
            self.row_options["time"][model.group_indices[label]] = times
        self.weights = self.row_options.get("weights", self.weights).astype(float)
        self._naive_variances = np.diag(fit.cov_naive).copy()
        self.errors = np.fmax(self.errors, np.sqrt(np.abs(self._naive_variances)))
        self._fitting = {
            "cov_type": fit.cov_type,
            "params_niter": fit.params_niter,
            "first_dep_update": fit.first_dep_update,
            "maxiter": 200 + fit.maxiter,
            "ddof_scale": model.ddof_scale,
            "scale": model.scaletype,
            "scaling_factor": model.scaling_factor,
        }

    def escapes(self, y: Any) -> FloatArray:
        return escapes_under(self.options["family"], y)

    def build(self, sample: Sample, y: Any = None, X: Any = None, **changes: Any) -> Any:
        structure = self._structure(**self._structure_options)
        model = super().build(sample, y, X, cov_struct=structure, **changes)
        if not self.options["update_dep"]:
            structure.dep_params = copy.deepcopy(self._dep_params)
        return model

    def covariance(self, sample: Sample) -> dict[str, Any]:
        return {}

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        refit = model.fit(start_params=start, **self._fitting)
        check_converged(refit is not None and refit.converged)
        # Its test is of the score, which also vanishes on the way to infinity.
        check_converged((np.diag(refit.cov_naive) < 1e4 * self._naive_variances[kept]).all())
        return refit

    def widen(self, results: Any, part: Any) -> None:
        results.model.cov_struct = part.cov_struct


class MixedLM(Grouped):
    """Its parameters end with the random effects' covariances, over the residual variance."""

    per_row, shared = ("exog_re",), ("use_sqrt",)

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        model = fit.model
        if not model.k_re:
            self.row_options.pop("exog_re", None)
        self._n_effects, self._components = model.k_re, copy.deepcopy(model.exog_vc)
        # A variance component has a matrix for each group, with a row for each of its rows.
        self._codes, self._places = np.zeros((2, len(self.y)), dtype=np.intp)
        for code, label in enumerate(model.group_labels):
            own = model.row_indices[label]
            self._codes[own], self._places[own] = code, np.arange(len(own))
        self._start = copy.deepcopy(fit.params_object)
        self._fitting = copy.deepcopy(
            {"reml": fit.reml, "free": fit.freepat, "cov_pen": fit.cov_pen, "fe_pen": model.fe_pen}
        )
        self.notes.append(
            "As in fit.params, the variances of the random effects are divided by the residual "
            "variance. For their own values, func can read res.cov_re and res.vcomp."
        )

    def keywords(self, sample: Sample) -> dict[str, Any]:
        keywords, spec = super().keywords(sample), self._components
        if spec.names:
            labels = keywords["groups"]
            by_group = sample.rows[np.argsort(labels, kind="stable")]
            members = np.split(by_group, np.bincount(labels).cumsum()[:-1])
            drawn = [(self._codes[rows[0]], self._places[rows]) for rows in members]
            names = [[each[code] for code, _ in drawn] for each in spec.colnames]
            matrices = [[each[code][places] for code, places in drawn] for each in spec.mats]
            keywords["exog_vc"] = type(spec)(spec.names, names, matrices)
        return keywords

    def solve(self, model: Any, start: FloatArray, kept: IntArray, **covariance: Any) -> Any:
        begin, options = copy.deepcopy(self._start), copy.deepcopy(self._fitting)
        begin.k_fe, begin.fe_params = model.k_fe, start[: model.k_fe]
        # From a variance near 0, the slope in its square root would never lead away.
        is_inside = min([*np.linalg.eigvalsh(begin.cov_re), *begin.vcomp]) > _NEAR_BOUNDARY
        if (free := options["free"]) is None:
            refit = model.fit(begin if is_inside else None, method=["bfgs", "powell"], **options)
        else:
            # What is not free stays at its start, but only under methods that use the gradient.
            free.k_fe, free.fe_params = model.k_fe, free.fe_params[kept[: model.k_fe]]
            if not is_inside:
                begin.cov_re = begin.cov_re + np.diag(np.diag(free.cov_re) != 0)
                begin.vcomp = begin.vcomp + (free.vcomp != 0)
            refit = model.fit(begin, **options)
        check_converged(refit.converged, "the groups are too few for the random effects")
        return refit

    def widen(self, results: Any, part: Any) -> None:
        results.k_fe, results.fe_params = self.width, results.params[: self.width]
        results._cache["llf"] = part.llf  # The restricted likelihood needs independent columns.

    def distribution(self, sample: Sample, params: FloatArray, scale: float) -> Draw:
        model, mean = self.build(sample), self.linear_predictor(sample.rows, params)
        relative = self._start.from_packed(params, self.width, self._n_effects, False, True)

        def draw(rng: np.random.Generator, size: int) -> Any:
            y = rng.normal(mean, np.sqrt(scale), (size, len(mean)))
            for number, label in enumerate(model.group_labels):
                own = model.row_indices[label]
                if model.k_re:
                    centre, covariance = np.zeros(model.k_re), scale * relative.cov_re
                    y[:, own] += rng.multivariate_normal(centre, covariance, size) @ (
                        model.exog_re[own].T
                    )
                for variance, each in zip(scale * relative.vcomp, model.exog_vc.mats, strict=True):
                    effects = rng.normal(0, variance**0.5, (each[number].shape[1], size))
                    y[:, own] += (each[number] @ effects).T
            return y

        return draw

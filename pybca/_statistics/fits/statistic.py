"""The statistic that refits a model, and the check that it repeats the user's own fit."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import _registry
from ..._base import FloatArray, InputError, IntArray, held_diagnostics, listed
from ..._data.dataset import Dataset
from ..._data.facts import UNBOUNDED, Facts
from ..._data.options import Options
from ..._data.outputs import Components, default_names, describe, split_names
from ..._designs.batches import Batch, CountedRows, RowBatch
from ..._designs.design import Design
from ..._designs.jackknife_samples import JackknifeSamples
from ..joined import joined_name
from ..selected import SelectedStatistic
from ..statistic import FastPaths, Statistic
from .grouped import MixedLM
from .labels import Labels
from .likelihoods import Categorical
from .refitter import Refitter, Sample
from .solution import Solution

_SAME = 0.02  # how far the refit may lie from the user's estimate, in standard errors


@dataclass(frozen=True, eq=False, repr=False)
class Refit:
    """What stands for func beside a fitted model. Its own `func` is None for the parameters."""

    original: Any  # the user's fit, which is only read, and which no worker gets
    refitter: Refitter
    func: Any
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    def __repr__(self) -> str:
        return "the refit of a model"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"original": None}

    @cached_property
    def labels(self) -> Labels | None:
        return None if self.func is None else Labels(self.original)

    @cached_property
    def observed(self) -> Sample:
        """The user's data, without the rows that stand for no observation."""
        rows, y, counts = sample = self.refitter.observed()
        return (
            sample if counts is None else Sample(*(each[counts > 0] for each in (rows, y, counts)))
        )

    def of_results(self, results: Any) -> Any:
        """Return func's value on one fit. The functions of a dict share it."""
        if not isinstance(self.func, Mapping):
            return self.func(results, *self.args, **self.kwargs)
        values = {}
        for label, func in self.func.items():
            own, names = split_names(func(results, *self.args, **self.kwargs))
            for name, value in zip(names or range(len(own)), own, strict=True):
                values[joined_name(label, name, len(own))] = value
        return values

    def on(self, sample: Sample) -> Any:
        """Return the statistic of a sample."""
        solution = Solution(self.refitter, sample, self.labels)
        if self.func is None:
            return solution.coefficients()
        return solution.value(self.of_results, self._sizes)

    @cached_property
    def _sizes(self) -> FloatArray:
        return np.nan_to_num(np.abs(split_names(self.estimate)[0]), posinf=0)

    @cached_property
    def estimate(self) -> Any:
        """The user's own estimate, which a refit of the observed data must give too."""
        refitter, solution = self.refitter, self._observed_solution()
        params = refitter.params.reshape(refitter.shape, order="F").ravel()
        differences = np.abs(solution.params - refitter.params)
        if not (differences <= _SAME * refitter.errors).all():
            distances = (differences / refitter.errors).reshape(refitter.shape, order="F")
            j = int(np.argmax(distances))
            found, name = solution.coefficients()[j], refitter.names[j]
            raise _not_repeated(f"it gives {found:.6g} for {name!r}, and not {params[j]:.6g}")
        if self.func is None:
            return params
        estimate = self.of_results(self.original)
        theirs = split_names(estimate)[0]
        tolerance = 10 * differences.max() + 1e-9 * np.abs(theirs[np.isfinite(theirs)]).max(
            initial=0
        )

        def agrees(value: Any) -> bool:
            ours = split_names(value)[0]
            return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-3, tolerance, True)

        if isinstance(refitter, MixedLM):
            self._check_names_no_group(agrees)
        if not agrees(value := solution.value(self.of_results)):
            raise InputError(
                f"func gives {listed(theirs, 3)} on the fit, but "
                f"{listed(split_names(value)[0], 3)} on pybca's refit of the same data. It must "
                "not draw random numbers, or read standard errors that are two-way, by period, or "
                "from an option that the result doesn't record. If it reads rows that the model "
                f"dropped, drop them from the data and fit again. {_BY_HAND}",
                option="func",
            )
        return estimate

    def _observed_solution(self) -> Solution:
        # A refit is judged by the user's standard errors, which are vast if the fit has diverged.
        refitter = self.refitter
        errors = refitter.errors.reshape(refitter.shape, order="F")[: refitter.width]
        is_loose = not refitter.has_errors or (errors.T * np.abs(refitter.X).max(axis=0) > 10).any()
        try:
            with np.errstate(all="ignore"):
                solution = Solution(refitter, self.observed, self.labels, tests_separation=is_loose)
        except Exception as failure:
            raise _not_repeated(f"on the observed data {describe(failure)}") from failure
        if solution.freedom is None:
            return solution
        lost = np.flatnonzero(~np.isfinite(solution.coefficients()))
        names = listed(self.refitter.names[j] for j in lost)
        if len(solution.freedom.rays):
            raise InputError(
                f"A predictor separates the response, so the fit has no finite estimate of "
                f"{names}. Drop or merge the predictors or levels that do it, and fit again."
            )
        raise InputError(
            f"The model's columns depend on each other, so the coefficients of {names} are not "
            "determined. Drop one of them, or a factor's unused levels, and fit again."
        )

    def _check_names_no_group(self, agrees: Callable[[Any], bool]) -> None:
        """Refuse a func of the random effects that changes when the groups change places."""
        refitter = copy.copy(self.refitter)
        codes, labels = pd.factorize(refitter.groups, sort=True)
        refitter.groups = (codes + 1) % len(labels)
        rows = np.argsort(refitter.groups, kind="stable")
        solution = Solution(refitter, Sample(rows, refitter.y[rows]), self.labels)
        try:
            is_same = agrees(solution.value(self.of_results))
        except LookupError:
            is_same = False
        if not is_same and "random_effects" in getattr(solution.results, "_cache", ()):
            raise InputError(
                "func reads the random effect of a particular group, but each resample has other "
                "groups, or new effects. For one group's effect, use fit.random_effects_cov, or "
                "fit the groups as fixed effects. func may summarise all the effects.",
                option="func",
            )


_BY_HAND = (
    "Otherwise pass the data and a function that fits them, as in "
    "bootstrap(df, lambda d: smf.logit('y ~ x', d).fit(disp=0).params)."
)


def _not_repeated(reason: str) -> InputError:
    return InputError(
        f"pybca can't repeat this fit: in its own refit, {reason}. The fit may have stopped short "
        "of its optimum, or have an option that its result doesn't record, or its arrays may have "
        f"changed since. Fit it again, to convergence. {_BY_HAND}"
    )


class RefitStatistic(Statistic):
    """Its data are (rows, y, X), where `rows` are numbers in the user's model."""

    probes = 1  # a refit costs as much as a whole batch

    def __init__(self, refit: Refit, dataset: Dataset, design: Design, options: Options) -> None:
        super().__init__(refit.func, dataset, design, options)
        self._refit, refitter = refit, refit.refitter
        self._selector = self._batched_selector() if self.func is None else None
        is_whole = np.isin(refit.observed.rows, dataset.parts[0]).all()
        if is_whole and self._selector_gives(refitter.params):
            self._estimate = refitter.params  # The selector has repeated the fit, and sooner.
        else:
            self._estimate = refit.estimate
            if not is_whole:  # These rows are a group of by=.
                self._estimate = self._from_counts(design.row_frequencies)
            self._selector = self._selector if self._selector_gives(self._estimate) else None
        if self._selector is not None:
            by_cluster = design.row_units is not None and self._selector[0].fast.jackknife
            self.fast = FastPaths(self.batch, self._jackknife if by_cluster else None)
            self.order_matters, self.batch_cells = False, self._selector[0].batch_cells
            self.probes = 0  # It is our own, and has just been seen to fit this model.

    def __call__(self, *parts: Any) -> Any:
        return self._refit.on(Sample(*parts[:2]))

    def _from_counts(self, counts: IntArray) -> Any:
        present, (rows, y, _) = np.flatnonzero(counts), self.dataset.parts
        frequencies = counts[present] if self.design.has_frequencies else None
        return self._refit.on(Sample(rows[present], y[present], frequencies))

    def on_one(self, batch: Batch, index: int) -> Any:
        if self.design.has_frequencies and isinstance(batch, RowBatch):
            return self._from_counts(batch.alone(index).counts()[0])
        return self(*batch.data(self.dataset, index))

    def component_facts(self) -> tuple[Facts, ...]:
        """Coefficients and thresholds can take any value, unlike a dispersion or a variance."""
        refitter, count = self._refit.refitter, len(self.estimate)
        free = count if isinstance(refitter, Categorical) else refitter.width
        free = free if self.func is None else 0
        return (Facts(UNBOUNDED),) * free + (Facts(),) * (count - free)

    def on_the_data(self) -> Any:
        if self.func is None:
            return dict(zip(self._refit.refitter.names, self._estimate, strict=True))
        return self._estimate

    def _batched_selector(self) -> tuple[Statistic, IntArray] | None:
        """Return the selector that fits the same model, and the places of its parameters."""
        refitter, (rows, y, _) = self._refit.refitter, self.dataset.parts
        if refitter.selector() is None:
            return None
        table, selector, places = as_selector(refitter, Sample(rows, y))
        try:
            # Its warnings would be of a selector that the user never named.
            with held_diagnostics(), np.errstate(all="ignore"):
                fitted = SelectedStatistic(selector, Dataset((table,)), self.design, Options())
                fitted.components = Components(default_names(len(places)), named=False)
                found = fitted.values_on(CountedRows(self.design.row_frequencies[None]))
        except Exception:
            return None  # statsmodels takes some data that the selector doesn't.
        assert found is not None
        fitted.estimate = found[0][0]
        return fitted, places

    def _selector_gives(self, params: FloatArray) -> bool:
        if self._selector is None:
            return False
        differences = np.abs(self._selector[0].estimate[self._selector[1]] - params)
        return bool((differences <= _SAME * self._refit.refitter.errors).all())

    def batch(self, batch: Batch) -> FloatArray | None:
        assert self._selector is not None
        found = self._selector[0].values_on(batch)
        return None if found is None else found[0][:, self._selector[1]]

    def _jackknife(self, samples: JackknifeSamples) -> FloatArray | None:
        assert self._selector is not None and self._selector[0].fast.jackknife is not None
        found = self._selector[0].fast.jackknife(samples)
        return None if found is None else found[:, self._selector[1]]


def as_selector(refitter: Refitter, sample: Sample) -> tuple[pd.DataFrame, Any, IntArray]:
    """Return a table, the selector that fits the model to it, and the places of its parameters."""
    keywords, columns = refitter.selector(), refitter.X.take(sample.rows, axis=0).T.copy()
    assert keywords is not None
    ones = np.flatnonzero((columns == 1).all(axis=1))[:1]
    others = np.setdiff1d(np.arange(refitter.width), ones)
    table = pd.DataFrame({f"x{j}": columns[j] for j in others} | {"y": sample.y}, copy=False)
    weights, offset = refitter.weights[sample.rows], refitter.offset(sample.rows)
    keywords = keywords | {"response": "y", "target": "coef", "intercept": bool(len(ones))}
    if (weights != 1).any():
        table["weights"], keywords["weights"] = weights, "weights"
    if offset.any() and keywords["family"] == "normal":
        table["y"] -= offset
    elif offset.any():
        table["offset"], keywords["offset"] = offset, "offset"
    return (
        table,
        _registry.built_in_selector("glm", **keywords),
        np.argsort(np.concatenate([ones, others])),
    )

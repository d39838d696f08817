"""bagsd's other standard errors. Each replaces the sd columns of the delta method's table."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._base import Diagnostic, FloatArray, InputError, keyword
from ..._math import duan
from ..._math.influence import group_sums
from ..._math.monte_carlo import jackknife_error
from ..._math.reweighting import reweighted_variance
from ..._math.scaling import deviations, safe_ratio, spread, whitened
from ..._math.smoothing import sd_and_cv
from ..._random.streams import Purpose, SeededStream
from ..._replicates.delta_method import DeltaMethod
from ..._replicates.record import Record
from ..._results.parts import BaggedParts
from ..._results.rules import flagged
from ..._run.collector import Collector
from ..._run.execution import Task
from ..._run.inner import InnerBootstrap
from ..._run.job import Chunk
from ..._run.problem import Problem
from .delta import check_exceeds_sufficient
from .jab import delta_jab_parts, jab_parts
from .residual_draws import PairsThenResiduals, ResidualsThenPairs
from .second_level import SecondLevel
from .settings import Settings

_FEW_EFFECTIVE = 100
_GLIMPSE = 16
_ROUGH_CV = 0.15


@dataclass(eq=False)
class Bagging:
    """What a method works from. It adds to `diagnostics`."""

    record: Record
    settings: Settings
    stream: SeededStream
    problem: Problem | None
    delta: BaggedParts
    diagnostics: list[str]

    def diagnostic(self, code: str, text: str) -> None:
        self.diagnostics.append(Diagnostic(code, text))

    @property
    def refitted(self) -> Problem:
        assert self.problem is not None
        return self.problem

    def run(self, task: Task, count: int, subject: str) -> Chunk:
        again = Collector(self.refitted, subject, self.settings.method)
        table = again.table(task, np.arange(count))
        self.diagnostics += again.diagnostics()
        return table

    def variance_of(self, values: FloatArray) -> duan.Variance:
        """The sample variance, in units of the replicates' scale."""
        _, scale, centred = deviations(values / self.record.column_summary.scale)
        return duan.sample_variance(centred * scale)

    def columns(self, sd: FloatArray, cv: FloatArray) -> BaggedParts:
        """For a method with no Monte Carlo bias to correct."""
        clear = np.zeros(len(sd), dtype=bool)
        sd = np.where(np.isfinite(self.delta.sdboot), sd, self.delta.sdboot)
        return replace(self.delta, sd=sd, cv=cv, sd_raw=sd, sd_corrected=sd, in_noise=clear)

    def columns_of(self, variance: duan.Variance) -> BaggedParts:
        cv = safe_ratio(jackknife_error(variance.shifts), 2 * variance.value)
        return self.columns(self.record.column_summary.scale * np.sqrt(variance.value), cv)

    def checked(self, parts: BaggedParts) -> BaggedParts:
        """Residual draws rest on assumptions that the delta method doesn't need."""
        high = parts.sd * (1 + 2 * parts.cv)
        low = self.delta.sd * (1 - 2 * self.delta.cv)
        self.diagnostics += flagged(
            "residual_sd_small",
            np.asarray(high < low / 2),
            self.record.names,
            "sd is less than half of the delta method's{}. Residual draws give too small an sd if "
            "the errors' variances are unequal, or if the model overfits. Prefer "
            f"{keyword('sd_method', 'delta')}.",
        )
        return parts


def _variance_of_difference(bagging: Bagging) -> BaggedParts:
    record = bagging.record
    assert record.counts is not None
    task = PairsThenResiduals(
        bagging.refitted, bagging.stream, bagging.settings.inflate, record.counts.matrix()
    )
    again = bagging.run(task, len(record), "func, on a residual draw,")
    saturation = task.saturation(again.numbers[:_GLIMPSE])
    if saturation > 0.5:
        bagging.diagnostic(
            "saturated_models",
            f"The models chosen on the resamples have {saturation:.0%} as many coefficients as "
            "those have distinct rows, so their residuals and sd are too small. Prefer "
            f"{keyword('sd_method', 'delta')}.",
        )
    variance = bagging.variance_of(again.values - record.values[again.numbers])
    return bagging.checked(bagging.columns_of(variance))


def _blend(bagging: Bagging) -> BaggedParts:
    """The mean of the VoD and delta variances, whose Monte Carlo errors are nearly independent."""
    both = (_variance_of_difference(bagging), bagging.delta)
    length = np.hypot(*(each.sd for each in both))
    cv = np.hypot(*(each.cv * safe_ratio(each.sd, length) ** 2 for each in both))
    in_noise = np.logical_and(bagging.delta.in_noise, cv > _ROUGH_CV)
    return replace(bagging.columns(length / np.sqrt(2), cv), in_noise=in_noise)


def _after_residual_draws(bagging: Bagging, outer: int, inner: int) -> Chunk:
    task = ResidualsThenPairs(bagging.refitted, bagging.stream, bagging.settings.inflate, inner)
    return bagging.run(task, outer * inner, "func, on a residual draw,")


def _difference_of_variances(bagging: Bagging) -> BaggedParts:
    record = bagging.record
    again = _after_residual_draws(bagging, len(record), 1)
    variance = duan.difference_of_variances(
        bagging.variance_of(again.values),
        bagging.variance_of(record.values[again.numbers]),
        record.design.n_rows,
        len(record),
    )
    bagging.diagnostics += flagged(
        "variance_not_positive",
        (variance.value <= 0) & ~record.column_summary.is_constant,
        record.names,
        "The difference of variances is not positive{}, so sd is 0 and the interval is a point. "
        f"That is common with {keyword('sd_method', 'dov')}: use 'vod'.",
    )
    sd = record.column_summary.scale * np.sqrt(np.maximum(variance.value, 0))
    return bagging.columns(sd, sd_and_cv(*variance)[1])


def _bootstrap_after_bootstrap(bagging: Bagging) -> BaggedParts:
    outer, inner = bagging.settings.outer, bagging.settings.inner
    again = _after_residual_draws(bagging, outer, inner)
    _, groups, sizes = np.unique(again.numbers // inner, return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        raise InputError(
            f"{keyword('sd_method', 'bab')} needs 2 residual draws on which func works. Raise B1.",
            option="sd_method",
        )
    means = group_sums(again.values / sizes[groups, None], groups, len(sizes))
    parts = bagging.checked(bagging.columns_of(bagging.variance_of(means)))
    if bagging.settings.correction:
        factor = np.sqrt(duan.bab_correction(len(bagging.record), outer, inner))
        parts = replace(parts, sd=factor * parts.sd, sd_corrected=factor * parts.sd)
    return parts


def _reweighted(bagging: Bagging) -> BaggedParts:
    record, settings = bagging.record, bagging.settings
    white = DeltaMethod(record).white
    check_exceeds_sufficient("B1", settings.outer, white.shape[1])
    draws = bagging.stream.generator(Purpose.TILTS).normal(size=(settings.outer, white.shape[1]))
    variance, ess = reweighted_variance(white, record.moments.centred, whitened(draws), settings.c)
    if ess < _FEW_EFFECTIVE:
        bagging.diagnostic(
            "few_effective",
            f"The importance weights leave an effective sample size of {ess:.0f} of {len(record)} "
            f"replicates, so sd is unreliable, and often too small. Lower c from {settings.c:.2g}, "
            f"raise B, or use {keyword('sd_method', 'delta')}.",
        )
    parts = bagging.columns_of(variance)
    # The replicates' own error reaches this sd as it does the delta method's.
    cv = np.hypot(parts.cv, bagging.delta.cv)
    return replace(parts, cv=cv, ess=np.full(len(cv), ess))


def _second_level(bagging: Bagging) -> BaggedParts:
    problem, settings = bagging.refitted, bagging.settings
    if bagging.record.sufficient is not None:
        width = DeltaMethod(bagging.record).white.shape[1]
        check_exceeds_sufficient("B2", settings.inner, width)
    stream = bagging.stream.child(Purpose.SECOND_LEVEL)
    outer = problem.sampler(stream, settings.outer)
    task = SecondLevel(InnerBootstrap(problem, outer, stream, settings.inner))
    values = bagging.run(task, settings.outer, "func, at the second level,").values
    if values[:, -1].any():
        bagging.diagnostic(
            "dropped_inner",
            f"{values[:, -1].sum():.0f} of {len(values) * settings.inner} second-level resamples "
            "were dropped, as func failed on them. The rest may not be typical.",
        )
    smoothed, sds, raw = np.split(values[:, :-1], 3, axis=1)
    sd = sds.mean(axis=0)
    parts = bagging.columns(sd, safe_ratio(spread(sds), sd) / np.sqrt(len(values)))
    return replace(parts, sd_raw=raw.mean(axis=0), sd_empirical=spread(smoothed))


METHODS: dict[str, Callable[[Bagging], BaggedParts]] = {
    "delta": lambda bagging: bagging.delta,
    "delta_jab": lambda bagging: delta_jab_parts(
        bagging.record, bagging.delta, bagging.settings.spelled
    ),
    "vod": _variance_of_difference,
    "blend": _blend,
    "dov": _difference_of_variances,
    "bab": _bootstrap_after_bootstrap,
    "jab": lambda bagging: jab_parts(bagging.record, bagging.delta, bagging.settings.spelled),
    "reweighted": _reweighted,
    "second_level": _second_level,
}

"""bagsd's other standard errors. Each replaces the sd columns of the delta method's table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base import Diagnostic, FloatArray, InputError, IntArray, flagged, keyword
from ..._designs.rows import Frequencies
from ..._designs.samplers import Patterns
from ..._math.influence import Units, group_sums
from ..._math.monte_carlo import jackknife_error, leave_fold_out_shifts
from ..._math.scaling import deviations, safe_ratio, spread, whitened
from ..._random.streams import Purpose, SeededStream
from ..._replicates.record import Counts, Record, RedrawnCounts
from ..._run.inner import InnerBootstrap
from ..._run.problem import Problem
from ..._run.tasks import Chunk, Failure, Task
from ..._run.workers import Collector
from .delta_method import DeltaMethod, sd_and_cv
from .duan import (
    PairsThenResiduals,
    ResidualsThenPairs,
    VarianceEstimate,
    bab_correction,
    difference_of_variances,
    sample_variance,
)
from .jab import delta_jab_columns, jab_columns
from .settings import SdSettings
from .table import BaggedColumns, check_exceeds_sufficient

_FEW_EFFECTIVE = 100
_SATURATION_SAMPLE = 16  # resamples
_ROUGH_CV = 0.15


@dataclass(eq=False)
class Bagging:
    """The inputs of an sd method, and the list that it adds its warnings to."""

    record: Record
    settings: SdSettings
    stream: SeededStream
    problem: Problem | None
    delta: BaggedColumns
    diagnostics: list[str]

    def diagnostic(self, code: str, text: str) -> None:
        self.diagnostics.append(Diagnostic(code, text))

    @property
    def refitted(self) -> Problem:
        assert self.problem is not None
        return self.problem

    def run(self, task: Task, count: int, subject: str) -> Chunk:
        """Return the task's values on `count` further draws."""
        collector = Collector(self.refitted, subject, self.settings.method)
        table = collector.table(task, np.arange(count))
        self.diagnostics += collector.diagnostics()
        return table

    def variance_of(self, values: FloatArray) -> VarianceEstimate:
        """Return the sample variance, in units of the replicates' scale."""
        _, scale, centred = deviations(values / self.record.column_summary.scale)
        return sample_variance(centred * scale)

    def columns(self, sd: FloatArray, cv: FloatArray) -> BaggedColumns:
        """Return the table for an sd that has no Monte Carlo bias to correct."""
        clear = np.zeros(len(sd), dtype=bool)
        sd = np.where(np.isfinite(self.delta.sdboot), sd, self.delta.sdboot)
        return replace(self.delta, sd=sd, cv=cv, sd_raw=sd, sd_corrected=sd, in_noise=clear)

    def columns_of(self, variance: VarianceEstimate) -> BaggedColumns:
        cv = safe_ratio(jackknife_error(variance.shifts), 2 * variance.value)
        return self.columns(self.record.column_summary.scale * np.sqrt(variance.value), cv)

    def checked(self, found: BaggedColumns) -> BaggedColumns:
        """Return the table, with a warning if its residual draws gave far too small an sd."""
        high = found.sd * (1 + 2 * found.cv)
        low = self.delta.sd * (1 - 2 * self.delta.cv)
        self.diagnostics += flagged(
            "residual_sd_small",
            np.asarray(high < low / 2),
            self.record.names,
            "sd is less than half of the delta method's{}. Residual draws give too small an sd if "
            "the errors' variances are unequal, or if the model overfits. Prefer "
            f"{keyword('sd_method', 'delta')}.",
        )
        return found


def _variance_of_difference(bagging: Bagging) -> BaggedColumns:
    record = bagging.record
    assert record.counts is not None
    task = PairsThenResiduals(
        bagging.refitted, bagging.stream, bagging.settings.inflate, record.counts.matrix()
    )
    refits = bagging.run(task, len(record), "func, on a residual draw,")
    saturation = task.saturation(refits.numbers[:_SATURATION_SAMPLE])
    if saturation > 0.5:
        bagging.diagnostic(
            "saturated_models",
            f"The models chosen on the resamples have {saturation:.0%} as many coefficients as "
            "those have distinct rows, so their residuals and sd are too small. Prefer "
            f"{keyword('sd_method', 'delta')}.",
        )
    variance = bagging.variance_of(refits.values - record.values[refits.numbers])
    return bagging.checked(bagging.columns_of(variance))


def _blend(bagging: Bagging) -> BaggedColumns:
    """Return the mean of the VoD and delta variances, whose errors are nearly independent."""
    both = (_variance_of_difference(bagging), bagging.delta)
    length = np.hypot(*(each.sd for each in both))
    cv = np.hypot(*(each.cv * safe_ratio(each.sd, length) ** 2 for each in both))
    in_noise = np.logical_and(bagging.delta.in_noise, cv > _ROUGH_CV)
    return replace(bagging.columns(length / np.sqrt(2), cv), in_noise=in_noise)


def _after_residual_draws(bagging: Bagging, outer: int, inner: int) -> Chunk:
    task = ResidualsThenPairs(bagging.refitted, bagging.stream, bagging.settings.inflate, inner)
    return bagging.run(task, outer * inner, "func, on a residual draw,")


def _difference_of_variances(bagging: Bagging) -> BaggedColumns:
    record = bagging.record
    refits = _after_residual_draws(bagging, len(record), 1)
    variance = difference_of_variances(
        bagging.variance_of(refits.values),
        bagging.variance_of(record.values[refits.numbers]),
        record.design.n_rows,
        len(record),
    )
    unknown = (variance.value <= 0) & ~record.column_summary.is_constant
    bagging.diagnostics += flagged(
        "variance_not_positive",
        unknown,
        record.names,
        "The difference of variances is not positive{}, so sd and the limits are NaN. "
        f"That is common with {keyword('sd_method', 'dov')}: use 'vod'.",
    )
    sd = record.column_summary.scale * np.sqrt(np.maximum(variance.value, 0))
    return bagging.columns(*np.where(unknown, np.nan, [sd, sd_and_cv(*variance)[1]]))


def _bootstrap_after_bootstrap(bagging: Bagging) -> BaggedColumns:
    outer, inner = bagging.settings.outer, bagging.settings.inner
    refits = _after_residual_draws(bagging, outer, inner)
    _, groups, sizes = np.unique(refits.numbers // inner, return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        raise InputError(
            f"{keyword('sd_method', 'bab')} needs 2 residual draws on which func works. Raise B1.",
            option="sd_method",
        )
    means = group_sums(refits.values / sizes[groups, None], groups, len(sizes))
    found = bagging.checked(bagging.columns_of(bagging.variance_of(means)))
    if bagging.settings.correction:
        factor = np.sqrt(bab_correction(len(bagging.record), outer, inner))
        found = replace(found, sd=factor * found.sd, sd_corrected=factor * found.sd)
    return found


def _reweighted(bagging: Bagging) -> BaggedColumns:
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
    found = bagging.columns_of(variance)
    # The replicates' own error reaches this sd as it does the delta method's.
    cv = np.hypot(found.cv, bagging.delta.cv)
    return replace(found, cv=cv, ess=np.full(len(cv), ess))


def _second_level(bagging: Bagging) -> BaggedColumns:
    problem, settings = bagging.refitted, bagging.settings
    if bagging.record.sufficient is not None:
        width = DeltaMethod(bagging.record).white.shape[1]
        check_exceeds_sufficient("B2", settings.inner, width)
    stream = bagging.stream.child(Purpose.SECOND_LEVEL)
    outer = problem.sampler_for(stream, settings.outer)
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
    found = bagging.columns(sd, safe_ratio(spread(sds), sd) / np.sqrt(len(values)))
    return replace(found, sd_raw=raw.mean(axis=0), sd_empirical=spread(smoothed))


@dataclass(frozen=True, eq=False)
class SecondLevel:
    """A task that bags each outer resample anew.

    Its values are, side by side: the smoothed estimates, their delta-method sd and sd_raw, and
    how many inner resamples func failed on.
    """

    inner: InnerBootstrap

    def chunks(self, numbers: IntArray) -> Iterator[Chunk]:
        width = 3 * len(self.inner.problem.estimate) + 1
        for number in numbers.tolist():
            values = self._one(number)
            if isinstance(values, Failure):
                yield Chunk(np.array([number]), np.full((1, width), np.nan), failure=values)
            else:
                yield Chunk(np.array([number]), values[None])

    def _one(self, number: int) -> FloatArray | Failure:
        problem, count = self.inner.problem, self.inner.count
        # Its patterns are shared with no other outer resample.
        patterns = Patterns(problem.resampler, self.inner.stream, number, count)
        drawn = self.inner.outer.drawn(np.array([number]))
        whole, sampler = self.inner.replicates_within(number, drawn, patterns)
        kept, stops = np.isfinite(whole.values).all(axis=1), problem.options.on_error == "raise"
        if whole.failure is not None and (stops or kept.sum() < max(count / 2, 2)):
            return whole.failure
        whole = whole.only(kept)
        record = Record(whole.values, None, (), problem.design, sufficient=whole.sufficient)
        if whole.sufficient is None:
            assert sampler is not None
            counts = RedrawnCounts(sampler, whole.numbers, problem.design.n_units).matrix()
            record = _as_weights(record, problem.design.batch_of(drawn).unit_counts()[0], counts)
        mean, scale, centred = record.moments
        variance = DeltaMethod(record).variance(centred)
        sd = sd_and_cv(variance.best, variance.shifts)[0]
        return np.hstack([mean, scale * sd, scale * np.sqrt(variance.raw), (~kept).sum()])


def _as_weights(record: Record, frequencies: IntArray, counts: IntArray) -> Record:
    """Return the inner record, whose frequency weights are the outer resample's counts."""
    held = frequencies > 0
    units = Units(record.design.units.strata[held], frequencies[held].astype(np.float64))
    return replace(record, design=Frequencies(units), counts=Counts(counts[:, held]))


_WEIGHTS_AT_ONCE = 2**21


def reweighted_variance(
    white: FloatArray, centred: FloatArray, tilts: FloatArray, shrinkage: float
) -> tuple[VarianceEstimate, float]:
    """Return the variance by Efron's (6.8) and (6.9), and the median effective sample size.

    `white` is bb, and `tilts` are normal draws of the natural parameter, both centred and
    whitened. That makes the linear part exact, so only the rest counts towards the shifts.
    """
    means, sizes = [], []
    step = max(_WEIGHTS_AT_ONCE // len(white), 1)
    for start in range(0, len(tilts), step):
        logs = np.sqrt(shrinkage) * tilts[start : start + step] @ white.T
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        means.append(weights @ centred)
        sizes.append(1 / np.einsum("ij,ij->i", weights, weights))
    smoothed = np.concatenate(means) / np.sqrt(shrinkage)
    smoothed -= smoothed.mean(axis=0)
    linear = tilts @ (tilts.T @ smoothed / len(tilts))
    shifts = leave_fold_out_shifts((smoothed**2 - linear**2) / len(tilts))
    variance = VarianceEstimate(sample_variance(smoothed).value, shifts)
    return variance, float(np.median(np.concatenate(sizes)))


SD_METHODS: dict[str, Callable[[Bagging], BaggedColumns]] = {
    "delta": lambda bagging: bagging.delta,
    "delta_jab": lambda bagging: delta_jab_columns(
        bagging.record, bagging.delta, bagging.settings.spelled
    ),
    "vod": _variance_of_difference,
    "blend": _blend,
    "dov": _difference_of_variances,
    "bab": _bootstrap_after_bootstrap,
    "jab": lambda bagging: jab_columns(bagging.record, bagging.delta, bagging.settings.spelled),
    "reweighted": _reweighted,
    "second_level": _second_level,
}

"""A bootstrap problem that is ready to run: the data, its design and the statistic."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base import Diagnostic, FloatArray, WarningCollector, keep_temporaries_mapped
from .._data.dataset import Dataset
from .._data.options import Options
from .._designs.batches import Batch
from .._designs.design import Design
from .._designs.families import FittedFamily
from .._designs.groups import Part
from .._designs.r_order import r_sampler
from .._designs.samplers import DesignSampler, Resampler, Sampler
from .._designs.subsample import Subsamples
from .._random.streams import RStream, SeededStream, Stream
from .._replicates.record import Record
from .._statistics.fits.statistic import Refit
from .._statistics.fitting import fit_statistic, resolve_func
from .._statistics.joined import GroupedStatistic, Joined
from .._statistics.probes import check_leverage
from .._statistics.selected import is_selector
from .._statistics.statistic import Statistic
from .tasks import Evaluation

_PROBE_STREAM = SeededStream(0)


class Group(NamedTuple):
    """One group of by= that can be resampled, as a problem of its own."""

    key: Hashable
    part: Part
    problem: "Problem"


@dataclass(eq=False)
class Problem:
    """All that a call has settled before its long work begins."""

    dataset: Dataset
    design: Design
    resampler: Resampler
    func: Any
    statistic: Statistic
    options: Options
    stream: Stream
    count: int  # B
    diagnostics: list[Diagnostic]
    notes: list[str]  # what was decided for the user; later steps add to them
    description: str  # what is resampled, as in "50 pairs"
    has_jackknife: bool
    finished: Record | None = None  # the replicates, if they were passed in
    keys: Sequence[Hashable] = ()  # the labels of all the groups of by=
    groups: Sequence[Group] = ()  # those that can be resampled

    @property
    def separate_groups(self) -> Sequence[Group]:
        """The groups, if each is resampled within itself."""
        is_apart = isinstance(self.statistic, GroupedStatistic) and self.statistic.splitter.apart
        return self.groups if is_apart else ()

    @property
    def estimate(self) -> FloatArray:
        return self.statistic.estimate

    @cached_property
    def sampler(self) -> DesignSampler:
        """The sampler of the call's own resamples."""
        return self.sampler_for(self.stream, self.count)

    def sampler_for(self, stream: Stream, count: int) -> DesignSampler:
        """Return the sampler that draws `count` resamples from a stream, as suits the statistic."""
        if isinstance(stream, RStream):
            return r_sampler(stream, self.design, self.dataset, self.options, count)
        statistic = self.statistic
        batched = 0 if statistic.fast.batch is None else count
        return self.resampler.sampler(
            stream, order_matters=statistic.order_matters, batched=batched
        )

    def statistic_of(self, func: Any, name: str) -> Statistic:
        """Fit another function to the data as func was, such as one for its standard error."""
        func = replace(self.func, func=func) if isinstance(self.func, Refit) else resolve_func(func)
        if isinstance(self.statistic, GroupedStatistic):
            found = {each.key: each.problem.statistic_of(func, name) for each in self.groups}
            members = Joined.labelled([(key, found.get(key)) for key in self.keys], are_groups=True)
            return GroupedStatistic(members, self.statistic.splitter, self.options)
        seen, sample = self.design.as_seen(self.dataset), partial(_sample, self.resampler)
        return fit_statistic(func, seen, self.design, self.options, sample, name)

    def evaluation(self, sampler: Sampler, *, finite: bool = False) -> Evaluation:
        """Return the task of computing the statistic. With `finite`, "keep" acts as "drop"."""
        on_error = self.options.on_error
        return Evaluation(
            self.statistic, sampler, "drop" if finite and on_error == "keep" else on_error
        )


def prepare(
    dataset: Dataset, design: Design, func: Any, options: Options, stream: Stream, count: int
) -> Problem:
    """Fit any family, and fit func to the data. This is where the user's code first runs."""
    keep_temporaries_mapped()
    seen, has_plugin = design.as_seen(dataset), design.is_parametric or is_selector(func)
    # What a plugin warns of as it is fitted belongs with the result's other warnings.
    held: list[Diagnostic] = []
    if not stream.follows_r:
        design.check()
    if isinstance(design, Subsamples):
        options = replace(options, finds_totals=True)
    with WarningCollector(held if has_plugin else None):
        resampler = design.resampler(seen, options)
        statistic = fit_statistic(func, seen, design, options, partial(_sample, resampler))
        statistic.facts = resampler.facts(statistic.facts, options)
        if isinstance(resampler, FittedFamily) and (moved := resampler.leverage_draws()):
            batch = resampler.batch_of(moved.draws)
            check_leverage(statistic, batch, moved.leverages, partial(_sample, resampler))
    found = [*held, *resampler.diagnostics(seen), *statistic.diagnostics]
    return Problem(
        dataset,
        design,
        resampler,
        func,
        statistic,
        options,
        stream,
        count,
        diagnostics=list(dict.fromkeys(found)),
        notes=list(dict.fromkeys([*resampler.notes(options), *statistic.notes])),
        description=design.describe(dataset),
        has_jackknife=design.has_jackknife,
    )


def _sample(resampler: Resampler, count: int) -> Batch:
    """Draw a few resamples to try func on, which are the same whatever the seed."""
    return resampler.sampler(_PROBE_STREAM).draw(np.arange(count))

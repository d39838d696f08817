"""What a survey asks of a statistic: a subpopulation's rows, and Woodruff's quantiles."""

from typing import Any

import numpy as np
import scipy

from .._base import BoolArray, FloatArray, InputError
from .._data import columns
from .._data.dataset import Dataset
from .._data.facts import Woodruff
from .._designs.batches import RowBatch
from .._designs.design import Design
from .._designs.survey import ReplicateWeights, SurveyWeights
from .batched import Weighted
from .builtin.catalogue import Recognised
from .builtin.quantiles import InterquartileRange, Quantile
from .builtin.survival import MedianSurvival
from .statistic import ProbeDrawer, Statistic

# Woodruff's limits are kept exactly at these levels. Between them they may stay on the last one.
_TAILS = np.append(np.geomspace(1e-15, 5e-4, 100), np.arange(1, 1001) / 2000)
_LEVELS = np.append(_TAILS, 1 - _TAILS)


def rows_out_of_survey(
    func: Any, known: Recognised | None, dataset: Dataset, design: Design
) -> BoolArray | None:
    """Mark the rows that lie outside a survey's subpopulation, if there are any to hide from func.

    They have no weight, or only a missing value that func skips.
    """
    if not isinstance(design, SurveyWeights):
        return None
    unused = design.weights == 0
    if unused.all():
        raise InputError("Every row has the weight 0.", option="weights")
    if isinstance(func, Weighted):  # It may close over other arrays, and so needs all the rows.
        return None
    data = dataset.without_labels()
    if known and known.skips_missing and sum(map(columns.width, data.parts)) == 1:
        either = unused | data.missing()[0]
        unused = unused if either.all() else either
    return unused if unused.any() else None


def fit_to_replicate_weights(
    statistic: Statistic, design: ReplicateWeights, sample: ProbeDrawer
) -> None:
    """Refuse negative weights if the statistic can't take them. Give a quantile its limits."""
    is_quantile = isinstance(statistic, Quantile | MedianSurvival)
    if statistic.takes_negative_weights and not is_quantile:
        return
    batch = sample(design.fixed_count)
    assert isinstance(batch, RowBatch)
    if not statistic.takes_negative_weights and (count := (batch.counts() < 0).sum()):
        raise InputError(
            f"{statistic.argument} can't be computed under negative weights, and replicate_weights "
            f"holds {count:,}. To go on, set them to 0, as in table.clip(0), which changes the "
            "standard error a little.",
            option="replicate_weights",
        )
    if not design.df:
        return
    if isinstance(statistic, Quantile):
        found = _of_quantiles(statistic, design, batch)
    elif isinstance(statistic, MedianSurvival):
        found = [_of_median_survival(statistic, design, batch)]
    else:
        return
    pairs = zip(statistic.facts, found, strict=True)
    statistic.facts = tuple(facts._replace(woodruff=each) for facts, each in pairs)


def _of_quantiles(
    statistic: Quantile, design: ReplicateWeights, batch: RowBatch
) -> list[Woodruff | None]:
    values = statistic.rescaled(statistic.values)
    steps, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    shares = np.bincount(places, design.observed_weights).cumsum()
    shares /= shares[-1]
    found = []
    for level in statistic.levels:
        step = int(shares.searchsorted(level - 1e-13))
        # The share up to the largest value is always 1, and that up to a tied one may be far from
        # the level. The share below it then tells more.
        is_nearer = ties[step] > 1 and level - shares[step - 1] < shares[step] - level
        step -= bool(step and (is_nearer or step == len(steps) - 1))
        with np.errstate(all="ignore"):
            moves = batch.counts() @ (places <= step) / batch.counts().sum(axis=1) - shares[step]
        found.append(_woodruff(steps, shares, level, moves, design))
    if isinstance(statistic, InterquartileRange):
        low, high = found
        found = [low and high and Woodruff(tuple(np.subtract(high.replicates, low.replicates)))]
    return list(map(_about, found, statistic.estimate))


def _of_median_survival(
    statistic: MedianSurvival, design: ReplicateWeights, batch: RowBatch
) -> Woodruff | None:
    tallies = statistic.row_cells.totals(np.vstack([design.observed_weights, batch.counts()]))
    shares: FloatArray = np.where(
        tallies.any(axis=1, keepdims=True), 1 - statistic.curves(tallies), np.nan
    )
    step = int(shares[0].searchsorted(0.5 - 1e-13))
    found = _woodruff(statistic.starts, shares[0], 0.5, shares[1:, step] - shares[0, step], design)
    return _about(found, statistic.estimate[0])


def _about(found: Woodruff | None, estimate: float) -> Woodruff | None:
    """Return the same, with the estimate added to its replicates."""
    return found and found._replace(replicates=tuple(np.add(estimate, found.replicates).tolist()))


def _woodruff(
    steps: FloatArray, shares: FloatArray, level: float, moves: FloatArray, design: ReplicateWeights
) -> Woodruff | None:
    """Return Woodruff's (1952) limits, and replicates of the quantile's error.

    The distribution function rises to `shares` at `steps`. At the quantile, each replicate's
    differs from it by one of `moves`. The limits are the quantiles at the ends of that share's t
    interval.
    """
    se = design.standard_errors(moves[:, None], np.zeros(1))[0]
    if not se > 1e-12:
        return None
    # The limit reaches each step at these confidence levels, and passes the last one at the last.
    starts = scipy.special.stdtr(design.df, (np.append(0, shares) - level) / se)
    kept = np.unique(np.clip(starts.searchsorted(_LEVELS) - 1, 0, len(steps) - 1))
    # The quantile's slope in the share is taken across the 95% interval, as in R's survey.
    ends = np.clip(level + se * scipy.special.stdtrit(design.df, [0.025, 0.975]), 0, shares[-1])
    slope = np.ptp(steps.take(shares.searchsorted(ends), mode="clip")) / np.ptp(ends)
    levels = np.append(starts[kept], starts[-1])
    return Woodruff(tuple(-slope * moves), tuple(levels.tolist()), tuple(steps[kept].tolist()))

"""Giving a result the means to reweight its data, which the ABC interval needs."""

from dataclasses import replace

import numpy as np

from .._base import FloatArray
from .._designs.batches import WeightedRows
from .._results.interval_methods.reweighted import Reweighting
from .._results.nonparametric import NonparametricResult
from .._run.problem import Problem


def with_reweighting(result: NonparametricResult, problem: Problem) -> NonparametricResult:
    design, evaluator = problem.design, problem.evaluator
    if not (design.is_multinomial and result._record.design.equals(design)):
        return result
    if not (problem.statistic.takes_weights and evaluator.is_batched):
        return result

    names = result.names

    def values(counts: FloatArray) -> FloatArray:
        if design.row_units is not None:
            # The extra column is read by the rows that join every resample.
            counts = np.pad(counts, [(0, 0), (0, 1)], constant_values=1)[:, design.row_units]
        with np.errstate(all="ignore"):
            found = evaluator.many(WeightedRows(np.array(counts)))
        return np.full((len(counts), len(names)), np.nan) if found is None else found[0]

    at_once = evaluator.batch_size(design.seed_block_size)
    return replace(result, _reweighting=Reweighting(values, names, design.units, at_once))

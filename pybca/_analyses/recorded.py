"""Finished replicates, joined again with the data and func that they were made from."""

from dataclasses import replace
from typing import Any

from .._base import InputError, listed
from .._data.dataset import Dataset
from .._data.options import Options
from .._math.scaling import spread
from .._replicates.identity import ROUNDED, same_values
from .._replicates.record import Record
from .._run.problem import Plan, Problem
from .._statistics.fitting import resolve_func


def recorded_plan(x: Any, func: Any, record: Record, options: Options) -> Plan:
    """The data, under the design by which the replicates were drawn."""
    design = record.design
    if design.n_units == 0 or (record.data_digest is None and design.is_plain):
        plan = Plan.of(x, func, options)
    else:
        of_rows = design.for_jackknife
        plan = Plan(Dataset.of(x).read_as(record.reading), of_rows, resolve_func(func), options)
    if design.n_units and plan.dataset.n_rows != design.n_rows:
        raise InputError(
            f"The replicates are of {design.n_rows} rows or units, but x has "
            f"{plan.dataset.n_rows} rows. Pass the data that they were drawn from."
        )
    if record.data_digest not in (None, plan.dataset.digest()):
        raise InputError("x is not the data that these replicates were drawn from. Pass those.")
    # Under a family, func saw x without its labels.
    return replace(plan, dataset=plan.dataset.without_labels()) if design.is_parametric else plan


def matched(record: Record, problem: Problem) -> Record:
    """Finished replicates, with the estimate and the names of func's components."""
    estimate, names = problem.estimate, problem.evaluator.components.names
    order = list(range(len(record.names)))
    if len(record.names) > 1 and all(isinstance(n, str) for n in (*names, *record.names)):
        order = [record.names.index(name) for name in names if name in record.names]
    if not len(order) == len(names) == len(record.names):
        raise InputError(
            f"func has the components {listed(names)}, but the replicates have "
            f"{listed(record.names)}. They need a row per replicate and a column per component."
        )
    values = record.values[:, order]
    if record.estimate is not None:
        recorded = record.estimate[order]
        leeway = spread(values) * (1 if record.runs else ROUNDED)
        if not same_values(estimate, recorded, leeway):
            raise InputError(
                f"func(x) is {listed(estimate, 3)}, but the replicates have t0 = "
                f"{listed(recorded, 3)}. Pass the func and data that they were made with."
            )
    if not problem.evaluator.components.named:
        names = record.names
    return with_diagnostics(replace(record, values=values, estimate=estimate, names=names), problem)


def with_diagnostics(record: Record, problem: Problem) -> Record:
    return replace(record, warnings=tuple(dict.fromkeys([*record.warnings, *problem.diagnostics])))

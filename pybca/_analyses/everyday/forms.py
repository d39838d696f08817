"""The forms of func that only `bootstrap` takes: a dict, one for each column, one with `axis`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from inspect import Parameter
from typing import Any

import numpy as np

from ..._base import Diagnostic, InputError, Selection, show
from ..._data import columns
from ..._data.dataset import Dataset, Reading
from ..._data.options import Options
from ..._data.outputs import split_names
from ..._designs.batches import Batch, RowBatch
from ..._designs.design import Design
from ..._designs.samplers import SeededSampler
from ..._math.outline import column_blocks
from ..._random.streams import SeededStream
from ..._statistics.arguments import unresampled_diagnostics
from ..._statistics.built_in import recognise
from ..._statistics.evaluator import Evaluator
from ..._statistics.fitting import across_columns, fit_statistic, resolve_func
from ..._statistics.named import columns_taken
from ..._statistics.selected import is_selector
from ..._statistics.statistic import Statistic
from ..._statistics.wrappers import Batched
from .axis import AxisStatistic, ColumnwiseAxis
from .joined import Fitted, Joined, Member
from .signatures import free_axis, takes_one_sample

_TRIAL = SeededStream(0)


def adapted(func: Any) -> Any:
    """func, in a form that the engine takes."""
    if isinstance(func, Mapping):
        if not func:
            raise InputError("func is an empty dict. Give it a function for each name.")
        return Adapted({name: resolve_func(each) for name, each in func.items()})
    if isinstance(func, list | tuple):
        raise InputError(
            f"func is a {type(func).__name__}. Name several statistics in a dict, as in "
            "{'mean': np.mean, 'sd': np.std}.",
            option="func",
        )
    func = resolve_func(func)
    return func if is_selector(func) and columns_taken(func) != 1 else Adapted(func)


@dataclass(frozen=True, repr=False)
class Adapted:
    """Which form func has depends on the data, so it is settled when they meet."""

    func: Any

    def __call__(self, *parts: Any, **kwargs: Any) -> Any:
        """For the trials that the data get as they are read, which only compare values."""
        funcs = self.func.values() if isinstance(self.func, dict) else [self.func]
        outputs = [each(*parts, **kwargs) for each in funcs if not is_selector(each)]
        values = [each.value if isinstance(each, Selection) else each for each in outputs]
        return np.concatenate([split_names(each)[0] for each in values])

    def __repr__(self) -> str:
        return repr(self.func)

    def _fit_statistic(self, dataset: Dataset, design: Design, options: Options) -> Statistic:
        func = self.func
        if isinstance(func, dict):
            members = [
                member_of(name, each, dataset, design, options, f"func[{show(name)}]")
                for name, each in func.items()
            ]
            return Joined(members, dataset, design, options)
        data, known = dataset.without_labels(), recognise(func, options.kwargs, options.args)
        if len(data.parts) > 1 and takes_one_sample(func, options):
            return _by_column(func, data, design, options)
        is_batched = isinstance(func, Batched) or (known is not None and known.quick is not None)
        axis = None
        if not (is_batched or design.draws_weights):
            axis = free_axis(func, len(data.parts), options)
        found = axis and _columnwise(func, axis, data, design, options)
        if found:
            return found
        if columns_taken(func, options.kwargs) == 1 and columns.width(data.parts[0]) > 1:
            found = _across_columns(func, data, design, options)
            return found or _by_column(func, data, design, options)
        if axis and (known is None or not dataset.reading.label_columns):
            return _along_axis(func, axis, dataset, design, options)
        return fit_statistic(func, dataset, design, options)


def member_of(
    label: Hashable, func: Any, dataset: Dataset, design: Design, options: Options, name: str
) -> Member:
    func = func if isinstance(func, Adapted) else adapted(func)
    evaluator = Evaluator(func, dataset, design, options, name)
    diagnostics = evaluator.try_batches(SeededSampler(design, _TRIAL)) + evaluator.try_again()
    diagnostics += hidden_diagnostics(evaluator.statistic, func, options)
    return Member.labelled(label, evaluator, diagnostics)


def hidden_diagnostics(statistic: Statistic, func: Any, options: Options) -> list[Diagnostic]:
    """Those that the engine would raise of func, if it saw it as the user wrote it."""
    if isinstance(statistic, Joined):
        return statistic.diagnostics
    return (
        unresampled_diagnostics(statistic, func.func, options) if isinstance(func, Adapted) else []
    )


def _columnwise(
    func: Any, axis: Parameter, data: Dataset, design: Design, options: Options
) -> Statistic | None:
    shapes = {tuple(part.shape[1:]) for part in data.parts}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        return None
    statistic = ColumnwiseAxis(func, data, design, options, axis)
    return statistic if statistic.treats_columns_alone() else None


def _across_columns(func: Any, data: Dataset, design: Design, options: Options) -> Statistic | None:
    """Many columns in each matrix product, for a statistic that allows it."""
    part = data.parts[0]
    names = list(getattr(part, "columns", range(columns.width(part))))
    table = np.asarray(part).reshape(len(part), -1)
    if table.dtype.kind not in "biuf" or np.ma.is_masked(part) or not np.isfinite(table).all():
        return None
    if design.is_parametric:  # whose data sets come whole
        return None
    members = []
    for some in column_blocks(table):
        own = table[:, some].astype(np.float64)
        alone = replace(data, parts=(own,), is_tuple=False, reading=Reading())
        found = across_columns(func, own, alone, design, options)
        if found is None:
            return None
        members.append(Member(Evaluator(Fitted(found), alone, design, options), names[some], ()))
    return Joined(members, data, design, options)


def _along_axis(
    func: Any, axis: Parameter, dataset: Dataset, design: Design, options: Options
) -> Statistic:
    statistic = AxisStatistic(func, dataset, design, options, axis)
    evaluator = Evaluator(Fitted(statistic), dataset, design, options)
    try:
        statistic.find_layout()
        agrees = not evaluator.try_batches(SeededSampler(design, _TRIAL))
    except Exception:
        agrees = False
    if not agrees:
        vars(statistic)["batch"] = None
        statistic.notes = ("func ran on one resample at a time, as axis= gave other values.",)
    statistic.trials = 0
    return statistic


def _labelled_columns(parts: Sequence[Any]) -> list[tuple[Hashable, Any]]:
    """A table's columns, or the arrays of a tuple, which go by position unless all are named."""
    if len(parts) == 1:
        return columns.split(parts[0])
    names = [getattr(part, "name", None) for part in parts]
    is_named = None not in names and len(set(names)) == len(names)
    return list(zip(names if is_named else range(len(parts)), parts, strict=True))


class _SimulatedColumn(Batch):
    def __init__(self, batch: Batch, whole: Dataset, position: int) -> None:
        self._batch, self._whole, self._position = batch, whole, position

    def __len__(self) -> int:
        return len(self._batch)

    def data(self, dataset: Dataset, index: int) -> tuple[Any, ...]:
        return (_labelled_columns(self._batch.data(self._whole, index))[self._position][1],)


def _by_column(func: Any, data: Dataset, design: Design, options: Options) -> Statistic:
    labelled = _labelled_columns(data.parts)
    members = []
    for label, column in labelled:
        alone = replace(data, parts=(column,), is_tuple=False)
        members.append(member_of(label, func, alone, design, options, f"func, for {show(label)},"))

    def views(batch: Batch) -> list[Batch]:
        if isinstance(batch, RowBatch):
            return [batch] * len(members)
        return [_SimulatedColumn(batch, data, j) for j in range(len(members))]

    return Joined(members, data, design, options, views)

"""What a function's signature tells of how to call it."""

from inspect import Parameter
from typing import Any

from ..._data.options import Options
from ..._run.habits import POSITIONAL, parameters_of
from ..._statistics.named import columns_taken
from ..._statistics.selected import is_selector
from ..._statistics.wrappers import Weighted

_SECOND_SAMPLES = ("y", "b")  # optional ones, as in np.corrcoef and scipy.stats.spearmanr


def free_axis(func: Any, n_parts: int, options: Options) -> Parameter | None:
    """func's `axis`, if it has one that neither the data nor the user fills."""
    if "axis" in {**getattr(func, "keywords", {}), **(options.kwargs or {})}:
        return None
    for position, each in enumerate(parameters_of(func)):
        if each.name == "axis" and each.kind is not Parameter.POSITIONAL_ONLY:
            is_filled = each.kind in POSITIONAL and position < n_parts + len(options.args)
            return None if is_filled else each
    return None


def takes_one_sample(func: Any, options: Options) -> bool:
    """Whether func has room for only one array of data."""
    if isinstance(func, dict):
        return all(takes_one_sample(each, options) for each in func.values())
    known = columns_taken(func, options.kwargs or {})
    if known is not None or is_selector(func):
        return known == 1
    if func is min or func is max:  # which have no signature
        return True
    given = {"axis", *(options.kwargs or {})}
    parameters = [each for each in parameters_of(func) if each.name not in given]
    if any(each.kind is Parameter.VAR_POSITIONAL for each in parameters):
        return False
    positional = [each for each in parameters if each.kind in POSITIONAL]
    if not positional or (len(positional) > 1 and positional[1].name in _SECOND_SAMPLES):
        return False
    needed = sum(each.default is Parameter.empty for each in positional)
    return needed - len(options.args) - isinstance(func, Weighted) <= 1

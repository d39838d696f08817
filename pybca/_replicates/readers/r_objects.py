"""R's saved objects as arrays, DataFrames and dicts. Functions and the like are passed over."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .r_parsing import parsed
from .unpacking import reading

_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n(\d{6}\r?\n){2}")
_DEEPEST = 4


class RList(dict[str, Any]):
    """A list, a workspace, a call's arguments or the arrays of an .npz file, by name."""

    classes: tuple[str, ...] = ()


def is_r_file(content: bytes) -> bool:
    return _START.match(content) is not None


def _resolved(node: Any) -> Any:
    return node if node.referenced_object is None else node.referenced_object


def _text(node: Any) -> str | None:
    node = _resolved(node)
    if node.info.type.name == "SYM":
        return _text(node.value)
    if node.value is None:
        return None
    try:
        return str(node.value.decode())
    except UnicodeDecodeError:
        return str(node.value.decode("cp1252", errors="replace"))


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    while node is not None and node.info.type.name in ("LIST", "LANG"):
        if node.tag is not None:
            yield str(_text(node.tag)), node.value[0]
        node = node.value[1]


def _vector(node: Any, attributes: dict[str, Any]) -> Any:
    if node.info.type.name == "STR":
        values = np.array([_text(each) for each in node.value], dtype=object)
    else:
        values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    if "levels" in attributes:
        codes = np.nan_to_num(values).astype(int) - 1
        levels = ["<NA>" if pd.isna(each) else each for each in attributes["levels"]]  # by addNA
        return pd.Series(pd.Categorical.from_codes(codes, levels))
    if "integer64" in attributes.get("class", ()):
        return pd.Series(values.view(np.int64), dtype="Int64").replace(-(2**63), pd.NA)
    shape = [int(size) for size in attributes.get("dim", ())]
    if len(shape) > 2:
        return None
    if len(shape) < 2:
        return pd.Series(values, index=attributes.get("names"))
    names = [None, *attributes.get("dimnames", {}).values()][-1]
    return pd.DataFrame(values.reshape(shape, order="F"), columns=names)


def _frame(items: RList) -> pd.DataFrame:
    columns = {}
    for name, item in items.items():
        if isinstance(item, pd.DataFrame):
            for label, column in item.items():
                columns[f"{name}.{label + 1 if isinstance(label, int) else label}"] = column.array
        elif isinstance(item, pd.Series):
            columns[name] = item.array
    return pd.DataFrame(columns)


def _converted(node: Any, depth: int = 0) -> Any:
    node = _resolved(node)
    kind = node.info.type.name
    if depth > _DEEPEST or kind not in ("LIST", "LANG", "VEC", "STR", "REAL", "INT", "LGL"):
        return None
    if kind in ("LIST", "LANG"):
        return RList((name, _converted(each, depth + 1)) for name, each in _pairs(node))
    wanted = ("names", "dim", "dimnames", "class", "levels")
    attributes = {
        name: value.tolist() if isinstance(value, pd.Series) else value
        for name, each in _pairs(node.attributes)
        if name in wanted and (value := _converted(each, _DEEPEST - 1)) is not None
    }
    if kind != "VEC":
        return _vector(node, attributes)
    items = RList()
    for position, each in enumerate(node.value):
        name = attributes["names"][position] if "names" in attributes else None
        name = name if name and name not in items else str(position + 1)
        items[name] = _converted(each, depth + 1)
    items.classes = tuple(attributes.get("class", ()))
    return _frame(items) if "data.frame" in items.classes else items


def r_object(source: str, content: bytes) -> Any:
    """The object in an .rds file, or an RList of those in an .RData file."""
    with reading(source, "an R file"):
        found = parsed(source, content)
        if isinstance(found, list):
            return RList((str(_text(name)), _converted(each, 1)) for name, each in found)
        return _converted(found)

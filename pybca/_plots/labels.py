"""Tick labels that are short enough to fit, and still tell their items apart."""

import textwrap
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

from .canvas import literal

_MOST_LINES = 4


def _text(item: object) -> str:
    if isinstance(item, frozenset):
        item = tuple(sorted(item, key=str))
    return (", ".join(map(str, item)) or "(none)") if isinstance(item, tuple) else str(item)


def _around_difference(text: str, rivals: list[str], longest: int) -> str:
    """The text, less the middle of the start that it shares with all its rivals."""
    shared = next((i for i, same in enumerate(zip(*rivals, strict=False)) if len(set(same)) > 1), 0)
    head = longest // 3
    start = max(head, min(shared - head, len(text) - (longest - head - 1)))
    return f"{text[:head]}…{text[start:]}"


def distinct_labels(items: Sequence[Any], longest: int) -> list[str]:
    texts = [_text(item) for item in items]
    alike: dict[str, list[str]] = {}
    for text in texts:
        alike.setdefault(text[: longest - 1], []).append(text)
    labels = []
    for text in texts:
        rivals = alike[text[: longest - 1]]
        is_cut = len(rivals) > 1 and len(text) > longest
        labels.append(
            literal(_around_difference(text, rivals, longest) if is_cut else text, longest)
        )
    repeats = Counter(labels)
    return [f"{each} ({i + 1})" if repeats[each] > 1 else each for i, each in enumerate(labels)]


def model_labels(models: Sequence[Hashable], longest: int) -> tuple[list[str], bool]:
    """Also whether they give each set of variables as its changes from the first."""
    are_sets = all(isinstance(model, tuple | frozenset) for model in models)
    sets: list[Any] = list(models)
    is_short = max(len(_text(model)) for model in models) <= longest
    if is_short or not are_sets or len(set(map(frozenset, sets))) < len(sets):
        return distinct_labels(models, longest), False
    first, texts = sets[0], [_text(sets[0])]
    for model in sets[1:]:
        added = [f"+{each}" for each in model if each not in first]
        texts.append("  ".join(added + [f"−{each}" for each in first if each not in model]))
    labels = distinct_labels(texts, longest * _MOST_LINES)
    return [textwrap.fill(label, longest + 5) for label in labels], True

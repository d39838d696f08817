"""The seam through which results are plotted. The plot layer, above, registers the drawings."""

from functools import singledispatch
from typing import Any


@singledispatch
def draw(subject: object, ax: Any, **options: Any) -> Any:
    raise TypeError(f"{type(subject).__name__} has no plot.")

"""Where release 1's pickles look for their classes. Only unpickling imports this."""

import sys
from types import ModuleType
from typing import Any

import numpy as np

from ._designs import RSeed, tally
from ._replicates import released_doubt

_READING = ("kept_rows", "label_columns", "cluster_part")


class _Stored:
    """The attributes of an object of release 1."""

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


class _Record(_Stored):
    @property
    def state(self) -> dict[str, Any]:
        """As `Record.from_state` takes it."""
        design, counts, stream = vars(self.design), self.counts and self.counts._matrix, None
        if self.counts and counts is None and hasattr(self.counts._sampler, "_stream"):
            stream = vars(self.counts._sampler._stream)
        elif self.counts and counts is None:
            drawn = self.counts._sampler._drawn[self.counts._numbers].astype(np.intp)
            counts = tally(drawn, self.counts.shape[1])
        return vars(self) | {
            "design": design | design["units"]._asdict(),
            "counts": counts,
            "stream": stream,
            "runs": [vars(run) for run in self.runs],
            "warnings": [(released_doubt(text).code, text) for text in self.warnings],
            "reading": {name: design[name] for name in _READING},
        }


_CLASSES: dict[str, dict[str, type]] = {
    "batches": {"Membership": _Stored},
    "count_store": {"Counts": _Stored, "RedrawnCounts": _Stored},
    "design": {"Design": _Stored},
    "record": {"Record": _Record, "Run": _Stored},
    "rseed": {"RSeed": RSeed},
    "samplers": {"SeededSampler": _Stored, "RSampler": _Stored},
    "streams": {"SeededStream": _Stored},
}
for _module, _classes in _CLASSES.items():
    _name = f"{__name__}.{_module}"
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update(_classes)

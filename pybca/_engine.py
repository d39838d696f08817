"""Where pickles of release 1 look for their classes. Nothing else imports this."""

import sys
from types import ModuleType

from . import _designs, _replicates

_HOMES = {
    "batches": _designs.batches,
    "count_store": _replicates.count_store,
    "design": _designs.design,
    "record": _replicates.record,
    "rseed": _designs.rseed,
    "samplers": _designs.samplers,
    "streams": _designs.streams,
}
for _name, _home in _HOMES.items():
    assert isinstance(_home, ModuleType)
    sys.modules[f"{__name__}.{_name}"] = _home

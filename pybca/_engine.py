"""Where pickles of release 1 look for their classes. Nothing else imports this."""

import sys

for _name in ("batches", "design", "rseed", "samplers", "streams"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[f"pybca._designs.{_name}"]
for _name in ("count_store", "record"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[f"pybca._replicates.{_name}"]
# The attribute had another name.
sys.modules["pybca._designs.samplers"].RowSampler.__getattr__ = lambda self, name: (
    object.__getattribute__(self, "block_size" if name == "lot_size" else name)
)

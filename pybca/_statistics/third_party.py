"""A plugin's statistic that has its own `jackknife()`."""

from typing import Any

import numpy as np

from .._base import Diagnostic, FloatArray, warn
from .._data.outputs import Components, describe
from .._designs.deletions import JackknifeSamples
from .selected import SelectedStatistic


class PluginStatistic(SelectedStatistic):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        design = self.design
        self.batch_cells = getattr(self.func, "_batch_cells", None) or self.batch_cells
        is_offered = callable(getattr(self.func, "jackknife", None))
        # It leaves out single rows, and puts none in their place.
        applies = design.has_jackknife and design.row_units is None and not self._weighted
        if is_offered and applies and not (self.args or self.kwargs):
            swaps = design.is_stratified and not self.dataset.is_independent
            self.jackknife = None if swaps else self._own_jackknife

    def _own_jackknife(self, jackknife_samples: JackknifeSamples) -> FloatArray | None:
        is_by_row = (
            type(jackknife_samples) is JackknifeSamples and jackknife_samples.row_groups is None
        )
        if not is_by_row:
            return None
        try:
            output = self.func.jackknife()
            if output is None:
                return None
            components = Components.of(self.on_the_data())
            values = components.read_batch(output, self.cells)[0][self._places]
            # The row with the most influence is the best test of the formula.
            given = np.flatnonzero(np.isfinite(values).all(axis=1))  # the others are refitted
            gaps = np.abs(values[given] - values[given].mean(axis=0))
            row = given[gaps.sum(axis=1).argmax(keepdims=True)]
            plain = components.read(self.on_one(jackknife_samples.draw(row), 0))[0]
            slack = 1e-4 * gaps.max(axis=0) + 1e-9 * np.abs(values[given]).max()
            reason = "it disagrees with the plain call"
            if (np.abs(values[row] - plain) <= slack).all():
                return values
        except Exception as failure:
            reason = describe(failure)
        text = (
            f"The statistic's own jackknife() was not used, as {reason}. Each row was left out in "
            "turn, which is slow. Test the plugin with pybca.testing.check_statistic."
        )
        warn([Diagnostic("jackknife_disagrees", text)])
        return None

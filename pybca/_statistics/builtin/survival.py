"""Statistics of censored times."""

import numpy as np

from ..._base import FloatArray


def harrell_concordance(time: FloatArray, event: FloatArray, risk: FloatArray) -> float:
    """Return the share of the comparable pairs in which the earlier event has the higher risk.

    An event is comparable with each row that lasts longer, or is censored at the same time. Tied
    risks count half. With no such pair it is NaN.
    """
    balance = pairs = 0.0
    for row in np.flatnonzero(event):
        later = risk[(time > time[row]) | ((time == time[row]) & (event == 0))]
        balance += np.sign(risk[row] - later).sum()
        pairs += len(later)
    return (1 + balance / pairs) / 2 if pairs else np.nan

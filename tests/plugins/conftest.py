"""Data shared by the tests of the built-in families and selectors."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def trial():
    """Sixty rows: two numbers, a text factor, and the response last."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"dose": rng.uniform(1, 9, 60), "age": rng.integers(20, 70, 60), "arm": list("abc") * 20}
    )
    return frame.assign(y=2 + 0.7 * frame.dose + 2 * (frame.arm == "c") + rng.normal(size=60))


@pytest.fixture
def draw_counts():
    def draw(n, size, seed=0):
        return np.random.default_rng(seed).multinomial(n, np.ones(n) / n, size).astype(np.uint8)

    return draw

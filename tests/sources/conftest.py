"""An experiment's rows, in memory and in files."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def events():
    """Skewed values of 6,000 users, each of whom has one arm and a level of their own."""
    rng = np.random.default_rng(0)
    user = rng.integers(0, 6000, 40_000)
    level = rng.lognormal(sigma=0.7, size=6000)[user]
    views = 1 + rng.poisson(3 * level)
    return pd.DataFrame(
        {
            "user": user,
            "arm": np.where(user % 2, "treated", "control"),
            "spend": level * rng.lognormal(sigma=0.8, size=len(user)),
            "views": views,
            "clicks": rng.binomial(views, level / (4 + level)),
        }
    )


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Write frames as the files of a new folder."""

    def written(*frames, form="parquet"):
        folder = tmp_path_factory.mktemp("events")
        for number, frame in enumerate(frames):
            getattr(frame, f"to_{form}")(folder / f"part{number}.{form}", index=False)
        return folder

    return written


@pytest.fixture(scope="session")
def folder(events, write):
    return write(events[:9000], events[9000:25_000], events[25_000:])

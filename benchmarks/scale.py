"""How time and memory grow. Each memory figure is the peak of a process of its own."""

import timing  # isort: skip

import compileall
import json
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

B = 2000


def of_a_mean(function, n):
    import numpy as np

    import pybca

    x = np.random.default_rng(0).lognormal(size=n)
    return lambda count=B: getattr(pybca, function)(x, count, np.mean, rng=0, verbose=False)


def of_a_forest():
    import numpy as np
    from sklearn.ensemble import RandomForestRegressor

    import pybca

    X = np.random.default_rng(0).normal(size=(25_000, 5))
    y = X[:, 0] + np.sin(X[:, 1]) + np.random.default_rng(1).normal(size=len(X))
    forest = RandomForestRegressor(500, min_samples_leaf=20, max_features=2, random_state=0)
    forest.fit(X[:20_000], y[:20_000])
    return lambda: pybca.bagsd(pybca.from_ensemble(forest, X[20_000:]))


JOBS = {
    "bcajack, n = 100,000": partial(of_a_mean, "bcajack", 10**5),
    "bcajack, n = 1,000,000": partial(of_a_mean, "bcajack", 10**6),
    "bcajack2, n = 100,000": partial(of_a_mean, "bcajack2", 10**5),
    "bagsd, n = 100,000": partial(of_a_mean, "bagsd", 10**5),
    "bagsd, 500 trees, n = 20,000, 5,000 predictions": of_a_forest,
}


def measure(name):
    """Run in the child: the time to the interval, and the peak with the whole result printed."""
    job = JOBS[name]()
    started = time.process_time()
    result = job()
    result.interval()
    seconds = time.process_time() - started
    str(result)
    unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6]))


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, check=True).stdout


def bold(value, unit):
    return f"**{value:.3g}{unit}**"


def import_seconds(module):
    code = f"import time; t = time.process_time(); import {module}; print(time.process_time() - t)"
    return float(python("-c", code))


def rows():
    seconds = {}
    for name in JOBS:
        seconds[name], peak = json.loads(python(__file__, name))
        yield [
            f"{name}: peak memory ({timing.duration(seconds[name])})",
            bold(peak, " MB"),
        ]
    growth = seconds["bcajack, n = 1,000,000"] / seconds["bcajack, n = 100,000"]
    yield ["bcajack: time at n = 1,000,000 over 100,000", bold(growth, "×")]
    for function in ("bcajack", "bcajack2", "bagsd"):
        job = of_a_mean(function, 200)
        few, many = timing.best_times(
            *(lambda c=c, job=job: job(c).interval() for c in (B, 10 * B))
        )
        yield [f"{function}, n = 200: time at B = 20,000 over 2,000", bold(many / few, "×")]
    # pip compiles what it installs, but not an editable checkout.
    compileall.compile_dir(Path(find_spec("pybca").origin).parent, quiet=1)
    pairs = [[import_seconds(module) for module in ("pybca", "scipy.stats")] for _ in range(7)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    name = f"import pybca ({timing.duration(ours)}) over import scipy.stats"
    yield [name, bold(ours / theirs, "×")]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        timing.print_table(["job", "measured"], rows())

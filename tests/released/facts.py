"""What is recorded of a value, through its public attributes, and how two records are compared."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import pybca

RECORDED = Path(__file__).parent / "recorded"
TOLERANCE = 1e-7
DRAWS = ("t0", "tt", "Y", "bb", "models", "scheme", "strata", "expected_counts")
ANALYSIS = (
    *("lims", "stats", "ustats", "amat", "abcstats", "w", "gbca"),
    *("table", "models", "cov", "ess", "sd_empirical", "pivots"),
)
BAND = ("estimate", "level", "kind", "critical")


def summary(values):
    """Text as it is; numbers as their shape, gaps, mean size and a sum that sees their order."""
    if isinstance(values, str):
        return values
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        return hashlib.sha256(repr(array.tolist()).encode()).hexdigest()[:16]
    finite = np.isfinite(array).ravel()
    flat = np.where(finite, array.ravel(), 0).astype(float)
    weights = np.cos(np.arange(flat.size) ** 1.5)
    sums = [float(f"{value:.11g}") for value in (np.abs(flat).mean(), flat @ weights)]
    return [list(array.shape), int((~finite).sum()), *sums]


def attributes(value, names):
    return {name: getattr(value, name, None) for name in names}


def limits(result):
    """The analysis's own interval, by name, since the default may improve."""
    return result.interval(0.9, result.tidy()["method"][0])


def parts(value):
    """The named parts of a value, or None if it has none."""
    if isinstance(value, pybca.Replicates):
        return attributes(value, DRAWS)
    if isinstance(value, pybca.RSeed):
        return {"seed": value.seed, "next": value.runif(5)}
    if isinstance(value, pd.DataFrame):
        return {name: column.to_numpy() for name, column in value.items()}
    if isinstance(value, Mapping | pd.Series):
        return dict(value.items())
    if hasattr(value, "interval"):
        intervals = {"interval": limits(value), "replicates": value.replicates}
        return attributes(value, ANALYSIS) | intervals
    if hasattr(value, "low"):
        return attributes(value, ("low", "high", *BAND))
    return None


def facts(value, path=""):
    if value is None:
        return {}
    if (named := parts(value)) is None:
        return {path: summary(value)}
    found = {}
    for name, part in named.items():
        found |= facts(part, f"{path}.{name}")
    return found


def stored_facts(value):
    """A stored value also keeps the words of its warnings."""
    replicates = getattr(value, "replicates", None)
    said = {".warnings": value, ".replicates.warnings": replicates}
    return facts(value) | {
        path: "\n".join(owner.warnings)
        for path, owner in said.items()
        if hasattr(owner, "warnings")
    }


def derived_facts(value):
    """What a result of the second release can still work out, without the data."""
    asked = {
        "influence": lambda: value.influence,
        "stretched": lambda: np.array(value.interval(0.9, "stretched")),
        "transform": lambda: np.array(limits(value.transform(np.arctan))),
        "contrasts": lambda: np.array(limits(value.contrasts(value.names[0], how="ratio"))),
    }
    found = {}
    for name, ask in asked.items() if isinstance(value, pybca.Result) else ():
        with suppress(pybca.InputError):
            answer = ask()
            found |= facts(answer.to_numpy() if hasattr(answer, "to_numpy") else answer, name)
    return found


def same(old, new):
    if isinstance(old, str) or not isinstance(new, list):
        return old == new
    slack = TOLERANCE * old[2] + 1e-10
    spread = np.sqrt(np.prod(old[0]))
    close = abs(old[2] - new[2]) <= slack and abs(old[3] - new[3]) <= slack * spread
    return old[:2] == new[:2] and close


def differences(old, new):
    """Each recorded fact that no longer holds. New facts, such as added columns, are welcome."""
    assert old, "nothing was recorded"
    return {key: (fact, new.get(key)) for key, fact in old.items() if not same(fact, new.get(key))}


def binomial_probe():
    """NumPy 2.5 changed its binomial and multinomial draws, mostly in rare branches."""
    rng = np.random.default_rng(0)
    drawn = [rng.binomial(n, p, 20_000) for n in (1, 8, 90, 400, 140_000) for p in (0.02, 0.45)]
    drawn.append(rng.multinomial(400, np.arange(1, 41) / 820, 500).ravel())
    return summary(np.concatenate(drawn).astype(str))


def read(release, name):
    return json.loads((RECORDED / release / f"{name}.json").read_text(encoding="utf-8"))

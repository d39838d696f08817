"""A boot::boot object holds no counts, but the state of R's stream from which they were drawn."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..._base import Diagnostic, FloatArray, InputError, IntArray, warn
from ..._random.rseed import RSeed
from .r_objects import RList
from .unpacking import check_size

_MERSENNE_TWISTER, _STATE_LENGTH = 3, 626
_CHANCE = 1e-4
_FROM_R = (
    "In R, save list(t0 = b$t0, tt = b$t, Y = boot::boot.array(b)) instead, with strata = b$strata "
    "if it has strata"
)
_FROM_DATA = (
    "For BCa limits pass the data too: pybca.bcajack(x, replicates.tt, func), with any strata= or "
    "block_length="
)


def boot_arrays(source: str, boot: RList, *, with_counts: bool) -> dict[str, Any]:
    """The arguments of Replicates."""
    tt, t0, sim = boot.get("t"), boot.get("t0"), boot.get("sim")
    if not isinstance(tt, pd.DataFrame) or not isinstance(sim, pd.Series):
        raise InputError(f"{source} is a boot object without its replicates t or its sim.")
    strata = boot.get("strata")
    if isinstance(strata, pd.Series) and not isinstance(strata.dtype, pd.CategoricalDtype):
        boot["strata"] = pd.to_numeric(strata, errors="coerce")  # boot() takes text as numbers
    _refuse_other_distributions(source, boot, sim.iloc[0])
    arrays = {"tt": tt.to_numpy(), "t0": None if t0 is None else t0.to_numpy().ravel(order="F")}
    names = t0.index if isinstance(t0, pd.Series) and t0.index.is_unique else [None]
    if all(isinstance(name, str) and name for name in names):
        arrays["names"] = list(names)
    if not with_counts:
        return arrays
    obstacle = _obstacle(boot, sim.iloc[0])
    if obstacle is None:
        strata = boot["strata"]
        check_size(source, len(tt) * len(strata))
        parts = _counts(boot["seed"].to_numpy(np.int64), strata, len(tt))
        if _explain(parts[:2], arrays["tt"], boot.get("data")):
            counts = parts.sum(axis=0, dtype=np.int16)
            return {**arrays, "Y": counts, "strata": strata if strata.nunique() > 1 else None}
        obstacle = (
            "those that its seed gives do not clearly match its replicates, as when runs were "
            f"joined or rows removed. {_FROM_DATA}"
        )
    text = f"The counts of the boot object in {source} can't be recovered: {obstacle}."
    warn([Diagnostic("counts_not_recovered", text)])
    return arrays


def _refuse_other_distributions(source: str, boot: RList, sim: str) -> None:
    weights, strata = boot.get("weights"), boot.get("strata")
    reason = f"sim = {sim!r}" if sim in ("permutation", "scramble") else None
    if isinstance(weights, pd.DataFrame | pd.Series) and isinstance(strata, pd.Series):
        for row in np.atleast_2d(weights.to_numpy()):
            within = pd.Series(row).groupby(pd.factorize(strata)[0])
            if (within.max() - within.min() > 1e-9 * within.max()).any():
                reason = "importance weights"
    if isinstance(strata, pd.Series) and strata.isna().any():
        reason = "strata of text, which boot() loses unless they are a factor"
    if reason is not None:
        raise InputError(
            f"The boot object in {source} was drawn with {reason}, so its replicates are not the "
            "bootstrap distribution, and limits from them would be wrong. Pass an ordinary run."
        )


def _obstacle(boot: RList, sim: str) -> str | None:
    seed, call = boot.get("seed"), boot.get("call") or {}
    if sim == "parametric":
        return (
            "a parametric run has none. For BCa limits, have the statistic also return the "
            "sufficient statistics, and save list(t0, tt, bb)"
        )
    if sim in ("balanced", "antithetic"):
        return f"it was drawn with sim = {sim!r}. {_FROM_R}"
    if sim != "ordinary" or "stype" not in boot or not isinstance(boot.get("strata"), pd.Series):
        return f"it is not an ordinary run of boot(). {_FROM_DATA}"
    # A variable's value, even F's, is not saved. Then the check of the counts decides.
    if isinstance(call.get("simple"), pd.Series) and call["simple"].any():
        return f"with simple = TRUE, the statistic shares the random stream. {_FROM_DATA}"
    for planned in (boot.get("R"), call.get("R")):
        if isinstance(planned, pd.Series) and planned.iloc[0] != len(boot["t"]):
            return f"it holds other replicates than the R = {planned.iloc[0]:g} drawn. {_FROM_DATA}"
    if seed is None or len(seed) != _STATE_LENGTH or seed.iloc[0] % 100 != _MERSENNE_TWISTER:
        return f"it was not drawn with R's default generator. {_FROM_R}"
    if call.get("weights", False) is not False and isinstance(boot.get("weights"), pd.DataFrame):
        return f"it was drawn with weights. {_FROM_R}"
    return None


def _counts(seed: IntArray, strata: pd.Series, count: int) -> IntArray:
    """The counts of each resample's earlier draws, of as many later ones, and of any between.

    Stratum after stratum, in sorted order, the draws are dealt round to the resamples.
    """
    stream = RSeed._at(0, seed[1:] % 2**32)
    rounds = seed[0] < 10_000  # sample.kind = "Rounding", as before R 3.6
    codes = pd.factorize(strata, sort=True)[0]
    counts = np.zeros((3, count, len(strata)), dtype=np.int8)
    for code in range(codes.max() + 1):
        members = np.flatnonzero(codes == code)
        size = len(members)
        for turn in range(size):
            if size == 1:
                drawn = np.zeros(count, dtype=np.intp)
            elif rounds:
                drawn = (stream.runif(count) * size).astype(np.intp)
            else:
                drawn = stream.sample(size, count, replace=True)
            part = 2 if 2 * turn + 1 == size else 2 * turn // size
            counts[part, np.arange(count), members[drawn]] += 1
    return counts


def _features(data: Any, n: int) -> FloatArray | None:
    """Functions of each row that most statistics depend on: columns, ranks and products."""
    if not isinstance(data, pd.Series | pd.DataFrame) or len(data) != n:
        return None
    frame = pd.DataFrame(data).apply(lambda c: c if c.dtype.kind == "f" else pd.factorize(c)[0])
    values = np.nan_to_num(frame.to_numpy(float)[:, :50], posinf=0, neginf=0)
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    values -= values.mean(axis=0)
    products = [a * b for a, b in combinations_with_replacement(values.T[:12], 2)]
    return np.column_stack([values, pd.DataFrame(values).rank() / n, *products])


def _fit(design: FloatArray, values: FloatArray) -> tuple[float, float]:
    """The multiple correlation of the values' ranks with the design, and its F test's p-value."""
    finite = np.isfinite(values)
    ranks = pd.Series(values[finite]).rank().to_numpy()
    if len(ranks) < 3 or np.ptp(ranks) == 0:
        return 0.0, 1.0
    ranks, centred = ranks - ranks.mean(), design[finite] - design[finite].mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(centred, ranks, rcond=1e-9)
    left = float(np.clip(np.square(ranks - centred @ slopes).sum() / (ranks @ ranks), 1e-12, 1))
    free = len(ranks) - 1 - rank
    chance = scipy.special.betainc(free / 2, rank / 2, left) if free > 0 < rank else 1.0
    return float(np.sqrt(1 - left)), float(chance)


def _explain(halves: IntArray, tt: FloatArray, data: Any) -> bool:
    """Whether the later draws predict some component beyond chance, and as well as the earlier.

    Where runs were joined, the first one's seed still gives some of the earlier draws.
    """
    _, count, n = halves.shape
    features = _features(data, n)
    designs = [] if features is None else [halves @ features]
    if n <= min(count / 2, 1000):
        designs.append(halves.astype(float))
    for early, late in designs:
        for component in tt.T[:20]:
            correlation, chance = _fit(late, component)
            if chance < _CHANCE:
                return bool(_fit(early, component)[0] - correlation < 4 / np.sqrt(count))
    return False

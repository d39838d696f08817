"""Features in combination give what a plain call on clean data gives, or are refused.

PYBCA_COMBINATIONS sets how many are drawn.
"""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pybca

pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")
COUNT, PARTS = int(os.environ.get("PYBCA_COMBINATIONS", 160)), 4
B = 40

CHOICES = {
    "container": ["array", "list", "masked", "series", "frame", "polars", "polars frame"],
    "dtype": ["float64", "float32", ">f8", "int64", "int8", "object", "Int64"],
    "gaps": [None, None, "omit", "omit", "propagate", "raise", "label"],
    "labels": ["numbers", "text", "huge", "categories"],
    "design": [
        *("", "strata", "cluster", "strata cluster", "block_length"),
        *("freq_weights", "strata freq_weights", "cluster freq_weights"),
    ],
    "statistic": ["mean", "sum", "var", "median"],
    "route": ["numpy", "named", "stats", "plain", "vectorized", "weighted", "selector"],
    "analysis": [
        *("replicate", "bcajack", "bcajack", "bcajack2", "bagsd"),
        *("studentized", "calibrated", "bayesboot", "finished"),
        *("bootstrap", "bootstrap", "shortcut", "by", "by"),
    ],
    "on_error": ["raise", "drop", "keep"],
}
EVERYDAY = ("bootstrap", "shortcut", "by")
SPELLINGS = {
    "numbers": lambda codes: codes + 1000,
    "text": lambda codes: np.array([f"g{code}" for code in codes], dtype=object),
    "huge": lambda codes: codes + 2**62,
    "categories": lambda codes: np.array([f"g{9 - code}" for code in codes], dtype=object),
}


def drawn_case(seed):
    rng = np.random.default_rng(seed)
    case = SimpleNamespace(
        **{name: each[rng.integers(len(each))] for name, each in CHOICES.items()}
    )
    n = int(rng.integers(24, 36))
    case.values, case.missing = rng.integers(1, 100, n), np.zeros(n, dtype=bool)
    case.missing[[0, n // 2]] = case.gaps is not None
    clusters = rng.permutation(n) // 2
    codes = {"strata": clusters % 2, "cluster": clusters, "freq_weights": rng.integers(0, 4, n)}
    case.codes = {option: codes[option] for option in case.design.split() if option in codes}
    case.groups = clusters // 2 % 2
    if case.gaps == "label" and not {"strata", "cluster"} & set(case.codes):
        case.gaps = "omit"
    if (case.container, case.dtype, case.statistic) == ("masked", "object", "var"):
        case.statistic = "sum"  # np.var itself raises on such an array
    if case.route == "weighted" or case.analysis == "bayesboot":
        case.statistic = "mean"
    return case


def column_of(case):
    """The values in the case's container and dtype, with the gaps as each marks them."""
    gaps = case.missing & (case.gaps != "label")
    if case.container == "masked":
        return np.ma.array(np.where(gaps, -99, case.values).astype(case.dtype.lower()), mask=gaps)
    items = [None if gap else value for value, gap in zip(case.values.tolist(), gaps, strict=True)]
    if "polars" in case.container:
        return pl.Series("v", items, {"float32": pl.Float32, "int8": pl.Int8}.get(case.dtype))
    if case.dtype == "Int64" and case.container in ("series", "frame"):
        return pd.array(items, dtype="Int64")
    is_whole = "int" in case.dtype.lower()
    if is_whole and not gaps.any():
        return case.values.astype(case.dtype.lower())
    dtype = float if is_whole or (case.dtype == ">f8" and case.container != "array") else case.dtype
    return np.where(gaps, np.nan, case.values).astype(dtype)


def labels_of(case, option):
    if option == "freq_weights":
        return case.codes[option].tolist()
    labels = SPELLINGS[case.labels](case.codes[option]).tolist()
    gaps = case.missing & (case.gaps == "label")
    return [None if gap else label for label, gap in zip(labels, gaps, strict=True)]


def as_passed(case):
    column, labels = column_of(case), {option: labels_of(case, option) for option in case.codes}
    by_name = {option: option for option in labels}
    if case.container == "polars frame":
        return pl.DataFrame({**labels, "v": column}), by_name
    if case.container == "frame":
        frame = pd.DataFrame(
            {name: pd.array(each) for name, each in labels.items()} | {"v": column}
        )
        if case.labels == "categories":
            frame = frame.astype(dict.fromkeys({"strata", "cluster"} & set(labels), "category"))
        return frame.set_axis(np.arange(len(frame))[::-1]), by_name
    convert = {"list": lambda v: v.tolist(), "series": pd.Series}.get(case.container, lambda v: v)
    return convert(column), labels


def floats(data):
    """What a user's own function makes of its argument."""
    data = data["v"] if hasattr(data, "columns") else data
    if isinstance(data, pd.Series):
        return data.to_numpy(float, na_value=np.nan)
    return np.ma.filled(np.ma.asarray(np.asanyarray(data)).astype(float), np.nan)


def last_column(array):
    array = array[..., -1] if np.ndim(array) > 2 else array
    if np.ma.isMaskedArray(array):
        return floats(array)
    return np.where(pd.isna(array), np.nan, array).astype(float)


def func_of(case, route):
    skipping = getattr(np, f"nan{case.statistic}")

    def weighted_mean(data, weights):
        values = floats(data)
        return weights @ np.nan_to_num(values) / (weights @ np.isfinite(values))

    class Selector:
        def fit(self, x):
            return lambda data: skipping(floats(data))

    return {
        "numpy": getattr(np, case.statistic),
        "named": case.statistic,
        "stats": getattr(pybca.stats, case.statistic),
        "plain": lambda data: skipping(floats(data)),
        "vectorized": pybca.vectorized(lambda xs: skipping(last_column(xs), axis=1)),
        "weighted": pybca.weighted(weighted_mean),
        "selector": Selector(),
    }[route]


def analysed(case, x, func, **options):
    """The replicates, and the numbers that the analysis makes of them."""
    options |= {"block_length": 3} if case.design == "block_length" else {}
    if case.analysis in ("replicate", "finished"):
        drawn = pybca.replicate(x, B, func, rng=1, **options)
        if case.analysis == "replicate":
            return drawn, drawn.t0
        result = pybca.bcajack(x, drawn, func)
    elif case.analysis in EVERYDAY:
        result = pybca.bootstrap(
            x, func, B, shortcuts=case.analysis == "shortcut", rng=1, **options
        )
    else:
        options |= {"inner": 5} if case.analysis in ("studentized", "calibrated") else {}
        result = getattr(pybca, case.analysis)(x, B, func, rng=1, **options)
    if case.analysis == "bagsd":
        return result.replicates, [result.estimate, result.smoothed, result.table["sd_raw"].iloc[0]]
    if case.analysis not in ("bcajack", "finished", *EVERYDAY):
        return result.replicates, [result.estimate, *result.interval(0.5)]
    # Under strata, the jackknife of a weighted func differs from others' unless it is linear.
    is_linear = "cluster" not in case.codes and case.gaps != "propagate"
    if case.route == "weighted" and "strata" in case.codes and not is_linear:
        return result.replicates, result.estimate
    return result.replicates, result.glance()[["theta", "a", "sdjack"]].to_numpy()


def reference(case):
    kept = ~case.missing | (case.gaps == "propagate")
    values = np.where(case.missing, np.nan, case.values)[kept]
    func = func_of(case, "weighted" if case.analysis == "bayesboot" else "plain")
    labels = {option: codes[kept] for option, codes in case.codes.items()}
    if case.analysis == "by":
        return reference_by_group(case, values, func, labels, case.groups[kept])
    if case.analysis in EVERYDAY:
        case = SimpleNamespace(**vars(case) | {"analysis": "bcajack"})
    drawn, numbers = analysed(case, values, func, **labels)
    if drawn.scheme in ("rows", "strata", "freq_weights"):
        used = values[labels.get("freq_weights", values + 1) != 0]
        np.testing.assert_allclose(drawn.tt, [func(used.repeat(row)) for row in drawn.Y])
    return drawn, numbers


def reference_by_group(case, values, func, labels, groups):
    """The replicates of the same call on clean data, and the numbers of separate runs."""
    alone, numbers = SimpleNamespace(**vars(case) | {"analysis": "bcajack"}), []
    for rows in (groups == 0, groups == 1):
        own = {option: codes[rows] for option, codes in labels.items()}
        numbers.append(np.squeeze(analysed(alone, values[rows], func, **own)[1]))
    if case.statistic == "sum":  # A total's group varies in size, as in a run on all the rows.
        pair = np.column_stack([values, groups])
        totals = lambda pair: [func(pair[pair[:, 1] == j, 0]) for j in (0, 1)]  # noqa: E731
        drawn = pybca.bcajack(pair, B, totals, rng=1, **labels)
        return drawn.replicates, drawn.glance()[["theta", "a", "sdjack"]].to_numpy()
    return analysed(case, values, func, by=groups, **labels)[0], numbers


def is_answered(seed):
    case = drawn_case(seed)
    if case.route in ("numpy", "named", "stats") and case.gaps == "propagate":
        case.gaps = "raise"  # NumPy's functions skip gaps in some containers, and not in others
    x, labels = as_passed(case)
    policy = {None: "propagate", "label": "omit"}.get(case.gaps, case.gaps)
    options = {"nan_policy": policy, "on_error": case.on_error, **labels}
    options |= {"by": case.groups} if case.analysis == "by" else {}
    try:
        drawn, numbers = analysed(case, x, func_of(case, case.route), **options)
    except pybca.InputError:
        return False
    assert case.gaps != "raise"
    expected, expected_numbers = reference(case)
    if case.analysis != "shortcut" or drawn.Y is not None:  # which draws other random numbers
        np.testing.assert_allclose(drawn.tt, expected.tt, rtol=1e-6)
    np.testing.assert_allclose(numbers, expected_numbers, rtol=1e-5, atol=1e-9)
    return True


@pytest.mark.parametrize("part", range(PARTS))
def test_each_combination_is_right_or_refused(part):
    answered, wrong = 0, []
    for seed in range(part, COUNT, PARTS):
        try:
            answered += is_answered(seed)
        except Exception as failure:
            chosen = {name: getattr(drawn_case(seed), name) for name in CHOICES}
            wrong.append(f"{seed} {list(chosen.values())}: {' '.join(repr(failure).split())[:300]}")
    assert not wrong, "\n".join(wrong)
    assert answered > COUNT / PARTS / 2

"""Selections and coefficients against R's step, glm and glmnet, as recorded/record.R found them."""

import re
from ast import literal_eval
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pybca

RECORDED = Path(__file__).parent / "recorded"
CLINIC = pd.read_csv(RECORDED / "clinic.csv")
COUNTS = CLINIC.filter(like="resample").to_numpy().T
COLUMNS = "a + b + c + d + e + f + g"
KINDS = {
    "forward": ("forward", "a * f + b * d + c + e + g", {}),
    "backward": ("backward", "a * f + b * d + c + e + g", {}),
    "lasso": ("lasso", COLUMNS, {}),
    "standardized": ("lasso", COLUMNS, {"standardize": True}),
    "origin": ("lasso", "0 + a + b + c + d + e", {"standardize": True}),
    "adaptive": ("adaptive_lasso", COLUMNS, {}),
}


def spelt(name):
    """R and patsy mark levels differently, and may order an interaction's variables differently."""
    return ":".join(sorted(re.sub(r"\[T\.|[]()]", "", name).split(":")))


def read(values):
    """At the top of its grid, glmnet can leave rounding error for a 0."""
    pairs = re.findall(r"(\S+)=(\S+)", values)
    return {spelt(name): float(value) for name, value in pairs if abs(float(value)) > 1e-10}


def recorded(name):
    cases = pd.read_csv(RECORDED / name).groupby("case")
    return {case: list(map(read, rows["values"])) for case, rows in cases}


FITS, OPTIONS = recorded("fits.csv"), recorded("options.csv")


def fitted(case):
    kind, family, weighted, *setting = case.split()
    options = {"weights": "w", "offset": "o"} if weighted == "weighted" else {}
    if kind == "glm":
        name, formula, options = "glm", "risk ~ a + f", {**options, "link": family}
    else:
        name, terms, more = KINDS[kind]
        formula, options = f"{family} ~ {terms}", {**options, **more, "family": family}
        if setting[0] in ("cv", "grid"):
            options |= {"criterion": "cv", "folds": "fold"}
        else:
            options |= {"criterion": setting[0]} if "ward" in kind else {"penalty": float(*setting)}
    if family == "normal":
        options |= {"family": None, "offset": None}
    return pybca.selector(name, formula=formula, target="coef", **options).fit(CLINIC)


def assert_batch_and_plain_call_equal(statistic, fits):
    plain = statistic(CLINIC.iloc[np.arange(len(CLINIC)).repeat(COUNTS[-1])])
    batch, names = statistic.from_counts(COUNTS), plain.value.index
    ours = [*zip(batch.value, batch.model, strict=True), (plain.value, plain.model)]
    for (values, model), theirs in zip(ours, [*fits, fits[-1]], strict=True):
        found = {spelt(name): value for name, value in zip(names, values, strict=True) if value}
        assert found == pytest.approx(theirs, rel=1e-6, abs=1e-7)
        assert set(map(spelt, model)) == set(theirs) - {"Intercept"}


@pytest.mark.parametrize("case", [case for case in FITS if not case.endswith("grid")])
def test_batches_and_plain_calls_equal_r(case):
    assert_batch_and_plain_call_equal(fitted(case), FITS[case])


@pytest.mark.parametrize("case", OPTIONS)
def test_both_directions_p_values_kept_terms_and_the_lassos_options_equal_r(case):
    name, family, *settings = case.split()
    options = {} if family == "normal" else {"family": family, "offset": "o"}
    for option, text in (each.split("=") for each in settings):
        value = (
            text if (text.isidentifier() and text.islower()) or "+" in text else literal_eval(text)
        )
        options[option] = text.split("+") if option == "keep" else value
    formula = f"{family} ~ {COLUMNS if name == 'lasso' else KINDS['backward'][1]}"
    selector = pybca.selector(name, formula=formula, weights="w", target="coef", **options)
    assert_batch_and_plain_call_equal(selector.fit(CLINIC), OPTIONS[case])


@pytest.mark.parametrize("case", [case for case in FITS if case.endswith("weighted grid")])
def test_the_grid_and_the_cross_validated_deviance_are_glmnets(case):
    table, theirs = fitted(case).candidates, FITS[case][0]
    assert table.penalty[0] == pytest.approx(theirs["top"], rel=1e-7)
    assert table.cv.min() == pytest.approx(theirs["least"], rel=1e-5)
    # glmnet ends a Poisson path by another rule.
    assert "poisson" in case or len(table) == theirs["length"]

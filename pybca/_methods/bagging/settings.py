"""bagsd's sd_method with its options, and what each method needs of the problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import (
    InputError,
    flag,
    keyword,
    listed,
    one_of,
    proportion,
    refuse_options,
    whole_number,
)
from ..._designs import Design
from ..._run import Problem
from ..._statistics import SelectedStatistic
from .residual_draws import SELECTOR_MEMBERS

_DEFAULTS: dict[str, dict[str, Any]] = {
    "delta": {},
    "vod": {"inflate": True},
    "blend": {"inflate": True},
    "dov": {"inflate": True},
    "bab": {"inflate": True, "B1": 30, "B2": 10, "correction": False},
    "jab": {},
    "reweighted": {"B1": 1000, "c": 1 / 9},
    "second_level": {"B1": 100, "B2": 1000},
}
_FEWEST_AT_SECOND_LEVEL = 20


@dataclass(frozen=True)
class Settings:
    method: str
    outer: int  # B1
    inner: int  # B2
    c: float
    inflate: bool
    correction: bool

    @classmethod
    def of(cls, method: str, **given: Any) -> "Settings":
        defaults = _DEFAULTS[one_of("sd_method", method, _DEFAULTS)]
        for name in given.keys() - defaults.keys():
            users = listed(other for other, options in _DEFAULTS.items() if name in options)
            reason = f"with {keyword('sd_method', method)}. It is for {users}."
            refuse_options(reason, **{name: given[name]})
        chosen = defaults | {name: value for name, value in given.items() if value is not None}
        fewest = _FEWEST_AT_SECOND_LEVEL if method == "second_level" else 1
        return cls(
            method,
            whole_number("B1", chosen.get("B1", 3), 3),
            whole_number("B2", chosen.get("B2", 1), fewest),
            proportion("c", chosen.get("c", 1), allow_one=True),
            flag("inflate", chosen.get("inflate", False)),
            flag("correction", chosen.get("correction", False)),
        )

    @property
    def spelled(self) -> str:
        return keyword("sd_method", self.method)

    @property
    def draws_residuals(self) -> bool:
        return "inflate" in _DEFAULTS[self.method]

    @property
    def refits(self) -> bool:
        return self.draws_residuals or self.method == "second_level"

    def check_design(self, design: Design) -> None:
        design.require(design.has_counts or design.is_parametric, "bagsd")
        needs = f"{self.spelled} needs"
        if self.draws_residuals and not design.is_plain:
            raise InputError(
                f"{needs} independent rows that are resampled one by one, but the scheme is "
                f"{design.scheme!r}. Use {keyword('sd_method', 'delta')}.",
                option="sd_method",
            )
        if self.method == "jab" and not design.has_counts:
            raise InputError(
                f"{needs} counts of rows, and a family has none. Use 'delta'.", option="sd_method"
            )
        if self.method == "reweighted" and not design.is_parametric:
            raise InputError(
                f"{needs} sufficient statistics: pass {keyword('family')}, or bb. With counts, "
                "the weights fall on a few replicates. Or use 'delta'.",
                option="sd_method",
            )

    def check_problem(self, problem: Problem) -> None:
        if not self.draws_residuals:
            return
        statistic, options = problem.statistic, problem.options
        func: Any = statistic.func
        lacking = [name for name in SELECTOR_MEMBERS if not hasattr(func, name)]
        if lacking or not isinstance(statistic, SelectedStatistic):
            raise InputError(
                f"{self.spelled} draws from the residuals of the selected model, so it "
                "needs a selector that gives fitted values and their number of coefficients, such "
                f"as 'ols', 'fast_fsr' or 'lasso'. func lacks {listed(lacking or ['fit'])}. Use "
                f"{keyword('sd_method', 'delta')}, or see docs/writing-a-plugin.md.",
                option="sd_method",
            )
        refuse_options(
            f"with {self.spelled}. Give the selector its options.",
            args=options.args or None,
            kwargs=options.kwargs or None,
        )
        weights = getattr(func, "weights", None)
        if weights is not None and not (np.asarray(weights) > 0).all():
            raise InputError(
                f"{self.spelled} needs positive weights. Drop the rows of weight 0.",
                option="sd_method",
            )
        n = problem.design.n_rows
        size = func.fitted(np.ones((1, n), dtype=np.intp))[1][0]
        if size >= n:
            raise InputError(
                f"{self.spelled} needs residuals, but the selected model has {size} "
                f"coefficients for {n} rows. Use {keyword('sd_method', 'delta')}.",
                option="sd_method",
            )

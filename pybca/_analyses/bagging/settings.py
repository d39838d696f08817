"""bagsd's sd_method with its options, and what each method needs of the problem."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._base import (
    MOST_CALLS,
    MOST_REPLICATES,
    MOST_VALUES,
    InputError,
    check_limit,
    flag,
    keyword,
    listed,
    one_of,
    proportion,
    refuse_options,
    whole_number,
)
from ..._designs.design import Design
from ..._designs.rows import Rows
from ..._replicates.record import Record
from ..._run.problem import Problem
from ..._statistics.selected import SelectedStatistic
from .duan import SELECTOR_MEMBERS

SdMethod = Literal[
    "delta", "delta_jab", "vod", "blend", "dov", "bab", "jab", "reweighted", "second_level"
]
_DEFAULTS: dict[str, dict[str, Any]] = {
    "delta": {},
    "delta_jab": {},
    "vod": {"inflate": True},
    "blend": {"inflate": True},
    "dov": {"inflate": True},
    "bab": {"inflate": True, "B1": 30, "B2": 10, "correction": False},
    "jab": {},
    "reweighted": {"B1": 1000, "c": 1 / 9},
    "second_level": {"B1": 100, "B2": 1000},
}
_FEWEST_AT_SECOND_LEVEL = 20
_SMALLER = "The defaults are enough for most uses."


@dataclass(frozen=True)
class SdSettings:
    """The argument sd_method and its options, once they are checked."""

    method: str
    outer: int  # B1
    inner: int  # B2
    c: float
    inflate: bool
    correction: bool
    is_named: bool = False  # whether the user chose the method, which the interval then uses too

    @classmethod
    def of(cls, sd_method: str | None, **options: Any) -> "SdSettings":
        method = "delta" if sd_method is None else one_of("sd_method", sd_method, _DEFAULTS)
        defaults = _DEFAULTS[method]
        for name in options.keys() - defaults.keys():
            users = listed(other for other, own in _DEFAULTS.items() if name in own)
            reason = f"with {keyword('sd_method', method)}. It is for {users}."
            refuse_options(reason, **{name: options[name]})
        chosen = defaults | {name: value for name, value in options.items() if value is not None}
        fewest = _FEWEST_AT_SECOND_LEVEL if method == "second_level" else 1
        return cls(
            method,
            whole_number("B1", chosen.get("B1", 3), 3),
            whole_number("B2", chosen.get("B2", 1), fewest),
            proportion("c", chosen.get("c", 1), allow_one=True),
            flag("inflate", chosen.get("inflate", False)),
            flag("correction", chosen.get("correction", False)),
            is_named=sd_method is not None,
        )

    def __post_init__(self) -> None:
        check_limit("B1", self.outer, MOST_REPLICATES, _SMALLER, option="B1")
        check_limit("B2", self.inner, MOST_REPLICATES, _SMALLER, option="B2")
        # "bab" keeps all its refits, and "second_level" only those of one resample at a time.
        most = MOST_REPLICATES if self.method == "bab" else MOST_CALLS
        check_limit("B1 times B2", self.outer * self.inner, most, _SMALLER, option="B1")

    @property
    def spelled(self) -> str:
        """The option as a message writes it."""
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
        if self.draws_residuals and not isinstance(design, Rows):
            raise InputError(
                f"{needs} independent rows that are resampled one by one, but the scheme is "
                f"{design.scheme!r}. Use {keyword('sd_method', 'delta')}.",
                option="sd_method",
            )
        if self.method in ("jab", "delta_jab") and not design.has_counts:
            raise InputError(
                f"{needs} counts of rows, and a family has none. Use 'delta'.", option="sd_method"
            )
        if self.method == "reweighted" and not design.is_parametric:
            raise InputError(
                f"{needs} sufficient statistics: pass {keyword('family')}, or bb. With counts, "
                "the weights fall on a few replicates. Or use 'delta'.",
                option="sd_method",
            )

    def _check_table(self, count: str, rows: int, width: str, columns: int) -> None:
        what = f"{count} times the number of {width}"
        check_limit(what, rows * columns, MOST_VALUES, _SMALLER, option=count[:2])

    def check_replicates(self, record: Record) -> None:
        if self.method == "reweighted" and record.sufficient is not None:
            width = record.sufficient.shape[1] + len(record.names)
            self._check_table("B1", self.outer, "sufficient statistics and components", width)
            check_limit("B1 times B", self.outer * len(record), MOST_CALLS, _SMALLER, option="B1")
        if self.refits and not np.isfinite(record.values).all():
            names = [record.names[j] for j in np.flatnonzero(~np.isfinite(record.values).all(0))]
            raise InputError(
                f"{self.spelled} needs finite replicates, but some of {listed(names)} are NaN or "
                f"infinite. Use {keyword('sd_method', 'delta')}, or {keyword('on_error', 'drop')}.",
                option="sd_method",
            )

    def check_problem(self, problem: Problem) -> None:
        width = len(problem.estimate)
        if self.method == "bab":
            self._check_table("B1 times B2", self.outer * self.inner, "components", width)
        if self.method == "second_level":
            self._check_table("B1", self.outer, "components", width)
            units = problem.design.n_units if problem.design.has_counts else 0
            self._check_table("B2", self.inner, "counts and components", units + width)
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

"""Formulas as in statsmodels, through patsy."""

import ast
import importlib
import re
import sys
from collections.abc import Hashable, Mapping
from functools import cached_property
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base import InputError
from .._data.plugins import DatasetPlugin

# A quoted name, or a bare one that is not an attribute, a string or a keyword argument.
_NAME = re.compile(r"""Q\(\s*["'](.+?)["']\s*\)|(?<![\w.'"])([^\W\d]\w*)\b(?!\s*=[^=])""")
_CALLED = re.compile(r"\b(?!Q\()\w+\(")
_PATSYS_OWN = {"C", "I", "Q", "bs", "cc", "cr", "te", "center", "scale", "standardize"}
_R_OPERATORS: dict[type, str] = {
    ast.BitXor: "For a power, write ** as in I(age**2).",
    ast.BitOr: "Random effects are not fitted: drop the term, and name the groups by cluster=.",
}
_INVERSES: dict[str, Any] = {"log": np.exp, "log1p": np.expm1, "log2": np.exp2}


class Formula(str):
    """This is a formula's text, with the caller's functions and constants that it mentions."""

    modules: dict[str, str]
    values: dict[str, Any]

    @classmethod
    def from_caller(cls, text: str) -> "Formula":
        """Return the formula, with what its names mean in the user's code that called pybca."""
        frame: FrameType | None = sys._getframe()
        while frame is not None and _is_ours(frame):
            frame = frame.f_back
        visible = {**frame.f_globals, **frame.f_locals} if frame else {}
        formula = cls(text)
        # Modules are kept by name, since they don't pickle.
        formula.modules, formula.values = {"np": "numpy"}, {}
        called = {"Q", *(each.rstrip("(") for each in _CALLED.findall(text))}
        for name in _identifiers(text) & visible.keys():
            value = visible[name]
            # A function of the caller's hides patsy's of that name, but a constant does not.
            if name in _PATSYS_OWN & called and not _is_callers_function(value):
                continue
            if isinstance(value, ModuleType):
                formula.modules[name] = value.__name__
            elif callable(value) or _is_setting(value):
                formula.values[name] = value
        return formula

    def namespace(self) -> dict[str, Any]:
        modules = {name: importlib.import_module(path) for name, path in self.modules.items()}
        return {**modules, **self.values}

    @cached_property
    def _sides(self) -> tuple[str, str]:
        """Split at the first ~ outside brackets and quotes. Any other ~ is Python's "not"."""
        depth = 0
        for mark in re.finditer(r"""'[^']*'|"[^"]*"|[][(){}~]""", self):
            depth += (mark[0] in "([{") - (mark[0] in ")]}")
            if mark[0] == "~" and depth == 0:
                return self[: mark.start()].strip(), self[mark.end() :].strip()
        return "", self.strip()

    @property
    def left(self) -> str:
        return self._sides[0]

    @property
    def right(self) -> str:
        return self._sides[1]

    @property
    def response(self) -> str | None:
        """Return the one column that the left side uses, if that can be told without the data."""
        names = mentioned_names(self.left)
        if len(names) > 1:
            names -= {*self.modules, *self.values}
        return names.pop() if len(names) == 1 else None

    def responses_among(self, names: Any) -> list[Hashable]:
        """Return the columns that the left side uses. Those that the right uses too come last."""
        used, predictors = mentioned_names(self.left), mentioned_names(self.right)
        found = sorted((name for name in names if name in used), key=predictors.__contains__)
        if not found:
            raise InputError(
                f"The left side of formula={str(self)!r} must use a column of x, but the columns "
                f"are {list(names)[:12]}."
            )
        return found

    @property
    def transforms_response(self) -> bool:
        return bool(self.left) and _NAME.fullmatch(self.left) is None

    def inverse(self) -> Any:
        """Return the function that undoes the left side, to put new responses in the data."""
        call = re.fullmatch(r"(?:np|numpy)\.(\w+)\((.+)\)", self.left)
        if call and call[1] in _INVERSES and _NAME.fullmatch(call[2].strip()):
            return _INVERSES[call[1]]
        raise InputError(
            f"A family writes new responses into x, so the left side of formula must be a column "
            f"or its np.log, np.log2 or np.log1p, but is {self.left!r}. Add the transformed "
            "response to x as a column."
        )


def _is_callers_function(value: object) -> bool:
    return callable(value) and not str(getattr(value, "__module__", "")).startswith("patsy")


def _is_setting(value: object) -> bool:
    """Tell whether a value is a setting such as knots, and not data that share a column's name."""
    if isinstance(value, np.generic | np.ndarray):
        return value.size <= 100
    return isinstance(value, int | float | str | list | tuple | range | dict | set | frozenset)


def _is_ours(frame: FrameType) -> bool:
    """Tell whether a frame runs pybca's own code, and not the code that wrote the formula."""
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    # The constructor of a third party's subclass runs in that party's module.
    is_constructor = frame.f_code.co_name in ("__init__", "__post_init__") and isinstance(
        frame.f_locals.get("self"), DatasetPlugin
    )
    return is_constructor or package in ("pybca", "pybca_plugins")


def mentioned_names(text: str) -> set[str]:
    """Return the names that could be columns."""
    return _identifiers(_CALLED.sub("(", text))


def column_named_by(code: str) -> tuple[str | None, bool]:
    """Return the column that an expression merely names, and whether it does so inside C()."""
    wrapped = re.fullmatch(r"C\((Q\(.+?\)|\w+)\s*(?:,.*)?\)", code)
    column = _NAME.fullmatch(wrapped[1] if wrapped else code)
    return (column[1] or column[2]) if column else None, wrapped is not None


def _identifiers(text: str) -> set[str]:
    """Return every name in the text, whether bare or quoted by Q()."""
    return {quoted or bare for quoted, bare in _NAME.findall(text)}


class FormulaTerms:
    """This is one side of a formula, with its levels, knots and centres fixed by the data."""

    def __init__(self, formula: Formula, side: str, observed: Mapping[Hashable, Any]) -> None:
        self.formula, self.side, self.observed = formula, side, dict(observed)

    def __getstate__(self) -> dict[str, Any]:
        # patsy's builder doesn't pickle, so the other process builds it again.
        return {key: value for key, value in vars(self).items() if key != "info"}

    @cached_property
    def info(self) -> Any:
        """Return patsy's description of the columns."""
        import patsy

        for code in self.factors:
            self._refuse_r_syntax(code)
        scope = patsy.EvalEnvironment([self.formula.namespace()])
        return self._guarded(
            lambda: patsy.incr_dbuilder(
                self.side, lambda: [_as_frame(self.observed)], scope, "raise"
            )
        )

    @property
    def factors(self) -> list[str]:
        """Return the Python expressions that the terms are made of."""
        import patsy

        terms = self._guarded(lambda: patsy.ModelDesc.from_formula(self.side).rhs_termlist)
        return [factor.code for term in terms for factor in term.factors]

    def _refuse_r_syntax(self, code: str) -> None:
        """Refuse R's ^ and |, which on whole numbers Python would take for operations on bits."""
        for node in ast.walk(self._guarded(lambda: ast.parse(code))):
            hint = _R_OPERATORS.get(type(node.op)) if isinstance(node, ast.BinOp) else None
            if hint and not self._is_logical(node):
                raise InputError(
                    f"formula={str(self.formula)!r} has {ast.unparse(node)!r}, which in Python is "
                    f"an operation on bits. {hint}",
                    option="formula",
                )

    def _is_logical(self, node: ast.AST) -> bool:
        """Tell whether an expression may be of truth values, to judge by its text and columns."""
        if isinstance(node, ast.BinOp):
            is_bitwise = isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor)
            return is_bitwise and self._is_logical(node.left) and self._is_logical(node.right)
        name = column_named_by(ast.unparse(node))[0]
        if name is None:
            return not isinstance(node, ast.Constant)
        values = np.asarray(self.observed.get(name, 2))
        return values.dtype.kind in "biuf" and bool(np.isin(values, (0, 1)).all())

    def matrix(self, columns: Mapping[Hashable, Any], n: int) -> NDArray[Any]:
        import patsy

        info, data = self.info, _as_frame(columns, n)
        built = self._guarded(lambda: patsy.build_design_matrices([info], data, NA_action="raise"))
        return np.asarray(built[0], dtype=float)

    def _guarded(self, step: Any) -> Any:
        """Run a step of patsy's, and turn its failure into an error that names the formula."""
        try:
            with np.errstate(all="ignore"):
                return step()
        except Exception as failure:
            cause = str(failure).splitlines()[0] if str(failure) else type(failure).__name__
            if re.search(r"(^|[\s+])\.($|[\s+-])", self.side):
                cause = "R's '.' is not supported; with no formula, every column is used"
            elif "^" in self.side:
                cause += "; for a power, write ** in place of R's ^"
            elif "missing values" in cause:
                cause = "a transform gives NaN, as the log of a negative number does"
            raise InputError(
                f"formula={str(self.formula)!r} can't be evaluated on these data: {cause}. It can "
                "use the columns of x, np, and your own functions and constants."
            ) from failure


def _as_frame(columns: Mapping[Hashable, Any], n: int | None = None) -> pd.DataFrame:
    return pd.DataFrame(dict(columns), index=None if n is None else pd.RangeIndex(n))

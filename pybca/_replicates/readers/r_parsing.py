"""rdata's tree of an R file, with the parts of R's format that rdata lacks."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ..._base import InputError, import_extra
from .unpacking import check_size

_NAMED_PLACES = {248, 249}  # packages and namespaces
_UNUSED = {250, 252, *_NAMED_PLACES}  # with the base namespace and an unbound value
_READ_IN_BYTECODE = {2, 6, 21, 239, 240, 243, 244}  # types whose code is not repeated
_COMPLEX, _RAW, _GLOBAL, _END = 15, 24, 253, 254
_START = re.compile(rb"(RD[XA][23]\r?\n)?([XA])\r?\n")


class _Mended:
    """Mixed into rdata's parsers."""

    file: Any
    ahead: list[int]  # what parse_int returns before it reads on

    def parse_int(self) -> int:
        return self.ahead.pop() if self.ahead else int(super().parse_int())  # type: ignore[misc]

    def parse_R_object(
        self, references: Any = None, repeats: Any = None, info_int: int | None = None
    ) -> Any:
        if info_int not in _READ_IN_BYTECODE:
            flags, info_int = self.parse_int(), None
            repeats = None  # a function inside another has a table of repeats of its own
            if flags & 0xFF == _RAW:  # passed over, as an empty vector of a type that is not used
                self.skip_bytes(self.parse_int())
                self.ahead.append(0)
                flags += _COMPLEX - _RAW
            if flags in _NAMED_PLACES:
                self.parse_int()
                names = [self.parse_R_object(references) for _ in range(self.parse_int())]
                references.append(names[0])  # later objects refer to it by its number
            self.ahead.append(_GLOBAL if flags in _UNUSED else flags)
        return super().parse_R_object(references, repeats, info_int=info_int)  # type: ignore[misc]

    def skip_bytes(self, count: int) -> None:
        self.file.read(count)

    def workspace(self) -> list[tuple[Any, Any]]:
        """One object after another: rdata would recurse as deep as they are many."""
        self.parse_extra_info(self.parse_versions())  # type: ignore[attr-defined]
        references: list[Any] = []
        return [
            (self.parse_R_object(references), self.parse_R_object(references))
            for _ in iter(self.parse_int, _END)
        ]


class _MendedText(_Mended):
    def skip_bytes(self, count: int) -> None:
        self.file.read(3 * count)

    def parse_double_array(self) -> Any:
        lines = (self.file.readline().strip() for _ in range(self.parse_int()))
        return np.array(
            [float.fromhex(x) if "x" in x else float(x.replace("NA", "nan")) for x in lines]
        )


def _constructors(source: str, known: Any) -> dict[bytes, Any]:
    """rdata's own for the vectors that R stores as a recipe, with their faults mended."""
    total = 0

    def limited(name: bytes, state: Any) -> tuple[Any, Any]:
        """A range such as 1:1e9 takes no room in the file, but counts in full."""
        nonlocal total
        count, start, step = state.value
        total += 8 * count
        check_size(source, total)
        info, _ = known[name](replace(state, value=np.ones(3)))
        return info, start + step * np.arange(int(count))

    def with_gaps(state: Any) -> tuple[Any, Any]:
        """as.character() keeps NA missing, where rdata writes it out."""
        numbers = np.ma.filled(np.ma.asarray(state.value[0].value).astype(float), np.nan)
        plain = replace(state.value[0], value=np.nan_to_num(numbers, posinf=np.inf, neginf=-np.inf))
        info, texts = known[b"deferred_string"](replace(state, value=(plain, state.value[1])))
        for position in np.flatnonzero(np.isnan(numbers)):
            texts[position].value = None
        return info, texts

    ranges = {name: partial(limited, name) for name in (b"compact_intseq", b"compact_realseq")}
    return {**known, **ranges, b"deferred_string": with_gaps}


def _unsupported(source: str, failure: Exception) -> InputError:
    return InputError(
        f"{source} holds something that the rdata package can't parse ({type(failure).__name__}: "
        f"{failure}). If R opens it, save only the numbers, with saveRDS's default options: a data "
        "frame, or for a boot object list(t0 = b$t0, tt = b$t, Y = boot::boot.array(b), strata = "
        "b$strata). If not, it is damaged."
    )


def parsed(source: str, content: bytes) -> Any:
    """The tree of one object, or a list of a workspace's names and objects."""
    parser = import_extra("rdata.parser", "r", "Reading R's files")
    options = {"altrep_constructor_dict": _constructors(source, parser.DEFAULT_ALTREP_MAP)}
    start, known = _START.match(content), None
    form, mixin = ("ASCII", _MendedText) if start and start[2] == b"A" else ("XDR", _Mended)
    with suppress(ImportError, AttributeError):  # rdata does not publish these classes
        known = getattr(import_module(f"rdata.parser._{form.lower()}"), f"Parser{form}")
    if known is None or start is None:
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        try:
            return parser.parse_data(content, extension=extension, **options).object
        except NotImplementedError as failure:
            raise _unsupported(source, failure) from failure
    body = memoryview(content)[start.end() :]
    reader = type("Reader", (mixin, known), {"ahead": []})(body, expand_altrep=True, **options)
    try:
        return reader.workspace() if start[1] else reader.parse_all().object
    except Exception as failure:
        # A failure at the very end is that of a truncated file.
        if isinstance(failure, InputError) or not reader.file.read(1):
            raise
        raise _unsupported(source, failure) from failure

"""R's .rds and .RData files, and the counts of a boot::boot object.

The package rdata parses the files. Its own conversion stops at the functions and calls that a boot
object holds, so the vectors, frames and lists are taken from its tree here.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ..._base import Diagnostic, FloatArray, InputError, IntArray, import_extra, warn
from ..._random.rseed import RSeed
from .tables import check_size

R_FILE = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n(\d{6}\r?\n){2}")
_DEEPEST = 4  # Lists that are nested more deeply are passed over.
# These are the codes of R's types, as "R Internals" gives them under "Serialization Formats".
_COMPLEX, _RAW, _GLOBAL_ENVIRONMENT, _END = 15, 24, 253, 254
_PACKAGES = {248, 249}
_UNUSED = {250, 252, *_PACKAGES}  # The first two are the base namespace and an unbound value.
_READ_IN_BYTECODE = {2, 6, 21, 239, 240, 243, 244}
_MERSENNE_TWISTER, _SEED_LENGTH = 3, 626
_FROM_R = (
    "In R, save list(t0 = b$t0, tt = b$t, Y = boot::boot.array(b)) instead, with strata = b$strata "
    "if it has strata"
)
_FROM_DATA = (
    "For BCa limits pass the data too: pybca.bcajack(x, replicates.tt, func), with any strata= or "
    "block_length="
)


class BootObject(dict[str, Any]):
    """The elements of an R object of class boot, by name."""


def read_r(source: str, content: bytes) -> object:
    """Return the object in an .rds file, or a dict of those in an .RData file."""
    parser = import_extra("rdata.parser", "r", "Reading R's files")
    size = 0

    def reserve(more: float) -> None:
        nonlocal size
        size += int(more)
        check_size(source, size)

    options = {"altrep_constructor_dict": _lazy_vectors(parser.DEFAULT_ALTREP_MAP, reserve)}
    start, base = re.match(rb"(RD[XA][23]\r?\n)?([XA])\r?\n", content), None
    form, mixin = ("ASCII", _TextMixin) if start and start[2] == b"A" else ("XDR", _ParserMixin)
    with suppress(ImportError, AttributeError):  # rdata does not publish these classes.
        base = getattr(import_module(f"rdata.parser._{form.lower()}"), f"Parser{form}")
    if base is None or start is None:
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        return _converted(parser.parse_data(content, extension=extension, **options).object)
    body = memoryview(content)[start.end() :]
    reader = type("Reader", (mixin, base), {})(body, expand_altrep=True, **options)
    reader.pending, reader.reserve = [], reserve
    try:
        return reader.parse_workspace() if start[1] else _converted(reader.parse_all().object)
    except Exception as failure:
        # A failure at the very end is that of a truncated file.
        if isinstance(failure, InputError) or not reader.file.read(1):
            raise
        raise InputError(
            f"{source} holds something that the rdata package can't parse ({failure!r}). If R "
            "opens it, save only the numbers, as a data frame or a list, with saveRDS's default "
            "options. If not, it is damaged."
        ) from failure


class _ParserMixin:
    """This lets rdata's parser step over raw bytes, namespaces and functions inside functions."""

    file: Any
    pending: list[int]  # parse_int returns these before it reads on.
    reserve: Callable[[float], None]  # It counts bytes against the limit on a file's size.
    raw_width = 1

    def parse_int(self) -> int:
        return self.pending.pop() if self.pending else int(super().parse_int())  # type: ignore[misc]

    def parse_R_object(
        self, references: Any = None, repeats: Any = None, info_int: int | None = None
    ) -> Any:
        self.reserve(200)  # Each string is an object in rdata's tree, however short it is.
        if info_int not in _READ_IN_BYTECODE:
            flags, info_int = self.parse_int(), None
            repeats = None  # A function inside another has its own table of repeated parts.
            if flags & 0xFF == _RAW:  # It becomes an empty vector of a type that is passed over.
                self.file.read(self.raw_width * self.parse_int())
                self.pending.append(0)
                flags += _COMPLEX - _RAW
            if flags in _PACKAGES:
                self.parse_int()
                names = [self.parse_R_object(references) for _ in range(self.parse_int())]
                references.append(names[0])  # Later objects refer to it by its number.
            self.pending.append(_GLOBAL_ENVIRONMENT if flags in _UNUSED else flags)
        return super().parse_R_object(references, repeats, info_int=info_int)  # type: ignore[misc]

    def parse_workspace(self) -> dict[str, Any]:
        """Parse one object after another, where rdata would recurse once for each."""
        self.parse_extra_info(self.parse_versions())  # type: ignore[attr-defined]
        seen: list[Any] = []
        return {
            str(_text(self.parse_R_object(seen))): _converted(self.parse_R_object(seen), 1)
            for _ in iter(self.parse_int, _END)
        }


class _TextMixin(_ParserMixin):
    """This adds NA and hexadecimal numbers to rdata's parser for files saved as text."""

    raw_width = 3

    def parse_double_array(self) -> FloatArray:
        lines = (self.file.readline().strip() for _ in range(self.parse_int()))
        return np.array(
            [float.fromhex(x) if "x" in x else float(x.replace("NA", "nan")) for x in lines]
        )


def _lazy_vectors(known: Any, reserve: Callable[[float], None]) -> dict[bytes, Any]:
    """Return constructors for 1:n and as.character(x), which R stores as a recipe.

    Such a vector takes no room in the file, so it is counted against the limit before it is built.
    """

    def sequence(state: Any) -> tuple[Any, Any]:
        count, start, step = state.value
        reserve(8 * count)
        info, _ = known[b"compact_realseq"](replace(state, value=np.ones(3)))
        return info, start + step * np.arange(int(count))

    def strings(state: Any) -> tuple[Any, Any]:
        numbers, digits = state.value
        reserve(80 * len(numbers.value))
        info, _ = known[b"deferred_string"](
            replace(state, value=(replace(numbers, value=[]), digits))
        )
        texts = (None if np.isnan(x) else f"{x:.15g}" for x in _floats(numbers.value))
        return info, np.fromiter(texts, object, len(numbers.value))

    sequences = dict.fromkeys([b"compact_intseq", b"compact_realseq"], sequence)
    return {**known, **sequences, b"deferred_string": strings}


def _floats(values: Any) -> FloatArray:
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))


def _text(node: Any) -> str | None:
    """Return the text of one of R's symbols or strings, or None for NA."""
    node = node.referenced_object or node
    if node.info.type.name == "SYM":
        return _text(node.value)
    # R marks a string that is in Latin-1 with this bit.
    return node.value and str(
        node.value.decode("cp1252" if node.info.gp & 4 else "utf-8", "replace")
    )


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the named entries of a call or a list of attributes."""
    while node is not None and node.info.type.name in ("LIST", "LANG"):
        if node.tag is not None:
            yield str(_text(node.tag)), node.value[0]
        node = node.value[1]


def _converted(node: Any, depth: int = 0) -> Any:
    """Turn a node of rdata's tree into a Series, a DataFrame or a dict. Other kinds give None."""
    node = node.referenced_object or node
    kind = node.info.type.name
    if depth > _DEEPEST or kind not in ("LIST", "LANG", "VEC", "STR", "REAL", "INT", "LGL"):
        return None
    if kind in ("LIST", "LANG"):
        return {name: _converted(each, depth + 1) for name, each in _pairs(node)}
    attributes = {
        name: value.tolist() if isinstance(value, pd.Series) else value
        for name, each in _pairs(node.attributes)
        if name in ("names", "dim", "dimnames", "class", "levels")
        and (value := _converted(each, _DEEPEST - 1)) is not None
    }
    if kind != "VEC":
        return _vector(node, attributes)
    items = BootObject() if "boot" in attributes.get("class", ()) else {}
    for position, each in enumerate(node.value):
        name = attributes["names"][position] if "names" in attributes else None
        items[name if name and name not in items else str(position + 1)] = _converted(
            each, depth + 1
        )
    if "data.frame" not in attributes.get("class", ()):
        return items
    columns: dict[str, Any] = {}
    for name, item in items.items():
        if isinstance(item, pd.DataFrame):  # R names the columns of a matrix in a frame likewise.
            columns |= {f"{name}.{j + 1 if isinstance(j, int) else j}": item[j].array for j in item}
        elif isinstance(item, pd.Series):
            columns[name] = item.array
    return pd.DataFrame(columns)


def _vector(node: Any, attributes: dict[str, Any]) -> pd.Series | pd.DataFrame | None:
    values = node.value if node.info.type.name == "STR" else _floats(node.value)
    if isinstance(values, list):
        values = np.array([_text(each) for each in values], dtype=object)
    if "levels" in attributes:
        levels = ["<NA>" if pd.isna(each) else each for each in attributes["levels"]]  # by addNA
        return pd.Series(pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, levels))
    if "integer64" in attributes.get("class", ()):
        return pd.Series(values.view(np.int64), dtype="Int64").replace(-(2**63), pd.NA)
    shape = [int(size) for size in attributes.get("dim", ())]
    if len(shape) != 2:
        return None if shape[2:] else pd.Series(values, index=attributes.get("names"))
    rows, columns = attributes.get("dimnames", {1: None, 2: None}).values()
    return pd.DataFrame(values.reshape(shape, order="F"), rows, columns)


def boot_arguments(source: str, boot: BootObject, *, with_counts: bool) -> dict[str, Any]:
    """Return the arguments of Replicates for a boot object.

    It holds no counts, but the state of R's generator, from which they are drawn again.
    """
    tt, t0, sim, strata = map(boot.get, ("t", "t0", "sim", "strata"))
    if not isinstance(tt, pd.DataFrame) or not isinstance(sim, pd.Series):
        raise InputError(f"{source} is a boot object without its replicates t or its sim.")
    if isinstance(strata, pd.Series) and not isinstance(strata.dtype, pd.CategoricalDtype):
        boot["strata"] = pd.to_numeric(strata, errors="coerce")  # boot() takes text as numbers.
    _refuse_other_distributions(source, boot, sim.iloc[0])
    arguments = {"tt": tt.to_numpy(), "t0": None if t0 is None else t0.to_numpy().ravel(order="F")}
    names = t0.index if isinstance(t0, pd.Series) and t0.index.is_unique else [None]
    if all(isinstance(name, str) and name for name in names):
        arguments["names"] = list(names)
    if not with_counts:
        return arguments
    obstacle = _obstacle_to_counts(boot, sim.iloc[0])
    if obstacle is None:
        strata = boot["strata"]
        check_size(source, len(tt) * len(strata))
        parts = _redrawn_counts(boot["seed"].to_numpy(np.int64), strata, len(tt))
        if _counts_match(parts[:2], arguments["tt"], boot.get("data")):
            counts = parts.sum(axis=0, dtype=np.int16)
            return {**arguments, "Y": counts, "strata": strata if strata.nunique() > 1 else None}
        obstacle = (
            "those that its seed gives do not clearly match its replicates, as when runs were "
            f"joined or rows removed. {_FROM_DATA}"
        )
    text = f"The counts of the boot object in {source} can't be recovered: {obstacle}."
    warn([Diagnostic("counts_not_recovered", text)])
    return arguments


def _refuse_other_distributions(source: str, boot: BootObject, sim: str) -> None:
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


def _obstacle_to_counts(boot: BootObject, sim: str) -> str | None:
    """Return why the counts can't be drawn again from the seed, with a hint, or None."""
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
    if seed is None or len(seed) != _SEED_LENGTH or seed.iloc[0] % 100 != _MERSENNE_TWISTER:
        return f"it was not drawn with R's default generator. {_FROM_R}"
    if call.get("weights", False) is not False and isinstance(boot.get("weights"), pd.DataFrame):
        return f"it was drawn with weights. {_FROM_R}"
    return None


def _redrawn_counts(seed: IntArray, strata: pd.Series, count: int) -> IntArray:
    """Return the counts of each resample's earlier draws, of its later ones, and of any between.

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


def _row_features(data: Any, n: int) -> FloatArray | None:
    """Return what most statistics depend on in each row: its columns, ranks and products."""
    if not isinstance(data, pd.Series | pd.DataFrame) or len(data) != n:
        return None
    frame = pd.DataFrame(data).apply(lambda c: c if c.dtype.kind == "f" else pd.factorize(c)[0])
    values = np.nan_to_num(frame.to_numpy(float)[:, :50], posinf=0, neginf=0)
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    values -= values.mean(axis=0)
    products = [a * b for a, b in combinations_with_replacement(values.T[:12], 2)]
    return np.column_stack([values, pd.DataFrame(values).rank() / n, *products])


def _rank_regression(design: FloatArray, values: FloatArray) -> tuple[float, float]:
    """Return the multiple correlation of the values' ranks with a design, and its p-value."""
    finite = np.isfinite(values)
    ranks = pd.Series(values[finite]).rank().to_numpy()
    if len(ranks) < 3 or np.ptp(ranks) == 0:
        return 0.0, 1.0
    ranks, centred = ranks - ranks.mean(), design[finite] - design[finite].mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(centred, ranks, rcond=1e-9)
    left = float(np.clip(np.square(ranks - centred @ slopes).sum() / (ranks @ ranks), 1e-12, 1))
    free = len(ranks) - 1 - rank
    pvalue = scipy.special.betainc(free / 2, rank / 2, left) if free > 0 < rank else 1.0
    return float(np.sqrt(1 - left)), float(pvalue)


def _counts_match(halves: IntArray, tt: FloatArray, data: Any) -> bool:
    """Return whether the later draws predict a component beyond chance, as well as the earlier.

    Where runs were joined, the first one's seed still gives some of the earlier draws.
    """
    _, count, n = halves.shape
    features = _row_features(data, n)
    designs = [] if features is None else [halves @ features]
    if n <= min(count / 2, 1000):
        designs.append(halves.astype(float))
    for early, late in designs:
        for component in tt.T[:20]:
            correlation, pvalue = _rank_regression(late, component)
            if pvalue < 1e-4:
                return bool(
                    _rank_regression(early, component)[0] - correlation < 4 / np.sqrt(count)
                )
    return False

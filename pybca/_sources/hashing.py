"""The hash that sends each cluster, or each row, to a bucket. Seeded results depend on it."""

from typing import Any

import numpy as np
import pandas as pd

from .._base import IntArray

# The steps of SplitMix64, after Steele, Lea and Flood (2014).
_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]
# As a program writes a whole number. With a leading zero, an id is text.
_WHOLE_NUMBER = r"^(0|-?[1-9]\d{0,30})(\.0*)?$"


def _mixed(numbers: Any, salt: int) -> Any:
    """Return a hash of each 64-bit number, in which the upper 32 bits are as good as random."""
    bits = numbers * _STEP
    bits += np.uint64(salt)
    for shift, factor in _ROUNDS:
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    return bits


def buckets_of(numbers: Any, salt: int, count: int) -> IntArray:
    """Return the bucket, from 0 up to `count`, of each unsigned 64-bit number."""
    bits = _mixed(numbers, salt)
    bits >>= np.uint64(32)
    bits *= np.uint64(count)
    bits >>= np.uint64(32)
    return np.asarray(bits.view(np.int64))


def row_numbers(partition: int, start: int, stop: int) -> Any:
    """Return a number for each of these rows of a partition, which no other row has."""
    return np.arange(start, stop, dtype=np.uint64) + np.uint64(partition << 40)


def id_numbers(ids: Any) -> Any:
    """Return a 64-bit number for each id of an Arrow array.

    A whole number stands for itself, whether it is held as an integer, a float, a decimal or text.
    So it makes no difference which type a file or an engine gave the column.
    """
    import pyarrow as pa

    if pa.types.is_integer(ids.type) or pa.types.is_boolean(ids.type):
        return ids.to_numpy(zero_copy_only=False).astype(np.uint64)
    if pa.types.is_floating(ids.type):
        values = ids.to_numpy().astype(np.float64)
        is_whole = (values == np.rint(values)) & (np.abs(values) < 2**63)
        numbers = np.where(is_whole, values, 0).astype(np.int64).astype(np.uint64)
        numbers[~is_whole] = _of_text(pa.array(values[~is_whole]).cast(pa.string()))
        return numbers
    if pa.types.is_timestamp(ids.type):  # Engines differ in the unit and the zone that they give.
        return id_numbers(ids.cast(pa.timestamp("ns", ids.type.tz)).cast(pa.int64()))
    encoded = ids.dictionary_encode()
    distinct = encoded.dictionary
    if "binary" in str(distinct.type):
        numbers = pd.util.hash_array(distinct.to_numpy(zero_copy_only=False), categorize=False)
    else:
        numbers = _of_text(distinct.cast(pa.string()))
    return numbers[encoded.indices.to_numpy()]


def _of_text(texts: Any) -> Any:
    """Return the whole number that each text spells, or else a hash of the text."""
    import pyarrow as pa
    import pyarrow.compute as pc

    matches = pc.match_substring_regex(texts, _WHOLE_NUMBER)
    is_whole = matches.to_numpy(zero_copy_only=False)
    numbers = np.empty(len(texts), dtype=np.uint64)
    others = texts.filter(pc.invert(matches)).to_numpy(zero_copy_only=False)
    numbers[~is_whole] = pd.util.hash_array(others, categorize=False)
    if is_whole.any():
        # A decimal is a 128-bit integer. Its upper half is 0 or −1 unless it needs over 64 bits.
        decimals = texts.filter(matches).cast(pa.decimal128(38))
        low, high = (
            np.frombuffer(decimals.buffers()[1], np.uint64, 2 * len(decimals)).reshape(-1, 2).T
        )
        numbers[is_whole] = low + np.where(~high == 0, np.uint64(0), _mixed(high, 0))
    return numbers

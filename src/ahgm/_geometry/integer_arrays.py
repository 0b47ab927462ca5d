"""Arrays of integers: exact products, distinct entries, and ranges laid end to end.

An exact array holds machine words where that is safe, and Python integers otherwise.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ahgm._base import deadline

SMALL = 2**31  # a difference of two products of smaller numbers fits a word
_EXACT_IN_FLOATS = 2**53
# So many multiplications take some tens of milliseconds; the deadline is checked between them.
_PRODUCTS_A_CHUNK: dict[type, int] = {float: 3 * 10**8, object: 10**6}
GOLDEN_FRACTION = 0.618034  # its multiples modulo 1 keep a sample from locking onto a period


def exact_array(values: Any) -> np.ndarray:
    """Return an array of int64 if every entry is below `SMALL`, or else of Python integers."""
    try:
        words = np.array(values, np.int64)
    except OverflowError:
        return np.array(values, object)
    is_small = not words.size or -SMALL < words.min() <= words.max() < SMALL
    return words if is_small else words.astype(object)


def product(left: Any, right: Any) -> np.ndarray:
    """Return left @ right exactly. Its int64 entries may pass `SMALL`, up to 2^53."""
    left, right = exact_array(left), exact_array(right)
    dtype: type = object
    if object not in (left.dtype, right.dtype) and left.size and right.size:
        largest_sum = int(np.abs(left).max()) * int(np.abs(right).max()) * len(right)
        if largest_sum < _EXACT_IN_FLOATS:  # floats multiply far more quickly than integers
            dtype = float
    right = right.astype(dtype)
    rows_a_chunk = max(1, _PRODUCTS_A_CHUNK[dtype] // max(right.size, 1))
    if left.ndim < 2 or len(left) <= rows_a_chunk:
        result = np.asarray(left.astype(dtype) @ right)
    else:
        chunks = []
        for start in range(0, len(left), rows_a_chunk):
            deadline.check()
            chunks.append(left[start : start + rows_a_chunk].astype(dtype) @ right)
        result = np.concatenate(chunks)
    return result.astype(np.int64) if dtype is float else result


def distinct(values: Any) -> np.ndarray:
    """Return the different values, sorted. A plain `np.unique` takes 10 ms to load `numpy.ma`."""
    return np.asarray(np.unique(values, return_counts=True)[0])


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the different rows in order of first appearance, and each row's index among them."""
    keys = map(tuple if rows.dtype == object else np.ndarray.tobytes, rows)
    seen: dict[object, int] = {}
    labels = np.array([seen.setdefault(key, len(seen)) for key in keys], np.intp)
    return rows[np.unique(labels, return_index=True)[1]], labels


def distinct_points(coordinates: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's rank among the different points, and one point's index for each rank.

    Point i is (coordinates[0][i], coordinates[1][i], ...), in machine integers, and the order is
    lexicographic. The coordinates are packed into one code, so that millions need only one sort.
    """
    count = len(coordinates[0])
    index_bits = count.bit_length()
    code_bits = 63 - index_bits
    codes, code_span = np.zeros(count, np.int64), 1
    for coordinate in coordinates if count else ():
        low = int(coordinate.min())
        width = int(coordinate.max()) - low + 1
        if width == 1:
            continue
        if code_span * width >> code_bits:  # too long; ranks are shorter, and sort the same way
            codes, representatives = _ranks(codes, index_bits)
            code_span = len(representatives)
        if code_span * width >> code_bits:
            coordinate = np.unique(coordinate, return_inverse=True)[1]
            low, width = 0, count
        codes *= width
        codes += coordinate - low
        code_span *= width
        deadline.check()
    return _ranks(codes, index_bits)


def _ranks(codes: np.ndarray, index_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each code's rank among the different codes, and the first index of each rank."""
    if int(codes.max(initial=0)) >> (63 - index_bits):
        _, representatives, ranks = np.unique(codes, return_index=True, return_inverse=True)
        return ranks, representatives
    order, codes = stable_sort(codes, index_bits)
    is_new = np.empty(len(codes), bool)
    is_new[:1] = True
    np.not_equal(codes[1:], codes[:-1], out=is_new[1:])
    ranks = np.empty(len(codes), np.int64)
    ranks[order] = is_new.cumsum()
    ranks -= 1
    return ranks, order[is_new]


def stable_sort(codes: np.ndarray, index_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable order of the codes, and the sorted codes.

    The codes must leave `index_bits` bits of a word free, enough for an index: a sort of integers
    with their indices packed in is several times quicker than argsort.
    """
    packed = codes << index_bits
    packed |= np.arange(len(codes))
    packed.sort()
    order = packed & ((1 << index_bits) - 1)
    packed >>= index_bits
    return order, packed


def expand_ranges(starts: np.ndarray | int, lengths: np.ndarray) -> np.ndarray:
    """Return the ranges from starts[i], of lengths[i] integers each, laid end to end."""
    values: np.ndarray = (starts + lengths - lengths.cumsum()).repeat(lengths)
    values += np.arange(len(values))
    return values


def split_ranges(
    starts: np.ndarray, lengths: np.ndarray, chunk: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Cut ranges that lie end to end into chunks of `chunk` integers; the last may have fewer.

    Yield the slice of the ranges that each chunk touches, with their starts and lengths in it.
    """
    deadline.check()
    ends = lengths.cumsum()
    total = int(ends[-1]) if len(ends) else 0
    if total <= chunk:
        yield slice(0, len(lengths)), starts, lengths
        return
    for begin in range(0, total, chunk):
        deadline.check()
        end = min(begin + chunk, total)
        first, last = ends.searchsorted((begin, end - 1), "right").tolist()
        touched = slice(first, last + 1)
        chunk_starts, chunk_lengths = starts[touched].copy(), lengths[touched].copy()
        skipped = begin - (ends[first] - lengths[first])
        chunk_starts[0] += skipped
        chunk_lengths[0] -= skipped
        chunk_lengths[-1] -= ends[last] - end
        yield touched, chunk_starts, chunk_lengths


def range_pairs(lengths: np.ndarray, chunk: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield all pairs (i, j) with 0 ≤ j < lengths[i], as two arrays of 1 to `chunk` entries."""
    for touched, starts, counts in split_ranges(np.zeros_like(lengths), lengths, chunk):
        if len(offsets := expand_ranges(starts, counts)):
            yield np.arange(touched.start, touched.stop).repeat(counts), offsets


def sample_range_pairs(lengths: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a systematic sample of `size` of the pairs (i, j) with 0 ≤ j < lengths[i]."""
    ends = lengths.cumsum()
    jittered = np.arange(size) + np.arange(size) * GOLDEN_FRACTION % 1
    picks = (jittered * ends[-1] / size).astype(np.int64)
    ranges = ends.searchsorted(picks, "right")
    return ranges, picks - (ends - lengths)[ranges]


def entry_bits(rows: Iterable[Iterable[int]]) -> int:
    """Return the length in bits of the longest entry of a matrix."""
    return max(int(max(map(abs, row))) for row in rows).bit_length()

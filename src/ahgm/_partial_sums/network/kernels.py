"""Sorting, searching and numbering of integers, in ways that beat NumPy's general ones."""

from collections.abc import Sequence

import numpy as np

from ahgm._base import deadline

_FEW = 2000  # queries, which binary searches find as quickly


def keep_freed_memory() -> None:
    """Spare each chunk's arrays a fresh mapping, whose page faults can double the time.

    After freeing a block of up to 32 MB, glibc's malloc keeps smaller ones for reuse. The second
    block then lies in that heap, and NumPy asks for large pages there.
    """
    for megabytes in (31, 16):
        np.empty(megabytes << 20, np.uint8)


def searched(keys: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """`keys.searchsorted(queries)` for queries from 0 to the last key, through even buckets."""
    if len(queries) < _FEW:
        return keys.searchsorted(queries)
    least = int(queries.min())
    start, stop = keys.searchsorted((least, queries.max())).tolist()
    if len(keys := keys[start : stop + 1]) > 4 * len(queries):
        return np.asarray(keys.searchsorted(queries) + start)
    shift = max((int(keys[-1]) - least).bit_length() - len(queries).bit_length(), 0)
    buckets = (keys - least) >> shift
    buckets[1:] -= buckets[:-1].copy()
    buckets[0] += 1
    places = np.arange(len(keys)).repeat(buckets).take((queries - least) >> shift)
    for _ in range(2):
        places += keys.take(places) < queries
    crowded = (keys.take(places) < queries).nonzero()[0]
    places[crowded] = keys.searchsorted(queries[crowded])
    places += start
    return np.asarray(places)


def distinct(coordinates: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number equal points alike: the number of each point, and a point for each number."""
    count = len(coordinates[0])
    bits = count.bit_length()
    codes, span = np.zeros(count, np.int64), 1
    for own in coordinates if count else ():
        low = int(own.min())
        if (width := int(own.max()) - low + 1) == 1:
            continue
        if span * width >> (63 - bits):
            codes, kept = _ranks(codes, bits)
            span = len(kept)
            if span * width >> (63 - bits):
                own, low, width = np.unique(own, return_inverse=True)[1], 0, count
        codes *= width
        codes += own - low
        span *= width
        deadline.check()
    return _ranks(codes, bits)


def _ranks(codes: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    if int(codes.max(initial=0)) >> (63 - bits):
        _, kept, ranks = np.unique(codes, return_index=True, return_inverse=True)
        return ranks, kept
    order, codes = sorting(codes, bits)
    first = np.empty(len(codes), bool)
    first[:1] = True
    np.not_equal(codes[1:], codes[:-1], out=first[1:])
    ranks = np.empty(len(codes), np.int64)
    ranks[order] = first.cumsum()
    ranks -= 1
    return ranks, order[first]


def sorting(codes: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of codes, and the codes in it. Their places fit in `bits` spare bits.

    A sort of integers with their places packed in is several times quicker than argsort.
    """
    packed = codes << bits
    packed |= np.arange(len(codes))
    packed.sort()
    order = packed & ((1 << bits) - 1)
    packed >>= bits
    return order, packed


def even_sample(lengths: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """So many of the pairs (i, j) with j < lengths[i]."""
    ends = lengths.cumsum()
    # Golden-ratio offsets keep the sample from locking onto a period of the lengths.
    picks = ((np.arange(size) + np.arange(size) * 0.618034 % 1) * ends[-1] / size).astype(np.int64)
    owners = ends.searchsorted(picks, "right")
    return owners, picks - (ends - lengths)[owners]

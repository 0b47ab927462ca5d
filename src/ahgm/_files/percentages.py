"""Checks on a table as read: that it holds no percentages, and that any beside its counts fit."""

import re
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from ahgm._files.source import SourceFile
from ahgm._files.totals import given

_SAYS_PERCENT = re.compile(r"%|\b(per ?cent\w*|pct|prozent)\b", re.IGNORECASE)


def _summed_axes(ndim: int) -> Iterator[tuple[int, ...]]:
    sizes = sorted({1, 2, ndim - 1, ndim} - {0})
    return (own for size in sizes for own in combinations(range(ndim), size))


def require_counts(
    source: SourceFile,
    counts: np.ndarray,
    captions: Iterable[str],
    cells: Iterable[str],
    layout: str,
) -> None:
    """Groups of 100 are common, so whole percentages show only by rounding, decimals or a title."""
    is_said = any(map(_SAYS_PERCENT.search, captions))
    is_said |= all(re.search(r"[.,]00?$", cell) for cell in cells)
    for axis in reversed(range(counts.ndim)):
        sums, length = counts.sum(axis), counts.shape[axis]
        slack = length // 2 if length > 2 else 0
        if sums.size < 2 or not (abs(sums - 100) <= min(slack, 3)).all():
            continue
        lines = f"each {'row' if axis == counts.ndim - 1 else 'column'} adds up to"
        is_rounded = bool((sums != 100).any())
        if is_said or (is_rounded and sums.size > 2):
            raise source.error(
                f"{lines} {'about ' * is_rounded}100, as percentages do, and a test needs the "
                f"counts themselves; if these are counts, use --layout {layout}"
            )
        source.note(
            f"{lines.capitalize()} {'about ' * is_rounded}100. If these are percentages, "
            "the results are wrong: a test needs the counts themselves."
        )
        return


def require_fitting(source: SourceFile, counts: np.ndarray, shares: np.ndarray) -> None:
    """Cells such as "12 (60%)" may be shares of a whole that the table leaves out."""
    is_stated = given(shares)
    if not is_stated.any() or counts.max() > 1e300:
        return
    stated, sizes = shares[is_stated].astype(float), counts.astype(float)
    for axes in _summed_axes(counts.ndim):
        exact = 100 * sizes / np.maximum(sizes.sum(axes, keepdims=True), 1)
        if (abs(exact[is_stated] - stated) <= 1).all():
            source.note("Read the counts, and checked and dropped the percentages beside them.")
            return
    raise source.error(
        "the percentages are not those of the counts beside them, so a row or column may be "
        "left out; add it, or if the counts are the whole table, use --layout wide"
    )

"""Checks that a table holds counts and not percentages, and that any stated percentages fit."""

import re
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from ahgm._files.source import SourceFile
from ahgm._files.totals import is_given

_SAYS_PERCENT = re.compile(r"%|\b(per ?cent\w*|pct|prozent)\b", re.IGNORECASE)
_MAX_ROUNDING = 3  # rounded percentages seldom add up to further from 100
_MAX_FLOAT_COUNT = 1e300  # sums of larger counts could overflow


def require_counts(
    source: SourceFile,
    counts: np.ndarray,
    titles: Iterable[str],
    first_cells: Iterable[str],
    layout_name: str,
) -> None:
    """Raise or warn if the entries add up to 100 along an axis, as percentages do.

    Groups of 100 are common, so an error needs more: a title, cells such as 62.0, or rounding.
    """
    is_declared = any(map(_SAYS_PERCENT.search, titles))
    is_declared |= all(re.search(r"[.,]00?$", cell) for cell in first_cells)
    for axis in reversed(range(counts.ndim)):
        sums, length = counts.sum(axis), counts.shape[axis]
        # Rounding moves each percentage by at most 1/2, and in a pair the two moves mostly cancel.
        max_rounding_error = min(length // 2, _MAX_ROUNDING) if length > 2 else 0
        if sums.size < 2 or not (abs(sums - 100) <= max_rounding_error).all():
            continue
        is_rounded = bool((sums != 100).any())
        direction = "row" if axis == counts.ndim - 1 else "column"
        finding = f"each {direction} adds up to {'about ' * is_rounded}100"
        if is_declared or (is_rounded and sums.size > 2):
            raise source.error(
                f"{finding}, as percentages do, and a test needs the "
                f"counts themselves; if these are counts, use --layout {layout_name}"
            )
        source.doubt(
            f"{finding.capitalize()}. If these are percentages, "
            "the results are wrong: a test needs the counts themselves."
        )
        return


def require_matching(source: SourceFile, counts: np.ndarray, percents: np.ndarray) -> None:
    """Raise unless the stated percentages are those of some margin, to within one point.

    Cells such as "12 (60%)" may be parts of a whole that the table leaves out. `percents` has
    the shape of `counts`, with None where no percentage is stated.
    """
    if counts.max() > _MAX_FLOAT_COUNT:
        return
    is_stated = is_given(percents)
    stated, counts = percents[is_stated].astype(float), counts.astype(float)
    for n_summed in sorted({1, 2, counts.ndim - 1, counts.ndim} - {0}):
        for axes in combinations(range(counts.ndim), n_summed):
            computed = 100 * counts / np.maximum(counts.sum(axes, keepdims=True), 1)
            if (abs(computed[is_stated] - stated) <= 1).all():
                source.note("Read the counts, and checked and dropped the percentages beside them.")
                return
    raise source.error(
        "the percentages are not those of the counts beside them, so a row or column may be "
        "left out; add it; if one counts all the trials, name it with --out-of; or if the "
        "counts are the whole table, use --layout wide"
    )

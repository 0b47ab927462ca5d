"""Columns whose numbers are the percentages of others, whatever their names."""

from collections.abc import Sequence

from ahgm._files.readings.columns import Column, group_sums, row_sums


def shares_among(numeric: Sequence[Column], factors: Sequence[Column]) -> list[Column]:
    """Such columns: one beside or after each column of counts, or the last alone."""
    if not 1 < len(numeric) <= 12 or len(numeric[0].cells) > 2000:
        return []
    half = len(numeric) // 2
    for counts, shares in ((numeric[::2], numeric[1::2]), (numeric[:half], numeric[half:])):
        if len(counts) == len(shares) > 1:
            across = row_sums(counts)
            pairs = list(zip(shares, counts, strict=True))
            if all(_is_share(*pair, across) for pair in pairs) or all(
                _is_share(share, own, next(group_sums(own, []))) for share, own in pairs
            ):
                return list(shares)
    *counts, last = numeric
    if sum(size > 0 for size in last.sizes) < 4 and not last.has_fractions:
        return []  # so few whole numbers could agree by chance
    across = row_sums(counts)
    for own in counts:
        bases = [across, *(other.sizes for other in counts), *group_sums(own, factors)]
        if any(_is_share(last, own, base) for base in bases):
            return [last]
    return []


def _is_share(shares: Column, counts: Column, bases: list[float]) -> bool:
    if shares.sizes == counts.sizes or len(shares.levels) < 2:
        return False
    rows = list(zip(shares.sizes, counts.sizes, bases, strict=True))
    scales = ((100, 0.051), (1, 0.0051)) if shares.has_fractions else ((100, 0.5),)
    return any(
        all(base > 0 and abs(share - scale * count / base) <= slack for share, count, base in rows)
        for scale, slack in scales
    )

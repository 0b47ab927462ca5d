"""Columns whose numbers are the percentages or group totals of others, whatever their names."""

from collections.abc import Sequence
from itertools import permutations

from ahgm._files import vocabulary
from ahgm._files.readings.columns import Column, group_sums, row_sums


def shares_among(numeric: Sequence[Column], factors: Sequence[Column]) -> list[Column]:
    """Such columns: one beside or after each column of counts, or one alone."""
    if not _are_few(numeric):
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
    is_alike = vocabulary.are_alike([own.name for own in numeric])
    for column in reversed(numeric):
        is_odd = column is numeric[-1] and not (is_alike or vocabulary.are_levels([column.name]))
        fewest = 4 if not is_odd else 2 if len(numeric) > 2 else 3  # fewer could agree by chance
        is_telling = column.has_fractions or sum(size > 0 for size in column.sizes) >= fewest
        counts = [own for own in numeric if own is not column]
        if is_telling and _is_computed(column, counts, factors):
            return [column]
    return []


def base_of(unused: Sequence[Column], values: Sequence[Column]) -> str | None:
    """The name of a column of which another is a part, as a column of percentages shows."""
    if not _are_few(values) or len(unused) > 12:
        return None
    for shares in (own for own in unused if not own.words and "odds" not in own.name.lower()):
        for part, whole in permutations(values, 2):
            are_outcomes = vocabulary.are_levels([part.name, whole.name])
            if not are_outcomes and _is_share(shares, part, whole.sizes):
                return whole.name
    return None


def _are_few(numeric: Sequence[Column]) -> bool:
    return 1 < len(numeric) <= 12 and len(numeric[0].cells) <= 2000


def _is_computed(column: Column, counts: Sequence[Column], factors: Sequence[Column]) -> bool:
    across = row_sums(counts)
    for own in counts:
        sums = list(group_sums(own, factors))
        if len(counts) == 1 and column.sizes != own.sizes and column.sizes in sums:
            return True
        bases = [across, *(other.sizes for other in counts), *sums]
        if any(_is_share(column, own, base) for base in bases):
            return True
    return False


def _is_share(shares: Column, counts: Column, bases: list[float]) -> bool:
    if shares.sizes == counts.sizes or len(shares.levels) < 2:
        return False
    rows = list(zip(shares.sizes, counts.sizes, bases, strict=True))
    scales = ((100, 0.051), (1, 0.0051)) if shares.has_fractions else ((100, 0.5),)
    return any(
        all(base > 0 and abs(share - scale * count / base) <= slack for share, count, base in rows)
        for scale, slack in scales
    )

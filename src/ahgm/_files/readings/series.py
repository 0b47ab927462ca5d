"""Whether some numbers run as labels do, which counts seldom would."""

from collections.abc import Sequence
from itertools import pairwise

from ahgm._files.numerals import rough
from ahgm._files.vocabulary import may_be_total


def _values(texts: Sequence[str]) -> list[float]:
    values = [rough(text) for text in texts if not may_be_total(text)]
    return [] if None in values else [value for value in values if value is not None]


def is_monotone(texts: Sequence[str]) -> bool:
    """Whether two or more numbers all rise, or all fall."""
    steps = [later - earlier for earlier, later in pairwise(_values(texts))]
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def is_rising(texts: Sequence[str]) -> bool:
    """Whether two or more numbers all rise, as programs sort levels."""
    return is_monotone(texts) and _values(texts)[0] < _values(texts)[1]


def is_run(texts: Sequence[str]) -> bool:
    """Whether they go up or down in steps of 1."""
    values = _values(texts)
    return is_monotone(texts) and abs(values[-1] - values[0]) == len(values) - 1


def is_numbering(texts: Sequence[str]) -> bool:
    """Whether they count up from 0 or 1; Stata and data.table add a mark."""
    bare = [text.rstrip(".:") for text in texts if not may_be_total(text)]
    return any(bare == list(map(str, range(first, first + len(bare)))) for first in (0, 1))


def are_years(texts: Sequence[str]) -> bool:
    """Whether they are years in order."""
    values = _values(texts)
    in_range = all(1850 <= value <= 2100 for value in values)
    is_bare = all(len(text) == 4 or may_be_total(text) for text in texts)
    if not (in_range and is_bare and is_monotone(texts)):
        return False
    return len(values) > 2 or abs(values[0] - values[1]) <= 10 or values[0] < values[1]


def are_codes(texts: Sequence[str]) -> bool:
    """Whether they run as codes, doses or years do, either way."""
    values = _values(texts)
    rising = sorted(values)
    steps = {later - earlier for earlier, later in pairwise(rising)}
    if not steps or 0 in steps:
        return False
    if steps == {1} and rising[0] in (0, 1):
        return len(values) > 4 or is_monotone(texts)
    if len(values) < 3 or not is_monotone(texts):
        return are_years(texts)
    doses = [value for value in rising if value]
    is_geometric = len({b / a for a, b in pairwise(doses)}) == 1 and len(doses) > 2 + (
        doses[-1] < 10
    )
    is_round = not any(value % 5 for value in values)
    is_dense = len(values) > 4 and values == rising and rising[-1] - rising[0] < 2 * len(values)
    return len(steps) == 1 or is_round or is_geometric or is_dense or are_years(texts)


def are_no_counts(texts: Sequence[str]) -> bool:
    """Whether they are in order, and one is negative or has decimals."""
    return is_monotone(texts) and any(value < 0 or value % 1 for value in _values(texts))

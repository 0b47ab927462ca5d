"""Whether a first column of numbers holds labels, such as doses, or counts."""

from collections.abc import Sequence

from ahgm._files import vocabulary
from ahgm._files.grid import Date
from ahgm._files.numerals import is_percentage
from ahgm._files.readings import series
from ahgm._files.readings.columns import Column


def holds_labels(first: Column, others: Sequence[Column], has_header: bool) -> bool | None:
    """None where the evidence leaves it open."""
    names, cells = [own.name for own in others if not vocabulary.is_total(own.name)], first.cells
    is_named = vocabulary.stands_out(first.name, names)
    is_level = vocabulary.are_levels([first.name]) or vocabulary.are_alike([first.name, *names])
    are_trials = any(map(vocabulary.is_events, names)) and any(
        map(vocabulary.is_denominator, names)
    )
    is_outsider = len(names) > 1 and (vocabulary.are_levels(names) or are_trials) and not is_level
    is_outsider &= not vocabulary.is_denominator(first.name)
    is_bare = has_header and not first.name
    if any(isinstance(cell, Date) and cell.is_count for cell in first.words):
        return False
    if first.words:
        if any(map(str.isdigit, "".join(first.words))):  # as in 1O, typed for 10
            return None
        are_codes = has_header and series.are_codes([c for c in cells if c in first.figures])
        is_worded = len(first.words) > len(first.figures)
        return is_named or is_outsider or is_bare or are_codes or is_worded or None
    if is_bare:
        return series.is_rising(cells) or None
    if first.repeats:
        return None if is_named and is_outsider else False
    if series.are_no_counts(cells) or all(map(is_percentage, cells)):
        return False if any(own.has_fractions for own in others) else has_header or None
    if not has_header:
        is_alone = len(cells) > 3 and not any(series.is_monotone(own.cells) for own in others[:1])
        is_odd = series.are_years(cells) or (
            is_alone and series.is_monotone(cells) and series.are_codes(cells)
        )
        return None if is_odd and len(others) > 1 else False
    is_ordered, are_codes = series.is_monotone(cells), series.are_codes(cells)
    are_codes |= (
        len(cells) > 2 and series.are_years(sorted(cells)) and _span(first) < 10 * len(cells)
    )
    if len(names) < 2:
        return (
            None
            if is_named and is_ordered and not any(map(vocabulary.is_measure, names))
            else False
        )
    largest = max(max(own.sizes) for own in others)
    if is_named + is_outsider + are_codes > 1 and (is_ordered or are_codes or largest > 2):
        return True
    if is_level:
        return None if are_codes and series.is_rising(cells) else False
    is_odd = is_named or is_outsider or any(map(vocabulary.is_denominator, names))
    is_factor = vocabulary.is_factor(first.name, names) or vocabulary.is_subject(first.name)
    if not (is_odd or is_factor) and _is_falling_by_chance(first, others):
        return False
    is_stray = is_outsider and all(vocabulary.are_levels([name]) for name in names)
    return None if are_codes or is_stray or is_factor or (is_odd and is_ordered) else False


def _span(column: Column) -> float:
    return max(column.sizes) - min(column.sizes)


def _is_falling_by_chance(first: Column, others: Sequence[Column]) -> bool:
    """In a sparse table, counts often run 2, 1, 0."""
    sizes = [size for own in others for size in own.sizes]
    is_sparse = 3 * sum(size <= first.sizes[0] for size in sizes) >= len(sizes)
    return first.sizes in ([1, 0], [2, 1], [2, 1, 0], [3, 2, 1]) and is_sparse

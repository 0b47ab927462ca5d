"""Signs that rows of numbers are measurements of subjects, and no table of counts."""

from collections.abc import Sequence

from ahgm._base import inputs
from ahgm._files import vocabulary
from ahgm._files.readings.columns import Column, row_sums

_MANY, _TALL = 10, 15  # rows; a table with so many has labels for them
_FEW = 8  # rows, from which a variance tells something


def sign_of_raw_data(
    labels: Sequence[Column], values: Sequence[Column]
) -> tuple[str, Column] | None:
    """The strongest sign, and the column that gives it."""
    names, height = [column.name for column in values], len(values[0].cells)
    for column in (own for own in values if vocabulary.is_measure(own.name)):
        return f"{inputs.shown(column.name)} is no usual name for counts", column
    if any(names) and vocabulary.are_levels(names):
        return None
    for column in values:
        others = [own.name for own in values[:50] if own is not column]
        if vocabulary.is_summary(column.name) or vocabulary.is_variable(column.name, others):
            return f"{inputs.shown(column.name)} is no usual name for counts", column
    if len(values) < 2:
        return None
    are_named = any(names) and not vocabulary.are_alike(names)
    if are_named and labels and all(vocabulary.is_subject(own.name) for own in labels):
        return "the rows are those of subjects", labels[0]
    is_unlabelled = all(map(_only_tells_rows_apart, labels))
    fewest = _TALL if not is_unlabelled else 4 if any(names) else _MANY
    if height >= fewest and any(min(own.sizes) >= 10 for own in values):
        for column in (own for own in values if own.levels in ({"0", "1"}, {"1", "2"})):
            return "this column holds two codes, beside one of large numbers", column
    if is_unlabelled and height >= _TALL and len(values) > 2:
        lowest = min(max(own.sizes) for own in values)
        for column in (own for own in values if max(lowest, max(own.sizes) / 2) < min(own.sizes)):
            return "this column keeps to a narrow range of its own, as measurements do", column
    if are_named and height >= _FEW and _dispersion(row_sums(values)) > 1.5:
        for column in (own for own in values if min(own.sizes) > 1):
            if 0 < _dispersion(column.sizes) < 0.2:
                return "this column varies less than counts do by chance", column
    if not is_unlabelled or height < _MANY or not any(names):
        return None
    held = {level for column in values for level in column.levels}
    if held <= {"0", "1"} or held <= set("1234567"):
        return "the cells look like codes", values[0]
    if are_named and height > 2 * len(values):
        return f"its {height:,} rows have no labels, and could be subjects", values[0]
    return None


def _dispersion(sizes: list[float]) -> float:
    """The variance over the mean, which is 1 or more for counts unless their totals are fixed."""
    mean = sum(sizes) / len(sizes)
    squares = sum((size - mean) * (size - mean) for size in sizes)
    return squares / (len(sizes) - 1) / mean if mean > 0 else 0


def _only_tells_rows_apart(column: Column) -> bool:
    return vocabulary.is_row_number(column.name) and (bool(column.name) or not column.words)

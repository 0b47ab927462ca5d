"""`--reference` and `--scores`: what the user says about the rows and columns of a table."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.table_builder import TableFile

_SIDES = ("rows", "columns")


def _margins(table: TableFile) -> list[np.ndarray]:
    pooled = table.entries.reshape(-1, *table.entries.shape[-2:]).sum(axis=0)
    return [pooled.sum(axis=1), pooled.sum(axis=0)]


def _listed(levels: Sequence[str]) -> str:
    return ", ".join(levels[:12]) + ", …" * (len(levels) > 12)


def reference_of(given: str | None, table: TableFile) -> tuple[int, int]:
    """The places of "ROW,COLUMN", or of one label. The default is the first that is not empty."""
    row, column = (int(np.argmax(totals > 0)) for totals in _margins(table))
    if given is None:
        return row, column
    rows, columns = table.levels[-2:]
    # A label may hold a comma itself, so try each as the divide.
    divided = [(given[:k].strip(), given[k + 1 :].strip()) for k, c in enumerate(given) if c == ","]
    alone = [(given.strip(), columns[column]), (rows[row], given.strip())]
    if given.strip() in rows and given.strip() in columns:
        alone = [(given.strip(), given.strip())]
    for one, other in divided + alone:
        one, other = one or rows[row], other or columns[column]
        if one in rows and other in columns:
            return rows.index(one), columns.index(other)
    raise InputError(
        f"--reference {inputs.shown(given)} names no row or column; give ROW,COLUMN or one, "
        f"from the rows {_listed(rows)} and the columns {_listed(columns)}"
    )


def scores_of(given: Sequence[str], table: TableFile) -> tuple[list[mpq], list[mpq]]:
    """The scores of the rows and of the columns. A side that is not given gets 0, 1, 2, …."""
    levels, totals = table.levels[-2:], _margins(table)
    parts = [part.strip() for text in given for part in text.split(";")]
    if len(parts) > 2:
        raise InputError("--scores takes two lists at most: for the rows, then for the columns")
    chosen: dict[int, str] = {}
    for place, part in enumerate(parts):
        name, equals, text = part.rpartition("=")
        if equals:
            names = [*_SIDES, *table.factors[-2:]]
            sides = [
                names.index(inputs.choice(name, "the side of --scores", filter(None, names))) % 2
            ]
        else:
            sides = [place] if len(parts) == 2 else _fitting(text, levels)
        if chosen.keys() & sides:
            raise InputError(f"--scores is given twice for the {_SIDES[sides[0]]}")
        chosen |= dict.fromkeys(sides, text)
    rows, columns = (
        _scores(chosen.get(k, "equal"), _SIDES[k], levels[k], totals[k]) for k in (0, 1)
    )
    return rows, columns


def _fitting(text: str, levels: list[list[str]]) -> list[int]:
    """The sides that one list, or one word, is for."""
    if text == "labels":
        return [side for side in (0, 1) if len(levels[side]) > 2] or [0, 1]
    if text in ("equal", "ranks"):
        return [0, 1]
    length = text.count(",") + 1
    if sides := [side for side in (0, 1) if len(levels[side]) == length]:
        return sides
    raise InputError(
        f"--scores {inputs.shown(text)} fits neither the {len(levels[0])} rows nor the "
        f"{len(levels[1])} columns; give a number for each, or equal, ranks or labels"
    )


def _scores(text: str, side: str, levels: list[str], totals: np.ndarray) -> list[mpq]:
    if text == "equal":
        return list(map(mpq, range(len(levels))))
    if text == "ranks":
        return [end - mpq(own - 1, 2) for own, end in zip(totals, accumulate(totals), strict=True)]
    words = levels if text == "labels" else text.split(",")
    if len(words) != len(levels):
        raise InputError(f"--scores has {len(words)} numbers for the {len(levels)} {side}")
    return [inputs.rational(word, f"a score of the {side}") for word in words]

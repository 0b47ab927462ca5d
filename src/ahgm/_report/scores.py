"""The scores that order a report's rows, its columns, or both."""

from itertools import accumulate
from typing import Any, NamedTuple

from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files.table_builder import TableFile
from ahgm._report.reference import pooled

SIDES = ("rows", "columns")  # a side is 0 or 1, an index into this
SCORE_WORDS = ("equal", "ranks", "midranks", "labels")


class TableScores(NamedTuple):
    """`only_given_side` is the side that alone has the user's scores; the other has 0, 1, 2, …."""

    rows: list[mpq]
    columns: list[mpq]
    only_given_side: int | None
    midranked_sides: tuple[int, ...]

    @classmethod
    def checked(cls, given: Any, table: TableFile, option: str) -> "TableScores":
        """Return the scores from a pair of lists, of words or of None, or from one word for both.

        An error calls them by the name of their `option`.
        """
        pair = [given] * 2 if isinstance(given, str) else given
        if (
            not inputs.is_sequence(pair)
            or len(pair := list(pair)) != 2
            or not all(map(_is_side, pair))
        ):
            raise InputError(
                f"{option} must be a pair, for the rows and the columns, such as (None, [0, 1, 4])"
            )
        rows, columns = (_side_scores(pair[side], side, table, option) for side in (0, 1))
        given_sides = [side for side in (0, 1) if pair[side] is not None]
        words = [given if isinstance(given, str) else None for given in pair]
        midranked = tuple(side for side in (0, 1) if words[side] in ("ranks", "midranks"))
        return cls(rows, columns, given_sides[0] if len(given_sides) == 1 else None, midranked)

    def for_each_table(self) -> list[list[mpq] | str]:
        """Return the scores for a batch, in which each table has midranks of its own."""
        sides = self.rows, self.columns
        return ["midranks" if side in self.midranked_sides else sides[side] for side in (0, 1)]


def _is_side(given: Any) -> bool:
    return given is None or isinstance(given, str) or inputs.is_sequence(given)


def _side_scores(given: Any, side: int, table: TableFile, option: str) -> list[mpq]:
    """Return the scores of one side: equally spaced, midranks, its labels or a list of numbers."""
    levels = table.levels[side - 2]
    if given is None or isinstance(given, str):
        word = inputs.choice(given or "equal", f"{option} of the {SIDES[side]}", SCORE_WORDS)
        if word == "equal":
            return list(map(mpq, range(len(levels))))
        if word != "labels":
            totals = pooled(table.entries).sum(axis=1 - side)
            last_ranks = accumulate(totals)
            return [last - mpq(n - 1, 2) for n, last in zip(totals, last_ranks, strict=True)]
        given = levels
    if len(numbers := list(given)) != len(levels):
        raise InputError(f"{option} has {len(numbers)} numbers for the {len(levels)} {SIDES[side]}")
    return [inputs.rational(number, f"a score of the {SIDES[side]}") for number in numbers]

"""Entries, lists and matrices as text and as LaTeX."""

from collections.abc import Iterable, Sequence
from typing import Any

from ahgm._algebra import notation
from ahgm._algebra.macaulay_matrix import Label
from ahgm._algebra.rational_function import RationalFunction
from ahgm._base import deadline, text
from ahgm._base.inputs import Vector

_WIDEST_GRID = 160  # characters; a wider matrix is printed entry by entry


def entry(value: Any, latex: bool) -> str:
    """A rational or a rational function."""
    deadline.check()
    if not latex:
        return str(value)
    if isinstance(value, RationalFunction):
        return value.latex()
    above, _, below = str(abs(value)).partition("/")
    return "-" * bool(value < 0) + (rf"\frac{{{above}}}{{{below}}}" if below else above)


def lines(texts: Iterable[str], latex: bool) -> str:
    """One below the other."""
    if latex:
        return "\\begin{array}{l}\n" + " \\\\\n".join(texts) + "\n\\end{array}"
    return "\n".join(texts) or "(none)"


def _row_label(label: Label, latex: bool) -> str:
    monomial, j = label
    euler = " - ".join(notation.symbol(f"{name}{j + 1}", latex) for name in "Ec")
    parts = notation.derivative(monomial, latex), notation.bracketed(euler, latex)
    return notation.product(parts, latex)


def matrix(
    values: list[list[Any]], rows: Sequence[Label], columns: Sequence[Vector], latex: bool
) -> str:
    """A grid, with the labels of F'_T if it has them."""
    grid = [[entry(value, latex) for value in row] for row in values]
    if rows:
        labelled = ([_row_label(label, latex), *row] for label, row in zip(rows, grid, strict=True))
        grid = [["", *(notation.derivative(monomial, latex) for monomial in columns)], *labelled]
    if latex:
        joined = [" & ".join(row) for row in grid]
        if not rows:
            return "\\begin{pmatrix}\n" + " \\\\\n".join(joined) + "\n\\end{pmatrix}"
        body = joined[0] + " \\\\ \\hline\n" + " \\\\\n".join(joined[1:])
        return f"\\begin{{array}}{{l|{'c' * len(columns)}}}\n{body}\n\\end{{array}}"
    widths = [max(map(text.width_of, column)) for column in zip(*grid, strict=True)]
    if not rows and sum(widths) + 2 * len(widths) > _WIDEST_GRID:
        return "\n".join(
            f"[{i}, {j}] = {e}" for i, row in enumerate(grid) for j, e in enumerate(row)
        )
    aligned = []
    for row in grid:
        deadline.check()
        cells = (
            text.padded(e, widths[j], flush_left=bool(rows) and not j) for j, e in enumerate(row)
        )
        aligned.append("  ".join(cells))
    return "\n".join(aligned)

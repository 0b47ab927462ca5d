"""Numbers and tables as readable text."""

from collections.abc import Sequence

import gmpy2
from gmpy2 import mpfr, mpq

from ahgm._base.precision import log_abs, precise


def from_logarithm(logarithm: mpfr | float, digits: int = 10) -> str:
    """Return exp(logarithm) in scientific notation, far outside the range of floats too."""
    if logarithm == -float("inf"):
        return "0"
    with precise():
        log10 = mpfr(logarithm) / gmpy2.log(10)
        exponent = int(gmpy2.floor(log10))
        mantissa, carry = f"{float(10 ** (log10 - exponent)):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def scientific(value: mpq) -> str:
    """Return a rational of any size in scientific notation."""
    return "0" if value == 0 else "-" * (value < 0) + from_logarithm(log_abs(value))


def width_of(text: str) -> int:
    """Return how many columns of a terminal a text takes."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return int(width) if (width := wcswidth(text)) >= 0 else len(text)


def padded(text: str, width: int, flush_left: bool = True) -> str:
    """Return a text filled with spaces to `width` columns of a terminal."""
    fill = " " * (width - width_of(text))
    return text + fill if flush_left else fill + text


def aligned(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Return the rows as a text table. The first `left` columns are flush left, for labels."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(width_of, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            padded(cell, width, flush_left=index < left)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )

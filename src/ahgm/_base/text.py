"""Numbers and tables as readable text."""

from collections.abc import Sequence

import gmpy2
from gmpy2 import mpfr, mpq

from ahgm._base.precision import log_abs, precise


def from_logarithm(logarithm: mpfr | float, digits: int = 10) -> str:
    """exp(logarithm) in scientific notation, far outside the range of floats too."""
    if logarithm == -float("inf"):
        return "0"
    with precise():
        decimal = mpfr(logarithm) / gmpy2.log(10)
        exponent = int(gmpy2.floor(decimal))
        mantissa, carry = f"{float(10 ** (decimal - exponent)):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def scientific(value: mpq) -> str:
    """A rational in scientific notation."""
    return "0" if value == 0 else "-" * (value < 0) + from_logarithm(log_abs(value))


def aligned(rows: Sequence[Sequence[object]], left: int = 1) -> str:
    """Rows in columns; the first `left` columns hold labels and are flush left."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )

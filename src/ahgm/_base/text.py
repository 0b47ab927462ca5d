"""Numbers and tables as readable text."""

from collections.abc import Sequence

import gmpy2
from gmpy2 import mpfr, mpq


def log_abs(value: mpq) -> mpfr:
    """log |value| of a non-zero rational of any size, to about 190 bits."""
    with gmpy2.context(precision=192):
        if 1 < 2 * abs(value) < 4:
            return gmpy2.log1p(mpfr(abs(value) - 1))
        # Split off powers of two: the exponent of an mpfr is limited.
        total = mpfr(0)
        for part, sign in ((abs(value.numerator), 1), (value.denominator, -1)):
            dropped = max(0, part.bit_length() - 256)
            total += sign * (gmpy2.log(mpfr(part >> dropped)) + dropped * gmpy2.const_log2())
        return total


def from_logarithm(logarithm: mpfr | float, digits: int = 10) -> str:
    """exp(logarithm) in scientific notation, far outside the range of floats too."""
    if logarithm == -float("inf"):
        return "0"
    with gmpy2.context(precision=192):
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

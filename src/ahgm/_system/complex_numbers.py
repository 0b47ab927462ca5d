"""Complex numbers of any library as exact pairs, and balls as numbers that print in full."""

import re
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from flint import acb, arb
from gmpy2 import mpc, mpfr, mpq

from ahgm._algebra.expressions import Entry
from ahgm._algebra.rational_function import numerator_and_denominator
from ahgm._base import inputs
from ahgm._base.errors import AccuracyError, InputError

_UNIT = re.compile(r"(?<=[\d.])\s*[ijIJ]\b|\b[ijIJ]\b")


class Gaussian(NamedTuple):
    """A complex number with rational parts."""

    real: mpq
    imaginary: mpq

    @classmethod
    def of(cls, value: Any, name: str) -> "Gaussian":
        """A float means its shortest decimal, a longer float its exact value, a ball its centre."""
        if isinstance(value, str) and _UNIT.search(value):
            return _from_text(value, name)
        if hasattr(value, "as_real_imag"):
            return cls(*(real_number(part, name) for part in value.as_real_imag()))
        if isinstance(value, complex | np.complexfloating | acb | mpc) or hasattr(value, "_mpc_"):
            return cls(real_number(value.real, name), real_number(value.imag, name))
        return cls(real_number(value, name), mpq(0))

    def __str__(self) -> str:
        real, imaginary = (f"{mpfr(part, 60):.10g}".removesuffix(".0") for part in self)
        return f"{real}+{imaginary}j".replace("+-", "-") if self.imaginary else real


def real_number(value: Any, name: str) -> mpq:
    """A real number of any library."""
    if isinstance(value, arb) and value.is_finite():
        mantissa, exponent = value.mid().man_exp()
    elif isinstance(value, mpfr) and gmpy2.is_finite(value):
        mantissa, exponent = value.as_mantissa_exp()
    elif not isinstance(value, mpfr) and hasattr(value, "_mpf_") and value._mpf_[1]:
        negative, size, exponent, _ = value._mpf_
        mantissa = -size if negative else size
    elif hasattr(value, "_mpf_") or isinstance(value, arb):
        return inputs.rational(float(value), name)  # 0, or no number
    elif hasattr(value, "evalf") and not value.is_Rational:
        raise InputError(f"{name} is {inputs.shown(value)}; give its digits, as from evalf(50)")
    else:
        return inputs.rational(value, name)
    if abs(exponent) > gmpy2.get_emax_max() or abs(exponent) > 2**28:
        raise InputError(f"{name} is too large or too small to hold exactly")
    return int(mantissa) * mpq(2) ** int(exponent)


def _from_text(text: str, name: str) -> Gaussian:
    """Such as 1+2j or 1/2 - 3/4*I."""
    marked = _UNIT.sub(
        lambda found: (
            "*I" if text[found.start() - 1 : found.start()] in tuple("0123456789.") else "I"
        ),
        text,
    )
    entry = Entry.of(marked, name)
    if entry.names() != ["I"]:
        raise InputError(f"{name} is {inputs.shown(text)}, which is no number such as 1/2 + 3j")
    function = entry.value(["I"], name)
    (unit,) = numerator_and_denominator(function)[0].context().gens()
    above, below = (part % (unit**2 + 1) for part in numerator_and_denominator(function))
    a, b, c, d = (int(part[(power,)]) for part in (above, below) for power in (0, 1))
    if not (norm := c * c + d * d):
        raise InputError(f"{name} is {inputs.shown(text)}, which has a zero denominator")
    return Gaussian(mpq(a * c + b * d, norm), mpq(b * c - a * d, norm))


def rounded(ball: acb, bits: int, is_complex: bool) -> mpfr | mpc:
    """The centre to so many bits. A part whose ball holds 0 is 0."""
    sides = []
    with gmpy2.context(precision=bits) as context:
        for part in (ball.real, ball.imag):
            mantissa, exponent = (0, 0) if part.contains(0) else map(int, part.mid().man_exp())
            if not context.emin + 1 < exponent + mantissa.bit_length() < context.emax - 1:
                raise AccuracyError("a result is beyond the range of gmpy2's floats")
            scale = gmpy2.mul_2exp if exponent >= 0 else gmpy2.div_2exp
            sides.append(scale(mpfr(mantissa), abs(exponent)))
        return mpc(*sides) if is_complex else sides[0]

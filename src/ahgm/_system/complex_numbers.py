"""Complex numbers of any library as exact pairs, and balls as numbers that print in full."""

import re
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from flint import acb, arb
from gmpy2 import mpc, mpfr, mpq

from ahgm._algebra.expressions import Expression
from ahgm._algebra.rational_function import numerator_and_denominator
from ahgm._base import inputs
from ahgm._base.errors import AccuracyError, InputError

_IMAGINARY_UNIT = re.compile(r"(?<=[\d.])\s*[ijIJ]\b|\b[ijIJ]\b")
_MAX_BINARY_EXPONENT = 2**28  # the exact value then takes 32 MB


class GaussianRational(NamedTuple):
    """A complex number with rational parts."""

    real: mpq
    imaginary: mpq

    def __str__(self) -> str:
        real, imaginary = (f"{mpfr(part, 60):.10g}".removesuffix(".0") for part in self)
        return f"{real}+{imaginary}j".replace("+-", "-") if self.imaginary else real


def read_complex(value: Any, name: str) -> GaussianRational:
    """Return a real or complex number of any library, or in text, as an exact pair."""
    if isinstance(value, str) and _IMAGINARY_UNIT.search(value):
        return _parse_complex(value, name)
    if hasattr(value, "as_real_imag"):  # SymPy
        return GaussianRational(*(read_real(part, name) for part in value.as_real_imag()))
    if isinstance(value, complex | np.complexfloating | acb | mpc) or hasattr(value, "_mpc_"):
        return GaussianRational(read_real(value.real, name), read_real(value.imag, name))
    return GaussianRational(read_real(value, name), mpq(0))


def read_real(value: Any, name: str) -> mpq:
    """Return a real number of any library as a rational.

    A float means its shortest decimal, a longer float its exact value, and a ball its centre.
    """
    if isinstance(value, arb) and value.is_finite():
        mantissa, exponent = value.mid().man_exp()
    elif isinstance(value, mpfr) and gmpy2.is_finite(value):
        mantissa, exponent = value.as_mantissa_exp()
    elif not isinstance(value, mpfr) and hasattr(value, "_mpf_") and value._mpf_[1]:  # mpmath
        is_negative, magnitude, exponent, _ = value._mpf_
        mantissa = -magnitude if is_negative else magnitude
    elif hasattr(value, "_mpf_") or isinstance(value, arb):
        return inputs.rational(float(value), name)  # it is 0, or else not finite and so refused
    elif hasattr(value, "evalf") and not value.is_Rational:
        raise InputError(f"{name} is {inputs.shown(value)}; give its digits, as from evalf(50)")
    else:
        return inputs.rational(value, name)
    if abs(exponent) > min(gmpy2.get_emax_max(), _MAX_BINARY_EXPONENT):
        raise InputError(f"{name} is too large or too small to hold exactly")
    return int(mantissa) * mpq(2) ** int(exponent)


def _parse_complex(text: str, name: str) -> GaussianRational:
    """Read text such as 1+2j or 1/2 - 3/4*I, as a rational function of I modulo I² + 1."""

    def as_symbol(unit: re.Match[str]) -> str:
        follows_number = unit.start() > 0 and text[unit.start() - 1] in "0123456789."
        return "*I" if follows_number else "I"

    expression = Expression.read(_IMAGINARY_UNIT.sub(as_symbol, text), name)
    if expression.symbols() != ["I"]:
        raise InputError(f"{name} is {inputs.shown(text)}, which is no number such as 1/2 + 3j")
    numerator, denominator = numerator_and_denominator(expression.in_field(["I"], name))
    (i,) = numerator.context().gens()
    # The number is (a + bi) / (c + di).
    a, b = (int((numerator % (i**2 + 1))[(power,)]) for power in (0, 1))
    c, d = (int((denominator % (i**2 + 1))[(power,)]) for power in (0, 1))
    if not (norm := c * c + d * d):
        raise InputError(f"{name} is {inputs.shown(text)}, which has a zero denominator")
    return GaussianRational(mpq(a * c + b * d, norm), mpq(b * c - a * d, norm))


def round_ball(ball: acb, bits: int, is_complex: bool) -> mpfr | mpc:
    """Return the centre to so many bits. A real or imaginary part whose ball holds 0 is 0."""
    parts = []
    with gmpy2.context(precision=bits) as context:
        for part in (ball.real, ball.imag):
            mantissa, exponent = (0, 0) if part.contains(0) else map(int, part.mid().man_exp())
            if not context.emin + 1 < exponent + mantissa.bit_length() < context.emax - 1:
                raise AccuracyError("a result is beyond the range of gmpy2's floats")
            scale = gmpy2.mul_2exp if exponent >= 0 else gmpy2.div_2exp
            parts.append(scale(mpfr(mantissa), abs(exponent)))
        return mpc(*parts) if is_complex else parts[0]

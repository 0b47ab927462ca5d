"""Polynomials and monomials as text and as LaTeX. Names count from 1: x1, c1, ∂1."""

import re
from collections.abc import Iterable, Sequence

from flint import fmpz, fmpz_mpoly

Factors = Sequence[tuple[fmpz_mpoly, int]]


def symbol(name: str, latex: bool) -> str:
    """A name such as x12 or ∂3."""
    return re.sub(r"(\d+)", r"_{\1}", name).replace("∂", r"\partial") if latex else name


def product(parts: Iterable[str], latex: bool) -> str:
    """Factors side by side, without those that are 1."""
    return (" " if latex else "*").join(part for part in parts if part != "1") or "1"


def _power(base: str, exponent: int, latex: bool) -> str:
    return base if exponent == 1 else f"{base}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def monomial(names: Iterable[str], exponents: Iterable[int], latex: bool) -> str:
    """A product of powers."""
    pairs = zip(names, exponents, strict=True)
    return product((_power(symbol(name, latex), e, latex) for name, e in pairs if e), latex)


def derivative(exponents: Sequence[int], latex: bool) -> str:
    """The monomial ∂^u."""
    return monomial((f"∂{index + 1}" for index in range(len(exponents))), exponents, latex)


def total(terms: Iterable[str]) -> str:
    """A sum of signed terms."""
    return " + ".join(terms).replace("+ -", "- ") or "0"


def expanded(polynomial: fmpz_mpoly, latex: bool) -> str:
    """A polynomial, term by term."""
    names = polynomial.context().names()
    return total(
        "-" * (factor < 0) + product((str(abs(factor)), monomial(names, exponents, latex)), latex)
        for exponents, factor in polynomial.terms()
    )


def bracketed(text: str, latex: bool) -> str:
    """Text in parentheses."""
    return rf"\left({text}\right)" if latex else f"({text})"


def factored(content: fmpz, factors: Factors, latex: bool) -> list[str]:
    """The parts of |content| · Π factors, other than 1."""
    parts = [str(abs(content))] * (abs(content) != 1)
    for factor, exponent in sorted(factors, key=lambda pair: (len(pair[0]), str(pair[0]))):
        text = expanded(factor, latex)
        parts.append(_power(bracketed(text, latex) if len(factor) > 1 else text, exponent, latex))
    return parts


def fraction(numerator: fmpz_mpoly, denominator: fmpz_mpoly, latex: bool) -> str:
    """A quotient of polynomials, factored."""
    (above, over), (below, under) = numerator.factor(), denominator.factor()
    if denominator == 1 and (not over or (abs(above) == 1 and [e for _, e in over] == [1])):
        return expanded(numerator, latex)
    sign, lower = "-" * bool(above * below < 0), factored(below, under, latex)
    top, bottom = product(factored(above, over, latex), latex), product(lower, latex)
    if not lower:
        return sign + top
    if latex:
        return rf"{sign}\frac{{{top}}}{{{bottom}}}"
    return f"{sign}{top}/{bracketed(bottom, latex) if len(lower) > 1 else bottom}"

"""Polynomials and monomials as plain text or as LaTeX. Names count from 1: x1, c1, ∂1.

The content of a polynomial is the gcd of its coefficients, with the sign of the leading one.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import lru_cache

from flint import fmpz, fmpz_mpoly

from ahgm._algebra import costs, polynomials
from ahgm._algebra.polynomials import Factors
from ahgm._base import deadline
from ahgm._base.budget import Budget

_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ∂"
_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega partial"
)
_LATEX_COMMANDS = (
    dict(zip(_GREEK_LETTERS, _GREEK_NAMES.split(), strict=True))
    | {name: name for name in _GREEK_NAMES.split()}
    | dict.fromkeys(("eps", "epsilon", "ϵ"), "epsilon")
)
_MOST_FACTORING_SECONDS = 10.0  # nobody waits longer for a nicer print
_LEAST_FACTORING_SECONDS = 0.1


def printing(budget: Budget) -> AbstractContextManager[None]:
    """Return the deadline for writing out a result."""
    return deadline.within(budget, "Writing the result")


@lru_cache(maxsize=1024)
def symbol(name: str, latex: bool) -> str:
    """Write a name such as x12, ∂3, m_b or eps; in LaTeX, its index becomes a subscript."""
    if not latex or not (match := re.fullmatch(r"([^\d_\\{]+)_?(\w*)", name)):
        return name
    stem, index = match.groups()
    if len(stem) > 1 or stem in _LATEX_COMMANDS:
        stem = "\\" + _LATEX_COMMANDS.get(stem, f"mathit{{{stem}}}")
    return stem + ("_{" + index.replace("_", ",") + "}" if index else "")


def product(factors: Iterable[str], latex: bool) -> str:
    """Write factors side by side, without those that are 1."""
    return (" " if latex else "*").join(factor for factor in factors if factor != "1") or "1"


def signed_sum(terms: Iterable[str]) -> str:
    """Write the sum of terms that may start with a minus sign."""
    return " + ".join(terms).replace("+ -", "- ") or "0"


def parenthesize(text: str, latex: bool) -> str:
    return rf"\left({text}\right)" if latex else f"({text})"


def _power(base: str, exponent: int, latex: bool) -> str:
    if exponent == 1:
        return base
    return f"{base}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def _monomial(names: Iterable[str], exponents: Iterable[int], latex: bool) -> str:
    powers = zip(names, exponents, strict=True)
    return product((_power(symbol(name, latex), e, latex) for name, e in powers if e), latex)


def derivative(exponents: Sequence[int], latex: bool) -> str:
    """Write the monomial ∂^u."""
    return _monomial((f"∂{index + 1}" for index in range(len(exponents))), exponents, latex)


def expanded(polynomial: fmpz_mpoly, latex: bool) -> str:
    names = polynomials.names_of(polynomial.context())
    return signed_sum(
        ("-" if c < 0 else "") + product((str(abs(c)), _monomial(names, exponents, latex)), latex)
        for exponents, c in polynomials.terms(polynomial)
    )


def factor_if_quick(polynomial: fmpz_mpoly, budget: Budget) -> tuple[fmpz, Factors]:
    """Return the content and the factors. If factoring is slow, the one factor is all the rest."""
    # The cap keeps an unlimited budget from giving ∞ − ∞.
    seconds_reserved = min(budget.seconds / 2, 1e9) + costs.TERM_WRITTEN * len(polynomial)
    seconds = min(deadline.remaining() - seconds_reserved, _MOST_FACTORING_SECONDS)
    if seconds > 0 or polynomial.is_constant():
        with suppress(deadline.GaveUp), deadline.attempt(max(seconds, _LEAST_FACTORING_SECONDS)):
            return polynomials.factorization(polynomial)
    content = polynomial.content() * (-1 if polynomial.leading_coefficient() < 0 else 1)
    return content, [] if polynomial.is_constant() else [(polynomial / content, 1)]


def _written_factors(content: fmpz, factors: Factors, latex: bool) -> list[str]:
    """Write |content|, unless it is 1, and then each factor, those with the fewest terms first."""
    written = [] if abs(content) == 1 else [str(abs(content))]
    plain = [(len(f), expanded(f, latex=False), f, exponent) for f, exponent in factors]
    for term_count, text, factor, exponent in sorted(plain, key=lambda entry: entry[:2]):
        text = expanded(factor, latex) if latex else text
        base = parenthesize(text, latex) if term_count > 1 else text
        written.append(_power(base, exponent, latex))
    return written


def fraction(numerator: fmpz_mpoly, denominator: fmpz_mpoly, latex: bool, budget: Budget) -> str:
    """Write a quotient of polynomials in factored form."""
    bottom_content, bottom_factors = factor_if_quick(denominator, budget)
    top_content, top_factors = factor_if_quick(numerator, budget)
    is_irreducible = abs(top_content) == 1 and [e for _, e in top_factors] == [1]
    if denominator == 1 and (not top_factors or is_irreducible):
        return expanded(numerator, latex)
    sign = "-" if top_content * bottom_content < 0 else ""
    divisors = _written_factors(bottom_content, bottom_factors, latex)
    top = product(_written_factors(top_content, top_factors, latex), latex)
    bottom = product(divisors, latex)
    if not divisors:
        return sign + top
    if latex:
        return rf"{sign}\frac{{{top}}}{{{bottom}}}"
    return f"{sign}{top}/{parenthesize(bottom, latex) if len(divisors) > 1 else bottom}"

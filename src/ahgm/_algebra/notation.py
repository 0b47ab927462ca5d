"""Polynomials and monomials as text and as LaTeX. Names count from 1: x1, c1, ∂1."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache

from flint import fmpz, fmpz_mpoly

from ahgm._algebra import costs, polynomials
from ahgm._algebra.polynomials import Factors
from ahgm._base import deadline
from ahgm._base.budget import Budget

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ∂",
        re.findall(
            r"\w+",
            "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
            "sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi "
            "Omega partial",
        ),
        strict=True,
    )
)
_COMMANDS = _GREEK | {word: word for word in _GREEK.values()}
_COMMANDS |= dict.fromkeys(("eps", "epsilon", "ϵ"), "epsilon")
_MOST_FACTORING_SECONDS = 10.0


@contextmanager
def printing(budget: Budget) -> Iterator[None]:
    """The deadline for writing out a result."""
    with deadline.within(budget, "Writing the result"):
        yield


@lru_cache(maxsize=1024)
def symbol(name: str, latex: bool) -> str:
    """A name such as x12, ∂3, m_b or eps."""
    if not latex or not (parts := re.fullmatch(r"([^\d_\\{]+)_?(\w*)", name)):
        return name
    stem, index = parts.groups()
    if len(stem) > 1 or stem in _COMMANDS:
        stem = "\\" + _COMMANDS.get(stem, f"mathit{{{stem}}}")
    return stem + ("_{" + index.replace("_", ",") + "}" if index else "")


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


def total(parts: Iterable[str]) -> str:
    """A sum of signed terms."""
    return " + ".join(parts).replace("+ -", "- ") or "0"


def expanded(polynomial: fmpz_mpoly, latex: bool) -> str:
    """A polynomial, term by term."""
    names = polynomials.names_of(polynomial.context())
    return total(
        "-" * (factor < 0) + product((str(abs(factor)), monomial(names, exponents, latex)), latex)
        for exponents, factor in polynomials.terms(polynomial)
    )


def shown_factors(polynomial: fmpz_mpoly, budget: Budget) -> tuple[fmpz, Factors]:
    """The factors if they come in the first half of the budget, or else just the content."""
    writing = min(budget.seconds / 2, 1e9) + costs.TERM_WRITTEN * len(polynomial)
    spare = min(deadline.remaining() - writing, _MOST_FACTORING_SECONDS)
    if spare > 0 or polynomial.is_constant():
        with suppress(deadline.GaveUp), deadline.attempt(max(spare, 0.1)):
            return polynomials.factorization(polynomial)
    content = polynomial.content() * (-1 if polynomial.leading_coefficient() < 0 else 1)
    return content, [] if polynomial.is_constant() else [(polynomial / content, 1)]


def bracketed(text: str, latex: bool) -> str:
    """Text in parentheses."""
    return rf"\left({text}\right)" if latex else f"({text})"


def factored(content: fmpz, factors: Factors, latex: bool) -> list[str]:
    """The parts of |content| · Π factors, other than 1."""
    parts = [str(abs(content))] * (abs(content) != 1)
    plain = [(len(factor), expanded(factor, False), factor, power) for factor, power in factors]
    for _, text, factor, exponent in sorted(plain, key=lambda entry: entry[:2]):
        text = expanded(factor, latex) if latex else text
        parts.append(_power(bracketed(text, latex) if len(factor) > 1 else text, exponent, latex))
    return parts


def fraction(numerator: fmpz_mpoly, denominator: fmpz_mpoly, latex: bool, budget: Budget) -> str:
    """A quotient of polynomials, factored."""
    (below, under), (above, over) = (shown_factors(p, budget) for p in (denominator, numerator))
    if denominator == 1 and (not over or (abs(above) == 1 and [e for _, e in over] == [1])):
        return expanded(numerator, latex)
    sign, lower = "-" * bool(above * below < 0), factored(below, under, latex)
    top, bottom = product(factored(above, over, latex), latex), product(lower, latex)
    if not lower:
        return sign + top
    if latex:
        return rf"{sign}\frac{{{top}}}{{{bottom}}}"
    return f"{sign}{top}/{bracketed(bottom, latex) if len(lower) > 1 else bottom}"

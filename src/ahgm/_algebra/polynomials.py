"""FLINT's multivariate integer polynomials under the deadline.

A product, gcd or factorization cannot be interrupted. Each has a pessimistic estimate, counted in
products of machine words, and one that might not end in time runs in a child process.
"""

import math
import operator
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from flint.utils.flint_exceptions import DomainError
from gmpy2 import mpq

from ahgm._algebra import costs
from ahgm._algebra.relations import to_flint
from ahgm._base import deadline
from ahgm._base.budget import capped_float
from ahgm._base.isolation import isolated

T = TypeVar("T")
Factors = list[tuple[fmpz_mpoly, int]]  # each with its multiplicity

BYTES_PER_TERM = 200
_NEGLIGIBLE_SECONDS = 0.02  # less than a child takes to start
_NEGLIGIBLE_WORD_PRODUCTS = 100_000  # too few to be worth a look at the deadline
_SAFETY_FACTOR = 4  # by which an estimate may be too low
_TERMS_PER_CHUNK = 20_000  # that are unpickled between two looks at the deadline


def ring_of(names: Sequence[str]) -> fmpz_mpoly_ctx:
    """Return the integer polynomials in these variables, escaped since FLINT takes only ASCII."""
    escaped = tuple(name.encode("unicode_escape").decode() for name in names)
    return fmpz_mpoly_ctx.get(escaped, "degrevlex")


@lru_cache(maxsize=256)
def names_of(ring: fmpz_mpoly_ctx) -> tuple[str, ...]:
    """Return the names that `ring_of` was given."""
    return tuple(name.encode().decode("unicode_escape") for name in ring.names())


def terms(polynomial: fmpz_mpoly) -> Iterator[tuple[tuple[fmpz, ...], fmpz]]:
    """Yield the exponents and the coefficient of each term, under the deadline."""
    for index in range(len(polynomial)):
        deadline.require_memory(index * BYTES_PER_TERM)
        yield polynomial.monomial(index), polynomial.coefficient(index)


def pack(polynomial: fmpz_mpoly) -> list[bytes]:
    """Return the terms in a form that pickles, and that can be read back a chunk at a time."""
    plain = ((tuple(map(int, exponents)), int(c)) for exponents, c in terms(polynomial))
    chunks = iter(lambda: dict(islice(plain, _TERMS_PER_CHUNK)), {})
    return list(map(pickle.dumps, chunks))


def unpack(names: Sequence[str], chunks: list[bytes]) -> fmpz_mpoly:
    """Return the polynomial in these variables that `pack` was given."""
    ring = ring_of(names)
    total = ring.constant(0)
    for chunk in chunks:
        deadline.check()
        total += ring.from_dict(pickle.loads(chunk))
    return total


def _coefficient_words(polynomial: fmpz_mpoly) -> int:
    return len(polynomial) * (1 + int(polynomial.leading_coefficient().bit_length() >> 6))


def product(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    if (
        word_products := _coefficient_words(one) * _coefficient_words(other)
    ) < _NEGLIGIBLE_WORD_PRODUCTS:
        return one * other
    return run_in_time(_seconds(word_products), operator.mul, one, other)


def power(base: fmpz_mpoly, exponent: int) -> fmpz_mpoly:
    """Return base^exponent by repeated squaring, so that each product has its estimate."""
    if exponent < 2:
        return base**exponent
    half = power(base, exponent // 2)
    return product(product(half, half), base ** (exponent % 2))


def exact_quotient(dividend: fmpz_mpoly, divisor: fmpz_mpoly) -> fmpz_mpoly | None:
    """Return dividend / divisor, or None where that leaves a remainder."""
    if (
        word_products := _coefficient_words(dividend) * _coefficient_words(divisor)
    ) < _NEGLIGIBLE_WORD_PRODUCTS:
        return _quotient_or_none(dividend, divisor)
    return run_in_time(_seconds(word_products), _quotient_or_none, dividend, divisor)


def _quotient_or_none(dividend: fmpz_mpoly, divisor: fmpz_mpoly) -> fmpz_mpoly | None:
    try:
        return dividend / divisor
    except DomainError:
        return None


def gcd(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    """Return the greatest common divisor, with a positive leading coefficient."""
    if one.is_one() or other.is_one():
        return one**0
    words, other_words = _coefficient_words(one), _coefficient_words(other)
    degree = int(min(one.total_degree(), other.total_degree()))
    lifting = costs.gcd_lifting_seconds(words + other_words, degree)
    return run_in_time(_seconds(words * other_words) + lifting, _gcd, one, other)


def _gcd(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    return one.gcd(other)


def lcm(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    return one if one == other else product(one, exact_quotient(other, gcd(one, other)))


def factorization(polynomial: fmpz_mpoly) -> tuple[fmpz, Factors]:
    """Return the constant factor, with its sign, and the irreducible factors."""
    words = _coefficient_words(polynomial)
    lifting = costs.factor_lifting_seconds(words, int(polynomial.total_degree()))
    return run_in_time(_seconds(words**2) + lifting, _factorization, polynomial)


def _factorization(polynomial: fmpz_mpoly) -> tuple[fmpz, Factors]:
    # fmpz_mpoly.factor overflows when it sorts factors with coefficients past 2³¹.
    content, factors = _over_rationals(polynomial).factor()
    return content.p, [(_over_integers(f, polynomial.context()), int(e)) for f, e in factors]


def evaluate(polynomial: fmpz_mpoly, point: Sequence[mpq]) -> fmpq:
    value_bits = sum(
        (x.numerator.bit_length() + x.denominator.bit_length()) * int(degree)
        for x, degree in zip(point, polynomial.degrees(), strict=True)
    )
    value_words = max(value_bits, 0) / 64
    word_products = int(len(polynomial) * (1 + value_words) * (1 + value_words**0.5))
    return run_in_time(_seconds(word_products), _evaluate, polynomial, *map(to_flint, point))


def _evaluate(polynomial: fmpz_mpoly, *point: fmpq) -> fmpq:
    return _over_rationals(polynomial)(*point)


def compose(
    polynomial: fmpz_mpoly, numerators: Sequence[fmpz_mpoly], denominator: fmpz_mpoly
) -> tuple[fmpz_mpoly, int]:
    """Return q and e such that the polynomial at numerators / denominator is q / denominator^e."""
    degree = max(int(polynomial.total_degree()), 0)
    # The estimate takes each term to be the product of the highest powers that occur in any.
    powers = [
        (base, int(exponent))
        for base, exponent in zip(numerators, polynomial.degrees(), strict=True)
        if exponent > 0 and base
    ]
    if not denominator.is_one():
        powers.append((denominator, degree))
    # The e-th power of m terms has at most C(m + e − 1, e) terms.
    total_degree = sum(int(base.total_degree()) * e for base, e in powers)
    terms_if_sparse = math.prod(math.comb(len(base) + e - 1, e) for base, e in powers)
    terms_if_dense = math.comb(total_degree + denominator.context().nvars(), total_degree)
    words_per_term = 1 + sum((_coefficient_words(base) // len(base) - 1) * e for base, e in powers)
    expanded_words = min(terms_if_sparse, terms_if_dense) * words_per_term
    seconds = _seconds(_coefficient_words(polynomial) * expanded_words * (1 + len(powers)))
    return run_in_time(seconds, _compose, polynomial, denominator, *numerators), degree


def _compose(
    polynomial: fmpz_mpoly, denominator: fmpz_mpoly, *numerators: fmpz_mpoly
) -> fmpz_mpoly:
    ring = denominator.context()
    degree = max(int(polynomial.total_degree()), 0)
    if denominator.is_one():
        return polynomial.compose(*numerators, ctx=ring)
    if denominator.is_constant():
        scale = denominator.leading_coefficient()
        fractions = (_over_rationals(numerator) / scale for numerator in numerators)
        return _over_integers(_over_rationals(polynomial).compose(*fractions) * scale**degree, ring)
    # The homogenizing variable has a name that no caller's symbol can have.
    wider_ring = ring_of([*names_of(polynomial.context()), "="])
    homogenized = wider_ring.from_dict({(*u, degree - sum(u)): c for u, c in polynomial.terms()})
    return homogenized.compose(*numerators, denominator, ctx=ring)


def _over_rationals(polynomial: fmpz_mpoly) -> fmpq_mpoly:
    return fmpq_mpoly(polynomial, fmpq_mpoly_ctx.from_context(polynomial.context()))


def _over_integers(polynomial: fmpq_mpoly, ring: fmpz_mpoly_ctx) -> fmpz_mpoly:
    return ring.from_dict({exponents: c.p for exponents, c in polynomial.terms()})


def _seconds(word_products: int) -> float:
    """Return the time of so many products, or infinity if they might exhaust the memory."""
    if word_products > _NEGLIGIBLE_WORD_PRODUCTS and 8 * word_products > deadline.memory_limit():
        return math.inf
    return costs.TERM_PRODUCT * capped_float(word_products)


def run_in_time(seconds: float, function: Callable[..., T], *arguments: Any) -> T:
    """Make a call that cannot be interrupted, in a child unless its estimate easily fits."""
    deadline.check()
    if seconds < _NEGLIGIBLE_SECONDS or _SAFETY_FACTOR * seconds < deadline.remaining():
        return function(*arguments)
    result: T = _unwrap(isolated(_call_with_picklable, function, _Picklable(arguments)))
    return result


class _Picklable:
    """A wrapper that lets polynomials, also inside lists and tuples, pickle. They unpickle bare."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.content, fmpz_mpoly):
            return unpack, (names_of(self.content.context()), pack(self.content))
        if isinstance(self.content, list | tuple):
            container = type(self.content)  # a named tuple takes an iterable only through `_make`
            return getattr(container, "_make", container), (list(map(_Picklable, self.content)),)
        return _unwrap, (self.content,)


def _unwrap(value: Any) -> Any:
    return value.content if isinstance(value, _Picklable) else value


def _call_with_picklable(function: Callable[..., Any], arguments: Any) -> _Picklable:
    return _Picklable(function(*_unwrap(arguments)))

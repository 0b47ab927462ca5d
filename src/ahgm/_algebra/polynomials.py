"""FLINT's integer polynomials under the deadline.

A product, gcd or factorization cannot be interrupted. Each has a pessimistic estimate, and one
that might not end in time runs in a child process.
"""

import math
import operator
import pickle
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, reduce
from itertools import islice
from typing import Any, TypeVar

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from flint.utils.flint_exceptions import DomainError
from gmpy2 import mpq

from ahgm._algebra import costs
from ahgm._algebra.relations import to_flint
from ahgm._base import deadline
from ahgm._base.budget import size
from ahgm._base.isolation import isolated

T = TypeVar("T")
Factors = list[tuple[fmpz_mpoly, int]]

BYTES_A_TERM = 200
_QUICK_SECONDS, _FEW_PRODUCTS = 0.02, 100_000
_MARGIN = 4  # by which an estimate may be too low
_TERMS_A_CHUNK = 20_000


def ring_of(names: Sequence[str]) -> fmpz_mpoly_ctx:
    """The integer polynomials in these variables. FLINT takes only ASCII, so names are escaped."""
    return fmpz_mpoly_ctx.get(
        tuple(n.encode("unicode_escape").decode() for n in names), "degrevlex"
    )


@lru_cache(maxsize=256)
def names_of(ring: fmpz_mpoly_ctx) -> tuple[str, ...]:
    """The variables of a ring."""
    return tuple(name.encode().decode("unicode_escape") for name in ring.names())


def terms(polynomial: fmpz_mpoly) -> Iterator[tuple[tuple[fmpz, ...], fmpz]]:
    """The exponents and coefficients, under the deadline."""
    for index in range(len(polynomial)):
        deadline.require_memory(index * BYTES_A_TERM)
        yield polynomial.monomial(index), polynomial.coefficient(index)


def packed(polynomial: fmpz_mpoly) -> list[bytes]:
    """The terms in a form that pickles, and that can be read back a part at a time."""
    plain = ((tuple(map(int, powers)), int(factor)) for powers, factor in terms(polynomial))
    parts = iter(lambda: dict(islice(plain, _TERMS_A_CHUNK)), {})
    return list(map(pickle.dumps, parts))


def unpacked(names: Sequence[str], parts: list[bytes]) -> fmpz_mpoly:
    """The inverse of `packed`."""
    ring = ring_of(names)
    total = ring.constant(0)
    for part in parts:
        deadline.check()
        total += ring.from_dict(pickle.loads(part))
    return total


def _over_rationals(polynomial: fmpz_mpoly) -> fmpq_mpoly:
    """The same polynomial in FLINT's other type."""
    return fmpq_mpoly(polynomial, fmpq_mpoly_ctx.from_context(polynomial.context()))


def words(polynomial: fmpz_mpoly) -> int:
    """About how many machine words the coefficients take."""
    return len(polynomial) * (1 + int(polynomial.leading_coefficient().bit_length() >> 6))


def product(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    """one · other."""
    if (products := words(one) * words(other)) < _FEW_PRODUCTS:
        return one * other
    return _bounded(products, 0.0, operator.mul, one, other)


def power(base: fmpz_mpoly, exponent: int) -> fmpz_mpoly:
    """base^exponent, by squaring."""
    if exponent < 2:
        return base**exponent
    half = power(base, exponent // 2)
    return product(product(half, half), base ** (exponent % 2))


def exact_quotient(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly | None:
    """one / other, or None where that leaves a remainder."""
    if (products := words(one) * words(other)) < _FEW_PRODUCTS:
        return _quotient_or_none(one, other)
    return _bounded(products, 0.0, _quotient_or_none, one, other)


def gcd(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    """The greatest common divisor, with a positive leading coefficient."""
    if one.is_one() or other.is_one():
        return one**0
    sizes, degree = (words(one), words(other)), int(min(one.total_degree(), other.total_degree()))
    lifting = costs.TERM_GCD * sum(sizes) * degree * (1 + degree / 20)
    return _bounded(math.prod(sizes), lifting, _gcd, one, other)


def lcm(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    """The least common multiple."""
    return one if one == other else product(one, exact_quotient(other, gcd(one, other)))


def common_multiple(polynomials: Sequence[fmpz_mpoly]) -> fmpz_mpoly:
    """The least common multiple of several."""
    return reduce(lcm, polynomials)


def factorization(polynomial: fmpz_mpoly) -> tuple[fmpz, Factors]:
    """The content, with its sign, and the irreducible factors."""
    degree = int(polynomial.total_degree())
    lifting = costs.TERM_FACTOR * words(polynomial) * degree * (1 + degree / 20) ** 2
    content, factors = _bounded(words(polynomial) ** 2, lifting, _factorization, polynomial)
    return content, factors


def value(polynomial: fmpz_mpoly, point: Sequence[mpq]) -> fmpq:
    """The value at a rational point."""
    bits = sum(
        (x.numerator.bit_length() + x.denominator.bit_length()) * int(degree)
        for x, degree in zip(point, polynomial.degrees(), strict=True)
    )
    length = max(bits, 0) / 64
    work = int(len(polynomial) * (1 + length) * (1 + length**0.5))
    return _bounded(work, 0.0, _value, polynomial, *map(to_flint, point))


def at_fractions(
    polynomial: fmpz_mpoly, numerators: Sequence[fmpz_mpoly], common: fmpz_mpoly
) -> tuple[fmpz_mpoly, int]:
    """q and e such that the polynomial is q / common^e at the point numerators / common."""
    used = [
        (image, int(degree))
        for image, degree in zip(numerators, polynomial.degrees(), strict=True)
        if degree > 0 and image
    ]
    degree = max(int(polynomial.total_degree()), 0)
    used += [(common, degree)] * (not common.is_one())
    sparse = math.prod(math.comb(len(image) + e - 1, e) for image, e in used)
    top = sum(int(image.total_degree()) * e for image, e in used)
    count = min(sparse, math.comb(top + common.context().nvars(), top))
    length = 1 + sum((words(image) // len(image) - 1) * e for image, e in used)
    work = words(polynomial) * count * length * (1 + len(used))
    return _bounded(work, 0.0, _composition, polynomial, common, *numerators), degree


def _value(polynomial: fmpz_mpoly, *point: fmpq) -> fmpq:
    return _over_rationals(polynomial)(*point)


def _quotient_or_none(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly | None:
    try:
        return one / other
    except DomainError:
        return None


def _gcd(one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
    return one.gcd(other)


def _composition(polynomial: fmpz_mpoly, common: fmpz_mpoly, *images: fmpz_mpoly) -> fmpz_mpoly:
    ring, degree = common.context(), max(int(polynomial.total_degree()), 0)
    if common.is_one():
        return polynomial.compose(*images, ctx=ring)
    if common.is_constant():
        scale = common.leading_coefficient()
        value = _over_rationals(polynomial).compose(*(_over_rationals(v) / scale for v in images))
        return _over_integers(value * scale**degree, ring)
    wider = ring_of([*names_of(polynomial.context()), "="])
    homogeneous = wider.from_dict({(*u, degree - sum(u)): c for u, c in polynomial.terms()})
    return homogeneous.compose(*images, common, ctx=ring)


def _over_integers(polynomial: fmpq_mpoly, ring: fmpz_mpoly_ctx) -> fmpz_mpoly:
    return ring.from_dict({powers: factor.p for powers, factor in polynomial.terms()})


def _factorization(polynomial: fmpz_mpoly) -> tuple[fmpz, Factors]:
    # fmpz_mpoly.factor overflows when it sorts factors with coefficients past 2³¹.
    content, factors = _over_rationals(polynomial).factor()
    return content.p, [(_over_integers(f, polynomial.context()), int(e)) for f, e in factors]


def bounded(seconds: float, function: Callable[..., T], *arguments: Any) -> T:
    """A call that cannot be interrupted, in a child process unless its estimate easily fits."""
    deadline.check()
    if seconds < _QUICK_SECONDS or _MARGIN * seconds < deadline.remaining():
        return function(*arguments)
    result: T = _unwrapped(isolated(_on_parcels, function, _Parcel(arguments)))
    return result


def _bounded(products: int, seconds: float, function: Callable[..., T], *arguments: Any) -> T:
    too_large = products > _FEW_PRODUCTS and 8 * products > deadline.memory()
    seconds += math.inf if too_large else costs.TERM_PRODUCT * size(products)
    return bounded(seconds, function, *arguments)


class _Parcel:
    """Polynomials, perhaps inside lists and tuples, that arrive from pickling without it."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self.content, fmpz_mpoly):
            return unpacked, (names_of(self.content.context()), packed(self.content))
        if isinstance(self.content, list | tuple):
            return type(self.content), (list(map(_Parcel, self.content)),)
        return _unwrapped, (self.content,)


def _unwrapped(value: Any) -> Any:
    return value.content if isinstance(value, _Parcel) else value


def _on_parcels(function: Callable[..., Any], arguments: Any) -> _Parcel:
    return _Parcel(function(*_unwrapped(arguments)))

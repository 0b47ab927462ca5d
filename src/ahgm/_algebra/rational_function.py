"""The field of rational functions over Q, as pairs of coprime FLINT polynomials."""

import numbers
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

from flint import fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpq

from ahgm._algebra import notation, polynomials
from ahgm._algebra.polynomials import exact_quotient, gcd, product, ring_of
from ahgm._algebra.relations import from_flint
from ahgm._base import deadline, extras, inputs
from ahgm._base.budget import Budget
from ahgm._base.errors import InputError
from ahgm._base.public import public

if TYPE_CHECKING:
    import sympy

T = TypeVar("T")
_DEFAULT_BUDGET = Budget()


def _binary(method: Callable[[Any, Any], T]) -> Callable[[Any, Any], T]:
    """Let the other operand be a rational number."""

    @wraps(method)
    def coerced(self: "RationalFunction", other: Any) -> Any:
        deadline.check()
        if isinstance(other, RationalFunction):
            return method(self, other) if self._ring is other._ring else NotImplemented
        if isinstance(other, numbers.Rational):
            return method(self, RationalFunction._constant(self._ring, other))
        return NotImplemented

    return coerced


@public
class RationalFunction:
    """An entry of a symbolic result. It has field arithmetic, and is called to evaluate it."""

    __slots__ = ("_above", "_below", "_budget")

    def __init__(
        self, above: fmpz_mpoly, below: fmpz_mpoly, budget: Budget = _DEFAULT_BUDGET
    ) -> None:
        # The callers have cancelled common factors; the sign makes the pair unique.
        negative = below.leading_coefficient() < 0
        self._above, self._below = (-above, -below) if negative else (above, below)
        self._budget = budget

    @classmethod
    def _constant(cls, ring: fmpz_mpoly_ctx, value: Any) -> "RationalFunction":
        return cls(ring.constant(int(value.numerator)), ring.constant(int(value.denominator)))

    @property
    def _ring(self) -> fmpz_mpoly_ctx:
        return self._above.context()

    def _like(self, above: fmpz_mpoly, below: fmpz_mpoly) -> "RationalFunction":
        return RationalFunction(above, below, self._budget)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables of its field."""
        return polynomials.names_of(self._ring)

    @_binary
    def __add__(self, other: "RationalFunction") -> "RationalFunction":
        if self._below == other._below:
            return self._like(*_cancelled(self._above + other._above, self._below))
        common = gcd(self._below, other._below)
        mine, theirs = (exact_quotient(own._below, common) for own in (self, other))
        above, below = _cancelled(
            product(self._above, theirs) + product(other._above, mine), common
        )
        return self._like(above, product(product(below, mine), theirs))

    @_binary
    def __mul__(self, other: "RationalFunction") -> "RationalFunction":
        one, two = _cancelled(self._above, other._below), _cancelled(other._above, self._below)
        return self._like(*map(product, one, two))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "RationalFunction":
        return self._like(-self._above, self._below)

    @_binary
    def __sub__(self, other: "RationalFunction") -> "RationalFunction":
        return self + -other

    @_binary
    def __rsub__(self, other: "RationalFunction") -> "RationalFunction":
        return -self + other

    def __pow__(self, exponent: int) -> "RationalFunction":
        exponent = inputs.integer(exponent, "the exponent")
        if exponent < 0 and not self:
            raise ZeroDivisionError("division by the rational function 0")
        pair = [polynomials.power(part, abs(exponent)) for part in numerator_and_denominator(self)]
        return self._like(*pair[:: -1 if exponent < 0 else 1])

    @_binary
    def __truediv__(self, other: "RationalFunction") -> "RationalFunction":
        return self * other**-1

    @_binary
    def __rtruediv__(self, other: "RationalFunction") -> "RationalFunction":
        return self**-1 * other

    @_binary
    def __eq__(self, other: "RationalFunction") -> bool:
        return bool(self._above == other._above and self._below == other._below)

    def __hash__(self) -> int:
        if self._above.is_constant() and self._below.is_constant():
            return hash(self(*[0] * len(self.variables)))
        return hash((tuple(self._above.terms()), tuple(self._below.terms())))

    def __bool__(self) -> bool:
        return not self._above.is_zero()

    def __getstate__(self) -> tuple[Any, ...]:
        return (
            self.variables,
            self._budget,
            *map(polynomials.packed, numerator_and_denominator(self)),
        )

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        names, self._budget, *pair = state
        self._above, self._below = (polynomials.unpacked(names, part) for part in pair)

    def diff(self, variable: str) -> "RationalFunction":
        """The derivative by a variable, such as "x1"."""
        index = self.variables.index(inputs.choice(variable, "variable", self.variables))
        above, below = self._above, self._below
        with deadline.within(self._budget, "The derivative"):
            slope = product(above.derivative(index), below) - product(
                above, below.derivative(index)
            )
            return self._like(*_cancelled(slope, product(below, below)))

    def __call__(self, *values: Any) -> mpq:
        """The value, given one number for each of `variables`."""
        names = self.variables
        if len(values) != len(names):
            raise InputError(f"give {len(names)} values, for {', '.join(names)}, not {len(values)}")
        point = [inputs.rational(*pair) for pair in zip(values, names, strict=True)]
        with deadline.within(self._budget, "The value"):
            above, below = (
                polynomials.value(part, point) for part in numerator_and_denominator(self)
            )
            if below:
                return from_flint(above / below)
            _, factors = notation.shown_factors(self._below, self._budget)
            factor = next(f for f, _ in factors if not polynomials.value(f, point))
            cause = inputs.shown(notation.expanded(factor, latex=False))
        raise InputError(f"this point is singular: {cause} vanishes in a denominator")

    def factors(self) -> list[tuple["RationalFunction", int]]:
        """The irreducible factors, with negative multiplicities for those of the denominator."""
        with deadline.within(self._budget, "The factorization"):
            return [
                (self._like(factor, factor**0), sign * exponent)
                for part, sign in ((self._above, 1), (self._below, -1))
                for factor, exponent in polynomials.factorization(part)[1]
            ]

    def terms(self) -> dict[tuple[int, ...], mpq]:
        """The coefficients of a polynomial, by the exponents of `variables`."""
        if not self._below.is_constant():
            raise InputError("this is no polynomial, so it has no terms; factors() splits it")
        below = int(self._below.leading_coefficient())
        with notation.printing(self._budget):
            return {
                tuple(map(int, e)): mpq(int(c), below) for e, c in polynomials.terms(self._above)
            }

    def _written(self, latex: bool) -> str:
        with notation.printing(self._budget):
            return notation.fraction(self._above, self._below, latex, self._budget)

    def __repr__(self) -> str:
        return self._written(latex=False)

    def latex(self) -> str:
        """Its LaTeX source."""
        return self._written(latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def to_sympy(self) -> "sympy.Expr":
        """The SymPy expression, factored."""
        sympy = extras.load("sympy", "sympy")
        symbols, result = list(map(sympy.Symbol, self.variables)), sympy.Integer(1)
        with notation.printing(self._budget):
            for part, sign in ((self._below, -1), (self._above, 1)):
                content, factors = notation.shown_factors(part, self._budget)
                result *= sympy.Integer(int(content)) ** sign
                for factor, exponent in factors:
                    terms = [
                        sympy.Mul(int(c), *(s ** int(e) for s, e in zip(symbols, u, strict=True)))
                        for u, c in polynomials.terms(factor)
                    ]
                    result *= sympy.Add(*terms) ** (sign * exponent)
        return result

    _sympy_ = to_sympy


def _cancelled(above: fmpz_mpoly, below: fmpz_mpoly) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    if below.is_one() or (common := gcd(above, below)).is_one():
        return above, below
    return exact_quotient(above, common), exact_quotient(below, common)


def quotient(above: fmpz_mpoly, below: fmpz_mpoly) -> RationalFunction:
    """above / below in lowest terms."""
    return RationalFunction(*_cancelled(above, below))


constant = RationalFunction._constant


def numerator_and_denominator(function: RationalFunction) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    """The numerator and the denominator."""
    return function._above, function._below


def with_budget(function: RationalFunction, budget: Budget) -> RationalFunction:
    """The same function, whose printing and other methods keep to a budget."""
    return (
        function
        if function._budget == budget
        else RationalFunction(*numerator_and_denominator(function), budget)
    )


def generators(names: Sequence[str]) -> list[RationalFunction]:
    """The variables of a field."""
    return [RationalFunction(variable, variable**0) for variable in ring_of(names).gens()]


def over_one_denominator(
    functions: Sequence[RationalFunction],
) -> tuple[list[fmpz_mpoly], fmpz_mpoly]:
    """The numerators over the least common denominator, and that denominator."""
    common = polynomials.common_multiple([function._below for function in functions])
    return [product(f._above, exact_quotient(common, f._below)) for f in functions], common


def substitute(function: RationalFunction, values: Sequence[RationalFunction]) -> RationalFunction:
    """Put functions of one field for the variables. Raises ZeroDivisionError at a pole."""
    numerators, common = over_one_denominator(values)
    (above, rise), (below, fall) = (
        polynomials.at_fractions(part, numerators, common)
        for part in numerator_and_denominator(function)
    )
    if below.is_zero():
        raise ZeroDivisionError("a denominator vanishes")
    return quotient(above, below) * RationalFunction(common, common**0) ** (fall - rise)


parts = numerator_and_denominator  # ALIAS
substituted = substitute  # ALIAS

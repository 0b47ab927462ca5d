"""The field of rational functions over Q, as pairs of coprime FLINT polynomials.

What the library alone needs of them stands below the class, to keep its public surface small.
"""

import numbers
from collections.abc import Callable, Iterable, Sequence
from functools import reduce, wraps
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


def _coercing(method: Callable[[Any, Any], T]) -> Callable[[Any, Any], T]:
    """Let the other operand of a binary method be a rational number."""

    @wraps(method)
    def with_coercion(self: "RationalFunction", other: Any) -> Any:
        deadline.check()
        if isinstance(other, RationalFunction):
            return method(self, other) if self._ring is other._ring else NotImplemented
        if isinstance(other, numbers.Rational):
            return method(self, constant(self._ring, other))
        return NotImplemented

    return with_coercion


@public
class RationalFunction:
    """An entry of a symbolic result. It has field arithmetic, and is called to evaluate it."""

    __slots__ = ("_budget", "_denominator", "_numerator")

    def __init__(
        self, above: fmpz_mpoly, below: fmpz_mpoly, budget: Budget = _DEFAULT_BUDGET
    ) -> None:
        # The callers have cancelled common factors; the sign makes the pair unique.
        if below.leading_coefficient() < 0:
            above, below = -above, -below
        self._numerator = above
        self._denominator = below
        self._budget = budget

    @property
    def _ring(self) -> fmpz_mpoly_ctx:
        return self._numerator.context()

    def _new(self, numerator: fmpz_mpoly, denominator: fmpz_mpoly) -> "RationalFunction":
        return RationalFunction(numerator, denominator, self._budget)

    @property
    def variables(self) -> tuple[str, ...]:
        """Return the names of the variables of its field."""
        return polynomials.names_of(self._ring)

    @_coercing
    def __add__(self, other: "RationalFunction") -> "RationalFunction":
        if self._denominator == other._denominator:
            return self._new(*_cancel(self._numerator + other._numerator, self._denominator))
        # In a/(g b) + c/(g d) = (a d + c b)/(g b d) with coprime b and d, only g can cancel.
        g = gcd(self._denominator, other._denominator)
        b = exact_quotient(self._denominator, g)
        d = exact_quotient(other._denominator, g)
        numerator, g = _cancel(product(self._numerator, d) + product(other._numerator, b), g)
        return self._new(numerator, product(product(g, b), d))

    @_coercing
    def __mul__(self, other: "RationalFunction") -> "RationalFunction":
        a, d = _cancel(self._numerator, other._denominator)
        c, b = _cancel(other._numerator, self._denominator)
        return self._new(product(a, c), product(d, b))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "RationalFunction":
        return self._new(-self._numerator, self._denominator)

    @_coercing
    def __sub__(self, other: "RationalFunction") -> "RationalFunction":
        return self + -other

    @_coercing
    def __rsub__(self, other: "RationalFunction") -> "RationalFunction":
        return -self + other

    def __pow__(self, exponent: int) -> "RationalFunction":
        exponent = inputs.integer(exponent, "the exponent")
        if exponent < 0 and not self:
            raise ZeroDivisionError("division by the rational function 0")
        top = polynomials.power(self._numerator, abs(exponent))
        bottom = polynomials.power(self._denominator, abs(exponent))
        return self._new(bottom, top) if exponent < 0 else self._new(top, bottom)

    @_coercing
    def __truediv__(self, other: "RationalFunction") -> "RationalFunction":
        return self * other**-1

    @_coercing
    def __rtruediv__(self, other: "RationalFunction") -> "RationalFunction":
        return self**-1 * other

    @_coercing
    def __eq__(self, other: "RationalFunction") -> bool:
        return bool(self._numerator == other._numerator and self._denominator == other._denominator)

    def __hash__(self) -> int:
        if is_constant(self):  # it equals a number, and so must hash like it
            return hash(self(*[0] * len(self.variables)))
        return hash((tuple(self._numerator.terms()), tuple(self._denominator.terms())))

    def __bool__(self) -> bool:
        return not self._numerator.is_zero()

    def __getstate__(self) -> tuple[Any, ...]:
        return self.variables, self._budget, *map(polynomials.pack, numerator_and_denominator(self))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        names, self._budget, numerator, denominator = state
        self._numerator = polynomials.unpack(names, numerator)
        self._denominator = polynomials.unpack(names, denominator)

    def diff(self, variable: str) -> "RationalFunction":
        """Return the derivative by a variable, such as "x1"."""
        index = self.variables.index(inputs.choice(variable, "variable", self.variables))
        f, g = numerator_and_denominator(self)
        with deadline.within(self._budget, "The derivative"):
            numerator = product(f.derivative(index), g) - product(f, g.derivative(index))
            return self._new(*_cancel(numerator, product(g, g)))

    def __call__(self, *values: Any) -> mpq:
        """Return the value, given one number for each of `variables`."""
        names = self.variables
        if len(values) != len(names):
            raise InputError(f"give {len(names)} values, for {', '.join(names)}, not {len(values)}")
        point = [inputs.rational(value, name) for value, name in zip(values, names, strict=True)]
        with deadline.within(self._budget, "The value"):
            numerator = polynomials.evaluate(self._numerator, point)
            if denominator := polynomials.evaluate(self._denominator, point):
                return from_flint(numerator / denominator)
            _, factors = notation.factor_if_quick(self._denominator, self._budget)
            vanishing = next(f for f, _ in factors if not polynomials.evaluate(f, point))
            cause = inputs.shown(notation.expanded(vanishing, latex=False))
        raise InputError(f"this point is singular: {cause} vanishes in a denominator")

    def factors(self) -> list[tuple["RationalFunction", int]]:
        """Return the irreducible factors, with negative multiplicities for the denominator's."""
        with deadline.within(self._budget, "The factorization"):
            return [
                (from_polynomial(factor, self._budget), sign * exponent)
                for polynomial, sign in ((self._numerator, 1), (self._denominator, -1))
                for factor, exponent in polynomials.factorization(polynomial)[1]
            ]

    def terms(self) -> dict[tuple[int, ...], mpq]:
        """Return the coefficients of a polynomial, by the exponents of `variables`."""
        if not self._denominator.is_constant():
            raise InputError("this is no polynomial, so it has no terms; factors() splits it")
        denominator = int(self._denominator.leading_coefficient())
        with notation.printing(self._budget):
            return {
                tuple(map(int, exponents)): mpq(int(coefficient), denominator)
                for exponents, coefficient in polynomials.terms(self._numerator)
            }

    def _format(self, latex: bool) -> str:
        with notation.printing(self._budget):
            return notation.fraction(self._numerator, self._denominator, latex, self._budget)

    def __repr__(self) -> str:
        return self._format(latex=False)

    def latex(self) -> str:
        """Return its LaTeX source."""
        return self._format(latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def to_sympy(self) -> "sympy.Expr":
        """Return the SymPy expression, factored."""
        sympy = extras.load("sympy", "sympy")
        symbols = list(map(sympy.Symbol, self.variables))
        result = sympy.Integer(1)
        with notation.printing(self._budget):
            for polynomial, sign in ((self._denominator, -1), (self._numerator, 1)):
                content, factors = notation.factor_if_quick(polynomial, self._budget)
                result *= sympy.Integer(int(content)) ** sign
                for factor, exponent in factors:
                    terms = [
                        sympy.Mul(int(c), *(s ** int(e) for s, e in zip(symbols, u, strict=True)))
                        for u, c in polynomials.terms(factor)
                    ]
                    result *= sympy.Add(*terms) ** (sign * exponent)
        return result

    _sympy_ = to_sympy


def _cancel(numerator: fmpz_mpoly, denominator: fmpz_mpoly) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    if denominator.is_one() or (common := gcd(numerator, denominator)).is_one():
        return numerator, denominator
    return exact_quotient(numerator, common), exact_quotient(denominator, common)


def quotient(numerator: fmpz_mpoly, denominator: fmpz_mpoly) -> RationalFunction:
    """Return numerator / denominator in lowest terms."""
    return RationalFunction(*_cancel(numerator, denominator))


def constant(ring: fmpz_mpoly_ctx, value: Any) -> RationalFunction:
    numerator = ring.constant(int(value.numerator))
    return RationalFunction(numerator, ring.constant(int(value.denominator)))


def from_polynomial(polynomial: fmpz_mpoly, budget: Budget = _DEFAULT_BUDGET) -> RationalFunction:
    return RationalFunction(polynomial, polynomial**0, budget)


def generators(names: Sequence[str]) -> list[RationalFunction]:
    """Return the variables of the field with these names."""
    return list(map(from_polynomial, ring_of(names).gens()))


def numerator_and_denominator(function: RationalFunction) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    return function._numerator, function._denominator


def is_constant(value: Any) -> bool:
    if not isinstance(value, RationalFunction):
        return True
    return bool(value._numerator.is_constant() and value._denominator.is_constant())


def with_budget(function: RationalFunction, budget: Budget) -> RationalFunction:
    """Return an equal function whose printing and other methods keep to a budget."""
    if function._budget == budget:
        return function
    return RationalFunction(function._numerator, function._denominator, budget)


def least_common_denominator(functions: Iterable[RationalFunction]) -> fmpz_mpoly:
    return reduce(polynomials.lcm, (function._denominator for function in functions))


def clear_denominators(
    functions: Sequence[RationalFunction],
) -> tuple[list[fmpz_mpoly], fmpz_mpoly]:
    """Return the numerators over the least common denominator, and that denominator."""
    common = least_common_denominator(functions)
    numerators = [product(f._numerator, exact_quotient(common, f._denominator)) for f in functions]
    return numerators, common


def substitute(function: RationalFunction, values: Sequence[RationalFunction]) -> RationalFunction:
    """Put functions of one field for the variables. Raise ZeroDivisionError at a pole."""
    numerators, common = clear_denominators(values)
    top, top_degree = polynomials.compose(function._numerator, numerators, common)
    bottom, bottom_degree = polynomials.compose(function._denominator, numerators, common)
    if bottom.is_zero():
        raise ZeroDivisionError("a denominator vanishes")
    return quotient(top, bottom) * from_polynomial(common) ** (bottom_degree - top_degree)

"""The field of rational functions over Q, as pairs of coprime FLINT polynomials."""

import numbers
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

from flint import fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly, fmpz_mpoly_ctx
from gmpy2 import mpq

from ahgm._algebra import notation
from ahgm._algebra.relations import from_flint, to_flint
from ahgm._base import extras, inputs
from ahgm._base.errors import InputError
from ahgm._base.public import public


def ring_of(names: Sequence[str]) -> fmpz_mpoly_ctx:
    """The integer polynomials in these variables."""
    return fmpz_mpoly_ctx.get(tuple(names), "degrevlex")


def _binary(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Let the other operand be a rational number."""

    @wraps(method)
    def coerced(self: "RationalFunction", other: Any) -> Any:
        if isinstance(other, numbers.Rational):
            other = RationalFunction._constant(self._above.context(), other)
        elif not isinstance(other, RationalFunction) or self.variables != other.variables:
            return NotImplemented
        return method(self, other)

    return coerced


@public
class RationalFunction:
    """An entry of a symbolic result. It has field arithmetic, and is called to evaluate it."""

    __slots__ = ("_above", "_below")

    def __init__(self, above: fmpz_mpoly, below: fmpz_mpoly) -> None:
        # The callers have cancelled common factors; the sign makes the pair unique.
        negative = below.leading_coefficient() < 0
        self._above, self._below = (-above, -below) if negative else (above, below)

    @classmethod
    def _quotient(cls, above: fmpz_mpoly, below: fmpz_mpoly) -> "RationalFunction":
        common = above.gcd(below)
        return cls(above, below) if common.is_one() else cls(above / common, below / common)

    @classmethod
    def _constant(cls, ring: fmpz_mpoly_ctx, value: Any) -> "RationalFunction":
        return cls(ring.constant(int(value.numerator)), ring.constant(int(value.denominator)))

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables of its field."""
        return tuple(self._above.context().names())

    @_binary
    def __add__(self, other: "RationalFunction") -> "RationalFunction":
        if self._below == other._below:
            return self._quotient(self._above + other._above, self._below)
        common = self._below.gcd(other._below)
        mine, theirs = self._below / common, other._below / common
        partial = self._quotient(self._above * theirs + other._above * mine, common)
        return RationalFunction(partial._above, partial._below * mine * theirs)

    @_binary
    def __mul__(self, other: "RationalFunction") -> "RationalFunction":
        one = self._quotient(self._above, other._below)
        two = self._quotient(other._above, self._below)
        return RationalFunction(one._above * two._above, one._below * two._below)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "RationalFunction":
        return RationalFunction(-self._above, self._below)

    @_binary
    def __sub__(self, other: "RationalFunction") -> Any:
        return self + -other

    @_binary
    def __rsub__(self, other: "RationalFunction") -> Any:
        return other + -self

    def __pow__(self, exponent: int) -> "RationalFunction":
        if exponent >= 0:
            return RationalFunction(self._above**exponent, self._below**exponent)
        if not self:
            raise ZeroDivisionError("division by the rational function 0")
        return RationalFunction(self._below**-exponent, self._above**-exponent)

    @_binary
    def __truediv__(self, other: "RationalFunction") -> Any:
        return self * other**-1

    @_binary
    def __rtruediv__(self, other: "RationalFunction") -> Any:
        return other * self**-1

    @_binary
    def __eq__(self, other: "RationalFunction") -> bool:
        return bool(self._above == other._above and self._below == other._below)

    def __hash__(self) -> int:
        if self._above.is_constant() and self._below.is_constant():
            return hash(self(*[0] * len(self.variables)))
        return hash((tuple(self._above.terms()), tuple(self._below.terms())))

    def __bool__(self) -> bool:
        return not self._above.is_zero()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.variables, self._above.to_dict(), self._below.to_dict())

    def diff(self, variable: str) -> "RationalFunction":
        """The derivative by a variable, such as "x1"."""
        inputs.choice(variable, "variable", self.variables)
        above, below = self._above, self._below
        slope = above.derivative(variable) * below - above * below.derivative(variable)
        return self._quotient(slope, below * below)

    def __call__(self, *values: Any) -> mpq:
        """The value, given one number for each of `variables`."""
        names = self.variables
        if len(values) != len(names):
            raise InputError(f"give {len(names)} values, for {', '.join(names)}, not {len(values)}")
        point = [to_flint(inputs.rational(*pair)) for pair in zip(values, names, strict=True)]
        above, below = (_over_rationals(part)(*point) for part in (self._above, self._below))
        if not below:
            factors = [f for f, _ in self._below.factor()[1] if not _over_rationals(f)(*point)]
            cause = inputs.shown(notation.expanded(factors[0], latex=False))
            raise InputError(f"this point is singular: {cause} vanishes in a denominator")
        return from_flint(above / below)

    def factors(self) -> list[tuple["RationalFunction", int]]:
        """The irreducible factors, with negative multiplicities for those of the denominator."""
        return [
            (RationalFunction(factor, factor**0), sign * int(exponent))
            for part, sign in ((self._above, 1), (self._below, -1))
            for factor, exponent in part.factor()[1]
        ]

    def __repr__(self) -> str:
        return notation.fraction(self._above, self._below, latex=False)

    def latex(self) -> str:
        """Its LaTeX source."""
        return notation.fraction(self._above, self._below, latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"

    def to_sympy(self) -> Any:
        """The SymPy expression, factored."""
        sympy = extras.load("sympy", "sympy")
        symbols = sympy.symbols(self.variables)
        result = sympy.Rational(int(self._above.factor()[0]), int(self._below.factor()[0]))
        for factor, exponent in self.factors():
            terms = {tuple(map(int, powers)): int(c) for powers, c in factor._above.terms()}
            result *= sympy.Poly.from_dict(terms, *symbols).as_expr() ** exponent
        return result

    _sympy_ = to_sympy


def _restored(names: Sequence[str], *parts: dict[Any, Any]) -> RationalFunction:
    return RationalFunction(*map(ring_of(names).from_dict, parts))


def _over_rationals(polynomial: fmpz_mpoly) -> fmpq_mpoly:
    return fmpq_mpoly(polynomial, fmpq_mpoly_ctx.from_context(polynomial.context()))


quotient = RationalFunction._quotient


def parts(function: RationalFunction) -> tuple[fmpz_mpoly, fmpz_mpoly]:
    """The numerator and the denominator."""
    return function._above, function._below


def generators(names: Sequence[str]) -> list[RationalFunction]:
    """The variables of a field."""
    return [RationalFunction(variable, variable**0) for variable in ring_of(names).gens()]


def substituted(function: RationalFunction, values: Sequence[RationalFunction]) -> RationalFunction:
    """Put polynomials over Q for the variables. Raises ZeroDivisionError at a pole."""
    images = [_over_rationals(v._above) / v._below.leading_coefficient() for v in values]
    ring = values[0]._above.context()
    results = []
    for part in parts(function):
        image = _over_rationals(part).compose(*images)
        common = 1
        for factor in image.coeffs():
            common = factor.q.lcm(common)
        cleared = ring.from_dict({powers: (c * common).p for powers, c in image.terms()})
        results.append(RationalFunction(cleared, ring.constant(common)))
    return results[0] / results[1]  # type: ignore[no-any-return]

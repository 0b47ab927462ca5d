"""Rational functions from text or SymPy. Text is parsed by this grammar, and never evaluated.

sum = product {(+ | -) product}      product = signed {(* | /) signed}
signed = {+ | -} atom [(^ | **) signed]      atom = number | name | ( sum )
"""

import operator
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

from gmpy2 import mpq

from ahgm._algebra import polynomials
from ahgm._algebra.rational_function import (
    RationalFunction,
    constant,
    generators,
    numerator_and_denominator,
    substitute,
)
from ahgm._base import deadline, inputs
from ahgm._base.errors import InputError

MOST_DEGREE = 1000
_MOST_WORDS = 100_000  # of the coefficients of a power
_DEEPEST = 50
_TOKEN = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|\w+|\*\*|\S")
_NO_NAMES = ("nan", "snan", "inf", "infinity")
_SPELLINGS = str.maketrans("−·×", "-**")


class Node(NamedTuple):
    """An operation and its operands, which are nodes, names, numbers or rational functions."""

    apply: Callable[..., RationalFunction]
    operands: tuple[Any, ...]


Expression: TypeAlias = Node | str | mpq | RationalFunction


def _sum(*terms: RationalFunction) -> RationalFunction:
    return reduce(operator.add, terms)


def _product(*factors: RationalFunction) -> RationalFunction:
    return reduce(operator.mul, factors)


def _power(base: RationalFunction, exponent: RationalFunction) -> RationalFunction:
    above, below = numerator_and_denominator(exponent)
    if not (above.is_constant() and below.is_one()):
        raise InputError("an exponent is no integer")
    whole = int(above.leading_coefficient())
    degree = max(int(part.total_degree()) for part in numerator_and_denominator(base))
    bits = max(
        int(c.bit_length()) for part in numerator_and_denominator(base) for c in part.coeffs()
    )
    if abs(whole) * degree > MOST_DEGREE or abs(whole) * bits > 64 * _MOST_WORDS:
        raise InputError(f"a power is too large: the limit is degree {MOST_DEGREE}")
    return base**whole


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = list(_TOKEN.finditer(text.translate(_SPELLINGS)))[::-1]
        self._depth = 0

    def whole(self) -> Expression:
        tree = self._sum()
        if self._tokens:
            found = self._tokens[-1][0]
            advice = "; write * for a product, and use no functions" * (found not in ")],;")
            raise InputError(f"{inputs.shown(found)} is out of place{advice}")
        return tree

    def _take(self, *wanted: str) -> str | None:
        deadline.check()
        return self._tokens.pop()[0] if self._tokens and self._tokens[-1][0] in wanted else None

    def _sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(Node(_product, (mpq(1 if sign == "+" else -1), self._product())))
        return Node(_sum, tuple(terms))

    def _product(self) -> Expression:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factor = self._signed()
            factors.append(factor if sign == "*" else Node(_power, (factor, mpq(-1))))
        return Node(_product, tuple(factors))

    def _signed(self) -> Expression:
        self._depth += 1
        if self._depth > _DEEPEST:
            raise InputError("it is nested too deeply")
        signs = list(iter(lambda: self._take("+", "-"), None))
        tree = self._atom()
        if self._take("^", "**"):
            tree = Node(_power, (tree, self._signed()))
        self._depth -= 1
        return Node(operator.neg, (tree,)) if signs.count("-") % 2 else tree

    def _atom(self) -> Expression:
        if self._take("("):
            tree = self._sum()
            if not self._take(")"):
                raise InputError("a ) or a * is missing")
            return tree
        if not self._tokens:
            raise InputError("it ends too early")
        token = self._tokens.pop()
        if token["number"]:
            return inputs.rational(token[0], "a number")
        if not token[0].isidentifier() or token[0].lower() in _NO_NAMES:
            raise InputError(f"{inputs.shown(token[0])} is no number or name")
        return token[0]


def _from_sympy(value: Any, depth: int = 0) -> Expression:
    deadline.check()
    if value.is_Symbol:
        return str(value.name)
    if value.is_Rational or value.is_Float:
        return inputs.rational(value if value.is_Rational else str(value), "a number")
    for applies, operation in (
        (value.is_Add, _sum),
        (value.is_Mul, _product),
        (value.is_Pow, _power),
    ):
        if applies and depth < 3 * _DEEPEST:
            return Node(operation, tuple(_from_sympy(part, depth + 1) for part in value.args))
    raise InputError(f"{inputs.shown(value)} is not rational; put a symbol in its place")


def _refusal(name: str, value: Any, cause: object) -> InputError:
    return InputError(
        f"{name} is {inputs.shown(value)}, which is no number or rational function such as "
        f"2/3 or 1 + 2*eps: {cause}"
    )


class Entry(NamedTuple):
    """A number, or a rational function whose field is not yet chosen."""

    tree: Expression
    given: Any

    @classmethod
    def of(cls, value: Any, name: str) -> "Entry":
        """Read a number, text, a SymPy expression or a rational function."""
        if isinstance(value, RationalFunction):
            return cls(value, value)
        sympy = sys.modules.get("sympy")
        symbolic = sympy is not None and isinstance(value, sympy.Basic)
        try:
            return cls(inputs.rational(value, name), value)
        except InputError:
            if not symbolic and (not isinstance(value, str) or not value.strip()):
                raise
        try:
            return cls(_from_sympy(value) if symbolic else _Parser(value).whole(), value)
        except InputError as error:
            raise _refusal(name, value, error) from None

    def names(self) -> list[str]:
        """Its symbols: in the order of the text, or sorted for SymPy, which has its own order."""
        found = list(dict.fromkeys(_names(self.tree)))
        return found if isinstance(self.given, str | RationalFunction) else sorted(found)

    def value(self, names: Sequence[str], name: str) -> RationalFunction:
        """The entry in the field of these symbols."""
        ring, symbols = polynomials.ring_of(names), dict(zip(names, generators(names), strict=True))

        def value_of(tree: Expression) -> RationalFunction:
            if isinstance(tree, Node):
                return tree.apply(*map(value_of, tree.operands))
            if isinstance(tree, RationalFunction):
                zero = constant(ring, 0)
                images = [symbols.get(own, zero) for own in tree.variables]
                return substitute(tree, images) if images else zero + tree()
            return symbols[tree] if isinstance(tree, str) else constant(ring, tree)

        try:
            return value_of(self.tree)
        except ZeroDivisionError:
            raise _refusal(name, self.given, "it has a zero denominator") from None
        except InputError as error:
            raise _refusal(name, self.given, error) from None


def _names(tree: Expression) -> Iterator[str]:
    if isinstance(tree, Node):
        for operand in tree.operands:
            yield from _names(operand)
    elif isinstance(tree, RationalFunction):
        degrees = map(max, *(part.degrees() for part in numerator_and_denominator(tree)))
        yield from (name for name, top in zip(tree.variables, degrees, strict=True) if top > 0)
    elif isinstance(tree, str):
        yield tree

"""Rational functions from text or SymPy. Text is parsed by this grammar, and never evaluated.

sum = product {(+ | -) product}      product = signed {(* | /) signed}
signed = {+ | -} atom [(^ | **) signed]      atom = number | name | ( sum )

An input first becomes a syntax tree, since its field is known only once all inputs are read.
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

# A few characters could otherwise ask for a power that fills the memory, or overflow the stack.
_MAX_DEGREE = 1000
_MAX_COEFFICIENT_BITS = 6_400_000
_MAX_NESTING = 50

_TOKEN = re.compile(r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|\w+|\*\*|\S")
_RESERVED_NAMES = ("nan", "snan", "inf", "infinity")
_TO_ASCII_OPERATORS = str.maketrans("−·×", "-**")


class _Operation(NamedTuple):
    """An inner node of a syntax tree."""

    apply: Callable[..., RationalFunction]
    operands: tuple[Any, ...]


_SyntaxTree: TypeAlias = _Operation | str | mpq | RationalFunction


def _sum(*terms: RationalFunction) -> RationalFunction:
    return reduce(operator.add, terms)


def _product(*factors: RationalFunction) -> RationalFunction:
    return reduce(operator.mul, factors)


def _power(base: RationalFunction, exponent: RationalFunction) -> RationalFunction:
    numerator, denominator = numerator_and_denominator(exponent)
    if not (numerator.is_constant() and denominator.is_one()):
        raise InputError("an exponent is no integer")
    n = int(numerator.leading_coefficient())
    base_parts = numerator_and_denominator(base)
    degree = max(int(part.total_degree()) for part in base_parts)
    bits = max(int(c.bit_length()) for part in base_parts for c in part.coeffs())
    if abs(n) * degree > _MAX_DEGREE or abs(n) * bits > _MAX_COEFFICIENT_BITS:
        raise InputError(f"a power is too large: the limit is degree {_MAX_DEGREE}")
    return base**n


class _ExpressionParser:
    """A recursive-descent parser, with a method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._tokens = list(_TOKEN.finditer(text.translate(_TO_ASCII_OPERATORS)))[::-1]  # a stack
        self._depth = 0

    def parse(self) -> _SyntaxTree:
        tree = self._sum()
        if self._tokens:
            token = self._tokens[-1][0]
            advice = "" if token in ")],;" else "; write * for a product, and use no functions"
            raise InputError(f"{inputs.shown(token)} is out of place{advice}")
        return tree

    def _accept(self, *wanted: str) -> str | None:
        """Remove and return the next token, if it is one of these."""
        deadline.check()
        return self._tokens.pop()[0] if self._tokens and self._tokens[-1][0] in wanted else None

    def _sum(self) -> _SyntaxTree:
        terms = [self._product()]
        while sign := self._accept("+", "-"):
            terms.append(_Operation(_product, (mpq(1 if sign == "+" else -1), self._product())))
        return _Operation(_sum, tuple(terms))

    def _product(self) -> _SyntaxTree:
        factors = [self._signed()]
        while sign := self._accept("*", "/"):
            factor = self._signed()
            factors.append(factor if sign == "*" else _Operation(_power, (factor, mpq(-1))))
        return _Operation(_product, tuple(factors))

    def _signed(self) -> _SyntaxTree:
        self._depth += 1
        if self._depth > _MAX_NESTING:
            raise InputError("it is nested too deeply")
        is_negative = False
        while sign := self._accept("+", "-"):
            is_negative ^= sign == "-"
        tree = self._atom()
        if self._accept("^", "**"):
            tree = _Operation(_power, (tree, self._signed()))
        self._depth -= 1
        return _Operation(operator.neg, (tree,)) if is_negative else tree

    def _atom(self) -> _SyntaxTree:
        if self._accept("("):
            tree = self._sum()
            if not self._accept(")"):
                raise InputError("a ) or a * is missing")
            return tree
        if not self._tokens:
            raise InputError("it ends too early")
        token = self._tokens.pop()
        if token["number"]:
            return inputs.rational(token[0], "a number")
        if not token[0].isidentifier() or token[0].lower() in _RESERVED_NAMES:
            raise InputError(f"{inputs.shown(token[0])} is no number or name")
        return token[0]


def _from_sympy(value: Any, depth: int = 0) -> _SyntaxTree:
    deadline.check()
    if value.is_Symbol:
        return str(value.name)
    if value.is_Rational or value.is_Float:
        return inputs.rational(value if value.is_Rational else str(value), "a number")
    operations = ((value.is_Add, _sum), (value.is_Mul, _product), (value.is_Pow, _power))
    for applies, operation in operations:
        if applies and depth < 3 * _MAX_NESTING:  # a level of text is a sum, product and power
            return _Operation(operation, tuple(_from_sympy(arg, depth + 1) for arg in value.args))
    raise InputError(f"{inputs.shown(value)} is not rational; put a symbol in its place")


def _unreadable(name: str, value: Any, cause: object) -> InputError:
    return InputError(
        f"{name} is {inputs.shown(value)}, which is no number or rational function such as "
        f"2/3 or 1 + 2*eps: {cause}"
    )


class Expression(NamedTuple):
    """A number, or a rational function whose field is not yet chosen."""

    tree: _SyntaxTree
    source: Any  # as the caller gave it

    @classmethod
    def read(cls, value: Any, name: str) -> "Expression":
        """Read a number, text, a SymPy expression or a rational function. Errors call it `name`."""
        if isinstance(value, RationalFunction):
            return cls(value, value)
        sympy = sys.modules.get("sympy")
        is_sympy = sympy is not None and isinstance(value, sympy.Basic)
        try:
            return cls(inputs.rational(value, name), value)
        except InputError:
            if not is_sympy and (not isinstance(value, str) or not value.strip()):
                raise
        try:
            return cls(_from_sympy(value) if is_sympy else _ExpressionParser(value).parse(), value)
        except InputError as error:
            raise _unreadable(name, value, error) from None

    def symbols(self) -> list[str]:
        """Return its symbols in the order of the text; sorted for SymPy, which reorders terms."""
        symbols = list(dict.fromkeys(_symbols_in(self.tree)))
        return symbols if isinstance(self.source, str | RationalFunction) else sorted(symbols)

    def in_field(self, symbols: Sequence[str], name: str) -> RationalFunction:
        """Return it as a rational function of these symbols. Errors call it `name`."""
        ring = polynomials.ring_of(symbols)
        variables = dict(zip(symbols, generators(symbols), strict=True))

        def evaluate(tree: _SyntaxTree) -> RationalFunction:
            if isinstance(tree, _Operation):
                return tree.apply(*map(evaluate, tree.operands))
            if isinstance(tree, RationalFunction):
                zero = constant(ring, 0)  # for the variables of its field that do not occur in it
                images = [variables.get(symbol, zero) for symbol in tree.variables]
                return substitute(tree, images) if images else zero + tree()
            return variables[tree] if isinstance(tree, str) else constant(ring, tree)

        try:
            return evaluate(self.tree)
        except ZeroDivisionError:
            raise _unreadable(name, self.source, "it has a zero denominator") from None
        except InputError as error:
            raise _unreadable(name, self.source, error) from None


def _symbols_in(tree: _SyntaxTree) -> Iterator[str]:
    if isinstance(tree, _Operation):
        for operand in tree.operands:
            yield from _symbols_in(operand)
    elif isinstance(tree, RationalFunction):
        degrees = map(max, *(part.degrees() for part in numerator_and_denominator(tree)))
        yield from (symbol for symbol, e in zip(tree.variables, degrees, strict=True) if e > 0)
    elif isinstance(tree, str):
        yield tree

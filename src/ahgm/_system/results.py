"""What the toolbox returns: ordinary lists, mappings and arrays that also print as mathematics."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, SupportsIndex

import numpy as np

from ahgm._algebra import notation
from ahgm._algebra.rational_function import RationalFunction, with_budget
from ahgm._base import deadline, extras
from ahgm._base.budget import Budget
from ahgm._base.inputs import Vector
from ahgm._base.public import public
from ahgm._system import layout

if TYPE_CHECKING:
    import sympy


def _in_sympy(value: Any) -> "sympy.Expr":
    deadline.check()
    return extras.load("sympy", "sympy").sympify(value)


def _sympy_derivative(monomial: Vector) -> "sympy.Expr":
    deadline.check()
    sympy = extras.load("sympy", "sympy")
    powers = (sympy.Symbol(f"d{index + 1}") ** power for index, power in enumerate(monomial))
    return math.prod(powers, start=sympy.Integer(1))


class _Mathematics:
    _budget = Budget()

    def _written(self, latex: bool) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        with notation.printing(self._budget):
            return self._written(latex=False)

    __str__ = __repr__

    def latex(self) -> str:
        """Its LaTeX source."""
        with notation.printing(self._budget):
            return self._written(latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


@public
class Monomials(_Mathematics, list[Vector]):
    """A list of exponent tuples."""

    def _written(self, latex: bool) -> str:
        return notation.bracketed(", ".join(notation.derivative(m, latex) for m in self), latex)

    def to_sympy(self) -> "list[sympy.Expr]":
        """Monomials in the symbols d1, d2, …."""
        return list(map(_sympy_derivative, self))


@public
class Binomials(_Mathematics, list[tuple[Vector, Vector]]):
    """A list of pairs of exponent tuples, the leading one first."""

    def _written(self, latex: bool) -> str:
        return layout.lines(
            (" - ".join(notation.derivative(m, latex) for m in b) for b in self), latex
        )

    def to_sympy(self) -> "list[sympy.Expr]":
        """Binomials in the symbols d1, d2, …."""
        return [_sympy_derivative(lead) - _sympy_derivative(trail) for lead, trail in self]


@public
class Operator(_Mathematics, dict[Vector, RationalFunction]):
    """A differential operator: a coefficient for each exponent tuple, the leading one first."""

    def _written(self, latex: bool) -> str:
        terms = []
        for monomial, factor in self.items():
            written, derivative = layout.entry(factor, latex), notation.derivative(monomial, latex)
            if " " in (str(factor) if latex else written) or "/" in written:
                written = notation.bracketed(written, latex)
            unsigned = notation.product((written.removeprefix("-"), derivative), latex)
            terms.append("-" * written.startswith("-") + unsigned)
        return notation.total(terms)

    def to_sympy(self) -> "sympy.Expr":
        """A polynomial in the symbols d1, d2, …, to be read with its coefficients on the left."""
        with notation.printing(self._budget):
            return sum(factor.to_sympy() * _sympy_derivative(m) for m, factor in self.items())


@public
class Operators(_Mathematics, list[Operator]):
    """A list of differential operators."""

    def _written(self, latex: bool) -> str:
        return layout.lines((operator._written(latex) for operator in self), latex)

    def to_sympy(self) -> "list[sympy.Expr]":
        """Each operator in SymPy."""
        with notation.printing(self._budget):
            return [operator.to_sympy() for operator in self]


@public
class Path(NamedTuple):
    """`steps` holds pairs (i, m): subtract column i, m times. They lead to `end`."""

    steps: list[tuple[int, int]]
    end: Vector


@public
class ExactMatrix(_Mathematics, np.ndarray):
    """A NumPy array of rationals or rational functions. Call a symbolic one to evaluate it."""

    row_labels: list[tuple[Vector, int]] | None = None
    column_labels: Monomials | None = None
    _guard: Callable[..., object] | None = None

    def __array_finalize__(self, source: Any) -> None:
        self._budget = getattr(source, "_budget", self._budget)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if return_scalar or plain.dtype != object:
            return plain[()] if return_scalar else plain
        wrapped = plain.view(ExactMatrix)
        wrapped._budget = self._budget
        return wrapped

    def copy(self, order: Any = "C") -> Self:
        """A copy, with labels of its own."""
        result = super().copy(order)
        vars(result).update({name: copy.copy(value) for name, value in vars(self).items()})
        return result

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()  # the entries cannot change

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        plain: Any = super().__reduce__()
        return *plain[:2], (plain[2], vars(self))

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        vars(self).update(state[1])

    def _each(self, function: Callable[[RationalFunction], Any]) -> "ExactMatrix":
        result = self.copy()
        result._guard = None
        result.flat[:] = [function(e) if isinstance(e, RationalFunction) else e for e in self.flat]
        return result

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order in which a call takes their values."""
        return next((e.variables for e in self.flat if isinstance(e, RationalFunction)), ())

    def __call__(self, *values: Any) -> "ExactMatrix":
        """The matrix of rationals at these values of `variables`."""
        with deadline.within(self._budget, "The value"):
            result = self._each(lambda entry: entry(*values))
            if self._guard is not None:
                self._guard(*values)
        return result

    def diff(self, variable: str) -> "ExactMatrix":
        """The derivative of a symbolic matrix by a variable, such as "x1"."""
        with deadline.within(self._budget, "The derivative"):
            return self._each(lambda entry: entry.diff(variable))

    def to_sympy(self) -> "sympy.Matrix":
        """The SymPy matrix."""
        sympy = extras.load("sympy", "sympy")
        rows = np.atleast_2d(self).tolist()
        with notation.printing(self._budget):
            return sympy.Matrix([[_in_sympy(entry) for entry in row] for row in rows])

    def _written(self, latex: bool) -> str:
        if self.ndim != 2 or self.dtype != object or not self.size:
            return str(np.asarray(self))
        return layout.matrix(self.tolist(), self.row_labels or (), self.column_labels or (), latex)


@public
class Contiguity(NamedTuple):
    """Y(β − a) = down · Y(β) and b_function · Y(β) = up · Y(β − a), for a column a of A."""

    down: ExactMatrix
    up: ExactMatrix
    b_function: RationalFunction

    def __repr__(self) -> str:
        with notation.printing(self.down._budget):
            return f"down\n{self.down}\nup\n{self.up}\nb-function\n{self.b_function}"

    def latex(self) -> str:
        """Its LaTeX source."""
        with notation.printing(self.down._budget):
            pairs = {"down": self.down.latex(), "up": self.up.latex(), "b": self.b_function.latex()}
            return layout.lines(
                (rf"\mathrm{{{name}}} = {part}" for name, part in pairs.items()), True
            )

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


def exact_matrix(
    rows: Sequence[Sequence[Any]], budget: Budget, guard: Callable[..., object] | None = None
) -> ExactMatrix:
    """A result whose printing keeps to a budget. `guard` checks the values of a call."""
    matrix = np.empty((len(rows), len(rows[0])), object).view(ExactMatrix)
    matrix._budget, matrix._guard = budget, guard
    for index, row in enumerate(rows):
        deadline.check()
        matrix[index] = [
            with_budget(e, budget) if isinstance(e, RationalFunction) else e for e in row
        ]
    return matrix


def operators(found: Iterable[dict[Vector, RationalFunction]], budget: Budget) -> Operators:
    """Likewise for differential operators."""
    result = Operators(Operator({m: with_budget(c, budget) for m, c in o.items()}) for o in found)
    for own in (result, *result):
        own._budget = budget
    return result

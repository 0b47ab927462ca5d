"""What `System` returns: ordinary lists, mappings and arrays that also print as mathematics."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, SupportsIndex

import numpy as np

from ahgm._algebra import notation
from ahgm._algebra.macaulay_matrix import RowLabel
from ahgm._algebra.rational_function import RationalFunction, with_budget
from ahgm._base import deadline, extras, text
from ahgm._base.budget import Budget
from ahgm._base.inputs import Vector
from ahgm._base.public import public

if TYPE_CHECKING:
    import sympy

_WIDEST_GRID = 160  # characters; a wider matrix is printed entry by entry


def _to_sympy(value: Any) -> "sympy.Expr":
    deadline.check()
    return extras.load("sympy", "sympy").sympify(value)


def _sympy_derivative(monomial: Vector) -> "sympy.Expr":
    deadline.check()
    sympy = extras.load("sympy", "sympy")
    powers = (sympy.Symbol(f"d{index + 1}") ** power for index, power in enumerate(monomial))
    return math.prod(powers, start=sympy.Integer(1))


class _Printable:
    """A result that prints as text or LaTeX within its budget, given its `_format`."""

    _budget = Budget()

    def _format(self, latex: bool) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        with notation.printing(self._budget):
            return self._format(latex=False)

    __str__ = __repr__

    def latex(self) -> str:
        """Return its LaTeX source."""
        with notation.printing(self._budget):
            return self._format(latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


@public
class Monomials(_Printable, list[Vector]):
    """A list of exponent tuples."""

    def _format(self, latex: bool) -> str:
        return notation.parenthesize(", ".join(notation.derivative(m, latex) for m in self), latex)

    def to_sympy(self) -> "list[sympy.Expr]":
        """Return monomials in the symbols d1, d2, …."""
        return list(map(_sympy_derivative, self))


@public
class Binomials(_Printable, list[tuple[Vector, Vector]]):
    """A list of pairs of exponent tuples, the leading one first."""

    def _format(self, latex: bool) -> str:
        lines = (" - ".join(notation.derivative(m, latex) for m in binomial) for binomial in self)
        return _format_lines(lines, latex)

    def to_sympy(self) -> "list[sympy.Expr]":
        """Return binomials in the symbols d1, d2, …."""
        return [_sympy_derivative(lead) - _sympy_derivative(trail) for lead, trail in self]


@public
class Operator(_Printable, dict[Vector, RationalFunction]):
    """A differential operator: a coefficient for each exponent tuple, the leading one first."""

    def _format(self, latex: bool) -> str:
        terms = []
        for monomial, coefficient in self.items():
            written = _format_entry(coefficient, latex)
            derivative = notation.derivative(monomial, latex)
            # Plain text has spaces only around the signs of a sum.
            if " " in (str(coefficient) if latex else written) or "/" in written:
                written = notation.parenthesize(written, latex)
            unsigned = notation.product((written.removeprefix("-"), derivative), latex)
            terms.append("-" + unsigned if written.startswith("-") else unsigned)
        return notation.signed_sum(terms)

    def to_sympy(self) -> "sympy.Expr":
        """Return a polynomial in d1, d2, …, to be read with its coefficients on the left."""
        with notation.printing(self._budget):
            return sum(factor.to_sympy() * _sympy_derivative(m) for m, factor in self.items())


@public
class Operators(_Printable, list[Operator]):
    """A list of differential operators."""

    def _format(self, latex: bool) -> str:
        return _format_lines((operator._format(latex) for operator in self), latex)

    def to_sympy(self) -> "list[sympy.Expr]":
        """Return each operator in SymPy."""
        with notation.printing(self._budget):
            return [operator.to_sympy() for operator in self]


@public
class Path(NamedTuple):
    """A path from β to `end`. Each pair (i, m) of `steps` subtracts column i, m times."""

    steps: list[tuple[int, int]]
    end: Vector


@public
class ExactMatrix(_Printable, np.ndarray):
    """A NumPy array of rationals or rational functions. Call a symbolic one to evaluate it."""

    row_labels: list[tuple[Vector, int]] | None = None
    column_labels: Monomials | None = None
    _guard: Callable[..., object] | None = None

    def __array_finalize__(self, source: Any) -> None:
        self._budget = getattr(source, "_budget", self._budget)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        if return_scalar:
            return plain[()]
        if plain.dtype != object:
            return plain
        wrapped = plain.view(ExactMatrix)
        wrapped._budget = self._budget
        return wrapped

    def copy(self, order: Any = "C") -> Self:
        """Return a copy, with labels of its own."""
        result = super().copy(order)
        vars(result).update({name: copy.copy(value) for name, value in vars(self).items()})
        return result

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()  # the entries cannot change

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        reduced: Any = super().__reduce__()
        constructor, arguments, array_state = reduced
        return constructor, arguments, (array_state, vars(self))

    def __setstate__(self, state: Any) -> None:
        array_state, attributes = state
        super().__setstate__(array_state)
        vars(self).update(attributes)

    def _map_symbolic(self, function: Callable[[RationalFunction], Any]) -> "ExactMatrix":
        """Return a copy with a function applied to each entry that is not a plain number."""
        result = self.copy()
        result._guard = None
        result.flat[:] = [function(e) if isinstance(e, RationalFunction) else e for e in self.flat]
        return result

    @property
    def variables(self) -> tuple[str, ...]:
        """Return the names of the variables, in the order in which a call takes their values."""
        return next((e.variables for e in self.flat if isinstance(e, RationalFunction)), ())

    def __call__(self, *values: Any) -> "ExactMatrix":
        """Return the matrix of rationals at these values of `variables`."""
        with deadline.within(self._budget, "The value"):
            result = self._map_symbolic(lambda entry: entry(*values))
            if self._guard is not None:
                self._guard(*values)
        return result

    def diff(self, variable: str) -> "ExactMatrix":
        """Return the derivative of a symbolic matrix by a variable, such as "x1"."""
        with deadline.within(self._budget, "The derivative"):
            return self._map_symbolic(lambda entry: entry.diff(variable))

    def to_sympy(self) -> "sympy.Matrix":
        """Return the SymPy matrix."""
        sympy = extras.load("sympy", "sympy")
        rows = np.atleast_2d(self).tolist()
        with notation.printing(self._budget):
            return sympy.Matrix([[_to_sympy(entry) for entry in row] for row in rows])

    def _format(self, latex: bool) -> str:
        if self.ndim != 2 or self.dtype != object or not self.size:
            return str(np.asarray(self))
        return _format_matrix(self.tolist(), self.row_labels or (), self.column_labels or (), latex)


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
        """Return its LaTeX source."""
        with notation.printing(self.down._budget):
            pairs = {"down": self.down.latex(), "up": self.up.latex(), "b": self.b_function.latex()}
            lines = (rf"\mathrm{{{name}}} = {part}" for name, part in pairs.items())
            return _format_lines(lines, latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


def exact_matrix(
    rows: Sequence[Sequence[Any]], budget: Budget, guard: Callable[..., object] | None = None
) -> ExactMatrix:
    """Return a matrix whose printing keeps to a budget. `guard` checks the values of a call."""
    matrix = np.empty((len(rows), len(rows[0])), object).view(ExactMatrix)
    matrix._budget = budget
    matrix._guard = guard
    for index, row in enumerate(rows):
        deadline.check()
        matrix[index] = [
            with_budget(e, budget) if isinstance(e, RationalFunction) else e for e in row
        ]
    return matrix


def operator_list(operators: Iterable[dict[Vector, RationalFunction]], budget: Budget) -> Operators:
    """Return differential operators whose printing keeps to a budget."""
    result = Operators(
        Operator({m: with_budget(c, budget) for m, c in operator.items()}) for operator in operators
    )
    for printable in (result, *result):
        printable._budget = budget
    return result


def _format_entry(value: Any, latex: bool) -> str:
    """Write a rational or a rational function."""
    deadline.check()
    if not latex:
        return str(value)
    if isinstance(value, RationalFunction):
        return value.latex()
    sign = "-" if value < 0 else ""
    numerator, _, denominator = str(abs(value)).partition("/")
    return sign + (rf"\frac{{{numerator}}}{{{denominator}}}" if denominator else numerator)


def _format_lines(lines: Iterable[str], latex: bool) -> str:
    if latex:
        return "\\begin{array}{l}\n" + " \\\\\n".join(lines) + "\n\\end{array}"
    return "\n".join(lines) or "(none)"


def _format_row_label(label: RowLabel, latex: bool) -> str:
    """Write the operator ∂^t (E_j − c_j) of a row of F'_T."""
    monomial, j = label
    euler = " - ".join(notation.symbol(f"{name}{j + 1}", latex) for name in "Ec")
    factors = notation.derivative(monomial, latex), notation.parenthesize(euler, latex)
    return notation.product(factors, latex)


def _format_matrix(
    rows: list[list[Any]], row_labels: Sequence[RowLabel], columns: Sequence[Vector], latex: bool
) -> str:
    """Write a matrix as a grid, with the labels of F'_T if it has them."""
    grid = [[_format_entry(value, latex) for value in row] for row in rows]
    is_labelled = bool(row_labels)
    if is_labelled:
        header = ["", *(notation.derivative(monomial, latex) for monomial in columns)]
        labelled = zip(row_labels, grid, strict=True)
        grid = [header, *([_format_row_label(label, latex), *row] for label, row in labelled)]
    if latex:
        lines = [" & ".join(row) for row in grid]
        if not is_labelled:
            return "\\begin{pmatrix}\n" + " \\\\\n".join(lines) + "\n\\end{pmatrix}"
        body = lines[0] + " \\\\ \\hline\n" + " \\\\\n".join(lines[1:])
        return f"\\begin{{array}}{{l|{'c' * len(columns)}}}\n{body}\n\\end{{array}}"
    widths = [max(map(text.width_of, column)) for column in zip(*grid, strict=True)]
    if not is_labelled and sum(widths) + 2 * len(widths) > _WIDEST_GRID:
        return "\n".join(
            f"[{i}, {j}] = {entry}" for i, row in enumerate(grid) for j, entry in enumerate(row)
        )
    lines = []
    for row in grid:
        deadline.check()
        padded = (
            text.padded(entry, widths[j], flush_left=is_labelled and j == 0)
            for j, entry in enumerate(row)
        )
        lines.append("  ".join(padded))
    return "\n".join(lines)

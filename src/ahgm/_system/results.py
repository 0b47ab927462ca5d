"""What the toolbox returns: ordinary lists, mappings and arrays that also print as mathematics."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ahgm._algebra import notation
from ahgm._algebra.rational_function import RationalFunction
from ahgm._base import extras, text
from ahgm._base.inputs import Vector
from ahgm._base.public import public

_WIDEST_GRID = 160  # characters; a wider matrix is printed entry by entry


def _entry(value: Any, latex: bool) -> str:
    if not latex:
        return str(value)
    if isinstance(value, RationalFunction):
        return value.latex()
    above, _, below = str(abs(value)).partition("/")
    return "-" * bool(value < 0) + (rf"\frac{{{above}}}{{{below}}}" if below else above)


def _sympy_derivative(monomial: Vector) -> Any:
    sympy = extras.load("sympy", "sympy")
    powers = (sympy.Symbol(f"d{index + 1}") ** power for index, power in enumerate(monomial))
    return math.prod(powers, start=sympy.Integer(1))


class _Mathematics:
    def _written(self, latex: bool) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._written(latex=False)

    __str__ = __repr__

    def latex(self) -> str:
        """Its LaTeX source."""
        return self._written(latex=True)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.latex()}$"


def _lines(lines: Iterable[str], latex: bool) -> str:
    if latex:
        return "\\begin{array}{l}\n" + " \\\\\n".join(lines) + "\n\\end{array}"
    return "\n".join(lines) or "(none)"


@public
class Monomials(_Mathematics, list[Vector]):
    """A list of exponent tuples."""

    def _written(self, latex: bool) -> str:
        return notation.bracketed(", ".join(notation.derivative(m, latex) for m in self), latex)

    def to_sympy(self) -> list[Any]:
        """Monomials in the symbols d1, d2, …."""
        return list(map(_sympy_derivative, self))


@public
class Binomials(_Mathematics, list[tuple[Vector, Vector]]):
    """A list of pairs of exponent tuples, the leading one first."""

    def _written(self, latex: bool) -> str:
        return _lines((" - ".join(notation.derivative(m, latex) for m in b) for b in self), latex)

    def to_sympy(self) -> list[Any]:
        """Binomials in the symbols d1, d2, …."""
        return [_sympy_derivative(lead) - _sympy_derivative(trail) for lead, trail in self]


@public
class Operator(_Mathematics, dict[Vector, RationalFunction]):
    """A differential operator: a coefficient for each exponent tuple, the leading one first."""

    def _written(self, latex: bool) -> str:
        terms = []
        for monomial, factor in self.items():
            written, derivative = _entry(factor, latex), notation.derivative(monomial, latex)
            if " " in str(factor) or "/" in written:
                written = notation.bracketed(written, latex)
            unsigned = notation.product((written.removeprefix("-"), derivative), latex)
            terms.append("-" * written.startswith("-") + unsigned)
        return notation.total(terms)

    def to_sympy(self) -> Any:
        """A polynomial in the symbols d1, d2, …, to be read with its coefficients on the left."""
        return sum(factor.to_sympy() * _sympy_derivative(m) for m, factor in self.items())


@public
class Operators(_Mathematics, list[Operator]):
    """A list of differential operators."""

    def _written(self, latex: bool) -> str:
        return _lines((operator._written(latex) for operator in self), latex)

    def to_sympy(self) -> list[Any]:
        """Each operator in SymPy."""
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

    @classmethod
    def _of(cls, rows: Sequence[Sequence[Any]]) -> "ExactMatrix":
        array = np.empty((len(rows), len(rows[0])), object)
        array[...] = rows
        return array.view(cls)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return (
            plain[()]
            if return_scalar
            else plain.view(ExactMatrix)
            if plain.dtype == object
            else plain
        )

    def _each(self, function: Callable[[RationalFunction], Any]) -> "ExactMatrix":
        result = self.copy()
        result.flat[:] = [function(e) if isinstance(e, RationalFunction) else e for e in self.flat]
        result.row_labels, result.column_labels = self.row_labels, self.column_labels
        return result

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables, in the order in which a call takes their values."""
        return next((e.variables for e in self.flat if isinstance(e, RationalFunction)), ())

    def __call__(self, *values: Any) -> "ExactMatrix":
        """The matrix of rationals at these values of `variables`."""
        result = self._each(lambda entry: entry(*values))
        if self._guard is not None:
            self._guard(*values)
        return result

    def diff(self, variable: str) -> "ExactMatrix":
        """The derivative of a symbolic matrix by a variable, such as "x1"."""
        return self._each(lambda entry: entry.diff(variable))

    def to_sympy(self) -> Any:
        """The SymPy matrix."""
        sympy = extras.load("sympy", "sympy")
        rows = np.atleast_2d(self).tolist()
        return sympy.Matrix([[sympy.sympify(entry) for entry in row] for row in rows])

    def _label_texts(self, latex: bool) -> tuple[list[str], list[str]]:
        rows = []
        for monomial, j in self.row_labels or ():
            euler = " - ".join(notation.symbol(f"{name}{j + 1}", latex) for name in "Ec")
            parts = notation.derivative(monomial, latex), notation.bracketed(euler, latex)
            rows.append(notation.product(parts, latex))
        return rows, [notation.derivative(monomial, latex) for monomial in self.column_labels or ()]

    def _written(self, latex: bool) -> str:
        if self.ndim != 2 or self.dtype != object or not self.size:
            return str(np.asarray(self))
        grid = [[_entry(entry, latex) for entry in row] for row in self.tolist()]
        rows, columns = self._label_texts(latex)
        if rows:
            grid = [["", *columns], *([name, *row] for name, row in zip(rows, grid, strict=True))]
        if latex:
            lines = [" & ".join(row) for row in grid]
            if not rows:
                return "\\begin{pmatrix}\n" + " \\\\\n".join(lines) + "\n\\end{pmatrix}"
            body = lines[0] + " \\\\ \\hline\n" + " \\\\\n".join(lines[1:])
            return f"\\begin{{array}}{{l|{'c' * len(columns)}}}\n{body}\n\\end{{array}}"
        if rows or sum(max(map(len, line)) + 2 for line in zip(*grid, strict=True)) <= _WIDEST_GRID:
            return text.aligned(grid, left=1 if rows else 0)
        return "\n".join(
            f"[{i}, {j}] = {e}" for i, row in enumerate(grid) for j, e in enumerate(row)
        )


exact_matrix = ExactMatrix._of

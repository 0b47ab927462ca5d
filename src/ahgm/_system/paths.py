"""Integer programs in the semigroup N A, and the shift of A to non-negative entries."""

from collections.abc import Sequence

from flint import fmpq_mat

from ahgm._algebra import toric
from ahgm._algebra.relations import from_flint
from ahgm._base import deadline
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import fibre, lattice
from ahgm._geometry.polytope import polytope_of


def _inside(matrix: Matrix, point: Vector) -> tuple[Matrix, Vector | None]:
    fibre.require_finite_fibres(matrix)
    inner = lattice.lattice_of(matrix)
    return inner.matrix, inner.coordinates(point)


def some_point(matrix: Matrix, point: Vector) -> Vector | None:
    """A u ≥ 0 with Au = point, if there is one."""
    inner, coordinates = _inside(matrix, point)
    return None if coordinates is None else fibre.find_point(inner, coordinates)


def _outside(name: str) -> InputError:
    return InputError(
        f"{name} is outside N A: it is no sum of columns of A. Give a sum of columns."
    )


def decomposition(matrix: Matrix, direction: Vector) -> Vector:
    """An h ≥ 0 with Ah = H and the least |h|."""
    inner, coordinates = _inside(matrix, direction)
    found = coordinates and fibre.least_point(inner, coordinates, (1,) * len(matrix[0]))
    if not found:
        raise _outside("the direction")
    return toric.normal_form(found, toric.toric_basis(matrix))


def descent(
    matrix: Matrix, basis: Sequence[Vector], beta: Vector
) -> tuple[list[tuple[int, int]], Vector]:
    """Runs (i, m) of steps by −a_i that keep β − Au in N A for all ∂^u in S; and their end."""
    point = some_point(matrix, beta)
    if point is None:
        raise _outside("beta")
    left = list(toric.normal_form(point, toric.toric_basis(matrix)))
    columns, offsets = lattice.transposed(matrix), [lattice.apply(matrix, s) for s in basis]

    def longest_run(cell: int) -> int:
        low, high = 0, left[cell]  # a run that ends inside N A stays inside it, so bisect
        while low < high:
            deadline.check()
            middle = (low + high + 1) // 2
            end = lattice.moved(beta, columns[cell], -middle)
            inside = all(some_point(matrix, lattice.moved(end, gamma, -1)) for gamma in offsets)
            low, high = (middle, high) if inside else (low, middle - 1)
        return low

    steps: list[tuple[int, int]] = []
    while True:
        runs = [longest_run(cell) for cell in range(len(left))]
        if not (length := max(runs)):
            return steps, beta
        cell = runs.index(length)
        steps.append((cell, length))
        left[cell] -= length
        beta = lattice.moved(beta, columns[cell], -length)


def nonnegative(matrix: Matrix, beta: Vector) -> tuple[Matrix, Vector]:
    """a_i + h(a_i) p and β + h(β) p, for a form h that is 1 (or else positive) on each column."""
    inner, coordinates = _inside(matrix, beta)
    if coordinates is None:
        raise InputError("beta is outside the lattice of A, so Z = 0 and it has no image")
    form = lattice.degree_form(inner) or polytope_of(inner).grading
    degrees = lattice.apply(lattice.transposed(inner), form)
    shift = [max(0, *(-(a // h) for a, h in zip(row, degrees, strict=True))) for row in matrix]
    rows = lattice.independent_rows(matrix)
    basis = lattice.independent_columns(matrix)
    square = fmpq_mat(lattice.select(tuple(matrix[j] for j in rows), basis))
    h = list(map(from_flint, (fmpq_mat([[degrees[i] for i in basis]]) * square.inv()).entries()))
    if lattice.dot(h, (shift[j] for j in rows)) == -1:  # the map would lose a dimension
        shift[next(j for j, entry in zip(rows, h, strict=True) if entry)] += 1
    shifted = tuple(lattice.moved(row, degrees, p) for row, p in zip(matrix, shift, strict=True))
    return shifted, lattice.moved(beta, shift, lattice.dot(form, coordinates))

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
from ahgm._system.connection import lattice_coordinate_map
from ahgm._system.results import Path


def _in_lattice_coordinates(matrix: Matrix, beta: Vector) -> tuple[Matrix, Vector | None]:
    """Return A and β in a basis of the lattice of A, with None for a β outside that lattice."""
    fibre.require_finite_fibres(matrix)
    column_lattice = lattice.lattice_of(matrix)
    return column_lattice.matrix, column_lattice.coordinates(beta)


def fibre_point(matrix: Matrix, beta: Vector) -> Vector | None:
    """Return a u ≥ 0 with Au = β, if there is one."""
    lattice_matrix, coordinates = _in_lattice_coordinates(matrix, beta)
    return None if coordinates is None else fibre.find_point(lattice_matrix, coordinates)


def _outside_semigroup_error(name: str) -> InputError:
    return InputError(
        f"{name} is outside N A: it is no sum of columns of A. Give a sum of columns."
    )


def decompose(matrix: Matrix, direction: Vector) -> Vector:
    """Return the h ≥ 0 with Ah = direction that is least in the term order, and so in total."""
    lattice_matrix, coordinates = _in_lattice_coordinates(matrix, direction)
    h = coordinates and fibre.minimizing_point(lattice_matrix, coordinates, (1,) * len(matrix[0]))
    if not h:
        raise _outside_semigroup_error("the direction")
    return toric.normal_form(h, toric.toric_basis(matrix))


def greedy_path(matrix: Matrix, basis: Sequence[Vector], beta: Vector) -> Path:
    """Return runs of steps by −a_i, each the longest that keeps β − As in N A for all s in S."""
    start = fibre_point(matrix, beta)
    if start is None:
        raise _outside_semigroup_error("beta")
    steps_left = list(toric.normal_form(start, toric.toric_basis(matrix)))
    columns = lattice.transposed(matrix)
    offsets = [lattice.apply(matrix, s) for s in basis]

    def longest_run(cell: int) -> int:
        low, high = 0, steps_left[cell]  # a run that ends inside N A stays inside it, so bisect
        while low < high:
            deadline.check()
            middle = (low + high + 1) // 2
            end = lattice.moved(beta, columns[cell], -middle)
            if all(fibre_point(matrix, lattice.moved(end, offset, -1)) for offset in offsets):
                low = middle
            else:
                high = middle - 1
        return low

    steps: list[tuple[int, int]] = []
    while True:
        runs = [longest_run(cell) for cell in range(len(columns))]
        if not (length := max(runs)):
            return Path(steps, beta)
        cell = runs.index(length)
        steps.append((cell, length))
        steps_left[cell] -= length
        beta = lattice.moved(beta, columns[cell], -length)


def shift_to_nonnegative(matrix: Matrix, beta: Vector) -> tuple[Matrix, Vector]:
    """Return the columns a_i + h(a_i) p, and β + h(β) p, for a p that leaves no entry negative.

    The linear form h is 1 on every column if A is homogeneous, and positive otherwise.
    """
    lattice_matrix, coordinates = _in_lattice_coordinates(matrix, beta)
    if coordinates is None:
        raise InputError("beta is outside the lattice of A, so Z = 0 and it has no image")
    h = lattice.degree_form(lattice_matrix) or polytope_of(lattice_matrix).grading
    degrees = lattice.apply(lattice.transposed(lattice_matrix), h)
    p = [max(0, *(-(a // d) for a, d in zip(row, degrees, strict=True))) for row in matrix]
    rows, to_lattice = lattice_coordinate_map(matrix)
    h_on_rows = list(map(from_flint, (fmpq_mat([h]) * to_lattice).entries()))
    if lattice.dot(h_on_rows, (p[j] for j in rows)) == -1:  # the map would lose a dimension
        p[next(j for j, entry in zip(rows, h_on_rows, strict=True) if entry)] += 1
    shifted = tuple(lattice.moved(row, degrees, p_j) for row, p_j in zip(matrix, p, strict=True))
    return shifted, lattice.moved(beta, p, lattice.dot(h, coordinates))

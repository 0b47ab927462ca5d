"""Strata: sets of cells with equations of their own, which only a few further equations link.

An equation is a row of A with its entry of β appended.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpz_mat

from ahgm._base.deadline import checked
from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.isolation import isolated
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre import require_finite_fibres

_MOST_LINKS = 6  # each is a variable of the polynomials that a convolution multiplies
_QUICK_LLL_ROWS = 80  # up to it, a lattice reduction ends too soon to need interrupting


@dataclass(frozen=True)
class LinkedStratum:
    """Some cells, their own problem, and their columns of the linking equations."""

    cells: Vector
    block: Block
    links: Matrix


@dataclass(frozen=True)
class Stratification:
    """The fibre is the product of those of the strata, cut by Σ links · u = target."""

    strata: list[LinkedStratum]
    target: Vector


def stratifications(block: Block) -> Iterator[Stratification]:
    """Yield the stratifications that the sparse equations of a block show, the finest first."""
    equations = [(*row, value) for row, value in zip(block.rows, block.values, strict=True)]
    any_shown = False
    for stratification in _stratifications_by(block, equations):
        any_shown = True
        yield stratification
    if not any_shown:  # a design in contrasts leaves the equations of one stratum to be implied
        if len(block.beta) <= _QUICK_LLL_ROWS:
            equations += _short_equations(block.matrix, block.beta)
        else:
            equations += isolated(_short_equations, block.matrix, block.beta)
        yield from _stratifications_by(block, equations)


def _short_equations(matrix: Matrix, beta: Vector) -> list[Vector]:
    """Return an LLL-reduced basis of the equations."""
    rows, transform = map(lattice.rows_of, fmpz_mat(matrix).lll(transform=True))
    return [(*row, value) for row, value in zip(rows, lattice.apply(transform, beta), strict=True)]


def _stratifications_by(block: Block, equations: list[Vector]) -> Iterator[Stratification]:
    equations = sorted(equations, key=lambda row: sum(map(bool, row[:-1])))
    supports = [[cell for cell, entry in enumerate(row[:-1]) if entry] for row in equations]
    for stratum_of in _partitions(supports, len(block.x)):
        within: dict[Vector, list[Vector]] = {cells: [] for cells in stratum_of}
        linking = []
        for equation, support in zip(equations, supports, strict=True):
            cells = stratum_of[support[0]]
            if all(stratum_of[cell] is cells for cell in support):
                within[cells].append(equation)
            else:
                linking.append(equation)
        if all(within.values()) and (stratification := _stratify(block, within, tuple(linking))):
            yield stratification


def _stratify(
    block: Block, within: dict[Vector, list[Vector]], linking: Matrix
) -> Stratification | None:
    """Return the strata with these cells and equations, if all are finite and links are few."""
    matrices = {cells: lattice.select_columns(tuple(within[cells]), cells) for cells in within}
    rank_within = sum(fmpz_mat(rows).rank() for rows in checked(matrices.values()))
    if len(block.beta) - rank_within > _MOST_LINKS or not all(map(_is_finite, matrices.values())):
        return None
    blocks = {
        cells: Block(
            rows, tuple(row[-1] for row in within[cells]), tuple(block.x[c] for c in cells)
        )
        for cells, rows in matrices.items()
    }
    # Of the linking equations, keep a basis of those that a move within a stratum can change.
    changes = [
        lattice.apply(lattice.select_columns(linking, cells), move)
        for cells, stratum in checked(blocks.items())
        for move in lattice.kernel(stratum.matrix)
    ]
    links = tuple(linking[index] for index in lattice.independent_columns(tuple(changes)))
    strata = [
        LinkedStratum(cells, stratum, lattice.select_columns(links, cells))
        for cells, stratum in blocks.items()
    ]
    return Stratification(strata, tuple(row[-1] for row in links))


def _partitions(supports: list[list[int]], width: int) -> Iterator[list[Vector]]:
    """Yield ever coarser partitions of the cells, as the set that holds each cell.

    Each equation joins the sets of its cells, unless the result would pass a limit on the size.
    The limit rises until a set could hold over two thirds of the cells, where little is gained.
    """
    size_limit = 2
    while 3 * size_limit <= 2 * width:
        set_of: list[Vector] = [(cell,) for cell in range(width)]
        smallest_refused = width
        for support in checked(supports):
            joined = tuple(sorted(set().union(*(set_of[cell] for cell in support))))
            if len(joined) > size_limit:
                smallest_refused = min(smallest_refused, len(joined))
                continue
            for cell in joined:
                set_of[cell] = joined
        yield set_of
        size_limit = smallest_refused


def _is_finite(rows: Matrix) -> bool:
    try:
        require_finite_fibres(rows)
    except InputError:
        return False
    return True

"""Strata: sets of cells with equations of their own, which only a few further equations link."""

from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpz_mat

from ahgm._base.errors import InputError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.isolation import isolated
from ahgm._base.loops import checked
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre import require_finite_fibres

_MOST_LINKS = 6
_SURELY_QUICK = 80  # rows, for a lattice reduction


@dataclass(frozen=True)
class Stratum:
    """Some cells, their own problem, and their part of the linking equations."""

    cells: Vector
    block: Block
    links: Matrix


@dataclass(frozen=True)
class Stratification:
    """The fibre is that of all strata, with Σ links · u = target."""

    strata: list[Stratum]
    target: Vector


def stratifications(block: Block) -> Iterator[Stratification]:
    """Those that the sparse equations show, the finest first."""
    equations = [(*row, value) for row, value in zip(block.rows, block.values, strict=True)]
    found = False
    for stratification in _from_equations(block, equations):
        found = True
        yield stratification
    if not found:  # a design in contrasts leaves the equations of one stratum to be implied
        arguments = block.matrix, block.beta
        short = (
            _short(*arguments) if len(block.beta) <= _SURELY_QUICK else isolated(_short, *arguments)
        )
        yield from _from_equations(block, equations + short)


def _short(matrix: Matrix, beta: Vector) -> list[Vector]:
    rows, transform = map(lattice.rows_of, fmpz_mat(matrix).lll(transform=True))
    return [(*row, value) for row, value in zip(rows, lattice.apply(transform, beta), strict=True)]


def _from_equations(block: Block, equations: list[Vector]) -> Iterator[Stratification]:
    equations = sorted(equations, key=lambda row: sum(map(bool, row[:-1])))
    supports = [[cell for cell, entry in enumerate(row[:-1]) if entry] for row in equations]
    for owners in _partitions(supports, len(block.x)):
        own: dict[Vector, list[Vector]] = {cells: [] for cells in owners}
        linking = []
        for row, support in zip(equations, supports, strict=True):
            cells = owners[support[0]]
            if all(owners[cell] is cells for cell in support):
                own[cells].append(row)
            else:
                linking.append(row)
        if not all(own.values()):
            continue
        local = {cells: lattice.select(tuple(rows), cells) for cells, rows in own.items()}
        shared = len(block.beta) - sum(fmpz_mat(rows).rank() for rows in checked(local.values()))
        if shared > _MOST_LINKS or not all(map(_is_bounded, local.values())):
            continue
        blocks = {
            cells: Block(
                rows, tuple(row[-1] for row in own[cells]), tuple(block.x[c] for c in cells)
            )
            for cells, rows in local.items()
        }
        changes = [
            lattice.apply(lattice.select(tuple(linking), cells), move)
            for cells, stratum in checked(blocks.items())
            for move in lattice.kernel(stratum.matrix)
        ]
        links = tuple(linking[index] for index in lattice.independent_columns(tuple(changes)))
        strata = [
            Stratum(cells, part, lattice.select(links, cells)) for cells, part in blocks.items()
        ]
        yield Stratification(strata, tuple(row[-1] for row in links))


def _partitions(supports: list[list[int]], width: int) -> Iterator[list[Vector]]:
    """The set of each cell, where equations join their cells unless a set would pass a size."""
    largest = 2
    while 3 * largest <= 2 * width:
        owners: list[Vector] = [(cell,) for cell in range(width)]
        refused = width
        for support in checked(supports):
            joined = tuple(sorted(set().union(*(owners[cell] for cell in support))))
            if len(joined) > largest:
                refused = min(refused, len(joined))
                continue
            for cell in joined:
                owners[cell] = joined
        yield owners
        largest = refused


def _is_bounded(rows: Matrix) -> bool:
    try:
        require_finite_fibres(rows)
    except InputError:
        return False
    return True

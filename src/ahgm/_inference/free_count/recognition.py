"""Finds whether a model leaves one count free, and which cells then move with it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._geometry import lattice
from ahgm._inference.free_count.fit import fitted_counts
from ahgm._inference.free_count.model import FOURFOLD, FreeCountModel
from ahgm._inference.models import model_matrix

_MOST_CELLS = 64  # of a model whose kernel is looked at; a larger one rarely has one free count
_LONGEST_MOVE = 2000  # the sum of its entries' sizes, which is the cost of each term of a tail
_LARGEST_ODDS_BITS = 10**6  # of the exact odds
_TWO_ALLELES = FreeCountModel((1, -2, 1), mpq(1, 4))  # a heterozygote has the weight 2


class MovingCells(NamedTuple):
    """The positions of the cells that vary, counted row by row, and their model.

    The first of them rises with k. With `adds_heterozygotes`, a table is 2×2, and its cells (0, 1)
    and (1, 0) are one genotype.
    """

    positions: list[int]
    model: FreeCountModel
    adds_heterozygotes: bool = False

    def counts(self, tables: np.ndarray) -> np.ndarray:
        """Return these cells of a stack of tables, in the shape (cells, tables)."""
        counts = np.ascontiguousarray(tables.reshape(len(tables), -1).T[self.positions])
        if self.adds_heterozygotes:
            counts[1] += tables[:, 1, 0]
        return counts

    def expected(self, tables: np.ndarray) -> np.ndarray:
        """Return the fitted counts of all cells of a stack of tables, as (cells, tables)."""
        expected = tables.reshape(len(tables), -1).T.astype(float)
        expected[self.positions] = fitted_counts(self.model, self.counts(tables)).values
        if self.adds_heterozygotes:  # they stand where the observed ones do, by default below
            upper_shares = (tables[:, 0, 1] > 0) / (1 + (tables[:, 1, 0] > 0))
            expected[1:3] = expected[1] * [upper_shares, 1 - upper_shares]
        return expected


@lru_cache(maxsize=64)
def moving_cells(shape: Vector, model: str | Matrix, weights: Weights | None) -> MovingCells | None:
    """Return the cells that vary under a named model or a matrix, if just one count is free."""
    cells = math.prod(shape)
    if model == "independence" and weights is None:
        is_fourfold = [side for side in shape if side > 1] == [2, 2]
        return MovingCells([0, 1, 2, 3], FOURFOLD) if is_fourfold else None
    if model == "hardy-weinberg":
        return MovingCells([0, 1, 3], _TWO_ALLELES, True) if shape == (2, 2) else None
    if cells > _MOST_CELLS:
        return None
    if isinstance(model, str):
        model = tuple(map(tuple, model_matrix(shape, model).tolist()))
    x = weights or (mpq(1),) * cells
    possible = [cell for cell in range(cells) if x[cell]]
    if len(model[0]) != cells or not 2 <= len(possible) <= len(model) + 1:
        return None
    matrix = lattice.select_columns(model, possible)
    rows = lattice.independent_rows(matrix)
    if len(rows) != len(possible) - 1:
        return None
    (kernel,) = lattice.kernel(tuple(matrix[row] for row in rows))
    move = {cell: entry for cell, entry in zip(possible, kernel, strict=True) if entry}
    if next(iter(move.values())) < 0:
        move = {cell: -entry for cell, entry in move.items()}
    if min(move.values()) > 0 or sum(map(abs, move.values())) > _LONGEST_MOVE:
        return None
    odds_bits = sum(abs(entry) * _bits(x[cell]) for cell, entry in move.items())
    if odds_bits > _LARGEST_ODDS_BITS:
        return None
    odds = math.prod((x[cell] ** entry for cell, entry in move.items()), start=mpq(1))
    return MovingCells(list(move), FreeCountModel(tuple(move.values()), odds))


def _bits(weight: mpq) -> int:
    return int(weight.numerator.bit_length() + weight.denominator.bit_length())

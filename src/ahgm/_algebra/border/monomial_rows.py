"""The derivatives ∂^u Z(β) = Z(β − Au) in terms of a border's basis, at one β modulo one prime.

Monomials whose rows are independent there are independent over the rationals. So this proves a
basis of the system without an elimination on long numbers.
"""

from collections.abc import Sequence

import numpy as np
from gmpy2 import mpq

from ahgm._algebra import toric
from ahgm._algebra.border.grids import evaluation_matrices
from ahgm._algebra.border.normal_forms import Selection, solved_tables
from ahgm._algebra.border.schedule import schedule_for_all_beta
from ahgm._algebra.border.search import Border
from ahgm._algebra.modular import residue
from ahgm._algebra.residue_arrays import Moduli, row_echelon
from ahgm._base.deadline import checked
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry import lattice


class MonomialRows:
    """The rows of monomials, as first rows of products of lowering matrices.

    The border must have been found with all generators, modulo the same prime.
    """

    def __init__(self, matrix: Matrix, border: Border, beta: Sequence[mpq], prime: int) -> None:
        self._matrix, self._modulus, self._rank = matrix, Moduli([prime]), len(border.basis)
        self._beta = [int(residue(entry, prime)) for entry in beta]
        steps, self._lowering_rows = schedule_for_all_beta(border, lattice.transposed(matrix))
        self._tables = solved_tables(self._modulus, steps)
        self._products = {(0,) * len(matrix[0]): np.eye(self._rank)[None]}

    def independent(self, monomials: Sequence[Vector]) -> list[int]:
        """Return the indexes of the first independent ones among some monomials."""
        rows = np.stack([self._product(monomial)[:, 0] for monomial in checked(monomials)], axis=1)
        return row_echelon(self._modulus, rows).rows

    def _product(self, monomial: Vector) -> np.ndarray:
        """Return the matrix that takes Y(β) to Y(β − Au), in the shape (1, rank, rank)."""
        if monomial not in self._products:
            cell = toric.variables_of(monomial)[0]
            divisor = toric.times_variable(monomial, cell, -1)
            point = lattice.moved(self._beta, lattice.apply(self._matrix, divisor), -1)
            rows = self._lowering_rows[cell]
            at_point = evaluation_matrices(max(rows), np.array([point], object))
            selection = Selection(rows, dict.fromkeys(rows, at_point))
            lowering = selection.matrices(self._modulus, self._tables, self._rank)[:, 0]
            self._products[monomial] = self._modulus.product(lowering, self._product(divisor))
        return self._products[monomial]

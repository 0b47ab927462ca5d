"""Gaussian elimination of `Relations` level by level, with pivots that do not depend on β.

`relations` defines column, row, level, shell and line. At each level the leading terms of the rows
fix the pivots, the columns that they are solved for, which make one block. The others form the
basis, whose values are the vector Y(β), and every column reduces to Y with coefficients that are
polynomials in k along a line. A matrix of such polynomials is the list of its coefficient matrices,
by powers of k. The weights x are regular when the basis has, shell by shell, the size that the
h*-vector of the polytope predicts.

Pivots are chosen modulo a prime. A minor that is non-zero there is non-zero, and every row is a
true identity, so an unlucky prime can only make regular weights look singular.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from flint import fmpq_mat, nmod_mat

from ahgm._algebra import dense
from ahgm._algebra.relations import Column, Level, Line, Relations, Row, Shift, Term
from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._geometry.lattice import pivots
from ahgm._geometry.polytope import Polytope

PRIME = 2**62 - 57
_BASIS = -1  # the block of the basis columns; the pivots of level i are block i

# Inverting pays when a block is small, or has many right-hand sides for its size.
_ALWAYS_INVERT_UP_TO = 48  # rows
_INVERT_UP_TO_ROWS_PER_TARGET = 8


def independent_rows_and_columns(matrix: fmpq_mat) -> tuple[list[int], list[int]]:
    """Return the first rows and columns of a largest minor that is non-zero modulo PRIME."""
    residues = nmod_mat(matrix.numer_denom()[0], PRIME)
    return pivots(*residues.transpose().rref()), pivots(*residues.rref())


class _PivotBlock:
    """The independent rows of a level, and their leading terms in its pivot columns."""

    def __init__(self, relations: Relations, level: Level) -> None:
        index_of = {column: index for index, column in enumerate(level.columns)}
        leading = [
            {
                index_of[column]: coefficient
                for column, coefficient in relations.leading_terms(row)
                if column in index_of
            }
            for row in checked(level.rows)
        ]
        rows, columns = independent_rows_and_columns(_to_dense(leading, range(len(index_of))))
        independent = set(rows)
        self.rows: list[Row] = [level.rows[row] for row in rows]
        self.dependent_rows = [row for i, row in enumerate(level.rows) if i not in independent]
        self.pivots: list[Column] = [level.columns[column] for column in columns]
        self._square = _to_dense([leading[row] for row in rows], columns)

    @cached_property
    def _inverse(self) -> fmpq_mat:
        return dense.inverse(self._square)

    def multipliers(self, targets: fmpq_mat) -> fmpq_mat:
        """Return the combinations of its rows whose leading terms are the rows of `targets`."""
        if len(self.rows) <= _ALWAYS_INVERT_UP_TO or "_inverse" in vars(self):
            return dense.product(targets, self._inverse)
        nonzero = [index for index, row in enumerate(checked(targets.tolist())) if any(row)]
        if not nonzero:
            return targets
        if len(self.rows) <= _INVERT_UP_TO_ROWS_PER_TARGET * len(nonzero):
            return dense.product(targets, self._inverse)
        selection = _to_dense([{index: 1} for index in nonzero], range(targets.nrows())).transpose()
        solution = dense.solve(self._square.transpose(), targets.transpose() * selection)
        return selection * solution.transpose()


def _to_dense(rows: Sequence[dict[int, object]], columns: Sequence[int]) -> fmpq_mat:
    index_of = {column: index for index, column in enumerate(columns)}
    matrix = fmpq_mat(len(rows), len(index_of))
    for i, row in enumerate(checked(rows)):
        for column, entry in row.items():
            if column in index_of:
                matrix[i, index_of[column]] = entry
    return matrix


class _ShellEnd(NamedTuple):
    """The numbers of pivot blocks and of basis elements up to the end of a shell."""

    blocks: int
    basis_size: int


class Elimination:
    """The basis at given weights, and reduction to it.

    Unless `regular`, the basis grows with each shell, and the dependent rows leave relations among
    its elements. An elimination is shared between calls and threads, so it only ever grows, by
    whole shells.
    """

    def __init__(self, relations: Relations, polytope: Polytope) -> None:
        self.relations = relations
        self.basis: list[Column] = []
        self._blocks: list[_PivotBlock] = []
        self._block_and_index: dict[Column, tuple[int, int]] = {}
        self._shell_ends: list[_ShellEnd] = []
        self._growth_lock = threading.Lock()
        h_star = polytope.h_star_vector
        self.regular = all(
            self.basis_size(shell) <= sum(h_star[: shell + 1]) for shell in range(len(h_star) + 1)
        )

    def basis_size(self, shell: int) -> int:
        """Return the number of basis elements up to a shell, eliminating that far if need be."""
        if shell >= len(self._shell_ends):
            with deadline.holding(self._growth_lock):
                while shell >= len(self._shell_ends):
                    self._add_shell()
        return self._shell_ends[shell].basis_size

    def _add_shell(self) -> None:
        levels = self.relations.levels(len(self._shell_ends))
        # All that the deadline can interrupt comes before the first change of state.
        blocks = [_PivotBlock(self.relations, level) for level in levels]
        for level, block in zip(levels, blocks, strict=True):
            for index, column in enumerate(block.pivots):
                self._block_and_index[column] = len(self._blocks), index
            for column in level.columns:
                if column not in self._block_and_index:
                    self._block_and_index[column] = _BASIS, len(self.basis)
                    self.basis.append(column)
            self._blocks.append(block)
        self._shell_ends.append(_ShellEnd(len(self._blocks), len(self.basis)))

    def lowering_matrix(self, cell: int, line: Line, shell: int | None = None) -> list[fmpq_mat]:
        """Return P with Y(β − a) = P Y(β) for β on a line, where a is the cell's column of A.

        With a shell, Y(β) is the basis up to it, and Y(β − a) the basis below it.
        """
        sources = self.basis if shell is None else self.basis[: self.basis_size(shell - 1)]
        targets = [self.relations.shifted_terms(source, (cell,), line) for source in sources]
        return self._reduce(targets, line, shell)

    def shift_matrix(
        self, shifts: Sequence[Shift], line: Line, shell: int | None = None
    ) -> list[fmpq_mat]:
        """Return the matrix that takes Y(β) to the values Z(β − Av), a row for each shift v."""
        z = self.basis[0]
        targets = [list(self.relations.shifted_terms(z, v, line)) for v in checked(shifts)]
        needed = {column for terms in targets for column, _, _ in terms}
        with deadline.holding(self._growth_lock):
            while not needed <= self._block_and_index.keys():
                self._add_shell()
        return self._reduce(targets, line, shell)

    def basis_relations(self, line: Line, shell: int) -> list[fmpq_mat]:
        """Return a matrix that takes the basis up to a shell to zero."""
        self.basis_size(shell)
        blocks = self._blocks[: self._shell_ends[shell].blocks]
        rows = [row for block in blocks for row in block.dependent_rows]
        return self._reduce([self.relations.terms(row, line) for row in checked(rows)], line, shell)

    def _reduce(
        self, targets: Sequence[Iterable[Term]], line: Line, shell: int | None
    ) -> list[fmpq_mat]:
        """Return sums of terms in the basis: a matrix (targets, basis) for each power of k.

        From the top block down, it subtracts the combination of a block's rows that cancels the
        targets' terms in its pivots. That changes only lower blocks and the basis.
        """
        basis_size = len(self.basis) if shell is None else self.basis_size(shell)
        remainder = self._split_by_block(targets, basis_size, omitted_block=None)
        for block_index in reversed(range(len(self._blocks))):
            if block_index not in remainder:
                continue
            block = self._blocks[block_index]
            rows = [self.relations.terms(row, line) for row in checked(block.rows)]
            lower_terms = self._split_by_block(rows, basis_size, omitted_block=block_index)
            for power, leading in remainder.pop(block_index).items():
                multipliers = block.multipliers(leading)
                for lower_block, by_power in lower_terms.items():
                    sums = remainder[lower_block]
                    for lower_power, coefficients in by_power.items():
                        update = dense.product(multipliers, coefficients)
                        total_power = power + lower_power
                        previous = sums.get(total_power)
                        sums[total_power] = -update if previous is None else previous - update
        zero = fmpq_mat(len(targets), basis_size)
        in_basis = remainder[_BASIS]
        degree = max((power for power, matrix in in_basis.items() if matrix != zero), default=0)
        return [in_basis.get(power, zero) for power in range(degree + 1)]

    def _split_by_block(
        self, rows: Sequence[Iterable[Term]], basis_size: int, omitted_block: int | None
    ) -> dict[int, dict[int, fmpq_mat]]:
        """Return the terms as matrices of shape (rows, columns of a block), by block and power."""
        matrices: dict[int, dict[int, fmpq_mat]] = defaultdict(dict)
        for i, terms in enumerate(checked(rows)):
            for column, power, coefficient in terms:
                block, index = self._block_and_index[column]
                if block == omitted_block or not coefficient:
                    continue
                by_power = matrices[block]
                if power not in by_power:
                    width = basis_size if block == _BASIS else len(self._blocks[block].pivots)
                    by_power[power] = fmpq_mat(len(rows), width)
                by_power[power][i, index] = coefficient
        return matrices

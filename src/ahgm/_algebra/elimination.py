"""Elimination level by level, with pivots that do not depend on β.

At each level the constant leading terms of the rows fix pivot columns. The other columns form the
basis S, and every symbol reduces to S with coefficients that are polynomials along a line. The
weights x are regular when S has, level by level, the size that the polytope predicts.

Pivots are chosen modulo a prime. A minor that is non-zero there is non-zero, and every row is a
true identity, so an unlucky prime can only make regular weights look singular.
"""

import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence

from flint import fmpq_mat, nmod_mat

from ahgm._algebra import dense
from ahgm._algebra.relations import Column, Level, Line, Relations, Row, Shift, Term
from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.loops import checked
from ahgm._geometry.lattice import pivots
from ahgm._geometry.polytope import Polytope

PRIME = 2**62 - 57
_BASIS = -1  # the bucket of the basis columns; the others are numbered by stage
_INVERT_UP_TO = 48  # a larger stage is solved for its right-hand sides instead,
_ROWS_A_TARGET = 8  # if it has more rows than this for each


def independent_rows_and_columns(matrix: fmpq_mat) -> tuple[list[int], list[int]]:
    """The first rows and the first columns of a largest minor that is non-zero modulo PRIME."""
    residues = nmod_mat(matrix.numer_denom()[0], PRIME)
    return pivots(*residues.transpose().rref()), pivots(*residues.rref())


class _Stage:
    """The chosen rows of a level, and their leading terms in its pivot columns."""

    def __init__(self, relations: Relations, level: Level) -> None:
        places = {column: place for place, column in enumerate(level.columns)}
        leading = [
            {
                places[column]: factor
                for column, factor in relations.leading(row)
                if column in places
            }
            for row in checked(level.rows)
        ]
        rows, columns = independent_rows_and_columns(_filled(leading, range(len(places))))
        self.rows: list[Row] = [level.rows[row] for row in rows]
        chosen = set(rows)
        self.spare = [row for index, row in enumerate(level.rows) if index not in chosen]
        self.pivots: list[Column] = [level.columns[column] for column in columns]
        self._square = _filled([leading[row] for row in rows], columns)

    @cached_property
    def _inverse(self) -> fmpq_mat:
        return dense.inverse(self._square)

    def multipliers(self, targets: fmpq_mat) -> fmpq_mat:
        """The combinations of rows whose leading terms are the targets."""
        if len(self.rows) <= _INVERT_UP_TO or "_inverse" in vars(self):
            return dense.product(targets, self._inverse)
        used = [index for index, row in enumerate(checked(targets.tolist())) if any(row)]
        if not used:
            return targets
        if len(used) * _ROWS_A_TARGET >= len(self.rows):
            return dense.product(targets, self._inverse)
        picker = _filled([{index: 1} for index in used], range(targets.nrows())).transpose()
        solved = dense.solve(self._square.transpose(), targets.transpose() * picker)
        return picker * solved.transpose()


def _filled(rows: Sequence[dict[int, object]], columns: Sequence[int]) -> fmpq_mat:
    places = {column: place for place, column in enumerate(columns)}
    matrix = fmpq_mat(len(rows), len(places))
    for index, row in enumerate(checked(rows)):
        for column, factor in row.items():
            if column in places:
                matrix[index, places[column]] = factor
    return matrix


class Elimination:
    """The basis S at given weights, and reduction to it.

    Unless `regular`, S grows with each level, and the spare rows leave `basis_relations` it.
    An elimination is shared between calls and threads, so it only ever grows, by whole stages.
    """

    def __init__(self, relations: Relations, polytope: Polytope) -> None:
        self.relations = relations
        self.basis: list[Column] = []
        self._stages: list[_Stage] = []
        self._places: dict[Column, tuple[int, int]] = {}
        self._sizes: list[tuple[int, int]] = []  # the stages and the basis up to each shell
        self._growing = threading.Lock()
        self.regular = self._find_basis(polytope)

    def _find_basis(self, polytope: Polytope) -> bool:
        top = len(polytope.basis_levels)
        return all(
            self.basis_size(shell) <= sum(polytope.basis_levels[: shell + 1])
            for shell in range(top + 1)
        )

    def basis_size(self, shell: int) -> int:
        """How many elements of the basis have at most this level."""
        if shell >= len(self._sizes):
            with deadline.holding(self._growing):
                while shell >= len(self._sizes):
                    self._add_shell()
        return self._sizes[shell][1]

    def _add_shell(self) -> None:
        levels = self.relations.levels(len(self._sizes))
        stages = [_Stage(self.relations, level) for level in levels]
        for level, stage in zip(levels, stages, strict=True):
            for place, column in enumerate(stage.pivots):
                self._places[column] = len(self._stages), place
            for column in level.columns:
                if column not in self._places:
                    self._places[column] = _BASIS, len(self.basis)
                    self.basis.append(column)
            self._stages.append(stage)
        self._sizes.append((len(self._stages), len(self.basis)))

    def lowering_matrix(self, cell: int, line: Line, shell: int | None = None) -> list[fmpq_mat]:
        """P with Y(β − a) = P Y(β) for β on a line, by powers of k.

        With a shell, Y(β) is the basis up to it, and Y(β − a) the basis below it.
        """
        sources = self.basis if shell is None else self.basis[: self.basis_size(shell - 1)]
        targets = [self.relations.lowered(s, (cell,), line) for s in sources]
        return self._reduced(targets, line, shell)

    def shift_matrix(
        self, shifts: Sequence[Shift], line: Line, shell: int | None = None
    ) -> list[fmpq_mat]:
        """The matrix that takes Y(β) to the values Z(β − Av) for small v, by powers of k."""
        targets = [list(self.relations.lowered(self.basis[0], v, line)) for v in checked(shifts)]
        with deadline.holding(self._growing):
            while any(column not in self._places for terms in targets for column, _, _ in terms):
                self._add_shell()
        return self._reduced(targets, line, shell)

    def basis_relations(self, line: Line, shell: int) -> list[fmpq_mat]:
        """A matrix that takes the basis up to a shell to zero, by powers of k."""
        self.basis_size(shell)
        rows = [row for stage in self._stages[: self._sizes[shell][0]] for row in stage.spare]
        return self._reduced(
            [self.relations.terms(row, line) for row in checked(rows)], line, shell
        )

    def _reduced(
        self, targets: Sequence[Iterable[Term]], line: Line, shell: int | None
    ) -> list[fmpq_mat]:
        width = len(self.basis) if shell is None else self.basis_size(shell)
        pending = self._collected(targets, width, skip=None)
        for index in reversed(range(len(self._stages))):
            if index not in pending:
                continue
            stage = self._stages[index]
            rows = [self.relations.terms(row, line) for row in checked(stage.rows)]
            tails = self._collected(rows, width, index)
            for power, leading in pending.pop(index).items():
                multipliers = stage.multipliers(leading)
                for bucket, by_power in tails.items():
                    sums = pending[bucket]
                    for more, tail in by_power.items():
                        part = dense.product(multipliers, tail)
                        known = sums.get(power + more)
                        sums[power + more] = -part if known is None else known - part
        zero = fmpq_mat(len(targets), width)
        result = pending[_BASIS]
        degree = max((power for power, matrix in result.items() if matrix != zero), default=0)
        return [result.get(power, zero) for power in range(degree + 1)]

    def _collected(
        self, rows: Sequence[Iterable[Term]], width: int, skip: int | None
    ) -> dict[int, dict[int, fmpq_mat]]:
        """Terms as matrices, by bucket and power of k."""
        buckets: dict[int, dict[int, fmpq_mat]] = defaultdict(dict)
        for index, terms in enumerate(checked(rows)):
            for column, power, factor in terms:
                bucket, place = self._places[column]
                if bucket == skip or not factor:
                    continue
                by_power = buckets[bucket]
                if power not in by_power:
                    members = width if bucket == _BASIS else len(self._stages[bucket].pivots)
                    by_power[power] = fmpq_mat(len(rows), members)
                by_power[power][index, place] = factor
        return buckets

    shifted = shift_matrix  # ALIAS
    lowering = lowering_matrix  # ALIAS
    relations_among = basis_relations  # ALIAS
    width = basis_size  # ALIAS

"""The holonomic gradient method for any A: values at a start, and stretches that lead to β.

The vector Y(β) holds the values of the basis of an elimination (see `_algebra.elimination`). A
lowering matrix P gives Y(β − a) = P Y(β), and a stretch takes Y the other way.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from flint import fmpq_mat

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.forms import widest_level
from ahgm._algebra.relations import Line, Shift
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.binary_splitting import advance
from ahgm._exact.moments import ANY_ORDER, Moments, monomial
from ahgm._exact.recurrence import Recurrence, ReportSteps, ScaledVector
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_FEW_COLUMNS = 150  # at a wider level, products of lowering matrices are the quicker way


class Stretch(Protocol):
    """`length` steps along one column of A."""

    @property
    def length(self) -> int: ...

    def apply(self, vector: ScaledVector, growth: float, job: Job, report: ReportSteps) -> None:
        """Move a vector along the steps; it grows by about `growth` bits in each."""


@dataclass(frozen=True)
class MatrixStep:
    """A stretch of one step, with a matrix of its own."""

    matrix: fmpq_mat
    length: int = 1

    def apply(self, vector: ScaledVector, growth: float, job: Job, report: ReportSteps) -> None:
        vector.transform(self.matrix)
        report(self.length)


@dataclass(frozen=True)
class RecurrenceRun:
    """A stretch whose steps follow one recurrence."""

    recurrence: Recurrence
    length: int

    def apply(self, vector: ScaledVector, growth: float, job: Job, report: ReportSteps) -> None:
        advance(vector, self.recurrence, self.length, growth, job, report)


class PathSolver:
    """The solver that moves Y to β once, and reduces each moment to it.

    At regular weights it ends with the whole basis. At singular ones it ends with the basis up to
    `level`, which serves moments up to that order.
    """

    def __init__(
        self,
        block: Block,
        elimination: Elimination,
        start_values: Callable[[], ScaledVector],
        stretches: Sequence[Stretch],
        job: Job,
        level: int | None = None,
    ) -> None:
        self._block, self._elimination, self._job = block, elimination, job
        self._start_values, self._stretches, self._level = start_values, stretches, level
        self.order = ANY_ORDER if level is None else level

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        vector = self._values_at_beta.copy()
        if any(shifts):
            vector.transform(self._shift_matrix(shifts))
        else:
            vector.entries = vector.entries[:1] * len(shifts)
        return Moments.of_vector(vector).times([monomial(self._block.x, v) for v in shifts])

    def _shift_matrix(self, shifts: Sequence[Shift]) -> fmpq_mat:
        """Return the matrix that takes Y(β) to the values Z(β − Av)."""
        elimination, beta = self._elimination, self._block.beta
        order, polytope = max(map(len, shifts)), polytope_of(self._block.matrix)
        is_eliminated = order <= max(2, len(polytope.h_star_vector), self._level or 0)
        if is_eliminated or widest_level(polytope, order)[0] <= _FEW_COLUMNS:
            return elimination.shift_matrix(shifts, Line.at(beta), self._level)[0]
        last_lowering: dict[Shift, fmpq_mat] = {}  # by the prefix of a shift that ends with it
        rows = []
        for shift in checked(shifts):
            point, lowerings = beta, []
            for count, cell in enumerate(shift[:-1], start=1):
                prefix = shift[:count]
                if prefix not in last_lowering:
                    last_lowering[prefix] = elimination.lowering_matrix(cell, Line.at(point))[0]
                lowerings.append(last_lowering[prefix])
                point = lattice.moved(point, polytope.columns[cell], -1)
            last_row = elimination.shift_matrix([shift[-1:]], Line.at(point))[0]
            rows.append(math.prod(reversed(lowerings), start=last_row).entries())
        return fmpq_mat(rows)

    @cached_property
    def _values_at_beta(self) -> ScaledVector:
        vector, growth = self._start_values(), costs.block_bits_per_count(self._block)
        steps = sum(stretch.length for stretch in self._stretches)
        with self._job.stage("recurrences", steps) as report:
            for stretch in self._stretches:
                stretch.apply(vector, growth, self._job, report)
        return vector

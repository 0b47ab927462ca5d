"""The holonomic gradient method for any A: values at a start, and stretches that lead to β."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from flint import fmpq_mat

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.forms import widest_level
from ahgm._algebra.relations import Line, Shift
from ahgm._base.budget import size
from ahgm._base.caching import cached_property
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.binary_splitting import advance
from ahgm._exact.moments import Moments, weight_of
from ahgm._exact.recurrence import Recurrence, State
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_FEW_COLUMNS = 150  # at a wider level, products of lowering matrices are the quicker way
Report = Callable[[int], object]


class Stretch(Protocol):
    """Some steps along one column."""

    @property
    def length(self) -> int:
        """Their number."""

    def apply(self, state: State, growth: float, job: Job, report: Report) -> None:
        """Move a state along them."""


@dataclass(frozen=True)
class Step:
    """One step, by a matrix of its own."""

    matrix: fmpq_mat
    length: int = 1

    def apply(self, state: State, growth: float, job: Job, report: Report) -> None:
        state.transform(self.matrix)
        report(self.length)


@dataclass(frozen=True)
class Run:
    """Steps of one recurrence."""

    recurrence: Recurrence
    length: int

    def apply(self, state: State, growth: float, job: Job, report: Report) -> None:
        advance(state, self.recurrence, self.length, growth, job, report)


def growth_along(block: Block) -> float:
    """About how many bits one step adds to a state."""
    uneven = 0 if block.degree_form else math.log2(size(block.largest_total) + 2) / 2
    return costs.growth(block.x) + uneven


class Path:
    """One pass to β; the moments reduce to its end.

    At regular weights it ends with the whole basis. At singular ones it ends with the basis up to
    the level `shell`, which serves moments up to that order.
    """

    def __init__(
        self,
        block: Block,
        elimination: Elimination,
        start: Callable[[], State],
        stretches: Sequence[Stretch],
        job: Job,
        shell: int | None = None,
    ) -> None:
        self._block, self._elimination, self._job = block, elimination, job
        self._start, self._stretches, self._shell = start, stretches, shell
        self.order = 64 if shell is None else shell

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        state = self._end.copy()
        if any(shifts):
            state.transform(self._reduction(shifts))
        else:
            state.entries = state.entries[:1] * len(shifts)
        return Moments.of_state(state).times([weight_of(self._block.x, v) for v in shifts])

    def _reduction(self, shifts: Sequence[Shift]) -> fmpq_mat:
        elimination, beta = self._elimination, self._block.beta
        order, polytope = max(map(len, shifts)), polytope_of(self._block.matrix)
        reached = order <= max(2, len(polytope.basis_levels), self._shell or 0)
        if reached or widest_level(polytope, order)[0] <= _FEW_COLUMNS:
            return elimination.shifted(shifts, Line.at(beta), self._shell)[0]
        lowerings: dict[Shift, fmpq_mat] = {}
        rows = []
        for shift in checked(shifts):
            point, factors = beta, []
            for count, cell in enumerate(shift[:-1], start=1):
                if shift[:count] not in lowerings:
                    lowerings[shift[:count]] = elimination.lowering(cell, Line.at(point))[0]
                factors.append(lowerings[shift[:count]])
                point = lattice.moved(point, polytope.columns[cell], -1)
            last = elimination.shifted([shift[-1:]], Line.at(point))[0]
            rows.append(math.prod(reversed(factors), start=last).entries())
        return fmpq_mat(rows)

    @cached_property
    def _end(self) -> State:
        state, growth = self._start(), growth_along(self._block)
        total = sum(stretch.length for stretch in self._stretches)
        with self._job.stage("recurrences", total) as report:
            for stretch in self._stretches:
                stretch.apply(state, growth, self._job, report)
        return state

"""The holonomic gradient method for any A: one recurrence for each line of a route to β."""

import math
from collections.abc import Sequence

from flint import fmpq_mat

from ahgm._algebra.elimination import Elimination
from ahgm._algebra.forms import widest_level
from ahgm._algebra.raising import b_degree, b_function, raising
from ahgm._algebra.relations import Line, Shift
from ahgm._base.budget import Cost, size
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Matrix
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.binary_splitting import Shape, advance
from ahgm._exact.general.route import NearStart, Route
from ahgm._exact.moments import Moments, weight_of
from ahgm._exact.recurrence import Recurrence, State, column
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import Polytope, polytope_of

_EASY_VOLUME_DIMENSION = 10  # past it, in both the fibre and the cone, even the volume takes long


class MacaulayRecurrence:
    """One pass of the recurrences to β, for regular weights; the moments reduce to its end."""

    order = 64

    def __init__(self, block: Block, route: Route, elimination: Elimination, job: Job) -> None:
        self._block, self._route, self._elimination, self._job = block, route, elimination, job
        self._polytope = polytope_of(block.matrix)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        state = self._end.copy()
        if any(shifts):
            state.transform(self._reduction(shifts))
        else:
            state.entries = state.entries[:1] * len(shifts)
        return Moments.of_state(state).times([weight_of(self._block.x, v) for v in shifts])

    def _reduction(self, shifts: Sequence[Shift]) -> fmpq_mat:
        if max(map(len, shifts)) <= 2:
            return self._elimination.shifted(shifts, Line.at(self._block.beta))[0]
        rows = []
        for shift in shifts:
            beta, lowerings = self._block.beta, []
            for cell in shift:
                lowerings.append(self._elimination.lowering(cell, Line.at(beta))[0])
                beta = lattice.moved(beta, self._polytope.columns[cell], -1)
            row = math.prod(
                reversed(lowerings), start=self._elimination.shifted([()], Line.at(beta))[0]
            )
            rows.append(row.entries())
        return fmpq_mat(rows)

    @cached_property
    def _end(self) -> State:
        state, point = self._start(), self._route.start
        total = sum(length for _, length in self._route.lines)
        growth = _growth(self._block)
        with self._job.stage("recurrences", total) as report:
            for cell, length in self._route.lines:
                a = self._polytope.columns[cell]
                line = Line(lattice.moved(point, a), a)
                lowering = self._elimination.lowering(
                    cell, line if length > 1 else Line.at(line.base)
                )
                if _is_short(self._polytope, cell, length):
                    _solve_steps(state, lowering, length)
                    report(length)
                else:
                    b = b_function(self._polytope, line)
                    recurrence = Recurrence.from_rationals(raising(lowering, b), b)
                    advance(state, recurrence, length, growth, self._job, report)
                point = lattice.moved(point, a, length)
        return state

    def _start(self) -> State:
        near = NearStart(self._polytope, self._block.x, self._route)
        relations = self._elimination.relations
        values = [relations.value(symbol, near.below_start) for symbol in self._elimination.basis]
        return near.state(values)


def _is_short(polytope: Polytope, cell: int, length: int) -> bool:
    """Whether solving with P at each step is cheaper than inverting it once."""
    return length <= b_degree(polytope, polytope.columns[cell])


def _solve_steps(state: State, lowering: list[fmpq_mat], length: int) -> None:
    for k in checked(range(length)):
        matrix = sum((part * k**power for power, part in enumerate(lowering) if power), lowering[0])
        numerators, divisor = matrix.solve(fmpq_mat(column(state.entries))).numer_denom()
        state.replace(numerators.entries(), divisor)


def _growth(block: Block) -> float:
    uneven = 0 if block.degree_form else math.log2(size(block.largest_total) + 2) / 2
    return costs.growth(block.x) + uneven


def least_rank(matrix: Matrix) -> int:
    """A guess from below at the volume, for deciding whether to compute it."""
    freedom = len(matrix[0]) - len(matrix)
    dimension = min(freedom, len(matrix) - 1)
    return freedom + 1 if dimension <= _EASY_VOLUME_DIMENSION else 1 << min(dimension + 2, 60)


def _row_seconds(polytope: Polytope) -> float:
    width, dense = widest_level(polytope)
    return width * (
        width * 4e-6 if dense else len(polytope.columns) * len(polytope.origin) * 1.5e-6
    )


def elimination_cost(polytope: Polytope) -> Cost:
    """The estimated cost of finding the basis."""
    width = size(widest_level(polytope)[0])
    return Cost(
        5e-4 + _row_seconds(polytope) + 2e-9 * width**3 * len(polytope.origin), 200 * width**2
    )


def least_cost(rank: int) -> Cost:
    """A floor for `cost` that needs only the volume."""
    return Cost(4e-3 + 2e-7 * size(rank) ** 3, 100 * size(rank) ** 2)


def cost(block: Block, route: Route) -> Cost:
    """The estimated cost of the elimination and of one pass."""
    polytope = polytope_of(block.matrix)
    rank, levels = polytope.volume, len(polytope.basis_levels)
    width, _ = widest_level(polytope)
    growth = _growth(block)
    bits = (growth + 2) * rank * (1 + levels / 2) / 3  # of an entry of P: a discriminant's size
    entry = costs.multiply(bits) + costs.gcd(bits) / rank
    rows, total = _row_seconds(polytope), elimination_cost(polytope)
    done = size(route.edge[1]) if route.edge else 0.0
    for cell, length in route.lines:
        degree = b_degree(polytope, polytope.columns[cell])
        reduction = 2e-4 + rows + width * rank * (width + levels * rank) * entry / 2
        if _is_short(polytope, cell, length):
            solve = rank**3 * entry + rank**2 * costs.multiply(done * growth, bits * rank)
            total += Cost(reduction + size(length) * solve)
        else:
            step_bits = bits + degree * math.log2(done + size(length))
            shape = Shape(
                rank, degree + levels - 1, size(length), step_bits, 0, growth, done * growth
            )
            total += Cost(reduction + (degree + 2 * levels) * levels * rank**3 * entry / 2)
            total += shape.best()[0]
        done += size(length)
    return total

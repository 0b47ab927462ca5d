"""A path to β at singular weights, searched depth-first from β down.

The system then has special hyperplanes inside the cone, and a line that crosses one the wrong way
needs a value that no earlier one gives. There the search turns to another column. It ends at a
face, or where the values are few enough to be summed directly.

A line is the points base + k a, for a column a of A. See `_algebra.relations` for the levels.
A symbol is an element of the basis of the elimination, given by its position; symbol 0 is Z. At
singular weights the constant pivots leave too many symbols, and the spare rows are relations among
those. These relations, and the rows that express the symbols of the point before, form a matrix
M(k) over the symbols of the point k. A step gives the wanted symbols as combinations of its rows.
Rows are chosen modulo a prime, and each combination is then exact.

Over Q(k), a few symbols S give themselves at the next point: that is the generic recurrence. It
holds wherever its minor of M(k) is not 0. Elsewhere single steps, from more symbols, form a bridge.
"""

import math
import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import zip_longest
from operator import add

from flint import fmpq_mat, fmpz_mat, fmpz_poly, nmod_mat

from ahgm._algebra import dense
from ahgm._algebra.elimination import PRIME, Elimination
from ahgm._algebra.relations import Column, Line
from ahgm._base import budget
from ahgm._base.budget import Cost, capped_float
from ahgm._base.caching import cached_property
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.binary_splitting import RunSize
from ahgm._exact.general import matrix_polynomials
from ahgm._exact.general.macaulay_recurrence import elimination_cost
from ahgm._exact.general.matrix_polynomials import MatrixPolynomial
from ahgm._exact.general.path import MatrixStep, PathSolver, RecurrenceRun
from ahgm._exact.general.route import (
    Descent,
    FacePlanner,
    FaceStart,
    Route,
    RouteSegment,
    descents_from,
    edge_grading,
    symbols_at_start,
)
from ahgm._exact.moments import Solver
from ahgm._exact.recurrence import Recurrence, ScaledVector, integer_matrices, matrix_at
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.lattice import pivots
from ahgm._geometry.polytope import polytope_of

Symbols = Vector  # in rising order
_GENERIC_K = random.Random(0).randrange(PRIME)
_FEW_STEPS = 6  # they are quicker one by one than by finding their recurrence
_LONGEST_BRIDGE = 24  # steps; past it, another column is the better hope
_LEVELS_PER_BRIDGE = 2  # where these fail, the line has met a special hyperplane
_FURTHER_LEVELS = 3  # past those that regular weights need
_FEW_TERMS = 3_000  # a direct sum of so few is quicker than any search
_MOST_TERMS = 1_000_000  # of a direct sum where all else fails
_SHORT_DESCENT = 3  # fewer steps hardly repay the rows of their line, so they are tried last
_LINES_PER_DIMENSION, _SPARE_LINES = 4, 12  # the search gives up after trying so many


@dataclass(frozen=True)
class _GenericRecurrence:
    """A recurrence for some symbols, and the steps at which it is not proved."""

    symbols: Symbols
    recurrence: Recurrence
    exceptions: list[int]
    seconds: float  # the estimated time of finding it

    def run_to(self, stop: int) -> RecurrenceRun:
        """Return the longest run of proved steps that ends before `stop`."""
        start = max((k + 1 for k in self.exceptions if k < stop), default=0)
        return RecurrenceRun(_translate(self.recurrence, start), stop - start)


def _translate(recurrence: Recurrence, offset: int) -> Recurrence:
    coefficients = matrix_polynomials.translate(recurrence.coefficients, offset)
    return Recurrence(tuple(coefficients), recurrence.denominator(fmpz_poly([offset, 1])))


class _StepEquations:
    """M(k) up to one level: the relations, then the symbols of the point before, times a scale."""

    def __init__(self, elimination: Elimination, cell: int, line: Line, level: int) -> None:
        relations, _ = integer_matrices(elimination.basis_relations(line, level))
        lowering, self._scale = integer_matrices(elimination.lowering_matrix(cell, line, level))
        self._relation_count = relations[0].nrows()
        self._height = self._relation_count + lowering[0].nrows()
        self._all_symbols = range(lowering[0].ncols())
        by_power = zip_longest(relations, lowering)
        self._rows_by_power = [
            (relations[0] * 0 if upper is None else upper).tolist()
            + (lowering[0] * 0 if lower is None else lower).tolist()
            for upper, lower in checked(by_power)
        ]
        # With the unit rows below M, one echelon form shows which rows give each symbol.
        identity = _selection(self._all_symbols, self._all_symbols)
        self._augmented_residues = [
            nmod_mat(fmpz_mat(rows + (identity * (not power)).tolist()), PRIME).transpose()
            for power, rows in enumerate(checked(self._rows_by_power))
        ]

    def _rows_giving(self, k: int) -> dict[int, set[int]]:
        """Return, for each symbol that M(k) determines, the earliest rows that combine to it."""
        echelon, rank = matrix_at(self._augmented_residues, k).rref()
        pivot_rows, rows_giving = pivots(echelon, rank), {}
        for symbol in checked(self._all_symbols):
            rows = {row for i, row in enumerate(pivot_rows) if echelon[i, self._height + symbol]}
            if max(rows) < self._height:
                rows_giving[symbol] = rows
        return rows_giving

    def _source_symbols(self, rows: Iterable[int]) -> set[int]:
        """Return the symbols of the point before that are among some rows."""
        return {row - self._relation_count for row in rows if row >= self._relation_count}

    def _right_side(self, rows: list[int], sources: Symbols) -> fmpz_mat:
        """Return the matrix that takes some symbols of the point before to the values of rows."""
        return _selection(rows, [self._relation_count + s for s in sources]) * self._scale

    def _submatrix(self, rows: list[int], columns: Sequence[int]) -> MatrixPolynomial:
        return [
            fmpz_mat(len(rows), len(columns), [entries[i][j] for i in rows for j in columns])
            for entries in checked(self._rows_by_power)
        ]

    def _pivot_columns(self, rows: list[int], k: int) -> list[int]:
        residues = [nmod_mat(part, PRIME) for part in self._submatrix(rows, self._all_symbols)]
        return pivots(*matrix_at(residues, k).rref())

    def single_step(
        self, wanted: Symbols, k: int, preferred: Symbols
    ) -> tuple[MatrixStep, Symbols] | None:
        """Return step k and the symbols that it starts from: those `preferred`, if they suffice.

        Return None if M(k) does not determine the wanted symbols.
        """
        rows_giving = self._rows_giving(k)
        if not rows_giving.keys() >= set(wanted):
            return None
        rows = sorted(set().union(*(rows_giving[symbol] for symbol in wanted)))
        columns = self._pivot_columns(rows, k)
        square = fmpq_mat(matrix_at(self._submatrix(rows, columns), k))
        targets = fmpq_mat(_selection(columns, wanted))
        multipliers = dense.solve(square.transpose(), targets).transpose()
        # The rows were chosen modulo a prime, so the combination is checked in all columns.
        full_rows = fmpq_mat(matrix_at(self._submatrix(rows, self._all_symbols), k))
        if dense.product(multipliers, full_rows) != fmpq_mat(_selection(wanted, self._all_symbols)):
            return None
        needed = self._source_symbols(rows) | {0}
        sources = preferred if needed <= set(preferred) else tuple(sorted(needed))
        return MatrixStep(multipliers * fmpq_mat(self._right_side(rows, sources))), sources

    def generic_recurrence(self, wanted: Symbols, length: int) -> _GenericRecurrence | None:
        """Return the recurrence of the fewest symbols that give themselves and the wanted ones."""
        rows_giving = self._rows_giving(_GENERIC_K)
        symbols, visited, pending = {0}, set(), {0, *wanted}
        while pending:
            if not rows_giving.keys() >= pending:
                return None
            visited |= pending
            symbols |= self._source_symbols(row for s in pending for row in rows_giving[s])
            pending = symbols - visited
        rows = sorted(set().union(*(rows_giving[symbol] for symbol in symbols)))
        return self._solve_for(tuple(sorted(symbols)), rows, length)

    def _solve_for(
        self, symbols: Symbols, rows: list[int], length: int
    ) -> _GenericRecurrence | None:
        """Solve some rows over Q(k) for their pivot columns, and return the recurrence of S.

        The right side has a column for each of S at the point before, and one for each free
        symbol, which is no pivot. Return None unless S turns out to depend on no free symbol.
        """
        columns = self._pivot_columns(rows, _GENERIC_K)
        nonzero = {j for m in self._rows_by_power for i in rows for j, e in enumerate(m[i]) if e}
        free_columns = sorted(nonzero.difference(columns))
        square = matrix_polynomials.trim(self._submatrix(rows, columns))
        free_part = matrix_polynomials.trim(self._submatrix(rows, free_columns))
        sources = self._right_side(rows, symbols)
        right = [
            fmpz_mat(list(map(add, (sources * (not power)).tolist(), coefficient.tolist())))
            for power, coefficient in enumerate(free_part)
        ]
        # Division expands in a power series, so it is done around a k where the minor is not 0.
        minor = matrix_polynomials.modular_determinant(square)
        regular_k = next(k for k in range(minor.degree() + 1) if minor(k))
        square, right = (matrix_polynomials.translate(side, regular_k) for side in (square, right))
        denominator = matrix_polynomials.likely_denominator(square, right)
        quotient = matrix_polynomials.left_divide(
            square, matrix_polynomials.times(right, denominator)
        )
        if quotient is None:
            return None
        solution, scale = quotient
        entries, width = matrix_polynomials.entries_of(solution), right[0].ncols()
        symbol_rows = [entries[width * columns.index(symbol) :][:width] for symbol in symbols]
        if any(entry for row in symbol_rows for entry in row[len(symbols) :]):
            return None
        numerators = [entry for row in symbol_rows for entry in row[: len(symbols)]]
        recurrence = _reduced_recurrence(numerators, denominator * scale, len(symbols))
        exceptions = [int(root) for root, _ in minor.roots() if int(root) < length]
        entry_bits = max(entry.height_bits() for entry in entries)
        seconds = costs.inversion(len(solution) * len(square), len(rows), width, entry_bits)
        return _GenericRecurrence(symbols, _translate(recurrence, -regular_k), exceptions, seconds)


def _reduced_recurrence(entries: list[fmpz_poly], denominator: fmpz_poly, rank: int) -> Recurrence:
    """Return the recurrence of the matrix entries / denominator, in lowest terms."""
    gcd = reduce(fmpz_poly.gcd, checked(entries), denominator)
    numerator = matrix_polynomials.from_entries([entry // gcd for entry in entries], rank)
    return Recurrence(tuple(numerator), denominator // gcd)


def _selection(row_labels: Sequence[int], column_labels: Sequence[int]) -> fmpz_mat:
    """Return the 0/1 matrix whose entry (i, j) is 1 where row_labels[i] = column_labels[j]."""
    matrix = fmpz_mat(len(row_labels), len(column_labels))
    row_of = {label: i for i, label in enumerate(row_labels)}
    for j, label in enumerate(column_labels):
        if label in row_of:
            matrix[row_of[label], j] = 1
    return matrix


class SingularLine:
    """The way down a line from some wanted symbols at its end. Step k ends at the point k."""

    def __init__(
        self,
        elimination: Elimination,
        cell: int,
        line: Line,
        length: int,
        wanted: Symbols,
        levels: range,
    ) -> None:
        self._elimination, self._cell, self._line = elimination, cell, line
        self._length, self._wanted, self._levels = length, wanted, levels
        self.equations_by_level: dict[int, _StepEquations] = {}

    def _equations_with(self, wanted: Symbols) -> Iterator[tuple[int, _StepEquations]]:
        """Yield each level whose basis holds the wanted symbols, with its equations."""
        for level in self._levels:
            if self._elimination.basis_size(level) > wanted[-1]:
                if level not in self.equations_by_level:
                    equations = _StepEquations(self._elimination, self._cell, self._line, level)
                    self.equations_by_level[level] = equations
                yield level, self.equations_by_level[level]

    @cached_property
    def _generic(self) -> _GenericRecurrence | None:
        if self._length <= _FEW_STEPS:
            return None
        for level, equations in self._equations_with(self._wanted):
            if generic := equations.generic_recurrence(self._wanted, self._length):
                self._levels = range(level, self._levels.stop)[:_LEVELS_PER_BRIDGE]
                return generic
        return None

    @property
    def solving_seconds(self) -> float:
        """Return the estimated time of finding the generic recurrence from the rows."""
        return self._generic.seconds if self._generic else 0.0

    def descend(self) -> tuple[list[MatrixStep | RecurrenceRun], Symbols]:
        """Return stretches from the last back, as far as they go, and the symbols at the start."""
        generic, wanted, steps_left = self._generic, self._wanted, self._length
        stretches: list[MatrixStep | RecurrenceRun] = []
        if generic is None and steps_left > _LONGEST_BRIDGE:
            return stretches, wanted
        generic_symbols = generic.symbols if generic else ()
        # A bridge that fails has only made more symbols needed, so it is dropped again.
        bridge_start, wanted_before_bridge = 0, wanted
        while steps_left and len(stretches) < bridge_start + _LONGEST_BRIDGE:
            k = steps_left - 1
            if generic and wanted == generic_symbols and k not in generic.exceptions:
                stretches.append(generic.run_to(steps_left))
                bridge_start, wanted_before_bridge = len(stretches), wanted
            else:
                attempts = (
                    equations.single_step(wanted, k, generic_symbols)
                    for _, equations in self._equations_with(wanted)
                )
                if (attempt := next(filter(None, attempts), None)) is None:
                    break
                step, wanted = attempt
                stretches.append(step)
            steps_left -= stretches[-1].length
        if steps_left:
            return stretches[:bridge_start], wanted_before_bridge
        return stretches, wanted


@dataclass(frozen=True)
class _PartialPath:
    """A start, and the stretches from it to the point that the search is at."""

    start_values: Callable[[], ScaledVector]
    start_cost: Cost
    stretches: tuple[MatrixStep | RecurrenceRun, ...] = ()


class _SingularPathSearch:
    def __init__(
        self, block: Block, elimination: Elimination, order: int, plan_face: FacePlanner, job: Job
    ) -> None:
        self._block, self._elimination, self._plan_face = block, elimination, plan_face
        self._polytope = polytope = polytope_of(block.matrix)
        top_level = max(order + 1, len(polytope.h_star_vector)) + _FURTHER_LEVELS
        while top_level and not budget.fits(elimination_cost(polytope, top_level), job.budget):
            top_level -= 1
        self._levels = range(1, top_level + 1)
        self._lines_left = _LINES_PER_DIMENSION * len(polytope.origin) + _SPARE_LINES
        self.cost = Cost(0.0)  # of the search so far

    def path_to(
        self, point: Vector, wanted: Symbols, barred_cell: int | None = None
    ) -> _PartialPath | None:
        """Return a path to some symbols at a point that does not end along `barred_cell`."""
        descents = descents_from(self._polytope, point)
        longest = max(descents, key=lambda descent: descent.length)
        direct, terms = self._direct_sum(point, wanted, longest)
        if terms <= _FEW_TERMS or not longest.length:
            return direct
        on_face = any(descent.ends_on_face and not descent.length for descent in descents)
        if on_face and (path := self._from_face(point, wanted)):
            return path
        descents.sort(key=lambda d: (not d.ends_on_face, d.length < _SHORT_DESCENT))
        for descent in descents:
            is_open = descent.length and descent.cell != barred_cell and self._lines_left
            if is_open and (path := self._along(descent, point, wanted)):
                return path
        return direct if terms <= _MOST_TERMS else None

    def _direct_sum(
        self, point: Vector, wanted: Symbols, longest: Descent
    ) -> tuple[_PartialPath, float]:
        """Return the path that starts at the point itself, and the number of terms that it sums."""
        polytope = self._polytope
        edge, off_edge = None, point
        if longest.length and edge_grading(polytope, longest.cell):
            edge = RouteSegment(longest.cell, longest.length)
            off_edge = lattice.moved(point, polytope.columns[longest.cell], -longest.length)
        points = polytope.count_within(math.ceil(polytope.level(off_edge)))
        terms = capped_float(points * len(self._block.x))
        route, relations = Route(point, edge, ()), self._elimination.relations
        start = partial(symbols_at_start, self._block, route, relations, self._columns(wanted))
        return _PartialPath(start, Cost(terms * costs.DIRECT_TERM)), terms

    def _from_face(self, point: Vector, wanted: Symbols) -> _PartialPath | None:
        start = FaceStart(self._block, point, self._elimination.relations, self._columns(wanted))
        cost = start.find_solvers(self._plan_face)
        return None if cost is None else _PartialPath(start.values, cost)

    def _columns(self, symbols: Symbols) -> list[Column]:
        return [self._elimination.basis[position] for position in symbols]

    def _along(self, descent: Descent, point: Vector, wanted: Symbols) -> _PartialPath | None:
        """Return a path whose last stretches follow a descent, as far down as that is possible."""
        self._lines_left -= 1
        a, length = self._polytope.columns[descent.cell], descent.length
        line = Line(lattice.moved(point, a, 1 - length), a)
        steps = SingularLine(self._elimination, descent.cell, line, length, wanted, self._levels)
        stretches, sources = steps.descend()
        self.cost += Cost(steps.solving_seconds)
        for level in steps.equations_by_level:
            self.cost += elimination_cost(self._polytope, level) + Cost(costs.SINGULAR_LINE)
        if not stretches:
            return None
        lower_point = lattice.moved(point, a, -sum(stretch.length for stretch in stretches))
        path = self.path_to(lower_point, sources, barred_cell=descent.cell)
        return path and replace(path, stretches=(*path.stretches, *reversed(stretches)))


def singular_plan(
    block: Block, elimination: Elimination, order: int, plan_face: FacePlanner, job: Job
) -> Plan[Solver] | None:
    """Return a finished plan for the moments up to an order, or None if no path is found."""
    search = _SingularPathSearch(block, elimination, order, plan_face, job)
    path = search.path_to(block.beta, tuple(range(elimination.basis_size(order))))
    if path is None:
        return None
    cost, rank = path.start_cost + search.cost, 1
    bits_per_count = costs.block_bits_per_count(block)
    steps = sum(stretch.length for stretch in path.stretches)
    total_count = capped_float(block.largest_total - steps)
    for stretch in path.stretches:
        if isinstance(stretch, RecurrenceRun):
            start_bits = total_count * bits_per_count
            run = RunSize.of(stretch.recurrence, stretch.length, bits_per_count, start_bits)
            cost += run.cheapest_chunking().cost
            rank = max(rank, run.rank)
        total_count += capped_float(stretch.length)
    solver = PathSolver(block, elimination, path.start_values, path.stretches, job, order)
    return Plan("macaulay", cost, solver, note=f"but {rank} at these singular weights")

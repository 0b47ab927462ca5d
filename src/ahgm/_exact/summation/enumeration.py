"""Summation over the fibre: walk the kernel lattice and update each term by its ratio.

A point of the fibre is origin + Σ t_j m_j, where the moves m_j are a basis of the kernel of A.
There is one nested loop over each multiple t_j, and a run is a stretch of the innermost loop.
Terms x^u / u! are kept times `term_denominator`, as integers, so that every update is one
multiplication and one exact division.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from operator import mul

from flint import fmpz_mat
from gmpy2 import mpz

from ahgm._algebra.relations import Shift
from ahgm._base.budget import Cost, capped_exp, capped_float
from ahgm._base.deadline import checked
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.moments import Moments, Solver
from ahgm._exact.products import falling_factorial, term_denominator
from ahgm._geometry import fibre, lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import FibreSize, fibre_size

PowerSums = dict[Vector, mpz]  # Σ t_j t_k ⋯ · term, by the sorted loops (j, k, …)
_SECONDS_PER_TASK = 0.1  # shorter tasks are not worth sending to a worker
_MOST_TASKS = 256
_LONGEST_MOVE = 32  # Σ |m_i|; the ratio of a longer move is not built up factor by factor
_LONGEST_RUN = 1024  # terms held at once


class _FibreWalk:
    """The nested loops, which keep the last term so as to update it."""

    def __init__(self, moves: Matrix, x: Weights, total: int, order: int) -> None:
        self._moves, self._order = moves, order
        self._bounds = fibre.loop_bounds(moves)
        self._fractions = [(weight.numerator, weight.denominator) for weight in x]
        self._point: Vector = (0,) * len(x)
        self._term = term_denominator(x, total)
        self._odds = None  # x^m of the innermost move, as a numerator and a denominator
        if sum(map(abs, moves[-1])) <= _LONGEST_MOVE:
            odds = math.prod(weight**step for weight, step in zip(x, moves[-1], strict=True))
            self._odds = int(odds.numerator), int(odds.denominator)

    def power_sums(self, point: Vector, loop: int, multiples: range) -> PowerSums:
        """Return the sums over some multiples of one move from a point, and all inner loops."""
        move = self._moves[loop]
        sums: PowerSums = defaultdict(mpz)
        if loop == len(self._moves) - 1:
            for first in checked(multiples[::_LONGEST_RUN]):
                run = range(first, min(first + _LONGEST_RUN, multiples.stop))
                terms = self._run_terms(lattice.moved(point, move, first), len(run))
                for power in range(self._order + 1):
                    terms = list(map(mul, terms, run)) if power else terms
                    sums[(loop,) * power] += sum(terms)
            return sums
        for t in checked(multiples):
            moved = lattice.moved(point, move, t)
            inner_multiples = fibre.allowed_multiples(self._bounds[loop + 1], moved)
            for loops, value in self.power_sums(moved, loop + 1, inner_multiples).items():
                for power in range(self._order - len(loops) + 1):
                    sums[(loop,) * power + loops] += value * t**power
        return sums

    def terms(self, point: Vector, loop: int) -> Iterator[tuple[Vector, mpz]]:
        """Yield each point that this loop and the inner ones reach from a point, with its term."""
        move, multiples = self._moves[loop], fibre.allowed_multiples(self._bounds[loop], point)
        points = (lattice.moved(point, move, t) for t in checked(multiples))
        if loop < len(self._moves) - 1:
            for moved in points:
                yield from self.terms(moved, loop + 1)
        elif multiples:
            terms = self._run_terms(lattice.moved(point, move, multiples.start), len(multiples))
            yield from zip(points, terms, strict=True)

    def _run_terms(self, point: Vector, length: int) -> list[mpz]:
        """Return `length` terms along the innermost move, from a point on."""
        if self._odds is None:
            points = (lattice.moved(point, self._moves[-1], t) for t in range(length))
            return list(map(self._term_at, checked(points)))
        term = self._term_at(point)
        # The ratio of each term to the one before: a count that falls multiplies, one that rises
        # divides.
        numerators: Iterable[int] = repeat(self._odds[0], length - 1)
        denominators: Iterable[int] = repeat(self._odds[1])
        for count, step in zip(point, self._moves[-1], strict=True):
            for offset in range(-step):
                numerators = map(mul, numerators, range(count - offset, -1, step))
            for offset in range(1, step + 1):
                rising = range(count + offset, count + step * (length + 1), step)
                denominators = map(mul, denominators, rising)
        ratios = zip(numerators, denominators, strict=False)
        return [term] + [term := term * p // q for p, q in ratios]

    def _term_at(self, point: Vector) -> mpz:
        """Return the term of a point, from that of the point last asked for."""
        numerator = denominator = 1
        for old, new, (p, q) in zip(self._point, point, self._fractions, strict=True):
            if new > old:
                numerator *= p ** (new - old)
                denominator *= q ** (new - old) * falling_factorial(new, new - old)
            elif new < old:
                numerator *= q ** (old - new) * falling_factorial(old, old - new)
                denominator *= p ** (old - new)
        self._point, self._term = point, self._term * numerator // denominator
        return self._term


def fibre_terms(block: Block, size: FibreSize) -> Iterator[tuple[Vector, mpz]]:
    """Yield each point of the fibre, with its term times `term_denominator`."""
    origin, moves = fibre.origin_and_moves(block.matrix, block.beta, size.widths)
    return _FibreWalk(moves, block.x, block.largest_total, order=0).terms(origin, loop=0)


def _sum_slice(
    moves: Matrix, x: Weights, total: int, order: int, origin: Vector, multiples: range
) -> PowerSums:
    return dict(_FibreWalk(moves, x, total, order).power_sums(origin, 0, multiples))


def _moment_position(variables: Vector) -> tuple[int, int]:
    """Return where a product of up to two variables stands in the moments of (1, y_0, y_1, …)."""
    i, j = (-1, -1, *variables)[-2:]
    return i + 1, j + 1


class Enumeration:
    """The solver that sums over every point. Slices of the outer loop are independent tasks."""

    order = 2

    def __init__(self, block: Block, size: FibreSize, job: Job) -> None:
        self._block, self._size, self._job = block, size, job

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        block, order = self._block, max(map(len, shifts))
        origin, moves = fibre.origin_and_moves(block.matrix, block.beta, self._size.widths)
        outer = fibre.allowed_multiples(fibre.loop_bounds(moves)[0], origin)
        origin, length = lattice.moved(origin, moves[0], outer.start), len(outer)
        seconds = self.cost(order).seconds
        count = max(1, min(length, int(seconds / _SECONDS_PER_TASK), _MOST_TASKS))
        slices = (range(length * i // count, length * (i + 1) // count) for i in range(count))
        tasks = [(moves, block.x, block.largest_total, order, origin, part) for part in slices]
        t_moments = fmpz_mat(len(moves) + 1, len(moves) + 1)  # of (1, t_0, t_1, …)
        for sums in self._job.map(_sum_slice, tasks, "enumeration", seconds):
            for loops, value in sums.items():
                i, j = _moment_position(loops)
                t_moments[i, j] = t_moments[j, i] = t_moments[i, j] + int(value)
        t_to_u = fmpz_mat([(1, *origin), *((0, *move) for move in moves)])
        u_moments = t_to_u.transpose() * t_moments * t_to_u  # of (1, u_0, u_1, …)
        numerators = []
        for shift in checked(shifts):
            i, j = _moment_position(shift)
            first_moment = u_moments[0, j] if i == j > 0 else 0  # u (u − 1) = u² − u
            numerators.append(mpz(int(u_moments[i, j] - first_moment)))
        return Moments(numerators, mpz(1), term_denominator(block.x, block.largest_total))

    def cost(self, order: int) -> Cost:
        """Return the estimated cost of the moments up to an order."""
        block, points = self._block, self._size.points
        total, cells = capped_float(block.largest_total), len(block.x)
        term_bits, count_bits = total * costs.block_bits_per_count(block), math.log2(total + 2)
        cube_side = points ** (1 / block.kernel_dimension)  # were the fibre a cube
        term_seconds = costs.WALK_TERM * (1 + costs.WALK_TERM_ORDER * order)
        term_seconds += (5 + 2 * order) * costs.multiply(term_bits, 40)
        # A sparse fibre has long moves, and the ratio of two terms is as long as its move.
        move_length = capped_float(sum(self._size.widths)) / cube_side
        if move_length > _LONGEST_MOVE:
            term_seconds += costs.WALK_RUN + 6 * costs.multiply(term_bits, move_length * count_bits)
        runs = points / max(1.0, cube_side * costs.WALK_RUN_LENGTH)
        run_seconds = costs.WALK_RUN * (1 + costs.WALK_RUN_ORDER * order) + cells * costs.WALK_CELL
        bounds_seconds = block.kernel_dimension * (costs.WALK_LOOP + costs.WALK_BOUND * cells**2)
        setup = costs.WALK_SETUP + bounds_seconds + 4 * costs.multiply(total * count_bits)
        memory = min(points, _LONGEST_RUN) * term_bits / 4
        return Cost(setup + points * term_seconds + runs * run_seconds, memory)


def enumeration_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of summing over the fibre."""

    def refine() -> list[Plan[Solver]]:
        size = fibre_size(block)
        solver = Enumeration(block, size, job)
        note = f"a fibre of about {size.points:.2g} points"
        return [Plan("enumerate", solver.cost(order), solver, note=note)]

    loop_seconds = costs.WALK_LOOP + costs.WALK_BOUND / 10 * len(block.x) ** 2
    floor = costs.ESTIMATE + block.kernel_dimension * loop_seconds
    if (table := block.table) and table.is_full:  # each free cell takes this many values at least
        values = capped_float(min(table.margins) // max(table.shape) + 1)
        floor += 2 * costs.WALK_TERM * capped_exp(block.kernel_dimension * math.log(values))
    return [Plan.unfinished("enumerate", Cost(floor), refine)]

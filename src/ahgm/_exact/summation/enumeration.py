"""Summation over the fibre: walk the kernel lattice and update each term by its ratio.

Terms are kept as the integers M! D^M x^u / u!, with M a bound on |u| and D the common denominator
of the weights, so every update is one multiplication and one exact division.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from operator import mul

import gmpy2
from flint import fmpz_mat
from gmpy2 import mpz

from ahgm._algebra.relations import Shift
from ahgm._base.budget import Cost, size
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.moments import Moments
from ahgm._exact.single_point import falling
from ahgm._geometry import fibre, lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import FibreSize

Sums = dict[Vector, mpz]  # Σ t_j t_k ⋯ · term, by the sorted loops (j, k, …)
_SECONDS_A_TASK = 0.1
_LONGEST_STEP = 32  # the ratio of a longer move is not built up factor by factor
_LONGEST_RUN = 1024  # terms held at once


class _Walk:
    """Nested loops over the multiples t of the moves."""

    def __init__(self, moves: Matrix, x: Weights, total: int, order: int) -> None:
        self._moves, self._order = moves, order
        self._bounds = fibre.loop_bounds(moves)
        self._fractions = [(weight.numerator, weight.denominator) for weight in x]
        self._point: Vector = (0,) * len(x)
        self._term = common_scale(x, total)
        self._odds = None
        if sum(map(abs, moves[-1])) <= _LONGEST_STEP:
            odds = math.prod(weight**step for weight, step in zip(x, moves[-1], strict=True))
            self._odds = int(odds.numerator), int(odds.denominator)

    def sums(self, point: Vector, loop: int, multiples: range) -> Sums:
        move = self._moves[loop]
        found: Sums = defaultdict(mpz)
        if loop == len(self._moves) - 1:
            for first in checked(multiples[::_LONGEST_RUN]):
                run = range(first, min(first + _LONGEST_RUN, multiples.stop))
                terms = self._run(lattice.moved(point, move, first), len(run))
                for power in range(self._order + 1):
                    terms = list(map(mul, terms, run)) if power else terms
                    found[(loop,) * power] += sum(terms)
            return found
        for t in checked(multiples):
            moved = lattice.moved(point, move, t)
            inner = self.sums(moved, loop + 1, fibre.multiples(self._bounds[loop + 1], moved))
            for loops, value in inner.items():
                for power in range(self._order - len(loops) + 1):
                    found[(loop,) * power + loops] += value * t**power
        return found

    def terms(self, point: Vector, loop: int) -> Iterator[tuple[Vector, mpz]]:
        move, multiples = self._moves[loop], fibre.multiples(self._bounds[loop], point)
        points = (lattice.moved(point, move, t) for t in checked(multiples))
        if loop < len(self._moves) - 1:
            for moved in points:
                yield from self.terms(moved, loop + 1)
        elif multiples:
            run = self._run(lattice.moved(point, move, multiples.start), len(multiples))
            yield from zip(points, run, strict=True)

    def _run(self, point: Vector, length: int) -> list[mpz]:
        """The terms along the innermost move."""
        if self._odds is None:
            points = (lattice.moved(point, self._moves[-1], t) for t in range(length))
            return list(map(self._jump, checked(points)))
        term = self._jump(point)
        ups: Iterable[int] = repeat(self._odds[0], length - 1)
        downs: Iterable[int] = repeat(self._odds[1])
        for count, step in zip(point, self._moves[-1], strict=True):
            for offset in range(-step):
                ups = map(mul, ups, range(count - offset, -1, step))
            for offset in range(1, step + 1):
                downs = map(mul, downs, range(count + offset, count + step * (length + 1), step))
        return [term] + [term := term * up // down for up, down in zip(ups, downs, strict=False)]

    def _jump(self, point: Vector) -> mpz:
        up = down = 1
        for old, new, (above, below) in zip(self._point, point, self._fractions, strict=True):
            if new > old:
                up *= above ** (new - old)
                down *= below ** (new - old) * falling(new, new - old)
            elif new < old:
                up *= below ** (old - new) * falling(old, old - new)
                down *= above ** (old - new)
        self._point, self._term = point, self._term * up // down
        return self._term


def common_scale(x: Weights, total: int) -> mpz:
    """M! D^M: it makes x^u / u! an integer for every |u| ≤ M."""
    return gmpy2.fac(total) * mpz(lattice.cleared(x)[1]) ** total


def terms(block: Block, found: FibreSize) -> Iterator[tuple[Vector, mpz]]:
    """Each point of the fibre, with its term times `common_scale`."""
    origin, moves = fibre.frame(block.matrix, block.beta, found.widths)
    return _Walk(moves, block.x, block.largest_total, 0).terms(origin, 0)


def _slice_sums(
    moves: Matrix, x: Weights, total: int, order: int, origin: Vector, multiples: range
) -> Sums:
    return dict(_Walk(moves, x, total, order).sums(origin, 0, multiples))


class Enumeration:
    """The sum over every point of the fibre."""

    order = 2

    def __init__(self, block: Block, fibre: FibreSize, job: Job) -> None:
        self._block, self._fibre, self._job = block, fibre, job

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        block, order = self._block, max(map(len, shifts))
        origin, moves = fibre.frame(block.matrix, block.beta, self._fibre.widths)
        outer = fibre.multiples(fibre.loop_bounds(moves)[0], origin)
        origin, length = lattice.moved(origin, moves[0], outer.start), len(outer)
        seconds = cost(block, self._fibre, order).seconds
        pieces = max(1, min(length, int(seconds / _SECONDS_A_TASK), 256))
        slices = (range(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces))
        tasks = [(moves, block.x, block.largest_total, order, origin, part) for part in slices]
        second = fmpz_mat(len(moves) + 1, len(moves) + 1)  # of (1, t_0, t_1, …)
        for sums in self._job.map(_slice_sums, tasks, "enumeration", seconds):
            for loops, value in sums.items():
                i, j = (loop + 1 for loop in (-1, -1, *loops)[-2:])
                second[i, j] = second[j, i] = second[i, j] + int(value)
        counts = fmpz_mat([(1, *origin), *((0, *move) for move in moves)])
        raw = counts.transpose() * second * counts  # of (1, u_0, u_1, …)
        numerators = []
        for shift in checked(shifts):
            i, j = (cell + 1 for cell in (-1, -1, *shift)[-2:])
            numerators.append(mpz(int(raw[i, j] - (raw[0, j] if i == j > 0 else 0))))
        return Moments(numerators, mpz(1), common_scale(block.x, block.largest_total))


def cost(block: Block, fibre: FibreSize, order: int) -> Cost:
    """The estimated cost of the sum."""
    total, cells = size(block.largest_total), len(block.x)
    uneven = 0 if block.degree_form else math.log2(total + 2) / 2
    bits = total * (costs.growth(block.x) + uneven)
    runs = fibre.points / max(1.0, fibre.points ** (1 / block.freedom) * 0.8)
    term = costs.WALK_TERM * (1 + 0.3 * order) + (5 + 2 * order) * costs.multiply(bits, 40)
    # A sparse fibre has long moves, and the ratio of two terms is as long as its move.
    stride = size(sum(fibre.widths)) / fibre.points ** (1 / block.freedom)
    if stride > _LONGEST_STEP:
        term += costs.WALK_RUN + 6 * costs.multiply(bits, stride * math.log2(total + 2))
    run = costs.WALK_RUN * (1 + order / 4) + cells * costs.WALK_CELL
    setup = (
        costs.WALK_SETUP
        + block.freedom * (costs.WALK_LOOP + costs.WALK_BOUND * cells**2)
        + 4 * costs.multiply(total * math.log2(total + 2))
    )
    return Cost(
        setup + fibre.points * term + runs * run, min(fibre.points, _LONGEST_RUN) * bits / 4
    )

"""Singular weights, by interpolation from regular ones.

Z(x + εv) is a polynomial in ε, of degree at most the largest total count on the support of v, and
so is each of its moments. Their values at that many regular ε, plus one, give the value at 0.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count, islice

import gmpy2
from flint import fmpz_poly
from gmpy2 import mpq, mpz

from ahgm._algebra.relations import Shift
from ahgm._base import deadline
from ahgm._base.budget import Cost, size
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Vector, Weights
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact.candidate import Candidate
from ahgm._exact.moments import Moments, Solver
from ahgm._exact.recurrence import product
from ahgm._exact.summation.enumeration import common_scale
from ahgm._geometry.blocks import Block
from ahgm._geometry.simplex import Simplex

Attempt = Callable[[Block], Solver | None]  # a solver at regular weights, None at singular ones
_SECONDS_A_TASK = 0.05


@dataclass(frozen=True)
class Pencil:
    """The weights x + ε · direction of a block, and the degree of Z in ε."""

    block: Block
    direction: Weights
    degree: int

    def at(self, node: int) -> Block:
        """The block at one ε."""
        pairs = zip(self.block.x, self.direction, strict=True)
        return self.block.with_weights(tuple(weight + node * step for weight, step in pairs))


def degree_bound(program: Simplex, support: Sequence[object]) -> int:
    """The largest total count in the cells where `support` is true."""
    return int(math.floor(program.maximize([int(bool(entry)) for entry in support])))


def find_pencil(block: Block, attempt: Attempt) -> Pencil:
    """A direction to regular weights, thinned out so that the degree is low."""
    chance, width = random.Random(0), len(block.x)

    def works(direction: Sequence[mpq]) -> bool:
        deadline.check()
        return attempt(Pencil(block, tuple(direction), 0).at(101)) is not None

    for spread in (4 * 2**round for round in range(40)):
        direction = [mpq(chance.randint(1, spread), weight.denominator) for weight in block.x]
        if works(direction):
            break
    else:
        raise AhgmError("no regular weights were found near x; please report this input")
    program = Simplex(block.matrix, block.beta)
    reach = [degree_bound(program, [i == cell for i in range(width)]) for cell in range(width)]
    for cell in sorted(range(width), key=lambda cell: -reach[cell]):
        thinner = [*direction[:cell], mpq(0), *direction[cell + 1 :]]
        if works(thinner):
            direction = thinner
    return Pencil(block, tuple(direction), degree_bound(program, direction))


def _values_at(
    pencil: Pencil, attempt: Attempt, nodes: Vector, shifts: Sequence[Shift]
) -> dict[int, list[mpz]]:
    """The moments at the regular ones among some nodes, as integers on one scale."""
    scale = common_scale(pencil.block.x, pencil.block.largest_total)
    found = {}
    for node in checked(nodes):
        if (solver := attempt(pencil.at(node))) is not None:
            moments = solver.moments(shifts)
            factor = mpq(moments.above * scale, moments.below)
            found[node] = [n * factor.numerator // factor.denominator for n in moments.numerators]
    return found


class Interpolation:
    """The value at ε = 0. The nodes are independent jobs."""

    def __init__(
        self, pencil: Pencil, attempt: Attempt, order: int, seconds_a_node: float, job: Job
    ) -> None:
        self._pencil, self._attempt, self._seconds, self._job = pencil, attempt, seconds_a_node, job
        self.order = order

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        pencil = self._pencil
        fresh = (sign * node for node in count(1) for sign in (1, -1))
        batch = max(1, int(_SECONDS_A_TASK / self._seconds))
        values: dict[int, list[mpz]] = {}
        while missing := pencil.degree + 1 - len(values):
            nodes = tuple(islice(fresh, missing))
            tasks = [
                (pencil, self._attempt, nodes[start : start + batch], shifts)
                for start in range(0, missing, batch)
            ]
            for found in self._job.map(_values_at, tasks, "interpolation", missing * self._seconds):
                values.update(found)
        weights, common = _lagrange_at_zero(list(values))
        numerators = [
            sum(weight * at[index] for weight, at in zip(weights, values.values(), strict=True))
            // common
            for index in checked(range(len(shifts)))
        ]
        return Moments(numerators, mpz(1), common_scale(pencil.block.x, pencil.block.largest_total))


def _lagrange_at_zero(nodes: list[int]) -> tuple[list[mpz], mpz]:
    """Integer weights of the values at the nodes, and their common denominator."""
    vanishing = product([fmpz_poly([-node, 1]) for node in nodes])
    slope = vanishing.derivative()
    weights = [mpq(-int(vanishing[0]), node * int(slope(node))) for node in checked(nodes)]
    common = gmpy2.lcm(*(weight.denominator for weight in weights))
    return [mpz(weight * common) for weight in checked(weights)], common


def by_interpolation(
    node: Candidate, block: Block, attempt: Attempt, order: int, job: Job
) -> list[Candidate]:
    """The candidate, where `node` estimates one regular evaluation."""
    method, note = f"{node.method} with interpolation", f"{node.note}, singular weights"

    def with_pencil() -> list[Candidate]:
        pencil = find_pencil(block, attempt)
        nodes = size(pencil.degree + 1)
        kept = nodes * size(block.largest_total) * len(block.x) * math.log2(nodes + 2) / 4
        cost = Cost(node.cost.seconds * nodes, node.cost.bytes + kept)
        solver = Interpolation(pencil, attempt, order, node.cost.seconds, job)
        return [Candidate(method, cost, f"{note}, {nodes:.6g} nodes", solver)]

    search = Cost(node.cost.seconds * min(len(block.x), 8), node.cost.bytes)
    return [Candidate(method, search, note, refine=with_pencil)]

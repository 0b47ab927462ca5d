"""Z at singular weights, by Lagrange interpolation from regular ones.

Weights are singular for a recurrence where it would divide by zero. Z(x + εd) is a polynomial in
ε, of degree at most the largest total count on the support of the direction d, and so is each of
its moments. Their values at that many regular nodes ε, plus one, give the value at 0.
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
from ahgm._base.budget import Cost, capped_float
from ahgm._base.deadline import checked
from ahgm._base.errors import AhgmError
from ahgm._base.inputs import Vector, Weights
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact.moments import Moments, Solver
from ahgm._exact.products import balanced_product, term_denominator
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.simplex import Simplex

SolverIfRegular = Callable[[Block], Solver | None]  # returns None at singular weights
_SECONDS_PER_TASK = 0.05  # shorter tasks are not worth sending to a worker
_TRIAL_NODE = 101  # small nodes are too often singular by accident
_DIRECTION_TRIALS = 40
_SEARCH_EVALUATIONS = 8  # finding a direction takes as long as so many nodes, or one for each cell


@dataclass(frozen=True)
class Pencil:
    """The weights x + ε · direction of a block, and the degree of Z in ε."""

    block: Block
    direction: Weights
    degree: int

    def at(self, node: int) -> Block:
        """Return the block with the weights at ε = node."""
        pairs = zip(self.block.x, self.direction, strict=True)
        return self.block.with_weights(tuple(weight + node * step for weight, step in pairs))


def _find_pencil(block: Block, solver_at: SolverIfRegular) -> Pencil:
    """Return a pencil with regular weights, which moves few cells so that its degree is low."""
    rng, cells = random.Random(0), range(len(block.x))

    def is_regular(direction: Sequence[mpq]) -> bool:
        deadline.check()
        return solver_at(Pencil(block, tuple(direction), degree=0).at(_TRIAL_NODE)) is not None

    def largest_total(support: Sequence[object]) -> int:
        return int(math.floor(program.maximize([int(bool(entry)) for entry in support])))

    for trial in range(_DIRECTION_TRIALS):
        direction = [mpq(rng.randint(1, 4 * 2**trial), weight.denominator) for weight in block.x]
        if is_regular(direction):
            break
    else:
        raise AhgmError("no regular weights were found near x; please report this input")
    program = Simplex(block.matrix, block.beta)
    largest_counts = [largest_total([i == cell for i in cells]) for cell in cells]
    for cell in sorted(cells, key=lambda cell: -largest_counts[cell]):
        sparser = [*direction[:cell], mpq(0), *direction[cell + 1 :]]
        if is_regular(sparser):
            direction = sparser
    return Pencil(block, tuple(direction), largest_total(direction))


def _moments_at_nodes(
    pencil: Pencil, solver_at: SolverIfRegular, nodes: Vector, shifts: Sequence[Shift]
) -> dict[int, list[mpz]]:
    """Return the moments times `term_denominator` at each of the nodes that is regular."""
    scale = term_denominator(pencil.block.x, pencil.block.largest_total)
    values = {}
    for node in checked(nodes):
        if (solver := solver_at(pencil.at(node))) is not None:
            moments = solver.moments(shifts)
            factor = mpq(moments.multiplier * scale, moments.divisor)
            values[node] = [n * factor.numerator // factor.denominator for n in moments.numerators]
    return values


@dataclass(frozen=True)
class Interpolation:
    """The solver that interpolates to ε = 0. Its nodes are independent tasks."""

    pencil: Pencil
    solver_at: SolverIfRegular
    order: int
    seconds_per_node: float
    job: Job

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        pencil = self.pencil
        unused_nodes = (sign * node for node in count(1) for sign in (1, -1))
        batch = max(1, int(_SECONDS_PER_TASK / self.seconds_per_node))
        values: dict[int, list[mpz]] = {}
        while missing := pencil.degree + 1 - len(values):
            nodes = tuple(islice(unused_nodes, missing))
            tasks = [
                (pencil, self.solver_at, nodes[start : start + batch], shifts)
                for start in range(0, missing, batch)
            ]
            seconds = missing * self.seconds_per_node
            for batch_values in self.job.map(_moments_at_nodes, tasks, "interpolation", seconds):
                values.update(batch_values)
        weights, denominator = _lagrange_weights(list(values))
        numerators = [
            lattice.dot(weights, at_nodes) // denominator
            for at_nodes in checked(zip(*values.values(), strict=True))
        ]
        scale = term_denominator(pencil.block.x, pencil.block.largest_total)
        return Moments(numerators, mpz(1), scale)


def _lagrange_weights(nodes: list[int]) -> tuple[list[mpz], mpz]:
    """Return the Lagrange basis at 0, as integers and their common denominator.

    With P(ε) = Π (ε − node), the basis polynomial of a node is −P(0) / (node · P′(node)) there.
    """
    node_polynomial = balanced_product([fmpz_poly([-node, 1]) for node in nodes])
    slope = node_polynomial.derivative()
    weights = [mpq(-int(node_polynomial[0]), node * int(slope(node))) for node in checked(nodes)]
    denominator = gmpy2.lcm(*(weight.denominator for weight in weights))
    return [mpz(weight * denominator) for weight in checked(weights)], denominator


def interpolation_plans(
    one_node: Plan[Solver], block: Block, solver_at: SolverIfRegular, order: int, job: Job
) -> list[Plan[Solver]]:
    """Return the plan of interpolating, where `one_node` estimates one regular evaluation."""
    name, note = f"{one_node.name} with interpolation", f"{one_node.note}, singular weights"
    node_cost = one_node.cost

    def refine() -> list[Plan[Solver]]:
        pencil = _find_pencil(block, solver_at)
        nodes = capped_float(pencil.degree + 1)
        value_bytes = capped_float(block.largest_total) * math.log2(nodes + 2) / 4
        cost = Cost(node_cost.seconds * nodes, node_cost.bytes + nodes * len(block.x) * value_bytes)
        solver = Interpolation(pencil, solver_at, order, node_cost.seconds, job)
        return [Plan(name, cost, solver, note=f"{note}, {nodes:.6g} nodes")]

    floor = Cost(node_cost.seconds * min(len(block.x), _SEARCH_EVALUATIONS), node_cost.bytes)
    return [Plan.unfinished(name, floor, refine, note)]

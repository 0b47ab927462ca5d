"""The holonomic gradient method modulo many primes, joined by the Chinese remainder theorem.

Over the rationals, the entries of a lowering matrix are as long as a discriminant, though Z itself
is short. So the whole route is taken modulo primes, as many as a proved bound on Z asks for. Every
step is an identity, and an *unlucky* prime, for which one of its divisions fails, is dropped.
Nothing is guessed.

A plan is finished by running its first primes. That shows that the method applies, and
its time tells the time of all the others.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations_with_replacement, islice

import numpy as np
from gmpy2 import mpq, mpz

from ahgm._algebra import residue_arrays
from ahgm._algebra.border.schedule import schedule
from ahgm._algebra.border.search import MOMENT_LEVEL, Border, Point, find_border
from ahgm._algebra.forms import LatticeForm
from ahgm._algebra.modular import chinese_remainders
from ahgm._algebra.relations import Line, Shift
from ahgm._algebra.residue_arrays import PRIME_BITS, IntegerArray
from ahgm._base import blas, deadline
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AhgmError
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._exact.general.macaulay_recurrence import CostedRoute, face_cost
from ahgm._exact.general.modular_cost import modular_cost
from ahgm._exact.general.modular_path import ModularPath
from ahgm._exact.general.route import (
    Descent,
    DirectSum,
    FacePlanner,
    FaceStart,
    Route,
    RouteSegment,
    descent_to_face,
    describe,
    shortest_route,
)
from ahgm._exact.moments import Moments, Solver, monomial
from ahgm._exact.products import balanced_product
from ahgm._exact.recurrence import ScaledVector
from ahgm._exact.size_bound import estimated_bits, size_bound
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_SEARCH_PRIMES = 2  # weights that look singular modulo so many primes are taken to be singular
_LEAST_PRIME = 2 ** (PRIME_BITS - 1)
_BITS_OF_ALL_PRIMES = 5e6  # of the product of the primes above the least, with some to spare
_CHECK_BITS = 20  # beyond the bound, so that a faulty residue would show in the result
_BATCH_BYTES = 6e7  # a larger batch of primes gains less on calls than it loses in the cache
_LARGEST_BATCH = 48
_LEAST_BATCHES = 10  # keeps the batches that planning runs a small share of the work
_LONG_PRIME_SECONDS = 0.5  # a quicker first prime is mostly set-up, so a batch is timed as well
_DIRECT_SUM_SHARE = 0.25  # of the estimated time of one more line, which a direct sum may take


def has_enough_primes(block: Block) -> bool:
    """Return whether primes of our size can serve a block.

    The determinants on a route hold every number up to the height of β over each facet, and Z has
    a factorial in its denominator. A prime must exceed all of these.
    """
    heights = lattice.apply(polytope_of(block.matrix).facets, block.beta)
    largest_factor = max(block.largest_total, *heights)
    return largest_factor < _LEAST_PRIME and estimated_bits(block) < _BITS_OF_ALL_PRIMES


def cheapest_route(block: Block) -> CostedRoute:
    """Return the cheaper of the shortest route and the one line up from a face."""
    polytope = polytope_of(block.matrix)
    route = shortest_route(polytope, block.beta)
    lengths = [segment.length for segment in route.segments] or [0]
    all_lines = CostedRoute(modular_cost(block, lengths), route)
    if len(lengths) == 1 or (descent := descent_to_face(polytope, block.beta)) is None:
        return all_lines
    cost = modular_cost(block, [descent.length]) + face_cost(block, descent)
    return CostedRoute(cost, descent) if cost < all_lines.cost else all_lines


def measured_plan(
    block: Block, way: Route | Descent, plan_face: FacePlanner, job: Job
) -> Plan[Solver] | None:
    """Return the finished plan, with its measured cost, or None if the weights are singular."""
    started, polytope = time.thread_time(), polytope_of(block.matrix)
    if isinstance(way, Descent):
        route = Route(way.end(block), None, (RouteSegment(way.cell, way.length),))
    else:
        route, direct = _route_with_quick_start(block, way)
    for border in _borders(block, route):
        symbols = [point[1:] for point in border.basis]
        if isinstance(way, Route):
            start = direct.to_vector([direct.below_start(symbol) for symbol in symbols])
        else:
            face = FaceStart(block, route.start, LatticeForm(polytope, block.x), symbols)
            if face.find_solvers(plan_face) is None:
                return measured_plan(block, shortest_route(polytope, block.beta), plan_face, job)
            start = face.values()
        solver = ModularSolver(block, route, start, border, job)
        if solver.run_first_batches():
            spent = time.thread_time() - started  # it no longer counts against a rival
            cost = Cost(spent) + solver.remaining_cost()
            steps = describe(route if isinstance(way, Route) else way)
            note = f"{steps}, {solver.prime_count} primes"
            return Plan("modular", cost, solver, note=note, handicap=-spent)
    return None


def _route_with_quick_start(block: Block, route: Route) -> tuple[Route, DirectSum]:
    """Return a route of one segment or more, and the sum for its start.

    The direct sum beside the route's `edge` can take very many terms. Where it is slow beside one
    more line, the edge becomes a segment like the others.
    """
    polytope, lengths = polytope_of(block.matrix), [length for _, length in route.segments]
    if route.edge and lengths:
        with_edge = modular_cost(block, [route.edge.length, *lengths])
        direct = DirectSum(polytope, block.x, route)
        with suppress(deadline.GaveUp):
            line_seconds = with_edge.seconds - modular_cost(block, lengths).seconds
            with deadline.attempt(_DIRECT_SUM_SHARE * line_seconds):
                direct.below_start(polytope.origin)
            return route, direct
        deadline.check()
    cell, length = route.edge or RouteSegment(0, 0)
    if length or not lengths:  # even without a step, the moments need the border of some line
        start = lattice.moved(route.start, polytope.columns[cell], -length)
        route = Route(start, None, (RouteSegment(cell, length), *route.segments))
    return route, DirectSum(polytope, block.x, route)


def _borders(block: Block, route: Route) -> Iterator[Border]:
    """Yield borders to try. The first nearly always serves, and singular weights have none."""
    polytope = polytope_of(block.matrix)
    directions = [polytope.columns[cell] for cell, _ in route.segments]
    for prime in islice(_primes_for(block), _SEARCH_PRIMES):
        for narrow in (True, False):
            with blas.one_thread():
                border = find_border(polytope, block.x, directions, prime, narrow)
            if border is None:
                break
            yield border


def _primes_for(block: Block) -> Iterator[int]:
    """Yield the primes that divide no numerator or denominator of a weight."""
    product = balanced_product([weight.numerator * weight.denominator for weight in block.x])
    return (prime for prime in residue_arrays.descending_primes() if product % prime)


def _moment_point(block: Block, shift: Shift) -> Point:
    """Return the point of the border that stands for Z(β − Av)."""
    return (len(shift), *(sum(row[cell] for cell in shift) for row in block.matrix))


def _lines(block: Block, route: Route) -> list[Line]:
    """Return for each segment the line of the points that its steps reach."""
    lines, point, columns = [], route.start, polytope_of(block.matrix).columns
    for cell, length in route.segments:
        lines.append(Line(lattice.moved(point, columns[cell]), columns[cell]))
        point = lattice.moved(point, columns[cell], length)
    return lines


class ModularSolver:
    """The solver that finds Z and all moments of order 1 and 2 modulo each prime in one pass."""

    order = MOMENT_LEVEL

    def __init__(
        self, block: Block, route: Route, start: ScaledVector, border: Border, job: Job
    ) -> None:
        """Prepare the work of each prime, given the values of the basis where the route starts."""
        self._block, self._job = block, job
        self._bound = size_bound(block, self.order)
        cells = range(len(block.x))
        shifts = (v for k in range(self.order + 1) for v in combinations_with_replacement(cells, k))
        points = list(dict.fromkeys(_moment_point(block, v) for v in deadline.checked(shifts)))
        self._index_of = {point: index for index, point in enumerate(points)}
        at_start = Moments.of_vector(start)
        self._path = ModularPath(
            schedule(border, _lines(block, route), block.beta, points),
            [segment.length for segment in route.segments],
            IntegerArray(np.array(list(map(int, at_start.numerators)), object)),
            mpq(at_start.multiplier * self._bound.denominator, at_start.divisor),
        )
        self._residues: dict[int, np.ndarray] = {}  # by prime; they outlast an interruption
        self._tried: set[int] = set()
        self._seconds_per_prime = 0.0
        self.prime_count = len(self._missing_batches(1))
        self._bytes_per_prime = self._path.bytes_per_prime
        batch_bytes = min(_BATCH_BYTES, deadline.memory_limit() / 2)
        most_primes = min(int(batch_bytes / self._bytes_per_prime), _LARGEST_BATCH)
        self._batch_size = max(1, min(most_primes, self.prime_count // _LEAST_BATCHES))

    def _missing_batches(self, size: int) -> list[list[int]]:
        """Return batches of new primes that suffice if none of them is unlucky."""
        needed_bits = self._bound.largest.bit_length() + 1 + _CHECK_BITS  # one is for the sign
        missing_bits = needed_bits - sum(map(math.log2, self._residues))
        untried = (prime for prime in _primes_for(self._block) if prime not in self._tried)
        primes: list[int] = []
        while missing_bits > 0:
            deadline.check()
            if (prime := next(untried, None)) is None:
                raise AhgmError('the primes ran out, so no value is given; use method="macaulay"')
            primes.append(prime)
            missing_bits -= math.log2(prime)
        return [primes[start : start + size] for start in range(0, len(primes), size)]

    def run_first_batches(self) -> bool:
        """Run and time some primes. Return whether one was lucky, as nearly all then are."""
        deadline.require_memory(self._bytes_per_prime)
        for size in (1, self._batch_size):
            primes = self._missing_batches(size)[0]
            residues, seconds = self._path.residues(primes)
            self._residues |= residues
            self._tried.update(primes)
            self._seconds_per_prime = seconds / len(primes)
            if seconds > _LONG_PRIME_SECONDS or len(self._residues) == self.prime_count:
                break
        return bool(self._residues)

    def remaining_cost(self) -> Cost:
        """Return the cost of the primes that are still missing, by the time of the first ones."""
        seconds = self._seconds_per_prime * max(self.prime_count - len(self._residues), 0)
        kept_bytes = 8.0 * self.prime_count * len(self._index_of)
        batch_bytes = 2 * self._bytes_per_prime * self._batch_size  # as much again in temporaries
        return Cost(seconds, batch_bytes + kept_bytes)

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        indexes = [self._index_of[_moment_point(self._block, shift)] for shift in shifts]
        residues = {prime: row[indexes].tolist() for prime, row in self._all_residues.items()}
        numerators = chinese_remainders(residues)
        if max(map(abs, numerators)) > self._bound.largest:
            raise AhgmError(
                "a value is past its proved bound, so none is given; please report this input"
            )
        moments = Moments(numerators, mpz(1), self._bound.denominator)
        return moments.times([monomial(self._block.x, shift) for shift in shifts])

    @cached_property
    def _all_residues(self) -> dict[int, np.ndarray]:
        """The residues of all moments by prime, for enough primes to determine them."""
        job = self._job
        with job.stage("primes", self.prime_count) as report:
            report(len(self._residues))
            while batches := self._missing_batches(self._batch_size):
                tasks = [(primes,) for primes in batches]
                with job.results(self._path.residues, tasks, self.remaining_cost().seconds) as done:
                    for primes, (residues, _) in zip(batches, done, strict=True):
                        self._residues |= residues
                        self._tried.update(primes)
                        report(len(residues))
        return self._residues

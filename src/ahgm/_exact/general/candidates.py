"""The recurrences for any A as candidates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ahgm._algebra.forms import eliminate, kept_elimination
from ahgm._base.budget import Cost, size
from ahgm._base.jobs import APPROVED, Job
from ahgm._exact import costs
from ahgm._exact.candidate import Candidate
from ahgm._exact.general import macaulay_recurrence as regular
from ahgm._exact.general.faces import Descent, Planned
from ahgm._exact.general.route import Route, route_to
from ahgm._exact.general.singular_path import singular_path
from ahgm._exact.interpolation import Attempt, by_interpolation
from ahgm._exact.moments import Solver
from ahgm._exact.single_point import SinglePoint
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_ELIMINATIONS_A_PATH = 8  # a path at singular weights takes at least as long as so many
Way = tuple[Cost, Route | Descent]


def by_macaulay(block: Block, order: int, job: Job) -> list[Candidate]:
    """Recurrences from the Macaulay-type matrix."""

    def with_way(note: str) -> list[Candidate]:
        way = regular.cheapest_way(block)
        first = regular.elimination_cost(polytope_of(block.matrix))
        # Singular weights have a lower rank, so the regular estimate is no floor yet.
        floor = min(way[0], Cost(_ELIMINATIONS_A_PATH * first.seconds, first.bytes))
        return [Candidate("macaulay", floor, note, refine=partial(with_weights, note, way))]

    def with_weights(note: str, way: Way) -> list[Candidate]:
        if kept_elimination(block.matrix, block.x).regular:
            found = Candidate("macaulay", way[0], f"{note}, {_described(way[1])}")
            return [replace(found, refine=partial(with_faces, found, way))]
        if planned := _planned(job, block, order):
            note = f"{note}, but {planned.rank} at these singular weights"
            return [Candidate("macaulay", planned.cost, note, planned.solver)]
        attempt = partial(_node_solver, route_to(polytope_of(block.matrix), block.beta))
        return _interpolated("macaulay", note, block, attempt, 64, job)

    def with_faces(found: Candidate, way: Way) -> list[Candidate]:
        return [replace(found, solver=_regular(job, block, way).solver)]

    return _by_volume("macaulay", block, with_way)


def _described(way: Route | Descent) -> str:
    if isinstance(way, Descent):
        return f"{size(way.length):.6g} steps from a face"
    return f"{size(sum(length for _, length in way.lines)):.6g} steps"


def _planned(job: Job, block: Block, order: int) -> Planned | None:
    """The recurrences of a block, or of a block of its faces."""
    if not block.freedom:
        assert block.point is not None
        return Planned(SinglePoint(block.x, block.point), Cost(0.0), 1)
    elimination = kept_elimination(block.matrix, block.x)
    if elimination.regular:
        return _regular(job, block, regular.cheapest_way(block))
    return singular_path(block, elimination, max(order, 1), partial(_planned, job), job)


def _regular(job: Job, block: Block, way: Way) -> Planned:
    (cost, route), polytope = way, polytope_of(block.matrix)
    elimination = kept_elimination(block.matrix, block.x)
    if isinstance(route, Descent):
        if solver := regular.from_face(block, route, elimination, partial(_planned, job), job):
            return Planned(solver, cost, polytope.volume)
        route = route_to(polytope, block.beta)
    return Planned(regular.along_route(block, route, elimination, job), cost, polytope.volume)


def _node_solver(route: Route, block: Block) -> Solver | None:
    if not all(block.x):
        return None
    elimination = eliminate(block.matrix, block.x)
    return regular.along_route(block, route, elimination, APPROVED) if elimination.regular else None


def by_groebner(block: Block, order: int, job: Job) -> list[Candidate]:
    """Recurrences from the symbolic Pfaffian matrices."""
    from ahgm._exact.general.pfaffian_recurrence import (  # seldom needed
        PfaffianRecurrence,
        regular_pfaffian,
    )

    def with_route(note: str) -> list[Candidate]:
        route = route_to(polytope_of(block.matrix), block.beta)
        found = Candidate(
            "groebner", regular.route_cost(block, route), f"{note}, {_described(route)}"
        )
        return [replace(found, refine=partial(with_weights, found))]

    def with_weights(found: Candidate) -> list[Candidate]:
        if solver := regular_pfaffian(job, block):
            return [replace(found, solver=solver)]
        attempt = partial(regular_pfaffian, job.alone())
        return _interpolated("groebner", found.note, block, attempt, PfaffianRecurrence.order, job)

    return _by_volume("groebner", block, with_route)


def _by_volume(
    method: str, block: Block, refine: Callable[[str], list[Candidate]]
) -> list[Candidate]:
    def with_volume() -> list[Candidate]:
        rank = polytope_of(block.matrix).volume
        note = f"rank {rank}"
        return [Candidate(method, regular.least_cost(rank), note, refine=partial(refine, note))]

    geometry = Cost(costs.POLYTOPE_ENTRY * len(block.x) ** 2 * len(block.matrix))
    floor = regular.least_cost(regular.least_rank(block.matrix)) + geometry
    return [Candidate(method, floor, refine=with_volume)]


def _interpolated(
    method: str, note: str, block: Block, attempt: Attempt, order: int, job: Job
) -> list[Candidate]:
    longer = block.with_weights(tuple(abs(weight) + block.largest_total for weight in block.x))
    node = regular.route_cost(longer, route_to(polytope_of(block.matrix), block.beta))
    return by_interpolation(Candidate(method, node, note), block, attempt, order, job)

"""The recurrences for any A as candidates."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ahgm._algebra.forms import eliminate, kept_elimination
from ahgm._base.budget import size
from ahgm._base.jobs import APPROVED, Job
from ahgm._exact.candidate import Candidate
from ahgm._exact.general import macaulay_recurrence
from ahgm._exact.general.macaulay_recurrence import MacaulayRecurrence
from ahgm._exact.general.route import Route, route_to
from ahgm._exact.interpolation import by_interpolation
from ahgm._exact.moments import Solver
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of


def by_macaulay(block: Block, order: int, job: Job) -> list[Candidate]:
    """Recurrences from the Macaulay-type matrix."""

    def with_weights(found: Candidate, route: Route) -> list[Candidate]:
        elimination = kept_elimination(block.matrix, block.x)
        if elimination.regular:
            return [
                replace(
                    found, solver=MacaulayRecurrence(block, route, elimination, job), refine=None
                )
            ]
        attempt = partial(_regular_macaulay, route)
        return by_interpolation(
            _node(found, block, route), block, attempt, MacaulayRecurrence.order, job
        )

    return _by_route("macaulay", block, with_weights)


def by_groebner(block: Block, order: int, job: Job) -> list[Candidate]:
    """Recurrences from the symbolic Pfaffian matrices."""
    from ahgm._exact.general.pfaffian_recurrence import (  # seldom needed
        PfaffianRecurrence,
        regular_pfaffian,
    )

    def with_weights(found: Candidate, route: Route) -> list[Candidate]:
        if solver := regular_pfaffian(job, block):
            return [replace(found, solver=solver, refine=None)]
        attempt = partial(regular_pfaffian, job.alone())
        return by_interpolation(
            _node(found, block, route), block, attempt, PfaffianRecurrence.order, job
        )

    return _by_route("groebner", block, with_weights)


def _by_route(
    method: str, block: Block, with_weights: Callable[[Candidate, Route], list[Candidate]]
) -> list[Candidate]:
    def with_volume() -> list[Candidate]:
        rank = polytope_of(block.matrix).volume
        floor = macaulay_recurrence.least_cost(rank)
        return [Candidate(method, floor, f"rank {rank}", refine=with_route)]

    def with_route() -> list[Candidate]:
        polytope = polytope_of(block.matrix)
        route = route_to(polytope, block.beta)
        steps = sum(length for _, length in route.lines)
        note = f"rank {polytope.volume}, {size(steps):.6g} steps"
        found = Candidate(method, macaulay_recurrence.cost(block, route), note)
        return [replace(found, refine=partial(with_weights, found, route))]

    floor = macaulay_recurrence.least_cost(macaulay_recurrence.least_rank(block.matrix))
    return [Candidate(method, floor, refine=with_volume)]


def _node(found: Candidate, block: Block, route: Route) -> Candidate:
    """The estimate for one node of an interpolation, whose weights are longer."""
    longer = block.with_weights(tuple(abs(weight) + block.largest_total for weight in block.x))
    return replace(found, cost=macaulay_recurrence.cost(longer, route))


def _regular_macaulay(route: Route, block: Block) -> Solver | None:
    if not all(block.x):
        return None
    elimination = eliminate(block.matrix, block.x)
    return MacaulayRecurrence(block, route, elimination, APPROVED) if elimination.regular else None

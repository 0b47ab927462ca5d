"""The plans of the recurrences for any A.

An estimate is refined in stages that take ever longer: the volume, which is the rank, then the
route to β, then the algebra that tells whether the weights are regular.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ahgm._algebra.forms import cached_elimination, eliminate
from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.errors import BudgetError
from ahgm._base.jobs import APPROVED, Job
from ahgm._base.plan import Plan
from ahgm._exact import costs
from ahgm._exact.general.macaulay_recurrence import (
    CostedRoute,
    cheapest_route,
    elimination_cost,
    least_cost,
    least_rank,
    route_cost,
    solver_along_route,
    solver_from_face,
)
from ahgm._exact.general.route import Descent, Route, describe, route_to
from ahgm._exact.general.singular_path import singular_plan
from ahgm._exact.interpolation import SolverIfRegular, interpolation_plans
from ahgm._exact.moments import ANY_ORDER, SinglePoint, Solver
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import polytope_of

_ELIMINATIONS_PER_PATH = 8  # a path at singular weights takes at least as long as so many
_MODULAR_COST_MARGIN = 2  # its rough cost may be so many times the time that is then measured


def macaulay_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of the recurrences from the Macaulay-type matrix."""

    def with_route(note: str) -> list[Plan[Solver]]:
        route, elimination = cheapest_route(block), elimination_cost(polytope_of(block.matrix))
        # Singular weights have a lower rank, so the regular estimate is no floor yet.
        singular_floor = Cost(_ELIMINATIONS_PER_PATH * elimination.seconds, elimination.bytes)
        floor = min(route.cost, singular_floor)
        return [Plan.unfinished("macaulay", floor, partial(with_weights, note, route), note)]

    def with_weights(note: str, route: CostedRoute) -> list[Plan[Solver]]:
        if cached_elimination(block.matrix, block.x).regular:
            note = f"{note}, {describe(route.route)}"
            refine = partial(with_solver, note, route)
            return [Plan.unfinished("macaulay", route.cost, refine, note)]
        if plan := _finished_plan(job, block, order):
            return [replace(plan, note=f"{note}, {plan.note}")]
        solver_at = partial(_solver_if_regular, route_to(polytope_of(block.matrix), block.beta))
        return _plans_at_singular_weights("macaulay", note, block, solver_at, ANY_ORDER, job)

    def with_solver(note: str, route: CostedRoute) -> list[Plan[Solver]]:
        return [Plan("macaulay", route.cost, _regular_solver(job, block, route.route), note=note)]

    return _plans_from_volume("macaulay", block, with_route)


def _finished_plan(job: Job, block: Block, order: int) -> Plan[Solver] | None:
    """Return a plan with a solver for a block or a part of a face, or None if no path is found."""
    if not block.kernel_dimension:
        return Plan("formula", Cost(0.0), SinglePoint(block))
    elimination = cached_elimination(block.matrix, block.x)
    if elimination.regular:
        cost, route = cheapest_route(block)
        return Plan("macaulay", cost, _regular_solver(job, block, route))
    return singular_plan(block, elimination, max(order, 1), partial(_finished_plan, job), job)


def _regular_solver(job: Job, block: Block, route: Route | Descent) -> Solver:
    elimination = cached_elimination(block.matrix, block.x)
    if isinstance(route, Descent):
        if solver := solver_from_face(block, route, elimination, partial(_finished_plan, job), job):
            return solver
        route = route_to(polytope_of(block.matrix), block.beta)
    return solver_along_route(block, route, elimination, job)


def _solver_if_regular(route: Route, block: Block) -> Solver | None:
    """Return the solver at one node of an interpolation, whose elimination is not worth caching."""
    if not all(block.x):
        return None
    elimination = eliminate(block.matrix, block.x)
    return solver_along_route(block, route, elimination, APPROVED) if elimination.regular else None


def modular_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of the recurrences modulo primes. At singular weights it refines to none."""

    def with_route(note: str) -> list[Plan[Solver]]:
        from ahgm._exact.general import modular_recurrence  # small jobs need not import it

        if not modular_recurrence.has_enough_primes(block):
            return []
        cost, route = modular_recurrence.cheapest_route(block)

        def with_first_primes() -> list[Plan[Solver]]:
            plan_face = partial(_finished_plan, job.serial())
            try:
                plan = modular_recurrence.measured_plan(block, route, plan_face, job)
            except BudgetError:  # for want of memory, which need not stop the other methods
                deadline.check()
                too_large = Cost(cost.seconds, math.nextafter(deadline.memory_limit(), math.inf))
                return [Plan("modular", replace(too_large, floor=True), note=note)]
            return [replace(plan, note=f"{note}, {plan.note}")] if plan else []

        floor = Cost(cost.seconds / _MODULAR_COST_MARGIN, cost.bytes / _MODULAR_COST_MARGIN)
        return [Plan.unfinished("modular", floor, with_first_primes, note)]

    (plan,) = _plans_from_volume("modular", block, with_route)
    return [replace(plan, cost=plan.cost + Cost(costs.MODULAR_START))]


def groebner_plans(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plan of the recurrences from the symbolic Pfaffian matrices."""
    from ahgm._exact.general import pfaffian_recurrence  # seldom needed, and slow to import

    def with_route(note: str) -> list[Plan[Solver]]:
        route = route_to(polytope_of(block.matrix), block.beta)
        cost, note = route_cost(block, route), f"{note}, {describe(route)}"
        return [Plan.unfinished("groebner", cost, partial(with_weights, cost, note), note)]

    def with_weights(cost: Cost, note: str) -> list[Plan[Solver]]:
        if solver := pfaffian_recurrence.solver_if_regular(job, block):
            return [Plan("groebner", cost, solver, note=note)]
        solver_at = partial(pfaffian_recurrence.solver_if_regular, job.serial())
        served_order = pfaffian_recurrence.PfaffianRecurrence.order
        return _plans_at_singular_weights("groebner", note, block, solver_at, served_order, job)

    return _plans_from_volume("groebner", block, with_route)


def _plans_from_volume(
    name: str, block: Block, refine: Callable[[str], list[Plan[Solver]]]
) -> list[Plan[Solver]]:
    """Return a plan that is refined by the volume, and then by `refine`, which takes its note."""

    def with_volume() -> list[Plan[Solver]]:
        rank = polytope_of(block.matrix).volume
        note = f"rank {rank}"
        return [Plan.unfinished(name, least_cost(rank), partial(refine, note), note)]

    volume_cost = Cost(costs.POLYTOPE_ENTRY * len(block.x) ** 2 * len(block.matrix))
    return [Plan.unfinished(name, least_cost(least_rank(block.matrix)) + volume_cost, with_volume)]


def _plans_at_singular_weights(
    name: str, note: str, block: Block, solver_at: SolverIfRegular, order: int, job: Job
) -> list[Plan[Solver]]:
    """Return the plan of interpolating. Weights at its nodes are as large as the total count."""
    at_node = block.with_weights(tuple(abs(weight) + block.largest_total for weight in block.x))
    node_cost = route_cost(at_node, route_to(polytope_of(block.matrix), block.beta))
    return interpolation_plans(Plan(name, node_cost, note=note), block, solver_at, order, job)

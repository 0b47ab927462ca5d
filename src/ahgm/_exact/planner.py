"""The choice of the exact method of a block, by estimated cost.

Each method has a function that returns its plans for a block and an order of moments: none if it
does not apply. All methods give the same rational numbers, so the choice may depend on the clock.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ahgm._base import budget
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan, ranked
from ahgm._exact import costs
from ahgm._exact.factors import SmallerSolution, factor_plans
from ahgm._exact.general.plans import groebner_plans, macaulay_plans, modular_plans
from ahgm._exact.moments import SinglePoint, Solver
from ahgm._exact.summation.convolution import convolution_plans
from ahgm._exact.summation.enumeration import enumeration_plans
from ahgm._exact.summation.series import series_plans
from ahgm._exact.tables.contiguity import contiguity_plans
from ahgm._exact.tables.merging import MergedTableSolver, Merger
from ahgm._exact.tables.minors import result_bits_per_count
from ahgm._exact.tables.two_lines import two_line_plans
from ahgm._geometry import normaliz
from ahgm._geometry.blocks import Block, Problem


def _general_recurrences(block: Block, order: int, job: Job) -> list[Plan[Solver]]:
    """Return the plans of the recurrences for any A, where they are methods among others."""
    if block.table and block.table.is_full:  # the contiguity relations have the same rank
        return []
    plans = modular_plans(block, order, job) + macaulay_plans(block, order, job)
    return [replace(plan, refine=partial(_refined_if_normaliz, plan)) for plan in plans]


def _refined_if_normaliz(plan: Plan[Solver]) -> list[Plan[Solver]]:
    return plan.refine() if plan.refine and normaliz.available() else []


_RECURRENCES = (two_line_plans, contiguity_plans, _general_recurrences)
_PLANS_BY_METHOD: dict[str, tuple[Callable[[Block, int, Job], list[Plan[Solver]]], ...]] = {
    "auto": (*_RECURRENCES, convolution_plans, series_plans, enumeration_plans),
    "hgm": _RECURRENCES,
    "macaulay": (macaulay_plans,),
    "modular": (modular_plans,),
    "groebner": (groebner_plans,),
    "enumerate": (enumeration_plans,),
    "series": (series_plans,),
}
_MAY_REDUCE = ("auto", "hgm")  # the methods that may first merge or factor a block
_ENDLESS_SECONDS = 3e7  # a year, which nobody waits for even with no limit on the time


def best_plan(
    block: Block, order: int, method: str, job: Job, solve: Callable[[Problem], SmallerSolution]
) -> Plan[Solver]:
    """Return the cheapest plan that `method` allows for the moments of a block up to an order.

    Its note compares it with its rivals. If it has no engine, its cost is a floor that is already
    past the budget. `solve` returns the solution of a smaller problem, by the same method.
    """
    moments = len(block.x) ** order - 1
    result_cost = costs.reduced_result(block.largest_total, result_bits_per_count(block), moments)
    if block.kernel_dimension == 0:
        return Plan("formula", result_cost, SinglePoint(block), note="the fibre is one point")
    if block.table is not None and method in _MAY_REDUCE:
        merger = Merger(block)
        if len(merger.block.x) < len(block.x):
            merged = best_plan(merger.block, order, method, job, solve)
            solver = merged.engine and MergedTableSolver(merger, merged.engine)
            note = f"proportional rows or columns merge; then {merged.note}"
            return Plan(merged.name, merged.cost + result_cost, solver, note=note)
    if not budget.fits(result_cost, job.budget):
        return Plan(method, replace(result_cost, floor=True), note="the exact result is too long")
    plans = [plan for plans_of in _PLANS_BY_METHOD[method] for plan in plans_of(block, order, job)]
    if method in _MAY_REDUCE:
        plans += factor_plans(block, order, solve)
    # None is left for "modular" at singular weights, which "macaulay" serves, or for want of
    # Normaliz, and that method then names what to install.
    best, *rivals = ranked(plans, job.budget, timed=True) or ranked(
        macaulay_plans(block, order, job)
    )
    if best.cost.seconds > _ENDLESS_SECONDS:  # the way out is then more memory for a quicker plan
        best, *rivals = sorted([best, *rivals], key=lambda plan: plan.cost.seconds)
    note = "; ".join([str(best), *(f"{rival.name}: {rival}" for rival in rivals)])
    cost = replace(best.cost + result_cost, floor=best.engine is None)
    return Plan(best.name, cost, best.engine, note=note)

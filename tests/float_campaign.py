"""How often a float result misses its `rtol`, on random problems whose values are known.

    python tests/float_campaign.py [PROBLEMS [FIRST_SEED [FAMILY]]]

Each problem is put four ways: to the planner; to cubature alone; and to cubature "at the edge",
without secondary modes and with them. That is the tightest rtol that it would accept, and so the
worst case for a statistical bound. A term of a regression is put to cubature at a tight and at a
loose tolerance, and with its main peak only. FAMILY may be the start of names, as "regression" is.
A refusal is no miss. The exit status is 1 if misses are not rarer than 1 in 1,000.
"""

import sys
from collections import Counter, defaultdict

import hard_blocks
import numpy as np
import regression_campaign

import ahgm
from ahgm._base import deadline
from ahgm._base.jobs import Job
from ahgm._base.plan import Plan
from ahgm._base.precision import DEFAULT_RTOL, LOOSEST_RTOL
from ahgm._exact.solution import BlockSolution
from ahgm._floats import goals
from ahgm._floats.cubature.method import Cubature, least_cost
from ahgm._floats.planner import BlockFloats
from ahgm._poisson.fit import PoissonFit

BUDGET = ahgm.Budget(0.15)
GOALS = (goals.AccuracyGoal, goals.MeansGoal, goals.CovarianceGoal)


class OnlyCubature(BlockFloats):
    def _first_plans(self, goal):
        floor = least_cost(self.block, goal)
        return [Plan.unfinished("cubature", floor, lambda: self._cubature.first_plans(goal))]


class NoCubature(BlockFloats):
    def _first_plans(self, goal):
        return [plan for plan in super()._first_plans(goal) if plan.name != "cubature"]


def solved(planner, block, goal, rtol=DEFAULT_RTOL):
    """Return an estimate that meets the goal, or None."""
    job = Job(budget=BUDGET)
    try:
        with deadline.within(BUDGET, "The job"):
            estimate = planner(BlockSolution(block, "auto", job), job, rtol).meet(goal).estimate
    except (ahgm.AccuracyError, ahgm.BudgetError):
        return None
    return estimate if goal.error_ratio(estimate) <= 1 else None


def error_of(estimate, known, order):
    """Return the worst error, in the units of rtol."""
    if order == 0:
        return abs(float(estimate.log_z - known.log_z))
    if order == 1:
        values, truth, scale = estimate.mean.value, known.mean.value, known.mean.value
    else:
        values, truth = estimate.cov.value, known.cov.value
        scale = np.outer(*[goals.standard_deviations(known.cov)] * 2)
    return float((np.abs(values - truth) / (scale + 1e-300)).max())


def at_the_edge(block, order, rng, thorough=False):
    """Return an estimate of a small rule, and the tightest rtol at which it would be given."""
    goal = GOALS[order](1.0)
    try:
        cubature = Cubature(PoissonFit(block), thorough)
    except ahgm.AccuracyError:
        return None, 0
    level = cubature.first_level + int(rng.choice((0, 0, 1, 2, 3))) + thorough
    result = cubature.run(goal, level, Job())
    estimate = result.estimate(level)
    rtol = max(2 * goal.error_ratio(estimate), 10 * DEFAULT_RTOL)
    return (estimate if result.is_resolved and rtol <= LOOSEST_RTOL else None), rtol


def trial(seed, family):
    """Return the error over rtol of each way that answers; None where no value is known."""
    if family in regression_campaign.FAMILIES:
        return regression_campaign.trial(seed, family)
    rng = np.random.default_rng(seed)
    if (block := hard_blocks.block(family, rng)) is None:
        return None
    order = int(rng.choice((0, 1, 1, 2) if len(block.x) <= 150 else (0, 1, 1)))
    if (known := solved(NoCubature, block, GOALS[order](DEFAULT_RTOL / 2))) is None:
        return None
    rtol = 10 ** -rng.uniform(1.5, 6)
    goal = GOALS[order](rtol / 2)
    ways = {
        "chosen": (solved(BlockFloats, block, goal, rtol), rtol),
        "forced": (solved(OnlyCubature, block, goal, rtol), rtol),
        "at the edge": at_the_edge(block, order, rng),
        "with secondary modes": at_the_edge(block, order, rng, thorough=True),
    }
    return {way: error_of(e, known, order) / allowed for way, (e, allowed) in ways.items() if e}


def main(count=3500, first=0, family=""):
    names = (*hard_blocks.FAMILIES, *regression_campaign.FAMILIES)
    families = [name for name in names if name.startswith(family)]
    known, ratios = Counter(), defaultdict(list)
    for seed in range(int(first), int(first) + int(count)):
        family = families[seed % len(families)]
        if (by_way := trial(seed, family)) is None:
            continue
        known.update((family, "all"))
        for way, ratio in by_way.items():
            ratios[family, way].append(ratio)
            ratios["all", way].append(ratio)
            if not ratio <= 1:
                print(f"seed {seed}, {family}, {way}: the error is {ratio:.3g} × rtol", flush=True)
    ways = ("chosen", "forced", "at the edge", "with secondary modes", "main peak only")
    print("answers / misses / worst error over rtol\n")
    print("| family | known | " + " | ".join(ways) + " |\n" + "| --- " * 7 + "|")
    for family in (*families, "all"):
        rows = (np.array(ratios[family, way]) for way in ways)
        cells = (f"{len(r)} / {(~(r <= 1)).sum()} / {r.max(initial=0):.2f}" for r in rows)
        print(f"| {family} | {known[family]} | " + " | ".join(cells) + " |")
    return any((~(np.array(r) <= 1)).mean() >= 1e-3 for way in ways if (r := ratios["all", way]))


if __name__ == "__main__":
    sys.exit(int(main(*sys.argv[1:])))

"""Refusals, and the deadline. The clock is simulated; the benchmark measures the real one."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from gmpy2 import mpq
from problems import CUBE, CUBE_X, GAPPED, cube_beta

import ahgm
from ahgm._base import budget, deadline
from ahgm._base.jobs import Job
from ahgm._partial_sums.shifting.lines import Cells, Lines
from ahgm._partial_sums.shifting.sums import ShiftPlan
from ahgm._partial_sums.shifting.tilts import Tilts
from ahgm._partial_sums.shifting.windows import sum_window

TABLE = [[12, 7, 3, 9], [4, 19, 8, 2], [5, 5, 11, 6]]
WEIGHTS = [[1, 2, 3, 4], [1, 5, 2, 7], [1, 1, 1, 1]]
CALLS = {
    "evaluate": lambda b: ahgm.evaluate(CUBE, cube_beta(30), CUBE_X, budget=b),
    "explain": lambda b: ahgm.distribution(GAPPED, [40, 81], [1, 2, 3, 7], budget=b).explain(),
    "mean": lambda b: ahgm.two_way([9, 8, 7], [6] * 4, WEIGHTS, budget=b).mean(),
    "rvs": lambda b: ahgm.two_way([9, 8, 7], [6] * 4, WEIGHTS, budget=b).rvs(10, rng=0),
    "cmle": lambda b: ahgm.cmle(TABLE, budget=b),
    "exact_test": lambda b: ahgm.exact_test(TABLE, budget=b),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_call_stops_at_its_deadline(name, monkeypatch):
    hours = itertools.count(step=3600.0)
    with monkeypatch.context() as patch:
        patch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: next(hours)))
        with pytest.raises(ahgm.BudgetError, match="was stopped"):
            CALLS[name](ahgm.Budget(60))
    assert CALLS[name](ahgm.Budget(60)) is not None


@pytest.mark.normaliz
def test_the_budget_refuses_and_can_be_raised():
    with pytest.raises(ahgm.BudgetError, match=r"would take .*Floats.*budget="):
        ahgm.evaluate(CUBE, cube_beta(1000), CUBE_X, budget=ahgm.Budget(seconds=1e-3))
    assert ahgm.evaluate(CUBE, cube_beta(1000), CUBE_X, budget=ahgm.Budget(math.inf)) > 0


@pytest.mark.parametrize(
    ("cost", "said", "unsaid"),
    [
        (budget.Cost(120.01), "about 121 s, past the budget of 120 s", "memory"),
        (budget.Cost(9000, floor=True), "about 2 h or more", "at least"),
        (budget.Cost(1, 3.001e9), "3.01 GB, past the budget of 3 GB", "seconds"),
    ],
)
def test_a_refusal_names_what_is_past(cost, said, unsaid):
    message = str(budget.refusal(cost, ahgm.Budget(120), "It"))
    assert said in message
    assert unsaid not in message


def test_a_rough_estimate_of_memory_refuses_only_by_its_low_end():
    rough = budget.Cost(1, 4e9, least_bytes=1e9) + budget.Cost(1, 2e9)
    assert not budget.fits(rough, ahgm.Budget(60, 3))
    budget.require(rough, ahgm.Budget(60, 3), "It")
    with pytest.raises(ahgm.BudgetError, match="about 4 GB"):
        budget.require(rough, ahgm.Budget(60, 1.5), "It")


def test_a_sum_is_stopped_by_the_memory_that_it_counts_and_not_by_its_estimate():
    covariates = np.random.default_rng(0).integers(1, [[50], [10], [300]], (3, 40)).tolist()
    rows = [dict(enumerate(row)) for row in ([1] * 40, *covariates[:2])]
    totals = [sum(row.values()) // 4 for row in rows]
    tilts = Tilts(Lines(Cells(rows, totals, [mpq(1)] * 40, covariates[2])))
    plan = ShiftPlan(tilts, tilts.fit(), 25)

    def job_with(share):
        return Job(budget=ahgm.Budget(60, share * plan.cost.bytes / 1e9))

    assert len(sum_window(plan, job_with(0.5)).values) > 100
    with pytest.raises(ahgm.BudgetError, match="GB or more"):
        plan.run(job_with(1e-4), "It")


def test_an_estimate_in_numpy_floats_gives_a_plain_answer():
    assert budget.fits(budget.Cost(np.float64(1), np.float64(1)), ahgm.Budget()) is True


def test_a_call_without_a_budget_does_not_offer_one():
    with pytest.raises(ahgm.BudgetError) as refused:
        ahgm.model((10**4, 10**4))
    assert "budget=" not in str(refused.value)


def test_tasks_share_the_deadline():
    with ThreadPoolExecutor(1) as executor, deadline.within(ahgm.Budget(100), "It"):
        assert Job(executor=executor).map(deadline.remaining, [()], "", 0)[0] < 151

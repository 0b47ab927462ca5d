"""The choice among plans."""

from ahgm._base import deadline
from ahgm._base.budget import Budget, Cost
from ahgm._base.plan import Plan, cheapest, ranked


def never():
    raise AssertionError("a plan that cannot win was refined")


def test_a_plan_within_the_budget_beats_a_quicker_one_past_it():
    plans = [Plan("wide", Cost(1, 9e9), "engine"), Plan("slow", Cost(5), "engine")]
    assert cheapest(plans).name == "wide"
    assert cheapest(plans, Budget()).name == "slow"


def test_only_the_most_promising_plan_is_refined():
    plans = [
        Plan.unfinished("hopeless", Cost(9), never),
        Plan.unfinished("inapplicable", Cost(0), list),
        Plan.unfinished("costly", Cost(1), lambda: [Plan("costly", Cost(7), "engine")]),
        Plan("plain", Cost(3), "engine"),
    ]
    assert [plan.name for plan in ranked(plans)] == ["plain", "costly", "hopeless"]


def test_a_floor_past_the_budget_stays_a_floor():
    (plan,) = ranked([Plan.unfinished("hopeless", Cost(9), never)], Budget(1))
    assert str(plan) == "about 9 s or more"


def test_a_slow_refinement_gives_way_to_its_rival():
    def endless():
        while True:
            deadline.check()

    plans = [Plan.unfinished("slow", Cost(0), endless), Plan("plain", Cost(0.01), "engine")]
    assert ranked(plans, timed=True)[0].name == "plain"

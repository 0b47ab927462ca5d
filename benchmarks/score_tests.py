"""Score tests, joint tests of regression terms, own statistics and Hardy–Weinberg equilibrium."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import jobs
import numpy as np
from measure import against, table, timed

import ahgm

CASES = json.loads((Path(__file__).parent.parent / "tests/score_cases.json").read_text())


@dataclass
class TableTest(jobs.Job):
    function: str
    arguments: tuple
    options: dict = field(default_factory=dict)

    def run(self):
        return getattr(ahgm, self.function)(*self.arguments, rng=0, **self.options)


@dataclass
class JointTest(jobs.Job):
    """The time includes that of a quick fit."""

    family: str
    arguments: tuple
    terms: list
    statistic: str

    def run(self):
        fit = getattr(ahgm, f"{self.family}_regression")(*self.arguments, method="conditional")
        return fit.test(self.terms, self.statistic, rng=0)


def agreement(tables):
    return np.trace(tables, axis1=1, axis2=2)


def _cases():
    for case in CASES["score"]:
        arguments = case["table"], case["design"], None, case.get("scores")
        yield f"score_test, {case['name']}", TableTest("score_test", arguments), 2
    for case in CASES["large"]:
        job = TableTest("score_test", (case["table"], "general"))
        yield f"score_test, general association in {case['name']}", job, 2
    for case in CASES["joint"]:
        arguments = case["y"], case["X"], case.get("trials") or case["exposure"]
        for statistic in ("score", "probability"):
            job = JointTest(case["family"], arguments, case["tested"], statistic)
            yield f"fit.test, {case['name']}, by {statistic}", job, 2
    birthwt = (
        "low ~ age + lwt + C(race) + smoke + ptl + ht + ui + ftv",
        CASES["birthwt"][0]["columns"],
    )
    yield "fit.test, race in birthwt", JointTest("logistic", birthwt, ["race"], "score"), None
    ratings = CASES["score"][-1]["table"]
    job = TableTest("exact_test", (ratings,), {"statistic": agreement})
    yield "exact_test, a function of a 4×4 table", job, None
    genotypes = CASES["hardy_weinberg"][0]["table"], "hardy-weinberg"
    job = TableTest("exact_test", genotypes, {"draws": 10**5})
    yield "Hardy–Weinberg, 39 alleles, 1e5 draws", job, 3


def score_tests():
    def row(name, job, target):
        timing = timed(job)
        return name, timing, against(timing.seconds, target) if target else ""

    table(("job", "time", "target"), (row(*case) for case in _cases()))

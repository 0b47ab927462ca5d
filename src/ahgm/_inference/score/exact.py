"""The exact p-value of the score test, from the joint law of T.

A small law is summed whole. A large one drops its least likely values: a sum of *depth* d loses
about e^−d of the mass. It is summed again at a greater depth until what it lacks is negligible
beside the probability of the observed value.
"""

import math

import numpy as np

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.jobs import Job
from ahgm._base.logarithms import log_sum_exp
from ahgm._base.plan import Plan, cheapest
from ahgm._inference.pvalues import PValue
from ahgm._inference.score.problem import CERTAIN, ScoreOutcome, ScoreProblem
from ahgm._inference.score.quadratic_form import QuadraticForm
from ahgm._partial_sums.shifting.sums import DEEPEST
from ahgm._partial_sums.shifting.vector_law import VectorLaw, VectorLawPlan
from ahgm._partial_sums.shifting.windows import WHAT

_LOG_TOLERANCE = math.log(1e-11)  # of what a law may lack, beside the observed value's probability
_FIRST_DEPTH = 45.0  # enough for the usual p-values
_QUICK_SECONDS = 0.05  # as estimated; it is not worth planning an alternative to such a sum
_FEW_COUNTS = 150  # in all; then hardly any value is rare enough to be dropped
_TIE = 1e-9  # of log probabilities; far above their rounding, and what the law may lack
_OVERESTIMATE = 3.0  # the factor by which each further component may raise an estimate too high
_LARGEST_OVERESTIMATE = 100.0  # for all components together
_SPARE_DEPTH = 2  # beyond what the last sum lacked, so that the next one is likely to suffice


class ExactScoreTest:
    """The plan of an exact test. Its `cost` is the least that the sum is likely to take."""

    def __init__(self, problem: ScoreProblem, ordering: str) -> None:
        self._problem, self._ordering, self._cells = problem, ordering, problem.equations()
        # The observed value is less likely than the mode by a factor of about e^(−Q/2).
        self._depth = _FIRST_DEPTH + (problem.form.observed / 2 if problem.form else 0.0)
        self._whole = self._plan(math.inf)
        self._first = self._whole_or_truncated(self._depth)
        self.cost = self._first.cost

    def _plan(self, depth: float) -> Plan[VectorLawPlan]:
        """Return the plan of a sum at a depth, with its cost less the likely overestimate."""
        design = self._problem.design.columns
        law = VectorLawPlan(self._cells, design, self._problem.observed, depth)
        further_components = min(design.shape[1] - 1, 9)  # so that the power cannot overflow
        excess = min(_OVERESTIMATE**further_components, _LARGEST_OVERESTIMATE)
        cost = Cost(law.cost.seconds / excess, law.cost.bytes / excess)
        return Plan("whole" if depth == math.inf else "truncated", cost, law)

    def _whole_or_truncated(self, depth: float) -> Plan[VectorLawPlan]:
        """Return the plan of the whole law, unless a sum at this depth is cheaper and worth it."""
        has_few_counts = self._problem.observed.sum() < _FEW_COUNTS
        if has_few_counts or self._whole.cost.seconds < _QUICK_SECONDS or depth > DEEPEST:
            return self._whole
        return cheapest([self._whole, self._plan(depth)])

    def run(self, job: Job) -> ScoreOutcome:
        """Return the outcome, or refuse it once its work is past the budget."""
        law = self._accurate_law(job)
        if len(law.values) == 1:
            return CERTAIN
        rounding = self._problem.design.rounding
        form = self._problem.form or QuadraticForm.of_law(law.values, np.exp(law.logs), rounding)
        if self._ordering == "score":
            signs = form.compare(law.values)
        else:
            differences = _log_observed(law) - law.logs
            signs = np.sign(differences) * (np.abs(differences) > _TIE)
        pvalue = PValue.summed(log_sum_exp(law.logs[signs >= 0]), log_sum_exp(law.logs[signs == 0]))
        return ScoreOutcome(pvalue, form.observed, len(form.components))

    def _accurate_law(self, job: Job) -> VectorLaw:
        """Return the first law that lacks little enough, from sums of growing depth."""
        plan, depth = self._first, self._depth
        while True:
            budget.require(plan.cost, job.budget, WHAT)
            assert plan.engine is not None
            law = plan.engine.run(job)
            missing_depth = law.log_lost - _log_observed(law) - _LOG_TOLERANCE
            if plan is self._whole or missing_depth <= 0:
                return law
            # If the observed value itself was dropped, the depth is doubled.
            depth += missing_depth + _SPARE_DEPTH if math.isfinite(missing_depth) else depth
            plan = self._whole_or_truncated(depth)


def _log_observed(law: VectorLaw) -> float:
    """Return the log probability of the observed value; −inf if the law has dropped it."""
    return float(law.logs[~law.values.any(axis=1)].max(initial=-math.inf))

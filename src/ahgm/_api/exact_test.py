"""`exact_test`: the conditional test of a log-linear model."""

import math
from typing import Any, Unpack

from ahgm._api.odds_ratio import odds_ratio
from ahgm._base import deadline, inputs
from ahgm._base.budget import Cost, refusal
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import BudgetError, InputError
from ahgm._base.inputs import Weights
from ahgm._base.jobs import Job, Options
from ahgm._base.method_names import TEST_METHODS
from ahgm._base.summary import ORDERINGS, shape_text
from ahgm._inference.goodness_of_fit.hypotheses import Hypothesis, hypothesis_of
from ahgm._inference.models import named
from ahgm._inference.pvalues import ExactTest, PValue
from ahgm._partial_sums.network.effort import Effort, OutOfReach
from ahgm._partial_sums.network.pvalue import log_tail
from ahgm._poisson.log_pmf import require_float_sized

__all__ = ["ExactTest", "exact_test"]

_SECONDS_TO_TRY, _SECONDS_TO_SUM = 1.5, 2.4
_SECONDS_TO_DRAW, _SECONDS_IN_ALL = 1.2, 2.0
_LARGE_2X2 = 10**4  # past this total, the tails of `odds_ratio` are the quicker
_SUBJECTS = {
    None: "the model",
    "conditional-independence": "conditional independence",
    "no-three-way": "no three-way interaction",
}


def exact_test(
    table: Any,
    A: Any = None,
    weights: Any = None,
    method: str = "auto",
    *,
    statistic: str = "probability",
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> ExactTest:
    """Test a log-linear model given its sufficient statistics.

    The p-value is exact where that takes up to about two seconds. Otherwise it is
    (1 + extreme draws) / (1 + draws), or from importance sampling where few would be extreme.

    Parameters
    ----------
    table : array_like of counts
    A : array_like of int, or str, optional
        The model: a matrix such as `ahgm.model` gives, or one of the names that it takes. The
        default is independence of all axes.
    weights : array_like, optional
        The weight x ≥ 0 of each cell in the null law x^u / u!. They default to ones.
    method : {"auto", "exact", "monte-carlo"}
        "exact" takes up to the whole budget and never draws; "monte-carlo" draws at once.
    statistic : {"probability", "G2", "X2"}
        What makes a table extreme.
    draws : int, optional
        How many tables to draw, if any are. The default takes about a second.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.exact_test([[1, 3, 1, 4], [3, 5, 1, 3]])
    Test of independence in a 2×4 table, by probability ordering
    p-value    0.7933 (exact)
    """
    job = Job.of(options)
    with deadline.within(job.budget, "The test"):
        counts, method = (
            Counts.checked(table, "table"),
            inputs.choice(method, "method", TEST_METHODS),
        )
        spelled = {name.lower(): name for name in ORDERINGS}.get(str(statistic).lower(), statistic)
        statistic = inputs.choice(spelled, "statistic", ORDERINGS)
        if draws is not None and (draws := inputs.count(draws, "draws")) == 0:
            raise InputError("draws is 0; it must be at least 1")
        if rng is not None and not (type(rng) is int and rng >= 0):  # those need no slow import
            rng = _generator(rng)
        require_float_sized(sum(counts.values))
        x = _weights(weights, counts)
        null = hypothesis_of(counts, A, x, statistic, job)
        title = _title(counts, named(counts, A), x is not None, statistic)
        found, spent = None, 0.0
        if not len(null.ordering.observed):
            found = PValue.summed(0.0, 0.0)
        elif method != "monte-carlo":
            found, spent = _summed(null, method == "exact", job)
        if found is None:
            from ahgm._inference.goodness_of_fit.monte_carlo import drawn

            seconds = min(_SECONDS_TO_DRAW, min(_SECONDS_IN_ALL, job.budget.seconds * 0.8) - spent)
            found = drawn(null, draws, seconds, _generator(rng), job)
        value = None if statistic == "probability" else null.ordering.value
        return ExactTest(found, value, null.expected, counts.labels, title)


def _generator(rng: Any) -> Any:
    from ahgm._sampling.draws import generator

    return generator(rng)


def _weights(given: Any, counts: Counts) -> Weights | None:
    """Checked weights, row by row; None where all are 1."""
    if given is None:
        return None
    shape, x = inputs.array(given, "weights", inputs.rational)
    if len(x) != len(counts.values) or (
        len(shape) > 1 < len(counts.shape) and shape != counts.shape
    ):
        raise InputError(
            f"the shape of weights is {shape_text(shape)}, not {shape_text(counts.shape)}"
        )
    if (own := Labels.of(given, shape)).framed and counts.labels.framed and shape == counts.shape:
        for ours, theirs in zip(own.levels, counts.labels.levels, strict=True):
            if list(ours) != list(theirs) and set(ours) == set(theirs):
                raise InputError(
                    f"weights has its labels in another order: {list(ours)}, not {list(theirs)}"
                )
    for cell, (weight, count) in enumerate(zip(x, counts.values, strict=True)):
        if weight < 0 or (count and not weight):
            cause = "negative" if weight else f"0, but its cell has the count {count}"
            raise InputError(f"weights{inputs.subscript(cell, shape)} is {cause}")
    return None if set(x) == {1} else x


def _title(counts: Counts, name: str | None, weighted: bool, statistic: str) -> str:
    tested = f"{_SUBJECTS.get(name, name)}{' with weights' * weighted}"
    shape = shape_text(counts.shape)
    data = f"a {shape} table" if len(counts.shape) > 1 else f"{shape} counts"
    lines = [f"Test of {tested} in {data}, by {ORDERINGS[statistic]}"]
    for axis, side in enumerate(("rows", "columns")[: len(counts.shape) * counts.labels.framed]):
        lines.append(f"{side:11}{', '.join(counts.labels.names(axis))}")
    return "\n".join(lines)


def _summed(null: Hypothesis, insist: bool, job: Job) -> tuple[PValue | None, float]:
    """The exact p-value if it is within reach, and the seconds that trying took."""
    square = null.two_by_two() if null.ordering.statistic == "probability" else None
    if square is not None and square.sum() > _LARGE_2X2:
        result = odds_ratio(square, budget=job.budget)
        return PValue(result.log_pvalue, result.log_mid_pvalue), 0.0
    limit = job.budget.seconds if insist else min(_SECONDS_TO_SUM, job.budget.seconds)
    loops = null.fibre_sum() if insist else None
    effort = Effort(
        min(limit, max(loops.seconds, _SECONDS_TO_SUM)) if loops else limit,
        job,
        math.inf if insist else min(_SECONDS_TO_TRY, limit / 2),
    )
    try:
        return PValue.summed(*log_tail(null.pieces(effort), effort)), effort.spent
    except OutOfReach as error:
        cost = error.cost
    loops = loops if insist else null.fibre_sum()
    if loops and loops.seconds <= (limit if insist else limit - effort.spent):
        return PValue.summed(*loops.log_tail(job)), effort.spent
    if insist:
        alternative = 'method="monte-carlo" draws tables instead.'
        if cost.seconds == math.inf and not loops:
            raise BudgetError(f"The exact p-value is out of reach at this size. {alternative}")
        cost = min(cost, Cost(loops.seconds)) if loops else cost
        raise refusal(cost, job.budget, "The exact p-value", alternative)
    return None, effort.spent

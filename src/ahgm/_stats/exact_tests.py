"""`exact_test`: the conditional test of a log-linear model."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from ahgm._base import inputs
from ahgm._base.budget import Cost
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import to_floats
from ahgm._base.public import public
from ahgm._draws.draws import Draws, generator
from ahgm._exact.solution import Solution
from ahgm._numeric.poisson import require_float_sized
from ahgm._stats.fibre_sum import FibreSum
from ahgm._stats.models import observed_problem
from ahgm._stats.odds_ratios import odds_ratio
from ahgm._stats.orderings import Ordering, fitted_counts
from ahgm._stats.summary import ORDERINGS, how_tested, number, pvalue_text, shape_text

_SECONDS_TO_SUM = 1.5
_SECONDS_TO_DRAW = 2.0
_FEWEST_DRAWS, _MOST_DRAWS = 2_000, 200_000
_ENTRIES_A_BATCH = 4_000_000


@public
@dataclass(frozen=True, eq=False, repr=False)
class ExactTest:
    """The result of `exact_test`.

    Attributes
    ----------
    log_pvalue : float
    method : {"exact", "monte-carlo"}
    standard_error : float
        Of the p-value; 0 when it is exact.
    draws : int
        How many tables were drawn; 0 when it is exact.
    statistic : float or None
        The observed G² or X²; None for probability ordering.
    expected : array
        The maximum likelihood counts under the model.
    """

    log_pvalue: float
    method: str
    standard_error: float
    draws: int
    statistic: float | None
    expected: Any
    _title: str = field(default="")

    @property
    def pvalue(self) -> float:
        """The probability of a table at least as extreme as the observed one."""
        return math.exp(self.log_pvalue)

    def __repr__(self) -> str:
        how = how_tested(self.draws, self.standard_error)
        lines = [self._title, f"p-value    {pvalue_text(self.log_pvalue)} ({how})"]
        if self.statistic is not None:
            lines.insert(1, f"statistic  {number(self.statistic)}")
        return "\n".join(lines)


def exact_test(
    table: Any,
    A: Any = None,
    *,
    statistic: str = "probability",
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> ExactTest:
    """Test a log-linear model given its sufficient statistics.

    The p-value is exact where the fibre can be summed in about a second. Otherwise it is
    (1 + extreme draws) / (1 + draws), from independent draws, and so never 0.

    Parameters
    ----------
    table : array_like of counts
    A : array_like of int, optional
        The model, such as `ahgm.model` gives. The default is independence of all axes.
    statistic : {"probability", "G2", "X2"}
        What makes a table extreme.
    draws : int, optional
        How many tables to draw, if any are. The default takes about two seconds.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.exact_test([[1, 3, 1, 4], [3, 5, 1, 3]])
    Test of independence in a 2×4 table, by probability ordering
    p-value    0.7933 (exact)
    """
    counts, job, chance = Counts.checked(table, "table"), Job.of(options), generator(rng)
    spelled = {name.lower(): name for name in ORDERINGS}.get(str(statistic).lower(), statistic)
    statistic = inputs.choice(spelled, "statistic", ORDERINGS)
    if draws is not None and (draws := inputs.count(draws, "draws")) == 0:
        raise InputError("draws is 0; it must be at least 1")
    require_float_sized(sum(counts.values))
    solution = Solution(observed_problem(counts, A, job.budget), "auto", job)
    parts = solution.require_points()
    fitted = fitted_counts(parts)
    cells = list(fitted)
    ordering = Ordering(statistic, list(fitted.values()), [counts.values[cell] for cell in cells])
    expected = to_floats([fitted.get(cell, 0) for cell in range(len(counts.values))])
    value = None if statistic == "probability" else ordering.value
    result = ExactTest(
        0.0, "exact", 0.0, 0, value, counts.labels.on(expected), _title(counts, A, statistic)
    )
    if len(cells) == sum(len(part.block.matrix) for part in parts):
        return result
    square = parts[0].block.table
    if square and len(cells) == len(square.cells) == 4 and square.shape == (2, 2) and value is None:
        observed = square.grid(tuple(ordering.observed.tolist()))
        return replace(result, log_pvalue=odds_ratio(observed, budget=job.budget).log_pvalue)
    if (whole := FibreSum.plan(parts, ordering)) and whole.seconds <= _SECONDS_TO_SUM:
        extreme, others = whole.log_sums()
        return replace(result, log_pvalue=-float(np.logaddexp(0, others - extreme)) + 0.0)
    hits, draws = _extreme_draws(solution, cells, ordering, draws, chance)
    share = (hits + 1) / (draws + 2)
    error = math.sqrt(share * (1 - share) / draws)
    log_pvalue = math.log((hits + 1) / (draws + 1))
    return replace(
        result, log_pvalue=log_pvalue, method="monte-carlo", standard_error=error, draws=draws
    )


def _title(counts: Counts, matrix: Any, statistic: str) -> str:
    order = ORDERINGS[statistic]
    tested = "independence" if matrix is None else "the model"
    shape = shape_text(counts.shape)
    data = f"a {shape} table" if len(counts.shape) > 1 else f"{shape} counts"
    lines = [f"Test of {tested} in {data}, by {order}"]
    for axis, name in enumerate(("rows", "columns")[: len(counts.shape) * counts.labels.framed]):
        lines.append(f"{name:11}{', '.join(counts.labels.names(axis))}")
    return "\n".join(lines)


def _extreme_draws(
    solution: Solution,
    cells: list[int],
    ordering: Ordering,
    draws: int | None,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """How many draws are extreme, and how many there were."""
    sampler = Draws(solution, draws or _MOST_DRAWS, solution.job)
    if draws is None:
        each = (sampler.cost(_MOST_DRAWS).seconds - sampler.cost(0).seconds) / _MOST_DRAWS
        draws = min(max(round(int(_SECONDS_TO_DRAW / each), -3), _FEWEST_DRAWS), _MOST_DRAWS)
    sampler.require_affordable(Cost(sampler.cost(draws).seconds))
    hits, batch = 0, max(1, _ENTRIES_A_BATCH // len(solution.problem.x))
    for start in range(0, draws, batch):
        tables = np.ascontiguousarray(sampler.take(min(batch, draws - start), rng).T[cells])
        extreme = ordering.is_extreme(ordering.scores.total(tables), partial(tables.take, axis=1))
        hits += int(extreme.sum())
    return hits, draws

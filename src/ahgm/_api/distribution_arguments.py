"""`distribution` and `two_way`: from a user's arguments to a `Distribution`."""

from __future__ import annotations

from typing import Any, Unpack

from ahgm._api.distribution import Distribution
from ahgm._api.points import require_same_order
from ahgm._base import deadline, inputs
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job, Options
from ahgm._base.method_names import EXACT_METHODS
from ahgm._base.summary import shape_text
from ahgm._exact.solution import Solution
from ahgm._floats.goals import DEFAULT_RTOL, checked_rtol
from ahgm._geometry.blocks import Problem
from ahgm._inference.models import table_problem


def distribution(
    A: Any,
    beta: Any,
    x: Any = None,
    method: str = "auto",
    *,
    rtol: float = DEFAULT_RTOL,
    **options: Unpack[Options],
) -> Distribution:
    """The law of u given Au = β. The arguments are those of `evaluate`, for one β.

    `rtol`, from 1e-10 to 0.1, is the relative accuracy of float results. A looser one is quicker,
    and reaches far larger models.

    Examples
    --------
    >>> d = ahgm.distribution([[1, 1, 1], [0, 1, 2]], [4, 4], [1, 2, 1])
    >>> print(d.normalizer(), *d.mean(exact=True))
    35/12 6/7 16/7 6/7
    """
    job, rtol = Job.of(options), checked_rtol(rtol)
    with deadline.within(job.budget, "Setting up the distribution"):
        problem = Problem.checked(A, beta, x)
        exact = Solution(problem, inputs.choice(method, "method", EXACT_METHODS), job)
        return Distribution(exact, Labels.of(x, (len(problem.x),)), rtol)


def two_way(
    row_sums: Any,
    column_sums: Any,
    weights: Any = None,
    method: str = "auto",
    *,
    rtol: float = DEFAULT_RTOL,
    **options: Unpack[Options],
) -> Distribution:
    """The law of a two-way table with fixed margins. Its arrays take the table's shape.

    Parameters
    ----------
    row_sums, column_sums : array_like of counts
    weights : array_like, shape (R, C), optional
        As `x` of `evaluate`; a zero is a structural zero. The default, ones, is independence.
    rtol : float, from 1e-10 to 0.1
        The relative accuracy of float results. A looser one is quicker, and reaches larger tables.
    method, **options
        As for `evaluate`.

    Examples
    --------
    >>> ahgm.two_way([4, 5], [2, 4, 3], [[1, "1/2", "1/3"], [1, 1, 1]]).mean().round(4)
    array([[1.2599, 1.7497, 0.9904],
           [0.7401, 2.2503, 2.0096]])
    """
    job, rtol = Job.of(options), checked_rtol(rtol)
    with deadline.within(job.budget, "Setting up the table"):
        problem, labels = _table({"row_sums": row_sums, "column_sums": column_sums}, weights, job)
        exact = Solution(problem, inputs.choice(method, "method", EXACT_METHODS), job)
        return Distribution(exact, labels, rtol)


def _table(given: dict[str, Any], weights: Any, job: Job) -> tuple[Problem, Labels]:
    rows, columns = (
        inputs.array(sums, name, inputs.count, axes=1)[1] for name, sums in given.items()
    )
    if not rows or not columns:
        raise InputError("a table needs at least one row and one column")
    if sum(rows) != sum(columns):
        raise InputError(
            f"the margins disagree: the row sums total {inputs.shown(sum(rows))}, "
            f"but the column sums total {inputs.shown(sum(columns))}"
        )
    shape, x = (len(rows), len(columns)), None
    if weights is not None:
        found, x = inputs.array(weights, "weights", inputs.rational, axes=2)
        if found != shape:
            raise InputError(
                f"weights is {shape_text(found)}, but the margins make {shape_text(shape)}"
            )
    labels = Labels.of(weights, shape)
    sides = [Labels.of(sums, (length,)) for sums, length in zip(given.values(), shape, strict=True)]
    for name, side, known in zip(given, sides, labels.levels, strict=True):
        if side.framed and labels.framed:
            require_same_order(side.levels[0], known, name)
    if not labels.framed and all(side.framed for side in sides):
        labels = Labels(sides[0].levels + sides[1].levels, framed=True)
    return table_problem(rows, columns, x, job.budget), labels

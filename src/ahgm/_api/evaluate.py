"""`evaluate`, and the running of many β as independent jobs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, overload

from gmpy2 import mpq

from ahgm._base import deadline, inputs
from ahgm._base.budget import Cost
from ahgm._base.inputs import EXACT_METHODS, ExactMethod
from ahgm._base.jobs import Job, Options
from ahgm._exact import costs
from ahgm._exact.solution import Solution, require_affordable
from ahgm._geometry.blocks import Problem

_KEPT_PLANS = 32  # of a list of β; a plan may hold megabytes, so the later ones are made twice


@overload
def evaluate(
    A: Any,
    beta: Sequence[int],
    x: Any = None,
    method: ExactMethod = "auto",
    **options: Unpack[Options],
) -> mpq: ...
@overload
def evaluate(
    A: Any,
    beta: Sequence[Sequence[int]],
    x: Any = None,
    method: ExactMethod = "auto",
    **options: Unpack[Options],
) -> list[mpq]: ...
@overload
def evaluate(
    A: Any, beta: Any, x: Any = None, method: ExactMethod = "auto", **options: Unpack[Options]
) -> mpq | list[mpq]: ...
def evaluate(
    A: Any, beta: Any, x: Any = None, method: ExactMethod = "auto", **options: Unpack[Options]
) -> mpq | list[mpq]:
    """Return Z(β; x) = Σ x^u / u! over all u ≥ 0 with Au = β, as an exact `gmpy2.mpq`.

    Parameters
    ----------
    A : array_like of int, shape (d, n)
        Any matrix whose fibres are finite.
    beta : array_like of int, shape (d,) or (m, d)
        For m vectors the result is a list of m values.
    x : array_like, shape (n,), optional
        Weights: int, Fraction, mpq, Decimal, text such as "2/3", or float, which means its
        shortest decimal. The default is ones.
    method : {"auto", "hgm", "macaulay", "modular", "groebner", "enumerate", "series"}
        "hgm" is the fastest recurrence that applies.
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> print(ahgm.evaluate([[1, 1, 0], [0, 1, 1]], [2, 4], [1, 1, "9/10"]))
    54027/160000
    """
    job = Job.of(options)
    with deadline.within(job.budget, "The exact evaluation"):
        problems, is_list = _checked_problems(A, beta, x)
        method = inputs.choice(method, "method", EXACT_METHODS)
        if len(problems) == 1:
            values = [_normalizer(problems[0], method, job)]
        else:
            values = _normalizers(problems, method, job)
    return values if is_list else values[0]


def _normalizer(problem: Problem, method: str, job: Job, planned: Solution | None = None) -> mpq:
    return (planned or Solution(problem, method, job)).z


def _checked_problems(matrix: Any, beta: Any, x: Any) -> tuple[list[Problem], bool]:
    """Return a problem for each β, and whether `beta` is a list of vectors."""
    shape, entries = inputs.nested(beta, "beta")
    if len(shape) != 2:
        return [Problem.checked(matrix, entries if len(shape) == 1 else beta, x)], False
    vectors = inputs.matrix(
        [entries[i * shape[1] : (i + 1) * shape[1]] for i in range(shape[0])], "beta"
    )
    first = Problem.checked(matrix, vectors[0], x)
    return [Problem(first.rows, vector, first.x) for vector in vectors], True


def _normalizers(problems: Sequence[Problem], method: str, job: Job) -> list[mpq]:
    """Return Z of each problem, unless all together are past the budget."""
    has_negative_weight = min(problems[0].x) < 0
    total = Cost(2 * costs.ESTIMATE * len(problems))  # each may be planned here, and again to run
    tasks = []
    for index, problem in enumerate(problems):
        require_affordable(replace(total, floor=True), job, method, has_negative_weight)
        solution = Solution(problem, method, job.serial())
        total += solution.cost(0)
        tasks.append((problem, method, job.serial(), solution if index < _KEPT_PLANS else None))
    require_affordable(total, job, method, has_negative_weight)
    return job.map(_normalizer, tasks, "values of beta", total.seconds)

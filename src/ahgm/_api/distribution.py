"""`distribution` and `two_way`, and their result: the law x^u / (u! Z) on the fibre Au = β."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Unpack, overload

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._api.points import checked_points, is_in_support
from ahgm._base import deadline, inputs
from ahgm._base.budget import duration, estimate_text
from ahgm._base.counts import Labels
from ahgm._base.deadline import checked
from ahgm._base.errors import InputError
from ahgm._base.inputs import ExactMethod, Vector
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import DEFAULT_RTOL, checked_rtol, log_abs, to_floats
from ahgm._base.public import public
from ahgm._base.results import Result, Summary
from ahgm._base.summary import pvalue_text, shape_text
from ahgm._exact.products import term_fraction
from ahgm._exact.solution import Solution
from ahgm._floats.floats import Floats
from ahgm._floats.probabilities import Probabilities
from ahgm._geometry.blocks import Problem
from ahgm._inference.models import table_problem
from ahgm._partial_sums.shifting.lines import merge_equivalent_cells
from ahgm._partial_sums.shifting.score_law import whole_law
from ahgm._partial_sums.shifting.windows import add_constant

if TYPE_CHECKING:
    import pandas

_LOOSEST_LAW_RTOL = 1e-3  # a looser one would hardly shorten the sum, whose depth is −log of it


def distribution(
    A: Any,
    beta: Any,
    x: Any = None,
    method: ExactMethod = "auto",
    *,
    rtol: float = DEFAULT_RTOL,
    **options: Unpack[Options],
) -> Distribution:
    """Return the law of u given Au = β. The arguments are those of `evaluate`, for one β.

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
        solution = Solution(problem, inputs.choice(method, "method", ExactMethod), job)
        return Distribution(solution, Labels.of(x, (len(problem.x),)), rtol)


def two_way(
    row_sums: Any,
    column_sums: Any,
    weights: Any = None,
    method: ExactMethod = "auto",
    *,
    rtol: float = DEFAULT_RTOL,
    **options: Unpack[Options],
) -> Distribution:
    """Return the law of a two-way table with fixed margins. Its arrays take the table's shape.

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
        problem, labels = _checked_table(row_sums, column_sums, weights, job)
        solution = Solution(problem, inputs.choice(method, "method", ExactMethod), job)
        return Distribution(solution, labels, rtol)


def _checked_table(
    row_sums: Any, column_sums: Any, weights: Any, job: Job
) -> tuple[Problem, Labels]:
    """Return the problem that the arguments of `two_way` describe, and the labels of its axes."""
    rows = inputs.array(row_sums, "row_sums", inputs.count, axes=1)[1]
    columns = inputs.array(column_sums, "column_sums", inputs.count, axes=1)[1]
    if not rows or not columns:
        raise InputError("a table needs at least one row and one column")
    if sum(rows) != sum(columns):
        raise InputError(
            f"the margins disagree: the row sums total {inputs.shown(sum(rows))}, "
            f"but the column sums total {inputs.shown(sum(columns))}"
        )
    shape, x = (len(rows), len(columns)), None
    if weights is not None:
        weights_shape, x = inputs.array(weights, "weights", inputs.rational, axes=2)
        if weights_shape != shape:
            raise InputError(
                f"weights is {shape_text(weights_shape)}, but the margins make {shape_text(shape)}"
            )
    labels = Labels.of(weights, shape)
    margins = {
        "row_sums": Labels.of(row_sums, shape[:1]),
        "column_sums": Labels.of(column_sums, shape[1:]),
    }
    for axis, (name, margin) in enumerate(margins.items()):
        if labels.named and margin.named:
            inputs.require_same_order(margin.levels[0], labels.levels[axis], name)
    if not labels.named and all(margin.named for margin in margins.values()):
        labels = Labels(
            tuple(margin.levels[0] for margin in margins.values()),
            framed=all(margin.framed for margin in margins.values()),
            named=True,
            factors=tuple(margin.factors[0] for margin in margins.values()),
        )
    return table_problem(rows, columns, x, job.budget), labels


@public
class Distribution(Result):
    """The law x^u / (u! Z) on {u ≥ 0 : Au = β}. Make one with `distribution` or `two_way`.

    Floats have a relative error below `rtol`, or the call raises. With `exact=True` the results are
    `gmpy2.mpq`, in arrays of dtype object. A copy or a pickle has the problem and its options,
    but no computed values, no executor and no progress function.
    """

    def __init__(
        self, solution: Solution, labels: Labels | None = None, rtol: float = DEFAULT_RTOL
    ) -> None:
        self._solution, self._problem, self._rtol = solution, solution.problem, rtol
        self._labels = labels or Labels((range(len(solution.problem.x)),))
        self._float_method: str | None = None
        # With negative weights or a forced method, floats are rounded exact values.
        has_float_methods = min(self._problem.x) >= 0 and solution.method == "auto"
        self._floats = Floats(solution, rtol, advise=True) if has_float_methods else None
        self._probabilities = self._floats and Probabilities(self._floats, solution)

    def __getstate__(self) -> tuple[Any, ...]:
        job, method = self._solution.job.portable(), self._solution.method
        return self._problem, method, job, self._labels, self._rtol, self._float_method

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        problem, method, job, labels, rtol, float_method = state
        Distribution.__init__(self, Solution(problem, method, job), labels, rtol)
        self._float_method = float_method

    def __repr__(self) -> str:
        if self._problem.table is None:
            return f"Distribution of {self.shape[0]} counts given {len(self._problem.rows)} sums"
        total = inputs.shown(sum(self._problem.table.row_sums))
        return f"Distribution of a {shape_text(self.shape)} table with fixed margins, total {total}"

    def _summary(self) -> Summary:
        """Return what is known without any evaluation, since Jupyter shows it unasked."""
        if (table := self._problem.table) is None:
            return Summary(repr(self), [("sums", inputs.listed(self._problem.values))])
        sums = [("row sums", table.row_sums), ("column sums", table.column_sums)]
        rows = [(name, inputs.listed(values)) for name, values in sums]
        return Summary(repr(self), self._labels.summary_rows() + rows)

    def _fields(self) -> dict[str, Any]:
        figures = {"weights": np.reshape(self._problem.x, self.shape), "mean": self.mean()}
        return self._labels.fields() | {"beta": self._problem.values, "rtol": self.rtol} | figures

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas frame with a row for each cell, which holds its mean."""
        return self._labels.frame({"mean": self.mean()})

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a point: (n,), or (R, C) for a table."""
        return tuple(map(len, self._labels.levels))

    @property
    def rtol(self) -> float:
        """The relative accuracy of its floats."""
        return self._rtol

    @property
    def float_method(self) -> str | None:
        """The names of the methods behind the latest float result; None before the first."""
        return self._float_method

    @contextmanager
    def _call(self, what: str, exact: bool = True) -> Iterator[Floats | None]:
        """Open the deadline of a call, and yield the float methods if it is to use them."""
        floats = None if exact else self._floats
        with deadline.within(self._solution.job.budget, what):
            yield floats
        if not exact:
            self._float_method = floats.method if floats else "exact"

    def explain(self) -> Explanation:
        """Say which method gives Z and the exact means, and why. Nothing is evaluated."""
        with self._call("The planning"):
            return _explanation(self._solution)

    def normalizer(self) -> mpq:
        """Return Z exactly."""
        with self._call("The exact evaluation"):
            return self._solution.z

    @overload
    def log_normalizer(self, precise: Literal[False] = False) -> float: ...
    @overload
    def log_normalizer(self, precise: bool) -> float | mpfr: ...
    def log_normalizer(self, precise: bool = False) -> float | mpfr:
        """Return log Z, which is −inf where Z = 0.

        With `precise` it is a `gmpy2.mpfr` with an absolute error within `rtol`, so it gives Z.
        """
        with self._call("The logarithm of Z", exact=False) as floats:
            if floats and precise:
                return floats.log_z()
            if floats and (value := floats.log_z_less(mpfr(0))) is not None:
                return value
            logarithm = self._exact_logarithm(self._solution.z, "Z")
            return logarithm if precise else float(logarithm)

    def mean(self, exact: bool = False) -> np.ndarray | pandas.DataFrame | pandas.Series:
        """Return the mean of each cell, as a frame or series where labels came in."""
        with self._call("The mean", exact) as floats:
            means: np.ndarray = self._labels.attach(
                floats.mean() if floats else _exact_or_floats(self._solution.mean(), exact)
            )
        return means

    def cov(self, exact: bool = False) -> np.ndarray:
        """Return the covariance. For a table, entry [i, j, k, l] pairs cells (i, j) and (k, l)."""
        with self._call("The covariance", exact) as floats:
            values = floats.cov() if floats else _exact_or_floats(self._solution.cov(), exact)
            return values.reshape(self.shape * 2)

    @overload
    def pmf(self, u: Any, exact: Literal[False] = False) -> float | np.ndarray: ...
    @overload
    def pmf(self, u: Any, exact: bool) -> float | mpq | np.ndarray: ...
    def pmf(self, u: Any, exact: bool = False) -> float | mpq | np.ndarray:
        """Return the probability of a point, or of each of an array of points; 0 off the fibre."""
        with self._call("The probability", exact) as floats:
            if floats and self._probabilities:
                return self._on_fibre(u, self._probabilities.pmf, 0.0)
            return self._on_fibre(
                u,
                lambda points: _exact_or_floats(_map_points(self._exact_pmf, points), exact),
                mpq(0) if exact else 0.0,
            )

    def logpmf(self, u: Any) -> float | np.ndarray:
        """Return the logarithm of `pmf`, which stays finite far below the range of floats."""

        def exact_logpmf(point: Vector) -> float:
            return float(self._exact_logarithm(self._exact_pmf(point), "the probability"))

        def logarithms(points: np.ndarray) -> np.ndarray:
            if self._probabilities:
                return self._probabilities.logpmf(points, exact_logpmf)
            return np.array(_map_points(exact_logpmf, points))

        with self._call("The probability", exact=False):
            values: float | np.ndarray = self._on_fibre(u, logarithms, -math.inf)
        return values

    @overload
    def factorial_moment(self, v: Any, exact: Literal[False] = False) -> float | np.ndarray: ...
    @overload
    def factorial_moment(self, v: Any, exact: bool) -> float | mpq | np.ndarray: ...
    def factorial_moment(self, v: Any, exact: bool = False) -> float | mpq | np.ndarray:
        """Return E Π U_i (U_i − 1) ⋯ (U_i − v_i + 1), which is x^v Z(β − Av) / Z."""
        with self._call("The factorial moment", exact) as floats:
            moment = floats.moment if floats else self._solution.factorial_moment
            shape, orders = checked_points(v, "v", inputs.count, self._labels)
            values = _map_points(lambda row: moment({i: k for i, k in enumerate(row) if k}), orders)
            return _scalar_or_array(_exact_or_floats(values, exact), shape)

    def law(self, scores: Any) -> Law:
        """Return the law of Σ scores·U, for integer scores in the shape of a point."""
        with self._call("The law"):
            shape, rows = checked_points(scores, "scores", inputs.integer, self._labels)
            if shape:
                raise InputError(f"scores must have the shape of one point, {self.shape}")
            law = _law_of_statistic(self._solution, rows[0].tolist(), self._rtol)
        self._float_method = "shifting"
        return law

    def rvs(self, size: Any = None, rng: Any = None, **options: Unpack[Options]) -> np.ndarray:
        """Return independent draws from the exact law, in the shape `size` + `self.shape`.

        `rng` is a seed or a NumPy Generator. Options given here replace the distribution's own;
        the draws do not depend on the workers.
        """
        from ahgm._sampling.draws import FibreDraws

        if min(self._problem.x) < 0:
            raise InputError("a weight is negative, so there is no law to draw from")
        if not inputs.is_sequence(size):
            size = [] if size is None else [inputs.count(size, "size")]
        sizes = inputs.array(size, "size", inputs.count, axes=1)[1]
        job = self._solution.job.updated(options)
        with deadline.within(job.budget, "The sampling"):
            draws = FibreDraws(self._solution, math.prod(sizes), job)
            return draws.take(math.prod(sizes), inputs.generator(rng)).reshape(sizes + self.shape)

    def _on_fibre(self, u: Any, function: Callable[[np.ndarray], np.ndarray], outside: Any) -> Any:
        """Apply a function to the points of `u` that are in the fibre; the others get `outside`."""
        shape, points = checked_points(u, "u", inputs.integer, self._labels)
        self._solution.require_points()
        if not self._floats:
            self._solution.nonzero_z()
        inside = is_in_support(self._problem, points)
        values = np.full(len(points), outside, float if isinstance(outside, float) else object)
        if inside.any():
            values[inside] = function(points[inside])
        return _scalar_or_array(values, shape)

    def _exact_pmf(self, point: Vector) -> mpq:
        z = self._solution.nonzero_z()
        return mpq(*term_fraction(self._problem.x, point)) / z

    def _exact_logarithm(self, value: mpq, name: str) -> mpfr:
        """Return the logarithm of an exact value; `name` is what an error calls that value."""
        if self._floats:
            self._floats.method = "exact"
        if value < 0:
            raise InputError(f"{name} is negative at these weights, so it has no logarithm")
        return log_abs(value) if value else mpfr("-inf")


def _map_points(function: Callable[[Vector], Any], points: np.ndarray) -> list[Any]:
    return [function(tuple(point.tolist())) for point in checked(points)]


def _exact_or_floats(values: Any, exact: bool) -> np.ndarray:
    return np.array(values, object) if exact else to_floats(values)


def _scalar_or_array(values: np.ndarray, shape: Vector) -> Any:
    return values.reshape(shape) if shape else values.item()


class _ExplanationFields(NamedTuple):
    method: str
    reason: str
    seconds: float
    gigabytes: float


@public
class Explanation(_ExplanationFields):
    """The planner's choice for the exact values, its reasons, and its estimates.

    `at_least` is true where planning stopped at a floor that is already past the budget.
    """

    at_least = False  # no field, so that the tuple unpacks into four

    def __str__(self) -> str:
        estimate = estimate_text(duration(self.seconds), self.at_least)
        return f"{self.method}, {estimate}: {self.reason}"


def _explanation(solution: Solution) -> Explanation:
    """Join the blocks' plans for Z and the means into one explanation."""
    plans, cost = [block.plan(1) for block in solution.blocks], solution.cost(1)
    if not plans:
        return Explanation("formula", "no count is free, so Z is 0 or 1", 0.0, 0.0)
    shown = [plan for plan in plans if plan.name != "formula"] or plans[:1]
    methods = ", ".join(dict.fromkeys(plan.name for plan in shown))
    reasons = ". Another block: ".join(dict.fromkeys(plan.note for plan in shown))
    explanation = Explanation(methods, reasons, cost.seconds, cost.bytes / 1e9)
    explanation.at_least = cost.floor or any(plan.engine is None for plan in plans)
    return explanation


@public
class Law(Result):
    """The values of Σ scores·U that have a positive probability, and those probabilities."""

    def __init__(self, values: np.ndarray, logpmf: np.ndarray) -> None:
        self._values, self._logpmf = values, logpmf

    @property
    def values(self) -> np.ndarray:
        """The values, rising; Python integers where they are past 2⁶¹."""
        return self._values.copy()

    @property
    def logpmf(self) -> np.ndarray:
        """The logarithms of the probabilities, accurate far below the range of floats."""
        return self._logpmf.copy()

    @property
    def pmf(self) -> np.ndarray:
        """The probability of each value."""
        return np.asarray(np.exp(self._logpmf))

    def __repr__(self) -> str:
        least, most = (inputs.shown(int(value)) for value in self._values[[0, -1]])
        if len(self._values) == 1:
            return f"Law of a statistic that is always {least}"
        return f"Law of a statistic with {len(self._values):,} values from {least} to {most}"

    def _summary(self) -> Summary:
        pairs = zip(self._values.tolist(), self._logpmf.tolist(), strict=True)
        rows = [[inputs.shown(value), pvalue_text(log)] for value, log in pairs]
        return Summary(repr(self), rows, ["value", "probability"])

    def _fields(self) -> dict[str, Any]:
        return self._attributes("values", "pmf", "logpmf")

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas frame with a row for each value: its `pmf` and its `logpmf`."""
        labels = Labels((self.values,), factors=("value",))
        return labels.frame(self._attributes("pmf", "logpmf"))


def _law_of_statistic(solution: Solution, scores: Sequence[int], rtol: float) -> Law:
    """Return the law of Σ scores·U, by the shift algorithm."""
    if min(solution.problem.x) < 0:
        raise InputError("a weight is negative, so there is no law")
    parts = solution.require_points()
    support = {cell for part in parts for merged in part.cells for cell in merged}
    if not support:
        return Law(np.zeros(1, np.int64), np.zeros(1))
    cells, constant = merge_equivalent_cells(solution.problem, scores, support)
    values, logpmf = whole_law(cells, min(rtol, _LOOSEST_LAW_RTOL) / 4, solution.job)
    return Law(add_constant(values, constant), logpmf)

"""`distribution` and `two_way`: the law x^u / (u! Z) on a fibre, frozen."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Unpack

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base import inputs
from ahgm._base.budget import duration
from ahgm._base.caching import cached_property
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import log_abs, to_floats
from ahgm._base.public import public
from ahgm._exact.planner import METHODS
from ahgm._exact.single_point import term
from ahgm._exact.solution import Solution
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Problem
from ahgm._numeric.floats import Floats
from ahgm._stats.models import table_problem
from ahgm._stats.summary import shape_text


@public
class Explanation(NamedTuple):
    """The planner's choice for the exact values, its reasons, and its estimates."""

    method: str
    reason: str
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.method}, about {duration(self.seconds)}: {self.reason}"


@public
class Distribution:
    """The law x^u / (u! Z) on {u ≥ 0 : Au = β}. Make one with `distribution` or `two_way`.

    Floats have a relative error below 1e-10, or the call raises. With `exact=True` the results are
    `gmpy2.mpq`, in arrays of dtype object.
    """

    def __init__(self, exact: Solution, labels: Labels | None = None) -> None:
        self._exact, self._problem = exact, exact.problem
        self._labels = labels or Labels((range(len(exact.problem.x)),))
        self._shape = tuple(map(len, self._labels.levels))

    def __repr__(self) -> str:
        if self._problem.table is None:
            return f"Distribution of {self._shape[0]} counts given {len(self._problem.rows)} sums"
        total = inputs.shown(sum(self._problem.table.row_sums))
        return (
            f"Distribution of a {shape_text(self._shape)} table with fixed margins, total {total}"
        )

    @cached_property
    def _floats(self) -> Floats | None:
        """None where floats are rounded exact values: with negative weights or a forced method."""
        usable = min(self._problem.x) >= 0 and self._exact.method == "auto"
        return Floats(self._exact) if usable else None

    def explain(self) -> Explanation:
        """Which method gives Z and the exact means, and why. Nothing is evaluated."""
        plans, cost = [block.plan(1) for block in self._exact.blocks], self._exact.cost(1)
        if not plans:
            return Explanation("formula", "no count is free, so Z is 0 or 1", 0.0, 0.0)
        plans = [plan for plan in plans if plan.method != "formula"] or plans[:1]
        methods, reasons = (
            dict.fromkeys(getattr(p, part) for p in plans) for part in ("method", "reason")
        )
        return Explanation(
            ", ".join(methods), ". Another block: ".join(reasons), cost.seconds, cost.bytes / 1e9
        )

    def normalizer(self) -> mpq:
        """Z, exactly."""
        return self._exact.z

    def log_normalizer(self) -> float:
        """log Z; −inf where Z = 0."""
        if self._floats and (value := self._floats.log_z_less(mpfr(0))) is not None:
            return value
        return _logarithm(self._exact.z, "Z")

    def mean(self, exact: bool = False) -> Any:
        """The mean of each cell."""
        if self._floats and not exact:
            return self._labels.on(self._floats.mean())
        return self._labels.on(_array(self._exact.mean(), exact))

    def cov(self, exact: bool = False) -> np.ndarray:
        """The covariance; for a table, `cov()[i, j, k, l]` is that of cells (i, j) and (k, l)."""
        values = (
            self._floats.cov() if self._floats and not exact else _array(self._exact.cov(), exact)
        )
        return values.reshape(self._shape * 2)

    def pmf(self, u: Any, exact: bool = False) -> Any:
        """The probability of a point, 0 outside the fibre; or an array, for an array of points."""

        def one(point: Vector) -> Any:
            if self._floats and not exact:
                return self._floats.probability(point) if self._is_possible(point) else 0.0
            return _array(self._exact_pmf(point), exact).item()

        return self._for_points(one, u, "u", inputs.integer)

    def logpmf(self, u: Any) -> Any:
        """The logarithm of `pmf`, finite far below the range of floats."""

        def one(point: Vector) -> float:
            if self._floats:
                if not self._is_possible(point):
                    return -math.inf
                if (value := self._floats.log_probability(point)) is not None:
                    return value
            return _logarithm(self._exact_pmf(point), "the probability")

        return self._for_points(one, u, "u", inputs.integer)

    def factorial_moment(self, v: Any, exact: bool = False) -> Any:
        """E Π U_i (U_i − 1) ⋯ (U_i − v_i + 1), which is x^v Z(β − Av) / Z."""

        def one(orders: Vector) -> Any:
            counts = {cell: order for cell, order in enumerate(orders) if order}
            if self._floats and not exact:
                return self._floats.moment(counts)
            return _array(self._exact.factorial_moment(counts), exact).item()

        return self._for_points(one, v, "v", inputs.count)

    def rvs(self, size: Any = None, rng: Any = None, **options: Unpack[Options]) -> np.ndarray:
        """Independent draws from the exact law, of shape `size` followed by that of a point.

        `rng` is a seed or a NumPy Generator. Options given here replace the distribution's own;
        the draws do not depend on the workers.
        """
        from ahgm._draws.draws import Draws, generator  # numpy.random is slow to import

        if min(self._problem.x) < 0:
            raise InputError("a weight is negative, so there is no law to draw from")
        listed = (
            []
            if size is None
            else size
            if inputs.is_sequence(size)
            else [inputs.count(size, "size")]
        )
        sizes = inputs.array(listed, "size", inputs.count, axes=1)[1]
        draws = Draws(self._exact, math.prod(sizes), self._exact.job.updated(options))
        return draws.take(math.prod(sizes), generator(rng)).reshape(sizes + self._shape)

    def _is_possible(self, point: Vector) -> bool:
        self._exact.require_points()
        problem = self._problem
        allowed = all(
            u == 0 or (u > 0 and weight) for u, weight in zip(point, problem.x, strict=True)
        )
        return allowed and lattice.apply(problem.rows, point) == problem.values

    def _exact_pmf(self, point: Vector) -> mpq:
        z = self._exact.nonzero_z()
        return mpq(*term(self._problem.x, point)) / z if self._is_possible(point) else mpq(0)

    def _for_points(
        self,
        function: Callable[[Vector], Any],
        value: Any,
        name: str,
        convert: Callable[[Any, str], int],
    ) -> Any:
        shape, entries = inputs.array(value, name, convert)
        own = Labels.of(value, shape)
        if own.framed and self._labels.framed and shape == self._shape:
            for given, known in zip(own.levels, self._labels.levels, strict=True):
                _require_same_order(given, known, name)
        width = len(self._problem.x)
        for point_shape in (self._shape, (width,)):
            if shape[-len(point_shape) :] == point_shape:
                results = [
                    function(entries[at : at + width]) for at in range(0, len(entries), width)
                ]
                leading = shape[: -len(point_shape)]
                return np.array(results).reshape(leading) if leading else results[0]
        raise InputError(f"{name} has shape {shape}, but a point has shape {self._shape}")


def _array(values: Any, exact: bool) -> np.ndarray:
    return np.array(values, object) if exact else to_floats(values)


def _logarithm(value: mpq, name: str) -> float:
    if value < 0:
        raise InputError(f"{name} is negative at these weights, so it has no logarithm")
    return float(log_abs(value)) if value else -math.inf


def _require_same_order(given: Any, known: Any, name: str) -> None:
    if list(given) != list(known) and set(given) == set(known):
        raise InputError(
            f"{name} has its labels in another order: {list(given)}, not {list(known)}"
        )


def distribution(
    A: Any, beta: Any, x: Any = None, method: str = "auto", **options: Unpack[Options]
) -> Distribution:
    """The law of u given Au = β. The arguments are those of `evaluate`, for one β.

    Examples
    --------
    >>> d = ahgm.distribution([[1, 1, 1], [0, 1, 2]], [4, 4], [1, 2, 1])
    >>> print(d.normalizer(), *d.mean(exact=True))
    35/12 6/7 16/7 6/7
    """
    problem = Problem.checked(A, beta, x)
    exact = Solution(problem, inputs.choice(method, "method", METHODS), Job.of(options))
    return Distribution(exact, Labels.of(x, (len(problem.x),)))


def two_way(
    row_sums: Any,
    column_sums: Any,
    weights: Any = None,
    method: str = "auto",
    **options: Unpack[Options],
) -> Distribution:
    """The law of a two-way table with fixed margins. Its arrays take the table's shape.

    Parameters
    ----------
    row_sums, column_sums : array_like of counts
    weights : array_like, shape (R, C), optional
        As `x` of `evaluate`; a zero is a structural zero. The default, ones, is independence.
    method, **options
        As for `evaluate`.

    Examples
    --------
    >>> ahgm.two_way([4, 5], [2, 4, 3], [[1, "1/2", "1/3"], [1, 1, 1]]).mean().round(4)
    array([[1.2599, 1.7497, 0.9904],
           [0.7401, 2.2503, 2.0096]])
    """
    job, given = Job.of(options), {"row_sums": row_sums, "column_sums": column_sums}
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
            _require_same_order(side.levels[0], known, name)
    if not labels.framed and all(side.framed for side in sides):
        labels = Labels(sides[0].levels + sides[1].levels, framed=True)
    problem = table_problem(rows, columns, x, job.budget)
    return Distribution(Solution(problem, inputs.choice(method, "method", METHODS), job), labels)

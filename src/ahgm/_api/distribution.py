"""`Distribution`: the law x^u / (u! Z) on a fibre, frozen."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._api.explanation import Explanation, explained
from ahgm._api.laws import Law, law_of
from ahgm._api.points import checked_points, possible
from ahgm._base import deadline, inputs
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Options
from ahgm._base.loops import checked
from ahgm._base.precision import log_abs, to_floats
from ahgm._base.public import public
from ahgm._base.summary import shape_text
from ahgm._exact.single_point import term
from ahgm._exact.solution import Solution
from ahgm._floats.floats import Floats
from ahgm._floats.goals import DEFAULT_RTOL
from ahgm._floats.probabilities import Probabilities

if TYPE_CHECKING:
    import pandas


@public
class Distribution:
    """The law x^u / (u! Z) on {u ≥ 0 : Au = β}. Make one with `distribution` or `two_way`.

    Floats have a relative error below `rtol`, or the call raises. With `exact=True` the results are
    `gmpy2.mpq`, in arrays of dtype object. A copy or a pickle has the problem and its options,
    but no computed values, no executor and no progress function.
    """

    def __init__(
        self, exact: Solution, labels: Labels | None = None, rtol: float = DEFAULT_RTOL
    ) -> None:
        self._exact, self._problem, self._rtol = exact, exact.problem, rtol
        self._labels = labels or Labels((range(len(exact.problem.x)),))
        self._float_method: str | None = None
        # With negative weights or a forced method, floats are rounded exact values.
        summed = min(self._problem.x) >= 0 and exact.method == "auto"
        self._floats = Floats(exact, rtol, advise=True) if summed else None
        self._probabilities = self._floats and Probabilities(self._floats, exact)

    def __getstate__(self) -> tuple[Any, ...]:
        job, method = self._exact.job.portable(), self._exact.method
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
        """The deadline of a call, and the floats to use for it, if any."""
        floats = None if exact else self._floats
        with deadline.within(self._exact.job.budget, what):
            yield floats
        if not exact:
            self._float_method = floats.method if floats else "exact"

    def explain(self) -> Explanation:
        """Which method gives Z and the exact means, and why. Nothing is evaluated."""
        with self._call("The planning"):
            return explained(self._exact)

    def normalizer(self) -> mpq:
        """Z, exactly."""
        with self._call("The exact evaluation"):
            return self._exact.z

    @overload
    def log_normalizer(self, precise: Literal[False] = False) -> float: ...
    @overload
    def log_normalizer(self, precise: bool) -> float | mpfr: ...
    def log_normalizer(self, precise: bool = False) -> float | mpfr:
        """log Z; −inf where Z = 0.

        With `precise`, a `gmpy2.mpfr` whose absolute error is within `rtol`, so that it gives Z.
        """
        with self._call("The logarithm of Z", exact=False) as floats:
            if floats and precise:
                return floats.log_z()
            if floats and (value := floats.log_z_less(mpfr(0))) is not None:
                return value
            logarithm = self._exact_logarithm(self._exact.z, "Z")
            return logarithm if precise else float(logarithm)

    def mean(self, exact: bool = False) -> np.ndarray | pandas.DataFrame | pandas.Series:
        """The mean of each cell: an array, or a frame or series where labels came in."""
        with self._call("The mean", exact) as floats:
            means: np.ndarray = self._labels.on(
                floats.mean() if floats else _array(self._exact.mean(), exact)
            )
        return means

    def cov(self, exact: bool = False) -> np.ndarray:
        """The covariance; for a table, `cov()[i, j, k, l]` is that of cells (i, j) and (k, l)."""
        with self._call("The covariance", exact) as floats:
            values = floats.cov() if floats else _array(self._exact.cov(), exact)
            return values.reshape(self.shape * 2)

    @overload
    def pmf(self, u: Any, exact: Literal[False] = False) -> float | np.ndarray: ...
    @overload
    def pmf(self, u: Any, exact: bool) -> float | mpq | np.ndarray: ...
    def pmf(self, u: Any, exact: bool = False) -> float | mpq | np.ndarray:
        """The probability of a point, 0 outside the fibre; or an array, for an array of points."""
        with self._call("The probability", exact) as floats:
            if floats and self._probabilities:
                return self._on_fibre(u, self._probabilities.plain, 0.0)
            return self._on_fibre(
                u,
                lambda points: _array(_each(self._exact_pmf, points), exact),
                mpq(0) if exact else 0.0,
            )

    def logpmf(self, u: Any) -> float | np.ndarray:
        """The logarithm of `pmf`, finite far below the range of floats."""

        def exactly(point: Vector) -> float:
            return float(self._exact_logarithm(self._exact_pmf(point), "the probability"))

        def logarithms(points: np.ndarray) -> np.ndarray:
            if self._probabilities:
                return self._probabilities.logarithms(points, exactly)
            return np.array(_each(exactly, points))

        with self._call("The probability", exact=False):
            values: float | np.ndarray = self._on_fibre(u, logarithms, -math.inf)
        return values

    @overload
    def factorial_moment(self, v: Any, exact: Literal[False] = False) -> float | np.ndarray: ...
    @overload
    def factorial_moment(self, v: Any, exact: bool) -> float | mpq | np.ndarray: ...
    def factorial_moment(self, v: Any, exact: bool = False) -> float | mpq | np.ndarray:
        """E Π U_i (U_i − 1) ⋯ (U_i − v_i + 1), which is x^v Z(β − Av) / Z."""
        with self._call("The factorial moment", exact) as floats:
            moment = floats.moment if floats else self._exact.factorial_moment
            shape, orders = checked_points(v, "v", inputs.count, self._labels)
            values = _each(lambda row: moment({i: k for i, k in enumerate(row) if k}), orders)
            return _shaped(_array(values, exact), shape)

    def law(self, scores: Any) -> Law:
        """The law of Σ scores·U, for integer scores in the shape of a point."""
        with self._call("The law"):
            shape, rows = checked_points(scores, "scores", inputs.integer, self._labels)
            if shape:
                raise InputError(f"scores must have the shape of one point, {self.shape}")
            law = law_of(self._exact, rows[0].tolist(), self._rtol)
        self._float_method = "shifting"
        return law

    def rvs(self, size: Any = None, rng: Any = None, **options: Unpack[Options]) -> np.ndarray:
        """Independent draws from the exact law, of shape `size` followed by that of a point.

        `rng` is a seed or a NumPy Generator. Options given here replace the distribution's own;
        the draws do not depend on the workers.
        """
        from ahgm._sampling.draws import Draws, generator  # numpy.random is slow to import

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
        job = self._exact.job.updated(options)
        with deadline.within(job.budget, "The sampling"):
            draws = Draws(self._exact, math.prod(sizes), job)
            return draws.take(math.prod(sizes), generator(rng)).reshape(sizes + self.shape)

    def _on_fibre(self, u: Any, function: Callable[[np.ndarray], np.ndarray], outside: Any) -> Any:
        shape, points = checked_points(u, "u", inputs.integer, self._labels)
        self._exact.require_points()
        if not self._floats:
            self._exact.nonzero_z()
        inside = possible(self._problem, points)
        values = np.full(len(points), outside, float if isinstance(outside, float) else object)
        if inside.any():
            values[inside] = function(points[inside])
        return _shaped(values, shape)

    def _exact_pmf(self, point: Vector) -> mpq:
        z = self._exact.nonzero_z()
        return mpq(*term(self._problem.x, point)) / z

    def _exact_logarithm(self, value: mpq, name: str) -> mpfr:
        if self._floats:
            self._floats.method = "exact"
        if value < 0:
            raise InputError(f"{name} is negative at these weights, so it has no logarithm")
        return log_abs(value) if value else mpfr("-inf")


def _each(function: Callable[[Vector], Any], points: np.ndarray) -> list[Any]:
    return [function(tuple(point.tolist())) for point in checked(points)]


def _array(values: Any, exact: bool) -> np.ndarray:
    return np.array(values, object) if exact else to_floats(values)


def _shaped(values: np.ndarray, shape: Vector) -> Any:
    return values.reshape(shape) if shape else values.item()

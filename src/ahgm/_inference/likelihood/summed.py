"""The likelihood of any other stratum, from the float sums of `_numeric`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base.budget import Cost, from_log
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._exact.solution import Solution
from ahgm._floats.floats import Floats
from ahgm._floats.goals import DEFAULT_RTOL
from ahgm._geometry.blocks import Block, Problem
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.terms import UNCONDITIONAL, Goal, Reducible, Term, Values
from ahgm._inference.separation.boundary import Strata
from ahgm._poisson.chart import float_matrix, is_large
from ahgm._poisson.fit import Fit
from ahgm._poisson.log_pmf import deviance, log_term

_WIDEST_AXIS = 8  # a contour needs about this many nodes on an axis, however large the counts


@dataclass(frozen=True, eq=False)
class Summed(Reducible):
    """Strata with the same law, a line for each. `stratum` is the first of them."""

    problem: Problem
    stratum: Strata
    job: Job
    _latest: dict[bytes, Floats] = field(default_factory=dict, init=False)

    @property
    def free(self) -> np.ndarray:
        return self.stratum.free

    @property
    def least_precise_seconds(self) -> float:
        """A floor for an evaluation at 1e-10, which unlike planning one is instant."""
        if (table := self.problem.table) is None:
            return 0.0
        sums = np.sort(min(table.row_sums, table.column_sums, key=len))[:-1]
        return costs.STATE * from_log(np.log(np.minimum(1 + np.sqrt(sums), _WIDEST_AXIS)).sum())

    def reduced(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        rows = np.zeros((self.cells.shape[1], design.shape[1]))
        rows[self.free] = self.stratum.slopes(design, scales)
        return rows

    def at(self, theta: np.ndarray, goal: Goal) -> Values:
        if goal is UNCONDITIONAL and isinstance(self.problem, Block):
            return self._unconditional(theta)
        rows, copies = self._statistics(goal), len(self.counts)
        used = rows.any(axis=1)
        found = self._floats(theta).statistics(rows[used], *_tolerances(goal))
        score, error, variance_error = np.zeros((3, len(rows)))
        information = np.zeros((len(rows), len(rows)))
        score[used] = rows[used] @ self.counts.sum(axis=0) - copies * found.mean.value
        information[np.ix_(used, used)] = copies * found.cov.value
        error[used], variance_error[used] = found.mean.error, found.cov.error.diagonal()
        if goal.information is not None:
            back = goal.information[self.parameters, self.parameters]
            score, information = back @ score, back @ information @ back
        with precise():
            x = self._weighted(theta).x
            level = sum(log_term(x, line) for line in self.counts.tolist()) - copies * found.log_z
        means = np.maximum(found.cells.value, 0)
        return Values(
            float(level),
            score,
            information,
            np.tile(means, (copies, 1)),
            copies * found.log_z_error,
            copies * error,
            copies * variance_error,
            float((found.cells.error / (means + 1e-290)).max()),
        )

    def cost(self, theta: np.ndarray, goal: Goal) -> Cost:
        rows = self._statistics(goal)
        return self._floats(theta).statistics_cost(rows[rows.any(axis=1)], *_tolerances(goal))

    def means(self, theta: np.ndarray, rtol: float, seconds: float = math.inf) -> np.ndarray:
        limit = replace(self.job.budget, seconds=min(seconds, self.job.budget.seconds))
        job = replace(self.job, budget=limit)
        floats = Floats(Solution(self._weighted(theta), "auto", job), rtol)
        return np.tile(floats.mean(), (len(self.counts), 1))

    def _statistics(self, goal: Goal) -> np.ndarray:
        if goal.covariance is None:
            return self.design.T
        return np.asarray(goal.covariance[self.parameters, self.parameters] @ self.design.T)

    def _weighted(self, theta: np.ndarray) -> Problem:
        with gmpy2.context(precision=53):  # as floats, but with room for any exponent
            x = tuple(mpq(gmpy2.exp(mpfr(log))) for log in (self.design @ theta).tolist())
        problem = self.problem
        return problem.with_weights(x) if isinstance(problem, Block) else replace(problem, x=x)

    def _floats(self, theta: np.ndarray) -> Floats:
        """The latest is kept, with the planning that a cost has paid for."""
        if (key := theta.tobytes()) not in self._latest:
            self._latest.clear()
            self._latest[key] = Floats(Solution(self._weighted(theta), "auto", self.job))
        return self._latest[key]

    def _unconditional(self, theta: np.ndarray) -> Values:
        """The profile likelihood of the Poisson model."""
        block = self._weighted(theta)
        assert isinstance(block, Block)
        fit = Fit(block)
        rows = float_matrix(block) if is_large(block) else fit.chart.slopes
        scaled = rows / np.sqrt(rows**2 @ fit.means + 1e-300)[:, None]
        weighted = scaled * fit.means
        gram = weighted @ scaled.T + 1e-14 * np.eye(len(rows))
        centred = self.design - scaled.T @ np.linalg.solve(gram, weighted @ self.design)
        return Values(
            -float(deviance(self.counts, fit.means, fit.logs).sum()),
            (self.counts - fit.means).sum(axis=0) @ centred,
            len(self.counts) * (centred.T * fit.means) @ centred,
            np.tile(fit.means, (len(self.counts), 1)),
            level_error=1e-5 * len(self.counts),
        )


def least_cost(terms: Sequence[Term]) -> Cost:
    """A floor for those that are summed: the covariances of their statistics."""
    designs = [term.design for term in terms if isinstance(term, Summed)]
    products = sum(design.size * design.shape[1] for design in designs)
    return Cost(costs.SUMMED_STRATUM * len(designs) + costs.SUMMED_PRODUCT * products, floor=True)


def _tolerances(goal: Goal) -> tuple[float, float]:
    mean, cov = np.clip((goal.tolerance, goal.spread), DEFAULT_RTOL, 0.1).tolist()
    return mean, cov

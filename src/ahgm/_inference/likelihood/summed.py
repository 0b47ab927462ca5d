"""The likelihood of a stratum other than a multinomial or a table of two rows or columns.

Its normalizing constant and moments are float sums over the fibre, from `_floats`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base.budget import Cost, capped_exp
from ahgm._base.jobs import Job
from ahgm._base.precision import DEFAULT_RTOL, precise
from ahgm._exact.solution import Solution
from ahgm._floats.floats import Floats
from ahgm._geometry.blocks import Block, Problem
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.terms import UNCONDITIONAL, ReducibleTerm, TermAccuracy, TermValues
from ahgm._inference.separation.boundary import Strata
from ahgm._poisson.chart import float_matrix, is_large
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import deviance, log_term

_NODES_PER_AXIS = 8  # a contour needs about this many, however large the counts
_LOOSEST_RTOL = 0.1  # past this the sums' estimates of their own errors mean little
_POISSON_FIT_ERROR = 1e-5  # in the log likelihood of a stratum, as the fit stops early


@dataclass(frozen=True, eq=False)
class SummedStrata(ReducibleTerm):
    """Strata with the same law, one in each row of `counts`. `stratum` is the first of them."""

    problem: Problem
    stratum: Strata
    job: Job
    _latest_sums: dict[bytes, Floats] = field(default_factory=dict, init=False)

    @property
    def free_positions(self) -> np.ndarray:
        return self.stratum.free_positions

    @property
    def least_precise_seconds(self) -> float:
        """A floor for an evaluation at 1e-10, which unlike planning one is instant."""
        if (table := self.problem.table) is None:
            return 0.0
        margins = np.sort(min(table.row_sums, table.column_sums, key=len))[:-1]
        axis_lengths = np.minimum(1 + np.sqrt(margins), _NODES_PER_AXIS)
        return costs.STATE * capped_exp(np.log(axis_lengths).sum())

    def reduced_design(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        rows = np.zeros((self.cells.shape[1], design.shape[1]))
        rows[self.free_positions] = self.stratum.free_cell_slopes(design, scales)
        return rows

    def evaluate(self, theta: np.ndarray, accuracy: TermAccuracy) -> TermValues:
        if accuracy is UNCONDITIONAL and isinstance(self.problem, Block):
            return self._poisson_profile(theta)
        forms, copies = self._linear_forms(accuracy), len(self.counts)
        used = forms.any(axis=1)
        moments = self._sums_at(theta).statistics(forms[used], *_sum_tolerances(accuracy))
        score, step_error, variance_error = np.zeros((3, len(forms)))
        information = np.zeros((len(forms), len(forms)))
        score[used] = forms[used] @ self.counts.sum(axis=0) - copies * moments.mean.value
        information[np.ix_(used, used)] = copies * moments.cov.value
        step_error[used] = moments.mean.error
        variance_error[used] = moments.cov.error.diagonal()
        if accuracy.information is not None:  # undo the factor Cov θ of `_linear_forms`
            to_score = accuracy.information[self.parameters, self.parameters]
            score, information = to_score @ score, to_score @ information @ to_score
        with precise():
            x = self._problem_at(theta).x
            log_observed_weight = sum(log_term(x, counts) for counts in self.counts.tolist())
            log_likelihood = log_observed_weight - copies * moments.log_z
        means = np.maximum(moments.cells.value, 0)
        return TermValues(
            float(log_likelihood),
            score,
            information,
            np.tile(means, (copies, 1)),
            log_likelihood_error=copies * moments.log_z_error,
            step_error=copies * step_error,
            variance_error=copies * variance_error,
            means_rtol=float((moments.cells.error / (means + 1e-290)).max()),
        )

    def cost(self, theta: np.ndarray, accuracy: TermAccuracy) -> Cost:
        forms = self._linear_forms(accuracy)
        used = forms.any(axis=1)
        return self._sums_at(theta).statistics_cost(forms[used], *_sum_tolerances(accuracy))

    def means(self, theta: np.ndarray, rtol: float, seconds: float = math.inf) -> np.ndarray:
        limit = replace(self.job.budget, seconds=min(seconds, self.job.budget.seconds))
        job = replace(self.job, budget=limit)
        sums = Floats(Solution(self._problem_at(theta), "auto", job), rtol)
        return np.tile(sums.mean(), (len(self.counts), 1))

    def _linear_forms(self, accuracy: TermAccuracy) -> np.ndarray:
        """Return the forms in the counts whose moments are summed, of shape (parameters, cells).

        Times a covariance of θ they are Newton's step, so the sums control the error that matters.
        """
        if accuracy.covariance is None:
            return self.design.T
        return np.asarray(accuracy.covariance[self.parameters, self.parameters] @ self.design.T)

    def _problem_at(self, theta: np.ndarray) -> Problem:
        with gmpy2.context(precision=53):  # as floats, but with room for any exponent
            x = tuple(mpq(gmpy2.exp(mpfr(log))) for log in (self.design @ theta).tolist())
        problem = self.problem
        return problem.with_weights(x) if isinstance(problem, Block) else replace(problem, x=x)

    def _sums_at(self, theta: np.ndarray) -> Floats:
        """Return the float sums at θ. The latest are kept, so `evaluate` reuses `cost`'s plans."""
        if (key := theta.tobytes()) not in self._latest_sums:
            self._latest_sums.clear()
            self._latest_sums[key] = Floats(Solution(self._problem_at(theta), "auto", self.job))
        return self._latest_sums[key]

    def _poisson_profile(self, theta: np.ndarray) -> TermValues:
        """Return the profile likelihood of the Poisson model, which is near the conditional one."""
        block, copies = self._problem_at(theta), len(self.counts)
        assert isinstance(block, Block)
        fit = PoissonFit(block)
        # The nuisance parameters are profiled out by weighted least squares on the rows of A.
        rows = float_matrix(block) if is_large(block) else fit.chart.slopes
        unit_rows = rows / np.sqrt(rows**2 @ fit.means + 1e-300)[:, None]
        weighted_rows = unit_rows * fit.means
        gram = weighted_rows @ unit_rows.T + 1e-14 * np.eye(len(rows))
        centred = self.design - unit_rows.T @ np.linalg.solve(gram, weighted_rows @ self.design)
        return TermValues(
            -float(deviance(self.counts, fit.means, fit.log_means).sum()),
            (self.counts - fit.means).sum(axis=0) @ centred,
            copies * (centred.T * fit.means) @ centred,
            np.tile(fit.means, (copies, 1)),
            log_likelihood_error=_POISSON_FIT_ERROR * copies,
        )


def least_cost(terms: Sequence[SummedStrata]) -> Cost:
    """Return a floor for fitting these terms: their planning, and their covariances."""
    products = sum(term.design.size * term.design.shape[1] for term in terms)
    return Cost(costs.SUMMED_STRATUM * len(terms) + costs.SUMMED_PRODUCT * products, floor=True)


def _sum_tolerances(accuracy: TermAccuracy) -> tuple[float, float]:
    """Return the tolerances of the means and of the covariances, within what the sums can do."""
    wanted = accuracy.step_tolerance, accuracy.variance_rtol
    of_means, of_covariances = np.clip(wanted, DEFAULT_RTOL, _LOOSEST_RTOL).tolist()
    return of_means, of_covariances

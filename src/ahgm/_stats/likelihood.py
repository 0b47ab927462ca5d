"""Newton's method on the exact conditional likelihood, with log x = Dθ on a face.

The gradient is D'(u − E U) and the information D' Cov(U) D. D is first moved, along the rows of A,
onto the smallest cells: that changes no probability, and no count in the billions has to cancel.
"""

from dataclasses import dataclass, replace

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base.errors import AccuracyError, BudgetError
from ahgm._base.inputs import Matrix, Vector
from ahgm._base.jobs import Job
from ahgm._base.precision import precise, to_floats
from ahgm._exact.solution import Solution
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Problem
from ahgm._numeric.floats import Floats
from ahgm._numeric.poisson import log_term

_USUAL_STEPS, _NEWTON_STEPS = 5, 300
_LONGEST_STEP = 4.0  # in a log weight
_CONVERGED = 1e-13  # the squared step, in standard errors; the step is still taken


@dataclass(frozen=True)
class Maximum:
    """θ, its covariance, and the means and the log likelihood there."""

    theta: np.ndarray
    covariance: np.ndarray
    means: np.ndarray
    log_likelihood: float


def maximize(matrix: Matrix, counts: Vector, design: Matrix, job: Job) -> Maximum:
    """The maximum for counts inside their hull. `design` holds the columns of D as rows."""
    by_size = sorted(range(len(counts)), key=lambda cell: -counts[cell])
    circuits = lattice.circuits(matrix, by_size)
    free, observed = list(circuits), np.array(counts, float)
    contrasts = np.array(list(circuits.values()), object).reshape(-1, len(counts))
    reduced = np.zeros((len(free), len(design)))
    for index, column in enumerate(np.array(design, object)):
        reduced[:, index] = to_floats(contrasts[:, column != 0] @ column[column != 0])
    beta = lattice.apply(matrix, counts)
    share = replace(job, budget=replace(job.budget, seconds=job.budget.seconds / _USUAL_STEPS))

    def at(theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        x = [mpq(1)] * len(counts)
        for cell, log_weight in zip(free, (reduced @ theta).tolist(), strict=True):
            with gmpy2.context(precision=53):  # as a float, but with room for any exponent
                x[cell] = mpq(gmpy2.exp(mpfr(log_weight)))
        try:
            floats = Floats(Solution(Problem(matrix, beta, tuple(x)), "auto", share))
            information = reduced.T @ floats.rough_cov().value[np.ix_(free, free)] @ reduced
        except BudgetError as error:
            steps = f"Each step of Newton's method has 1/{_USUAL_STEPS} of the budget."
            raise BudgetError(f"{steps} {error}") from None
        with precise():
            return float(log_term(x, counts) - floats.log_z()), floats.mean(), information

    if not design:
        level, means, information = at(np.zeros(0))
        return Maximum(np.zeros(0), information, means, min(level, 0.0))
    spread = np.sqrt(observed[free] + 0.5)
    empirical = to_floats(contrasts) @ np.log(observed + 0.5)
    scales = np.abs(reduced).max(axis=0)
    theta = np.linalg.lstsq(reduced / scales * spread[:, None], empirical * spread)[0] / scales
    level, means, information = at(theta)
    for _ in range(_NEWTON_STEPS):
        gradient = reduced.T @ (observed - means)[free]
        covariance = _inverse(information)
        step = covariance @ gradient
        if 0 <= step @ gradient < _CONVERGED and np.abs(reduced @ step).max() < 1e-6:
            return Maximum(theta + step, covariance, means, min(level, 0.0))
        step *= min(1.0, _LONGEST_STEP / np.abs(reduced @ step).max())
        while (trial := at(theta + step))[0] < level - 1e-9 * (1 + abs(level)):
            step /= 2
        theta, (level, means, information) = theta + step, trial
    raise AccuracyError("the conditional likelihood did not converge")


def _inverse(information: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(information.diagonal() + 1e-300)
    scaled = information * scale * scale[:, None] + 1e-15 * np.eye(len(scale))
    return np.asarray(np.linalg.inv(scaled) * scale * scale[:, None])

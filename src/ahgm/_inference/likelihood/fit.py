"""A conditional model on the face that holds the counts, and the contrasts read off its maximum.

The convex support is the hull of the sufficient statistic's possible values. On its least face that
holds the data, the likelihood has a finite maximum, so a model is parametrized there. A contrast,
a linear form in the log weights or in θ, has a limit of ±inf or NaN if the face does not fix it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ahgm._base import budget, deadline
from ahgm._base.budget import Budget, Cost
from ahgm._base.errors import AccuracyError, InputError
from ahgm._base.jobs import Job
from ahgm._base.precision import DEFAULT_RTOL
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference.designs import Design
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.enumerated import enumerate_if_small
from ahgm._inference.likelihood.newton import LikelihoodMaximizer, LikelihoodMaximum
from ahgm._inference.likelihood.strata import likelihood_terms, merge_equal_strata
from ahgm._inference.likelihood.terms import LikelihoodTerm
from ahgm._inference.separation.boundary import Face, SaturatedFace, Strata
from ahgm._inference.separation.circuits import Circuits
from ahgm._inference.separation.integers import quotient
from ahgm._inference.wald import WaldEstimates

_DESIGN_ENTRIES_PER_TERM = 200_000  # keeps the time between two looks at the deadline short
_SATURATED_ROWS_PER_TERM = 48  # a term's design is dense, so few simple strata share one
_MOST_ORTHOGONALIZED = 100  # columns; a wider design is mostly indicators, and its QR is slow
_COLLINEAR_SINE = 1e-12  # of a column's angle to those before it; less is only rounding


def least_fit_cost(cells: int, parameters: int) -> Cost:
    """Return a floor for a fit: the cost of its linear algebra."""
    n, p = budget.capped_float(cells), budget.capped_float(min(cells, parameters))
    seconds = costs.CELL * n + costs.DESIGN_ENTRY * n * p + costs.PRODUCT * n * p * p
    return Cost(seconds, costs.CELL_BYTES * n + costs.DESIGN_ENTRY_BYTES * n * p, floor=True)


def require_affordable(cells: int, parameters: int, limit: Budget, advice: str = "") -> None:
    """Refuse a fit whose matrices alone are past the budget."""
    budget.require(least_fit_cost(cells, parameters), limit, "The estimate", advice)


@dataclass(frozen=True)
class Contrasts:
    """Each is a row of `forms` times the model's parameters, plus a limit: 0, ±inf or NaN."""

    forms: np.ndarray
    limits: np.ndarray

    def values(self, maximum: LikelihoodMaximum) -> np.ndarray:
        return np.asarray(self.forms @ maximum.theta + self.limits)

    def estimates(self, maximum: LikelihoodMaximum) -> WaldEstimates:
        return WaldEstimates(self.values(maximum), self.forms @ maximum.covariance_root)


class ConditionalModel(ABC):
    """The terms of a likelihood on its face, in parameters that are all finite there."""

    on_boundary: bool
    _terms: list[LikelihoodTerm]
    _start: np.ndarray
    _rounding_error = 0.0  # what an ill-conditioned design adds

    def __init__(self, counts: np.ndarray, job: Job) -> None:
        self._counts, self._job = counts, job

    @abstractmethod
    def contrasts(self, circuits: Circuits) -> Contrasts:
        """Return these contrasts of the log weights, in the model's parameters."""

    @abstractmethod
    def expected(self, maximum: LikelihoodMaximum) -> np.ndarray:
        """Return the conditional mean of each cell at the maximum."""

    def maximize(self, rtol: float | None, reported: Contrasts) -> LikelihoodMaximum:
        """Return the maximum, where `rtol` is the error allowed in the reported contrasts."""
        if not self._terms:
            return LikelihoodMaximum(self._start, np.zeros((0, 0)), [], 0.0, 0.0, DEFAULT_RTOL)
        terms = [enumerate_if_small(t, len(self._terms)) for t in deadline.checked(self._terms)]
        maximizer = LikelihoodMaximizer(terms, reported.forms[reported.limits == 0], self._job)
        maximum = maximizer.maximize(self._start, rtol, with_means=isinstance(self, SubModel))
        reached = max(maximum.rtol, self._rounding_error)
        if rtol and reached > rtol:
            raise AccuracyError(
                f"the likelihood is too flat for this rtol: rounding leaves {reached:.1g}"
            )
        return replace(
            maximum,
            log_likelihood=min(maximum.log_likelihood, 0.0),
            error=max(maximum.error, self._rounding_error),
            rtol=reached,
        )


class SaturatedModel(ConditionalModel):
    """Each cell has a weight of its own. The parameters are the log weights of the free cells.

    Those are the cells whose counts determine the others. They start at the sample log odds ratios.
    """

    def __init__(self, strata: Sequence[Strata], counts: np.ndarray, job: Job) -> None:
        super().__init__(counts, job)
        self._face = SaturatedFace(strata, counts)
        self.on_boundary = self._face.is_proper
        self._terms = []
        self._parameter_of = np.full(len(counts), -1)  # −1 for a cell whose weight is fixed
        log_counts = np.log(np.maximum(counts, 1))[:, None]
        sample_log_ratios, first = [np.zeros(0)], 0
        for term in likelihood_terms(self._face.strata, job, _SATURATED_ROWS_PER_TERM):
            free = term.free_positions
            end = first + len(free)
            self._parameter_of[term.cells[0, free]] = np.arange(first, end)
            indicators = 1.0 * (np.arange(term.cells.shape[1])[:, None] == free)
            self._terms.append(replace(term, design=indicators, parameters=slice(first, end)))
            sample_log_ratios.append(term.reduced_design(log_counts, np.ones(1))[free, 0])
            first = end
        self._start = np.concatenate(sample_log_ratios)

    def contrasts(self, circuits: Circuits) -> Contrasts:
        # A spare last column takes the entries of the fixed cells.
        forms = np.zeros((len(circuits.cells), len(self._start) + 1))
        positions = np.arange(len(forms))[:, None], self._parameter_of[circuits.cells]
        np.add.at(forms, positions, quotient(circuits.entries, circuits.entries[:, :1]))
        return Contrasts(forms[:, :-1], self._face.limits(circuits.cells, circuits.entries))

    def expected(self, maximum: LikelihoodMaximum) -> np.ndarray:
        return self._counts.astype(float)


class SubModel(ConditionalModel):
    """log x = Dθ, in the columns of D that are estimable on the face, made about orthogonal."""

    def __init__(
        self,
        strata: Sequence[Strata],
        counts: np.ndarray,
        design: Design,
        job: Job,
        offsets: np.ndarray | None = None,
    ) -> None:
        super().__init__(counts, job)
        self._design, self._face = design, Face(strata, design.columns)
        self.on_boundary = self._face.is_proper
        self._estimable = self._face.estimable_columns
        columns = design.columns[:, self._estimable]
        self._scales = exact_array(np.abs(columns).max(axis=0))
        rows_per_term = max(1, _DESIGN_ENTRIES_PER_TERM // (1 + len(self._estimable)))
        terms = merge_equal_strata(
            replace(term, design=term.reduced_design(columns, self._scales))
            for term in likelihood_terms(self._face.strata, job, rows_per_term, offsets)
        )
        self._basis = self._orthogonalizing_basis(terms)
        self._terms = [replace(term, design=term.design @ self._basis) for term in terms]
        self._start = np.zeros(len(self._estimable))

    def _orthogonalizing_basis(self, terms: Sequence[LikelihoodTerm]) -> np.ndarray:
        """Return R⁻¹ of the weighted design's QR decomposition, and note the rounding it leaves.

        The information squares the condition of the design, as in a polynomial of the year.
        """
        width = len(self._estimable)
        if not 1 < width <= _MOST_ORTHOGONALIZED:
            return np.eye(width)
        upper: Any = np.zeros((0, width))
        for term in deadline.checked(terms):
            weights = np.sqrt(term.counts.min(axis=0) + 0.5)[:, None]
            upper = np.linalg.qr(np.vstack((upper, term.design * weights)), mode="r")
        sines = np.abs(upper.diagonal()) / (np.linalg.norm(upper, axis=0) + 1e-300)
        if sines.min() < _COLLINEAR_SINE:
            name = self._design.names[self._estimable[np.argmax(sines < _COLLINEAR_SINE)]]
            raise InputError(f"{name} is a combination of the columns before it, but for rounding")
        self._rounding_error = 4 * math.ulp(1.0) / sines.min()
        return np.linalg.inv(upper)

    def coefficients(self) -> Contrasts:
        """Return θ itself, in the model's parameters."""
        denominators = exact_array(self._design.denominators)
        return self._in_parameters(np.diag(denominators), np.ones((len(denominators), 1), np.int64))

    def contrasts(self, circuits: Circuits) -> Contrasts:
        return self._in_parameters(circuits.times(self._design.columns), circuits.entries[:, :1])

    def _in_parameters(self, numerators: np.ndarray, divisors: np.ndarray) -> Contrasts:
        """Return the contrasts numerators / divisors of the integer columns' coefficients."""
        forms = quotient(numerators[:, self._estimable], divisors * self._scales)
        return Contrasts(forms @ self._basis, self._face.limits(numerators))

    def expected(self, maximum: LikelihoodMaximum) -> np.ndarray:
        means = self._counts.astype(float)  # a cell that is in no term is fixed on the face
        for term, term_means in zip(self._terms, maximum.means, strict=True):
            means[term.cells] = term_means
        return means

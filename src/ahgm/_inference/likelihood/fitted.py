"""The maximum on the face that holds the counts, and the contrasts that are read off it."""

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
from ahgm._base.loops import checked
from ahgm._floats.goals import DEFAULT_RTOL
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference.designs import Design
from ahgm._inference.likelihood import costs
from ahgm._inference.likelihood.likelihood import Maximum, Newton
from ahgm._inference.likelihood.listed import listed_if_small
from ahgm._inference.likelihood.strata import merged, terms
from ahgm._inference.likelihood.terms import Term
from ahgm._inference.separation.boundary import Face, SaturatedFace, Strata
from ahgm._inference.separation.circuits import Circuits
from ahgm._inference.separation.integers import quotient
from ahgm._inference.wald import Estimates

_ENTRIES_A_TERM = 200_000
_SATURATED_ROWS = 48  # a term's design is dense, so few simple strata share one
_MOST_ORTHOGONALIZED = 100
_COLLINEAR = 1e-12


def cost(cells: int, parameters: int) -> Cost:
    """A floor for a fit: its linear algebra."""
    n, p = budget.size(cells), budget.size(min(cells, parameters))
    seconds = costs.CELL * n + costs.DESIGN_ENTRY * n * p + costs.PRODUCT * n * p * p
    return Cost(seconds, 600 * n + 80 * n * p, floor=True)


def require_affordable(cells: int, parameters: int, limit: Budget, advice: str = "") -> None:
    """Refuse a fit whose matrices alone are past the budget."""
    budget.require(cost(cells, parameters), limit, "The estimate", advice)


@dataclass(frozen=True)
class Linear:
    """Contrasts, as forms in the parameters that are estimated, plus 0, ±inf or NaN."""

    forms: np.ndarray
    limits: np.ndarray

    def values(self, maximum: Maximum) -> np.ndarray:
        """Their estimates."""
        return np.asarray(self.forms @ maximum.theta + self.limits)

    def estimates(self, maximum: Maximum) -> Estimates:
        """Their estimates, with their covariance."""
        return Estimates(self.values(maximum), self.forms @ maximum.root)


class Model(ABC):
    """The terms of a likelihood on its face, in parameters that are all finite there."""

    on_boundary: bool
    _terms: list[Term]
    _start: np.ndarray
    _rounding = 0.0  # that an ill-conditioned design adds

    def __init__(self, counts: np.ndarray, job: Job) -> None:
        self._counts, self._job = counts, job

    @abstractmethod
    def of_cells(self, circuits: Circuits) -> Linear:
        """Contrasts of the log weights."""

    def maximum(self, rtol: float | None, reported: Linear) -> Maximum:
        """The maximum, where `rtol` is the error allowed in the reported contrasts."""
        if not self._terms:
            return Maximum(self._start, np.zeros((0, 0)), [], 0.0, 0.0, DEFAULT_RTOL)
        forms = reported.forms[reported.limits == 0]

        def widest(root: np.ndarray) -> float:
            return float(np.linalg.norm(forms @ root, axis=1).max(initial=0))

        quickest = [listed_if_small(term, len(self._terms)) for term in checked(self._terms)]
        newton = Newton(quickest, widest, self._job)
        found = newton.maximum(self._start, rtol, with_means=isinstance(self, SubModel))
        if rtol and (reached := max(found.rtol, self._rounding)) > rtol:
            raise AccuracyError(
                f"the likelihood is too flat for this rtol: rounding leaves {reached:.1g}"
            )
        return replace(
            found,
            log_likelihood=min(found.log_likelihood, 0.0),
            error=max(found.error, self._rounding),
            rtol=max(found.rtol, self._rounding),
        )

    def expected(self, maximum: Maximum) -> np.ndarray:
        """The mean of each cell. With a weight for each, that is its count."""
        return self._counts.astype(float)


class Saturated(Model):
    """The parameters are the log weights of the free cells."""

    def __init__(self, strata: Sequence[Strata], counts: np.ndarray, job: Job) -> None:
        super().__init__(counts, job)
        self._face = SaturatedFace(strata, counts)
        self.on_boundary, self._terms = self._face.is_proper, []
        self._parameter = np.full(len(counts), -1)
        logs, starts, used = np.log(np.maximum(counts, 1))[:, None], [np.zeros(0)], 0
        for term in terms(self._face.strata, job, _SATURATED_ROWS):
            free = term.free
            own = slice(used, used := used + len(free))
            self._parameter[term.cells[0, free]] = np.arange(own.start, own.stop)
            design = 1.0 * (np.arange(term.cells.shape[1])[:, None] == free)
            self._terms.append(replace(term, design=design, parameters=own))
            starts.append(term.reduced(logs, np.ones(1))[free, 0])
        self._start = np.concatenate(starts)

    def of_cells(self, circuits: Circuits) -> Linear:
        forms = np.zeros((len(circuits.cells), len(self._start) + 1))
        places = np.arange(len(forms))[:, None], self._parameter[circuits.cells]
        np.add.at(forms, places, quotient(circuits.entries, circuits.entries[:, :1]))
        return Linear(forms[:, :-1], self._face.limits(circuits.cells, circuits.entries))


class SubModel(Model):
    """log x = Dθ. The parameters are θ, less what the face leaves open, made about orthogonal."""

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
        self.on_boundary, self._kept = self._face.is_proper, self._face.estimated
        columns = design.columns[:, self._kept]
        self._scales = exact_array(np.abs(columns).max(axis=0))
        batch = max(1, _ENTRIES_A_TERM // (1 + len(self._kept)))
        found = merged(
            [
                replace(term, design=term.reduced(columns, self._scales))
                for term in terms(self._face.strata, job, batch, offsets)
            ]
        )
        self._basis, self._start = self._orthogonalizing(found), np.zeros(len(self._kept))
        self._terms = [replace(term, design=term.design @ self._basis) for term in found]

    def _orthogonalizing(self, found: Sequence[Term]) -> np.ndarray:
        """The information squares the condition of the design, as in a polynomial of the year."""
        width = len(self._kept)
        if not 1 < width <= _MOST_ORTHOGONALIZED:
            return np.eye(width)
        upper: Any = np.zeros((0, width))
        for term in found:
            deadline.check()
            weights = np.sqrt(term.counts.min(axis=0) + 0.5)[:, None]
            upper = np.linalg.qr(np.vstack((upper, term.design * weights)), mode="r")
        own = np.abs(upper.diagonal()) / (np.linalg.norm(upper, axis=0) + 1e-300)
        if own.min() < _COLLINEAR:
            name = self._design.names[self._kept[np.argmax(own < _COLLINEAR)]]
            raise InputError(f"{name} is a combination of the columns before it, but for rounding")
        self._rounding = 4 * math.ulp(1.0) / own.min()
        return np.linalg.inv(upper)

    def coefficients(self) -> Linear:
        """θ itself."""
        scales = exact_array(self._design.denominators)
        return self._linear(np.diag(scales), np.ones((len(scales), 1), np.int64))

    def of_cells(self, circuits: Circuits) -> Linear:
        return self._linear(circuits.times(self._design.columns), circuits.entries[:, :1])

    def _linear(self, contrasts: np.ndarray, divisors: np.ndarray) -> Linear:
        forms = quotient(contrasts[:, self._kept], divisors * self._scales)
        return Linear(forms @ self._basis, self._face.limits(contrasts))

    def expected(self, maximum: Maximum) -> np.ndarray:
        means = super().expected(maximum)
        for term, own in zip(self._terms, maximum.means, strict=True):
            means[term.cells] = own
        return means

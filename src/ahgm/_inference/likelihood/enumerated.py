"""The likelihood of a small table, from a list of all tables with its margins.

The list is made once and serves every step, whereas a float sum is planned anew for each.
"""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base.caching import cached_property
from ahgm._geometry import lattice_points
from ahgm._inference.likelihood.summed import SummedStrata
from ahgm._inference.likelihood.terms import LikelihoodTerm, TermAccuracy, TermValues

_MOST_ENTRIES_PER_LIST = 300_000  # a longer list is slower than the float sums
_MOST_ENTRIES_IN_ALL = 10**7  # bounds the memory of the lists of all terms
_MOST_CELLS = 36  # a larger table is not worth counting the list of
_LARGEST_TOTAL = 500  # keeps the log factorials small enough for plain floats


def enumerate_if_small(term: LikelihoodTerm, term_count: int) -> LikelihoodTerm:
    """Return the term with a list of its tables if that list is short, and else unchanged."""
    if not isinstance(term, SummedStrata) or not (table := term.problem.table) or not table.is_full:
        return term
    if len(table.cells) > _MOST_CELLS or sum(table.row_sums) > _LARGEST_TOTAL:
        return term
    moves, bounds = table.moves_and_bounds()
    observed = term.counts[0]
    limits = lattice_points.FibreLimits(tuple(observed.tolist()), moves, bounds)
    entries = lattice_points.level_sizes(limits, len(moves))[-1] * len(observed)
    if entries > min(_MOST_ENTRIES_PER_LIST, _MOST_ENTRIES_IN_ALL / term_count):
        return term
    multiples = np.hstack(list(lattice_points.points(limits, len(moves), _MOST_ENTRIES_PER_LIST)))
    tables = (observed + multiples.T @ np.array(moves)).astype(np.int16)
    return EnumeratedStrata(
        term.cells, term.counts, tables, design=term.design, parameters=term.parameters
    )


@dataclass(frozen=True, eq=False)
class EnumeratedStrata(LikelihoodTerm):
    """Strata with the same law, one in each row of `counts`. `tables` lists their fibre."""

    tables: np.ndarray

    @cached_property
    def _log_factorials(self) -> np.ndarray:
        return np.array([math.lgamma(n + 1) for n in range(self.tables.max() + 1)])

    @cached_property
    def _log_null_weights(self) -> np.ndarray:
        return np.asarray(-self._log_factorials[self.tables].sum(axis=1))

    def evaluate(self, theta: np.ndarray, accuracy: TermAccuracy) -> TermValues:
        log_x, copies = self.design @ theta, len(self.counts)
        log_weights = self._log_null_weights + self.tables @ log_x
        mode = log_weights.argmax()
        weights = np.exp(log_weights - log_weights[mode])
        probabilities = weights / weights.sum()
        log_z = log_weights[mode] + math.log(weights.sum())
        # About the mode, a tiny variance does not cancel.
        deviations = (self.tables - self.tables[mode]).astype(float)
        mean_offset = probabilities @ deviations
        covariance = (deviations.T * probabilities) @ deviations
        covariance -= np.outer(mean_offset, mean_offset)
        log_observed_weight = (self.counts @ log_x).sum() - self._log_factorials[self.counts].sum()
        return TermValues(
            float(log_observed_weight - copies * log_z),
            (self.counts - self.tables[mode] - mean_offset).sum(axis=0) @ self.design,
            copies * self.design.T @ covariance @ self.design,
            np.tile(probabilities @ self.tables, (copies, 1)),
        )

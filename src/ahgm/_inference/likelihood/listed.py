"""The likelihood of a small table, from a list of all tables with its margins.

The list is made once and serves every step, whereas a float sum is planned anew for each.
"""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base.caching import cached_property
from ahgm._geometry import lattice_points
from ahgm._inference.likelihood.summed import Summed
from ahgm._inference.likelihood.terms import Goal, Term, Values

_ENTRIES_A_LIST, _ENTRIES_IN_ALL = 300_000, 10**7
_MOST_CELLS, _LARGEST_TOTAL = 36, 500


def listed_if_small(term: Term, terms: int) -> Term:
    """The term from a list, if that is short for one of so many terms."""
    if not isinstance(term, Summed) or not (table := term.problem.table) or not table.is_full:
        return term
    if len(table.cells) > _MOST_CELLS or sum(table.row_sums) > _LARGEST_TOTAL:
        return term
    (moves, bounds), origin = table.loops(), term.counts[0]
    limits = lattice_points.FibreLimits(tuple(origin.tolist()), moves, bounds)
    entries = lattice_points.level_sizes(limits, len(moves))[-1] * len(origin)
    if entries > min(_ENTRIES_A_LIST, _ENTRIES_IN_ALL / terms):
        return term
    multiples = np.hstack(list(lattice_points.points(limits, len(moves), _ENTRIES_A_LIST)))
    tables = (origin + multiples.T @ np.array(moves)).astype(np.int16)
    return Listed(term.cells, term.counts, tables, design=term.design, parameters=term.parameters)


@dataclass(frozen=True, eq=False)
class Listed(Term):
    """Strata with the same law, a line for each. `tables` has a row for each point of the fibre."""

    tables: np.ndarray

    @cached_property
    def _log_factorials(self) -> np.ndarray:
        return np.array([math.lgamma(n + 1) for n in range(self.tables.max() + 1)])

    @cached_property
    def _base(self) -> np.ndarray:
        return np.asarray(-self._log_factorials[self.tables].sum(axis=1))

    def at(self, theta: np.ndarray, goal: Goal) -> Values:
        log_weights, copies = self.design @ theta, len(self.counts)
        logs = self._base + self.tables @ log_weights
        top = logs.argmax()
        chances = np.exp(logs - logs[top])
        chances /= (total := chances.sum())
        # About the largest term, a tiny variance does not cancel.
        moves = (self.tables - self.tables[top]).astype(float)
        shift = chances @ moves
        cov = (moves.T * chances) @ moves - np.outer(shift, shift)
        own = (self.counts @ log_weights).sum() - self._log_factorials[self.counts].sum()
        return Values(
            float(own - copies * (logs[top] + math.log(total))),
            (self.counts - self.tables[top] - shift).sum(axis=0) @ self.design,
            copies * self.design.T @ cov @ self.design,
            np.tile(chances @ self.tables, (copies, 1)),
        )

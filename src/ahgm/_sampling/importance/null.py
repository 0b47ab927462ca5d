"""The null law of a test, Poisson(m) given Au = β, and the statistic that orders its tables.

−log Poisson(u; m) is the deviance u log(u/m) − u + m plus a remainder that depends on u alone.
Statistics are on the scale of a log-probability: G² and X² are halved.
"""

from collections.abc import Sequence
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ahgm._base.caching import cached_property
from ahgm._base.precision import precise, to_floats
from ahgm._geometry.blocks import Part
from ahgm._poisson import log_pmf
from ahgm._sampling.importance.equations import Equations

_LONGEST_TABLE = 2**20
_STIRLING = 10**4  # from here on two terms of the series give every digit


def remainder(counts: np.ndarray) -> np.ndarray:
    """log u! − u log u + u."""
    counts = np.asarray(counts)
    if counts.min(initial=_STIRLING) < _STIRLING:
        return log_pmf.surprise(counts, np.maximum(counts, 1e-300))
    return np.asarray(np.log(2 * np.pi * counts) / 2 + 1 / (12.0 * counts))


class Null:
    """The cells that can vary, part after part. A bound alone needs no parts."""

    def __init__(
        self,
        statistic: str,
        observed: np.ndarray,
        means: np.ndarray,
        logs: np.ndarray,
        freedom: int,
        largest: int,
        parts: Sequence[Part] = (),
    ) -> None:
        self.statistic, self.observed, self.parts = statistic, observed.astype(float), list(parts)
        self.means, self.logs = np.maximum(means, 1e-300), logs
        self.freedom, self.largest = freedom, largest
        self.has_tables = largest <= _LONGEST_TABLE
        self.threshold = float(self.scores(self.observed[:, None]).sum())
        # The looked-up terms cancel, and ties are judged on means that are not rounded to floats.
        cancelled = (
            self.observed.sum() if self.has_tables else abs(self.observed - means).sum() / 50
        )
        self.rounding = float(1e-13 * (self.threshold + cancelled) + 1e-9)

    @classmethod
    def of_parts(
        cls, parts: list[Part], fitted: dict[int, mpfr], observed: Sequence[int], statistic: str
    ) -> tuple["Null", list[int]]:
        """The law, and the place in `fitted` of each of its cells."""
        parts = [p for p in parts if p.block.freedom or any(len(c) > 1 for c in p.cells)]
        cells = [cell for part in parts for merged in part.cells for cell in merged]
        place = {cell: index for index, cell in enumerate(fitted)}
        places, means = [place[cell] for cell in cells], [fitted[cell] for cell in cells]
        with precise():
            logs = np.array(list(map(gmpy2.log, means)), float)
        freedom = len(cells) - sum(len(part.block.matrix) for part in parts)
        largest = max(part.block.largest_total for part in parts)
        counts = np.array(observed)[places]
        return cls(statistic, counts, to_floats(means), logs, freedom, largest, parts), places

    @cached_property
    def equations(self) -> Equations:
        """Those of the fibre."""
        return Equations(self.parts)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        counts = np.arange(self.largest + 1)
        return counts * np.log(np.maximum(counts, 1)) - counts, remainder(counts)

    def split(self, counts: np.ndarray, cells: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The deviances and remainders of counts, with a row for each of some cells."""
        means, logs = self.means[cells, None], self.logs[cells, None]
        if not self.has_tables:
            counts = np.maximum(counts, 0)
            return log_pmf.deviance(counts, means, logs), remainder(counts)
        index = counts.astype(np.intp)
        entropies, remainders = (table.take(index, mode="clip") for table in self._tables)
        return entropies - counts * logs + means, remainders

    def surprises(self, counts: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """−log of the Poisson probabilities."""
        return np.asarray(np.add(*self.split(counts, cells)))

    def scores(self, counts: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """Each cell's share of the statistic."""
        if self.statistic == "X2":
            means = self.means[cells, None]
            return np.asarray((counts - means) ** 2 / (2 * means))
        deviances, remainders = self.split(counts, cells)
        return deviances if self.statistic == "G2" else deviances + remainders

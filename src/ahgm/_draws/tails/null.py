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
from ahgm._numeric import poisson

_LONGEST_TABLE = 2**19


def remainder(counts: np.ndarray) -> np.ndarray:
    """log u! − u log u + u."""
    return poisson.surprise(counts, np.maximum(counts, 1e-300))


class Null:
    """The cells that can vary, part after part; `places` says where the caller keeps each."""

    def __init__(
        self, parts: list[Part], fitted: dict[int, mpfr], observed: Sequence[int], statistic: str
    ) -> None:
        self.parts = [p for p in parts if p.block.freedom or any(len(c) > 1 for c in p.cells)]
        cells = [cell for part in self.parts for merged in part.cells for cell in merged]
        place = {cell: index for index, cell in enumerate(fitted)}
        self.places, self.statistic = [place[cell] for cell in cells], statistic
        self.observed = np.array(observed, float)[self.places]
        self.means = np.maximum(to_floats([fitted[cell] for cell in cells]), 1e-300)
        with precise():
            self.logs = np.array([gmpy2.log(fitted[cell]) for cell in cells], float)
        self.freedom = len(cells) - sum(len(part.block.matrix) for part in self.parts)
        self.largest = max(part.block.largest_total for part in self.parts)
        self.threshold = float(self.scores(self.observed[:, None]).sum())
        self.rounding = 1e-7 * self.threshold + 1e-8 * len(cells)

    @cached_property
    def matrix(self) -> np.ndarray:
        """Independent equations of the fibre."""
        matrix = np.zeros((len(self.means) - self.freedom, len(self.means)))
        row = column = 0
        for part in self.parts:
            own = np.repeat(np.array(part.block.matrix, float), list(map(len, part.cells)), axis=1)
            matrix[row : row + len(own), column : column + own.shape[1]] = own
            row, column = row + len(own), column + own.shape[1]
        return matrix

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        counts = np.arange(self.largest + 1)
        return counts * np.log(np.maximum(counts, 1)) - counts, remainder(counts)

    def split(self, counts: np.ndarray, cells: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The deviances and remainders of counts, with a row for each of some cells."""
        means, logs = self.means[cells, None], self.logs[cells, None]
        if self.largest > _LONGEST_TABLE:
            counts = np.maximum(counts, 0)
            return poisson.deviance(counts, means, logs), remainder(counts)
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

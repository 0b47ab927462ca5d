"""A stratum of any model, whose hull only integer programs can explore."""

import math
from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Matrix
from ahgm._geometry import fibre, lattice
from ahgm._geometry.integer_arrays import exact_array
from ahgm._geometry.simplex import Simplex
from ahgm._inference.separation.integers import kernel, largest, primitive, product, quotient
from ahgm._inference.separation.programs import MODEST, solved

_NEIGHBOURHOODS = (2, 2**50)  # caps on what a move takes from a cell; short moves come first
_EXACT_CELLS = 12
_PAIRED_ENTRIES = 10**6  # of the sums and differences of short moves


def as_matrix(rows: np.ndarray) -> Matrix:
    """An array as Python integers."""
    return tuple(map(tuple, rows.tolist()))


@dataclass(frozen=True, eq=False)
class Fibre:
    """Some cells, their columns of A and their counts."""

    cells: np.ndarray
    matrix: np.ndarray
    counts: np.ndarray

    def part(self, kept: np.ndarray) -> "Fibre":
        """Some of the cells."""
        return Fibre(self.cells[kept], self.matrix[:, kept], self.counts[kept])

    @cached_property
    def positive(self) -> "Fibre":
        """The face on which the zero counts stay zero."""
        return self if self.counts.all() else self.part(self.counts > 0)

    @cached_property
    def circuits(self) -> tuple[np.ndarray, np.ndarray]:
        """A basis of the real moves, and the place of the smallest cell of each."""
        return kernel(self.matrix, np.argsort(-self.counts, kind="stable"))

    @cached_property
    def _allowed(self) -> np.ndarray:
        """Moves that the counts allow, among the circuits, short moves and their sums."""
        moves = self.circuits[0]
        if not ((np.abs(moves) <= self.counts) | ((self.counts == 0) & (moves > 0))).all():
            whole = lattice.kernel(self._reduced)
            top = int(self.counts.max())
            scales = [1 + 8 * top // (4 * u + 1) for u in self.counts.tolist()]
            short = exact_array(lattice.shortened(whole, scales))
            paired = math.isqrt(_PAIRED_ENTRIES // len(self.cells))
            first, second = np.triu_indices(min(len(short), paired), 1)
            pairs = short[first] + short[second], short[first] - short[second]
            moves = np.concatenate((moves, short, *pairs))
        moves = np.concatenate((moves, -moves))
        return exact_array(moves[(moves >= -self.counts).all(axis=1)])

    @cached_property
    def _reduced(self) -> Matrix:
        return lattice.lattice_of(as_matrix(self.matrix)).matrix

    def steps(self, design: np.ndarray) -> np.ndarray:
        """What a basis of the real moves adds to the statistic."""
        return product(self.circuits[0], design[self.cells])

    @property
    def free(self) -> np.ndarray:
        """The places of the small cells that determine the others."""
        return self.circuits[1]

    def slopes(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """What one more in each free cell adds to the statistic, over the scales."""
        moves, free = self.circuits
        own = moves[np.arange(len(free)), free, None]
        if design.dtype == float:
            return np.asarray(quotient(moves, own) @ design[self.cells] / scales)
        return quotient(self.steps(design), own * scales)

    def reversible_steps(self, design: np.ndarray) -> np.ndarray:
        """Steps that the counts allow both ways."""
        held = self.positive
        moves = held._allowed[(held._allowed <= held.counts).all(axis=1)]
        return product(moves, design[held.cells])

    def some_steps(self, design: np.ndarray) -> np.ndarray:
        """Steps that the counts allow."""
        return product(self._allowed, design[self.cells])

    def better_steps(self, design: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """A step that the counts allow and that gains something, if there is one."""
        own = primitive(gains[self.cells][None])[0]
        if product(self.circuits[0], own).any():
            small = max(largest(own), largest(self.matrix)) <= MODEST
            search = self._by_floats if small and len(own) > _EXACT_CELLS else self._exactly
            for cap in _NEIGHBOURHOODS:
                deadline.check()
                if (move := search(own, np.minimum(self.counts, cap))) is not None:
                    return product(move[None], design[self.cells])
                if cap >= self.counts.max():
                    break
        return design[:0]

    def face(self, gains: np.ndarray) -> "Fibre":
        """The points that gain as much as the counts, which none beats."""
        own = primitive(gains[self.cells][None])
        if not product(self.circuits[0], own[0]).any():
            return self
        cut = Fibre(self.cells, exact_array(np.concatenate((self.matrix, own))), self.counts)
        if self.counts.all():
            return cut
        rows = as_matrix(cut.matrix)
        support = Simplex(rows, lattice.apply(rows, self.counts.tolist())).support()
        cut = cut.part(np.array(support, np.intp))
        # Often the zeros say all that the new row does.
        plain = self.part(np.array(support, np.intp))
        return plain if len(plain.circuits[1]) == len(cut.circuits[1]) else cut

    def _by_floats(self, gains: np.ndarray, room: np.ndarray) -> np.ndarray | None:
        rows = np.vstack((self.matrix, gains)).astype(float)
        last = np.arange(len(rows)) == len(self.matrix)
        sides = 1.0 * last, np.where(last, np.inf, 0)
        # A count past this is as good as infinite: no move that is needed takes so much.
        low = -np.minimum(room, MODEST**2).astype(float)
        found = solved(np.zeros(len(gains)), rows, sides, (low, np.inf), integers=True)
        if found is None:
            return None
        move = exact_array(np.rint(found).astype(np.int64))
        if product(self.matrix, move).any() or product(gains[None], move)[0] <= 0:
            raise AccuracyError("could not decide whether the estimate lies on the boundary")
        return move

    def _exactly(self, gains: np.ndarray, room: np.ndarray) -> np.ndarray | None:
        matrix, worth, near = self._reduced, gains.tolist(), room.tolist()
        beta = lattice.apply(matrix, near)
        program = Simplex(matrix, beta)
        if program.maximize(worth) < (wanted := lattice.dot(worth, near) + 1):
            return None
        point: tuple[int, ...] | None = tuple(map(int, program.vertex()))
        if point != tuple(program.vertex()):
            with_gain = lattice.Lattice((*((*row, 0) for row in matrix), (*worth, -1)))
            target = with_gain.coordinates((*beta, wanted))
            point = target and fibre.find_point(with_gain.matrix, target)
        return exact_array(lattice.moved(point[: len(near)], near, -1)) if point else None

"""A stratum of any model, whose convex support only integer programs can explore.

A move m has Am = 0, and is feasible if counts + m ≥ 0. Its step is m @ design, what it adds to the
sufficient statistic. Gains are design @ w for a direction w of θ, and a move gains m @ gains.
Designs and gains have a row for every cell of the model, not only these.
"""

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
from ahgm._inference.separation.integers import (
    Kernel,
    as_matrix,
    exact_product,
    kernel,
    largest_magnitude,
    primitive,
    quotient,
)
from ahgm._inference.separation.programs import LARGEST_FLOAT_ENTRY, UNDECIDED, maximize_by_highs

_REMOVAL_CAPS = (2, 2**50)  # on what a move takes from a cell; short moves are quicker to find
_MOST_CELLS_SEARCHED_EXACTLY = 12  # past this HiGHS is quicker, even with its import
_MOST_PAIRED_ENTRIES = 10**6  # bounds the memory of the sums and differences of short moves


@dataclass(frozen=True, eq=False)
class GeneralStratum:
    """Some cells of a model, with their columns of A and their counts."""

    cells: np.ndarray
    matrix: np.ndarray
    counts: np.ndarray

    def subset(self, kept: np.ndarray) -> "GeneralStratum":
        """Return the stratum of the cells that a mask or a list of positions keeps."""
        return GeneralStratum(self.cells[kept], self.matrix[:, kept], self.counts[kept])

    @cached_property
    def positive_part(self) -> "GeneralStratum":
        """The face on which the zero counts stay zero."""
        return self if self.counts.all() else self.subset(self.counts > 0)

    @cached_property
    def _circuits(self) -> Kernel:
        """A basis of the real moves, in which each has one free cell, its smallest."""
        return kernel(self.matrix, np.argsort(-self.counts, kind="stable"))

    @property
    def free_positions(self) -> np.ndarray:
        """The positions of the small cells whose counts determine the others."""
        return self._circuits.free

    @cached_property
    def _independent_rows(self) -> Matrix:
        return lattice.lattice_of(as_matrix(self.matrix)).matrix

    @cached_property
    def _feasible_moves(self) -> np.ndarray:
        """The feasible ones among the circuits, an LLL-reduced basis, and its sums of two."""
        moves = self._circuits.basis
        fills_a_zero = (self.counts == 0) & (moves > 0)
        if not ((np.abs(moves) <= self.counts) | fills_a_zero).all():
            # Small cells weigh more in the reduction, so that the short moves take little there:
            # a scale is about 2 × largest / (count + ¼).
            largest = int(self.counts.max())
            scales = [1 + 8 * largest // (4 * count + 1) for count in self.counts.tolist()]
            short = exact_array(lattice.lll_reduce(lattice.kernel(self._independent_rows), scales))
            most_paired = math.isqrt(_MOST_PAIRED_ENTRIES // len(self.cells))
            first, second = np.triu_indices(min(len(short), most_paired), 1)
            sums, differences = short[first] + short[second], short[first] - short[second]
            moves = np.concatenate((moves, short, sums, differences))
        moves = np.concatenate((moves, -moves))
        return exact_array(moves[(moves >= -self.counts).all(axis=1)])

    def basis_steps(self, design: np.ndarray) -> np.ndarray:
        """Return the steps of a basis of the real moves, feasible or not."""
        return exact_product(self._circuits.basis, design[self.cells])

    def free_cell_slopes(self, design: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return what one more count in each free cell adds to the statistic, over the scales."""
        moves, free = self._circuits
        free_entries = moves[np.arange(len(free)), free, None]
        if design.dtype == float:
            return np.asarray(quotient(moves, free_entries) @ design[self.cells] / scales)
        return quotient(self.basis_steps(design), free_entries * scales)

    def reversible_steps(self, design: np.ndarray) -> np.ndarray:
        """Return some steps that are feasible both ways."""
        positive = self.positive_part
        moves = positive._feasible_moves
        return exact_product(moves[(moves <= positive.counts).all(axis=1)], design[positive.cells])

    def feasible_steps(self, design: np.ndarray) -> np.ndarray:
        """Return some feasible steps that are quick to find."""
        return exact_product(self._feasible_moves, design[self.cells])

    def improving_steps(self, design: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return the step of one feasible move with a positive gain, or no row if none exists."""
        gains = primitive(gains[self.cells][None])[0]
        if not exact_product(self._circuits.basis, gains).any():
            return design[:0]
        largest = max(largest_magnitude(gains), largest_magnitude(self.matrix))
        by_highs = largest <= LARGEST_FLOAT_ENTRY and len(gains) > _MOST_CELLS_SEARCHED_EXACTLY
        search = self._improving_move_by_highs if by_highs else self._improving_move_exactly
        for cap in _REMOVAL_CAPS:
            deadline.check()
            if (move := search(gains, np.minimum(self.counts, cap))) is not None:
                return exact_product(move[None], design[self.cells])
            if cap >= self.counts.max():
                break
        return design[:0]

    def maximizing_face(self, gains: np.ndarray) -> "GeneralStratum":
        """Return the stratum of the points that gain as much as the counts; none may gain more."""
        gain_row = primitive(gains[self.cells][None])
        if not exact_product(self._circuits.basis, gain_row[0]).any():
            return self
        matrix = exact_array(np.concatenate((self.matrix, gain_row)))
        with_row = GeneralStratum(self.cells, matrix, self.counts)
        if self.counts.all():
            return with_row
        rows = as_matrix(matrix)
        program = Simplex(rows, lattice.apply(rows, self.counts.tolist()))
        support = np.array(program.support(), np.intp)
        with_row, without_row = with_row.subset(support), self.subset(support)
        # Often the zeros say all that the new row does.
        is_implied = len(without_row.free_positions) == len(with_row.free_positions)
        return without_row if is_implied else with_row

    def _improving_move_by_highs(
        self, gains: np.ndarray, removable: np.ndarray
    ) -> np.ndarray | None:
        """Return a move ≥ −removable that gains at least 1, found in floats and checked exactly."""
        rows = np.vstack((self.matrix, gains)).astype(float)
        is_gain_row = np.arange(len(rows)) == len(self.matrix)
        row_bounds = 1.0 * is_gain_row, np.where(is_gain_row, np.inf, 0)
        # A count past this is as good as infinite: no move that is needed takes so much.
        lowest = -np.minimum(removable, LARGEST_FLOAT_ENTRY**2).astype(float)
        solution = maximize_by_highs(
            np.zeros(len(gains)), rows, row_bounds, (lowest, np.inf), integers=True
        )
        if solution is None:
            return None
        move = exact_array(np.rint(solution).astype(np.int64))
        if exact_product(self.matrix, move).any() or exact_product(gains[None], move)[0] <= 0:
            raise AccuracyError(UNDECIDED)
        return move

    def _improving_move_exactly(
        self, gains: np.ndarray, removable: np.ndarray
    ) -> np.ndarray | None:
        """Return a move ≥ −removable that gains at least 1, or None if there is none."""
        matrix, objective, origin = self._independent_rows, gains.tolist(), removable.tolist()
        beta = lattice.apply(matrix, origin)
        relaxation = Simplex(matrix, beta)
        least_gain = lattice.dot(objective, origin) + 1
        if relaxation.maximize(objective) < least_gain:
            return None
        point: tuple[int, ...] | None = tuple(map(int, relaxation.vertex()))
        if point != tuple(relaxation.vertex()):
            # The vertex is fractional. A slack cell turns the least gain into one more equation.
            with_slack = lattice.Lattice((*((*row, 0) for row in matrix), (*objective, -1)))
            target = with_slack.coordinates((*beta, least_gain))
            point = target and fibre.find_point(with_slack.matrix, target)
        return exact_array(lattice.moved(point[: len(origin)], origin, -1)) if point else None

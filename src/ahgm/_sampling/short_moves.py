"""Short lattice moves, by which a search steps from one table of a fibre to its neighbours.

A move is a whole vector with A · move = 0. A basis of them reaches every table, but often only
through negative counts. Sums of a few basis moves, such as all 2×2 minors of a table, reach more.
"""

import numpy as np

from ahgm._base import deadline

_MOST_MOVES = 500  # up to sign, unless the basis alone has more; each costs time in every step
_FEWEST_MOVES = 24  # longer moves are cheap on a fibre of few dimensions, and bridge its gaps
_COMBINING_ROUNDS = 2  # a minor of a table is a sum of up to four basis moves


def table_keys(tables: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each column of whole numbers. It is linear, modulo 2⁶⁴."""
    multipliers = np.random.default_rng(0).integers(2**63, size=len(tables))
    return np.asarray(np.einsum("i,ij->j", multipliers, tables.astype(np.int64)))


class ShortMoves:
    """The moves of a basis (moves, cells) and their shortest sums, each with both signs.

    A *term* is a cell with a slope. `terms` lists those of each move, as indices into `cells` and
    `slopes`, and is padded with a term of slope 0. Counts have the shape (cells, tables).
    """

    def __init__(self, basis: np.ndarray) -> None:
        moves = _with_short_sums(basis)
        self.vectors = np.vstack([moves, -moves])
        support = int(np.count_nonzero(moves, axis=1).max())
        cells = np.argsort(self.vectors == 0, axis=1, kind="stable")[:, :support]
        slopes = np.take_along_axis(self.vectors, cells, axis=1)
        pairs, terms = np.unique(np.where(slopes, cells, 0) + 1j * slopes, return_inverse=True)
        self.cells, self.slopes = pairs.real.astype(np.intp), pairs.imag[:, None]
        self.terms = terms.reshape(cells.shape).T  # (support, moves)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Return the sums over each move's terms, of values of shape (terms, tables)."""
        return np.asarray(values[self.terms].sum(axis=0))

    def longest_multiples(self, counts: np.ndarray) -> np.ndarray:
        """Return how often each move can be added to each table, in the shape (moves, tables)."""
        room = np.floor(counts[self.cells] / np.maximum(-self.slopes, 1))
        return np.asarray(np.where(self.slopes < 0, room, np.inf)[self.terms].min(axis=0))


def _with_short_sums(basis: np.ndarray) -> np.ndarray:
    """Return the basis, followed by the shortest sums and differences of its moves.

    They are no longer than the longest move of the basis, unless that would leave very few.
    """
    if 2 * len(basis) > _MOST_MOVES:
        return basis
    moves, longest = basis, (basis**2).sum(axis=1).max()
    for _ in range(_COMBINING_ROUNDS):
        deadline.check()
        sums = np.vstack([moves[len(basis) :], _new_sums_of_pairs(moves)])
        squared_lengths = (sums**2).sum(axis=1)
        wanted = max(np.count_nonzero(squared_lengths <= longest), _FEWEST_MOVES - len(basis))
        shortest = np.argsort(squared_lengths, kind="stable")[:wanted]
        moves = np.vstack([basis, sums[shortest]])[:_MOST_MOVES]
    return moves


def _new_sums_of_pairs(moves: np.ndarray) -> np.ndarray:
    """Return the shortest new sums or differences of two moves that partly cancel."""
    products, keys = moves @ moves.T, table_keys(moves.T)
    first, second = np.nonzero(np.triu(products, 1))
    signs = -np.sign(products[first, second]).astype(np.int64)
    squares = products.diagonal()
    squared_lengths = squares[first] + squares[second] - 2 * np.abs(products[first, second])
    sum_keys = np.abs(keys[first] + signs * keys[second])  # the same for a move and its negative
    new = np.unique(sum_keys, return_index=True)[1]
    new = new[~np.isin(sum_keys[new], np.abs(keys))]
    new = new[np.argsort(squared_lengths[new], kind="stable")[:_MOST_MOVES]]
    return np.asarray(moves[first[new]] + signs[new, None] * moves[second[new]])

"""Draws for independence and every other decomposable model, with no rejection.

The margins are glued on one at a time. Given the table of those before it, the next margin is
independent of that table within each level of their overlap. So each level is a two-way table with
known margins, which is dealt out by halving it, or by shuffling its items where those are few.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.blocks import Block
from ahgm._poisson.variates import NUMPY_LIMIT, hypergeometric
from ahgm._sampling import costs

Margin = tuple[Sequence[int], Sequence[int]]  # the level of each cell, and the total of each level


@dataclass(frozen=True)
class _Deals:
    """Two-way tables of one shape, along the last axis, whose row sums were drawn before."""

    rows: np.ndarray
    column_sums: np.ndarray
    places: np.ndarray  # where their cells go

    @property
    def seconds(self) -> tuple[float, float]:
        """For a draw by halving, and by shuffling."""
        height, width, strata = self.places.shape
        items = float(self.column_sums.sum(dtype=float)) if strata == 1 else np.inf
        each = costs.DEALT_CELL + costs.HUGE_COUNT * bool(self.column_sums.max() >= NUMPY_LIMIT)
        return (height - 1) * (width - 1) * strata * each, items * costs.SHUFFLED_ITEM

    def draw(self, row_sums: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts by row, column, table and draw, from row sums by row, table and draw."""
        by_halving, by_shuffling = self.seconds
        if by_shuffling < by_halving:
            return _shuffled(row_sums[:, 0], self.column_sums[:, 0], rng)[:, :, None]

        def some_rows(urns: np.ndarray, taken: np.ndarray, _: np.ndarray) -> np.ndarray:
            return _halved(urns.swapaxes(0, 1), taken, some_columns).swapaxes(0, 1)

        def some_columns(taken: np.ndarray, good: np.ndarray, bad: np.ndarray) -> np.ndarray:
            return hypergeometric(good, bad, taken, rng)

        columns = np.repeat(self.column_sums[..., None], row_sums.shape[-1], axis=-1)
        return _halved(row_sums, columns, some_rows)


def _halved(
    sizes: np.ndarray,
    whole: np.ndarray,
    first_share: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Share a whole among the lines of `sizes`, given how to share it between two."""
    if len(sizes) == 1:
        return whole[None]
    pairs = len(sizes) // 2
    firsts, seconds = sizes[:pairs], sizes[-pairs:]
    joint = _halved(np.concatenate([firsts + seconds, sizes[pairs:-pairs]]), whole, first_share)
    deadline.check()
    shares = first_share(joint[:pairs], firsts, seconds)
    return np.concatenate([shares, joint[pairs:], joint[:pairs] - shares])


def _shuffled(
    row_sums: np.ndarray, column_sums: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    (height, size), width = row_sums.shape, len(column_sums)
    items = np.tile(np.repeat(np.arange(width), column_sums), (size, 1))
    cells = rng.permuted(items, axis=1, out=items).ravel()
    cells += np.repeat(np.arange(size * height) * width, row_sums.T.ravel())
    counts = np.bincount(cells, minlength=size * height * width)
    return counts.reshape(size, height, width).transpose(1, 2, 0)


class Decomposable:
    """The sampler. Use `of` or `of_margins`."""

    is_portable = True

    def __init__(self, first: Sequence[int], steps: list[list[_Deals]], cells: list[int]) -> None:
        self._first, self._steps, self._cells = first, steps, np.array(cells)
        deals = [alike for step in steps for alike in step]
        self.seconds = sum(min(alike.seconds) for alike in deals) + costs.ENTRY * len(cells)
        halvings = (np.log2(2.0 * np.array(alike.places.shape[:2])).prod() for alike in deals)
        self.overhead = float(10 * costs.CALL * sum(halvings))

    @classmethod
    def of(cls, block: Block) -> "Decomposable | None":
        """The sampler of a block whose rows are the margins of a decomposable model."""
        plain = block.table.has_rank_one(block.x) if block.table else len(set(block.x)) == 1
        return cls.of_margins(margins) if plain and (margins := _margins(block)) else None

    @classmethod
    def of_margins(cls, margins: Sequence[Margin]) -> "Decomposable | None":
        """The sampler for unit weights, if the margins are decomposable and tell cells apart."""
        listed: list[Margin] = [
            (np.asarray(a).tolist(), np.asarray(b).tolist()) for a, b in margins
        ]
        used, steps = [listed.pop(0)], []
        levels = list(used[0][0])
        while listed:
            deadline.check()
            options = ((margin, _glued(levels, margin, used)) for margin in listed)
            if (found := next((option for option in options if option[1]), None)) is None:
                return None
            margin, glued = found
            assert glued is not None
            deals, levels = glued
            steps.append(deals)
            used.append(margin)
            listed.remove(margin)
        return cls(used[0][1], steps, levels) if len(set(levels)) == len(levels) else None

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The totals of all margins, and those of their overlaps."""
        sums = [alike.column_sums for step in self._steps for alike in step]
        margins = np.concatenate([self._first, *(columns.ravel() for columns in sums)])
        return margins, np.concatenate([[0], *(columns.sum(axis=0) for columns in sums)])

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        counts = np.repeat(np.array(self._first, np.int64)[:, None], size, axis=1)
        for step in self._steps:
            finer = np.empty((sum(alike.places.size for alike in step), size), np.int64)
            for alike in step:
                finer[alike.places] = alike.draw(counts[alike.rows], rng)
            counts = finer
        return np.asarray(counts[self._cells].T)


def _margins(block: Block) -> list[Margin] | None:
    """The rows as runs of indicators that cover every cell once, if they are that."""
    if block.table:
        rows, columns = map(list, zip(*block.table.cells, strict=True))
        return [(rows, list(block.table.row_sums)), (columns, list(block.table.column_sums))]
    entries = np.array(block.rows, object)
    if not ((entries == 0) | (entries == 1)).all():
        return None
    indicators, start = entries.astype(np.int8), 0
    margins: list[Margin] = []
    covered = np.zeros(len(block.x), np.int8)
    for index, row in enumerate(indicators):
        covered += row
        if covered.max() > 1:
            return None
        if covered.all():
            levels = indicators[start : index + 1].argmax(axis=0).tolist()
            margins.append((levels, list(block.values[start : index + 1])))
            start, covered = index + 1, covered * 0
    return margins if start == len(entries) else None


def _glued(
    levels: list[int], margin: Margin, used: list[Margin]
) -> tuple[list[_Deals], list[int]] | None:
    """The deals that refine levels by a margin, and the finer levels; None if it does not glue."""
    pairs = list(zip(levels, margin[0], strict=True))
    places = {pair: place for place, pair in enumerate(sorted(set(pairs)))}
    partners, strata = defaultdict(list), defaultdict(list)
    for level, partner in places:
        partners[level].append(partner)
    for level, columns in partners.items():
        strata[tuple(columns)].append(level)
    if sum(map(len, strata)) != len(margin[1]):
        return None
    # The totals of the strata must be fixed already, by one earlier margin.
    overlap = [partners[level][0] for level in levels]
    if not any(len(set(zip(own, overlap, strict=True))) == len(totals) for own, totals in used):
        return None
    by_shape = defaultdict(list)
    for shared, rows in strata.items():
        cells = [[places[i, j] for j in shared] for i in rows]
        by_shape[len(rows), len(shared)].append((rows, [margin[1][j] for j in shared], cells))
    deals = [
        _Deals(*(np.moveaxis(np.array(field), 0, -1) for field in zip(*alike, strict=True)))
        for alike in by_shape.values()
    ]
    return deals, [places[pair] for pair in pairs]

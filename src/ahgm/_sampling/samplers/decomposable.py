"""Draws for independence and every other decomposable model, with no rejection.

A margin sorts the cells into *levels* with known totals. The margins are joined one at a time.
Given the table of those before it, the next margin is independent of that table within each level
of their overlap, a *stratum*. So each stratum is a two-way table with known margins. It is drawn by
halving it with hypergeometric counts, or by shuffling its items where those are few.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._geometry.blocks import Block
from ahgm._poisson.log_pmf import LARGEST_TABULATED
from ahgm._poisson.variates import NUMPY_LIMIT, hypergeometric
from ahgm._sampling import costs
from ahgm._sampling.sampler import Sampler


class _Margin(NamedTuple):
    levels: list[int]  # of each cell
    totals: list[int]  # of each level


@dataclass(frozen=True)
class _StrataStack:
    """Strata of one shape. Their rows are levels whose counts were drawn before."""

    row_levels: np.ndarray  # shape (rows, strata)
    column_sums: np.ndarray  # shape (columns, strata)
    finer_levels: np.ndarray  # that their cells become; shape (rows, columns, strata)

    @property
    def halving_seconds(self) -> float:
        rows, columns, strata = self.finer_levels.shape
        is_huge = bool(self.column_sums.max() >= NUMPY_LIMIT)
        per_count = costs.HYPERGEOMETRIC + costs.HUGE_COUNT * is_huge
        if self.column_sums.sum(axis=0, dtype=float).max() < LARGEST_TABULATED:
            per_count = costs.SMALL_HYPERGEOMETRIC
        return float((rows - 1) * (columns - 1) * strata * per_count)

    @property
    def shuffling_seconds(self) -> float:
        if self.column_sums.shape[1] > 1:  # only a single stratum can be shuffled
            return np.inf
        return float(self.column_sums.sum(dtype=float)) * costs.SHUFFLED_ITEM

    def draw(self, row_sums: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return counts (rows, columns, strata, draws) for row sums (rows, strata, draws)."""
        if self.shuffling_seconds < self.halving_seconds:
            return _shuffled_tables(row_sums[:, 0], self.column_sums[:, 0], rng)[:, :, None]

        def split_rows(column_sums: np.ndarray, upper: np.ndarray, _: np.ndarray) -> np.ndarray:
            return _share_by_halving(column_sums.swapaxes(0, 1), upper, split).swapaxes(0, 1)

        def split(taken: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return hypergeometric(left, right, taken, rng)

        column_sums = np.repeat(self.column_sums[..., None], row_sums.shape[-1], axis=-1)
        return _share_by_halving(row_sums, column_sums, split_rows)


def _share_by_halving(
    line_sums: np.ndarray,
    amount: np.ndarray,
    split: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Share an amount among lines (rows or columns, on axis 0), by merging them in pairs.

    `split(amounts, first_sums, second_sums)` draws what the first line of each pair gets.
    """
    if len(line_sums) == 1:
        return amount[None]
    pairs = len(line_sums) // 2
    first_sums, second_sums = line_sums[:pairs], line_sums[-pairs:]
    merged_sums = np.concatenate([first_sums + second_sums, line_sums[pairs:-pairs]])
    merged = _share_by_halving(merged_sums, amount, split)
    deadline.check()
    first_shares = split(merged[:pairs], first_sums, second_sums)
    return np.concatenate([first_shares, merged[pairs:], merged[:pairs] - first_shares])


def _shuffled_tables(
    row_sums: np.ndarray, column_sums: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return counts (rows, columns, draws) by permuting the column labels of all the items."""
    rows, size = row_sums.shape
    columns = len(column_sums)
    labels = np.tile(np.repeat(np.arange(columns), column_sums), (size, 1))
    cells = rng.permuted(labels, axis=1, out=labels).ravel()
    cells += np.repeat(np.arange(size * rows) * columns, row_sums.T.ravel())
    counts = np.bincount(cells, minlength=size * rows * columns)
    return counts.reshape(size, rows, columns).transpose(1, 2, 0)


class DecomposableSampler(Sampler[np.ndarray]):
    """Refines the totals of a first margin by one join after another, until levels are cells."""

    seconds_per_call = seconds_per_draw = 0.0

    def __init__(
        self, first_totals: list[int], joins: list[list[_StrataStack]], cell_levels: list[int]
    ) -> None:
        self._first_totals = first_totals
        self._joins = joins
        self._cell_levels = np.array(cell_levels)
        stacks = [stack for join in joins for stack in join]
        seconds = sum(min(stack.halving_seconds, stack.shuffling_seconds) for stack in stacks)
        self.seconds_per_draw = seconds + costs.ENTRY * len(cell_levels)
        halvings = sum(np.log2(2.0 * np.array(s.finer_levels.shape[:2])).prod() for s in stacks)
        self.seconds_per_call = float(costs.HALVING_CALLS * costs.CALL * halvings)

    @classmethod
    def of_block(cls, block: Block) -> "DecomposableSampler | None":
        """Return the sampler of a block, if it is a decomposable model in effect unweighted."""
        unweighted = block.table.has_rank_one(block.x) if block.table else len(set(block.x)) == 1
        return cls.of_margins(margins) if unweighted and (margins := _margins(block)) else None

    @classmethod
    def of_margins(
        cls, margins: Sequence[tuple[Sequence[int], Sequence[int]]]
    ) -> "DecomposableSampler | None":
        """Return the sampler for unit weights, if the margins decompose and tell all cells apart.

        A margin is given as the level of each cell, and the total of each level.
        """
        waiting = [_Margin(*(np.asarray(field).tolist() for field in pair)) for pair in margins]
        joined = [waiting.pop(0)]
        levels = joined[0].levels
        joins = []
        while waiting:
            deadline.check()
            for margin in waiting:
                if join := _join(levels, margin, joined):
                    break
            else:
                return None
            stacks, levels = join
            joins.append(stacks)
            joined.append(margin)
            waiting.remove(margin)
        return cls(joined[0].totals, joins, levels) if len(set(levels)) == len(levels) else None

    def margin_and_overlap_totals(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the totals of the levels of all margins, and those of all strata."""
        column_sums = [stack.column_sums for join in self._joins for stack in join]
        margins = np.concatenate([self._first_totals, *(sums.ravel() for sums in column_sums)])
        return margins, np.concatenate([[0], *(sums.sum(axis=0) for sums in column_sums)])

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        counts = np.repeat(np.array(self._first_totals, np.int64)[:, None], size, axis=1)
        for join in self._joins:
            finer = np.empty((sum(stack.finer_levels.size for stack in join), size), np.int64)
            for stack in join:
                finer[stack.finer_levels] = stack.draw(counts[stack.row_levels], rng)
            counts = finer
        return np.asarray(counts[self._cell_levels].T)


def _margins(block: Block) -> list[_Margin] | None:
    """Return a block's margins, if its rows are runs of indicators that cover every cell once."""
    if table := block.table:
        rows, columns = map(list, zip(*table.cells, strict=True))
        return [_Margin(rows, list(table.row_sums)), _Margin(columns, list(table.column_sums))]
    entries = np.array(block.rows, object)
    if not ((entries == 0) | (entries == 1)).all():
        return None
    indicators = entries.astype(np.int8)
    margins, start = [], 0
    covered = np.zeros(len(block.x), np.int8)
    for stop, row in enumerate(indicators, start=1):
        covered += row
        if covered.max() > 1:
            return None
        if covered.all():
            levels = indicators[start:stop].argmax(axis=0).tolist()
            margins.append(_Margin(levels, list(block.values[start:stop])))
            start = stop
            covered[:] = 0
    return margins if start == len(entries) else None


def _join(
    levels: list[int], margin: _Margin, joined: list[_Margin]
) -> tuple[list[_StrataStack], list[int]] | None:
    """Return the strata that refine the cells' levels by a margin, and the cells' finer levels.

    Each old level is a row, each level of the margin a column, and each pair that has a cell a
    finer level. Return None if the margin cannot come next in a decomposition.
    """
    pairs = list(zip(levels, margin.levels, strict=True))
    finer_level = {pair: number for number, pair in enumerate(sorted(set(pairs)))}
    columns_of_row = defaultdict(list)
    for row, column in finer_level:
        columns_of_row[row].append(column)
    strata = defaultdict(list)  # the rows that meet each set of columns
    for row, row_columns in columns_of_row.items():
        strata[tuple(row_columns)].append(row)
    if sum(map(len, strata)) != len(margin.totals):  # two strata share a column
        return None
    # The totals of the strata must be fixed already: one earlier margin has no level in two.
    cell_strata = [columns_of_row[level][0] for level in levels]
    if not any(
        len(set(zip(earlier.levels, cell_strata, strict=True))) == len(earlier.totals)
        for earlier in joined
    ):
        return None
    by_shape = defaultdict(list)
    for columns, rows in strata.items():
        column_sums = [margin.totals[column] for column in columns]
        grid = [[finer_level[row, column] for column in columns] for row in rows]
        by_shape[len(rows), len(columns)].append((rows, column_sums, grid))
    stacks = [
        _StrataStack(*(np.moveaxis(np.array(field), 0, -1) for field in zip(*same, strict=True)))
        for same in by_shape.values()
    ]
    return stacks, [finer_level[pair] for pair in pairs]

"""Draws for independence and every other decomposable model, with no rejection.

The margins are glued on one at a time. Given the table of those before it, the next margin is
independent of that table within each level of their overlap, so it is dealt out by hypergeometric
draws, as in Patefield's algorithm.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ahgm._geometry.blocks import Block
from ahgm._numeric.poisson import surprise

_NUMPY_LIMIT = 10**9  # its hypergeometric draws stop here
Margin = tuple[list[int], list[int]]  # the level of each cell, and the total of each level


@dataclass(frozen=True)
class _Deal:
    """A two-way table whose row sums were drawn before; `places` holds where its cells go."""

    rows: list[int]
    column_sums: list[int]
    places: list[list[int]]


class Decomposable:
    """The sampler. Use `of`."""

    def __init__(self, first: list[int], steps: list[list[_Deal]], cells: list[int]) -> None:
        self._first, self._steps, self._cells = first, steps, cells
        self.seconds = 1.5e-7 * len(cells) * len(steps)

    @classmethod
    def of(cls, block: Block) -> "Decomposable | None":
        """The sampler of a block whose rows are the margins of a decomposable model."""
        plain = block.table.has_rank_one(block.x) if block.table else len(set(block.x)) == 1
        if not plain or not (margins := _margins(block)):
            return None
        used, steps = [margins.pop(0)], []
        levels = used[0][0]
        while margins:
            options = ((margin, _glued(levels, margin, used)) for margin in margins)
            if (found := next((option for option in options if option[1]), None)) is None:
                return None
            margin, glued = found
            assert glued is not None
            deals, levels = glued
            steps.append(deals)
            used.append(margin)
            margins.remove(margin)
        return cls(used[0][1], steps, levels)

    def totals(self) -> tuple[list[int], list[int]]:
        """The totals of all margins, and those of their overlaps."""
        deals = [deal.column_sums for step in self._steps for deal in step]
        return [*self._first, *(total for sums in deals for total in sums)], list(map(sum, deals))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draws as rows."""
        counts = np.repeat(np.array(self._first, np.int64)[:, None], size, axis=1)
        for deals in self._steps:
            finer = np.empty(
                (sum(len(row) for deal in deals for row in deal.places), size), np.int64
            )
            for deal in deals:
                left = np.repeat(np.array(deal.column_sums, np.int64)[:, None], size, axis=1)
                for row, places in zip(deal.rows[:-1], deal.places, strict=False):
                    wanted, others = counts[row].copy(), left.sum(axis=0)
                    for column, place in enumerate(places[:-1]):
                        others -= left[column]
                        finer[place] = hypergeometric(left[column], others, wanted, rng)
                        wanted -= finer[place]
                    finer[places[-1]] = wanted
                    left -= finer[places]
                finer[deal.places[-1]] = left
            counts = finer
        return counts[self._cells].T


def _margins(block: Block) -> list[Margin] | None:
    """The rows as runs of indicators that cover every cell once, if they are that."""
    rows = np.array(block.rows, object)
    if not ((rows == 0) | (rows == 1)).all():
        return None
    indicators, margins, start = rows.astype(np.int8), [], 0
    covered = np.zeros(len(block.x), np.int8)
    for index, row in enumerate(indicators):
        covered += row
        if covered.max() > 1:
            return None
        if covered.all():
            levels = indicators[start : index + 1].argmax(axis=0).tolist()
            margins.append((levels, list(block.values[start : index + 1])))
            start, covered = index + 1, covered * 0
    return margins if start == len(rows) else None


def _glued(
    levels: list[int], margin: Margin, used: list[Margin]
) -> tuple[list[_Deal], list[int]] | None:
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
    deals = [
        _Deal(
            rows, [margin[1][j] for j in columns], [[places[i, j] for j in columns] for i in rows]
        )
        for columns, rows in strata.items()
    ]
    return deals, [places[pair] for pair in pairs]


def hypergeometric(
    good: np.ndarray, bad: np.ndarray, taken: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The number of good items among those taken, for urns of any size."""
    if max(good.max(), bad.max()) < _NUMPY_LIMIT:
        return rng.hypergeometric(good, bad, taken)
    # Two binomials with one chance, given their sum: draw the smaller, and accept by the larger.
    few, many, total = np.minimum(good, bad), np.maximum(good, bad), np.maximum(good + bad, 1)
    fewer_taken = np.minimum(taken, good + bad - taken)
    chance, result = fewer_taken / total, np.zeros_like(good)
    waiting = np.flatnonzero(chance)
    while len(waiting):
        trials, p = many[waiting], chance[waiting]
        proposed = rng.binomial(few[waiting], p)
        rest = fewer_taken[waiting] - proposed
        mode = np.minimum(((trials + 1) * p).astype(np.int64), trials)
        own, least = (
            surprise(k, trials * p) + surprise(trials - k, trials * (1 - p))
            for k in (np.clip(rest, 0, trials), mode)
        )
        accepted = (
            (rest >= 0) & (rest <= trials) & (rng.standard_exponential(len(p)) >= own - least)
        )
        result[waiting[accepted]] = proposed[accepted]
        waiting = waiting[~accepted]
    result = np.where(fewer_taken == taken, result, few - result)
    return np.asarray(np.where(good <= bad, result, taken - result))

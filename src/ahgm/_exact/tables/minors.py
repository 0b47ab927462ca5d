"""Minors of a table's weights. A set of rows or of columns is a bit mask."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations

from flint import fmpz
from gmpy2 import mpq

from ahgm._geometry.lattice import cleared

Pair = tuple[int, int]  # equally large sets of rows and of columns


@lru_cache(maxsize=1 << 16)
def members(mask: int) -> tuple[int, ...]:
    """The elements of a set, in order."""
    return tuple(index for index in range(mask.bit_length()) if mask >> index & 1)


def sign(index: int, mask: int) -> int:
    """The sign of moving an index from the front to its place in a set."""
    return -1 if (mask & (1 << index) - 1).bit_count() & 1 else 1


def pairs(rows: int, columns: int) -> Iterator[Pair]:
    """All pairs of equally large subsets, the empty pair first."""
    row_bits, column_bits = ([1 << index for index in members(mask)] for mask in (rows, columns))
    for count in range(min(len(row_bits), len(column_bits)) + 1):
        column_sets = list(map(sum, combinations(column_bits, count)))
        for some_rows in map(sum, combinations(row_bits, count)):
            for some_columns in column_sets:
                yield some_rows, some_columns


class Minors(dict[Pair, fmpz]):
    """The minors of the weights, made small integers by scaling rows and columns."""

    def __init__(
        self, weights: list[list[mpq]], row_sums: tuple[int, ...], column_sums: tuple[int, ...]
    ) -> None:
        super().__init__({(0, 0): fmpz(1)})
        by_rows = _scalings(weights)
        by_columns = _scalings([list(line) for line in zip(*weights, strict=True)])[::-1]
        grids = [
            (
                [
                    [fmpz(int(w * r * c)) for w, c in zip(row, across, strict=True)]
                    for row, r in zip(weights, down, strict=True)
                ],
                down,
                across,
            )
            for down, across in (by_rows, by_columns)
        ]
        total = sum(row_sums)
        shares = [[r * c / total**2 for c in column_sums] for r in row_sums]

        def bits(grid: list[list[fmpz]]) -> float:
            lines = zip(grid, shares, strict=True)
            return sum(
                w.bit_length() * s for row, part in lines for w, s in zip(row, part, strict=True)
            )

        self.entries, down, across = min(grids, key=lambda option: bits(option[0]))
        self.scalings: list[mpq] = down + across
        self.weight_bits = bits(self.entries)  # of the weight of a typical count
        self.growth = self.weight_bits + math.log2(len(column_sums))

    def __missing__(self, pair: Pair) -> fmpz:
        rows, columns = pair
        first = members(rows)[0]
        row, rest = self.entries[first], rows ^ 1 << first
        value = fmpz(0)
        for place, j in enumerate(members(columns)):
            term = row[j] * self[rest, columns ^ 1 << j]
            value = value - term if place & 1 else value + term
        self[pair] = value
        return value


def _scalings(lines: list[list[mpq]]) -> tuple[list[mpq], list[mpq]]:
    """Factors that make each line coprime integers, and then each line across."""
    first = [_to_coprime(line) for line in lines]
    scaled = [[w * factor for w in line] for line, factor in zip(lines, first, strict=True)]
    return first, [_to_coprime(list(line)) for line in zip(*scaled, strict=True)]


def _to_coprime(line: list[mpq]) -> mpq:
    whole, common = cleared(line)
    return mpq(common, math.gcd(*whole) or 1)

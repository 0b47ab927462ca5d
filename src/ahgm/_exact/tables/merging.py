"""Proportional rows or columns of a table's weights merge into one.

Given the merged table, the counts of a merged line are dealt out to its parts at random. So Z
gains a multinomial factor, and each factorial moment a ratio of falling factorials.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import gmpy2
from gmpy2 import mpq

from ahgm._algebra.relations import Shift
from ahgm._base.inputs import Vector
from ahgm._base.loops import checked
from ahgm._exact.moments import Moments, Solver
from ahgm._exact.recurrence import product
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import Table


class Side:
    """The rows, or the columns, sorted into classes of proportional lines."""

    def __init__(self, lines: Iterable[Sequence[mpq]], sums: Vector) -> None:
        classes: dict[tuple[mpq, ...], int] = {}
        self.sums = sums
        self.class_of: list[int] = []
        self.factors: list[mpq] = []  # of each line over the first of its class
        leads: list[mpq] = []
        for line in lines:
            lead = next(filter(None, line))
            index = classes.setdefault(tuple(weight / lead for weight in line), len(classes))
            leads += [lead] * (index == len(leads))
            self.class_of.append(index)
            self.factors.append(lead / leads[index])
        merged = [0] * len(classes)
        for index, total in zip(self.class_of, sums, strict=True):
            merged[index] += total
        self.merged_sums = tuple(merged)

    def scale(self) -> tuple[list[int], list[int]]:
        """The factors above and below of Z over the merged Z."""
        above, below, left = [], [], list(self.merged_sums)
        for index, total, factor in checked(
            zip(self.class_of, self.sums, self.factors, strict=True)
        ):
            above += [gmpy2.comb(left[index], total), factor.numerator**total]
            below.append(factor.denominator**total)
            left[index] -= total
        return above, below

    def share(self, lines: list[int]) -> mpq:
        """The chance that counts taken from the merged lines come from these lines."""
        own = math.prod(math.perm(self.sums[line], n) for line, n in Counter(lines).items())
        classes = Counter(self.class_of[line] for line in lines)
        return own and mpq(
            own, math.prod(math.perm(self.merged_sums[c], n) for c, n in classes.items())
        )


class Merger:
    """The smaller table `block`, and the way back from its moments."""

    def __init__(self, original: Block) -> None:
        assert original.table is not None
        self._cells = original.table.cells
        weights = original.table.grid(original.x)
        self.rows = Side(weights, original.table.row_sums)
        self.columns = Side(zip(*weights, strict=True), original.table.column_sums)
        places = [(self.rows.class_of[i], self.columns.class_of[j]) for i, j in self._cells]
        merged = {
            place: weights[i][j] / (self.rows.factors[i] * self.columns.factors[j])
            for place, (i, j) in zip(places, self._cells, strict=True)
        }
        table = Table(self.rows.merged_sums, self.columns.merged_sums, tuple(merged))
        self.block = Block.of_table(table, tuple(merged.values()))
        index = {place: position for position, place in enumerate(merged)}
        self.images = [index[place] for place in places]  # the merged cell of each cell

    def expand(self, inner: Solver, shifts: Sequence[Shift]) -> Moments:
        """The moments of the original table."""
        images = [tuple(sorted(self.images[cell] for cell in v)) for v in shifts]
        distinct = list(dict.fromkeys(images))
        moments = inner.moments(distinct)
        found = dict(zip(distinct, moments.numerators, strict=True))
        (row_above, row_below), (above, below) = self.rows.scale(), self.columns.scale()
        shares = [
            self.rows.share([self._cells[cell][0] for cell in shift])
            * self.columns.share([self._cells[cell][1] for cell in shift])
            for shift in checked(shifts)
        ]
        return Moments(
            [found[image] for image in images],
            moments.above * product(row_above + above),
            moments.below * product(row_below + below),
        ).times(shares)


class Merged:
    """A solver of the merged table, as one of the original."""

    def __init__(self, merger: Merger, inner: Solver) -> None:
        self._merger, self._inner = merger, inner

    @property
    def order(self) -> int:
        """The largest |v| that it serves."""
        return self._inner.order

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """x^v Z(β − Av) for each v."""
        return self._merger.expand(self._inner, shifts)

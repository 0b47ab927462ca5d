"""Rows or columns of a table whose weights are proportional merge into one.

A line is a row or a column. Given the merged table, the counts of a merged line are divided among
its original lines by sampling without replacement. So Z gains a multinomial factor, and each
factorial moment a ratio of falling factorials.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import gmpy2
from gmpy2 import mpq

from ahgm._algebra.relations import Shift
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector
from ahgm._exact.moments import Moments, Solver
from ahgm._exact.products import balanced_product
from ahgm._geometry.blocks import Block
from ahgm._geometry.tables import TableMargins


class LineClasses:
    """The rows, or the columns, sorted into classes of lines with proportional weights."""

    def __init__(self, lines: Iterable[Sequence[mpq]], sums: Vector) -> None:
        self.sums = sums
        self.class_of: list[int] = []
        self.factors: list[mpq] = []  # the weights of each line over those of its class's first
        class_of_profile: dict[tuple[mpq, ...], int] = {}
        first_leading: dict[int, mpq] = {}
        for weights in lines:
            leading = next(filter(None, weights))
            profile = tuple(weight / leading for weight in weights)
            index = class_of_profile.setdefault(profile, len(class_of_profile))
            self.class_of.append(index)
            self.factors.append(leading / first_leading.setdefault(index, leading))
        merged_sums = [0] * len(class_of_profile)
        for index, total in zip(self.class_of, sums, strict=True):
            merged_sums[index] += total
        self.merged_sums = tuple(merged_sums)

    def normalizer_ratio(self) -> tuple[int, int]:
        """Return a numerator and a denominator of Z over Z with these lines merged."""
        numerators, denominators = [], []
        unassigned = list(self.merged_sums)
        lines = zip(self.class_of, self.sums, self.factors, strict=True)
        for index, total, factor in checked(lines):
            numerators += [gmpy2.comb(unassigned[index], total), factor.numerator**total]
            denominators.append(factor.denominator**total)
            unassigned[index] -= total
        return balanced_product(numerators), balanced_product(denominators)

    def share(self, lines: list[int]) -> mpq:
        """Return the probability that counts drawn from the merged lines belong to `lines`.

        One count is drawn, without replacement, for each entry of `lines`.
        """
        favourable = math.prod(math.perm(self.sums[line], n) for line, n in Counter(lines).items())
        classes = Counter(self.class_of[line] for line in lines)
        possible = math.prod(math.perm(self.merged_sums[c], n) for c, n in classes.items())
        return favourable and mpq(favourable, possible)


class Merger:
    """The merged table `block`. `images` holds the merged cell of each original cell."""

    def __init__(self, original: Block) -> None:
        assert original.table is not None
        self.cells = original.table.cells
        weights = original.table.grid(original.x)
        self.rows = LineClasses(weights, original.table.row_sums)
        self.columns = LineClasses(zip(*weights, strict=True), original.table.column_sums)
        merged_cells = [(self.rows.class_of[i], self.columns.class_of[j]) for i, j in self.cells]
        merged_weights = {
            cell: weights[i][j] / (self.rows.factors[i] * self.columns.factors[j])
            for cell, (i, j) in zip(merged_cells, self.cells, strict=True)
        }
        table = TableMargins(self.rows.merged_sums, self.columns.merged_sums, tuple(merged_weights))
        self.block = Block.of_table(table, tuple(merged_weights.values()))
        position = {cell: index for index, cell in enumerate(merged_weights)}
        self.images = [position[cell] for cell in merged_cells]


class MergedTableSolver:
    """A solver of the original table that asks a solver of the merged one."""

    def __init__(self, merger: Merger, merged_solver: Solver) -> None:
        self._merger, self._merged_solver = merger, merged_solver

    @property
    def order(self) -> int:
        return self._merged_solver.order

    def moments(self, shifts: Sequence[Shift]) -> Moments:
        """Return x^v Z(β − Av) for each shift v."""
        merger = self._merger
        images = [tuple(sorted(merger.images[cell] for cell in shift)) for shift in shifts]
        distinct_images = list(dict.fromkeys(images))
        merged = self._merged_solver.moments(distinct_images)
        numerator_of = dict(zip(distinct_images, merged.numerators, strict=True))
        row_numerator, row_denominator = merger.rows.normalizer_ratio()
        column_numerator, column_denominator = merger.columns.normalizer_ratio()
        shares = [
            merger.rows.share([merger.cells[cell][0] for cell in shift])
            * merger.columns.share([merger.cells[cell][1] for cell in shift])
            for shift in checked(shifts)
        ]
        return Moments(
            [numerator_of[image] for image in images],
            merged.multiplier * (row_numerator * column_numerator),
            merged.divisor * (row_denominator * column_denominator),
        ).times(shares)

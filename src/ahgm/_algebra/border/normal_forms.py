"""The normal forms of a border modulo a batch of primes, by the steps that `schedule` lays down.

The package's docstring defines points, levels and expansions. A *table* here is no table of counts:
it holds normal forms of points of one level ℓ, one in each of its rows. It is a list with an array
for each level m ≤ ℓ of the basis, of shape (primes, grid points, basis points of level m, rows).
Its entries are polynomials of degree ℓ − m, given by their values on the grid of that degree. So
the last array holds constants, the *top terms*.

The *outputs* of a level are those of its unknowns that later steps need, and only they get a row in
its table. The *flat* of a line of the path is the affine space of β through that line on which its
upper levels are solved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import mul

import numpy as np

from ahgm._algebra.border.grids import evaluate
from ahgm._algebra.residue_arrays import IntegerArray, Moduli
from ahgm._base.deadline import checked

Table = list[np.ndarray]
Tables = dict[int, Table]  # by level


@dataclass(frozen=True)
class Expansions:
    """The expansions of the points γ + g of a level, for one generator g and some sources γ."""

    source_level: int
    sources: np.ndarray  # the row of each γ in the table of that level
    to_shifted: list[list[IntegerArray]]  # by degree, matrices that lead in turn to f(β − g)
    top_columns: np.ndarray  # the unknown b + g, for each basis point b of the source level
    border_rows: dict[int, np.ndarray]  # the rows b + g in the lower tables, by rising level


@dataclass(frozen=True)
class EulerRows:
    """The Euler relations of a level, each at a basis point of the level below."""

    points: np.ndarray  # the index of that point, for each row
    operators: np.ndarray  # the index of the Euler operator, for each row
    columns: np.ndarray  # (rows, terms): the unknown of each term
    coefficients: IntegerArray  # (operators, terms)
    sides: IntegerArray  # (basis points, grid points, operators): the factor on the right side


@dataclass(frozen=True)
class LevelStep:
    """The linear system of one level, whose solution is its table.

    Its rows are the Euler relations, then the equalities, and then one for each basis point. Row i
    has unknown i as its pivot. An equality says that Σ sign · expansion is an unknown, or else 0.
    """

    level: int
    basis_sizes: Sequence[int]  # by level
    unknowns: int  # their number, which is also that of the rows
    euler: EulerRows | None
    expansions: list[Expansions]
    signs: np.ndarray  # (equalities, expansions)
    equated: tuple[np.ndarray, np.ndarray]  # the equalities that have an unknown, and that unknown
    point_counts: list[int]  # by degree, how many of the points of β determine a polynomial
    flats: int  # the number of grids among those points; point i belongs to the grid i mod flats
    to_points: list[IntegerArray]  # by degree, the evaluation matrices for those points
    outputs: np.ndarray  # the unknowns that later steps need

    @property
    def peak_entries(self) -> int:
        """Return about the most residues that this step holds at once for one prime."""
        row_entries = sum(map(mul, reversed(self.point_counts), self.basis_sizes))
        rows = self.signs.shape[1] + len(self.outputs) // self.flats
        return max(4 * self.unknowns**2, rows * row_entries)

    def solve(self, moduli: Moduli, lower: Tables) -> "LevelSolution":
        """Return the solution modulo some primes, given the tables of the lower levels."""
        inverse = moduli.inverse(self._matrix(moduli, lower))
        multipliers = inverse[:, self.outputs].swapaxes(1, 2)
        return LevelSolution(self, moduli, multipliers, self._lower_terms(moduli, lower))

    def _matrix(self, moduli: Moduli, lower: Tables) -> np.ndarray:
        """Return the top terms of the rows, of shape (primes, unknowns, unknowns)."""
        matrix = np.zeros((len(moduli), self.unknowns, self.unknowns))
        start = 0
        if euler := self.euler:
            start = len(euler.points)
            coefficients = moduli.of(euler.coefficients)[:, euler.operators]
            matrix[:, np.arange(start)[:, None], euler.columns] = coefficients
        equalities = matrix[:, start : start + len(self.signs)]
        equalities[:, self.equated[0], self.equated[1]] = 1
        for group, part in zip(self.expansions, self._parts(), strict=True):
            # The shape of the top terms is (primes, sources, basis points of the source level).
            top_terms = lower[group.source_level][-1][:, 0][..., group.sources].swapaxes(1, 2)
            rows, members = np.nonzero(self.signs[:, part])
            signs = self.signs[:, part][rows, members, None]
            equalities[:, rows[:, None], group.top_columns] -= signs * top_terms[:, members]
        basis = np.arange(start + len(self.signs), self.unknowns)
        matrix[:, basis, basis] = 1
        return moduli.reduce(matrix)

    def _parts(self) -> list[slice]:
        """Return the place of each generator's expansions among all."""
        ends = list(accumulate(len(group.sources) for group in self.expansions))
        return list(map(slice, [0, *ends], ends))

    def _lower_terms(self, moduli: Moduli, lower: Tables) -> Table:
        """Return the expansions without their top terms, as a table without its last array.

        Each is Σ_b NF(γ)_b(β − g) NF(b + g)(β) over the b below the level of its source γ. The
        lower tables hold both factors.
        """
        level, sizes = self.level, self.basis_sizes
        to_points = [moduli.of(matrix) for matrix in self.to_points]
        table = [
            np.empty((len(moduli), self.point_counts[level - m], sizes[m], self.signs.shape[1]))
            for m in range(level)
        ]
        for group, part in checked(zip(self.expansions, self._parts(), strict=True)):
            sources = _shifted_sources(moduli, group, lower[group.source_level])
            for m, block in enumerate(table):
                points = block.shape[1]
                border_forms = np.concatenate(  # (primes, points, basis points of level m, b)
                    [
                        evaluate(moduli, to_points[j - m][:, :points], lower[j][m].take(rows, -1))
                        for j, rows in group.border_rows.items()
                        if j >= m  # NF(b + g) has no terms above its own level
                    ],
                    axis=-1,
                )
                # The b rise in level, so those that were left out are the first ones.
                left_out = sources.shape[2] - border_forms.shape[3]
                block[..., part] = moduli.product(border_forms, sources[:, :points, left_out:])
        return table


@dataclass(frozen=True)
class LevelSolution:
    """The right sides of a level's rows, and the combination of them that gives each output."""

    step: LevelStep
    moduli: Moduli
    multipliers: np.ndarray  # (primes, rows of the system, outputs)
    lower_terms: Table  # of the expansions

    def table(self, rows: np.ndarray | None = None, flat: int = 0) -> Table:
        """Return the normal forms of all outputs, or of those in `rows`, on one flat."""
        step, moduli = self.step, self.moduli
        flat_points = slice(flat, None, step.flats)
        multipliers = self.multipliers if rows is None else self.multipliers[..., rows]
        euler_count = len(step.euler.points) if step.euler else 0
        basis_start = euler_count + len(step.signs)
        by_expansion = moduli.product(step.signs.T, multipliers[:, euler_count:basis_start])
        table = []
        for terms in self.lower_terms:
            on_flat = terms[:, flat_points]
            primes, points, basis_size, expansions = on_flat.shape
            block = moduli.product(
                on_flat.reshape(primes, points * basis_size, expansions), by_expansion
            )
            table.append(block.reshape(primes, points, basis_size, multipliers.shape[2]))
        if euler := step.euler:  # their right sides hold only the basis one level down
            sides = moduli.of(euler.sides)[:, :, flat_points]
            primes, basis_size, _, operators = sides.shape
            by_point = np.zeros((primes, basis_size, operators, multipliers.shape[2]))
            by_point[:, euler.points, euler.operators] = multipliers[:, :euler_count]
            table[-1] = moduli.product(sides, by_point, table[-1].swapaxes(1, 2)).swapaxes(1, 2)
        # The last rows say that a basis point is its own normal form, so they give the top terms.
        return [*table, np.ascontiguousarray(multipliers[:, None, basis_start:])]


def _shifted_sources(moduli: Moduli, group: Expansions, table: Table) -> np.ndarray:
    """Return NF(γ)_b(β − g) below the top level, in the shape (primes, points, b, sources γ)."""
    blocks = []
    for m, block in enumerate(table[:-1]):
        values = block.take(group.sources, axis=-1)
        for matrix in group.to_shifted[group.source_level - m]:
            values = evaluate(moduli, moduli.of(matrix), values)
        blocks.append(values)
    return np.concatenate(blocks, axis=2)


@dataclass(frozen=True)
class Selection:
    """Some rows of the tables, and the points of β at which they are wanted."""

    rows: dict[int, np.ndarray]  # by rising level
    to_points: dict[int, list[IntegerArray]]  # the evaluation matrices, by level and degree

    def tables(self, moduli: Moduli, tables: Tables) -> Tables:
        """Return tables that hold only the selected rows, evaluated at the selected points."""
        return {
            level: [
                evaluate(moduli, moduli.of(self.to_points[level][level - m]), block.take(rows, -1))
                for m, block in enumerate(tables[level])
            ]
            for level, rows in self.rows.items()
        }

    def matrices(self, moduli: Moduli, tables: Tables, rank: int) -> np.ndarray:
        """Return the selected normal forms as matrices, of shape (primes, points, rows, rank)."""
        parts = []
        for table in self.tables(moduli, tables).values():
            terms = np.concatenate(table, axis=2).swapaxes(2, 3)
            parts.append(np.zeros((*terms.shape[:3], rank)))
            parts[-1][..., : terms.shape[3]] = terms[..., :rank]
        return np.concatenate(parts, axis=2)


@dataclass(frozen=True)
class LineSteps:
    """The way from the shared tables to the lowering matrices on one line."""

    restriction: Selection  # from all of β to the line's flat
    flat_rows: np.ndarray  # among the outputs of `Schedule.on_flats`
    upper: list[LevelStep]  # the levels above the shared ones, which only this line uses
    lowering: Selection  # the rows of the lowering matrix, at the first points of the line


@dataclass(frozen=True)
class Schedule:
    """All steps from the weights to the lowering matrices of a path and the moments at its end."""

    rank: int
    degree: int  # of a lowering matrix along its line
    shared: list[LevelStep]  # solved for all β
    on_flats: LevelStep | None  # the last shared level, if it is solved only on the lines' flats
    lines: list[LineSteps]
    moments: Selection

    @property
    def peak_entries(self) -> int:
        """Return about the most residues that are held at once for one prime."""
        steps = [*self.shared, self.on_flats, *self.lines[0].upper]
        return max(step.peak_entries for step in steps if step)

    def lowering_matrices(self, moduli: Moduli, shared: Tables) -> Iterator[np.ndarray]:
        """Yield P(k) of each line for k = 0, …, deg P, in the shape (primes, k, rank, rank)."""
        on_flats = self.on_flats.solve(moduli, shared) if self.on_flats else None
        for index, line in enumerate(self.lines):
            tables = line.restriction.tables(moduli, shared)
            if on_flats:
                tables[on_flats.step.level] = on_flats.table(line.flat_rows, index)
            yield line.lowering.matrices(moduli, _extended(moduli, tables, line.upper), self.rank)

    def moment_matrices(self, moduli: Moduli, shared: Tables) -> np.ndarray:
        """Return the normal forms of the moments, in the shape (primes, moments, rank)."""
        return self.moments.matrices(moduli, shared, self.rank)[:, 0]


def solved_tables(moduli: Moduli, steps: list[LevelStep]) -> Tables:
    """Return the tables of the levels from 0 on, given the steps of those from 1 on."""
    return _extended(moduli, {0: [np.ones((len(moduli), 1, 1, 1))]}, steps)


def _extended(moduli: Moduli, tables: Tables, steps: list[LevelStep]) -> Tables:
    """Return `tables`, after adding to it the table of each step in turn."""
    for step in steps:
        tables[step.level] = step.solve(moduli, tables).table()
    return tables

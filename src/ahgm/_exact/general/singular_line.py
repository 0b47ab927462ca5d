"""Steps along one line at singular weights, where pivots depend on β.

The constant pivots leave too many symbols, and the spare rows are relations among those. With the
symbols of the point before, they form a matrix M(k). A step gives the wanted symbols as
combinations of its rows. Rows are chosen modulo a prime, and each combination is then exact.

Over Q(k), a few symbols S give themselves at the next point: that is the recurrence. It holds
wherever its minor of M(k) is not 0. Elsewhere single steps bridge the way, from more symbols.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

from flint import fmpq_mat, fmpz_mat, fmpz_poly, nmod_mat

from ahgm._algebra import dense
from ahgm._algebra.elimination import PRIME, Elimination
from ahgm._algebra.relations import Line
from ahgm._base.caching import cached_property
from ahgm._base.inputs import Vector
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.general import matrix_polynomials as polynomials
from ahgm._exact.general.matrix_polynomials import Polynomial
from ahgm._exact.general.path import Run, Step
from ahgm._exact.recurrence import Recurrence, at, cleared_matrices
from ahgm._geometry.lattice import pivots

Symbols = Vector  # places in the basis of the elimination, in order
_GENERIC = random.Random(0).randrange(PRIME)
_FEW_STEPS = 6  # they are quicker one by one than by finding their recurrence
_LONGEST_BRIDGE = 24
_LEVELS_A_BRIDGE = 2  # where these fail, the line has met a special hyperplane


@dataclass(frozen=True)
class _Uniform:
    """A recurrence for some symbols, and the steps at which it is not proved."""

    symbols: Symbols
    recurrence: Recurrence
    exceptions: list[int]
    seconds: float  # the estimated time of finding it

    def run_to(self, stop: int) -> Run:
        """The longest run of proved steps that ends before `stop`."""
        start = max((k + 1 for k in self.exceptions if k < stop), default=0)
        return Run(_translated(self.recurrence, start), stop - start)


def _translated(recurrence: Recurrence, by: int) -> Recurrence:
    coefficients = polynomials.translated(recurrence.coefficients, by)
    return Recurrence(tuple(coefficients), recurrence.denominator(fmpz_poly([by, 1])))


class _Rows:
    """M(k) up to one level: the relations, then the symbols of the point before, times `scale`."""

    def __init__(self, elimination: Elimination, cell: int, line: Line, shell: int) -> None:
        relations, _ = cleared_matrices(elimination.relations_among(line, shell))
        lowering, self.scale = cleared_matrices(elimination.lowering(cell, line, shell))
        self.relations, self.width = relations[0].nrows(), lowering[0].ncols()
        self.height = self.relations + lowering[0].nrows()
        self._lists = [
            [
                row
                for part in (relations, lowering)
                for row in (part[power] if power < len(part) else part[0] * 0).tolist()
            ]
            for power in checked(range(max(len(relations), len(lowering))))
        ]
        # With the unit rows below it, one echelon form shows how each symbol is reached.
        units = _identity(self.width)
        self._residues = [
            nmod_mat(fmpz_mat(rows + (units * (not power)).tolist()), PRIME).transpose()
            for power, rows in enumerate(checked(self._lists))
        ]

    def uses(self, k: int) -> dict[int, set[int]]:
        """For each symbol that the rows reach at step k, the earliest rows that do."""
        echelon, rank = at(self._residues, k).rref()
        rows, found = pivots(echelon, rank), {}
        for symbol in checked(range(self.width)):
            used = {row for place, row in enumerate(rows) if echelon[place, self.height + symbol]}
            if max(used) < self.height:
                found[symbol] = used
        return found

    def sources(self, rows: set[int]) -> set[int]:
        """The symbols of the point before that are among some rows."""
        return {row - self.relations for row in rows if row >= self.relations}

    def part(self, rows: list[int], columns: list[int] | range) -> Polynomial:
        """Some rows and columns."""
        return [
            fmpz_mat(len(rows), len(columns), [own[i][j] for i in rows for j in columns])
            for own in checked(self._lists)
        ]

    def pivot_columns(self, rows: list[int], k: int) -> list[int]:
        """A basis among the columns of some rows."""
        residues = [nmod_mat(part, PRIME) for part in self.part(rows, range(self.width))]
        return pivots(*at(residues, k).rref())

    def step(self, wanted: Symbols, k: int, carried: Symbols) -> tuple[Step, Symbols] | None:
        """Step k alone, and the symbols that it starts from: those `carried`, if they suffice."""
        uses = self.uses(k)
        if not uses.keys() >= set(wanted):
            return None
        rows = sorted(set().union(*(uses[symbol] for symbol in wanted)))
        columns = self.pivot_columns(rows, k)
        whole = fmpq_mat(at(self.part(rows, range(self.width)), k))
        square = fmpq_mat(at(self.part(rows, columns), k))
        multipliers = dense.solved(square.transpose(), _units(columns, wanted)).transpose()
        if dense.product(multipliers, whole) != _units(range(self.width), wanted).transpose():
            return None
        needed = self.sources(set(rows)) | {0}
        sources = carried if needed <= set(carried) else tuple(sorted(needed))
        picker = _units(rows, [self.relations + symbol for symbol in sources])
        return Step(multipliers * picker * self.scale), sources

    def uniform(self, wanted: Symbols, length: int) -> _Uniform | None:
        """The recurrence of the fewest symbols that give themselves and the wanted ones."""
        uses, symbols = self.uses(_GENERIC), {0}
        reached, pending = set(), {0, *wanted}
        while pending:
            if not uses.keys() >= pending:
                return None
            reached |= pending
            symbols |= self.sources(set().union(*(uses[symbol] for symbol in pending)))
            pending = symbols - reached
        rows = sorted(set().union(*(uses[symbol] for symbol in symbols)))
        return self._solved(tuple(sorted(symbols)), rows, length)

    def _solved(self, symbols: Symbols, rows: list[int], length: int) -> _Uniform | None:
        """Solve the rows for their pivot columns, and see that S needs no other column."""
        columns = self.pivot_columns(rows, _GENERIC)
        used = {j for own in self._lists for i in rows for j, entry in enumerate(own[i]) if entry}
        others = sorted(used.difference(columns))
        square = polynomials.trimmed(self.part(rows, columns))
        given = _units(rows, [self.relations + symbol for symbol in symbols]).numer_denom()[0]
        right = [
            fmpz_mat([a + b for a, b in zip(first.tolist(), rest.tolist(), strict=True)])
            for power, rest in enumerate(polynomials.trimmed(self.part(rows, others)))
            for first in [given * (0 if power else self.scale)]
        ]
        minor = polynomials.determinant(square)
        centre = next(k for k in range(minor.degree() + 1) if minor(k))
        square, right = (polynomials.translated(side, centre) for side in (square, right))
        denominator = polynomials.likely_denominator(square, right)
        if (found := polynomials.quotient(square, polynomials.times(right, denominator))) is None:
            return None
        entries, span = polynomials.entries_of(found[0]), right[0].ncols()
        solved = [entries[span * columns.index(symbol) :][:span] for symbol in symbols]
        if any(entry for row in solved for entry in row[len(symbols) :]):
            return None
        fractions = [entry for row in solved for entry in row[: len(symbols)]]
        common = reduce(fmpz_poly.gcd, checked(fractions), denominator := denominator * found[1])
        numerator = polynomials.from_entries([entry // common for entry in fractions], len(symbols))
        recurrence = _translated(Recurrence(tuple(numerator), denominator // common), -centre)
        roots = (int(root) for root, _ in minor.roots())
        bits = max(entry.height_bits() for entry in entries)
        seconds = costs.inversion(len(found[0]) * len(square), len(rows), span, bits)
        return _Uniform(symbols, recurrence, [k for k in roots if k < length], seconds)


def _identity(width: int) -> fmpz_mat:
    return _units(range(width), range(width)).numer_denom()[0]


def _units(rows: list[int] | range, columns: Vector | list[int] | range) -> fmpq_mat:
    """The matrix with a 1 wherever the labels of its row and column agree."""
    matrix, places = fmpq_mat(len(rows), len(columns)), {label: i for i, label in enumerate(rows)}
    for j, label in enumerate(columns):
        if label in places:
            matrix[places[label], j] = 1
    return matrix


class SingularLine:
    """The way down a line from some wanted symbols at its end. Step k ends at the point k."""

    def __init__(
        self,
        elimination: Elimination,
        cell: int,
        line: Line,
        length: int,
        wanted: Symbols,
        shells: range,
    ) -> None:
        self._elimination, self._cell, self._line = elimination, cell, line
        self._length, self._wanted, self._shells = length, wanted, shells
        self.rows: dict[int, _Rows] = {}

    def _rows(self, shell: int) -> _Rows:
        if shell not in self.rows:
            self.rows[shell] = _Rows(self._elimination, self._cell, self._line, shell)
        return self.rows[shell]

    @cached_property
    def _uniform(self) -> _Uniform | None:
        for shell in self._reaching(self._wanted) if self._length > _FEW_STEPS else ():
            if found := self._rows(shell).uniform(self._wanted, self._length):
                self._shells = range(shell, self._shells.stop)[:_LEVELS_A_BRIDGE]
                return found
        return None

    @property
    def solving_seconds(self) -> float:
        """The estimated time of finding the recurrence from the rows."""
        return self._uniform.seconds if self._uniform else 0.0

    def _reaching(self, wanted: Symbols) -> Iterator[int]:
        return (shell for shell in self._shells if self._elimination.width(shell) > wanted[-1])

    def descend(self) -> tuple[list[Step | Run], Symbols]:
        """Stretches from the last back, as far as they go, and the symbols that they start from."""
        uniform, wanted, left = self._uniform, self._wanted, self._length
        stretches: list[Step | Run] = []
        if uniform is None and left > _LONGEST_BRIDGE:
            return stretches, wanted
        carried = uniform.symbols if uniform else ()
        sure = 0, wanted  # a bridge that fails has only made more symbols needed
        while left and len(stretches) < sure[0] + _LONGEST_BRIDGE:
            if uniform and wanted == carried and left - 1 not in uniform.exceptions:
                stretches.append(uniform.run_to(left))
                sure = len(stretches), wanted
            else:
                steps = (
                    self._rows(s).step(wanted, left - 1, carried) for s in self._reaching(wanted)
                )
                if (found := next(filter(None, steps), None)) is None:
                    break
                stretches.append(found[0])
                wanted = found[1]
            left -= stretches[-1].length
        return (stretches[: sure[0]], sure[1]) if left else (stretches, wanted)

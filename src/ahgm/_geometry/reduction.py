"""The reduction of a problem to independent blocks.

Equal columns merge, with their weights added. Columns of weight zero go, and so do those outside
the least face of the cone that holds β. What remains splits into blocks that share no kernel
vector, and Z is the product of theirs. In each block β is interior and no weight is zero.
"""

from collections import Counter
from dataclasses import replace

from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.budget import Cost
from ahgm._base.inputs import Matrix, Vector, Weights
from ahgm._geometry import costs, flows, lattice, tables
from ahgm._geometry.blocks import Block, Part, Problem
from ahgm._geometry.integer_arrays import product
from ahgm._geometry.rounding import rounded_centre
from ahgm._geometry.simplex import Simplex
from ahgm._geometry.tables import TableMargins

_MANY_ENTRIES = 100_000  # of A, from where the simplex method is slow


def reduction_cost(problem: Problem) -> Cost:
    """The estimated cost of `split`: about one simplex pivot for each row."""
    entries = 0 if _is_reduced(problem) else len(problem.rows) * len(problem.x)
    pivots = min(len(problem.rows), len(problem.x))
    plain = problem.table is not None
    return Cost(
        entries * (costs.TABLE_ENTRY if plain else costs.ENTRY + costs.PIVOT_ENTRY * pivots),
        50 * entries,
    )


def split(problem: Problem) -> list[Part] | None:
    """The blocks of a problem, or None where β is outside the cone or the lattice."""
    if isinstance(problem, Block) and _is_reduced(problem):
        return [Part(problem, tuple((cell,) for cell in range(len(problem.x))))]
    parts, known = _parts(problem), problem.known
    if not parts or known is None:
        return parts
    if sum(known) != sum(known[cell] for part in parts for cells in part.cells for cell in cells):
        return parts  # it has a count in a cell of weight zero
    return [
        Part(
            replace(part.block, known=tuple(sum(known[i] for i in own) for own in part.cells)),
            part.cells,
        )
        for part in parts
    ]


def _is_reduced(problem: Problem) -> bool:
    return isinstance(problem, Block) and all(problem.x)


def _parts(problem: Problem) -> list[Part] | None:
    table = problem.table
    if table is not None and all(problem.x) and table.is_full:
        return _split_full_table(problem, table)
    if table is not None and len(table.cells) * sum(table.shape) >= _MANY_ENTRIES:
        return _split_table(problem, table)
    merged: dict[Vector, list[int]] = {}
    for cell, column in enumerate(lattice.transposed(problem.rows)):
        if problem.x[cell]:
            merged.setdefault(column, []).append(cell)
    weights = {column: sum(problem.x[cell] for cell in cells) for column, cells in merged.items()}
    columns = [column for column in merged if weights[column]]
    if not columns or not any(problem.values):
        return None if any(problem.values) else []
    if inside := _inside_one_block(lattice.transposed(columns), problem.values):
        point, components = inside, [list(range(len(columns)))]
    elif (program := Simplex(lattice.transposed(columns), problem.values)).feasible:
        point, components = program.vertex(), program.components()
    else:
        return None
    parts = []
    for indexes in components:
        deadline.check()
        component = [columns[index] for index in indexes]
        x = tuple(weights[column] for column in component)
        block = _block(component, [point[index] for index in indexes], x)
        if block is None:
            return None
        parts.append(Part(block, tuple(tuple(merged[column]) for column in component)))
    return parts


def _block(columns: list[Vector], point: list[mpq], x: Weights) -> Block | None:
    rows = tuple(dict.fromkeys(row for row in lattice.transposed(columns) if any(row)))
    if len(columns) > 1 and (table := tables.recognise(rows, point)):
        return Block.of_table(table, x)
    numerators, denominator = lattice.clear_denominators(point)
    values = product(rows, numerators).tolist()
    whole = tuple(value // denominator for value in values)
    if any(value % denominator for value in values):
        return None
    return None if lattice.lattice_of(rows).coordinates(whole) is None else Block(rows, whole, x)


def _inside_one_block(rows: Matrix, values: Vector) -> list[mpq] | None:
    """A positive point of a large real fibre that does not split, where a quick guess finds one."""
    if len(rows) * len(rows[0]) < _MANY_ENTRIES:
        return None
    own = lattice.lattice_of(rows)
    beta = own.coordinates(values)
    finer = max(1, 2**30 // (1 + max(map(abs, values))))
    point = beta and rounded_centre(own.matrix, tuple(finer * value for value in beta))
    if point and min(point) > 0 and lattice.is_connected(own.matrix):
        return [mpq(count, finer) for count in point]
    return None


def _split_table(problem: Problem, table: TableMargins) -> list[Part] | None:
    places = [place for place, weight in enumerate(problem.x) if weight]
    allowed = replace(table, cells=tuple(table.cells[place] for place in places))
    if (counts := flows.some_table(allowed)) is None:
        return None
    parts = []
    for own in flows.free_parts(allowed, counts) if counts else ():
        cells = [allowed.cells[k] for k in own]
        row_sums, column_sums = Counter[int](), Counter[int]()
        for i, j in cells:
            row_sums[i] += counts.get((i, j), 0)
            column_sums[j] += counts.get((i, j), 0)
        parts.append(_table_part(problem, [places[k] for k in own], row_sums, column_sums))
    return parts


def _split_full_table(problem: Problem, table: TableMargins) -> list[Part] | None:
    """Without structural zeros, only empty margins force a cell to 0."""
    if min(table.margins) < 0 or sum(table.row_sums) != sum(table.column_sums):
        return None
    rows, columns = (
        {line: total for line, total in enumerate(sums) if total}
        for sums in (table.row_sums, table.column_sums)
    )
    kept = [place for place, (i, j) in enumerate(table.cells) if i in rows and j in columns]
    return [_table_part(problem, kept, rows, columns)] if kept else []


def _table_part(
    problem: Problem, places: list[int], row_sums: dict[int, int], column_sums: dict[int, int]
) -> Part:
    """Some cells of a table, with the sums that they have in their lines."""
    assert problem.table is not None
    rows, columns = ({line: k for k, line in enumerate(sorted(s))} for s in (row_sums, column_sums))
    cells = tuple((rows[i], columns[j]) for i, j in map(problem.table.cells.__getitem__, places))
    table = TableMargins(
        tuple(map(row_sums.__getitem__, rows)), tuple(map(column_sums.__getitem__, columns)), cells
    )
    matrix = problem.rows if table == problem.table else table.matrix()
    block = Block(matrix, table.margins, tuple(problem.x[place] for place in places), table)
    return Part(block, tuple((place,) for place in places))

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
_BYTES_PER_ENTRY = 50  # of A, over all its copies


def reduction_cost(problem: Problem) -> Cost:
    """Return the estimated cost of `split`, which takes about one simplex pivot for each row."""
    entries = 0 if _is_reduced(problem) else len(problem.rows) * len(problem.x)
    pivots = min(len(problem.rows), len(problem.x))
    if problem.table is None:
        seconds_per_entry = costs.ENTRY + costs.PIVOT_ENTRY * pivots
    else:
        seconds_per_entry = costs.TABLE_ENTRY
    return Cost(entries * seconds_per_entry, entries * _BYTES_PER_ENTRY)


def split(problem: Problem) -> list[Part] | None:
    """Return the blocks of a problem, or None if β is outside the cone or the lattice.

    The problem's known point of the fibre is handed on to its blocks.
    """
    if isinstance(problem, Block) and _is_reduced(problem):
        return [Part(problem, tuple((cell,) for cell in range(len(problem.x))))]
    table, point = problem.table, problem.known
    if table is not None and all(problem.x) and table.is_full:
        parts = _split_full_table(problem, table)
    elif table is not None and len(table.cells) * sum(table.shape) >= _MANY_ENTRIES:
        parts = _split_by_flows(problem, table)
    else:
        parts = _split_by_simplex(problem)
    if not parts or point is None:
        return parts
    block_points = [tuple(sum(point[i] for i in cells) for cells in part.cells) for part in parts]
    if sum(map(sum, block_points)) != sum(point):
        return parts  # the point has a count in a cell of weight zero
    return [
        Part(replace(part.block, known=block_point), part.cells)
        for part, block_point in zip(parts, block_points, strict=True)
    ]


def _is_reduced(problem: Problem) -> bool:
    return isinstance(problem, Block) and all(problem.x)


def _split_by_simplex(problem: Problem) -> list[Part] | None:
    """Split any problem: a linear program gives the face of β and its connected components."""
    cells_of: dict[Vector, list[int]] = {}  # by distinct column
    for cell, column in enumerate(lattice.transposed(problem.rows)):
        if problem.x[cell]:
            cells_of.setdefault(column, []).append(cell)
    weights = {column: sum(problem.x[cell] for cell in cells) for column, cells in cells_of.items()}
    columns = [column for column in cells_of if weights[column]]
    if not any(problem.values):
        return []
    if not columns:
        return None
    matrix = lattice.transposed(columns)
    if point := _interior_point_if_connected(matrix, problem.values):
        components = [list(range(len(columns)))]
    elif (program := Simplex(matrix, problem.values)).feasible:
        point = program.vertex()
        components = program.components()
    else:
        return None
    parts = []
    for indexes in deadline.checked(components):
        component = [columns[index] for index in indexes]
        x = tuple(weights[column] for column in component)
        block = _block_through(component, [point[index] for index in indexes], x)
        if block is None:
            return None
        parts.append(Part(block, tuple(tuple(cells_of[column]) for column in component)))
    return parts


def _block_through(columns: list[Vector], point: list[mpq], x: Weights) -> Block | None:
    """Return the block with these columns and β = A·point, or None if β is off their lattice."""
    rows = tuple(dict.fromkeys(row for row in lattice.transposed(columns) if any(row)))
    if len(columns) > 1 and (table := tables.recognise(rows, point)):
        return Block.of_table(table, x)
    numerators, denominator = lattice.clear_denominators(point)
    scaled_beta = product(rows, numerators).tolist()
    if any(value % denominator for value in scaled_beta):
        return None
    beta = tuple(value // denominator for value in scaled_beta)
    return None if lattice.lattice_of(rows).coordinates(beta) is None else Block(rows, beta, x)


def _interior_point_if_connected(rows: Matrix, values: Vector) -> list[mpq] | None:
    """Return a rational u > 0 with Au = β for a large A that does not split, or None.

    Such a point shows that the problem is one block, which spares the simplex method. None proves
    nothing: the point is only guessed.
    """
    if len(rows) * len(rows[0]) < _MANY_ENTRIES:
        return None
    column_lattice = lattice.lattice_of(rows)
    beta = column_lattice.coordinates(values)
    # With β scaled up to about 2^30, rounding leaves even the small counts positive.
    scale = max(1, 2**30 // (1 + max(map(abs, values))))
    point = beta and rounded_centre(column_lattice.matrix, tuple(scale * value for value in beta))
    if point and min(point) > 0 and lattice.is_connected(column_lattice.matrix):
        return [mpq(count, scale) for count in point]
    return None


def _split_by_flows(problem: Problem, table: TableMargins) -> list[Part] | None:
    """Split a large two-way table that has structural zeros or zero weights."""
    indexes = [index for index, weight in enumerate(problem.x) if weight]
    allowed = replace(table, cells=tuple(table.cells[index] for index in indexes))
    counts = flows.feasible_table(allowed)
    if not counts:
        return None if counts is None else []
    parts = []
    for block_cells in flows.independent_blocks(allowed, counts):
        row_sums, column_sums = Counter[int](), Counter[int]()
        for i, j in (allowed.cells[k] for k in block_cells):
            row_sums[i] += counts.get((i, j), 0)
            column_sums[j] += counts.get((i, j), 0)
        parts.append(_subtable(problem, [indexes[k] for k in block_cells], row_sums, column_sums))
    return parts


def _split_full_table(problem: Problem, table: TableMargins) -> list[Part] | None:
    """Reduce a table without structural zeros to one block, by dropping empty rows and columns."""
    if not table.has_consistent_margins:
        return None
    row_sums = {i: total for i, total in enumerate(table.row_sums) if total}
    column_sums = {j: total for j, total in enumerate(table.column_sums) if total}
    kept = [index for index, (i, j) in enumerate(table.cells) if i in row_sums and j in column_sums]
    return [_subtable(problem, kept, row_sums, column_sums)] if kept else []


def _subtable(
    problem: Problem, indexes: list[int], row_sums: dict[int, int], column_sums: dict[int, int]
) -> Part:
    """Return the part for the cells at `indexes`, given their sums by row and by column."""
    assert problem.table is not None
    new_row = {i: k for k, i in enumerate(sorted(row_sums))}
    new_column = {j: k for k, j in enumerate(sorted(column_sums))}
    cells = [problem.table.cells[index] for index in indexes]
    table = TableMargins(
        tuple(row_sums[i] for i in new_row),
        tuple(column_sums[j] for j in new_column),
        tuple((new_row[i], new_column[j]) for i, j in cells),
    )
    matrix = problem.rows if table == problem.table else table.matrix()
    block = Block(matrix, table.margins, tuple(problem.x[index] for index in indexes), table)
    return Part(block, tuple((index,) for index in indexes))

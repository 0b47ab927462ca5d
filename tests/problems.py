"""Random problems of every kind, for the property tests and the campaign."""

import random
from fractions import Fraction

import naive
from hypothesis import given, strategies

CUBE = [
    [1, 1, 1, 1, 1, 1, 1, 1],
    [0, 1, 0, 0, 1, 1, 0, 1],
    [0, 0, 1, 0, 1, 0, 1, 1],
    [0, 0, 0, 1, 0, 1, 1, 1],
]
CUBE_X = ["1", "1/2", "1/3", "2/3", "1", "1", "1", "1"]
SQUARE = [[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]]
GAPPED = [[1, 1, 1, 1], [0, 1, 3, 4]]  # not normal; its rank jumps at (1, 2)
SHAPES = ((1, 3), (2, 2), (2, 3), (3, 2), (2, 5), (3, 3), (3, 3), (3, 4))


def cube_beta(k):
    return [3 + 3 * k, 2 + k, 1 + k, 1 + k]


def matrix(chance, widest=6):
    """Finite fibres; normal or not, homogeneous or not, and then perhaps disguised."""
    height = chance.randint(1, 3)
    width = chance.randint(height, min(widest, height + 3))
    top = chance.choice({1: (3, 6), 2: (2, 4), 3: (1, 2)}[height])
    rows = [[chance.randint(0, top) for _ in range(width)] for _ in range(height)]
    if height > 1 and chance.random() < 0.5:
        rows[0] = [1] * width
    for cell in range(width):
        if not any(row[cell] for row in rows):
            rows[chance.randrange(height)][cell] = 1
    if width < widest and chance.random() < 0.15:
        repeated = chance.randrange(width)
        rows = [[*row, row[repeated]] for row in rows]
    if chance.random() < 0.3:
        factor, source = chance.choice((-2, -1, 1)), chance.choice(rows[: max(1, height - 1)])
        mixed = [a + factor * b for a, b in zip(rows[-1], source, strict=True)]
        rows = [*rows[: -1 if height > 1 and chance.random() < 0.6 else None], mixed]
    if chance.random() < 0.15:
        factor = chance.choice((-1, 2, 3))
        rows[0] = [factor * a for a in rows[0]]
    return rows


def beta(chance, rows, largest=4):
    """Mostly inside; else on a face, or nudged to a hole or out of the cone or the lattice."""
    sparse = chance.random() < 0.2
    counts = [chance.randint(0, largest) * (not sparse or chance.random() < 0.5) for _ in rows[0]]
    nudge = chance.random() < 0.2
    return [value + nudge * chance.randint(-1, 1) for value in naive.times(rows, counts)]


def weights(chance, width, signed=True):
    """Generic, extreme, or from a set so small that they are often singular."""
    pools = [
        [Fraction(p, q) for p in range(1, 12) for q in range(1, 8)],
        [1],
        [1, 1, 2],
        [0, 1, 1, 2, Fraction(1, 2)],
        [1, 3, Fraction(1, 10**12), 10**12, Fraction(1, 1000)],
    ]
    if signed:
        pools += [[1, -1], [-2, -1, 0, 1, 2, Fraction(-1, 3)]]
    pool = chance.choice(pools)
    return [Fraction(chance.choice(pool)) for _ in range(width)]


def general(chance, signed=True, largest=4):
    rows = matrix(chance)
    return rows, beta(chance, rows, largest), weights(chance, len(rows[0]), signed)


def table(chance, signed=True, largest=2, shapes=SHAPES):
    """Row sums, column sums and weights."""
    height, width = chance.choice(shapes)
    flat = weights(chance, height * width, signed)
    grid = [flat[i * width : (i + 1) * width] for i in range(height)]
    possible = chance.random() < 0.9
    counts = [[chance.randint(0, largest) * (bool(w) or not possible) for w in row] for row in grid]
    return [sum(row) for row in counts], [sum(line) for line in zip(*counts, strict=True)], grid


def flattened(row_sums, column_sums, grid):
    rows = naive.table_matrix(len(row_sums), len(column_sums))
    return rows, [*row_sums, *column_sums], [weight for row in grid for weight in row]


def any_problem(chance, signed=True, largest=4):
    if chance.random() < 0.7:
        return general(chance, signed, largest)
    return flattened(*table(chance, signed, largest // 2))


def strata(chance):
    """Small counts make ties, and zeros put the estimate on the boundary."""
    top = chance.choice((1, 3, 6, 40))
    return [
        [[chance.randint(0, top) for _ in range(2)] for _ in range(2)]
        for _ in range(chance.choice((1, 1, 2, 4)))
    ]


def observed(chance):
    """A model and counts, with a fibre that is small enough for the naive sum."""
    rows = (
        naive.table_matrix(*chance.choice(SHAPES[:-1])) if chance.random() < 0.5 else matrix(chance)
    )
    least = chance.randint(0, 1)
    return rows, [chance.randint(least, 3 if len(rows[0]) < 9 else 2) for _ in rows[0]]


def design(chance, cells):
    width = chance.choice((0, 0, 1, 2))
    return (
        [[chance.choice((0, 0, 1, -1, 2, 0.5)) for _ in range(width)] for _ in range(cells)]
        if width
        else None
    )


def seeded(test):
    """Give a test `chance`, a random generator whose seed Hypothesis draws."""
    return given(chance=strategies.integers(0, 2**32).map(random.Random))(test)

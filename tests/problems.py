"""Random problems of every kind, for the property tests and the campaign."""

import itertools
import math
import random
from collections import Counter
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
HARDY_WEINBERG = [[2, 1, 1, 0, 0, 0], [0, 1, 0, 2, 1, 0], [0, 0, 1, 0, 1, 2]]
SHAPES = ((1, 3), (2, 2), (2, 3), (3, 2), (2, 5), (3, 3), (3, 3), (3, 4))


def cube_beta(k):
    return [3 + 3 * k, 2 + k, 1 + k, 1 + k]


def matrix(chance, widest=6):
    """Return an A with finite fibres: normal or not, homogeneous or not, perhaps disguised."""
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
    """Return a β that is mostly inside, else on a face, a hole, or outside the cone or lattice."""
    sparse = chance.random() < 0.2
    counts = [chance.randint(0, largest) * (not sparse or chance.random() < 0.5) for _ in rows[0]]
    nudge = chance.random() < 0.2
    return [value + nudge * chance.randint(-1, 1) for value in naive.times(rows, counts)]


def weights(chance, width, signed=True):
    """Return weights: generic, extreme, or from a set so small that they are often singular."""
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


def grid(*sides):
    """Return the lattice points of a box, as the columns of a homogeneous matrix."""
    points = list(itertools.product(*map(range, sides)))
    return [[1] * len(points), *map(list, zip(*points, strict=True))]


def margins(shape, *fixed):
    """Return the matrix that fixes some margins of a table."""
    cells = list(itertools.product(*map(range, shape)))
    return [
        [int(tuple(cell[axis] for axis in axes) == level) for cell in cells]
        for axes in fixed
        for level in itertools.product(*(range(shape[axis]) for axis in axes))
    ]


def no_three_way(*shape):
    return margins(shape, (0, 1), (0, 2), (1, 2))


def _homogeneous(polynomial):
    terms = {exponent: value for exponent, value in polynomial.items() if value}
    return [[1] * len(terms), *map(list, zip(*terms, strict=True))], list(terms.values())


def _with_multiple_root(chance):
    """An edge with a multiple root puts special hyperplanes inside the cone."""
    edge = chance.choice(([1, 2, 1], [1, -2, 1], [1, 3, 3, 1], [1, 1, -1, -1]))
    polynomial = {(power, 0): value for power, value in enumerate(edge)}
    for _ in range(chance.randint(1, 3)):
        polynomial[chance.randint(0, 2), chance.randint(1, 3)] = chance.choice((1, 1, -1, 2))
    return _homogeneous(polynomial)


def _product(chance):
    """Return A and x of a product of factors that share variables or not, and that may be equal."""
    polynomial, factor = {(0, 0): chance.choice((1, -2, Fraction(1, 3)))}, None
    for _ in range(chance.choice((2, 2, 3))):
        if factor is None or chance.random() < 0.7:
            support = chance.sample([(0, 0), (1, 0), (0, 1), (1, 1)], chance.choice((2, 2, 3)))
            factor = {exponent: chance.choice((1, 1, 2, -1)) for exponent in support}
        pairs, polynomial = itertools.product(polynomial.items(), factor.items()), Counter()
        for ((a, b), one), ((c, d), other) in pairs:
            polynomial[a + c, b + d] += one * other
    return _homogeneous(polynomial)


def _with_counts(chance, rows, x, largest):
    """Equal counts put β on the hyperplanes of every symmetry."""
    equal = chance.random() < 0.3
    counts = [(largest + 1) // 2 if equal else chance.randint(0, largest) for _ in x]
    return rows, list(naive.times(rows, counts)), x


def singular(chance, largest=2):
    """Return a problem whose weights are singular more often than not."""
    if chance.random() < 0.5:
        return _with_counts(
            chance, *chance.choice((_with_multiple_root, _product))(chance), largest
        )
    rows = chance.choice(
        (
            CUBE,
            grid(3, 3),
            grid(2, 4),
            HARDY_WEINBERG,
            GAPPED,
            no_three_way(2, 2, 2),
            matrix(chance),
        )
    )
    pool = chance.choice(([1], [1, 1, 2], [1, -1], [1, -1, 2, -2], [1, 1, 1, -1]))
    return _with_counts(chance, rows, [chance.choice(pool) for _ in rows[0]], largest)


def stratified(chance, largest=2, shapes=((2, 2, 2), (3, 2, 2), (4, 2, 2), (2, 2, 3))):
    """Return a problem of strata that share their odds ratios, or a trend in a score."""
    shape = chance.choice(shapes)
    rows = no_three_way(*shape)
    if chance.random() < 0.3:
        scores = [i * j * j for _, i, j in itertools.product(*map(range, shape))]
        rows = [*margins(shape, (0, 1), (0, 2)), scores]
    x = weights(chance, len(rows[0]))
    order = chance.sample(range(len(x)), len(x))
    rows = [[row[cell] for cell in order] for row in chance.sample(rows, len(rows))]
    return _with_counts(chance, rows, x, largest)


def decomposable(chance, largest=1):
    """Return a decomposable model, with weights of its form, which change no probability."""
    rows = chance.choice(
        (
            margins((2, 2, 2), (0,), (1,), (2,)),
            margins((2, 3, 2), (0, 1), (2,)),
            margins((2, 2, 2, 2), (0, 1), (1, 2), (2, 3)),
        )
    )
    factors = [Fraction(chance.choice((1, 1, 2, -3)), chance.choice((1, 5))) for _ in rows]
    x = [math.prod(map(pow, factors, column)) for column in zip(*rows, strict=True)]
    return _with_counts(chance, rows, x, largest)


def scattered(chance, largest=6):
    """Return a problem whose columns are random points, in 4 to 6 rows, with unlike weights."""
    height = chance.randint(4, 6)
    width, top = height + chance.randint(2, 3), 2 if height == 4 else 1
    first = [chance.randint(1, 2) for _ in range(width)] if chance.random() < 0.3 else [1] * width
    rows = [first, *([chance.randint(0, top) for _ in first] for _ in range(height - 1))]
    x = [Fraction(chance.randint(-20, 60) or 1, chance.randint(1, 3)) for _ in first]
    return _with_counts(chance, rows, x, largest)


def higher_rank(chance, largest=3):
    """Return a problem of a rank from 12 to 81, mostly at regular weights."""
    rows = chance.choice(
        (
            no_three_way(2, 2, 3),
            no_three_way(2, 4, 2),
            no_three_way(3, 2, 3),
            margins((2, 2, 3), (0,), (1,), (2,)),
            grid(4, 3),
            grid(2, 2, 3),
        )
    )
    x = [chance.choice((1, -1, 1, 1)) * chance.randint(1, chance.choice((3, 40))) for _ in rows[0]]
    return _with_counts(chance, rows, x, largest)


def table(chance, signed=True, largest=2, shapes=SHAPES):
    """Return row sums, column sums and weights."""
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
    """Return a model and counts, with a fibre that is small enough for the naive sum."""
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

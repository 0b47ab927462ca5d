"""The fitted seconds of the algebra's steps."""

from ahgm._base.budget import Cost, size

MACAULAY_ROW = 7e-5  # a row of F'_T with symbolic entries
MACAULAY_ENTRY = 5e-8  # a place in its dense array
ECHELON_PRODUCT = 2e-7  # rows² × rank of the sparse elimination modulo a prime
RECURRENCE_PRODUCT = 3e-7  # steps³ × rank³ of R(k)
HILBERT_POINT = 1e-6  # a unit of volume in the test of normality
TERM_PRODUCT = 2e-8  # a word of one polynomial times a word of another
TERM_GCD = 2e-6  # a word × degree of a gcd of polynomials
TERM_FACTOR = 1e-5  # a word × degree of a factorization
TERM_WRITTEN = 1e-5  # a term as text
LATTICE_BIT = 1e-9  # dimension⁴ × bits^1.5 of a lattice reduction
ROOT_BIT = 2e-9  # degree³ × bits^1.2 of isolating the roots of a polynomial
BALL_PRODUCT = 1e-7  # of complex balls of 128 bits, inside a matrix product
FACTORIAL_BIT = 2e-9  # bits^1.2 of the least common multiple of factorials
MODULAR_PRODUCT = 6e-10  # n³ of a linear solve modulo a prime
MODULAR_ENTRY = 2e-7  # an entry of its solution, through interpolation


def macaulay_matrix(rows: float, entries: float) -> Cost:
    """Writing out F'_T."""
    return Cost(MACAULAY_ROW * rows + MACAULAY_ENTRY * entries, 8 * entries)


def echelon(rows: int, rank: int) -> Cost:
    """Choosing among so many rows of F'_T."""
    return Cost(ECHELON_PRODUCT * rows**2 * rank, 20.0 * rows**2, floor=True)


def recurrence(steps: int, rank: int) -> Cost:
    """R(k) for a direction of so many columns."""
    work = size(steps) ** 3 * size(rank) ** 3
    return Cost(RECURRENCE_PRODUCT * work, work)


def normality(volume: int) -> Cost:
    """The Hilbert basis of the cone."""
    return Cost(HILBERT_POINT * size(volume), 100 * size(volume))


def modular_solves(lines: int, terms: int, unknowns: int, sides: int, nodes: int) -> Cost:
    """Series of so many terms on so many lines modulo one prime, and their interpolation."""
    entries = size(lines) * terms * unknowns * sides
    solving = MODULAR_PRODUCT * unknowns * (3 * size(lines) * unknowns**2 + entries)
    return Cost(solving + MODULAR_ENTRY * entries * (1 + nodes / 100), 50 * entries)


def with_long_numbers(seconds: float, bits: int) -> float:
    """From above, an elimination whose numbers have so many bits, from its time for short ones."""
    return float(seconds * 10 * (1 + bits / 64) ** 1.6)


def taylor_step(rank: int, bits: float) -> Cost:
    """A floor for one step, which has about a term for each bit."""
    return Cost(BALL_PRODUCT * bits * rank**2 * (1 + bits / 128) ** 1.3, 30 * rank**2 * bits, True)


def factorials(bits: float) -> Cost:
    """A floor for a polynomial with a term whose u! has so many bits."""
    return Cost(FACTORIAL_BIT * bits**1.2, bits, floor=True)


def least_reconstruction(unknowns: int) -> Cost:
    """A few inverses modulo a prime, each one call into FLINT: the least that it takes."""
    return Cost(12 * MODULAR_PRODUCT * unknowns**3, 50.0 * unknowns**2, floor=True)

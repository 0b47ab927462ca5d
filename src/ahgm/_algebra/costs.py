"""Estimates of the seconds and bytes of the algebra's steps. A floor is a lower estimate.

Each constant is the seconds for one of the units beside it; a word is 64 bits of coefficients.
`macaulay_matrix` defines the matrix F'_T, and `System.recurrence` the matrix R(k).
"""

from ahgm._base.budget import Cost, capped_float

MACAULAY_ROW = 7e-5  # a row of F'_T with symbolic entries
MACAULAY_ENTRY = 5e-8  # an entry of its dense array
ECHELON_PRODUCT = 2e-7  # rows² × rank of the sparse elimination modulo a prime
RECURRENCE_PRODUCT = 3e-7  # steps³ × rank³ of R(k)
HILBERT_POINT = 1e-6  # a unit of volume in the test of normality
TERM_PRODUCT = 2e-8  # a word of one polynomial times a word of another
TERM_GCD = 2e-6  # a word × degree of a gcd of polynomials
TERM_FACTOR = 1e-5  # a word × degree of a factorization
TERM_WRITTEN = 1e-5  # a term as text
LATTICE_BIT = 1e-9  # dimension⁴ × bits^1.5 of a lattice reduction
ROOT_BIT = 2e-9  # degree³ × bits^1.2 of isolating the roots of a polynomial
BALL_PRODUCT = 1e-7  # a product of complex balls of 128 bits, inside a matrix product
FACTORIAL_BIT = 2e-9  # bits^1.2 of the least common multiple of factorials
MODULAR_PRODUCT = 6e-10  # n³ of a linear solve modulo a prime
MODULAR_ENTRY = 2e-7  # an entry of its solution, through interpolation


def macaulay_matrix(rows: float, entries: float) -> Cost:
    """Return the cost of writing out F'_T as a dense array."""
    return Cost(MACAULAY_ROW * rows + MACAULAY_ENTRY * entries, 8 * entries)


def echelon(rows: int, rank: int) -> Cost:
    """Return a floor for choosing the independent ones among so many rows of F'_T."""
    return Cost(ECHELON_PRODUCT * rows**2 * rank, 20.0 * rows**2, floor=True)


def recurrence(steps: int, rank: int) -> Cost:
    """Return the cost of R(k) for a direction that is a sum of `steps` columns."""
    work = capped_float(steps) ** 3 * capped_float(rank) ** 3
    return Cost(RECURRENCE_PRODUCT * work, work)


def normality(volume: int) -> Cost:
    """Return the cost of the Hilbert basis of the cone, which tells whether A is normal."""
    return Cost(HILBERT_POINT * capped_float(volume), 100 * capped_float(volume))


def modular_solves(lines: int, terms: int, unknowns: int, right_sides: int, nodes: int) -> Cost:
    """Return the cost, for one prime, of a series solution on each line and their interpolation."""
    entries = capped_float(lines) * terms * unknowns * right_sides
    solving = MODULAR_PRODUCT * unknowns * (3 * capped_float(lines) * unknowns**2 + entries)
    return Cost(solving + MODULAR_ENTRY * entries * (1 + nodes / 100), 50 * entries)


def reconstruction_floor(unknowns: int) -> Cost:
    """Return the cost of the dozen inverses modulo a prime that any reconstruction needs."""
    return Cost(12 * MODULAR_PRODUCT * unknowns**3, 50.0 * unknowns**2, floor=True)


def long_elimination_seconds(short_seconds: float, bits: int) -> float:
    """Return a bound for an elimination on numbers of so many bits, from its time on short ones."""
    return float(short_seconds * 10 * (1 + bits / 64) ** 1.6)


def gcd_lifting_seconds(words: int, degree: int) -> float:
    """Return a bound for the Hensel lifting in a gcd of polynomials."""
    return TERM_GCD * words * degree * (1 + degree / 20)


def factor_lifting_seconds(words: int, degree: int) -> float:
    """Return a bound for the Hensel lifting in the factorization of a polynomial."""
    return TERM_FACTOR * words * degree * (1 + degree / 20) ** 2


def taylor_step(rank: int, bits: float) -> Cost:
    """Return a floor for one Taylor step, whose series has about a term for each bit."""
    seconds = BALL_PRODUCT * bits * rank**2 * (1 + bits / 128) ** 1.3
    return Cost(seconds, 30 * rank**2 * bits, floor=True)


def factorials(bits: float) -> Cost:
    """Return a floor for a polynomial with a term whose u! has so many bits."""
    return Cost(FACTORIAL_BIT * bits**1.2, bits, floor=True)

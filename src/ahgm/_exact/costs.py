"""The measured constants behind every estimate of an exact method, in seconds on one core.

`benchmarks/refit.py` fits them to a machine.
"""

import math
from collections.abc import Iterable

from gmpy2 import mpq

from ahgm._base.budget import Cost, size
from ahgm._geometry.lattice import cleared

CALL = 4e-7  # one operation on a FLINT or GMP object from Python
ENTRY = 4e-9  # one small entry of a matrix operation
PRODUCT = 2e-8  # the start of a product of long integers
WORD = 1e-9  # one product of two words within it
ESTIMATE = 1.5e-3  # estimating a method; one that is done sooner needs no rival
STRUCTURE = 1e-2  # a small job by its factors or strata, with the search for them
REDUCED_MOMENT = 1e-5  # one moment, from its shift to its place in the result

WALK_SETUP = 1e-3  # enumeration, before its loops
WALK_LOOP = 2e-4  # the bounds of one loop
WALK_BOUND = 1e-6  # their share of each pair of cells
WALK_RUN = 1.2e-5  # one run of the innermost loop
WALK_CELL = 1.6e-6  # its share of each cell
WALK_TERM = 5e-7  # one short term

SERIES_SETUP = 3e-4  # the generating function, before its products
SERIES_ENTRY = 1e-6  # choosing its variables, for each entry of A
SERIES_CALL = 2e-5  # one product or power of short polynomials
SERIES_PAIR = 1.5e-8  # one pair of terms in a sparse product
SERIES_SLOT = 2e-7  # one place in a dense product
SERIES_BIT = 1e-10  # one of its bits, at each level of the transform
SERIES_LOOKUP = 1.2e-6  # one term of a scalar product of polynomials
STRATUM = 5e-4  # the setup of one stratum of a convolution
STRATUM_TERM = 8e-6  # one of its terms
STRATA_ENTRY = 5e-7  # looking for strata, for each entry of A
FACTOR_ENTRY = 3e-6  # looking for factors, for each entry of A

TABLE_SETUP = 1.2e-3  # the recurrences of a table, before their legs
TABLE_LEG = 1e-4  # one leg
TABLE_VALUE = 2.5e-5  # one value that it carries
TABLE_ENTRY = 1.2e-6  # one non-zero entry of its step matrix
TABLE_DENSE = 1e-7  # any one entry of that matrix
TABLE_GAP = 1e-9  # one product of entries in bridging its vanishing minors
TWO_LINE_STEP = 2e-6  # one step of the sparse recurrence
TWO_LINE_CELL = 3e-7  # its share of each column

POLYTOPE = 4e-3  # the volume and the facets of a small polytope
POLYTOPE_ENTRY = 2e-6  # and of a larger one, for each row and pair of columns
RANK_CUBED = 1e-7  # the least that an elimination takes, over the cube of its rank
ELIMINATION_SETUP = 5e-4  # a small elimination
DENSE_TERM = 1.5e-6  # one term of a row in moments
SPARSE_TERM = 1.5e-6  # one term of a row in lattice points
PIVOT = 1.7e-9  # one product of entries in choosing pivots
LINE_SETUP = 2e-4  # the recurrence of one line, at rank 1
REDUCTION_SHARE = 0.25  # the time of a product within a reduction, over that of one alone
INVERSION_SHARE = 0.2  # the same within the inversion of P
SINGULAR_LINE = 3e-3  # the rows of one line and level, at singular weights
DIRECT_TERM = 2e-6  # one term of a direct sum near the start of a route


def multiply(bits: float, other_bits: float | None = None) -> float:
    """One product of integers inside a matrix operation: schoolbook, then Toom, then FFT."""
    other = bits if other_bits is None else other_bits
    if bits + other < 62:
        return ENTRY
    long, short = (
        (1 + bits / 64, 1 + other / 64) if bits > other else (1 + other / 64, 1 + bits / 64)
    )
    per_word: float = (
        0.7 * short if short < 25 else min(3.0 * short**0.55, 22 * math.log2(2 * short))
    )
    return PRODUCT + WORD * long * per_word


def polynomials(one: tuple[float, float], other: tuple[float, float], slots: float) -> Cost:
    """A product of polynomials with these terms and bits, where a dense one has so many slots."""
    pairs, bits = one[0] * other[0], one[1] + other[1]
    sparse = pairs * (SERIES_PAIR + multiply(one[1], other[1]))
    dense = slots * (SERIES_SLOT + (bits + 32) * SERIES_BIT * math.log2(2 + slots * bits))
    return Cost(SERIES_CALL + min(sparse, dense), min(slots, pairs) * (bits / 2 + 100))


def inversion(products: int, rank: int, columns: int, bits: float) -> float:
    """So many products of a square matrix with some columns, in dividing by a polynomial one."""
    return products * rank * columns * (rank + 120) * multiply(bits) * INVERSION_SHARE


def gcd(bits: float) -> float:
    """The gcd of two integers of this size."""
    return 5 * CALL + multiply(bits) * max(4.0, 2.4 * math.log2(1 + bits / 256))


def growth(x: Iterable[mpq]) -> float:
    """About how many bits one more count adds to N! Z, with the weights made integers."""
    weights, _ = cleared(list(x))
    return math.log2(1 + sum(map(abs, weights)))


def result(total: int, bits_a_count: float, moments: int) -> Cost:
    """Bringing Z and its moments to lowest terms, for fibres with |u| = total."""
    bits = size(total) * bits_a_count
    factorial_bits = size(total) * math.log2(size(total) + 2)
    seconds = gcd(bits) + 4 * multiply(factorial_bits, bits) + 2 * multiply(factorial_bits)
    return Cost(
        seconds + moments * (5 * multiply(bits) + 8 * CALL), factorial_bits + moments * bits
    )

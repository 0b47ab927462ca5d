"""The measured constants behind every estimate of an exact method, in seconds on one core.

`benchmarks/refit.py` fits them to a machine. A whole number that multiplies one of them, or a call
of `multiply`, counts operations roughly. Such numbers, the bytes of a `Cost` and all other numbers
written into a formula are not refitted. Lengths of integers are in bits.
"""

import math
from collections.abc import Iterable

from gmpy2 import mpq

from ahgm._base.budget import Cost, capped_float
from ahgm._geometry.blocks import Block
from ahgm._geometry.lattice import clear_denominators

CALL = 4e-7  # one operation on a FLINT or GMP object from Python
ENTRY = 4e-9  # one small entry of a matrix operation
PRODUCT = 2e-8  # the start of a product of long integers
WORD = 1e-9  # one product of two words within it
SCHOOLBOOK = 0.7  # such products for each pair of words, in schoolbook multiplication
TOOM = 3.0  # the factor of Toom-Cook multiplication
FFT = 22.0  # the factor of multiplication by FFT
GCD_LEVEL = 2.4  # products at each level of the recursion of a gcd
ESTIMATE = 1.5e-3  # estimating a method; one that is done sooner needs no rival
STRUCTURE = 1e-2  # a small job by its factors or strata, with the search for them
REDUCED_MOMENT = 1e-5  # one moment, from its shift to its place in the result

DIFFERENCE_SETUP = 2.5  # steps that starting a table of differences takes, for each degree
GAUGED_ENTRY_CALLS = 1.5  # calls for each entry of a vector in a step with a gauge
PLAIN_ENTRY_CALLS = 0.3  # and in a step without one

WALK_SETUP = 1e-3  # enumeration, before its loops
WALK_LOOP = 2e-4  # the bounds of one loop
WALK_BOUND = 1e-6  # their share of each pair of cells
WALK_RUN = 1.2e-5  # one run of the innermost loop
WALK_RUN_LENGTH = 0.8  # the length of a run, over the side of a cube with as many points
WALK_CELL = 1.6e-6  # the share of each cell in a run
WALK_TERM = 5e-7  # one short term
WALK_TERM_ORDER = 0.3  # the share that each order of moments adds to a term
WALK_RUN_ORDER = 0.25  # and to a run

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
STRATA_PASSES = 0.75  # passes down the tree for each cell, for second moments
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
LOWERING_LEAST_BITS = 30.0  # the length of an entry of a small lowering matrix P
LOWERING_LENGTH_SHARE = 1.1  # the length of an entry of P, over that of a discriminant
MOMENT_LENGTH_SHARE = 0.6  # the same where the system is written in moments
REDUCTION_SHARE = 0.25  # the time of a product within a reduction, over that of one alone
INVERSION_SHARE = 0.2  # the same within the inversion of P
INVERSION_OVERHEAD = 120.0  # products that the handling of one entry adds there
SINGULAR_LINE = 3e-3  # the rows of one line and level, at singular weights
DIRECT_TERM = 2e-6  # one term of a direct sum near the start of a route

MODULAR_START = 3e-2  # loading the method, its route and its smallest border
MODULAR_SETUP = 1.5e-3  # the search and the schedule, for each line and level
MODULAR_SEARCH = 8.0  # primes that the search of the shared levels is worth
MODULAR_LINE = 5e-5  # the calls for one line, level and prime
MODULAR_PIVOT = 2e-6  # one pivot of an inverse
MODULAR_PRODUCT = 4e-11  # one product of residues within BLAS
MODULAR_ENTRY = 2e-9  # reducing and moving one entry of a product

SMALL_INTEGER_BITS = 62  # FLINT keeps shorter integers in one machine word
WORD_BITS = 64
_TOOM_FROM_WORDS = 25


def multiply(bits: float, other_bits: float | None = None) -> float:
    """Return the seconds of one product of integers in a matrix operation; by default a square."""
    other_bits = bits if other_bits is None else other_bits
    if bits + other_bits < SMALL_INTEGER_BITS:
        return ENTRY
    long_bits, short_bits = (bits, other_bits) if bits > other_bits else (other_bits, bits)
    long_words, short_words = 1 + long_bits / WORD_BITS, 1 + short_bits / WORD_BITS
    if short_words < _TOOM_FROM_WORDS:
        per_word = SCHOOLBOOK * short_words
    else:
        per_word = min(TOOM * short_words**0.55, FFT * math.log2(2 * short_words))
    return PRODUCT + WORD * long_words * per_word


def gcd(bits: float) -> float:
    """Return the seconds of a gcd of two integers that are `bits` long."""
    return 5 * CALL + multiply(bits) * max(4.0, GCD_LEVEL * math.log2(1 + bits / 256))


def polynomial_product(
    term_pairs: float, bits: float, other_bits: float, dense_terms: float
) -> Cost:
    """Return the cost of multiplying two polynomials, sparsely or densely, whichever is quicker.

    The bits are those of their coefficients. A dense product would have `dense_terms` terms.
    """
    product_bits = bits + other_bits
    sparse = term_pairs * (SERIES_PAIR + multiply(bits, other_bits))
    levels = math.log2(2 + dense_terms * product_bits)
    dense = dense_terms * (SERIES_SLOT + (product_bits + 32) * SERIES_BIT * levels)
    memory = min(dense_terms, term_pairs) * (product_bits / 2 + 100)
    return Cost(SERIES_CALL + min(sparse, dense), memory)


def inversion(products: int, rank: int, columns: int, bits: float) -> float:
    """Return the seconds of dividing by a polynomial matrix, in rank × rank × columns products."""
    operations = products * rank * columns * (rank + INVERSION_OVERHEAD)
    return operations * multiply(bits) * INVERSION_SHARE


def bits_per_count(x: Iterable[mpq]) -> float:
    """Return about how many bits one more count adds to |u|! Z, with the weights made integers."""
    weights, _ = clear_denominators(list(x))
    return math.log2(1 + sum(map(abs, weights)))


def block_bits_per_count(block: Block) -> float:
    """Return `bits_per_count` of a block. Where |u| varies in the fibre, factorials add to it."""
    factorial_bits = math.log2(capped_float(block.largest_total) + 2) / 2
    return bits_per_count(block.x) + (0 if block.degree_form else factorial_bits)


def reduced_result(total: int, count_bits: float, moments: int) -> Cost:
    """Return the cost of bringing Z and some moments to lowest terms, where |u| = total."""
    bits = capped_float(total) * count_bits
    factorial_bits = capped_float(total) * math.log2(capped_float(total) + 2)
    z_seconds = gcd(bits) + 4 * multiply(factorial_bits, bits) + 2 * multiply(factorial_bits)
    moment_seconds = 5 * multiply(bits) + 8 * CALL
    return Cost(z_seconds + moments * moment_seconds, factorial_bits + moments * bits)

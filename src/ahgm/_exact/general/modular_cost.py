"""A rough cost of the recurrences modulo primes, from the h*-vector and the route alone.

It decides whether the first primes are worth running, and along which route. The cost of a
finished plan is measured instead.
"""

import math
from collections.abc import Sequence

from ahgm._base.budget import Cost, capped_float
from ahgm._exact import costs
from ahgm._exact.size_bound import estimated_bits
from ahgm._geometry.blocks import Block
from ahgm._geometry.polytope import Polytope, polytope_of

_BITS_PER_PRIME = 23


def modular_cost(block: Block, lengths: Sequence[int]) -> Cost:
    """Return the estimated cost of a route whose lines have these numbers of steps."""
    polytope = polytope_of(block.matrix)
    rank, degree = capped_float(polytope.volume), len(polytope.h_star_vector)
    border = _border_cost(polytope, len(lengths))
    seconds = border.seconds + costs.MODULAR_PIVOT * rank + costs.MODULAR_PRODUCT * rank**3
    for length in map(capped_float, lengths):
        products = min(length, 3 * math.sqrt(length) + 2 * degree)  # by giant steps
        seconds += products * rank**2 * (costs.MODULAR_PRODUCT * rank + 2 * costs.MODULAR_ENTRY)
        seconds += costs.MODULAR_PRODUCT * 2 * length * rank**2 + costs.MODULAR_LINE * degree
    primes = 2 + estimated_bits(block) / _BITS_PER_PRIME
    setup = (
        costs.MODULAR_SETUP * degree * (1 + len(lengths)) + costs.MODULAR_SEARCH * border.seconds
    )
    setup += costs.MODULAR_START
    return Cost(setup + primes * seconds, max(border.bytes, 8 * 6 * degree * rank**2))


def _border_cost(polytope: Polytope, lines: int) -> Cost:
    """Return the cost, for one prime, of the levels that all lines share.

    Each level is a linear system, as `_algebra.border` describes. `row_entries` counts the residues
    of one of its normal forms, and `sizes` holds the number of basis points of each level.
    """
    sizes, dimension = [*polytope.h_star_vector, 0], len(polytope.origin)
    generators = len(polytope.origin) + sizes[1]
    # The lines go on alone from where there are more equalities than unknowns.
    shared = [level for level in range(3, len(sizes)) if sizes[level - 2] < 2 * sizes[level - 1]]
    last, cost = max(shared, default=2), Cost(0.0)
    for level in range(1, last + 1):
        points = polytope.count_within(level) - polytope.count_within(level - 1)
        border_points = sizes[level - 1] * generators
        # The unknowns are at most the lattice points of the level, and at most the sums b + g.
        unknowns = capped_float(points * border_points // (points + border_points) + 1)
        # The last level is solved on a small grid for each line, and the others for all β.
        grids, variables = (lines, 2) if level == last > 2 else (1, dimension)
        row_entries = capped_float(
            sum(
                grids * math.comb(level - m + variables, variables) * size
                for m, size in enumerate(sizes[:level])
            )
        )
        grid_points = capped_float(math.comb(level - 1 + dimension, dimension))
        products = unknowns**3 + unknowns * row_entries * (unknowns + grid_points) / 3
        seconds = costs.MODULAR_PIVOT * unknowns + costs.MODULAR_PRODUCT * products
        seconds += costs.MODULAR_ENTRY * unknowns * (4 * unknowns + 3 * row_entries)
        shift_entries = generators * grid_points**2 / 2 if variables == dimension else 0.0
        entries = unknowns * max(3 * unknowns, row_entries / 2) + shift_entries
        cost += Cost(seconds, 8 * entries)
    return cost

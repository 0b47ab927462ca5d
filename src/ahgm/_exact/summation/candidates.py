"""The summations as candidates."""

import math
from itertools import islice

from ahgm._base.budget import Cost, from_log, size
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.candidate import Candidate
from ahgm._exact.summation import enumeration, series
from ahgm._exact.summation.convolution import Convolution
from ahgm._exact.summation.strata import stratifications
from ahgm._geometry.blocks import Block
from ahgm._geometry.fibre_size import fibre_size

_STRATIFICATIONS = 3  # that are compared


def by_enumeration(block: Block, order: int, job: Job) -> list[Candidate]:
    """Summation over the fibre."""

    def estimated() -> list[Candidate]:
        found = fibre_size(block)
        solver = enumeration.Enumeration(block, found, job)
        note = f"a fibre of about {found.points:.2g} points"
        return [Candidate("enumerate", enumeration.cost(block, found, order), note, solver)]

    loop = costs.WALK_LOOP + costs.WALK_BOUND / 10 * len(block.x) ** 2
    floor = costs.ESTIMATE + block.freedom * loop
    if (table := block.table) and table.is_full:  # each free cell can vary by this much at least
        room = size(min(table.margins) // max(table.shape) + 1)
        floor += 2 * costs.WALK_TERM * from_log(block.freedom * math.log(room))
    return [Candidate("enumerate", Cost(floor), refine=estimated)]


def by_convolution(block: Block, order: int, job: Job) -> list[Candidate]:
    """Products of strata. Those of a table are its lines, which the series multiplies faster."""

    def estimated() -> list[Candidate]:
        found = []
        for strata in islice(stratifications(block), _STRATIFICATIONS):
            solver = Convolution(strata, job)
            note = (
                f"{len(strata.strata)} strata with a shared state of dimension {len(strata.target)}"
            )
            found.append(
                Candidate("convolution", solver.cost(order) + Cost(floor.seconds / 2), note, solver)
            )
        return sorted(found, key=lambda candidate: candidate.cost)[:1]

    floor = Cost(costs.STRUCTURE + costs.STRATA_ENTRY * len(block.x) * len(block.rows))
    return [] if block.table else [Candidate("convolution", floor, refine=estimated)]


def by_series(block: Block, order: int, job: Job) -> list[Candidate]:
    """The generating function."""

    def estimated() -> list[Candidate]:
        layout = series.layout_of(block)
        note = f"{len(layout.target)}-variable polynomials of up to {layout.box:.2g} terms"
        cost = series.cost(block, layout, order)
        return [Candidate("series", cost, note, series.Series(block, layout, job))]

    floor = costs.SERIES_SETUP + costs.SERIES_ENTRY * len(block.x) * len(block.rows)
    if (table := block.table) and table.is_full:
        sides = (sorted(sums)[:-1] for sums in (table.row_sums, table.column_sums))
        floor += 2 * costs.SERIES_PAIR * size(min(map(math.prod, sides)))
    return [Candidate("series", Cost(floor), refine=estimated)]

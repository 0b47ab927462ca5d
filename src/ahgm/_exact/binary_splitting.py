"""The product kernel: many steps of a recurrence, one by one or by binary splitting.

The steps are cut into chunks. Each chunk's matrices are multiplied as a balanced tree, and the
chunks, which are independent jobs, are applied to the vector in turn. Most of the denominator of
a long product cancels, so removing common content in the tree keeps it several times smaller.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from flint import fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.budget import Cost, size
from ahgm._base.jobs import Job
from ahgm._base.loops import checked
from ahgm._exact import costs
from ahgm._exact.recurrence import Recurrence, State, cancel, column

_LEAF = 4  # steps multiplied in sequence
_FEW_STEPS = 16  # they need no estimate
_CANCEL_FROM = 24  # steps in the smallest product whose content is removed
_STEPS_BETWEEN_CANCELS = 8
_LONGEST_CALL = 0.2  # seconds; Python sees Ctrl-C only between calls into FLINT
_FEWEST_SHARED_CHUNKS = 8


@dataclass(frozen=True)
class Shape:
    """What the cost of a run of steps depends on. Sizes are in bits."""

    rank: int
    degree: int
    steps: float
    step_bits: float  # of an entry of M(k)
    gauge_bits: float  # of one fraction of the gauge
    growth: float  # of the vector, for each step
    start_bits: float
    density: float = 1.0

    def _ways(self) -> Iterator[tuple[float, int, float]]:
        """The seconds, the chunk length and the bytes of each way; a length of 1 means stepping."""
        rank, area, steps = self.rank, self.rank**2, self.steps
        end_bits = self.start_bits + self.growth * steps
        vector = (self.start_bits + end_bits) / 2
        addition = (
            costs.ENTRY
            if self.density < 1 or self.step_bits < 62
            else 2 * costs.multiply(self.step_bits, 0)
        )
        matrix = (self.degree + 2) * costs.CALL + self.degree * area * addition
        matrix *= 1 + min(2.0, 2.5 * self.degree / steps)  # for the table of differences
        memory = rank * end_bits / 2 + area * (self.degree + 2) * (16 + self.step_bits / 8)
        each = matrix + area * self.density * costs.multiply(vector, self.step_bits)
        scalings = 3 * costs.multiply(vector, self.gauge_bits or self.step_bits)
        each += rank * (scalings + (1.5 if self.gauge_bits else 0.3) * costs.CALL)
        yield (best := steps * each), 1, memory
        leaf_bits = self.step_bits + self.gauge_bits * rank / 2
        trees = steps * (matrix + area * self.degree * costs.multiply(leaf_bits, 0))
        length, bits = 1, leaf_bits
        while trees < best and (length := 2 * length) <= steps:
            node = 3 * costs.CALL + area * rank * costs.multiply(bits)
            bits *= 2
            if length >= _CANCEL_FROM:
                kept = leaf_bits + length * (self.growth + 3 + math.log2(1 + steps / length))
                node += area * (costs.CALL + 2 * costs.multiply(kept, max(1, bits - kept)))
                node += costs.gcd(bits)
                bits = min(bits, kept)
            trees += steps / length * node
            if length > _LEAF:
                applied = (2 * area + 6 * rank) * costs.multiply(
                    vector, bits
                ) + 4 * rank * costs.CALL
                best = min(best, seconds := trees + steps / length * applied)
                yield seconds, length, memory + area * bits

    def best(self) -> tuple[Cost, int]:
        """The least cost, and the chunk length that has it."""
        seconds, length, memory = min(self._ways())
        return Cost(seconds, memory), length


def advance(
    state: State,
    recurrence: Recurrence,
    steps: int,
    growth: float,
    job: Job,
    report: Callable[[int], object],
) -> None:
    """Move a state from k = 0 to k = steps; it grows by about `growth` bits a step."""
    if not any(state.entries):
        return
    width = len(state.entries)
    active, recurrence = recurrence.reachable(state.entries)
    state.entries = [state.entries[index] for index in active]
    cost, chunk = Cost(0), 1
    if steps > _FEW_STEPS:
        bits = max(entry.bit_length() for entry in state.entries)
        cost, chunk = shape_of(recurrence, steps, growth, bits).best()
    if chunk == 1:
        _step(state, recurrence, steps, report)
    else:
        chunk *= 1 + job.parallel  # workers make the trees cheaper, but not applying them
        chunks = max(-(-steps // chunk), min(steps, _FEWEST_SHARED_CHUNKS) * job.parallel)
        chunks += -chunks % job.workers
        ends = [steps * index // chunks for index in range(chunks + 1)]
        plain = recurrence.without_gauge()
        tasks = [(plain, ends[index], ends[index + 1]) for index in range(chunks)]
        with job.results(chunk_product, tasks, cost.seconds) as products:
            for (_, start, stop), (entries, divisor) in zip(tasks, products, strict=True):
                matrix = fmpz_mat(plain.rank, plain.rank, entries)
                state.replace(_times(matrix, column(state.entries)).entries(), divisor)
                report(stop - start)
    found = dict(zip(active, state.entries, strict=True))
    state.entries = [found.get(index, fmpz(0)) for index in range(width)]


def shape_of(recurrence: Recurrence, steps: int, growth: float, start_bits: float) -> Shape:
    """The shape of a run of a recurrence that is already known."""
    entries = next(recurrence.matrices(steps, steps + 1)).entries()
    fractions = [(above * below).bit_length() / 2 for above, below in recurrence.gauge or ()]
    return Shape(
        rank=recurrence.rank,
        degree=len(recurrence.coefficients) - 1,
        steps=size(steps),
        step_bits=max(map(abs, entries)).bit_length(),
        gauge_bits=1 + sum(fractions) / len(fractions) if fractions else 0,
        growth=growth,
        start_bits=start_bits,
        density=sum(map(bool, entries)) / len(entries) if fractions else 1.0,
    )


def _step(
    state: State, recurrence: Recurrence, steps: int, report: Callable[[int], object]
) -> None:
    vector, divisor, gauge = column(state.entries), fmpz(1), recurrence.gauge
    for k, matrix in enumerate(checked(recurrence.matrices(0, steps))):
        if gauge is not None:
            pairs = zip(vector.entries(), gauge, strict=True)
            vector = column([entry // below * above for entry, (above, below) in pairs])
        vector = matrix * vector
        divisor *= recurrence.denominator(k)
        if (steps - 1 - k) % _STEPS_BETWEEN_CANCELS == 0:
            state.replace(vector.entries(), divisor)
            vector, divisor = column(state.entries), fmpz(1)
            report(min(k + 1, _STEPS_BETWEEN_CANCELS))


def chunk_product(recurrence: Recurrence, start: int, stop: int) -> tuple[list[fmpz], fmpz]:
    """The entries and the divisor of the product of the steps from `start` to `stop`."""
    divisors = map(recurrence.denominator, range(start, stop))
    matrix, divisor = _tree(zip(recurrence.matrices(start, stop), divisors), stop - start)  # noqa: B905
    return matrix.entries(), divisor


def _tree(steps: Iterator[tuple[fmpz_mat, fmpz]], length: int) -> tuple[fmpz_mat, fmpz]:
    deadline.check()
    if length <= _LEAF:
        matrix, divisor = next(steps)
        for _ in range(length - 1):
            later, more = next(steps)
            matrix, divisor = later * matrix, divisor * more
        return matrix, divisor
    early, divisor = _tree(steps, length // 2)
    late, more = _tree(steps, length - length // 2)
    if length < _CANCEL_FROM:
        return late * early, divisor * more
    entries, divisor = cancel(_times(late, early).entries(), divisor * more)
    return fmpz_mat(early.nrows(), early.nrows(), entries), divisor


def _times(left: fmpz_mat, right: fmpz_mat) -> fmpz_mat:
    """A product of matrices, entry by entry where one call would be too long to interrupt."""
    bits = (max(matrix[0, 0].bit_length(), 1) for matrix in (left, right))
    if left.nrows() * right.nrows() * right.ncols() * costs.multiply(*bits) < _LONGEST_CALL:
        return left * right
    columns = right.transpose().tolist()
    return fmpz_mat(
        [
            [sum(a * b for a, b in zip(row, other, strict=True)) for other in checked(columns)]
            for row in left.tolist()
        ]
    )

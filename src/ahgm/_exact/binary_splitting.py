"""Many steps of a recurrence Y(k + 1) = M(k) G Y(k) / q(k), one by one or by binary splitting.

M(k) is a rank × rank matrix of polynomials, q(k) a polynomial, and G, the gauge, a constant
diagonal matrix. The steps are cut into chunks. Each chunk's matrices are multiplied as a balanced
tree, and the chunks, which are independent tasks, are applied to the vector in turn. Most of the
denominator of a long product cancels, so removing common factors in the tree keeps it several times
smaller.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from flint import fmpz, fmpz_mat

from ahgm._base import deadline
from ahgm._base.budget import Cost, capped_float
from ahgm._base.deadline import checked
from ahgm._base.jobs import Job
from ahgm._exact import costs
from ahgm._exact.recurrence import (
    Recurrence,
    ReportSteps,
    ScaledVector,
    cancel_common_factor,
    column_vector,
    matrix_at,
)
from ahgm._geometry import lattice

_LEAF_STEPS = 4  # so few are multiplied in sequence, since their entries are short
_FEW_STEPS = 16  # so few are done sooner than estimated
_CANCEL_FROM_STEPS = 24  # a shorter product has too little to cancel to repay a gcd
_STEPS_BETWEEN_CANCELS = 8  # one division by several q(k) is cheaper than one by each
_LONGEST_CALL = 0.2  # seconds; Python sees Ctrl-C only between calls into FLINT
_FEWEST_SHARED_CHUNKS = 8  # fewer would leave workers idle


class Chunking(NamedTuple):
    """The steps in each chunk, where 1 means no binary splitting, and the cost of the whole run."""

    length: int
    cost: Cost


@dataclass(frozen=True)
class RunSize:
    """What the cost of a run of steps depends on."""

    rank: int
    degree: int  # of M in k
    steps: float
    step_bits: float  # the length of an entry of M(k)
    growth: float  # the bits that a step adds to the vector
    start_bits: float  # the length of an entry of the vector at the start
    gauge_bits: float = 0.0  # the length of one fraction of the gauge, if there is one
    density: float = 1.0  # the share of the entries of M that are not zero

    @classmethod
    def of(cls, recurrence: Recurrence, steps: int, growth: float, start_bits: float) -> "RunSize":
        """Return the size of a run of a recurrence that is already known."""
        entries = matrix_at(recurrence.coefficients, steps).entries()
        gauge_bits = [(p * q).bit_length() / 2 for p, q in recurrence.gauge or ()]
        return cls(
            rank=recurrence.rank,
            degree=len(recurrence.coefficients) - 1,
            steps=capped_float(steps),
            step_bits=max(map(abs, entries)).bit_length(),
            growth=growth,
            start_bits=start_bits,
            gauge_bits=1 + sum(gauge_bits) / len(gauge_bits) if gauge_bits else 0,
            density=sum(map(bool, entries)) / len(entries) if gauge_bits else 1.0,
        )

    def cheapest_chunking(self) -> Chunking:
        """Return the quickest of single steps and of chunks whose length is a power of 2.

        Each doubling adds a level to the trees, whose nodes multiply two matrices and may cancel a
        common factor. In return, half as many chunks are applied to the vector.
        """
        rank, entries, steps = self.rank, self.rank**2, self.steps
        end_bits = self.start_bits + self.growth * steps
        vector_bits = (self.start_bits + end_bits) / 2
        memory = rank * end_bits / 2 + entries * (self.degree + 2) * (16 + self.step_bits / 8)
        best = Chunking(1, Cost(steps * self._step_seconds(vector_bits), memory))

        leaf_bits = self.step_bits + self.gauge_bits * rank / 2
        gauging = entries * self.degree * costs.multiply(leaf_bits, 0)
        tree_seconds = steps * (self._matrix_seconds() + gauging)
        length, entry_bits = 1, leaf_bits
        while tree_seconds < best.cost.seconds and 2 * length <= steps:  # one more level of trees
            node_seconds = 3 * costs.CALL + entries * rank * costs.multiply(entry_bits)
            length, entry_bits = 2 * length, 2 * entry_bits
            if length >= _CANCEL_FROM_STEPS:
                kept_per_step = self.growth + 3 + math.log2(1 + steps / length)  # a rule of thumb
                reduced_bits = leaf_bits + length * kept_per_step
                gcd_bits = max(1, entry_bits - reduced_bits)
                division = costs.CALL + 2 * costs.multiply(reduced_bits, gcd_bits)
                node_seconds += entries * division + costs.gcd(entry_bits)
                entry_bits = min(entry_bits, reduced_bits)
            tree_seconds += steps / length * node_seconds
            products = (2 * entries + 6 * rank) * costs.multiply(vector_bits, entry_bits)
            seconds = tree_seconds + steps / length * (products + 4 * rank * costs.CALL)
            if length > _LEAF_STEPS and seconds < best.cost.seconds:
                best = Chunking(length, Cost(seconds, memory + entries * entry_bits))
        return best

    def _matrix_seconds(self) -> float:
        """Return the time of forming one M(k) by finite differences."""
        is_light = self.density < 1 or self.step_bits < costs.SMALL_INTEGER_BITS
        addition = costs.ENTRY if is_light else 2 * costs.multiply(self.step_bits, 0)
        seconds = (self.degree + 2) * costs.CALL + self.degree * self.rank**2 * addition
        return seconds * (1 + min(2.0, costs.DIFFERENCE_SETUP * self.degree / self.steps))

    def _step_seconds(self, vector_bits: float) -> float:
        """Return the time of one step that is applied to the vector directly."""
        products = self.rank**2 * self.density * costs.multiply(vector_bits, self.step_bits)
        scalings = 3 * costs.multiply(vector_bits, self.gauge_bits or self.step_bits)
        calls = costs.GAUGED_ENTRY_CALLS if self.gauge_bits else costs.PLAIN_ENTRY_CALLS
        return self._matrix_seconds() + products + self.rank * (scalings + calls * costs.CALL)


def advance(
    vector: ScaledVector,
    recurrence: Recurrence,
    steps: int,
    growth: float,
    job: Job,
    report: ReportSteps,
) -> None:
    """Move a vector from k = 0 to k = steps; it grows by about `growth` bits a step."""
    if not any(vector.entries):
        return
    full_rank = len(vector.entries)
    support, recurrence = recurrence.restrict_to_support(vector.entries)
    vector.entries = [vector.entries[index] for index in support]
    chunking = Chunking(1, Cost(0.0))
    if steps > _FEW_STEPS:
        bits = max(entry.bit_length() for entry in vector.entries)
        chunking = RunSize.of(recurrence, steps, growth, bits).cheapest_chunking()
    if chunking.length == 1:
        _advance_by_steps(vector, recurrence, steps, report)
    else:
        _advance_by_chunks(vector, recurrence.without_gauge(), steps, chunking, job, report)
    entry_at = dict(zip(support, vector.entries, strict=True))
    vector.entries = [entry_at.get(index, fmpz(0)) for index in range(full_rank)]


def _advance_by_steps(
    vector: ScaledVector, recurrence: Recurrence, steps: int, report: ReportSteps
) -> None:
    column, divisor, gauge = column_vector(vector.entries), fmpz(1), recurrence.gauge
    for k, matrix in enumerate(checked(recurrence.matrices(0, steps))):
        if gauge is not None:
            pairs = zip(column.entries(), gauge, strict=True)
            column = column_vector([entry // q * p for entry, (p, q) in pairs])
        column = matrix * column
        divisor *= recurrence.denominator(k)
        if (steps - 1 - k) % _STEPS_BETWEEN_CANCELS == 0:
            vector.assign(column.entries(), divisor)
            column, divisor = column_vector(vector.entries), fmpz(1)
            report(min(k + 1, _STEPS_BETWEEN_CANCELS))


def _advance_by_chunks(
    vector: ScaledVector,
    recurrence: Recurrence,
    steps: int,
    chunking: Chunking,
    job: Job,
    report: ReportSteps,
) -> None:
    if job.parallel:  # workers make the trees cheaper, but not applying them: chunks are longer
        chunks = max(-(-steps // (2 * chunking.length)), min(steps, _FEWEST_SHARED_CHUNKS))
    else:
        chunks = -(-steps // chunking.length)
    chunks += -chunks % job.workers
    ends = [steps * index // chunks for index in range(chunks + 1)]
    tasks = [(recurrence, start, stop) for start, stop in pairwise(ends)]
    with job.results(_chunk_product, tasks, chunking.cost.seconds) as products:
        for (_, start, stop), (entries, divisor) in zip(tasks, products, strict=True):
            matrix = fmpz_mat(recurrence.rank, recurrence.rank, entries)
            column = _interruptible_product(matrix, column_vector(vector.entries))
            vector.assign(column.entries(), divisor)
            report(stop - start)


def _chunk_product(recurrence: Recurrence, start: int, stop: int) -> tuple[list[fmpz], fmpz]:
    """Return the entries and the divisor of the product of the steps from `start` to `stop`."""
    divisors = map(recurrence.denominator, range(start, stop))
    steps = zip(recurrence.matrices(start, stop), divisors, strict=False)
    matrix, divisor = _product_tree(steps, stop - start)
    return matrix.entries(), divisor


def _product_tree(steps: Iterator[tuple[fmpz_mat, fmpz]], length: int) -> tuple[fmpz_mat, fmpz]:
    """Return the product of the next `length` steps, each a matrix with its divisor."""
    deadline.check()
    if length <= _LEAF_STEPS:
        matrix, divisor = next(steps)
        for _ in range(length - 1):
            late, late_divisor = next(steps)
            matrix, divisor = late * matrix, divisor * late_divisor
        return matrix, divisor
    early, early_divisor = _product_tree(steps, length // 2)
    late, late_divisor = _product_tree(steps, length - length // 2)
    divisor = early_divisor * late_divisor
    if length < _CANCEL_FROM_STEPS:
        return late * early, divisor
    entries, divisor = cancel_common_factor(_interruptible_product(late, early).entries(), divisor)
    return fmpz_mat(early.nrows(), early.nrows(), entries), divisor


def _interruptible_product(left: fmpz_mat, right: fmpz_mat) -> fmpz_mat:
    """Return left · right, entry by entry where one call into FLINT would take too long."""
    bits = (max(matrix[0, 0].bit_length(), 1) for matrix in (left, right))
    if left.nrows() * right.nrows() * right.ncols() * costs.multiply(*bits) < _LONGEST_CALL:
        return left * right
    columns = right.transpose().tolist()
    return fmpz_mat(
        [[lattice.dot(row, column) for column in checked(columns)] for row in left.tolist()]
    )

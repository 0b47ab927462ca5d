"""The differential holonomic gradient method: the vector S•f carried along a polygonal path.

The Pfaffian system is restricted to each segment, exactly, and then solved in ball arithmetic.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from flint import acb, acb_mat, arb, fmpq
from gmpy2 import mpc, mpfr, mpq

from ahgm._algebra import costs, taylor
from ahgm._algebra.relations import from_flint, to_flint
from ahgm._base import deadline, inputs
from ahgm._base.budget import capped_float, require
from ahgm._base.errors import InputError
from ahgm._system.basis import apparent_singularity_error
from ahgm._system.charts import ChartInterval, MeetsSingularLocus, PathSegment, RealAlgebraic
from ahgm._system.complex_numbers import GaussianRational, read_complex, round_ball
from ahgm._system.pfaffians import PfaffianSystem
from ahgm._system.slices import read_rational_beta

_Vertex = tuple[GaussianRational, ...]

_GUARD_BITS = 24  # enough for the losses of most paths, so that one pass does


def transport(
    system: PfaffianSystem, beta: Any, points: Any, values: Any, digits: Any
) -> list[mpfr] | list[mpc]:
    """Return the values at the last point. The precision rises until the balls prove the digits."""
    c = read_rational_beta(system.matrix, beta)
    vertices = _read_vertices(points, len(system.matrix[0]))
    shape, initial = inputs.array(values, "values", read_complex)
    if shape[1:] not in ((), (1,)):  # the vectors of mpmath and SymPy are columns
        raise InputError("values must be a list of numbers")
    if len(initial) != system.rank:
        raise InputError(f"values has length {len(initial)}, but S has {system.rank} monomials")
    if (digits := inputs.integer(digits, "digits")) < 1:
        raise InputError(f"digits is {inputs.shown(digits)}; it must be at least 1")
    floor = costs.taylor_step(system.rank, capped_float(digits) * math.log2(10))
    require(floor, system.budget, "The transport")

    intervals = _cover_path(system, c, vertices)
    wanted_bits = math.ceil(digits * math.log2(10)) + 2
    working_bits = wanted_bits + _GUARD_BITS
    while True:
        balls = _integrate(intervals, initial, working_bits)
        if not (missing_bits := _missing_bits(balls, wanted_bits, working_bits)):
            break
        working_bits += missing_bits + _GUARD_BITS
    is_complex = any(number.imaginary for row in (initial, *vertices) for number in row)
    return [round_ball(ball, wanted_bits, is_complex) for ball in balls]


def _read_vertices(points: Any, width: int) -> list[_Vertex]:
    (count, length), entries = inputs.array(points, "points", read_complex, axes=2)
    if length != width:
        raise InputError(f"each point has length {length}, but A has {width} columns")
    return [entries[k * width : (k + 1) * width] for k in range(count)]


def _cover_path(
    system: PfaffianSystem, c: Sequence[mpq], vertices: list[_Vertex]
) -> list[ChartInterval]:
    """Return the intervals of all segments in order, or raise where the path is singular."""
    system.require_generic_basis(c)
    first_point = PathSegment(system, c, vertices[0], vertices[0])
    try:
        basis = first_point.basis_at(RealAlgebraic.rational(fmpq(0)), system.basis)
    except MeetsSingularLocus:
        raise InputError(
            "points[0] lies on the singular locus, the principal A-determinant; start beside it"
        ) from None
    if basis != system.basis:
        raise apparent_singularity_error("points[0]", basis)
    intervals = []
    for index, (start, end) in enumerate(pairwise(vertices)):
        if start == end:
            continue
        segment = PathSegment(system, c, start, end)
        try:
            segment_intervals, basis = segment.cover(basis)
        except MeetsSingularLocus as meeting:
            raise _singular_segment_error(index, segment, *meeting.args) from None
        intervals += segment_intervals
    return intervals


def _singular_segment_error(index: int, segment: PathSegment, pole: RealAlgebraic) -> InputError:
    t = from_flint((pole.low + pole.high) / 2)
    x = ", ".join(
        str(GaussianRational(p.real + t * h.real, p.imaginary + t * h.imaginary))
        for p, h in zip(segment.start, segment.slope, strict=True)
    )
    where = "at its end" if t == 1 else f"at {GaussianRational(t, mpq(0))} of its length"
    advice = "Stop beside it." if t == 1 else "Go around it through a complex point."
    return InputError(
        f"the piece from points[{index}] to points[{index + 1}] meets the singular locus "
        f"{where}, where x = ({x}). {advice}"
    )


def _integrate(
    intervals: list[ChartInterval], initial: Sequence[GaussianRational], bits: int
) -> list[acb]:
    """Return balls that hold S•f at the end. With too few bits they may be infinite."""
    with taylor.precision(2 * bits):
        vector = acb_mat([[acb(*map(to_flint, value))] for value in initial])
    for interval in intervals:
        if interval.to_previous_basis is not None:
            with taylor.precision(2 * bits):
                vector = interval.to_previous_basis.to_balls().solve(vector, nonstop=True)
        if not all(entry.is_finite() for entry in vector.entries()):
            break
        vector = interval.equation.integrate(vector, interval.start, interval.stop, bits)
    if intervals and intervals[-1].to_system_basis is not None:
        with taylor.precision(2 * bits):
            vector = intervals[-1].to_system_basis.to_balls() * vector
    return list(vector.entries())


def _missing_bits(balls: list[acb], wanted_bits: int, working_bits: int) -> int:
    """Return the bits to add; 0 once each real and imaginary part is proved or negligible."""
    deadline.check()
    missing = 0
    with taylor.precision(64):
        largest = max(ball.abs_lower() for ball in balls)
        for ball in balls:
            # What stays near 0 at twice the bits, beside the largest value, is taken for 0.
            modulus = largest * arb(2) ** -wanted_bits if ball.contains(0) else ball.abs_lower()
            for part in (part for part in (ball.real, ball.imag) if not part.is_exact()):
                magnitude = modulus if part.contains(0) else part.abs_lower()
                deficit = float((part.rad() / magnitude).log()) / math.log(2) + wanted_bits + 2
                needed = math.ceil(deficit) if math.isfinite(deficit) else working_bits
                missing = max(missing, needed)
            if ball.contains(0) and not ball.is_exact():
                missing = max(missing, 2 * wanted_bits - working_bits)
    return missing

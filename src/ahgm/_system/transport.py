"""The differential holonomic gradient method: S•f carried along straight pieces."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from flint import acb, acb_mat, arb, fmpq
from gmpy2 import mpc, mpfr, mpq

from ahgm._algebra import costs, taylor
from ahgm._algebra.relations import from_flint, to_flint
from ahgm._base import deadline, inputs
from ahgm._base.budget import require, size
from ahgm._base.errors import InputError
from ahgm._system.basis import no_basis_here
from ahgm._system.charts import Leg, Piece, Place, Singular
from ahgm._system.complex_numbers import Gaussian, rounded
from ahgm._system.pfaffians import Pfaffians
from ahgm._system.points import numbers_of

_GUARD_BITS = 24


def transport(
    system: Pfaffians, beta: Any, points: Any, values: Any, digits: Any
) -> list[mpfr] | list[mpc]:
    """The values at the last point. The precision rises until the balls prove the digits."""
    c, corners = numbers_of(system.matrix, beta), _corners(points, len(system.matrix[0]))
    shape, start = inputs.array(values, "values", Gaussian.of)
    if shape[1:] not in ((), (1,)):  # the vectors of mpmath and SymPy are columns
        raise InputError("values must be a list of numbers")
    if len(start) != system.rank:
        raise InputError(f"values has length {len(start)}, but S has {system.rank} monomials")
    if (digits := inputs.integer(digits, "digits")) < 1:
        raise InputError(f"digits is {inputs.shown(digits)}; it must be at least 1")
    require(
        costs.taylor_step(system.rank, size(digits) * math.log2(10)), system.budget, "The transport"
    )
    wanted = math.ceil(digits * math.log2(10)) + 2
    legs, bits = _legs(system, c, corners), wanted + _GUARD_BITS
    while missing := _missing_bits(end := _along(legs, start, bits), wanted, bits):
        bits += missing + _GUARD_BITS
    is_complex = any(number.imaginary for row in (start, *corners) for number in row)
    return [rounded(ball, wanted, is_complex) for ball in end]


def _corners(points: Any, width: int) -> list[tuple[Gaussian, ...]]:
    (count, length), entries = inputs.array(points, "points", Gaussian.of, axes=2)
    if length != width:
        raise InputError(f"each point has length {length}, but A has {width} columns")
    return [entries[k * width : (k + 1) * width] for k in range(count)]


def _legs(system: Pfaffians, c: Sequence[mpq], corners: list[tuple[Gaussian, ...]]) -> list[Leg]:
    system.require_generic_basis(c)
    legs, basis = list[Leg](), system.basis
    try:
        first = Piece(system, c, corners[0], corners[0]).basis_at(Place.at(fmpq(0)), basis)
    except Singular:
        raise InputError(
            "points[0] lies on the singular locus, the principal A-determinant; start beside it"
        ) from None
    if first != basis:
        raise no_basis_here("points[0]", first)
    for index, (start, end) in enumerate(pairwise(corners)):
        piece = Piece(system, c, start, end)
        try:
            more, basis = piece.legs(basis) if start != end else ([], basis)
        except Singular as met:
            raise _singular(index, piece, *met.args) from None
        legs += more
    return legs


def _singular(index: int, piece: Piece, place: Place) -> InputError:
    t = from_flint((place.low + place.high) / 2)
    pairs = zip(piece.start, piece.slope, strict=True)
    x = ", ".join(str(Gaussian(*(a + t * b for a, b in zip(p, h, strict=True)))) for p, h in pairs)
    where = "at its end" if t == 1 else f"at {Gaussian(t, mpq(0))} of its length"
    advice = "Stop beside it." if t == 1 else "Go around it through a complex point."
    return InputError(
        f"the piece from points[{index}] to points[{index + 1}] meets the singular locus "
        f"{where}, where x = ({x}). {advice}"
    )


def _along(legs: list[Leg], start: Sequence[Gaussian], bits: int) -> list[acb]:
    with taylor.precision(2 * bits):
        vector = acb_mat([[acb(*map(to_flint, value))] for value in start])
    for leg in legs:
        if leg.entry is not None:
            with taylor.precision(2 * bits):
                vector = leg.entry.balls().solve(vector, nonstop=True)
        if not all(entry.is_finite() for entry in vector.entries()):
            break
        vector = leg.equation.advance(vector, leg.start, leg.stop, bits)
    if legs and legs[-1].exit is not None:
        with taylor.precision(2 * bits):
            vector = legs[-1].exit.balls() * vector
    return list(vector.entries())


def _missing_bits(balls: list[acb], wanted: int, used: int) -> int:
    """0 once each real and imaginary part is right to its last bit, or is negligible."""
    deadline.check()
    missing = 0
    with taylor.precision(64):
        largest = max(ball.abs_lower() for ball in balls)
        for ball in balls:
            # What stays near 0 at twice the bits, beside the largest value, is taken for 0.
            scale = ball.abs_lower() if not ball.contains(0) else largest * arb(2) ** -wanted
            for part in (part for part in (ball.real, ball.imag) if not part.is_exact()):
                own = scale if part.contains(0) else part.abs_lower()
                short = float((part.rad() / own).log()) / math.log(2) + wanted + 2
                missing = max(missing, math.ceil(short) if math.isfinite(short) else used)
            if ball.contains(0) and not ball.is_exact():
                missing = max(missing, 2 * wanted - used)
    return missing

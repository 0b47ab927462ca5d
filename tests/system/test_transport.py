"""The differential holonomic gradient method."""

from fractions import Fraction

import flint
import mpmath
import naive
import numpy as np
import problems
import pytest
import sympy
import system_checks
from hypothesis import settings
from problems import CUBE, CUBE_X, GAPPED, SQUARE, cube_beta, seeded
from system_checks import assert_digits, derivatives

import ahgm
from ahgm._algebra import taylor

pytestmark = pytest.mark.normaliz
A, B, C = Fraction(1, 3), Fraction(2, 5), Fraction(9, 7)
GAUSS_BETA = [C - 1 - A - B, -A, -B]


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(70):
        yield


def gauss(z, a=A, b=B, c=C):
    """Return S•f at (1, 1, 1, z) for f = x1^(c−1) x2^(−a) x3^(−b) ₂F₁(a, b; c; x1 x4 / x2 x3)."""
    a, b, c, z = map(mpmath.mpmathify, (a, b, c, z))
    return [mpmath.hyp2f1(a, b, c, z), a * b / c * mpmath.hyp2f1(a + 1, b + 1, c + 1, z)]


def along(zs, values, digits=30, beta=GAUSS_BETA):
    return ahgm.System(SQUARE).transport(beta, [[1, 1, 1, z] for z in zs], values, digits)


@pytest.mark.parametrize(
    ("zs", "digits"),
    [
        (["1/4", "9/10"], 50),
        (["1/4", 1 - Fraction(1, 10**25)], 15),
        (["1/4", 0.5j, -1000], 30),
        (["1/4", "1+1j", "1+1j", 30 + 0.125j], 30),
        (["1/4"], 5),
    ],
)
def test_gauss_function(zs, digits):
    assert_digits(along(zs, gauss(zs[0]), digits), gauss(zs[-1]), digits)


def test_a_solution_that_the_others_outgrow():
    a, b, c = Fraction(-121, 2), Fraction(1, 3), Fraction(181, 3)
    with mpmath.workdps(150):  # errors grow by 100 digits
        start = gauss("9/10", a, b, c)
    result = along(["9/10", "1/2"], start, 15, [c - 1 - a - b, -a, -b])
    assert_digits(result, gauss("1/2", a, b, c), 15)


def test_a_loop_around_a_singular_point():
    # About 0, ₂F₁ comes back, and z^(1−c) ₂F₁(a−c+1, b−c+1; 2−c; z) is multiplied by e^(−2πic).
    z, c = mpmath.mpf(1) / 2, mpmath.mpmathify(C)
    f, slope = gauss(z, A - C + 1, B - C + 1, 2 - C)
    second = np.array([f, slope + (1 - c) * f / z]) * z ** (1 - c)
    result = along([0.5, 0.5j, -0.5, -0.5j, 0.5], second + gauss(z))
    assert_digits(result, second * mpmath.expjpi(-2 * c) + gauss(z), 30)


def test_appell_function():
    # f = x1^(c−1) x2^(−b) x3^(−d) x4^(−a) F₁(a; b, d; c; x1 x5 / x2 x4, x1 x6 / x3 x4)
    matrix, d = naive.table_matrix(2, 3), Fraction(1, 2)
    basis = [[0] * 6, [0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 1]]

    def appell(u, v):
        a, b, c, e, u, v = map(mpmath.mpmathify, (A, B, C, d, u, v))
        return [
            mpmath.appellf1(a, b, e, c, u, v),
            a * b / c * mpmath.appellf1(a + 1, b + 1, e, c + 1, u, v),
            a * e / c * mpmath.appellf1(a + 1, b, e + 1, c + 1, u, v),
        ]

    beta, ends = np.dot(matrix, [C - 1, -B, -d, -A, 0, 0]), [(0.125, -0.0625), (0.25j, -0.375)]
    with mpmath.workdps(35):
        start, end = (appell(*point) for point in ends)
    result = ahgm.System(matrix, basis).transport(beta, [[1, 1, 1, 1, *p] for p in ends], start, 25)
    assert_digits(result, end, 25)


def exact_z_is_carried(matrix, beta, points):
    system = ahgm.System(matrix)
    start, end = (
        derivatives(matrix, system.standard_monomials(), beta, points[k]) for k in (0, -1)
    )
    assert_digits(system.transport(beta, points, start, 30), end, 30)


def test_exact_z_for_the_4_by_8_matrix():
    exact_z_is_carried(CUBE, cube_beta(2), [CUBE_X, [*CUBE_X[:-1], "6/5"]])


@settings(max_examples=8)
@seeded
def test_exact_z_for_random_matrices(chance):
    while ahgm.System(matrix := problems.matrix(chance, widest=4)).rank > 4:
        pass
    system_checks.transport_against_naive(chance, matrix)


@pytest.mark.parametrize("zs", [[-1, 1], [-1, 0], [-1, 0, 1], [-1, 0, -1]])
def test_an_apparent_singularity_does_not_stop_it(zs):
    # At x2 = 0, ∂3 is a multiple of 1, yet x2 is no factor of the principal determinant.
    matrix = [[1, 1, 1], [0, 1, 2]]
    assert str(ahgm.System(matrix).singular_polynomial([6, 6], [1, "z", 1])).startswith("z*")
    exact_z_is_carried(matrix, [6, 6], [[1, z, 1] for z in zs])


def test_an_apparent_singularity_at_an_irrational_place():
    x = [[*CUBE_X[:-1], z] for z in ("8/5", "19/10")]
    poles = ahgm.System(CUBE).singular_polynomial(cube_beta(2), [*CUBE_X[:-1], "z"]).factors()
    (met,) = (factor for factor, _ in poles if factor("8/5") * factor("19/10") < 0)
    assert str(met) == "4*z^3 - 46*z^2 + 138*z - 121"
    exact_z_is_carried(CUBE, cube_beta(2), x)


def test_a_value_that_is_zero():
    exact_z_is_carried(SQUARE, [3, 2, 0], [[1, 1, 1, "1/2"], [2, 3, 1, "1/2"]])
    exact_z_is_carried(SQUARE, [2, 1, 1], [[1, 1, 1, "-1/2"], [1, 1, 1, -1]])


def test_a_coarse_step_still_encloses_the_solution():
    one, t = flint.fmpz_poly([1]), flint.fmpz_poly([0, 1])
    above, below = ([taylor.GaussianPolynomial(p, one * 0)] for p in (one * 7, 3 * (t + 1)))
    for bits in (1, 4, 12):
        ends = flint.fmpq(0), flint.fmpq(7)
        (ball,) = (
            taylor.LinearODE(above, *below).integrate(flint.acb_mat([[1]]), *ends, bits).entries()
        )
        assert ball.contains(128)  # (1 + t)^(7/3)
        assert ball.rad() < 2 ** (11 - bits)


def test_numbers_of_any_library():
    wanted = along(["1/4", "1/2+1/4j"], ["1/2", "0.25 - 3*I"])
    for z in (0.5 + 0.25j, mpmath.mpc(0.5, 0.25), sympy.S.Half + sympy.I / 4, flint.acb(0.5, 0.25)):
        assert along([0.25, z], [sympy.Float(0.5), np.complex64(0.25 - 3j)]) == wanted
    assert_digits(along([0.5 + 0.25j, 0.25], wanted, 20)[:1], [0.5], 20)
    assert flint.ctx.prec == 53


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: along([0.5, 3], [1, 1]), r"points\[1\] meets .* 0.2 of .* x = \(1, 1, 1, 1\)"),
        (lambda: along([0.5, 1j, 2 - 1j], [1, 1]), r"points\[1\] to points\[2\] .* 0.5 of"),
        (lambda: along([0.5, 0], [1, 1]), "singular locus at its end"),
        (lambda: along([1, 2], [1, 1]), r"points\[0\] lies on the singular locus"),
        (
            lambda: ahgm.System([[1, 1, 1], [0, 1, 2]]).transport(
                [1, "1/3"], [[1, 1, 2], [1, 3, 2]], [1, 1]
            ),
            r"x = \(1, 2.828427125, 2\)",
        ),
        (
            lambda: ahgm.System([[1, 1, 1], [0, 1, 2]]).transport([1, "1/3"], [[1, 0, 2]], [1, 1]),
            r"points\[0\] is singular for S.*basis=",
        ),
        (lambda: ahgm.System(GAPPED).transport([1, 2], [[1, 2, 3, 5]], [1] * 4), "rank-jumping"),
        (lambda: along([0.5, 0.6], [1]), "S has 2"),
        (lambda: along([0.5, "z"], [1, 1]), r"points\[1, 3\]"),
        (lambda: along([0.5, 0.6], [1, mpmath.nan]), r"values\[1\] is missing"),
        (lambda: along([0.5, 0.6], [1, 1], 0), "at least 1"),
    ],
)
def test_a_transport_without_an_answer_says_why(call, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        call()


def test_beta_and_a_column_of_values_from_mpmath():
    beta = [mpmath.mpf(1) / 2, 1, 2]
    wanted = along([0.25, 0.5], [1, 3], beta=["1/2", 1, 2])
    for column in (mpmath.matrix([1, 3]), sympy.Matrix([1, 3])):
        assert along([0.25, 0.5], column, beta=beta) == wanted

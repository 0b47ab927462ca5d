"""Differential checks of `System`, shared by the property tests and the campaign."""

from fractions import Fraction

import mpmath
import naive
import numpy as np
import sympy

import ahgm


def derivatives(matrix, basis, beta, x):
    """Return Y(β) = S•Z, summed term by term."""
    return [naive.z(matrix, np.subtract(beta, np.dot(matrix, s)), x) for s in basis]


def pfaffians_against_naive(chance, matrix):
    """Check P_i Y(β) = Y(β − a_i), and likewise R(k). Three refusals in a row are a fault."""
    system, columns = ahgm.System(matrix), np.array(matrix).T
    basis, refusals = system.standard_monomials(), []
    for least in (1, 2, 3):
        x = [Fraction(chance.randint(1, 999), 7) for _ in columns]
        beta = np.dot(matrix, [chance.randint(least, least + 2) for _ in columns])
        i, j = chance.randrange(len(columns)), chance.randrange(len(columns))
        step = columns[i] + columns[j]
        try:
            pfaffian, recurrence = system.pfaffian(i, beta, x), system.recurrence(beta, step, x)(1)
        except ahgm.InputError as error:
            assert "singular" in str(error) or "rank-jumping" in str(error)
            refusals.append(error)
            continue
        below, here, above = (
            derivatives(matrix, basis, b, x) for b in (beta - columns[i], beta, beta + step)
        )
        assert (pfaffian @ here).tolist() == below
        assert (recurrence @ above).tolist() == here
        return True
    raise AssertionError(refusals)


def symbols_against_numbers(chance, matrix):
    """Results with symbols in β and x, evaluated, are those at the same numbers."""
    system, width = ahgm.System(matrix), len(matrix[0])
    counts = [f"{chance.randint(1, 99)}/101 + {chance.randint(0, 2)}*eps" for _ in range(width)]
    beta = [" + ".join(f"({a})*({u})" for a, u in zip(row, counts, strict=True)) for row in matrix]
    forms = ("{}", "{}", "z + {}", "{}/z", "z^2 - w/{}")
    x = [chance.choice(forms).format(chance.randint(2, 999)) for _ in range(width)]
    values = {name: Fraction(chance.randint(10**5, 10**6), 997) for name in ("eps", "z", "w", "k")}

    def number(text):
        return sympy.sympify(text).subs(values)

    def evaluated(result):
        return result(*map(values.get, result.variables)).tolist()

    numbers = list(map(number, beta)), list(map(number, x))
    i, step = (
        chance.randrange(width),
        np.dot(matrix, np.bincount(chance.choices(range(width), k=2), minlength=width)),
    )
    method = chance.choice(("auto", "macaulay"))
    assert evaluated(system.pfaffian(i, beta, x, method)) == system.pfaffian(i, *numbers).tolist()
    assert (
        evaluated(system.macaulay_matrix(1, beta, x))
        == system.macaulay_matrix(1, *numbers).tolist()
    )
    assert evaluated(system.recurrence(beta, step, x)) == evaluated(
        system.recurrence(numbers[0], step, numbers[1])
    )
    return True


def assert_digits(values, wanted, digits):
    """Each value, read from its printed form, has its digits right."""
    with mpmath.workdps(3 * digits + 20):
        exact = [mpmath.mpmathify(value) for value in wanted]
        for value, truth in zip(values, exact, strict=True):
            assert (
                abs(mpmath.mpmathify(str(value)) - truth) <= abs(truth) / mpmath.mpf(10) ** digits
            )


def transport_against_naive(chance, matrix):
    """Z is single-valued, so any way between two points takes S•Z to S•Z."""
    system, width = ahgm.System(matrix), len(matrix[0])
    beta = np.dot(matrix, [chance.randint(1, 2) for _ in range(width)])
    start, end = ([Fraction(chance.randint(50, 999), 101) for _ in range(width)] for _ in range(2))
    detour = [complex(chance.randint(1, 9), chance.randint(1, 9)) for _ in range(width)]
    before, after = (
        derivatives(matrix, system.standard_monomials(), beta, x) for x in (start, end)
    )
    try:
        system.pfaffian(0, beta, start)
    except ahgm.InputError:
        return False  # S is no basis at this β
    try:
        values = system.transport(beta, [start, end], before, 20)
    except ahgm.InputError as error:
        assert "meets the singular locus" in str(error)
        values = system.transport(beta, [start, detour, end], before, 20)
    assert_digits(values, after, 20)
    return True

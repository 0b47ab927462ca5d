"""Differential checks of `System`, shared by the property tests and the campaign."""

from fractions import Fraction

import naive
import numpy as np

import ahgm


def derivatives(matrix, basis, beta, x):
    """Y(β) = S•Z, summed term by term."""
    return [naive.z(matrix, np.subtract(beta, np.dot(matrix, s)), x) for s in basis]


def pfaffians_against_naive(chance, matrix):
    """P_i Y(β) = Y(β − a_i), and likewise R(k). A refusal at three points in a row is a fault."""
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

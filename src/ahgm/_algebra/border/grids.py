"""Polynomials held by their values on the simplex grid {α ≥ 0 : |α| ≤ degree}.

Products are then pointwise. The Lagrange polynomials of that grid are products of binomial
coefficients, so the values at any other integer points are a product with an integer matrix, which
is right modulo every prime. The grid of a degree begins with that of each lower degree.
"""

import math
from functools import lru_cache

import numpy as np

from ahgm._algebra.residue_arrays import IntegerArray, Moduli
from ahgm._algebra.toric import monomials_of_degree
from ahgm._base import deadline
from ahgm._base.deadline import checked
from ahgm._base.inputs import Vector

_EXACT_FLOATS = 2.0**53  # floats hold every integer below this


def grid_size(variables: int, degree: int) -> int:
    """Return the number of points of a simplex grid."""
    return math.comb(variables + degree, degree)


@lru_cache(maxsize=64)
def simplex_grid(variables: int, degree: int) -> np.ndarray:
    """Return the points of a grid by rising sum: Python integers of shape (points, variables)."""
    points = [
        point for total in range(degree + 1) for point in monomials_of_degree(variables, total)
    ]
    return np.array(points, object)


def evaluation_matrix(degree: int, points: np.ndarray) -> IntegerArray:
    """Return the matrix that takes a polynomial's values on its grid to those at some points.

    `points` holds Python integers, in the shape (points, variables). The matrix has the shape
    (points, grid points).
    """
    nodes = _barycentric(simplex_grid(points.shape[1], degree), degree).astype(int)
    deadline.require_memory(3 * 8 * len(points) * nodes.shape[1])
    coordinates = _barycentric(points, degree)
    binomials = [np.ones_like(coordinates)]
    for k in checked(range(degree)):
        binomials.append(binomials[-1] * (coordinates - k) // (k + 1))
    factors = np.stack(binomials, axis=-1)  # (variables + 1, points, degree + 1)
    if abs(factors).max() < _EXACT_FLOATS:  # floats are far quicker, where they are exact
        matrix = _lagrange_products(factors.astype(float), nodes)
        if abs(matrix).max() < _EXACT_FLOATS:
            return IntegerArray(matrix)
    return IntegerArray(_lagrange_products(factors, nodes))


def evaluation_matrices(highest: int, points: np.ndarray) -> list[IntegerArray]:
    """Return the evaluation matrix of some points for each degree up to the highest."""
    return [evaluation_matrix(degree, points) for degree in range(highest + 1)]


def _barycentric(points: np.ndarray, degree: int) -> np.ndarray:
    """Return the coordinates of points as rows, and one more row that brings each sum to degree."""
    return np.vstack([points.T, degree - points.sum(axis=1)])


def _lagrange_products(factors: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return Π_i C(y_i, α_i) for each point y and node α, given the binomials of each y_i."""
    matrix = np.ones((factors.shape[1], nodes.shape[1]), factors.dtype)
    for binomials, exponents in checked(zip(factors, nodes, strict=True)):
        used = np.flatnonzero(exponents)
        matrix[:, used] *= binomials[:, exponents[used]]
    return matrix


def shift_matrix(degree: int, shift: Vector) -> IntegerArray:
    """Return the matrix that takes the values of f on its grid to those of f(· − shift)."""
    return evaluation_matrix(degree, simplex_grid(len(shift), degree) - np.array(shift, object))


def evaluate(moduli: Moduli, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return polynomials at the points of an evaluation matrix, given modulo the primes.

    The values have the shape (primes, grid points, …), and the result (primes, points, …).
    """
    primes, nodes, *shape = values.shape
    result_shape = (primes, matrix.shape[1], *shape)
    if nodes == 1:  # constants
        return np.broadcast_to(values, result_shape)
    return moduli.product(matrix, values.reshape(primes, nodes, -1)).reshape(result_shape)

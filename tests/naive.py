"""The definitions, summed term by term. Nothing here uses ahgm."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.optimize import linprog


def times(matrix, vector):
    return tuple(sum(a * u for a, u in zip(row, vector, strict=True)) for row in matrix)


@cache
def _grading(matrix):
    """Return integer weights of the rows that are positive on every column."""
    columns = np.array(matrix, float).T
    grading = linprog(columns.sum(0), -columns, -np.ones(len(columns)), bounds=(None, None)).x
    return tuple(round(entry * 10**6) for entry in grading)


def fibre(matrix, beta):
    matrix = tuple(tuple(map(int, row)) for row in matrix)
    columns = list(zip(*matrix, strict=True))
    grading = _grading(matrix)
    sizes = times(columns, grading)

    @cache
    def completions(cell, rest):
        if cell == len(columns):
            return [] if any(rest) else [()]
        for r, row in zip(rest, matrix, strict=True):
            if r < 0 <= min(row[cell:]) or r > 0 >= max(row[cell:]):
                return []
        points = []
        for count in range(times([grading], rest)[0] // sizes[cell] + 1):
            lower = tuple(r - count * a for r, a in zip(rest, columns[cell], strict=True))
            points += [(count, *tail) for tail in completions(cell + 1, lower)]
        return points

    return completions(0, tuple(map(int, beta)))


def terms(matrix, beta, x):
    x = [Fraction(weight) for weight in x]
    return {
        u: math.prod(w**n / math.factorial(n) for w, n in zip(x, u, strict=True))
        for u in fibre(matrix, beta)
    }


def z(matrix, beta, x):
    return sum(terms(matrix, beta, x).values(), Fraction(0))


class Law:
    def __init__(self, matrix, beta, x):
        term_of = terms(matrix, beta, x)
        self.z = sum(term_of.values(), Fraction(0))
        self.pmf = {u: term / self.z for u, term in term_of.items() if term} if self.z else {}
        self._common = math.lcm(*(chance.denominator for chance in self.pmf.values()))
        self._weights = np.array([int(p * self._common) for p in self.pmf.values()], object)
        self._points = np.array(list(self.pmf), object)

    def expect(self, function):
        return Fraction(sum(self._weights * list(map(function, self.pmf))), self._common)

    def mean(self):
        return [Fraction(total, self._common) for total in self._weights @ self._points]

    def cov(self):
        second = (self._points.T * self._weights) @ self._points * Fraction(1, self._common)
        return (second - np.outer(self.mean(), self.mean())).tolist()

    def factorial_moment(self, v):
        return self.expect(lambda u: math.prod(map(math.perm, u, v)))


def table_matrix(height, width):
    cells = [(i, j) for i in range(height) for j in range(width)]
    rows = [[int(i == line) for i, _ in cells] for line in range(height)]
    return rows + [[int(j == line) for _, j in cells] for line in range(width)]

"""Conditional likelihoods from a list of the whole fibre, and random data to fit."""

import math

import naive
import numpy as np
from scipy.optimize import linprog
from scipy.special import gammaln, logsumexp, softmax

import ahgm


class Listed:
    """The model log x = design · θ on the fibre of some counts."""

    def __init__(self, matrix, counts, design, offsets=0):
        self.points = np.array(naive.fibre(matrix, naive.times(matrix, counts)))
        moves = self.points - counts
        self.steps = (moves @ design).round(12)
        self.base = (gammaln(np.add(counts, 1)) - gammaln(self.points + 1)).sum(1)
        self.base += (moves * offsets).sum(1)
        self._distinct = np.unique(self.steps, axis=0)
        # The face holds the points that no normal can push below the counts.
        size, width = self._distinct.shape
        solution = linprog(
            np.r_[np.zeros(width), -np.ones(size)],
            np.c_[self._distinct, np.eye(size)],
            np.zeros(size),
            bounds=[(None, None)] * width + [(0, 1)] * size,
        ).x
        self.on_face = self.steps @ solution[:width] > -0.5
        steps, base, theta = self.steps[self.on_face], self.base[self.on_face], np.zeros(width)
        for _ in range(200):
            chances = softmax(base + steps @ theta)
            mean = chances @ steps
            information = ((steps - mean).T * chances) @ (steps - mean)
            self.covariance = np.linalg.pinv(information, 1e-11, hermitian=True)
            step = -self.covariance @ mean
            theta += step / max(1, np.abs(steps @ step).max() / 2)
            if np.abs(step).max() < 1e-12:
                break
        self.theta, self.expected = theta, chances @ self.points[self.on_face]
        self.log_likelihood = -logsumexp(base + steps @ theta)

    def contrast(self, k):
        """Return the estimate of k · θ and its standard error."""
        rises, falls = (
            linprog(-sign * k, self._distinct, np.zeros(len(self._distinct)), bounds=(-1, 1)).fun
            < -1e-7
            for sign in (1, -1)
        )
        if rises and falls:
            return math.nan, math.nan
        if rises or falls:
            return math.inf if rises else -math.inf, math.inf
        return k @ self.theta, math.sqrt(abs(k @ self.covariance @ k))


def circuits(matrix):
    """Return, for each cell outside the first basis, the move on both that is 1 on it."""
    matrix, basis, moves = np.array(matrix, float), [], []
    for cell, column in enumerate(matrix.T):
        if np.linalg.matrix_rank(matrix[:, [*basis, cell]]) > len(basis):
            basis.append(cell)
        else:
            moves.append(np.eye(matrix.shape[1])[cell])
            moves[-1][basis] = -np.linalg.lstsq(matrix[:, basis], column)[0]
    return moves


def agree(actual, wanted):
    np.testing.assert_allclose(np.ravel(actual), np.ravel(wanted), rtol=1e-7, atol=1e-7)


def cmle_against_listing(matrix, counts, design=None):
    """Check every estimate, limit and standard error."""
    fit = ahgm.cmle(counts, matrix, design=design)
    columns = np.eye(len(counts)) if design is None else np.array(design, float)
    listed = Listed(matrix, counts, columns)
    assert fit.on_boundary == (not listed.on_face.all())
    agree(fit.log_likelihood, listed.log_likelihood)
    agree(fit.expected, listed.expected)
    ratios = [listed.contrast(move @ columns) for move in circuits(matrix)]
    agree(np.c_[fit.log_odds_ratios, fit.standard_errors], ratios)
    if design is not None:
        wanted = list(map(listed.contrast, np.eye(columns.shape[1])))
        agree(np.c_[fit.coefficients, fit.coefficient_errors], wanted)


def sparse_strata(chance):
    """Return K×R×C counts, and their A."""
    shape = chance.choice(((3, 2, 2), (2, 2, 3), (2, 3, 2), (2, 3, 3), (4, 2, 2), (1, 3, 4)))
    pool = (0, 0, 1, 1, 2) if math.prod(shape) < 16 else (0, 0, 0, 1, 1)
    counts = np.reshape([chance.choice(pool) for _ in range(math.prod(shape))], shape)
    return counts, ahgm.model(shape, "conditional-independence").tolist()


def many_way(chance):
    """Return A and counts that are no table, and too many for the exact integer programs."""
    matrix = chance.choice(
        (
            ahgm.model((2, 3, 3), "no-three-way"),
            ahgm.model((2, 2, 2, 2), [(0, 1), (1, 2), (2, 3), (3, 0)]),
            ahgm.model((4, 4), "quasi-symmetry"),
            ahgm.model((4, 4), "quasi-independence"),
            ahgm.model(design=[[1, i % 5, i * i % 7] for i in range(14)]),
        )
    ).tolist()
    pool = (0, 0, 1) if len(matrix) == 3 else (0, 1, 1, 1, 2)
    return matrix, [chance.choice(pool) for _ in matrix[0]]


def covariates(chance, rows, widest=3):
    width = chance.randint(1, widest)
    pool = chance.choice(((0, 1), (0, 0, 1, -1, 2), (0, 0.5, 1.25, -0.1, 3)))
    return [[chance.choice(pool) for _ in range(width)] for _ in range(rows)]

"""The characteristic function of a block, and the Gaussian that fits its main peak.

Given the totals of its groups, U is multinomial in each group and Poisson elsewhere, and what is
left of Au = β is S = s in a lattice Z^k. Cells that add the same to S are of one kind, so for a
table the function takes one product of matrices. The contour passes a little beside the saddle
point, where the phase has no linear trend under the Gaussian.
"""

import math
from typing import NamedTuple

import gmpy2
import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING
from ahgm._base.inputs import Matrix
from ahgm._base.isolation import isolated
from ahgm._base.precision import precise
from ahgm._geometry import lattice
from ahgm._geometry.blocks import Block
from ahgm._geometry.integer_arrays import exact_array
from ahgm._poisson.chart import Chart
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import log_factorial

FLATTEST = 0.25  # a Gaussian of this curvature already covers a circle about evenly
_STEEP = 40  # past this curvature, no Gaussian reaches round the circle
_QUICK_REDUCTION = 60  # vectors


class _Equations(NamedTuple):
    """S = slopes·(counts of each kind). The last group holds the loose cells, and has no total."""

    groups: np.ndarray
    kinds: np.ndarray
    totals: tuple[int, ...]
    slopes: np.ndarray
    target: np.ndarray


def _equations(block: Block) -> _Equations:
    if (table := block.table) is not None:
        # Small margins make the integrand oscillate, unless they are summed out.
        sides = zip((table.row_sums, table.column_sums), np.array(table.cells).T, strict=True)
        (sums, kinds), (totals, groups) = sorted(sides, key=lambda s: sum(1 / n for n in s[0]))
        axes = np.argsort(sums, kind="stable")[:-1]
        target = np.array(sums, object)[axes]
        return _Equations(groups, kinds, totals, np.eye(len(sums))[axes], target)
    count = len(block.groups)
    groups = np.full(len(block.x), count)
    for group, (cells, _) in enumerate(block.groups):
        groups[list(cells)] = group
    firsts = (cells[0] for cells, _ in block.groups)
    chart = Chart(block, list(dict.fromkeys((*firsts, *range(len(groups))))))
    rows, target = chart.numerators[count:], chart.values[count:]
    if chart.divisor > 1:
        matrix = tuple(map(tuple, rows.tolist()))
        own = isolated(lattice.Lattice, matrix) if rows.size > 10**4 else lattice.lattice_of(matrix)
        rows, target = np.array(own.matrix, object), np.array(own.coordinates(list(target)), object)
    if (slopes := exact_array(rows)).dtype == object:
        raise AccuracyError("the entries of A are too large for cubature")
    totals = tuple(total for _, total in block.groups)
    return _Equations(groups, np.arange(len(groups)), totals, slopes.astype(float), target)


def _transform(rows: list[list[int]]) -> Matrix:
    return lattice.rows_of(fmpz_mat(rows).lll(transform=True)[1])


def reduction(vectors: np.ndarray) -> np.ndarray:
    """The integer matrix that takes rows of floats, resolved to about 1e-5, to an LLL basis."""
    whole = np.c_[np.round(1e5 * vectors), np.eye(len(vectors))]
    rows = [list(map(int, row)) for row in whole.tolist()]
    found = _transform(rows) if len(rows) <= _QUICK_REDUCTION else isolated(_transform, rows)
    return np.array(found, object)


class Integrand:
    """The function on the contour. `frame` takes standard normals to angles."""

    def __init__(self, fit: PoissonFit) -> None:
        self.groups, self.kinds, totals, self.slopes, target = _equations(fit.block)
        self.is_table, self.totals = fit.block.table is not None, np.array(totals, float)
        self.expected = self._in_groups(fit.means)
        lower = self._shape()
        pivots = lower.diagonal() ** 2
        if pivots.min() < _STEEP and (pivots < (lower**2).sum(axis=1) / 5).any():
            change = reduction(lower)
            self.slopes, target = change.astype(float) @ self.slopes, change @ target
            lower = self._shape()
        if (lower.diagonal() ** 2 < 1e-11 * (lower**2).sum(axis=1)).any():
            raise AccuracyError("the counts differ too much in size for cubature")
        deadline.check()
        self.target = target.astype(float)
        self.curvatures = np.maximum(lower.diagonal() ** 2, FLATTEST)
        self.triangle = (lower / lower.diagonal()).T  # from angles to independent ones
        self.frame = np.linalg.inv(self.triangle) / np.sqrt(self.curvatures)
        self.loadings = self.frame.T @ self.centred  # each cell's phase, in standard normals
        self.variances = (self.loadings**2).sum(axis=0)
        self.trust = np.exp(-1 / self.curvatures)  # how far polynomials hold along each axis
        typical = np.sqrt(((self.frame.T @ self.slopes) ** 2).sum(axis=0))[self.kinds]
        self.slack = 8 * ROUNDING * self.expected * typical  # each cell's rounding of the phase
        self.rounding = 64 * ROUNDING + float(self.slack.sum())
        self._leave_the_saddle(fit, totals)

    def group_sums(self, values: np.ndarray) -> np.ndarray:
        """For a vector over the cells."""
        return np.bincount(self.groups, values, len(self.totals) + 1)

    def _in_groups(self, means: np.ndarray) -> np.ndarray:
        return np.asarray(
            means * np.append(self.totals / self.group_sums(means)[:-1], 1)[self.groups]
        )

    def _shares(self, means: np.ndarray) -> np.ndarray:
        """Each group's chance of each kind, and in a last row the loose means."""
        shares = np.zeros((len(self.totals) + 1, self.slopes.shape[1]))
        np.add.at(shares, (self.groups, self.kinds), means)
        shares[:-1] /= self.totals[:, None]
        return shares

    def _shape(self) -> np.ndarray:
        """The Cholesky factor of the covariance of S."""
        deadline.check()
        self.centres = self.slopes @ self._shares(self.expected).T
        self.centres[:, -1] = 0
        self.centred = self.slopes[:, self.kinds] - self.centres[:, self.groups]
        cov = (self.centred * self.expected) @ self.centred.T
        try:
            return np.linalg.cholesky(cov + np.diag(1e-14 * cov.diagonal() + 1e-6))
        except np.linalg.LinAlgError:
            raise AccuracyError("the counts differ too much in size for cubature") from None

    def _leave_the_saddle(self, fit: PoissonFit, totals: tuple[int, ...]) -> None:
        lost = self.expected * -np.expm1(-self.variances / 2)
        step = self.trust * (self.loadings @ lost)
        step /= max(1.0, float(np.abs(step @ self.loadings).max()))
        tilt = self.frame @ step
        growth = np.expm1(step @ self.loadings)
        self.means = self._in_groups(self.expected * (1 + growth))
        shares = self._shares(self.means)
        self.shares, self.loose = shares[:-1], shares[-1]
        gains = self.group_sums(self.expected * growth)
        drift = self.centres[:, :-1] @ self.totals - self.target
        tilted = self.totals @ np.log1p(gains[:-1] / self.totals) + gains[-1] + tilt @ drift
        with precise():
            masses = [gmpy2.mpfr(0)] * (len(totals) + 1)
            for group, mean in zip(self.groups.tolist(), fit.precise_means, strict=True):
                masses[group] += mean
            pairs = zip(totals, masses, strict=False)
            fixed = sum(total * gmpy2.log(mass) - log_factorial(total) for total, mass in pairs)
            volume = -float(np.log(2 * math.pi * self.curvatures).sum()) / 2
            # log Z, were the integrand its Gaussian
            self.log_scale = fit.log_tilt + fixed + masses[-1] + float(tilted) + volume

    def turns(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """cos − 1 and sin of each kind's phase, from one tangent: that is far quicker."""
        tangents = np.tan(self.slopes.T @ (angles / 2))
        sines = 2 * tangents / (1 + tangents * tangents)
        return -tangents * sines, sines

"""The nodes of the trapezoid rule: a grid on the torus, pruned to where the integrand matters.

A *group* is a set of cells with a fixed total. Given those totals, U is multinomial in each group,
and the *ungrouped* cells are Poisson. What is left of Au = β is k equations S = s, solved here for
the cells that vary most. Each has an angle, an *axis* of the torus, and the integrand is the
characteristic function of S − s. A grid of n nodes on an axis confuses S = s only with values n or
more away (*aliasing*), so Chernoff's bound fixes n.

The integrand is at most exp(−Σ w (1 − cos φ)), summed over the ungrouped cells and the pairs within
a group, with φ their phase. That confines the nodes that matter to an ellipsoid around each peak.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.inputs import Vector
from ahgm._base.precision import precise
from ahgm._geometry import lattice
from ahgm._geometry.lattice_points import Ellipsoid
from ahgm._poisson.chart import Chart
from ahgm._poisson.fit import PoissonFit

# Chernoff's bound is tried at these multiples of a steepest tilt, to either side.
_TILT_FACTORS = np.concatenate([sign * 0.7 ** np.arange(20) for sign in (1, -1)])
_LARGEST_EXPONENT = 200  # of a tilt's factor on one cell, well within the range of floats
_FULLY_PAIRED = 12  # the largest cells of a group; the others are paired with the largest alone
_SHRINKING_ROUNDS = 6


@dataclass(frozen=True)
class TorusPeak:
    """The nodes around one point of the torus at which every basis cell has phase 0."""

    coset: Vector  # the phase of each cell there, in turns times the chart's divisor
    cell_phases: np.ndarray  # the same as angles
    target_phase: float  # the phase of s there
    ellipsoid: Ellipsoid
    radii: np.ndarray  # the largest node number on each axis

    def limits(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the range of nodes on the next axis, for each column of nodes on earlier axes.

        The first axis starts at 0, since the other half gives the complex conjugates.
        """
        low, high = self.ellipsoid(outer)
        radius = self.radii[len(outer)]
        return np.maximum(low, -radius if len(outer) else 0), np.minimum(high, radius)


class TorusGrid:
    """The law of S, and a grid on which the aliases of moments up to an order are below e^−depth.

    The grid also serves the targets β ± A·leeway. Its arrays are:
    - `membership` (0 or 1) and the multinomial `probabilities`, of shape (groups, cells);
    - `means` given the groups' totals, and `ungrouped` (0 or 1), of shape (cells,);
    - `slopes`, the matrix of S, and `centred_slopes`, less each group's average: (axes, cells);
    - `drift`, which is E S − s, and `node_counts`, of shape (axes,).
    """

    def __init__(
        self, fit: PoissonFit, order: int, depth: float, most_peaks: int, leeway: Vector
    ) -> None:
        block, groups, self._depth = fit.block, fit.block.multinomial_groups, depth
        self.totals = np.array([total for _, total in groups], float)
        self.membership = np.zeros((len(groups), len(block.x)))
        precise_means = np.array(fit.precise_means, object)
        with precise():
            self.poisson_totals = [sum(fit.precise_means[i] for i in cells) for cells, _ in groups]
            for group, (cells, total) in enumerate(groups):
                self.membership[group, cells] = 1
                precise_means[list(cells)] *= total / self.poisson_totals[group]
        self.means = precise_means.astype(float)
        self.ungrouped = 1 - self.membership.sum(axis=0)
        self.probabilities = self.membership * self.means / self.totals[:, None]

        # The groups' equations are solved for their largest cells, and come first in the chart.
        log_variances = fit.log_means + np.log(self.probabilities.max(axis=1)) @ self.membership
        log_variances[self.probabilities.argmax(axis=1)] = np.inf
        self._chart = chart = Chart(block, np.argsort(-log_variances, kind="stable").tolist())
        self._axes = slice(len(groups), None)
        self.slopes = chart.slopes[self._axes]
        self.centred_slopes = self.slopes - (self.slopes @ self.probabilities.T) @ self.membership
        with precise():
            drift = chart.numerators[self._axes] @ precise_means - chart.values[self._axes]
        self.drift = drift.astype(float) / chart.divisor

        # A moment of order r is a sum for β less r columns of A.
        padding = order * np.ptp(np.c_[self.slopes, np.zeros(len(self.slopes))], axis=1)
        padding += np.abs(self._change_of_s(leeway)) if leeway else 0
        distances = self._chernoff_radii() + np.abs(self.drift) + padding
        self.node_counts = (distances + 1) // 2 * 2 + 1  # odd, so that the grid is symmetric
        cosets = self._cosets(most_peaks)
        self.size = float(np.prod(self.node_counts)) * len(cosets)
        self.peaks = list(self._peaks(cosets, order))

    def phases_of(self, move: Vector, peak: TorusPeak, nodes: np.ndarray) -> np.ndarray:
        """Return what a move that keeps the groups' totals adds to the phase at each node."""
        divisor = self._chart.divisor
        at_peak = _wrap(2 * np.pi * (lattice.dot(peak.coset, move) % divisor / divisor))
        per_node = self._change_of_s(move) * (2 * np.pi / self.node_counts)
        return np.asarray(per_node @ nodes + at_peak)

    def _change_of_s(self, move: Vector) -> np.ndarray:
        numerators = self._chart.numerators[self._axes] @ np.array(move, object)
        return np.asarray(numerators.astype(float) / self._chart.divisor)

    def _chernoff_radii(self) -> np.ndarray:
        """Return for each axis a distance from E S that S passes with probability < e^−depth.

        It is the least (K(t) + depth) / |t| over some tilts t, on the worse side of the mean,
        where K is the cumulant generating function of that coordinate of S − E S.
        """
        slopes = self.centred_slopes
        deviations = np.sqrt(slopes**2 @ self.means) + 1e-100
        normal_tilts = np.sqrt(2 * self._depth) / deviations
        steepest = np.minimum(normal_tilts, _LARGEST_EXPONENT / np.abs(slopes).max(axis=1))
        tilts = steepest[:, None] * _TILT_FACTORS
        exponents = tilts[:, :, None] * slopes[:, None, :]
        exp_remainders = np.expm1(exponents) - exponents
        cumulants = np.log1p(exp_remainders @ self.probabilities.T) @ self.totals
        cumulants += exp_remainders @ (self.means * self.ungrouped)
        radii = (cumulants + self._depth) / np.abs(tilts)
        return np.asarray(radii.reshape(len(slopes), 2, -1).min(axis=2).max(axis=1))

    def _cosets(self, most: int) -> list[Vector]:
        """Return the phases that whole turns of the axes can give the cells and, last, the target.

        They are in units of 1 / divisor of a turn, and each marks a possible peak.
        """
        chart = self._chart
        generators = np.c_[chart.numerators, chart.values][self._axes] % chart.divisor
        cosets = [(0,) * generators.shape[1]]
        seen = set(cosets)
        for coset in cosets:
            deadline.check()
            new = set(map(tuple, (generators + np.array(coset, object)) % chart.divisor)) - seen
            seen |= new
            cosets += sorted(new)
            if len(cosets) > most:
                raise AccuracyError("the contour sum has too many peaks")
        return cosets

    def _bounding_pairs(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of cells in the bound on the integrand, as two rows, and their w.

        An ungrouped cell is paired with one past the last, whose phase is 0.
        """
        pairs = [(cell, len(self.means)) for cell in np.flatnonzero(self.ungrouped).tolist()]
        weights = list(self.means[self.ungrouped > 0])
        for total, p, members in zip(self.totals, self.probabilities, self.membership, strict=True):
            cells = sorted(np.flatnonzero(members).tolist(), key=lambda cell: -p[cell])
            in_group = list(combinations(cells[:_FULLY_PAIRED], 2))
            in_group += [(cells[0], cell) for cell in cells[_FULLY_PAIRED:]]
            pairs += in_group
            weights += [max(total - order, 0) * p[i] * p[j] for i, j in in_group]
        return np.array(pairs).T, np.array(weights)

    def _peaks(self, cosets: list[Vector], order: int) -> Iterator[TorusPeak]:
        """Yield the peaks near which the integrand may exceed e^−depth."""
        (left_cells, right_cells), weights = self._bounding_pairs(order)
        axes = len(self.slopes)
        cell_forms = np.vstack((self.slopes.T, np.zeros(axes)))
        forms = cell_forms[left_cells] - cell_forms[right_cells]  # from angles to each pair's phase
        cap = self._depth + 1.5 * axes  # the mass outside an ellipsoid grows with its dimension
        radius_squared = cap + 0.01 * axes  # with room for the ridge in `_enclose`
        spacing = 2 * np.pi / self.node_counts
        for coset in cosets:
            deadline.check()
            phases = _wrap(2 * np.pi * (np.array(coset, float) / self._chart.divisor))
            padded = np.append(phases[:-1], 0)
            offsets = np.abs(_wrap(padded[left_cells] - padded[right_cells]))
            rows, angle_bounds, phase_bounds = _enclose(
                forms, weights * (offsets < 1e-9), radius_squared
            )
            if weights @ (1 - np.cos(np.maximum(offsets - phase_bounds, 0))) > cap:
                continue
            ellipsoid = Ellipsoid(rows * spacing, np.zeros(len(rows)), radius_squared)
            radii = np.minimum(self.node_counts // 2, angle_bounds // spacing).astype(np.int64)
            yield TorusPeak(coset[:-1], phases[:-1], float(phases[-1]), ellipsoid, radii)


def _enclose(
    forms: np.ndarray, weights: np.ndarray, radius_squared: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Enclose the angles y at which Σ weights·(1 − cos(forms·y)) may be below `radius_squared`.

    Return the rows R of an ellipsoid |Ry|² ≤ radius_squared, bounds on |y|, and bounds on
    |forms·y|. Tighter bounds give a smaller ellipsoid and the reverse, so both shrink in turn.
    """
    axes = forms.shape[1]
    angle_bounds = np.full(axes, np.pi)
    phase_bounds = np.abs(forms) @ angle_bounds
    ridge = np.eye(axes) * 0.1 / np.pi  # keeps the ellipsoid bounded; adds at most 0.01 an axis
    for _ in range(_SHRINKING_ROUNDS):
        # On |φ| ≤ B ≤ 2π, 1 − cos φ is at least φ² (1 − cos B) / B².
        curvatures = weights * np.sinc(np.minimum(phase_bounds / (2 * np.pi), 1)) ** 2 / 2
        rows = np.vstack((forms * np.sqrt(curvatures)[:, None], ridge))
        scale = np.sqrt((rows**2).sum(axis=0))
        inverse = np.linalg.inv((rows / scale).T @ (rows / scale)) / scale / scale[:, None]
        angle_bounds = np.minimum(angle_bounds, np.sqrt(radius_squared * inverse.diagonal()))
        in_ellipsoid = np.sqrt(radius_squared * np.abs(((forms @ inverse) * forms).sum(axis=1)))
        previous = phase_bounds
        phase_bounds = np.minimum(np.abs(forms) @ angle_bounds, in_ellipsoid)
        if previous.max() < 0.5 or (phase_bounds >= 0.9 * previous).all():  # little is left to gain
            break
    return rows, angle_bounds, phase_bounds


def _wrap(angles: np.ndarray | float) -> np.ndarray:
    """Return the equivalent angles from −π to π."""
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))

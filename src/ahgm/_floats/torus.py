"""The nodes of a contour sum: a grid on the torus, pruned to where the integrand matters.

Given the totals of its groups, U is multinomial in each group and Poisson elsewhere. What is left
of Au = β is k equations S = s, solved here for the cells that vary most. A grid of n_e nodes on
axis e confuses S = s only with values n_e or more away, so Chernoff's bound fixes n_e.

The integrand is at most exp(−Σ w (1 − cos φ)), summed over the loose cells and the pairs within a
group, with φ their phase. That confines the nodes that matter to an ellipsoid around each peak.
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
from ahgm._poisson.fit import Chart, PoissonFit

_TILTS = np.concatenate([sign * 0.7 ** np.arange(20) for sign in (1, -1)])


@dataclass(frozen=True)
class Peak:
    """The nodes around one point at which every basis cell has phase 0."""

    coset: Vector  # the phase of each cell there, in turns times the divisor
    offsets: np.ndarray  # and as an angle
    target_offset: float
    ellipsoid: Ellipsoid
    reach: np.ndarray  # the largest node number on each axis

    def __call__(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its limits. The first axis starts at 0: the other half is the complex conjugate."""
        low, high = self.ellipsoid(outer)
        reach = self.reach[len(outer)]
        return np.maximum(low, -reach if len(outer) else 0), np.minimum(high, reach)


class Torus:
    """The law of S, and a grid on which its aliases are below e^−depth."""

    def __init__(
        self, fit: PoissonFit, order: int, depth: float, most_peaks: int, leeway: Vector
    ) -> None:
        block, self._depth = fit.block, depth
        self.totals = np.array([total for _, total in block.groups], float)
        self.members = np.zeros((len(block.groups), len(block.x)))
        expected = np.array(fit.precise_means, object)
        with precise():
            self.masses = [
                sum(fit.precise_means[cell] for cell in cells) for cells, _ in block.groups
            ]
            for group, (cells, total) in enumerate(block.groups):
                self.members[group, cells] = 1
                expected[list(cells)] *= total / self.masses[group]
        self.expected = expected.astype(float)
        self.loose = 1 - self.members.sum(axis=0)
        self.shares = self.members * self.expected / self.totals[:, None]
        largest = self.shares.argmax(axis=1).tolist()
        variation = fit.log_means + np.log(self.shares.max(axis=1)) @ self.members
        variation[largest] = np.inf
        self._chart = chart = Chart(block, np.argsort(-variation, kind="stable").tolist())
        self._axes = slice(len(largest), None)
        self.slopes = chart.slopes[self._axes]
        with precise():
            drift = chart.numerators[self._axes] @ expected - chart.values[self._axes]
        self.drift = drift.astype(float) / chart.divisor
        self.centred = self.slopes - (self.slopes @ self.shares.T) @ self.members
        margin = order * np.ptp(np.c_[self.slopes, np.zeros(len(self.slopes))], axis=1)
        margin += np.abs(self._change(leeway)) if leeway else 0
        self.nodes = (self._tails() + np.abs(self.drift) + margin + 1) // 2 * 2 + 1
        self._cosets = self._all_cosets(most_peaks)
        self.grid_size = float(np.prod(self.nodes)) * len(self._cosets)
        self.peaks = list(self._peaks(order))

    def _change(self, move: Vector) -> np.ndarray:
        """What a move of the counts adds to S."""
        numerators = self._chart.numerators[self._axes] @ np.array(move, object)
        return np.asarray(numerators.astype(float) / self._chart.divisor)

    def turns(self, move: Vector, peak: Peak, nodes: np.ndarray) -> np.ndarray:
        """What a move that keeps the groups' totals adds to the phase at some nodes."""
        divisor = self._chart.divisor
        offset = _wrapped(2 * np.pi * (lattice.dot(peak.coset, move) % divisor / divisor))
        return np.asarray(self._change(move) * (2 * np.pi / self.nodes) @ nodes + offset)

    def _tails(self) -> np.ndarray:
        """For each axis, a distance from the mean that S passes with probability below e^−depth."""
        spread = np.sqrt(self.centred**2 @ self.expected) + 1e-100
        steepest = np.minimum(
            np.sqrt(2 * self._depth) / spread, 200 / np.abs(self.centred).max(axis=1)
        )
        tilts = steepest[:, None] * _TILTS
        exponents = tilts[:, :, None] * self.centred[:, None, :]
        excess = np.expm1(exponents) - exponents
        cumulant = np.log1p(excess @ self.shares.T) @ self.totals + excess @ (
            self.expected * self.loose
        )
        distances = (cumulant + self._depth) / np.abs(tilts)
        return np.asarray(distances.reshape(len(spread), 2, -1).min(axis=2).max(axis=1))

    def _all_cosets(self, most: int) -> list[tuple[int, ...]]:
        """Whole turns of the axes turn the other cells by multiples of 1 / divisor."""
        chart = self._chart
        turns = np.c_[chart.numerators, chart.values][self._axes] % chart.divisor
        found = [(0,) * turns.shape[1]]
        seen = set(found)
        for coset in found:
            deadline.check()
            fresh = set(map(tuple, (turns + np.array(coset, object)) % chart.divisor)) - seen
            seen |= fresh
            found += sorted(fresh)
            if len(found) > most:
                raise AccuracyError("the contour sum has too many peaks")
        return found

    def _edges(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of cells whose phases bound the integrand, and their weights.

        A loose cell is paired with one past the last, whose phase is 0.
        """
        edges = [(cell, len(self.expected)) for cell in np.flatnonzero(self.loose).tolist()]
        weights = list(self.expected[self.loose > 0])
        for total, shares, members in zip(self.totals, self.shares, self.members, strict=True):
            heaviest = sorted(np.flatnonzero(members).tolist(), key=lambda cell: -shares[cell])
            pairs = [*combinations(heaviest[:12], 2), *((heaviest[0], i) for i in heaviest[12:])]
            edges += pairs
            weights += [max(total - order, 0) * shares[i] * shares[j] for i, j in pairs]
        return np.array(edges).T, np.array(weights)

    def _peaks(self, order: int) -> Iterator[Peak]:
        (heads, tails), weights = self._edges(order)
        axes = len(self.slopes)
        phases = np.vstack((self.slopes.T, np.zeros(axes)))
        forms = phases[heads] - phases[tails]
        cut = self._depth + 1.5 * axes  # the mass outside an ellipsoid grows with its dimension
        for coset in self._cosets:
            deadline.check()
            offsets = _wrapped(2 * np.pi * (np.array(coset, float) / self._chart.divisor))
            turned = np.append(offsets[:-1], 0)
            shifts = np.abs(_wrapped(turned[heads] - turned[tails]))
            centred = weights * (shifts < 1e-9)
            box = np.full(axes, np.pi)
            spans = np.abs(forms) @ box
            for _ in range(6):
                # On |φ| ≤ B ≤ 2π, 1 − cos φ is at least φ² (1 − cos B) / B².
                curvature = centred * np.sinc(np.minimum(spans / (2 * np.pi), 1)) ** 2 / 2
                rows = np.vstack((forms * np.sqrt(curvature)[:, None], np.eye(axes) * 0.1 / np.pi))
                room = cut + 0.01 * axes
                scale = np.sqrt((rows**2).sum(axis=0))
                inverse = np.linalg.inv((rows / scale).T @ (rows / scale)) / scale / scale[:, None]
                box = np.minimum(box, np.sqrt(room * inverse.diagonal()))
                within = np.sqrt(room * np.abs(((forms @ inverse) * forms).sum(axis=1)))
                spans, before = np.minimum(np.abs(forms) @ box, within), spans
                if before.max() < 0.5 or (spans >= 0.9 * before).all():
                    break
            if weights @ (1 - np.cos(np.maximum(shifts - spans, 0))) > cut:
                continue
            spacing = 2 * np.pi / self.nodes
            ellipsoid = Ellipsoid(rows * spacing, np.zeros(len(rows)), room)
            reach = np.minimum(self.nodes // 2, box // spacing).astype(np.int64)
            yield Peak(coset[:-1], offsets[:-1], float(offsets[-1]), ellipsoid, reach)


def _wrapped(angles: np.ndarray | float) -> np.ndarray:
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))

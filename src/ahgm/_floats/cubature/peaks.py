"""The other peaks of the integrand, which points drawn around the main one may never meet.

A peak is a place where nearly all large cells have made whole turns. That happens where those
cells generate a smaller lattice, or form a long thin cycle. The search climbs from starts that are
aimed at both, and from random ones. It also follows the ridges along which one cell turns, since
those can bend away from the Gaussian. It is a search and no proof.
"""

from typing import NamedTuple

import numpy as np

from ahgm._base.loops import checked
from ahgm._floats.cubature.integrand import Integrand, reduction
from ahgm._floats.cubature.lattice_rule import uniforms
from ahgm._floats.cubature.outposts import ORDINARY, Outposts
from ahgm._geometry.integer_arrays import distinct
from ahgm._poisson.chart import first_basis

_STEPS, _DEEPEST = 60, 40
_DRAGGED, _RANDOM, _SPARE_CELLS = 24, 64, 24
_PARTS_OF_A_TURN = (0.25, 0.375, 0.5)
_PEAK_BREADTH, _RIDGE_BREADTH = 8, 2  # each has a mirror image, and a peak may be wide
_ROUNDS = 5
_SPLIT_WITHIN, _MOST_SPLIT = 1.5, 4000  # widths, places
_HITS = 8  # with many times more points on it than this, a peak shows in the standard error


class Peaks:
    """The peaks and ridges that the climbs end on, and the places that they pass.

    A `thorough` search has several rounds, and puts outposts on what it finds. Its last round has
    no say in them, so that it can show what they leave uncovered.
    """

    def __init__(self, integrand: Integrand, widths: np.ndarray, thorough: bool) -> None:
        if thorough:
            rounds = [_wrapped(integrand, _search(integrand, k), widths) for k in range(_ROUNDS)]
        else:
            rounds = [_search(integrand, 0)]
        ends, breadths, passed = (np.hstack(own) for own in zip(*rounds, strict=True))
        grid = np.round(ends * (12 / np.pi) + 0.3).astype(np.int64) % 24
        different = np.unique(grid, axis=1, return_index=True)[1]
        self._breadths, self.outposts = breadths[different], Outposts(np.zeros((len(widths), 0)))
        if thorough:
            angles = np.hstack([np.c_[own.ends, own.passed] for own in rounds[:-1]])
            known = _Places.at(integrand, angles, widths)
            self.outposts = Outposts.covering(known.places, known.heights(2))
        self._covers = [
            _Cover(_Places.at(integrand, angles, widths), self.outposts)
            for angles in (ends[:, different], passed)
        ]

    def unseen(self, points: float, order: int) -> float:
        """The mass, over that of the main peak, that so many points may miss."""
        ends, passed = (cover.unseen(points, order) for cover in self._covers)
        return float(max(self._breadths @ ends, _PEAK_BREADTH * passed.max(initial=0)))


class _Round(NamedTuple):
    """The angles that some climbs end on, the breadths there, and the angles that they pass."""

    ends: np.ndarray
    breadths: np.ndarray
    passed: np.ndarray


def _search(integrand: Integrand, number: int) -> _Round:
    """Each round turns other cells, holds them at other angles, and has other random starts."""
    turned = _dragged(integrand, number)
    periods = [] if number else [_periods(integrand)]
    free = np.hstack((integrand.frame @ turned, *periods, _scattered(integrand, number)))
    held = np.hstack([(part - number / (8 * _ROUNDS)) * turned for part in _PARTS_OF_A_TURN])
    ends, passed = _climbed(
        integrand,
        np.hstack((free, integrand.frame @ held)),
        np.hstack((0 * free, held / np.sqrt((held**2).sum(axis=0)))),
    )
    breadths = np.repeat((_PEAK_BREADTH, _RIDGE_BREADTH), (free.shape[1], held.shape[1]))
    return _Round(ends, breadths, passed)


def _wrapped(integrand: Integrand, found: _Round, widths: np.ndarray) -> _Round:
    """With places just past half a turn: a peak near it goes on at the sampler's far side."""
    angles = np.c_[found.ends, found.passed]
    highest = np.argsort(_landscape(integrand, angles)[0], kind="stable")
    independent = _nearest(integrand, angles[:, highest])
    is_near = np.pi - np.abs(independent.T) < _SPLIT_WITHIN * widths
    places, axes = (indices[:_MOST_SPLIT] for indices in np.nonzero(is_near))
    moved = independent[:, places]
    moved[axes, range(len(axes))] = np.copysign(np.pi + 1e-6, independent[axes, places])
    return found._replace(passed=np.c_[found.passed, np.linalg.solve(integrand.triangle, moved)])


class _Places(NamedTuple):
    """Columns in the sampler's widths, with the first and last results of `_landscape`."""

    places: np.ndarray
    depths: np.ndarray
    weakest: np.ndarray

    @classmethod
    def at(cls, integrand: Integrand, angles: np.ndarray, widths: np.ndarray) -> "_Places":
        depths, _, weakest = _landscape(integrand, angles)
        return cls(_nearest(integrand, angles) / widths[:, None], depths, weakest)

    def heights(self, order: int) -> np.ndarray:
        """The integrand of a moment lacks as many factors as its order."""
        return np.asarray(np.exp(-np.maximum(self.depths - order * self.weakest, 0)))


class _Cover:
    """How densely the sampler's points lie on some places."""

    def __init__(self, places: _Places, others: Outposts) -> None:
        distances, shares = others.near(places.places)
        self._places, self._densities = places, shares @ np.exp(-(distances**2) / 2)
        self._chances = shares @ np.exp(-distances * (1 + distances) / 2)

    def unseen(self, points: float, order: int) -> np.ndarray:
        # What lies under the sampler's own tail is ordinary noise.
        excess = np.maximum(self._places.heights(order) - ORDINARY * self._densities, 0)
        return np.asarray(excess * np.exp(-points * self._chances / _HITS))


def _landscape(
    integrand: Integrand, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A smooth floor for −log |f|, its gradient, and the most that one factor adds to it."""
    cosines, sines = integrand.turns(angles)
    real, imaginary = 1 + integrand.shares @ cosines, integrand.shares @ sines
    moduli = np.sqrt(real**2 + imaginary**2) + 1e-300
    depths = integrand.totals @ (1 - moduli) - integrand.loose @ cosines
    pulls = integrand.shares.T * integrand.totals
    forces = sines * (pulls @ (real / moduli) + integrand.loose[:, None])
    forces -= (1 + cosines) * (pulls @ (imaginary / moduli))
    return depths, integrand.slopes @ forces, (1 - moduli).max(axis=0, initial=0)


def _climbed(
    integrand: Integrand, angles: np.ndarray, barred: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The top from each start, at right angles to its barred direction; and high places passed.

    No curvature exceeds that of the main peak, so steps by that one always gain.
    """
    moving, passed = np.arange(angles.shape[1]), []
    for _ in checked(range(_STEPS)):
        depths, gradients, _ = _landscape(integrand, angles[:, moving])
        passed.append(angles[:, moving[(depths > 0.5) & (depths < _DEEPEST)]])
        steps = integrand.frame.T @ gradients
        steps -= barred[:, moving] * (barred[:, moving] * steps).sum(axis=0)
        angles[:, moving] -= integrand.frame @ steps
        if not len(moving := moving[(steps**2).sum(axis=0) > 1e-3]):
            break
    return angles, np.hstack(passed)


def _nearest(integrand: Integrand, angles: np.ndarray) -> np.ndarray:
    """The independent angles, each brought within half a turn."""
    independent = integrand.triangle @ angles
    for axis in reversed(range(len(angles))):
        whole = 2 * np.pi * np.round(independent[axis] / (2 * np.pi))
        independent -= np.outer(integrand.triangle[:, axis], whole)
    return np.asarray(independent)


def _dragged(integrand: Integrand, number: int) -> np.ndarray:
    """In standard normals: a cell that the others hold least makes a turn, and they follow."""
    variances, means = integrand.variances + 1e-100, integrand.expected
    others = np.maximum(1 - means / np.append(integrand.totals, np.inf)[integrand.groups], 1e-6)
    slack = variances / others**2
    measures = (slack, slack * np.minimum(means, 1), slack * means * others)
    ranks = np.arange(number * _DRAGGED, (number + 1) * _DRAGGED) % len(means)
    cells = distinct([np.argsort(-measure, kind="stable")[ranks] for measure in measures])
    cells = cells[(others[cells] > 1e-6) & (variances[cells] > 1e-30)]
    turns = 2 * np.pi * others[cells] / variances[cells]
    return np.asarray(integrand.loadings[:, cells] * turns)


def _periods(integrand: Integrand) -> np.ndarray:
    """Whole turns of the largest cells that some angles nearly give, by lattice reduction."""
    if integrand.is_table:  # any basis of its cells generates the whole lattice
        return np.zeros((len(integrand.slopes), 0))
    by_size = np.argsort(-integrand.expected, kind="stable")
    present, firsts = np.unique(integrand.groups[by_size], return_index=True)
    largest = np.zeros_like(integrand.centres)
    largest[:, present] = integrand.slopes[:, integrand.kinds[by_size[firsts]]]
    largest[:, -1] = 0
    steps = (integrand.slopes[:, integrand.kinds] - largest[:, integrand.groups])[:, by_size]
    basis = first_basis(steps)
    spare = np.setdiff1d(np.flatnonzero(steps.any(axis=0)), basis, assume_unique=True)
    chosen = np.append(basis, spare[:_SPARE_CELLS]).astype(int)
    weights = np.sqrt(np.clip(integrand.expected[by_size[chosen]], 0.01, 1e6))
    forms = (steps[:, chosen] * weights).T
    nearest = np.linalg.pinv(forms) * weights
    whole = reduction((np.diag(weights) - forms @ nearest).T).astype(float)
    return np.asarray(2 * np.pi * (nearest @ whole.T % 1))


def _scattered(integrand: Integrand, seed: int) -> np.ndarray:
    axes = len(integrand.slopes)
    return np.reshape(2 * np.pi * uniforms(seed, axes * _RANDOM), (axes, _RANDOM))

"""The search for other peaks of the integrand f, which points around the main one may never meet.

A peak is a place where the phases of nearly all large cells have made whole turns. That happens
where those cells generate a smaller lattice, or form a long thin cycle. Gradient ascent starts from
angles that are aimed at both, and from random ones. It also follows the ridges along which one cell
turns, since those can bend away from the Gaussian. It is a search and no proof.

The *depth* of a place is about −log |f|. The sampler's `widths` are its standard deviations in the
independent angles. A *turn* is 2π, and the *seam* is where an angle wraps round, at half a turn.
Angles and positions are columns. `integrand` defines groups, phases and standard normals.
"""

from typing import NamedTuple

import numpy as np

from ahgm._base.deadline import checked
from ahgm._floats.cubature.integrand import Integrand, lll_transform
from ahgm._floats.cubature.lattice_rule import uniforms
from ahgm._floats.cubature.secondary_modes import COVERED_RATIO, SecondaryModes
from ahgm._geometry.integer_arrays import distinct
from ahgm._poisson.chart import first_basis

_ASCENT_STEPS = 60
_SHALLOWEST, _DEEPEST = 0.5, 40  # a visited place of other depth is the main peak, or negligible
_TURNED_CELLS, _RANDOM_STARTS = 24, 64  # in each round
_SPARE_CELLS = 24  # past a basis, among the cells that should all make whole turns
_RIDGE_TURNS = (0.25, 0.375, 0.5)  # at which a cell is held, to find the crest of its ridge
_PEAK_BREADTH, _RIDGE_BREADTH = 8, 2  # mass over height: each has a mirror image, and may be wide
_THOROUGH_ROUNDS = 5
_NEAR_SEAM, _MOST_AT_SEAM = 1.5, 4000  # widths from half a turn; places
_HITS = 8  # with many times more points on it than this, a peak shows in the standard error


class TorusPeakSearch:
    """The peaks and ridges that the ascents end on, and the places that they visit.

    A `thorough` search has several rounds, and puts secondary modes on what it finds. Its last
    round has no say in them, so that it can show what they leave uncovered.
    """

    def __init__(self, integrand: Integrand, widths: np.ndarray, thorough: bool) -> None:
        if thorough:
            rounds = [_search_round(integrand, number) for number in range(_THOROUGH_ROUNDS)]
            rounds = [_add_seam_places(integrand, ascents, widths) for ascents in rounds]
            angles = np.hstack([np.c_[ascents.ends, ascents.visited] for ascents in rounds[:-1]])
            known = TorusPlaces.at(integrand, angles, widths)
            self.secondary_modes = SecondaryModes.covering(known.positions, known.heights(2))
        else:
            rounds = [_search_round(integrand, 0)]
            self.secondary_modes = SecondaryModes(np.zeros((len(widths), 0)))
        ends, breadths, visited = map(np.hstack, zip(*rounds, strict=True))
        # Ends are one if they agree to 1/24 of a turn; the offset keeps usual angles off edges.
        rounded = np.round(ends * (12 / np.pi) + 0.3).astype(np.int64) % 24
        different = np.unique(rounded, axis=1, return_index=True)[1]
        self._breadths = breadths[different]
        self._ends, self._visited = (
            Coverage(TorusPlaces.at(integrand, angles, widths), self.secondary_modes)
            for angles in (ends[:, different], visited)
        )

    def missed_mass(self, points: float, order: int) -> float:
        """Return the mass, over that of the main peak, that a rule of so many points may miss."""
        at_ends = self._breadths @ self._ends.missed_heights(points, order)
        on_the_way = _PEAK_BREADTH * self._visited.missed_heights(points, order).max(initial=0)
        return float(max(at_ends, on_the_way))


class _Ascents(NamedTuple):
    """The angles that some ascents end on, the breadths there, and the angles that they visit."""

    ends: np.ndarray
    breadths: np.ndarray
    visited: np.ndarray


class TorusPlaces(NamedTuple):
    """Positions in the sampler's widths, their depths, and the most that one trial adds to each."""

    positions: np.ndarray
    depths: np.ndarray
    trial_depths: np.ndarray

    @classmethod
    def at(cls, integrand: Integrand, angles: np.ndarray, widths: np.ndarray) -> "TorusPlaces":
        depths, _, trial_depths = _depths(integrand, angles)
        positions = independent_angles(integrand.to_independent, angles) / widths[:, None]
        return cls(positions, depths, trial_depths)

    def heights(self, order: int) -> np.ndarray:
        """Return bounds on the integrand of a moment, which lacks as many trials as its order."""
        return np.asarray(np.exp(-np.maximum(self.depths - order * self.trial_depths, 0)))


class Coverage:
    """How densely the sampler's points lie on some places."""

    def __init__(self, places: TorusPlaces, modes: SecondaryModes) -> None:
        distances, shares = modes.distances_and_shares(places.positions)
        self._places = places
        self._densities = shares @ np.exp(-(distances**2) / 2)
        self._hit_probabilities = shares @ np.exp(-distances * (1 + distances) / 2)

    def missed_heights(self, points: float, order: int) -> np.ndarray:
        """Return each place's height above the density, discounted if many points will hit it."""
        uncovered = np.maximum(self._places.heights(order) - COVERED_RATIO * self._densities, 0)
        return np.asarray(uncovered * np.exp(-points * self._hit_probabilities / _HITS))


def _search_round(integrand: Integrand, round_number: int) -> _Ascents:
    """Return one round of ascents. Each round turns other cells, and has other random starts."""
    turns = _single_cell_turns(integrand, round_number)
    periods = [] if round_number else [_near_periods_of_cells(integrand)]
    axes = len(integrand.slopes)
    random = np.reshape(2 * np.pi * uniforms(round_number, axes * _RANDOM_STARTS), (axes, -1))
    free_starts = np.hstack((integrand.to_angles @ turns, *periods, random))
    stagger = round_number / (8 * _THOROUGH_ROUNDS)  # the rounds fill in between the ridge turns
    held = np.hstack([(fraction - stagger) * turns for fraction in _RIDGE_TURNS])
    ends, visited = _ascend(
        integrand,
        np.hstack((free_starts, integrand.to_angles @ held)),
        np.hstack((0 * free_starts, held / np.sqrt((held**2).sum(axis=0)))),
    )
    breadths = np.repeat((_PEAK_BREADTH, _RIDGE_BREADTH), (free_starts.shape[1], held.shape[1]))
    return _Ascents(ends, breadths, visited)


def _add_seam_places(integrand: Integrand, ascents: _Ascents, widths: np.ndarray) -> _Ascents:
    """Add places just past half a turn, since a peak near there goes on at the opposite side."""
    angles = np.c_[ascents.ends, ascents.visited]
    by_depth = np.argsort(_depths(integrand, angles)[0], kind="stable")
    independent = independent_angles(integrand.to_independent, angles[:, by_depth])
    is_near = np.pi - np.abs(independent.T) < _NEAR_SEAM * widths
    places, axes = (indices[:_MOST_AT_SEAM] for indices in np.nonzero(is_near))
    moved = independent[:, places]
    moved[axes, range(len(axes))] = np.copysign(np.pi + 1e-6, independent[axes, places])
    past_seam = np.linalg.solve(integrand.to_independent, moved)
    return ascents._replace(visited=np.c_[ascents.visited, past_seam])


def _depths(integrand: Integrand, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a smooth floor for −log |f|, its gradient, and the most that one trial adds to it."""
    cosm1, sines = integrand.cosm1_and_sin(angles)
    real, imaginary = 1 + integrand.probabilities @ cosm1, integrand.probabilities @ sines
    moduli = np.sqrt(real**2 + imaginary**2) + 1e-300
    depths = integrand.totals @ (1 - moduli) - integrand.poisson_means @ cosm1
    means = integrand.probabilities.T * integrand.totals
    by_phase = sines * (means @ (real / moduli) + integrand.poisson_means[:, None])
    by_phase -= (1 + cosm1) * (means @ (imaginary / moduli))
    return depths, integrand.slopes @ by_phase, (1 - moduli).max(axis=0, initial=0)


def _ascend(
    integrand: Integrand, angles: np.ndarray, held_directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the maximum of |f| that each start leads to, and the high places visited on the way.

    A start does not move along its held direction, which is a unit vector in standard normals or
    0. No curvature exceeds that of the main peak, so steps scaled by that one always gain.
    """
    moving, visited = np.arange(angles.shape[1]), []
    for _ in checked(range(_ASCENT_STEPS)):
        depths, gradients, _ = _depths(integrand, angles[:, moving])
        visited.append(angles[:, moving[(depths > _SHALLOWEST) & (depths < _DEEPEST)]])
        steps, held = integrand.to_angles.T @ gradients, held_directions[:, moving]
        steps -= held * (held * steps).sum(axis=0)
        angles[:, moving] -= integrand.to_angles @ steps
        moving = moving[(steps**2).sum(axis=0) > 1e-3]
        if not len(moving):
            break
    return angles, np.hstack(visited)


def independent_angles(to_independent: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return the independent angles, each brought within half a turn by whole turns of axes."""
    independent = to_independent @ angles
    for axis in reversed(range(len(angles))):
        whole_turns = 2 * np.pi * np.round(independent[axis] / (2 * np.pi))
        independent -= np.outer(to_independent[:, axis], whole_turns)
    return np.asarray(independent)


def _single_cell_turns(integrand: Integrand, number: int) -> np.ndarray:
    """Return the shortest vectors of standard normals that turn single cells by a whole turn.

    A cell turns against the rest of its group. Round `number` takes the next cells in the order of
    how loosely the others hold them, by three measures.
    """
    variances, means = integrand.phase_variances + 1e-100, integrand.saddle_means
    probabilities = means / np.append(integrand.totals, np.inf)[integrand.groups]
    complements = np.maximum(1 - probabilities, 1e-6)
    looseness = variances / complements**2
    measures = (looseness, looseness * np.minimum(means, 1), looseness * means * complements)
    ranks = np.arange(number * _TURNED_CELLS, (number + 1) * _TURNED_CELLS) % len(means)
    cells = distinct([np.argsort(-measure, kind="stable")[ranks] for measure in measures])
    cells = cells[(complements[cells] > 1e-6) & (variances[cells] > 1e-30)]
    lengths = 2 * np.pi * complements[cells] / variances[cells]
    return np.asarray(integrand.loadings[:, cells] * lengths)


def _near_periods_of_cells(integrand: Integrand) -> np.ndarray:
    """Return angles at which all the largest cells of a block make nearly whole turns."""
    if integrand.is_table:  # any basis of its cells generates the whole lattice
        return np.zeros((len(integrand.slopes), 0))
    by_size = np.argsort(-integrand.saddle_means, kind="stable")
    # Phases are measured from that of the largest cell in the same group.
    groups, largest_in_group = np.unique(integrand.groups[by_size], return_index=True)
    baselines = np.zeros_like(integrand.group_averages)
    baselines[:, groups] = integrand.slopes[:, integrand.patterns[by_size[largest_in_group]]]
    baselines[:, -1] = 0
    slopes = (integrand.slopes[:, integrand.patterns] - baselines[:, integrand.groups])[:, by_size]
    return near_periods(slopes, integrand.saddle_means[by_size])


def near_periods(slopes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return angles at which the first cells make nearly whole turns, found by LLL.

    `slopes` has the shape (axes, cells), with the cells in order of falling variance.
    """
    basis = first_basis(slopes)
    spare = np.setdiff1d(np.flatnonzero(slopes.any(axis=0)), basis, assume_unique=True)
    chosen = np.append(basis, spare[:_SPARE_CELLS]).astype(int)
    weights = np.sqrt(np.clip(variances[chosen], 0.01, 1e6))
    design = (slopes[:, chosen] * weights).T
    least_squares = np.linalg.pinv(design) * weights  # from the cells' turns to those of the axes
    residuals = np.diag(weights) - design @ least_squares
    whole_turns = lll_transform(residuals.T).astype(float)
    return np.asarray(2 * np.pi * (least_squares @ whole_turns.T % 1))

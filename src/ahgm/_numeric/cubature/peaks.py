"""The other peaks of the integrand, which points drawn around the main one may never meet.

A peak is a place where nearly all large cells have made whole turns. That happens where those
cells generate a smaller lattice, or form a long thin cycle. The search climbs from starts that are
aimed at both, and from random ones. It is a search and no proof.
"""

import numpy as np

from ahgm._base import deadline
from ahgm._numeric.chart import first_basis
from ahgm._numeric.cubature.integrand import Integrand, reduction
from ahgm._numeric.cubature.lattice_rule import uniforms

_STEPS = 60
_DRAGGED, _RANDOM, _SPARE_CELLS = 24, 24, 24
_BREADTH = 8  # a peak has a mirror image, and may be wider than the main one
_HITS = 8  # with many times more points on it than this, a peak shows in the standard error


class Peaks:
    """Their heights over the main one, and their distances from it in its own widths."""

    def __init__(self, integrand: Integrand, widths: np.ndarray) -> None:
        starts = np.hstack((_dragged(integrand), _periods(integrand), _scattered(integrand)))
        angles = _climbed(integrand, starts)
        places = np.round(angles * (12 / np.pi) + 0.3).astype(np.int64) % 24
        angles = angles[:, np.unique(places, axis=1, return_index=True)[1]]
        self._depths, _, self._weakest = _landscape(integrand, angles)
        self._distances = np.sqrt(
            ((_nearest(integrand, angles) / widths[:, None]) ** 2).sum(axis=0)
        )

    def unseen(self, points: float, order: int) -> float:
        """The mass, over that of the main peak, that so many points may miss."""
        hits = points * np.exp(-self._distances * (1 + self._distances / 2))
        # The integrand of a moment lacks as many factors as its order.
        depths = np.maximum(self._depths - order * self._weakest, 0)
        return _BREADTH * float(np.exp(-depths - hits / _HITS).sum())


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


def _climbed(integrand: Integrand, angles: np.ndarray) -> np.ndarray:
    """No curvature exceeds that of the main peak, so steps by that one always gain."""
    moving = np.arange(angles.shape[1])
    for _ in range(_STEPS):
        deadline.check()
        steps = integrand.frame.T @ _landscape(integrand, angles[:, moving])[1]
        angles[:, moving] -= integrand.frame @ steps
        if not len(moving := moving[(steps**2).sum(axis=0) > 1e-4]):
            break
    return angles


def _nearest(integrand: Integrand, angles: np.ndarray) -> np.ndarray:
    """The independent angles, each brought within half a turn."""
    independent = integrand.triangle @ angles
    for axis in reversed(range(len(angles))):
        whole = 2 * np.pi * np.round(independent[axis] / (2 * np.pi))
        independent -= np.outer(integrand.triangle[:, axis], whole)
    return np.asarray(independent)


def _dragged(integrand: Integrand) -> np.ndarray:
    """A cell that the others hold least makes a whole turn, and they follow it."""
    variances, means = integrand.variances + 1e-100, integrand.expected
    others = np.maximum(1 - means / np.append(integrand.totals, np.inf)[integrand.groups], 1e-6)
    slack = variances / others**2
    measures = (slack, slack * np.minimum(means, 1), slack * means * others)
    cells = np.unique([np.argsort(-measure, kind="stable")[:_DRAGGED] for measure in measures])
    cells = cells[others[cells] > 1e-6]
    turns = 2 * np.pi * others[cells] / variances[cells]
    return np.asarray(integrand.frame @ integrand.loadings[:, cells] * turns)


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
    spare = np.setdiff1d(np.flatnonzero(steps.any(axis=0)), basis)[:_SPARE_CELLS]
    chosen = np.append(basis, spare).astype(int)
    weights = np.sqrt(np.clip(integrand.expected[by_size[chosen]], 0.01, 1e6))
    forms = (steps[:, chosen] * weights).T
    nearest = np.linalg.pinv(forms) * weights
    whole = reduction((np.diag(weights) - forms @ nearest).T).astype(float)
    return np.asarray(2 * np.pi * (nearest @ whole.T % 1))


def _scattered(integrand: Integrand) -> np.ndarray:
    axes = len(integrand.slopes)
    return 2 * np.pi * uniforms(0, axes * _RANDOM).reshape(axes, _RANDOM)

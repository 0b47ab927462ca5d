"""The sums over one shift of a lattice rule.

The angles are drawn from a Gaussian a little wider than the peak. Where that reaches round the
circle, each point shares its weight with its images, so the whole torus counts once. A smaller
rule may be spread over outposts; every point is then weighed against both.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ahgm._base import deadline
from ahgm._floats.cubature import lattice_rule, outposts
from ahgm._floats.cubature.integrand import FLATTEST, Integrand
from ahgm._floats.cubature.lattice_rule import Rule
from ahgm._floats.cubature.outposts import Outposts

_ENTRIES_A_CHUNK = 16_000
_NO_FAR_SIDE = 8  # curvature, past which half a turn costs a factor of 1e-7
_REACH = 10.5  # widths, which no point goes past
_FEWEST_POINTS = 128  # in a chunk, for products of matrices to run at speed


@dataclass
class Sums:
    """Sums of the weight w, and of the Gaussian's own weight, whose moments are known.

    With e the change that a point makes in each mean, and y = D·e, `first` sums w e / mean, and
    `second` sums w y y' less the part that lies within groups.
    """

    total: float
    modulus: float
    square: float
    gaussian: float
    gaussian_second: np.ndarray
    first: np.ndarray
    second: np.ndarray


def _stretch(curvatures: np.ndarray) -> np.ndarray:
    """How much wider than the peak's Gaussian each axis is drawn."""
    axes, most = len(curvatures), curvatures / FLATTEST
    # A flat peak has heavier tails than its Gaussian, and many axes leave less room to widen.
    usual = np.minimum(most, 1 + 1 / math.sqrt(axes) + 2 / axes**2 + 1.5 / (curvatures + 0.5))
    # Reach the far side of the flattest circles too, while that wastes at most half the points.
    wider = np.where(curvatures < _NO_FAR_SIDE, np.maximum(usual, 0.7 * curvatures), usual)
    waste = np.log(wider / usual * np.sqrt((2 * usual - 1) / (2 * wider - 1)))
    by_flatness = np.argsort(curvatures, kind="stable")
    spared = by_flatness[np.cumsum(waste[by_flatness]) > math.log(2)]
    wider[spared] = usual[spared]
    return np.asarray(np.sqrt(wider))


def widths_of(integrand: Integrand) -> np.ndarray:
    """Those at which its independent angles are drawn."""
    return np.asarray(_stretch(integrand.curvatures) / np.sqrt(integrand.curvatures))


class Sampler:
    """The points of an integrand."""

    def __init__(self, integrand: Integrand, others: Outposts) -> None:
        self._integrand, self._outposts = integrand, others
        self._stretch, self._widths = _stretch(integrand.curvatures), widths_of(integrand)
        reach = _REACH + np.abs(others.centres).max(axis=1, initial=0)
        self._wrapping = np.flatnonzero(self._widths * reach > np.pi)
        self._log_scale = float(np.log(self._stretch / math.sqrt(2 * math.pi)).sum())
        self._by_group = np.argsort(integrand.groups, kind="stable")
        ends = np.searchsorted(integrand.groups[self._by_group], range(len(integrand.totals) + 1))
        self._spans = [slice(*span) for span in pairwise(ends.tolist())]

    def rules(self, level: int) -> list[Rule]:
        """The main rule, and that of any outposts, whose last axis picks among them."""
        axes, smaller = len(self._widths), level - outposts.LEVELS_BELOW
        shapes = [(level, axes)] + [(smaller, axes + 1)] * bool(self._outposts)
        return [lattice_rule.at(*shape) for shape in shapes]

    def sums(self, rules: list[Rule], seeds: range, order: int, rows: np.ndarray | None) -> Sums:
        """The sums over the rules, shifted once for each seed. `rows` are D, for order 2."""
        f, axes, count = self._integrand, len(self._widths), 0 if rows is None else len(rows)
        grid = np.zeros((len(f.totals) + 1, len(f.loose)))
        sums = Sums(0, 0, 0, 0, np.zeros((axes, axes)), grid, np.zeros((count, count)))
        within = [np.zeros((s.stop - s.start,) * 2) for s in self._spans if rows is not None]
        rows = None if rows is None else np.ascontiguousarray(rows[:, self._by_group])
        for seed in seeds:
            for normals, log_density in self._points(rules, seed):
                self._add(sums, normals, log_density, order, rows, within)
        sums.first = grid[f.groups, f.kinds]
        for span, block, total in zip(self._spans, within, f.totals, strict=False):
            assert rows is not None
            deadline.check()
            sums.second -= rows[:, span] @ (block / total) @ rows[:, span].T
        return sums

    def _points(self, rules: list[Rule], seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Chunks of columns, in widths, with the log density that they are weighed against."""
        axes, others = len(self._widths), self._outposts
        chunk = max(_FEWEST_POINTS, _ENTRIES_A_CHUNK // len(self._integrand.loose))
        shifts = np.split(lattice_rule.uniforms(seed, 2 * axes + 1), [axes])
        for rule, shift in zip(rules, shifts, strict=False):
            for points in rule.chunks(shift, chunk):
                normals, log_density = lattice_rule.normals(points[:axes])
                if len(points) > axes:
                    centres = others.centres[:, (points[axes] * len(others)).astype(np.intp)]
                    log_density -= (centres * (normals + centres / 2)).sum(axis=0)
                    normals += centres
                if others:
                    log_density += others.log_gain(normals, rules[1].size / rules[0].size)
                yield normals, log_density

    def _add(
        self,
        sums: Sums,
        normals: np.ndarray,
        log_density: np.ndarray,
        order: int,
        rows: np.ndarray | None,
        within: list[np.ndarray],
    ) -> None:
        f = self._integrand
        scale, spread = self._log_scale - log_density, normals * self._stretch[:, None]
        angles = f.frame @ spread
        cosines, sines = f.turns(angles)
        real, imaginary = f.shares @ cosines, f.shares @ sines
        excess = np.maximum(real * (2 + real) + imaginary**2, -1 + 1e-16)  # |factor|² − 1
        size = f.totals @ np.log1p(excess) / 2 + f.loose @ cosines + scale
        turn = f.totals @ np.arctan2(imaginary, 1 + real) + f.loose @ sines - f.target @ angles
        moduli = np.exp(size) * self._own_share(normals)
        weights = moduli * np.exp(1j * turn)
        gaussian = np.exp(scale - (spread * spread).sum(axis=0) / 2)
        sums.total += float(weights.real.sum())
        sums.modulus += float(moduli.sum())
        sums.square += float(moduli @ moduli)
        sums.gaussian += float(gaussian.sum())
        if not order:
            return
        sums.gaussian_second += (spread * gaussian) @ spread.T
        factors = np.zeros((len(real) + 1, len(weights)), complex)  # each less 1
        factors.real[:-1], factors.imag[:-1] = real, imaginary
        inverses, turns = 1 / (1 + factors), cosines + 1j * sines
        lacking = weights * inverses
        sums.first += _real_product(lacking, turns) - (lacking * factors).real.sum(axis=1)[:, None]
        if rows is not None:
            groups, kinds = f.groups[self._by_group], f.kinds[self._by_group]
            changes = (turns[kinds] - factors[groups]) * inverses[groups]
            changes *= f.means[self._by_group, None]
            statistics = (rows @ changes.view(float)).view(complex)
            sums.second += _real_product(statistics * weights, statistics)
            for span, block in zip(self._spans, within, strict=True):
                block += _real_product(changes[span] * weights, changes[span])

    def _own_share(self, normals: np.ndarray) -> np.ndarray | float:
        """The share of each point among those that whole turns take it to.

        It goes by the square of the density, or the main peak would recur far out in the tail.
        """
        if not len(self._wrapping):
            return 1.0
        own, period = normals[self._wrapping], 2 * np.pi / self._widths[self._wrapping, None]
        nearest = own - period * np.round(own / period)
        logs = (own**2 - (nearest + k * period) ** 2 for k in range(-2, 3))
        images = sum(np.exp(np.clip(log, -600, 600)) for log in logs)
        return np.asarray(np.prod(1 / images, axis=0))


def _real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re(left·right'), at half the work of the complex product."""
    return np.asarray(left.view(float) @ right.conj().view(float).T)

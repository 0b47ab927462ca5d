"""log Z and the moments from independent shifts of a lattice rule, with errors from their spread.

Three things take out most of the noise. The contour is centred, as `integrand` says. Every result
is corrected to satisfy A·mean = β, which cancels all that is linear in the angles. The Gaussian's
second moments are known, and serve as control variates for what is quadratic.
"""

import math

import numpy as np

from ahgm._base import blas, deadline
from ahgm._base.budget import Cost
from ahgm._base.estimate import ROUNDING
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._floats import costs
from ahgm._floats.cubature import lattice_rule, outposts
from ahgm._floats.cubature.integrand import Integrand
from ahgm._floats.cubature.outcome import REPLICATES, Noisy, Outcome, points_at
from ahgm._floats.cubature.peaks import Peaks
from ahgm._floats.cubature.sums import Sampler, Sums, widths_of
from ahgm._floats.goals import Goal
from ahgm._geometry.blocks import Block
from ahgm._poisson.fit import PoissonFit

_WORTH_WORKERS = 1.0  # seconds


def least_cost(block: Block, goal: Goal) -> Cost:
    """A floor that needs no fit."""
    cells, count = len(block.x), _count(block, goal)
    entries = cells * (len(block.matrix) + count)
    return Cost(costs.CUBATURE_SETUP + 100 * costs.PRODUCT * entries, 40.0 * entries, floor=True)


def _count(block: Block, goal: Goal) -> int:
    """Of how many statistics the covariance is wanted."""
    return (goal.order == 2) * len(block.x if goal.statistics is None else goal.statistics)


class Cubature:
    """The integrand of a block with its peaks, which all goals share; `thorough` as for those."""

    def __init__(self, fit: PoissonFit, thorough: bool = False) -> None:
        self.fit, self._block, self.is_thorough = fit, fit.block, thorough
        with blas.one_thread():
            self._integrand = Integrand(fit)
            self._peaks = Peaks(self._integrand, widths_of(self._integrand), thorough)
            self._sampler = Sampler(self._integrand, self._peaks.outposts)
        self.first_level = max(7, math.ceil(math.log2(2 * len(self._integrand.slopes))))

    def cost(self, goal: Goal, level: int) -> Cost:
        """The estimated cost of one level."""
        (axes, kinds), groups = self._integrand.slopes.shape, len(self._integrand.totals)
        cells, count = len(self._block.x), _count(self._block, goal)
        products = axes * (axes + kinds) + 2 * groups * kinds
        products += (axes**2 + 2 * groups * kinds) * (goal.order > 0)
        paired = float((self._integrand.group_sums(np.ones(cells))[:-1] ** 2).sum()) * (count > 0)
        products += 2 * (count * (cells + count) + paired)
        lines = 2 * axes + kinds + groups * (1 + (goal.order > 0))
        a_point = costs.CUBATURE_POINT + lines * costs.CUBATURE_LINE + products * costs.PRODUCT
        a_point += cells * costs.CUBATURE_CELL * (count > 0)
        if others := self._peaks.outposts:
            a_point += len(others) * (costs.CUBATURE_LINE / 2 + axes * costs.PRODUCT)
            a_point *= 1 + outposts.SHARE
        a_shift = costs.CUBATURE_REPLICATE + 3 * count**2 * cells * costs.PRODUCT
        entries = (REPLICATES + 10) * count**2 + paired + cells * (4 * count + 1000 * (count > 0))
        entries += 5 * cells * axes + REPLICATES * (axes**2 + 8 * cells)
        return Cost(points_at(level) * a_point + REPLICATES * a_shift, 8 * entries)

    def run(self, goal: Goal, level: int, job: Job) -> Outcome:
        """The outcome of a level. Its seeds are fixed."""
        own, seconds = min(level, lattice_rule.LARGEST_LEVEL), self.cost(goal, level).seconds
        shifts = 2 ** (level - own)
        with blas.one_thread():
            rules = self._sampler.rules(own)
            rows = self._residual(goal) if goal.order == 2 else None
            firsts = range(level << 48, (level << 48) + REPLICATES * shifts, shifts)
            tasks = [(rules, range(k, k + shifts), goal.order, rows) for k in firsts]
            job = job if seconds > _WORTH_WORKERS else job.alone()
            sums = job.map(self._sampler.sums, tasks, "cubature", seconds)
            return self._outcome(sums, goal, level, rows)

    def _residual(self, goal: Goal) -> np.ndarray:
        """D less its regression on what the fibre fixes, which changes no covariance."""
        f = self._integrand
        rows = np.eye(len(f.means)) if goal.statistics is None else goal.statistics
        rows = rows - ((rows * f.expected) @ f.loadings.T) @ f.loadings
        centres = np.array([f.group_sums(row * f.means) for row in rows])
        return np.asarray(rows - (centres / np.append(f.totals, np.inf))[:, f.groups])

    def _outcome(
        self, sums: list[Sums], goal: Goal, level: int, rows: np.ndarray | None
    ) -> Outcome:
        f = self._integrand
        totals, gaussians = np.array([(one.total, one.gaussian) for one in sums]).T
        modulus, square = np.sum([(one.modulus, one.square) for one in sums], axis=0)
        ratio = float(totals.sum() / gaussians.sum())
        noise = float(_noise((totals - ratio * gaussians) / gaussians.mean()))
        total = max(ratio, noise, 1e-100)
        totals += (total - ratio) * gaussians
        reached = max(1.0, self._peaks.outposts.farthest)  # phases round as the angles grow
        rounding, moments = f.rounding * reached * float(modulus / totals.sum()), {}
        if goal.order:
            means, slips, changes = self._means(sums, totals, gaussians)
            rounded = f.means * (rounding * np.sqrt(f.variances) + 16 * ROUNDING)
            moments["mean"] = Noisy(means, _noise(slips), 2 * f.means, np.sqrt(f.means), rounded)
        if rows is not None:
            reach, sizes = 2 * np.abs(rows) @ f.means, np.abs(rows) @ np.sqrt(f.means)
            cov, noises = _covariance(sums, totals, rows, means, slips, changes)
            spread = np.sqrt(rows**2 @ f.means)
            # A large cell that hardly varies keeps a little of its Poisson variance, by rounding.
            own = f.slack + 8 * ROUNDING * np.sqrt(f.means)
            slack = own if goal.statistics is None else np.abs(goal.statistics) @ own
            scales = np.sqrt(np.abs(cov.diagonal())) + sizes
            left = np.outer(slack, spread + slack)
            lost = np.outer(rounding * scales, scales) + left + left.T
            moments["cov"] = Noisy(cov, noises, reach, spread, lost)
            if (given := goal.statistics) is not None:
                noises, rounded = _noise(slips @ given.T), np.abs(given) @ rounded
                moments["centre"] = Noisy(given @ means, noises, reach, spread, rounded)
        with precise():
            log_z = f.log_scale + math.log(total)
        effective = float(modulus**2 / (square + 1e-300))
        return Outcome(
            level,
            goal.order,
            self._peaks,
            log_z,
            total,
            noise / total,
            rounding,
            effective,
            moments,
        )

    def _means(
        self, sums: list[Sums], totals: np.ndarray, gaussians: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means, how far each shift departs from them, and their distance from the fit's."""
        f = self._integrand
        firsts = np.array([one.first for one in sums])
        ratios = firsts.sum(axis=0) / totals.sum()
        slips = self._balanced(f.means * (firsts - np.outer(totals, ratios)) / totals.mean())
        controls = np.array([self._control(one) for one in sums]) / gaussians.mean()
        controls = self._balanced(f.expected * controls)
        offset, scale = controls.mean(axis=0), 1 / np.maximum(f.means, 1e-100)
        controls -= offset
        fitted = np.vdot(slips * scale, controls * scale) / (
            np.sum((controls * scale) ** 2) + 1e-300
        )
        gain = float(np.clip(fitted, 0, 1.5))
        missing = f.target - f.centres[:, :-1] @ f.totals - f.centred @ f.means
        changes = self._balanced(f.means * ratios) - gain * offset
        changes += f.expected * ((missing @ f.frame) @ f.loadings)
        return f.means + changes, slips - gain * controls, changes

    def _balanced(self, changes: np.ndarray) -> np.ndarray:
        """Changes of the means, less the part that would change S."""
        f = self._integrand
        return np.asarray(changes - f.expected * ((changes @ f.loadings.T) @ f.loadings))

    def _control(self, sums: Sums) -> np.ndarray:
        """The quadratic part of `first` under the Gaussian, less its expectation."""
        deadline.check()
        f = self._integrand
        excess = sums.gaussian_second - sums.gaussian * np.eye(len(f.frame))
        form = (f.frame * f.trust) @ excess @ (f.frame * f.trust).T
        kinds, centres = form @ f.slopes, form @ f.centres
        squares = (f.slopes * kinds).sum(axis=0)[f.kinds]
        squares -= 2 * (centres.T @ f.slopes)[f.groups, f.kinds]
        averages = f.group_sums(f.expected * squares) / np.append(f.totals, np.inf)
        return np.asarray((averages[f.groups] - squares) / 2)


def _noise(slips: np.ndarray) -> np.ndarray:
    """The standard error, from how far each shift departs. One freedom goes to the controls."""
    largest = np.abs(slips).max(axis=0) + 1e-300  # tiny means must not underflow in squares
    squares = ((slips / largest) ** 2).sum(axis=0)
    return np.asarray(largest * np.sqrt(squares / (REPLICATES * (REPLICATES - 2))))


def _covariance(
    sums: list[Sums],
    totals: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
    slips: np.ndarray,
    changes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """That of the multinomials, plus that of their means. With its standard errors."""
    second, shift = sum(one.second for one in sums) / totals.sum(), rows @ changes
    cov, squares = (rows * means) @ rows.T + second - np.outer(shift, shift), 0 * second
    spread = np.sqrt(np.abs(cov.diagonal())) + 1e-150
    scales = np.outer(spread, spread)
    for one, total, slip in zip(sums, totals, slips, strict=True):
        deadline.check()
        moved = np.outer(shift, rows @ slip)
        own = (rows * slip) @ rows.T + (one.second - total * second) / totals.mean()
        squares += np.clip((own - moved - moved.T) / scales, -1e100, 1e100) ** 2
    return (cov + cov.T) / 2, scales * np.sqrt(squares / (REPLICATES * (REPLICATES - 2)))

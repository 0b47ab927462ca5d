"""log Z, means and covariances from the steps of a sum.

A pass back over each half gives every state the weight of its completions, and so the law of each
line. For covariances a pass forward carries, with each state, the deviations of the earlier lines.
"""

import math

import numpy as np
from gmpy2 import mpfr

from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import ROUNDING, Bounded, Estimate
from ahgm._base.precision import precise
from ahgm._partial_sums.shifting import meeting
from ahgm._partial_sums.shifting.sums import Half, Halves, ShiftPlan


def joined(halves: Halves) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The states that fit, their weight, and the share of the sum that may have been dropped."""
    left, right = meeting.pairs(halves)
    total = float(np.sum(halves.left.layer.weights[left] * halves.right.layer.weights[right]))
    if not total > 1e-290:
        raise AccuracyError("the sum by shifting kept no term")
    log_total = math.log(total) + halves.left.log_mass + halves.right.log_mass
    return left, right, total, math.exp(min(0.0, halves.log_lost - log_total))


def estimate(plan: ShiftPlan, halves: Halves, order: int) -> Estimate:
    """The moments up to an order."""
    left, right, total, lost = joined(halves)
    masses = halves.left.log_mass, halves.right.log_mass
    rounding = plan.tables.rounding + 2 * ROUNDING * (16 - sum(masses))
    with precise():
        log_z = plan.tables.log_scale + mpfr(masses[0]) + masses[1] + math.log(total)
    lost = lost if lost < 1 else 1e100
    if not order:
        return Estimate(log_z, rounding + lost)
    sides = (halves.left, left, halves.right, right), (halves.right, right, halves.left, left)
    laws: dict[int, np.ndarray] = {}
    completions = []
    for half, own, other, others in sides:
        last = np.zeros(len(half.layer.keys))
        last[own] = other.layer.weights[others] / total
        completions.append(_backward(half, last, laws, order == 2))
    lines = plan.lines
    # Measured from both ends, so that a cell that falls to almost 0 does not cancel.
    rising, falling = np.zeros((2, len(lines) + 1))
    for line, law in laws.items():
        js = plan.firsts[line] + np.arange(len(law))
        rising[line], falling[line] = law @ js, law @ (lines.lengths[line] - js)
    reach = np.array([*lines.lengths, 0], float)[lines.line_of] * np.abs(lines.sign)
    moved = np.where(lines.sign > 0, rising[lines.line_of], falling[lines.line_of] - reach)
    means = np.where(
        lines.sign < 0, lines.base - reach + falling[lines.line_of], lines.base + moved
    )
    means = np.where(lines.sign == 0, lines.base, means)
    mean = Bounded(means, 2 * rounding * means + lost * reach)
    if order == 1:
        return Estimate(log_z, rounding + lost, mean)
    cov = _covariance(halves, (left, right), total, laws, completions)
    cov = cov[np.ix_(lines.line_of, lines.line_of)] * np.outer(lines.sign, lines.sign)
    spread = np.sqrt(cov.diagonal())
    error = 2 * rounding * np.outer(spread, spread) + 2 * lost * np.outer(reach, reach)
    return Estimate(log_z, rounding + lost, mean, Bounded(cov, error))


def _backward(
    half: Half, completions: np.ndarray, laws: dict[int, np.ndarray], keep: bool
) -> list[np.ndarray]:
    """Fill in the law of each line. Gives the completions after each step, if asked to."""
    kept = []
    for step, keys, mass in reversed(half.steps):
        kept += [completions] * keep
        law, earlier = np.zeros(len(step.options)), np.zeros(len(step.weights))
        for sources, js, targets in step.arcs(keys):
            onward = step.options[js] * completions[targets] / mass
            np.add.at(earlier, sources, onward)
            np.add.at(law, js, onward * step.weights[sources])
        laws[step.line], completions = law / law.sum(), earlier
    return kept[::-1]


def _covariance(
    halves: Halves,
    fitting: tuple[np.ndarray, np.ndarray],
    total: float,
    laws: dict[int, np.ndarray],
    completions: list[list[np.ndarray]],
) -> np.ndarray:
    from scipy import sparse

    cov, ends = np.zeros((len(laws) + 1,) * 2), []
    for half, own, states in zip((halves.left, halves.right), completions, fitting, strict=True):
        carried, lines = np.zeros((1, 0)), list[int]()
        for (step, keys, mass), later in zip(half.steps, own, strict=True):
            law = laws[step.line]
            deviations = np.arange(len(law)) - float(np.argmax(law))
            deviations -= law @ deviations
            sources, js, targets = map(np.concatenate, zip(*step.arcs(keys), strict=True))
            chances, shape = step.options[js] / mass, (len(keys), len(step.weights))
            moved = chances * deviations[js]
            onward = np.bincount(sources, moved * later[targets], shape[1])
            cov[step.line, lines] = cov[lines, step.line] = onward @ carried
            cov[step.line, step.line] = law @ deviations**2
            starts = np.concatenate(([0], np.cumsum(np.bincount(sources, minlength=shape[1]))))
            shifted = sparse.csc_array((chances, targets, starts), shape) @ carried
            added = np.bincount(targets, moved * step.weights[sources], shape[0])
            carried = np.column_stack((shifted, added))
            lines.append(step.line)
        ends.append((np.array(lines, int), carried[states]))
    (first, left), (second, right) = ends
    cov[np.ix_(first, second)] = across = left.T @ right / total
    cov[np.ix_(second, first)] = across.T
    return cov

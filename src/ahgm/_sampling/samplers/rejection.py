"""Draws by rejection: draw the free cells, solve for the others, accept by their probability.

A group with one solved cell is drawn as a multinomial, which needs no acceptance. Each other solved
cell is tested as soon as it is known, so most proposals end early. The share that is accepted does
not depend on the size of the counts.
"""

from dataclasses import dataclass

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.precision import precise
from ahgm._poisson import variates
from ahgm._poisson.fit import Chart, Fit
from ahgm._poisson.log_pmf import surprise, tabulated
from ahgm._sampling import costs
from ahgm._sampling.samplers.acceptance import RejectionSampler

_GROUPS_TRIED = 3  # as the solved one, from the largest down


@dataclass(frozen=True)
class _Draw:
    """A free cell: Poisson, or binomial from what is left of its group."""

    cell: int
    group: int | None
    parameter: float
    complement: bool = False  # the parameter is 1 − p, which is the accurate one


@dataclass(frozen=True)
class _Solve:
    """A cell that is (value − Σ factor · u) / divisor."""

    cell: int
    value: int
    factors: dict[int, int]
    mean: float
    log_mean: float


class Rejection(RejectionSampler):
    """The sampler."""

    def __init__(self, fit: Fit, log_total: float) -> None:
        chart = min(_charts(fit), key=lambda chart: _log_envelope(fit, chart))
        if np.abs(chart.numerators).max() * (fit.block.largest_total + 100) > 2**60:
            raise AccuracyError("the entries of A are too large for draws by rejection")
        groups = _multinomial(fit, chart)
        self._width, self._divisor = len(fit.means), chart.divisor
        self._totals = {last: total for last, (_, total) in groups.items()}
        self._steps = _steps(fit, chart, groups)
        # Up to the first test, every proposal is carried along.
        sure = next((n for n, step in enumerate(self._steps) if isinstance(step, _Solve)), 0)
        each = costs.REJECTION_STEP * (sure + 1 + len(self._steps) ** 0.5)
        overhead = 10 * costs.CALL * len(self._steps)
        super().__init__(_log_envelope(fit, chart), log_total, each, overhead, self._width)

    def _attempt(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        counts: dict[int, np.ndarray] = {}  # the solved cell of a group holds what is left of it
        work = 0.0
        for step in self._steps:
            deadline.check()
            work += size * costs.REJECTION_STEP
            if isinstance(step, _Solve):
                kept = self._solve(step, counts, size, rng)
                counts, size = {cell: values[kept] for cell, values in counts.items()}, len(kept)
                if not size:
                    return np.zeros((0, self._width), np.int64), work
            elif step.group is None:
                counts[step.cell] = variates.poisson(step.parameter, size, rng)
            else:
                left = counts.get(step.group, np.full(size, self._totals[step.group]))
                drawn = variates.binomial(left, step.parameter, rng)
                counts[step.cell] = left - drawn if step.complement else drawn
                counts[step.group] = left - counts[step.cell]
        cells = (counts.get(i, np.full(size, self._totals.get(i, 0))) for i in range(self._width))
        return np.column_stack(list(cells)), work

    def _solve(
        self, step: _Solve, counts: dict[int, np.ndarray], size: int, rng: np.random.Generator
    ) -> np.ndarray:
        solved = np.full(size, step.value)
        for cell, factor in step.factors.items():
            solved -= factor * counts[cell]
        if self._divisor > 1:
            solved = np.where(solved % self._divisor, -1, solved // self._divisor)
        counts[step.cell] = solved
        return np.flatnonzero(rng.random(size) < tabulated(_acceptance, solved, step))


def _acceptance(counts: np.ndarray, step: _Solve) -> np.ndarray:
    surprises = surprise(np.r_[int(step.mean), np.maximum(counts, 0)], step.mean, step.log_mean)
    return np.asarray(np.exp(surprises[0] - surprises[1:]) * (counts >= 0))


def _charts(fit: Fit) -> list[Chart]:
    """The largest cells as the solved ones; or one large group, and one cell of each other."""
    groups, by_size = fit.block.groups, np.argsort(-fit.logs, kind="stable").tolist()
    charts = []
    for solved, _ in sorted(groups, key=lambda group: -group[1])[:_GROUPS_TRIED]:
        deadline.check()
        own = [cell for cell in by_size if cell in solved]
        preferred = [cells[-1] for cells, _ in groups if cells != solved] + own + by_size
        charts.append(Chart(fit.block, list(dict.fromkeys(preferred))))
    return [*charts, fit.chart]


def _multinomial(fit: Fit, chart: Chart) -> dict[int, tuple[tuple[int, ...], int]]:
    """The groups that have a single solved cell, by that cell."""
    solved = ((set(group[0]).intersection(chart.basis), group) for group in fit.block.groups)
    return {min(cells): group for cells, group in solved if len(cells) == 1}


def _log_envelope(fit: Fit, chart: Chart) -> float:
    """The acceptance is P(AU = β) over the exponential of this."""
    groups = _multinomial(fit, chart)
    means = [groups[cell][1] if cell in groups else fit.means[cell] for cell in chart.basis]
    return round(-float(np.log1p(2 * np.pi * np.array(means, float)).sum()) / 2, 2)


def _steps(
    fit: Fit, chart: Chart, groups: dict[int, tuple[tuple[int, ...], int]]
) -> list[_Draw | _Solve]:
    group_of = {cell: last for last, (cells, _) in groups.items() for cell in cells}
    waiting = [
        _Solve(
            cell, value, {i: row[i] for i in chart.free if row[i]}, fit.means[cell], fit.logs[cell]
        )
        for cell, value, row in zip(chart.basis, chart.values, chart.numerators, strict=True)
        if cell not in groups
    ]
    undrawn = set(chart.free)

    def draw(cell: int) -> _Draw:
        undrawn.remove(cell)
        if (last := group_of.get(cell)) is None:
            return _Draw(cell, None, fit.means[cell])
        with precise():
            own = fit.exact[cell]
            rest = sum(fit.exact[i] for i in groups[last][0] if i in undrawn or i == last)
            return _Draw(cell, last, float(min(own, rest) / (own + rest)), own > rest)

    steps: list[_Draw | _Solve] = []
    while waiting:
        deadline.check()
        soonest = min(waiting, key=lambda step: len(undrawn.intersection(step.factors)))
        waiting.remove(soonest)
        steps += [*map(draw, sorted(undrawn.intersection(soonest.factors))), soonest]
    return [*steps, *map(draw, sorted(undrawn))]

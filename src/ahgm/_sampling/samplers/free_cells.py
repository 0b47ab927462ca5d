"""Draws by rejection: draw the free cells, solve for the others, accept by their probability.

A *chart* splits the cells into free ones and *solved* ones, which Au = β then determines. A *group*
is a set of cells with a fixed total. A group with one solved cell, its *holder*, is drawn as a
multinomial, which needs no acceptance. Each other solved cell is tested as soon as it is known, so
most proposals end early. The acceptance rate does not depend on the size of the counts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError
from ahgm._base.precision import precise
from ahgm._poisson import variates
from ahgm._poisson.chart import Chart
from ahgm._poisson.fit import PoissonFit
from ahgm._poisson.log_pmf import apply_by_lookup, neg_log_pmf
from ahgm._sampling import costs
from ahgm._sampling.samplers.rejection import Accepted, RejectionSampler

_GROUPS_TRIED = 3  # as the one that is solved whole, from the largest down
_LARGEST_PRODUCT = 2**60  # of a coefficient and a count, so that sums stay within 64 bits


class _Multinomial(NamedTuple):
    """A group that has a single solved cell."""

    cells: tuple[int, ...]
    total: int


@dataclass(frozen=True)
class _PoissonCell:
    """A free cell that is in no multinomial group."""

    cell: int
    mean: float


@dataclass(frozen=True)
class _BinomialCell:
    """A free cell that takes a binomial share of what its group's solved cell still holds."""

    cell: int
    holder: int
    probability: float  # at most a half, since 1 − p would lose its digits
    is_complement: bool  # whether the probability is that of staying with the holder


@dataclass(frozen=True)
class _SolvedCell:
    """A cell that is (value − Σ coefficient · free count) / the chart's divisor."""

    cell: int
    value: int
    coefficients: dict[int, int]
    mean: float
    log_mean: float


_CellStep = _PoissonCell | _BinomialCell | _SolvedCell


class FreeCellSampler(RejectionSampler):
    """Proposes the free cells of the chart that accepts most."""

    def __init__(self, fit: PoissonFit, log_total: float) -> None:
        chart = min(_candidate_charts(fit), key=lambda chart: _log_envelope(fit, chart))
        if np.abs(chart.numerators).max() * (fit.block.largest_total + 100) > _LARGEST_PRODUCT:
            raise AccuracyError("the entries of A are too large for draws by rejection")
        multinomials = _multinomials(fit, chart)
        self._cells = len(fit.means)
        self._divisor = chart.divisor
        self._totals = {holder: group.total for holder, group in multinomials.items()}
        self._steps = steps = _ordered_steps(fit, chart, multinomials)
        # Every proposal is carried up to the first test, and few go much further.
        first_test = next((n for n, step in enumerate(steps) if isinstance(step, _SolvedCell)), 0)
        super().__init__(
            _log_envelope(fit, chart),
            log_total,
            seconds_per_proposal=costs.REJECTION_STEP * (first_test + 1 + len(steps) ** 0.5),
            seconds_per_call=costs.REJECTION_STEP_CALLS * costs.CALL * len(steps),
            entries_per_proposal=self._cells,
        )

    def propose(self, size: int, rng: np.random.Generator) -> Accepted:
        """Make `size` proposals a cell at a time, dropping each as soon as it fails a test."""
        counts: dict[int, np.ndarray] = {}  # by cell, for the proposals that are still alive
        seconds = 0.0
        for step in self._steps:
            deadline.check()
            seconds += size * costs.REJECTION_STEP
            if isinstance(step, _PoissonCell):
                counts[step.cell] = variates.poisson(step.mean, size, rng)
            elif isinstance(step, _BinomialCell):
                remaining = counts.get(step.holder, np.full(size, self._totals[step.holder]))
                drawn = variates.binomial(remaining, step.probability, rng)
                counts[step.cell] = remaining - drawn if step.is_complement else drawn
                counts[step.holder] = remaining - counts[step.cell]
            else:
                counts[step.cell] = solved = self._solve(step, counts, size)
                kept = np.flatnonzero(rng.random(size) < apply_by_lookup(_acceptance, solved, step))
                counts = {cell: values[kept] for cell, values in counts.items()}
                size = len(kept)
                if not size:
                    return Accepted(np.zeros((0, self._cells), np.int64), seconds)
        columns = [counts.get(i, np.full(size, self._totals.get(i, 0))) for i in range(self._cells)]
        return Accepted(np.column_stack(columns), seconds)

    def _solve(self, step: _SolvedCell, counts: dict[int, np.ndarray], size: int) -> np.ndarray:
        """Return the counts of a solved cell, with −1 where the solution is no integer."""
        solved = np.full(size, step.value)
        for cell, coefficient in step.coefficients.items():
            solved -= coefficient * counts[cell]
        if self._divisor > 1:
            solved = np.where(solved % self._divisor, -1, solved // self._divisor)
        return solved


def _acceptance(counts: np.ndarray, step: _SolvedCell) -> np.ndarray:
    """Return the Poisson probabilities of a solved cell's counts, over that of its mode."""
    mode_and_counts = np.r_[int(step.mean), np.maximum(counts, 0)]
    neg_logs = neg_log_pmf(mode_and_counts, step.mean, step.log_mean)
    return np.asarray(np.exp(neg_logs[0] - neg_logs[1:]) * (counts >= 0))


def _candidate_charts(fit: PoissonFit) -> list[Chart]:
    """Return charts that solve one large group and a cell of each other, and the fit's chart."""
    groups = fit.block.multinomial_groups
    largest_first = np.argsort(-fit.log_means, kind="stable").tolist()
    charts = []
    for solved_group, _ in sorted(groups, key=lambda group: -group[1])[:_GROUPS_TRIED]:
        deadline.check()
        preferred = [cells[-1] for cells, _ in groups if cells != solved_group]
        preferred += [cell for cell in largest_first if cell in solved_group]
        charts.append(Chart(fit.block, list(dict.fromkeys(preferred + largest_first))))
    return [*charts, fit.chart]


def _multinomials(fit: PoissonFit, chart: Chart) -> dict[int, _Multinomial]:
    """Return the groups that have a single solved cell, keyed by that cell."""
    multinomials = {}
    for cells, total in fit.block.multinomial_groups:
        solved = set(cells).intersection(chart.basis)
        if len(solved) == 1:
            multinomials[solved.pop()] = _Multinomial(cells, total)
    return multinomials


def _log_envelope(fit: PoissonFit, chart: Chart) -> float:
    """Return E ≈ Σ log P(mode) over the solved cells. The acceptance rate is P(AU = β) / e^E.

    It is rounded, so that charts which differ only by rounding errors tie.
    """
    groups = _multinomials(fit, chart)
    means = [groups[cell].total if cell in groups else fit.means[cell] for cell in chart.basis]
    return round(-float(np.log1p(2 * np.pi * np.array(means, float)).sum()) / 2, 2)


def _ordered_steps(
    fit: PoissonFit, chart: Chart, multinomials: dict[int, _Multinomial]
) -> list[_CellStep]:
    """Return a step for each cell, in an order that always reaches the next test soonest."""
    holders = {cell: holder for holder, group in multinomials.items() for cell in group.cells}
    untested = []
    for cell, value, row in zip(chart.basis, chart.values, chart.numerators, strict=True):
        if cell not in multinomials:
            coefficients = {free: row[free] for free in chart.free if row[free]}
            untested.append(
                _SolvedCell(cell, value, coefficients, fit.means[cell], fit.log_means[cell])
            )
    undrawn = set(chart.free)

    def draw_step(cell: int) -> _CellStep:
        undrawn.remove(cell)
        if cell not in holders:
            return _PoissonCell(cell, fit.means[cell])
        holder = holders[cell]
        later_cells = [i for i in multinomials[holder].cells if i in undrawn or i == holder]
        with precise():
            mean = fit.precise_means[cell]
            later_mean = sum(fit.precise_means[i] for i in later_cells)
            probability = float(min(mean, later_mean) / (mean + later_mean))
        return _BinomialCell(cell, holder, probability, is_complement=mean > later_mean)

    steps: list[_CellStep] = []
    while untested:
        deadline.check()
        soonest = min(untested, key=lambda step: len(undrawn.intersection(step.coefficients)))
        untested.remove(soonest)
        steps += [*map(draw_step, sorted(undrawn.intersection(soonest.coefficients))), soonest]
    return [*steps, *map(draw_step, sorted(undrawn))]

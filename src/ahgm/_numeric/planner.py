"""Picks the float method of a block: the cheapest one whose error bound is good enough."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from ahgm._base import budget
from ahgm._base.budget import Cost
from ahgm._base.caching import cached_property
from ahgm._base.errors import AccuracyError, AhgmError
from ahgm._base.jobs import Job
from ahgm._base.precision import log_abs, to_floats
from ahgm._exact.covariance import covariance, covariance_cost, pairs_of
from ahgm._exact.solution import BlockSolution
from ahgm._exact.tables.merging import Merger
from ahgm._numeric import contour, window
from ahgm._numeric.closed_form import closed_form
from ahgm._numeric.estimate import PRECISE_ROUNDING, Bounded, Estimate
from ahgm._numeric.fit import Fit
from ahgm._numeric.merged import expanded
from ahgm._numeric.truncated_sum import TruncatedSum

_FIRST_DEPTH = 42
_LAST_DEPTH = 700  # terms below e^−700 are lost to underflow
_FEWEST_LINES_TO_MERGE = 4  # a smaller table is quick as it is
_EXACT_PLANNING = Cost(4e-3)


@dataclass(frozen=True)
class _Option:
    """A method with its estimated cost, or a floor. `advance` runs it, or refines the floor."""

    name: str
    cost: Cost
    advance: Callable[[], "list[Estimate | _Option]"]


class BlockFloats:
    """The estimates of one block with positive weights and a fibre that is not empty."""

    def __init__(self, exact: BlockSolution, job: Job) -> None:
        self.block, self._exact, self._job = exact.block, exact, job
        self._found: list[tuple[str, int, Estimate]] = []
        self._waiting: dict[int, list[_Option]] = {}
        self._failures: list[str] = []
        self.method = ""  # of the latest estimate

    @cached_property
    def fit(self) -> Fit:
        """Its Poisson model."""
        return Fit(self.block)

    def estimates(self, order: int, seconds: float | None = None) -> Iterator[Estimate]:
        """Ever more costly estimates. They end past `seconds`, or raise past the budget."""
        for method, known, estimate in list(self._found):
            if known >= order:
                self.method = method
                yield estimate
        options, limit = self._waiting.setdefault(order, self._options(order)), self._job.budget
        while options:
            option = min(options, key=lambda o: (not budget.fits(o.cost, limit), o.cost))
            affordable = budget.fits(option.cost, limit)
            if seconds is not None and not (affordable and option.cost.seconds <= seconds):
                return
            if not affordable:
                raise self._refusal(option)
            try:
                results = option.advance()
            except AccuracyError as error:
                self._failures.append(str(error))
                results = []
            options.remove(option)
            options += [result for result in results if isinstance(result, _Option)]
            for estimate in (result for result in results if isinstance(result, Estimate)):
                self.method = option.name
                self._found.append((option.name, 2 if estimate.cov else order, estimate))
                yield estimate

    def _refusal(self, option: _Option) -> AhgmError:
        what = f"The cheapest way to a relative 1e-10 ({option.name})"
        error = budget.refusal(option.cost, self._job.budget, what, "Draws give rough estimates.")
        causes = self._failures + [
            f"the {name} is not accurate enough" for name, _, _ in self._found
        ]
        return AccuracyError(f"{'; '.join(dict.fromkeys(causes))}. {error}") if causes else error

    def _options(self, order: int) -> list[_Option]:
        Results = list[Estimate | _Option]

        def by_formula() -> Results:
            formula = closed_form(self.block, order)
            if formula is not None:
                return [formula]
            table = self.block.table
            large = table is not None and min(table.shape) >= _FEWEST_LINES_TO_MERGE
            return [
                *([_Option("merged table", Cost(0), by_merging)] if large else []),
                _Option("contour sum", contour.least_cost(self.block), by_contour),
                _Option("truncated sum", Cost(1e-3 + 4e-4 * self.block.freedom), with_fit),
            ]

        def by_merging() -> Results:
            merger = Merger(self.block)
            if self.block.table is None or len(merger.block.x) == len(self.block.x):
                return []
            inner = BlockFloats(BlockSolution(merger.block, "auto", self._job), self._job)
            found = islice(inner.estimates(order, self._job.budget.seconds), 1)
            return [expanded(self.block.table, merger, estimate) for estimate in found]

        def by_contour() -> Results:
            method = contour.Contour(self.fit, order)
            return [_Option("contour sum", method.cost, lambda: [method.run(self._job)])]

        def with_fit() -> Results:
            floor = window.least_cost(self.fit, strided=True)
            return [_Option("truncated sum", floor, partial(by_sum, _FIRST_DEPTH))]

        def by_sum(depth: float) -> Results:
            method = TruncatedSum(self._window, depth)
            deeper = [_Option("truncated sum", method.cost, partial(by_sum, 2 * depth))]
            deeper *= 2 * depth < _LAST_DEPTH
            return [_Option("truncated sum", method.cost, lambda: [method.run(self._job), *deeper])]

        def by_exact() -> Results:
            plan = self._exact.plan(order)
            name = f"exact, by {plan.method}" if plan.solver else "exact"
            cost = plan.cost + covariance_cost(self.block) if order == 2 else plan.cost
            return [_Option(name, cost, lambda: [self._rounded(order)])]

        return [
            _Option("formula", Cost(0), by_formula),
            _Option("exact", _EXACT_PLANNING, by_exact),
        ]

    @cached_property
    def _window(self) -> window.Window:
        return window.Window(self.fit, strided=True)

    def _rounded(self, order: int) -> Estimate:
        exact, width = self._exact, len(self.block.x)
        cells = [(cell,) for cell in range(width)] if order else []
        pairs = pairs_of(width) if order == 2 else []
        exact.compute(cells + pairs)
        values = [exact.expected[shift] for shift in cells + pairs]
        mean = _exactly(values[:width]) if order else None
        cov = _exactly(covariance(values, width)) if order == 2 else None
        return Estimate(log_abs(exact.z), PRECISE_ROUNDING, mean, cov)


def _exactly(values: object) -> Bounded:
    floats = to_floats(values)
    return Bounded(floats, 0 * floats)

"""A small p-value by importance sampling, or a proved bound where that cannot be trusted.

Independent runs of the particle filter each give an unbiased estimate, and their spread gives the
standard error. Work is counted, never timed, so a seed always gives the same result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpfr, mpq

from ahgm._base.blas import one_thread
from ahgm._base.budget import Cost, require
from ahgm._base.errors import AccuracyError
from ahgm._base.jobs import Job
from ahgm._geometry.blocks import Block, Part
from ahgm._geometry.tables import Table
from ahgm._sampling.importance import bound
from ahgm._sampling.importance.null import Null, remainder
from ahgm._sampling.importance.proposal import MOST_FREEDOM, Proposal, Run

_WORK = 1.5  # about seconds
_FEWEST_RUNS = 16
_SMALLEST_RUN, _LARGEST_RUN, _ENTRIES_A_RUN = 256, 8192, 2**20
_GOOD_ENOUGH = 0.004
_LARGEST_ERROR = 0.15  # past it the runs are too skewed for their spread to be the error
_FEWEST_EFFECTIVE = 100  # tables


@dataclass(frozen=True)
class Tail:
    """An estimate with its relative standard error, or a proved upper bound."""

    log_pvalue: float
    log_mid_pvalue: float
    relative_error: float
    draws: int
    is_bound: bool = False


@dataclass(frozen=True)
class _Mean:
    log: float
    relative_error: float

    @classmethod
    def of(cls, logs: Sequence[float]) -> "_Mean":
        if (top := max(logs)) == -math.inf:
            return cls(top, math.inf)
        values = np.exp(np.array(logs) - top)
        error = values.std(ddof=1) / values.mean() / math.sqrt(len(values))
        return cls(float(top) + math.log(values.mean()), float(error))


@one_thread()
def estimate_tail(
    parts: list[Part],
    fitted: dict[int, mpfr],
    observed: Sequence[int],
    statistic: str,
    compare: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    job: Job,
    draws: int | None = None,
) -> Tail:
    """The tail of Poisson(fitted) on a fibre with more than one point.

    `observed` has the counts of the cells of `fitted`. For tables of those as columns, `compare`
    gives 1 where one is more extreme than the observed one, 0 for a tie, and otherwise −1.
    """
    null, places = Null.of_parts(parts, fitted, observed, statistic)
    log_total, total_is_exact = bound.log_total(null)

    def decided(run: Run) -> tuple[float, float]:
        tables = np.repeat(np.array(observed, np.int64)[:, None], len(run.close_logs), axis=1)
        tables[places] = run.close_tables
        signs = compare(tables) if tables.size else np.zeros(0)
        beyond = np.logaddexp.reduce(run.close_logs[signs > 0], initial=run.log_beyond)
        ties = np.logaddexp.reduce(run.close_logs[signs == 0], initial=-np.inf)
        return np.logaddexp(beyond, ties), np.logaddexp(beyond, ties - math.log(2))

    try:
        if draws is not None and draws < 2 * _FEWEST_EFFECTIVE:
            raise AccuracyError("too few draws")
        total = _Mean(log_total, 0.0)
        tail_proposal = Proposal.for_tail(null)
        work = max(_WORK - tail_proposal.spent / 2, _WORK / 2)
        if not total_is_exact:
            runs, _ = _runs(tail_proposal.for_total(), work / 5, None, rng, job)
            total, work = _Mean.of([run.log_beyond for run in runs]), work * 4 / 5
            log_total = max(log_total, *(run.log_likeliest for run in runs))
        runs, size = _runs(tail_proposal, work, draws, rng, job)
        tail, middle = map(_Mean.of, zip(*map(decided, runs), strict=True))
        squares = np.logaddexp.reduce([run.log_squares for run in runs])
        effective = (
            math.exp(2 * (tail.log + math.log(len(runs))) - squares) if tail.log > -math.inf else 0
        )
        # A few runs may agree by chance, so the error is at least that of independent weights.
        least = math.sqrt(max(1 / max(effective, 1) - 1 / size, 0))
        error = math.hypot(max(tail.relative_error, least), total.relative_error, 1e-15 * tail.log)
        if error <= _LARGEST_ERROR and effective >= _FEWEST_EFFECTIVE:
            logs = (min(mean.log - total.log, 0.0) for mean in (tail, middle))
            return Tail(next(logs), next(logs), error, size)
    except (AccuracyError, np.linalg.LinAlgError):
        pass
    return _bounded(null, log_total, bound.log_count(null))


def estimate_tail_of_tables(
    tables: Sequence[np.ndarray],
    statistic: str,
    compare: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    job: Job,
    draws: int | None = None,
) -> Tail:
    """The same for independence within each of some two-way tables with positive margins.

    The cells are those of the tables, raveled and joined. Large tables never get a matrix A.
    """
    margins = [(table.sum(axis=1), table.sum(axis=0)) for table in tables]
    observed = np.concatenate([table.ravel() for table in tables])
    means = np.concatenate([np.outer(r, c / c.sum()).ravel() for r, c in margins])
    freedom = sum((len(r) - 1) * (len(c) - 1) for r, c in margins)
    if freedom <= MOST_FREEDOM:
        parts, start = [], 0
        for rows, columns in margins:
            table = Table.full(tuple(rows.tolist()), tuple(columns.tolist()))
            cells = tuple(zip(range(start, start := start + len(table.cells))))
            parts.append(Part(Block.of_table(table, (mpq(1),) * len(cells)), cells))
        fitted = dict(enumerate(map(mpfr, means.tolist())))
        return estimate_tail(parts, fitted, observed.tolist(), statistic, compare, rng, job, draws)
    totals = np.array([rows.sum() for rows, _ in margins])
    sums = np.concatenate([line for pair in margins for line in pair])
    sizes = np.concatenate([np.full(len(rows), len(columns)) for rows, columns in margins])
    return _bounded(
        Null(statistic, observed, means, np.log(means), freedom, int(totals.max())),
        float(remainder(totals).sum() - remainder(sums).sum()),
        bound.log_compositions(sizes, np.concatenate([rows for rows, _ in margins])),
    )


def _bounded(null: Null, log_least_total: float, log_most_tables: float) -> Tail:
    log_bound = bound.log_bound(null, log_least_total, log_most_tables)
    return Tail(log_bound, log_bound, math.nan, 0, is_bound=True)


def _runs(
    proposal: Proposal, work: float, draws: int | None, rng: np.random.Generator, job: Job
) -> tuple[list[Run], int]:
    """Independent runs, and how many tables they filled."""
    fixed, each = proposal.work
    # The overhead of a large table leaves room for only half the usual runs.
    first = _FEWEST_RUNS // (2 if _FEWEST_RUNS * fixed > work / 2 else 1)
    size = int(draws / first if draws else max((work / first - fixed) / each, _SMALLEST_RUN))
    size = min(size, max(_ENTRIES_A_RUN // proposal.width, _SMALLEST_RUN), _LARGEST_RUN)
    count = max(first, draws // size if draws else int(work / (fixed + each * size)))
    if draws:
        cost = Cost(count * (fixed + each * size))
        require(cost, job.budget, f"Drawing {draws} tables", "Ask for fewer draws.")
    seed, runs = rng.integers(2**63, size=2).tolist(), list[Run]()
    with job.stage("weighted draws", count) as advance:
        while len(runs) < count:
            tasks = [(size, [*seed, n]) for n in range(len(runs), count if runs else first)]
            with job.results(proposal.run, tasks, len(tasks) * (fixed + each * size)) as results:
                for run in results:
                    runs.append(run)
                    advance(1)
            if draws is None and len(runs) == first:
                error = _Mean.of([run.log_all for run in runs]).relative_error
                count = int(min(count, max(2, (error / _GOOD_ENOUGH) ** 2) * first))
    return runs, size * len(runs)

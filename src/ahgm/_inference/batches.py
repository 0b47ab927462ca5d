"""Runs a computation over a batch of tables, and holds the results as arrays.

Tables go through NumPy a chunk at a time, so memory does not grow with their number. A test may
leave some of a chunk's tables undone, and each of those then gets the method of a single call.
The *figures* of a table are the numbers computed for it, such as its p-value and its mid-p value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ahgm._base import blas, inputs
from ahgm._base.budget import Cost, require
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import AhgmError
from ahgm._base.heap import reuse_freed_memory
from ahgm._base.jobs import Job
from ahgm._base.results import Result, Summary
from ahgm._base.summary import pvalue_text
from ahgm._base.table_batch import TableBatch
from ahgm._inference import costs
from ahgm._inference.pvalues import PVALUE_ATTRIBUTES, PValue
from ahgm._poisson.log_pmf import LARGEST_COUNT

if TYPE_CHECKING:
    import pandas

_CELLS_PER_CHUNK = 2**15  # the arrays of so many stay in the cache
_CELLS_PER_NETWORK = 2**18  # larger tables gain more from sharing their work than from the cache
_TASKS_AHEAD = 32  # beside two for each worker
_TABLES_SHOWN = 10
_Advance = Callable[[int], object]


class ChunkMethod(NamedTuple):
    """A function from a stack of tables to figures of the shape (`figures`, tables).

    It gets tables of about `cells` cells in all at a time, and at least one.
    """

    function: Callable[[np.ndarray], np.ndarray]
    figures: int
    seconds_per_table: float
    cells: int = _CELLS_PER_CHUNK


def testing_method(
    function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], one_is_free: bool
) -> ChunkMethod:
    """Return the method for a function that tests tables of this shape.

    The function gives the logarithms of the p-values and of the mid-p values. `one_is_free` says
    whether the model leaves just one count free.
    """
    if one_is_free:
        return ChunkMethod(function, 2, costs.FREE_COUNT_TEST)
    shares_work = sorted(shape) != [2, 3]  # 2×3 tables are mostly summed without a network
    cells = _CELLS_PER_NETWORK if shares_work else _CELLS_PER_CHUNK
    return ChunkMethod(function, 2, costs.SMALL_TABLE_TEST, cells)


def require_float_sized_totals(batch: TableBatch) -> None:
    """Refuse a table whose total floats do not hold exactly."""
    if np.iinfo(batch.tables.dtype).max * math.prod(batch.table_shape) > LARGEST_COUNT:
        cause = "has a total past 2^50, too large for floats"
        batch.refuse(lambda tables: tables.sum(axis=1, dtype=float) > LARGEST_COUNT, cause)


def map_chunks(method: ChunkMethod, batch: TableBatch, job: Job) -> np.ndarray:
    """Return the figures of all tables, in the shape (figures, *batch.shape)."""
    with job.stage("tables", len(batch.tables)) as advance:
        figures = _run_chunks(method, batch, job, lambda chunk: advance(chunk.shape[1]))
    return figures.reshape(method.figures, *batch.shape)


def _run_chunks(
    method: ChunkMethod, batch: TableBatch, job: Job, report: Callable[[np.ndarray], object]
) -> np.ndarray:
    """Return the figures as (figures, tables), and pass those of each chunk to `report`."""
    count = len(batch.tables)
    seconds = count * method.seconds_per_table
    memory = batch.tables.nbytes + 8 * method.figures * count
    least = Cost(costs.LEAST_SHARE * seconds, memory, floor=True)
    require(least, job.budget, f"A batch of {count:,} tables")
    size = max(method.cells // math.prod(batch.table_shape), 1)
    tasks = ((chunk,) for chunk in batch.chunks(size))
    figures, done = np.empty((method.figures, count)), 0
    task = partial(_run_chunk, method.function)
    ahead = 2 * job.workers + _TASKS_AHEAD
    with blas.one_thread(), job.results(task, tasks, seconds, ahead=ahead) as results:
        for chunk in results:
            figures[:, done : done + chunk.shape[1]] = chunk
            done += chunk.shape[1]
            report(chunk)
    return figures


def _run_chunk(function: Callable[[np.ndarray], np.ndarray], tables: np.ndarray) -> np.ndarray:
    reuse_freed_memory()
    return function(tables.astype(np.int64))


def batch_pvalues(
    together: ChunkMethod,
    alone: Callable[[Counts, Any, Job], PValue],
    batch: TableBatch,
    rng: Any,
    job: Job,
) -> dict[str, np.ndarray]:
    """Return an array for each field of `PValue`, in the shape of the batch.

    `together` gives the first two fields, or NaN. `alone(counts, seed, job)` then tests that table,
    with a seed that depends on its position and not on the workers.
    """
    count = len(batch.tables)
    with job.stage("tables", count) as advance:

        def count_tested(chunk: np.ndarray) -> None:
            advance(int(np.count_nonzero(~np.isnan(chunk[0]))))

        logs = _run_chunks(together, batch, job, count_tested)
        defaults = PValue._field_defaults.values()
        columns = [*logs, *(np.zeros(count, type(default)) for default in defaults)]
        if len(untested := np.flatnonzero(np.isnan(logs[0]))):
            _test_alone(alone, batch, untested, columns, rng, job, advance)
    pairs = zip(PValue._fields, columns, strict=True)
    return {field: column.reshape(batch.shape) for field, column in pairs}


def _test_alone(
    alone: Callable[[Counts, Any, Job], PValue],
    batch: TableBatch,
    positions: np.ndarray,
    columns: list[np.ndarray],
    rng: Any,
    job: Job,
    advance: _Advance,
) -> None:
    """Test the tables at these positions one by one, and write their p-values into the columns."""
    from ahgm._sampling.sampler import new_seed

    seconds = len(positions) * costs.SINGLE_TEST
    what = f"Testing {len(positions):,} of these tables one by one"
    require(Cost(costs.LEAST_SHARE * seconds, floor=True), job.budget, what)
    seed, serial = new_seed(inputs.generator(rng)), job.serial()
    tasks = ((as_counts(batch.tables[p]), [*seed, int(p)], serial) for p in positions)
    # Any of these tables may take seconds, so workers are worth their start.
    with job.results(alone, tasks, max(seconds, len(positions) * costs.HARD_TEST)) as results:
        for position in map(int, positions):
            try:
                pvalue = next(results)
            except AhgmError as error:
                raise type(error)(f"At {batch.name(position)}: {error}") from None
            for column, value in zip(columns, pvalue, strict=True):
                column[position] = value
            advance(1)


def as_counts(table: np.ndarray) -> Counts:
    """Return one table of a batch in the form that a single call has."""
    return Counts(
        table.shape, tuple(table.ravel().tolist()), Labels(tuple(map(range, table.shape)))
    )


class ResultOfBatch(Result):
    """The base of the results for a batch, whose figures are arrays in the batch's shape."""

    def __init__(self, batch: TableBatch) -> None:
        self._batch = batch

    def _columns(self) -> dict[str, np.ndarray]:
        """Return the figures that have one value for each table, by their names."""
        raise NotImplementedError

    def _fields(self) -> dict[str, Any]:
        return self._columns() | self._batch.labels.fields()

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas frame with a row for each table, indexed by its labels or position."""
        labels = self._batch.labels if self._batch.shape else Labels((range(1),))
        frame: pandas.DataFrame = labels.frame(self._columns())
        return frame

    def _first_rows(
        self, title: str, header: list[str], texts: Callable[[int], list[str]]
    ) -> Summary:
        """Return a summary with the `texts(position)` of the first few tables."""
        count, labels = len(self._batch.tables), self._batch.labels
        rows = [[", ".join(labels.of_cell(p)), *texts(p)] for p in range(min(count, _TABLES_SHOWN))]
        hidden = count - len(rows)
        notes = [f"… and {hidden:,} more; to_frame() has them all"] if hidden else []
        return Summary(title, rows, ["table", *header], notes)


class TestedBatch(ResultOfBatch):
    """What the result of any test of a batch says of its p-values: those of `Tested`, as arrays."""

    def __init__(self, pvalues: dict[str, np.ndarray], batch: TableBatch, title: str) -> None:
        super().__init__(batch)
        self._pvalues, self._title = pvalues, title

    @cached_property
    def pvalue(self) -> np.ndarray:
        """The probability of a table at least as extreme as the observed one."""
        return np.asarray(np.exp(self.log_pvalue))

    @property
    def log_pvalue(self) -> np.ndarray:
        """The logarithm of the p-value, which does not underflow."""
        return self._pvalues["log"]

    @cached_property
    def mid_pvalue(self) -> np.ndarray:
        """The p-value less half the probability of the tables that tie with the observed one."""
        return np.asarray(np.exp(self.log_mid_pvalue))

    @property
    def log_mid_pvalue(self) -> np.ndarray:
        """The logarithm of the mid-p value."""
        return self._pvalues["log_mid"]

    @cached_property
    def method(self) -> np.ndarray:
        """Either "exact" or "monte-carlo"."""
        methods = np.empty(self._batch.shape, object)
        methods[...] = "exact"
        methods[(self.draws > 0) | self.upper_bound] = "monte-carlo"
        return methods

    @property
    def upper_bound(self) -> np.ndarray:
        """Whether the p-value is no estimate, but only a bound: the true one may be far smaller."""
        return self._pvalues["upper_bound"]

    @property
    def importance_sampling(self) -> np.ndarray:
        """Whether the draws were aimed at the extreme tables, and weighted."""
        return self._pvalues["weighted"]

    @property
    def relative_error(self) -> np.ndarray:
        """The standard error over the p-value; 0 when that is exact, and 1 for an upper bound."""
        return self._pvalues["relative_error"]

    @cached_property
    def standard_error(self) -> np.ndarray:
        """The standard error of the p-value: 0 if that is exact."""
        return np.asarray(self.relative_error * self.pvalue)

    @property
    def draws(self) -> np.ndarray:
        """How many tables were drawn; 0 when the p-value is exact."""
        return self._pvalues["draws"]

    def _columns(self) -> dict[str, np.ndarray]:
        return self._attributes(*PVALUE_ATTRIBUTES)

    def _summary(self) -> Summary:
        def texts(position: int) -> list[str]:
            is_bound, draws = self.upper_bound.flat[position], self.draws.flat[position]
            source = "upper bound" if is_bound else "Monte Carlo" if draws else "exact"
            return [pvalue_text(self.log_pvalue.flat[position]), source]

        return self._first_rows(self._title, ["p-value", "method"], texts)

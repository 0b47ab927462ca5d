"""`trend_test`: the exact Cochran–Armitage and linear-by-linear tests."""

from __future__ import annotations

import math
from typing import Any, Unpack, overload

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts
from ahgm._base.inputs import Alternative, TestMethod
from ahgm._base.jobs import Job, Options
from ahgm._base.misreadings import warn_of_scores_by_position
from ahgm._base.public import public
from ahgm._base.results import Summary
from ahgm._base.summary import number, pvalue_text, shape_text
from ahgm._base.table_batch import Axes, TableBatch
from ahgm._inference import costs
from ahgm._inference.batches import (
    ChunkMethod,
    TestedBatch,
    batch_pvalues,
    map_chunks,
    require_float_sized_totals,
    testing_method,
)
from ahgm._inference.pvalues import PValue, Tested
from ahgm._inference.trend.planner import Trend
from ahgm._poisson.log_pmf import LARGEST_COUNT, require_float_sized

_WHAT = "The trend test"
_MOST_SCORES_SHOWN = 12
_AGAINST = {"two-sided": "two-sided", "less": "against a fall", "greater": "against a rise"}
_MOMENTS = ("statistic", "mean", "z")


@overload
def trend_test(
    table: Any,
    scores: Any = ...,
    alternative: Alternative = ...,
    *,
    method: TestMethod = ...,
    axis: None = ...,
    draws: int | None = ...,
    rng: Any = ...,
    **options: Unpack[Options],
) -> TrendTest: ...


@overload
def trend_test(
    table: Any,
    scores: Any = ...,
    alternative: Alternative = ...,
    *,
    method: TestMethod = ...,
    axis: Axes,
    draws: int | None = ...,
    rng: Any = ...,
    **options: Unpack[Options],
) -> TrendTestBatch: ...


def trend_test(
    table: Any,
    scores: Any = None,
    alternative: Alternative = "two-sided",
    *,
    method: TestMethod = "auto",
    axis: Axes | None = None,
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> TrendTest | TrendTestBatch:
    """Test independence against a trend, by Σ row score × column score × count given the margins.

    With two rows or two columns this is the Cochran–Armitage test.

    Parameters
    ----------
    table : array_like of counts, shape (R, C) or (K, R, C)
        The K strata keep their own margins, and their statistics are added.
    scores : pair, optional
        Of the rows and of the columns. Each is a list of numbers, "midranks", or None for
        0, 1, 2, …. "midranks" alone stands for both.
    alternative : {"two-sided", "less", "greater"}
        "greater" is that high row scores go with high column scores. Two-sided is by the
        distance from the mean.
    method : {"auto", "exact", "monte-carlo"}
        "auto" is exact where that takes about two seconds.
    axis : tuple of int, optional
        The axes of one table, such as (-2, -1). The other axes are then a batch of tables, and the
        attributes of the result are arrays.
    draws : int, optional
        How many tables to draw, if any are. The default takes about two seconds.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.trend_test([[20, 19, 17, 14], [0, 1, 3, 6]], scores=(None, [0, 0.5, 1, 2]))
    Cochran–Armitage test of trend in a 2×4 table, two-sided
    rows       0, 1
    columns    0, 0.5, 1, 2
    statistic  15.5 (mean 8.75, z = 3.0664)
    p-value    0.002226 (exact)
    mid-p      0.001587
    """
    job = Job.of(options)
    draws, rng = inputs.draws_and_rng(draws, rng)
    with deadline.within(job.budget, _WHAT):
        batch = None if axis is None else TableBatch.checked(table, axis, LARGEST_COUNT)
        counts = Counts.checked(table, "table") if batch is None else batch.empty_table()
        test = Trend.checked(scores, counts.shape, alternative, method, draws)
        warn_of_scores_by_position(counts.labels.levels, scores)
        if batch is None:
            return _test_one(test, counts, rng, job)
        require_float_sized_totals(batch)
        together = testing_method(test.log_pvalues_together, counts.shape, counts.shape == (2, 2))
        pvalues = batch_pvalues(together, test.pvalue_alone, batch, rng, job)
        return TrendTestBatch(pvalues, batch, test, job)


def _test_one(test: Trend, counts: Counts, rng: Any, job: Job) -> TrendTest:
    require_float_sized(sum(counts.values))
    table = np.array(counts.values, np.int64).reshape(1, *counts.shape)
    moments = test.moments(table)[:, 0].tolist()
    pvalue = PValue(*test.log_pvalues_together(table)[:, 0].tolist())
    if math.isnan(pvalue.log):
        pvalue = test.pvalue_alone(counts, rng, job)
    return TrendTest(pvalue, moments, test, counts)


@public
class TrendTest(Tested):
    """The result of `trend_test`.

    Attributes
    ----------
    statistic : float
        Σ row score × column score × count.
    mean : float
        The mean of the statistic, given the margins.
    z : float
        The statistic in standard deviations from its mean; NaN where it cannot vary.
    alternative : {"two-sided", "less", "greater"}
    """

    def __init__(self, pvalue: PValue, moments: list[float], test: Trend, counts: Counts) -> None:
        super().__init__(pvalue)
        self.statistic, self.mean, self.z = moments
        self.alternative = test.alternative
        self._test, self._counts = test, counts

    def _fields(self) -> dict[str, Any]:
        figures = self._attributes(*_MOMENTS, "alternative")
        return super()._fields() | figures | self._counts.labels.fields()

    def _summary(self) -> Summary:
        statistic = f"{number(self.statistic)} (mean {number(self.mean)}, z = {number(self.z)})"
        rows = [*self._score_rows(), ("statistic", statistic), ("p-value", self._pvalue_text())]
        if not self.upper_bound:
            rows.append(("mid-p", pvalue_text(self.log_mid_pvalue)))
        shape = self._counts.shape
        return Summary(_title(shape, f"a {shape_text(shape)} table", self.alternative), rows)

    def _score_rows(self) -> list[tuple[str, str]]:
        """Return the rows of the summary that list the scores, with the labels that they go to."""
        labels, rows = self._counts.labels, []
        sides = self._test.side_scores(self._counts.array())
        for axis, name, scores in zip((-2, -1), ("rows", "columns"), sides, strict=True):
            texts = [number(float(min(max(score, -1e308), 1e308))) for score in scores]
            if not isinstance(labels.levels[axis], range):
                pairs = zip(labels.names(axis), texts, strict=True)
                texts = [f"{label} = {text}" for label, text in pairs]
            if len(texts) > _MOST_SCORES_SHOWN:
                texts = [*texts[: _MOST_SCORES_SHOWN - 2], "…"]
            rows.append((name, ", ".join(texts)))
        return rows


@public
class TrendTestBatch(TestedBatch):
    """The result of `trend_test` with `axis`: the attributes of `TrendTest`, as arrays.

    `alternative` is the one word that all the tables share.
    """

    def __init__(
        self, pvalues: dict[str, np.ndarray], batch: TableBatch, test: Trend, job: Job
    ) -> None:
        title = _title(batch.table_shape, batch.description(), test.alternative)
        super().__init__(pvalues, batch, title)
        self.alternative = test.alternative
        self._test, self._job = test, job.serial()

    @cached_property
    def _moments(self) -> np.ndarray:
        with deadline.within(self._job.budget, _WHAT):
            method = ChunkMethod(self._test.moments, len(_MOMENTS), costs.SMALL_TABLE_TEST)
            return map_chunks(method, self._batch, self._job)

    @property
    def statistic(self) -> np.ndarray:
        """Σ row score × column score × count."""
        return self._moments[0, ...]

    @property
    def mean(self) -> np.ndarray:
        """The mean of the statistic, given the margins."""
        return self._moments[1, ...]

    @property
    def z(self) -> np.ndarray:
        """The statistic in standard deviations from its mean; NaN where it cannot vary."""
        return self._moments[2, ...]

    def _columns(self) -> dict[str, np.ndarray]:
        return super()._columns() | self._attributes(*_MOMENTS)


def _title(shape: tuple[int, ...], data: str, alternative: str) -> str:
    name = "Cochran–Armitage" if 2 in shape[-2:] else "Linear-by-linear"
    return f"{name} test of trend in {data}, {_AGAINST[alternative]}"

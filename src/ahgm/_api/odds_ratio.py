"""`odds_ratio`: exact conditional inference for a 2×2 table, for strata of them, or for a batch."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from ahgm._base import deadline, inputs
from ahgm._base.budget import Budget
from ahgm._base.caching import cached_property
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.inputs import Alternative, TwoSidedMethod
from ahgm._base.jobs import Job, Progress
from ahgm._base.public import public
from ahgm._base.results import Result, Summary
from ahgm._base.summary import Interval, number, pvalue_text, shape_text
from ahgm._base.table_batch import Axes, TableBatch
from ahgm._inference import costs
from ahgm._inference.batches import ChunkMethod, ResultOfBatch, as_counts, map_chunks
from ahgm._inference.odds_ratios.inference import OddsRatioInference, odds_ratio_inference
from ahgm._inference.one_parameter import interval_tails
from ahgm._poisson.log_pmf import LARGEST_COUNT, require_float_sized

if TYPE_CHECKING:
    from concurrent.futures import Executor

_WHAT = "The odds ratio"
_PVALUES = ("pvalue", "log_pvalue", "mid_pvalue", "log_mid_pvalue")
_Figures = Callable[[OddsRatioInference], np.ndarray]


@overload
def odds_ratio(
    table: Any,
    *,
    alternative: Alternative = ...,
    method: TwoSidedMethod = ...,
    axis: None = ...,
    budget: Budget | None = ...,
) -> OddsRatio: ...


@overload
def odds_ratio(
    table: Any,
    *,
    alternative: Alternative = ...,
    method: TwoSidedMethod = ...,
    axis: Axes,
    budget: Budget | None = ...,
    workers: int | None = ...,
    executor: Executor | None = ...,
    progress: Progress = ...,
) -> OddsRatioBatch: ...


def odds_ratio(
    table: Any,
    *,
    alternative: Alternative = "two-sided",
    method: TwoSidedMethod = "probability",
    axis: Axes | None = None,
    budget: Budget | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress = None,
) -> OddsRatio | OddsRatioBatch:
    """Return the conditional estimate, exact interval and exact test of an odds ratio.

    Parameters
    ----------
    table : array_like of counts, shape (2, 2) or (K, 2, 2)
        K strata share one odds ratio.
    alternative : {"two-sided", "less", "greater"}
    method : {"probability", "central"}
        The two-sided p-value sums the outcomes that are no more likely than the observed one, or
        doubles the smaller tail. The central one agrees with the interval.
    axis : tuple of int, optional
        The axes of one table, such as (-2, -1). The other axes are then a batch of tables with an
        odds ratio each, and the figures of the result are arrays.
    budget : Budget, optional
    workers, executor, progress : optional
        For a batch, as for every long job.

    Examples
    --------
    >>> result = ahgm.odds_ratio([[3, 1], [1, 3]])
    >>> round(result.statistic, 4), round(result.pvalue, 4)
    (6.4083, 0.4857)
    """
    job = Job.of({"budget": budget, "workers": workers, "executor": executor, "progress": progress})
    inputs.choice(alternative, "alternative", Alternative)
    inputs.choice(method, "method", TwoSidedMethod)
    with deadline.within(job.budget, _WHAT):
        if axis is not None:
            batch = TableBatch.checked(table, axis, LARGEST_COUNT)
            _require_fourfold(batch.table_shape, "a table along these axes")
            return OddsRatioBatch(batch, alternative, method, job)
        counts = Counts.checked(table, "table")
        _require_fourfold(counts.shape, "table")
        require_float_sized(max(counts.values))
        return OddsRatio(counts, alternative, method, job.budget)


def _require_fourfold(shape: tuple[int, ...], name: str) -> None:
    if shape[-2:] != (2, 2) or len(shape) > 3:
        raise InputError(
            f"{name} is {shape_text(shape)}, but odds_ratio needs 2×2 or K×2×2; "
            "cmle fits larger tables"
        )


def _tails_tested(alternative: str, method: str) -> str:
    """Return the alternative as the inference takes it, in which "central" is one of its own."""
    return "central" if (alternative, method) == ("two-sided", "central") else alternative


def _test_name(alternative: str, method: str) -> str:
    if alternative != "two-sided":
        return alternative
    return f"two-sided, {'central' if method == 'central' else 'by probability ordering'}"


@public
class OddsRatio(Result):
    """The result of `odds_ratio`. Each figure is computed when it is first read."""

    def __init__(self, counts: Counts, alternative: str, method: str, budget: Budget) -> None:
        self._counts, self._budget = counts, budget
        self._alternative, self._method = alternative, method
        self._inference = odds_ratio_inference(np.array([counts.values], np.int64), budget)

    def _logs(self, figures: _Figures) -> list[float]:
        with deadline.within(self._budget, _WHAT):
            return list(figures(self._inference)[:, 0].tolist())

    @cached_property
    def statistic(self) -> float:
        """The conditional maximum likelihood estimate; NaN where the margins fix the table."""
        return math.exp(*self._logs(methodcaller("estimates")))

    @cached_property
    def median_unbiased_estimate(self) -> float:
        """The odds ratio at which the two mid-p tails are equal.

        Where `statistic` is 0 or infinite, it is the one that gives the data the probability 1/2.
        """
        return math.exp(*self._logs(methodcaller("median_unbiased_estimates")))

    @cached_property
    def _log_pvalues(self) -> list[float]:
        return self._logs(methodcaller("pvalues", _tails_tested(self._alternative, self._method)))

    @property
    def log_pvalue(self) -> float:
        """The logarithm of the p-value, which is finite far below the range of floats."""
        return self._log_pvalues[0]

    @property
    def pvalue(self) -> float:
        """The p-value of an odds ratio of 1."""
        return math.exp(self.log_pvalue)

    @property
    def log_mid_pvalue(self) -> float:
        """The logarithm of `mid_pvalue`."""
        return self._log_pvalues[1]

    @property
    def mid_pvalue(self) -> float:
        """The p-value in which outcomes as extreme as the observed one count half."""
        return math.exp(self.log_mid_pvalue)

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: Alternative | None = None
    ) -> Interval:
        """Return the exact interval: central, or one-sided for "less" and "greater"."""
        tails = interval_tails(confidence_level, alternative or self._alternative)
        return Interval(*map(math.exp, self._logs(methodcaller("intervals", tails))))

    def _fields(self) -> dict[str, Any]:
        low, high = self.confidence_interval()
        return {
            **self._attributes("statistic", "median_unbiased_estimate"),
            "low": low,
            "high": high,
            **self._attributes(*_PVALUES),
            "alternative": self._alternative,
            **self._counts.labels.fields(),
        }

    def _summary(self) -> Summary:
        *strata, _, _ = self._counts.shape
        title = f"Common odds ratio of {strata[0]} strata" if strata else "Odds ratio"
        rows, columns = (" vs ".join(self._counts.labels.names(axis)) for axis in (-2, -1))
        low, high = map(number, self.confidence_interval())
        estimate = number(self.statistic)
        if self.statistic in (0, math.inf):
            estimate += f" (median unbiased: {number(self.median_unbiased_estimate)})"
        test_name = _test_name(self._alternative, self._method)
        figures = [
            ("estimate", estimate),
            ("95% interval", f"{low} to {high}"),
            ("p-value", f"{pvalue_text(self.log_pvalue)} ({test_name})"),
        ]
        return Summary(f"{title} (rows {rows}, columns {columns})", figures)


@public
class OddsRatioBatch(ResultOfBatch):
    """The result of `odds_ratio` with `axis`: the figures of `OddsRatio`, as arrays.

    Each is computed when it is first read, on the workers and within the budget of the call.
    """

    def __init__(self, batch: TableBatch, alternative: str, method: str, job: Job) -> None:
        super().__init__(batch)
        self._alternative, self._method, self._job = alternative, method, job

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_job": self._job.portable()}

    def _logs(self, figures: _Figures, count: int, seconds_per_table: float) -> np.ndarray:
        """Return `count` figures of every table, in the shape (count, *batch shape)."""
        function = partial(_figures_of_chunk, figures, self._job.budget)
        method = ChunkMethod(function, count, seconds_per_table)
        if math.prod(self._batch.table_shape) > 4:  # strata are taken one table at a time
            method = ChunkMethod(function, count, costs.SINGLE_TEST, cells=1)
        with deadline.within(self._job.budget, _WHAT):
            return map_chunks(method, self._batch, self._job)

    def _odds_ratios(self, figures: _Figures, count: int) -> np.ndarray:
        logs = self._logs(figures, count, count * costs.FREE_COUNT_ROOT)
        return np.asarray(np.exp(logs, out=logs))

    @cached_property
    def statistic(self) -> np.ndarray:
        """The conditional maximum likelihood estimate; NaN where the margins fix the table."""
        return self._odds_ratios(methodcaller("estimates"), 1)[0, ...]

    @cached_property
    def median_unbiased_estimate(self) -> np.ndarray:
        """The odds ratio at which the two mid-p tails are equal."""
        return self._odds_ratios(methodcaller("median_unbiased_estimates"), 1)[0, ...]

    @cached_property
    def _log_pvalues(self) -> np.ndarray:
        tested = _tails_tested(self._alternative, self._method)
        return self._logs(methodcaller("pvalues", tested), 2, costs.FREE_COUNT_TEST)

    @property
    def log_pvalue(self) -> np.ndarray:
        """The logarithm of the p-value, which is finite far below the range of floats."""
        return self._log_pvalues[0, ...]

    @cached_property
    def pvalue(self) -> np.ndarray:
        """The p-value of an odds ratio of 1."""
        return np.asarray(np.exp(self.log_pvalue))

    @property
    def log_mid_pvalue(self) -> np.ndarray:
        """The logarithm of `mid_pvalue`."""
        return self._log_pvalues[1, ...]

    @cached_property
    def mid_pvalue(self) -> np.ndarray:
        """The p-value in which outcomes as extreme as the observed one count half."""
        return np.asarray(np.exp(self.log_mid_pvalue))

    def confidence_interval(
        self, confidence_level: float = 0.95, alternative: Alternative | None = None
    ) -> Interval:
        """Return the exact intervals as two arrays: central, or one-sided for an alternative."""
        tails = interval_tails(confidence_level, alternative or self._alternative)
        limits = self._odds_ratios(methodcaller("intervals", tails), 2)
        return Interval(limits[0, ...], limits[1, ...])

    def _columns(self) -> dict[str, np.ndarray]:
        low, high = self.confidence_interval()
        estimates = self._attributes("statistic", "median_unbiased_estimate")
        return estimates | {"low": low, "high": high} | self._attributes(*_PVALUES)

    def _summary(self) -> Summary:
        def texts(position: int) -> list[str]:  # without computing the whole batch
            counts = as_counts(self._batch.tables[position])
            one = OddsRatio(counts, self._alternative, self._method, self._job.budget)
            low, high = map(number, one.confidence_interval())
            return [number(one.statistic), f"{low} to {high}", pvalue_text(one.log_pvalue)]

        test_name = _test_name(self._alternative, self._method)
        title = f"Odds ratios of {self._batch.description()} ({test_name})"
        return self._first_rows(title, ["estimate", "95% interval", "p-value"], texts)


def _figures_of_chunk(figures: _Figures, budget: Budget, tables: np.ndarray) -> np.ndarray:
    return figures(odds_ratio_inference(tables, budget))

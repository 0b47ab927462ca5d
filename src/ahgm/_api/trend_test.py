"""`trend_test`: the exact Cochran–Armitage and linear-by-linear tests."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from gmpy2 import mpq

from ahgm._base import blas, deadline, inputs
from ahgm._base.counts import Counts
from ahgm._base.errors import AccuracyError, BudgetError, InputError
from ahgm._base.jobs import Job, Options
from ahgm._base.method_names import TEST_METHODS
from ahgm._base.precision import to_floats
from ahgm._base.public import public
from ahgm._base.summary import number, pvalue_text, shape_text
from ahgm._inference.pvalues import PValue, Tested
from ahgm._inference.trend import exact, monte_carlo
from ahgm._inference.trend.margins import Margins
from ahgm._inference.trend.scores import Statistic, given_scores
from ahgm._inference.trend.tails import Tail, tails_of
from ahgm._poisson.log_pmf import require_float_sized
from ahgm._sampling.draws import generator

_SECONDS_TO_SUM = 2.0
_AGAINST = {"two-sided": "two-sided", "less": "against a fall", "greater": "against a rise"}


@public
class TrendTest(Tested):
    """The result of `trend_test`.

    Attributes
    ----------
    statistic : float
        Σ row score × column score × count.
    mean : float
        That of the statistic, given the margins.
    z : float
        The statistic in standard deviations from its mean; NaN where it cannot vary.
    alternative : {"two-sided", "less", "greater"}
    """

    def __init__(
        self, found: PValue, statistic: float, mean: float, z: float, alternative: str, heading: str
    ) -> None:
        super().__init__(found)
        self.statistic, self.mean, self.z = statistic, mean, z
        self.alternative, self._heading = alternative, heading

    def __repr__(self) -> str:
        lines = [
            self._heading,
            f"statistic  {number(self.statistic)} (mean {number(self.mean)}, z = {number(self.z)})",
            f"p-value    {self._pvalue_text()}",
        ]
        mid = [] if self.upper_bound else [f"mid-p      {pvalue_text(self.log_mid_pvalue)}"]
        return "\n".join(lines + mid)


def trend_test(
    table: Any,
    scores: Any = None,
    alternative: str = "two-sided",
    *,
    method: str = "auto",
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> TrendTest:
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
    job, chance = Job.of(options), generator(rng)
    inputs.choice(alternative, "alternative", _AGAINST)
    inputs.choice(method, "method", TEST_METHODS)
    if draws is not None and (draws := inputs.count(draws, "draws")) == 0:
        raise InputError("draws is 0; it must be at least 1")
    with deadline.within(job.budget, "The trend test"), blas.one_thread():
        counts = Counts.checked(table, "table")
        if len(counts.shape) not in (2, 3):
            raise InputError(f"table has shape {counts.shape}; a trend needs R×C or K×R×C")
        require_float_sized(total := sum(counts.values))
        tables = np.array(counts.values, np.int64).reshape(-1, *counts.shape[-2:])
        sides = given_scores(scores, tables)
        value, mean = _statistic_and_mean(tables, sides)
        heading = _heading(counts, sides, alternative)
        tables, (rows, columns) = _informative(tables, sides)
        if not len(tables):
            return TrendTest(PValue.summed(0.0, 0.0), value, mean, math.nan, alternative, heading)
        statistic = Statistic.of(rows, columns, total)
        strata = Margins.of(tables, statistic.scores)
        observed = int((tables * statistic.scores).sum())
        tails, everything = tails_of(strata, observed, statistic.tolerance, alternative)
        found = _exact(strata, tails, method, job)
        found = found or monte_carlo.estimate(strata, tails, draws, chance, job)
        distance = float(observed - sum(margins.mean for margins in strata))
        z = distance / math.sqrt(sum(margins.variance for margins in strata))
    found = found._replace(log=0.0) if everything else found
    return TrendTest(found, value, mean, z, alternative, heading)


def _exact(
    strata: Sequence[Margins], tails: Sequence[Tail], method: str, job: Job
) -> PValue | None:
    """The exact p-value, unless the method is to draw."""
    if method == "exact":
        return exact.probability(strata, tails, job)
    if method == "auto":
        share = replace(job.budget, seconds=min(_SECONDS_TO_SUM, job.budget.seconds / 2))
        with suppress(AccuracyError, BudgetError):
            return exact.probability(strata, tails, replace(job, budget=share))
    return None


def _statistic_and_mean(tables: np.ndarray, sides: Sequence[Sequence[mpq]]) -> tuple[float, float]:
    rows, columns = (np.array(side, object) for side in sides)
    down, across = (tables.sum(axis=axis).astype(object) for axis in (2, 1))
    means = (down @ rows) * (across @ columns) / np.maximum(down.sum(axis=1), 1)
    observed = rows @ tables.sum(axis=0).astype(object) @ columns
    try:
        statistic, mean = to_floats([observed, means.sum()]).tolist()
    except AccuracyError:
        raise InputError("the scores are too large for floats") from None
    return statistic, mean


def _informative(
    tables: np.ndarray, sides: Sequence[Sequence[mpq]]
) -> tuple[np.ndarray, list[list[mpq]]]:
    """The strata whose statistic can vary, with one line for each score, in their order."""
    kept = []
    for axis, side in enumerate(sides, start=1):
        totals = tables.sum(axis=(0, 3 - axis))
        order = sorted(np.flatnonzero(totals).tolist() or [0], key=side.__getitem__)
        starts = [k for k, line in enumerate(order) if not k or side[line] != side[order[k - 1]]]
        tables = np.add.reduceat(tables.take(order, axis), starts, axis)
        kept.append([side[order[k]] for k in starts])
    varies = [(tables.sum(axis=axis) > 0).sum(axis=1) > 1 for axis in (1, 2)]
    return tables[varies[0] & varies[1]], kept


def _heading(counts: Counts, sides: Sequence[Sequence[mpq]], alternative: str) -> str:
    name = "Cochran–Armitage" if 2 in counts.shape[-2:] else "Linear-by-linear"
    lines = [f"{name} test of trend in a {shape_text(counts.shape)} table, {_AGAINST[alternative]}"]
    for axis, (title, side) in enumerate(zip(("rows", "columns"), sides, strict=True)):
        shown = [number(float(min(max(score, -1e308), 1e308))) for score in side]
        if counts.labels.framed:
            shown = [f"{a} = {b}" for a, b in zip(counts.labels.names(axis), shown, strict=True)]
        lines.append(f"{title:11}{', '.join(shown if len(shown) <= 12 else [*shown[:10], '…'])}")
    return "\n".join(lines)

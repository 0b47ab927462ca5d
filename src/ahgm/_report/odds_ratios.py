"""The odds ratios of a report: those of the table or common to its strata, and each stratum's.

Each is a conditional maximum likelihood estimate against a reference row and column. Intervals are
exact for 2×2 tables, and Wald intervals otherwise. Paired data have odds ratios of another kind,
those of the discordant pairs.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

import ahgm
from ahgm._base import deadline
from ahgm._base.errors import InputError
from ahgm._base.jobs import Options
from ahgm._base.precision import to_floats
from ahgm._files.table_builder import TableFile
from ahgm._report.reference import Reference

Section = dict[str, Any]  # a report or a part of one, with the keys of its JSON
_LARGEST_LOG_ODDS, _BISECTIONS = 700.0, 60  # the range of floats, halved down to 1e-15
_FALLBACK_RTOLS = (1e-2, 1e-1)  # enough for sparse tables, whose standard errors are far larger


@dataclass(frozen=True)
class OddsRatios:
    """A table's odds ratios are estimated against the row and column of `reference`."""

    table: TableFile
    reference: Reference
    confidence: float
    rtol: float | None

    def overall(self, options: Options) -> Section:
        """Return the odds ratios of a two-way table, or those common to the strata."""
        counts = self._counts_with_reference_first()
        is_stratified = counts.ndim == 3
        section: Section = {"confidence_level": self.confidence, "common": is_stratified}
        if counts.shape[-2:] == (2, 2):
            result = ahgm.odds_ratio(counts, budget=options.get("budget"))
            intervals = np.array([[result.statistic, *result.confidence_interval(self.confidence)]])
            section |= {
                "interval": "exact",
                "pvalue": result.pvalue,
                "log_pvalue": result.log_pvalue,
                "on_boundary": result.statistic in (0, np.inf),
            }
        else:
            fit = self._fit(counts, "common" if is_stratified else None, options)
            intervals = self._wald_intervals(
                fit, "coefficients" if is_stratified else "log_odds_ratios"
            )
            section |= {
                "interval": "Wald",
                "on_boundary": fit.on_boundary,
                "numerical_error": fit.numerical_error,
            }
        section["reference"] = reference_labels(self.table, self.reference)
        return section | {"estimates": self._label([{}], intervals)}

    def by_stratum(self, options: Options) -> Section:
        """Return the odds ratios of each stratum by itself."""
        counts = self._counts_with_reference_first()
        is_two_by_two = counts.shape[-2:] == (2, 2)
        if is_two_by_two:
            ratios = ahgm.odds_ratio(counts, axis=(1, 2), **options)
            intervals = np.column_stack(
                [ratios.statistic, *ratios.confidence_interval(self.confidence)]
            )
        else:
            intervals = self._wald_intervals(self._fit(counts, None, options), "log_odds_ratios")
        strata = [{"stratum": level} for level in self.table.levels[0]]
        return {
            "confidence_level": self.confidence,
            "interval": "exact" if is_two_by_two else "Wald",
            "estimates": self._label(strata, intervals),
        }

    def _counts_with_reference_first(self) -> np.ndarray:
        """Return the counts so reordered, or raise if the table has no odds ratios to report."""
        counts = self.table.entries
        if counts.ndim > 3:
            raise InputError("they are given for two or three factors")
        if min(counts.shape[-2:]) < 2:
            raise InputError("they need at least two rows and two columns")
        for axis, first in zip((-2, -1), self.reference, strict=True):
            counts = counts.take([first, *np.delete(range(counts.shape[axis]), first)], axis)
        return counts

    def _fit(self, counts: np.ndarray, design: str | None, options: Options) -> ahgm.ConditionalMLE:
        """Return the conditional MLE to the user's accuracy, or else to the best in reach."""
        fit = partial(ahgm.cmle, ahgm.Table(counts), design=design, reference=(0, 0), **options)
        *finer, coarsest = (None, *_FALLBACK_RTOLS) if self.rtol is None else (self.rtol,)
        for rtol in finer:
            with suppress(ahgm.AccuracyError, ahgm.BudgetError):
                return fit(rtol=rtol)
        return fit(rtol=coarsest)

    def _wald_intervals(
        self, fit: ahgm.ConditionalMLE, parameter: Literal["coefficients", "log_odds_ratios"]
    ) -> np.ndarray:
        """Return a row (estimate, low, high) of odds ratios for each entry of a log parameter."""
        logs = getattr(fit, parameter), *fit.confidence_interval(self.confidence, parameter)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp([np.ravel(values) for values in logs]).T)

    def _label(self, strata: list[Section], intervals: np.ndarray) -> list[Section]:
        """Return the rows (estimate, low, high) as records with their stratum, row and column."""
        rows, columns = (
            levels[:reference] + levels[reference + 1 :]
            for levels, reference in zip(self.table.levels[-2:], self.reference, strict=True)
        )
        cells = [
            stratum | {"row": i, "column": j} for stratum in strata for i in rows for j in columns
        ]
        return [
            cell | {"odds_ratio": estimate, "low": low, "high": high}
            for cell, (estimate, low, high) in zip(cells, intervals.tolist(), strict=True)
        ]


def reference_labels(table: TableFile, reference: Reference) -> dict[str, str]:
    """Return the labels of a reference, under the keys "row" and "column"."""
    rows, columns = table.levels[-2:]
    return {"row": rows[reference.row], "column": columns[reference.column]}


def paired_odds_ratios(table: TableFile, confidence: float) -> Section:
    """Return, for each cell above the diagonal, its count over that of its mirror cell.

    Pairs of empty cells are left out.
    """
    counts = table.entries
    rows, columns = np.nonzero(np.triu(counts + counts.T > 0, 1))
    intervals = discordant_intervals(counts[rows, columns], counts[columns, rows], confidence)
    estimates = [
        {"row": table.levels[0][i], "column": table.levels[1][j]}
        | {"count": table.entries[i, j], "mirror_count": table.entries[j, i]}
        | {"odds_ratio": estimate, "low": low, "high": high}
        for i, j, (estimate, low, high) in zip(rows, columns, intervals.tolist(), strict=True)
    ]
    return {"confidence_level": confidence, "interval": "exact", "estimates": estimates}


def discordant_intervals(
    above: np.ndarray, below: np.ndarray, confidence: float, alternative: str = "two-sided"
) -> np.ndarray:
    """Return a row (estimate, low, high) for each ratio of a count `above` to one `below`.

    Given the sum of the two counts, the first is binomial and its odds are this ratio. The interval
    is Clopper and Pearson's, as odds.
    """
    # Many tables share a few pairs of counts.
    pairs, pair_of_table = np.unique(to_floats([above, below]), axis=1, return_inverse=True)
    above, below = pairs
    tail = (1 - confidence) / (2 if alternative == "two-sided" else 1)
    unbounded = np.zeros(len(above))
    low = unbounded if alternative == "less" else _lowest_odds(above, below, tail)
    inverse_high = unbounded if alternative == "greater" else _lowest_odds(below, above, tail)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.c_[above / below, low, 1 / inverse_high][pair_of_table.ravel()])


def _lowest_odds(successes: np.ndarray, failures: np.ndarray, tail: float) -> np.ndarray:
    """Return the odds at which at least so many successes have the probability `tail`.

    They are found by bisection, since SciPy's inverse of the beta function fails for counts as
    uneven as 10¹² and 1,000.
    """
    from scipy.special import betainc, betaincc, expit

    low, high = (np.full(len(successes), sign * _LARGEST_LOG_ODDS) for sign in (-1, 1))
    for _ in range(_BISECTIONS):
        deadline.check()
        log_odds = (low + high) / 2
        # Each branch takes the smaller of p and 1 − p, which has all its digits.
        probability = np.where(
            log_odds < 0,
            betainc(successes, failures + 1, expit(log_odds)),
            betaincc(failures + 1, successes, expit(-log_odds)),
        )
        is_too_low = probability < tail
        low, high = np.where(is_too_low, log_odds, low), np.where(is_too_low, high, log_odds)
    return np.where(successes > 0, np.exp(high), 0.0)

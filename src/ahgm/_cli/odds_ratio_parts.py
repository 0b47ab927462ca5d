"""The odds ratios of a report: those of the table or common to its strata, and each stratum's."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

import ahgm
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job, Options
from ahgm._files.table_builder import TableFile

Part = dict[str, Any]
_ROUGH = (1e-2, 1e-1)  # for sparse tables, whose standard errors are far larger


@dataclass(frozen=True)
class OddsRatios:
    """Odds ratios against a reference row and column."""

    table: TableFile
    reference: tuple[int, int]
    confidence: float
    rtol: float | None

    def overall(self, options: Options) -> Part:
        """Of a two-way table, or common to the strata."""
        counts = self._counts()
        common = counts.ndim == 3
        part: Part = {"confidence_level": self.confidence, "common": common}
        if counts.shape[-2:] == (2, 2):
            result = ahgm.odds_ratio(counts, budget=options.get("budget"))
            figures = np.array([[result.statistic, *result.confidence_interval(self.confidence)]])
            part |= {"interval": "exact", "pvalue": result.pvalue, "log_pvalue": result.log_pvalue}
            part["on_boundary"] = result.statistic in (0, np.inf)
        else:
            fit = self._fit(counts, "common" if common else None, options)
            figures = self._wald(fit, "coefficients" if common else "log_odds_ratios")
            part |= {"interval": "Wald", "on_boundary": fit.on_boundary}
            part["numerical_error"] = fit.numerical_error
        rows, columns = self.table.levels[-2:]
        part["reference"] = {"row": rows[self.reference[0]], "column": columns[self.reference[1]]}
        return part | {"estimates": self._named([{}], figures)}

    def of_strata(self, options: Options) -> Part:
        """Of each stratum by itself."""
        counts, exact = self._counts(), self.table.entries.shape[-2:] == (2, 2)

        @lru_cache(maxsize=4096)  # matched sets repeat a few tables
        def of_one(*cells: int) -> tuple[float, ...]:
            result = ahgm.odds_ratio([cells[:2], cells[2:]], budget=options.get("budget"))
            return result.statistic, *result.confidence_interval(self.confidence)

        if exact:
            tasks = [tuple(stratum.ravel()) for stratum in counts]
            job = Job(progress=options.get("progress"))
            figures = np.array(job.map(of_one, tasks, "strata", 0.0))
        else:
            figures = self._wald(self._fit(counts, None, options), "log_odds_ratios")
        strata = [{"stratum": level} for level in self.table.levels[0]]
        return {
            "confidence_level": self.confidence,
            "interval": "exact" if exact else "Wald",
            "estimates": self._named(strata, figures),
        }

    def _counts(self) -> np.ndarray:
        """With the reference row and column first."""
        counts = self.table.entries
        if counts.ndim > 3:
            raise InputError("they are given for two or three factors; choose those with --factors")
        if min(counts.shape[-2:]) < 2:
            raise InputError("they need at least two rows and two columns")
        for axis, first in zip((-2, -1), self.reference, strict=True):
            counts = counts.take([first, *np.delete(range(counts.shape[axis]), first)], axis)
        return counts

    def _fit(self, counts: np.ndarray, design: str | None, options: Options) -> ahgm.ConditionalMLE:
        fit = partial(ahgm.cmle, counts, design=design, reference=(0, 0), **options)
        *first, last = (None, *_ROUGH) if self.rtol is None else (self.rtol,)
        for rtol in first:
            with suppress(ahgm.AccuracyError, ahgm.BudgetError):
                return fit(rtol=rtol)
        return fit(rtol=last)

    def _wald(self, fit: ahgm.ConditionalMLE, of: str) -> np.ndarray:
        logs = getattr(fit, of), *fit.confidence_interval(self.confidence, of)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp([np.ravel(values) for values in logs]).T)

    def _named(self, strata: list[Part], figures: np.ndarray) -> list[Part]:
        rows, columns = (
            levels[:place] + levels[place + 1 :]
            for levels, place in zip(self.table.levels[-2:], self.reference, strict=True)
        )
        cells = [own | {"row": i, "column": j} for own in strata for i in rows for j in columns]
        return [
            cell | {"odds_ratio": estimate, "low": low, "high": high}
            for cell, (estimate, low, high) in zip(cells, figures.tolist(), strict=True)
        ]

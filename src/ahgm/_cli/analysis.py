"""The analysis of a table as plain data. A part that is out of reach says why, and no more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from ahgm._base.errors import AccuracyError, BudgetError, InputError
from ahgm._base.jobs import Options
from ahgm._base.precision import to_floats
from ahgm._cli.observed import Observed
from ahgm._stats.conditional_mle import cmle
from ahgm._stats.exact_tests import exact_test
from ahgm._stats.odds_ratios import odds_ratio

Part = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    """The statistical options of `ahgm table`."""

    statistic: str
    confidence: float
    draws: int | None
    seed: int


def analyse(observed: Observed, settings: Settings, options: Options) -> Part:
    """The report that `ahgm table --json` prints."""
    table, counts = observed.table, observed.table.entries
    axes = range(counts.ndim)
    report: Part = {
        "counts": counts,
        "factors": table.factors,
        "labels": table.levels,
        "margins": [counts.sum(axis=tuple(k for k in axes if k != axis)) for axis in axes],
        "total": counts.sum(),
        "model": observed.model,
        "test": None,
        "odds_ratios": None,
        "expected": None,
        "weighted": observed.weights is not None,
        "skipped": {},
    }

    def attempt(name: str, part: Callable[[], Any]) -> None:
        try:
            report[name] = part()
        except (AccuracyError, BudgetError, InputError) as error:
            report["skipped"][name] = str(error)

    attempt("test", lambda: _test(observed, settings, options))
    attempt("odds_ratios", lambda: _odds_ratios(observed, settings, options))
    fitted = report["test"] and report["test"].pop("expected")
    if observed.weights is None and fitted is not None:
        report["expected"] = fitted
    elif observed.weights is None and counts.ndim == 2:
        attempt(
            "expected",
            lambda: to_floats(np.outer(*report["margins"]) * mpq(1, report["total"] or 1)),
        )
    else:
        attempt("expected", lambda: observed.law(options).mean().reshape(counts.shape))
    return report


def _test(observed: Observed, settings: Settings, options: Options) -> Part:
    result = exact_test(
        observed.table.counts(),
        observed.matrix(),
        statistic=settings.statistic,
        draws=settings.draws,
        rng=settings.seed,
        **options,
    )
    names = ("pvalue", "log_pvalue", "method", "standard_error", "draws", "statistic", "expected")
    return {"ordering": settings.statistic} | {name: getattr(result, name) for name in names}


def _odds_ratios(observed: Observed, settings: Settings, options: Options) -> Part:
    counts, level = observed.table.counts(), settings.confidence
    if len(counts.shape) > 3:
        raise InputError("they are given for two or three factors; choose those with --factors")
    *strata, rows, columns = observed.table.levels
    part: Part = {"confidence_level": level, "common": bool(strata)}
    if counts.shape[-2:] == (2, 2):
        result = odds_ratio(counts, budget=options.get("budget"))
        figures = np.array([[result.statistic, *result.confidence_interval(level)]])
        row, column = rows[0], columns[0]
        part |= {"interval": "exact", "pvalue": result.pvalue, "log_pvalue": result.log_pvalue}
        part["on_boundary"] = result.statistic in (0, np.inf)
    elif min(len(rows), len(columns)) < 2:
        raise InputError("they need at least two rows and two columns")
    else:
        pooled = counts.array().reshape(-1, len(rows), len(columns)).sum(axis=0)
        reference = [0, 0] if strata else [int(np.argmax(pooled.sum(axis=k) > 0)) for k in (1, 0)]
        fit = cmle(counts, design="common" if strata else None, reference=reference, **options)
        logs: Any = fit.coefficients if strata else fit.log_odds_ratios
        ends = fit.confidence_interval(level, "coefficients" if strata else "log_odds_ratios")
        with np.errstate(over="ignore"):
            figures = np.exp([np.ravel(values) for values in (logs, *ends)]).T
        row, column = rows[reference[0]], columns[reference[1]]
        part |= {"interval": "Wald", "on_boundary": fit.on_boundary}
    cells = [(i, j) for i in rows if i != row for j in columns if j != column]
    part["reference"] = {"row": row, "column": column}
    part["estimates"] = [
        {"row": i, "column": j, "odds_ratio": estimate, "low": low, "high": high}
        for (i, j), (estimate, low, high) in zip(cells, figures.tolist(), strict=True)
    ]
    return part

"""`ahgm table --by` and `--cells`: one test for each table of a file, adjusted for their number."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import ahgm
from ahgm._base.errors import InputError
from ahgm._base.jobs import Options
from ahgm._base.summary import pvalue_text
from ahgm._files.data_file import read_columns
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableFile
from ahgm._files.table_file import read_tables
from ahgm._files.writing import csv_label
from ahgm._report.analysis import WITHIN_STRATA, AnalysisSettings
from ahgm._report.odds_ratios import discordant_intervals
from ahgm._report.reference import Reference

_DIGITS = 10  # in the CSV; the batch is accurate to about that
_ESTIMATE_COLUMNS = ("odds_ratio", "low", "high")
_PVALUE_COLUMNS = ("pvalue", "pvalue_bh", "pvalue_holm")


class ManyTables(NamedTuple):
    """Axis 0 of `stack` counts the tables. `labels` has columns of text, with a row for each."""

    labels: dict[str, list[str]]
    stack: TableFile

    @classmethod
    def by_columns(
        cls, source: SourceFile, reading: ReadingOptions, columns: Sequence[str]
    ) -> "ManyTables":
        """Read one table for each combination of levels that these columns have."""
        return cls(*read_tables(source, reading, list(columns)))

    @classmethod
    def from_rows(
        cls, source: SourceFile, reading: ReadingOptions, cells: Sequence[str]
    ) -> "ManyTables":
        """Read a 2×2 table from each row, whose four `cells` columns hold it row by row."""
        if len(cells) != 4 or len(set(cells)) != 4:
            raise InputError("--cells takes four different columns: the first row, then the second")
        data = read_columns(source, reading, list(cells), with_others=True)
        counts = np.array([data.counts(name) for name in cells], object).T.reshape(-1, 2, 2)
        numbers = [str(number) for number in range(1, len(counts) + 1)]
        levels = [numbers, ["1", "2"], ["1", "2"]]
        stack = TableFile(counts, [""] * 3, levels, [False] * 3, data.reading)
        return cls(data.others or {"row": numbers}, stack)


def results(
    stack: TableFile, settings: AnalysisSettings, alternative: Any, options: Options
) -> dict[str, np.ndarray]:
    """Return the columns of figures, with a row for each table. P-values are logarithms."""
    fits_a_word = stack.entries.max(initial=0) < 2**63
    tables = stack.entries.astype(np.int64) if fits_a_word else stack.entries
    independence = WITHIN_STRATA if tables.ndim == 4 else "independence"
    model: Any = settings.question or independence
    axes = tuple(range(1, tables.ndim))
    keywords: dict[str, Any] = {"axis": axes, "alternative": alternative, **options}
    draws: dict[str, Any] = {
        "method": settings.method,
        "draws": settings.draws,
        "rng": settings.rng,
    }
    is_fourfold = tables.shape[-2:] == (2, 2) and tables.ndim <= 4
    has_odds_ratio = is_fourfold and model == independence and not settings.scores
    if settings.reference is not None:
        if not has_odds_ratio:
            raise InputError("--reference is for the odds ratios of 2×2 tables, and here are none")
        # The estimate and a one-sided test both run from the reference to the other level.
        tables = np.flip(tables, tuple(np.flatnonzero(settings.reference) - 2))

    if settings.scores:
        trend = ahgm.trend_test(tables, settings.scores.for_each_table(), **draws, **keywords)
        return {"z": trend.z} | _test_columns(trend)
    estimates = {}
    if has_odds_ratio:
        ratios = ahgm.odds_ratio(tables, **keywords)
        columns = ratios.statistic, *ratios.confidence_interval(settings.confidence)
        estimates = dict(zip(_ESTIMATE_COLUMNS, columns, strict=True))
        has_default_test = settings.question is None and settings.statistic == "probability"
        if model == WITHIN_STRATA and has_default_test:  # test that the common ratio is 1
            return estimates | _pvalue_columns(ratios.log_pvalue)
    elif is_fourfold and model == "symmetry":
        above, below = tables[:, 0, 1], tables[:, 1, 0]
        intervals = discordant_intervals(above, below, settings.confidence, alternative)
        estimates = dict(zip(_ESTIMATE_COLUMNS, intervals.T, strict=True))
    test = ahgm.exact_test(tables, model, statistic=settings.statistic, **draws, **keywords)
    return estimates | _test_columns(test)


def _pvalue_columns(log_pvalues: np.ndarray) -> dict[str, np.ndarray]:
    adjusted = log_pvalues, benjamini_hochberg(log_pvalues), holm(log_pvalues)
    return dict(zip(_PVALUE_COLUMNS, adjusted, strict=True))


def _test_columns(test: ahgm.ExactTestBatch | ahgm.TrendTestBatch) -> dict[str, np.ndarray]:
    """Return the columns of the p-values and, unless all are exact, those of their errors."""
    columns = _pvalue_columns(test.log_pvalue)
    if np.any(test.draws) or np.any(test.upper_bound):
        columns |= {"standard_error": test.standard_error, "upper_bound": test.upper_bound}
    return columns


def direction(stack: TableFile, settings: AnalysisSettings, cells: Sequence[str] | None) -> str:
    """Return a sentence that says which way the odds ratios run. `cells` are those of --cells."""
    row, column = settings.reference or Reference(0, 0)
    rows, columns = stack.levels[-2:]
    names = [f"({row_label}, {column_label})" for row_label in rows for column_label in columns]
    grid = np.reshape(cells or names, (2, 2))
    (a, b), (c, d) = grid[np.ix_([row, 1 - row], [column, 1 - column])]
    if settings.question == "symmetry":
        return f"each odds ratio is {b} / {c}"
    return f"each odds ratio is the conditional estimate of {a} × {d} / ({b} × {c})"


def benjamini_hochberg(log_pvalues: np.ndarray) -> np.ndarray:
    """Return the logs of the p-values adjusted to control the false discovery rate.

    SciPy's routine takes the p-values themselves, which may be too small for floats.
    """
    order, count = np.argsort(log_pvalues)[::-1], len(log_pvalues)
    ranks = np.arange(count, 0, -1)
    adjusted = np.empty(count)
    adjusted[order] = np.minimum.accumulate(log_pvalues[order] + np.log(count / ranks))
    return adjusted


def holm(log_pvalues: np.ndarray) -> np.ndarray:
    """Return the logs of the p-values adjusted to control the chance of any false rejection."""
    order, count = np.argsort(log_pvalues), len(log_pvalues)
    tests_left = np.arange(count, 0, -1)
    adjusted = np.empty(count)
    adjusted[order] = np.maximum.accumulate(log_pvalues[order] + np.log(tests_left))
    return np.minimum(adjusted, 0.0)


def csv_text(labels: dict[str, list[str]], figures: dict[str, np.ndarray]) -> str:
    """Return CSV with a row for each table. An undetermined figure is an empty cell."""
    header = [*map(csv_label, _label_names(labels, figures)), *figures]
    columns = [
        *(map(csv_label, column) for column in labels.values()),
        *(_cell_texts(name, column) for name, column in figures.items()),
    ]
    return "\n".join([",".join(header), *map(",".join, zip(*columns, strict=True))])


def json_fields(labels: dict[str, list[str]], figures: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the same columns for JSON, and the logarithms of the p-values too."""
    pvalues = {name: np.exp(figures[name]) for name in _PVALUE_COLUMNS}
    logarithms = {f"log_{name}": figures[name] for name in _PVALUE_COLUMNS}
    return {"labels": labels, **figures, **pvalues, **logarithms}


def _label_names(labels: dict[str, list[str]], figures: dict[str, np.ndarray]) -> list[str]:
    """Return the file's names, but mark one such as "pvalue" that a column of results has too."""
    return [f"{name} (input)" if name in figures else name for name in labels]


def _cell_texts(name: str, column: np.ndarray) -> Iterator[str]:
    if name in _PVALUE_COLUMNS:
        return (pvalue_text(log, _DIGITS) for log in column.tolist())
    if column.dtype == bool:
        return ("true" if flag else "false" for flag in column.tolist())
    return ("" if math.isnan(value) else f"{value:.{_DIGITS}g}" for value in column.tolist())

"""The paragraphs of a report: which sections are shown, in which order, and in which words.

The question that the user asked comes first. For a table with strata that is, by default, whether
rows and columns are associated within the strata.
"""

import math
import shlex
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ahgm._base import inputs
from ahgm._base.results import Summary
from ahgm._base.summary import ORDERINGS, number, pvalue_text, pvalue_with_method, shape_text
from ahgm._report import words
from ahgm._report.analysis import STRATIFIED_TESTS
from ahgm._report.odds_ratios import Section
from ahgm._report.words import COLUMNS, ROWS

_MODELS_WITHOUT_ODDS_RATIOS = ("symmetry", "hardy-weinberg")  # rows and columns are no two factors
_SIDE_NAMES = {ROWS: "rows", COLUMNS: "columns"}
_FULL_ACCURACY = 1e-10  # of expected counts, which needs no mention
_NOTABLE_NUMERICAL_ERROR = 1e-6  # as a share of a standard error; a smaller one changes no digit
# Matched sets come by the thousand, and to list them all would bury the tests.
_MOST_STRATA_IN_FULL, _FIRST_STRATA = 100, 5


class ShownFit(NamedTuple):
    """The expected counts and the residuals that a report shows are those `under` a hypothesis."""

    under: str
    expected: np.ndarray | None
    residuals: np.ndarray | None
    keys: tuple[str, str] = ("expected", "residuals")  # of the sections that hold them


def shown_fit(report: Section) -> ShownFit:
    """Return the fit under the user's weights, or else under the model in question."""
    if report["weighted"]:
        return ShownFit("the weights", report["expected"], report["residuals"])
    under = words.hypothesis(report, report["question"])
    if report["question"] == report["model"]:
        return ShownFit(under, report["expected"], report["residuals"])
    within = report["within_strata"] or {}
    return ShownFit(under, within.get("expected"), within.get("residuals"), ("within_strata",) * 2)


def shown_odds_ratio_keys(report: Section) -> tuple[str, str]:
    """Return the keys of the odds ratios to show: the whole table's, and the strata's."""
    if report["model"] in _MODELS_WITHOUT_ODDS_RATIOS:
        return "paired_odds_ratios", "strata"
    if report["rebased_odds_ratios"]:
        return "rebased_odds_ratios", "rebased_strata"
    return "odds_ratios", "strata"


def paragraphs(report: Section, on_command_line: bool) -> list[Summary]:
    """Return the whole report. Its advice names flags on the command line, and else keywords."""
    return list(_Writer(report, on_command_line).paragraphs())


class _Writer:
    """A method for a section returns its paragraph, with only the end of the title."""

    def __init__(self, report: Section, on_command_line: bool) -> None:
        self._report, self._on_command_line = report, on_command_line
        self._stratum = words.stratum_name(report)
        counts = report["counts"]
        is_shortened = counts.ndim == 3 and len(counts) > _MOST_STRATA_IN_FULL
        self._strata_left_out = len(counts) - _FIRST_STRATA if is_shortened else 0

    def paragraphs(self) -> Iterator[Summary]:
        report, stratum = self._report, self._stratum
        within = f" within each {stratum}" if report["counts"].ndim == 3 else ""
        is_model_in_question = report["question"] == report["model"]
        yield from self._counts_and_margins()
        if is_model_in_question:
            yield from self._test_of("test", report["model"])
        title = f"Cochran–Mantel–Haenszel test of association{within}"
        yield from self._section("cochran_mantel_haenszel", title, _score_test)
        for key, model in STRATIFIED_TESTS.items():
            if model != report["model"]:
                yield from self._test_of(key, model)
        yield from self._section("kruskal_wallis", f"Kruskal–Wallis test{within}", self._ranks)
        yield from self._section("trend", f"Test for a trend{within}", self._trend)
        overall, by_stratum = shown_odds_ratio_keys(report)
        if overall == "paired_odds_ratios":
            yield from self._section(overall, "Odds ratios of the discordant pairs", self._pairs)
        else:
            yield from self._section(overall, "Odds ratios", self._odds_ratios)
        yield from self._section(by_stratum, f"Odds ratios in each {stratum}", self._strata)
        yield from self._expected_and_residuals()
        if not is_model_in_question:
            yield from self._section("test", "Test of mutual independence", _mutual_test)

    def _section(self, key: str, title: str, write: Callable[[Any], Summary]) -> Iterator[Summary]:
        """Yield the paragraph of a section, or the reason why it is missing, if it was wanted."""
        if reason := self._report["skipped"].get(key):
            if reason.endswith("three factors"):
                way = "--factors" if self._on_command_line else "Table.margin"
                reason += f"; choose those with {way}"
            yield Summary(f"{title}: not computed. {reason[0].upper()}{reason[1:]}")
        elif self._report[key] is not None:
            paragraph = write(self._report[key])
            yield paragraph._replace(title=title + paragraph.title)

    def _counts_and_margins(self) -> Iterator[Summary]:
        """Yield the paragraph of the counts and, for three or more factors, that of the margins."""
        report, counts = self._report, self._report["counts"]
        factors = f" ({' × '.join(report['factors'])})" if all(report["factors"]) else ""
        title = f"Table {shape_text(counts.shape)}{factors}"
        yield self._grid(title, counts, inputs.shown, with_totals=True)
        if counts.ndim > 2:
            lines = []
            for axis in range(counts.ndim):
                totals = zip(report["labels"][axis], report["margins"][axis], strict=True)
                texts = [f"{level} {inputs.shown(total)}" for level, total in totals]
                if axis == 0 and self._strata_left_out:
                    texts[_FIRST_STRATA:] = ["…"]
                lines.append(f"{words.axis_heading(report, axis)}: {', '.join(texts)}")
            yield Summary("Margins", notes=lines)

    def _grid(
        self, title: str, values: Any, cell_text: Callable[[Any], str], with_totals: bool = False
    ) -> Summary:
        """Return a value for each cell as a flat table, with the last factor across."""
        *row_levels, columns = self._report["labels"]
        grid = values.reshape(-1, len(columns))
        row_labels = [list(labels) for labels in product(*row_levels)]
        if with_totals:
            grid = np.c_[grid, grid.sum(axis=1)]
            grid = np.vstack((grid, grid.sum(axis=0)))
            columns = [*columns, "Total"]
            row_labels.append(["Total"] + [""] * (len(row_levels) - 1))
        rows = [
            [*labels, *map(cell_text, row)]
            for labels, row in zip(row_labels, grid.tolist(), strict=True)
        ]
        header = [*self._report["factors"][:-1], *columns]
        paragraph = Summary(title, rows, header, label_columns=len(row_levels))
        return self._first_strata(paragraph, final_rows=int(with_totals))

    def _first_strata(self, paragraph: Summary, final_rows: int = 0) -> Summary:
        """Return a paragraph with rows for each stratum, cut to the first few if they are many."""
        if not self._strata_left_out:
            return paragraph
        rows, end = paragraph.rows, len(paragraph.rows) - final_rows
        shown = _FIRST_STRATA * end // len(self._report["counts"])
        ellipsis = ["…"] + [""] * (len(rows[0]) - 1)
        whole = "--json" if self._on_command_line else "to_dict()"
        note = f"{self._strata_left_out:,} more strata are not shown; {whole} has them all."
        return paragraph._replace(rows=[*rows[:shown], ellipsis, *rows[end:]], notes=[note])

    def _test_of(self, key: str, model: str) -> Iterator[Summary]:
        return self._section(key, f"Test of {words.hypothesis(self._report, model)}", _model_test)

    def _ranks(self, test: Section) -> Summary:
        ranked, groups = (_SIDE_NAMES[axis] for axis in _ranked_and_groups(test))
        question = f", of whether the {groups} differ in the ranks of the {ranked}"
        return _score_test(test)._replace(title=question)

    def _trend(self, test: Section) -> Summary:
        rows, columns = (" ".join(f"{score:g}" for score in scores) for scores in test["scores"])
        notes = [words.trend_sentence(self._report, test)]
        if rank_test := self._report["kruskal_wallis"]:
            _, groups = _ranked_and_groups(rank_test)
            if self._report["counts"].shape[groups] > 2:
                notes.append(
                    f"The {_SIDE_NAMES[groups]} were given no scores, "
                    "so this test holds only if their order means something."
                )
        figures = [("scores", f"rows {rows}; columns {columns}"), _pvalue_row(test)]
        return Summary(", two-sided", figures, notes=notes)

    def _odds_ratios(self, section: Section) -> Summary:
        notes = list(filter(None, [words.odds_ratio_sentence(self._report, section)]))
        if section["interval"] == "exact":
            pvalue = pvalue_text(section["log_pvalue"])
            notes.append(f"The interval is exact. An odds ratio of 1 has the p-value {pvalue}.")
        else:
            notes.append("These are Wald intervals from the conditional likelihood.")
            if (error := section["numerical_error"]) > _NOTABLE_NUMERICAL_ERROR:
                notes.append(f"The numerical error is at most {error:.1g} of each standard error.")
        if section["on_boundary"]:
            notes.append("The estimate lies on the boundary: zeros make some ratios 0 or infinite.")
        homogeneity = self._report["common_odds_ratio"]
        if homogeneity and homogeneity["pvalue"] < 1 - section["confidence_level"]:
            notes.append(
                "The test above finds that the strata differ, so read their own ratios too."
            )
        notes += self._advice_on_reference(section)
        common = f" common to each {self._stratum}" if section["common"] else ""
        row, column = section["reference"].values()
        title = f"{common}, against row {row} and column {column}"
        return _estimates(title, section, {"row": "row", "column": "column"})._replace(notes=notes)

    def _advice_on_reference(self, shown: Section) -> list[str]:
        """Return the lines that say why another reference is shown, or would serve better."""
        if (better := self._report["better_reference"]) is None:
            return []
        if self._on_command_line:
            option = "--reference " + shlex.quote(f"{better['row']},{better['column']}")
        else:
            option = f"reference={(better['row'], better['column'])!r}"
        if shown["reference"] == better:
            return [
                "The first row or column has zeros, which would make most ratios against it 0 or "
                f"infinite. So these are shown as with {option}."
            ]
        return [f"The reference row or column has zeros; {option} makes more ratios finite."]

    def _pairs(self, section: Section) -> Summary:
        if not section["estimates"]:
            return Summary(": there are none")
        headings = {"row": "row", "column": "column", "count": "count", "mirror_count": "mirror"}
        sentence = words.pairs_sentence(self._report, section)
        paragraph = _estimates(", with exact intervals", section, headings)
        return paragraph._replace(notes=[sentence], label_columns=2)

    def _strata(self, section: Section) -> Summary:
        headings = {"stratum": self._stratum}
        if section["interval"] != "exact":
            headings |= {"row": "row", "column": "column"}
        title = f", with {section['interval']} intervals"
        return self._first_strata(_estimates(title, section, headings))

    def _expected_and_residuals(self) -> Iterator[Summary]:
        fit = shown_fit(self._report)
        rtol = self._report.get("expected_rtol", 0) if fit.keys[0] == "expected" else 0
        accuracy = f", to a relative {rtol:g}" if rtol > _FULL_ACCURACY else ""
        yield from self._section(
            fit.keys[0],
            f"Expected counts under {fit.under}",
            lambda _: self._grid(accuracy, fit.expected, _expected_text),
        )
        scale = f", about standard normal under {fit.under}"
        yield from self._section(
            fit.keys[1],
            "Standardized residuals",
            lambda _: self._grid(scale, fit.residuals, _residual_text),
        )


def _model_test(test: Section) -> Summary:
    statistic = [] if test["statistic"] is None else [("statistic", number(test["statistic"]))]
    ordering = ORDERINGS.get(test["ordering"], test["ordering"])
    return Summary(f", by {ordering}", [*statistic, _pvalue_row(test)])


def _mutual_test(test: Section) -> Summary:
    caution = "Unlike the tests above, it also responds to strata that differ in their margins."
    return _model_test(test)._replace(notes=[caution])


def _score_test(test: Section) -> Summary:
    freedom = test["degrees_of_freedom"]
    statistic = f"{number(test['statistic'])} on {freedom} degree{'s' * (freedom != 1)} of freedom"
    return Summary("", [("statistic", statistic), _pvalue_row(test)])


def _ranked_and_groups(rank_test: Section) -> tuple[int, int]:
    """Return the axis that a Kruskal–Wallis test ranks, and the axis of its groups."""
    return (ROWS, COLUMNS) if rank_test["ranked"] == "rows" else (COLUMNS, ROWS)


def _pvalue_row(test: Section) -> tuple[str, str]:
    keys = ("draws", "standard_error", "relative_error", "importance_sampling", "upper_bound")
    return "p-value", pvalue_with_method(test["log_pvalue"], *(test[key] for key in keys))


def _estimates(title: str, section: Section, headings: dict[str, str]) -> Summary:
    """Return odds ratios as a table. `headings` names the columns before them, by their keys."""
    percent = f"{100 * section['confidence_level']:g}%"
    header = [*headings.values(), "estimate", f"{percent} low", f"{percent} high"]
    rows = []
    for ratio in section["estimates"]:
        figures = (number(ratio[key]) for key in ("odds_ratio", "low", "high"))
        rows.append([*(str(ratio[key]) for key in headings), *figures])
    return Summary(title, rows, header, label_columns=len(headings))


def _expected_text(mean: float) -> str:
    return f"{mean:.2f}" if mean >= 0.1 or not mean else f"{mean:.2g}"


def _residual_text(residual: float) -> str:
    return "." if math.isnan(residual) else f"{residual:z.2f}"

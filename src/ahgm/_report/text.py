"""The report of `analysis.analyse` as text.

A function that writes a section returns what follows the section's title, so its text may begin by
finishing that line.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.summary import ORDERINGS, number, pvalue_text, pvalue_with_method, shape_text
from ahgm._base.text import aligned
from ahgm._report.analysis import STRATIFIED_TESTS
from ahgm._report.odds_ratios import Section


def report_text(report: Section) -> str:
    """Return the whole report as text."""
    test_models = {"test": report["model"]}
    test_models |= {key: null for key, null in STRATIFIED_TESTS.items() if null != report["model"]}
    stratum = _stratum_name(report)
    within = f" within each {stratum}" if report["counts"].ndim == 3 else ""
    sections: list[tuple[str, str, Callable[[Any], str]]] = [
        *(
            (key, f"Test of {_hypothesis(report, null)}", _test)
            for key, null in test_models.items()
        ),
        ("trend", f"Test for a trend{within}", _trend),
        ("odds_ratios", "Odds ratios", partial(_odds_ratios, report)),
        ("strata", f"Odds ratios in each {stratum}", partial(_strata, report)),
        ("expected", f"Expected counts under {expected_under(report)}", partial(_expected, report)),
        ("residuals", "Standardized residuals", partial(_residuals, report)),
    ]
    paragraphs = _counts_and_margins(report)
    for key, title, write in sections:
        if reason := report["skipped"].get(key):
            paragraphs.append(f"{title}: not computed. {reason[0].upper()}{reason[1:]}")
        elif report[key] is not None:
            paragraphs.append(title + write(report[key]))
    return "\n\n".join(paragraphs)


def expected_under(report: Section) -> str:
    """Return, in words, what the expected counts assume."""
    return "the weights" if report["weighted"] else _hypothesis(report, report["model"])


def _hypothesis(report: Section, model: str) -> str:
    """Return a model in words, with the names of the table's factors."""
    first, *rest = (name or f"factor {k + 1}" for k, name in enumerate(report["factors"]))
    if len(rest) == 1:
        return model
    others = f"{', '.join(rest[:-1])} and {rest[-1]}"
    ratios = "a common odds ratio" if report["counts"].shape[1:] == (2, 2) else "common odds ratios"
    common = f"{ratios} across {first}"
    words: dict[str, str] = {
        "independence": "mutual independence",
        "conditional-independence": f"independence of {others} given {first}",
        "no-three-way": common if len(rest) == 2 else "no three-way interaction",
    }
    return words[model]


def _stratum_name(report: Section) -> str:
    return str(report["factors"][0] or "stratum")


def _counts_and_margins(report: Section) -> list[str]:
    """Return the paragraph of the counts and, for three or more factors, that of the margins."""
    counts = report["counts"]
    factors = f" ({' × '.join(report['factors'])})" if all(report["factors"]) else ""
    grid = _grid(report, counts, inputs.shown, with_totals=True)
    table = f"Table {shape_text(counts.shape)}{factors}\n{grid}"
    if counts.ndim <= 2:
        return [table]
    lines = ["Margins"]
    for axis, factor in enumerate(report["factors"]):
        totals = zip(report["labels"][axis], report["margins"][axis], strict=True)
        listed = ", ".join(f"{level} {inputs.shown(total)}" for level, total in totals)
        lines.append(f"{factor or f'factor {axis + 1}'}: {listed}")
    return [table, "\n".join(lines)]


def _grid(
    report: Section, values: np.ndarray, cell_text: Callable[[Any], str], with_totals: bool = False
) -> str:
    """Return a value for each cell as a flat table, with the last factor across."""
    *row_levels, columns = report["labels"]
    grid = values.reshape(-1, len(columns))
    row_labels = [list(labels) for labels in product(*row_levels)]
    if with_totals:
        grid = np.c_[grid, grid.sum(axis=1)]
        grid = np.vstack((grid, grid.sum(axis=0)))
        columns = [*columns, "Total"]
        row_labels.append(["Total"] + [""] * (len(row_levels) - 1))
    rows = zip(row_labels, grid.tolist(), strict=True)
    body = ([*labels, *map(cell_text, row)] for labels, row in rows)
    return aligned([[*report["factors"][:-1], *columns], *body], left=len(row_levels))


def _test(test: Section) -> str:
    lines = [f", by {ORDERINGS[test['ordering']]}"]
    if test["statistic"] is not None:
        lines.append(f"statistic  {number(test['statistic'])}")
    return "\n".join([*lines, _pvalue(test)])


def _trend(test: Section) -> str:
    rows, columns = (" ".join(f"{score:g}" for score in scores) for scores in test["scores"])
    return f", two-sided\nscores     rows {rows}; columns {columns}\n{_pvalue(test)}"


def _pvalue(test: Section) -> str:
    keys = ("draws", "standard_error", "relative_error", "importance_sampling", "upper_bound")
    return "p-value    " + pvalue_with_method(test["log_pvalue"], *(test[key] for key in keys))


def _estimates(section: Section, headings: dict[str, str]) -> str:
    """Return odds ratios as a table. `headings` names the columns of labels, by their keys."""
    percent = f"{100 * section['confidence_level']:g}%"
    rows = [[*headings.values(), "estimate", f"{percent} low", f"{percent} high"]]
    for ratio in section["estimates"]:
        figures = (number(ratio[key]) for key in ("odds_ratio", "low", "high"))
        rows.append([*(ratio[key] for key in headings), *figures])
    return aligned(rows, left=len(headings))


def _odds_ratios(report: Section, section: Section) -> str:
    common = f" common to each {_stratum_name(report)}" if section["common"] else ""
    row, column = section["reference"].values()
    lines = [
        f"{common}, against row {row} and column {column}",
        _estimates(section, {"row": "row", "column": "column"}),
    ]
    if section["interval"] == "exact":
        pvalue = pvalue_text(section["log_pvalue"])
        lines.append(f"The interval is exact. An odds ratio of 1 has the p-value {pvalue}.")
    else:
        lines.append("These are Wald intervals from the conditional likelihood.")
        if (error := section["numerical_error"]) > 1e-6:
            lines.append(f"The numerical error is at most {error:.1g} of each standard error.")
    if section["on_boundary"]:
        lines.append("The estimate lies on the boundary: some odds ratios are 0 or infinite.")
    return "\n".join(lines)


def _strata(report: Section, section: Section) -> str:
    headings = {"stratum": _stratum_name(report)}
    if section["interval"] != "exact":
        headings |= {"row": "row", "column": "column"}
    return f", with {section['interval']} intervals\n{_estimates(section, headings)}"


def _expected(report: Section, means: np.ndarray) -> str:
    rtol = report.get("expected_rtol", 0)

    def cell_text(mean: float) -> str:
        return f"{mean:.2f}" if mean >= 0.1 or not mean else f"{mean:.2g}"

    accuracy = f", to a relative {rtol:g}" if rtol > 1e-10 else ""
    return f"{accuracy}\n{_grid(report, means, cell_text)}"


def _residuals(report: Section, residuals: np.ndarray) -> str:
    def cell_text(residual: float) -> str:
        return "." if math.isnan(residual) else f"{residual:z.2f}"

    grid = _grid(report, residuals, cell_text)
    return f", about standard normal under {expected_under(report)}\n{grid}"

"""The analysis of a table as text."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.text import aligned
from ahgm._cli.analysis import Part
from ahgm._stats.summary import ORDERINGS, how_tested, number, pvalue_text, shape_text

_TITLES = {"test": "The test", "odds_ratios": "Odds ratios", "expected": "Expected counts"}


def readable(report: Part) -> str:
    """The whole report."""
    counts = report["counts"]
    named = f" ({' × '.join(report['factors'])})" if all(report["factors"]) else ""
    sections = [
        f"Table {shape_text(counts.shape)}{named}\n" + _grid(report, counts, inputs.shown, True)
    ]
    if counts.ndim > 2:
        lines = (
            f"{factor or f'factor {axis + 1}'}: "
            + ", ".join(
                f"{level} {inputs.shown(total)}"
                for level, total in zip(levels, totals, strict=True)
            )
            for axis, (factor, levels, totals) in enumerate(
                zip(report["factors"], report["labels"], report["margins"], strict=True)
            )
        )
        sections.append("\n".join(["Margins", *lines]))
    for name, write in (("test", _test), ("odds_ratios", _odds_ratios), ("expected", _expected)):
        reason = report["skipped"].get(name)
        sections.append(
            f"{_TITLES[name]}: not computed. {reason[0].upper()}{reason[1:]}"
            if reason
            else write(report)
        )
    return "\n\n".join(sections)


def _grid(report: Part, values: np.ndarray, written: Callable[[Any], str], totals: bool) -> str:
    *sides, columns = report["labels"]
    grid = values.reshape(-1, len(columns))
    names = [list(levels) for levels in product(*sides)]
    if totals:
        grid = np.c_[grid, grid.sum(axis=1)]
        grid, columns = np.vstack((grid, grid.sum(axis=0))), [*columns, "Total"]
        names.append(["Total"] + [""] * (len(sides) - 1))
    body = ([*own, *map(written, row)] for own, row in zip(names, grid, strict=True))
    return aligned([[*report["factors"][:-1], *columns], *body], left=len(sides))


def _model(report: Part) -> str:
    first = report["factors"][0] or "the first factor"
    names = {
        "conditional-independence": f"independence given {first}",
        "no-three-way": "no three-way interaction",
    }
    return names.get(report["model"], "independence")


def _test(report: Part) -> str:
    test = report["test"]
    lines = [f"Test of {_model(report)}, by {ORDERINGS[test['ordering']]}"]
    if test["statistic"] is not None:
        lines.append(f"statistic  {number(test['statistic'])}")
    how = how_tested(test["draws"], test["standard_error"])
    return "\n".join([*lines, f"p-value    {pvalue_text(test['log_pvalue'])} ({how})"])


def _odds_ratios(report: Part) -> str:
    part = report["odds_ratios"]
    kind = (
        f"odds ratios common to each {report['factors'][0] or 'stratum'}"
        if part["common"]
        else "odds ratios"
    )
    reference = part["reference"]
    title = f"Conditional {kind}, against row {reference['row']} and column {reference['column']}"
    percent = f"{100 * part['confidence_level']:g}%"
    rows = [["row", "column", "estimate", f"{percent} low", f"{percent} high"]]
    for own in part["estimates"]:
        rows.append(
            [
                own["row"],
                own["column"],
                *(number(own[key]) for key in ("odds_ratio", "low", "high")),
            ]
        )
    lines = [title, aligned(rows, left=2)]
    if part["interval"] == "exact":
        pvalue = pvalue_text(part["log_pvalue"])
        lines.append(f"The interval is exact. An odds ratio of 1 has the p-value {pvalue}.")
    else:
        lines.append("The intervals are Wald intervals from the exact conditional likelihood.")
    if part["on_boundary"]:
        lines.append("The estimate lies on the boundary: some odds ratios are 0 or infinite.")
    return "\n".join(lines)


def _expected(report: Part) -> str:
    title = f"Expected counts under {'the weights' if report['weighted'] else _model(report)}"
    return f"{title}\n" + _grid(
        report,
        report["expected"],
        lambda mean: f"{mean:.2f}" if mean >= 0.1 or not mean else f"{mean:.2g}",
        False,
    )

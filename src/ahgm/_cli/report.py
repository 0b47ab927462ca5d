"""The analysis of a table as text."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.summary import ORDERINGS, number, pvalue_text, pvalue_with_method, shape_text
from ahgm._base.text import aligned
from ahgm._cli.odds_ratio_parts import Part


def readable(report: Part) -> str:
    """The whole report. The odds ratios within strata stand beside the tests that bear on them."""
    model = report["model"]
    others = {
        "conditional_independence": "conditional-independence",
        "common_odds_ratio": "no-three-way",
    }
    parts: list[tuple[str, str, Callable[[Part], str]]] = [
        ("test", _tested(report, model), _test),
        *((key, _tested(report, own), _test) for key, own in others.items() if own != model),
        ("trend", "Test for a trend" + _given(report), _trend),
        ("odds_ratios", "Odds ratios", partial(_odds_ratios, report)),
        ("strata", f"Odds ratios in each {_stratum(report)}", partial(_strata, report)),
        ("expected", f"Expected counts under {expectation(report)}", partial(_expected, report)),
        ("residuals", "Standardized residuals", partial(_residuals, report)),
    ]
    sections = _table(report)
    for key, title, write in parts:
        if reason := report["skipped"].get(key):
            sections.append(f"{title}: not computed. {reason[0].upper()}{reason[1:]}")
        elif report[key] is not None:
            sections.append(title + write(report[key]))
    return "\n\n".join(sections)


def expectation(report: Part) -> str:
    """What the expected counts assume."""
    return "the weights" if report["weighted"] else _hypothesis(report, report["model"])


def _hypothesis(report: Part, model: str) -> str:
    first, *rest = (name or f"factor {k + 1}" for k, name in enumerate(report["factors"]))
    if len(rest) == 1:
        return model
    others = f"{', '.join(rest[:-1])} and {rest[-1]}"
    single = report["counts"].shape[1:] == (2, 2)
    common = f"{'a common odds ratio' if single else 'common odds ratios'} across {first}"
    words: dict[str, str] = {
        "independence": "mutual independence",
        "conditional-independence": f"independence of {others} given {first}",
        "no-three-way": common if len(rest) == 2 else "no three-way interaction",
    }
    return words[model]


def _tested(report: Part, model: str) -> str:
    return f"Test of {_hypothesis(report, model)}"


def _stratum(report: Part) -> str:
    return str(report["factors"][0] or "stratum")


def _given(report: Part) -> str:
    return f" within each {_stratum(report)}" if report["counts"].ndim == 3 else ""


def _table(report: Part) -> list[str]:
    counts = report["counts"]
    named = f" ({' × '.join(report['factors'])})" if all(report["factors"]) else ""
    table = f"Table {shape_text(counts.shape)}{named}\n" + _grid(report, counts, inputs.shown, True)
    margins = (
        f"{factor or f'factor {axis + 1}'}: "
        + ", ".join(f"{level} {inputs.shown(n)}" for level, n in zip(levels, totals, strict=True))
        for axis, (factor, levels, totals) in enumerate(
            zip(report["factors"], report["labels"], report["margins"], strict=True)
        )
    )
    return [table, "\n".join(["Margins", *margins])] if counts.ndim > 2 else [table]


def _grid(report: Part, values: np.ndarray, written: Callable[[Any], str], totals: bool) -> str:
    *sides, columns = report["labels"]
    grid = values.reshape(-1, len(columns))
    names = [list(levels) for levels in product(*sides)]
    if totals:
        grid = np.c_[grid, grid.sum(axis=1)]
        grid, columns = np.vstack((grid, grid.sum(axis=0))), [*columns, "Total"]
        names.append(["Total"] + [""] * (len(sides) - 1))
    body = ([*own, *map(written, row)] for own, row in zip(names, grid.tolist(), strict=True))
    return aligned([[*report["factors"][:-1], *columns], *body], left=len(sides))


def _test(test: Part) -> str:
    lines = [f", by {ORDERINGS[test['ordering']]}"]
    if test["statistic"] is not None:
        lines.append(f"statistic  {number(test['statistic'])}")
    return "\n".join([*lines, _pvalue(test)])


def _trend(test: Part) -> str:
    rows, columns = (" ".join(f"{score:g}" for score in own) for own in test["scores"])
    return f", two-sided\nscores     rows {rows}; columns {columns}\n{_pvalue(test)}"


def _pvalue(test: Part) -> str:
    how = ("draws", "standard_error", "relative_error", "importance_sampling", "upper_bound")
    return "p-value    " + pvalue_with_method(test["log_pvalue"], *(test[key] for key in how))


def _estimates(part: Part, keys: dict[str, str]) -> str:
    percent = f"{100 * part['confidence_level']:g}%"
    body = (
        [*(own[key] for key in keys), *(number(own[key]) for key in ("odds_ratio", "low", "high"))]
        for own in part["estimates"]
    )
    heading = [*keys.values(), "estimate", f"{percent} low", f"{percent} high"]
    return aligned([heading, *body], left=len(keys))


def _odds_ratios(report: Part, part: Part) -> str:
    common = f" common to each {_stratum(report)}" * part["common"]
    row, column = part["reference"].values()
    lines = [
        f"{common}, against row {row} and column {column}",
        _estimates(part, {"row": "row", "column": "column"}),
    ]
    if part["interval"] == "exact":
        pvalue = pvalue_text(part["log_pvalue"])
        lines.append(f"The interval is exact. An odds ratio of 1 has the p-value {pvalue}.")
    else:
        lines.append("These are Wald intervals from the conditional likelihood.")
        if (error := part["numerical_error"]) > 1e-6:
            lines.append(f"The numerical error is at most {error:.1g} of each standard error.")
    if part["on_boundary"]:
        lines.append("The estimate lies on the boundary: some odds ratios are 0 or infinite.")
    return "\n".join(lines)


def _strata(report: Part, part: Part) -> str:
    keys = {"stratum": _stratum(report)}
    if part["interval"] != "exact":
        keys |= {"row": "row", "column": "column"}
    return f", with {part['interval']} intervals\n{_estimates(part, keys)}"


def _expected(report: Part, means: np.ndarray) -> str:
    rtol = report.get("expected_rtol", 0)

    def written(mean: float) -> str:
        return f"{mean:.2f}" if mean >= 0.1 or not mean else f"{mean:.2g}"

    accuracy = f", to a relative {rtol:g}" * (rtol > 1e-10)
    return f"{accuracy}\n{_grid(report, means, written, False)}"


def _residuals(report: Part, residuals: np.ndarray) -> str:
    def written(residual: float) -> str:
        return "." if math.isnan(residual) else f"{residual:z.2f}"

    grid = _grid(report, residuals, written, False)
    return f", about standard normal under {expectation(report)}\n{grid}"

"""The pictures of a table's analysis and of a regression, drawn from their reports.

A table is shown as a grid shaded by its residuals, beside a forest plot of its odds ratios. A
regression is shown as a forest plot of its terms. Sizes are in inches.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ahgm._base.text import width_of
from ahgm._report.canvas import Picture, render, shorten_labels
from ahgm._report.odds_ratios import Section
from ahgm._report.text import expected_under

_BLUE = "#1f5fa8"
_INCHES_PER_LETTER = 0.08
# More of these would not be legible.
_MAX_INTERVALS = 60
_MAX_TICKS = 50
_MAX_SHAPE_WITH_COUNTS = (40, 20)
_MAX_LEVEL_LETTERS = 45  # of all column labels side by side; longer ones are slanted
_NOTABLE_RESIDUAL = 4.0  # no smaller residual gets the darkest shade

ShortLabels = dict[str, dict[str, str]]  # for "stratum", "row" and "column", by full label


def table_picture(report: Section, image_format: str) -> Picture:
    """Return the picture of what `analysis.analyse` reports."""
    row_count, column_count = report["counts"].reshape(-1, report["counts"].shape[-1]).shape
    levels = [shorten_labels(labels) for labels in report["labels"]]
    short_labels = {
        role: dict(zip(report["labels"][axis], levels[axis], strict=True))
        for role, axis in (("stratum", 0), ("row", -2), ("column", -1))
    }
    names, intervals = _odds_ratios_to_show(report, short_labels)
    label_width = _INCHES_PER_LETTER * sum(max(map(width_of, labels)) for labels in levels[:-1])
    grid_width = min(max(4.0, 0.55 * column_count), 11.0)
    panel_widths = [grid_width + label_width + 1.5]
    if names:
        panel_widths.append(4.0 + _INCHES_PER_LETTER * max(map(width_of, names)))
    height = min(max(3.2, 0.3 * row_count, 0.24 * len(names)), 14.0) + 1.6

    def draw(figure: Any) -> None:
        figure.set_size_inches(sum(panel_widths), height)
        (panels,) = figure.subfigures(1, len(panel_widths), False, width_ratios=panel_widths)
        _draw_residual_grid(panels[0].subplots(), report, levels)
        if names:
            axes = panels[1].subplots()
            _draw_forest_plot(axes, names, intervals)
            ratios = report["odds_ratios"]
            against = (short_labels[role][level] for role, level in ratios["reference"].items())
            axes.set_title(f"Odds ratios against {', '.join(against)}", wrap=True)
            percent = f"{100 * ratios['confidence_level']:g}%"
            axes.set_xlabel(f"odds ratio, with {percent} {ratios['interval']} interval")

    return render(draw, [*report["factors"], *np.concatenate(report["labels"])], image_format)


def _draw_residual_grid(axes: Any, report: Section, levels: list[list[str]]) -> None:
    """Draw the counts, strata one below the other, on cells shaded by their residuals."""
    counts = report["counts"].reshape(-1, len(levels[-1]))
    is_shaded = report["residuals"] is not None
    residuals = report["residuals"].reshape(counts.shape) if is_shaded else np.zeros(counts.shape)
    darkest = max(_NOTABLE_RESIDUAL, np.quantile(np.abs(np.nan_to_num(residuals)), 0.95))
    image = axes.imshow(
        residuals, "RdBu", aspect="auto", interpolation="nearest", vmin=-darkest, vmax=darkest
    )
    if is_shaded:
        axes.figure.colorbar(image, label="standardized residual", extend="both", aspect=30)
    if all(np.less_equal(counts.shape, _MAX_SHAPE_WITH_COUNTS)):
        for (i, j), count in np.ndenumerate(counts):
            colour = "white" if abs(residuals[i, j]) > 0.6 * darkest else "black"
            text = str(count) if count < 10**7 else f"{min(count, 10**300):.2g}"
            axes.text(j, i, text, ha="center", va="center", color=colour, size=9)
    rows_per_stratum = len(levels[-2])
    for edge in range(rows_per_stratum, len(counts), rows_per_stratum)[:_MAX_TICKS]:
        axes.axhline(edge - 0.5, color="black", lw=0.8)
    row_labels = [", ".join(labels) for labels in product(*levels[:-1])]
    for axis, labels in ((axes.yaxis, row_labels), (axes.xaxis, levels[-1])):
        step = math.ceil(len(labels) / _MAX_TICKS)
        axis.set_ticks(range(0, len(labels), step), labels[::step])
    if max(map(width_of, levels[-1])) * min(len(levels[-1]), _MAX_TICKS) > _MAX_LEVEL_LETTERS:
        for label in axes.get_xticklabels():
            label.set(rotation=40, ha="right", rotation_mode="anchor")
    *row_factors, column_factor = shorten_labels(report["factors"])
    axes.set(xlabel=column_factor, ylabel=", ".join(filter(None, row_factors)))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_title(f"Counts against {expected_under(report)}" if is_shaded else "Counts", wrap=True)


def _odds_ratios_to_show(
    report: Section, short_labels: ShortLabels
) -> tuple[list[str], np.ndarray]:
    """Return the names and the rows (estimate, low, high) of as many odds ratios as fit.

    Each stratum's come first if there is room, and then those of the whole table.
    """
    overall = report["odds_ratios"]["estimates"] if report["odds_ratios"] else []
    by_stratum = report["strata"]["estimates"] if report["strata"] and overall else []
    shown = next(
        choice for choice in (by_stratum + overall, overall, []) if len(choice) <= _MAX_INTERVALS
    )
    roles = ["stratum"] if len(shown) > len(overall) else []
    if len(overall) > 1 or not roles:
        roles += ["row", "column"]
    names = [
        ", ".join(short_labels[role][ratio[role]] if role in ratio else "common" for role in roles)
        for ratio in shown
    ]
    return names, np.array([[ratio["odds_ratio"], ratio["low"], ratio["high"]] for ratio in shown])


def regression_picture(report: Section, image_format: str) -> Picture:
    """Return the picture of the odds or rate ratios in what `ahgm regress --json` prints."""
    terms = report["terms"]
    names = shorten_labels([term["name"] for term in terms], 36)
    names = [name + " *" * term["median_unbiased"] for name, term in zip(names, terms, strict=True)]
    with np.errstate(over="ignore"):
        intervals = np.exp([[term["coefficient"], term["low"], term["high"]] for term in terms])
    family, ratio = ("logistic", "odds") if report["family"] == "logistic" else ("Poisson", "rate")
    (response,) = shorten_labels([report["response"]], 36)
    title = f"{report['method'].capitalize()} {family} regression of {response}"
    sides = "" if report["alternative"] == "two-sided" else "one-sided "
    interval = "exact" if report["method"] == "exact" else "Wald"
    label = f"{ratio} ratio, with {sides}{100 * report['confidence_level']:g}% {interval} interval"
    if references := [f"{name} = {level}" for name, level in report["references"].items()]:
        label += "\nagainst " + ", ".join(shorten_labels(references)[:3])
        label += ", …" if len(references) > 3 else ""
    if any(term["median_unbiased"] for term in terms):
        label += "\n* median-unbiased estimate"

    def draw(figure: Any) -> None:
        figure.set_size_inches(7.5, min(0.4 * len(terms) + 1.8, 30))
        axes = figure.subplots()
        _draw_forest_plot(axes, names, intervals)
        axes.set(title=title, xlabel=label)

    return render(draw, [*names, response, label], image_format)


def _draw_forest_plot(axes: Any, names: Sequence[str], intervals: np.ndarray) -> None:
    """Draw ratios with their intervals, one below the other, on a logarithmic axis.

    A row of `intervals` is (estimate, low, high), and any of them may be 0, infinite or NaN. An
    unbounded interval is dotted, and an estimate off the axis is an arrowhead.
    """
    finite = [1.0, *intervals[np.isfinite(intervals) & (intervals > 0)]]
    left = max(min(finite), 1e-100) / 1.5
    right = min(max(finite), 1e100) * 1.5
    for row, (estimate, low, high) in enumerate(intervals):
        if math.isnan(estimate):
            axes.text(1, row, " undetermined", va="center", color="grey")
            continue
        line_style = "-" if 0 < low <= high < math.inf else ":"
        axes.plot(np.clip([low, high], left, right), [row] * 2, color=_BLUE, ls=line_style)
        marker = "o" if left < estimate < right else ">" if estimate > 1 else "<"
        axes.plot(np.clip(estimate, left, right), row, marker, color=_BLUE, clip_on=False)
    axes.axvline(1, color="grey", lw=0.8)
    axes.set(xscale="log", xlim=(left, right), ylim=(len(intervals) - 0.5, -0.5))
    ticks = _logarithmic_ticks(left, right)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set_yticks(range(len(intervals)), names)


def _logarithmic_ticks(left: float, right: float) -> list[float]:
    """Return up to about nine round numbers between two positive limits."""
    powers = range(math.floor(math.log10(left)), math.ceil(math.log10(right)) + 1)
    ratio = right / left
    mantissas = (1, 1.5, 2, 3, 5, 7) if ratio < 8 else (1, 2, 5) if ratio < 1000 else (1,)
    ticks = (m * 10.0**power for power in powers[:: len(powers) // 9 + 1] for m in mantissas)
    return [tick for tick in ticks if left <= tick <= right]

"""The picture of a report: the counts shaded by their residuals, beside their odds ratios.

It draws the same question as the text leads with. Sizes are in inches.
"""

import math
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ahgm._base.text import width_of
from ahgm._pictures.canvas import INCHES_PER_LETTER, drawn_figure, shorten_labels, wrapped
from ahgm._pictures.forest_plot import draw_forest_plot
from ahgm._report import words
from ahgm._report.odds_ratios import Section
from ahgm._report.paragraphs import shown_fit, shown_odds_ratio_keys
from ahgm._report.words import COLUMNS, ROWS

if TYPE_CHECKING:
    from ahgm._pictures.figure import NotebookFigure

# More of these would not be legible.
_MAX_INTERVALS = 60
_MAX_TICKS = 50
_MAX_SHAPE_WITH_COUNTS = (40, 20)
_MAX_LEVEL_LETTERS = 45  # of all column labels side by side; longer ones are slanted
_NOTABLE_RESIDUAL = 4.0  # no smaller residual gets the darkest shade
_FOREST_WIDTH, _FOREST_TITLE_WIDTH = 4.0, 3.5


class _Forest(NamedTuple):
    """`intervals` has a row (estimate, low, high) for each of the `names`."""

    title: str
    names: list[str]
    intervals: np.ndarray
    axis_label: str
    names_label: str


def table_figure(report: Section) -> "NotebookFigure":
    """Return the picture of what `analysis.analyse` reports."""
    row_count, column_count = report["counts"].reshape(-1, report["counts"].shape[-1]).shape
    levels = [shorten_labels(labels) for labels in report["labels"]]
    forest = _forest(report, levels)
    label_width = INCHES_PER_LETTER * sum(max(map(width_of, labels)) for labels in levels[:-1])
    grid_width = min(max(4.0, 0.55 * column_count), 11.0)
    panel_widths = [grid_width + label_width + 1.5]
    if forest:
        panel_widths.append(_FOREST_WIDTH + INCHES_PER_LETTER * max(map(width_of, forest.names)))
    height = min(max(3.2, 0.3 * row_count, 0.24 * len(forest.names if forest else ())), 14.0) + 1.6

    def draw(figure: Any) -> None:
        (panels,) = figure.subfigures(1, len(panel_widths), False, width_ratios=panel_widths)
        _draw_residual_grid(panels[0].subplots(), report, levels, grid_width)
        if forest:
            axes = panels[1].subplots()
            draw_forest_plot(axes, forest.names, forest.intervals)
            axes.set(title=wrapped(forest.title, _FOREST_TITLE_WIDTH), xlabel=forest.axis_label)
            axes.set_ylabel(forest.names_label)

    return drawn_figure(draw, sum(panel_widths), height)


def _draw_residual_grid(axes: Any, report: Section, levels: list[list[str]], inches: float) -> None:
    """Draw the counts, strata one below the other, on cells shaded by their residuals."""
    counts = report["counts"].reshape(-1, len(levels[-1]))
    fit = shown_fit(report)
    is_shaded = fit.residuals is not None
    residuals = (
        np.zeros(counts.shape) if fit.residuals is None else fit.residuals.reshape(counts.shape)
    )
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
    axes.set_title(wrapped(f"Counts against {fit.under}" if is_shaded else "Counts", inches))


def _forest(report: Section, short_levels: list[list[str]]) -> _Forest | None:
    """Return as many odds ratios as fit: each stratum's if there is room, and the whole table's."""
    section, strata = (report[key] for key in shown_odds_ratio_keys(report))
    if not section or not 0 < len(overall := section["estimates"]) <= _MAX_INTERVALS:
        return None
    has_strata = strata and len(strata["estimates"]) + len(overall) <= _MAX_INTERVALS
    shown = [*(strata["estimates"] if has_strata else ()), *overall]
    axis_of = {"stratum": 0, "row": ROWS, "column": COLUMNS}
    short = {
        role: dict(zip(report["labels"][axis], short_levels[axis], strict=True))
        for role, axis in axis_of.items()
    }
    # A name leaves out what all the ratios share, since the title says that.
    roles = ["stratum"] if has_strata else []
    roles += [role for role in ("row", "column") if len({ratio[role] for ratio in shown}) > 1]
    if "reference" in section:
        title = _forest_title(report | {"labels": short_levels}, section, short)
    else:
        title, roles = "Discordant pairs: each cell over its mirror cell", ["row", "column"]
    names = [
        ", ".join(
            short[role][ratio[role]] if role in ratio else "common" for role in roles or ["row"]
        )
        for ratio in shown
    ]
    intervals = np.array([[ratio["odds_ratio"], ratio["low"], ratio["high"]] for ratio in shown])
    percent = f"{100 * section['confidence_level']:g}%"
    axis_label = f"odds ratio, with {percent} {section['interval']} interval"
    factors = shorten_labels([words.axis_heading(report, axis_of[role]) for role in roles])
    return _Forest(title, names, intervals, axis_label, ", ".join(factors))


def _forest_title(report: Section, section: Section, short: dict[str, dict[str, str]]) -> str:
    """Return a title that says which way the ratios run. `short` maps full labels to short ones."""

    def compared_and_reference(role: str, axis: int) -> tuple[str, str]:
        first, *others = {short[role][ratio[role]] for ratio in section["estimates"]}
        compared = f"each {role}" if others else words.level_name(report, axis, first)
        return compared, words.level_name(report, axis, short[role][section["reference"][role]])

    column, reference_column = compared_and_reference("column", COLUMNS)
    row, reference_row = compared_and_reference("row", ROWS)
    return f"Odds of {column} rather than {reference_column}: {row} against {reference_row}"

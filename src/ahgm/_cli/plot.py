"""The picture of an analysis: a grid shaded by the residuals, and odds ratios with intervals."""

from itertools import product
from typing import Any

import numpy as np

from ahgm._base.text import width_of
from ahgm._cli.canvas import rendered, shortened
from ahgm._cli.interval_plot import draw_intervals
from ahgm._cli.odds_ratio_parts import Part
from ahgm._cli.report import expectation

_MOST_INTERVALS = 60
_MOST_NUMBERED = (40, 20)  # rows and columns of a grid with room for its counts
_MOST_TICKS = 50
_NOTABLE = 4.0  # no smaller residual gets the darkest shade


def picture(report: Part, form: str) -> bytes:
    """The image file."""
    rows, columns = report["counts"].reshape(-1, report["counts"].shape[-1]).shape
    levels = [shortened(own) for own in report["labels"]]
    short = {
        key: dict(zip(report["labels"][axis], levels[axis], strict=True))
        for key, axis in (("stratum", 0), ("row", -2), ("column", -1))
    }
    names, figures = _intervals(report, short)
    margin = 0.08 * sum(max(map(width_of, own)) for own in levels[:-1])
    widths = [min(max(4.0, 0.55 * columns), 11.0) + margin + 1.5]
    widths += [4.0 + 0.08 * max(map(width_of, names))] if names else []
    height = min(max(3.2, 0.3 * rows, 0.24 * len(names)), 14.0) + 1.6

    def draw(figure: Any) -> None:
        figure.set_size_inches(sum(widths), height)
        panels = figure.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
        _residuals(panels[0].subplots(), report, levels)
        if names:
            draw_intervals(axes := panels[1].subplots(), names, figures)
            _name_intervals(axes, report["odds_ratios"], short)

    return rendered(draw, [*report["factors"], *np.concatenate(report["labels"])], form)


def _residuals(axes: Any, report: Part, levels: list[list[str]]) -> None:
    counts = report["counts"].reshape(-1, len(levels[-1]))
    known = report["residuals"] is not None
    residuals = report["residuals"].reshape(counts.shape) if known else np.zeros(counts.shape)
    darkest = max(_NOTABLE, np.quantile(np.abs(np.nan_to_num(residuals)), 0.95))
    image = axes.imshow(
        residuals, "RdBu", aspect="auto", interpolation="nearest", vmin=-darkest, vmax=darkest
    )
    if known:
        axes.figure.colorbar(image, label="standardized residual", extend="both", aspect=30)
    if all(np.less_equal(counts.shape, _MOST_NUMBERED)):
        for (i, j), count in np.ndenumerate(counts):
            colour = "white" if abs(residuals[i, j]) > 0.6 * darkest else "black"
            written = str(count) if count < 10**7 else f"{min(count, 10**300):.2g}"
            axes.text(j, i, written, ha="center", va="center", color=colour, size=9)
    stratum = len(levels[-2]) if len(levels) > 2 else len(counts)
    for edge in range(stratum, len(counts), stratum)[:_MOST_TICKS]:
        axes.axhline(edge - 0.5, color="black", lw=0.8)
    sides = [", ".join(own) for own in product(*levels[:-1])]
    for axis, labels in ((axes.yaxis, sides), (axes.xaxis, levels[-1])):
        step = -(-len(labels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(labels), step), labels[::step])
    if max(map(width_of, levels[-1])) * min(len(levels[-1]), _MOST_TICKS) > 45:
        for label in axes.get_xticklabels():
            label.set(rotation=40, ha="right", rotation_mode="anchor")
    *down, across = shortened(report["factors"])
    axes.set(xlabel=across, ylabel=", ".join(filter(None, down)))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_title(f"Counts against {expectation(report)}" if known else "Counts", wrap=True)


def _intervals(report: Part, short: dict[str, dict[str, str]]) -> tuple[list[str], np.ndarray]:
    """The odds ratios that fit: each stratum's if there is room, then the table's."""
    common = report["odds_ratios"]["estimates"] if report["odds_ratios"] else []
    within = report["strata"]["estimates"] if report["strata"] and common else []
    shown = next(some for some in (within + common, common, []) if len(some) <= _MOST_INTERVALS)
    keys = ["stratum"] * (len(shown) > len(common))
    keys += ["row", "column"] * (len(common) > 1 or not keys)
    names = [", ".join(short[k][own[k]] if k in own else "common" for k in keys) for own in shown]
    return names, np.array([[own[key] for key in ("odds_ratio", "low", "high")] for own in shown])


def _name_intervals(axes: Any, part: Part, short: dict[str, dict[str, str]]) -> None:
    against = ", ".join(short[key][level] for key, level in part["reference"].items())
    axes.set_title(f"Odds ratios against {against}", wrap=True)
    level = f"{100 * part['confidence_level']:g}%"
    axes.set_xlabel(f"odds ratio, with {level} {part['interval']} interval")

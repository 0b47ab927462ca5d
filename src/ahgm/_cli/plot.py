"""The picture of an analysis: odds ratios with intervals, and observed against expected counts."""

import io
import math
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ahgm._base import extras
from ahgm._base.errors import InputError
from ahgm._cli.analysis import Part

_FORMATS = ("png", "svg", "pdf")
_LABELLED_CELLS = 5  # those with the largest residuals
_LONGEST_LABEL = 40
_BLUE = "#1f5fa8"


def image_format(path: str) -> str:
    """The format that a file name asks for. It also checks that Matplotlib is there."""
    extras.load("matplotlib", "plot")
    if (suffix := Path(path).suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    return suffix


def picture(report: Part, form: str) -> bytes:
    """The image file."""
    matplotlib, figures = (
        extras.load("matplotlib", "plot"),
        extras.load("matplotlib.figure", "plot"),
    )
    estimates = report["odds_ratios"]["estimates"] if report["odds_ratios"] else []
    # Labels come from users' files: $ and \ in them are text, not mathematics.
    style = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
        figure = figures.Figure(
            figsize=(11, min(max(4.5, 0.3 * len(estimates) + 1.5), 30)), layout="constrained"
        )
        left, right = figure.subplots(1, 2)
        for axes, name, draw in ((left, "odds_ratios", _odds_ratios), (right, "expected", _counts)):
            if report[name] is None:
                axes.text(0.5, 0.5, f"{name.replace('_', ' ')}: not computed", ha="center")
                axes.set_axis_off()
            else:
                draw(axes, report)
        image = io.BytesIO()
        figure.savefig(image, format=form, dpi=130)
    return image.getvalue()


def _short(*levels: str) -> str:
    label = ", ".join(levels)
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"


def _odds_ratios(axes: Any, report: Part) -> None:
    part = report["odds_ratios"]
    figures = np.array(
        [[own[key] for key in ("odds_ratio", "low", "high")] for own in part["estimates"]]
    )
    finite = [1.0, *figures[np.isfinite(figures) & (figures > 0)]]
    least, most = min(finite) / 1.5, max(finite) * 1.5
    for place, (estimate, low, high) in enumerate(figures):
        if math.isnan(estimate):
            axes.text(1, place, " undetermined", va="center", color="grey")
            continue
        inside = 0 < estimate < math.inf
        axes.plot(
            np.clip([low, high], least, most), [place] * 2, color=_BLUE, ls="-" if inside else ":"
        )
        marker = "o" if inside else ">" if estimate else "<"
        axes.plot(np.clip(estimate, least, most), place, marker, color=_BLUE, clip_on=False)
    axes.axvline(1, color="grey", lw=0.8)
    axes.set(xscale="log", xlim=(least, most), ylim=(len(figures) - 0.5, -0.5))
    decades = range(math.floor(math.log10(least)), math.ceil(math.log10(most)) + 1)
    steps = (1, 1.5, 2, 3, 5, 7) if most / least < 8 else (1, 2, 5) if most / least < 1000 else (1,)
    ticks = [step * 10.0**power for power in decades[:: len(decades) // 9 + 1] for step in steps]
    ticks = [tick for tick in ticks if least <= tick <= most]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set_yticks(
        range(len(figures)), [_short(own["row"], own["column"]) for own in part["estimates"]]
    )
    axes.set_title(f"Odds ratios against {_short(*part['reference'].values())}")
    axes.set_xlabel(
        f"odds ratio, with {100 * part['confidence_level']:g}% {part['interval']} interval"
    )


def _counts(axes: Any, report: Part) -> None:
    observed, expected = report["counts"].ravel().astype(float), report["expected"].ravel()
    top = 1.1 * max(observed.max(), expected.max(), 1)
    axes.plot([0, top], [0, top], color="grey", lw=0.8)
    axes.plot(expected, observed, "o", color=_BLUE, alpha=0.8, clip_on=False)
    residuals = np.abs(observed - expected) / np.sqrt(expected + 1e-9)
    names = list(product(*report["labels"]))
    for cell in np.argsort(-residuals, kind="stable")[:_LABELLED_CELLS]:
        x, y = expected[cell], observed[cell]
        in_the_way = (abs(expected - x - 0.1 * top) < 0.2 * top) & (abs(observed - y) < 0.03 * top)
        if in_the_way.sum() == 1:  # the point itself
            axes.annotate(_short(*names[cell]), (x, y), (6, -3), textcoords="offset points", size=9)
    under = "the weights" if report["weighted"] else report["model"]
    axes.set(xlim=(0, top), ylim=(0, top), xlabel=f"expected under {under}", ylabel="observed")
    axes.set_title("Observed against expected counts")

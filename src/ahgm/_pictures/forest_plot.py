"""The forest plot: ratios with their intervals, one below the other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_BLUE = "#1f5fa8"


def draw_forest_plot(axes: Any, names: Sequence[str], intervals: np.ndarray) -> None:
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
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_yticks(range(len(intervals)), names)


def _logarithmic_ticks(left: float, right: float) -> list[float]:
    """Return up to about nine round numbers between two positive limits."""
    powers = range(math.floor(math.log10(left)), math.ceil(math.log10(right)) + 1)
    ratio = right / left
    mantissas = (1, 1.5, 2, 3, 5, 7) if ratio < 8 else (1, 2, 5) if ratio < 1000 else (1,)
    ticks = (m * 10.0**power for power in powers[:: len(powers) // 9 + 1] for m in mantissas)
    return [tick for tick in ticks if left <= tick <= right]

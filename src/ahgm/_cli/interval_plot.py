"""Ratios with their intervals, one above the other on a logarithmic axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ahgm._cli.canvas import BLUE


def draw_intervals(axes: Any, names: Sequence[str], figures: np.ndarray) -> None:
    """A row of `figures` is an estimate and its ends. Any may be 0, infinite or NaN."""
    finite = [1.0, *figures[np.isfinite(figures) & (figures > 0)]]
    least, most = max(min(finite), 1e-100) / 1.5, min(max(finite), 1e100) * 1.5
    for place, (estimate, low, high) in enumerate(figures):
        if math.isnan(estimate):
            axes.text(1, place, " undetermined", va="center", color="grey")
            continue
        line = "-" if 0 < low <= high < math.inf else ":"
        axes.plot(np.clip([low, high], least, most), [place] * 2, color=BLUE, ls=line)
        marker = "o" if least < estimate < most else ">" if estimate > 1 else "<"
        axes.plot(np.clip(estimate, least, most), place, marker, color=BLUE, clip_on=False)
    axes.axvline(1, color="grey", lw=0.8)
    axes.set(xscale="log", xlim=(least, most), ylim=(len(figures) - 0.5, -0.5))
    decades = range(math.floor(math.log10(least)), math.ceil(math.log10(most)) + 1)
    steps = (1, 1.5, 2, 3, 5, 7) if most / least < 8 else (1, 2, 5) if most / least < 1000 else (1,)
    ticks = [step * 10.0**power for power in decades[:: len(decades) // 9 + 1] for step in steps]
    ticks = [tick for tick in ticks if least <= tick <= most]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set_yticks(range(len(figures)), names)

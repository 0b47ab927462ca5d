"""What some windows tell about the terms of each value of a statistic T, under any tilt e^{θT}.

Each window gives lower bounds on the terms, and a bound on what it lacks at its own θ. What the
best of them lack is a sum of exponentials in θ, so its logarithm is convex, and those bounds hold
between them too.
"""

import math

import numpy as np
from gmpy2 import mpfr

from ahgm._base.precision import precise
from ahgm._partial_sums.shifting.layers import whole_type
from ahgm._partial_sums.shifting.windows import LawWindow, add_constant


def log_sum(logs: np.ndarray) -> float:
    """log of a sum of exponentials, to a relative accuracy even where one term is nearly all."""
    if not len(logs):
        return -math.inf
    terms = np.exp(logs - logs[top := logs.argmax()])
    terms[top] = 0
    return float(logs[top] + math.log1p(terms.sum()))


def tilted_sum(theta: float, places: np.ndarray, logs: np.ndarray) -> tuple[float, float]:
    """log of the sum of some tilted terms, and their mean."""
    if not len(places):
        return -math.inf, 0.0
    logs = logs + theta * places
    terms = np.exp(logs - (top := logs.max()))
    return float(top + math.log(total := terms.sum())), float(terms @ places / total)


class KnownTerms:
    """The `values` of T that are known, less the origin, and the `logs` of their terms.

    θ multiplies T / unit.
    """

    def __init__(self, found: LawWindow, unit: int) -> None:
        self.values, self.logs, self._places = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        self.unit = unit
        self._lacks: list[tuple[float, float]] = []  # θ, and log of a bound
        self._complete_from = {-1: math.inf, 1: math.inf}  # side · value
        with precise():
            self._scale: mpfr = found.scale + (float(found.logs.max()) if len(found.logs) else 0)
        self._take(found)

    def _take(self, found: LawWindow) -> None:
        peak = int(found.values[found.logs.argmax()]) if len(found.values) else 0
        with precise():  # the tilt is undone from the peak, where it would cancel in floats
            shift = found.scale - self._scale
            level = float(shift - mpfr(found.theta) * peak / self.unit)
        values = np.concatenate((self.values, found.values))
        logs = found.logs + level - found.theta * self._in_units(add_constant(found.values, -peak))
        logs = np.concatenate((self.logs, logs))
        if len(self.values) and len(found.values):
            order = np.argsort(values, kind="stable")
            starts = np.flatnonzero(np.concatenate(([True], np.diff(values[order]) != 0)))
            values, logs = values[order[starts]], np.maximum.reduceat(logs[order], starts)
        self.values, self.logs, self._places = values, logs, self._in_units(values)
        if found.log_lost == -math.inf:
            self._complete_from = {-1: -math.inf, 1: -math.inf}
        elif found.log_lost < math.inf:
            self._lacks = [*self._lacks, (found.theta, found.log_lost + float(shift))]

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        if whole_type(self.unit) is object:
            values = values.astype(object)
        return np.asarray(values / self.unit, float)

    @property
    def is_whole(self) -> bool:
        """Whether nothing was dropped."""
        return self._complete_from[1] == -math.inf

    def tail(self, value: int, side: int) -> slice:
        """The known values from this one on."""
        if not len(self.values) or side * value > side * int(self.values[-(side > 0)]):
            return slice(0)
        if side * value < side * int(self.values[-(side < 0)]):
            return slice(None)
        place = int(self.values.searchsorted(value, "left" if side > 0 else "right"))
        return slice(place, None) if side > 0 else slice(place)

    def is_last(self, value: int, side: int) -> bool:
        """Whether no value is known further to this side."""
        return not len(self.values[self.tail(value + side, side)])

    def _summary(self, theta: float, part: slice) -> tuple[float, float]:
        return tilted_sum(theta, self._places[part], self.logs[part])

    def log_tail(self, value: int, side: int, theta: float) -> tuple[float, float]:
        """log of the probability of this value or one further out, and its derivative in θ."""
        own, mean = self._summary(theta, self.tail(value, side))
        whole, whole_mean = self._summary(theta, slice(None))
        return min(0.0, own - whole), mean - whole_mean

    def gap(self, theta: float, value: int) -> tuple[float, float]:
        """(E T − value) / unit, and its derivative in θ."""
        whole, mean = self._summary(theta, slice(None))
        chances = np.exp(self.logs + theta * self._places - whole)
        return mean - value / self.unit, float(chances @ (self._places - mean) ** 2)

    def log_errors(self, part: slice) -> np.ndarray:
        """log of a bound on what the terms of some known values lack."""
        bounds = np.full(len(self._places[part]), math.inf)
        for theta, lack in self._lacks:
            bounds = np.minimum(bounds, lack - theta * self._places[part])
        return bounds

    def _log_lack(self, theta: float, tail: tuple[int, int] | None = None) -> float:
        """log of a bound on what the tilted terms lack: all of them, or those of a tail."""
        if self.is_whole or (tail and tail[0] * tail[1] >= self._complete_from[tail[1]]):
            return -math.inf
        bounds = [lack for own, lack in self._lacks if own == theta]
        bounds += [
            (one * (above - theta) + other * (theta - below)) / (above - below)
            for below, one in self._lacks
            for above, other in self._lacks
            if below < theta < above
        ]
        if tail:
            place, side = tail[0] / self.unit, tail[1]
            outward = (pair for pair in self._lacks if side * (pair[0] - theta) > 0)
            bounds += [lack - (own - theta) * place for own, lack in outward]
        return min(bounds, default=math.inf)

    def _parts(self, value: int) -> np.ndarray:
        below, above = self.tail(value - 1, -1), self.tail(value + 1, 1)
        at = slice(len(self.values[below]), len(self.values) - len(self.values[above]))
        return np.array([log_sum(self.logs[part]) for part in (below, at, above)])

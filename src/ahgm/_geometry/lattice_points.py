"""Nested loops over the integer points of a convex region, vectorised and in bounded memory.

A region is given by its limits: from the first k coordinates of many points, as k rows, they
return the least and the largest value of the next coordinate.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ahgm._base import deadline
from ahgm._base.inputs import Matrix, Vector
from ahgm._geometry.fibre import Bounds

Limits = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
_SAMPLES = 256


def _lengths(limits: Limits, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = limits(outer)
    return low, np.maximum(high - low + 1, 0)


def runs(lengths: np.ndarray, chunk: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All pairs (i, j) with j < lengths[i], a chunk at a time."""
    ends = np.cumsum(lengths)
    for start in range(0, int(ends[-1]), chunk):
        deadline.check()
        stop = min(start + chunk, int(ends[-1]))
        first, last = np.searchsorted(ends, (start, stop - 1), side="right")
        repeats = np.diff(np.minimum(ends[first : last + 1], stop), prepend=start)
        owners = np.repeat(np.arange(first, last + 1), repeats)
        begins = (ends[first : last + 1] - lengths[first : last + 1]).repeat(repeats)
        yield owners, np.arange(start, stop) - begins


def points(limits: Limits, dimension: int, chunk: int) -> Iterator[np.ndarray]:
    """The points as columns, at most `chunk` at a time."""
    if dimension == 0:
        yield np.zeros((0, 1), np.int64)
        return
    for outer in points(limits, dimension - 1, chunk):
        low, lengths = _lengths(limits, outer)
        for owners, steps in runs(lengths, chunk):
            yield np.vstack((outer[:, owners], low[owners] + steps))


def level_sizes(limits: Limits, dimension: int) -> list[float]:
    """About how many points each loop visits, from an even sample of the loop around it."""
    outer, share, sizes = np.zeros((0, 1), np.int64), 1.0, []
    for _ in range(dimension):
        deadline.check()
        low, lengths = _lengths(limits, outer)
        ends = np.cumsum(lengths, dtype=float)
        total = ends[-1] if len(ends) else 0.0
        sizes.append(float(share * total))
        kept = int(min(total, _SAMPLES))
        # Golden-ratio offsets keep the sample from locking onto a period of the region.
        picks = np.floor(
            (np.arange(kept) + np.arange(1, kept + 1) * 0.618034 % 1) * total / max(kept, 1)
        )
        owners = np.searchsorted(ends, picks, side="right")
        steps = (picks - ends[owners] + lengths[owners]).astype(np.int64)
        outer, share = np.vstack((outer[:, owners], low[owners] + steps)), sizes[-1] / max(kept, 1)
    return sizes


class Ellipsoid:
    """The limits of |Ft − c|² ≤ radius², by Fincke and Pohst's triangular form."""

    def __init__(self, forms: np.ndarray, centre: np.ndarray, square_radius: float) -> None:
        rotation, upper = np.linalg.qr(forms[:, ::-1])
        self._lower = upper[::-1, ::-1]
        self._centre = (centre @ rotation)[::-1]
        self._room = square_radius - float(((centre - rotation @ self._centre[::-1]) ** 2).sum())

    def gaussian(self, outer: np.ndarray) -> tuple[np.ndarray, float]:
        """The mean and spread of the next coordinate, under the density exp(−|Ft − c|² / 2)."""
        k = len(outer)
        pivot = self._lower[k, k]
        return (self._centre[k] - self._lower[k, :k] @ outer) / pivot, 1 / abs(pivot)

    def __call__(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = len(outer)
        offsets = self._centre[: k + 1, None] - self._lower[: k + 1, :k] @ outer
        room = self._room - (offsets[:k] ** 2).sum(axis=0)
        middle = offsets[k] / self._lower[k, k]
        reach = np.where(room < 0, -1, np.sqrt(np.abs(room)) / abs(self._lower[k, k]))
        ends = np.clip((np.ceil(middle - reach), np.floor(middle + reach)), -(2.0**60), 2.0**60)
        return ends[0].astype(np.int64), ends[1].astype(np.int64)


class FibreLimits:
    """The limits of origin + Σ t_k moves[k] ≥ 0."""

    def __init__(self, origin: Vector, moves: Matrix, all_bounds: Bounds) -> None:
        """Raises OverflowError where 64-bit integers might not hold the bounds."""
        self._levels = []
        self.sizes = []  # how many bounds each loop has
        for k, bounds in enumerate(all_bounds):
            deadline.check()
            forms = np.array(
                [form for form, _ in sorted(bounds, key=lambda bound: bound[1] < 0)], object
            )
            if forms.sum(axis=1).max() * (1 + max(map(abs, origin))) > 2**58:
                raise OverflowError
            slopes = (forms @ np.array(moves[: k + 1], object).T).astype(np.int64)
            rooms = (forms @ np.array(origin, object)).astype(np.int64)
            self._levels.append((rooms[:, None], slopes, int((slopes[:, k] > 0).sum())))
            self.sizes.append(len(bounds))

    def __call__(self, outer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rooms, slopes, rising = self._levels[len(outer)]
        room = rooms + slopes[:, :-1] @ outer
        if (steep := np.abs(slopes[:, -1:])).max() > 1:
            room //= steep
        return -room[:rising].min(axis=0), room[rising:].min(axis=0)

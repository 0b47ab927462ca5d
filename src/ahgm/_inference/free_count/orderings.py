"""Which tables on a line are as extreme as the observed one: by probability, by G² or by X².

Each statistic is convex along the line. So the extreme tables are two tails: the *near* one from
the observed table outward, and the *far* one on the other side of the least extreme table. Floats
find where that starts. `Statistic` scores whole tables; here a close call needs only the cells
that move, and whole numbers settle it.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline
from ahgm._base.across_tables import first_true, sorted_columns
from ahgm._base.precision import log_abs, precise
from ahgm._inference.free_count.fibres import Fibres, ScoreDrops
from ahgm._inference.free_count.model import FreeCountModel
from ahgm._poisson.log_pmf import deviance, log_factorial

_CLOSE = 1e-9  # rounding could reverse a smaller difference of scores
_CLOSE_SHARE = 1e-13  # of the size of large scores, which is added to that margin
_CLOSE_SLOPE = 1e-14  # the margin of a sum of logarithms, for each of its terms
_LONGEST_PRODUCT = 2000  # factors of a ratio of weights that is compared in whole numbers
_PRECISE_TIE = 1e-35  # just above the rounding of 192-bit scores of counts near 2^50


class FarTails(NamedTuple):
    """The far tail of each fibre, which starts at k = `inward` × `distances`.

    `inward` is 1 or −1, the direction from the observed table to the less extreme ones. Where there
    is no far tail, the distance is one more than the `steps` to that end of the fibre. `is_tied`
    says whether the tail's first table ties with the observed one.
    """

    inward: np.ndarray
    distances: np.ndarray
    steps: np.ndarray
    is_tied: np.ndarray
    log_weights: np.ndarray | None = None  # of the `starts`, where the search has found them

    @property
    def starts(self) -> np.ndarray:
        """The k of each tail's start, or of the end of the fibre where there is none."""
        return np.asarray(self.inward * np.minimum(self.distances, self.steps))


def likelier_side(fibres: Fibres) -> np.ndarray:
    """Return whether the observed table's likelier neighbour is k = 1, and not k = −1."""
    model, floats, start = fibres.model, fibres.counts.astype(float), np.zeros(1)
    return np.asarray(model.ratios(floats, start) > model.backwards.ratios(floats, start))


def far_tails(fibres: Fibres, statistic: str) -> FarTails:
    """Return the far tail of each fibre under the named statistic."""
    with np.errstate(divide="ignore", invalid="ignore"):  # of counts of 0, whose signs are right
        ordering = _ORDERINGS[statistic](fibres)
        inward = 2 * ordering.rises - 1
        steps = np.where(ordering.rises, fibres.last, -fibres.first)
        distances = first_true(
            lambda distance: ordering.statistic_drop(inward * distance) <= ordering.close,
            np.ones_like(steps),
            steps + 1,
        )
        starts = inward * np.minimum(distances, steps)
        drops = ordering.statistic_drop(starts)
        is_tied = (distances <= steps) & (drops >= -ordering.close)
    # So far a tie is only a close call in floats. Those that are not plain are settled exactly.
    if len(doubtful := is_tied.nonzero()[0]):
        doubtful = doubtful[~ordering.is_plainly_tied(doubtful, starts[doubtful])]
    settle = cache(ordering.settle) if len(doubtful) > 1 else ordering.settle  # small tables recur
    for table in deadline.checked(doubtful.tolist()):
        candidates = range(starts[table], inward[table] * (steps[table] + 1), inward[table])
        skipped, is_tied[table] = settle(tuple(fibres.counts[:, table].tolist()), candidates)
        distances[table] += skipped
    are_log_weights = statistic == "probability" and not len(doubtful)
    return FarTails(inward, distances, steps, is_tied, drops if are_log_weights else None)


class _Ordering:
    """The order that one statistic puts on the tables of some fibres.

    `rises` says whether the least extreme table has k > 0.
    `statistic_drop(k)` is positive if the table k is less extreme than the observed one, and
    negative if it is more so, unless it is within `close` of 0.
    """

    rises: np.ndarray
    close: float | np.ndarray

    def __init__(self, fibres: Fibres) -> None:
        self._fibres = fibres
        self._model: FreeCountModel = fibres.model

    def statistic_drop(self, k: np.ndarray) -> np.ndarray:
        """Return the observed statistic less that of each table k, or something of its sign."""
        raise NotImplementedError

    def exact_sign(self, old: Sequence[int], new: Sequence[int], k: int) -> int:
        """Return the true sign of that drop, from the observed counts to those of the table k."""
        raise NotImplementedError

    def is_plainly_tied(self, tables: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return whether the table k ties because it has the observed counts in other cells."""
        counts = self._fibres.counts.take(tables, axis=1)
        moved = counts + self._model.move_column * k
        is_rearranged = (sorted_columns(counts) == sorted_columns(moved)).all(axis=0)
        return np.asarray(is_rearranged & (self._model.odds == 1))

    def settle(self, counts: Sequence[int], candidates: range) -> tuple[int, bool]:
        """Return how many of the first candidates k are not extreme, and whether the next ties."""

        def sign(k: int) -> int:
            moved = [u + entry * k for u, entry in zip(counts, self._model.move, strict=True)]
            return self.exact_sign(counts, moved, k)

        if (first_sign := sign(candidates[0])) <= 0:
            return 0, first_sign == 0
        reach = 1  # the tail is near, so the range of the bisection grows from here
        while reach < len(candidates) and sign(candidates[reach]) > 0:
            reach *= 2
        skipped = bisect_left(candidates[:reach], True, reach // 2, key=lambda k: sign(k) <= 0)
        return skipped, skipped < len(candidates) and sign(candidates[skipped]) == 0


class _ByProbability(_Ordering):
    def __init__(self, fibres: Fibres) -> None:
        super().__init__(fibres)
        self.rises, self.close = likelier_side(fibres), _CLOSE
        if not fibres.is_looked_up or fibres.model.log_odds:
            self.close = _CLOSE + _CLOSE_SHARE * np.abs(self._cancelling_size())

    def _cancelling_size(self) -> np.ndarray:
        """Return about the size of the terms that cancel in a log weight."""
        fibres = self._fibres
        if fibres.is_looked_up:
            return np.asarray((fibres.last - fibres.first) * fibres.model.log_odds)
        return fibres.log_mode_weights

    def statistic_drop(self, k: np.ndarray) -> np.ndarray:
        return self._fibres.log_weights(k)

    def exact_sign(self, old: Sequence[int], new: Sequence[int], k: int) -> int:
        pairs, odds = list(zip(old, new, strict=True)), self._model.odds
        if sum(abs(u - v) for u, v in pairs) > _LONGEST_PRODUCT:
            with precise():
                fall = sum(log_factorial(u) - log_factorial(v) for u, v in pairs)
                return _sign(fall + k * log_abs(odds), _PRECISE_TIE)
        # These are the two parts of weight(k) / weight(0) = odds^k Π u! / Π v!.
        numerator = odds**k * math.prod(math.perm(u, u - v) for u, v in pairs if u > v)
        denominator = math.prod(math.perm(v, v - u) for u, v in pairs if v > u)
        return _sign(numerator - denominator)


class _ByLikelihoodRatio(_Ordering):
    def __init__(self, fibres: Fibres) -> None:
        super().__init__(fibres)
        self.rises = fibres.model.log_slopes(fibres.counts.astype(float)) > 0
        self._drops = ScoreDrops(fibres, deviance)
        self.close = _CLOSE + _CLOSE_SHARE * np.abs(self._drops.at_modes)

    def statistic_drop(self, k: np.ndarray) -> np.ndarray:
        return self._drops(k)

    def exact_sign(self, old: Sequence[int], new: Sequence[int], k: int) -> int:
        with precise():
            before, after = (sum(u * gmpy2.log(u) - u for u in t if u) for t in (old, new))
            return _sign(before - after + k * log_abs(self._model.odds), _PRECISE_TIE)


class _ByPearson(_Ordering):
    """X² is a parabola in k, so the table k ties if the fit lies halfway to it."""

    def __init__(self, fibres: Fibres) -> None:
        super().__init__(fibres)
        model = fibres.model
        self.rises = model.log_slopes(fibres.counts.astype(float)) > 0
        self.close = _CLOSE_SLOPE * (sum(map(abs, model.move)) + abs(model.log_odds))

    def statistic_drop(self, k: np.ndarray) -> np.ndarray:
        halfway = np.moveaxis(self._fibres.moved(k / 2), -2, 0)
        slopes = self._model.log_slopes(halfway.reshape(len(halfway), -1))
        return np.asarray(np.sign(k) * slopes.reshape(k.shape))

    def is_plainly_tied(self, tables: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Return whether the counts that rise equal, halfway, those that fall."""
        move = self._model.move_column
        doubled = 2 * self._fibres.counts.take(tables, axis=1) + move * k
        rising, falling = (doubled.repeat(np.maximum(m[:, 0], 0), axis=0) for m in (move, -move))
        if len(rising) != len(falling) or self._model.odds != 1:
            return np.zeros(len(tables), bool)
        return np.asarray((sorted_columns(rising) == sorted_columns(falling)).all(axis=0))

    def exact_sign(self, old: Sequence[int], new: Sequence[int], k: int) -> int:
        cells = zip(old, new, self._model.move, strict=True)
        halfway_odds = math.prod(mpq(u + v, 2) ** entry for u, v, entry in cells)
        return _sign(k * (self._model.odds - halfway_odds))


_ORDERINGS = {"probability": _ByProbability, "G2": _ByLikelihoodRatio, "X2": _ByPearson}


def _sign(value: Any, tolerance: float = 0) -> int:
    return int(value > tolerance) - int(value < -tolerance)

"""Equations in the tilt θ, whose sides rise with it."""

import math
from collections.abc import Callable

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError


def rising_root(function: Callable[[float], tuple[float, float]], guess: float) -> float:
    """The zero of a rising function that gives its slope too: Newton's method, in a bracket."""
    low, high, longest, last = -math.inf, math.inf, max(1.0, abs(guess) / 16), math.inf
    for _ in range(600):
        deadline.check()
        value, slope = function(guess)
        low, high = (guess, high) if value < 0 else (low, guess)
        step = -value / slope if slope > 0 else math.copysign(math.inf, -value)
        close = 1e-12 * max(1.0, abs(guess))
        if not value or high - low < close:
            return guess
        if abs(step) < close:
            return guess + step
        if abs(step) > longest:
            step, longest = math.copysign(longest, step), 2 * longest
        # Along an exponential, Newton's steps do not shrink.
        slow, last = abs(step) > 0.9 * last and high - low < math.inf, abs(step)
        guess = guess + step if low < guess + step < high and not slow else (low + high) / 2
    raise AccuracyError("the estimate did not converge")

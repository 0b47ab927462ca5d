"""Solves equations in a tilt θ whose sides rise with it, such as E T = t."""

import math
from collections.abc import Callable

from ahgm._base import deadline
from ahgm._base.errors import AccuracyError

_MOST_STEPS = 600  # enough to double out to any practical θ, and then to bisect to the tolerance
_TOLERANCE = 1e-12  # relative, for |θ| > 1


def rising_root(function: Callable[[float], tuple[float, float]], guess: float) -> float:
    """Return the zero of a rising function, by Newton's method safeguarded with bisection.

    `function` returns its value and its slope.
    """
    low, high = -math.inf, math.inf
    longest_step, previous_step = max(1.0, abs(guess) / 16), math.inf
    for _ in range(_MOST_STEPS):
        deadline.check()
        value, slope = function(guess)
        low, high = (guess, high) if value < 0 else (low, guess)
        step = -value / slope if slope > 0 else math.copysign(math.inf, -value)
        tolerance = _TOLERANCE * max(1.0, abs(guess))
        if not value or high - low < tolerance:
            return guess
        if abs(step) < tolerance:
            return guess + step
        if abs(step) > longest_step:
            step = math.copysign(longest_step, step)
            longest_step *= 2
        # Along an exponential, Newton's steps do not shrink, and bisection is quicker.
        is_slow = abs(step) > 0.9 * previous_step and high - low < math.inf
        previous_step = abs(step)
        guess = guess + step if low < guess + step < high and not is_slow else (low + high) / 2
    raise AccuracyError("the estimate did not converge")

"""Sums of positive numbers that are held as logarithms, because they could underflow."""

import math
from typing import overload

import numpy as np
from numpy.typing import ArrayLike


@overload
def log_sum_exp(logs: ArrayLike) -> float: ...
@overload
def log_sum_exp(logs: ArrayLike, axis: int) -> np.ndarray: ...
def log_sum_exp(logs: ArrayLike, axis: int | None = None) -> float | np.ndarray:
    """Return log Σ exp(logs), over all entries or along one axis. An empty sum gives −inf.

    SciPy's `logsumexp` does the same, but takes 50 µs a call and a slow import.
    """
    logs = np.asarray(logs, float)
    if axis is None:
        largest = float(logs.max(initial=-np.inf))
        if not math.isfinite(largest):
            return largest
        return largest + math.log(np.exp(logs - largest).sum())
    shifts = logs.max(axis, initial=-np.inf, keepdims=True)
    shifts[~np.isfinite(shifts)] = 0.0
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(logs - shifts).sum(axis)) + shifts.squeeze(axis))

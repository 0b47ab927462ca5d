"""Keeps the memory of temporary arrays for reuse."""

import numpy as np

_HINT_BYTES = 30 * 2**20  # just under the largest block that glibc takes as a hint


def reuse_freed_memory() -> None:
    """Prepare for a loop that makes and drops arrays of up to a few megabytes.

    glibc returns such arrays to the system, and the page faults of the next ones take longer than
    their arithmetic. It stops once it has freed a larger block. This one is never touched, so it
    costs a few microseconds and no memory.
    """
    np.empty(_HINT_BYTES, np.uint8)

"""The Hermite form of the columns of a matrix, with the combinations of columns that give it.

The matrices of models are large and sparse, and reduce in machine words with little fill-in. FLINT
takes the small ones, and those whose entries grow.
"""

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.inputs import Matrix
from ahgm._base.isolation import isolated
from ahgm._geometry.integer_arrays import SMALL, exact_array

_FEW_COLUMNS = 40


def hermite_rows(matrix: Matrix, with_transform: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """H without its zero rows, and on request a unimodular U with U Aᵀ = H."""
    if len(matrix[0]) <= _FEW_COLUMNS:
        return _by_flint(matrix, with_transform)
    return _in_words(matrix, with_transform) or isolated(_by_flint, matrix, with_transform)


def _by_flint(matrix: Matrix, with_transform: bool) -> tuple[np.ndarray, np.ndarray]:
    columns = fmpz_mat(matrix).transpose()
    form, transform = (
        columns.hnf(transform=True) if with_transform else (columns.hnf(), fmpz_mat(0, 0))
    )
    rows = [list(map(int, row)) for row in form.tolist() if any(row)]
    combinations = [list(map(int, row)) for row in transform.tolist()]
    return np.array(rows, object), np.array(combinations, object)


def _in_words(matrix: Matrix, with_transform: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Euclid's algorithm on one coordinate after the other; None if an entry outgrows a word."""
    work, (height, width) = exact_array(matrix).T.copy(), (len(matrix), len(matrix[0]))
    if work.dtype == object:
        return None
    if with_transform:
        deadline.require_memory(24.0 * width**2)
        work = np.hstack((work, np.eye(width, dtype=np.int64)))
    active, done = np.ones(width, bool), []
    for place in range(height):
        while len(rivals := np.flatnonzero((work[:, place] != 0) & active)):
            deadline.check()
            least = int(rivals[-1 - np.abs(work[rivals[::-1], place]).argmin()])
            work[least] *= np.sign(work[least, place])
            times = work[:, place] // work[least, place]
            times[least] = 0
            if len(rivals) > 1:
                times[~active] = 0
            others, used = np.flatnonzero(times), np.flatnonzero(work[least])
            changed = work[np.ix_(others, used)] - np.outer(times[others], work[least, used])
            if changed.size and np.abs(changed).max() >= SMALL:
                return None
            work[np.ix_(others, used)] = changed
            if len(rivals) == 1:
                active[least] = False
                done.append(least)
    return work[done, :height], work[[*done, *np.flatnonzero(active)], height:]

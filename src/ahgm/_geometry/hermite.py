"""The Hermite normal form of a matrix's columns, with the combinations of columns that give it.

The matrices of models are large and sparse, and reduce in machine words with little fill-in. FLINT
takes the small ones, and those whose entries grow.
"""

import numpy as np
from flint import fmpz_mat

from ahgm._base import deadline
from ahgm._base.inputs import Matrix
from ahgm._base.isolation import isolated
from ahgm._geometry import costs
from ahgm._geometry.integer_arrays import SMALL, entry_bits, exact_array

_FEW_COLUMNS = 40  # up to here FLINT is quick, so it needs no worker process


def hermite_rows(matrix: Matrix, with_transform: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return the Hermite form H of Aᵀ without its zero rows, and a unimodular U with U Aᵀ = H.

    U is empty unless `with_transform` is set. Its rows past the rank are a basis of A's kernel.
    """
    if len(matrix[0]) <= _FEW_COLUMNS:
        return _by_flint(matrix, with_transform)
    if reduced := _in_words(matrix, with_transform):
        return reduced
    shorter, longer = sorted((len(matrix), len(matrix[0])))
    bound = costs.HERMITE_BOUND * longer**4 * shorter * entry_bits(matrix)
    return isolated(_by_flint, matrix, with_transform, at_most=bound)


def _by_flint(matrix: Matrix, with_transform: bool) -> tuple[np.ndarray, np.ndarray]:
    columns = fmpz_mat(matrix).transpose()
    form, transform = (
        columns.hnf(transform=True) if with_transform else (columns.hnf(), fmpz_mat(0, 0))
    )
    rows = [list(map(int, row)) for row in form.tolist() if any(row)]
    combinations = [list(map(int, row)) for row in transform.tolist()]
    return np.array(rows, object), np.array(combinations, object)


def _in_words(matrix: Matrix, with_transform: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return `hermite_rows` by Euclid's algorithm in int64, or None if an entry reaches `SMALL`."""
    height, width = len(matrix), len(matrix[0])
    work = exact_array(matrix).T.copy()  # row operations turn (Aᵀ | I) into (H | U)
    if work.dtype == object:
        return None
    if with_transform:
        deadline.require_memory(24.0 * width**2)  # three copies of U
        work = np.hstack((work, np.eye(width, dtype=np.int64)))
    unused = np.ones(width, bool)  # the rows of `work` that are not yet rows of H
    pivot_rows = []
    for column in range(height):
        while len(candidates := np.flatnonzero((work[:, column] != 0) & unused)):
            deadline.check()
            last_first = candidates[::-1]
            pivot = int(last_first[np.abs(work[last_first, column]).argmin()])
            work[pivot] *= np.sign(work[pivot, column])
            quotients = work[:, column] // work[pivot, column]
            quotients[pivot] = 0
            is_final = len(candidates) == 1
            if not is_final:
                quotients[~unused] = 0  # the rows of H are reduced by the final pivot alone
            rows, columns = np.flatnonzero(quotients), np.flatnonzero(work[pivot])
            reduced = work[np.ix_(rows, columns)] - np.outer(quotients[rows], work[pivot, columns])
            if reduced.size and np.abs(reduced).max() >= SMALL:
                return None
            work[np.ix_(rows, columns)] = reduced
            if is_final:
                unused[pivot] = False
                pivot_rows.append(pivot)
    return work[pivot_rows, :height], work[[*pivot_rows, *np.flatnonzero(unused)], height:]

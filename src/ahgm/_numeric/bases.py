"""The first basis among many columns, quickly."""

import numpy as np

from ahgm._base import deadline


def first_basis(columns: np.ndarray) -> list[int]:
    """The columns that do not depend on earlier ones, as far as floats can tell."""
    rank, width = columns.shape
    normals, basis = np.eye(rank), []  # the forms that vanish on the basis so far
    for start in range(0, width, 2 * rank):
        deadline.check()
        some = columns[:, start : start + 2 * rank]
        left, least = normals @ some, 1e-9 * np.abs(some).max(axis=0)
        while len(left) and (fresh := np.abs(left).max(axis=0) > least).any():
            column = int(fresh.argmax())
            pivot = int(np.abs(left[:, column]).argmax())
            ratios = np.delete(left[:, column] / left[pivot, column], pivot)[:, None]
            left = np.delete(left, pivot, axis=0) - ratios * left[pivot]
            normals = np.delete(normals, pivot, axis=0) - ratios * normals[pivot]
            basis.append(start + column)
        if len(basis) == rank:
            break
    return basis

"""`model`: the matrix A of a log-linear model, whose rows are its sufficient statistics."""

from typing import Any

import numpy as np

from ahgm._inference.models import model_matrix


def model(
    shape: Any = None, margins: Any = None, *, structural_zeros: Any = None, design: Any = None
) -> np.ndarray:
    """Return the matrix A of a log-linear model. Its columns are the cells, in `ravel` order.

    Parameters
    ----------
    shape : tuple of int, optional
        The table's shape. It may be left out where `design` is given.
    margins : str or list of tuples of axes, optional
        The margins to fix, such as [(0, 1), (0, 2)]. "independence", the default without a design,
        fixes each axis; "conditional-independence" fixes the first axis with each other one; and
        "no-three-way" fixes every pair. For a square table, "symmetry" fixes each u_ij + u_ji and
        the diagonal; "quasi-symmetry" fixes those and both margins; and "quasi-independence" fixes
        both margins and the diagonal.
    structural_zeros : boolean array or list of index tuples, optional
        Each such cell gets a row of its own, which holds it at its observed count.
    design : array_like of int, shape (cells, p), optional
        Columns of a Poisson regression; their scalar products with the counts are fixed.

    Examples
    --------
    >>> ahgm.model((2, 2)).tolist()
    [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
    """
    return model_matrix(shape, margins, structural_zeros, design)

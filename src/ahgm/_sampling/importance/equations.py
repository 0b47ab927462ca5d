"""The equations of a fibre in floats, for Newton's method. Parts of one shape are stacked."""

from collections import defaultdict

import numpy as np

from ahgm._geometry.blocks import Part


class Equations:
    """Au = β on the cells of some parts, in their order."""

    def __init__(self, parts: list[Part]) -> None:
        by_shape, start = defaultdict(list), 0
        for part in parts:
            matrix = np.repeat(np.array(part.block.matrix, float), list(map(len, part.cells)), 1)
            by_shape[matrix.shape].append((matrix, np.arange(start, start + matrix.shape[1])))
            start += matrix.shape[1]
        self._stacks = [tuple(map(np.array, zip(*own, strict=True))) for own in by_shape.values()]

    def mended(
        self, steps: np.ndarray, wanted: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nearest steps with A·step = A·wanted, and log det A V Aᵀ.

        The last axis holds the cells, and the one before it steps that share their variances.
        """
        steps, logs = steps.copy(), np.zeros(variances.shape[:-1])
        for matrices, cells in self._stacks:
            weighted = matrices * variances[..., cells][..., None, :]
            spread, diagonal = weighted @ matrices.mT, np.arange(matrices.shape[1])
            spread[..., diagonal, diagonal] *= 1 + 1e-13
            gaps = matrices @ np.moveaxis((wanted - steps)[..., cells], -3, -1)
            steps[..., cells] += np.moveaxis(weighted.mT @ np.linalg.solve(spread, gaps), -1, -3)
            logs += np.linalg.slogdet(spread)[1].sum(axis=-1)
        return steps, logs

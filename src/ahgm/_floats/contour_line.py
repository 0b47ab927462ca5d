"""Z(β + j·Am) for a run of whole j, from the nodes of one contour sum.

A step of β only turns the phase of each node, so the run is a Fourier transform of the integrand.
All its values have the same absolute error.
"""

import math
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr

from ahgm._base.budget import Cost
from ahgm._base.estimate import ROUNDING
from ahgm._base.inputs import Vector
from ahgm._base.jobs import Job
from ahgm._floats import costs
from ahgm._floats.contour import Contour
from ahgm._poisson.fit import PoissonFit

_TOLERANCE = 2e-11  # the errors of a whole run add up


class Run(NamedTuple):
    """The values for j from −reach to reach, and the error of each, all over e^log_scale."""

    values: np.ndarray
    error: float
    log_scale: mpfr


class FineContour(Contour):
    """log Z, as accurately as a run needs it."""

    _finest, _most_peaks = _TOLERANCE, 64  # planning more would delay a refusal

    def __init__(self, fit: PoissonFit, leeway: Vector = ()) -> None:
        super().__init__(fit, 0, _TOLERANCE, leeway)


class ContourLine(FineContour):
    """The sum for a move m that keeps the totals of the groups. The fit must not tilt along Am."""

    def __init__(self, fit: PoissonFit, move: Vector, reach: int) -> None:
        super().__init__(fit, tuple(reach * entry for entry in move))
        self._move, self._reach = move, reach
        self._side = math.isqrt(2 * reach) + 1

    @property
    def cost(self) -> Cost:
        """The estimated cost of `along`."""
        a_node = 2 * self._side * costs.CONTOUR_Z + 8 * self._side**2 * costs.PRODUCT
        return super().cost + Cost(self.nodes * a_node, 100.0 * self._side**2)

    def along(self, job: Job) -> Run:
        """The run. With j = side·a + b − reach, the transform is a product of two thin matrices."""
        torus, side = self._torus, self._side
        coarse, fine = side * np.arange(side) - self._reach, np.arange(side)
        sums, modulus, turned = np.zeros((side, side)), 0.0, 0.0
        for peak, nodes in self._chunks(job):
            values, phases = self._integrand(peak, nodes)[0], torus.turns(self._move, peak, nodes)
            left, right = (np.exp(-1j * np.outer(steps, phases)) for steps in (coarse, fine))
            sums += ((left * values) @ right.T).real
            modulus += np.abs(values).sum()
            turned += np.abs(values * phases).sum()
        error = modulus * sum(self._errors(1.0)) + 8 * ROUNDING * self._reach * turned
        return Run(sums.ravel()[: 2 * self._reach + 1], error, self._log_z(1.0))

"""The truncated sum: log Z and the moments from the terms around the largest."""

import math

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import PRECISE_ROUNDING, ROUNDING, Bounded, DominantTerm, Estimate
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._floats.window import Window
from ahgm._poisson.log_pmf import log_term


class TruncatedSum:
    """The sum that leaves out less than e^−depth."""

    def __init__(self, window: Window, depth: float) -> None:
        self._window, self._depth = window, depth
        self._region = window.region(depth)
        self.cost = self._region.cost

    def run(self, job: Job) -> Estimate:
        """The estimate. Everything is taken about the largest term, so tiny variances survive."""
        window, fit = self._window, self._window.fit
        top = float(window.surprises(window.top[:, None])[0])
        cells = len(window.top)
        rest, sums = 0.0, np.zeros(cells)
        first, second, moduli = np.zeros(cells), np.zeros((cells, cells)), np.zeros((cells, cells))
        with job.stage("truncated sum", int(self._region.sizes[-1]) + 1) as report:
            for multiples, counts, surprises in self._region.chunks():
                if top - surprises.min() > 100:
                    raise AccuracyError("the truncated sum missed its largest term")
                terms = np.exp(top - surprises) * multiples.any(axis=0)
                offsets = (counts - window.top[:, None]).astype(float)
                weighted = offsets * terms
                rest += float(terms.sum())
                sums += counts @ terms
                first += weighted.sum(axis=1)
                second += weighted @ offsets.T
                moduli += np.abs(weighted) @ np.abs(offsets).T
                report(len(terms))
        total = 1 + rest
        cut = 0.0 if self._region.whole else max(math.exp(-self._depth), 1e-300)
        aliasing = math.exp(3 - window.stride_depth) * (window.log_stride > 0)
        # A small moment comes from small terms, whose larger logarithms carry larger errors.
        smallest = max(float(moduli.diagonal().min()) / total, 1e-300)
        rounding = ROUNDING * (32 + 2 * top + 2 * max(0.0, -math.log(smallest)))
        dominated = rest < 1 and not window.log_stride
        with precise():
            if dominated:
                log_z = log_term(fit.block.x, window.top) + math.log1p(rest)
            else:
                log_z = (
                    fit.log_tilt
                    + sum(fit.precise_means)
                    + math.log(total)
                    + window.log_stride
                    - top
                )
        log_z_error = rounding * rest / total + cut + aliasing + PRECISE_ROUNDING
        mean, shift = (window.top + sums) / total, first / total
        variances = moduli.diagonal() / total
        reach = np.sqrt(2 * self._depth * variances) + np.abs(window.moves).max(axis=1) * (
            1 + (cut > 0) * self._depth * (variances < 1)
        )
        error = (rounding + 100 * aliasing) * (moduli / total + 2 * np.abs(np.outer(shift, shift)))
        return Estimate(
            log_z,
            log_z_error,
            Bounded(mean, (rounding + 10 * aliasing) * mean + cut * reach),
            Bounded(
                (second + second.T) / (2 * total) - np.outer(shift, shift),
                error + cut * np.outer(reach, reach),
            ),
            DominantTerm(window.top.tolist(), rest, rounding * rest + cut) if dominated else None,
        )

"""The truncated sum: log Z and the moments from the terms in a window around the mode.

Terms are divided by the mode's and counts are measured from the mode, so tiny variances survive.
The error has three parts: rounding, the truncated terms, and the aliasing that strides cause.
`window` defines the window, its moves and its strides.
"""

import math

import numpy as np

from ahgm._base.errors import AccuracyError
from ahgm._base.estimate import (
    PRECISE_ROUNDING,
    ROUNDING,
    UNDERFLOW,
    Bounded,
    DominantTerm,
    Estimate,
)
from ahgm._base.jobs import Job
from ahgm._base.precision import precise
from ahgm._floats.window import ModeWindow
from ahgm._poisson.log_pmf import log_term

_LARGEST_LOG_RATIO = 100  # of a term to the mode's; past it, the search for the mode has failed


class TruncatedSum:
    """The sum that leaves out less than e^−depth of Z."""

    def __init__(self, window: ModeWindow, depth: float) -> None:
        self._window, self._depth = window, depth
        self._region = window.region(depth)
        self.cost = self._region.cost

    def run(self, job: Job) -> Estimate:
        """Return log Z, the means and the covariance."""
        window, fit, mode = self._window, self._window.fit, self._window.mode
        mode_neg_log = float(window.neg_log_pmfs(mode[:, None])[0])
        remainder = 0.0  # all terms but the mode's
        count_sums, offset_sums = np.zeros((2, len(mode)))
        products, abs_products = np.zeros((2, len(mode), len(mode)))
        with job.stage("truncated sum", int(self._region.sizes[-1]) + 1) as report:
            for multiples, counts, neg_logs in self._region.chunks():
                if mode_neg_log - neg_logs.min() > _LARGEST_LOG_RATIO:
                    raise AccuracyError("the truncated sum missed its largest term")
                relative_terms = np.exp(mode_neg_log - neg_logs) * multiples.any(axis=0)
                offsets = (counts - mode[:, None]).astype(float)
                weighted = offsets * relative_terms
                remainder += float(relative_terms.sum())
                count_sums += counts @ relative_terms
                offset_sums += weighted.sum(axis=1)
                products += weighted @ offsets.T
                abs_products += np.abs(weighted) @ np.abs(offsets).T
                report(len(relative_terms))
        total = 1 + remainder
        mean_squares = abs_products.diagonal() / total

        truncation = 0.0 if self._region.is_whole_fibre else max(math.exp(-self._depth), UNDERFLOW)
        aliasing = math.exp(3 - window.stride_depth) if window.log_stride else 0.0
        # A small moment comes from small terms, whose larger logarithms carry larger errors.
        least_mean_square = max(float(mean_squares.min()), UNDERFLOW)
        rounding = ROUNDING * (32 + 2 * mode_neg_log + 2 * max(0.0, -math.log(least_mean_square)))

        dominant = None
        with precise():
            if remainder < 1 and not window.log_stride:
                log_z = log_term(fit.block.x, mode) + math.log1p(remainder)
                dominant = DominantTerm(mode.tolist(), remainder, rounding * remainder + truncation)
            else:
                log_scale = fit.log_tilt + sum(fit.precise_means)
                log_z = log_scale + math.log(total) + window.log_stride - mode_neg_log
        log_z_error = rounding * remainder / total + truncation + aliasing + PRECISE_ROUNDING

        # The truncated terms lie about this far from the mode; a rare count has a longer tail.
        moves_beyond = 1 + (truncation > 0) * self._depth * (mean_squares < 1)
        radii = np.sqrt(2 * self._depth * mean_squares)
        radii += np.abs(window.moves).max(axis=1) * moves_beyond
        mean = (mode + count_sums) / total
        mean_error = (rounding + 10 * aliasing) * mean + truncation * radii
        shift_squared = np.outer(offset_sums / total, offset_sums / total)
        cov = (products + products.T) / (2 * total) - shift_squared
        cov_error = (rounding + 100 * aliasing) * (abs_products / total + 2 * np.abs(shift_squared))
        cov_error += truncation * np.outer(radii, radii)
        return Estimate(
            log_z, log_z_error, Bounded(mean, mean_error), Bounded(cov, cov_error), dominant
        )

"""The exact inference on one coefficient, in the user's units, from a law of either kind."""

import math

from gmpy2 import mpq

from ahgm._base.precision import to_floats
from ahgm._inference.one_parameter import ExactInference, ExponentialFamily, interval_tails


class ExactCoefficient:
    """The estimate, limits and p-values. `scale` converts the law's θ to the user's coefficient.

    The law counts its statistic from the observed value. `way` names how it was computed, and
    `relative_error` is that of the p-values.
    """

    def __init__(
        self, law: ExponentialFamily, scale: mpq, alternative: str, way: str, relative_error: float
    ) -> None:
        self.way, self.relative_error = way, relative_error
        self._inference = inference = ExactInference(law, 0)
        self._to_user_units = float(to_floats(scale))
        self._intervals: dict[tuple[float, float], tuple[float, float]] = {}
        self.median_unbiased = inference.is_at_an_end
        self.estimable = not inference.is_fixed
        theta = inference.median_unbiased if self.median_unbiased else inference.estimate
        self.estimate = theta * self._to_user_units + 0.0  # the sum turns −0 into 0
        self.standard_error = math.nan
        if self.estimable and not self.median_unbiased:
            self.standard_error = abs(self._to_user_units) * inference.standard_error
        mirrored = {"less": "greater", "greater": "less"} if scale < 0 else {}
        self.log_pvalues = inference.log_pvalues(mirrored.get(alternative, alternative))
        self.interval(interval_tails(0.95, alternative))  # now, so that a worker does it

    def interval(self, tails: tuple[float, float]) -> tuple[float, float]:
        """Return the limits that leave these probabilities below and above."""
        if tails not in self._intervals:
            theta_tails = tails if self._to_user_units > 0 else (tails[1], tails[0])
            theta_limits = self._inference.interval(theta_tails)
            low, high = sorted(theta * self._to_user_units for theta in theta_limits)
            self._intervals[tails] = low, high
        return self._intervals[tails]

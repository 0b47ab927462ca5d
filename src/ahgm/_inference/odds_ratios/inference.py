"""The figures of an odds ratio, for each of a stack of tables; all are logarithms.

`tables` has the shape (tables, 2, 2), or (tables, K, 2, 2) where K strata share each odds ratio.
"""

from typing import Protocol

import numpy as np

from ahgm._base.budget import Budget, require
from ahgm._inference.free_count import odds_ratios
from ahgm._inference.free_count.model import FOURFOLD
from ahgm._inference.free_count.pvalues import free_count_log_pvalues
from ahgm._inference.odds_ratios.law import FirstCellsLaw, FourfoldMargins, strata_cost
from ahgm._inference.odds_ratios.two_sided import two_sided_log_pvalues
from ahgm._inference.one_parameter import ExactInference


class OddsRatioInference(Protocol):
    """Each method returns an array of the shape (figures, tables)."""

    def estimates(self) -> np.ndarray:
        """Return the conditional maximum likelihood estimates."""

    def median_unbiased_estimates(self) -> np.ndarray:
        """Return the estimates at which the two mid-p tails are equal."""

    def intervals(self, tails: tuple[float, float]) -> np.ndarray:
        """Return the limits that leave these probabilities below and above."""

    def pvalues(self, alternative: str) -> np.ndarray:
        """Return the p-values and mid-p values, as `free_count_log_pvalues` defines them."""


def odds_ratio_inference(tables: np.ndarray, budget: Budget) -> OddsRatioInference:
    """Return the inference for a stack of tables, or raise if strata are past the budget."""
    strata = tables.reshape(len(tables), -1, 4)
    if strata.shape[1] == 1:
        return _WithoutStrata(strata[:, 0])
    a, b, c, d = np.moveaxis(strata, -1, 0)
    can_vary = np.minimum(a, d) + np.minimum(b, c) > 0
    if can_vary.sum(axis=1).max() <= 1:
        return _WithoutStrata(strata[np.arange(len(strata)), can_vary.argmax(axis=1)])
    return _WithStrata(strata, budget)


class _WithoutStrata:
    """Single 2×2 tables, which have one free count."""

    def __init__(self, tables: np.ndarray) -> None:
        self._counts = np.ascontiguousarray(tables.T)

    def estimates(self) -> np.ndarray:
        return odds_ratios.log_estimates(self._counts)[None]

    def median_unbiased_estimates(self) -> np.ndarray:
        return odds_ratios.log_median_unbiased_estimates(self._counts)[None]

    def intervals(self, tails: tuple[float, float]) -> np.ndarray:
        return odds_ratios.log_intervals(self._counts, tails)

    def pvalues(self, alternative: str) -> np.ndarray:
        return free_count_log_pvalues(FOURFOLD, self._counts, alternative)


class _WithStrata:
    """Stratified tables, each with the law of the sum of its first cells."""

    def __init__(self, tables: np.ndarray, budget: Budget) -> None:
        self._budget = budget
        self._laws, self._inferences = [], []
        for strata in tables.tolist():
            law = FirstCellsLaw(FourfoldMargins.of(*cells) for cells in strata)
            cost = strata_cost([margins.n for margins in law.copies_of])
            require(cost, budget, "The odds ratio", "At this size the Wald interval is accurate.")
            observed = sum(min(a, d) for a, _, _, d in strata)  # counted from the least sum
            self._laws.append((law, observed))
            self._inferences.append(ExactInference(law, observed))

    def estimates(self) -> np.ndarray:
        return np.array([[inference.estimate for inference in self._inferences]])

    def median_unbiased_estimates(self) -> np.ndarray:
        return np.array([[inference.median_unbiased for inference in self._inferences]])

    def intervals(self, tails: tuple[float, float]) -> np.ndarray:
        return np.transpose([inference.interval(tails) for inference in self._inferences])

    def pvalues(self, alternative: str) -> np.ndarray:
        if alternative == "two-sided":
            return np.transpose([two_sided_log_pvalues(*law, self._budget) for law in self._laws])
        sides = "two-sided" if alternative == "central" else alternative
        return np.transpose([inference.log_pvalues(sides) for inference in self._inferences])

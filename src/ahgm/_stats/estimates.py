"""The result of `cmle`."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ahgm._base import inputs, text
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.public import public
from ahgm._stats.summary import Interval, number


@dataclass(frozen=True)
class Contrasts:
    """Named estimates and their covariance. One at infinity has an infinite variance."""

    labels: Labels
    values: np.ndarray
    covariance: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The standard errors."""
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    def names(self) -> list[str]:
        """One name for each estimate."""
        return [", ".join(self.labels.of_cell(place)) for place in range(len(self.values))]

    def interval(self, confidence_level: Any) -> Interval:
        """Wald intervals."""
        quantile = -NormalDist().inv_cdf(float(1 - inputs.confidence(confidence_level)) / 2)
        centre = np.where(np.isinf(self.values), 0, self.values)
        return Interval(centre - quantile * self.errors, centre + quantile * self.errors)

    def table(self, heading: str) -> str:
        """The estimates in columns."""
        with np.errstate(over="ignore"):
            ratios = np.exp((self.values, *self.interval(0.95)))
        rows = [[heading, "log", "std. error", "odds ratio", "95% low", "95% high"]]
        for name, *figures in zip(self.names(), self.values, self.errors, *ratios, strict=True):
            rows.append(
                [name, *map(number, figures)]
                if not np.isnan(figures[0])
                else [name, number(np.nan), *[""] * 4]
            )
        return text.aligned(rows)


@public
@dataclass(frozen=True, eq=False, repr=False)
class ConditionalMLE:
    """The result of `cmle`.

    On the boundary an estimate is 0 or infinite, or NaN where the likelihood does not determine it.

    Attributes
    ----------
    weights : array
        In a table, the last row and the first column are 1; for any other A, the first
        independent cells are.
    expected : array
        The conditional means at the estimate.
    log_likelihood : float
    on_boundary : bool
        Whether the likelihood has its maximum at infinity.
    """

    weights: Any
    expected: Any
    log_likelihood: float
    on_boundary: bool
    _ratios: Contrasts
    _coefficients: Contrasts | None
    _against: str

    @property
    def log_odds_ratios(self) -> Any:
        """In a table, log(w_ij w_rc / (w_ic w_rj)) for the reference row r and column c.

        For any other A, the log weights of the cells that are not fixed at 1.
        """
        return self._ratios.labels.on(self._ratios.values)

    @property
    def standard_errors(self) -> Any:
        """Those of the log odds ratios, from the exact conditional information."""
        return self._ratios.labels.on(self._ratios.errors)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the log odds ratios, taken row by row."""
        return self._ratios.covariance

    @property
    def coefficients(self) -> np.ndarray | None:
        """θ of a sub-model, or None without one."""
        return self._coefficients.values if self._coefficients else None

    @property
    def coefficient_errors(self) -> np.ndarray | None:
        """The standard errors of `coefficients`."""
        return self._coefficients.errors if self._coefficients else None

    def confidence_interval(
        self, confidence_level: float = 0.95, of: str = "log_odds_ratios"
    ) -> Interval:
        """Wald intervals of "log_odds_ratios", "odds_ratios" or "coefficients"."""
        inputs.choice(of, "of", ("log_odds_ratios", "odds_ratios", "coefficients"))
        contrasts = self._coefficients if of == "coefficients" else self._ratios
        if contrasts is None:
            raise InputError("there are no coefficients, since no design was given")
        ends = contrasts.interval(confidence_level)
        with np.errstate(over="ignore"):
            return Interval(
                *(contrasts.labels.on(np.exp(e) if of == "odds_ratios" else e) for e in ends)
            )

    def __repr__(self) -> str:
        lines = [f"Conditional maximum likelihood estimate{self._against}"]
        if self._coefficients:
            lines.append(self._coefficients.table("coefficient"))
        elif len(self._ratios.values):
            lines.append(self._ratios.table("cell"))
        else:
            lines.append("The model leaves no odds ratio to estimate.")
        if self.on_boundary:
            lines.append("The estimate lies on the boundary: some odds ratios are 0 or infinite.")
        return "\n".join(lines)

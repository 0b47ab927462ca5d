"""The result of `cmle`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ahgm._base import inputs, text
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.public import public
from ahgm._base.summary import Interval, number, pvalue_text
from ahgm._floats.goals import DEFAULT_RTOL
from ahgm._inference.wald import Estimates

if TYPE_CHECKING:
    import pandas

    Labelled: TypeAlias = np.ndarray | pandas.DataFrame | pandas.Series


@dataclass(frozen=True)
class Contrasts:
    """Named estimates."""

    labels: Labels
    estimates: Estimates

    def table(self, heading: str) -> str:
        """The estimates in columns."""
        found = self.estimates
        with np.errstate(over="ignore"):
            ratios = np.exp((found.values, *found.interval(0.95)))
        rows = [[heading, "log", "std. error", "odds ratio", "95% low", "95% high", "p-value"]]
        columns = zip(found.values, found.errors, *ratios, found.log_pvalues, strict=True)
        for place, (*figures, log_pvalue) in enumerate(columns):
            shown = figures[:1] if np.isnan(figures[0]) else figures
            row = [", ".join(self.labels.of_cell(place)), *map(number, shown)]
            row += [] if np.isnan(log_pvalue) else [pvalue_text(log_pvalue)]
            rows.append(row + [""] * (len(rows[0]) - len(row)))
        return text.aligned(rows)


@public
@dataclass(frozen=True, eq=False, repr=False)
class ConditionalMLE:
    """The result of `cmle`.

    On the boundary an estimate is 0 or infinite, or NaN where the likelihood does not determine it.

    Attributes
    ----------
    log_likelihood : float
    on_boundary : bool
        Whether the likelihood has its maximum at infinity.
    rtol : float
        The relative accuracy reached in the odds ratios, standard errors and expected counts.
    numerical_error : float
        That of the estimates and their standard errors, as a share of each standard error.
    """

    log_likelihood: float
    on_boundary: bool
    rtol: float
    numerical_error: float
    _labels: Labels
    _log_weights: np.ndarray
    _expected: np.ndarray
    _ratios: Contrasts
    _coefficients: Contrasts | None
    _against: str

    @property
    def weights(self) -> Labelled:
        """The weights of the cells.

        In a table, the last row and the first column are 1; for any other A, the first
        independent cells are.
        """
        with np.errstate(over="ignore"):
            return self._labels.on(np.exp(self._log_weights))

    @property
    def expected(self) -> Labelled:
        """The conditional means at the estimate."""
        return self._labels.on(self._expected)

    @property
    def log_odds_ratios(self) -> Labelled:
        """In a table, log(w_ij w_rc / (w_ic w_rj)) for the reference row r and column c.

        For any other A, the log weights of the cells that are not fixed at 1.
        """
        return self._ratios.labels.on(self._ratios.estimates.values)

    @property
    def standard_errors(self) -> Labelled:
        """Those of the log odds ratios, from the exact conditional information."""
        return self._ratios.labels.on(self._ratios.estimates.errors)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the log odds ratios, taken row by row."""
        return self._ratios.estimates.covariance

    @property
    def pvalues(self) -> Labelled:
        """Of the two-sided Wald tests that a log odds ratio is 0; NaN where it is not finite."""
        return self._ratios.labels.on(self._ratios.estimates.pvalues)

    @property
    def coefficients(self) -> np.ndarray | None:
        """θ of a sub-model, or None without one."""
        return self._coefficients.estimates.values.copy() if self._coefficients else None

    @property
    def coefficient_errors(self) -> np.ndarray | None:
        """The standard errors of `coefficients`."""
        return self._coefficients.estimates.errors if self._coefficients else None

    @property
    def coefficient_covariance(self) -> np.ndarray | None:
        """The covariance matrix of `coefficients`."""
        return self._coefficients.estimates.covariance if self._coefficients else None

    @property
    def coefficient_pvalues(self) -> np.ndarray | None:
        """Of the two-sided Wald tests that a coefficient is 0; NaN where it is not finite."""
        return self._coefficients.estimates.pvalues if self._coefficients else None

    def confidence_interval(
        self, confidence_level: float = 0.95, of: str = "log_odds_ratios"
    ) -> Interval:
        """Wald intervals of "log_odds_ratios", "odds_ratios" or "coefficients"."""
        inputs.choice(of, "of", ("log_odds_ratios", "odds_ratios", "coefficients"))
        contrasts = self._coefficients if of == "coefficients" else self._ratios
        if contrasts is None:
            raise InputError("there are no coefficients, since no design was given")
        ends = contrasts.estimates.interval(confidence_level)
        with np.errstate(over="ignore"):
            return Interval(
                *(contrasts.labels.on(np.exp(e) if of == "odds_ratios" else e) for e in ends)
            )

    def __repr__(self) -> str:
        lines = [f"Conditional maximum likelihood estimate{self._against}"]
        if self._coefficients:
            lines.append(self._coefficients.table("coefficient"))
        elif len(self._ratios.estimates.values):
            lines.append(self._ratios.table("cell"))
        else:
            lines.append("The model leaves no odds ratio to estimate.")
        if self.on_boundary:
            lines.append("The estimate lies on the boundary: some odds ratios are 0 or infinite.")
        accuracy = f"Numerical error: relative {self.rtol:.2g}"
        if self.rtol > DEFAULT_RTOL:
            accuracy += f", and {self.numerical_error:.2g} of a standard error"
        return "\n".join([*lines, accuracy + "."])

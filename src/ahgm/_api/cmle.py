"""`cmle`: the conditional maximum likelihood estimate of the weights, and its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, Unpack

import numpy as np

from ahgm._base import blas, deadline, inputs
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job, Options
from ahgm._base.named_array import NamedArray
from ahgm._base.precision import DEFAULT_RTOL, checked_rtol
from ahgm._base.public import public
from ahgm._base.results import Result, Summary
from ahgm._base.summary import Interval, number, pvalue_text
from ahgm._geometry.integer_arrays import exact_array
from ahgm._inference import designs
from ahgm._inference.likelihood.fit import SaturatedModel, SubModel, require_affordable
from ahgm._inference.likelihood.strata import connected_components, split_into_blocks, table_strata
from ahgm._inference.models import observed_problem
from ahgm._inference.one_parameter import interval_tails
from ahgm._inference.separation.boundary import Strata
from ahgm._inference.separation.circuits import Circuits
from ahgm._inference.wald import WaldEstimates
from ahgm._poisson.log_pmf import require_float_sized

if TYPE_CHECKING:
    import pandas
    from numpy.typing import ArrayLike

    Labelled: TypeAlias = np.ndarray | pandas.DataFrame | pandas.Series

_FIGURES = ("log", "std. error", "odds ratio", "95% low", "95% high", "p-value")
_Estimand = Literal["log_odds_ratios", "odds_ratios", "coefficients"]


def cmle(
    counts: Any,
    A: Any = None,
    *,
    design: designs.DesignName | ArrayLike | None = None,
    scores: Any = None,
    reference: Any = None,
    rtol: float | None = None,
    **options: Unpack[Options],
) -> ConditionalMLE:
    """Estimate the weights by the exact likelihood of u given Au.

    Parameters
    ----------
    counts : array_like of counts
    A : array_like of int, optional
        What to condition on. The default is the margins of an R×C table, or of each table of a
        K×R×C array.
    design : {"common", "linear-by-linear"} or array_like, shape (cells, p), optional
        A sub-model log x = design · θ. "common" gives K tables the same odds ratios, and one table
        a single odds ratio for all its adjacent cells.
    scores : pair of array_like, optional
        Of the rows and the columns, for "linear-by-linear". The default is 0, 1, 2, ….
    reference : pair, optional
        The row and the column that odds ratios are taken against, each a position or a label of
        text; by default the first that are not empty.
    rtol : float, optional
        The relative accuracy of the odds ratios, standard errors and expected counts. The default
        is 1e-10 where that takes about a second, and else a thousandth of each standard error.
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.cmle([[1, 1, 2, 3], [1, 3, 1, 1]]).weights.round(5)
    array([[1.     , 0.36534, 1.87696, 2.73105],
           [1.     , 1.     , 1.     , 1.     ]])
    """
    job = Job.of(options)
    rtol = None if rtol is None else checked_rtol(rtol)
    with deadline.within(job.budget, "The estimate"), blas.one_thread():
        data = Counts.checked(counts, "counts")
        require_float_sized(sum(data.values))
        if A is None and len(data.shape) > 3:
            raise InputError("a table of more than three axes needs a model: pass A")
        values = np.array(data.values, np.int64)
        require_affordable(len(values), designs.parameter_count(data, design), job.budget)
        is_saturated = design is None and scores is None
        sub_design = None if is_saturated else designs.checked_design(data, design, scores)
        if A is None and len(data.shape) > 1:
            structure = _structure_of_tables(data, values, reference)
        else:
            structure = _structure_of_matrix(data, values, A, reference, job)
        parameters = len(sub_design.names if sub_design else structure.ratios.cells)
        advice = "A design= has fewer parameters." if is_saturated else ""
        require_affordable(len(values), parameters, job.budget, advice)
        return _estimate(data, values, structure, sub_design, rtol, job)


@public
@dataclass(frozen=True, eq=False, repr=False)
class ConditionalMLE(Result):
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
        The error of the estimates and their standard errors, as a share of each standard error.
    """

    log_likelihood: float
    on_boundary: bool
    rtol: float
    numerical_error: float
    _labels: Labels
    _log_weights: np.ndarray
    _expected: np.ndarray
    _ratios: _LabelledEstimates
    _coefficients: _LabelledEstimates | None
    _reference_text: str

    @property
    def weights(self) -> Labelled:
        """The weights of the cells.

        In a table, the last row and the first column are 1; for any other A, the first
        independent cells are.
        """
        with np.errstate(over="ignore"):
            return self._labels.attach(np.exp(self._log_weights))

    @property
    def expected(self) -> Labelled:
        """The conditional means at the estimate."""
        return self._labels.attach(self._expected)

    @property
    def log_odds_ratios(self) -> Labelled:
        """The values log(w_ij w_rc / (w_ic w_rj)) of a table, for the reference cell (r, c).

        For any other A, they are the log weights of the cells that are not fixed at 1.
        """
        return self._ratios.labels.attach(self._ratios.estimates.values)

    @property
    def standard_errors(self) -> Labelled:
        """The standard errors of the log odds ratios, from the exact conditional information."""
        return self._ratios.labels.attach(self._ratios.estimates.standard_errors)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the log odds ratios, taken row by row."""
        return self._ratios.estimates.covariance

    @property
    def pvalues(self) -> Labelled:
        """The two-sided Wald p-values of the log odds ratios; NaN where one is not finite."""
        return self._ratios.labels.attach(self._ratios.estimates.pvalues())

    @property
    def coefficients(self) -> np.ndarray | None:
        """The estimate θ of a sub-model, or None without one."""
        return self._of_coefficients(lambda wald: wald.values)

    @property
    def coefficient_errors(self) -> np.ndarray | None:
        """The standard errors of `coefficients`."""
        return self._of_coefficients(lambda wald: wald.standard_errors)

    @property
    def coefficient_covariance(self) -> np.ndarray | None:
        """The covariance matrix of `coefficients`."""
        return self._coefficients.estimates.covariance if self._coefficients else None

    @property
    def coefficient_pvalues(self) -> np.ndarray | None:
        """The two-sided Wald p-values of `coefficients`; NaN where one is not finite."""
        return self._of_coefficients(WaldEstimates.pvalues)

    def _of_coefficients(self, figures: Callable[[WaldEstimates], np.ndarray]) -> np.ndarray | None:
        if self._coefficients is None:
            return None
        labels, estimates = self._coefficients.labels, self._coefficients.estimates
        return NamedArray.of(figures(estimates), labels.names(0))

    def confidence_interval(
        self, confidence_level: float = 0.95, of: _Estimand = "log_odds_ratios"
    ) -> Interval:
        """Return the Wald intervals of "log_odds_ratios", "odds_ratios" or "coefficients"."""
        inputs.choice(of, "of", _Estimand)
        contrasts = self._coefficients if of == "coefficients" else self._ratios
        if contrasts is None:
            raise InputError("there are no coefficients, since no design was given")
        low, high = contrasts.estimates.interval(interval_tails(confidence_level))
        if of == "odds_ratios":
            with np.errstate(over="ignore"):
                low, high = np.exp(low), np.exp(high)
        return Interval(contrasts.labels.attach(low), contrasts.labels.attach(high))

    def to_frame(self, confidence_level: float = 0.95) -> pandas.DataFrame:
        """Return a pandas frame of the coefficients, or without a design of the log odds ratios.

        `low` and `high` bound the estimate, which is a logarithm.
        """
        shown = self._coefficients or self._ratios
        wald = shown.estimates
        low, high = wald.interval(interval_tails(confidence_level))
        with np.errstate(over="ignore"):
            ratios = np.exp(wald.values)
        return shown.labels.frame(
            {
                "coefficient" if self._coefficients else "log_odds_ratio": wald.values,
                "standard_error": wald.standard_errors,
                "low": low,
                "high": high,
                "odds_ratio": ratios,
                "pvalue": wald.pvalues(),
                "log_pvalue": wald.log_pvalues(),
            }
        )

    def _fields(self) -> dict[str, Any]:
        return {
            **self._labels.fields(),
            **self._attributes("weights", "expected"),
            "ratio_labels": self._ratios.labels.plain_levels(),
            **self._attributes("log_odds_ratios", "standard_errors", "pvalues"),
            "terms": self._coefficients and self._coefficients.labels.names(0),
            **self._attributes("coefficients", "coefficient_errors", "coefficient_pvalues"),
            **self._attributes("log_likelihood", "on_boundary", "rtol", "numerical_error"),
        }

    def _summary(self) -> Summary:
        title = f"Conditional maximum likelihood estimate{self._reference_text}"
        rows = (self._coefficients or self._ratios).rows()
        header = ["coefficient" if self._coefficients else "cell", *_FIGURES] if rows else None
        lines = [] if rows else ["The model leaves no odds ratio to estimate."]
        if self.on_boundary:
            lines.append("The estimate lies on the boundary: some odds ratios are 0 or infinite.")
        accuracy = f"Numerical error: relative {self.rtol:.2g}"
        if self.rtol > DEFAULT_RTOL:
            accuracy += f", and {self.numerical_error:.2g} of a standard error"
        return Summary(title, rows, header, [*lines, accuracy + "."])


@dataclass(frozen=True)
class _LabelledEstimates:
    labels: Labels
    estimates: WaldEstimates

    def rows(self) -> list[list[str]]:
        """Return the label and the `_FIGURES` of each estimate, as text."""
        wald = self.estimates
        with np.errstate(over="ignore"):
            ratios = np.exp((wald.values, *wald.interval(interval_tails(0.95))))
        rows = []
        records = zip(wald.values, wald.standard_errors, *ratios, wald.log_pvalues(), strict=True)
        for index, (*figures, log_pvalue) in enumerate(records):
            shown = figures[:1] if np.isnan(figures[0]) else figures
            row = [", ".join(self.labels.of_cell(index)), *map(number, shown)]
            row += [] if np.isnan(log_pvalue) else [pvalue_text(log_pvalue)]
            rows.append(row + [""] * (1 + len(_FIGURES) - len(row)))
        return rows


class _ModelStructure(NamedTuple):
    """The strata of a call, and the contrasts of the log weights that its result reports."""

    strata: list[Strata]
    weights: Circuits
    ratios: Circuits
    ratio_labels: Labels
    reference_text: str  # says in the title what the ratios are taken against


def _structure_of_tables(data: Counts, values: np.ndarray, reference: Any) -> _ModelStructure:
    """Return the structure of R×C or K×R×C counts, given the margins of each table."""
    *layers, height, width = data.shape
    pooled = values.reshape(-1, height, width).sum(axis=0)
    nonempty_rows = np.flatnonzero(pooled.sum(axis=1)).tolist() or [0]
    nonempty_columns = np.flatnonzero(pooled.sum(axis=0)).tolist() or [0]
    row, column = nonempty_rows[0], nonempty_columns[0]
    if reference is not None:
        if data.labels.named and inputs.is_sequence(reference) and len(reference) == 2:
            reference = list(map(data.labels.position, (-2, -1), reference))
        chosen = inputs.array(reference, "reference", inputs.count, axes=1)[1]
        if len(chosen) != 2 or chosen[0] >= height or chosen[1] >= width:
            raise InputError(f"reference must be a row below {height} and a column below {width}")
        row, column = chosen
    other_rows = [i for i in range(height) if i != row]
    other_columns = [j for j in range(width) if j != column]
    row_name, column_name = data.labels.names(-2)[row], data.labels.names(-1)[column]
    return _ModelStructure(
        [table_strata(values.reshape(data.shape))],
        Circuits.of_tables(data.shape, nonempty_rows[-1], nonempty_columns[0]),
        Circuits.of_tables(data.shape, row, column),
        data.labels.subset([*map(range, layers), other_rows, other_columns]),
        f", against row {row_name} and column {column_name}",
    )


def _structure_of_matrix(
    data: Counts, values: np.ndarray, A: Any, reference: Any, job: Job
) -> _ModelStructure:
    """Return the structure given Au, in which the odds ratios are the weights themselves."""
    matrix = exact_array(observed_problem(data, A, job.budget).rows)
    if reference is not None:
        raise InputError("reference is for tables; with A, the first independent cells are fixed")
    components = connected_components(matrix, values)
    strata = split_into_blocks(components, job)
    circuits = Circuits.of_strata(components)
    names = [", ".join(data.labels.of_cell(cell)) for cell in circuits.cells[:, 0].tolist()]
    reference_text = ", with the other cells' weights at 1"
    return _ModelStructure(strata, circuits, circuits, Labels((names,)), reference_text)


def _estimate(
    data: Counts,
    values: np.ndarray,
    structure: _ModelStructure,
    design: designs.Design | None,
    rtol: float | None,
    job: Job,
) -> ConditionalMLE:
    """Return the fit of the sub-model with this design, or of the saturated model without one."""
    sub_model = design and SubModel(structure.strata, values, design, job)
    model = sub_model or SaturatedModel(structure.strata, values, job)
    ratios = weights = model.contrasts(structure.ratios)
    maximum = model.maximize(rtol, ratios)
    if structure.weights is not structure.ratios:
        weights = model.contrasts(structure.weights)
    log_weights = np.zeros(len(values))
    log_weights[structure.weights.cells[:, 0]] = weights.values(maximum)
    coefficients = None
    if design and sub_model:
        estimates = sub_model.coefficients().estimates(maximum)
        coefficients = _LabelledEstimates(Labels((design.names,), factors=("term",)), estimates)
    return ConditionalMLE(
        maximum.log_likelihood,
        model.on_boundary,
        maximum.rtol,
        maximum.error,
        data.labels,
        log_weights,
        model.expected(maximum),
        _LabelledEstimates(structure.ratio_labels, ratios.estimates(maximum)),
        coefficients,
        structure.reference_text,
    )

"""`score_test`: the conditional score test of a table, and the result that regressions share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, Unpack

import numpy as np

from ahgm._api.exact_test import exact_test
from ahgm._base import blas, deadline, inputs
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._base.inputs import TestMethod
from ahgm._base.jobs import Job, Options
from ahgm._base.public import public
from ahgm._base.results import Summary
from ahgm._base.summary import number, shape_text
from ahgm._inference.models import model_name
from ahgm._inference.pvalues import Tested
from ahgm._inference.score import tables
from ahgm._inference.score.problem import CERTAIN, ScoreOutcome
from ahgm._inference.score.pvalue import ScoreSettings, score_outcome
from ahgm._poisson.log_pmf import require_float_sized

DesignName = Literal["general", "row-means", "marginal-homogeneity"]

_CANNOT_VARY = (
    "Given the null model's statistics the tested ones cannot vary, so they tell nothing."
)
_SUBJECTS = {
    "general": "general association",
    "row-means": "equal row means",
    "marginal-homogeneity": "marginal homogeneity",
}


@public
class ScoreTest(Tested):
    """The result of `score_test`, or of a regression's `test`."""

    def __init__(
        self, outcome: ScoreOutcome, title: str, described: Sequence[tuple[str, str]] = ()
    ) -> None:
        super().__init__(outcome.pvalue)
        self._outcome, self._title, self._described = outcome, title, described

    @property
    def statistic(self) -> float:
        """Q: the squared distance of the tested statistics from their conditional mean.

        It is in units of their conditional covariance, and about χ² in large samples.
        """
        return self._outcome.statistic

    @property
    def degrees_of_freedom(self) -> int:
        """How many of the tested statistics can vary independently."""
        return self._outcome.degrees_of_freedom

    def _pvalue_text(self) -> str:
        usual = super()._pvalue_text()
        if how := self._outcome.estimation:
            return f"{usual.partition(' (')[0]} ({how})"
        return usual

    def _statistic_text(self) -> str:
        estimated = " (estimated)" if self._outcome.estimation else ""
        return f"{number(self.statistic)} on {self.degrees_of_freedom} df{estimated}"

    def _summary(self) -> Summary:
        figures = [("statistic", self._statistic_text()), ("p-value", self._pvalue_text())]
        notes = [_CANNOT_VARY] if self._outcome == CERTAIN else []
        return Summary(self._title, [*self._described, *figures], notes=notes)

    def _fields(self) -> dict[str, Any]:
        return self._attributes("statistic", "degrees_of_freedom") | super()._fields()


def score_test(
    table: Any,
    design: DesignName | Any,
    A: Any = None,
    scores: Any = None,
    *,
    method: TestMethod = "auto",
    draws: int | None = None,
    rng: Any = None,
    **options: Unpack[Options],
) -> ScoreTest:
    """Test a log-linear model against one with more columns, by the conditional score.

    The p-value is exact where that takes up to about a second, and else from independent draws.

    Parameters
    ----------
    table : array_like of counts
        For "general" and "row-means" it is R×C, or K×R×C with the strata first.
    design : {"general", "row-means", "marginal-homogeneity"} or array_like
        "general" is the Cochran–Mantel–Haenszel test of general association, and with a stratum
        for each subject Cochran's Q. "row-means" compares the mean scores of the rows; with
        midranks it is the Kruskal–Wallis test, or with a stratum for each block Friedman's.
        "marginal-homogeneity" is the Stuart–Maxwell test of a square table. An array holds the
        tested columns, in the shape (cells, p) or table.shape + (p,).
    A : array_like of int, or str, optional
        The null model for an array `design`, as for `exact_test`. The default is independence.
    scores : list of numbers, or "midranks", optional
        Of the columns, for "row-means"; by default 0, 1, 2, …. Midranks are taken within strata.
    method : {"auto", "exact", "monte-carlo"}
        "exact" takes up to the whole budget and never draws; "monte-carlo" draws at once.
    draws : int, optional
        How many tables to draw, if any are. The default takes about a second.
    rng : seed or numpy.random.Generator, optional
    **options
        workers, executor, progress and budget.

    Examples
    --------
    >>> ahgm.score_test([[4, 1, 0], [1, 3, 1], [0, 2, 3]], "row-means", scores="midranks")
    Score test of equal row means in a 3×3 table, by midranks
    statistic  7.8117 on 2 df
    p-value    0.01646 (exact)
    """
    job, settings = Job.of(options), ScoreSettings.checked("score", method, draws, rng)
    with deadline.within(job.budget, "The score test"), blas.one_thread():
        counts = Counts.checked(table, "table")
        require_float_sized(sum(counts.values))
        name = inputs.choice(design, "design", DesignName) if isinstance(design, str) else None
        if scores is not None and name != "row-means":
            raise InputError('scores belong to design="row-means"')
        model = _checked_model(name, counts, A)
        title, described = _title(name, counts, scores), counts.labels.summary_rows()
        if name == "general" and (stratum := _only_stratum(counts)) is not None:
            return ScoreTest(_by_pearson(stratum, settings, options), title, described)
        if name:
            columns = tables.named_design(name, counts, scores, job)
        else:
            columns = tables.design_of_array(design, counts)
        problem = tables.table_problem(counts, model, columns, job)
        return ScoreTest(score_outcome(problem, settings, job), title, described)


def _checked_model(design_name: str | None, counts: Counts, matrix: Any) -> Any:
    """Return the null model: its name if it has one, and else the user's matrix."""
    if design_name is None:
        return model_name(counts, matrix) or inputs.matrix(matrix)
    model = tables.model_of_design(design_name, counts.shape)
    if matrix is not None and not (isinstance(matrix, str) and matrix == model):
        raise InputError(
            f'design="{design_name}" has the null model {model} here; leave A out, or give the '
            "design as an array"
        )
    return model


def _title(design_name: str | None, counts: Counts, scores: Any) -> str:
    shape = shape_text(counts.shape)
    data = f"a {shape} table" if len(counts.shape) > 1 else f"{shape} counts"
    ranks = ", by midranks" if isinstance(scores, str) else ""
    return f"Score test of {_SUBJECTS.get(design_name or '', 'a design')} in {data}{ranks}"


def _only_stratum(counts: Counts) -> np.ndarray | None:
    """Return the table of the one stratum that has counts, or None if there are several."""
    strata = np.array(counts.values, np.int64).reshape(-1, *counts.shape[-2:])
    return strata.sum(axis=0) if strata.any(axis=(1, 2)).sum() <= 1 else None


def _by_pearson(table: np.ndarray, settings: ScoreSettings, options: Options) -> ScoreOutcome:
    """Test general association in one stratum, where Q is Pearson's X² times (n − 1) / n."""
    rows, columns = (int(table.any(axis=axis).sum()) for axis in (1, 0))
    if min(rows, columns) < 2:
        return CERTAIN
    _, method, draws, rng, _ = settings
    test = exact_test(table, method=method, statistic="X2", draws=draws, rng=rng, **options)
    assert test.statistic is not None
    statistic = test.statistic * (1 - 1 / int(table.sum()))
    return ScoreOutcome(test._pvalue, statistic, (rows - 1) * (columns - 1))

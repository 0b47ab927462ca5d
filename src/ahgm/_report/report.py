"""`report`: the whole analysis of a table of counts, as text, a page, data or a picture."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

import ahgm
from ahgm._base import inputs
from ahgm._base.counts import Labels
from ahgm._base.errors import InputError
from ahgm._base.inputs import Ordering, TestMethod
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import checked_rtol
from ahgm._base.public import public
from ahgm._base.results import Result, Summary
from ahgm._base.summary import ORDERINGS
from ahgm._files.read_table import READ_AS
from ahgm._files.table_builder import TableFile
from ahgm._report.analysis import SECONDS_PER_SECTION, AnalysisSettings, analyse
from ahgm._report.observed import ObservedTable
from ahgm._report.odds_ratios import Section
from ahgm._report.paragraphs import paragraphs, shown_fit
from ahgm._report.picture import table_figure
from ahgm._report.reference import Reference, named_reference, readings_of_label
from ahgm._report.scores import TableScores

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


def report(
    table: Any,
    model: str | None = None,
    *,
    scores: Any = None,
    reference: Any = None,
    weights: Any = None,
    statistic: Ordering = "probability",
    method: TestMethod = "auto",
    confidence_level: float = 0.95,
    rtol: float | None = None,
    draws: int | None = None,
    rng: Any = 0,
    **options: Unpack[Options],
) -> "Report":
    """Analyse a table: exact tests, odds ratios, expected counts and residuals.

    This is what `ahgm table` prints. A part that is out of reach says so, and the rest is given.

    Parameters
    ----------
    table : Table, frame or array_like of counts
        Of three factors, the first gives the strata.
    model : str, optional
        A name that `exact_test` takes, such as "symmetry" for paired data. By default the question
        is whether rows and columns are independent, within the strata if there are any.
    scores : pair, optional
        Of the rows and of the columns, for a test of trend. Each is a list of numbers, "equal",
        "midranks", "labels" or None. With None for one side, the Kruskal–Wallis test is given too.
    reference : label, or pair of labels, optional
        The row and the column that odds ratios are against; by default the first.
    weights : array_like, optional
        Expected counts and residuals are under these weights. The tests do not use them.
    statistic, method, draws, rng
        As for `exact_test`. The seed is 0 by default, so that a report can be made again.
    confidence_level : float
    rtol : float, optional
        The relative accuracy of odds ratios, and of expected counts under weights.
    **options
        workers, executor, progress and budget. Without a budget, slow odds ratios are left out.

    Examples
    --------
    >>> ahgm.report([[1434, 18], [33, 51]], "symmetry")
    Table 2×2
    ...
    Test of symmetry, by probability ordering
    p-value    0.04887 (exact)
    ...
    """
    budget = Job.of(options).budget
    is_patient = options.get("budget") is not None
    if not is_patient:
        options["budget"] = ahgm.Budget(SECONDS_PER_SECTION)
    observed = ObservedTable.checked(table, model, weights)
    # Bad values must raise here, since an error inside a section would only skip that section.
    # Each section gets the user's own `rng`, so that a seed starts each of them afresh.
    draws, _ = inputs.draws_and_rng(draws, rng)
    settings = AnalysisSettings(
        model,
        statistic if callable(statistic) else inputs.choice(statistic, "statistic", ORDERINGS),
        inputs.choice(method, "method", TestMethod),
        float(inputs.confidence(confidence_level)),
        draws,
        rng,
        reference=None if reference is None else _checked_reference(reference, observed.table),
        scores=None if scores is None else TableScores.checked(scores, observed.table, "scores"),
        rtol=None if rtol is None else checked_rtol(rtol),
        patient=is_patient,
        seconds_in_all=budget.seconds,
    )
    sections = analyse(observed, settings, options)
    notes = table.notes if isinstance(table, ahgm.Table) else []
    if notes and notes[0].startswith(READ_AS):  # the table came from `read_table`
        sections["reading"] = notes.pop(0).removeprefix(READ_AS).removesuffix(".")
    return Report(sections, notes)


def _checked_reference(given: Any, table: TableFile) -> Reference:
    option = f"reference={given!r}"
    if not inputs.is_sequence(given):
        return named_reference(readings_of_label(str(given)), table, option)
    if len(labels := [None if label is None else str(label) for label in given]) != 2:
        raise InputError("reference must be one label, or those of a row and a column")
    return named_reference([(labels[0], labels[1])], table, option)


@public
class Report(Result):
    """The result of `report`. Print it, show it in a notebook, or call `plot` or `to_dict`."""

    def __init__(
        self, sections: Section, notes: Sequence[str], on_command_line: bool = False
    ) -> None:
        self._sections: Section = sections | {"notes": list(notes)}
        self._on_command_line = on_command_line

    def plot(self) -> "Figure":
        """Return a Matplotlib figure: the counts shaded by their residuals, and the odds ratios."""
        return table_figure(self._sections)

    def to_frame(self) -> "pandas.DataFrame":
        """Return a pandas frame of the count, expected count and residual of each cell."""
        sections = self._sections
        fit = shown_fit(sections)
        columns = {
            "count": sections["counts"].tolist(),
            "expected": fit.expected,
            "residual": fit.residuals,
        }
        labels = Labels(tuple(sections["labels"]), factors=tuple(sections["factors"]))
        return labels.frame(
            {name: np.array(values) for name, values in columns.items() if values is not None}
        )

    def _fields(self) -> dict[str, Any]:
        return self._sections

    def _paragraphs(self) -> list[Summary]:
        opening = [f"Note: {note}" for note in self._sections["notes"]]
        if reading := self._sections["reading"]:
            opening.insert(0, f"Read as: {reading}")
        body = paragraphs(self._sections, self._on_command_line)
        return [Summary(opening[0], notes=opening[1:]), *body] if opening else body

    def __repr__(self) -> str:
        return "\n\n".join(paragraph.text() for paragraph in self._paragraphs())

    def _repr_html_(self) -> str:
        return "\n".join(paragraph.html() for paragraph in self._paragraphs())

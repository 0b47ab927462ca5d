"""`ahgm table`: the analysis of a table of counts."""

from collections.abc import Sequence

import click
from click.core import ParameterSource

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import TEST_METHODS
from ahgm._base.jobs import Options
from ahgm._base.summary import ORDERINGS
from ahgm._cli.options import with_budget, with_model, with_source, with_table, with_workers
from ahgm._cli.output import json_text, require_plottable, write_picture
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableFile
from ahgm._report.analysis import SECONDS_PER_SECTION, AnalysisSettings, analyse
from ahgm._report.observed import ObservedTable
from ahgm._report.reference import Reference, named_reference, readings_of_label
from ahgm._report.report import COARSEST_RTOL, FINEST_RTOL, Report
from ahgm._report.scores import SCORE_WORDS, SIDES, TableScores


@click.command("table")
@with_source
@click.option(
    "--statistic",
    type=click.Choice(list(ORDERINGS)),
    default="probability",
    show_default=True,
    help="What makes a table extreme.",
)
@click.option(
    "--method",
    type=click.Choice(TEST_METHODS),
    default="auto",
    show_default=True,
    help="Insist on exact tests, or draw.",
)
@click.option(
    "--scores",
    multiple=True,
    metavar="LIST",
    help="Test for a trend, with scores such as 0,1,2,4, or equal, ranks or labels. "
    "Give it twice for rows and columns, or write rows=LIST or columns=LIST.",
)
@click.option("--reference", metavar="ROW,COLUMN", help="The levels that odds ratios are against.")
@click.option(
    "--rtol",
    type=click.FloatRange(FINEST_RTOL, COARSEST_RTOL),
    help="The relative accuracy of estimates and expected counts.",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="For a test that must draw.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For those draws.")
@click.option("--plot", metavar="FILE", help="Draw the results into a .png, .svg or .pdf file.")
@with_model
@with_table
@with_budget(SECONDS_PER_SECTION)
@with_workers
def table_command(
    source: SourceFile,
    as_json: bool,
    statistic: str,
    method: str,
    scores: tuple[str, ...],
    reference: str | None,
    rtol: float | None,
    confidence: float,
    draws: int | None,
    seed: int,
    plot: str | None,
    weights: str | None,
    model: str,
    reading: ReadingOptions,
    options: Options,
) -> None:
    """Analyse a table: exact tests, odds ratios, expected counts and residuals.

    FILE, or standard input, is delimited or printed text, Markdown, LaTeX or xlsx. Of three
    factors, the first gives the strata. The budget holds for each part of the analysis. Odds ratios
    that take more than a few seconds are given only with --max-seconds.

    \b
    Example:
      ahgm table examples/hair_and_eyes.csv --plot hair_and_eyes.png
      ahgm table examples/admissions.csv
    """
    inputs.confidence(confidence)
    if plot:
        require_plottable(plot, (source.name, weights))
    observed = ObservedTable.read(source, reading, model, weights)
    table = observed.table
    settings = AnalysisSettings(
        model if _is_given("model") else None,
        statistic,
        method,
        confidence,
        draws,
        seed,
        reference=None if reference is None else _parse_reference(reference, table),
        scores=TableScores.checked(_parse_scores(scores, table), table, "--scores")
        if scores
        else None,
        rtol=rtol,
        patient=_is_given("max_seconds"),
    )
    report = Report(analyse(observed, settings, options), source.notes, on_command_line=True)
    click.echo(json_text(report.to_dict()) if as_json else report)
    if plot:
        write_picture(plot, report.plot())


def _is_given(parameter: str) -> bool:
    return click.get_current_context().get_parameter_source(parameter) != ParameterSource.DEFAULT


def _parse_reference(given: str, table: TableFile) -> Reference:
    """Return the row and column that --reference names: "ROW,COLUMN" or one label."""
    # A label may hold a comma itself, so try each comma as the divide.
    commas = [position for position, letter in enumerate(given) if letter == ","]
    pairs = [
        (given[:comma].strip() or None, given[comma + 1 :].strip() or None) for comma in commas
    ]
    option = f"--reference {inputs.shown(given)}"
    return named_reference([*pairs, *readings_of_label(given.strip() or None)], table, option)


def _parse_scores(given: Sequence[str], table: TableFile) -> list[str | list[str] | None]:
    """Return what --scores gives the rows and the columns: a word, a list of numbers, or None."""
    lists = [part.strip() for text in given for part in text.split(";")]
    if len(lists) > 2:
        raise InputError("--scores takes two lists at most: for the rows, then for the columns")
    scores_by_side: dict[int, str | list[str]] = {}
    for position, part in enumerate(lists):
        name, equals, text = part.rpartition("=")
        if equals:
            names = [*SIDES, *table.factors[-2:]]
            name = inputs.choice(name, "the side of --scores", filter(None, names))
            sides = [names.index(name) % 2]
        else:
            sides = [position] if len(lists) == 2 else _sides_for(text, table.levels[-2:])
        if scores_by_side.keys() & sides:
            raise InputError(f"--scores is given twice for the {SIDES[sides[0]]}")
        scores_by_side |= dict.fromkeys(sides, text if text in SCORE_WORDS else text.split(","))
    return [scores_by_side.get(side) for side in (0, 1)]


def _sides_for(text: str, levels: list[list[str]]) -> list[int]:
    """Return the sides to which a lone list of scores, or a lone word, applies."""
    if text == "labels":
        return [side for side in (0, 1) if len(levels[side]) > 2] or [0, 1]
    if text in SCORE_WORDS:
        return [0, 1]
    length = text.count(",") + 1
    if sides := [side for side in (0, 1) if len(levels[side]) == length]:
        return sides
    raise InputError(
        f"--scores {inputs.shown(text)} fits neither the {len(levels[0])} rows nor the "
        f"{len(levels[1])} columns; give a number for each, or equal, ranks or labels"
    )

"""`ahgm table`: the analysis of a table of counts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click
from click.core import ParameterSource

from ahgm._base import inputs
from ahgm._base.budget import Budget
from ahgm._base.errors import InputError
from ahgm._base.inputs import TEST_METHODS
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import DEFAULT_RTOL, LOOSEST_RTOL
from ahgm._base.summary import ORDERINGS
from ahgm._cli import many_tables
from ahgm._cli.many_tables import ManyTables
from ahgm._cli.options import with_budget, with_model, with_source, with_table, with_workers
from ahgm._cli.output import echo_notes, json_text, require_plottable, write_picture, write_text
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableFile
from ahgm._files.writing import require_writable
from ahgm._report.analysis import SECONDS_PER_SECTION, AnalysisSettings, analyse
from ahgm._report.observed import ObservedTable
from ahgm._report.reference import Reference, named_reference, readings_of_label
from ahgm._report.report import Report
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
    type=click.FloatRange(DEFAULT_RTOL, LOOSEST_RTOL),
    help="The relative accuracy of estimates and expected counts.",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="For a test that must draw.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For those draws.")
@click.option("--plot", metavar="FILE", help="Draw the results into a .png, .svg or .pdf file.")
@click.option("--by", metavar="COLUMN,…", help="Test one table for each level, and write CSV.")
@click.option("--cells", metavar="A,B,C,D", help="Test the 2×2 table in each row, and write CSV.")
@click.option(
    "--alternative",
    type=click.Choice(["two-sided", "less", "greater"]),
    default="two-sided",
    help="Of the tests of --by or --cells.",
)
@click.option("-o", "--output", metavar="FILE", help="Write here, not to standard output.")
@with_model
@with_table
@with_budget(SECONDS_PER_SECTION)
@with_workers
def table_command(
    source: SourceFile,
    as_json: bool,
    plot: str | None,
    by: str | None,
    cells: str | None,
    alternative: str,
    output: str | None,
    weights: str | None,
    model: str,
    reading: ReadingOptions,
    options: Options,
    **statistical: Any,
) -> None:
    """Analyse a table: exact tests, odds ratios, expected counts and residuals.

    FILE, or standard input, is delimited or printed text, Markdown, LaTeX, JSON, a workbook, or a
    Stata, SPSS, SAS or Parquet file. Of three factors, the first gives the strata. The budget holds
    for each part of the analysis. Odds ratios that take more than a few seconds are given only with
    --max-seconds.

    \b
    Example:
      ahgm table examples/hair_and_eyes.csv --plot hair_and_eyes.png
      ahgm table examples/admissions.csv
      ahgm table examples/admissions.csv --by department
    """
    inputs.confidence(statistical["confidence"])
    _refuse_unused_options(has_many_tables=by is not None or cells is not None)
    if plot:
        require_plottable(plot, (source.name, weights))
    if output is not None:
        require_writable(output, (source.name, weights))
    question = model if _is_given("model") else None
    if by is None and cells is None:
        observed = ObservedTable.read(source, reading, model, weights)
        sections = analyse(observed, _settings(observed.table, question, **statistical), options)
        report = Report(sections, source.notes, on_command_line=True)
        write_text(output, json_text(report.to_dict()) if as_json else str(report))
        if plot:
            write_picture(plot, report.plot())
        return

    if by is not None:
        labels, stack = ManyTables.by_columns(source, reading, _names(by))
    else:
        labels, stack = ManyTables.from_rows(source, reading, _names(cells or ""))
    stack = ObservedTable(stack, model, None).paired().table
    if not _is_given("max_seconds"):  # all the tables are one job, which gets the usual budget
        options["budget"] = replace(Job.of(options).budget, seconds=Budget.seconds)
    settings = _settings(stack, question, **statistical)
    figures = many_tables.results(stack, settings, alternative, options)
    if as_json:
        described = {"reading": stack.reading, "notes": source.notes}
        write_text(output, json_text(described | many_tables.json_fields(labels, figures)))
        return
    click.echo(f"ahgm: read as: {stack.reading}", err=True)
    echo_notes(source)
    if "odds_ratio" in figures:
        sentence = many_tables.direction(stack, settings, _names(cells) if cells else None)
        click.echo(f"ahgm: {sentence}", err=True)
    write_text(output, many_tables.csv_text(labels, figures))


def _refuse_unused_options(has_many_tables: bool) -> None:
    """Raise if an option was given that this kind of run would pass over."""
    if not has_many_tables:
        if _is_given("alternative"):
            raise click.UsageError("--alternative goes with --by or --cells.")
        return
    if _is_given("by") and _is_given("cells"):
        raise click.UsageError("Give --by or --cells, not both.")
    for name in ("plot", "weights", "rtol"):
        if _is_given(name):
            raise click.UsageError(f"--{name} is for one table, not for --by or --cells.")
    for name in ("layout", "count", "factors", "out_of"):
        if _is_given("cells") and _is_given(name):
            raise click.UsageError(f"--cells says it all; leave out --{name.replace('_', '-')}.")
    for name in ("model", "statistic"):
        if _is_given("scores") and _is_given(name):
            raise click.UsageError(f"Each table gets one test: give --scores or --{name}.")


def _settings(
    table: TableFile,
    question: str | None,
    *,
    statistic: str,
    method: str,
    scores: Sequence[str],
    reference: str | None,
    rtol: float | None,
    confidence: float,
    draws: int | None,
    seed: int,
) -> AnalysisSettings:
    """Return the statistical options, with the labels and scores in them checked on the table."""
    table_scores = None
    if scores:
        table_scores = TableScores.checked(_parse_scores(scores, table), table, "--scores")
    return AnalysisSettings(
        question,
        statistic,
        method,
        confidence,
        draws,
        seed,
        reference=None if reference is None else _parse_reference(reference, table),
        scores=table_scores,
        rtol=rtol,
        patient=_is_given("max_seconds"),
    )


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",")]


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

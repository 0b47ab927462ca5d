"""`ahgm table`: the analysis of a table of counts."""

import click
from click.core import ParameterSource

from ahgm._base import inputs
from ahgm._base.inputs import TEST_METHODS
from ahgm._base.jobs import Options
from ahgm._base.summary import ORDERINGS
from ahgm._cli.analysis import Settings, analyse
from ahgm._cli.canvas import image_format
from ahgm._cli.level_options import reference_of, scores_of
from ahgm._cli.observed import Observed
from ahgm._cli.options import with_budget, with_model, with_source, with_workers
from ahgm._cli.output import json_text
from ahgm._cli.plot import picture
from ahgm._cli.reading_options import with_table
from ahgm._cli.report import readable
from ahgm._files.reading import Reading
from ahgm._files.source import Source
from ahgm._files.writing import require_writable, write_atomically

_SECONDS_A_PART = 60.0  # lower than elsewhere: one slow part would hold up the others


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
    type=click.FloatRange(1e-10, 0.1),
    help="The relative accuracy of estimates and expected counts.",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--draws", type=click.IntRange(1), metavar="N", help="For a test that must draw.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For those draws.")
@click.option("--plot", metavar="FILE", help="Draw the results into a .png, .svg or .pdf file.")
@with_model
@with_table
@with_budget(_SECONDS_A_PART)
@with_workers
def table_command(
    source: Source,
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
    reading: Reading,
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
    form = plot and image_format(plot)
    if plot:
        require_writable(plot, (source.name, weights))
    observed = Observed.read(source, reading, model, weights)
    patient = (
        click.get_current_context().get_parameter_source("max_seconds") != ParameterSource.DEFAULT
    )
    levels = reference_of(reference, observed.table)
    trend = scores_of(scores, observed.table) if scores else None
    settings = Settings(statistic, method, confidence, draws, seed, levels, trend, rtol, patient)
    report = analyse(observed, settings, options)
    if as_json:
        click.echo(json_text(report | {"notes": source.notes}))
    else:
        notes = "".join(f"Note: {note}\n" for note in source.notes)
        click.echo(f"Read as: {report['reading']}\n{notes}\n{readable(report)}")
    if plot and form:
        write_atomically(plot, picture(report, form))

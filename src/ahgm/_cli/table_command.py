"""`ahgm table`: the analysis of a table of counts."""

from collections.abc import Sequence
from itertools import accumulate

import click
import numpy as np
from click.core import ParameterSource
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.inputs import TEST_METHODS
from ahgm._base.jobs import Options
from ahgm._base.summary import ORDERINGS
from ahgm._cli.options import with_budget, with_model, with_source, with_table, with_workers
from ahgm._cli.output import image_format, json_text, require_plottable, write_picture
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_builder import TableFile
from ahgm._report.analysis import AnalysisSettings, analyse
from ahgm._report.observed import ObservedTable
from ahgm._report.pictures import table_picture
from ahgm._report.text import report_text

_SECONDS_PER_SECTION = 60.0  # lower than elsewhere: one slow section would hold up the others
_SIDES = ("rows", "columns")  # a side is 0 or 1, an index into this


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
@with_budget(_SECONDS_PER_SECTION)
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
    budget_source = click.get_current_context().get_parameter_source("max_seconds")
    settings = AnalysisSettings(
        statistic,
        method,
        confidence,
        draws,
        seed,
        reference=_parse_reference(reference, observed.table),
        scores=_parse_scores(scores, observed.table) if scores else None,
        rtol=rtol,
        patient=budget_source != ParameterSource.DEFAULT,
    )
    report = analyse(observed, settings, options)
    if as_json:
        click.echo(json_text(report | {"notes": source.notes}))
    else:
        notes = "".join(f"Note: {note}\n" for note in source.notes)
        click.echo(f"Read as: {report['reading']}\n{notes}\n{report_text(report)}")
    if plot:
        write_picture(plot, table_picture(report, image_format(plot)))


def _margins(table: TableFile) -> list[np.ndarray]:
    """Return the row sums and the column sums, pooled over the strata."""
    pooled = table.entries.reshape(-1, *table.entries.shape[-2:]).sum(axis=0)
    return [pooled.sum(axis=1), pooled.sum(axis=0)]


def _listed(levels: Sequence[str]) -> str:
    return ", ".join(levels[:12]) + ", …" * (len(levels) > 12)


def _parse_reference(given: str | None, table: TableFile) -> tuple[int, int]:
    """Return the indexes of the row and column that --reference names: "ROW,COLUMN" or one label.

    The default for each is the first that is not empty.
    """
    default_row, default_column = (int(np.argmax(totals > 0)) for totals in _margins(table))
    if given is None:
        return default_row, default_column
    rows, columns = table.levels[-2:]
    # A label may hold a comma itself, so try each comma as the divide.
    pairs = [(given[:k].strip(), given[k + 1 :].strip()) for k, c in enumerate(given) if c == ","]
    label = given.strip()
    pairs += [(label, label)] if label in rows and label in columns else [(label, ""), ("", label)]
    for row, column in pairs:
        row, column = row or rows[default_row], column or columns[default_column]
        if row in rows and column in columns:
            return rows.index(row), columns.index(column)
    raise InputError(
        f"--reference {inputs.shown(given)} names no row or column; give ROW,COLUMN or one, "
        f"from the rows {_listed(rows)} and the columns {_listed(columns)}"
    )


def _parse_scores(given: Sequence[str], table: TableFile) -> tuple[list[mpq], list[mpq]]:
    """Return the row and column scores of --scores. A side that is not given gets 0, 1, 2, …."""
    levels, totals = table.levels[-2:], _margins(table)
    lists = [part.strip() for text in given for part in text.split(";")]
    if len(lists) > 2:
        raise InputError("--scores takes two lists at most: for the rows, then for the columns")
    text_by_side: dict[int, str] = {}
    for position, part in enumerate(lists):
        name, equals, text = part.rpartition("=")
        if equals:
            names = [*_SIDES, *table.factors[-2:]]
            name = inputs.choice(name, "the side of --scores", filter(None, names))
            sides = [names.index(name) % 2]
        else:
            sides = [position] if len(lists) == 2 else _sides_for(text, levels)
        if text_by_side.keys() & sides:
            raise InputError(f"--scores is given twice for the {_SIDES[sides[0]]}")
        text_by_side |= dict.fromkeys(sides, text)
    rows, columns = (
        _scores(text_by_side.get(side, "equal"), _SIDES[side], levels[side], totals[side])
        for side in (0, 1)
    )
    return rows, columns


def _sides_for(text: str, levels: list[list[str]]) -> list[int]:
    """Return the sides to which a lone list of scores, or a lone word, applies."""
    if text == "labels":
        return [side for side in (0, 1) if len(levels[side]) > 2] or [0, 1]
    if text in ("equal", "ranks"):
        return [0, 1]
    length = text.count(",") + 1
    if sides := [side for side in (0, 1) if len(levels[side]) == length]:
        return sides
    raise InputError(
        f"--scores {inputs.shown(text)} fits neither the {len(levels[0])} rows nor the "
        f"{len(levels[1])} columns; give a number for each, or equal, ranks or labels"
    )


def _scores(text: str, side: str, levels: list[str], totals: np.ndarray) -> list[mpq]:
    """Return the scores of one side: equally spaced, midranks, its labels or a list of numbers."""
    if text == "equal":
        return list(map(mpq, range(len(levels))))
    if text == "ranks":
        last_ranks = accumulate(totals)
        return [last - mpq(n - 1, 2) for n, last in zip(totals, last_ranks, strict=True)]
    words = levels if text == "labels" else text.split(",")
    if len(words) != len(levels):
        raise InputError(f"--scores has {len(words)} numbers for the {len(levels)} {side}")
    return [inputs.rational(word, f"a score of the {side}") for word in words]

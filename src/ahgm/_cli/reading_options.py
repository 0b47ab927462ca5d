"""The options that say how to read a file."""

from dataclasses import fields
from functools import wraps
from typing import Any

import click

from ahgm._cli.options import Command, all_of
from ahgm._files.forms.delimited import DELIMITERS
from ahgm._files.reading import Reading

_HEADER = click.option(
    "--header/--no-header", default=None, help="Whether the first row holds labels."
)
_OF_ANY_FILE = all_of(
    click.option("--delimiter", type=click.Choice(list(DELIMITERS)), help="Between cells."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option(
        "--spellings",
        type=click.Choice(["merge", "keep"]),
        help="Whether levels such as Yes and yes are one.",
    ),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
    click.option("--skip", type=click.IntRange(0), default=0, metavar="N", help="Lines to skip."),
)


def _gathered(command: Command) -> Command:
    @wraps(command)
    def wrapped(**given: Any) -> None:
        own = {
            field.name: given.pop(field.name) for field in fields(Reading) if field.name in given
        }
        command(reading=Reading(**own), **given)

    return wrapped


def with_columns(command: Command) -> Command:
    """How to read the columns of a data file; the command gets `reading`."""
    return all_of(
        _HEADER,
        click.option("--empty", type=click.Choice(["drop"]), help="Drop rows that lack a value."),
        _OF_ANY_FILE,
    )(_gathered(command))


def with_table(command: Command) -> Command:
    """How to read a table; the command gets `reading`."""
    return all_of(
        click.option(
            "--layout",
            type=click.Choice(["wide", "long", "observations"]),
            help="A grid of counts, a row for each cell, or a row for each observation.",
        ),
        _HEADER,
        click.option(
            "--row-labels/--no-row-labels",
            default=None,
            help="Whether the first column holds labels.",
        ),
        click.option("--count", metavar="COLUMN,…", help="The column or columns of counts."),
        click.option("--factors", metavar="A,B,…", help="The columns of labels, in order."),
        click.option("--out-of", metavar="LABEL", help="The column or row that counts all trials."),
        click.option(
            "--empty",
            type=click.Choice(["zero", "drop"]),
            help="Read an empty count as 0, or drop rows that lack a level.",
        ),
        click.option(
            "--totals",
            type=click.Choice(["drop", "keep"]),
            help="Whether a last row or column of sums holds totals.",
        ),
        _OF_ANY_FILE,
    )(_gathered(command))

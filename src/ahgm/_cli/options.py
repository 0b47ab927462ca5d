"""The options that several subcommands share.

Each `with_…` decorator adds some options to a command, and may hand it one object in their place.
"""

import sys
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, get_args

import click

from ahgm._base.budget import Budget
from ahgm._base.jobs import Options
from ahgm._base.margins import MODEL_NAMES
from ahgm._cli.cluster import cluster
from ahgm._files.options import (
    DecimalMark,
    Delimiter,
    Empty,
    Layout,
    Orient,
    ReadingOptions,
    Spellings,
    Totals,
)
from ahgm._files.source import SourceFile

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def all_of(*decorators: Decorator) -> Decorator:
    """Return one decorator that does what these do when they are stacked in this order."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def with_source(command: Command) -> Command:
    """Add FILE, --encoding and --json; the command gets `source` and `as_json`."""

    @wraps(command)
    def wrapped(file: str | None, encoding: str | None, **rest: Any) -> None:
        if file is None and sys.stdin.isatty():
            raise click.UsageError("Give a FILE, or - for standard input.")
        command(source=SourceFile.read(file or "-", encoding), **rest)

    return all_of(
        click.argument("file", required=False),
        click.option("--json", "as_json", is_flag=True, help="Print JSON."),
        click.option("--encoding", metavar="NAME", help="Of the input, such as cp1250."),
    )(wrapped)


def with_budget(seconds: float = Budget.seconds) -> Decorator:
    """Add --max-seconds and --max-memory; the command gets `budget`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapped(max_seconds: float, max_memory: float, **rest: Any) -> None:
            command(budget=Budget(max_seconds, max_memory), **rest)

        return all_of(
            click.option(
                "--max-seconds",
                type=float,
                default=seconds,
                show_default=True,
                help="Refuse a job that is estimated to take longer.",
            ),
            click.option(
                "--max-memory",
                type=float,
                metavar="GB",
                default=Budget.gigabytes,
                show_default=True,
                help="Refuse a job that is estimated to need more.",
            ),
        )(wrapped)

    return decorate


def with_workers(command: Command) -> Command:
    """Add --workers and --scheduler, below `with_budget`; the command gets `options`."""

    @wraps(command)
    def wrapped(workers: int, scheduler: str | None, budget: Budget, **rest: Any) -> None:
        options = Options(workers=workers, progress=sys.stderr.isatty(), budget=budget)
        if scheduler is None:
            return command(options=options, **rest)
        if workers > 1:
            raise click.UsageError("Give --workers or --scheduler, not both.")
        with cluster(scheduler, budget) as executor:
            return command(options=options | Options(executor=executor), **rest)

    return all_of(
        click.option(
            "--workers", type=click.IntRange(1), default=1, metavar="N", help="Local processes."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    )(wrapped)


def with_model(command: Command) -> Command:
    """Add --weights and --model."""
    return all_of(
        click.option("--weights", metavar="FILE", help="A weight for each cell of the table."),
        click.option(
            "--model",
            type=click.Choice(MODEL_NAMES),
            default=MODEL_NAMES[0],
            show_default=True,
            help="The margins to fix; conditional means given the first factor.",
        ),
    )(command)


_HEADER_OPTION = click.option(
    "--header/--no-header", default=None, help="Whether the first row holds labels."
)
_FILE_OPTIONS = all_of(
    click.option("--delimiter", type=click.Choice(get_args(Delimiter)), help="Between cells."),
    click.option("--decimal", type=click.Choice(get_args(DecimalMark)), help="The decimal mark."),
    click.option(
        "--spellings",
        type=click.Choice(get_args(Spellings)),
        help="Whether levels such as Yes and yes are one.",
    ),
    click.option("--sheet", metavar="NAME", help="Of a workbook."),
    click.option("--skip", type=click.IntRange(0), default=0, metavar="N", help="Lines to skip."),
    click.option(
        "--orient",
        type=click.Choice(get_args(Orient)),
        help="What the outer keys of pandas' JSON are.",
    ),
)


def _gather_reading(command: Command) -> Command:
    """Hand a command the options that are fields of `ReadingOptions` as one `reading`."""

    @wraps(command)
    def wrapped(**given: Any) -> None:
        names = [field.name for field in fields(ReadingOptions) if field.name in given]
        reading = ReadingOptions(**{name: given.pop(name) for name in names})
        command(reading=reading, **given)

    return wrapped


def with_columns(command: Command) -> Command:
    """Add the options on how to read a file of data columns; the command gets `reading`."""
    return all_of(
        _HEADER_OPTION,
        click.option("--empty", type=click.Choice(["drop"]), help="Drop rows that lack a value."),
        _FILE_OPTIONS,
    )(_gather_reading(command))


def with_table(command: Command) -> Command:
    """Add the options on how to read a table; the command gets `reading`."""
    return all_of(
        click.option(
            "--layout",
            type=click.Choice(get_args(Layout)),
            help="A grid of counts, a row for each cell, or a row for each observation.",
        ),
        _HEADER_OPTION,
        click.option(
            "--row-labels/--no-row-labels",
            default=None,
            help="Whether the first column holds labels.",
        ),
        click.option(
            "--count",
            metavar="COLUMN,…",
            help="The columns of counts; A,B/C,D for a 2×2 table in each row.",
        ),
        click.option("--factors", metavar="A,B,…", help="The columns of labels, in order."),
        click.option("--out-of", metavar="LABEL", help="The column or row that counts all trials."),
        click.option(
            "--empty",
            type=click.Choice(get_args(Empty)),
            help="Read an empty count as 0, or drop rows that lack a level.",
        ),
        click.option(
            "--totals",
            type=click.Choice(get_args(Totals)),
            help="Whether a row or column that may be totals or trials is such.",
        ),
        _FILE_OPTIONS,
    )(_gather_reading(command))

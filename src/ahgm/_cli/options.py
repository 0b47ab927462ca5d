"""The options that several subcommands share."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from ahgm._base.budget import Budget
from ahgm._base.jobs import Options
from ahgm._base.margins import MODEL_NAMES
from ahgm._cli.cluster import cluster
from ahgm._files.source import Source

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def all_of(*decorators: Decorator) -> Decorator:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def with_source(command: Command) -> Command:
    """FILE, --encoding and --json; the command gets `source` and `as_json`."""

    @wraps(command)
    def wrapped(file: str | None, encoding: str | None, **rest: Any) -> None:
        if file is None and sys.stdin.isatty():
            raise click.UsageError("Give a FILE, or - for standard input.")
        command(source=Source.read(file or "-", encoding), **rest)

    return all_of(
        click.argument("file", required=False),
        click.option("--json", "as_json", is_flag=True, help="Print JSON."),
        click.option("--encoding", metavar="NAME", help="Of the input, such as cp1250."),
    )(wrapped)


def with_budget(seconds: float = Budget.seconds) -> Decorator:
    """--max-seconds and --max-memory; the command gets `budget`."""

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
    """--workers and --scheduler, after `with_budget`; the command gets the library's `options`."""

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
    """--weights and --model."""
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

"""`ahgm sample`: independent draws, one in each row."""

import json
import math
from itertools import product

import click
import numpy as np

import ahgm
from ahgm._base import budget
from ahgm._base.jobs import Job, Options
from ahgm._cli.options import with_budget, with_model, with_source, with_table, with_workers
from ahgm._cli.output import echo_notes, write_text
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import is_problem, read_problem
from ahgm._files.source import SourceFile
from ahgm._files.writing import csv_label, require_writable
from ahgm._report.observed import ObservedTable

# The cost of turning one count of a draw into text.
_SECONDS_PER_COUNT = 2e-7
_BYTES_PER_COUNT = 100


@click.command("sample")
@with_source
@click.option(
    "-n",
    "--size",
    type=click.IntRange(0),
    default=10,
    show_default=True,
    metavar="N",
    help="How many draws.",
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Makes the draws reproducible.")
@click.option("-o", "--output", metavar="FILE", help="Write here, not to standard output.")
@with_model
@with_table
@with_budget()
@with_workers
def sample_command(
    source: SourceFile,
    as_json: bool,
    size: int,
    seed: int | None,
    output: str | None,
    weights: str | None,
    model: str,
    reading: ReadingOptions,
    options: Options,
) -> None:
    """Write independent draws from the exact law, as CSV.

    FILE, or standard input, is a problem as for `ahgm eval`, or a table whose margins are kept.

    \b
    Example:
      ahgm sample examples/hair_and_eyes.csv --size 5 --seed 1
    """
    if output is not None:
        require_writable(output, (source.name, weights))
    if is_problem(source):
        if weights is not None:
            raise click.UsageError("--weights is for a table; a JSON problem holds its own.")
        arguments = read_problem(source)
        law = (ahgm.distribution if "A" in arguments else ahgm.two_way)(**arguments, **options)
        shape = law.shape
        labels = ["u" + "_".join(str(k + 1) for k in index) for index in np.ndindex(shape)]
    else:
        observed = ObservedTable.read(source, reading, model, weights)
        law = observed.law(options)
        shape = observed.table.entries.shape
        labels = list(map(":".join, product(*observed.table.levels)))
        click.echo(f"ahgm: read as: {observed.table.reading}", err=True)
    echo_notes(source)
    entries = budget.capped_float(size * math.prod(shape))
    cost = budget.Cost(_SECONDS_PER_COUNT * entries, _BYTES_PER_COUNT * entries)
    budget.require(cost, Job.of(options).budget, "Writing these draws", "Ask for fewer draws.")
    draws = law.rvs(size, seed).reshape(size, len(labels))
    if as_json:
        text = json.dumps({"cells": labels, "draws": draws.reshape(size, *shape).tolist()})
    else:
        rows = (",".join(map(str, row)) for row in draws.tolist())
        text = "\n".join([",".join(map(csv_label, labels)), *rows])
    write_text(output, text)

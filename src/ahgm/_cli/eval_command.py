"""`ahgm eval`: Z, log Z and the means, for one β or many."""

import math
from functools import partial
from typing import Any

import click
import numpy as np
from gmpy2 import mpfr

from ahgm._base import inputs, text
from ahgm._base.budget import duration
from ahgm._base.errors import InputError
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import log_abs, to_floats
from ahgm._cli.options import with_budget, with_source, with_workers
from ahgm._cli.output import json_text
from ahgm._exact.planner import METHODS
from ahgm._exact.solution import Solution
from ahgm._files.problem_file import read_problem
from ahgm._files.source import Source
from ahgm._numeric.floats import Floats
from ahgm._stats.distributions import Distribution, two_way
from ahgm._stats.evaluation import for_each, problems_of

Answer = dict[str, Any]


@click.command("eval")
@with_source
@click.option("--exact", is_flag=True, help="Print the full rationals.")
@click.option("--float", "in_floats", is_flag=True, help="Compute floats only, at any size.")
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True)
@click.option("--explain", is_flag=True, help="Print the plan and its estimates; evaluate nothing.")
@with_budget()
@with_workers
def eval_command(
    source: Source,
    as_json: bool,
    exact: bool,
    in_floats: bool,
    method: str,
    explain: bool,
    options: Options,
) -> None:
    """Evaluate Z(β; x) and the means exactly.

    FILE, or standard input, holds {"A": …, "beta": …, "x": …}, where "beta" may be a list of
    vectors; or {"row_sums": …, "column_sums": …, "weights": …}.

    \b
    Example:
      ahgm eval examples/cube.json
    """
    if in_floats and (exact or explain or method != "auto"):
        raise click.UsageError("--float does not go with --exact, --explain or --method.")
    given = read_problem(source)
    if "A" in given:
        problems, several = problems_of(given["A"], given["beta"], given["x"])
    else:
        problems, several = [two_way(**given, **options)._problem], False
    function = (
        _plan if explain else _in_floats if in_floats else partial(_exactly, exact or as_json)
    )
    answers = for_each(
        function, problems, method, Job.of(options), None if explain or in_floats else 1
    )
    if several:
        answers = [
            {"beta": p.values, **answer} for p, answer in zip(problems, answers, strict=True)
        ]
    if as_json:
        click.echo(json_text({"results": answers} if several else answers[0]))
    else:
        click.echo("\n\n".join(_readable(answer, exact) for answer in answers))


def _plan(solution: Solution) -> Answer:
    return Distribution(solution).explain()._asdict()


def _shaped(solution: Solution, values: Any) -> np.ndarray:
    table = solution.problem.table
    return np.reshape(values, table.shape if table else -1)


def _exactly(in_full: bool, solution: Solution) -> Answer:
    try:
        means = solution.mean()  # first, so that one pass gives Z too
    except InputError:
        means = None
    z, plan = solution.z, Distribution(solution).explain()
    answer: Answer = {"z": str(z)} if in_full else {}
    answer["z_scientific"] = text.scientific(z)
    answer["log_z"] = float(log_abs(z)) if z > 0 else -math.inf if z == 0 else math.nan
    if in_full:
        answer["mean"] = means and _shaped(solution, np.array(list(map(str, means)), object))
    answer["mean_float"] = means and _shaped(solution, to_floats(means))
    return answer | {"method": plan.method, "reason": plan.reason}


def _in_floats(solution: Solution) -> Answer:
    if min(solution.problem.x) < 0:
        raise InputError("--float needs weights ≥ 0; leave it out to evaluate exactly")
    floats = Floats(solution)
    means = None if solution.is_empty else _shaped(solution, floats.mean())
    log_z = floats.log_z_less(mpfr(0))
    return {
        "z_scientific": text.from_logarithm(floats.log_z()),
        "log_z": float(log_abs(solution.z)) if log_z is None else log_z,
        "mean_float": means,
        "method": ", ".join(dict.fromkeys(block.method for block in floats.blocks)) or "formula",
    }


def _readable(answer: Answer, exact: bool) -> str:
    lines = [("beta", " ".join(map(inputs.shown, answer["beta"])))] if "beta" in answer else []
    if "seconds" in answer:
        estimate = f"{duration(answer['seconds'])}, {answer['gigabytes']:.2g} GB"
        lines += [("method", answer["method"]), ("needs", estimate), ("why", answer["reason"])]
    else:
        log_z, means = answer["log_z"], answer["mean_float"]
        lines.append(("Z", answer["z" if exact else "z_scientific"]))
        lines.append(("log Z", "none, as Z < 0" if math.isnan(log_z) else f"{log_z:.12g}"))
        if means is None:
            lines.append(("means", "none, as Z = 0"))
        elif exact:
            lines.append(("means", "\n".join(answer["mean"].ravel())))
        else:
            grid = [[f"{mean:.7g}" for mean in row] for row in np.atleast_2d(means)]
            lines.append(("means", text.aligned(grid, left=0)))
        lines.append(("method", answer["method"]))
    return "\n".join(f"{name:8}" + value.replace("\n", "\n" + " " * 8) for name, value in lines)

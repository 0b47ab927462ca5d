"""`ahgm eval`: Z, log Z and the means, for one β or many."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import click
import numpy as np

import ahgm
from ahgm._base import deadline, inputs, text
from ahgm._base.budget import Cost, duration, require
from ahgm._base.errors import InputError
from ahgm._base.inputs import EXACT_METHODS
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import log_abs, to_floats
from ahgm._cli.options import with_budget, with_source, with_workers
from ahgm._cli.output import json_text
from ahgm._files.problem_file import read_problem
from ahgm._files.source import Source

Answer = dict[str, Any]
Question = Callable[[ahgm.Distribution], Answer]
_SECONDS_A_BETA = 4e-3


@click.command("eval")
@with_source
@click.option("--exact", is_flag=True, help="Print the full rationals.")
@click.option("--float", "in_floats", is_flag=True, help="Compute floats only, at any size.")
@click.option("--rtol", type=float, help="The relative accuracy of --float.  [default: 1e-10]")
@click.option("--method", type=click.Choice(EXACT_METHODS), default="auto", show_default=True)
@click.option("--explain", is_flag=True, help="Print the plan and its estimates; evaluate nothing.")
@with_budget()
@with_workers
def eval_command(
    source: Source,
    as_json: bool,
    exact: bool,
    in_floats: bool,
    rtol: float | None,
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
    if rtol is not None and not in_floats:
        raise click.UsageError("--rtol goes with --float; without it, the values are exact.")
    given, job = read_problem(source), Job.of(options)
    given |= {"method": method} | ({} if rtol is None else {"rtol": rtol})
    function = (
        _plan if explain else _in_floats if in_floats else partial(_exactly, exact or as_json)
    )
    if in_floats and any(weight < 0 for weight in _weights(given)):
        raise InputError("--float needs weights ≥ 0; leave it out to evaluate exactly")
    with deadline.within(job.budget, "The evaluation"):
        if several := len(inputs.nested(given.get("beta", ()), "beta")[0]) == 2:
            answers = _for_each_beta(function, given, job, priced=not (explain or in_floats))
        else:
            answers = [_answer(function, given, options)]
    if as_json:
        click.echo(json_text({"results": answers} if several else answers[0]))
    else:
        click.echo("\n\n".join(_readable(answer, exact) for answer in answers))


def _weights(given: Answer) -> tuple[Any, ...]:
    name = "x" if "A" in given else "weights"
    return () if given.get(name) is None else inputs.array(given[name], name, inputs.rational)[1]


def _answer(function: Question, given: Answer, options: Options) -> Answer:
    return function((ahgm.distribution if "A" in given else ahgm.two_way)(**given, **options))


def _for_each_beta(function: Question, given: Answer, job: Job, priced: bool) -> list[Answer]:
    """Where they are `priced`, the exact values for all β must fit one budget."""
    vectors, alone = inputs.matrix(given["beta"], "beta"), Options(budget=job.budget)
    seconds = 0.0
    for done, beta in enumerate(vectors if priced else (), start=1):
        seconds += _answer(_plan, given | {"beta": beta}, alone)["seconds"]
        cost = Cost(seconds, floor=done < len(vectors))
        require(cost, job.budget, "The exact evaluation", "Try fewer vectors at once.")
    tasks = [(function, given | {"beta": beta}, alone) for beta in vectors]
    answers = job.map(_answer, tasks, "values of beta", seconds + _SECONDS_A_BETA * len(tasks))
    return [{"beta": beta, **answer} for beta, answer in zip(vectors, answers, strict=True)]


def _plan(law: ahgm.Distribution) -> Answer:
    plan = law.explain()
    return {
        key: getattr(plan, key) for key in ("method", "reason", "seconds", "gigabytes", "at_least")
    }


def _exactly(in_full: bool, law: ahgm.Distribution) -> Answer:
    try:
        means = np.asarray(law.mean(exact=True))  # first, so that one pass gives Z too
    except InputError:
        means = None
    z, plan = law.normalizer(), law.explain()
    answer: Answer = {"z": str(z)} if in_full else {}
    answer["z_scientific"] = text.scientific(z)
    answer["log_z"] = float(log_abs(z)) if z > 0 else -math.inf if z == 0 else math.nan
    if in_full:
        answer["mean"] = None if means is None else np.frompyfunc(str, 1, 1)(means)
    answer["mean_float"] = None if means is None else to_floats(means)
    return answer | {"method": plan.method, "reason": plan.reason}


def _in_floats(law: ahgm.Distribution) -> Answer:
    try:
        means = law.mean()
    except InputError:
        if law.log_normalizer() > -math.inf:
            raise
        means = None
    log_z, scientific = law.log_normalizer(), None
    # Z's own digits need log Z to an absolute error, which costs a large table far more.
    seconds = 1.0 if law.rtol > 1e-10 else math.inf
    with suppress(deadline.GaveUp, ahgm.AccuracyError, ahgm.BudgetError), deadline.attempt(seconds):
        scientific = text.from_logarithm(law.log_normalizer(precise=True), _digits(law.rtol))
    return {
        "z_scientific": scientific,
        "log_z": log_z,
        "mean_float": means,
        "method": law.float_method,
        "rtol": law.rtol,
    }


def _digits(rtol: float) -> int:
    return max(1, round(-math.log10(rtol)))


def _readable(answer: Answer, exact: bool) -> str:
    lines = [("beta", " ".join(map(inputs.shown, answer["beta"])))] if "beta" in answer else []
    if "seconds" in answer:
        estimate = f"{duration(answer['seconds'])}, {answer['gigabytes']:.2g} GB"
        estimate = "at least " * answer["at_least"] + estimate
        lines += [("method", answer["method"]), ("needs", estimate), ("why", answer["reason"])]
    else:
        log_z, means = answer["log_z"], answer["mean_float"]
        digits = _digits(answer.get("rtol", 1e-10))
        lines.append(("Z", answer["z" if exact else "z_scientific"] or "exp(log Z)"))
        lines.append(
            (
                "log Z",
                "none, as Z < 0"
                if math.isnan(log_z)
                else f"{log_z:.{12 if digits == 10 else digits}g}",
            )
        )
        if means is None:
            lines.append(("means", "none, as Z = 0"))
        elif exact:
            lines.append(("means", "\n".join(answer["mean"].ravel())))
        else:
            grid = [[f"{mean:.{min(digits, 7)}g}" for mean in row] for row in np.atleast_2d(means)]
            lines.append(("means", text.aligned(grid, left=0)))
        lines.append(("method", answer["method"]))
    return "\n".join(f"{name:8}" + value.replace("\n", "\n" + " " * 8) for name, value in lines)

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
from ahgm._base.budget import Cost, duration, estimate_text, require
from ahgm._base.errors import InputError
from ahgm._base.inputs import EXACT_METHODS
from ahgm._base.jobs import Job, Options
from ahgm._base.precision import log_abs, to_floats
from ahgm._cli.options import with_budget, with_source, with_workers
from ahgm._cli.output import json_text
from ahgm._files.problem_file import read_problem
from ahgm._files.source import SourceFile

Arguments = dict[str, Any]  # of `ahgm.distribution`, or without "A" of `ahgm.two_way`
Answer = dict[str, Any]  # what is printed for one β, with the keys of its JSON
Question = Callable[[ahgm.Distribution], Answer]
_SETUP_SECONDS_PER_BETA = 4e-3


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
    source: SourceFile,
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
    arguments = read_problem(source)
    job = Job.of(options)
    arguments |= {"method": method} | ({} if rtol is None else {"rtol": rtol})
    question: Question = partial(_exact_values, exact or as_json)
    if explain or in_floats:
        question = _plan if explain else _float_values
    if in_floats and any(weight < 0 for weight in _weights(arguments)):
        raise InputError("--float needs weights ≥ 0; leave it out to evaluate exactly")
    with deadline.within(job.budget, "The evaluation"):
        beta_shape, _ = inputs.nested(arguments.get("beta", ()), "beta")
        has_many_betas = len(beta_shape) == 2
        if has_many_betas:
            answers = _for_each_beta(question, arguments, job, is_exact=not (explain or in_floats))
        else:
            answers = [_answer(question, arguments, options)]
    if as_json:
        click.echo(json_text({"results": answers} if has_many_betas else answers[0]))
    else:
        click.echo("\n\n".join(_answer_text(answer, exact) for answer in answers))


def _weights(arguments: Arguments) -> tuple[Any, ...]:
    name = "x" if "A" in arguments else "weights"
    if arguments.get(name) is None:
        return ()
    return inputs.array(arguments[name], name, inputs.rational)[1]


def _answer(question: Question, arguments: Arguments, options: Options) -> Answer:
    return question(
        (ahgm.distribution if "A" in arguments else ahgm.two_way)(**arguments, **options)
    )


def _for_each_beta(
    question: Question, arguments: Arguments, job: Job, is_exact: bool
) -> list[Answer]:
    """Return the answer for each β. Exact values are refused unless all of them fit one budget."""
    betas = inputs.matrix(arguments["beta"], "beta")
    task_options = Options(budget=job.budget)
    seconds = 0.0
    if is_exact:
        for planned, beta in enumerate(betas, start=1):
            seconds += _answer(_plan, arguments | {"beta": beta}, task_options)["seconds"]
            cost = Cost(seconds, floor=planned < len(betas))
            require(cost, job.budget, "The exact evaluation", "Try fewer vectors at once.")
    tasks = [(question, arguments | {"beta": beta}, task_options) for beta in betas]
    seconds += _SETUP_SECONDS_PER_BETA * len(tasks)
    answers = job.map(_answer, tasks, "values of beta", seconds)
    return [{"beta": beta, **answer} for beta, answer in zip(betas, answers, strict=True)]


def _plan(law: ahgm.Distribution) -> Answer:
    plan = law.explain()
    return {
        key: getattr(plan, key) for key in ("method", "reason", "seconds", "gigabytes", "at_least")
    }


def _exact_values(with_rationals: bool, law: ahgm.Distribution) -> Answer:
    """Return Z and the means, computed exactly; with Z = 0 the means are None."""
    try:
        means = np.asarray(law.mean(exact=True))  # first, so that one pass gives Z too
    except InputError:
        means = None
    z, plan = law.normalizer(), law.explain()
    answer: Answer = {"z": str(z)} if with_rationals else {}
    answer["z_scientific"] = text.scientific(z)
    answer["log_z"] = float(log_abs(z)) if z > 0 else -math.inf if z == 0 else math.nan
    if with_rationals:
        answer["mean"] = None if means is None else np.frompyfunc(str, 1, 1)(means)
    answer["mean_float"] = None if means is None else to_floats(means)
    return answer | {"method": plan.method, "reason": plan.reason}


def _float_values(law: ahgm.Distribution) -> Answer:
    """Return log Z and the means as floats, and Z's leading digits if they are in reach."""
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
    """Return how many significant digits a relative accuracy supports."""
    return max(1, round(-math.log10(rtol)))


def _answer_text(answer: Answer, with_rationals: bool) -> str:
    """Return a plan, or the values for one β, as labelled lines."""
    fields = {"beta": " ".join(map(inputs.shown, answer["beta"]))} if "beta" in answer else {}
    if "seconds" in answer:
        estimate = f"{duration(answer['seconds'])}, {answer['gigabytes']:.2g} GB"
        fields["method"] = answer["method"]
        fields["needs"] = estimate_text(estimate, True) if answer["at_least"] else estimate
        fields["why"] = answer["reason"]
    else:
        log_z, means = answer["log_z"], answer["mean_float"]
        digits = _digits(answer.get("rtol", 1e-10))
        log_digits = 12 if digits == 10 else digits
        fields["Z"] = answer["z" if with_rationals else "z_scientific"] or "exp(log Z)"
        fields["log Z"] = "none, as Z < 0" if math.isnan(log_z) else f"{log_z:.{log_digits}g}"
        if means is None:
            fields["means"] = "none, as Z = 0"
        elif with_rationals:
            fields["means"] = "\n".join(answer["mean"].ravel())
        else:
            grid = [[f"{mean:.{min(digits, 7)}g}" for mean in row] for row in np.atleast_2d(means)]
            fields["means"] = text.aligned(grid, left=0)
        fields["method"] = answer["method"]
    indent = "\n" + " " * 8
    return "\n".join(f"{name:8}" + value.replace("\n", indent) for name, value in fields.items())

"""`ahgm regress`: logistic or Poisson regression on the columns of a file."""

from collections.abc import Callable, Sequence
from typing import Any

import click

import ahgm
from ahgm._base import inputs
from ahgm._base.jobs import Options
from ahgm._cli.canvas import image_format
from ahgm._cli.options import with_budget, with_source, with_workers
from ahgm._cli.output import json_text
from ahgm._cli.reading_options import with_columns
from ahgm._cli.regress_plot import picture
from ahgm._cli.regress_response import Response
from ahgm._files.data_file import read_columns
from ahgm._files.reading import Reading
from ahgm._files.source import Source
from ahgm._files.writing import require_writable, write_atomically


def _names(_context: Any, _parameter: Any, given: Sequence[str]) -> list[str]:
    names = (name.strip() for part in given for name in part.split(","))
    return list(dict.fromkeys(filter(None, names)))


def _levels(_context: Any, _parameter: Any, given: Sequence[str]) -> dict[str, str]:
    pairs = [[part.strip() for part in pair.split("=", 1)] for pair in given]
    if any(len(pair) < 2 or not all(pair) for pair in pairs):
        raise click.BadParameter("write it as COLUMN=LEVEL, such as race=white.")
    return {pair[0]: pair[1] for pair in pairs}


def _columns(
    flag: str, text: str, required: bool = False
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        flag, metavar="A,B,…", multiple=True, callback=_names, required=required, help=text
    )


@click.command("regress")
@with_source
@click.option("--response", metavar="COLUMN", required=True, help="The successes, or the events.")
@_columns("--terms", "The covariates. One of text is a factor.", required=True)
@_columns("--adjust", "More covariates, which are not reported.")
@click.option("--trials", metavar="COLUMN", help="The trials of each row, for grouped data.")
@click.option("--exposure", metavar="COLUMN", help="Such as person-years, for Poisson regression.")
@_columns("--strata", "Strata or matched sets, each with its own intercept.")
@click.option(
    "--family",
    type=click.Choice(["logistic", "poisson"], case_sensitive=False),
    help="By default poisson with --exposure, and logistic without.",
)
@click.option("--success", metavar="LEVEL", help="The level of the response that counts as 1.")
@click.option(
    "--reference",
    metavar="COLUMN=LEVEL",
    multiple=True,
    callback=_levels,
    help="The reference level of a factor. It makes a factor of numbers too.",
)
@click.option(
    "--method",
    type=click.Choice(["exact", "conditional"]),
    default="exact",
    show_default=True,
    help="conditional gives Wald inference, for continuous covariates.",
)
@click.option(
    "--alternative",
    type=click.Choice(["two-sided", "less", "greater"]),
    default="two-sided",
    show_default=True,
    help="Of the tests and the intervals.",
)
@click.option("--confidence", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--plot", metavar="FILE", help="Draw the intervals into a .png, .svg or .pdf file.")
@with_columns
@with_budget()
@with_workers
def regress_command(
    source: Source,
    as_json: bool,
    response: str,
    terms: list[str],
    adjust: list[str],
    trials: str | None,
    exposure: str | None,
    strata: list[str],
    family: str | None,
    success: str | None,
    reference: dict[str, str],
    method: str,
    alternative: str,
    confidence: float,
    plot: str | None,
    reading: Reading,
    options: Options,
) -> None:
    """Exact logistic or Poisson regression.

    FILE, or standard input, is CSV, TSV, aligned text or xlsx, with a row for each observation or
    each group.

    \b
    Example:
      ahgm regress examples/osteosarcoma.csv --response free --trials patients \\
        --terms infiltration,sex,osteoid
    """
    inputs.confidence(confidence)
    family = family or ("poisson" if exposure else "logistic")
    is_logistic, covariates = family == "logistic", list(dict.fromkeys(terms + adjust))
    if exposure if is_logistic else trials:
        raise click.UsageError("--trials is for logistic regression, and --exposure for Poisson.")
    if not terms or response in covariates + strata:
        raise click.UsageError("--terms and --strata must name columns other than the response.")
    if unused := [name for name in reference if name not in covariates]:
        raise click.UsageError(f"--reference names {unused[0]}, which is not among the terms.")
    form = plot and image_format(plot)
    if plot:
        require_writable(plot, (source.name,))
    size = trials or exposure
    names = list(dict.fromkeys([response, *covariates, *strata, *filter(None, [size])]))
    data = read_columns(source, reading, names, [n for n in strata if n not in covariates])
    outcome = Response.of(source, data, response, size, success, is_logistic)
    fit = (ahgm.logistic_regression if is_logistic else ahgm.poisson_regression)(
        outcome.counts,
        {name: data.columns[name] for name in covariates},
        outcome.sizes,
        {name: data.columns[name] for name in strata} or None,
        list(range(len(terms))),
        method=method,
        alternative=alternative,
        reference=reference,
        **options,
    )
    report = {
        "reading": data.reading,
        "family": family,
        "method": method,
        "response": outcome.name,
        "alternative": alternative,
        "confidence_level": confidence,
        "references": fit.references,
        "terms": _terms(fit, confidence),
        "notes": source.notes,
    }
    if as_json:
        click.echo(json_text(report))
    else:
        notes = [f"Note: {note}" for note in source.notes]
        click.echo("\n".join([f"Read {data.reading}", *notes, f"Response: {outcome.name}", ""]))
        click.echo(fit.summary(confidence))
    if plot and form:
        write_atomically(plot, picture(report, form))


def _terms(fit: "ahgm.Regression", confidence: float) -> list[dict[str, Any]]:
    low, high = fit.confidence_interval(confidence)
    figures = {
        "coefficient": fit.coefficients,
        "estimable": fit.estimable,
        "median_unbiased": fit.median_unbiased,
        "standard_error": fit.standard_errors,
        "low": low,
        "high": high,
        "pvalue": fit.pvalues,
        "log_pvalue": fit.log_pvalues,
        "mid_pvalue": fit.mid_pvalues,
    }
    return [
        {"name": name} | {key: values[place].item() for key, values in figures.items()}
        for place, name in enumerate(fit.terms)
    ]

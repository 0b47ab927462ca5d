"""`ahgm regress`: logistic or Poisson regression on the columns of a file."""

from collections.abc import Sequence
from typing import Any

import click

import ahgm
from ahgm._base import inputs
from ahgm._base.jobs import Options
from ahgm._base.precision import DEFAULT_RTOL, LOOSEST_RTOL
from ahgm._cli.options import Decorator, with_budget, with_columns, with_source, with_workers
from ahgm._cli.output import json_text, require_plottable, write_picture
from ahgm._cli.regress_model import ModelOptions, read_model
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile


def _parse_names(_context: Any, _parameter: Any, given: Sequence[str]) -> list[str]:
    """Return the distinct column names in an option that is repeated or holds commas."""
    names = (name.strip() for part in given for name in part.split(","))
    return list(dict.fromkeys(filter(None, names)))


def _parse_references(_context: Any, _parameter: Any, given: Sequence[str]) -> dict[str, str]:
    """Return the reference level of each column, from texts COLUMN=LEVEL."""
    pairs = [[part.strip() for part in pair.split("=", 1)] for pair in given]
    if any(len(pair) < 2 or not all(pair) for pair in pairs):
        raise click.BadParameter("write it as COLUMN=LEVEL, such as race=white.")
    return {pair[0]: pair[1] for pair in pairs}


def _columns_option(flag: str, text: str, required: bool = False) -> Decorator:
    return click.option(
        flag, metavar="A,B,…", multiple=True, callback=_parse_names, required=required, help=text
    )


@click.command("regress")
@with_source
@click.option("--response", metavar="COLUMN", required=True, help="The successes, or the events.")
@_columns_option(
    "--terms", "The covariates; text makes a factor, and A:B or A*B an interaction.", required=True
)
@_columns_option("--adjust", "More covariates, which are not reported.")
@click.option("--trials", metavar="COLUMN", help="The trials of each row, for grouped data.")
@click.option("--failures", metavar="COLUMN", help="In place of --trials, those without a success.")
@click.option("--exposure", metavar="COLUMN", help="Such as person-years, for Poisson regression.")
@click.option("--count", "frequency", metavar="COLUMN", help="How many times each row occurs.")
@_columns_option("--strata", "Strata or matched sets, each with its own intercept.")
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
    callback=_parse_references,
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
@click.option(
    "--rtol",
    type=click.FloatRange(DEFAULT_RTOL, LOOSEST_RTOL),
    help="The accuracy of the p-values.",
)
@click.option("--plot", metavar="FILE", help="Draw the intervals into a .png, .svg or .pdf file.")
@with_columns
@with_budget()
@with_workers
def regress_command(
    source: SourceFile,
    as_json: bool,
    family: str | None,
    frequency: str | None,
    method: inputs.RegressionMethod,
    alternative: inputs.Alternative,
    confidence: float,
    rtol: float | None,
    plot: str | None,
    reading: ReadingOptions,
    options: Options,
    **columns: Any,
) -> None:
    """Exact logistic or Poisson regression.

    FILE, or standard input, has a row for each observation or each group. It is text, a workbook,
    JSON, Parquet, or a data file of Stata, SPSS or SAS.

    \b
    Example:
      ahgm regress examples/osteosarcoma.csv --response free --trials patients \\
        --terms infiltration,sex,osteoid
    """
    inputs.confidence(confidence)
    family = family or ("poisson" if columns["exposure"] else "logistic")
    given = ModelOptions(family=family, count=frequency, **columns)
    if plot:
        require_plottable(plot, (source.name,))
    model = read_model(source, reading, given)
    regression = ahgm.logistic_regression if family == "logistic" else ahgm.poisson_regression
    fit = regression(
        *model.arguments,
        method=method,
        alternative=alternative,
        rtol=rtol,
        **model.keywords,
        **options,
    )
    report = {
        "reading": model.reading,
        "family": family,
        "method": method,
        "response": model.response,
        "alternative": alternative,
        "confidence_level": confidence,
        "references": fit.references,
        "terms": _term_records(fit, confidence),
        "factor_tests": {name: test and test.to_dict() for name, test in fit.factor_tests.items()},
        "notes": source.notes + fit.notes,
    }
    if as_json:
        click.echo(json_text(report))
    else:
        notes = [f"Note: {note}" for note in source.notes]
        click.echo("\n".join([f"Read {model.reading}", *notes, f"Response: {model.response}", ""]))
        click.echo(fit.summary(confidence))
    if plot:
        write_picture(plot, fit.plot(confidence, response=model.response))


def _term_records(fit: "ahgm.Regression", confidence: float) -> list[dict[str, Any]]:
    """Return the estimate, interval and p-values of each term, with the keys of the JSON."""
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
        "way": fit.ways,
        "relative_error": fit.relative_errors,
    }
    return [
        {"name": name} | {key: values[index] for key, values in figures.items()}
        for index, name in enumerate(fit.terms)
    ]

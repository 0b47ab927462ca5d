"""`ahgm regress`: logistic or Poisson regression on the columns of a file."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import click

import ahgm
from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.jobs import Options
from ahgm._cli.options import Decorator, with_budget, with_columns, with_source, with_workers
from ahgm._cli.output import image_format, json_text, require_plottable, write_picture
from ahgm._files.data_file import DataFile, read_columns
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._report.pictures import regression_picture

_NO_AND_YES = (("no", "yes"), ("false", "true"), ("n", "y"))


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
@_columns_option("--terms", "The covariates. One of text is a factor.", required=True)
@_columns_option("--adjust", "More covariates, which are not reported.")
@click.option("--trials", metavar="COLUMN", help="The trials of each row, for grouped data.")
@click.option("--exposure", metavar="COLUMN", help="Such as person-years, for Poisson regression.")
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
@click.option("--plot", metavar="FILE", help="Draw the intervals into a .png, .svg or .pdf file.")
@with_columns
@with_budget()
@with_workers
def regress_command(
    source: SourceFile,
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
    reading: ReadingOptions,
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
    is_logistic = family == "logistic"
    covariates = list(dict.fromkeys(terms + adjust))
    if (exposure and is_logistic) or (trials and not is_logistic):
        raise click.UsageError("--trials is for logistic regression, and --exposure for Poisson.")
    if not terms or response in covariates + strata:
        raise click.UsageError("--terms and --strata must name columns other than the response.")
    if unused := [name for name in reference if name not in covariates]:
        raise click.UsageError(f"--reference names {unused[0]}, which is not among the terms.")
    if plot:
        require_plottable(plot, (source.name,))
    size_column = trials or exposure
    names = list(dict.fromkeys([response, *covariates, *strata, *filter(None, [size_column])]))
    data = read_columns(source, reading, names, [n for n in strata if n not in covariates])
    outcome = _read_response(source, data, response, size_column, success, is_logistic)
    regression = ahgm.logistic_regression if is_logistic else ahgm.poisson_regression
    fit = regression(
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
        "terms": _term_records(fit, confidence),
        "notes": source.notes,
    }
    if as_json:
        click.echo(json_text(report))
    else:
        notes = [f"Note: {note}" for note in source.notes]
        click.echo("\n".join([f"Read {data.reading}", *notes, f"Response: {outcome.name}", ""]))
        click.echo(fit.summary(confidence))
    if plot:
        write_picture(plot, regression_picture(report, image_format(plot)))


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
    }
    return [
        {"name": name} | {key: values[index].item() for key, values in figures.items()}
        for index, name in enumerate(fit.terms)
    ]


class _Response(NamedTuple):
    """`counts` are the events that `name` describes, and `sizes` the trials or the exposures."""

    name: str
    counts: list[int]
    sizes: list[Any] | None


def _read_response(
    source: SourceFile,
    data: DataFile,
    column: str,
    size_column: str | None,
    success: str | None,
    is_logistic: bool,
) -> _Response:
    """Return the checked response, with text coded as 0 and 1. An error names the file's line."""
    name, entries = column, data.columns[column]
    if success is not None or isinstance(entries[0], str):
        level = _success_level(source, column, entries, success)
        name = f"{column} = {level}"
        entries = [int(entry == level) for entry in entries]
    sizes = data.columns[size_column] if size_column else None
    counts = []
    for row, entry in enumerate(entries):
        try:
            count = inputs.count(_as_written(entry), column)
            if sizes and size_column:
                _require_possible(count, column, _as_written(sizes[row]), size_column, is_logistic)
            elif is_logistic and count > 1:
                raise InputError(
                    f"{column} is {count}, not 0 or 1; give --trials for grouped rows, "
                    "--family poisson for counts, or --success for other codes"
                )
        except InputError as error:
            raise source.error(str(error), f"line {data.lines[row]}") from None
        counts.append(count)
    return _Response(name, counts, sizes)


def _as_written(entry: Any) -> Any:
    """Return a rational as a float, so that a message shows the file's 0.5 and not 1/2."""
    return entry if isinstance(entry, int | str) or abs(entry) > 1e15 else float(entry)


def _require_possible(
    count: int, column: str, given_size: Any, size_column: str, is_logistic: bool
) -> None:
    """Raise if there are more successes than trials, or events without exposure."""
    size = (inputs.count if is_logistic else inputs.rational)(given_size, size_column)
    if size < 0:
        raise InputError(f"{size_column} is {inputs.shown(given_size)}, which is negative")
    if count > size and (is_logistic or size == 0):
        raise InputError(
            f"{column} is {count}, but {size_column} is {'only ' if size else ''}{size}"
        )


def _success_level(source: SourceFile, name: str, entries: list[Any], success: str | None) -> Any:
    """Return the level that counts as 1: the one that --success names, or a word for yes."""
    levels = list(dict.fromkeys(entries))
    words = [str(level).casefold() for level in levels]
    listed = ", ".join(map(inputs.shown, levels[:8])) + ", …" * (len(levels) > 8)
    if success is not None:
        matches = [level for level in levels if str(level) == success] or [
            level for level, word in zip(levels, words, strict=True) if word == success.casefold()
        ]
        if len(matches) != 1:
            raise source.error(f"--success is {inputs.shown(success)}, but {name} holds {listed}")
        return matches[0]
    for no, yes in _NO_AND_YES:
        if sorted(words) == sorted((no, yes)):
            return levels[words.index(yes)]
    raise source.error(f"{name} holds {listed}; say with --success which of them counts as 1")

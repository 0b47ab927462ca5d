"""The model of `ahgm regress`: the columns that its options name, read and checked."""

import shlex
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any, NamedTuple

import click

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._base.model_terms import ModelTerms
from ahgm._files.data_file import DataFile, as_written, open_columns
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.unused_counts import find_unused_counts

Term = tuple[str, ...]  # the columns that it crosses

_NO_AND_YES = (("no", "yes"), ("false", "true"), ("n", "y"), ("0", "1"))
_MAX_CROSSED = 8  # columns in a*b*…, whose terms double with each


@dataclass(frozen=True)
class ModelOptions:
    """Each field is the option of its name."""

    response: str
    terms: list[str]
    adjust: list[str]
    strata: list[str]
    trials: str | None
    failures: str | None
    exposure: str | None
    count: str | None
    family: str
    success: str | None
    reference: dict[str, str]

    def __post_init__(self) -> None:
        is_logistic = self.family == "logistic"
        if (self.exposure and is_logistic) or (self.trials and not is_logistic):
            raise click.UsageError(
                "--trials is for logistic regression, and --exposure for Poisson."
            )
        if self.failures and (self.trials or not is_logistic):
            raise click.UsageError("--failures is for logistic regression, in place of --trials.")

    @property
    def size_column(self) -> str | None:
        return self.trials or self.failures or self.exposure


class Model(NamedTuple):
    reading: str  # one line on how the file was read
    response: str  # the events in words, such as "decision = admitted"
    arguments: tuple[Any, ...]  # of the regression: y, X, sizes, strata and terms
    keywords: dict[str, Any]


def read_model(source: SourceFile, reading: ReadingOptions, given: ModelOptions) -> Model:
    """Return the arguments of the regression. An error in the data names its line of the file."""
    file = open_columns(
        source, reading, [given.response, *given.terms, *given.adjust, *given.strata]
    )
    reported = _terms(given.terms, file.header)
    terms = _terms(given.terms + given.adjust, file.header)
    covariates = list(dict.fromkeys(chain.from_iterable(terms)))
    _require_distinct_roles(given, covariates)
    names = [given.response, *covariates, *given.strata, given.size_column, given.count]
    strata_only = [name for name in given.strata if name not in covariates]
    data = file.read(list(dict.fromkeys(filter(None, names))), as_text=strata_only)
    described, events = _events(source, data, given)
    sizes = _sizes(data, given, events)
    _doubt_unused_counts(source, data, given)
    columns = {name: data.columns[name] for name in covariates}
    strata = {name: data.columns[name] for name in given.strata} or None
    if any(len(term) > 1 for term in terms):
        model = ModelTerms(given.response, terms), columns | {given.response: events}
        arguments: tuple[Any, ...] = (*model, sizes, strata, list(map(":".join, reported)))
    else:
        arguments = events, columns, sizes, strata, list(range(len(reported)))
    declared = {name: level for name, level in data.first_levels.items() if (name,) in terms}
    keywords = {
        "reference": declared | given.reference,
        "frequencies": data.counts(given.count) if given.count else None,
    }
    return Model(data.reading, described, arguments, keywords)


def _terms(texts: Iterable[str], header: Collection[str]) -> list[Term]:
    """Return the distinct terms: a:b is an interaction, and a*b stands for a, b and a:b.

    The texts are only split, and never evaluated. The name of a column is not split.
    """
    known = {name.lower() for name in header}

    def split(text: str, sign: str) -> list[str]:
        return [text] if text.lower() in known else [part.strip() for part in text.split(sign)]

    terms: dict[frozenset[str], Term] = {}
    for text in texts:
        crossed = [split(part, ":") for part in split(text, "*")]
        if len(crossed) > _MAX_CROSSED or not all(map(all, crossed)):
            raise click.UsageError(
                f"{inputs.shown(text)} is no term such as a, a:b or a*b, with at most "
                f"{_MAX_CROSSED} columns."
            )
        for degree in range(1, len(crossed) + 1):
            for parts in combinations(crossed, degree):
                term = tuple(dict.fromkeys(chain.from_iterable(parts)))
                terms.setdefault(frozenset(term), term)
    return list(terms.values())


def _require_distinct_roles(given: ModelOptions, covariates: list[str]) -> None:
    if not given.terms or given.response in covariates + given.strata:
        raise click.UsageError("--terms and --strata must name columns other than the response.")
    if unused := [name for name in given.reference if name not in covariates]:
        raise click.UsageError(f"--reference names {unused[0]}, which is not among the terms.")
    if given.response in (given.count, given.failures):
        raise click.UsageError("--count and --failures must name columns other than the response.")
    if given.count and given.count == given.size_column:
        raise click.UsageError("--count must name a column of its own.")


def _events(source: SourceFile, data: DataFile, given: ModelOptions) -> tuple[str, list[int]]:
    """Return what the response counts, and its counts, with text coded as 0 and 1."""
    name, entries = given.response, data.columns[given.response]
    if given.success is None and not isinstance(entries[0], str):
        return name, data.counts(name)
    level = _success_level(source, name, entries, given.success)
    return f"{name} = {level}", [int(entry == level) for entry in entries]


def _success_level(source: SourceFile, name: str, entries: list[Any], success: str | None) -> Any:
    """Return the level that counts as 1: the one that --success names, or a word for yes."""
    levels = list(dict.fromkeys(entries))
    words = [str(level).casefold() for level in levels]
    listed = inputs.listed(levels)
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


def _sizes(data: DataFile, given: ModelOptions, events: list[int]) -> list[Any] | None:
    """Return the trials or the exposure of each row, which must allow its events."""
    if given.failures:
        return [sum(pair) for pair in zip(events, data.counts(given.failures), strict=True)]
    if given.exposure:
        return _exposures(data, given.exposure, given.response, events)
    if given.family == "poisson":
        return None
    trials = data.counts(given.trials) if given.trials else None
    for row, count in enumerate(events):
        if trials is None and count > 1:
            raise data.error(
                f"{given.response} is {count}, not 0 or 1; give --trials or --failures for grouped "
                "rows, --family poisson for counts, or --success for other codes",
                row,
            )
        if trials and count > trials[row]:
            size = f"only {trials[row]}" if trials[row] else "0"
            raise data.error(f"{given.response} is {count}, but {given.trials} is {size}", row)
    return trials


def _exposures(data: DataFile, name: str, response: str, events: list[int]) -> list[Any]:
    exposures = data.columns[name]
    for row, (count, exposure) in enumerate(zip(events, map(as_written, exposures), strict=True)):
        try:
            size = inputs.rational(exposure, name)
        except InputError as error:
            raise data.error(str(error), row) from None
        if size < 0:
            raise data.error(f"{name} is {inputs.shown(exposure)}, which is negative", row)
        if count and not size:
            raise data.error(f"{response} is {count}, but {name} is 0", row)
    return exposures


def _doubt_unused_counts(source: SourceFile, data: DataFile, given: ModelOptions) -> None:
    """Note the unused columns that look like counts, with the options that would use them."""
    names = find_unused_counts(data, given.response, bool(given.size_column or given.count))
    if not names:
        return
    name = shlex.quote(names[0]) if len(names) == 1 else "COLUMN"
    advice = [] if given.count else [f"if it counts each row, use --count {name}"]
    lacks_sizes = not given.size_column and not isinstance(data.columns[given.response][0], str)
    if lacks_sizes and given.family == "logistic":
        advice.append(f"for its trials or failures, use --trials {name} or --failures {name}")
    elif lacks_sizes:
        advice.append(f"for its exposure, use --exposure {name}")
    finding = "which looks like counts" if len(names) == 1 else "which each look like counts"
    source.doubt(
        "; ".join([f"The model does not use {inputs.listed(names)}, {finding}", *advice]) + "."
    )

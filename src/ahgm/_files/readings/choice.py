"""The one reading of a grid that its options ask for, or that the evidence singles out."""

from contextlib import suppress
from dataclasses import replace

from ahgm._base.errors import InputError
from ahgm._files import vocabulary
from ahgm._files.grid import Grid
from ahgm._files.limits import MOST_AXES
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.candidates import inferred
from ahgm._files.readings.columns import Column, are_unique, density
from ahgm._files.readings.header import bodies
from ahgm._files.readings.layout import Body, Candidate, Doubt, Layout
from ahgm._files.readings.roles import Roles
from ahgm._files.readings.tidying import tidied

_SURVEY = 200  # rows, from which a list with columns besides its factors is one of subjects


def layout_of(grid: Grid, reading: ReadingOptions) -> Layout:
    """The layout of a grid. Where several fit, the error lists them with their options."""
    found, unclear = bodies(grid, reading)
    if unclear is None:
        return _layout(grid, found[0], reading)
    candidates = []
    for body, option, header in zip(found, ("--header", "--no-header"), ("a", "no"), strict=True):
        try:
            layout = _layout(grid, body, reading)
            what = f"a {layout.shape()} table with {header} header, {layout}"
            candidates.append(Candidate(what, option))
        except Doubt as doubt:
            candidates += [replace(c, options=f"{option} {c.options}") for c in doubt.candidates]
        except InputError:
            candidates.append(Candidate(f"a table with {header} header", option))
    raise Doubt(unclear, candidates)


def _layout(grid: Grid, body: Body, reading: ReadingOptions) -> Layout:
    roles = Roles(grid, body if grid.stream else tidied(body, reading), reading)
    factors = roles.named(reading.factors, "--factors") if reading.factors else None
    if reading.layout == "observations":
        return roles.long(None, factors)
    if reading.count is not None:
        return _with_counts(roles, factors, roles.named(reading.count, "--count"))
    if factors and (reading.layout == "wide" or reading.row_labels):
        counts = [own for own in roles.numeric if own not in (*factors, roles.row_numbers)]
        return roles.wide(factors, counts, is_chosen=True)
    return _with_factors(roles, factors) if factors else inferred(roles)


def _with_counts(roles: Roles, factors: list[Column] | None, counts: list[Column]) -> Layout:
    trials = (roles.reading.out_of or "").lower()
    counts += [c for c in roles.numeric if trials and c.name.lower() == trials and c not in counts]
    if len(counts) == 1:
        return roles.long(counts[0], factors)
    if not set(factors or ()).isdisjoint(counts):
        raise roles.grid.source.error("--factors and --count must name different columns")
    if factors or roles.reading.row_labels is False:
        return roles.wide(factors or [], counts, is_chosen=True)
    before = [own for own in roles.useful if own.index < min(c.index for c in counts)]
    labels = [own for own in roles.useful if own.is_text and own not in counts]
    return roles.wide(labels if are_unique(labels) else before, counts)


def _with_factors(roles: Roles, factors: list[Column]) -> Layout:
    """Other columns are ignored, unless they hold the counts."""
    if counts := _counts_of_table(roles, factors):
        layout = roles.wide(factors, counts, is_chosen=True)
        if len(counts) == 1 or len(factors) == 1:
            return roles.long(counts[0], factors) if len(counts) == 1 else layout
        fits = [layout]
    else:
        is_sure, counts = _possible_counts(roles, factors)
        fits = [roles.long(count, factors) for count in counts[-3:]]
        if len(fits) == 1 and (is_sure or roles.reading.layout == "long"):
            return fits[0]
    if roles.reading.layout == "long":
        raise roles.grid.source.error("name the column of counts with --count")
    observations = roles.long(None, factors)
    if not fits:
        if are_unique(factors):
            roles.require_counts()
        return observations
    candidates = [Candidate.of(own, roles.body.option("--count", own.values)) for own in fits]
    candidates.append(Candidate.of(observations, "--layout observations"))
    raise Doubt(roles.error("this could be a count, or one to ignore", counts[-1]), candidates)


def _counts_of_table(roles: Roles, factors: list[Column]) -> list[Column]:
    """The columns of counts, if the whole file is a table that has these among its factors."""
    with suppress(InputError):
        whole = inferred(Roles(roles.grid, roles.body, replace(roles.reading, layout=None)))
        labels = roles.among(whole.factors)
        if set(factors) <= set(labels) and density(labels) >= (0.5 if whole.is_wide else 0.1):
            return roles.among(whole.values)
    return []


def _possible_counts(roles: Roles, factors: list[Column]) -> tuple[bool, list[Column]]:
    """Columns of a list that could hold counts, and whether the one that does is certain."""
    others = [own for own in roles.useful if own is not roles.row_numbers]
    numeric = [own for own in roles.numeric if own in others and own not in factors]

    def are_factors_beside(count: Column) -> bool:
        return len(others) <= MOST_AXES + 1 and all(c.repeats for c in others if c is not count)

    whole = [own for own in numeric if not own.has_fractions]
    named = [own for own in whole if own.name.lower() == "n" or vocabulary.is_weight(own.name)]
    is_survey = len(factors[0].cells) > _SURVEY or roles.grid.stream is not None
    for count in filter(roles.is_count, reversed(numeric)):
        if are_factors_beside(count) or not is_survey:
            return are_factors_beside(count), [count]
        named.append(count)
    if are_unique(factors) and density(factors) > 0.5:  # observations would make a table of ones
        return False, [own for own in whole if own in named or not vocabulary.is_measure(own.name)]
    for own in named if is_survey else ():
        if vocabulary.is_weight(own.name) or not are_factors_beside(own):
            option = roles.body.option("--count", [own.index])
            roles.grid.source.note(f"Each row counts once; {option} would count by that column.")
            return False, []
    return False, list(filter(are_factors_beside, named))

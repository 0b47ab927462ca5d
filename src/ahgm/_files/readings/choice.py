"""The choice of one layout for a grid. The options decide what they can, and evidence the rest.

The package `readings` defines the *body* of a table, and its *wide* and *long* layouts.
"""

from contextlib import suppress
from dataclasses import replace

from ahgm._base import vocabulary
from ahgm._base.errors import InputError
from ahgm._files.grid import Grid
from ahgm._files.limits import MAX_AXES
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.columns import BodyColumn, all_repeat, identify_rows, rows_per_cell
from ahgm._files.readings.grouped_counts import (
    doubt_grouping,
    grouped_readings,
    parse_count_rows,
    with_count_rows,
)
from ahgm._files.readings.header import possible_bodies
from ahgm._files.readings.layout import AmbiguityError, Body, Suggestion, TableLayout
from ahgm._files.readings.layout_search import DENSE, NAME_THE_COUNTS, infer_layout
from ahgm._files.readings.roles import ColumnRoles
from ahgm._files.readings.tidying import tidy

_SURVEY_ROWS = 200  # a longer list with columns besides its factors is one of subjects
_MIN_LONG_DENSITY = 0.1  # rows per cell; a long table may leave out its many empty cells
_MAX_SUGGESTED_COUNTS = 3
_MIN_SUBJECTS = 8  # in fewer rows, small counts often recur by chance


def choose_layout(grid: Grid, options: ReadingOptions) -> TableLayout:
    """Return the layout of a grid, or raise `AmbiguityError` with all the readings that fit."""
    bodies, header_doubt = possible_bodies(grid, options)
    if header_doubt is None:
        return _layout_of_body(grid, bodies[0], options)
    suggestions = []
    for body, flag, article in zip(bodies, ("--header", "--no-header"), ("a", "no"), strict=True):
        try:
            layout = _layout_of_body(grid, body, options)
            description = f"a {layout.likely_shape()} table with {article} header, {layout}"
            suggestions.append(Suggestion(description, flag))
        except AmbiguityError as ambiguity:
            for description, further_options in ambiguity.suggestions:
                suggestions.append(Suggestion(description, f"{flag} {further_options}"))
        except InputError:
            suggestions.append(Suggestion(f"a table with {article} header", flag))
    raise AmbiguityError(header_doubt, suggestions)


def _layout_of_body(grid: Grid, body: Body, options: ReadingOptions) -> TableLayout:
    roles = ColumnRoles(grid, body if grid.is_partial else tidy(body, options), options)
    factors = roles.columns_named(options.factors, "--factors") if options.factors else None
    if options.layout == "observations":
        return roles.long_layout(None, factors)
    if options.count is not None:
        rows = parse_count_rows(roles, options.count)
        layout = _layout_given_counts(roles, factors, [column for row in rows for column in row])
        return with_count_rows(layout, rows) if len(rows) > 1 else layout
    if factors and (options.layout == "wide" or options.row_labels):
        counts = [column for column in roles.possible_counts if column not in factors]
        return roles.wide_layout(factors, counts, is_chosen=True)
    try:
        layout = _layout_given_factors(roles, factors) if factors else infer_layout(roles)
    except AmbiguityError as ambiguity:
        suggestions = list(ambiguity.suggestions)
        if not options.is_weights:
            suggestions += grouped_readings(roles)
            if "--layout observations" not in str(ambiguity) and (
                subjects := _suggest_subjects(roles)
            ):
                suggestions.append(subjects)
        raise AmbiguityError(ambiguity.doubt, suggestions) from None
    if options.layout or options.totals:
        return layout
    return _doubt_ids_as_counts(roles, doubt_grouping(roles, layout))


def _suggest_subjects(roles: ColumnRoles) -> Suggestion | None:
    """Return the reading as subjects with ids, unless the rows are too few to show factors."""
    is_tall = len(roles.usable[0].cells) >= _MIN_SUBJECTS
    subjects = roles.subjects_with_ids() if is_tall and not roles.options.factors else None
    return subjects.suggest() if subjects else None


def _doubt_ids_as_counts(roles: ColumnRoles, layout: TableLayout) -> TableLayout:
    """Return the layout, with a doubt if its counts could be ids beside the codes of subjects."""
    values = roles.columns_at(layout.values)
    ids = [column for column in values if column.may_identify_subjects]
    if len(ids) != 1 or len(values) < 3 or layout.doubts or layout.body.is_crosstab:
        return layout
    if not (subjects := _suggest_subjects(roles)):
        return layout
    column = layout.body.describe([ids[0].index])
    return replace(
        layout, doubts=(f"The numbers in {column} are read as counts; {subjects.advice}.",)
    )


def _layout_given_counts(
    roles: ColumnRoles, factors: list[BodyColumn] | None, counts: list[BodyColumn]
) -> TableLayout:
    """Return the layout whose values are the columns of --count, and that of --out-of."""
    if trials := (roles.options.out_of or "").lower():
        counts = counts + [c for c in roles.numeric if c.name.lower() == trials and c not in counts]
    if len(counts) == 1:
        return roles.long_layout(counts[0], factors)
    if not set(factors or ()).isdisjoint(counts):
        raise roles.grid.source.error("no column can be named both by --factors, and by --count")
    if factors or roles.options.row_labels is False:
        return roles.wide_layout(factors or [], counts, is_chosen=True)
    labels = [column for column in roles.usable if column.is_text and column not in counts]
    if not identify_rows(labels):
        first_count = min(count.index for count in counts)
        labels = [column for column in roles.usable if column.index < first_count]
    return roles.wide_layout(labels, counts)


def _layout_given_factors(roles: ColumnRoles, factors: list[BodyColumn]) -> TableLayout:
    """Return the layout for --factors alone. Other columns are ignored unless they hold counts."""
    if counts := _counts_of_whole_table(roles, factors):
        layouts = [roles.wide_layout(factors, counts, is_chosen=True)]
        if len(counts) == 1:
            return roles.long_layout(counts[0], factors)
        if len(factors) == 1:
            return layouts[0]
    else:
        counts, is_certain = _counts_of_list(roles, factors)
        layouts = [roles.long_layout(count, factors) for count in counts[-_MAX_SUGGESTED_COUNTS:]]
        if len(layouts) == 1 and (is_certain or roles.options.layout == "long"):
            return layouts[0]
    if roles.options.layout == "long":
        raise roles.grid.source.error(NAME_THE_COUNTS)
    observations = roles.long_layout(None, factors)
    if not layouts:
        if identify_rows(factors):
            roles.refuse_only_percentages()
        return observations
    suggestions = [fit.suggest(roles.body.option("--count", fit.values)) for fit in layouts]
    suggestions.append(observations.suggest("--layout observations"))
    doubt = roles.error("this could be a count, or one to ignore", counts[-1])
    raise AmbiguityError(doubt, suggestions)


def _counts_of_whole_table(roles: ColumnRoles, factors: list[BodyColumn]) -> list[BodyColumn]:
    """Return the columns of counts if the file reads as a table with these among its factors."""
    with suppress(InputError):
        options = replace(roles.options, layout=None)
        layout = infer_layout(ColumnRoles(roles.grid, roles.body, options))
        all_factors = roles.columns_at(layout.factors)
        min_density = DENSE if layout.is_wide else _MIN_LONG_DENSITY
        if set(factors) <= set(all_factors) and rows_per_cell(all_factors) >= min_density:
            return roles.columns_at(layout.values)
    return []


def _counts_of_list(roles: ColumnRoles, factors: list[BodyColumn]) -> tuple[list[BodyColumn], bool]:
    """Return the columns of a list that could hold counts, and whether one does for certain."""
    columns = roles.columns_besides([])
    numeric = [column for column in roles.possible_counts if column not in factors]

    def are_others_factors(count: BodyColumn) -> bool:
        return len(columns) <= MAX_AXES + 1 and all_repeat(c for c in columns if c is not count)

    integers = [column for column in numeric if not column.has_non_counts]
    named = [c for c in integers if c.name.lower() == "n" or vocabulary.is_weight(c.name)]
    is_survey = len(factors[0].cells) > _SURVEY_ROWS or roles.grid.is_partial
    for count in filter(roles.is_named_count, reversed(numeric)):
        if are_others_factors(count) or not is_survey:
            return [count], are_others_factors(count)
        named.append(count)
    if identify_rows(factors) and rows_per_cell(factors) > DENSE:  # each cell would count 0 or 1
        return [c for c in integers if c in named or not vocabulary.is_measurement(c.name)], False
    for count in named:
        if is_survey and (vocabulary.is_weight(count.name) or not are_others_factors(count)):
            option = roles.body.option("--count", [count.index])
            roles.grid.source.doubt(f"Each row counts once; if a column counts it, use {option}.")
            return [], False
    return list(filter(are_others_factors, named)), False

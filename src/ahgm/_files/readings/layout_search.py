"""Inference of the layout of a body whose columns the options do not name.

It is a decision tree. A column named as counts makes the table long, and a body without numbers
lists observations. Otherwise the columns of text are labels. If those identify the rows, the table
is wide. If they recur or are absent, some numbers may be codes that complete the labels, or the
rows may be observations. A leaf that the evidence does not single out raises `AmbiguityError`.

A *long* table has a row for each cell, and a *wide* one is a cross-tabulation. *Codes* are numbers
that stand for levels, such as doses. *Values* are the columns that are read as counts or weights.
"""

from dataclasses import replace

from ahgm._base import inputs, vocabulary
from ahgm._files.readings import evidence
from ahgm._files.readings.columns import (
    BodyColumn,
    all_repeat,
    are_sorted,
    count_combinations,
    find_derived,
    identify_rows,
    names_of,
    rows_per_cell,
)
from ahgm._files.readings.layout import AmbiguityError, SkippedColumn, Suggestion, TableLayout
from ahgm._files.readings.roles import ColumnRoles

NAME_THE_COUNTS = "name the column of counts with --count"
DENSE = 0.5  # rows per cell, from which columns cross as the factors of a table do
_NEARLY_FULL = 0.75  # rows per cell, above which a crossing of numbers is no accident
_MAX_CODES = 15  # different numbers in a column that is taken for a factor
_MAX_CODED_FACTORS = 8
_ROWS_TO_SUSPECT_OBSERVATIONS = 8  # in fewer rows, small counts often recur by chance
_ROWS_TO_ACCEPT_OBSERVATIONS = 20
_COUNT_OR_MEASUREMENT = "this could be a count or a measurement"


def infer_layout(roles: ColumnRoles) -> TableLayout:
    layout = _LayoutSearch(roles).run()
    if roles.options.layout == "long" and (layout.is_wide or not layout.values):
        raise roles.grid.source.error(NAME_THE_COUNTS)
    return layout


def _have_few_codes(columns: list[BodyColumn]) -> bool:
    return all(column.is_categorical and len(column.levels) <= _MAX_CODES for column in columns)


def _rows_recur(columns: list[BodyColumn], min_height: int) -> bool:
    """Return whether there are enough rows, and each stands at least twice on average."""
    return len(columns[0].cells) >= max(min_height, 2 * count_combinations(columns))


class _LayoutSearch:
    def __init__(self, roles: ColumnRoles) -> None:
        self._roles, self._body, self._options = roles, roles.body, roles.options
        self._is_declared_wide = (
            self._options.layout == "wide" or self._options.row_labels is not None
        )
        # Evidence against counts says nothing of weights, and does not overrule the user.
        self._trusts_values = self._is_declared_wide or self._options.is_weights

    def run(self) -> TableLayout:
        roles = self._roles
        if not self._is_declared_wide:
            if count := roles.find_count_column():
                return roles.long_layout(count)
            if not roles.possible_counts:
                return self._without_numbers()
        labels = self._certain_labels()
        if not labels:
            return self._without_text()
        if labels == [roles.row_numbers] and not (self._trusts_values or self._body.is_crosstab):
            return self._with_row_numbers(labels[0], roles.usable[1:])
        if identify_rows(labels) or not labels[0].cells[0]:
            return self._checked_wide(labels)
        return self._with_recurring_labels(labels)

    def _ambiguity(
        self, message: str, column: BodyColumn, *readings: TableLayout | Suggestion
    ) -> AmbiguityError:
        roles = self._roles
        suggestions = [
            roles.suggest(fit) if isinstance(fit, TableLayout) else fit for fit in readings
        ]
        return AmbiguityError(roles.error(message, column), suggestions)

    def _all_counts(self) -> TableLayout:
        """Return the wide layout in which every column but the row numbers holds counts."""
        return self._roles.wide_layout([self._roles.row_numbers] if self._roles.row_numbers else [])

    def _without_numbers(self) -> TableLayout:
        """Return the layout of observations, for a body of text alone."""
        roles = self._roles
        roles.refuse_only_percentages()
        layout = roles.long_layout(None)
        factors = roles.columns_at(layout.factors)
        has_ids = any(factor.may_identify_subjects for factor in factors)
        if has_ids and (subjects := roles.subjects_with_ids()):
            return subjects
        for factor in factors:
            if not factor.repeats:
                raise roles.error(
                    "there are no counts, and this column is no factor, as nothing repeats in it; "
                    "choose columns with --factors, or use --delimiter, or --layout observations",
                    factor,
                )
        return layout

    def _certain_labels(self) -> list[BodyColumn]:
        """Return the columns that hold labels by their text, the header or an option."""
        roles = self._roles
        if self._options.row_labels is False:
            return []
        declared = roles.usable[: max(self._body.n_label_columns, bool(self._options.row_labels))]
        labels = [column for column in roles.usable if column in declared or column.is_text]
        if len(labels) == len(roles.usable):  # then the last must hold the counts, however faulty
            roles.refuse_only_percentages()
            labels.pop()
        if len(labels) > 1 and labels[0] is roles.row_numbers and not self._body.is_crosstab:
            first, *others = labels
            is_numbering = not first.words or bool(first.name)
            are_remarks = others[0] is not roles.usable[1] and "" in others[0].levels
            if (is_numbering and not are_remarks) or (len(others) > 1 and others[0].repeats):
                return others
        return labels

    def _with_row_numbers(self, row_numbers: BodyColumn, numeric: list[BodyColumn]) -> TableLayout:
        """Return the layout of numbered rows of numbers, whose real labels may come second."""
        if layout := self._find_coded_factors(numeric):
            return layout
        first, *others = numeric
        if len(others) < 2 or not evidence.is_numbering(row_numbers.cells):
            return self._checked_wide([row_numbers])
        verdict = evidence.holds_row_labels(first, others, has_header=True)
        if verdict is None and len(first.cells) > 2 and not first.words:
            layouts = self._roles.wide_layout([first]), self._checked_wide([row_numbers])
            raise self._ambiguity("this could be a row label or a count", first, *layouts)
        layout = self._checked_wide([first if verdict else row_numbers])
        is_level = vocabulary.is_alternative(first.name, names_of(others))
        if verdict or is_level or len(first.cells) < 3 or not evidence.is_monotone(first.cells):
            return layout
        name, labelled = inputs.shown(first.name), self._roles.wide_layout([first]).suggest()
        doubt = f"The column {name} is read as counts; {labelled.advice}."
        return replace(layout, doubts=(*layout.doubts, doubt))

    def _checked_wide(self, labels: list[BodyColumn]) -> TableLayout:
        """Return the layout with these row labels, or raise if the values may be no counts."""
        roles = self._roles
        layout = roles.wide_layout(labels)
        if self._trusts_values or self._body.is_crosstab:
            return layout
        labels, values = roles.columns_at(layout.factors), roles.columns_at(layout.values)
        if derived := find_derived(values, labels):
            reduced = roles.wide_layout(labels, [c for c in values if c not in derived])
            if not all(c.has_non_counts or vocabulary.is_statistic(c.name) for c in derived):
                message = "this could be a count, or a percentage or total of the counts"
                raise self._ambiguity(message, derived[0], reduced, layout)
            skipped = tuple(SkippedColumn(column.index, "percentages") for column in derived)
            return replace(reduced, skipped=layout.skipped + skipped)
        first, *later = values
        is_uncrossed_list = not layout.is_wide and not all_repeat(labels)
        if is_uncrossed_list and (len(first.cells) > 3 or first is not roles.usable[-1]):
            observations = roles.suggest_observations()
            raise self._ambiguity(_COUNT_OR_MEASUREMENT, first, layout, observations)
        if sign := next(evidence.signs_of_measurements(labels, values), None):
            return self._as_subjects(layout, sign)
        may_be_years = bool(labels) and len(later) > 1 and evidence.are_years(first.cells)
        if may_be_years and max(later[0].numbers) < 1000:
            reduced = roles.wide_layout(labels, later)
            raise self._ambiguity("this could be a year or a count", first, reduced, layout)
        if evidence.may_be_subjects(labels, values):
            counts, subjects = self._body.describe(layout.values), roles.suggest_observations()
            doubt = f"The numbers in {counts} are read as counts; {subjects.advice}."
            return replace(layout, doubts=(doubt,))
        return layout

    def _as_subjects(self, layout: TableLayout, sign: evidence.MeasurementSign) -> TableLayout:
        """Return the observations of subjects with an id and two codes each, or else raise."""
        roles = self._roles
        labels, values = roles.columns_at(layout.factors), roles.columns_at(layout.values)
        has_ids = len(labels) == 1 and len(roles.usable) == 3
        has_two_codes = all(column.levels == {"1", "2"} for column in values)
        are_answers = evidence.are_binary_answers(labels, values)
        if has_ids and has_two_codes and are_answers and not evidence.are_alternatives(values):
            ids, options = self._body.describe(layout.factors), roles.suggest(layout).options
            doubt = f"Each row is read as a subject named in {ids}; for counts, use {options}."
            return replace(roles.long_layout(None, values), doubts=(doubt,))
        outcomes = [c for c in values if not vocabulary.is_measurement(c.name)]
        readings: list[TableLayout | Suggestion] = []
        if labels and 1 < len(outcomes) < len(values):
            readings.append(roles.wide_layout(labels, outcomes))
        if not readings or not vocabulary.are_levels(names_of(outcomes)):
            readings.append(roles.suggest_observations())
        first, *later = values
        is_unlabelled = labels in ([], [roles.row_numbers])
        if is_unlabelled and len(later) > 1 and evidence.is_monotone(first.cells):
            readings.append(roles.wide_layout([first], later))
        if not any(column.has_non_counts for column in values):
            readings.append(layout)
        raise self._ambiguity(sign.reason, sign.column, *readings)

    def _with_recurring_labels(self, labels: list[BodyColumn]) -> TableLayout:
        """Return the layout in which codes complete the labels, or else that of observations."""
        roles = self._roles
        numeric = roles.columns_besides(labels)
        height = len(labels[0].cells)
        if not numeric or (
            self._body.is_crosstab and len(labels) == self._body.n_label_columns > 1
        ):
            return roles.wide_layout(labels)
        are_two_outcomes = len(numeric) == 2 and vocabulary.are_levels(names_of(numeric))
        for n_codes, code in enumerate(numeric[:-1], start=1):
            if not code.repeats or height < 4 or are_two_outcomes:
                break
            factors = sorted(labels + numeric[:n_codes], key=lambda column: column.index)
            if identify_rows(factors) and rows_per_cell(factors) >= DENSE:
                return self._with_coded_factors(factors, n_codes, numeric[n_codes:])
        is_one_label_doubled = len(labels) == 1 and height - len(labels[0].levels) == 1
        if self._trusts_values or (is_one_label_doubled and len(numeric) > 1):
            return roles.wide_layout(labels)  # whose builder names the label that appears twice
        return self._as_observations(labels, numeric)

    def _with_coded_factors(
        self, factors: list[BodyColumn], n_codes: int, values: list[BodyColumn]
    ) -> TableLayout:
        """Return the layout with so many factors of codes, if the values' names suit counts.

        The names matter, because the measurements of a factorial experiment have the same layout.
        """
        layout = self._checked_wide(factors)
        names = names_of(values)
        if len(values) == 1:
            are_counts = not names[0] or vocabulary.may_be_count(names[0])
        else:
            are_counts = vocabulary.are_levels(names) or n_codes == 1
        if are_counts or self._trusts_values or any(map(vocabulary.is_events, names)):
            return layout
        observations = self._roles.suggest_observations()
        raise self._ambiguity(_COUNT_OR_MEASUREMENT, values[0], layout, observations)

    def _as_observations(self, labels: list[BodyColumn], numeric: list[BodyColumn]) -> TableLayout:
        """Return the layout of observations for rows that recur, or raise if counts fit too."""
        roles = self._roles
        columns, last = labels + numeric, numeric[-1]
        may_be_count = vocabulary.may_be_count(last.name) or vocabulary.is_weight(last.name)
        are_named_factors = bool(last.name) and not vocabulary.are_levels(names_of(numeric))
        are_factors = _have_few_codes(numeric) and (bool(labels) or are_named_factors)
        is_only_fit = len(labels) == len(numeric) == 1
        is_evident = is_only_fit or _rows_recur(columns, _ROWS_TO_ACCEPT_OBSERVATIONS)
        if are_factors and is_evident and not may_be_count:
            return roles.long_layout(None)
        readings: list[TableLayout | Suggestion] = [roles.suggest_observations()]
        are_others_factors = all(column.is_categorical for column in columns[:-1])
        if len(columns) > 2 and not last.has_non_counts and are_others_factors:
            readings.append(roles.long_layout(last))
        if not labels:
            readings.append(self._all_counts())
        elif len(numeric) > 1 and not any(column.has_non_counts for column in numeric):
            readings.append(roles.wide_layout(labels, numeric, is_chosen=True).suggest())
        message = "the rows recur, so this could be a count or a level"
        raise self._ambiguity(message, last, *readings)

    def _without_text(self) -> TableLayout:
        """Return the layout of a body of numbers, whose first columns may be codes."""
        roles = self._roles
        first, *others = roles.usable
        has_header = bool(self._body.names)
        if self._options.row_labels is False or not others:
            return roles.wide_layout([])
        if not self._trusts_values and (layout := self._find_coded_factors(roles.usable)):
            return layout
        verdict = roles.has_total_label or evidence.holds_row_labels(first, others, has_header)
        if self._options.is_weights and not first.words:  # only an empty corner marks labels then
            if first.name:
                verdict = False
            elif verdict is None:
                verdict = has_header
        if verdict is not None:
            return self._checked_wide([first] if verdict else [])
        cell = next((cell for cell in first.cells if cell in first.words), first.cells[0])
        doubt = roles.error(f"{inputs.shown(cell)} could be a row label or a count", first, cell)
        labelled = roles.wide_layout([first])
        suggestions = [
            labelled.suggest() if first.repeats else roles.suggest(labelled),
            roles.suggest(roles.wide_layout([])),
        ]
        if has_header and len(first.cells) >= evidence.MANY_ROWS:
            suggestions.append(roles.suggest_observations())
        raise AmbiguityError(doubt, suggestions)

    def _find_coded_factors(self, columns: list[BodyColumn]) -> TableLayout | None:
        """Return a layout in which several columns of numbers are factors, or None if none are."""
        height = len(columns[0].cells)
        if _have_few_codes(columns) and _rows_recur(columns, _ROWS_TO_SUSPECT_OBSERVATIONS):
            return self._as_observations([], columns)
        for n_codes in range(2, min(len(columns), _MAX_CODED_FACTORS + 1)):
            codes, values = columns[:n_codes], columns[n_codes:]
            if not all(code.repeats and len(code.levels) > 1 for code in codes):
                break
            density = rows_per_cell(codes)
            if not identify_rows(codes) or density < DENSE:
                continue
            is_sorted = are_sorted(codes)
            are_small = all(
                max(code.numbers) < max(values[0].numbers)
                or evidence.are_years(sorted(code.levels))
                for code in codes
            )
            names = names_of(codes)
            are_named_factors = any(names) and not (
                vocabulary.are_levels(names) or vocabulary.form_series(names_of(columns))
            )
            # Five signs of factors. The height gives two, as longer crossings are less accidental.
            signs = (is_sorted, are_small, are_named_factors, height > 3, height > 5)
            if all(signs) and density > _NEARLY_FULL:
                return self._with_coded_factors(codes, n_codes, values)
            is_full_long_table = density == 1 and len(values) == 1
            if sum(signs) >= (3 if is_sorted else 4) or is_full_long_table:
                all_counts = self._all_counts()
                coded = self._roles.wide_layout(codes, values)
                message = "the first columns could hold levels or counts"
                raise self._ambiguity(message, codes[0], coded, all_counts)
        return None

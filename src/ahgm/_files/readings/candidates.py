"""Lists the layouts that fit a body, and takes one only if the evidence singles it out."""

from dataclasses import replace

from ahgm._base import inputs
from ahgm._files import vocabulary
from ahgm._files.readings import series
from ahgm._files.readings.columns import Column, are_sorted, are_unique, density, keys
from ahgm._files.readings.count_column import named_count
from ahgm._files.readings.first_column import holds_labels
from ahgm._files.readings.layout import Candidate, Doubt, Layout
from ahgm._files.readings.raw_data import sign_of_raw_data
from ahgm._files.readings.roles import Roles
from ahgm._files.readings.shares import shares_among

_PLENTY = 20  # rows, from which a few that recur are observations
_MOST_CODES = 15


def inferred(roles: Roles) -> Layout:
    """The layout of a body whose columns the options do not name."""
    layout = _Search(roles).layout()
    if roles.reading.layout == "long" and (layout.is_wide or not layout.values):
        raise roles.grid.source.error("name the column of counts with --count")
    return layout


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]


class _Search:
    def __init__(self, roles: Roles) -> None:
        self._roles, self._body, self._reading = roles, roles.body, roles.reading
        self._is_forced = self._reading.layout == "wide" or self._reading.row_labels is not None
        self._is_trusted = self._is_forced or self._reading.is_weights

    def layout(self) -> Layout:
        roles = self._roles
        if not self._is_forced:
            if count := named_count(roles):
                return roles.long(count)
            if all(own is roles.row_numbers for own in roles.numeric):
                return self._worded_observations()
        labels = self._labels()
        if not labels:
            return self._all_numeric()
        if labels == [roles.row_numbers] and not (self._is_trusted or self._body.is_crosstab):
            return self._beside_row_numbers(labels[0], roles.useful[1:])
        if are_unique(labels) or not labels[0].cells[0]:
            return self._wide(labels)
        return self._with_repeats(labels)

    def _doubt(self, message: str, column: Column, *fits: Layout | Candidate) -> Doubt:
        candidates = [self._roles.offer(own) if isinstance(own, Layout) else own for own in fits]
        return Doubt(self._roles.error(message, column), candidates)

    def _worded_observations(self) -> Layout:
        roles = self._roles
        roles.require_counts()
        layout = roles.long(None)
        for column in (c for c in roles.useful if c.index in layout.factors and not c.repeats):
            raise roles.error(
                "there are no counts, and this column is no factor, as nothing repeats in it; "
                "use --delimiter, --factors or --layout observations",
                column,
            )
        return layout

    def _labels(self) -> list[Column]:
        """The columns that hold labels for certain."""
        roles, wanted = self._roles, self._reading.row_labels
        if wanted is False:
            return []
        known = roles.useful[: max(self._body.labels, bool(wanted))]
        labels = [own for own in roles.useful if own in known or own.is_text]
        if len(labels) == len(roles.useful):
            roles.require_counts()
            labels.pop()
        if len(labels) > 1 and labels[0] is roles.row_numbers and not self._body.is_crosstab:
            first, *others = labels
            is_numbered = not first.words or bool(first.name)
            are_remarks = others[0] is not roles.useful[1] and "" in others[0].levels
            if (is_numbered and not are_remarks) or (len(others) > 1 and others[0].repeats):
                return others
        return labels

    def _beside_row_numbers(self, numbers: Column, others: list[Column]) -> Layout:
        if layout := self._coded(others):
            return layout
        first, *rest = others
        if len(rest) < 2 or not series.is_numbering(numbers.cells):
            return self._wide([numbers])
        verdict = holds_labels(first, rest, has_header=True)
        if verdict is None and len(first.cells) > 2 and not first.words:
            fits = self._roles.wide([first]), self._wide([numbers])
            raise self._doubt("this could be a row label or a count", first, *fits)
        return self._wide([first if verdict else numbers])

    def _wide(self, labels: list[Column]) -> Layout:
        """The table with these labels, unless something speaks against its other columns."""
        roles = self._roles
        layout = roles.wide(labels)
        if self._is_trusted or self._body.is_crosstab:
            return layout
        labels, values = roles.among(layout.factors), roles.among(layout.values)
        if shares := shares_among(values, labels):
            without = roles.wide(labels, [own for own in values if own not in shares])
            if not all(own.has_fractions or vocabulary.is_statistic(own.name) for own in shares):
                message = "this could be a count, or a percentage or total of the counts"
                raise self._doubt(message, shares[0], without, layout)
            skipped = tuple((own.index, "percentages") for own in shares)
            return replace(without, skipped=layout.skipped + skipped)
        first, *rest = values
        is_crossed = all(own.repeats for own in labels)
        if (
            not layout.is_wide
            and not is_crossed
            and (len(first.cells) > 3 or first is not roles.useful[-1])
        ):
            raise self._doubt(
                "this could be a count or a measurement", first, layout, roles.as_subjects()
            )
        if sign := sign_of_raw_data(labels, values):
            rest = [own for own in values if not vocabulary.is_measure(own.name)]
            is_stray = bool(labels) and len(rest) > 1 and vocabulary.are_levels(_names(rest))
            other = roles.wide(labels, rest) if is_stray else roles.as_subjects()
            raise self._doubt(*sign, other, *[layout] * (not any(c.has_fractions for c in values)))
        if labels and len(rest) > 1 and series.are_years(first.cells) and max(rest[0].sizes) < 1000:
            raise self._doubt(
                "this could be a year or a count", first, roles.wide(labels, rest), layout
            )
        return layout

    def _with_repeats(self, labels: list[Column]) -> Layout:
        """Labels that recur: numbers are further labels, or the rows are observations."""
        roles = self._roles
        rest = [own for own in roles.useful if own not in labels and own is not roles.row_numbers]
        height, are_outcomes = len(labels[0].cells), vocabulary.are_levels(_names(rest))
        if not rest or (len(labels) == self._body.labels > 1 and self._body.is_crosstab):
            return roles.wide(labels)
        for size, code in enumerate(rest[:-1], start=1):
            if not code.repeats or height < 4 or (are_outcomes and len(rest) == 2):
                break
            more = sorted(labels + rest[:size], key=lambda own: own.index)
            if are_unique(more) and density(more) >= 0.5:
                return self._with_codes(more, size, rest[size:])
        is_slip = len(labels) == 1 and len(rest) > 1 and height - len(labels[0].levels) == 1
        if self._is_trusted or is_slip:
            return roles.wide(labels)  # to name the label that appears twice
        return self._observations(labels, rest)

    def _with_codes(self, labels: list[Column], codes: int, rest: list[Column]) -> Layout:
        """So many columns of numbers complete the labels. Measurements can lie just so, too."""
        layout, names = self._wide(labels), _names(rest)
        if len(rest) == 1:
            is_clear = not names[0] or vocabulary.may_be_count(names[0])
        else:
            is_clear = vocabulary.are_levels(names) or codes == 1
        if is_clear or self._is_trusted or any(map(vocabulary.is_events, names)):
            return layout
        message = "this could be a count or a measurement"
        raise self._doubt(message, rest[0], layout, self._roles.as_subjects())

    def _observations(self, labels: list[Column], numeric: list[Column]) -> Layout:
        roles, columns, last = self._roles, labels + numeric, numeric[-1]
        height = len(last.cells)
        are_codes = all(own.is_coded and len(own.levels) <= _MOST_CODES for own in numeric)
        is_named = vocabulary.may_be_count(last.name) or vocabulary.is_weight(last.name)
        are_factors = bool(labels) or (
            bool(last.name) and not vocabulary.are_levels(_names(numeric))
        )
        recur = height >= _PLENTY and 2 * len(set(keys(columns))) <= height
        is_only_fit = len(labels) == len(numeric) == 1
        if are_codes and are_factors and not is_named and (recur or is_only_fit):
            return roles.long(None)
        fits: list[Layout | Candidate] = [roles.as_subjects()]
        if len(columns) > 2 and not last.has_fractions and all(c.is_coded for c in columns[:-1]):
            fits.append(roles.long(last))
        if not labels:
            fits.append(roles.wide([roles.row_numbers] if roles.row_numbers else []))
        elif len(numeric) > 1 and not any(own.has_fractions for own in numeric):
            summed = roles.wide(labels, numeric, is_chosen=True)
            fits.append(Candidate.of(summed, summed.named_options()))
        raise self._doubt("the rows recur, so this could be a count or a level", last, *fits)

    def _all_numeric(self) -> Layout:
        roles, (first, *others) = self._roles, self._roles.useful
        if self._reading.row_labels is False or not others:
            return roles.wide([])
        if not self._is_trusted and (layout := self._coded(roles.useful)):
            return layout
        verdict = roles.has_total_label or holds_labels(first, others, bool(self._body.names))
        if self._reading.is_weights and not first.words and first.name:
            verdict = False
        if verdict is None and self._reading.is_weights and not first.words:
            verdict = bool(self._body.names)
        if verdict is not None:
            return self._wide([first] * verdict)
        cell = next((cell for cell in first.cells if cell in first.words), first.cells[0])
        place = roles.error(f"{inputs.shown(cell)} could be a row label or a count", first, cell)
        labelled = roles.wide([first])
        summed = Candidate.of(labelled, labelled.named_options())
        fits = [summed if first.repeats else roles.offer(labelled), roles.offer(roles.wide([]))]
        is_tall = len(first.cells) >= 10 and bool(self._body.names)
        raise Doubt(place, [*fits, roles.as_subjects()] if is_tall else fits)

    def _coded(self, columns: list[Column]) -> Layout | None:
        """Numbers that are the levels of a long table, or of observations."""
        roles, height = self._roles, len(columns[0].cells)
        are_codes = all(own.is_coded and len(own.levels) <= _MOST_CODES for own in columns)
        if are_codes and height >= max(8, 2 * len(set(keys(columns)))):
            return self._observations([], columns)
        for size in range(2, min(len(columns), 9)):
            codes, rest = columns[:size], columns[size:]
            if not all(own.repeats and len(own.levels) > 1 for own in codes):
                break
            if not are_unique(codes) or density(codes) < 0.5:
                continue
            is_sorted = are_sorted(codes)
            are_small = all(
                max(own.sizes) < max(rest[0].sizes) or series.are_years(sorted(own.levels))
                for own in codes
            )
            names = _names(codes)
            are_named = any(names) and not (
                vocabulary.are_levels(names) or vocabulary.are_alike(_names(columns))
            )
            signs = is_sorted + are_small + are_named + (height > 3) + (height > 5)
            if signs == 5 and density(codes) > 0.75:
                return self._with_codes(codes, size, rest)
            if signs > 3 - is_sorted or (density(codes) == 1 and len(rest) == 1):
                plain = roles.wide([roles.row_numbers] if roles.row_numbers else [])
                message = "the first columns could hold levels or counts"
                raise self._doubt(message, codes[0], roles.wide(codes, rest), plain)
        return None

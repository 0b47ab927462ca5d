"""Totals and denominators in a table: they are found, checked against the counts, and removed.

A *slice* is the part of the array at one level of one axis: a row, a column or a stratum. A slice
of *totals* equals the sum of the other slices along its axis, and is dropped. A slice of *trials*
(denominators) exceeds that sum, and is replaced by the difference: deaths 3 and n 10 become
deaths 3 and "not deaths" 7. An entry that the file lacks is None, and is never compared.

Trials look just like a common outcome beside a rare one, and no list of words knows all their
names. So a slice that could hold them, and is read as counts, gets a note with the totals assumed.
"""

import shlex
from collections.abc import Collection
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ahgm._base import inputs, vocabulary
from ahgm._base.errors import InputError
from ahgm._files.options import ReadingOptions
from ahgm._files.readings.layout import TableLayout
from ahgm._files.source import SourceFile

_LARGE_TOTAL = 50  # from this total on, a slice hardly equals the sum of the others by chance
_MIN_GROUP_SIZE = 10  # smaller counts may well be constant by chance
_SUMS_SHOWN = 3
Levels = list[list[str]]


class _SliceAndSums(NamedTuple):
    """A slice beside the sum of the other slices, flattened to the places where both are given."""

    values: np.ndarray
    sums: np.ndarray
    n_others: int


def is_given(entries: np.ndarray) -> np.ndarray:
    return np.asarray(np.not_equal(entries, np.array(None)))


def _zero_filled(entries: np.ndarray) -> np.ndarray:
    return np.where(is_given(entries), entries, 0)


class TotalsRemover:
    """Finds the totals and trials of one table. A `level` is a position along an axis."""

    def __init__(
        self,
        source: SourceFile,
        counts: np.ndarray,
        labels: Levels,
        options: ReadingOptions,
        layout: TableLayout,
        unnamed_header_axes: Collection[int],
    ) -> None:
        self._source, self._counts, self._labels, self._options = source, counts, labels, options
        self._layout = layout
        self._axes = range(bool(options.n_batch_factors), len(labels))  # a batch is no factor
        self._unnamed_header_axes = unnamed_header_axes  # their labels may name any quantities
        self._totals: list[list[int]] = [[] for _ in labels]  # for each axis, the levels of totals
        self._trials_axis: int | None = None
        self._trials_level = 0

    def remove(self) -> tuple[np.ndarray, Levels, list[list[int]]]:
        """Return the counts without totals, their labels, and the levels kept on each axis."""
        seeks_totals = self._options.totals != "keep"
        for axis, labels in enumerate(self._labels):
            if seeks_totals and not vocabulary.are_sum_and_count(labels):
                self._totals[axis] = [
                    level for level, label in enumerate(labels) if vocabulary.is_total(label)
                ]
        if self._options.out_of is not None:
            self._mark_trials(*self._find_label(self._options.out_of))
        if seeks_totals:
            self._find_totals_by_sums()
            self._find_trials()
            self._verify_totals()
        if seeks_totals and self._layout.values:  # a list of observations holds no sums
            self._question_unlabelled_sums()
            self._doubt_trials()
        kept = self._kept_levels()
        if not all(kept):
            message = "it holds only totals; use --totals keep to read them as counts"
            raise self._source.error(message)
        counts = self._counts[np.ix_(*kept)]
        kept_labels = [[self._labels[axis][k] for k in levels] for axis, levels in enumerate(kept)]
        if self._trials_axis is not None:
            axis = self._trials_axis
            level = kept[axis].index(self._trials_level)
            self._subtract_outcomes(np.moveaxis(counts, axis, 0), kept_labels[axis], level)
        return counts, kept_labels, kept

    def _slice_name(self, axis: int) -> str:
        return {1: "column", 2: "row"}.get(self._counts.ndim - axis, "stratum")

    def _kept_levels(self) -> list[list[int]]:
        return [
            [level for level in range(len(labels)) if level not in totals]
            for labels, totals in zip(self._labels, self._totals, strict=True)
        ]

    def _slice_and_sums(self, axis: int, level: int) -> _SliceAndSums:
        kept = self._kept_levels()
        kept[axis] = [other for other in kept[axis] if other != level]
        others = self._counts[np.ix_(*kept)]
        values = self._counts[np.ix_(*kept[:axis], [level], *kept[axis + 1 :])]
        sums = _zero_filled(others).sum(axis, keepdims=True)
        has_both = is_given(values) & is_given(others).any(axis, keepdims=True)
        return _SliceAndSums(values[has_both], sums[has_both], len(kept[axis]))

    def _equals_sums(self, axis: int, level: int) -> bool:
        values, sums, n_others = self._slice_and_sums(axis, level)
        return n_others > 1 and bool(values.any()) and bool((values == sums).all())

    def _unmarked_axes(self) -> list[int]:
        """Return the axes on which neither totals nor trials have been found."""
        return [k for k in self._axes if not self._totals[k] and k != self._trials_axis]

    def _largest_level(self, axis: int) -> int:
        """Return the level of the last largest slice, which alone can hold the others' sums."""
        slices = np.moveaxis(_zero_filled(self._counts), axis, 0)
        margin = slices.reshape(len(slices), -1).sum(axis=1)
        return len(margin) - 1 - int(margin[::-1].argmax())

    def _may_label_trials(self, axis: int, level: int) -> bool:
        labels = self._labels[axis]
        label = labels[level]
        is_group_size = label != "sum" and vocabulary.are_sum_and_count(labels)
        is_named = is_group_size or vocabulary.is_denominator(label)
        return is_named or label == self._layout.percentage_base

    def _is_group_size(self, axis: int, level: int) -> bool:
        """Return whether just this one of two slices is constant, as equal group sizes are."""
        labels = self._labels[axis]
        if len(labels) != 2 or vocabulary.are_levels([labels[level]]):
            return False
        values, others, _ = self._slice_and_sums(axis, level)
        is_only_constant = len(set(values)) == 1 < len(set(others))
        return values.size > 2 and is_only_constant and values[0] >= _MIN_GROUP_SIZE

    def _find_totals_by_sums(self) -> None:
        """Mark a slice with a label such as "All" or "n" as totals if it equals the sums."""
        must_drop = self._options.totals == "drop"
        for axis in self._unmarked_axes():
            suspects = [
                level
                for level, label in enumerate(self._labels[axis])
                if vocabulary.may_be_total(label) or self._may_label_trials(axis, level)
            ]
            if must_drop:
                suspects.append(self._largest_level(axis))
            totals = [level for level in suspects if self._equals_sums(axis, level)]
            self._totals[axis] = totals[-1:] or self._totals_under_any_label(axis)
        if must_drop and not any(self._totals):
            raise self._source.error("--totals drop was given, but no row or column holds the sums")

    def _totals_under_any_label(self, axis: int) -> list[int]:
        """Return a first or last slice that equals the sums too often to be a level, or none."""
        labels, level = self._labels[axis], self._largest_level(axis)
        if level not in (0, len(labels) - 1) or not self._equals_sums(axis, level):
            return []
        label, others = labels[level], labels[:level] + labels[level + 1 :]
        if vocabulary.are_levels([label]) or vocabulary.form_series(labels):
            return []
        values = self._slice_and_sums(axis, level).values
        are_outcomes = all(vocabulary.are_levels([other]) for other in others)
        is_made_up = not (values % 5).any()  # as 10, 20, 30 in a textbook
        is_frequent = values.size > 2 and axis in self._unnamed_header_axes and not is_made_up
        if are_outcomes + is_frequent + (values.sum() >= _LARGE_TOTAL) < 2:
            return []
        self._source.doubt(
            f"The {self._slice_name(axis)} {inputs.shown(label)} equals the sum of the others, "
            "and is read as totals; if it is a level, use --totals keep."
        )
        return [level]

    def _find_label(self, name: str) -> tuple[int, int]:
        """Return the axis and the level that --out-of names. Columns are searched first."""
        for fold in (str, str.lower):
            for axis, labels in reversed(list(enumerate(self._labels))):
                if fold(name.strip()) in (folded := list(map(fold, labels))):
                    return axis, folded.index(fold(name.strip()))
        raise self._source.error(
            f"no row or column has the label {inputs.shown(name)} that is given to --out-of"
        )

    def _mark_trials(self, axis: int, level: int) -> None:
        self._trials_axis, self._trials_level = axis, level
        self._totals[axis] = [other for other in self._totals[axis] if other != level]

    def _find_trials(self) -> None:
        """Mark a slice such as "n" beside "deaths" as trials, and raise in less clear cases."""
        for axis in reversed(self._axes):
            labels = self._labels[axis]
            for level in self._totals[axis] or range(len(labels)):
                if self._trials_axis is not None:
                    return
                label = labels[level]
                is_named = vocabulary.is_denominator(label) or vocabulary.is_total(label)
                is_hinted = self._may_label_trials(axis, level) or self._is_group_size(axis, level)
                if (is_named or is_hinted) and self._exceeds_as_trials(axis, level):
                    is_certain = is_named and any(map(vocabulary.is_events, labels))
                    if not is_certain or self._slice_and_sums(axis, level).n_others > 1:
                        raise self._trials_error(label, self._slice_name(axis))
                    self._mark_trials(axis, level)

    def _doubt_trials(self) -> None:
        """Say which totals are assumed, if a slice that is read as counts may be the trials."""
        for axis in reversed(self._unmarked_axes() if self._trials_axis is None else []):
            if not self._may_list_trials(axis):
                continue
            level = self._largest_level(axis)
            values, sums, n_others = self._slice_and_sums(axis, level)
            # Totals have a note of their own, and two equal rows are groups of one size.
            may_be_equal = n_others == 1 and axis in self._unnamed_header_axes
            exceeds_sums = (values > sums).any() or (may_be_equal and values.any())
            bounds_others = exceeds_sums and (values >= sums).all()
            labels, totals = self._labels[axis], values + sums
            label, others = labels[level], labels[:level] + labels[level + 1 :]
            has_names = bool(self._layout.body.names) or axis not in self._unnamed_header_axes
            if not bounds_others or (has_names and vocabulary.is_alternative(label, others)):
                continue
            listing = inputs.listed(totals, _SUMS_SHOWN)
            self._source.doubt(
                f"The {self._slice_name(axis)} {inputs.shown(label)} is read as one more outcome, "
                f"which makes the totals {listing}; use {self._trials_options(axis, level)} "
                "if it counts all the trials."
            )
            return

    def _trials_options(self, axis: int, level: int) -> str:
        """Return the options that read a slice as trials, with the events first where they can."""
        layout, labels = self._layout, self._labels[axis]
        options = f"--out-of {shlex.quote(labels[level])}"
        are_columns = labels == [layout.body.names.get(column) for column in layout.values]
        if are_columns and level == 0 and not self._options.count:
            return f"{options} {layout.body.option('--count', layout.values[1:])}"
        return options

    def _may_list_trials(self, axis: int) -> bool:
        """Return whether an axis may be events and trials, and not just groups of unequal size."""
        labels, shape = self._labels[axis], self._counts.shape
        if axis in self._unnamed_header_axes:
            return len(labels) > 1
        if len(labels) != 2:
            return False
        has_two_long_rows = axis == 0 and len(shape) == 2 and shape[1] > 2 and self._layout.is_wide
        has_labels = bool(self._layout.factors) and 1 in self._unnamed_header_axes
        is_on_its_side = has_two_long_rows and has_labels and not self._layout.doubts
        return is_on_its_side or any(map(vocabulary.is_events, labels))

    def _exceeds_as_trials(self, axis: int, level: int) -> bool:
        """Return whether a slice bounds the others' sums, with no likelier cause than trials."""
        values, sums, n_others = self._slice_and_sums(axis, level)
        labels = self._labels[axis]
        label = labels[level]
        if not values.size or (values == sums).all():
            return False
        if n_others > 1 and (abs(sums - 100) <= n_others // 2).all():
            raise self._source.error(
                f"the {self._slice_name(axis)}s beside {inputs.shown(label)} add up to 100, so "
                "they hold percentages, and a test needs the counts themselves"
            )
        is_mistyped_total = n_others > 1 and (values == sums).any()
        if is_mistyped_total or vocabulary.is_group_beside(label, labels):
            return False
        return bool((values >= sums).all())

    def _trials_error(self, label: str, slice_name: str) -> InputError:
        subject = f"the {slice_name} {inputs.shown(label)}"
        as_trials = (
            "for the number of trials, of which the rest had none of the other outcomes, "
            f"use --out-of {shlex.quote(label)}"
        )
        if vocabulary.is_total(label):
            return self._source.error(f"{subject} exceeds the sums; correct it, or {as_trials}")
        return self._source.error(
            f"{subject} could hold denominators or counts; {as_trials}; "
            "for counts like the others, use --totals keep"
        )

    def _subtract_outcomes(self, slices: np.ndarray, labels: list[str], level: int) -> None:
        """Replace the trials `slices[level]`, and their label, by those with no listed outcome."""
        label = inputs.shown(labels[level])
        outcomes = labels[:level] + labels[level + 1 :]
        if not outcomes:
            raise self._source.error(f"there are no counts beside {label}")
        trials = _zero_filled(slices[level])
        n_with_outcome = _zero_filled(slices).sum(axis=0) - trials
        if (n_with_outcome > trials).any():
            raise self._source.error(f"some counts exceed their trials in {label}")
        slices[level] = np.where(is_given(slices[level]), trials - n_with_outcome, slices[level])
        labels[level] = f"not {outcomes[0]}" if len(outcomes) == 1 else "the rest"
        rest = inputs.shown(labels[level])
        self._source.note(f"Read {label} as all trials, and {rest} as what is left.")

    def _verify_totals(self) -> None:
        """Raise unless every stated total is right, the grand totals included."""
        if not all(self._kept_levels()):
            return
        axes = [axis for axis, totals in enumerate(self._totals) if totals]
        for n_summed in range(1, len(axes) + 1):
            for summed_axes in combinations(axes, n_summed):
                self._verify_margin(summed_axes, is_only_margin=len(axes) == 1)
        for axis in axes:
            for level in self._totals[axis]:
                label = inputs.shown(self._labels[axis][level])
                is_empty = not is_given(self._counts.take(level, axis)).any()
                action = "Dropped" if is_empty else "Checked and dropped"
                self._source.note(f"{action} the {self._slice_name(axis)} of totals {label}.")

    def _verify_margin(self, summed_axes: tuple[int, ...], is_only_margin: bool) -> None:
        levels = self._kept_levels()
        inner = self._counts[np.ix_(*levels)]
        for axis in summed_axes:
            levels[axis] = self._totals[axis]
        stated = self._counts[np.ix_(*levels)]
        sums = np.broadcast_to(_zero_filled(inner).sum(summed_axes, keepdims=True), stated.shape)
        is_comparable = is_given(stated) & is_given(inner).any(summed_axes, keepdims=True)
        mismatches = np.argwhere(is_comparable & (stated != sums))
        if len(mismatches):
            index = tuple(mismatches[0])
            place = ", ".join(self._labels[axis][levels[axis][k]] for axis, k in enumerate(index))
            may_be_level = is_only_margin and not (stated == sums).any()
            advice = ", or use --totals keep to read it as a count" * may_be_level
            raise self._source.error(
                f"the total at ({place}) is {inputs.shown(stated[index])}, but the counts add up "
                f"to {inputs.shown(sums[index])}; correct it{advice}"
            )

    def _question_unlabelled_sums(self) -> None:
        """Raise at a slice of sums with an ordinary label, or just warn if it may be chance."""
        largest = {axis: self._largest_level(axis) for axis in self._unmarked_axes()}
        suspects = {axis: k for axis, k in largest.items() if self._equals_sums(axis, k)}
        for axis, level in suspects.items():
            name, labels = self._slice_name(axis), self._labels[axis]
            is_last = level == len(labels) - 1
            subject = f"last {name}" if is_last else f"{name} {inputs.shown(labels[level])}"
            finding = f"{subject} equals the sum of the others"
            # The array sums to twice the suspect slice.
            is_beyond_chance = _zero_filled(self._counts).sum() >= 2 * _LARGE_TOTAL
            if level > 0 and not is_last:  # a small table may be in the ratio 1:2:1
                is_beyond_chance &= self._counts.size > 2 * len(labels) or len(labels) > 3
            if len(suspects) > 1 or any(self._totals) or is_beyond_chance:
                raise self._source.error(f"the {finding}; use --totals drop or --totals keep")
            self._source.doubt(
                f"The {finding}, and is read as counts; if it is not, use --totals drop."
            )

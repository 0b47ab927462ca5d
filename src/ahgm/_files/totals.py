"""Lines of totals and of denominators: found by their label, checked, and taken out."""

import shlex
from itertools import combinations
from typing import Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._files import vocabulary
from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile

_UNLIKELY_BY_CHANCE = 50  # a total from which one unlabelled line of sums raises a doubt
Levels = list[list[str]]


def given(counts: np.ndarray) -> np.ndarray:
    """Where an entry is not None."""
    return np.asarray(np.not_equal(counts, np.array(None)))


def _known(counts: np.ndarray) -> np.ndarray:
    return np.where(given(counts), counts, 0)


class Totals:
    """The counts as the file has them. An entry that it lacks is None."""

    def __init__(
        self,
        source: SourceFile,
        counts: np.ndarray,
        levels: Levels,
        reading: ReadingOptions,
        base: str | None,
    ) -> None:
        self._base = base  # the column that the file's own percentages are taken of
        self._source, self._counts, self._levels, self._reading = source, counts, levels, reading
        self._marked: list[list[int]] = [[] for _ in levels]
        self._trials: tuple[int, int] | None = None

    def removed(self) -> tuple[np.ndarray, Levels, list[list[int]]]:
        """The table without totals, its levels, and where those were."""
        if self._reading.totals != "keep":
            self._marked = [
                [k for k, label in enumerate(own) if vocabulary.is_total(label)]
                * (not vocabulary.is_aggregate(own))
                for own in self._levels
            ]
        if self._reading.out_of is not None:
            self._take_trials(*self._place_of(self._reading.out_of))
        if self._reading.totals != "keep":
            self._mark_sums()
            self._find_trials()
            self._check()
            self._doubt_unlabelled()
        kept = self._kept()
        if not all(kept):
            raise self._source.error(
                "it holds only totals; use --totals keep to read them as counts"
            )
        counts = self._counts[np.ix_(*kept)]
        levels = [[own[k] for k in ks] for own, ks in zip(self._levels, kept, strict=True)]
        if self._trials:
            self._subtract(
                counts, levels, self._trials[0], kept[self._trials[0]].index(self._trials[1])
            )
        return counts, levels, kept

    def _line(self, axis: int) -> str:
        return {1: "column", 2: "row"}.get(self._counts.ndim - axis, "stratum")

    def _kept(self) -> list[list[int]]:
        pairs = zip(self._levels, self._marked, strict=True)
        return [[k for k in range(len(own)) if k not in gone] for own, gone in pairs]

    def _lines(self, axis: int, place: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """A line and the sums of the others, where the file has both; and those others."""
        kept = self._kept()
        kept[axis] = [k for k in kept[axis] if k != place]
        others = self._counts[np.ix_(*kept)]
        line = self._counts[np.ix_(*kept[:axis], [place], *kept[axis + 1 :])]
        has_both = given(line) & given(others).any(axis, keepdims=True)
        return line[has_both], _known(others).sum(axis, keepdims=True)[has_both], kept[axis]

    def _holds_sums(self, axis: int, place: int) -> bool:
        line, sums, others = self._lines(axis, place)
        return len(others) > 1 and bool(line.any()) and bool((line == sums).all())

    def _unmarked(self) -> list[int]:
        trials = self._trials[0] if self._trials else None
        return [axis for axis, own in enumerate(self._marked) if not own and axis != trials]

    def _largest(self, axis: int) -> int:
        """The only line that can hold the sums of the others; the last of equals."""
        lines = np.moveaxis(_known(self._counts), axis, 0)
        sizes = lines.reshape(len(lines), -1).sum(axis=1)
        return len(sizes) - 1 - int(sizes[::-1].argmax())

    def _may_be_trials(self, axis: int, place: int) -> bool:
        own = self._levels[axis]
        return own[place] == self._base or vocabulary.may_be_trials(own[place], own[:3])

    def _is_group_size(self, axis: int, place: int) -> bool:
        """Whether one of two lines is constant, as in an experiment with groups of one size."""
        if len(self._levels[axis]) != 2 or vocabulary.are_levels([self._levels[axis][place]]):
            return False
        line, others, _ = self._lines(axis, place)
        return line.size > 2 and len(set(line)) == 1 < len(set(others)) and line[0] >= 10

    def _mark_sums(self) -> None:
        for axis in self._unmarked():
            own = self._levels[axis]
            places = [
                k
                for k, label in enumerate(own)
                if vocabulary.may_be_total(label) or self._may_be_trials(axis, k)
            ]
            places += [self._largest(axis)] * (self._reading.totals == "drop")
            self._marked[axis] = [k for k in places if self._holds_sums(axis, k)][-1:]
        if self._reading.totals == "drop" and not any(self._marked):
            raise self._source.error("--totals drop was given, but no row or column holds the sums")

    def _place_of(self, name: str) -> tuple[int, int]:
        for axis, own in reversed(list(enumerate(self._levels))):
            for place, label in enumerate(own):
                if label.lower() == name.strip().lower():
                    return axis, place
        raise self._source.error(
            f"--out-of names {inputs.shown(name)}, but no row or column has that label"
        )

    def _take_trials(self, axis: int, place: int) -> None:
        self._trials = axis, place
        self._marked[axis] = [k for k in self._marked[axis] if k != place]

    def _find_trials(self) -> None:
        """A line such as "n" that exceeds the sums of the others may count all the trials."""
        for axis, own in reversed(list(enumerate(self._levels))):
            for place in self._marked[axis] or range(len(own)):
                is_named = vocabulary.is_denominator(own[place]) or vocabulary.is_total(own[place])
                may_be = self._may_be_trials(axis, place) or self._is_group_size(axis, place)
                if (is_named or may_be) and not self._trials and self._exceeds(axis, place):
                    is_sure = is_named and any(map(vocabulary.is_events, own))
                    if len(self._lines(axis, place)[2]) > 1 or not is_sure:
                        raise self._doubt_trials(own[place], self._line(axis))
                    self._take_trials(axis, place)

    def _exceeds(self, axis: int, place: int) -> bool:
        line, sums, others = self._lines(axis, place)
        label = self._levels[axis][place]
        if not line.size or (line == sums).all():
            return False
        if len(others) > 1 and (abs(sums - 100) <= len(others) // 2).all():
            raise self._source.error(
                f"the {self._line(axis)}s beside {inputs.shown(label)} add up to 100, so they "
                "hold percentages, and a test needs the counts themselves"
            )
        is_letter = len(label) == 1 and vocabulary.are_letters(self._levels[axis])
        has_peer = any(map(vocabulary.is_other_group, self._levels[axis]))
        if has_peer and len(label) > 1 and not vocabulary.is_total(label):
            return False
        is_slip = len(others) > 1 and (line == sums).any()
        return not is_letter and not is_slip and bool((line >= sums).all())

    def _doubt_trials(self, label: str, line: str) -> InputError:
        what = f"the {line} {inputs.shown(label)}"
        as_trials = (
            "for the number of trials, of which the rest had none of the other outcomes, "
            f"use --out-of {shlex.quote(label)}"
        )
        if vocabulary.is_total(label):
            return self._source.error(f"{what} exceeds the sums; correct it, or {as_trials}")
        return self._source.error(
            f"{what} could hold denominators or counts; {as_trials}; "
            "for counts like the others, use --totals keep"
        )

    def _subtract(self, counts: np.ndarray, levels: Levels, axis: int, place: int) -> None:
        lines, label = np.moveaxis(counts, axis, 0), inputs.shown(levels[axis][place])
        others = levels[axis][:place] + levels[axis][place + 1 :]
        if not others:
            raise self._source.error(f"there are no counts beside {label}")
        rest = 2 * _known(lines[place]) - _known(lines).sum(axis=0)
        if (rest < 0).any():
            raise self._source.error(f"some counts exceed their trials in {label}")
        lines[place] = np.where(given(lines[place]), rest, lines[place])
        name = levels[axis][place] = f"not {others[0]}" if len(others) == 1 else "the rest"
        self._source.note(f"Read {label} as all trials, and {inputs.shown(name)} as what is left.")

    def _check(self) -> None:
        kept, axes = self._kept(), [axis for axis, own in enumerate(self._marked) if own]
        if not all(kept):
            return
        core = self._counts[np.ix_(*kept)]
        values, is_given = _known(core), given(core)
        for summed in (own for size in range(len(axes)) for own in combinations(axes, size + 1)):
            places = [
                self._marked[axis] if axis in summed else own for axis, own in enumerate(kept)
            ]
            stated = self._counts[np.ix_(*places)]
            sums = np.broadcast_to(values.sum(summed, keepdims=True), stated.shape)
            is_stated = given(stated) & is_given.any(summed, keepdims=True)
            for at in np.argwhere(is_stated & (stated != sums))[:1]:
                names = [own[ks[k]] for own, ks, k in zip(self._levels, places, at, strict=True)]
                could_be_level = len(axes) == 1 and not (stated == sums).any()
                self._refuse(names, stated[tuple(at)], sums[tuple(at)], could_be_level)
        for axis in axes:
            for place in self._marked[axis]:
                label, line = inputs.shown(self._levels[axis][place]), self._line(axis)
                is_empty = not given(self._counts.take(place, axis)).any()
                done = "Dropped" if is_empty else "Checked and dropped"
                self._source.note(f"{done} the {line} of totals {label}.")

    def _refuse(self, names: list[str], stated: Any, actual: Any, could_be_level: bool) -> None:
        raise self._source.error(
            f"the total at ({', '.join(names)}) is {inputs.shown(stated)}, but the counts add up "
            f"to {inputs.shown(actual)}; correct it"
            + ", or use --totals keep to read it as a count"
            * could_be_level
        )

    def _doubt_unlabelled(self) -> None:
        largest = ((axis, self._largest(axis)) for axis in self._unmarked())
        doubtful = [own for own in largest if self._holds_sums(*own)]
        for axis, place in doubtful:
            line, own = self._line(axis), self._levels[axis]
            which = (
                f"last {line}" if place == len(own) - 1 else f"{line} {inputs.shown(own[place])}"
            )
            message = f"the {which} equals the sum of the others"
            is_large = _known(self._counts).sum() >= 2 * _UNLIKELY_BY_CHANCE
            if 0 < place < len(own) - 1:  # as in a ratio of 1:2:1
                is_large &= self._counts.size > 2 * len(own) or len(own) > 3
            if len(doubtful) > 1 or any(self._marked) or is_large:
                raise self._source.error(f"{message}; use --totals drop or --totals keep")
            self._source.note(
                f"T{message[1:]}, and is read as counts; if it is not, use --totals drop."
            )

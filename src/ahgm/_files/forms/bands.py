"""The columns of text of fixed width: bands between the gutters that run through every line."""

import re
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from ahgm._files.grid import cleaned
from ahgm._files.numerals import is_figure, is_missing

_WORD = re.compile(r'"(?:[^"]|"")*"(?![^ ])|`[^`]*`|\d[\d,.]{0,20}%? +\( *[\d.,]+ ?%?\)|[^ ]+')
HEAD, NAMES = 0, -1  # the keys of the header's line, and of the line that names the label columns


class Word(NamedTuple):
    """Text between spaces, and the places that it takes on a screen."""

    start: int
    end: int
    text: str


def words_of(line: str, measure: Callable[[str], int]) -> list[Word]:
    """The words of a line, given the width of a text."""
    words, end, place = [], 0, 0
    for found in _WORD.finditer(line):
        start = place + found.start() - end
        end, place = found.end(), start + measure(found[0])
        words.append(Word(start, place, found[0]))
    return words


def joined(words: list[Word]) -> str:
    """The text of a cell."""
    text = " ".join(word.text for word in words)
    is_quoted = len(words) == 1 and len(text) > 1 and text[0] == text[-1] and text[0] in '"`'
    return cleaned(text[1:-1].replace('""', '"') if is_quoted else text)


def is_phrase(words: list[Word]) -> bool:
    """Whether only single spaces part some words."""
    return all(right.start - left.end == 1 for left, right in pairwise(words))


@dataclass
class Band:
    """The words between two gutters, by line. Those of the body count from 1."""

    start: int
    end: int
    words: dict[int, list[Word]] = field(default_factory=dict)

    def text(self, line: int) -> str:
        """Its cell in a line."""
        return joined(self.words.get(line, []))

    @property
    def body(self) -> list[str]:
        """Its cells below the header, without empty ones."""
        return [self.text(line) for line in self.words if line > HEAD]

    @property
    def is_headed(self) -> bool:
        """Whether the header has a word over it."""
        return HEAD in self.words or NAMES in self.words

    @property
    def is_numeric(self) -> bool:
        """Whether its body holds numbers, and no words."""
        body = self.body
        return any(map(is_figure, body)) and all(is_figure(t) or is_missing(t) for t in body)

    @property
    def is_flush_left(self) -> bool:
        """Whether it holds text that starts where its heading does."""
        starts = {words[0].start for words in self.words.values()}
        return len(self.words) > 1 and len(starts) == 1 and not self.is_numeric

    @property
    def is_flush_right(self) -> bool:
        """Whether its cells all end where its heading does, and start in different places."""
        ends = {words[-1].end for words in self.words.values()}
        return HEAD in self.words and len(ends) == 1 and not self.is_flush_left

    def touches(self, right: "Band") -> bool:
        """Whether single spaces join it to the next, as they do the words of a label."""
        shared = self.words.keys() & right.words.keys()
        return bool(shared) and all(
            is_phrase([self.words[line][-1], right.words[line][0]]) for line in shared
        )

    def __add__(self, right: "Band") -> "Band":
        lines = self.words.keys() | right.words.keys()
        words = {k: self.words.get(k, []) + right.words.get(k, []) for k in sorted(lines)}
        return Band(self.start, right.end, words)


def bands_of(lines: dict[int, list[Word]], labels_end: int = 0) -> list[Band]:
    """The columns of some lines. All before `labels_end` is one column."""
    bands = [Band(0, labels_end)] if labels_end else []
    for start, end in sorted({word[:2] for words in lines.values() for word in words}):
        if bands and start <= bands[-1].end:
            bands[-1].end = max(end, bands[-1].end)
        else:
            bands.append(Band(start, end))
    starts = [band.start for band in bands]
    for line, words in lines.items():
        for word in words:
            bands[bisect_right(starts, word.start) - 1].words.setdefault(line, []).append(word)
    kept, pending = bands[: bool(labels_end)], bands[bool(labels_end) :]
    # A space inside labels can make a gutter too, but then one side lacks a heading or a body.
    while pending:
        band = pending.pop(0)
        side = _side_of_labels if band.body else _side_of_heading
        match side(kept, band, pending):
            case "left" if kept and not (labels_end and len(kept) == 1):
                kept[-1] += band
            case "left" | "right" if pending:
                pending[0] = band + pending[0]
            case _:
                kept.append(band)
    return kept


def _side_of_labels(before: list[Band], band: Band, after: list[Band]) -> str | None:
    if band.is_headed:
        return None
    joins_left = bool(before) and before[-1].touches(band)
    if after and band.touches(after[0]) and not after[0].is_numeric:
        if not before:  # row names, unless they repeat
            return "right" if len(set(band.body)) < len(band.body) and after[0].body else None
        left = before[-1]
        is_closed = (
            left.is_numeric if len(before) == 1 and not left.is_headed else left.is_flush_right
        )
        if not joins_left or is_closed:
            return "right"
    return "left" if joins_left and (bool(after) or not band.is_numeric) else None


def _side_of_heading(before: list[Band], band: Band, after: list[Band]) -> str:
    if not before or not after:
        return "left" if before else "right"
    left, right = before[-1], after[0]
    if NAMES in band.words or (NAMES in left.words and all(HEAD not in b.words for b in before)):
        return "left"  # ftable puts the name of the columns' factor here
    if left.touches(band):
        among_counts = len(after) > 1 and all(is_figure(own.text(HEAD)) for own in after)
        if not band.touches(right) or (len(before) == 1 and among_counts):
            return "left"
        ends = {words[-1].end for words in right.words.values()}
        if left.is_flush_left and right.body and (len(ends) > 1 or right.is_flush_left):
            return "left"
    return "right"

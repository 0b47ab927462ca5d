"""A table in columns of fixed width, as R, pandas and Stata print it.

A *gutter* is a run of screen positions that is blank in every line of the table, and a *band* is
the text between two gutters. Each line near the top is tried as the header, until the bands from
there on look like columns. The lines of such a try have *keys*: `_HEADER`, then `_NAMES` if a line
follows that only names the label columns (as in pandas and R's ftable), then 1, 2, ... for the
body. A *phrase* is words that single spaces separate, and so may be one label.
A *figure* is a cell such as "12", "60%" or "12 (60%)".
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

from ahgm._base.text import width_of
from ahgm._files.forms.delimited import is_rule
from ahgm._files.grid import Grid, TextLine, clean_text, trimmed_row, unsplit_rows
from ahgm._files.numerals import is_figure, is_missing
from ahgm._files.source import SourceFile

_HEADER, _NAMES = 0, -1
_MAX_LINES_TO_HEADER = 8
_MAX_LINE_LENGTH = 10_000
_NO_BREAK_SPACE = re.compile(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)")  # unless it groups digits
# Quoted text is one word, and so is a count with its percentage.
_WORD = re.compile(r'"(?:[^"]|"")*"(?![^ ])|`[^`]*`|\d[\d,.]{0,20}%? +\( *[\d.,]+ ?%?\)|[^ ]+')


class _Word(NamedTuple):
    """Text between spaces, which takes the screen positions from `start` to before `end`."""

    start: int
    end: int
    text: str


class _HeaderGuess(NamedTuple):
    """A line that may hold the labels of the columns."""

    position: int  # in the list of lines
    names_follow: bool = False  # the next line only names the label columns
    labels_end: int = 0  # where the row labels end, if R's caption in the line above shows that


@dataclass
class _Band:
    """The words between two gutters, under the keys of their lines."""

    start: int
    end: int
    words: dict[int, list[_Word]] = field(default_factory=dict)

    def cell(self, key: int) -> str:
        return _cell_text(self.words.get(key, []))

    @property
    def body(self) -> list[str]:
        """Return the non-empty cells below the header."""
        return [self.cell(key) for key in self.words if key > _HEADER]

    @property
    def has_heading(self) -> bool:
        return _HEADER in self.words or _NAMES in self.words

    @property
    def is_numeric(self) -> bool:
        body = self.body
        return any(map(is_figure, body)) and all(map(_is_figure_or_missing, body))

    @property
    def cells_end_together(self) -> bool:
        return len({words[-1].end for words in self.words.values()}) == 1

    @property
    def is_flush_left(self) -> bool:
        """Return whether it holds text, and all its cells start at one position."""
        starts = {words[0].start for words in self.words.values()}
        return len(self.words) > 1 and len(starts) == 1 and not self.is_numeric

    @property
    def is_flush_right(self) -> bool:
        return _HEADER in self.words and self.cells_end_together and not self.is_flush_left

    def touches(self, right: "_Band") -> bool:
        """Return whether one space separates it from the next band wherever both have words."""
        keys = self.words.keys() & right.words.keys()
        return bool(keys) and all(_is_phrase([self.words[k][-1], right.words[k][0]]) for k in keys)

    def __add__(self, right: "_Band") -> "_Band":
        keys = sorted(self.words.keys() | right.words.keys())
        words = {key: self.words.get(key, []) + right.words.get(key, []) for key in keys}
        return _Band(self.start, right.end, words)


def read_aligned(source: SourceFile, lines: list[TextLine]) -> Grid | None:
    """Return the grid of some non-empty lines, or None if they are not aligned."""
    underlined = {number - 1 for number, text in lines if is_rule(text)}
    lines = [TextLine(n, _NO_BREAK_SPACE.sub(" ", text)) for n, text in lines if not is_rule(text)]
    texts = [line.text for line in lines]
    if len(lines) < 2 or not any("  " in text or text[0] == " " for text in texts):
        return None
    if any("\t" in text or len(text) > _MAX_LINE_LENGTH for text in texts):
        return None
    # R pads wide characters by their width on a screen, and pandas by their number.
    for screen_width in (len,) if all(map(str.isascii, texts)) else (width_of, len):
        page = _Page(source, lines, [_find_words(text, screen_width) for text in texts], underlined)
        for guess in page.header_guesses():
            if grid := page.grid_under(guess):
                return grid
    return None


class _Page:
    """Lines that hold a table, and perhaps titles and footnotes. A `position` indexes them."""

    def __init__(
        self,
        source: SourceFile,
        lines: list[TextLine],
        words: list[list[_Word]],
        underlined: set[int],
    ) -> None:
        self._source, self._lines, self._words, self._underlined = source, lines, words, underlined
        n_lines = len(lines)
        count_rows = [k for k in range(n_lines) if _ends_as_counts(words[k])]
        self._holds_counts = len(count_rows) > 1 and 2 * len(count_rows) >= n_lines - 4
        # The table stops after its last row of counts, or else at an empty line near the end.
        breaks = (k for k in range(max(n_lines - 5, 3), n_lines) if not self._follows_directly(k))
        self._stop = count_rows[-1] + 1 if self._holds_counts else next(breaks, n_lines)

    def header_guesses(self) -> Iterator[_HeaderGuess]:
        """Yield the lines that may be the header, those with the most specific evidence first."""
        positions = range(min(_MAX_LINES_TO_HEADER, self._stop - 1))
        for position in positions[1:]:
            if end := self._caption_start(position):
                yield _HeaderGuess(position, labels_end=end)
        for position in filter(self._names_follow, positions):
            yield _HeaderGuess(position, names_follow=True)
        yield from map(_HeaderGuess, positions)

    def _caption_start(self, position: int) -> int:
        """Return where R's name of the column factor starts in the line above, or 0 if none does.

        R starts that name just where the indented row labels end.
        """
        caption, table = self._words[position - 1], self._words[position : self._stop]
        start = caption[0].start
        if not start or not _is_phrase(caption) or not self._follows_directly(position):
            return 0
        words = [word for line in table for word in line]
        is_gutter = not any(word.start <= start < word.end for word in words)
        is_indented = all(2 <= line[0].start < start for line in table[1:])
        ends_labels = any(word.end == start for word in words)
        return start if is_gutter and is_indented and ends_labels else 0

    def _names_follow(self, position: int) -> bool:
        """Return whether the next line has only words, and has them over the row labels."""
        if position + 2 >= self._stop:
            return False
        header, names, first_row = self._words[position : position + 3]
        return (
            names[0].start <= first_row[0].start
            and names[-1].end < min(first_row[-1].start, header[-1].start)
            and not any(is_figure(word.text) for word in names)
            and is_figure(first_row[-1].text)
        )

    def _follows_directly(self, position: int) -> bool:
        """Return whether nothing, or just a rule, lies between a line and the one before."""
        above = self._lines[position - 1].number
        return self._lines[position].number - above == 1 + (above in self._underlined)

    def grid_under(self, guess: _HeaderGuess) -> Grid | None:
        """Return the grid with this header, or None if the lines form no columns under it."""
        top = guess.position
        keys = [_HEADER, _NAMES] if guess.names_follow else [_HEADER]
        keys += range(1, self._stop - top - len(keys) + 1)
        lines = dict(zip(keys, self._words[top : self._stop], strict=True))
        if self._holds_counts and not _is_figure_or_missing(lines[1][-1].text):
            return None
        if guess.names_follow:  # pandas lets the name in the corner run over all label columns
            corner, edge = lines[_HEADER][0], lines[_NAMES][0].end
            if corner.start < edge < corner.end:
                lines[_HEADER] = [corner._replace(end=edge), *lines[_HEADER][1:]]
        bands = _join_label_bands(_find_bands(lines, guess.labels_end), bool(guess.labels_end))
        is_series = _is_pandas_series(bands)
        if not _are_columns(bands, lines, last_may_lack_heading=is_series or guess.names_follow):
            return None
        rows = [
            trimmed_row(self._lines[position].number, [band.cell(key) for band in bands])
            for position, key in enumerate(keys, start=top)
        ]
        if not (rows := [row for row in rows if row.cells]):
            return None
        n_label_columns = sum(_NAMES in band.words for band in bands)
        if not n_label_columns:
            n_label_columns = len(bands) - 1 if is_series else int(guess.labels_end > 0)
        grid = Grid(
            self._source,
            rows,
            "aligned text",
            delimiter=" ",
            has_header=n_label_columns > 0,
            is_underlined=rows[0].line in self._underlined,
            is_typeset=True,
            n_label_columns=n_label_columns,
        )
        if guess.labels_end:
            grid = replace(grid, column_factor=_cell_text(self._words[top - 1]))
            return self._skip_other_lines(grid, top - 1)
        while top and self._follows_directly(top):
            if upper := _upper_header_cells(self._words[top - 1], bands):
                top -= 1
                grid = replace(grid, rows=[trimmed_row(self._lines[top].number, upper), *grid.rows])
            elif not grid.has_header and rows[0][0] and is_figure(rows[0].cells[-1]):
                return None  # the guess may be a row of counts, under a header that is not aligned
            else:
                break
        return self._skip_other_lines(grid, top)

    def _skip_other_lines(self, grid: Grid, top: int) -> Grid | None:
        """Return the grid with the lines around it skipped, or None if one may be a row of it."""
        above, below = self._words[:top], self._words[self._stop :]
        if any(map(_ends_as_counts, above)) and not grid.has_header:
            return None
        if any(sum(is_figure(word.text) for word in line[-2:]) == 2 for line in above):
            return None
        last_row = self._words[self._stop - 1]
        if any(1 < len(ln) <= len(last_row) + 2 and ln[-1].end == last_row[-1].end for ln in below):
            return None
        return replace(grid, skipped=unsplit_rows(self._lines[:top] + self._lines[self._stop :]))


def _find_words(text: str, screen_width: Callable[[str], int]) -> list[_Word]:
    words = []
    text_end = screen_end = 0
    for match in _WORD.finditer(text):
        start = screen_end + match.start() - text_end
        text_end = match.end()
        screen_end = start + screen_width(match[0])
        words.append(_Word(start, screen_end, match[0]))
    return words


def _cell_text(words: list[_Word]) -> str:
    text = " ".join(word.text for word in words)
    is_quoted = len(words) == 1 and len(text) > 1 and text[0] == text[-1] and text[0] in '"`'
    return clean_text(text[1:-1].replace('""', '"') if is_quoted else text)


def _is_phrase(words: list[_Word]) -> bool:
    return all(right.start - left.end == 1 for left, right in pairwise(words))


def _is_figure_or_missing(text: str) -> bool:
    return is_figure(text) or is_missing(text)


def _ends_as_counts(words: list[_Word]) -> bool:
    """Return whether a line ends as a row of counts does, and is no result such as "p = 0.03"."""
    is_result = len(words) > 2 and (words[-2].text in "=<" or words[0].text.endswith("e:"))
    return len(words) > 1 and not is_result and _is_figure_or_missing(words[-1].text)


def _find_bands(lines: dict[int, list[_Word]], labels_end: int) -> list[_Band]:
    """Return the bands between all gutters. Everything before `labels_end` is one band."""
    bands = [_Band(0, labels_end)] if labels_end else []
    for start, end in sorted({word[:2] for words in lines.values() for word in words}):
        if bands and start <= bands[-1].end:
            bands[-1].end = max(end, bands[-1].end)
        else:
            bands.append(_Band(start, end))
    starts = [band.start for band in bands]
    for key, words in lines.items():
        for word in words:
            bands[bisect_right(starts, word.start) - 1].words.setdefault(key, []).append(word)
    return bands


def _join_label_bands(bands: list[_Band], is_first_complete: bool) -> list[_Band]:
    """Return the bands joined across the false gutters that spaces inside labels make.

    Such a gutter shows by leaving a band without a heading, or without a body.
    """
    n_complete = int(is_first_complete)
    joined, pending = bands[:n_complete], bands[n_complete:]
    while pending:
        band = pending.pop(0)
        side_to_join = _side_for_body if band.body else _side_for_heading
        match side_to_join(joined, band, pending):
            case "left" if len(joined) > n_complete:
                joined[-1] += band
            case "left" | "right" if pending:
                pending[0] = band + pending[0]
            case _:
                joined.append(band)
    return joined


def _side_for_body(before: list[_Band], band: _Band, after: list[_Band]) -> str | None:
    """Return the neighbour, "left" or "right", whose labels a band is part of, or else None."""
    if band.has_heading:
        return None
    touches_left = bool(before) and before[-1].touches(band)
    if after and band.touches(after[0]) and not after[0].is_numeric:
        if not before:  # row names, unless they repeat
            return "right" if len(set(band.body)) < len(band.body) and after[0].body else None
        left = before[-1]
        is_left_row_names = len(before) == 1 and not left.has_heading
        is_left_complete = left.is_numeric if is_left_row_names else left.is_flush_right
        if not touches_left or is_left_complete:
            return "right"
    return "left" if touches_left and (bool(after) or not band.is_numeric) else None


def _side_for_heading(before: list[_Band], band: _Band, after: list[_Band]) -> str:
    """Return the neighbour, "left" or "right", whose heading a band without a body is part of."""
    if not before or not after:
        return "left" if before else "right"
    left, right = before[-1], after[0]
    is_first_in_header = not any(_HEADER in other.words for other in before)
    if _NAMES in band.words or (_NAMES in left.words and is_first_in_header):
        return "left"  # ftable puts the name of the columns' factor here
    if left.touches(band):
        precedes_codes = len(after) > 1 and all(is_figure(other.cell(_HEADER)) for other in after)
        if not band.touches(right) or (len(before) == 1 and precedes_codes):
            return "left"
        if (
            left.is_flush_left
            and right.body
            and (not right.cells_end_together or right.is_flush_left)
        ):
            return "left"
    return "right"


def _is_pandas_series(bands: list[_Band]) -> bool:
    """Return whether named columns of labels precede an unnamed one of numbers."""
    if len(bands) < 3:
        return False
    *labels, values = bands
    if values.has_heading or not all(_HEADER in band.words for band in labels):
        return False
    is_flush = all(band.words[_HEADER][0].start == band.start for band in labels)
    return is_flush and values.is_numeric and len(set(labels[0].body)) < len(values.body)


def _are_columns(
    bands: list[_Band], lines: dict[int, list[_Word]], last_may_lack_heading: bool
) -> bool:
    """Return whether the bands are columns, and no accident of text that spaces merely split."""
    need_heading = bands[1:-1] if last_may_lack_heading else bands[1:]
    if len(bands) < 2 or not all(band.has_heading for band in need_heading):
        return False
    for band in bands:
        body = [words for key, words in band.words.items() if key > _HEADER]
        if not body or not all(map(_is_phrase, body)):
            return False
        # Two numbers in a cell, or a word that joins a number in only some cells, are two columns.
        # For each cell, which words are figures: "dose 10" gives [False, True].
        cells = [[is_figure(word.text) for word in words] for words in band.words.values()]
        if any(len(are_figures) > 1 and all(are_figures) for are_figures in cells):
            return False
        has_word_and_figure = [True, False] in cells[1:] or [False, True] in cells[1:]
        if band is not bands[0] and [True] in cells[1:] and has_word_and_figure:
            return False
    # Rows of equally many words, in more bands than that, are full but badly aligned.
    lengths = {len(words) for key, words in lines.items() if key > _HEADER}
    has_empty_cells = any(band.is_numeric and len(band.body) < max(lines) for band in bands[-2:])
    return not (has_empty_cells and len(lengths) == 1 and len(bands) > min(lengths))


def _upper_header_cells(words: list[_Word], bands: list[_Band]) -> list[str] | None:
    """Return a line as an upper row of the header, or None unless it is flush with the counts."""
    ends = [band.end for band in bands]
    cells: list[list[_Word]] = [[] for _ in bands]
    for word in words:
        if (column := bisect_right(ends, word.end - 1)) == len(bands):
            return None
        is_corner = word.start <= bands[0].start and word.end < bands[1].start  # may overhang
        cells[0 if is_corner else column].append(word)
    # pandas pads labels that are no text, such as True and False, on the right to one width.
    widest = max((cell[-1].end - cell[0].start for cell in cells[1:] if cell), default=0)
    are_flush = [
        band.end in (cell[-1].end, cell[0].start + widest)
        for cell, band in zip(cells[1:], bands[1:], strict=True)
        if cell and band.is_numeric and _NAMES not in band.words
    ]
    return list(map(_cell_text, cells)) if are_flush and all(are_flush) else None

"""A table in columns of fixed width, as R, pandas and Stata print it."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ahgm._base.text import width_of
from ahgm._files.forms.bands import HEAD, NAMES, Band, Word, bands_of, is_phrase, joined, words_of
from ahgm._files.forms.delimited import is_rule
from ahgm._files.grid import Grid, Line, Row, cleaned, trimmed
from ahgm._files.numerals import is_figure, is_missing
from ahgm._files.source import SourceFile

_LATEST_HEADER = 8  # lines from the top
_FIXED_SPACE = re.compile(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)")  # unless it groups digits
_WIDEST = 10_000  # characters


@dataclass(frozen=True)
class _Header:
    """A line that may hold the labels of the columns."""

    at: int
    names_follow: bool = False  # the next line only names the label columns
    labels_end: int = 0  # where R's caption, in the line above, shows that the row labels end


def split_aligned(source: SourceFile, lines: list[Line]) -> Grid | None:
    """The grid of some lines, none of them empty, or None where they are not aligned."""
    texts = [(number, _FIXED_SPACE.sub(" ", line)) for number, line in lines if not is_rule(line)]
    is_padded = any("  " in line or line[0] == " " for _, line in texts)
    if len(texts) < 2 or not is_padded or any("\t" in t or len(t) > _WIDEST for _, t in texts):
        return None
    underlined = {number - 1 for number, line in lines if is_rule(line)}
    # R pads wide characters by their width on a screen, and pandas by their number.
    for measure in (len,) if all(line.isascii() for _, line in texts) else (width_of, len):
        page = _Page(source, texts, [words_of(line, measure) for _, line in texts], underlined)
        if grid := next(filter(None, map(page.grid, page.headers())), None):
            return grid
    return None


class _Page:
    def __init__(
        self, source: SourceFile, lines: list[Line], words: list[list[Word]], underlined: set[int]
    ) -> None:
        self._source, self._lines, self._words, self._underlined = source, lines, words, underlined
        counted = [at for at, own in enumerate(words) if _ends_in_figure(own)]
        self._is_counted = len(counted) > 1 and len(counted) >= (len(lines) - 4) / 2
        gaps = (at for at in range(max(len(lines) - 5, 3), len(lines)) if not self._is_adjacent(at))
        self._stop = counted[-1] + 1 if self._is_counted else next(gaps, len(lines))

    def headers(self) -> Iterator[_Header]:
        tops = range(min(_LATEST_HEADER, self._stop - 1))
        for at in tops[1:]:
            if end := self._caption_start(at):
                yield _Header(at, labels_end=end)
        yield from (_Header(at, names_follow=True) for at in tops if self._names_follow(at))
        yield from map(_Header, tops)

    def _caption_start(self, at: int) -> int:
        caption, below = self._words[at - 1], self._words[at : self._stop]
        start = caption[0].start
        if not start or not is_phrase(caption) or not self._is_adjacent(at):
            return 0
        words = [word for own in below for word in own]
        is_gutter = not any(word.start <= start < word.end for word in words)
        is_indented = all(2 <= own[0].start < start for own in below[1:])
        return start * (is_gutter and is_indented and any(word.end == start for word in words))

    def _names_follow(self, at: int) -> bool:
        if at + 2 >= self._stop:
            return False
        head, names, body = self._words[at : at + 3]
        return (
            names[0].start <= body[0].start
            and names[-1].end < min(body[-1].start, head[-1].start)
            and not any(is_figure(word.text) for word in names)
            and is_figure(body[-1].text)
        )

    def _is_adjacent(self, at: int) -> bool:
        above = self._lines[at - 1][0]
        return self._lines[at][0] - above == 1 + (above in self._underlined)

    def grid(self, header: _Header) -> Grid | None:
        at = header.at
        keys = [HEAD, *[NAMES] * header.names_follow]
        keys += range(1, self._stop - at - len(keys) + 1)
        lines = dict(zip(keys, self._words[at : self._stop], strict=True))
        first = lines[1][-1].text
        if self._is_counted and not is_figure(first) and not is_missing(first):
            return None
        if header.names_follow:  # pandas lets the name in the corner run over all label columns
            corner, edge = lines[HEAD][0], lines[NAMES][0].end
            if corner.start < edge < corner.end:
                lines[HEAD] = [corner._replace(end=edge), *lines[HEAD][1:]]
        bands = bands_of(lines, header.labels_end)
        is_series = _is_series(bands)
        if not _are_columns(bands, lines, is_series or header.names_follow):
            return None
        rows = [
            trimmed(self._lines[at + k][0], [band.text(key) for band in bands])
            for k, key in enumerate(keys)
        ]
        labels = sum(NAMES in band.words for band in bands) or (len(bands) - 1) * is_series
        labels = labels or bool(header.labels_end)
        if not (rows := [row for row in rows if row.cells]):
            return None
        grid = Grid(
            self._source,
            rows,
            "aligned text",
            " ",
            has_header=bool(labels),
            is_underlined=rows[0].line in self._underlined,
            is_typeset=True,
            label_columns=labels,
        )
        if header.labels_end:
            return self._cut(replace(grid, column_factor=joined(self._words[at - 1])), at - 1)
        while at and self._is_adjacent(at) and (upper := _placed(self._words[at - 1], bands)):
            at -= 1
            grid = replace(grid, rows=[trimmed(self._lines[at][0], upper), *grid.rows])
        may_be_body = not grid.has_header and rows[0][0] and is_figure(rows[0].cells[-1])
        if may_be_body and at and self._is_adjacent(at):  # under a header that is not aligned
            return None
        return self._cut(grid, at)

    def _cut(self, grid: Grid, start: int) -> Grid | None:
        if any(map(_ends_in_figure, self._words[:start])) and not grid.has_header:
            return None
        if any(sum(is_figure(word.text) for word in own[-2:]) > 1 for own in self._words[:start]):
            return None
        after = range(self._stop, len(self._lines))
        if any(_is_row(self._words[at], self._words[self._stop - 1]) for at in after):
            return None
        outside = self._lines[:start] + self._lines[self._stop :]
        return replace(grid, skipped=tuple(Row(number, [cleaned(t)]) for number, t in outside))


def _ends_in_figure(words: list[Word]) -> bool:
    """Whether a line ends as a row of counts does, and is no result such as "p = 0.03"."""
    is_result = len(words) > 2 and (words[-2].text in "=<" or words[0].text.endswith("e:"))
    last = words[-1].text
    return len(words) > 1 and not is_result and (is_figure(last) or is_missing(last))


def _is_row(words: list[Word], above: list[Word]) -> bool:
    return len(words) > 1 and words[-1].end == above[-1].end and len(words) <= len(above) + 2


def _is_series(bands: list[Band]) -> bool:
    """Whether all columns have a name but the last, as in a series of pandas."""
    if len(bands) < 3 or bands[-1].is_headed or not all(HEAD in b.words for b in bands[:-1]):
        return False
    is_flush = all(band.words[HEAD][0].start == band.start for band in bands[:-1])
    return is_flush and bands[-1].is_numeric and len(set(bands[0].body)) < len(bands[-1].body)


def _are_columns(bands: list[Band], lines: dict[int, list[Word]], last_is_bare: bool) -> bool:
    """Whether the bands are no accident of text that is only split by spaces."""
    if len(bands) < 2 or not all(b.is_headed for b in bands[1 : len(bands) - last_is_bare]):
        return False
    for band in bands:
        cells = [words for line, words in band.words.items() if line > HEAD]
        if not cells or not all(map(is_phrase, cells)):
            return False
        figures = [(len(own), sum(is_figure(w.text) for w in own)) for own in band.words.values()]
        if any(size == count > 1 for size, count in figures):
            return False
        if band is not bands[0] and (1, 1) in figures[1:] and (2, 1) in figures[1:]:
            return False
    sizes = {len(words) for line, words in lines.items() if line > HEAD}
    has_gaps = any(band.is_numeric and len(band.body) < max(lines) for band in bands[-2:])
    return not (has_gaps and len(sizes) == 1 and len(bands) > min(sizes))


def _placed(words: list[Word], bands: list[Band]) -> list[str] | None:
    """The cells of an upper row of the header, whose labels end where their columns do."""
    ends = [band.end for band in bands]
    cells: list[list[Word]] = [[] for _ in bands]
    for word in words:
        if (at := bisect_right(ends, word.end - 1)) == len(bands):
            return None
        is_corner = word.start <= bands[0].start and word.end < bands[1].start  # may overhang
        cells[0 if is_corner else at].append(word)
    # pandas pads labels that are no text, such as True and False, on the right to one width.
    widest = max((own[-1].end - own[0].start for own in cells[1:] if own), default=0)
    over_counts = [
        band.end in (own[-1].end, own[0].start + widest)
        for own, band in zip(cells[1:], bands[1:], strict=True)
        if own and band.is_numeric and NAMES not in band.words
    ]
    return list(map(joined, cells)) if over_counts and all(over_counts) else None

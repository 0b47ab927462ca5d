"""The blank figure of a picture, and users' labels on it: their length and the fonts for them."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from ahgm._base import extras
from ahgm._base.text import width_of

if TYPE_CHECKING:
    from ahgm._pictures.figure import NotebookFigure

INCHES_PER_LETTER = 0.08  # of a label
_INCHES_PER_TITLE_LETTER = 0.095


def drawn_figure(draw: Callable[[Any], None], width: float, height: float) -> "NotebookFigure":
    """Return a figure of this size in inches, with what `draw` puts on it.

    Its text is set in fonts that have the letters, and is never read as mathematics: labels come
    from users' data, where $ and \\ are ordinary signs.
    """
    text_class = extras.load("matplotlib.text", "plot").Text
    from ahgm._pictures.figure import NotebookFigure

    figure = NotebookFigure(figsize=(width, height), layout="constrained")
    draw(figure)
    texts: list[Any] = figure.findobj(text_class)
    families, missing = _font_families({letter for text in texts for letter in text.get_text()})
    for text in texts:
        text.set(fontfamily=families, parse_math=False, usetex=False)
    figure.missing_letters = frozenset(missing)
    return figure


def wrapped(text: str, inches: float) -> str:
    """Return a title broken into lines of about this width.

    Matplotlib's own wrapping would read a label between two $ as mathematics.
    """
    return textwrap.fill(text, int(inches / _INCHES_PER_TITLE_LETTER))


def _font_families(letters: set[str]) -> tuple[list[str], set[str]]:
    """Return font families that together have these letters, and the letters that none has."""
    fonts = extras.load("matplotlib.font_manager", "plot")
    missing = {letter for letter in letters if letter.isprintable() and not letter.isascii()}
    families = ["DejaVu Sans"]

    def supplied_by(path: str) -> set[str]:
        return {letter for letter in missing if fonts.get_font(path).get_char_index(ord(letter))}

    missing -= supplied_by(fonts.findfont(families[0]))
    # Matplotlib's own list misses the fonts that were installed after its first run.
    installed = fonts.findSystemFonts() if missing else []
    for path in sorted(installed, key=lambda p: ("Sans" not in p, "Regular" not in p, p)):
        if not missing or "LastResort" in path:  # that font has a mere box for every letter
            continue
        with suppress(OSError, RuntimeError):  # a font that FreeType cannot open
            if fonts.get_font(path).scalable and (supplied := supplied_by(path)):
                missing -= supplied
                fonts.fontManager.addfont(path)
                families.append(fonts.get_font(path).family_name)
    return families, missing


def shorten_labels(labels: Sequence[str], width: int = 28) -> list[str]:
    """Return the labels cut to about this width. Those that differ stay different."""
    distinct = list(dict.fromkeys(labels))
    short = {label: _cut_middle(label, width) for label in distinct}
    for clash, times in Counter(short.values()).items():
        if times > 1:
            clashing = [label for label in distinct if short[label] == clash]
            columns = enumerate(zip_longest(*clashing))
            difference = next(index for index, letters in columns if len(set(letters)) > 1)
            # Resume at the word in which they first differ, or else three letters earlier.
            word_start = clashing[0].rfind(" ", max(0, difference - 8), difference) + 1
            start = word_start or max(0, difference - 3)
            for label in clashing:
                short[label] = f"{label[:8]}…{_cut_middle(label[start:], width - 9)}"
    times_used = Counter(short.values())
    for number, label in enumerate(distinct, start=1):
        if times_used[short[label]] > 1:
            short[label] += f" ({number})"
    return [short[label] for label in labels]


def _cut_middle(label: str, width: int) -> str:
    """Cut a long label in the middle, since either end may be what tells it apart."""
    label = " ".join(label.split())
    if (full_width := width_of(label)) <= width:
        return label
    kept = max(3, (width - 1) * len(label) // full_width)
    return f"{label[: kept - kept // 3].rstrip()}…{label[-(kept // 3) :].lstrip()}"

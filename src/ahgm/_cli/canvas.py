"""What every picture shares: its file format, its style, its labels and the fonts for them."""

import io
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import click

from ahgm._base import extras
from ahgm._base.errors import InputError
from ahgm._base.text import width_of

BLUE = "#1f5fa8"
_FORMATS = ("png", "svg", "pdf")
_STYLE = {
    "text.parse_math": False,  # labels come from users' files: $ and \ in them are text
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def image_format(path: str) -> str:
    """The format that a file name asks for. It also checks that Matplotlib is there."""
    extras.load("matplotlib", "plot")
    if (suffix := Path(path).suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    return suffix


def rendered(draw: Callable[[Any], None], labels: Iterable[str], form: str) -> bytes:
    """The image file of what `draw` puts on a figure, in fonts that have the labels' script."""
    matplotlib = extras.load("matplotlib", "plot")
    families, missing = _fonts({letter for label in labels for letter in label})
    if missing:
        click.echo(
            f"ahgm: warning: no installed font has {' '.join(sorted(missing)[:8])}, so the picture "
            "shows boxes there; install a font for that script, such as one of the Noto family",
            err=True,
        )
    style = _STYLE | {"font.family": families}
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):
        figure = extras.load("matplotlib.figure", "plot").Figure(layout="constrained")
        draw(figure)
        image = io.BytesIO()
        figure.savefig(image, format=form, dpi=130)
    return image.getvalue()


def _fonts(letters: set[str]) -> tuple[list[str], set[str]]:
    """Families that together have these letters, and the letters that none has."""
    fonts = extras.load("matplotlib.font_manager", "plot")
    missing = {letter for letter in letters if letter.isprintable() and not letter.isascii()}
    families = ["DejaVu Sans"]

    def take(path: str) -> bool:
        has = {letter for letter in missing if fonts.get_font(path).get_char_index(ord(letter))}
        missing.difference_update(has)
        return bool(has)

    take(fonts.findfont(families[0]))
    # Matplotlib's own list misses the fonts that were installed after its first run.
    installed = fonts.findSystemFonts() if missing else []
    for path in sorted(installed, key=lambda p: ("Sans" not in p, "Regular" not in p, p)):
        try:
            if (
                missing
                and fonts.get_font(path).scalable
                and "LastResort" not in path
                and take(path)
            ):
                fonts.fontManager.addfont(path)
                families.append(fonts.get_font(path).family_name)
        except (OSError, RuntimeError):
            continue  # a font that FreeType cannot open
    return families, missing


def shortened(labels: Sequence[str], width: int = 28) -> list[str]:
    """Labels of about this width at most. Those that differ stay different."""
    own = list(dict.fromkeys(labels))
    short = {label: _cut(label, width) for label in own}
    for clash, times in Counter(short.values()).items():
        if times > 1:
            alike = [label for label in own if short[label] == clash]
            letters = enumerate(zip_longest(*alike))
            start = next(place for place, own in letters if len(set(own)) > 1)
            start = alike[0].rfind(" ", max(0, start - 8), start) + 1 or max(0, start - 3)
            for label in alike:
                short[label] = f"{label[:8]}…{_cut(label[start:], width - 9)}"
    times_used = Counter(short.values())
    for place, label in enumerate(own, start=1):
        short[label] += f" ({place})" * (times_used[short[label]] > 1)
    return [short[label] for label in labels]


def _cut(label: str, width: int) -> str:
    """Both ends of a label, since either may be what tells it apart."""
    label = " ".join(label.split())
    if (full := width_of(label)) <= width:
        return label
    kept = max(3, (width - 1) * len(label) // full)
    return f"{label[: kept - kept // 3].rstrip()}…{label[-(kept // 3) :].lstrip()}"

"""What the commands write: JSON that any parser reads, notes and pictures."""

import io
import json
from pathlib import Path
from typing import Any

import click

from ahgm._base import extras
from ahgm._base.errors import InputError
from ahgm._base.results import json_ready
from ahgm._base.silence import ignoring_warnings
from ahgm._files.source import SourceFile
from ahgm._files.writing import require_writable, write_atomically

_DOTS_PER_INCH = 130


def json_text(value: Any) -> str:
    """Return one line of JSON. Rationals are text, infinities "inf" and "-inf", and NaN null."""
    return json.dumps(json_ready(value))


def write_text(path: str | None, text: str) -> None:
    """Write a text and a newline to a file, or to standard output for None or "-"."""
    if path is None or path == "-":
        click.echo(text)
    else:
        write_atomically(path, (text + "\n").encode())


def echo_notes(source: SourceFile) -> None:
    """Tell, on standard error, what was assumed in reading a file."""
    for note in source.notes:
        click.echo(f"ahgm: note: {note}", err=True)


def _image_format(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")


def require_plottable(path: str, input_paths: tuple[str | None, ...]) -> None:
    """Raise, before any work is done, unless a picture can be drawn and written to this file."""
    extras.load("matplotlib", "plot")
    if _image_format(path) not in ("png", "svg", "pdf"):
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    require_writable(path, input_paths)


def write_picture(path: str, figure: Any) -> None:
    """Write a picture to its file, and warn of letters that it could not show."""
    if figure.missing_letters:
        letters = " ".join(sorted(figure.missing_letters)[:8])
        click.echo(
            f"ahgm: warning: no installed font has {letters}, so the picture shows boxes there; "
            "install a font for that script, such as one of the Noto family",
            err=True,
        )
    image = io.BytesIO()
    with ignoring_warnings():  # Matplotlib would name each letter again
        figure.savefig(image, format=_image_format(path), dpi=_DOTS_PER_INCH)
    write_atomically(path, image.getvalue())

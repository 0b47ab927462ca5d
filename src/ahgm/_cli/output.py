"""What the commands write: JSON that any parser reads, notes and pictures."""

import json
import math
from pathlib import Path
from typing import Any

import click
import numpy as np
from gmpy2 import mpz

from ahgm._base import extras
from ahgm._base.errors import InputError
from ahgm._files.source import SourceFile
from ahgm._files.writing import require_writable, write_atomically
from ahgm._report.canvas import Picture


def _plain(value: Any) -> Any:
    """Return a value with NumPy's types made built-in, and what JSON cannot hold replaced.

    So (nan, inf, -inf) becomes [None, "inf", "-inf"], and 10**5000 the string of its digits.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if type(value) is int and value.bit_length() > 10_000:  # about 3,000 digits
        return str(mpz(value))  # Python itself refuses to print more than 4,300
    return value


def json_text(value: Any) -> str:
    """Return one line of JSON. Rationals are text, infinities "inf" and "-inf", and NaN null."""
    return json.dumps(_plain(value), default=str)


def echo_notes(source: SourceFile) -> None:
    """Tell, on standard error, what was assumed in reading a file."""
    for note in source.notes:
        click.echo(f"ahgm: note: {note}", err=True)


def image_format(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")


def require_plottable(path: str, input_paths: tuple[str | None, ...]) -> None:
    """Raise, before any work is done, unless a picture can be drawn and written to this file."""
    extras.load("matplotlib", "plot")
    if image_format(path) not in ("png", "svg", "pdf"):
        raise InputError(f"--plot {path}: the name must end in .png, .svg or .pdf")
    require_writable(path, input_paths)


def write_picture(path: str, picture: Picture) -> None:
    """Write a picture to its file, and warn of letters that it could not show."""
    if picture.missing_letters:
        letters = " ".join(sorted(picture.missing_letters)[:8])
        click.echo(
            f"ahgm: warning: no installed font has {letters}, so the picture shows boxes there; "
            "install a font for that script, such as one of the Noto family",
            err=True,
        )
    write_atomically(path, picture.image)

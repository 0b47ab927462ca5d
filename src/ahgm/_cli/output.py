"""JSON that any parser reads: exact rationals as text, and no bare NaN or Infinity."""

import json
import math
from typing import Any

import click
import numpy as np
from gmpy2 import mpz

from ahgm._files.source import Source


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if type(value) is int and value.bit_length() > 10_000:
        return str(mpz(value))  # past Python's own limit for printing
    return value


def json_text(value: Any) -> str:
    """One line of JSON. Infinities are "inf" and "-inf", and NaN is null."""
    return json.dumps(_plain(value), default=str)


def echo_notes(source: Source) -> None:
    """Tell, on standard error, what was assumed in reading a file."""
    for note in source.notes:
        click.echo(f"ahgm: note: {note}", err=True)

"""A problem as JSON, or a matrix in the format of 4ti2."""

import json
from collections import Counter
from itertools import islice
from typing import Any

from gmpy2 import mpz

from ahgm._base import inputs
from ahgm._files.forms.printed_array import as_json
from ahgm._files.source import SourceFile

_MOST_NUMBERS = 500_000
_KEYS = {
    "a": "A",
    "beta": "beta",
    "x": "x",
    "direction": "direction",
    "basis": "basis",
    "counts": "counts",
    "weights": "weights",
    "row_sums": "row_sums",
    "rows": "row_sums",
    "column_sums": "column_sums",
    "columns": "column_sums",
}
_COMMENTS = {"name", "comment", "description", "source"}


def is_json(source: SourceFile) -> bool:
    """Whether a file starts as JSON does, or as an array that NumPy printed."""
    if source.is_workbook:
        return False
    start = "".join("".join(islice(source.pieces(), 2)).lstrip()[:200].split())
    return start.startswith(("{", "[[", "array([["))


def read_json(source: SourceFile) -> dict[str, Any]:
    """The known keys of a JSON object. Decimals stay text, so that they keep every digit."""
    text = as_json(source, source.text())
    if text.count(",") + text.count("[") > _MOST_NUMBERS:
        raise source.error(f"it is too large: the limit is {_MOST_NUMBERS:,} numbers and lists")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = Counter(_KEYS.get(key.strip().lower(), key) for key, _ in pairs)
        for name in (name for name, times in names.items() if times > 1):
            raise source.error(f"the key {inputs.shown(name)} appears twice")
        return {_KEYS.get(key.strip().lower(), key): value for key, value in pairs}

    def whole(digits: str) -> int:
        if len(digits) > 10 * inputs.MAX_EXPONENT:
            raise source.error(f"a number of {len(digits):,} digits is too large")
        return int(mpz(digits))

    try:
        found = json.loads(
            text, parse_float=str, parse_int=whole, parse_constant=str, object_pairs_hook=unique
        )
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise source.error(f"this is not valid JSON: {error.msg.lower()}", place) from None
    except RecursionError:
        raise source.error("it is nested too deeply") from None
    if not isinstance(found, dict):
        return {"A": found, "counts": found}
    known = {key: found[key] for key in found if key in _KEYS.values()}
    for key, value in known.items():
        if value is None or any(isinstance(entry, bool) for entry in inputs.nested(value, key)[1]):
            raise source.error(f"{key} must hold numbers, not true, false or null")
    return known | {"unknown": sorted(set(found) - set(known) - _COMMENTS)}


def read_problem(source: SourceFile) -> dict[str, Any]:
    """The arguments of `distribution` (A, beta, x), or else of `two_way`."""
    found = read_json(source)
    needed, optional = ("A", "beta"), "x"
    if "A" not in found and ("row_sums" in found or "column_sums" in found):
        needed, optional = ("row_sums", "column_sums"), "weights"
    for key in needed:
        if key not in found:
            raise source.error(f'the key "{key}" is missing; give {{"A": …, "beta": …, "x": …}}')
    strays = found.get("unknown", []) + [key for key in ("x", "weights") if key in found]
    if optional not in found and strays:  # perhaps misspelt weights, which would default to ones
        raise source.error(f'there is no key "{optional}", but a key {inputs.shown(strays[0])}')
    return {key: found.get(key) for key in (*needed, optional)}


def read_system(source: SourceFile) -> dict[str, Any]:
    """A, and whatever else a JSON file holds."""
    if is_json(source):
        found = read_json(source)
        if "A" not in found:
            raise source.error('the key "A" is missing')
        return found
    lines = (line.partition("#")[0] for line in source.text().split("\n"))
    words = " ".join(lines).split(maxsplit=_MOST_NUMBERS)
    if len(words) < 2 or not all(
        word.isascii() and word.isdigit() and len(word) < 10 for word in words[:2]
    ):
        raise source.error("expected JSON, or a 4ti2 matrix that starts with its height and width")
    height, width = map(int, words[:2])
    if len(words) > _MOST_NUMBERS:
        raise source.error(f"it is too large: the limit is {_MOST_NUMBERS:,} numbers")
    if len(words) - 2 != height * width or not width:
        raise source.error(
            f"it announces a {height}×{width} matrix, but holds {len(words) - 2} entries"
        )
    return {"A": [words[start : start + width] for start in range(2, len(words), width)]}

"""The entries for reading a problem (A, β, x) from JSON, or a matrix in the format of 4ti2."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from gmpy2 import mpz

from ahgm._base import inputs
from ahgm._files.source import SourceFile

_MAX_NUMBERS = 500_000
_KEYS = {  # each accepted spelling, in lower case, and the key that it stands for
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
_IGNORED_KEYS = {"name", "comment", "description", "source"}
_NUMPY_REPR = re.compile(
    r"(\s*array\()(.*\])((?:,\s*(?:dtype=\w+|shape=\([\d, ]*\)))*\)\s*)", re.DOTALL
)
_ONLY_NUMBERS = re.compile(r"[\s\d\[\].,eE+-]*")
_PROBLEM_KEY = re.compile(r'(?i:" *(beta|rows|row_sums|column_sums) *")\s*:\s*\[|"A"\s*:\s*\[\s*\[')
_ARRAY_KEY = re.compile(r'" *(counts|weights) *"\s*:\s*\[\s*\[', re.IGNORECASE)
# Numbers may be quoted, as a fraction must be.
_BARE_ARRAY = re.compile(r'\s*array\(.*|[\s\d\[\].,eE+"/-]*', re.DOTALL)


def is_json(source: SourceFile) -> bool:
    """Return whether a file starts as JSON does, or as an array that NumPy printed."""
    if source.binary_form:
        return False
    start = "".join("".join(islice(source.pieces(), 2)).lstrip()[:200].split())
    return start.startswith(("{", "[[", "[{", "array([["))


def is_problem(source: SourceFile) -> bool:
    """Return whether a file is a JSON object with the keys of a problem, and no table or frame."""
    return (
        is_json(source)
        and bool(_PROBLEM_KEY.search(source.text()))
        and "counts" not in read_json(source)
    )


def is_array(source: SourceFile) -> bool:
    """Return whether a file is nested lists of numbers, bare or under "counts" or "weights"."""
    if not is_json(source):
        return False
    text = source.text()
    return bool(_ARRAY_KEY.search(text) or _BARE_ARRAY.fullmatch(text))


@contextmanager
def json_errors(source: SourceFile) -> Iterator[None]:
    """Turn the errors of Python's JSON parser into errors about the file."""
    try:
        yield
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise source.error(f"this is not valid JSON: {error.msg.lower()}", place) from None
    except RecursionError:
        raise source.error("it is nested too deeply") from None


def read_json(source: SourceFile) -> dict[str, Any]:
    """Return the known fields of a JSON object, and the other keys under "unknown".

    A bare array is given as both "A" and "counts". Decimals stay text, to keep every digit.
    """
    text = _numpy_as_json(source, source.text())
    if text.count(",") + text.count("[") > _MAX_NUMBERS:
        raise source.error(f"it is too large: the limit is {_MAX_NUMBERS:,} numbers and lists")

    def with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = Counter(_KEYS.get(key.strip().lower(), key) for key, _ in pairs)
        for name, times in names.items():
            if times > 1:
                raise source.error(f"the key {inputs.shown(name)} appears twice")
        return {_KEYS.get(key.strip().lower(), key): value for key, value in pairs}

    def parse_integer(digits: str) -> int:
        if len(digits) > 10 * inputs.MAX_EXPONENT:
            raise source.error(f"a number of {len(digits):,} digits is too large")
        return int(mpz(digits))

    with json_errors(source):
        fields = json.loads(
            text,
            parse_float=str,
            parse_int=parse_integer,
            parse_constant=str,
            object_pairs_hook=with_unique_keys,
        )
    if not isinstance(fields, dict):
        return {"A": fields, "counts": fields}
    known = {key: fields[key] for key in fields if key in _KEYS.values()}
    for key, value in known.items():
        if value is None or any(isinstance(entry, bool) for entry in inputs.nested(value, key)[1]):
            raise source.error(f"{key} must hold numbers, not true, false or null")
    return known | {"unknown": sorted(set(fields) - set(known) - _IGNORED_KEYS)}


def _numpy_as_json(source: SourceFile, text: str) -> str:
    """Return an array that NumPy printed as JSON, and any other text as it is.

    Every number keeps its line and column, so that an error names the right place.
    """
    if call := _NUMPY_REPR.fullmatch(text):
        text = re.sub(r"\S", " ", call[1]) + call[2]
    if not _ONLY_NUMBERS.fullmatch(text):
        return text
    if "..." in text:
        raise source.error('NumPy left out some numbers ("..."); write the array with savetxt')
    if "," not in text:  # beside commas, a space may group the digits of one number
        text = re.sub(r"(?<=[\d.\]])(?: |(\n))(?=\s*[\d\[-])", r",\1", text)
    return re.sub(r"(?<=\d)\.(?=[\s,\]])", " ", text)  # JSON does not allow "1."


def read_problem(source: SourceFile) -> dict[str, Any]:
    """Return the arguments of `distribution` (A, beta, x), or else those of `two_way`."""
    fields = read_json(source)
    needed, optional = ("A", "beta"), "x"
    if "A" not in fields and ("row_sums" in fields or "column_sums" in fields):
        needed, optional = ("row_sums", "column_sums"), "weights"
    for key in needed:
        if key not in fields:
            raise source.error(f'the key "{key}" is missing; give {{"A": …, "beta": …, "x": …}}')
    stray_keys = fields.get("unknown", []) + [key for key in ("x", "weights") if key in fields]
    if optional not in fields and stray_keys:  # misspelt weights would default to ones
        raise source.error(f'there is no key "{optional}", but a key {inputs.shown(stray_keys[0])}')
    return {key: fields.get(key) for key in (*needed, optional)}


def read_system(source: SourceFile) -> dict[str, Any]:
    """Return the matrix A, with the other fields if the file is JSON."""
    if is_json(source):
        fields = read_json(source)
        if "A" not in fields:
            raise source.error('the key "A" is missing')
        return fields
    lines = (line.partition("#")[0] for line in source.text().split("\n"))
    words = " ".join(lines).split(maxsplit=_MAX_NUMBERS)
    if len(words) < 2 or not all(
        word.isascii() and word.isdigit() and len(word) < 10 for word in words[:2]
    ):
        raise source.error("expected JSON, or a 4ti2 matrix that starts with its height and width")
    height, width = map(int, words[:2])
    if len(words) > _MAX_NUMBERS:
        raise source.error(f"it is too large: the limit is {_MAX_NUMBERS:,} numbers")
    if len(words) - 2 != height * width or not width:
        raise source.error(
            f"it announces a {height}×{width} matrix, but holds {len(words) - 2} entries"
        )
    return {"A": [words[start : start + width] for start in range(2, len(words), width)]}

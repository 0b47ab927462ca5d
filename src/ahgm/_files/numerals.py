"""Numbers as people write them: with grouped thousands, and a decimal point or comma."""

import re
from collections.abc import Iterable
from functools import lru_cache

MISSING = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "null", "-", "–", "—", ".", "?"))
_MARKS = {"point": ".", "comma": ","}
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_COUNT, _SHARE = r"(?P<count>\d[\d,.' ]*?)", r"(?P<share><? ?\d{1,3}(?:[.,·]\d+)?)"
_WITH_SHARE = [
    re.compile(rf"(?:n ?= ?)?{_COUNT} ?[(\[] ?{_SHARE} ?%? ?[)\]]"),
    re.compile(rf"{_SHARE} ?% ?[(\[] ?(?:n ?= ?)?{_COUNT} ?[)\]]"),
    re.compile(rf"(?P<count>\d[\d,.]*),? {_SHARE} ?%"),
    re.compile(r"(?P<count>\d[\d,]*) (?P<share>\d+\.\d\d)( \d+\.\d\d)*"),  # a cell of SAS
]


class Stored(str):
    """A number from a workbook or from JSON, which has a decimal point whatever the locale."""

    __slots__ = ()


def _pattern(decimal: str) -> re.Pattern[str]:
    grouping = f"[{'.' if decimal == ',' else ','} '’_]"
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|[1-9]\d?(?:{grouping}\d\d)+{grouping}\d{{3}}"
    )
    number = rf"(?=[{decimal}]?\d)({whole})?(?:[{decimal}](\d*))?"
    return re.compile(rf"([+-]?){number}((?:[eE][+-]?\d+)?(?: ?/ ?\d+)?)", re.ASCII)


_PATTERNS = {name: _pattern(mark) for name, mark in _MARKS.items()}


@lru_cache(maxsize=1 << 16, typed=True)
def plain(text: str, decimal: str) -> str | None:
    """A number without grouping and with a point, or None for what is no number."""
    pattern = _PATTERNS["point" if isinstance(text, Stored) else decimal]
    if not (match := pattern.fullmatch(text.replace("−", "-").removeprefix("'"))):
        return None
    sign, whole, decimals, rest = match.groups("")
    return sign + re.sub(r"\D", "", whole) + ("." + decimals) * bool(decimals) + rest


@lru_cache(maxsize=1 << 16)
def is_number(text: str) -> bool:
    """Whether it is a number with either decimal mark."""
    return plain(text, "point") is not None or plain(text, "comma") is not None


@lru_cache(maxsize=1 << 14)
def count_and_share(text: str) -> tuple[str, str] | None:
    """The two numbers of a cell such as "12 (60%)"."""
    for pattern in _WITH_SHARE if len(text) < 60 else ():
        if (match := pattern.fullmatch(text)) and is_number(match["count"]):
            return match["count"], match["share"]
    return None


def is_percentage(text: str) -> bool:
    """Whether it is a number with a percent sign."""
    return "%" in text and is_number(text.strip("()% "))


def is_figure(text: str) -> bool:
    """Whether it is a number, a percentage, or a count with its percentage."""
    return is_number(text) or is_percentage(text) or count_and_share(text) is not None


@lru_cache(maxsize=1 << 16, typed=True)
def rough(text: str) -> float | None:
    """The size of a number, as evidence only: 1.234 and 1,234 are taken for thousands."""
    marks = ("comma", "point") if two_readings(text) and "." in text else ("point", "comma")
    number = plain(text, marks[0]) or plain(text, marks[1])
    return None if number is None or "/" in number else float(number)


def is_missing(text: str) -> bool:
    """Whether it is empty, or a usual mark for a missing value."""
    return text.lower() in MISSING


def two_readings(text: str) -> bool:
    """Whether its one mark could be a decimal mark or group thousands, as in 1.234."""
    return not isinstance(text, Stored) and bool(_TWO_READINGS.fullmatch(text))


def decimal_mark(texts: Iterable[str], delimiter: str, whole: bool) -> str | None:
    """The mark that some numbers use: "point" or "comma", or None where they leave it open."""
    numbers = {text for text in texts if not isinstance(text, Stored) and is_number(text)}
    for mark, other in (("point", "comma"), ("comma", "point")):
        if any(plain(text, other) is None for text in numbers):
            return mark
    doubtful = {text for text in numbers if two_readings(text)}
    marks = {text[-4] for text in doubtful}
    if len(marks) != 1:
        return None if marks else "point"
    usual = {";": "comma", ",": "point"}.get(delimiter)
    as_decimal, as_grouping = ("point", "comma") if marks == {"."} else ("comma", "point")
    if not whole:
        return (
            usual
            if usual == as_decimal or delimiter == ","
            else as_decimal
            if marks == {"."} and not usual
            else None
        )
    if doubtful == numbers and all(text.endswith("000") for text in doubtful):
        return usual if usual == as_decimal or delimiter == "," else None
    # A count is whole, so 1,234 groups thousands; 1.234 does where the locale suggests so.
    if marks == {","}:
        return (
            None if usual == "comma" and all(t.endswith("000") for t in doubtful) else as_grouping
        )
    return as_grouping if usual == as_grouping else None

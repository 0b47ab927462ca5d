"""Numbers as people write them: with grouped thousands, and a decimal point or comma."""

import re
from collections.abc import Iterable
from functools import lru_cache

MISSING = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "null", "-", "–", "—", ".", "?"))
_MARKS = {"point": ".", "comma": ","}
_AMBIGUOUS_MARK = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_COUNT = r"(?P<count>\d[\d,.' ]*?)"
_PERCENT = r"(?P<percent><? ?\d{1,3}(?:[.,·]\d+)?)"
_COUNT_WITH_PERCENTAGE = [
    re.compile(rf"(?:n ?= ?)?{_COUNT} ?[(\[] ?{_PERCENT} ?%? ?[)\]]"),
    re.compile(rf"{_PERCENT} ?% ?[(\[] ?(?:n ?= ?)?{_COUNT} ?[)\]]"),
    re.compile(rf"(?P<count>\d[\d,.]*),? {_PERCENT} ?%"),
    re.compile(r"(?P<count>\d[\d,]*) (?P<percent>\d+\.\d\d)( \d+\.\d\d)*"),  # a cell of SAS
]


class StoredNumber(str):
    """A number from a workbook or from JSON, which has a decimal point whatever the locale."""

    __slots__ = ()


def _number_pattern(decimal: str) -> re.Pattern[str]:
    """Return a pattern whose groups are sign, whole part, decimals, and exponent or denominator.

    Digits may be grouped in threes, or in the Indian way (12,34,567).
    """
    grouping = f"[{'.' if decimal == ',' else ','} '’_]"
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+|[1-9]\d?(?:{grouping}\d\d)+{grouping}\d{{3}}"
    )
    number = rf"(?=[{decimal}]?\d)({whole})?(?:[{decimal}](\d*))?"
    return re.compile(rf"([+-]?){number}((?:[eE][+-]?\d+)?(?: ?/ ?\d+)?)", re.ASCII)


_PATTERNS = {name: _number_pattern(mark) for name, mark in _MARKS.items()}


@lru_cache(maxsize=1 << 16, typed=True)
def normalize(text: str, decimal: str) -> str | None:
    """Return a number in plain form, or None: "1.234,5" with decimal="comma" gives "1234.5"."""
    pattern = _PATTERNS["point" if isinstance(text, StoredNumber) else decimal]
    if not (match := pattern.fullmatch(text.replace("−", "-").removeprefix("'"))):
        return None
    sign, whole, decimals, rest = match.groups("")
    return sign + re.sub(r"\D", "", whole) + ("." + decimals) * bool(decimals) + rest


@lru_cache(maxsize=1 << 16)
def is_number(text: str) -> bool:
    """Return whether a text is a number under either decimal mark."""
    return normalize(text, "point") is not None or normalize(text, "comma") is not None


@lru_cache(maxsize=1 << 14)
def count_and_percentage(text: str) -> tuple[str, str] | None:
    """Return the two numbers of a cell such as "12 (60%)", or None for any other cell."""
    for pattern in _COUNT_WITH_PERCENTAGE if len(text) < 60 else ():
        if (match := pattern.fullmatch(text)) and is_number(match["count"]):
            return match["count"], match["percent"]
    return None


def without_percentage(text: str) -> str:
    """Return the count of a cell such as "12 (60%)", and any other cell as it is."""
    pair = count_and_percentage(text)
    return pair[0] if pair else text


def is_percentage(text: str) -> bool:
    return "%" in text and is_number(text.strip("()% "))


def is_figure(text: str) -> bool:
    """Return whether a text is a number, a percentage, or a count with its percentage."""
    return is_number(text) or is_percentage(text) or count_and_percentage(text) is not None


@lru_cache(maxsize=1 << 16, typed=True)
def approximate_value(text: str) -> float | None:
    """Return a number as a float, for evidence only: 1.234 and 1,234 both give 1234."""
    marks = ("comma", "point") if has_ambiguous_mark(text) and "." in text else ("point", "comma")
    number = normalize(text, marks[0]) or normalize(text, marks[1])
    return None if number is None or "/" in number else float(number)


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def has_ambiguous_mark(text: str) -> bool:
    """Return whether a number's one mark could start decimals or group thousands, as in 1.234."""
    return not isinstance(text, StoredNumber) and bool(_AMBIGUOUS_MARK.fullmatch(text))


def infer_decimal_mark(texts: Iterable[str], delimiter: str, are_counts: bool) -> str | None:
    """Return "point" or "comma", or None where the numbers and the delimiter leave it open."""
    numbers = {text for text in texts if not isinstance(text, StoredNumber) and is_number(text)}
    for mark, other in (("point", "comma"), ("comma", "point")):
        if any(normalize(text, other) is None for text in numbers):
            return mark
    ambiguous = set(filter(has_ambiguous_mark, numbers))
    marks = {"point" if "." in text else "comma" for text in ambiguous}
    if len(marks) != 1:
        return None if marks else "point"
    (written,) = marks
    mark_of_locale = {";": "comma", ",": "point"}.get(delimiter)
    are_round = all(text.endswith("000") for text in ambiguous)
    may_be_decimals = not are_counts or (are_round and ambiguous == numbers)
    if may_be_decimals:
        if mark_of_locale in (written, "point"):
            return mark_of_locale
        return "point" if not are_counts and written == "point" and not mark_of_locale else None
    # A count is whole, so 1,234 groups thousands; 1.234 does where the locale suggests so.
    if written == "comma":
        return None if mark_of_locale == "comma" and are_round else "point"
    return "comma" if mark_of_locale == "comma" else None

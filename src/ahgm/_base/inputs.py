"""Turns what users pass into exact numbers, or says what is wrong with it."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from itertools import islice
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from gmpy2 import mpfr, mpq, mpz

from ahgm._base import deadline
from ahgm._base.containers import unpack
from ahgm._base.errors import InputError

Vector = tuple[int, ...]
Matrix = tuple[Vector, ...]
Weights = tuple[mpq, ...]
T = TypeVar("T")

# The words that the options take. `choice` checks a word against one of these types.
ExactMethod = Literal["auto", "hgm", "macaulay", "modular", "groebner", "enumerate", "series"]
TestMethod = Literal["auto", "exact", "monte-carlo"]
RegressionMethod = Literal["exact", "conditional"]
TwoSidedMethod = Literal["probability", "central"]
Alternative = Literal["two-sided", "less", "greater"]
Ordering = Literal["probability", "G2", "X2"]
EXACT_METHODS: tuple[str, ...] = get_args(ExactMethod)
TEST_METHODS: tuple[str, ...] = get_args(TestMethod)

MAX_EXPONENT = 100_000  # a typed 1e999999999 would fill the memory with its digits
_DECIMAL = re.compile(r"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?", re.ASCII)
_MAX_AXES = 32  # it also stops the descent into a list that contains itself
_ENTRIES_PER_CHECK = 4096  # between two looks at the deadline
_MOST_LISTED = 12
_SCALARS = frozenset((int, float, str))
_BUILT_IN = _SCALARS | {list, tuple}  # these are spared the slower checks


def shown(value: object) -> str:
    """Return a value as it appears in a message, cut to fit on a line."""
    if isinstance(value, int) and not isinstance(value, bool):
        value = mpz(value)  # int refuses to print past 4300 digits
    text = repr(str(value)) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 40 else f"{text[:25]}…{text[-10:]}"


def listed(values: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Return the first `most` values as they appear in a message."""
    texts = list(map(shown, islice(values, most + 1)))
    return ", ".join(texts[:most] + ["…"] * (len(texts) > most))


def is_missing(value: Any) -> bool:
    """Return whether a single value is None, NaN, NA, masked, or a blank text."""
    if isinstance(value, str):
        return not value.strip()
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return bool(np.any(value != value))


def rational(value: Any, name: str) -> mpq:
    """Return the exact value of a number. A float means its shortest decimal."""
    if isinstance(value, int | np.integer | np.bool_):
        return mpq(int(value))
    if isinstance(value, mpq):
        return value
    if isinstance(value, np.floating):  # its `str` follows NumPy's print options
        return _from_text(np.format_float_scientific(value, unique=True), name)
    if isinstance(value, str | float | Decimal | mpfr):
        return _from_text(str(value), name)
    if isinstance(value, numbers.Rational) or type(value).__name__ in ("fmpz", "fmpq"):
        return mpq(int(value.numerator), int(value.denominator))
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        raise InputError(f"{name} is missing")
    raise InputError(f"{name} must be a number, not a {type(value).__name__}")


def _from_text(text: str, name: str) -> mpq:
    """Return the exact value of a decimal, such as "1.5e3", or of a quotient of two decimals."""
    top, slash, bottom = text.replace("−", "-").partition("/")
    numerator = _decimal(top.strip(), text, name)
    if not slash:
        return numerator
    denominator = _decimal(bottom.strip(), text, name)
    if denominator == 0:
        raise InputError(f"{name} is {shown(text)}, which has a zero denominator")
    return numerator / denominator


def _decimal(part: str, text: str, name: str) -> mpq:
    """Return the exact value of one decimal `part` of a text. An error quotes the whole text."""
    match = _DECIMAL.fullmatch(part)
    if match is None:
        word = text.strip().lower().lstrip("+-")
        if word in ("nan", "snan", ""):
            raise InputError(f"{name} is missing" + (" (NaN)" if word else ""))
        if word in ("inf", "infinity"):
            raise InputError(f"{name} is infinite")
        raise InputError(f"{name} is {shown(text)}, which is no number such as 3, 0.5 or 2/3")
    sign, whole, decimals, exponent = match.groups("")
    power = mpz(exponent.lstrip("+") or 0)
    if abs(power) > MAX_EXPONENT:
        raise InputError(
            f"{name} is {shown(text)}, too large to hold exactly: "
            f"an exponent must lie within ±{MAX_EXPONENT}"
        )
    magnitude = mpz(whole + decimals) * mpq(10) ** (power - len(decimals))
    return -magnitude if sign == "-" else magnitude


def integer(value: Any, name: str) -> int:
    """Return a whole number as an int, or raise. 12.0 counts as whole."""
    if type(value) is int:
        return value
    if (
        isinstance(value, float | np.floating)
        and value.is_integer()
        and not _is_short_decimal(value)
    ):
        return int(value)
    exact = rational(value, name)
    if exact.denominator != 1:
        raise InputError(f"{name} is {shown(value)}, which is not an integer")
    return int(exact)


def _is_short_decimal(value: float | np.floating) -> bool:
    """Return whether a large float stands for a short decimal, as 1e23 does, not for its bits."""
    return isinstance(value, float) and abs(value) > 2**53 and float(f"{value:.15g}") == value


def count(value: Any, name: str) -> int:
    """Return a whole number ≥ 0 as an int, or raise."""
    whole = integer(value, name)
    if whole < 0:
        raise InputError(f"{name} is {shown(whole)}, which is negative")
    return whole


def generator(rng: Any) -> "np.random.Generator":
    """Return the generator for a user's `rng`. A whole float, which is what R passes, is a seed."""
    is_whole_float = isinstance(rng, float | np.floating) and rng.is_integer()
    try:
        return np.random.default_rng(int(rng) if is_whole_float else rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {shown(rng)}; use a seed ≥ 0 or a NumPy Generator") from None


def draws_and_rng(draws: Any, rng: Any) -> tuple[int | None, Any]:
    """Return a user's number of draws, and what `np.random.default_rng` takes as their source."""
    if draws is not None and (draws := count(draws, "draws")) == 0:
        raise InputError("draws is 0; it must be at least 1")
    if rng is None or (type(rng) is int and rng >= 0):  # making a generator would slow a small test
        return draws, rng
    return draws, generator(rng)


def is_sequence(value: object) -> bool:
    """Return whether a value holds entries in order, as a list does and a text or set does not."""
    if type(value) in _BUILT_IN:
        return type(value) in (list, tuple)
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def _as_rows(value: Any, name: str) -> Any:
    """Convert a frame, or a matrix of another library, to something that iterates by rows."""
    if isinstance(value, np.matrix):
        return np.asarray(value)
    if isinstance(value, np.ndarray | np.generic):
        return value
    if (labelled := unpack(value, name)) is not None:
        return labelled.entries
    for method in ("to_numpy", "toarray", "tolist"):
        if hasattr(value, method):
            return getattr(value, method)()
    return value


def nested(value: Any, name: str) -> tuple[Vector, list[Any]]:
    """Return the shape of any rectangular array, and its entries row by row, unconverted."""
    value = _as_rows(value, name)
    if type(value) is np.ndarray and value.dtype.kind in "iu" and value.size:
        return value.shape, value.ravel().tolist()
    items = [value]  # everything at the depth len(shape)
    shape: list[int] = []
    while not _SCALARS.issuperset(map(type, items)) and any(map(is_sequence, items)):
        deadline.check()
        if len(shape) == _MAX_AXES:
            raise InputError(f"{name} is nested too deeply")
        rows = [list(item) if is_sequence(item) else None for item in items]
        lengths = [None if row is None else len(row) for row in rows]
        for position, length in enumerate(lengths):
            if length != lengths[0]:
                first = f"{name}{subscript(0, shape)} {_length_text(lengths[0])}"
                other = f"{name}{subscript(position, shape)} {_length_text(length)}"
                raise InputError(f"{name} is ragged: {first} but {other}")
        shape.append(lengths[0] or 0)
        items = [item for row in rows for item in row or ()]
        if not _BUILT_IN.issuperset(map(type, items)):
            items = [item if type(item) in _BUILT_IN else _as_rows(item, name) for item in items]
    return tuple(shape), items


def _length_text(length: int | None) -> str:
    return "is a single value" if length is None else f"has {length} entries"


def subscript(position: int, shape: Iterable[int]) -> str:
    """Return the index, such as "[1, 2]", of the entry at a position counted row by row."""
    return str([int(index) for index in np.unravel_index(position, tuple(shape))])


def array(
    value: Any, name: str, convert: Callable[[Any, str], T], axes: int | None = None
) -> tuple[Vector, tuple[T, ...]]:
    """Return the shape of an array and its converted entries, row by row.

    `convert` is `integer`, `count` or `rational`, and an error names the entry. `axes` is the
    number of axes that the array must have.
    """
    shape, entries = nested(value, name)
    if not shape or (axes is not None and len(shape) != axes):
        wanted = {1: "a list of numbers", 2: "a list of rows of numbers"}.get(axes or 0, "an array")
        raise InputError(f"{name} must be {wanted}")
    if convert in (integer, count) and set(map(type, entries)) == {int} and min(entries) >= 0:
        return shape, tuple(entries)
    converted = []
    for position, entry in enumerate(entries):
        if not position % _ENTRIES_PER_CHECK:
            deadline.check()
        try:
            converted.append(convert(entry, "{}"))  # the entry's name is built only for an error
        except InputError as error:
            place = name + subscript(position, shape)
            raise InputError(str(error).replace("{}", place, 1)) from None
    return shape, tuple(converted)


def vector(
    value: Any, name: str, convert: Callable[[Any, str], T], length: int, of: str
) -> tuple[T, ...]:
    """Return a vector with an entry for each of A's `length` rows or columns, as `of` says."""
    _, entries = array(value, name, convert, axes=1)
    if len(entries) != length:
        raise InputError(f"{name} has length {len(entries)}, but A has {length} {of}")
    return entries


def matrix(value: Any, name: str = "A") -> Matrix:
    """Return an integer matrix with at least one row and one column, or raise."""
    (height, width), entries = array(value, name, integer, axes=2)
    if not entries:
        raise InputError(f"{name} is empty")
    return tuple(entries[row * width : (row + 1) * width] for row in range(height))


def choice(value: T, name: str, allowed: Any) -> T:
    """Return the value if it is among the words of a `Literal` or a collection, or raise."""
    words = list(get_args(allowed) or allowed)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name} is {shown(value)}; use one of {', '.join(words)}")
    return value


def require_same_order(given: Any, known: Any, name: str) -> None:
    """Refuse labels that are the known ones in another order."""
    if list(given) != list(known) and set(given) == set(known):
        raise InputError(
            f"{name} has its labels in another order: {list(given)}, not {list(known)}"
        )


def whole_levels(levels: list[Any]) -> list[Any]:
    """Return levels as integers if all are whole floats, as R's codes are."""
    are_whole = all(isinstance(level, float) and level.is_integer() for level in levels)
    return list(map(int, levels)) if are_whole else levels


def sorted_levels(levels: Iterable[Any]) -> list[Any]:
    """Return the levels of a factor in order: numbers, then texts without regard to case."""

    def place(level: Any) -> tuple[Any, ...]:
        return (1, level.casefold(), level) if isinstance(level, str) else (0, level)

    try:
        return sorted(levels, key=place)
    except TypeError:  # such as dates among numbers
        return sorted(levels, key=str)


def confidence(value: Any) -> mpq:
    """Return a confidence level, or raise unless floats can tell it from 0 and its tail from 0."""
    level = rational(value, "confidence_level")
    if not 1e-15 < level < 1 - mpq(1, 10**300):
        raise InputError(f"confidence_level is {shown(value)}; it must lie between 0 and 1")
    return level

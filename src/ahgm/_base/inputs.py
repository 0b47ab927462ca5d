"""Turns what users pass into exact numbers, or says what is wrong with it."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from gmpy2 import mpfr, mpq, mpz

from ahgm._base import deadline
from ahgm._base.errors import InputError

Vector = tuple[int, ...]
Matrix = tuple[Vector, ...]
Weights = tuple[mpq, ...]
T = TypeVar("T")

# The words that `method=` and `--method` take.
EXACT_METHODS = ("auto", "hgm", "macaulay", "groebner", "enumerate", "series")
TEST_METHODS = ("auto", "exact", "monte-carlo")

MAX_EXPONENT = 100_000
_DECIMAL = re.compile(r"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?", re.ASCII)
_MAX_AXES = 32
_SCALARS = frozenset((int, float, str))
_BUILT_IN = _SCALARS | {list, tuple}  # these are spared the slower checks


def shown(value: object) -> str:
    """A value as it appears in a message, cut to fit on a line."""
    if isinstance(value, int) and not isinstance(value, bool):
        value = mpz(value)  # int refuses to print past 4300 digits
    text = repr(str(value)) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 40 else f"{text[:25]}…{text[-10:]}"


def rational(value: Any, name: str) -> mpq:
    """The exact value of a number. A float means its shortest decimal."""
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
    parts = [_DECIMAL.fullmatch(part.strip()) for part in text.replace("−", "-").split("/", 1)]
    values = []
    for part in parts:
        if part is None:
            word = text.strip().lower().lstrip("+-")
            if word in ("nan", "snan", ""):
                raise InputError(f"{name} is missing" + (" (NaN)" if word else ""))
            if word in ("inf", "infinity"):
                raise InputError(f"{name} is infinite")
            raise InputError(f"{name} is {shown(text)}, which is no number such as 3, 0.5 or 2/3")
        sign, whole, decimals, exponent = part.groups("")
        power = mpz(exponent.lstrip("+") or 0)
        if abs(power) > MAX_EXPONENT:
            raise InputError(
                f"{name} is {shown(text)}, too large to hold exactly: "
                f"an exponent must lie within ±{MAX_EXPONENT}"
            )
        size = mpz(whole + decimals) * mpq(10) ** (power - len(decimals))
        values.append(-size if sign == "-" else size)
    if len(values) == 1:
        return values[0]
    if values[1] == 0:
        raise InputError(f"{name} is {shown(text)}, which has a zero denominator")
    return values[0] / values[1]


def integer(value: Any, name: str) -> int:
    """A whole number; 12.0 is one."""
    if type(value) is int:
        return value
    if isinstance(value, float | np.floating) and value.is_integer() and not _is_typed(value):
        return int(value)
    exact = rational(value, name)
    if exact.denominator != 1:
        raise InputError(f"{name} is {shown(value)}, which is not an integer")
    return int(exact)


def _is_typed(value: float | np.floating) -> bool:
    """Whether a large float stands for a short decimal, as 1e23 does, and not for its own bits."""
    return isinstance(value, float) and abs(value) > 2**53 and float(f"{value:.15g}") == value


def count(value: Any, name: str) -> int:
    """A whole number that is not negative."""
    whole = integer(value, name)
    if whole < 0:
        raise InputError(f"{name} is {shown(whole)}, which is negative")
    return whole


def is_sequence(value: object) -> bool:
    """Whether a value holds entries in order."""
    if type(value) in _BUILT_IN:
        return type(value) in (list, tuple)
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)


def _unwrapped(value: Any) -> Any:
    """Frames and the matrices of other libraries do not iterate by rows."""
    if type(value) in _BUILT_IN:
        return value
    if isinstance(value, np.matrix):
        return np.asarray(value)
    if isinstance(value, np.ndarray | np.generic):
        return value
    if hasattr(value, "to_numpy") and hasattr(value, "columns"):
        # Column by column: a common dtype would round large integers to floats.
        return list(zip(*(column.array for _, column in value.items()), strict=True))
    for method in ("to_numpy", "toarray", "tolist"):
        if hasattr(value, method):
            return getattr(value, method)()
    return value


def nested(value: Any, name: str) -> tuple[Vector, list[Any]]:
    """The shape and the entries, row by row, of a rectangular array of any kind."""
    level = [_unwrapped(value)]
    if type(whole := level[0]) is np.ndarray and whole.dtype.kind in "iu" and whole.size:
        return whole.shape, whole.ravel().tolist()
    shape: list[int] = []
    while not _SCALARS.issuperset(map(type, level)) and any(map(is_sequence, level)):
        deadline.check()
        if len(shape) == _MAX_AXES:
            raise InputError(f"{name} is nested too deeply")
        rows = [list(item) if is_sequence(item) else None for item in level]
        lengths = [None if row is None else len(row) for row in rows]
        for position, length in enumerate(lengths):
            if length != lengths[0]:
                first, other = (
                    f"{name}{subscript(at, shape)} "
                    + ("is a single value" if size is None else f"has {size} entries")
                    for at, size in ((0, lengths[0]), (position, length))
                )
                raise InputError(f"{name} is ragged: {first} but {other}")
        shape.append(lengths[0] or 0)
        level = [item for row in rows for item in row or ()]
        if not _BUILT_IN.issuperset(map(type, level)):
            level = list(map(_unwrapped, level))
    return tuple(shape), level


def subscript(position: int, shape: Iterable[int]) -> str:
    """The index, such as [1, 2], of an entry that is counted row by row."""
    return str([int(index) for index in np.unravel_index(position, tuple(shape))])


def array(
    value: Any, name: str, convert: Callable[[Any, str], T], axes: int | None = None
) -> tuple[Vector, tuple[T, ...]]:
    """The shape and the converted entries of an array. An error names the entry."""
    shape, entries = nested(value, name)
    if not shape or (axes is not None and len(shape) != axes):
        wanted = {1: "a list of numbers", 2: "a list of rows of numbers"}.get(axes or 0, "an array")
        raise InputError(f"{name} must be {wanted}")
    if convert in (integer, count) and set(map(type, entries)) == {int} and min(entries) >= 0:
        return shape, tuple(entries)
    converted = []
    for position, entry in enumerate(entries):
        if not position % 4096:
            deadline.check()
        try:
            converted.append(convert(entry, "{}"))
        except InputError as error:
            place = name + subscript(position, shape)
            raise InputError(str(error).replace("{}", place, 1)) from None
    return shape, tuple(converted)


def vector(
    value: Any, name: str, convert: Callable[[Any, str], T], length: int, of: str
) -> tuple[T, ...]:
    """A vector with one entry for each of the `length` rows or columns of A."""
    _, entries = array(value, name, convert, axes=1)
    if len(entries) != length:
        raise InputError(f"{name} has length {len(entries)}, but A has {length} {of}")
    return entries


def matrix(value: Any, name: str = "A") -> Matrix:
    """An integer matrix with at least one row and one column."""
    (height, width), entries = array(value, name, integer, axes=2)
    if not entries:
        raise InputError(f"{name} is empty")
    return tuple(entries[row * width : (row + 1) * width] for row in range(height))


def choice(value: object, name: str, allowed: Iterable[str]) -> str:
    """One of a few words."""
    words = list(allowed)
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name} is {shown(value)}; use one of {', '.join(words)}")
    return value


def confidence(value: Any) -> mpq:
    """A confidence level."""
    level = rational(value, "confidence_level")
    if not 1e-15 < level < 1 - mpq(1, 10**300):
        raise InputError(f"confidence_level is {shown(value)}; it must lie between 0 and 1")
    return level

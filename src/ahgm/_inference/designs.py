"""The linear sub-models of `cmle`: columns D with log x = Dθ."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline, inputs
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._geometry import lattice
from ahgm._geometry.integer_arrays import exact_array

DESIGN_NAMES = ("common", "linear-by-linear")


@dataclass(frozen=True)
class Design:
    """Named columns, as integers with a row for each cell, and the denominator of each."""

    names: list[str]
    columns: np.ndarray
    denominators: list[int]

    @classmethod
    def of(cls, names: Sequence[str], columns: Iterable[Sequence[Any] | np.ndarray]) -> "Design":
        """From columns of numbers that are known to be finite."""
        whole, denominators = [], []
        for column in columns:
            column = column.tolist() if _is_plain(column) else column
            different = dict.fromkeys(column)
            numerators, denominator = lattice.cleared(list(map(_exact, different)))
            scaled = dict(zip(different, numerators, strict=True))
            whole.append([scaled[value] for value in column])
            denominators.append(denominator)
            deadline.check()
        return cls(list(names), exact_array(whole).T, denominators)


def _is_plain(values: Any) -> TypeGuard[np.ndarray]:
    """Whether it is an array that needs no check, entry by entry."""
    plain = type(values) is np.ndarray and (values.dtype == float or values.dtype.kind in "iu")
    return plain and bool(np.isfinite(values).all())


def _exact(value: Any) -> mpq:
    return mpq(repr(value)) if type(value) is float else inputs.rational(value, "design")


def parameter_count(counts: Counts, design: Any) -> int:
    """How many columns a named design has, which is known before they are made; else 1."""
    common = isinstance(design, str) and design == "common" and len(counts.shape) == 3
    return (counts.shape[1] - 1) * (counts.shape[2] - 1) if common else 1


def checked_design(counts: Counts, design: Any, scores: Any) -> Design:
    """The sub-model that a user's arguments describe."""
    if scores is not None and not (isinstance(design, str) and design == "linear-by-linear"):
        raise InputError('scores belong to design="linear-by-linear"')
    if not isinstance(design, str):
        return _given(counts, design)
    inputs.choice(design, "design", DESIGN_NAMES)
    if len(counts.shape) not in (2, 3):
        raise InputError(f'design="{design}" needs an R×C or K×R×C table')
    *_, rows, columns = np.indices(counts.shape).reshape(len(counts.shape), -1)
    height, width = counts.shape[-2:]
    if design == "common" and len(counts.shape) == 3:
        row_names, column_names = counts.labels.names(1), counts.labels.names(2)
        names = [f"common {i}, {j}" for i in row_names[1:] for j in column_names[1:]]
        own = np.where(rows * columns, (rows - 1) * (width - 1) + columns - 1, -1)
        return Design(names, 1 * (own[:, None] == np.arange(len(names))), [1] * len(names))
    (down, first), (across, second) = map(lattice.cleared, checked_scores(scores, height, width))
    products = np.array(down, object)[rows] * np.array(across, object)[columns]
    return Design([design], exact_array(products[:, None]), [first * second])


def checked_scores(scores: Any, height: int, width: int) -> list[tuple[mpq, ...]]:
    """The scores of the rows and of the columns; 0, 1, 2, … for a side that is None."""
    given = (None, None) if scores is None else scores
    if not inputs.is_sequence(given) or len(given := list(given)) != 2:
        raise InputError("scores must be a pair: the scores of the rows, and those of the columns")
    found = [
        inputs.array(range(size) if side is None else side, f"scores[{k}]", inputs.rational, 1)[1]
        for k, (side, size) in enumerate(zip(given, (height, width), strict=True))
    ]
    if tuple(map(len, found)) != (height, width):
        raise InputError(
            f"scores has lengths {len(found[0])} and {len(found[1])}, not {height} and {width}"
        )
    return found


def _given(counts: Counts, design: Any) -> Design:
    entries: Any
    shape, entries = (
        (design.shape, design.ravel())
        if _is_plain(design) and design.ndim
        else inputs.array(design, "design", inputs.rational)
    )
    cells = len(counts.values)
    if not len(entries) or not {shape, shape[:-1]} & {counts.shape, (cells,)}:
        raise InputError(
            f"design has shape {shape}; it needs ({cells}, p) or {counts.shape} + (p,)"
        )
    width = len(entries) // cells
    named = hasattr(design, "columns") and len(set(map(str, design.columns))) == width
    names = map(str, design.columns) if named else (f"design {j}" for j in range(width))
    return Design.of(list(names), (entries[j::width] for j in range(width)))

"""The linear sub-models of `cmle`: columns D with log x = Dθ."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeGuard

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline, inputs, misreadings
from ahgm._base.containers import named_columns
from ahgm._base.counts import Counts
from ahgm._base.errors import InputError
from ahgm._geometry import lattice
from ahgm._geometry.integer_arrays import exact_array

DesignName = Literal["common", "linear-by-linear"]


@dataclass(frozen=True)
class Design:
    """Named columns, as integers with a row for each cell, and the denominator of each."""

    names: list[str]
    columns: np.ndarray
    denominators: list[int]

    @classmethod
    def of(cls, names: Sequence[str], columns: Iterable[Sequence[Any] | np.ndarray]) -> "Design":
        """Return the design with these columns, whose numbers are known to be finite."""
        integer_columns, denominators = [], []
        for column in columns:
            column = column.tolist() if _is_finite_array(column) else column
            distinct_values = dict.fromkeys(column)
            numerators, denominator = lattice.clear_denominators(
                list(map(_as_rational, distinct_values))
            )
            scaled = dict(zip(distinct_values, numerators, strict=True))
            integer_columns.append([scaled[value] for value in column])
            denominators.append(denominator)
            deadline.check()
        return cls(list(names), exact_array(integer_columns).T, denominators)


def _is_finite_array(values: Any) -> TypeGuard[np.ndarray]:
    """Return whether it is an array of finite numbers, which needs no check entry by entry."""
    plain = type(values) is np.ndarray and (values.dtype == float or values.dtype.kind in "iu")
    return plain and bool(np.isfinite(values).all())


def _as_rational(value: Any) -> mpq:
    """Return a number as a rational; a float is the decimal that it prints as."""
    return mpq(repr(value)) if type(value) is float else inputs.rational(value, "design")


def parameter_count(counts: Counts, design: Any) -> int:
    """Return how many columns a named design has, before they are made; for any other, 1."""
    common = isinstance(design, str) and design == "common" and len(counts.shape) == 3
    return (counts.shape[1] - 1) * (counts.shape[2] - 1) if common else 1


def checked_design(counts: Counts, design: Any, scores: Any) -> Design:
    """Return the sub-model that a user's arguments describe."""
    if scores is not None and not (isinstance(design, str) and design == "linear-by-linear"):
        raise InputError('scores belong to design="linear-by-linear"')
    if not isinstance(design, str):
        return _design_of_array(counts, design)
    inputs.choice(design, "design", DesignName)
    if len(counts.shape) not in (2, 3):
        raise InputError(f'design="{design}" needs an R×C or K×R×C table')
    *_, rows, columns = np.indices(counts.shape).reshape(len(counts.shape), -1)
    height, width = counts.shape[-2:]
    if design == "common" and len(counts.shape) == 3:
        row_names, column_names = counts.labels.names(1), counts.labels.names(2)
        names = [f"common {i}, {j}" for i in row_names[1:] for j in column_names[1:]]
        # Each cell outside the first row and column has an indicator, shared by all tables.
        parameter_of = np.where(rows * columns, (rows - 1) * (width - 1) + columns - 1, -1)
        indicators = 1 * (parameter_of[:, None] == np.arange(len(names)))
        return Design(names, indicators, [1] * len(names))
    row_scores, column_scores = checked_scores(scores, height, width)
    misreadings.warn_of_scores_by_position(counts.labels.levels, scores)
    row_integers, row_denominator = lattice.clear_denominators(row_scores)
    column_integers, column_denominator = lattice.clear_denominators(column_scores)
    products = np.array(row_integers, object)[rows] * np.array(column_integers, object)[columns]
    return Design([design], exact_array(products[:, None]), [row_denominator * column_denominator])


def checked_scores(scores: Any, height: int, width: int) -> list[tuple[mpq, ...]]:
    """Return the scores of the rows and of the columns; 0, 1, 2, … for a side that is None."""
    given = (None, None) if scores is None else scores
    if not inputs.is_sequence(given) or len(given := list(given)) != 2:
        raise InputError("scores must be a pair: the scores of the rows, and those of the columns")
    sides = [
        inputs.array(range(size) if side is None else side, f"scores[{k}]", inputs.rational, 1)[1]
        for k, (side, size) in enumerate(zip(given, (height, width), strict=True))
    ]
    if tuple(map(len, sides)) != (height, width):
        raise InputError(
            f"scores has lengths {len(sides[0])} and {len(sides[1])}, not {height} and {width}"
        )
    return sides


def _design_of_array(counts: Counts, design: Any) -> Design:
    """Return the design of an array with a row for each cell, flat or shaped like the counts."""
    entries: Any
    if _is_finite_array(design) and design.ndim:
        shape, entries = design.shape, design.ravel()
    else:
        shape, entries = inputs.array(design, "design", inputs.rational)
    cells = len(counts.values)
    if not len(entries) or not {shape, shape[:-1]} & {counts.shape, (cells,)}:
        raise InputError(
            f"design has shape {shape}; it needs ({cells}, p) or {counts.shape} + (p,)"
        )
    width = len(entries) // cells
    names = [str(name) for name, _ in named_columns(design) or ()] if len(shape) > 1 else []
    if len(set(names)) != width:
        names = [f"design {j}" for j in range(width)]
    return Design.of(names, (entries[j::width] for j in range(width)))

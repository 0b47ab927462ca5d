"""`Table`: counts with the names of their factors and levels."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ahgm._base import inputs
from ahgm._base.containers import LabelledArray
from ahgm._base.counts import Counts, Labels
from ahgm._base.errors import InputError
from ahgm._base.public import public
from ahgm._base.results import Result, Summary
from ahgm._base.summary import shape_text

if TYPE_CHECKING:
    import pandas

_MOST_ROWS_SHOWN = 60
_MOST_COLUMNS_SHOWN = 20


@public
class Table(Result):
    """A table of counts with an axis for each factor. `crosstab` and `read_table` make one.

    Every function that takes a table takes it, and `numpy.asarray` gives its counts.

    Parameters
    ----------
    counts : array_like of counts
        The labels of a frame or an xarray are kept.
    factors : list of str, optional
        The name of each axis.
    labels : list of lists, optional
        The levels of each axis.
    notes : list of str, optional
        What was assumed or left out in making it.

    Examples
    --------
    >>> ahgm.Table([[3, 1], [1, 3]], ["poured", "guess"], [["milk", "tea"]] * 2)
    2×2 table of poured × guess, total 8
    poured  milk  tea
    milk       3    1
    tea        1    3
    """

    def __init__(
        self,
        counts: Any,
        factors: Sequence[str] | None = None,
        labels: Sequence[Sequence[Any]] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        checked = Counts.checked(counts, "counts", warn=False)
        fits_a_word = sum(checked.values) < 2**63
        self._counts = np.array(checked.values, np.int64 if fits_a_word else object)
        self._counts = self._counts.reshape(checked.shape)
        given = checked.labels.plain_levels() if labels is None else labels
        self._levels = _checked_levels(given, checked.shape)
        names = checked.labels.factor_names() if factors is None else factors
        if not inputs.is_sequence(names) or len(names) != len(checked.shape):
            raise InputError(f"factors must have a name for each of the {len(checked.shape)} axes")
        self._factors = tuple(map(str, names))
        self._notes = (notes,) if isinstance(notes, str) else tuple(notes)

    @property
    def counts(self) -> np.ndarray:
        """The counts; Python integers where their total is past 2⁶³."""
        return self._counts.copy()

    @property
    def factors(self) -> list[str]:
        """The name of each axis; "" where it has none."""
        return list(self._factors)

    @property
    def labels(self) -> list[list[Any]]:
        """The levels of each axis."""
        return list(map(list, self._levels))

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out in making the table."""
        return list(self._notes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each factor."""
        return self._counts.shape

    def margin(self, *factors: str | int) -> Table:
        """Return the table of these factors, in this order, summed over the others.

        A factor is given by its name or its axis. Name them all to put the axes in another order.
        """
        if len(factors) == 1 and inputs.is_sequence(factors[0]):
            return self.margin(*factors[0])  # type: ignore[misc]
        kept = list(map(self._axis, factors))
        if not kept or len(set(kept)) < len(kept):
            raise InputError("a margin needs at least one factor, and each only once")
        others = [axis for axis in range(len(self.shape)) if axis not in kept]
        counts, levels, names = self._labelled_array().transposed(kept + others)
        sums = counts.sum(axis=tuple(range(len(kept), counts.ndim)))
        return Table(sums, names[: len(kept)], levels[: len(kept)], self._notes)

    def _axis(self, factor: str | int) -> int:
        if isinstance(factor, str):
            return self._factors.index(inputs.choice(factor, "a factor", self._factors))
        axis, axes = inputs.integer(factor, "an axis"), len(self.shape)
        if not -axes <= axis < axes:
            raise InputError(f"a table of {axes} factors has no axis {axis}")
        return axis % axes

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas frame with a row for each cell: its levels as the index, and `count`."""
        return Labels(self._levels, factors=self._factors).frame({"count": self._counts})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("the counts of a Table cannot be had without a copy")
        return np.array(self._counts, dtype)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        has_same_labels = (self.factors, self.labels) == (other.factors, other.labels)
        return has_same_labels and np.array_equal(self._counts, other._counts)

    def _labelled_array(self) -> LabelledArray:
        return LabelledArray(self._counts, self._levels, self._factors)

    def _columns(self) -> dict[str, Any]:
        """Return a categorical for each factor, and "count", with an entry for each cell."""
        import pandas

        if len({*self._factors, "", "count"}) < len(self._factors) + 2:
            raise InputError('the factors of the table need distinct names other than "count"')
        codes = np.indices(self.shape).reshape(len(self.shape), -1)
        factors = zip(self._factors, codes, self._levels, strict=True)
        columns = {
            name: pandas.Categorical.from_codes(positions, levels)
            for name, positions, levels in factors
        }
        return columns | {"count": self._counts.ravel()}

    def _fields(self) -> dict[str, Any]:
        return self._attributes("factors", "labels", "counts", "notes")

    def _summary(self) -> Summary:
        """Return the table with its last factor across, and the others down."""
        *row_levels, column_levels = self._levels
        of_factors = f" of {' × '.join(self._factors)}" if all(self._factors) else ""
        size = f"{shape_text(self.shape)} table" if row_levels else "One-way table"
        title = f"{size}{of_factors}, total {inputs.shown(int(self._counts.sum()))}"
        grid = self._counts.reshape(-1, len(column_levels))
        shown = grid[:_MOST_ROWS_SHOWN, :_MOST_COLUMNS_SHOWN]
        rows = [
            [*map(str, levels), *map(inputs.shown, counts)]
            for levels, counts in zip(product(*row_levels), shown.tolist(), strict=False)
        ]
        header = [*self._factors[:-1], *map(str, column_levels[:_MOST_COLUMNS_SHOWN])]
        cut = [f"… the first {shown.size:,} of {grid.size:,} cells"] * (shown.size < grid.size)
        return Summary(title, rows, header, [*cut, *self._notes], len(row_levels))


def _plain_levels(axis: Any) -> Sequence[Any]:
    if isinstance(axis, range):
        return axis
    return list(axis.tolist() if hasattr(axis, "tolist") else axis)


def _checked_levels(labels: Any, shape: tuple[int, ...]) -> tuple[Sequence[Any], ...]:
    """Return the levels of each axis as a list, or as the range that stands for no labels."""
    if inputs.is_sequence(labels) and all(map(inputs.is_sequence, labels)):
        levels = tuple(map(_plain_levels, labels))
        if tuple(map(len, levels)) == shape:
            return levels
    raise InputError(f"labels must list the levels of each axis of a {shape_text(shape)} table")

"""The covariates as integers: decimals scaled exactly, and factors as indicators."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline, inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression.columns import DataColumn, checked_label
from ahgm._inference.regression.rounding import scaled_decimals

_COLLINEAR_SINE = 1e-11  # so that a sum of columns that was rounded to floats still counts as one
_NEGLIGIBLE_LOADING = 1e-7  # a column with less is not named as a cause of collinearity
_MOST_UNIQUE_LEVELS = 20  # a longer factor that never repeats is an identifier, or numbers as text
_BYTES_PER_INDICATOR_ENTRY = 50


class Covariate(NamedTuple):
    """One column of the model in integers, which codes the column or term numbered `source`.

    Its `values` are `scale` times the user's, less a constant in each stratum.
    """

    name: str
    source: int
    values: list[int]
    scale: mpq
    aliases: tuple[str, ...] = ()  # other spellings of its name, or of its term's
    is_dispensable: bool = False  # true in an interaction of factors, which may have empty cells

    def array(self) -> np.ndarray:
        """Return the values in machine words if their differences fit those, or else as objects."""
        with suppress(OverflowError):
            words = np.array(self.values, np.int64)
            if -(2**62) < words.min() <= words.max() < 2**62:
                return words
        return np.array(self.values, object)

    def shares(self) -> np.ndarray:
        """Return values that are ≥ 0 as floats, over the largest."""
        values = self.array()
        return np.asarray(values / (values.max() or 1), float)

    @classmethod
    def of(cls, name: str, source: int, numbers: Sequence[mpq]) -> "Covariate":
        """Return the covariate of exact numbers."""
        scale = math.lcm(*{int(number.denominator) for number in numbers})
        return cls(name, source, [int(number * scale) for number in numbers], mpq(scale))

    @classmethod
    def of_column(cls, column: DataColumn, source: int) -> "Covariate":
        """Return the covariate of a column of numbers, as they are written."""
        if (numbers := column.numbers()) is not None and (scaled := scaled_decimals(numbers)):
            return cls(column.name, source, *scaled)
        return cls.of(column.name, source, column.convert(checked_number))


class Covariates(NamedTuple):
    """The covariates, the names of their sources, and the reference level of each factor."""

    coded: list[Covariate]
    sources: list[str]
    references: dict[str, str]


def covariates_of(columns: Sequence[DataColumn], may_be_text: bool, reference: Any) -> Covariates:
    """Return each column of numbers as it is, and each factor as indicators."""
    names = [column.name for column in columns]
    asked = asked_references(reference, names)
    covariates, references = [], {}
    for source, column in enumerate(columns):
        if (levels := factor_levels(column, asked, may_be_text=may_be_text)) is None:
            covariates.append(Covariate.of_column(column, source))
            continue
        references[column.name] = str(levels[0])
        for level in levels[1:]:
            values = [int(entry == level) for entry in column.entries]
            covariates.append(Covariate(f"{column.name}[{level}]", source, values, mpq(1)))
    return Covariates(covariates, names, references)


def asked_references(reference: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return a user's `reference`, which must map some of these columns to levels."""
    if not isinstance(reference, Mapping | None):
        raise InputError('reference must map columns to levels, such as {"race": "white"}')
    return {
        inputs.choice(str(name), "a column of reference", names): level
        for name, level in (reference or {}).items()
    }


def checked_number(value: Any, name: str) -> mpq:
    """Return the exact value of a covariate, which floats must be able to square."""
    if type(value) is float and 1e-50 < abs(value) < 1e50:
        return mpq(repr(value))  # the same as below, and quicker
    number = inputs.rational(value, name)
    if number and not 1e-100 < abs(number) < 1e100:
        raise InputError(f"{name} is {inputs.shown(value)}; use units that keep it within 1e±100")
    return number


def factor_levels(
    column: DataColumn,
    references: Mapping[str, Any],
    is_marked: bool = False,
    may_be_text: bool = True,
) -> list[Any] | None:
    """Return the levels of a factor that occur, the reference first; None for a column of numbers.

    A factor has categories or text, or is named in `references`, or `is_marked` as one.
    """
    is_factor = is_marked or column.categories is not None or column.name in references
    if not is_factor and not (may_be_text and isinstance(column.entries[0], str)):
        return None
    entries = column.convert(checked_label)
    if not (is_factor or all(isinstance(entry, str) for entry in entries)):
        return None
    present = set(entries)
    if len(present) == 1:
        raise InputError(
            f"column {column.name!r} has the one level {inputs.shown(entries[0])}, so it is "
            "collinear with the intercept; leave it out"
        )
    if len(present) == len(entries) > _MOST_UNIQUE_LEVELS:
        raise InputError(
            f"column {column.name!r} has another level in every row, such as "
            f"{inputs.shown(entries[0])}; give it as numbers, or leave it out"
        )
    deadline.require_memory(_BYTES_PER_INDICATOR_ENTRY * len(present) * len(entries))
    levels = [level for level in column.categories or () if level in present]
    levels = levels or inputs.sorted_levels(present)
    if column.name in references:
        first = column.level_named(references[column.name], levels, "to be the reference")
        levels.insert(0, levels.pop(levels.index(first)))
    return levels


def reduce_within_strata(covariate: Covariate, strata: np.ndarray) -> Covariate:
    """Return the covariate as the least integers ≥ 0, with many zeros, that the intercepts allow.

    The exact law is quicker to sum over small and sparse values.
    """
    deadline.check()
    values, scale = covariate.array(), covariate.scale
    # The least value becomes 0, so the sign is chosen to make it the more frequent extreme.
    if (values == values.max()).sum() > (values == values.min()).sum():
        values, scale = -values, -scale
    least = np.full(strata.max() + 1, values.max(), values.dtype)
    np.minimum.at(least, strata, values)
    values -= least[strata]
    common = int(np.gcd.reduce(values)) or 1
    return covariate._replace(values=(values // common).tolist(), scale=scale / common)


def independent_covariates(
    covariates: Sequence[Covariate], strata: np.ndarray
) -> tuple[list[Covariate], list[str]]:
    """Return the covariates that the earlier ones and the intercepts do not determine.

    They come from `reduce_within_strata`. The names of the others come second; one that is not
    dispensable is an error.
    """
    stratum_sizes = np.bincount(strata)
    is_stratified = len(set(strata)) > 1
    kept: list[Covariate] = []
    redundant = []
    # These become the QR decomposition of the kept covariates, each centred within the strata.
    basis = np.zeros((len(covariates), len(strata)))
    triangle = np.zeros((len(covariates), len(covariates)))
    for covariate in covariates:
        deadline.check()
        j, residual = len(kept), covariate.shares()
        residual -= (np.bincount(strata, residual) / np.maximum(stratum_sizes, 1))[strata]
        residual /= np.linalg.norm(residual) or 1
        triangle[:j, j] = 0
        for _ in range(2):  # Gram–Schmidt twice is accurate
            projections = basis[:j] @ residual
            triangle[:j, j] += projections
            residual -= projections @ basis[:j]
        triangle[j, j] = np.linalg.norm(residual)
        if triangle[j, j] >= _COLLINEAR_SINE:
            basis[j] = residual / triangle[j, j]
            kept.append(covariate)
        elif covariate.is_dispensable and kept:
            redundant.append(covariate.name)
        else:
            loadings = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
            involved = [kept[i].name for i in np.flatnonzero(abs(loadings) > _NEGLIGIBLE_LOADING)]
            raise _collinearity_error(covariate.name, involved, is_stratified)
    return kept, redundant


def _collinearity_error(name: str, others: Sequence[str], is_stratified: bool) -> InputError:
    intercepts = "the strata" if is_stratified else "the intercept"
    if not others:
        where = " within each stratum" if is_stratified else ""
        return InputError(
            f"column {name!r} is constant{where}, so it is collinear with {intercepts}; "
            "leave it out"
        )
    return InputError(
        f"column {name!r} is collinear with {', '.join(map(repr, others))} and {intercepts}; "
        "leave one of them out"
    )


def requested_terms(terms: Any, covariates: Sequence[Covariate], names: Sequence[str]) -> list[int]:
    """Return the indices of the covariates in `terms`. A factor stands for all its indicators."""
    if terms is None:
        return list(range(len(covariates)))
    indices = []
    for term in terms if inputs.is_sequence(terms) else [terms]:
        is_index = isinstance(term, int | np.integer) and not isinstance(term, bool)
        if is_index and -len(names) <= term < len(names):
            matches = [
                j for j, covariate in enumerate(covariates) if covariate.source == term % len(names)
            ]
        else:
            matches = [
                j
                for j, covariate in enumerate(covariates)
                if str(term) in (covariate.name, names[covariate.source], *covariate.aliases)
            ]
        if not matches:
            known = ", ".join(
                dict.fromkeys([*names, *(covariate.name for covariate in covariates)])
            )
            raise InputError(
                f"terms has {inputs.shown(term)}, which is no column of X; use an index below "
                f"{len(names)}, or one of {known}"
            )
        indices += matches
    if not indices:
        raise InputError("terms is empty; leave it out to get every column")
    return indices

"""The covariates as integers: decimals scaled exactly, and factors as indicators."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline, inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression.columns import DataColumn, checked_label

_COLLINEAR_SINE = 1e-11  # so that a sum of columns that was rounded to floats still counts as one
_NEGLIGIBLE_LOADING = 1e-7  # a column with less is not named as a cause of collinearity
_MOST_UNIQUE_LEVELS = 20  # a longer factor that never repeats is an identifier, or numbers as text
_LEVELS_SHOWN = 12  # in a message
_BYTES_PER_INDICATOR_ENTRY = 50


class Covariate(NamedTuple):
    """`values` are `scale` times the column `source` of X, less a constant in each stratum."""

    name: str
    source: int
    values: list[int]
    scale: mpq


def covariates_of(
    columns: Sequence[DataColumn], may_be_text: bool, reference: Any
) -> tuple[list[Covariate], dict[str, str]]:
    """Return the covariates, and the reference level of each factor."""
    if not isinstance(reference, Mapping | None):
        raise InputError('reference must map columns to levels, such as {"race": "white"}')
    asked_references = {str(name): level for name, level in (reference or {}).items()}
    names = [column.name for column in columns]
    for name in asked_references:
        inputs.choice(name, "a column of reference", names)
    covariates, references = [], {}
    for source, column in enumerate(columns):
        is_text = may_be_text and all(
            isinstance(entry, str) for entry in column.convert(checked_label)
        )
        if not (is_text or column.categories is not None or column.name in asked_references):
            numbers = column.convert(_checked_number)
            scale = math.lcm(*{int(number.denominator) for number in numbers})
            values = [int(number * scale) for number in numbers]
            covariates.append(Covariate(column.name, source, values, mpq(scale)))
            continue
        entries = column.convert(checked_label)
        first, *others = _levels(column, entries, asked_references)
        references[column.name] = str(first)
        for level in others:
            values = [int(entry == level) for entry in entries]
            covariates.append(Covariate(f"{column.name}[{level}]", source, values, mpq(1)))
    return covariates, references


def _checked_number(value: Any, name: str) -> mpq:
    if type(value) is float and 1e-50 < abs(value) < 1e50:
        return mpq(repr(value))  # the same as below, and quicker
    number = inputs.rational(value, name)
    if number and not 1e-100 < abs(number) < 1e100:
        raise InputError(f"{name} is {inputs.shown(value)}; use units that keep it within 1e±100")
    return number


def _levels(column: DataColumn, entries: list[Any], asked_references: dict[str, Any]) -> list[Any]:
    """Return the levels of a factor that occur, the reference first."""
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
    levels = levels or sorted(present, key=_numbers_then_alphabet)
    if column.name in asked_references:
        wanted = asked_references[column.name]
        matches = [level for level in levels if str(level) == str(wanted) or level == wanted]
        if not matches:
            known = ", ".join(map(inputs.shown, levels[:_LEVELS_SHOWN]))
            known += ", …" if len(levels) > _LEVELS_SHOWN else ""
            raise InputError(
                f"column {column.name!r} has no level {inputs.shown(wanted)} to be the "
                f"reference; its levels are {known}"
            )
        levels.insert(0, levels.pop(levels.index(matches[0])))
    return levels


def _numbers_then_alphabet(level: Any) -> tuple[Any, ...]:
    return (1, level.casefold(), level) if isinstance(level, str) else (0, level)


def reduce_within_strata(covariate: Covariate, strata: Sequence[int]) -> Covariate:
    """Return the covariate as the least integers ≥ 0, with many zeros, that the intercepts allow.

    The exact law is quicker to sum over small and sparse values.
    """
    values, scale = covariate.values, covariate.scale
    if values.count(max(values)) > values.count(min(values)):
        values, scale = [-value for value in values], -scale
    least: dict[int, int] = {}
    for stratum, value in zip(strata, values, strict=True):
        least[stratum] = min(value, least.get(stratum, value))
    deadline.check()
    values = [value - least[stratum] for stratum, value in zip(strata, values, strict=True)]
    common = math.gcd(*values) or 1
    return covariate._replace(values=[value // common for value in values], scale=scale / common)


def require_independent(covariates: Sequence[Covariate], strata: Sequence[int]) -> None:
    """Refuse a covariate from `reduce_within_strata` that the others and intercepts determine."""
    stratum_sizes = np.bincount(strata)
    is_stratified = np.count_nonzero(stratum_sizes) > 1
    intercepts = "the strata" if is_stratified else "the intercept"
    # These become the QR decomposition of the covariates, each centred within the strata.
    basis = np.zeros((len(covariates), len(strata)))
    triangle = np.zeros((len(covariates), len(covariates)))
    for j, (name, _, values, _) in enumerate(covariates):
        deadline.check()
        if not (largest := max(values)):
            where = " within each stratum" if is_stratified else ""
            raise InputError(
                f"column {name!r} is constant{where}, so it is collinear with {intercepts}; "
                "leave it out"
            )
        residual = np.array([value / largest for value in values])
        residual -= (np.bincount(strata, residual) / np.maximum(stratum_sizes, 1))[strata]
        residual /= np.linalg.norm(residual)
        for _ in range(2):  # Gram–Schmidt twice is accurate
            projections = basis[:j] @ residual
            triangle[:j, j] += projections
            residual -= projections @ basis[:j]
        triangle[j, j] = np.linalg.norm(residual)
        if triangle[j, j] < _COLLINEAR_SINE:
            loadings = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
            involved = np.flatnonzero(abs(loadings) > _NEGLIGIBLE_LOADING).tolist()
            others = ", ".join(repr(covariates[i].name) for i in involved)
            raise InputError(
                f"column {name!r} is collinear with {others} and {intercepts}; "
                "leave one of them out"
            )
        basis[j] = residual / triangle[j, j]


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
                if str(term) in (covariate.name, names[covariate.source])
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

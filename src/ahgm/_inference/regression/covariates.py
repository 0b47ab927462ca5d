"""The covariates as integers: decimals scaled exactly, and factors as indicators."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base import deadline, inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression.columns import Column, label

_COLLINEAR = 1e-11  # so that a sum of columns that was rounded to floats still counts as one


class Covariate(NamedTuple):
    """`values` are `scale` times the column `source` of X, less a constant in each stratum."""

    name: str
    source: int
    values: list[int]
    scale: mpq


def covariates_of(
    columns: Sequence[Column], may_be_text: bool, reference: Any
) -> tuple[list[Covariate], dict[str, str]]:
    """The covariates, and the reference level of each factor."""
    if not isinstance(reference, Mapping | None):
        raise InputError('reference must map columns to levels, such as {"race": "white"}')
    asked = {str(name): level for name, level in (reference or {}).items()}
    names = [column.name for column in columns]
    for name in asked:
        inputs.choice(name, "a column of reference", names)
    covariates, references = [], {}
    for source, column in enumerate(columns):
        is_text = may_be_text and all(isinstance(own, str) for own in column.converted(label))
        if not (is_text or column.categories is not None or column.name in asked):
            numbers = column.converted(_number)
            scale = math.lcm(*{int(own.denominator) for own in numbers})
            values = [int(own * scale) for own in numbers]
            covariates.append(Covariate(column.name, source, values, mpq(scale)))
            continue
        entries = column.converted(label)
        first, *others = _levels(column, entries, asked)
        references[column.name] = str(first)
        for level in others:
            values = [int(entry == level) for entry in entries]
            covariates.append(Covariate(f"{column.name}[{level}]", source, values, mpq(1)))
    return covariates, references


def _number(value: Any, name: str) -> mpq:
    if type(value) is float and 1e-50 < abs(value) < 1e50:
        return mpq(repr(value))  # the same as below, and quicker
    number = inputs.rational(value, name)
    if number and not 1e-100 < abs(number) < 1e100:
        raise InputError(f"{name} is {inputs.shown(value)}; use units that keep it within 1e±100")
    return number


def _levels(column: Column, entries: list[Any], asked: dict[str, Any]) -> list[Any]:
    """The levels that occur, the reference first."""
    present = set(entries)
    if len(present) == 1:
        raise InputError(
            f"column {column.name!r} has the one level {inputs.shown(entries[0])}, so it is "
            "collinear with the intercept; leave it out"
        )
    if len(present) == len(entries) > 20:
        raise InputError(
            f"column {column.name!r} has another level in every row, such as "
            f"{inputs.shown(entries[0])}; give it as numbers, or leave it out"
        )
    deadline.require_memory(50 * len(present) * len(entries))
    levels = [level for level in column.categories or () if level in present] or sorted(
        present, key=lambda own: (1, own.casefold(), own) if isinstance(own, str) else (0, own)
    )
    if column.name in asked:
        wanted = asked[column.name]
        found = [level for level in levels if str(level) == str(wanted) or level == wanted]
        if not found:
            known = ", ".join(map(inputs.shown, levels[:12])) + ", …" * (len(levels) > 12)
            raise InputError(
                f"column {column.name!r} has no level {inputs.shown(wanted)} to be the "
                f"reference; its levels are {known}"
            )
        levels.insert(0, levels.pop(levels.index(found[0])))
    return levels


def centred(covariate: Covariate, strata: Sequence[int]) -> Covariate:
    """The least integers ≥ 0, and the most zeros, that the intercepts allow."""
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
    """Refuse a centred covariate that the others and the intercepts determine."""
    sizes = np.bincount(strata)
    constant = "the strata" if np.count_nonzero(sizes) > 1 else "the intercept"
    basis, triangle = np.zeros((len(covariates), len(strata))), np.zeros((len(covariates),) * 2)
    for j, (name, _, values, _) in enumerate(covariates):
        deadline.check()
        if not (largest := max(values)):
            where = " within each stratum" * (constant == "the strata")
            raise InputError(
                f"column {name!r} is constant{where}, so it is collinear with {constant}; "
                "leave it out"
            )
        rest = np.array([value / largest for value in values])
        rest -= (np.bincount(strata, rest) / np.maximum(sizes, 1))[strata]
        rest /= np.linalg.norm(rest)
        for _ in range(2):  # Gram–Schmidt twice is accurate
            triangle[:j, j] += (parts := basis[:j] @ rest)
            rest -= parts @ basis[:j]
        triangle[j, j] = np.linalg.norm(rest)
        if triangle[j, j] < _COLLINEAR:
            parts = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
            involved = np.flatnonzero(abs(parts) > 1e-7).tolist()
            others = ", ".join(repr(covariates[i].name) for i in involved)
            raise InputError(
                f"column {name!r} is collinear with {others} and {constant}; leave one of them out"
            )
        basis[j] = rest / triangle[j, j]


def chosen(terms: Any, covariates: Sequence[Covariate], names: Sequence[str]) -> list[int]:
    """The covariates that `terms` asks for. A factor stands for all its indicators."""
    if terms is None:
        return list(range(len(covariates)))
    found = []
    for term in terms if inputs.is_sequence(terms) else [terms]:
        is_index = isinstance(term, int | np.integer) and not isinstance(term, bool)
        if is_index and -len(names) <= term < len(names):
            own = [j for j, one in enumerate(covariates) if one.source == term % len(names)]
        else:
            own = [
                j for j, one in enumerate(covariates) if str(term) in (one.name, names[one.source])
            ]
        if not own:
            known = ", ".join(dict.fromkeys([*names, *(one.name for one in covariates)]))
            raise InputError(
                f"terms has {inputs.shown(term)}, which is no column of X; use an index below "
                f"{len(names)}, or one of {known}"
            )
        found += own
    if not found:
        raise InputError("terms is empty; leave it out to get every column")
    return found

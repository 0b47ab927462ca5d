"""The checked data of a regression."""

from collections import Counter
from typing import Any, NamedTuple

from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression import covariates as covariate_tools
from ahgm._inference.regression.columns import Column, columns_of, has_names, label
from ahgm._inference.regression.covariates import Covariate
from ahgm._poisson.log_pmf import require_float_sized


class Data(NamedTuple):
    """The rows that hold something. `sizes` are trials, or exposures; strata count from 0."""

    is_logistic: bool
    y: list[int]
    sizes: list[Any]
    strata: list[int]
    covariates: list[Covariate]
    terms: list[int]
    references: dict[str, str]

    @classmethod
    def checked(
        cls, is_logistic: bool, y: Any, X: Any, sizes: Any, strata: Any, terms: Any, reference: Any
    ) -> "Data":
        """The data that a user's arguments describe."""
        response, columns = Column.of(y, "y"), columns_of(X, "X")
        if not response.entries or not columns:
            raise InputError("X has no column" if response.entries else "y is empty")
        names = [column.name for column in columns]
        for name, times in Counter(names).items():
            if times > 1:
                raise InputError(f"X has {times} columns named {name!r}")
        for column in columns:
            named = column._replace(name=f"X[{column.name!r}]" if has_names(X) else "X")
            named.require_rows_of(response)
        counts = response.converted(inputs.count)
        amounts = _sizes(is_logistic, sizes, response, counts)
        require_float_sized(sum(amounts if is_logistic else counts))
        labels = _strata(strata, response)
        covariates, references = covariate_tools.covariates_of(columns, has_names(X), reference)
        if not (rows := [row for row, amount in enumerate(amounts) if amount]):
            raise InputError(f"every row has {'0 trials' if is_logistic else 'the exposure 0'}")
        numbers: dict[Any, int] = {}
        codes = [numbers.setdefault(labels[row], len(numbers)) for row in rows]
        covariates = [
            covariate_tools.centred(own._replace(values=[own.values[row] for row in rows]), codes)
            for own in covariates
        ]
        wanted = covariate_tools.chosen(terms, covariates, names)
        covariate_tools.require_independent(covariates, codes)
        counts, amounts = ([own[row] for row in rows] for own in (counts, amounts))
        return cls(is_logistic, counts, amounts, codes, covariates, wanted, references)


def _exposure(value: Any, name: str) -> mpq:
    if (amount := inputs.rational(value, name)) < 0:
        raise InputError(f"{name} is {inputs.shown(value)}, which is negative")
    return amount


def _sizes(is_logistic: bool, given: Any, response: Column, counts: list[int]) -> list[Any]:
    name = "trials" if is_logistic else "exposure"
    convert = inputs.count if is_logistic else _exposure
    if inputs.is_sequence(given):
        column = Column.of(given, name)
        column.require_rows_of(response)
        amounts = column.converted(convert)
    else:
        amounts = [convert(1 if given is None else given, name)] * len(counts)
    for row, (count, amount) in enumerate(zip(counts, amounts, strict=True)):
        if count > amount if is_logistic else count and not amount:
            cause = f"more successes than its {amount} trials" if is_logistic else "with exposure 0"
            if given is None:
                cause = "but without trials= a response is 0 or 1"
            raise InputError(f"{response.at(row)} is {inputs.shown(count)}, {cause}")
    return amounts


def _strata(given: Any, response: Column) -> list[Any]:
    """The label of each row; of several columns, their combination."""
    if given is None:
        return [0] * len(response.entries)
    is_single = not has_names(given) or getattr(given, "ndim", 2) == 1
    is_single = is_single and not (inputs.is_sequence(given) and getattr(given, "ndim", 1) == 2)
    columns = [Column.of(given, "strata")] if is_single else columns_of(given, "strata")
    if not columns:
        raise InputError("strata has no column")
    for column in columns:
        column._replace(name="strata").require_rows_of(response)
    return list(zip(*(column.converted(label) for column in columns), strict=True))

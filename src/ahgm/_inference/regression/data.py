"""The checked data of a regression."""

from collections import Counter
from typing import Any, NamedTuple

from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression.columns import DataColumn, checked_label, columns_of, has_names
from ahgm._inference.regression.covariates import (
    Covariate,
    covariates_of,
    reduce_within_strata,
    requested_terms,
    require_independent,
)
from ahgm._poisson.log_pmf import require_float_sized


class RegressionData(NamedTuple):
    """The rows that have any trials or exposure."""

    is_logistic: bool
    y: list[int]
    sizes: list[Any]  # the trials, or the exposures
    strata: list[int]  # numbered from 0
    covariates: list[Covariate]
    terms: list[int]  # the covariates to report, in the order asked for
    references: dict[str, str]  # the reference level of each factor

    @classmethod
    def checked(
        cls, is_logistic: bool, y: Any, X: Any, sizes: Any, strata: Any, terms: Any, reference: Any
    ) -> "RegressionData":
        """Return the data that a user's arguments describe, or raise an InputError."""
        response, columns = DataColumn.of(y, "y"), columns_of(X, "X")
        if not response.entries or not columns:
            raise InputError("X has no column" if response.entries else "y is empty")
        names = [column.name for column in columns]
        for name, times in Counter(names).items():
            if times > 1:
                raise InputError(f"X has {times} columns named {name!r}")
        for column in columns:
            shown_name = f"X[{column.name!r}]" if has_names(X) else "X"
            column._replace(name=shown_name).require_rows_of(response)
        counts = response.convert(inputs.count)
        sizes = _checked_sizes(is_logistic, sizes, response, counts)
        require_float_sized(sum(sizes if is_logistic else counts))
        labels = _stratum_labels(strata, response)
        covariates, references = covariates_of(columns, has_names(X), reference)
        rows = [row for row, size in enumerate(sizes) if size]
        if not rows:
            raise InputError(f"every row has {'0 trials' if is_logistic else 'the exposure 0'}")

        def kept(values: list[Any]) -> list[Any]:
            return [values[row] for row in rows]

        number_of: dict[Any, int] = {}
        strata = [number_of.setdefault(label, len(number_of)) for label in kept(labels)]
        covariates = [
            reduce_within_strata(covariate._replace(values=kept(covariate.values)), strata)
            for covariate in covariates
        ]
        terms = requested_terms(terms, covariates, names)
        require_independent(covariates, strata)
        return cls(is_logistic, kept(counts), kept(sizes), strata, covariates, terms, references)


def _checked_exposure(value: Any, name: str) -> mpq:
    if (exposure := inputs.rational(value, name)) < 0:
        raise InputError(f"{name} is {inputs.shown(value)}, which is negative")
    return exposure


def _checked_sizes(
    is_logistic: bool, given: Any, response: DataColumn, counts: list[int]
) -> list[Any]:
    """Return the trials or the exposure of each row, which must allow its count."""
    name = "trials" if is_logistic else "exposure"
    check = inputs.count if is_logistic else _checked_exposure
    if inputs.is_sequence(given):
        column = DataColumn.of(given, name)
        column.require_rows_of(response)
        sizes = column.convert(check)
    else:
        sizes = [check(1 if given is None else given, name)] * len(counts)
    for row, (count, size) in enumerate(zip(counts, sizes, strict=True)):
        is_impossible = count > size if is_logistic else count > 0 and size == 0
        if is_impossible:
            cause = f"more successes than its {size} trials" if is_logistic else "with exposure 0"
            if given is None:
                cause = "but without trials= a response is 0 or 1"
            raise InputError(f"{response.entry_name(row)} is {inputs.shown(count)}, {cause}")
    return sizes


def _stratum_labels(given: Any, response: DataColumn) -> list[Any]:
    """Return the stratum of each row; of several columns, their combination."""
    if given is None:
        return [0] * len(response.entries)
    axes = getattr(given, "ndim", None)
    is_table = (has_names(given) and axes != 1) or (inputs.is_sequence(given) and axes == 2)
    columns = columns_of(given, "strata") if is_table else [DataColumn.of(given, "strata")]
    if not columns:
        raise InputError("strata has no column")
    for column in columns:
        column._replace(name="strata").require_rows_of(response)
    return list(zip(*(column.convert(checked_label) for column in columns), strict=True))

"""The checked data of a regression."""

import math
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ahgm._base import inputs
from ahgm._base.errors import InputError
from ahgm._inference.regression.columns import DataColumn, checked_label
from ahgm._inference.regression.covariates import (
    Covariate,
    independent_covariates,
    reduce_within_strata,
    requested_terms,
)
from ahgm._inference.regression.responses import coded_response
from ahgm._inference.regression.variables import Arguments, Variables
from ahgm._poisson.log_pmf import require_float_sized


class RegressionData(NamedTuple):
    """The rows that have any trials or exposure. A row with a frequency is its copies, pooled."""

    is_logistic: bool
    y: list[int]
    sizes: list[Any]  # the trials, or the exposures
    strata: list[int]  # numbered from 0
    covariates: list[Covariate]
    terms: list[int]  # the covariates to report, in the order asked for
    references: dict[str, str]  # the reference level of each factor
    sources: list[str]  # the columns of X or the terms of the formula, which the covariates code
    success: str | None  # the level of the response that counts as 1, if it has levels
    notes: list[str]  # how the data were read
    log_pooling: float  # by how much pooling the copies of rows raises the log likelihood

    @classmethod
    def checked(cls, given: Arguments) -> "RegressionData":
        """Return the data that a user's arguments describe, or raise an InputError."""
        is_logistic, variables = given.is_logistic, Variables.of(given)
        response, notes = variables.response, list(variables.notes)
        counts, success = coded_response(response, given.success, is_logistic)
        if success is not None:
            notes.insert(0, f"Success: {response.name} = {success}")
        sizes, log_pooling = _checked_sizes(given, variables, counts), 0.0
        if variables.frequencies:
            frequencies = variables.frequencies.convert(inputs.count)
            counts, sizes, log_pooling = _pooled(is_logistic, counts, sizes, frequencies)
        require_float_sized(sum(sizes if is_logistic else counts))
        rows = [row for row, size in enumerate(sizes) if size]
        if not rows:
            raise InputError(f"every row has {'0 trials' if is_logistic else 'the exposure 0'}")

        def kept(values: list[Any]) -> list[Any]:
            return values if len(rows) == len(values) else [values[row] for row in rows]

        strata = _numbered([kept(column.convert(checked_label)) for column in variables.strata])
        strata = strata or [0] * len(rows)
        coded, sources, references = variables.covariates
        labels = np.array(strata)
        reduced = [reduce_within_strata(c._replace(values=kept(c.values)), labels) for c in coded]
        covariates, redundant = independent_covariates(reduced, labels)
        if redundant:
            notes.append(f"Left out, as the other terms determine them: {', '.join(redundant)}")
        terms = requested_terms(given.terms, covariates, sources)
        model = covariates, terms, references, sources
        return cls(
            is_logistic, kept(counts), kept(sizes), strata, *model, success, notes, log_pooling
        )

    def covariates_named(self, terms: Any) -> list[int]:
        """Return the indices of the covariates of these terms. A factor stands for all its levels.

        A term is a name or an index, as in `terms=`.
        """
        return list(dict.fromkeys(requested_terms(terms, self.covariates, self.sources)))


def _numbered(label_columns: list[list[Any]]) -> list[int]:
    """Return the number of each row's combination of labels, in the order of first appearance."""
    rows = label_columns[0] if len(label_columns) == 1 else list(zip(*label_columns, strict=True))
    number_of = {row: number for number, row in enumerate(dict.fromkeys(rows))}
    return list(map(number_of.__getitem__, rows))


def _checked_exposure(value: Any, name: str) -> mpq:
    if (exposure := inputs.rational(value, name)) < 0:
        raise InputError(f"{name} is {inputs.shown(value)}, which is negative")
    return exposure


def _checked_sizes(given: Arguments, variables: Variables, counts: list[int]) -> list[Any]:
    """Return the trials or the exposure of each row, which must allow its count."""
    if variables.failures:
        failures = variables.failures.convert(inputs.count)
        return [count + failed for count, failed in zip(counts, failures, strict=True)]
    is_logistic, stated = given.is_logistic, variables.sizes
    check = inputs.count if is_logistic else _checked_exposure
    if isinstance(stated, DataColumn):
        sizes = stated.convert(check)
    else:
        sizes = [check(1 if stated is None else stated, given.sizes_name)] * len(counts)
    for row, (count, size) in enumerate(zip(counts, sizes, strict=True)):
        is_impossible = count > size if is_logistic else count > 0 and size == 0
        if is_impossible:
            cause = f"more successes than its {size} trials" if is_logistic else "with exposure 0"
            if stated is None:
                cause = "but without trials= a response is 0 or 1; success= names any other code"
            entry = variables.response.entry_name(row)
            raise InputError(f"{entry} is {inputs.shown(count)}, {cause}")
    return sizes


def _pooled(
    is_logistic: bool, counts: list[int], sizes: list[Any], frequencies: list[int]
) -> tuple[list[int], list[Any], float]:
    """Return each row's count and size times its frequency, and `RegressionData.log_pooling`."""
    rows = list(zip(counts, sizes, frequencies, strict=True))
    require_float_sized(
        sum(times * (size if is_logistic else count) for count, size, times in rows)
    )

    def log_constant(count: int, size: Any) -> float:
        """Return the log of the part of a row's probability that no coefficient changes."""
        if is_logistic:
            return math.lgamma(size + 1) - math.lgamma(size - count + 1) - math.lgamma(count + 1)
        return count * math.log(size) - math.lgamma(count + 1) if count else 0.0

    log_pooling = math.fsum(
        log_constant(times * count, times * size) - times * log_constant(count, size)
        for count, size, times in rows
    )
    pooled_counts = [times * count for count, _, times in rows]
    return pooled_counts, [times * size for _, size, times in rows], log_pooling

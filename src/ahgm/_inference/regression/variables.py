"""The variables of a regression, from arrays or from a formula and its data."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from ahgm._base import inputs
from ahgm._base.containers import named_columns
from ahgm._base.errors import InputError, warn_of_reading
from ahgm._base.misreadings import unused_counts
from ahgm._base.model_terms import ModelTerms
from ahgm._base.table import Table
from ahgm._inference.regression.columns import DataColumn, columns_of, has_names
from ahgm._inference.regression.covariates import Covariates, covariates_of


class Arguments(NamedTuple):
    """What a user gave to either regression; `sizes` are the trials or the exposure."""

    is_logistic: bool
    y: Any
    X: Any
    sizes: Any = None
    strata: Any = None
    terms: Any = None
    reference: Any = None
    frequencies: Any = None
    success: Any = None

    @property
    def sizes_name(self) -> str:
        """The keyword under which the user gave the sizes."""
        return "trials" if self.is_logistic else "exposure"


class Variables(NamedTuple):
    """Columns of one length. `sizes` may also be one number for all rows."""

    response: DataColumn
    failures: DataColumn | None
    sizes: Any
    frequencies: DataColumn | None
    strata: list[DataColumn]
    covariates: Covariates
    notes: list[str]  # on the rows that were left out

    @classmethod
    def of(cls, given: Arguments) -> "Variables":
        """Return the variables that a user's arguments describe."""
        is_formula = isinstance(given.y, str | ModelTerms)
        return _of_formula(given) if is_formula else _of_arrays(given)


def _of_arrays(given: Arguments) -> Variables:
    """Return the variables of a response `y` and the covariates `X`."""
    if isinstance(given.strata, str) or isinstance(given.frequencies, str):
        raise InputError("strata and frequencies can name columns only beside a formula")
    response, columns = DataColumn.of(given.y, "y"), columns_of(given.X, "X")
    if not response.entries or not columns:
        raise InputError("X has no column" if response.entries else "y is empty")
    for name, times in Counter(column.name for column in columns).items():
        if times > 1:
            raise InputError(f"X has {times} columns named {name!r}")
    is_named = has_names(given.X)
    for column in columns:
        column._replace(name=f"X[{column.name!r}]" if is_named else "X").require_rows_of(response)
    sizes, frequencies, strata = _row_columns(given, response)
    covariates = covariates_of(columns, is_named, given.reference)
    return Variables(response, None, sizes, frequencies, strata, covariates, [])


def _row_columns(given: Arguments, other: DataColumn) -> tuple[Any, Any, list[DataColumn]]:
    """Return the sizes, the frequencies and the strata, which must have the rows of `other`."""
    sizes, frequencies, strata = given.sizes, given.frequencies, []
    if inputs.is_sequence(sizes):
        sizes = DataColumn.of(sizes, given.sizes_name)
        sizes.require_rows_of(other)
    if frequencies is not None:
        frequencies = DataColumn.of(frequencies, "frequencies")
        frequencies.require_rows_of(other)
    if given.strata is not None:
        strata = _columns_of_strata(given.strata)
    for column in strata:
        column._replace(name="strata").require_rows_of(other)
    return sizes, frequencies, strata


def _columns_of_strata(strata: Any) -> list[DataColumn]:
    """Return one column of labels, or the several columns of a frame, a mapping or a matrix."""
    axes = getattr(strata, "ndim", None)
    has_columns = axes == 2 or (has_names(strata) and axes != 1)
    columns = columns_of(strata, "strata") if has_columns else [DataColumn.of(strata, "strata")]
    if not columns:
        raise InputError("strata has no column")
    return columns


def _of_formula(given: Arguments) -> Variables:
    """Return the variables of the formula `y` in the data `X`, without the incomplete rows."""
    from ahgm._inference.regression.formulas import Formula  # formulaic takes a second to load

    data, given = _data_of_formula(given)
    given, reserved = _with_columns_for_names(given, data)
    formula = Formula(given.y, list(data), reserved, given.strata is not None)
    used = {
        name: DataColumn.of(data[name], f"data[{name!r}]")._replace(name=name)
        for name in formula.columns
    }
    if not used:
        raise InputError("the formula uses no column")
    first = next(iter(used.values()))
    if not first.entries:
        raise InputError("the data have no rows")
    for column in used.values():
        column.require_rows_of(first)
    sizes, frequencies, strata = _row_columns(given, first)
    others = [column for column in (sizes, frequencies, *strata) if isinstance(column, DataColumn)]
    rows, notes = _complete_rows([*used.values(), *others])

    def complete(column: Any) -> Any:
        return column.subset(rows) if isinstance(column, DataColumn) else column

    used = {name: complete(column) for name, column in used.items()}
    response, *failures = formula.responses(used)
    if failures and (not given.is_logistic or sizes is not None):
        raise InputError("successes and failures are for logistic regression without trials=")
    if given.is_logistic and not failures and sizes is None and frequencies is None:
        _warn_of_unused_counts(data, [*used, *reserved])
    covariates = formula.covariates(used, given.reference)
    return Variables(
        response,
        failures[0] if failures else None,
        complete(sizes),
        complete(frequencies),
        list(map(complete, strata)),
        covariates,
        notes,
    )


def _data_of_formula(given: Arguments) -> tuple[dict[str, Any], Arguments]:
    """Return the columns of the data. Those of a `Table` are its factors and "count"."""
    if isinstance(given.X, Table):
        if given.is_logistic and given.frequencies is None:
            given = given._replace(frequencies="count")
        return given.X._columns(), given
    if (named := named_columns(given.X)) is None:
        raise InputError("a formula needs its data: a frame, a mapping of columns, or a Table")
    for name, times in Counter(str(name) for name, _ in named).items():
        if times > 1:
            raise InputError(f"the data have {times} columns named {name!r}")
    return {str(name): column for name, column in named}, given


def _with_columns_for_names(
    given: Arguments, data: Mapping[str, Any]
) -> tuple[Arguments, list[str]]:
    """Return the arguments with the columns that they name, and those names."""
    names = []

    def column(name: Any, keyword: str) -> Any:
        if not isinstance(name, str):
            return name
        names.append(inputs.choice(name, keyword, data))
        return data[name]

    strata = [given.strata] if isinstance(given.strata, str) else given.strata
    if isinstance(strata, list | tuple) and all(isinstance(name, str) for name in strata):
        # A list of texts may name columns, or give the stratum of each row.
        has_label_for_each_row = any(len(strata) == len(values) > 1 for values in data.values())
        if data.keys() >= set(strata) or not has_label_for_each_row:
            strata = {name: column(name, "strata") for name in strata}
    sizes = column(given.sizes, given.sizes_name)
    frequencies = column(given.frequencies, "frequencies")
    return given._replace(sizes=sizes, frequencies=frequencies, strata=strata), names


def _complete_rows(columns: list[DataColumn]) -> tuple[list[int], list[str]]:
    """Return the rows in which no value is missing, and a note if there are others."""
    height = len(columns[0].entries)
    missing = {column.name: rows for column in columns if (rows := column.missing_rows())}
    incomplete = set().union(*missing.values())
    if len(incomplete) == height:
        raise InputError(f"every row has a missing value, in {', '.join(missing)}")
    notes = []
    if incomplete:
        notes = [f"Left out {len(incomplete):,} of {height:,} rows: missing {', '.join(missing)}."]
        warn_of_reading(notes[0])
    return [row for row in range(height) if row not in incomplete], notes


def _warn_of_unused_counts(data: Mapping[str, Any], used: list[str]) -> None:
    if name := unused_counts(data, used):
        warn_of_reading(
            f"Each row is taken as one subject, and the column {name!r} is not used. "
            f"If it counts the subjects of each row, pass frequencies={name!r}."
        )

"""A formula and its data, as the columns of a regression.

formulaic parses the formula, evaluates its transforms, and codes its factors so that no column is
redundant. The order of levels and the names of coefficients are those of a fit without a formula.

In formulaic a `Term` is a product of `Factor`s, and a `Factor` is any column or expression, of
numbers too. A *lookup* is one that only names a column.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import permutations
from typing import Any

import formulaic
import numpy as np
import pandas
from formulaic.errors import DataMismatchWarning
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS, C
from formulaic.transforms.contrasts import TreatmentContrasts
from formulaic.utils.stateful_transforms import stateful_eval

from ahgm._base import inputs
from ahgm._base.errors import AhgmError, InputError, users_frame
from ahgm._base.model_terms import ModelTerms
from ahgm._base.silence import raising_warnings
from ahgm._inference.regression.columns import DataColumn
from ahgm._inference.regression.covariates import (
    Covariate,
    Covariates,
    asked_references,
    checked_number,
    factor_levels,
)
from ahgm._inference.regression.rounding import without_rounding

_LARGEST_INTEGER_KEPT = 100  # the powers and products of larger ones could overflow 64 bits
_BACKTICKS = re.compile(r"`([^`]*)`")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_AS_FACTOR = re.compile(r"\bas\.factor\(")  # R's name, which is no Python
_MARKED_FACTOR = re.compile(r"(?:C|factor)\((`[^`]*`|\w+)[,)]")
_TYPES = ("bool", "float", "int", "str")  # as in astype(str); other built-ins could be lost columns
_KEYWORD_FOR = {"offset": "exposure", "strata": "strata"}  # of R's special terms


class Formula:
    """A parsed formula. Its `columns` are those of the data that it uses."""

    def __init__(
        self, given: str | ModelTerms, names: Sequence[str], reserved: Sequence[str], strata: bool
    ) -> None:
        """Parse a formula on the columns `names`. A dot stands for all that are not `reserved`."""
        if isinstance(given, ModelTerms):
            self._responses = [_lookup(given.response)]
            terms = [Term(map(_lookup, term)) for term in given.terms]
        else:
            self._responses, terms = _parsed(given, [n for n in names if n not in reserved], strata)
        if not terms:
            raise InputError("the formula has no term on the right of ~")
        self._terms = formulaic.Formula([Term([Factor("1", eval_method="literal")]), *terms])
        self._factors = [factor for term in terms for factor in term.factors]
        frame = users_frame()[0]
        self._context = {**frame.f_globals, **frame.f_locals, **TRANSFORMS, "factor": C}
        self.response_columns = self._columns_in(self._responses, names)
        self.covariate_columns = self._columns_in(self._factors, names)
        self.columns = list(dict.fromkeys(self.response_columns + self.covariate_columns))

    def _columns_in(self, factors: Sequence[Factor], names: Sequence[str]) -> list[str]:
        """Return the columns that some factors read, and refuse a name that is unknown."""
        used = []
        for factor in factors:
            is_lookup = factor.eval_method is Factor.EvalMethod.LOOKUP
            for name in [factor.expr] if is_lookup else _variables(factor.expr):
                if name in names or is_lookup or not self._is_callers_constant(name):
                    used.append(inputs.choice(name, "a column of the formula", names))
        return list(dict.fromkeys(used))

    def _is_callers_constant(self, name: str) -> bool:
        """Return whether the caller has the name. A series would not keep to the rows in use."""
        is_data = isinstance(self._context.get(name), pandas.Series | pandas.DataFrame)
        return name in _TYPES or (name in self._context and not is_data)

    def responses(self, columns: Mapping[str, DataColumn]) -> list[DataColumn]:
        """Return the response, or the successes and the failures."""
        return [self._response(factor, columns) for factor in self._responses]

    def _response(self, factor: Factor, columns: Mapping[str, DataColumn]) -> DataColumn:
        """Return a column of the data, or the values of an expression such as `bwt < 2500`."""
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            return columns[factor.expr]
        series = {name: pandas.Series(columns[name].entries) for name in self.response_columns}
        response = DataColumn.of(self._evaluate(factor, pandas.DataFrame(series)), factor.expr)
        first = next(iter(columns.values()))
        response.require_rows_of(first._replace(index=None))
        return response._replace(index=None, rows=first.rows)

    def covariates(self, columns: Mapping[str, DataColumn], reference: Any) -> Covariates:
        """Return a covariate for each column of the model matrix but the intercept."""
        asked = asked_references(reference, self.covariate_columns)
        marked = {_marked_column(factor.expr) for factor in self._factors}
        series = {
            name: _series(columns[name], asked, name in marked) for name in self.covariate_columns
        }
        first = next(iter(columns.values()))
        data = pandas.DataFrame(series, index=range(len(first.entries)))
        self._add_computed_text(data)
        matrix = self._model_matrix(data)
        short_names, references = _treatment_factors(matrix.model_spec)
        if unused := [name for name in asked if name not in references]:
            raise InputError(f"reference names {unused[0]!r}, which has no reference level here")
        covariates, term_names = [], []
        for source, (term, _, labels) in enumerate(matrix.model_spec.structure[1:]):
            written = [factor.expr for factor in term.factors]
            short = [short_names.get(expression, expression) for expression in written]
            term_names.append(":".join(short))
            spellings = list(map(":".join, [*permutations(written), *permutations(short)]))
            are_factors = (name in short_names or _is_binary(data, name) for name in written)
            may_have_empty_cells = len(written) > 1 and any(are_factors)
            indices = matrix.model_spec.term_indices[term]
            for label, values in zip(labels, np.asarray(matrix).T[indices], strict=True):
                name = _short_label(label, written, short_names)
                if written == [label] and label in columns:  # as it stands, which floats may round
                    covariate = Covariate.of_column(columns[label], source)
                else:
                    covariate = Covariate.of(name, source, _computed_numbers(values, name, first))
                covariate = covariate._replace(
                    name=name, aliases=(label, *spellings), is_dispensable=may_have_empty_cells
                )
                covariates.append(covariate)
        return Covariates(covariates, term_names, references)

    def _add_computed_text(self, data: Any) -> None:
        """Make a column of each transform that gives text, which formulaic takes for numbers."""
        for factor in self._factors:
            if factor.eval_method is not Factor.EvalMethod.PYTHON or _marked_column(factor.expr):
                continue
            values = self._evaluate(factor, data)
            is_vector = isinstance(values, list | np.ndarray) and getattr(values, "ndim", 1) == 1
            if (
                is_vector
                and len(values) == len(data)
                and any(isinstance(entry, str) for entry in values)
            ):
                texts = [None if inputs.is_missing(entry) else str(entry) for entry in values]
                levels = inputs.sorted_levels(set(texts) - {None})
                data[factor.expr] = pandas.Categorical(texts, levels)
                factor.eval_method = Factor.EvalMethod.LOOKUP

    def _evaluate(self, factor: Factor, data: Any) -> Any:
        """Return the values of a transform of the columns of a frame."""
        names = PandasMaterializer(data, self._context).layered_context
        with _errors_as_ours():
            values = stateful_eval(factor.expr, names, {}, {}, None)
        return getattr(values, "__wrapped__", values)

    def _model_matrix(self, data: Any) -> Any:
        """Return the model matrix of formulaic, whose `model_spec` says how it is coded."""
        materializer = PandasMaterializer(data, self._context)
        with _errors_as_ours():
            matrix = materializer.get_model_matrix(self._terms, na_action="ignore", output="numpy")
        for expression, factor in materializer.factor_cache.items():
            is_categorical = factor.metadata.kind is Factor.Kind.CATEGORICAL
            # Such rows, as a cut leaves outside its bins, would pass for the reference level.
            if is_categorical and (missing := np.sum(pandas.isna(factor.values.__wrapped__))):
                raise InputError(f"{expression} gives no level to {missing} of the rows")
        return matrix


def _is_binary(data: Any, name: str) -> bool:
    """Return whether a name is that of a column with two values, which crosses as a factor does."""
    return name in data.columns and data[name].nunique() == 2


def _lookup(name: str) -> Factor:
    """Return the factor that reads a column of the data as it stands."""
    return Factor(name, eval_method="lookup")


def _parsed(text: str, names: Sequence[str], has_strata: bool) -> tuple[list[Factor], list[Term]]:
    """Return the factors of the response, and the terms without the intercept."""
    with _errors_as_ours():
        formula: Any = formulaic.Formula(
            _AS_FACTOR.sub("factor(", text), _context={"__formulaic_variables_available__": names}
        )
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
    if not all(isinstance(side, formulaic.SimpleFormula) for side in (left, right)):
        hint = "; give strata as strata=" if "|" in text else ""
        raise InputError(f'y is {inputs.shown(text)}, not a formula such as "y ~ a + b"{hint}')
    responses = [factor for term in formula.lhs for factor in term.factors]
    if len(responses) == 1 and (pair := re.fullmatch(r"cbind\((.*),(.*)\)", responses[0].expr)):
        responses = [Factor(part.strip(), eval_method="python") for part in pair.groups()]
    elif not 0 < len(responses) == len(formula.lhs) <= 2:
        raise InputError("the left of ~ must be the response, or successes + failures")
    terms = [term for term in formula.rhs if term.degree]
    if len(terms) == len(formula.rhs) and not has_strata:
        raise InputError("the intercept is conditioned out, so a formula cannot remove it")
    for factor in (factor for term in terms for factor in term.factors):
        if factor in responses:
            raise InputError(f"the response {factor.expr} stands on both sides of ~")
        function, parenthesis, _ = factor.expr.partition("(")
        if parenthesis and function in _KEYWORD_FOR:
            raise InputError(
                f"in place of {factor.expr}, name the column: {_KEYWORD_FOR[function]}="
            )
    return responses, terms


def _variables(expression: str) -> list[str]:
    """Return the names that a transform reads, among them those in `backticks` and in Q("")."""
    with _errors_as_ours():
        quoted = _BACKTICKS.sub(lambda match: f"Q({match[1]!r})", expression)
        nodes = list(ast.walk(ast.parse(quoted, mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    variables = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
    # A comprehension or a lambda has variables of its own.
    bound = {node.id for node in variables if isinstance(node.ctx, ast.Store)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    names = [node.id for node in variables if node.id not in bound]
    for call in calls:
        if getattr(call.func, "id", "") == "Q":
            names += [str(name.value) for name in call.args if isinstance(name, ast.Constant)]
    for node in nodes:
        if isinstance(node, ast.BitXor):
            raise InputError(f"in {expression}, ^ is Python's exclusive or; write a power with **")
    return names


@contextmanager
def _errors_as_ours() -> Iterator[None]:
    """Turn the errors of a formula, and of the user's code in it, into an `InputError`."""
    try:
        with np.errstate(all="ignore"), raising_warnings(DataMismatchWarning):
            yield
    except DataMismatchWarning:  # formulaic would code the level as 0
        raise InputError("the data have a level that levels= in the formula leaves out") from None
    except (AhgmError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(_COLOURS.sub("", str(error)).split())
        raise InputError(f"the formula cannot be evaluated: {cause}") from None


def _marked_column(expression: str) -> str | None:
    """Return the column that an expression such as "C(race)" marks as a factor."""
    match = _MARKED_FACTOR.match(expression)
    return match[1].strip("`") if match else None


def _series(column: DataColumn, references: Mapping[str, Any], is_marked: bool) -> Any:
    """Return a column for formulaic: a factor with its levels in order, or else numbers."""
    if (levels := factor_levels(column, references, is_marked)) is not None:
        factor = pandas.Categorical(column.entries, pandas.Index(levels, object))
        return factor.rename_categories(inputs.whole_levels(levels))
    numbers = column.numbers()
    if numbers is None or not np.isfinite(numbers).all():
        numbers = np.array(column.convert(checked_number), float)
    if all(isinstance(entry, bool | np.bool_) for entry in column.entries):
        return numbers.astype(bool)
    are_small_integers = (numbers % 1 == 0).all() and abs(numbers).max() <= _LARGEST_INTEGER_KEPT
    return numbers.astype(np.int64) if are_small_integers else numbers


def _treatment_factors(spec: Any) -> tuple[dict[str, str], dict[str, str]]:
    """Return the name of each factor that is coded by indicators, and its reference level."""
    short_names, references = {}, {}
    parts = [part for term in spec.structure for part in term.scoped_terms]
    for use in (use for part in parts for use in part.factors):
        expression = use.factor.expr
        coding = spec.encoder_state.get(expression, (None, {}))[1].get("contrasts")
        if coding and isinstance(coding.contrasts, TreatmentContrasts):
            name = short_names[expression] = _marked_column(expression) or expression
            if use.reduced:  # one level has no indicator
                coded = coding.contrasts.get_coding_column_names(coding.levels, reduced_rank=True)
                references[name] = str(next(level for level in coding.levels if level not in coded))
    return short_names, references


def _short_label(label: str, factors: Sequence[str], short_names: Mapping[str, str]) -> str:
    """Return formulaic's "C(race)[T.2]:age" as "race[2]:age"."""
    for factor in filter(short_names.__contains__, factors):
        prefix = rf"(^|:){re.escape(factor)}\[(T\.)?"
        if match := re.search(prefix, label):
            label = f"{label[: match.end(1)]}{short_names[factor]}[{label[match.end() :]}"
    return label


def _computed_numbers(values: np.ndarray, name: str, like: DataColumn) -> list[Any]:
    """Return a column of the model matrix as rationals. `like` has its rows, for a message."""
    with _errors_as_ours():
        floats = values.astype(float)
    if len(faults := np.flatnonzero(~np.isfinite(floats))):
        entry = like._replace(entry_template=f"{name} in row {{}}").entry_name(faults[0])
        raise InputError(f"{entry} is {floats[faults[0]]}, which no regression can use")
    return without_rounding(floats)

"""`ahgm system`: the algebra of a matrix, as text, JSON or LaTeX."""

import re
from typing import Any

import click

import ahgm
from ahgm._base import deadline, inputs
from ahgm._cli.options import with_budget, with_source
from ahgm._cli.output import json_text
from ahgm._files.problem_file import read_system
from ahgm._files.source import SourceFile

_IN_BRACKETS = re.compile(r"\[(.*)\]|\(((?:[^()]|\([^()]*\))*)\)", re.DOTALL)


def _is_number(entry: Any) -> bool:
    try:
        inputs.rational(entry, "")
    except ahgm.InputError:
        return False
    return True


def _parse_vector(_context: Any, _option: Any, value: str | None) -> list[str] | None:
    """Return the entries of a vector such as "1,2,3", "(1 2 3)" or "1 + eps, 2"."""
    if value is None:
        return None
    if brackets := _IN_BRACKETS.fullmatch(value := value.strip()):
        value = brackets[1] or brackets[2] or ""
    entries: list[str] = []
    for part in value.split(","):
        words = part.split()
        is_one_expression = any(word[-1] in "+-*/^(" or word[0] in "*/^)" for word in words)
        spaces_separate = "," not in value and not is_one_expression
        entries += words if spaces_separate or all(map(_is_number, words)) else [part.strip()]
    return entries


@click.command("system")
@with_source
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "json", "latex"]),
    default="text",
    show_default=True,
)
@click.option(
    "--pfaffian",
    "indices",
    type=int,
    multiple=True,
    metavar="I",
    help="Print P_I, counting from 0. May be repeated.",
)
@click.option(
    "--contiguity",
    "columns",
    type=int,
    multiple=True,
    metavar="I",
    help="Print the matrices down and up of column I, and its b-function. May be repeated.",
)
@click.option(
    "--recurrence",
    "direction",
    metavar="H",
    callback=_parse_vector,
    help="Print R(k) along β + kH, for H such as 1,1,1.",
)
@click.option(
    "--beta", metavar="B", callback=_parse_vector, help="Such as 1+eps,2,3, instead of the file's."
)
@click.option(
    "--x", metavar="X", callback=_parse_vector, help="Such as 1,1,1,z, instead of the file's."
)
@click.option("--symbolic", is_flag=True, help="Ignore the file's x, and its β but for R(k) and Z.")
@click.option("--toric", is_flag=True, help="Print the toric Gröbner basis.")
@click.option("--macaulay", is_flag=True, help="Print the Macaulay-type matrix.")
@click.option("--groebner", is_flag=True, help="Print the Gröbner basis of the system.")
@click.option("--singular", is_flag=True, help="Print the singularity polynomial.")
@click.option("--polynomial", is_flag=True, help="Print Z(β; x) as a polynomial in x.")
@with_budget()
def system_command(
    source: SourceFile,
    as_json: bool,
    form: str,
    indices: tuple[int, ...],
    columns: tuple[int, ...],
    direction: list[str] | None,
    beta: Any,
    x: Any,
    symbolic: bool,
    budget: ahgm.Budget,
    **wanted: bool,
) -> None:
    """Print the rank and basis of the A-hypergeometric system, and more on request.

    FILE, or standard input, is JSON with the key "A", or a 4ti2 matrix. β and x may mix
    numbers and symbols, and one that is not given is all symbols.

    \b
    Example:
      ahgm system examples/square.mat --pfaffian 3 --beta 1+eps,2,3 --x 1,1,1,z
      ahgm system examples/square.mat --recurrence 1,1,1 --beta 3,2,1 --x 1,1,1/2,1
    """
    given = read_system(source)
    start = beta or given.get("beta")  # numbers for R(k) and Z, even with --symbolic
    direction = direction or given.get("direction")
    if not symbolic:
        beta, x = start, x or given.get("x")
    if direction and start is None:
        raise click.UsageError("A recurrence needs its starting point: give --beta.")
    if wanted["polynomial"] and start is None:
        raise click.UsageError("The polynomial needs its β: give --beta.")
    # The two polynomials would be mere numbers at a point, so they heed only a β or x with symbols.
    x_has_symbols = _has_symbols(x)
    with deadline.within(budget, "The command"):
        system = ahgm.System(given["A"], given.get("basis"), budget=budget)
        results: dict[str, Any] = {
            "rank": system.rank,
            "basis": system.standard_monomials(),
            "normal": system.is_normal(),
        }
        if wanted["toric"]:
            results["toric_basis"] = system.toric_basis()
        if wanted["macaulay"]:
            results["macaulay_matrix"] = system.macaulay_matrix(None, beta, x)
        if wanted["groebner"]:
            results["groebner_basis"] = system.groebner_basis()
        if wanted["singular"]:
            where = (beta, x) if _has_symbols(beta) or x_has_symbols else ()
            results["singular_polynomial"] = system.singular_polynomial(*where)
        if wanted["polynomial"]:
            results["polynomial"] = system.polynomial(start, x if x_has_symbols else None)
        if indices:
            results["pfaffians"] = {str(i): system.pfaffian(i, beta, x) for i in indices}
        if columns:
            results["contiguity"] = {
                str(i): _contiguity_parts(system.contiguity(i, x)) for i in columns
            }
        if direction:
            results["recurrence"] = system.recurrence(start, direction, x)
        if as_json or form == "json":
            text = json_text({name: _for_json(value) for name, value in results.items()})
        else:
            text = _results_text(results, form == "latex")
    click.echo(text)


def _contiguity_parts(relation: Any) -> dict[str, Any]:
    return {"down": relation.down, "up": relation.up, "b_function": relation.b_function}


def _has_symbols(vector: Any) -> bool:
    return isinstance(vector, list) and not all(map(_is_number, vector))


def _for_json(value: Any) -> Any:
    if isinstance(value, ahgm.Operators):
        return [[{"monomial": m, "coefficient": c} for m, c in terms.items()] for terms in value]
    if isinstance(value, ahgm.ExactMatrix) and value.row_labels:
        return {"rows": value.row_labels, "columns": value.column_labels, "entries": value}
    return value


def _results_text(results: dict[str, Any], latex: bool) -> str:
    """Return each result under its title, as plain text or as displayed LaTeX formulas."""
    titled = {name.replace("_", " "): value for name, value in results.items()}
    recurrence = titled.pop("recurrence", None)
    for index, matrix in titled.pop("pfaffians", {}).items():
        titled[f"Pfaffian matrix {index}, of x{int(index) + 1}"] = matrix
    for index, relation in titled.pop("contiguity", {}).items():
        titled[f"contiguity {index}, down Y(c) = Y(c-a)"] = relation["down"]
        titled[f"contiguity {index}, up Y(c-a) = b(c) Y(c)"] = relation["up"]
        titled[f"contiguity {index}, b-function"] = relation["b_function"]
    if recurrence is not None:
        titled["recurrence Y(k-1) = R(k) Y(k)"] = recurrence
    titled["normal"] = "yes" if titled["normal"] else "no"
    lines = []
    for name, value in titled.items():
        if latex:
            body = value.latex() if hasattr(value, "latex") else rf"\mbox{{{value}}}"
            lines.append(f"\\[\n\\mbox{{{name}:}}\\quad {body}\n\\]")
        elif name in ("rank", "basis", "normal"):
            lines.append(f"{name:8}{value}")
        else:
            lines.append(f"\n{name}\n{value}")
    return "\n".join(lines)

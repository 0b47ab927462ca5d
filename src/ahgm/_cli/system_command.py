"""`ahgm system`: the algebra of a matrix, as text, JSON or LaTeX."""

from typing import Any

import click

from ahgm._base.budget import Budget
from ahgm._cli.options import with_budget, with_source
from ahgm._cli.output import json_text
from ahgm._files.problem_file import read_system
from ahgm._files.source import Source
from ahgm._system.results import ExactMatrix, Operators
from ahgm._system.system import System


def _vector(context: click.Context, option: click.Parameter, value: str | None) -> list[str] | None:
    return None if value is None else value.strip("[]() ").replace(",", " ").split()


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
    "--recurrence",
    "direction",
    metavar="H",
    callback=_vector,
    help="Print R(k) along β + kH, for H such as 1,1,1.",
)
@click.option("--beta", metavar="B", callback=_vector, help="Instead of that in the file.")
@click.option("--x", metavar="X", callback=_vector, help="Instead of that in the file.")
@click.option("--symbolic", is_flag=True, help="Ignore the file's x, and its β but for R(k).")
@click.option("--toric", is_flag=True, help="Print the toric Gröbner basis.")
@click.option("--macaulay", is_flag=True, help="Print the Macaulay-type matrix.")
@click.option("--groebner", is_flag=True, help="Print the Gröbner basis of the system.")
@click.option("--singular", is_flag=True, help="Print the singularity polynomial.")
@with_budget()
def system_command(
    source: Source,
    as_json: bool,
    form: str,
    indices: tuple[int, ...],
    direction: list[str] | None,
    beta: Any,
    x: Any,
    symbolic: bool,
    budget: Budget,
    **wanted: bool,
) -> None:
    """Print the rank and basis of the A-hypergeometric system, and more on request.

    FILE, or standard input, is JSON with the key "A", or a 4ti2 matrix. Results are symbolic in
    whichever of β and x is not given.

    \b
    Example:
      ahgm system examples/square.mat --pfaffian 3
      ahgm system examples/square.mat --recurrence 1,1,1 --beta 3,2,1 --x 1,1,1/2,1
    """
    given = read_system(source)
    start, direction = beta or given.get("beta"), direction or given.get("direction")
    if not symbolic:
        beta, x = start, x or given.get("x")
    if direction and start is None:
        raise click.UsageError("A recurrence needs its starting point: give --beta.")
    system = System(given["A"], given.get("basis"), budget=budget)
    found: dict[str, Any] = {
        "rank": system.rank,
        "basis": system.standard_monomials(),
        "normal": system.is_normal(),
    }
    if wanted["toric"]:
        found["toric_basis"] = system.toric_basis()
    if wanted["macaulay"]:
        found["macaulay_matrix"] = system.macaulay_matrix(None, beta, x)
    if wanted["groebner"]:
        found["groebner_basis"] = system.groebner_basis()
    if wanted["singular"]:
        found["singular_polynomial"] = system.singular_polynomial()
    if indices:
        found["pfaffians"] = {str(i): system.pfaffian(i, beta, x) for i in indices}
    if direction:
        found["recurrence"] = system.recurrence(start, direction, x)
    if as_json or form == "json":
        click.echo(json_text({name: _for_json(value) for name, value in found.items()}))
    else:
        click.echo(_written(found, form == "latex"))


def _for_json(value: Any) -> Any:
    if isinstance(value, Operators):
        return [[{"monomial": m, "coefficient": c} for m, c in own.items()] for own in value]
    if isinstance(value, ExactMatrix) and value.row_labels:
        return {"rows": value.row_labels, "columns": value.column_labels, "entries": value}
    return value


def _written(found: dict[str, Any], latex: bool) -> str:
    parts = {name.replace("_", " "): value for name, value in found.items()}
    recurrence = parts.pop("recurrence", None)
    for index, matrix in parts.pop("pfaffians", {}).items():
        parts[f"Pfaffian matrix {index}, of x{int(index) + 1}"] = matrix
    if recurrence is not None:
        parts["recurrence Y(k-1) = R(k) Y(k)"] = recurrence
    parts["normal"] = "yes" if parts["normal"] else "no"
    lines = []
    for name, value in parts.items():
        if latex:
            body = value.latex() if hasattr(value, "latex") else rf"\mbox{{{value}}}"
            lines.append(f"\\[\n\\mbox{{{name}:}}\\quad {body}\n\\]")
        elif name in ("rank", "basis", "normal"):
            lines.append(f"{name:8}{value}")
        else:
            lines.append(f"\n{name}\n{value}")
    return "\n".join(lines)

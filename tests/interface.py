"""The public interface as plain data. To pin a release: python tests/interface.py > FILE."""

import dataclasses
import inspect
import json
from pathlib import Path

import click
from click.testing import CliRunner

import ahgm
from ahgm._cli.main import main

EXAMPLES = Path(__file__).parent.parent / "examples"
SQUARE = [[1, 1, 1, 1], [0, 1, 0, 1], [0, 0, 1, 1]]
MANY_BETA = '{"A": [[1, 1]], "beta": [[1], [2]]}'
# Each command line, with its standard input.
JSON_COMMANDS = {
    "eval cube.json": "",
    "eval cube.json --float": "",
    "eval cube.json --explain": "",
    "eval -": MANY_BETA,
    "table -": "3,1,2\n1,4,2\n",
    "table - --statistic G2": "3,1\n1,4\n",
    "table admissions.csv": "",
    "table - --scores equal": "3,1,2\n1,4,2\n",
    "table - --model symmetry": "3,1\n6,4\n",
    "regress osteosarcoma.csv --response free --trials patients --terms osteoid": "",
    "regress osteosarcoma.csv --response free --trials patients --terms sex"
    " --method conditional": "",
    "sample cube.json": "",
    "system square.mat --pfaffian 3 --toric --macaulay --groebner --singular"
    " --recurrence 1,1,1 --beta 3,2,1 --x 1,1,1/2,1": "",
}


def parameters(function):
    """Return the name, kind and default of each public parameter."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(result):
    """The public attributes that ahgm gives an object, with the parameters of the methods."""
    own = [kind for kind in type(result).__mro__ if kind.__module__.startswith("ahgm")]
    names = {name for kind in own for name in vars(kind)} | set(getattr(result, "__dict__", ()))
    if dataclasses.is_dataclass(result):
        names |= {field.name for field in dataclasses.fields(result)}
    found = {name: getattr(type(result), name, None) for name in sorted(names) if name[0] != "_"}
    return {n: parameters(f) if inspect.isfunction(f) else None for n, f in found.items()}


def library():
    law, ratio = ahgm.two_way([3, 4], [2, 5]), ahgm.odds_ratio([[3, 1], [1, 4]])
    system = ahgm.System(SQUARE)
    pfaffian, groebner = system.pfaffian(3), system.groebner_basis()
    results = [
        *(ahgm.Budget(), law, law.explain(), ratio, ratio.confidence_interval()),
        *(ahgm.cmle([[3, 1], [1, 4]]), ahgm.exact_test([[3, 1], [1, 4]])),
        *(system, system.standard_monomials(), system.toric_basis(), system.path([3, 2, 1])),
        *(pfaffian, pfaffian[1, 1], groebner, groebner[0], system.contiguity(0)),
        *(law.law([[1, 0], [0, 0]]), ahgm.trend_test([[3, 1, 2], [1, 4, 2]])),
        ahgm.logistic_regression([0, 1, 0, 1, 1], [[1], [2], [3], [4], [5]]),
    ]
    made_by_users = [n for n in ahgm.__all__ if n.islower() or n in ("Budget", "System")]
    return {
        "names": dict.fromkeys(ahgm.__all__),
        "calls": {name: parameters(getattr(ahgm, name)) for name in made_by_users},
        "results": {type(result).__name__: members(result) for result in results},
    }


def options():
    return {
        name: {
            flag: dict.fromkeys(getattr(option.type, "choices", ()))
            for option in command.params
            if isinstance(option, click.Option)
            for flag in option.opts + option.secondary_opts
        }
        for name, command in main.commands.items()
    }


def json_keys(line):
    def keys(value):
        if isinstance(value, list):
            return keys(value[0]) if value else {}
        return {key: keys(entry) for key, entry in value.items()} if isinstance(value, dict) else {}

    words = [str(EXAMPLES / word) if "." in word else word for word in line.split()]
    done = CliRunner().invoke(main, [*words, "--json"], JSON_COMMANDS[line], catch_exceptions=False)
    return keys(json.loads(done.stdout))


if __name__ == "__main__":
    parts = {**library(), "options": options(), "json": {c: json_keys(c) for c in JSON_COMMANDS}}
    lines = (
        f" {json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in own.items())
        + "\n }"
        for part, own in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")

"""What was released keeps working: names, parameters, options and JSON keys."""

import inspect
import json
import typing
from pathlib import Path

import interface
import pytest

import ahgm

RELEASED = json.loads(Path(__file__).parent.with_name("released_interface.json").read_text())
PUBLIC = {name: getattr(ahgm, name) for name in ahgm.__all__}


def assert_kept(old, new, place):
    """Keys may be added, and so may parameters that have a default and move no other."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{place} lost {key}"
            assert_kept(old[key], new[key], f"{place} {key}")
    elif old is not None:
        placed = [parameter for parameter in old if "POSITIONAL" in parameter[1]]
        assert [p[:2] for p in new[: len(placed)]] == [p[:2] for p in placed], place
        defaults = {name: default for name, _, default in new}
        for name, _, default in old:
            assert name in defaults, f"{place} lost {name}"
            assert default in (None, defaults.pop(name)), f"{place} changed the default of {name}"
        assert None not in (
            defaults[name] for name, kind, _ in new if name in defaults and "VAR" not in kind
        )


@pytest.mark.normaliz
def test_the_library():
    for part, now in interface.library().items():
        assert_kept(RELEASED[part], now, part)


def test_the_options():
    assert_kept(RELEASED["options"], interface.options(), "ahgm")


@pytest.mark.parametrize(
    "line",
    [pytest.param(c, marks=[pytest.mark.normaliz] * ("system" in c)) for c in RELEASED["json"]],
)
def test_the_json_keys(line):
    assert_kept(RELEASED["json"][line], interface.json_keys(line), line)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_types_are_named_and_annotated(name):
    functions = [PUBLIC[name]]
    if inspect.isclass(PUBLIC[name]):
        assert PUBLIC[name].__module__ == "ahgm"
        own = (entry for key, entry in vars(PUBLIC[name]).items() if not key.startswith("_"))
        functions = [getattr(entry, "fget", entry) for entry in own]
    for function in filter(inspect.isfunction, functions):
        for form in (function, *typing.get_overloads(function)):
            assert form.__annotations__["return"] not in (typing.Any, "Any"), form

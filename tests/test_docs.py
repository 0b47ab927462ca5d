"""Every example in the README, the docs and the docstrings."""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ahgm
from ahgm._geometry import normaliz

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def skip_algebra_without_normaliz(text):
    if re.search(r"System\(|ahgm system|ahgm eval", text) and not normaliz.available():
        pytest.skip("Normaliz is not installed")


def assert_examples_hold(text, name):
    skip_algebra_without_normaliz(text)
    examples = doctest.DocTestParser().get_doctest(text, {"ahgm": ahgm}, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert_examples_hold("\n".join(blocks(page, "pycon")), page.name)


@pytest.mark.parametrize("name", [n for n in ahgm.__all__ if ">>>" in getattr(ahgm, n).__doc__])
def test_docstrings(name):
    assert_examples_hold(getattr(ahgm, name).__doc__, name)


@pytest.mark.parametrize(
    "block", [b for p in PAGES for b in blocks(p, "console")], ids=lambda b: b[2:50]
)
def test_command_examples(block, command):
    skip_algebra_without_normaliz(block)
    line, wanted = block.split("\n", 1)
    printed = command(*shlex.split(line)[2:]).stdout
    assert doctest.OutputChecker().check_output(wanted, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.normaliz
def test_each_call_for_users_of_other_tools_runs():
    page = (ROOT / "docs" / "other-tools.md").read_text(encoding="utf-8")
    calls = re.findall(r"\| `([^`]+)` \|$", page, re.MULTILINE)
    names = {name: getattr(ahgm, name) for name in ahgm.__all__} | {
        "t": [[3, 1], [1, 3]],
        "strata": [[[3, 1], [1, 3]], [[2, 2], [1, 4]]],
        "data": {"y": [0, 1, 1, 0, 0, 1], "arm": [0, 1, 0, 1, 0, 1], "site": [1, 1, 2, 2, 3, 3]},
        "weights": [[1, 2], [3, 1]],
        "A": [[1, 1, 1], [0, 1, 2]],
        "beta": [4, 3],
        "x": [1, 2, 3],
    }
    assert len(calls) > 15
    assert all(repr(eval(call, names)) for call in calls)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_example_in_r_agrees_with_r():
    (script,) = blocks(ROOT / "docs" / "other-tools.md", "r")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        ["Rscript", "-"], input=script, env=environment, capture_output=True, text=True
    )
    if "no package called" in done.stderr:
        pytest.skip("needs reticulate")
    assert done.returncode == 0, done.stderr
    assert "Cochran" in done.stdout

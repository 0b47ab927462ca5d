"""Every example in the README, the docs and the docstrings."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import ahgm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def assert_examples_hold(text, name):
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
    line, wanted = block.split("\n", 1)
    printed = command(*shlex.split(line)[2:]).stdout
    assert doctest.OutputChecker().check_output(wanted, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#:]+)\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

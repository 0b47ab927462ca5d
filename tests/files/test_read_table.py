"""`ahgm.read_table`: the options as keywords, and the advice in the same spelling."""

import inspect
import re
import warnings

import click
import pytest
from test_table_evidence import ASKED, COUNTS, NOTED

import ahgm
from ahgm._cli.options import with_table

KEYWORDS = re.compile(r"(?:use|or) ((?:\w+=(?:'[^']*'|\"[^\"]*\"|True|False)(?:, )?)+)")


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return path

    return save


def followed(path, depth=3, **keywords):
    """Every table that the errors and the warnings lead to."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            tables = [ahgm.read_table(path, **keywords).counts.tolist()]
            advice = " ".join(str(warning.message) for warning in caught)
        except ahgm.InputError as error:
            tables, advice = [], str(error)
    assert " --" not in advice
    for step in KEYWORDS.findall(advice) if depth else ():
        tables += followed(path, depth - 1, **keywords | eval(f"dict({step})"))
    return tables


def test_a_table_has_its_labels_and_says_how_it_was_read(saved):
    with warnings.catch_warnings(action="error"):
        table = ahgm.read_table(saved("arm,yes,no,Total\na,12,8,20\nb,5,15,20"))
    assert table == ahgm.Table([[12, 8], [5, 15]], ["arm", ""], [["a", "b"], ["yes", "no"]])
    assert table.notes[0].startswith("Read as CSV with a header; a 2×2 table")
    assert "dropped the column of totals" in table.notes[1]


def test_each_option_of_the_command_is_a_keyword():
    options = {option.name for option in click.command()(with_table(lambda: None)).params}
    assert {*inspect.signature(ahgm.read_table).parameters} == options | {"path", "encoding"}


def test_a_doubt_is_a_warning_at_the_line_of_the_call(saved):
    path = saved("plan,churned,it's all\nbasic,70,240\nplus,41,198")
    with pytest.warns(ahgm.ReadingWarning, match='use out_of="it\'s all"') as caught:
        ahgm.read_table(path)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "text", [*NOTED.values(), ASKED["codes in no order"], ASKED["percentages last"]], ids=repr
)
def test_the_keywords_that_are_advised_lead_to_the_counts(saved, text):
    assert COUNTS in followed(saved(text))


def test_columns_are_lists_of_names_or_numbers(saved):
    path = saved("study,a,b,c,d\nX,4,9,11,8\nY,6,3,29,24")
    table = ahgm.read_table(path, factors=1.0, count=[["a", "b"], [4, 5]])
    assert table.counts.tolist() == [[[4, 9], [11, 8]], [[6, 3], [29, 24]]]
    assert ahgm.read_table(path, count=("d", "b")).counts.tolist() == [[8, 9], [24, 3]]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"layout": "tall"}, "layout"),
        ({"header": 0}, "header must be True, False or None"),
        ({"skip": -1}, "negative"),
        ({"factors": ["g", "x"]}, "factors=: it names 'x', but the columns are g, a, b"),
        ({"encoding": "klingon"}, "encoding='klingon' is not a known"),
    ],
)
def test_bad_keywords(saved, keywords, message):
    with pytest.raises(ahgm.InputError, match=message):
        ahgm.read_table(saved("g,a,b\nm,8,3\nf,5,6"), **keywords)

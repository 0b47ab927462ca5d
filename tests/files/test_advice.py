"""Whatever a message advises gives the table that it promises, or another clear message."""

import io
import re
import shlex
from contextlib import suppress

import click
import numpy as np
import openpyxl
import pandas as pd
import pytest
import styles
from forms import damaged, read
from hypothesis import settings
from problems import seeded

import ahgm
from ahgm._cli.options import with_table

OPTIONS = re.compile(
    r"(?:use|or) ((?:--[\w-]+(?: (?!or\b|to\b|if\b)(?:'[^']*'|[^-\s;][^\s;]*))? ?)+)"
)
CANDIDATE = re.compile(r"for a ([\d×]+) table [^;]*?, use ([^;]*)")


@click.command()
@with_table
def reading_of(reading):
    raise Parsed(vars(reading))


class Parsed(Exception):
    pass


def outcome_and_notes(data, options):
    """The counts or the message, and the notes."""
    with pytest.raises(Parsed) as parsed:
        reading_of.main(shlex.split(options), standalone_mode=False)
    try:
        table, notes = read(data, **parsed.value.args[0])
    except ahgm.InputError as error:
        return str(error), []
    return table.entries.tolist(), notes


def outcome(data, options=""):
    return outcome_and_notes(data, options)[0]


def followed(data, options="", depth=3, notes_too=False):
    """Every table that the advice leads to."""
    result, notes = outcome_and_notes(data, options)
    tables, messages = ([], [result]) if isinstance(result, str) else ([result], notes * notes_too)
    for message in messages if depth else ():
        for step in OPTIONS.findall(message.removesuffix(".")):
            tables += followed(data, f"{options} {step.rstrip(', ')}", depth - 1, notes_too)
    return tables


def subjects(height):
    chance = np.random.default_rng(1)
    columns = {"ill": 2, "pulse": 90, "smokes": 2}
    rows = pd.DataFrame({name: chance.integers(top, size=height) for name, top in columns.items()})
    return rows.assign(pulse=rows.pulse + 50)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("Q,Dem,Rep\n40,8,3\n20,5,6\n10,7,1", [[8, 3], [5, 6], [7, 1]]),
        ("2021,8,3\n2020,5,6\n2019,7,1", [[8, 3], [5, 6], [7, 1]]),
        ("gear,3,4\nauto,18,32\nhand,25,61", [[18, 32], [25, 61]]),
        (",5,3\n4,6,2\n1,9,8", [[6, 2], [9, 8]]),
        ("1,1,8\n1,2,3\n2,1,4\n2,2,5\n3,2,6", [[8, 3], [4, 5], [0, 6]]),
        ("arm,Yes,Yes2,No,No2\na,12,60,8,40\nb,5,25,15,75", [[12, 8], [5, 15]]),
        ("group,dose,dead,alive\nA,0,1,19\nB,10,6,14", [[1, 19], [6, 14]]),
        ("arm,sick,n\na,12,20\nb,4,21", [[12, 8], [4, 17]]),
        ("arm,sick,total\na,12,20\nb,4,21", [[12, 8], [4, 17]]),
        ("u,v,weight\nm,y,8\nm,n,7\nf,y,6\nf,n,6\nm,y,9", [[17, 7], [6, 6]]),
        (subjects(40).to_csv(), pd.crosstab(subjects(40).ill, subjects(40).smokes).values.tolist()),
    ],
    ids=range(11),
)
def test_each_candidate_is_what_its_options_give(text, counts):
    message = outcome(text)
    assert isinstance(message, str)
    assert counts in followed(text)
    for shape, options in CANDIDATE.findall(message):
        result = outcome(text, options)
        assert isinstance(result, str) or "×".join(map(str, np.shape(result))) == shape


def test_factors_of_a_wide_table_do_not_make_it_observations():
    text = "site,arm,yes,no\nN,a,1,2\nN,b,3,4\nS,a,5,6\nS,b,7,8"
    assert [[[1, 2], [3, 4]], [[5, 6], [7, 8]]] in followed(text, "--factors site,arm")
    assert isinstance(outcome(text, "--factors site,arm"), str)
    assert outcome(text, "--factors arm") == [[6, 8], [10, 12]]


def merged_labels():
    index = pd.MultiIndex.from_product([["N", "S"], ["a", "b"]])
    return styles.excel(pd.DataFrame([[1, 2], [3, 4], [5, 6], [7, 8]], index, ["yes", "no"]))


def unmerged(data):
    book = openpyxl.load_workbook(io.BytesIO(data))
    for cells in list(book.active.merged_cells):
        book.active.unmerge_cells(str(cells))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


FRAME = pd.DataFrame([[12, 5], [4, 9]], pd.Index([*"ab"], name="u"), pd.Index([*"yz"], name="v"))


@pytest.mark.parametrize("options", ["--empty drop", "--empty zero", "--totals drop"])
@pytest.mark.parametrize(
    ("data", "counts"),
    [
        (merged_labels(), [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]),
        (unmerged(merged_labels()), [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]),
        ("0 1\n0 12 5\n1 4 9", [[12, 5], [4, 9]]),
        (styles.stata_tabulate(FRAME), [[12, 5], [4, 9]]),
    ],
    ids=range(4),
)
def test_options_for_other_files_do_no_harm(data, counts, options):
    assert all(table == counts for table in followed(data, options))
    assert outcome(data) == counts


@pytest.mark.parametrize(
    "text",
    [
        "s,arm,yes,no\n,a,1,2\nN,b,3,4\n,c,1,1\n,a,5,6\nS,b,7,8\n,c,2,2",
        "g yes no maybe\nm 8 3\nf 5 6 7",
        "g,a,b,Total\nm,8,3,11\nf,5,6,12\nTotal,13,9,23",
    ],
)
def test_no_option_is_advised_where_the_file_must_be_mended(text):
    assert followed(text) == []


@settings(max_examples=60)
@seeded
def test_the_advice_on_an_empty_cell_gives_the_table(chance):
    counts = np.array([[chance.randint(101, 999) for _ in range(3)] for _ in range(3)])
    counts[chance.randrange(3), chance.randrange(3)] = 0
    axes = pd.Index(["Drug", "No drug", "Other"], name="u"), pd.Index(["A b", "C", "D"], name="v")
    table = pd.DataFrame(counts, *axes)
    style = chance.choice((styles.markdown, styles.r_print, styles.r_ftable, pd.DataFrame.to_csv))
    text = re.sub(r"\b0\b", " ", style(table))
    assert all(result == counts.tolist() for result in followed(text))
    data = chance.choice(styles.TWO_WAY)(table)
    for _ in range(5):
        with suppress(ahgm.InputError):
            read(damaged(chance, data if isinstance(data, bytes) else data.encode()))

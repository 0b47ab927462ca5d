"""Files as people save them."""

import campaign
import pytest
from forms import read, workbook
from hypothesis import settings
from problems import seeded

import ahgm
from ahgm._files.options import ReadingOptions
from ahgm._files.problem_file import read_problem, read_system
from ahgm._files.source import SourceFile
from ahgm._files.weights_file import read_weights
from ahgm._files.writing import csv_label, write_atomically

COUNTS = [[1216, 38], [72, 9]]
CLEAN = "group,yes,no\nnörth,1216,38\nsouth,72,9\n"
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tabs and CRLF": CLEAN.replace(",", "\t").replace("\n", "\r\n"),
    "decimal commas": "group;yes;no\nnörth;1216,0;38,0\nsouth;72,0;9,0",
    "thousands points": "group;yes;no\nnörth;1.216;38\nsouth;72;9",
    "thousands commas": 'group,yes,no\nnörth,"1,216",38\nsouth,72,9',
    "thousands spaces": "group;yes;no\nnörth;1\u202f216;38\nsouth;72;9",
    "whole floats": "group,yes,no\nnörth,1216.0,38.0\nsouth,7.2e1,9.00",
    "spaces after commas": CLEAN.replace(",", ", "),
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "title and source": "Table 1, replies\n\n" + CLEAN + "\nSource: a survey\n",
    "padded title": "Replies,,\n,,\n" + CLEAN + ",,\n",
    "R's header": '"yes" "no"\n"nörth" 1216 38\n"south" 72 9',
    "R's print": "       reply\ngroup    yes no\n  nörth 1216 38\n  south   72  9",
    "aligned thousands": "         yes  no\nnörth  1,216  38\nsouth     72   9",
    "markdown": "```\n| group | yes | no |\n|---|---|---|\n"
    "| nörth | 1216 | 38 |\n| south | 72 | 9 |\n```",
    "totals": ",yes,no,Total\nnörth,1216,38,1254\nsouth,72,9,81\nTotal,1288,47,1335",
    "pandas margins": "group,yes,no,All\nnörth,1216,38,1254\nsouth,72,9,81\nAll,1288,47,1335",
    "labels last": "yes,no,group\n1216,38,nörth\n72,9,south",
    "a column of remarks": "group,yes,no,note\nnörth,1216,38,checked\nsouth,72,9,",
    "long": "group,reply,n\nnörth,yes,1216\nnörth,no,38\nsouth,yes,72\nsouth,no,9",
    "long from R": '"","g","r","Freq"\n"1","nörth","yes",1216\n"2","south","yes",72\n'
    '"3","nörth","no",38\n"4","south","no",9',
    "long with a total": "g,r,count\nnörth,yes,1216\nnörth,no,38\nsouth,yes,72\nsouth,no,9\n"
    "Total,,1335",
    "observations": "group,reply\n"
    + "nörth,yes\n" * 1216
    + "nörth,no\n" * 38
    + "south,yes\n" * 72
    + "south,no\n" * 9,
    "xlsx": workbook(
        [
            ["Replies"],
            [],
            [None, None, "yes", "no"],
            [None, "nörth", 1216, 38.0],
            [None, "south", "72", 9],
        ],
        [["notes"]],
    ),
    "xlsx with formulas": workbook(
        [
            ["g", "yes", "no"],
            ["nörth", 1216, 38],
            ["south", 72, 9],
            ["Total", "=SUM(B2:B3)", "=SUM(C2:C3)"],
        ]
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_in_many_forms(form):
    table, _ = read(SAME[form])
    assert (table.entries.tolist(), table.levels) == (COUNTS, [["nörth", "south"], ["yes", "no"]])


@pytest.mark.parametrize(
    "text",
    [
        "1216,38\n72,9",
        "1,216 38\n72 9",
        "yes,no\n1216,38\n72,9",
        "a,1216,38\nb,72,9",
        ",0,1\n0,1216,38\n1,72,9",
        "[[1216, 38], [72, 9]]",
        "     [,1] [,2]\n[1,] 1216   38\n[2,]   72    9",
        "very high 1216 38\nlow 72 9",
        "age,yes,no\n<30,1216,38\n30+,72,9",
    ],
)
def test_with_few_labels_or_none(text):
    assert read(text)[0].entries.tolist() == COUNTS


def test_three_factors():
    long = "a b c count\n" + "\n".join(
        f"{a} {b} {c} {k + 10}"
        for k, (a, b, c) in enumerate((a, b, c) for a in "pq" for b in "rs" for c in "tu")
    )
    wide = "a,b,t,u\np,r,10,11\np,s,12,13\nq,r,14,15\nq,s,16,17"
    assert (
        read(long)[0].entries.tolist()
        == read(wide)[0].entries.tolist()
        == [[[10, 11], [12, 13]], [[14, 15], [16, 17]]]
    )
    assert read(long, factors="c,a")[0].entries.tolist() == [[22, 30], [24, 32]]


@pytest.mark.parametrize(
    ("text", "message", "option", "counts"),
    [
        (
            "lot,left,right\n1,8,3\n2,5,6",
            "line 2, column 1.*--row-labels",
            {"row_labels": True},
            [[8, 3], [5, 6]],
        ),
        (
            "hand,2019,2020\nleft,8,3\nright,5,6",
            "line 1, column 2.*--header",
            {"header": True},
            [[8, 3], [5, 6]],
        ),
        (
            "g,a,b\nm,8,\nf,5,6",
            "line 2, column 3.*--empty zero",
            {"empty": "zero"},
            [[8, 0], [5, 6]],
        ),
        (
            "g,a,b\nm,1.234,3\nf,5,6",
            "line 2, column 2.*--decimal",
            {"decimal": "comma"},
            [[1234, 3], [5, 6]],
        ),
        ("8,3,11\n5,6,11\n13,9,22", "--totals", {"totals": "drop"}, [[8, 3], [5, 6]]),
        (
            "g,a,b\nm,8,3\nTotal,5,6",
            r"\(Total, a\) is 5.* 8.*--totals keep",
            {"totals": "keep"},
            [[8, 3], [5, 6]],
        ),
        ("a,b\n" + "0,1\n1,1\n1,0\n" * 4, "--layout", {"layout": "observations"}, [[0, 4], [4, 4]]),
        ("a,b,k\n0,0,8\n0,1,3\n1,0,5\n1,1,6", "--count", {"count": "k"}, [[8, 3], [5, 6]]),
        (
            "a,b\nm,Yes\nm,yes\nf,no\nf,Yes",
            "line 3, column 2.*--spellings",
            {"spellings": "merge"},
            [[2, 0], [1, 1]],
        ),
        (
            "a,b\nm,y\nm,\nf,n\nf,y",
            "line 3, column 2.*--empty drop",
            {"empty": "drop"},
            [[1, 0], [1, 1]],
        ),
        ("1 234,567\n2 345,678", "--delimiter", {"delimiter": "comma"}, [[1234, 567], [2345, 678]]),
        (
            workbook([[1, 2], [3, 4]], [[8, 3], [5, 6]]),
            "--sheet",
            {"sheet": "s1"},
            [[8, 3], [5, 6]],
        ),
    ],
    ids=range(12),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(text, message, option, counts):
    with pytest.raises(ahgm.InputError, match=message):
        read(text)
    assert read(text, **option)[0].entries.tolist() == counts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,a,b\nm,8,-3\nf,5,6", "line 2, column 3.*negative"),
        ("g,a,b\nm,8,3.5\nf,5,6", "line 2, column 3.*not an integer"),
        ("g,a,b\nm,8,=1+2\nf,5,6", "line 2, column 3.*not a number"),
        ("a,b,count\nm,y,inf\nm,n,3\nf,y,5\nf,n,6", "line 2, column 3.*not a number"),
        ("g,a,b\nm,8,3\nm,5,6", "line 3.*twice"),
        ("g,a,b\nm,8,3\nf,1,005,6", "line 3, column 4.*beyond the header"),
        ('g,a,b\n"m,8,3\nf,5,6', "line 2.*quotation"),
        ("g,a,b\nm,8,1e999999999\nf,5,6", "exponent"),
        (
            "g,a,b\nnörth,8,3\nsöuth,5,6\néast,1,2\nwést,4,1\n".encode() + b"\xff,1,2",
            "line 6.*--encoding",
        ),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"%PDF-1.7", "this is a PDF"),
        (" \n", "empty"),
        ("1," * 4_000_000, "too large"),
    ],
    ids=range(13),
)
def test_a_bad_file_names_the_place(text, message):
    with pytest.raises(ahgm.InputError, match=message):
        read(text)


@settings(max_examples=300)
@seeded
def test_random_forms_and_damaged_files(chance):
    campaign.files(chance)


@pytest.mark.parametrize(
    "text",
    [
        "1/2,2\n1,1.25",
        ";no;yes\nsouth;1,25;1\nnörth;2;0,5",
        "group,reply,weight\nsouth,no,1.25\nsouth,yes,1\nnörth,no,2\nnörth,yes,.5",
    ],
)
def test_weights_are_matched_by_their_labels(text):
    weights = read_weights(SourceFile("weights", text.encode()), ReadingOptions(), read(CLEAN)[0])
    assert weights.tolist() == [[0.5, 2], [1, 1.25]]


def test_weights_are_advised_no_option_that_would_change_the_table():
    with pytest.raises(ahgm.InputError, match=r"line 2, column 1: the level is missing; save one"):
        read_weights(
            SourceFile("weights", b"g,yes,no\n,1,2\nsouth,3,4"), ReadingOptions(), read(CLEAN)[0]
        )


def test_json_keeps_every_digit():
    text = '{"A": [[1]], "Beta": [1], "x": [0.12345678901234567890123]}'
    given = read_problem(SourceFile("problem", text.encode("utf-16")))
    assert str(ahgm.evaluate(**given)) == "12345678901234567890123/" + str(10**23)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"A": [[1]], "beta": [1], "w": [2]}', "no key \"x\", but a key 'w'"),
        ('{"A": [[1]], "beta": [1], "beta": [2]}', "twice"),
        ('{"A": [[1]]}', '"beta" is missing'),
        ('{"A": [[true]], "beta": [1]}', "true"),
        ('{"A": [[1]], "beta": [1],}', "line 1, column 2[56]"),
        ("[" * 100_000, "nested too deeply"),
        ("[" * 100 + "]" * 100, "missing"),
    ],
    ids=range(7),
)
def test_bad_json(text, message):
    with pytest.raises(ahgm.InputError, match=message):
        read_problem(SourceFile("problem", text.encode()))


def test_a_4ti2_matrix_must_have_its_announced_size():
    with pytest.raises(ahgm.InputError, match=r"2×3 matrix, but holds 5"):
        read_system(SourceFile("a.mat", b"2 3\n1 1 1\n0 1"))


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    (target := tmp_path / "draws.csv").write_text("old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(ahgm.InputError, match="No space"):
        write_atomically(str(target), b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_label_is_never_a_formula():
    assert [csv_label(label) for label in ("=1+1", "@a", 'say "hi"')] == [
        '"\'=1+1"',
        '"\'@a"',
        '"say ""hi"""',
    ]


def test_a_system_may_hold_expressions():
    given = read_system(SourceFile("a", b'{"A": [[1, 1]], "beta": ["1 + eps"], "x": [0.1, "2*t"]}'))
    assert (given["beta"], given["x"]) == (["1 + eps"], ["0.1", "2*t"])

"""Numbers that are no counts, under names and in orders that users give them."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from forms import read
from test_advice import followed, outcome, outcome_and_notes

import ahgm

COUNTS = [[14, 31], [22, 19], [7, 45]]


def table(header, cells, labels="ABC"):
    rows = ([label, *cells(*row)] for label, row in zip(labels, COUNTS, strict=True))
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def plain(yes, no):
    return yes, no


def trials(yes, no):
    return yes, yes + no


def percent(yes, no):
    return round(100 * yes / (yes + no))


ASKED = {
    "sum and count of pandas": table("g,sum,count", trials),
    "sum and len of polars": table("g,sum,len", trials),
    "the base of a rate": table("g,k,m,rate", lambda a, b: (a, a + b, f"{a / (a + b):.3f}")),
    "the base of percentages": table("g,k,m,q", lambda a, b: (a, a + b, percent(a, b))),
    "percentages last": table("g,yes,no,uptake", lambda a, b: (a, b, percent(a, b))),
    "sums on top": table("g,yes,no\nNorway,43,95", plain),
    "codes in no order": table("ward,yes,no", plain, (17, 4, 52)),
    "years in no order": table("anno,destra,sinistra", plain, (2019, 2022, 2020)),
    "falling codes": table("Q,Dem,Rep", plain, (2, 1, 0)),
    "repeated doses": "dose,yes,no\n1,10,30\n1,4,1\n5,22,19\n9,7,45",
    "falling years": "yr,u,k\n2021,0,14\n2021,1,31\n2020,0,22\n2020,1,19\n2019,0,7\n2019,1,45",
}


@pytest.mark.parametrize("text", ASKED.values(), ids=ASKED)
def test_the_advice_leads_to_the_counts(text):
    tables = followed(text)
    assert COUNTS in tables or [[14, 22, 7], [31, 19, 45]] in tables or COUNTS[::-1] in tables
    assert isinstance(outcome(text), str) or outcome(text) == COUNTS[::-1]


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("soil,up,pots\nA,14,25\nB,22,25\nC,7,25", [[14, 11], [22, 3], [7, 18]]),
        ("u,v,k,m\na,y,23,40\na,n,17,40\nb,y,11,50\nb,n,39,50", [[23, 17], [11, 39]]),
    ],
)
def test_group_sizes_show_by_their_values(text, counts):
    assert isinstance(outcome(text), str)
    assert followed(text)[0] == counts


NOTED = {
    **{
        names: table(f"g,{names}", trials)
        for names in (
            "y,n",
            "Claims,Holders",
            "churned,len",
            "positiv,getestet",
            "Improved (n),Total patients (N)",
            "event.e,n.e",
            "positive,women",
            "No. cured,No. treated",
            "Yes,No. asked",
            "V1,V2",
        )
    },
    "no header": table("", trials),
    "JSON": json.dumps([trials(*row) for row in COUNTS]),
}


@pytest.mark.parametrize("text", NOTED.values(), ids=NOTED)
def test_a_column_that_may_be_trials_gets_a_note(text):
    counts, notes = outcome_and_notes(text, "")
    assert counts == [list(trials(*row)) for row in COUNTS]
    assert re.search("the totals 59, 63, 59; .* --out-of", str(notes))
    assert COUNTS in followed(text, notes_too=True)
    assert "--out-of" not in str(outcome_and_notes(text, "--totals keep")[1])


@pytest.mark.parametrize(
    "names", ["geheilt,Anzahl", "count,exposed", "cases,treated", "n,N", "damaged,weight"]
)
@pytest.mark.parametrize(
    ("header", "labels"),
    [("site,arm", ["N,a", "N,b", "S,a", "S,b"]), (",Konz", ["1,1", "2,3", "3,7", "4,12"])],
    ids=["two factors", "row numbers and doses"],
)
def test_trials_are_found_where_a_name_suggests_a_long_table(names, header, labels):
    cells = ["3,41", "9,38", "14,45", "7,22"]
    text = "\n".join([f"{header},{names}", *map(",".join, zip(labels, cells, strict=True))])
    tables = [np.ravel(counts).tolist() for counts in followed(text, notes_too=True)]
    assert [3, 38, 9, 29, 14, 31, 7, 15] in tables


def test_the_advice_puts_events_before_the_rest():
    text = table("Arm,Behandelte,gebessert", lambda a, b: (a + b, a))
    assert followed(text, notes_too=True)[1:] == [COUNTS]


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("g,tot,Tiere\nA,6,6\nB,5,5", [[6, 0], [5, 0]]),
        ("g,variable,value\nA,made,3\nB,made,5\nA,shots,9\nB,shots,7", [[3, 6], [5, 2]]),
        ("dose,malades,effectif\n1,1,5\n1,3,7\n2,1,5\n2,4,7", [[4, 8], [5, 7]]),
    ],
    ids=["all trials succeed", "melted", "repeated doses"],
)
def test_trials_in_disguise_get_a_note(text, counts):
    assert counts in followed(text, notes_too=True)[1:]


def test_a_row_that_may_be_trials_gets_a_note():
    text = "g,A,B,C\ngeheilt,14,22,7\nbehandelt,45,41,52"
    assert [[14, 22, 7], [31, 19, 45]] in followed(text, notes_too=True)


@pytest.mark.parametrize(
    "names", ["dead,alive", "cases,controls", "pain,no pain", "vaccinated,unvaccinated", "0,1"]
)
def test_names_may_rule_out_trials(names):
    assert outcome_and_notes(table(f"g,{names}", trials), "--header")[1] == []


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        (
            "li,cases,remissions\n" + "".join(f"{8 + k * k},3,{k % 3}\n" for k in range(12)),
            [[k % 3, 3 - k % 3] for k in range(12)],
        ),
        (
            "trial,author,year,tpos,tneg,cpos,cneg,latitude\n1,Ar,1948,4,119,11,128,44\n"
            "2,Ro,1949,6,300,29,274,55\n3,Ro,1960,3,228,11,209,42",
            [[[4, 119], [11, 128]], [[6, 300], [29, 274]], [[3, 228], [11, 209]]],
        ),
        (
            "study,year,ai,n1i,ci,n2i\nA,1984,1,40,2,36\nB,1986,9,135,23,135\nC,1986,2,9,7,8",
            [[[1, 39], [2, 34]], [[9, 126], [23, 112]], [[2, 7], [7, 1]]],
        ),
        ("study,a,b,c,d\nX,4,9,11,8\nY,6,3,29,24", [[[4, 9], [11, 8]], [[6, 3], [29, 24]]]),
    ],
    ids=["a dose with trials", "four cells", "events and trials of two arms", "letters"],
)
def test_the_advice_groups_columns_of_counts(text, counts):
    assert counts in followed(text, notes_too=True)


@pytest.mark.parametrize("header", ["trial,r1,n1,r2,n2", "Studie,TotA,NA1,TotB,NB1"])
def test_one_step_of_advice_gives_the_events_and_trials_of_two_arms(header):
    text = f"{header}\n1,3,20,6,21\n2,5,31,9,30\n3,2,18,4,17"
    counts = [[[3, 17], [6, 15]], [[5, 26], [9, 21]], [[2, 16], [4, 13]]]
    assert counts in followed(text, depth=1, notes_too=True)


def test_percentages_of_trials_lead_to_out_of():
    text = "g,k,m\nA,3 (15%),20\nB,5 (20%),25"
    assert "--out-of" in outcome(text)
    assert outcome(text, "--out-of m") == [[3, 17], [5, 20]]


@pytest.mark.parametrize("count", ["a,b/c", "a,b/b,c"])
def test_rows_of_counts_must_make_a_table(count):
    assert "rows of different columns" in outcome("g,a,b,c\nX,1,2,3\nY,4,5,7", f"--count {count}")


def test_a_slash_may_be_part_of_a_name():
    assert outcome("g,yes,n/a\nX,1,2\nY,4,3", "--count yes,n/a") == [[1, 2], [4, 3]]


PAIRS = [(0, 0)] * 5 + [(0, 1)] * 2 + [(1, 0)] + [(1, 1)] * 6


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("treatment,result", [("treatment", "control"), ("better", "same")]),
        ("smoker,colour", [("smoker", "non-smoker"), ("red", "blue")]),
        ("treated,cured", [("treated", "untreated"), ("cured", "not cured")]),
    ],
)
def test_a_name_may_be_one_of_its_levels(header, labels):
    text = header + "".join(f"\n{labels[0][i]},{labels[1][j]}" for i, j in PAIRS)
    assert [[5, 2], [1, 6]] in followed(text, notes_too=True)


def test_a_first_observation_may_have_a_rare_level():
    assert outcome("a,severe\n" + "a,mild\nb,none\n" * 5) == [[1, 5, 0], [0, 0, 5]]


@pytest.mark.parametrize("first_code", [0, 1])
@pytest.mark.parametrize("names", ["y1,y2", "exposed,sick", "case,control"])
@pytest.mark.parametrize("subject", ["{}", "{}1", "P{:02}"])
def test_subjects_with_ids_are_not_taken_for_counts_in_silence(first_code, names, subject):
    lines = (
        f"{subject.format(k)},{i + first_code},{j + first_code}" for k, (i, j) in enumerate(PAIRS)
    )
    assert [[5, 2], [1, 6]] in followed("\n".join([f"who,{names}", *lines]), notes_too=True)


@pytest.mark.parametrize("line", ["P{k},{a},{b}", "{a},{b},P{k}", "{k},P{k},{a},{b}"])
def test_ids_beside_text_need_no_known_name(line):
    header = line.format(k="", a="Gruppe", b="Raucher")
    lines = (
        line.format(k=k, a=("case", "control")[i], b=("ja", "nein")[j])
        for k, (i, j) in enumerate(PAIRS)
    )
    assert outcome("\n".join([header, *lines])) == [[5, 2], [1, 6]]


@pytest.mark.parametrize(
    ("header", "line", "first_code"),
    [
        ("id,case,control", "{k},{a},{b}", 0),
        ("set,cases,controls", "{k},{a},{b}", 1),
        (",pid,cases,treated", "{k},1{k:02}7,{a},{b}", 0),
    ],
)
def test_codes_beside_ids_raise_a_question_under_any_names(header, line, first_code):
    lines = (line.format(k=k, a=i + first_code, b=j + first_code) for k, (i, j) in enumerate(PAIRS))
    text = "\n".join([header, *lines])
    assert isinstance(outcome(text), str)
    assert [[5, 2], [1, 6]] in followed(text)


def test_ratings_that_are_never_0_raise_a_question():
    text = rows("who,u,v", lambda k: (f"P{k}", 1 + k % 3, 1 + k % 2), 24)
    assert followed(text)[0] == [[4, 4]] * 3


def test_ids_among_the_counts_get_a_note():
    lines = (f"{i},{2 * j},{9000 + 37 * k**2}" for k, (i, j) in enumerate(PAIRS[3:12]))
    assert [[2, 2], [1, 4]] in followed("\n".join(["male,dead,mrn", *lines]), notes_too=True)


SAS = """Table of trt by resp

trt       resp

Frequency|
Row Pct  |no      |yes     |  Total
---------+--------+--------+
A        |     14 |     31 |     45
         |  31.11 |  68.89 |
---------+--------+--------+
B        |     22 |     19 |     41
         |  53.66 |  46.34 |
---------+--------+--------+
C        |      7 |     45 |     52
         |  13.46 |  86.54 |
---------+--------+--------+
Total          43       95      138"""
READ = {
    "sums first": table("g,Everyone,yes,no", lambda a, b: (a + b, a, b)),
    "sums last": table("g,angenommen,abgelehnt,Bewerber", lambda a, b: (a, b, a + b)),
    "SAS with percentages": SAS,
    "doses in no order": table("ppm,yes,no", plain, (5, 50, 0)),
    "doses with trials": table("ldose,numdead,n", trials, (0, 1, 2)),
    "an unsorted tibble": "# A tibble: 3 × 3\n    cyl   `0`   `1`\n  <dbl> <int> <int>\n"
    "1     8    14    31\n2     4    22    19\n3     6     7    45",
    "rows of percentages": "g,stat,y,n\nA,Count,14,31\nA,Row,31,69\nB,Count,22,19\nB,Row,54,46\n"
    "C,Count,7,45\nC,Row,13,87",
    "a sum sign": "g & y & n & $\\Sigma$ \\\\\nA & 14 & 31 & 45 \\\\\nB & 22 & 19 & 41 \\\\\n"
    "C & 7 & 45 & 52 \\\\",
}


@pytest.mark.parametrize("text", READ.values(), ids=READ)
def test_the_evidence_singles_out_the_counts(text):
    assert outcome(text) == COUNTS


def test_pandas_pads_true_and_false():
    columns = pd.MultiIndex.from_product([[False, True], [1, 2]], names=["fell", "shift"])
    frame = pd.DataFrame([[27, 19, 11, 17], [14, 21, 20, 13]], pd.Index([*"ab"], name="u"), columns)
    assert outcome(str(frame)) == frame.to_numpy().reshape(2, 2, 2).tolist()


def rows(header, cells, height):
    return "\n".join([header, *(",".join(map(str, cells(k))) for k in range(height))])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sex,view,mean_age\nM,a,43\nM,b,51\nF,a,39\nF,b,47", "no usual name"),
        (table("g,n,prevalence", lambda a, b: (a + b, percent(a, b))), "no usual name"),
        (",Air.Flow,Water.Temp\n1,80,27\n2,75,25\n3,62,24", "no usual name"),
        (rows("car,u,hp", lambda k: (f"car {k}", 3 + k % 2, 60 + 17 * k), 9), "varies less"),
        (rows("left,right", lambda k: (30 + k * k % 23, 50 + k * k % 31), 12), "no labels"),
        ("reply,A,B\nyes,31,54\nno,69,46\nBase,45,41", "percentages"),
    ],
    ids=range(6),
)
def test_measurements_are_no_counts(text, message):
    assert message in outcome(text)


@pytest.mark.parametrize(
    "header", ["Infected,Clean", "Killed,Escaped", "Some,Not at all", "Shots,No shots"]
)
def test_a_common_outcome_is_no_denominator(header):
    assert outcome(f"g,{header}\nA,14,31\nB,12,19\nC,7,45") == [[14, 31], [12, 19], [7, 45]]


def test_small_counts_may_fall_as_codes_do():
    assert outcome("Dem,Rep,Ind\n2,0,9\n1,11,4\n0,6,2") == [[2, 0, 9], [1, 11, 4], [0, 6, 2]]


@pytest.mark.parametrize(
    "text", ["g,yes,no\na,62,38\nb,41,59", "u,v,value\na,y,62\na,n,38\nb,y,41\nb,n,59"]
)
def test_groups_of_a_hundred_are_read_with_a_warning(text):
    found, notes = read(text)
    assert found.entries.tolist() == [[62, 38], [41, 59]]
    assert "If these are percentages" in str(notes)


@pytest.mark.parametrize(("shape", "mean"), [((20, 20), 1), ((15, 8), 1.5), ((12, 12), 0.15)])
def test_sparse_tables_are_not_taken_for_codes(shape, mean, tmp_path):
    for seed in range(20):
        counts = np.random.default_rng(seed).poisson(mean, shape)
        np.savetxt(tmp_path / "sparse.csv", counts, "%d", ",")
        with warnings.catch_warnings(action="ignore", category=ahgm.ReadingWarning):
            assert ahgm.read_table(tmp_path / "sparse.csv").counts.tolist() == counts.tolist()

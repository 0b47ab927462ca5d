"""Tables as R, pandas, Excel, Stata, SPSS and SAS write them."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import styles
from forms import read, workbook

import ahgm

COUNTS = [[1216, 38, 0], [72, 9, 14], [5, 130, 27]]
LEVELS = {
    "words": (["Drug", "Placebo", "None"], ["Better", "Same", "Worse"]),
    "phrases": (["Low dose", "Top dose", "No drug"], ["Grade 1", "Grade 2", "No grade"]),
    "codes": ([4, 6, 8], [0, 1, 2]),
}
THREE_WAY = np.array([[[21, 14, 11], [16, 12, 22]], [[23, 20, 7], [13, 19, 18]]])
NESTED = {
    "words": [["North", "South"], ["Drug", "Placebo"], ["Better", "Same", "Worse"]],
    "codes": [[1, 2], [0, 1], [3, 4, 5]],
}
WRITERS = {
    "csv": lambda table: table.to_csv(),
    "text": lambda table: table.to_string(),
    "latex": lambda table: table.to_latex(),
    "xlsx": styles.excel,
}


def frame(kind):
    rows, columns = LEVELS[kind]
    return pd.DataFrame(COUNTS, pd.Index(rows, name="arm"), pd.Index(columns, name="result"))


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("style", styles.TWO_WAY, ids=lambda style: style.__name__)
def test_the_styles_of_other_programs(style, kind):
    table, _ = read(style(frame(kind)))
    assert table.entries.tolist() == COUNTS
    assert table.levels == [list(map(str, own)) for own in LEVELS[kind]]


def summaries(kind):
    cells = pd.MultiIndex.from_product(NESTED[kind], names=["site", "arm", "result"])
    rows = cells.repeat(THREE_WAY.ravel()).to_frame(index=False)
    site, arm, result = (rows[name] for name in rows)
    return {
        "nested rows": pd.crosstab([site, arm], result),
        "nested columns": pd.crosstab(site, [arm, result]),
        "nested rows with margins": pd.crosstab([site, arm], result, margins=True),
        "nested columns with margins": pd.crosstab(site, [arm, result], margins=True),
        "sizes": rows.groupby(list(rows)).size(),
        "numbered sizes": rows.groupby(list(rows)).size().reset_index(name="n"),
        "value counts": rows.value_counts().sort_index(),
    }


@pytest.mark.parametrize("kind", NESTED)
@pytest.mark.parametrize("writer", WRITERS)
def test_three_factors_from_pandas(writer, kind):
    for name, summary in summaries(kind).items():
        table, _ = read(WRITERS[writer](summary))
        assert table.entries.tolist() == THREE_WAY.tolist(), name
        assert table.levels == [list(map(str, own)) for own in NESTED[kind]], name
        assert table.factors[0] == "site", name


def strata(style, title):
    sites, arms, results = NESTED["words"]
    axes = pd.Index(arms, name="arm"), pd.Index(results, name="result")
    parts = zip(sites, THREE_WAY, strict=True)
    return "".join(f"{title}{site}\n\n{style(pd.DataFrame(own, *axes))}\n\n" for site, own in parts)


def wrapped_by_pandas():
    with pd.option_context("display.width", 30, "display.max_columns", 99):
        return repr(summaries("words")["nested columns"])


@pytest.mark.parametrize(
    "text",
    [
        strata(styles.r_print, ", , site = "),
        strata(styles.r_wrapped, ", , site = "),
        strata(styles.stata_with_percentages, "-> site = "),
        strata(styles.sas_listing, "Controlling for site="),
        wrapped_by_pandas(),
        "| | 3 | 4 | 5 |\n|-|-|-|--:|\n| ('N', 0) | 21 | 14 | 11 |\n| ('N', 1) | 16 | 12 | 22 |\n"
        "| ('S', 0) | 23 | 20 | 7 |\n| ('S', 1) | 13 | 19 | 18 |",
        "site,x,Better,Same,Worse\nN,0,21,14,11\nN,1,16,12,22\nS,0,23,20,7\nS,1,13,19,18",
        "arm,a,b,c\nNorth\nDrug,21,14,11\nPlacebo,16,12,22\nSouth\nDrug,23,20,7\nPlacebo,13,19,18",
        "site,arm,a,b,c\nN,Drug,21,14,11\n,Placebo,16,12,22\nN Total,,37,26,33\n"
        "S,Drug,23,20,7\n,Placebo,13,19,18\nS Total,,36,39,25\nGrand Total,,73,65,58",
        ",Drug,,,Placebo,,\nsite,a,b,c,a,b,c\nN,21,14,11,16,12,22\nS,23,20,7,13,19,18",
    ],
    ids=range(10),
)
def test_three_factors_in_panels_and_under_shared_labels(text):
    assert read(text)[0].entries.tolist() == THREE_WAY.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "rownames,arm,result,Freq\n1,a,y,12\n2,a,n,8\n3,b,y,5\n4,b,n,15",
        "arm,result,n,share\na,y,12,60\na,n,8,40\nb,y,5,25\nb,n,15,75",
        "arm,result,n,total\na,y,12,20\na,n,8,20\nb,y,5,20\nb,n,15,20",
        "cnt,u,v\n12,1,1\n8,1,2\n5,2,1\n15,2,2",
        "u,v,_TYPE_,Frequency\n0,0,11,12\n0,1,11,8\n0,,10,20\n1,0,11,5\n1,1,11,15\n,,00,40",
        "arm,Yes n,Yes %,No n,No %\na,12,60,8,40\nb,5,25,15,75",
        "arm,Yes,No\nDrug,12,8\n%,60,40\nPlacebo,5,15\n%,25,75",
        "arm,events,n,rate\na,12,20,0.6\nb,5,20,0.25",
        "arm,n,Yes,No\na,20,12,8\nb,20,5,15",
        "mg,dead,alive\n50,12,8\n0,5,15",
        "level,u,v\n0.5,12,8\n2,5,15",
        "sex,2019,2020\nm,12,8\nf,5,15",
        "x,0,1\n0,12,8\n1,5,15",
        ",3,4\n4,12,8\n6,5,15",
        "3 4\n4 12 8\n6 5 15",
        "# A tibble: 2 × 3\n    cyl   `3`   `4`\n  <dbl> <int> <int>\n"
        "1     4    12     8\n2     6     5    15",
        " cyl          0          1\n   4 60.0% (12) 40.0%  (8)\n   6 25.0%  (5) 75.0% (15)",
        "u,v,Frequency,Frequency\na,y,12,12\na,n,8,20\nb,y,5,25\nb,n,15,40",
        "> t\n   y  n\na 12  8\nb  5 15\n> fisher.test(t)\n\n\tA test\n\np-value = 0.05\n",
        ",arm,Yes,No\n0,Drug,12,8\n1,Placebo,5,15",
        "Table 2\n   Yes No\n治療  12  8\nなし   5 15".replace("   Yes", "     Yes"),
    ],
)
def test_labels_percentages_and_denominators_are_no_counts(text):
    assert read(text)[0].entries.tolist() == [[12, 8], [5, 15]]


@pytest.mark.parametrize("header", ["Patients,Controls", "Cum laude,Pass", "n,y", "Prop,Wing"])
def test_levels_that_sound_like_statistics_are_counts(header):
    assert read(f"g,{header}\na,30,8\nb,25,15")[0].entries.tolist() == [[30, 8], [25, 15]]


@pytest.mark.parametrize("show", [str, repr])
@pytest.mark.parametrize("kind", [int, np.int32, float])
@pytest.mark.parametrize("counts", [THREE_WAY, np.arange(80).reshape(2, 40) * 9])
def test_arrays_as_numpy_prints_them(show, kind, counts):
    assert read(show(counts.astype(kind)))[0].entries.tolist() == counts.tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (str(np.ones((50, 50), int)), "left out some numbers"),
        (repr(np.ones((50, 50), int)), "left out some numbers"),
        ("[[1 000, 2 000], [3 000, 4 000]]", "line 1, column 5"),
    ],
    ids=["shortened", "shortened repr", "grouped digits"],
)
def test_lists_that_hide_their_numbers_are_refused(text, cause):
    with pytest.raises(ahgm.InputError, match=cause):
        read(text)


def test_commas_in_a_printed_frame_are_no_delimiters():
    rows = [(12, "a, b", "y"), (8, "a, b", "n, m"), (5, "c", "y"), (15, "c", "n, m")]
    text = pd.DataFrame(rows, columns=["Freq", "u", "v"]).to_string()
    assert read(text)[0].entries.tolist() == [[12, 8], [5, 15]]


def test_a_coded_long_table_may_lack_a_cell():
    assert read("a,b,n\n1,1,8\n1,2,3\n2,2,6")[0].entries.tolist() == [[8, 3], [0, 6]]


@pytest.mark.parametrize("name", ["All", "Sum"])
def test_totals_over_a_factor_that_is_left_out_are_not_added(name):
    text = summaries("words")["nested rows with margins"].drop("All", level=0).stack().to_csv()
    table, _ = read(text.replace("All", name), factors="site,arm")
    assert table.entries.tolist() == THREE_WAY.sum(axis=2).tolist()


def test_a_level_named_all_is_added():
    text = summaries("words")["sizes"].to_csv().replace("Worse", "All")
    assert read(text, factors="site,arm")[0].entries.tolist() == THREE_WAY.sum(axis=2).tolist()


def test_it_says_how_it_read():
    table, _ = read(styles.r_print(frame("words")))
    assert table.factors == ["arm", "result"]
    assert table.reading == (
        "aligned text with a header; a 3×3 table with row labels in 'arm' "
        "and counts in 'Better', 'Same', 'Worse'"
    )


def merged_count():
    book = openpyxl.load_workbook(io.BytesIO(workbook([["g", "a", "b"], ["m", 1], ["f", 3, 4]])))
    book.active.merge_cells("B2:C2")
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zero_for_a_formula():
    """As XlsxWriter saves a formula."""
    old, saved = zipfile.ZipFile(io.BytesIO(workbook([[1, "=2+3"], [3, 4]]))), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            data = old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v/>", b"<v>0</v>")
            new.writestr(name, data.replace(b"<v></v>", b"<v>0</v>"))
    return saved.getvalue()


def cut_short():
    with pd.option_context("display.max_rows", 4):
        return repr(summaries("words")["numbered sizes"])


DAY = datetime.datetime(1900, 1, 12)
REFUSED = [
    (workbook([[10, 20, "=5+25"], [30, 5, "=1+1"]]), "row 1, column 3.*no stored value"),
    (zero_for_a_formula(), "row 1, column 2.*no stored value"),
    (workbook([["g", "a", "b"], ["m", "#REF!", 1], ["f", "#REF!", 4]]), "row 2, column 2.*#REF!"),
    (workbook([[DAY, 1, 2], [DAY.replace(day=5), 3, 4]]), "row 1, column 1.*date"),
    (merged_count(), "row 2, column 3.*merged"),
    ("arm,Yes,No\na,60%,40%\nb,25%,75%", "percentages"),
    ("arm,result,percent\na,y,60\na,n,40\nb,y,25\nb,n,75", "percentages"),
    ("arm,Yes,No,n\na,60,40,20\nb,25,75,40", "percentages"),
    ("Replies (%)\narm,Yes,No\na,60,40\nb,25,75", "as percentages do"),
    ("g,a,b,c\nm,33,33,33\nf,20,30,50\nx,17,17,67", "as percentages do"),
    (",Drug,Placebo\nNausea,12 (60%),4 (19%)\nHeadache,3 (15%),2 (10%)", "may be left out"),
    ("arm,a,b\nm,20/20,10/5\nf,6/3,8/4", "events and the trials"),
    (styles.tibble(frame("words")) + "\n# ℹ 22 more rows", "cut short"),
    (cut_short(), "cut short"),
    ("> head(d)\n  u v\n1 0 1\n2 1 1\n> t\n  a b\nx 1 2\ny 3 4", "line 6.*second table"),
    ("s,arm,y,n\nN,Drug,1,2\nN,None,3,4\nS,drug,5,6\nS,None,7,8", "line 4, column 2.*--spellings"),
    ("| str | u32 |\n|---|---|", "empty"),
    ("<table><tr><td>1</td></tr></table>", "HTML"),
]


@pytest.mark.parametrize(("data", "message"), REFUSED, ids=range(len(REFUSED)))
def test_what_holds_no_table_of_counts_is_named(data, message):
    with pytest.raises(ahgm.InputError, match=message):
        read(data)

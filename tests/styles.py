"""A table of counts as statistical programs print and save it.

Each style takes a frame of counts with named axes, and gives the text or bytes of a file.
"""

import io
import tempfile
import zipfile
from html import escape
from pathlib import Path

import openpyxl
import pandas as pd


def _long(frame, name):
    return frame.stack().rename(name).reset_index()


def _with_totals(frame):
    wide = frame.assign(Total=frame.sum(axis=1))
    return pd.concat([wide, wide.sum().to_frame("Total").T])


def _lines(rows, justify, gap=" "):
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        gap.join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, justify, widths, strict=False)
        )
        for row in cells
    ]


def r_print(frame):
    body = [[f"  {label}", *row] for label, row in zip(frame.index, frame.to_numpy(), strict=True)]
    rows = [[frame.index.name, *frame.columns], *body]
    indent = max(len(row[0]) for row in rows)
    return "\n".join([" " * indent + frame.columns.name, *_lines(rows, "<" + ">" * 999)]) + "\n"


def r_wrapped(frame):
    return "".join(r_print(frame.iloc[:, at : at + 2]) for at in range(0, frame.shape[1], 2))


def r_session(frame):
    return f"> table(d$a, d$b)\n{r_print(frame)}> \n"


def r_reprex(frame):
    return "table(d)\n" + "".join(f"#> {line}\n" for line in r_print(frame).splitlines())


def r_ftable(frame):
    blank = [""] * frame.shape[1]
    body = [[label, "", *row] for label, row in zip(frame.index, frame.to_numpy(), strict=True)]
    rows = [["", frame.columns.name, *frame.columns], [frame.index.name, "", *blank], *body]
    return "\n".join(_lines(rows, "<<" + ">" * 999))


def r_data_frame(frame):
    long = _long(frame, "Freq")
    rows = [["", *long.columns], *([k + 1, *row] for k, row in enumerate(long.to_numpy(object)))]
    return "\n".join(_lines(rows, "<>>>"))


def r_write_table(frame):
    body = zip(frame.index, frame.to_numpy(), strict=True)
    lines = [" ".join([f'"{label}"', *map(str, row)]) for label, row in body]
    return "\n".join([" ".join(f'"{label}"' for label in frame.columns), *lines])


def tibble(frame):
    long = _long(frame, "n")
    body = ([k + 1, *row] for k, row in enumerate(long.to_numpy(object)))
    rows = [["", *long.columns], ["", "<fct>", "<fct>", "<int>"], *body]
    titles = [f"# A tibble: {len(long)} × 3", f"# Groups:   {frame.index.name} [{len(frame)}]"]
    return "\n".join(titles + _lines(rows, "><<>"))


def data_table(frame):
    long = _long(frame, "N")
    body = ([f"{k + 1}:", *row] for k, row in enumerate(long.to_numpy(object)))
    return "\n".join(
        _lines([["", *long.columns], ["", "<char>", "<char>", "<int>"], *body], ">>>>")
    )


def stata_tabulate(frame, percentages=False):
    whole = _with_totals(frame)

    def line(label, cells, form="{:>10}"):
        *inner, total = map(form.format, cells)
        return f"{str(label)[:12]:>12} |{' '.join(inner)} |{total}"

    rule = f"{'-' * 13}+{'-' * 11 * frame.shape[1]}+{'-' * 10}"
    lines = [f". tabulate {frame.index.name} {frame.columns.name}", ""]
    if percentages:
        edge = "+----------------+"
        lines += [edge, "| Key            |", "|----------------|", "|   frequency    |"]
        lines += ["| row percentage |", edge, ""]
    lines += [f"{'':12} |{frame.columns.name:^{11 * frame.shape[1]}}".rstrip()]
    lines += [line(frame.index.name, [str(label)[:9] for label in whole.columns]), rule]
    for label, row in whole.iterrows():
        lines += [rule] * (label == "Total" and not percentages) + [line(label, row, "{:>10,}")]
        if percentages:
            lines += [line("", 100 * row / max(row["Total"], 1), "{:>10.2f}"), rule]
    return "\n".join([*lines, "", "          Pearson chi2(2) =   6.5807   Pr = 0.037"])


def stata_with_percentages(frame):
    return stata_tabulate(frame, percentages=True)


def stata_list(frame):
    long = _long(frame, "_freq")
    head, *body = _lines([long.columns, *long.to_numpy(object)], ">>>", gap="   ")
    rule = "-" * (len(head) + 2)
    rows = [
        f"{k + 1:>3}. | {line} |" + f"\n     |{rule}|" * (k % 5 == 4) for k, line in enumerate(body)
    ]
    return "\n".join(
        [f"     +{rule}+", f"     | {head} |", f"     |{rule}|", *rows, f"     +{rule}+"]
    )


def sas_listing(frame):
    rule = "---------+" + "--------+" * frame.shape[1]
    heads = [[f"{str(label)[at : at + 8]:8}" for label in frame.columns] for at in (0, 8)]
    lines = ["The FREQ Procedure", "", f"Table of {frame.index.name} by {frame.columns.name}", ""]
    lines += [f"{frame.index.name}     {frame.columns.name}", ""]
    lines += [f"Frequency|{'|'.join(heads[0])}|", f"Percent  |{'|'.join(heads[1])}|  Total", rule]
    for label, row in frame.iterrows():
        shares = 100 * row / max(frame.to_numpy().sum(), 1)
        lines += [f"{str(label)[:9]:9}|" + "".join(f"{n:7} |" for n in row) + f"{row.sum():7}"]
        lines += [f"{str(label)[9:]:9}|" + "".join(f"{p:7.2f} |" for p in shares), rule]
    return "\n".join([*lines, "Total    " + "".join(f"{n:8} " for n in frame.sum())])


def sas_out(frame):
    long = _long(frame, "COUNT")
    return long.assign(PERCENT=100 * long.COUNT / long.COUNT.sum()).to_csv(index=False)


def sas_list(frame):
    long = _long(frame, "Frequency")
    share = (100 * long.Frequency / long.Frequency.sum()).round(2)
    more = {"Percent": share, "CumFrequency": long.Frequency.cumsum(), "CumPercent": share.cumsum()}
    return long.assign(**more).to_csv(index=False)


def _spss_rows(frame, percentages):
    whole, name = _with_totals(frame), frame.index.name
    stub = [None] * (2 + percentages)
    rows = [[f"{name} * {frame.columns.name} Crosstabulation"], *[["Count"]] * (not percentages)]
    rows += [[*stub, frame.columns.name, *[None] * (frame.shape[1] - 1), "Total"]]
    rows += [[*stub, *frame.columns]]
    for at, (label, row) in enumerate(whole.iterrows()):
        labels = ["Total", None] if label == "Total" else [None if at else name, label]
        rows += [[*labels, *["Count"] * percentages, *map(int, row)]]
        shares = (f"{100 * n / max(row['Total'], 1):.1f}%" for n in row)
        rows += [[None, None, f"% within {name}", *shares]] * percentages
    return rows


def spss_workbook(frame, percentages=False):
    sheet = (book := openpyxl.Workbook()).active
    before = [["Case Processing Summary"], [None, "N", "Percent"], ["a * b", 41, "100.0%"], []]
    after = [[], ["Chi-Square Tests"], [None, "Value", "df"], ["Pearson Chi-Square", 6.58, 2]]
    for row in before + _spss_rows(frame, percentages) + after:
        sheet.append(row)
    top, step = 9 - percentages, 1 + percentages
    sheet.merge_cells(f"A{top}:A{top + step * len(frame) - 1}")
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def spss_with_percentages(frame):
    return spss_workbook(frame, percentages=True)


def spss_pasted(frame):
    rows = _spss_rows(frame, True)
    return "\n".join("\t".join("" if cell is None else str(cell) for cell in row) for row in rows)


def pivot_table(frame):
    whole = _with_totals(frame).rename(
        index={"Total": "Grand Total"}, columns={"Total": "Grand Total"}
    )
    return "Count of id,Column Labels\n" + whole.to_csv(index_label="Row Labels")


def counts_with_percentages(frame):
    shares = (100 * frame.div(frame.sum(axis=1), axis=0)).round(1)
    return (frame.astype(str) + " (" + shares.astype(str) + "%)").to_csv()


def columns_of_percentages(frame):
    shares = (100 * frame.div(frame.sum(axis=1), axis=0)).round()
    both = pd.concat({"n": frame, "%": shares}, axis=1).swaplevel(axis=1)
    return both.reindex(columns=frame.columns, level=0).to_csv()


def markdown(frame):
    head, *body = (line.replace(",", " | ") for line in frame.to_csv().splitlines())
    return "\n".join(
        f"| {line} |" for line in (head, " | ".join(["--:"] * (frame.shape[1] + 1)), *body)
    )


def boxed(frame):
    long = _long(frame, "len")
    head, types, *body = _lines(
        [long.columns, ["str", "str", "u32"], *long.to_numpy(object)], "<<<", " ┆ "
    )
    rule = "═" * (len(head) + 2)
    lines = [f"┌{rule}┐", f"│ {head} │", f"│ {types} │", f"╞{rule}╡", *(f"│ {b} │" for b in body)]
    return "\n".join([f"shape: ({len(long)}, 3)", *lines, f"└{rule}┘"])


def excel(frame):
    frame.to_excel(saved := io.BytesIO())
    return saved.getvalue()


def _sheet_rows(frame):
    body = ([label, *map(int, row)] for label, row in frame.iterrows())
    return [[frame.index.name, *frame.columns.tolist()], *body]


def xls(frame):
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("counts")
    for line, row in enumerate(_sheet_rows(frame)):
        for column, value in enumerate(row):
            sheet.write(line, column, value)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(frame, times=1):
    """With each cell and each row repeated so many times."""

    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return (
            f'<table:table-cell table:number-columns-repeated="{times}" office:value-type={kind}>'
            f"<text:p>{escape(str(value))}</text:p></table:table-cell>"
        )

    rows = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">{"".join(map(cell, row))}'
        "</table:table-row>"
        for row in _sheet_rows(frame)
    )
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


def statistical_file(data, kind, **options):
    """A frame of variables as a file of the kind "dta", "sav" or "xport"."""
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        getattr(pyreadstat, f"write_{kind}")(data, path := Path(folder) / "data", **options)
        return path.read_bytes()


def _labelled(frame, kind):
    """Coded and shuffled, with value labels."""
    long = _long(frame.set_axis(range(len(frame))).set_axis(range(frame.shape[1]), axis=1), "n")
    names = [frame.index.name, frame.columns.name]
    axes = zip(names, frame.axes, strict=True)
    labels = {name: dict(enumerate(map(str, levels))) for name, levels in axes}
    data = long.set_axis([*names, "count"], axis=1)[::-1]
    return statistical_file(data, kind, variable_value_labels=labels)


def stata_data(frame):
    return _labelled(frame, "dta")


def spss_data(frame):
    return _labelled(frame, "sav")


def sas_transport(frame):
    return statistical_file(_long(frame, "COUNT"), "xport")


def parquet(frame):
    return frame.to_parquet()


def json_split(frame):
    return frame.to_json(orient="split")


def json_records(frame):
    return _long(frame, "n").to_json(orient="records")


# These are read by libraries, in a process of their own.
BINARY = [xls, ods, stata_data, spss_data, sas_transport, parquet]
TWO_WAY = [
    r_print,
    r_wrapped,
    r_session,
    r_reprex,
    r_ftable,
    r_data_frame,
    r_write_table,
    tibble,
    data_table,
    stata_tabulate,
    stata_with_percentages,
    stata_list,
    sas_listing,
    sas_out,
    sas_list,
    spss_workbook,
    spss_with_percentages,
    spss_pasted,
    pivot_table,
    counts_with_percentages,
    columns_of_percentages,
    markdown,
    boxed,
    excel,
    json_split,
    json_records,
]

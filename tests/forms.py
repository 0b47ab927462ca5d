"""A table of counts, written as people save it; and damaged versions of such files."""

import io
from itertools import product

import numpy as np
import openpyxl

from ahgm._files.options import ReadingOptions
from ahgm._files.source import SourceFile
from ahgm._files.table_file import read_table

WORDS = ["nörth", "south", "east", "west", "inner", "outer", "upper", "lower", "léft", "right"]


def read(data, **options):
    source = SourceFile("table", data if isinstance(data, bytes) else data.encode())
    return read_table(source, ReadingOptions(**options)), source.notes


def workbook(*sheets):
    book = openpyxl.Workbook()
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{index}") if index else book.active
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def _wide(chance, counts, rows, columns):
    grid = counts.tolist()
    header, labels = chance.random() < 0.8, chance.random() < 0.8
    if header and labels and chance.random() < 0.4:
        grid = [[*row, sum(row)] for row in [*grid, counts.sum(axis=0).tolist()]]
        rows, columns = [*rows, "Total"], [*columns, "Total"]
    corner = chance.choice((["area"], [""], [])) if labels else []
    body = [[label] * labels + row for label, row in zip(rows, grid, strict=True)]
    return [corner + columns] * header + body


def _long(counts, rows, columns):
    cells = zip(product(rows, columns), counts.ravel().tolist(), strict=True)
    return [["area", "side", "Freq"], *([*levels, count] for levels, count in cells)]


def saved(chance):
    """Some counts, and the bytes of a file that holds them."""
    height, width = chance.randint(2, 4), chance.randint(2, 4)
    top = chance.choice((9, 300, 10**5, 10**7))
    counts = np.array([[chance.randint(0, top) for _ in range(width)] for _ in range(height)])
    words = chance.sample(WORDS, height + width)
    rows, columns = words[:height], words[height:]
    grid = (
        _long(counts, rows, columns)
        if chance.random() < 0.25
        else _wide(chance, counts, rows, columns)
    )
    title = [["Table 3: where they live"], []][: chance.choice((0, 0, 1, 2))]
    if chance.random() < 0.1:
        return counts, workbook(title + grid)
    delimiter = chance.choice((",", ",", ";", "\t", " ", "   ", ", "))
    style = chance.choice(("{}", "{}", "{:.1f}", "{:,}"))
    swap = str.maketrans(",.", ".,") if delimiter == ";" else {}
    quote_all = chance.random() < 0.2

    def written(cell):
        text = cell if isinstance(cell, str) else style.format(cell).translate(swap)
        return f'"{text}"' if quote_all or (delimiter[0] == "," and "," in text) else text

    lines = [" ".join(row) for row in title] + [delimiter.join(map(written, row)) for row in grid]
    if chance.random() < 0.2:
        lines.insert(chance.randint(len(title) + 1, len(lines)), "")
    text = chance.choice(("\n", "\r\n", "\r")).join(lines) + chance.choice(("", "\n", "\n\n"))
    return counts, text.encode(
        chance.choice(("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    )


def damaged(chance, data):
    pieces = [
        b",",
        b";",
        b'"',
        b"\n",
        b"\t",
        b" ",
        b"Total",
        b"-",
        b".",
        b"1e999999",
        b"[",
        b"{",
        b"\0",
        b"\xff",
        b"0",
        b"\xc2\xb2",
        b"/0",
        b"n",
    ]
    for _ in range(chance.randint(1, 5)):
        start = chance.randrange(len(data) + 1)
        stop = start + chance.choice((0, 0, 1, 3, 20, 1000))
        other = chance.randrange(len(data) + 1)
        data = data[:start] + chance.choice([*pieces, b"", data[other : other + 15]]) + data[stop:]
    return data

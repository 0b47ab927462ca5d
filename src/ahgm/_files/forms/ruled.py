"""Tables drawn with bars and rules: Markdown, boxes, and the listings of Stata and SAS.

A *rule* is a horizontal line, and a *block* is the lines of text between two rules.
"""

import re
from dataclasses import dataclass, replace
from itertools import filterfalse, groupby, zip_longest

from ahgm._files.forms import SAMPLE_LINES, SECOND_TABLE
from ahgm._files.forms.aligned import read_aligned
from ahgm._files.forms.panels import Panel, Stratum, join_side_by_side, parse_stratum, stack_strata
from ahgm._files.grid import Grid, Row, TextLine, clean_text, trimmed_row, unsplit_rows
from ahgm._files.source import SourceFile

_BOX_DRAWING = str.maketrans(
    dict.fromkeys("│┃║┆┊", "|")
    | dict.fromkeys("─━═╌┄", "-")
    | dict.fromkeys("┌┐└┘├┤┬┴┼╒╕╘╛╞╡╤╧╪╔╗╚╝╠╣╦╩╬┏┓┗┛┡┩┳╇╭╮╰╯╟╢╫", "+")
)
_SAS_FONT = str.maketrans("ƒ‚ˆ„…†‡‰Š‹Œ", "-|+++++++++")
_RULE = re.compile(r"[-=+|: ]*")
_STRATUM = re.compile(r"\s*(-> |Controlling for )(.*=.*)")
_SAS_TITLE = re.compile(r"\s*Table (?:\d+ )?of (\S+) by (\S+)")
_COLUMN_TYPE = re.compile(
    r"[iuf](8|16|32|64)|str|cat|enum|bool(ean)?|varchar|int(32|64)|double|---|"
)
_EMPHASIS = re.compile(r"(\*\*|__|\*|`)(.+)\1")
_NO_COUNTS = "it holds percentages but no frequencies; tabulate it again with those"


@dataclass
class _DrawnTable:
    """The lines of one drawn table, and what the captions above it say."""

    stratum: Stratum
    sas_factors: tuple[str, ...]  # those of the rows and the columns, from "Table of a by b"
    blocks: list[list[TextLine]]


def read_ruled(source: SourceFile, lines: list[TextLine]) -> Grid | None:
    """Return the grid of a drawn table, or None for any other text."""
    if not any(re.search("[|│┃║‚]", line.text) for line in lines[:SAMPLE_LINES]):
        return None
    to_ascii = _SAS_FONT if any("ƒƒƒ" in line.text for line in lines) else _BOX_DRAWING
    lines = [TextLine(number, text.translate(to_ascii).rstrip()) for number, text in lines]
    tables, other_lines = _find_tables(lines)
    panels = []
    for stratum, parts in groupby(tables, key=lambda table: table.stratum):
        grids = [_read_table(source, part) for part in parts]
        if not all(grid.rows for grid in grids):
            raise source.error("a drawn table in it is empty")
        if (grid := join_side_by_side(grids)) is None:
            raise source.error(SECOND_TABLE, f"line {grids[1].rows[0].line}")
        panels.append(Panel(stratum, grid))
    return replace(stack_strata(panels), skipped=unsplit_rows(other_lines)) if panels else None


def _is_rule(line: TextLine) -> bool:
    return bool(_RULE.fullmatch(line.text) and re.search(r"---|===|:-|-:|\|-+\|", line.text))


def _find_tables(lines: list[TextLine]) -> tuple[list[_DrawnTable], list[TextLine]]:
    """Return the drawn tables, and the lines outside them that are no captions of theirs."""
    tables: list[_DrawnTable] = []
    other_lines = []
    stratum: Stratum = ()
    sas_factors: tuple[str, ...] = ()
    for is_drawn, run in groupby(lines, key=lambda line: "|" in line.text or _is_rule(line)):
        if not is_drawn:
            for line in run:
                is_sas_footer = bool(sas_factors and tables)
                if caption := _STRATUM.match(line.text):
                    separator = ", " if caption[1] == "-> " else r" (?=\S+=)"
                    stratum = parse_stratum(caption[2].strip(), separator)
                elif title := _SAS_TITLE.match(line.text):
                    sas_factors = title.groups()
                elif line.text and not is_sas_footer and line.text.split() != list(sas_factors):
                    other_lines.append(line)
            continue
        parts = [list(part) for _, part in groupby(run, _is_rule)]
        blocks = [part for part in parts if not _is_rule(part[0])]
        if blocks and len(parts) == 1 and tables:  # an empty line had parted these rows
            tables[-1].blocks += blocks
        elif len(parts) > 1 and not _is_legend(blocks):
            tables.append(_DrawnTable(stratum, sas_factors, blocks))
    return tables, other_lines


def _is_legend(blocks: list[list[TextLine]]) -> bool:
    """Return whether a box has one column only, as Stata's key to the cells has."""
    texts = [line.text.strip("| ") for block in blocks for line in block]
    return not any("|" in text or "  " in text for text in texts)


def _split_at_bars(text: str) -> list[str]:
    cells = [clean_text(cell.replace("\\|", "|")) for cell in re.split(r"(?<!\\)\|", text)]
    return [match[2] if (match := _EMPHASIS.fullmatch(cell)) else cell for cell in cells]


def _read_table(source: SourceFile, table: _DrawnTable) -> Grid:
    """Return the grid of one drawn table: SAS's, Stata's, or one with a bar between all cells."""
    if table.sas_factors:
        return _read_sas(source, table)
    lines = [line for block in table.blocks for line in block]
    texts = [line.text for line in lines]
    header = table.blocks[0] if len(table.blocks) > 1 else []
    is_spaced = any(re.search(r"\S {2,}\S", cell) for text in texts for cell in text.split("|"))
    has_label_bar = len({text.index("|") for text in texts}) == 1 and texts[-1].strip()[0] != "|"
    may_be_stata = is_spaced or (has_label_bar and len(header) > 1)
    if header and may_be_stata and (grid := _read_stata(source, table)):
        return grid
    rows = []
    for number, text in lines:
        row = trimmed_row(number, _split_at_bars(text))
        is_near_top = number <= lines[0].number + 3
        if row.cells and not (is_near_top and all(map(_COLUMN_TYPE.fullmatch, row.cells))):
            rows.append(row)
    if all(text.lstrip().startswith("|") for text in texts):
        rows = [replace(row, cells=row.cells[1:]) for row in rows]
    is_underlined = bool(header and rows) and rows[0].line <= header[-1].number
    form = "Markdown" if len(table.blocks) <= 2 and len(header) == 1 else "a drawn table"
    return Grid(source, rows, form, is_underlined=is_underlined)


def _read_stata(source: SourceFile, table: _DrawnTable) -> Grid | None:
    """Return the grid of Stata's `tabulate` or `list`, or None if the counts are not aligned.

    Stata's bars set off only the labels and the totals, so alignment must split the rest.
    """
    header, *body = table.blocks
    lines = [
        TextLine(number, text.replace("|", "   ").rstrip())
        for block in (header[-1:], *body)
        for number, text in block
    ]
    if (grid := read_aligned(source, [line for line in lines if line.text])) is None:
        return None
    if grid.skipped:
        raise grid.error("this line does not fit the columns of the table", grid.skipped[0].line)
    grid = replace(grid, form="Stata output", has_header=True, delimiter="")
    if len(header) == 1:  # a listing
        return grid
    top, first, *later = grid.rows
    if any("." in cell for cell in first.cells[1:]):
        raise source.error(_NO_COUNTS)
    # Stata cuts labels short, so that two can agree.
    labels = [
        f"{label} ({column})" if top.cells.count(label) > 1 and column else label
        for column, label in enumerate(top.cells)
    ]
    header_cells = [line.text.split("|") for line in header]
    labels[0] = clean_text(" ".join(cells[0] for cells in header_cells))
    return replace(
        grid,
        rows=[replace(top, cells=labels), first, *filterfalse(_is_stata_percentages, later)],
        n_label_columns=max(grid.n_label_columns, 1),
        column_factor=clean_text(" ".join(cells[1] for cells in header_cells[:-1])),
    )


def _is_stata_percentages(row: Row) -> bool:
    return not row[0] and all("." in cell for cell in row.cells if cell)


def _read_sas(source: SourceFile, table: _DrawnTable) -> Grid:
    """Return the grid of PROC FREQ, where each block is a row with the frequencies on top.

    A long label runs on in the further lines of its block.
    """
    row_factor, column_factor = table.sas_factors
    header, *body = ([_split_at_bars(line.text) for line in block] for block in table.blocks)
    if header[0][0] != "Frequency" and not any(cells[0] == row_factor for cells in header):
        raise source.error(_NO_COUNTS)
    labels = ["".join(parts) for parts in zip_longest(*header, fillvalue="")][1:-1]
    rows = [Row(table.blocks[0][0].number, [row_factor, *labels])]
    for block, block_cells in zip(table.blocks[1:], body, strict=True):
        label = "".join(cells[0] for cells in block_cells)
        rows.append(trimmed_row(block[0].number, [label, *block_cells[0][1:-1]]))
    return Grid(
        source, rows, "SAS output", has_header=True, n_label_columns=1, column_factor=column_factor
    )

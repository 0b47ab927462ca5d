"""Tables drawn with bars and rules: Markdown, boxes, and the listings of Stata and SAS."""

import re
from dataclasses import dataclass, field, replace
from itertools import groupby, zip_longest

from ahgm._files.forms import panels
from ahgm._files.forms.aligned import split_aligned
from ahgm._files.grid import Grid, Line, Row, cleaned, trimmed
from ahgm._files.source import SourceFile

_DRAWING = str.maketrans(
    dict.fromkeys("│┃║┆┊", "|")
    | dict.fromkeys("─━═╌┄", "-")
    | dict.fromkeys("┌┐└┘├┤┬┴┼╒╕╘╛╞╡╤╧╪╔╗╚╝╠╣╦╩╬┏┓┗┛┡┩┳╇╭╮╰╯╟╢╫", "+")
)
_SAS_FONT = str.maketrans("ƒ‚ˆ„…†‡‰Š‹Œ", "-|+++++++++")
_RULE = re.compile(r"[-=+|: ]*")
_STRATA = re.compile(r"\s*(-> |Controlling for )(.*=.*)")
_SAS_TITLE = re.compile(r"\s*Table (?:\d+ )?of (\S+) by (\S+)")
_TYPES = re.compile(r"[iuf](8|16|32|64)|str|cat|enum|bool(ean)?|varchar|int(32|64)|double|---|")
_EMPHASIS = re.compile(r"(\*\*|__|\*|`)(.+)\1")
_NO_COUNTS = "it holds percentages but no frequencies; tabulate it again with those"


@dataclass
class _Box:
    """Lines with bars, in the blocks between their rules, and what the lines above say."""

    strata: panels.Strata
    names: tuple[str, ...]
    blocks: list[list[Line]] = field(default_factory=list)


def _is_rule(line: str) -> bool:
    return bool(_RULE.fullmatch(line)) and bool(re.search("---|===|:-|-:|\\|-+\\|", line))


def read_ruled(source: SourceFile, lines: list[Line]) -> Grid | None:
    """The grid of a drawn table, or None for any other text."""
    if not any(re.search("[|│┃║‚]", line) for _, line in lines[:200]):
        return None
    drawing = _SAS_FONT if any("ƒƒƒ" in line for _, line in lines) else _DRAWING
    boxes, skipped = _boxes([(number, line.translate(drawing).rstrip()) for number, line in lines])
    found = []
    for strata, group in groupby(boxes, key=lambda box: box.strata):
        grids = [_grid(source, box) for box in group]
        if not all(grid.rows for grid in grids):
            raise source.error("a drawn table in it is empty")
        if (grid := panels.side_by_side(grids)) is None:
            line = grids[1].rows[0].line
            raise source.error("a second table starts here; keep only one", f"line {line}")
        found.append((strata, grid))
    return replace(panels.stacked(found), skipped=tuple(skipped)) if found else None


def _boxes(lines: list[Line]) -> tuple[list[_Box], list[Row]]:
    boxes: list[_Box] = []
    skipped: list[Row] = []
    strata: panels.Strata = ()
    names: tuple[str, ...] = ()
    for is_drawn, run in groupby(lines, key=lambda own: "|" in own[1] or _is_rule(own[1])):
        if not is_drawn:
            for number, line in run:
                if found := _STRATA.match(line):
                    between = ", " if found[1] == "-> " else r" (?=\S+=)"
                    strata = panels.strata_in(found[2].strip(), between)
                elif found := _SAS_TITLE.match(line):
                    names = found.groups()
                elif line.strip() and not (names and boxes) and line.split() != list(names):
                    skipped.append(Row(number, [cleaned(line)]))
            continue
        parts = [(rule, list(own)) for rule, own in groupby(run, lambda own: _is_rule(own[1]))]
        blocks = [own for rule, own in parts if not rule]
        if blocks and len(parts) == 1 and boxes:  # an empty line had parted these rows
            boxes[-1].blocks += blocks
        elif len(parts) > 1 and not _is_legend(blocks):
            boxes.append(_Box(strata, names, blocks))
    return boxes, skipped


def _is_legend(blocks: list[list[Line]]) -> bool:
    """Whether a box only explains the cells, as Stata's key does."""
    lines = [line.strip("| ") for block in blocks for _, line in block]
    return not any("|" in line or "  " in line for line in lines)


def _cells(line: str) -> list[str]:
    cells = [cleaned(cell.replace("\\|", "|")) for cell in re.split(r"(?<!\\)\|", line)]
    return [found[2] if (found := _EMPHASIS.fullmatch(cell)) else cell for cell in cells]


def _grid(source: SourceFile, box: _Box) -> Grid:
    if box.names:
        return _of_sas(source, box)
    lines = [line for block in box.blocks for line in block]
    head = box.blocks[0] if len(box.blocks) > 1 else []
    is_grouped = any(re.search(r"\S {2,}\S", cell) for _, line in lines for cell in line.split("|"))
    is_stata = len({line.index("|") for _, line in lines}) == 1 and lines[-1][1].strip()[0] != "|"
    if head and (is_grouped or (is_stata and len(head) > 1)) and (grid := _of_stata(source, box)):
        return grid
    rows = [row for number, line in lines if (row := trimmed(number, _cells(line))).cells]
    rows = [
        row
        for row in rows
        if row.line > lines[0][0] + 3 or not all(map(_TYPES.fullmatch, row.cells))
    ]
    if all(line.lstrip().startswith("|") for _, line in lines):
        rows = [replace(row, cells=row.cells[1:]) for row in rows]
    is_underlined = bool(head and rows) and rows[0].line <= head[-1][0]
    is_markdown = len(box.blocks) <= 2 and len(head) == 1
    form = "Markdown" if is_markdown else "a drawn table"
    return Grid(source, rows, form, is_underlined=is_underlined)


def _of_stata(source: SourceFile, box: _Box) -> Grid | None:
    """Stata's bars part only the labels and the totals from the counts, which are aligned."""
    head, *body = box.blocks
    lines = [
        (number, line.replace("|", "   ").rstrip())
        for block in (head[-1:], *body)
        for number, line in block
    ]
    if (grid := split_aligned(source, [line for line in lines if line[1]])) is None:
        return None
    if grid.skipped:
        raise grid.error("this line does not fit the columns of the table", grid.skipped[0], 0)
    grid = replace(grid, form="Stata output", has_header=True, delimiter="")
    if len(head) == 1:  # a listing
        return grid
    top, first, *rest = grid.rows
    if any("." in cell for cell in first.cells[1:]):
        raise source.error(_NO_COUNTS)
    # It cuts labels short, so that two can agree.
    labels = [
        f"{label} ({k})" if top.cells.count(label) > 1 and k else label
        for k, label in enumerate(top.cells)
    ]
    above = [line.split("|") for _, line in head]
    labels[0] = cleaned(" ".join(cells[0] for cells in above))
    return replace(
        grid,
        rows=[replace(top, cells=labels), first, *(row for row in rest if not _is_derived(row))],
        label_columns=max(grid.label_columns, 1),
        column_factor=cleaned(" ".join(cells[1] for cells in above[:-1])),
    )


def _is_derived(row: Row) -> bool:
    return not row[0] and all("." in cell for cell in row.cells if cell)


def _of_sas(source: SourceFile, box: _Box) -> Grid:
    """A block is a row of PROC FREQ, frequencies first. Long labels run on in its next lines."""
    head, *body = ([_cells(line) for _, line in block] for block in box.blocks)
    if head[0][0] != "Frequency" and not any(box.names[0] == cells[0] for cells in head):
        raise source.error(_NO_COUNTS)
    labels = ["".join(parts) for parts in zip_longest(*head, fillvalue="")][1:-1]
    rows = [Row(box.blocks[0][0][0], [box.names[0], *labels])]
    for block, lines in zip(box.blocks[1:], body, strict=True):
        label = "".join(cells[0] for cells in lines)
        rows.append(trimmed(block[0][0], [label, *lines[0][1:-1]]))
    return Grid(source, rows, "SAS output", "", True, label_columns=1, column_factor=box.names[1])

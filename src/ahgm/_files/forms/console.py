"""What a console prints: prompts, remarks, and a table in one panel or several."""

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile

from ahgm._files.forms import panels
from ahgm._files.forms.aligned import split_aligned
from ahgm._files.grid import Grid, Line, Row, cleaned
from ahgm._files.numerals import is_figure
from ahgm._files.source import SourceFile

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_PROMPT = re.compile(
    r"(>|In \[\d+\]:) [A-Za-z_.][\w.$:]*($|[(\[]| ?(<-|=|%>%|\|>) )|>>> |>\s*$"
    r"|\. (by|tab|list|use|contract)\w* "
)
_NOT_OUTPUT = re.compile(
    rf"{_PROMPT.pattern}|```\w*$|Out\[\d+\]:\s*$|(Name: .*, )?dtype: \w+$"
    r"|\[\d+ rows x \d+ columns\]$|shape: \([\d_]+, \d+\)$|Key: <.*>$"
)
_ROW = re.compile(r"[^=<:\s] +\d+\s*$")
_ELLIPSIS = r"(\.\.\.?|…)"
_CUT_SHORT = re.compile(
    rf"^#.{{0,99}} more (rows?|variables?)\b|^ ?\[ reached |^(Name: .{{0,99}}, )?Length: \d+, dtype"
    rf"|^[ |│┆]*{_ELLIPSIS}([ |│┆]+{_ELLIPSIS})+[ |│]*$|\d  \.\.\.  +\d|^ *--- *$(?=\n *\d+:)",
    re.MULTILINE,
)
_TITLE = re.compile(
    r"(Table|Tab\.|Tabelle|Tabla) ?\d[\d.]*($|[:.,]| \D)|[A-Z]\D* (of|by|in|for|and) \D+$"
)
_TYPES = re.compile(r"(\s*<(fct|fctr|ord|chr|char|int|dbl|num|lgl|lgcl|date|Date)>)+\s*")


def output_of(source: SourceFile, lines: list[Line]) -> list[Line]:
    """The lines without prompts and comments. Output that was cut short is refused."""
    if any("\x1b" in line for _, line in lines[:50]):
        lines = [(number, _COLOURS.sub("", line)) for number, line in lines]
    if any("\xa0\xa0" in line for _, line in lines[:50]):  # copied from a web page
        lines = [(number, line.replace("\xa0", " ")) for number, line in lines]
    if not any(_ends_in_figure(line) for _, line in lines[:200] if not line.startswith("#")):
        marked = [(number, line[3:]) for number, line in lines if line.startswith(("#>", "##"))]
        if sum(_ends_in_figure(line) for _, line in marked) > 1:  # as reprex and knitr mark output
            lines = marked
    lines = _printed_table(source, lines)
    text = "\n".join(line for _, line in lines)
    if cut := _CUT_SHORT.search(text):
        number = lines[text.count("\n", 0, cut.start())][0]
        message = "the printed table is cut short; print all of it, or save it as CSV"
        raise source.error(message, f"line {number}")
    return [
        (number, "" if _NOT_OUTPUT.match(line, 0, 300) or _is_comment(line) else line)
        for number, line in lines
        if "<" not in line or not _TYPES.fullmatch(line[:5000])
    ]


def _printed_table(source: SourceFile, lines: list[Line]) -> list[Line]:
    """Of a session with several commands, the output of the only one that printed a table."""
    prompts = [at for at, (_, line) in enumerate(lines[:1000]) if _PROMPT.match(line, 0, 300)]
    if len(prompts) < 2 or prompts[0] > 0:
        return lines
    outputs = [lines[start + 1 : stop] for start, stop in pairwise([*prompts, len(lines)])]
    outputs = [own for own in outputs if any(line.strip() for _, line in own)]
    tables = [own for own in outputs if sum(bool(_ROW.search(t[-80:])) for _, t in own) > 1]
    if len(tables) > 1:
        raise source.error("a second table starts here; keep only one", f"line {tables[1][0][0]}")
    if tables and len(outputs) > 1:
        source.note("Skipped the output of the other commands.")
    return tables[0] if tables else lines


def _is_comment(line: str) -> bool:
    return line.startswith(("# ", "##")) and not re.search(
        r"[\t;|,]\s*\d[\d.]*[\s;|,]*$", line[-50:]
    )


def _ends_in_figure(line: str) -> bool:
    return is_figure(re.split(r"[\s,;|]", line[-50:].strip(" \t|\\"))[-1])


def is_printed(lines: list[Line]) -> bool:
    """Whether the lines are padded into columns, so that a comma in them is part of a cell."""
    texts = [line.rstrip(" \\") for _, line in lines[:200] if line.strip()]
    if any(text.startswith(", , ") for text in texts[:3]):
        return True
    if any("\t" in text for text in texts):
        return False
    counted = [text for text in texts if re.search(r"[^,;|\s] +[\d.]+$", text[-100:])]
    is_padded = any(re.search(r"(^|[^,;|\s])  +[^,;|\s]", text[:5000]) for text in counted)
    return is_padded and 2 * len(counted) > len(texts) and _are_flush(counted)


def _are_flush(lines: list[str]) -> bool:
    """Whether most lines are as long as the next, as those of one panel are."""
    return 2 * sum(len(a) == len(b) for a, b in pairwise(lines)) >= len(lines) - 1


def without_titles(lines: list[Line]) -> tuple[tuple[Row, ...], list[Line]]:
    """Split at spaces, a title could pass for a row; but it is worded as one, or stands apart."""
    filled = [at for at, (_, line) in enumerate(lines[:20]) if line.strip()]
    if len(filled) < 3:
        return (), lines
    first, second, third = filled[:3]
    number, text = lines[first][0], lines[first][1].rstrip()
    is_apart = second > first + 1 and third == second + 1 and not _ends_in_figure(lines[second][1])
    is_worded = bool(_TITLE.match(text[:300])) and not lines[second][1].startswith(text[:4])
    if (
        text[0] in ' ,"'
        or "  " in text
        or not (is_worded or (is_apart and not _ends_in_figure(text)))
    ):
        return (), lines
    return (Row(number, [cleaned(text)]),), lines[first + 1 :]


def read_printed(source: SourceFile, lines: list[Line]) -> Grid | None:
    """The grid of text in aligned columns, or None where it is not aligned."""
    found = []
    for strata, block in _strata(lines):
        grid = _unwrapped(source, block) or split_aligned(source, block)
        if grid is None and strata:
            raise source.error("the columns of this stratum are not aligned", f"line {block[0][0]}")
        if grid is None:
            return None
        found.append((strata, grid))
    return panels.stacked(found) if found else None


def _strata(lines: list[Line]) -> list[tuple[panels.Strata, list[Line]]]:
    blocks: list[tuple[panels.Strata, list[Line]]] = [((), [])]
    for number, line in lines:
        if line.startswith(", , "):
            blocks.append((panels.strata_in(line[4:], ", "), []))
        elif text := line.rstrip().removesuffix("\\").rstrip():
            blocks[-1][1].append((number, text))
    return [block for block in blocks[len(blocks) > 1 :] if block[1]]


def _unwrapped(source: SourceFile, lines: list[Line]) -> Grid | None:
    """A table that is too wide comes in panels, each with the labels of the rows."""
    for parts in _partings(lines):
        first = split_aligned(source, parts[0])
        if not first:
            continue
        top = first.rows[0]
        if first.has_header or not top[0] or not is_figure(top.cells[-1]):
            split = (split_aligned(source, part) for part in parts[1:])
            grids = [first, *filter(None, takewhile(bool, split))]
            if len(grids) == len(parts) and (grid := panels.side_by_side(grids)):
                return grid
    return None


def _partings(lines: list[Line]) -> Iterator[list[list[Line]]]:
    """The ways to cut lines into parts that all end with the same two row labels."""
    starts = [line.split(maxsplit=1)[0] for _, line in lines]
    gaps = [at for at in range(1, len(lines)) if lines[at][0] > lines[at - 1][0] + 1]
    ends = {at for at in range(3, len(lines) - 2) if starts[at - 2 : at] == starts[-2:]}
    cuts = [[at for at in gaps if at in ends]]
    for height in (len(lines) - at for at in sorted(ends, reverse=True)[:20]):
        cuts.append(list(reversed(range(len(lines) - height, height - 1, -height))))
    for own in cuts:
        if own and ends.issuperset(own):
            yield [lines[start:stop] for start, stop in pairwise([0, *own, len(lines)])]

"""Text copied from a console: prompts, comments, and a table in one panel or several.

Patterns see only a bounded part of each line, so that a very long line stays cheap.
A *panel* is a part that is printed on its own: a stratum, or the columns that fit the screen.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile

from ahgm._files.forms import SAMPLE_LINES, SECOND_TABLE
from ahgm._files.forms.aligned import read_aligned
from ahgm._files.forms.panels import Panel, Stratum, join_side_by_side, parse_stratum, stack_strata
from ahgm._files.grid import Grid, Row, TextLine, unsplit_rows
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
_R_STRATUM = ", , "  # starts the caption of each stratum of an array
_ENDS_IN_DELIMITED_NUMBER = re.compile(r"[\t;|,]\s*\d[\d.]*[\s;|,]*$")
_ENDS_IN_COUNT = re.compile(r"[^=<:\s] +\d+\s*$")
_PADDING = re.compile(r"(^|[^,;|\s])  +[^,;|\s]")  # spaces that follow no delimiter
_ELLIPSIS = r"(\.\.\.?|…)"
_CUT_SHORT = re.compile(
    rf"^#.{{0,99}} more (rows?|variables?)\b|^ ?\[ reached |^(Name: .{{0,99}}, )?Length: \d+, dtype"
    rf"|^[ |│┆]*{_ELLIPSIS}([ |│┆]+{_ELLIPSIS})+[ |│]*$|\d  \.\.\.  +\d|^ *--- *$(?=\n *\d+:)",
    re.MULTILINE,
)
_TITLE = re.compile(
    r"(Table|Tab\.|Tabelle|Tabla) ?\d[\d.]*($|[:.,]| \D)|[A-Z]\D* (of|by|in|for|and) \D+$"
)
_COLUMN_TYPES = re.compile(r"(\s*<(fct|fctr|ord|chr|char|int|dbl|num|lgl|lgcl|date|Date)>)+\s*")


def strip_session(source: SourceFile, lines: list[TextLine]) -> list[TextLine]:
    """Return the lines with prompts and comments blanked. Raise if the output was cut short."""
    if any("\x1b" in line.text for line in lines[:50]):
        lines = [TextLine(number, _COLOURS.sub("", text)) for number, text in lines]
    if any("\xa0\xa0" in line.text for line in lines[:50]):  # copied from a web page
        lines = [TextLine(number, text.replace("\xa0", " ")) for number, text in lines]
    if not any(_ends_in_figure(text) for _, text in lines[:SAMPLE_LINES] if text[:1] != "#"):
        # reprex and knitr print the output as comments.
        output = [TextLine(number, text[3:]) for number, text in lines if text[:2] in ("#>", "##")]
        if sum(_ends_in_figure(line.text) for line in output) > 1:
            lines = output
    lines = _output_with_table(source, lines)
    whole_text = "\n".join(line.text for line in lines)
    if cut := _CUT_SHORT.search(whole_text):
        number = lines[whole_text.count("\n", 0, cut.start())].number
        message = "the printed table is cut short; print all of it, or save it as CSV"
        raise source.error(message, f"line {number}")
    return [
        TextLine(line.number, "") if _is_prompt_or_comment(line.text) else line
        for line in lines
        if "<" not in line.text or not _COLUMN_TYPES.fullmatch(line.text[:5000])
    ]


def _output_with_table(source: SourceFile, lines: list[TextLine]) -> list[TextLine]:
    """Return the output of the one command that printed a table, if there are several commands."""
    prompts = [k for k, line in enumerate(lines[:1000]) if _PROMPT.match(line.text, 0, 300)]
    if len(prompts) < 2 or prompts[0] > 0:
        return lines
    outputs = [lines[start + 1 : stop] for start, stop in pairwise([*prompts, len(lines)])]
    outputs = [output for output in outputs if any(line.text.strip() for line in output)]
    tables = [
        output
        for output in outputs
        if sum(bool(_ENDS_IN_COUNT.search(line.text[-80:])) for line in output) > 1
    ]
    if len(tables) > 1:
        raise source.error(SECOND_TABLE, f"line {tables[1][0].number}")
    if tables and len(outputs) > 1:
        source.note("Skipped the output of the other commands.")
    return tables[0] if tables else lines


def _is_prompt_or_comment(text: str) -> bool:
    if _NOT_OUTPUT.match(text, 0, 300):
        return True
    # A row of counts may have a label such as "# of visits".
    return text.startswith(("# ", "##")) and not _ENDS_IN_DELIMITED_NUMBER.search(text[-50:])


def _ends_in_figure(text: str) -> bool:
    return is_figure(re.split(r"[\s,;|]", text[-50:].strip(" \t|\\"))[-1])


def is_printout(lines: list[TextLine]) -> bool:
    """Return whether the lines are padded into columns, so that a comma is part of a cell."""
    texts = [text.rstrip(" \\") for _, text in lines[:SAMPLE_LINES] if text.strip()]
    if any(text.startswith(_R_STRATUM) for text in texts[:3]):
        return True
    if any("\t" in text for text in texts):
        return False
    if _starts_as_data_frame(texts):
        return True
    data = [text for text in texts if re.search(r"[^,;|\s] +[\d.]+$", text[-100:])]
    is_padded = any(_PADDING.search(text[:5000]) for text in data)
    n_flush = sum(len(upper) == len(lower) for upper, lower in pairwise(data))
    return is_padded and 2 * len(data) > len(texts) and 2 * n_flush >= len(data) - 1


def _starts_as_data_frame(texts: list[str]) -> bool:
    """Return whether an indented header without delimiters stands over lines that fit under it."""
    if len(texts) < 3 or not texts[0].startswith(" ") or len(texts[0].split()) < 2:
        return False
    header, *rows = texts
    n_fitting = sum(len(row) == len(header) or bool(_PADDING.search(row[:5000])) for row in rows)
    return not re.search("[,;|]", header) and 2 * n_fitting > len(rows)


def split_off_title(lines: list[TextLine]) -> tuple[tuple[Row, ...], list[TextLine]]:
    """Return the title, if the first line is worded as one or stands apart, and the other lines.

    This precedes the split at spaces, after which a title could pass for a row.
    """
    filled = [k for k, line in enumerate(lines[:20]) if line.text.strip()]
    if len(filled) < 3:
        return (), lines
    first, second, third = filled[:3]
    title, below = lines[first].text.rstrip(), lines[second].text
    precedes_gap = second > first + 1 and third == second + 1
    stands_apart = precedes_gap and not _ends_in_figure(below) and not _ends_in_figure(title)
    is_worded = bool(_TITLE.match(title[:300])) and not below.startswith(title[:4])
    looks_like_row = title[0] in ' ,"' or "  " in title
    if (is_worded or stands_apart) and not looks_like_row:
        return unsplit_rows([lines[first]]), lines[first + 1 :]
    return (), lines


def read_printout(source: SourceFile, lines: list[TextLine]) -> Grid | None:
    """Return the grid of text in aligned columns, or None if it is not aligned."""
    panels = []
    for stratum, block in _split_strata(lines):
        grid = _read_wrapped(source, block) or read_aligned(source, block)
        if grid is None and stratum:
            place = f"line {block[0].number}"
            raise source.error("the columns of this stratum are not aligned", place)
        if grid is None:
            return None
        panels.append(Panel(stratum, grid))
    return stack_strata(panels) if panels else None


def _split_strata(lines: list[TextLine]) -> list[tuple[Stratum, list[TextLine]]]:
    """Return each stratum that R printed with its non-empty lines, or else all lines as one."""
    blocks: list[tuple[Stratum, list[TextLine]]] = []
    current: list[TextLine] = []
    for number, text in lines:
        if text.startswith(_R_STRATUM):
            current = []
            blocks.append((parse_stratum(text.removeprefix(_R_STRATUM), ", "), current))
        elif text := text.rstrip().removesuffix("\\").rstrip():  # pandas marks a wrap so
            current.append(TextLine(number, text))
    return [(stratum, block) for stratum, block in blocks or [((), current)] if block]


def _read_wrapped(source: SourceFile, lines: list[TextLine]) -> Grid | None:
    """Return the grid of a table too wide for the console, whose panels repeat the row labels."""
    for first_panel, *later_panels in _cuts_into_panels(lines):
        if not (first := read_aligned(source, first_panel)):
            continue
        top = first.rows[0]
        if first.has_header or not top[0] or not is_figure(top.cells[-1]):
            attempts = (read_aligned(source, panel) for panel in later_panels)
            later = list(filter(None, takewhile(bool, attempts)))
            if len(later) == len(later_panels) and (grid := join_side_by_side([first, *later])):
                return grid
    return None


def _cuts_into_panels(lines: list[TextLine]) -> Iterator[list[list[TextLine]]]:
    """Yield the ways to cut lines into panels that all end with the same two row labels.

    The cuts are at the empty lines, or else at equal distances from the end.
    """
    n_lines = len(lines)
    labels = [line.text.split(maxsplit=1)[0] for line in lines]
    ends = {k for k in range(3, n_lines - 2) if labels[k - 2 : k] == labels[-2:]}
    choices = [[k for k in sorted(ends) if lines[k].number > lines[k - 1].number + 1]]
    for end in sorted(ends, reverse=True)[:20]:
        height = n_lines - end
        choices.append(sorted(range(end, height - 1, -height)))
    for cuts in choices:
        if cuts and ends.issuperset(cuts):
            yield [lines[start:stop] for start, stop in pairwise([0, *cuts, n_lines])]

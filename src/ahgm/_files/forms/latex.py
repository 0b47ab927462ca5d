"""The cells of a LaTeX tabular. Its commands are dropped, and none is run."""

import re

from ahgm._files.forms import SAMPLE_LINES
from ahgm._files.grid import Grid, Row, TextLine, clean_text, trimmed_row
from ahgm._files.source import SourceFile

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_OPTION = r"(?:\[[^\]]{0,40}\])?"
_ENVIRONMENT = r"\{(?:tabular[x*y]?|longtable|array)\}"
_BEGIN = re.compile(rf"\\begin{_ENVIRONMENT}{_OPTION}(?:{_GROUP}){{1,2}}")
_END = re.compile(rf"\\end{_ENVIRONMENT}")
_RULE = re.compile(
    rf"\\(?:hline|toprule|midrule|bottomrule|addlinespace|endhead|endfirsthead){_OPTION}"
    rf"|\\(?:cline|cmidrule(?:\(\w*\))?|rowcolor|cellcolor|hspace|vspace|label|caption){_GROUP}"
)
_SPAN = re.compile(rf"\\multicolumn\{{(\d{{1,3}})\}}{_GROUP}")
_MULTIROW = re.compile(rf"\\multirow{_OPTION}\{{\d+\}}(?:{_GROUP}|\*)")
_SYMBOLS = {"le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "textless": "<", "textgreater": ">"}
_SYMBOLS |= {"Sigma": "Σ", "sum": "∑"}
_STYLES = re.compile(r"text\w*|math\w*|emph|bf\w*|it\w*|num|small|centering|quad|makecell|thead")


def is_latex(lines: list[TextLine]) -> bool:
    """Return whether the lines hold a tabular, or just its rows."""
    n_rows = sum("&" in line and "\\\\" in line for _, line in lines[:SAMPLE_LINES])
    return n_rows > 1 or any(_BEGIN.search(line[:2000]) for _, line in lines[:SAMPLE_LINES])


def read_latex(source: SourceFile, lines: list[TextLine]) -> Grid:
    text = "\n".join(re.sub(r"(?<!\\)%.*", "", line) for _, line in lines)
    starts = [match.end() for match in _BEGIN.finditer(text)] or [0]
    number = lines[0].number + text.count("\n", 0, starts[0])
    if len(starts) > 1:
        raise source.error("it holds more than one tabular; keep only one")
    rows: list[Row] = []
    is_underlined = False
    for row_text in re.split(rf"\\\\{_OPTION}|\\tabularnewline", _END.split(text[starts[0] :])[0]):
        body = _RULE.sub("", row_text)
        is_underlined |= 0 < len(rows) < 5 and "\\midrule" in row_text
        line = number + body.count("\n", 0, len(body) - len(body.lstrip()))
        number += row_text.count("\n")
        cells = [cell for field in re.split(r"(?<!\\)&", body) for cell in _spanned_cells(field)]
        if (row := trimmed_row(line, cells)).cells:
            if rows and row.width > max(top.width for top in rows[:3]) > 1:
                raise source.error(
                    "this row has too many cells; write \\& in a label", f"line {line}"
                )
            rows.append(row)
    return Grid(source, rows, "LaTeX", is_underlined=is_underlined, is_typeset=True)


def _spanned_cells(text: str) -> list[str]:
    """Return the text of a cell, and an empty cell for each further column that it spans."""
    span = _SPAN.search(text)
    text = _MULTIROW.sub("", _SPAN.sub("", text)).replace("--", "–")
    text = re.sub(r"\\([A-Za-z]+)", lambda match: _command_text(match[1]), text)
    text = re.sub(r"\\[,;: ]|~", " ", re.sub(r"(?<!\\)[{}$]", "", text))
    return [clean_text(re.sub(r"\\(\W|_)", r"\1", text)), *[""] * (int(span[1]) - 1 if span else 0)]


def _command_text(name: str) -> str:
    """Return the symbol that a command prints, nothing for a style, or else its name."""
    return _SYMBOLS.get(name, "" if _STYLES.fullmatch(name) else name)

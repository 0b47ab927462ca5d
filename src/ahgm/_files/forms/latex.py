"""The cells of a LaTeX tabular. Its commands are dropped, and none is run."""

import re

from ahgm._files.grid import Grid, Line, Row, cleaned, trimmed
from ahgm._files.source import SourceFile

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_OPTION = r"(?:\[[^\]]{0,40}\])?"
_KIND = r"\{(?:tabular[x*y]?|longtable|array)\}"
_BEGIN = re.compile(rf"\\begin{_KIND}{_OPTION}(?:{_GROUP}){{1,2}}")
_END = re.compile(rf"\\end{_KIND}")
_RULE = re.compile(
    rf"\\(?:hline|toprule|midrule|bottomrule|addlinespace|endhead|endfirsthead){_OPTION}"
    rf"|\\(?:cline|cmidrule(?:\(\w*\))?|rowcolor|cellcolor|hspace|vspace|label|caption){_GROUP}"
)
_SPAN = re.compile(rf"\\multicolumn\{{(\d{{1,3}})\}}{_GROUP}")
_MULTIROW = re.compile(rf"\\multirow{_OPTION}\{{\d+\}}(?:{_GROUP}|\*)")
_SYMBOLS = {"le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "textless": "<", "textgreater": ">"}
_SYMBOLS |= {"Sigma": "Σ", "sum": "∑"}
_STYLES = re.compile(r"text\w*|math\w*|emph|bf\w*|it\w*|num|small|centering|quad|makecell|thead")


def is_latex(lines: list[Line]) -> bool:
    """Whether the lines hold a tabular, or just its rows."""
    rows = sum("&" in line and "\\\\" in line for _, line in lines[:200])
    return rows > 1 or any(_BEGIN.search(line[:2000]) for _, line in lines[:200])


def read_latex(source: SourceFile, lines: list[Line]) -> Grid:
    """The grid of the one tabular in a text."""
    text = "\n".join(re.sub(r"(?<!\\)%.*", "", line) for _, line in lines)
    starts = [found.end() for found in _BEGIN.finditer(text)] or [0]
    number = lines[0][0] + text.count("\n", 0, starts[0])
    if len(starts) > 1:
        raise source.error("it holds more than one tabular; keep only one")
    rows: list[Row] = []
    is_underlined = False
    for part in re.split(rf"\\\\{_OPTION}|\\tabularnewline", _END.split(text[starts[0] :])[0]):
        body = _RULE.sub("", part)
        is_underlined |= 0 < len(rows) < 5 and "\\midrule" in part
        line = number + body.count("\n", 0, len(body) - len(body.lstrip()))
        number += part.count("\n")
        cells = [cell for own in re.split(r"(?<!\\)&", body) for cell in _cells(own)]
        if (row := trimmed(line, cells)).cells:
            if rows and row.width > max(own.width for own in rows[:3]) > 1:
                raise source.error(
                    "this row has too many cells; write \\& in a label", f"line {line}"
                )
            rows.append(row)
    return Grid(source, rows, "LaTeX", is_underlined=is_underlined, is_typeset=True)


def _cells(text: str) -> list[str]:
    """A cell, and an empty one for each further column that it spans."""
    span = _SPAN.search(text)
    text = _MULTIROW.sub("", _SPAN.sub("", text)).replace("--", "–")
    text = re.sub(r"\\([A-Za-z]+)", lambda found: _command(found[1]), text)
    text = re.sub(r"\\[,;: ]|~", " ", re.sub(r"(?<!\\)[{}$]", "", text))
    return [cleaned(re.sub(r"\\(\W|_)", r"\1", text)), *[""] * (int(span[1]) - 1 if span else 0)]


def _command(name: str) -> str:
    return _SYMBOLS.get(name, "" if _STYLES.fullmatch(name) else name)
